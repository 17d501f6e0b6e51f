"""The reference structure, and the segment variables that are scored against it."""

import numbers
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from mdwidgets.analysis.folding.backbone import Backbone, find_backbone
from mdwidgets.analysis.folding.sample import CATEGORIES, DsspSample, take_sample
from mdwidgets.analysis.folding.segments import Segment
from mdwidgets.arrays import Bools, Floats, Strings
from mdwidgets.checks import check_int
from mdwidgets.errors import SelectionError, SettingError, TopologyError
from mdwidgets.io import Trajectory, as_trajectory
from mdwidgets.io.archive import record
from mdwidgets.io.system.residue_names import standard_name
from mdwidgets.kernels.folding_scores import mean_scores
from mdwidgets.runtime.parallel import map_tasks
from mdwidgets.runtime.progress import Progress
from mdwidgets.runtime.stages import stage

_SCORES_A_TASK = 2**20


@record("folding.structure")
@dataclass(frozen=True, eq=False)
class Structure:
    """The reference structure.

    Attributes
    ----------
    name
        What to call it.
    frame
        Its frame in the trajectory, or None if it came from elsewhere.
    values, dssp
        (residues,): its folding degrees and DSSP 4 letters.
    """

    name: str
    frame: int | None
    values: Floats
    dssp: Strings


def plain_structure(structure: Any) -> int | str | dict[str, Any] | None:
    """A reference as plain data: a frame number, a file that stands alone, or else its degrees."""
    if structure is None or isinstance(structure, dict):
        return structure
    if isinstance(structure, numbers.Integral) and not isinstance(structure, bool):
        return int(structure)
    if isinstance(structure, numbers.Number):
        raise SettingError(f"The reference frame must be a whole number, not {structure!r}.")
    if isinstance(structure, str | os.PathLike):
        return str(Path(structure).expanduser().absolute())
    other = as_trajectory(structure)
    place = other.locate(0)
    if place.file is not None and place.index == 0 and not other.describe()["topology"]:
        return place.file
    return _measured(other)


def find_structure(
    structure: Any, traj: Trajectory, backbone: Backbone, sample: DsspSample, method: str
) -> Structure:
    """The reference structure that `plain_structure` gave."""
    if structure is None:
        frames, row = sample, _most_structured(sample)
    elif isinstance(structure, int):
        frame = check_int("The reference frame", structure, -len(traj), len(traj) - 1) % len(traj)
        frames, row = _examined(traj, backbone, method, frame), 0
    else:
        known = _measured(as_trajectory(structure)) if isinstance(structure, str) else structure
        if known.keys() != {"name", "sequence", "dssp", "block", "full"}:
            raise SettingError("structure must be a frame number, a file or a trajectory.")
        _check_sequence(traj, known["sequence"].split())
        values = np.array(known[method], np.float32)
        return Structure(known["name"], None, values, np.array(list(known["dssp"])))
    frame = int(frames.frames[row])
    name = f"frame {traj.take([frame], [1]).source_frames[0]}"
    return Structure(name, frame, frames.values[row], frames.dssp[row])


def _measured(other: Trajectory) -> dict[str, Any]:
    """All that is needed of the first frame of another trajectory."""
    backbone, index = find_backbone(other, "The reference structure"), other.source_frames[0]
    known = {
        "name": f"frame {index} of {other.name}" if index else other.name,
        "sequence": " ".join(other.residues.name),
    }
    for method in ("block", "full"):
        one = _examined(other, backbone, method, 0)
        values: Any = [float(str(x)) if x == x else None for x in one.values[0]]
        known |= {method: values, "dssp": "".join(one.dssp[0])}
    return known


def _examined(traj: Trajectory, backbone: Backbone, method: str, frame: int) -> DsspSample:
    return stage(
        ("folding.structure", traj.identity, method, frame),
        lambda: take_sample(traj, backbone, method, np.array([frame]), Progress()),
    )


def _most_structured(sample: DsspSample) -> int:
    """The row of the most typical frame among the tenth that are richest in helix and strand."""
    richness = np.isin(sample.dssp, list("HGIE")).sum(axis=1)
    rows = np.flatnonzero(richness >= max(np.quantile(richness, 0.9), min(richness.max(), 1)))
    rows = rows[:: -(-len(rows) // 200)]
    values = sample.values[rows][:, np.isfinite(sample.values[0])]
    # The frame whose nearest neighbours are nearest: the heart of one state, where a medoid
    # could be a compromise between two.
    apart = np.array([((values - own) ** 2).sum(axis=1) for own in values])
    return int(rows[np.quantile(apart, 0.25, axis=1).argmin()])


def segment_variables(
    values: Floats,
    segments: tuple[Segment, ...],
    structure: Structure,
    reference: str,
    tolerance: float | None,
    exponents: tuple[float, float],
    progress: Progress,
) -> Floats:
    """(segments, frames): each segment's mean score against its reference."""
    usable = usable_columns(values, structure, reference)
    targets = []
    for segment in segments:
        columns = segment.start + np.flatnonzero(usable[segment.start : segment.stop])
        if not len(columns):
            raise SelectionError(
                f"The reference structure has no folding degree in segment {segment.name}. "
                "Widen the segment, or use a reference without a terminus or gap there."
            )
        centres, widths = _targets(structure, reference, columns)
        targets.append((columns, centres, widths if tolerance is None else widths * 0 + tolerance))
    out = np.empty((len(segments), len(values)), np.float32)
    size = max(1, _SCORES_A_TASK // sum(len(columns) for columns, _, _ in targets))
    m, n = map(float, exponents)

    def score(start: int) -> None:
        block = values[start : start + size]
        block.flags.writeable = False  # as in a result, so that one compiled kernel serves
        for row, target in enumerate(targets):
            mean_scores(block, *target, m, n, out[row, start : start + size])

    map_tasks(score, range(0, len(values), size), progress)
    return out


def usable_columns(values: Floats, structure: Structure, reference: str) -> Bools:
    """The residues that have a degree, and a reference value to compare it with."""
    return np.isfinite(values[0]) & (np.isfinite(structure.values) | (reference == "helix"))


def _targets(structure: Structure, reference: str, columns: Any) -> tuple[Any, Any]:
    """Each residue's reference value and usual tolerance."""
    if reference in ("helix", "category"):
        letters = "H" * len(columns) if reference == "helix" else structure.dssp[columns]
        table = np.array([CATEGORIES[letter][1:] for letter in letters])
        return table[:, 0].copy(), table[:, 1].copy()
    own, ones = structure.values[columns].astype(np.float64), np.ones(len(columns))
    return own if reference == "per_residue" else own.mean() * ones, ones


def _check_sequence(traj: Trajectory, given: list[str]) -> None:
    own = traj.residues
    remedy = "Give a structure of the same protein, or the number of a frame."
    if len(own) != len(given):
        raise TopologyError(
            f"The reference structure has another sequence: {len(given):,} amino acids, where "
            f"the trajectory has {len(own):,}. {remedy}"
        )
    for k, (a, b) in enumerate(zip(own.name, given, strict=True)):
        if standard_name(a) != standard_name(b):
            raise TopologyError(
                f"The reference structure has another sequence: {b}, where the "
                f"trajectory has {own.label[k]}. {remedy}"
            )
