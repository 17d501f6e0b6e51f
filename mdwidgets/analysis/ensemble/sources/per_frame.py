"""Observables from the user's own predictor, given frame by frame."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from mdwidgets.analysis.ensemble import checks
from mdwidgets.analysis.ensemble.checks import first_true
from mdwidgets.analysis.ensemble.forward.observables import needs_predictor
from mdwidgets.analysis.ensemble.measurements.table import Measurements
from mdwidgets.analysis.ensemble.sources.clustering import States, frame_numbers
from mdwidgets.analysis.ensemble.sources.origin import Origin, is_table, read_array
from mdwidgets.analysis.ensemble.sources.states import COUNTER, match_labels
from mdwidgets.analysis.ensemble.sources.tables import recogniser
from mdwidgets.arrays import Doubles, Ints
from mdwidgets.errors import DataError
from mdwidgets.io.tables.table import is_path, key, read_table, split_unit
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
    source: Any, measured: Measurements, n_frames: int, origin: Origin, progress: Progress
) -> PerFrame:
    """Pair the user's columns with the measurements: by label, or else in order."""
    needed = needs_predictor(measured)
    name, headings, column = _open(source, measured, origin, progress.span(0, 0.7))
    frame = next((at for at, heading in enumerate(headings) if key(heading) in _FRAME), None)
    places = match_labels(headings, measured.labels)
    found = {row: at for row, at in enumerate(places) if at is not None}
    bookkeeping = (*_FRAME, *COUNTER, "time", *([""] if any(headings) else []))
    values = [at for at, h in enumerate(headings) if key(split_unit(h)[0]) not in bookkeeping]
    if not found:
        rows = needed if len(values) == len(needed) else list(range(len(measured.labels)))
        anonymous = all(measured.labels[row] == str(row) for row in rows)
        if len(values) != len(rows) or not (anonymous or _are_unnamed(headings, values)):
            wanted = listed([repr(measured.labels[row]) for row in needed or rows], 4)
            raise DataError(
                f"{name} has {counted(len(values), 'column')} of values, and none is headed by a "
                f"measurement's label. Give a column for each of {wanted}."
            )
        found = dict(zip(rows, values, strict=True))
    elif unused := [repr(headings[at]) for at in values if at not in found.values()]:
        origin.notes.append(f"{name}: no measurement matches {listed(unused)}.")
    columns: dict[int, Any] = {}
    for row, at in found.items():
        progress(0.7 + 0.3 * len(columns) / len(found))
        columns[row] = column(at)
    frames = None if frame is None else frame_numbers(column(frame), n_frames, name, origin)
    for row, own in columns.items():
        if len(own) != (n_frames if frames is None else len(frames)):
            raise DataError(
                f"{name} has {counted(len(own), 'row')} for {measured.labels[row]}, but there are "
                f"{counted(n_frames if frames is None else len(frames), 'frame')}. Give a row for "
                "each, or say which frames they are in a column 'frame'."
            )
    return PerFrame(columns, frames)


def _are_unnamed(headings: list[str], columns: list[int]) -> bool:
    return all(not headings[at] or headings[at].isdecimal() for at in columns)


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
