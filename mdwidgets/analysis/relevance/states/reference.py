"""How far each microstate lies from a structure that the user gave."""

import numbers
from typing import Any, NamedTuple

import numpy as np

from mdwidgets.analysis.rmsd import Atoms, Centred, cross
from mdwidgets.arrays import Doubles, Ints
from mdwidgets.checks import check_int
from mdwidgets.errors import DataError
from mdwidgets.io import Trajectory
from mdwidgets.io.trajectory.reference import matched_structure


class Reference(NamedTuple):
    """The RMSD (K,) in Å, the setting that reproduces it, its file's record, and warnings."""

    rmsd: Doubles
    setting: Any
    inputs: dict[str, Any]
    warnings: tuple[str, ...]


def measure_from(reference: Any, traj: Trajectory, atoms: Atoms, frames: Ints) -> Reference:
    """The mean RMSD of each row of `frames` to a frame, a structure, or bare coordinates.

    Coordinates are those of ``atoms.indices`` in Å, with NaN for an atom that is missing.
    """
    indices, inputs, warnings = atoms.indices, {}, tuple[str, ...]()
    setting: Any
    if isinstance(reference, numbers.Real):
        setting = check_int("reference", reference, -len(traj), len(traj) - 1) % len(traj)
        xyz = traj.coordinates(indices, [setting])[0]
    elif isinstance(reference, list | np.ndarray):
        setting = xyz = _coordinates(reference, len(indices))
    else:
        found = matched_structure(reference, traj, indices)
        xyz = np.full((len(indices), 3), np.nan, np.float32)
        xyz[found.match.kept] = found.xyz
        setting, warnings = found.path or xyz, found.warnings
        inputs = {"reference": {"files": [{"path": file} for file in found.structure.files]}}
    known = indices[np.isfinite(xyz).all(axis=1)]
    measured = np.intersect1d(atoms.measured, known)
    fitted = None if atoms.fitted is None else np.intersect1d(atoms.fitted, known)
    if not len(measured) or len(measured if fitted is None else fitted) < 3:
        raise DataError(
            "The reference has too few of the atoms that are measured and fitted on. Give a "
            "structure of the same molecules, or select other atoms."
        )
    shared = Atoms(measured, fitted)
    target = shared.centred(xyz[np.searchsorted(indices, shared.indices)])
    rmsd = cross(target, Centred.read(traj, shared, frames.ravel()))
    return Reference(
        rmsd.reshape(frames.shape).mean(axis=1, dtype=float), setting, inputs, warnings
    )


def _coordinates(given: Any, n_atoms: int) -> Any:
    try:
        xyz = np.array(given, np.float32)
    except (TypeError, ValueError):
        xyz = np.zeros(0, np.float32)
    if xyz.shape != (n_atoms, 3):
        raise DataError(
            f"Coordinates given as the reference must have the shape ({n_atoms}, 3), a row for "
            "each selected atom. Give the structure's file instead."
        )
    return xyz
