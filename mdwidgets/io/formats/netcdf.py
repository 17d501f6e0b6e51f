"""Amber trajectories in the classic NetCDF format, whose frames are records of one length.

SciPy's reader maps the whole file and fails if its last record is incomplete.
"""

import io
import math
import struct
from dataclasses import dataclass
from typing import Any

import numpy as np

from mdwidgets.arrays import Ints
from mdwidgets.io.formats.base import Chunk, box_vectors, no_boxes, not_format
from mdwidgets.io.formats.files import SourceFile
from mdwidgets.io.formats.records import Field, Layout, RecordReader, as_float32, series, vectors
from mdwidgets.io.formats.stamps import STAMP_BYTES, StampFitter
from mdwidgets.runtime.resources import in_blocks

_TYPES = {1: "i1", 2: "S1", 3: ">i2", 4: ">i4", 5: ">f4", 6: ">f8"}


@dataclass(frozen=True)
class _Variable:
    shape: list[int]  # 0 stands for the number of frames
    kind: np.dtype[Any]
    begin: int
    scale: float


class NetcdfReader(RecordReader):
    """Coordinates, times and cells, as the Amber convention names them."""

    def __init__(self, file: SourceFile) -> None:
        self.file = file
        try:
            header = _Header(file.read(0, 2**20))
            self._parts = {n: v for n, v in header.variables.items() if v.shape[:1] == [0]}
            _, self.n_atoms, axes = self._parts["coordinates"].shape
            if axes != 3 or not 0 < self.n_atoms < file.size:
                raise ValueError("the coordinates have the wrong shape")
        except (struct.error, ValueError, LookupError, TypeError) as error:
            raise not_format(file, "an Amber NetCDF trajectory", repr(error)) from None
        sizes = [math.prod(v.shape[1:]) * v.kind.itemsize for v in self._parts.values()]
        self.frame_length = sum(size + -size % 4 for size in sizes)
        self._start = min(variable.begin for variable in self._parts.values())
        for variable, size in zip(self._parts.values(), sizes, strict=True):
            if variable.begin % 4 or variable.begin - self._start + size > self.frame_length:
                raise not_format(file, "an Amber NetCDF trajectory", "its records overlap")
        self._parts = {n: v for n, v in self._parts.items() if v.kind.itemsize >= 4}
        if "coordinates" not in self._parts:
            raise not_format(file, "an Amber NetCDF trajectory", "its coordinates are packed")
        whole, self.unread = divmod(max(0, file.size - self._start), self.frame_length)
        self.n_frames = min(whole, header.n_records)
        self.converted = b"mdtraj" in bytes(header.attributes.get("program", b"")).lower()
        if "time" in self._parts:
            layout, fitter = Layout([self._series("time", 1)], self.frame_length), StampFitter()
            for block in in_blocks(range(self.n_frames), STAMP_BYTES):
                frames = np.arange(block.start, block.stop)
                (times,) = layout.read(file, self._start + frames * self.frame_length)
                fitter.add(times.astype(np.float64).ravel() * self._parts["time"].scale)
            self.stamps = fitter.finish()

    def fields(self, atoms: Ints) -> list[Field]:
        xyz = self._parts["coordinates"]
        cell = [name for name in ("cell_lengths", "cell_angles") if name in self._parts]
        return [
            vectors(xyz.begin - self._start, atoms, xyz.kind),
            *(self._series(name, 3) for name in cell if self._parts[name].shape == [0, 3]),
        ]

    def read(self, frames: Ints, atoms: Ints) -> Chunk:
        xyz, *cell = self.fetch(self._start + frames * self.frame_length, atoms)
        return Chunk(
            as_float32(xyz, self._parts["coordinates"].scale).reshape(len(frames), -1, 3),
            box_vectors(*cell) if len(cell) == 2 else no_boxes(len(frames)),
        )

    def _series(self, name: str, count: int) -> Field:
        return series(self._parts[name].begin - self._start, count, self._parts[name].kind)


class _Header:
    """The dimensions, attributes and variables at the start of a CDF-1 or CDF-2 file."""

    def __init__(self, data: bytes) -> None:
        self._stream = io.BytesIO(data)
        wide = self._stream.read(4) == b"CDF\x02"
        self.n_records = self._number()
        dimensions = [(self._name(), self._number())[1] for _ in self._items()]
        self.attributes = self._attributes()
        self.variables = {}
        for _ in self._items():
            name = self._name()
            shape = [dimensions[self._number()] for _ in range(self._number())]
            scale = float(self._attributes().get("scale_factor", [1])[0])
            kind, _size = np.dtype(_TYPES[self._number()]), self._number()
            begin = (self._number() << 32 if wide else 0) + self._number()
            self.variables[name] = _Variable(shape, kind, begin, scale)

    def _number(self) -> int:
        return struct.unpack(">I", self._stream.read(4))[0]

    def _items(self) -> range:
        _tag, count = self._number(), self._number()
        return range(count)

    def _padded(self, size: int) -> bytes:
        return self._stream.read(size + -size % 4)[:size]

    def _name(self) -> str:
        return self._padded(self._number()).decode("latin-1")

    def _attributes(self) -> dict[str, Any]:
        found = {}
        for _ in self._items():
            name, kind = self._name(), np.dtype(_TYPES[self._number()])
            found[name] = np.frombuffer(self._padded(self._number() * kind.itemsize), kind)
        return found
