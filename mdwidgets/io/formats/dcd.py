"""DCD files from CHARMM, NAMD, OpenMM, X-PLOR, LAMMPS and converters, in either byte order."""

import math
import os
import re
import struct
from typing import Any

import numpy as np

from mdwidgets.arrays import Doubles, Floats, Ints
from mdwidgets.io.formats.base import Chunk, box_vectors, no_boxes, not_format
from mdwidgets.io.formats.files import SourceFile
from mdwidgets.io.formats.records import Field, Layout, RecordReader, as_float32, series
from mdwidgets.io.formats.stamps import Stamps, simplest
from mdwidgets.kernels.planes import read_planes

AKMA = 0.04888821
"""CHARMM's unit of time, in ps."""

_MANY_ATOMS = 4000  # from which on it pays to take frames one by one
_CACHED_ATOMS = 12_000


class DcdReader(RecordReader):
    """The frame count comes from the file's size, because the header's is often out of date."""

    def __init__(self, file: SourceFile) -> None:
        self.file = file
        head = file.read(0, 12)
        self._marker = head.find(b"CORD")  # Fortran frames each record with its length
        if self._marker not in (4, 8):
            raise not_format(file, "DCD")
        self._order = "<" if head[0] == 84 else ">"
        self._start = 0
        try:
            control, title = self._record(), self._title()
            numbers = struct.unpack_from(f"{self._order}20i", control, 4)
            (self.n_atoms,) = struct.unpack(f"{self._order}i", self._record())
            if not 0 <= numbers[8] < self.n_atoms < file.size:
                raise ValueError("impossible number of atoms")
            # With fixed atoms, only the first frame holds them all.
            self._free = self._free_atoms(self.n_atoms - numbers[8]) if numbers[8] else None
        except (struct.error, ValueError) as error:
            raise not_format(file, "DCD", error) from None
        self._version = numbers[19]  # 0 for X-PLOR
        # CHARMM's titles start with a star. Others claim version 24 whatever they store.
        self._matrix = self._version > 24 or (self._version > 21 and title[4:5] == b"*")
        self._cell = 48 + 2 * self._marker if self._version and numbers[10] else 0
        self._axes = 4 if self._version and numbers[11] == 1 else 3
        self._stored = self.n_atoms - numbers[8]
        self.frame_length = self._length(self._stored)
        self._extra = self._length(self.n_atoms) - self.frame_length
        self.n_frames, self.unread = divmod(
            max(0, file.size - self._start - self._extra), self.frame_length
        )
        (delta,) = struct.unpack_from(self._order + ("f" if self._version else "d"), control, 40)
        if 0 < delta < 1e12 and numbers[2] > 0 and _meant(delta, numbers[2], self._version, title):
            step = float(simplest(delta * AKMA, 3e-7 * delta * AKMA))
            self.stamps = Stamps.even(numbers[1] * step, numbers[2] * step, self.n_frames)

    def fields(self, atoms: Ints) -> list[Field]:
        return self._fields(atoms, self._stored)

    def read(self, frames: Ints, atoms: Ints) -> Chunk:
        if self.fills(atoms):
            return self.fill(frames, atoms, np.empty((len(frames), len(atoms), 3), np.float32))
        origins = self._start + self._extra + frames * self.frame_length
        if self._free is None:
            return self._chunk(frames, self._stored, *self.fetch(origins, atoms))
        layout = Layout(self._fields(atoms, self.n_atoms), self._length(self.n_atoms))
        first = self._chunk(
            0 * frames[:1], self.n_atoms, *layout.read(self.file, np.r_[self._start])
        )
        out = Chunk(*(part.repeat(len(frames), axis=0) for part in first))
        later, moving = frames > 0, np.isin(atoms, self._free)
        if later.any():
            stored = np.searchsorted(self._free, atoms[moving])
            rest = self._chunk(frames[later], self._stored, *self.fetch(origins[later], stored))
            out.xyz[np.ix_(later, moving)], out.boxes[later] = rest
        return out

    def fills(self, atoms: Ints) -> bool:
        """Whether these atoms are one long stretch that `fill` can take."""
        plain = self._free is None and np.dtype(f"{self._order}f4").isnative
        plain = plain and hasattr(os, "pread")
        return plain and len(atoms) >= _MANY_ATOMS and atoms[-1] - atoms[0] + 1 == len(atoms)

    def fill(self, frames: Ints, atoms: Ints, out: Floats) -> Chunk:
        """`read` straight into `out`, which is contiguous."""
        head, apart = self._cell + self._marker, 4 * self.n_atoms + 2 * self._marker
        origins = self._start + frames * self.frame_length
        heads = self.file.gather(origins, np.full(len(frames), head))
        heads = heads[: head * len(frames)].reshape(-1, head)
        planes, flat = np.empty((3, _CACHED_ATOMS), np.float32), out.reshape(len(frames), -1)
        with self.file.opened() as stream:
            bad = read_planes(stream.fileno(), origins + head + 4 * atoms[0], apart, planes, flat)
        if bad >= 0:
            raise self.damage(frames[bad])
        cells = heads[:, self._marker : self._marker + 48 * bool(self._cell)].copy().view("f8")
        lengths = heads[:, self._cell :].copy().view(f"i{self._marker}")
        return self._chunk(frames, self.n_atoms, flat, cells, lengths)

    def seconds_per_frame(self, atoms: Ints) -> float:
        if self.fills(atoms):
            return 3e-9 * len(atoms)
        return super().seconds_per_frame(atoms) if self._free is None else 1e-8 * self.n_atoms

    def _fields(self, atoms: Ints, stored: int) -> list[Field]:
        planes = self._cell + self._marker + np.arange(3) * (4 * stored + 2 * self._marker)
        length_at = planes[:1] - (self._marker if self._order == "<" else 4)
        return [
            ((4 * atoms[:, None] + planes).ravel(), np.dtype(f"{self._order}f4")),
            series(self._marker, 6 if self._cell else 0, np.dtype(f"{self._order}f8")),
            (length_at, np.dtype(f"{self._order}i4")),
        ]

    def _chunk(self, frames: Ints, stored: int, *fields: Any) -> Chunk:
        xyz, cells, lengths = fields
        if (odd := lengths[:, 0] != 4 * stored).any():
            raise self.damage(frames[odd][0])
        boxes = self._boxes(cells) if self._cell else no_boxes(len(frames))
        return Chunk(as_float32(xyz).reshape(len(frames), xyz.shape[1] // 3, 3), boxes)

    def _boxes(self, cells: Doubles) -> Floats:
        """Programs store cosines, angles, or a symmetric matrix in the same six numbers."""
        lengths, angles = cells[:, [0, 2, 5]], cells[:, [4, 3, 1]]
        if not self._matrix and (np.abs(angles) <= 1).all():
            return box_vectors(lengths, np.degrees(np.arccos(angles)))
        if self._matrix or (angles < 0).any() or (self._version > 21 and (angles > 180).any()):
            return np.ascontiguousarray(as_float32(cells[:, [0, 1, 3, 1, 2, 4, 3, 4, 5]]))
        if self._version <= 21:  # as cpptraj and early CHARMM have them
            return box_vectors(cells[:, :3], cells[:, 3:])
        return box_vectors(lengths, angles)

    def _length(self, stored: int) -> int:
        return self._cell + self._axes * (4 * stored + 2 * self._marker)

    def _record(self) -> bytes:
        kind = self._order + ("i" if self._marker == 4 else "q")
        (size,) = struct.unpack(kind, self.file.read(self._start, self._marker))
        if not 0 <= size <= min(2**28, self.file.size - self._start - 2 * self._marker):
            raise ValueError("the header is incomplete")
        content = self.file.read(self._start + self._marker, size)
        self._start += size + 2 * self._marker
        return content

    def _title(self) -> bytes:
        """MDAnalysis 0.17 wrote more lines than its record's length says."""
        start, title = self._start, self._record()
        length = self.file.read(start, self._marker)
        if self.file.read(self._start - self._marker, self._marker) != length:
            (lines,) = struct.unpack_from(f"{self._order}i", title)
            self._start = start + 4 + 80 * max(lines, 0) + 2 * self._marker
        return title

    def _free_atoms(self, count: int) -> Ints:
        free = np.frombuffer(self._record(), f"{self._order}i4").astype(np.int64) - 1
        if len(free) != count or (np.diff(free) <= 0).any():
            raise ValueError("the list of free atoms is wrong")
        return free


def _meant(delta: float, interval: int, version: int, title: bytes) -> bool:
    """Whether a header's time step was set by its writer, rather than left at a default."""
    if b"LAMMPS" in title:  # which uses its own units
        return False
    if re.search(rb"^....\*|NAMD|OpenMM|mdwidgets", title, re.DOTALL):
        return (delta, interval) != (1, 1)
    if (
        version == 24
        and len(title) == 244
        and math.isclose(delta * AKMA * interval, 1, rel_tol=1e-5)
    ):
        return False  # MDAnalysis's 1 ps
    # VMD and MDTraj write 1, cpptraj 0.001 in ps or in CHARMM's unit, and older MDAnalysis 1 ps.
    defaults = (1, 0.001, 0.001 / AKMA, 1 / AKMA)
    return interval > 1 or not any(math.isclose(delta, usual, rel_tol=1e-5) for usual in defaults)
