"""What the text formats share: an index of where the frames start, and reading by seeking."""

import re
import threading
from collections.abc import Iterator
from itertools import islice
from typing import IO

import numpy as np
from numpy.typing import ArrayLike

from mdwidgets.arrays import Doubles, Ints
from mdwidgets.errors import FileError, InputError
from mdwidgets.io import disk_cache
from mdwidgets.io.formats.base import Chunk, Reader, not_format
from mdwidgets.io.formats.files import SourceFile
from mdwidgets.io.formats.plain_text import PlainText
from mdwidgets.io.formats.stamps import Stamps
from mdwidgets.runtime.parallel import checkpoint

INDEX_CACHE_BYTES = 2**22
"""A file at least this large has its index kept on disk."""

Frame = tuple[Doubles, ArrayLike]
"""Coordinates (atoms, 3) and nine box numbers (or 0), in Å."""

_SIZE_REMEDY = (
    "If they are parts of one structure, remove the END or count between them. "
    "If not, save them apart, and load the files as a list."
)
_TIME = re.compile(rb"(?<![\w.])t= *([-+]?\d+\.?\d*(?:[eE][-+]?\d+)?)")


class TextReader(Reader):
    """A subclass says how to `split` the text into frames and how to `parse` one."""

    slow = True
    file: SourceFile
    format: str

    def __init__(self, file: SourceFile) -> None:
        self.file = file
        self._text = PlainText(file)
        self._lock = threading.Lock()
        try:
            self._edges, times = self._index()
            self.n_frames = len(times)
            first = self.lines(0) if self.n_frames else []
            self.n_atoms = self.count_atoms(first)
            if self.n_atoms < 1:
                raise ValueError("it has no atoms")
            self.parse(first, np.arange(self.n_atoms))
        except InputError:
            raise
        except (ValueError, IndexError) as error:
            raise not_format(file, self.format, error) from None
        if self.n_frames > 1 and not self._last_is_whole(first):
            self.n_frames -= 1
            if problem := self._other_size(self.n_frames):
                self._edges = self._edges[:-1]
                self.warnings += (f"{problem} It is left out. {_SIZE_REMEDY}",)
        self.unread = int(self._edges[-1] - self._edges[self.n_frames]) or int(self._text.cut_short)
        self.stamps = Stamps.of(times[: self.n_frames], quantum=5e-6)
        self.converted = any(b"MDTraj" in line for line in first[:2])

    def split(self, stream: IO[bytes]) -> Iterator[tuple[int, float]]:
        """Yield where each frame starts, and its time or NaN. The last may be incomplete."""
        raise NotImplementedError

    def count_atoms(self, lines: list[bytes]) -> int:
        """The number of atoms that a frame's lines hold or announce."""
        raise NotImplementedError

    def parse(self, lines: list[bytes], atoms: Ints) -> Frame:
        """Some atoms of one frame. Raises `ValueError` or `IndexError` if it is incomplete."""
        raise NotImplementedError

    def lines(self, frame: int) -> list[bytes]:
        """A frame's lines, without their ends."""
        return self._bytes(frame).splitlines()

    def read(self, frames: Ints, atoms: Ints) -> Chunk:
        out = Chunk.empty(len(frames), len(atoms))
        for row, frame in enumerate(frames.tolist()):
            lines = self.lines(frame)
            try:
                with np.errstate(over="ignore"):
                    out.xyz[row], out.boxes[row] = self.parse(lines, atoms)
            except (ValueError, IndexError) as error:
                if problem := self._other_size(frame):
                    raise FileError(f"{problem} {_SIZE_REMEDY}") from None
                raise self.damage(frame) from error
        return out

    def seconds_per_frame(self, atoms: Ints) -> float:
        return 3e-5 + 2e-7 * self.n_atoms + 6e-7 * len(atoms)

    def close(self) -> None:
        with self._lock:
            self._text.close()

    def _bytes(self, frame: int) -> bytes:
        with self._lock, self._text.opened() as stream:
            stream.seek(self._edges[frame])
            return stream.read(self._edges[frame + 1] - self._edges[frame])

    def _index(self) -> tuple[Ints, Doubles]:
        key = f"index-{self.format}-{getattr(self, 'n_atoms', 0)}-{self.file.key}"
        large = self.file.size >= INDEX_CACHE_BYTES
        with self._text.opened() as stream:
            if large and (stored := disk_cache.get(key)):
                return stored[0], stored[1]
            starts, times = [], []
            for start, time in self.split(stream):
                checkpoint()
                if start >= self._text.size:
                    break
                starts.append(start)
                times.append(time)
        index = np.array([*starts, self._text.size]), np.array(times)
        if large and self.file.state() == "same":
            disk_cache.put(key, index)
        return index

    def is_closed(self, lines: list[bytes]) -> bool:
        """Whether a frame whose atoms could be counted has all that it was meant to have."""
        return True

    def _other_size(self, frame: int) -> str:
        """A sentence if the frame is complete, but is not of the first one's atoms."""
        try:
            count = self.count_atoms(lines := self.lines(frame))
        except (ValueError, IndexError):
            return ""
        if count == self.n_atoms or not (count > self.n_atoms or self.is_closed(lines)):
            return ""
        return (
            f"Frame {frame:,} of {self.name} has {count:,} atoms, and the first {self.n_atoms:,}."
        )

    def _last_is_whole(self, first: list[bytes]) -> bool:
        data = self._bytes(self.n_frames - 1)
        try:
            self.parse(data.splitlines(), np.array([self.n_atoms - 1]))
        except (ValueError, IndexError):
            return False
        if data[-1:].isspace() and data.rstrip(b" \t")[-1:].isspace():
            return True
        return self.ends_whole(data.splitlines()[-1], first[-1])

    def ends_whole(self, line: bytes, model: bytes) -> bool:
        """Whether a last line that has no line end is as complete as the first frame's."""
        own, usual = line.split(), model.split()
        if not own or not usual:
            return True
        decimals = [len(words[-1].partition(b".")[2]) for words in (own, usual)]
        return len(own) >= len(usual) and decimals[0] >= decimals[1]


def title_time(title: bytes) -> float:
    """The time in a title such as ``Protein t= 10.00000 step= 5000``, or NaN."""
    found = _TIME.findall(title)
    return float(found[-1]) if found else np.nan


def skip_lines(stream: IO[bytes], count: int) -> None:
    """Pass over some lines."""
    next(islice(stream, count, count), None)


def fixed_columns(lines: list[bytes], start: int, width: int) -> Doubles:
    """Three numbers of equal width from each line."""
    text = b"".join([line[start : start + 3 * width] for line in lines])
    if len(text) != 3 * width * len(lines):
        raise ValueError("a line ends before its coordinates do")
    return fixed_numbers(text, width).reshape(-1, 3)


def fixed_numbers(text: bytes, width: int) -> Doubles:
    """Numbers of equal width. Fortran's stars, for a number too large, come out as NaN."""
    fields = np.frombuffer(text, f"S{width}")
    if b"*" in text:
        fields = np.where(fields == b"*" * width, b"nan", fields)
    return fields.astype(np.float64)
