"""Which atoms the overview reads, and what each is for."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from mdwidgets.analysis.rmsd import Atoms
from mdwidgets.arrays import Bools, Doubles, Floats, Ints, Unsigned
from mdwidgets.io import Trajectory
from mdwidgets.io.system.chains import BEAD
from mdwidgets.io.system.model import System
from mdwidgets.io.system.residue_names import CAPS
from mdwidgets.io.trajectory.view import system_of


@dataclass(frozen=True, eq=False)
class Layout:
    """The atoms of one pass. `atoms` are the topology's, ascending; other indices point into them.

    Attributes
    ----------
    compared
        The atoms of `select` and `fit`, by their indices in the topology.
    residues
        The topology's residues that `select` touches.
    owners
        (measured atoms,): each one's place in `residues`.
    shares
        (atoms,): of the mass of those residues' heavy atoms.
    touching
        (atoms,): the heavy atoms that may make a contact, which includes those of `fit`'s residues.
    rows
        The rows of ``traj.residues`` that are among `residues` and have a whole backbone.
    quartets
        (dihedrals, 4): their φ and ψ.
    """

    atoms: Ints
    compared: Atoms
    residues: Ints
    owners: Ints
    shares: Floats
    touching: Bools
    rows: Ints
    quartets: Unsigned

    def places(self, atoms: Ints) -> Ints:
        """Where some of the topology's atoms lie among `atoms`."""
        return np.searchsorted(self.atoms, atoms)


def find_layout(traj: Trajectory, compared: Atoms) -> Layout:
    """The layout for a selection."""
    # The columns, since MDTraj's topology of a solvated system takes longer to build than a pass.
    system, table = system_of(traj), traj.residues
    residues, owners = np.unique(system.owner[compared.measured], return_inverse=True)
    around = np.isin(system.owner, system.owner[compared.indices])
    around = around & ~system.water if (around & ~system.water).any() else around
    heavy = np.flatnonzero(around & system.heavy)

    sites = np.stack([table.n, table.ca, table.c, table.o], axis=1)
    rows = np.flatnonzero(np.isin(table.index, residues) & (sites >= 0).all(axis=1))
    path = np.column_stack([table.previous_c, sites[:, :3], table.next_n])[rows]
    quartets = np.concatenate([path[:, :4], path[:, 1:]])
    quartets = quartets[(quartets >= 0).all(axis=1)]

    atoms = np.unique(
        np.concatenate([heavy, compared.indices, sites[rows], quartets], axis=None)
    ).astype(np.int64)
    places, own = np.searchsorted(atoms, heavy), np.isin(system.owner[heavy], residues)
    shares, touching = np.zeros(len(atoms)), np.zeros(len(atoms), bool)
    if own.any():
        shares[places[own]] = _masses(system, heavy[own])
    else:
        shares[np.searchsorted(atoms, compared.measured)] = 1.0
    names = (system.columns.residues[k][0] for k in system.owner[heavy].tolist())
    touching[places] = [name.upper() not in CAPS for name in names]
    return Layout(
        atoms,
        compared,
        residues,
        owners,
        (shares / shares.sum()).astype(np.float32),
        touching,
        rows,
        np.ascontiguousarray(np.searchsorted(atoms, quartets), np.uint32),
    )


def _masses(system: System, atoms: Ints) -> Doubles:
    """(atoms,). Beads weigh alike: they have no elements, or ones guessed from their names."""
    from mdtraj.core import element

    symbols, kinds = np.unique([system.columns.atoms[k][1] for k in atoms], return_inverse=True)
    masses = np.zeros(len(symbols))
    for k, symbol in enumerate(symbols.tolist()):
        with suppress(KeyError):
            masses[k] = element.get_by_symbol(symbol).mass
    beads = system.main_kind == BEAD or (len(system.residues) and not system.residues.has_backbone)
    return masses[kinds] if masses.all() and not beads else np.ones(len(atoms))
