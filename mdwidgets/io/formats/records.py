"""Pick numbers out of binary frames that all have the same layout."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from mdwidgets.arrays import Floats, Ints
from mdwidgets.io.formats.base import Reader
from mdwidgets.io.formats.files import SourceFile

Field = tuple[Ints, np.dtype[Any]]
"""The byte offsets of some numbers within a frame, all multiples of 4, and their type."""

_GAP = 8192  # bytes between wanted numbers that are worth skipping
_BATCH = 2**20  # bytes gathered at a time, which share the processor's cache with their block


class Layout:
    """Which bytes of a frame to fetch for some fields, and where each number then lies."""

    def __init__(self, fields: list[Field], length: int) -> None:
        words = [(at[:, None] // 4 + np.arange(kind.itemsize // 4)).ravel() for at, kind in fields]
        used = np.unique(np.concatenate(words))
        breaks = np.flatnonzero(np.diff(used) > _GAP // 4)
        starts, stops = used[np.r_[0, breaks + 1]], used[np.r_[breaks, -1]] + 1
        if length <= _GAP // 4:  # small frames are read whole, so that neighbours join up
            starts, stops = np.array([0]), np.array([length // 4])
        moves = np.cumsum(stops - starts) - stops
        self._columns = [w + moves[np.searchsorted(starts, w, "right") - 1] for w in words]
        self._kinds = [kind for _, kind in fields]
        self._starts, self._sizes = 4 * starts, 4 * (stops - starts)
        self.frame_bytes = int(self._sizes.sum())

    def read(self, file: SourceFile, origins: Ints) -> list[NDArray[Any]]:
        """Each field as (frames, numbers), for the frames that start at `origins`."""
        fields = [np.empty((len(origins), len(c)), np.uint32) for c in self._columns]
        step = max(1, _BATCH // self.frame_bytes)
        sizes = np.tile(self._sizes, (min(step, len(origins)), 1))
        for first in range(0, len(origins), step):
            batch = origins[first : first + step]
            total = len(batch) * self.frame_bytes
            data = file.gather((batch[:, None] + self._starts).ravel(), sizes[: len(batch)].ravel())
            words = data[:total].view(np.uint32).reshape(len(batch), -1)
            for columns, field in zip(self._columns, fields, strict=True):
                words.take(columns, axis=1, out=field[first : first + step], mode="wrap")
        return [field.view(kind) for field, kind in zip(fields, self._kinds, strict=True)]


class RecordReader(Reader):
    """A reader of uncompressed binary frames."""

    file: SourceFile
    frame_length: int
    _layouts: tuple[tuple[Ints, Layout], ...] = ()

    def fields(self, atoms: Ints) -> list[Field]:
        """What to fetch from each frame for these atoms."""
        raise NotImplementedError

    def fetch(self, origins: Ints, atoms: Ints) -> list[NDArray[Any]]:
        """The `fields` of the frames that start at `origins`."""
        return self._layout(atoms).read(self.file, origins)

    def seconds_per_frame(self, atoms: Ints) -> float:
        return 3e-10 * self._layout(atoms).frame_bytes + 3e-9 * len(atoms)

    def _layout(self, atoms: Ints) -> Layout:
        for known, layout in self._layouts:
            if known is atoms or np.array_equal(known, atoms):
                return layout
        layout = Layout(self.fields(atoms), self.frame_length)
        self._layouts = ((atoms, layout), *self._layouts[:2])
        return layout


def series(start: int, count: int, kind: np.dtype[Any]) -> Field:
    """Numbers that follow one another."""
    return start + kind.itemsize * np.arange(count), kind


def vectors(start: int, atoms: Ints, kind: np.dtype[Any]) -> Field:
    """The x, y and z of some atoms, stored atom by atom."""
    return start + kind.itemsize * (3 * atoms[:, None] + np.arange(3)).ravel(), kind


def as_float32(values: NDArray[Any], scale: float = 1.0) -> Floats:
    """Scaled, in this machine's byte order, and without a copy if nothing changes."""
    with np.errstate(all="ignore"):
        if scale == 1:
            return values.astype(np.float32, copy=False)
        return np.multiply(values, scale, dtype=np.float32)
