"""The structure that frames are scored against."""

import math
import numbers
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from mdwidgets.analysis.reduction.measure import Measure
from mdwidgets.analysis.rmsd import Atoms, Centred
from mdwidgets.arrays import Floats, Ints, even_sample
from mdwidgets.checks import check_int
from mdwidgets.errors import DataError, SettingError
from mdwidgets.io.trajectory.reference import matched_structure
from mdwidgets.kernels.reduction import dissimilarities
from mdwidgets.kernels.tm import standard_d0
from mdwidgets.runtime.parallel import map_tasks
from mdwidgets.runtime.stages import stage


@dataclass(frozen=True, eq=False)
class Reference:
    """One structure, the measure on the atoms that it has, and how to name and reproduce it."""

    measure: Measure
    structure: Centred
    label: str
    setting: Any
    inputs: dict[str, Any] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()

    @property
    def key(self) -> tuple[Any, ...]:
        """All that a score against it depends on, for `stage`."""
        return self.measure.key, self.structure.xyz.tobytes()


def read_reference(reference: Any, measure: Measure) -> Reference:
    """From a frame number, coordinates in Å, whatever `load` takes, or None for a typical frame.

    Coordinates have a row for each atom that is read, and None for one that the reference lacks.
    """
    traj, wanted = measure.traj, measure.atoms.indices
    if isinstance(reference, numbers.Number) or reference is None:
        if reference is None:
            frame = stage(("reduction.typical", measure.key), lambda: _typical_frame(measure))
        else:
            frame = check_int("The reference frame", reference, -len(traj), len(traj) - 1)
            frame = reference = frame % len(traj)
        label = f"frame {traj.take([frame], [1]).source_frames[0]:,}"
        return Reference(measure, measure.read([frame]), label, reference)
    if isinstance(reference, np.ndarray | list | tuple):
        return _from_rows(measure, *_coordinates(reference, len(wanted)))

    matched = matched_structure(reference, traj, wanted)
    found = _from_rows(measure, matched.match.kept, matched.xyz)
    path = matched.path
    if matched.structure.root.python_code() == "mdw.examples.chignolin_native()":
        path = matched.structure.files[0]  # unlike coordinates, it serves any later selection
    return replace(
        found,
        label=matched.label,
        setting=path or found.setting,
        inputs={"reference": matched.structure.describe()},
        warnings=matched.warnings,
    )


def _from_rows(measure: Measure, places: Ints, xyz: Floats) -> Reference:
    """From the coordinates of some `places` among the atoms that are read."""
    atoms, d0 = measure.atoms, measure.d0
    present = atoms.indices[places]
    measured = atoms.measured[np.isin(atoms.measured, present)]
    fitted = None if atoms.fitted is None else atoms.fitted[np.isin(atoms.fitted, present)]
    if not len(measured) or len(measured if fitted is None else fitted) < 3:
        lacking = "to measure" if not len(measured) else "to superpose on, which takes 3"
        raise DataError(
            f"The reference lacks the atoms {lacking}. Give a structure that has them, or a "
            "frame number."
        )
    if d0 == standard_d0(len(atoms)):
        d0 = standard_d0(len(measured))
    shared = Measure(measure.traj, Atoms(measured, fitted), d0)
    rows = dict(zip(places.tolist(), xyz.tolist(), strict=True))
    setting = [rows.get(place) for place in range(len(atoms.indices))]
    return Reference(shared, shared.atoms.centred(xyz[None]), "the reference", setting)


def _typical_frame(measure: Measure) -> int:
    """The medoid of an even sample. A first frame is often unlike all that follows."""
    traj = measure.traj
    most = int(np.clip(math.sqrt(1e5 / measure.pair_microseconds), 15, 200))
    frames = even_sample(len(traj), most, centred=True)
    if traj.weights is not None:
        middles = (np.arange(len(frames)) + 0.5) / len(frames)
        frames = np.searchsorted(np.cumsum(traj.weights), middles)

    def total_distances(sample: Any) -> Floats:
        return dissimilarities(measure.read(sample).xyz, *measure.kernel_arguments()).sum(axis=1)

    return int(frames[map_tasks(total_distances, [frames])[0].argmin()])


def _coordinates(reference: Any, atoms: int) -> tuple[Ints, Floats]:
    """The places that have coordinates, and those coordinates."""
    places = np.arange(atoms)
    if not isinstance(reference, np.ndarray) and len(reference) == atoms:
        places = np.flatnonzero([row is not None for row in reference])
        reference = [reference[place] for place in places]
    try:
        xyz = np.array(reference, np.float32)
    except (TypeError, ValueError):
        raise SettingError(
            "reference must be a frame number, a structure, its file, or coordinates in Å, "
            f"not {reference!r:.80}."
        ) from None
    if xyz.shape not in ((len(places), 3), (1, len(places), 3)):
        raise DataError(
            f"The reference's coordinates have shape {xyz.shape}, but the selection needs "
            f"({atoms}, 3). Give one row for each compared atom, or a frame number."
        )
    if not np.isfinite(xyz).all():
        raise DataError("The reference's coordinates are not all finite. Give a whole structure.")
    return places, xyz.reshape(-1, 3)
