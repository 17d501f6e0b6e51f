"""The structure that frames are scored against."""

import math
import numbers
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mdwidgets.analysis.reduction.measure import Measure, compared_atoms
from mdwidgets.analysis.rmsd import Centred
from mdwidgets.arrays import Floats, even_sample
from mdwidgets.checks import check_int
from mdwidgets.errors import DataError, SelectionError, SettingError
from mdwidgets.io import Trajectory, as_trajectory
from mdwidgets.io.system.residue_names import standard_name
from mdwidgets.kernels.reduction import dissimilarities
from mdwidgets.quoting import call
from mdwidgets.runtime.parallel import map_tasks
from mdwidgets.runtime.stages import stage


@dataclass(frozen=True, eq=False)
class Reference:
    """Centred coordinates (1, atoms, 3), and how to name, record and reproduce them."""

    xyz: Floats
    label: str
    setting: Any
    inputs: dict[str, Any] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()


def read_reference(reference: Any, measure: Measure, select: Any) -> Reference:
    """From a frame number, coordinates in Å, whatever `load` takes, or None for a typical frame."""
    traj = measure.traj
    if isinstance(reference, numbers.Number) or reference is None:
        if reference is None:
            frame = stage(("reduction.typical", measure.key), lambda: _typical_frame(measure))
        else:
            frame = check_int("The reference frame", reference, -len(traj), len(traj) - 1)
            frame = reference = frame % len(traj)
        label = f"frame {traj.take([frame], [1]).source_frames[0]:,}"
        return Reference(measure.read([frame]), label, reference)
    if isinstance(reference, np.ndarray | list | tuple):
        xyz = _coordinates(reference, len(measure.atoms))
        return Reference(Centred.of(xyz).xyz, "the reference", xyz.tolist())

    structure = as_trajectory(reference)
    atoms = _matching_atoms(structure, measure, select)
    xyz = structure.coordinates(atoms, [0])
    warnings = [*structure.warnings, *_other_sequence(structure, atoms, measure)]
    if len(structure) > 1:
        warnings.append(
            f"The reference has {len(structure):,} frames, and the first was used. To choose "
            "another, pass a slice such as reference[5:6]."
        )
    # A structure file names itself. For anything else, only the coordinates reproduce the call.
    first = structure.take([0], None if structure.weights is None else [1])
    place = first.locate(0)
    code = first.root.python_code()
    alone = code == call("mdw.load", place.file) or code.startswith("mdw.examples.")
    if alone and str(place.file).lower().endswith(".pdb") and place.index == 0:
        setting: Any = place.file
    else:
        setting = xyz[0].tolist()
    label = structure.name if len(structure.root) == 1 else _frame_label(first)
    inputs = {"reference": first.describe()}
    return Reference(Centred.of(xyz).xyz, label, setting, inputs, tuple(warnings))


def _typical_frame(measure: Measure) -> int:
    """The medoid of an even sample. A first frame is often unlike all that follows."""
    traj = measure.traj
    most = int(np.clip(math.sqrt(1e5 / measure.pair_microseconds), 15, 200))
    frames = even_sample(len(traj), most, centred=True)
    if traj.weights is not None:
        middles = (np.arange(len(frames)) + 0.5) / len(frames)
        frames = np.searchsorted(np.cumsum(traj.weights), middles)

    def total_distances(sample: Any) -> Floats:
        return dissimilarities(measure.read(sample), *measure.kernel_arguments()).sum(axis=1)

    return int(frames[map_tasks(total_distances, [frames])[0].argmin()])


def _frame_label(frame: Trajectory) -> str:
    return f"{frame.name}, frame {frame.source_frames[0]:,}"


def _coordinates(reference: Any, atoms: int) -> Floats:
    try:
        xyz = np.array(reference, np.float32)
    except (TypeError, ValueError):
        raise SettingError(
            "reference must be a frame number, a structure, its file, or coordinates in Å, "
            f"not {reference!r:.80}."
        ) from None
    if xyz.shape not in ((atoms, 3), (1, atoms, 3)):
        raise DataError(
            f"The reference's coordinates have shape {xyz.shape}, but the selection needs "
            f"({atoms}, 3). Give one row for each compared atom, or a frame number."
        )
    if not np.isfinite(xyz).all():
        raise DataError("The reference's coordinates are not all finite. Give a whole structure.")
    return xyz.reshape(atoms, 3)


def _matching_atoms(structure: Trajectory, measure: Measure, select: Any) -> Any:
    """The reference's atoms that pair with the trajectory's, in order."""
    traj, wanted = measure.traj, len(measure.atoms)
    alphas = structure.residues.ca
    atoms = alphas
    if isinstance(select, str) or structure.n_atoms == traj.n_atoms:
        try:
            atoms = compared_atoms(structure, select, measure.metric == "tm")
        except SelectionError:
            atoms = alphas[:0]
        if len(atoms) == wanted:
            return atoms
    # A selection made for the trajectory may not suit a file that holds just the selected part,
    # or the same protein without its hydrogens and solvent.
    position = {atom: k for k, atom in enumerate(traj.residues.ca.tolist())}
    if all(atom in position for atom in measure.atoms.tolist()):
        if len(alphas) == wanted:
            return alphas
        if len(alphas) == len(position):
            return alphas[[position[atom] for atom in measure.atoms.tolist()]]
    raise DataError(
        f"The reference {structure.name} has {len(atoms):,} atoms to compare and the trajectory "
        f"has {wanted:,}. Atoms are paired in order, without an alignment: give a reference of "
        "the same chain, or a selection of the residues that both have."
    )


def _other_sequence(structure: Trajectory, atoms: Any, measure: Measure) -> list[str]:
    pairs = [
        (structure.topology.atom(int(theirs)).residue, measure.traj.topology.atom(int(own)).residue)
        for theirs, own in zip(atoms, measure.atoms, strict=True)
    ]
    differing = list(
        dict.fromkeys((a, b) for a, b in pairs if standard_name(a.name) != standard_name(b.name))
    )
    if not differing:
        return []
    theirs, own = differing[0]
    return [
        f"The reference's sequence differs from the trajectory's at {len(differing):,} of the "
        f"residues, first where {theirs} meets {own}. They were paired in order all the same."
    ]
