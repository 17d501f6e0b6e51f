"""The structure that frames are compared with, and its contacts."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from mdwidgets.analysis.overview.layout import Layout
from mdwidgets.analysis.rmsd import Atoms, Centred
from mdwidgets.arrays import Floats, Ints, Unsigned
from mdwidgets.checks import check_int
from mdwidgets.errors import DataError, TopologyError
from mdwidgets.io import Trajectory
from mdwidgets.io.trajectory.reference import matched_structure
from mdwidgets.io.trajectory.view import system_of

# The cutoff in Å and the allowance λ: Best, Hummer and Eaton's, and the usual ones for beads.
_ATOMIC, _COARSE = (4.5, 1.8), (8.0, 1.2)
_NEIGHBOURS = 3  # residues this near in the chain touch in any structure


@dataclass(frozen=True, eq=False)
class Structure:
    """Coordinates `xyz` (atoms, 3) of some `atoms` of the topology, which ascend.

    `setting` is the plain value of ``reference`` that gives it again.
    """

    name: str
    atoms: Ints
    xyz: Floats
    setting: Any
    frame: int | None = None
    inputs: dict[str, Any] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class Reference:
    """A `Structure` as the kernels take it. `pairs` (contacts, 2) point into the layout's atoms."""

    compared: Atoms
    centred: Centred
    pairs: Unsigned
    midpoints: Floats


def read_structure(reference: Any, traj: Trajectory, atoms: Ints) -> Structure:
    """Those of `atoms` that a checked ``reference`` has."""
    if isinstance(reference, int):
        frame = check_int("The reference frame", reference, -len(traj), len(traj) - 1) % len(traj)
        name = f"frame {traj.source_of(frame)[0]:,}"
        return Structure(name, atoms, traj.coordinates(atoms, [frame])[0], frame, frame)
    if isinstance(reference, dict):
        known, xyz = np.array(reference["atoms"]), np.array(reference["xyz"], np.float32)
        if xyz.shape != (len(known), 3) or not np.isfinite(xyz).all():
            raise DataError("The reference needs a finite x, y and z for each of its atoms.")
        shared, rows, _ = np.intersect1d(known, atoms, return_indices=True)
        return Structure(str(reference["name"]), shared.astype(np.int64), xyz[rows], reference)
    found = matched_structure(reference, traj, atoms, minimum=1)
    own = found.match.own
    setting = found.path or {"name": found.label, "atoms": own.tolist(), "xyz": found.xyz.tolist()}
    inputs = {"reference": found.structure.describe()}
    return Structure(found.label, own, found.xyz, setting, None, inputs, tuple(found.warnings))


def prepare(structure: Structure, traj: Trajectory, layout: Layout) -> Reference:
    """The reference, on the atoms that it shares with the trajectory."""
    whole = layout.compared
    shared = [
        None if part is None else part[np.isin(part, structure.atoms)]
        for part in (whole.measured, whole.fitted)
    ]
    for part, own in zip((whole.measured, whole.fitted), shared, strict=True):
        if part is not None and own is not None and len(own) < min(3, len(part)):
            raise TopologyError(
                f"The reference {structure.name} has {len(own)} of the {len(part):,} atoms to "
                "compare. Give a structure of the same molecule, or select atoms that both have."
            )
    compared = Atoms.of(traj, *shared)
    xyz = structure.xyz[np.searchsorted(structure.atoms, compared.indices)]
    return Reference(compared, compared.centred(xyz[None]), *_contacts(structure, traj, layout))


def _contacts(structure: Structure, traj: Trajectory, layout: Layout) -> tuple[Unsigned, Floats]:
    """The pairs in contact that involve a selected residue, and where each is half broken."""
    kept = layout.touching[layout.places(structure.atoms)]
    atoms, xyz, table = structure.atoms[kept], structure.xyz[kept], traj.residues
    system = system_of(traj)
    residues, owner = np.unique(system.owner[atoms], return_inverse=True)
    beads = len(atoms) < 2 * len(residues) or (len(table) and not table.has_backbone)
    cutoff, allowance = _COARSE if beads else _ATOMIC
    pairs = KDTree(xyz).query_pairs(cutoff, output_type="ndarray")
    pairs = pairs[np.lexsort(pairs.T[::-1])]
    # A ligand is no neighbour of the amino acid that comes before it in the file.
    own_chain = dict(zip(table.index.tolist(), table.chain.tolist(), strict=True))
    chains = np.array(
        [own_chain.get(k, -1 - system.columns.residues[k][4]) for k in residues.tolist()]
    )
    a, b = owner[pairs].T
    apart = (chains[a] != chains[b]) | (abs(residues[b] - residues[a]) > _NEIGHBOURS)
    selected = np.isin(residues, layout.residues)
    pairs = pairs[apart & (selected[a] | selected[b])]
    lengths = np.linalg.norm(xyz[pairs[:, 0]] - xyz[pairs[:, 1]], axis=1)
    places = np.ascontiguousarray(layout.places(atoms[pairs]), np.uint32)
    return places, (allowance * lengths).astype(np.float32)
