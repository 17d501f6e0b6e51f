"""Amber trajectories in the classic NetCDF format, whose frames are records of one length.

SciPy's reader maps the whole file and fails if its last record is incomplete.
"""

import io
import math
import re
import struct
from dataclasses import dataclass
from typing import Any

import numpy as np

from mdwidgets.arrays import Doubles, Ints, even_sample
from mdwidgets.errors import FileError
from mdwidgets.io.formats.base import Chunk, box_vectors, exchange_warnings, no_boxes, not_format
from mdwidgets.io.formats.files import SourceFile
from mdwidgets.io.formats.memory import MemoryReader
from mdwidgets.io.formats.records import Field, Layout, RecordReader, as_float32, series, vectors
from mdwidgets.io.formats.stamps import STAMP_BYTES, StampFitter
from mdwidgets.runtime.resources import in_blocks

_TYPES = {1: "i1", 2: "S1", 3: ">i2", 4: ">i4", 5: ">f4", 6: ">f8"}
_PREFIXES = {"femto": 1e-15, "pico": 1e-12, "nano": 1e-9, "micro": 1e-6, "centi": 1e-2, "": 1.0}
_LENGTHS = {"angstrom": 1, "a": 1, "nm": 10, "bohr": 0.529177211} | {
    prefix + word: 1e10 * size for prefix, size in _PREFIXES.items() for word in ("meter", "metre")
}
_UNITS = {  # in Å, ps and degrees, without a plural's s
    "coordinates": _LENGTHS,
    "cell_lengths": _LENGTHS,
    "cell_angles": {"degree": 1, "deg": 1, "radian": 180 / math.pi},
    "time": {"f": 1e-3, "p": 1, "n": 1e3}
    | {prefix + "second": 1e12 * size for prefix, size in _PREFIXES.items()},
}
EXCHANGED = ("temp0", "remd_indices")
"""The variables in which Amber records a replica's temperature, and its place in each ladder."""


@dataclass(frozen=True)
class _Variable:
    shape: list[int]  # 0 stands for the number of frames
    kind: np.dtype[Any]
    begin: int
    scale: float
    units: str


def unit_of(file: SourceFile, name: str, units: str) -> float:
    """What turns a variable into Å, ps or degrees. NaN for times in no real unit."""
    word = units.strip("\0 ").lower().removesuffix("s")
    if not word or name not in _UNITS:
        return 1.0
    if word in _UNITS[name] or name == "time":
        return float(f"{_UNITS[name].get(word, math.nan):.12g}")
    raise FileError(
        f"The {name} of {file.name} are in {units!r}, which is no unit that converts to Å or "
        "degrees. Write them in Å, or load them with MDTraj, scale them, and pass that."
    )


def by_converter(program: str) -> bool:
    """Whether this program writes frame numbers where it knows no times."""
    return bool(re.search("mdtraj|mdanalysis|ptraj", program, re.IGNORECASE))


def replica_warnings(name: str, values: dict[str, Doubles]) -> tuple[str, ...]:
    """Given some frames' values of those of `EXCHANGED` that a file has."""
    places = values.get("remd_indices", np.zeros(1))
    return exchange_warnings(name, values.get("temp0", []), bool((places != places[0]).any()))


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
        self.converted = by_converter(_text(header.attributes, "program"))
        self._scales = {n: v.scale * unit_of(file, n, v.units) for n, v in self._parts.items()}
        if "time" in self._parts:
            fitter = StampFitter()
            for block in in_blocks(range(self.n_frames), STAMP_BYTES):
                fitter.add(self._values("time", np.arange(block.start, block.stop)).ravel())
            self.stamps = fitter.finish()
        if self.n_frames:
            some = even_sample(self.n_frames, 500)
            found = {name: self._values(name, some) for name in EXCHANGED if name in self._parts}
            self.warnings = replica_warnings(file.name, found)

    def fields(self, atoms: Ints) -> list[Field]:
        xyz = self._parts["coordinates"]
        cell = [name for name in ("cell_lengths", "cell_angles") if name in self._parts]
        return [
            vectors(xyz.begin - self._start, atoms, xyz.kind),
            *(self._series(name, 3) for name in cell if self._parts[name].shape == [0, 3]),
        ]

    def read(self, frames: Ints, atoms: Ints) -> Chunk:
        xyz, *cell = self.fetch(self._start + frames * self.frame_length, atoms)
        boxes = no_boxes(len(frames))
        if len(cell) == 2:
            scales = self._scales["cell_lengths"], self._scales["cell_angles"]
            boxes = box_vectors(cell[0] * scales[0], cell[1] * scales[1])
        xyz = as_float32(xyz, self._scales["coordinates"])
        return Chunk(xyz.reshape(len(frames), -1, 3), boxes)

    def _values(self, name: str, frames: Ints) -> Doubles:
        field = self._series(name, math.prod(self._parts[name].shape[1:]))
        layout = Layout([field], self.frame_length)
        (values,) = layout.read(self.file, self._start + frames * self.frame_length)
        return values.astype(np.float64) * self._scales[name]

    def _series(self, name: str, count: int) -> Field:
        return series(self._parts[name].begin - self._start, count, self._parts[name].kind)


def read_restart(file: SourceFile) -> MemoryReader:
    """The one frame of an Amber restart file in NetCDF."""
    try:
        found = {}
        for name, v in _Header(file.read(0, 2**20)).variables.items():
            if name in _UNITS:
                size = math.prod(v.shape)
                values = np.frombuffer(file.read(v.begin, size * v.kind.itemsize), v.kind, size)
                found[name] = values.astype(np.float64) * v.scale * unit_of(file, name, v.units)
        xyz = found["coordinates"].reshape(1, -1, 3)
        cell = [found[name] for name in ("cell_lengths", "cell_angles") if name in found]
        boxes = box_vectors(*cell) if len(cell) == 2 else None
    except FileError:
        raise
    except (struct.error, ValueError, LookupError, TypeError) as error:
        raise not_format(file, "an Amber NetCDF restart file", repr(error)) from None
    reader = MemoryReader(xyz, 1, boxes, found["time"] if found.get("time", 0) else None)
    reader.file = file
    return reader


def _text(attributes: dict[str, Any], name: str) -> str:
    return bytes(attributes.get(name, b"")).decode("latin-1")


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
            own = self._attributes()
            scale = float(own.get("scale_factor", [1])[0])
            kind, _size = np.dtype(_TYPES[self._number()]), self._number()
            begin = (self._number() << 32 if wide else 0) + self._number()
            self.variables[name] = _Variable(shape, kind, begin, scale, _text(own, "units"))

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
