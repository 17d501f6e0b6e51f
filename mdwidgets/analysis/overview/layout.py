"""Which atoms the overview reads, and what each is for."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from mdwidgets.analysis.rmsd import Atoms
from mdwidgets.arrays import Bools, Floats, Ints, Unsigned
from mdwidgets.io import Trajectory
from mdwidgets.io.system.residues import CAPS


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
    topology, table = traj.topology, traj.residues
    residues, owners = np.unique(residues_of(traj, compared.measured), return_inverse=True)
    around = [topology.residue(k) for k in np.unique(residues_of(traj, compared.indices)).tolist()]
    around = [residue for residue in around if not residue.is_water] or around
    heavy = [a for residue in around for a in residue.atoms if _number(a) != 1]
    if any(_number(atom) for atom in heavy) and table.has_backbone:
        heavy = [atom for atom in heavy if _number(atom) or atom.name[:1] in "CNOSP"]

    sites = np.stack([table.n, table.ca, table.c, table.o], axis=1)
    rows = np.flatnonzero(np.isin(table.index, residues) & (sites >= 0).all(axis=1))
    path = np.column_stack([table.previous_c, sites[:, :3], table.next_n])[rows]
    quartets = np.concatenate([path[:, :4], path[:, 1:]])
    quartets = quartets[(quartets >= 0).all(axis=1)]

    indices = np.array([atom.index for atom in heavy], np.int64)
    atoms = np.unique(
        np.concatenate([indices, compared.indices, sites[rows], quartets], axis=None)
    ).astype(np.int64)
    places = np.searchsorted(atoms, indices)
    masses = np.array([getattr(atom.element, "mass", 0.0) for atom in heavy])
    own = np.isin([atom.residue.index for atom in heavy], residues)
    shares, touching = np.zeros(len(atoms)), np.zeros(len(atoms), bool)
    if own.any():
        shares[places[own]] = masses[own] if masses[own].all() else 1.0  # beads have no element
    else:
        shares[np.searchsorted(atoms, compared.measured)] = 1.0
    touching[places] = [atom.residue.name.upper() not in CAPS for atom in heavy]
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


def residues_of(traj: Trajectory, atoms: Ints) -> Ints:
    """(atoms,): the index in the topology of each one's residue."""
    topology = traj.topology
    return np.array([topology.atom(atom).residue.index for atom in atoms.tolist()], np.int64)


def _number(atom: Any) -> int:
    return int(getattr(atom.element, "atomic_number", 0))
