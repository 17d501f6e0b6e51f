"""Observables from the user's own predictor, given frame by frame."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mdwidgets.analysis.ensemble import checks
from mdwidgets.analysis.ensemble.checks import first_true
from mdwidgets.analysis.ensemble.forward.observables import needs_predictor
from mdwidgets.analysis.ensemble.forward.sites import SiteFinder
from mdwidgets.analysis.ensemble.measurements import pairing
from mdwidgets.analysis.ensemble.measurements.names import sites_in
from mdwidgets.analysis.ensemble.measurements.rows import Measurement, Measurements
from mdwidgets.analysis.ensemble.sources.clustering import States, frame_numbers
from mdwidgets.analysis.ensemble.sources.origin import Origin, is_table, read_array
from mdwidgets.analysis.ensemble.sources.predictions import recogniser
from mdwidgets.analysis.ensemble.sources.states import COUNTER
from mdwidgets.arrays import Doubles, Ints
from mdwidgets.errors import DataError
from mdwidgets.io.tables.layout import is_counting
from mdwidgets.io.tables.shifts import Shifts, read_shifts
from mdwidgets.io.tables.table import TextTable, is_path, key, read_table, split_unit
from mdwidgets.runtime.progress import Progress
from mdwidgets.text import counted, listed

_FRAME = ("frame", "frames")


@dataclass(frozen=True, eq=False)
class PerFrame:
    """A column of values for some rows of the measurements, in `frames` or else in all frames."""

    columns: dict[int, Any]
    frames: Ints | None = None

    def means(
        self, states: States, measured: Measurements, progress: Progress
    ) -> dict[int, Doubles]:
        """For each row, its mean in every state."""
        members, rows = states.members, states.members.frames
        if self.frames is not None:
            _, inside, rows = np.intersect1d(members.frames, self.frames, True, True)
            members = members[inside]
        count, width = len(states.names), len(self.columns)
        if (state := first_true((members.totals(count) == 0) & (states.prior > 0))) is not None:
            raise DataError(
                f"per_frame has no frame of state {states.names[state]}. "
                "Predict at least one frame of every state."
            )

        def sums(block: slice) -> tuple[Ints, Doubles]:
            progress(block.start / len(rows))
            values = np.column_stack([column[rows[block]] for column in self.columns.values()])
            if not np.isfinite(values).all():
                row, column = np.argwhere(~np.isfinite(values))[0]
                raise DataError(
                    f"per_frame is {values[row, column]} in row {rows[block][row]} for "
                    f"{measured.labels[list(self.columns)[column]]}. Correct it, or list only "
                    "the frames that were predicted, with a column 'frame'."
                )
            return members[block].sums(values)

        means = members.means(map(sums, members.blocks(width)), count, width)
        return dict(zip(self.columns, means.T, strict=True))


def read_per_frame(
    source: Any,
    measured: Measurements,
    finders: Mapping[TextTable, SiteFinder],
    n_frames: int,
    origin: Origin,
    progress: Progress,
) -> PerFrame:
    """Pair a predictor's values with the measurements: by label, by atom, or else in order."""
    moved = [_in_trajectory(row, finders[row.table]) for row in measured.rows]
    if (shifts := read_shifts(source, progress)) is not None:
        origin.files += shifts.files
        if not (found := pairing.match_shifts(shifts, moved, None, origin.notes)):
            raise DataError(
                f"No shift in {shifts.source} is of a measured atom. Give the predictions for "
                "this trajectory, and measurements with shifts."
            )
        origin.notes += pairing.merge_shifts(measured, found)
        means = {row: shifts.values[:, at].mean(axis=1) for row, at in found.items()}
        return PerFrame(means, _frames_of(shifts, n_frames, origin))
    name, headings, column = _open(source, measured, origin, progress.span(0, 0.7))
    frame = next((at for at, heading in enumerate(headings) if key(heading) in _FRAME), None)
    bookkeeping = (*_FRAME, *COUNTER, "time", *([""] if any(headings) else []))
    values = [at for at, h in enumerate(headings) if key(split_unit(h)[0]) not in bookkeeping]
    if not (found := _by_heading(headings, measured, moved, origin)):
        found = _in_order(name, headings, values, measured, origin)
    elif unused := sorted({*values} - {at for own in found.values() for at in own}):
        spare = listed([repr(headings[at]) for at in unused])
        origin.notes.append(f"{name}: no measurement matches {spare}.")
    origin.notes += pairing.merge_shifts(measured, found)
    columns: dict[int, Any] = {}
    for row, at in found.items():
        progress(0.7 + 0.3 * len(columns) / len(found))
        columns[row] = np.mean(list(map(column, at)), axis=0) if at[1:] else column(at[0])
    frames = None if frame is None else frame_numbers(column(frame), n_frames, name, origin)
    for row, own in columns.items():
        if len(own) != (n_frames if frames is None else len(frames)):
            raise DataError(
                f"{name} has {counted(len(own), 'row')} for {measured.labels[row]}, but there are "
                f"{counted(n_frames if frames is None else len(frames), 'frame')}. Give a row for "
                "each, or say which frames they are in a column 'frame'."
            )
    return PerFrame(columns, frames)


def _in_trajectory(row: Measurement, finder: SiteFinder) -> Measurement:
    """A row as the trajectory numbers it. It names no atoms if the trajectory lacks its residue."""
    sites = row.sites or sites_in(row.given_label)[0]
    known = all(map(finder.has, sites))
    return replace(row, sites=tuple(map(finder.renumbered, sites)) if known else (), given_label="")


def _by_heading(
    headings: list[str], measured: Measurements, moved: list[Measurement], origin: Origin
) -> pairing.Found:
    """Headings that repeat a table's labels use its numbering, and others the trajectory's."""
    rows = measured.rows
    places = pairing.match_labels(headings, measured.labels)
    own = [row for row, at in zip(rows, places, strict=True) if at is not None]
    if not any(row.given_label or (row.sites and not row.format) for row in own):
        found = pairing.match_sites(list(map(sites_in, headings)), moved, None, origin.notes)
        if found or not own or any(row.format for row in own):
            return found
    found = pairing.match_headings(headings, rows, None, origin.notes)
    # Row numbers stand in for absent labels, and must then fit throughout.
    numbered = all(row.label == str(row.row) for row in own)
    return (
        {}
        if numbered and any(rows[at].kind is None for at in {*range(len(rows))} - {*found})
        else found
    )


def _in_order(
    name: str, headings: list[str], values: list[int], measured: Measurements, origin: Origin
) -> pairing.Found:
    needed, labels = needs_predictor(measured), measured.labels
    rows = needed if len(values) == len(needed) else list(range(len(labels)))
    doubts = pairing.position_warnings(name, [headings[at] for at in values])
    named = any(headings[at] and not headings[at].isdecimal() for at in values)
    if len(values) != len(rows) or (named and any(labels[row] != str(row) for row in rows)):
        wanted = listed([repr(labels[row]) for row in needed or rows], 4)
        raise DataError(
            f"{name} has {counted(len(values), 'column')} of values, and none is headed by a "
            f"measurement's label. Give a column for each of {wanted}."
        )
    origin.warnings += doubts
    return {row: (at,) for row, at in zip(rows, values, strict=True)}


def _frames_of(shifts: Shifts, n_frames: int, origin: Origin) -> Ints | None:
    """The frames that a predictor's structures are, or None if they are all frames in order."""
    if len(shifts.names) == n_frames and not shifts.numbered:
        return None
    numbers = [(re.findall(r"\d+", name) or [""])[-1] for name in shifts.names]
    # A predictor that was given traj[::10] counts its own structures.
    recounted = len(numbers) != n_frames and is_counting([n.lstrip("0") or "0" for n in numbers])
    if recounted or not all(numbers):
        raise DataError(
            f"In {shifts.source}, the {counted(len(numbers), 'structure')} "
            f"{listed(shifts.names, 4)} cannot be placed among {counted(n_frames, 'frame')}. Put "
            "frame numbers above the table's columns or in the files' names, or give a dict of "
            "files by frame."
        )
    if not shifts.numbered:
        origin.warnings.append(
            f"The numbers in the names of {shifts.source} were taken as frames, counted from 0. "
            "If they are not, give a dict of files by frame."
        )
    return frame_numbers(np.array(numbers, np.float64), n_frames, shifts.source, origin)


def _open(
    source: Any, measured: Measurements, origin: Origin, progress: Progress
) -> tuple[str, list[str], Callable[[int], Any]]:
    """The source's name, its headings, and a function that gives a column's numbers."""
    if not is_table(source):
        array = read_array(source, origin)
        if getattr(array, "dtype", np.dtype(object)).kind not in "iuf" or np.ma.isMA(array):
            array = checks.numbers("per_frame", array, 1 if np.ndim(array[:1]) == 1 else 2)
        array = np.asarray(array)
        if array.ndim not in (1, 2):
            raise DataError(f"per_frame must be (frames, observables), not {array.shape}.")
        grid = array.reshape(len(array), -1) if array.ndim == 1 else array
        return "per_frame", [""] * grid.shape[1], lambda at: grid[:, at]
    if is_path(source):
        recognise = recogniser(measured.labels, *_FRAME)
        table = origin.table(
            read_table(source, "per-frame values", recognise, ("perframe",), progress)
        )
        return table.source, table.names, table.numbers
    if not isinstance(source, Mapping) and key(str(source.index.name)) in _FRAME:
        source = source.reset_index()
    items = list(source.items())
    headings = [checks.text(heading) for heading, _ in items]
    return "per_frame", headings, lambda at: checks.numbers(repr(headings[at]), items[at][1])
