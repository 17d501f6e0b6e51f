"""GROMACS's XTC and TRR files."""

import struct
from collections.abc import Callable

import numpy as np

from mdwidgets.arrays import Floats, Ints
from mdwidgets.errors import FileError
from mdwidgets.io import disk_cache
from mdwidgets.io.formats.base import Chunk, Reader, no_boxes, not_format
from mdwidgets.io.formats.files import SourceFile
from mdwidgets.io.formats.records import Field, RecordReader, as_float32, series, vectors
from mdwidgets.io.formats.stamps import StampFitter, Stamps
from mdwidgets.kernels import xdr
from mdwidgets.runtime.parallel import checkpoint

INDEX_CACHE_BYTES = 2**26
"""A file at least this large has its index kept on disk."""

_SCAN_BYTES = 2**20
_LARGE_FRAME = 2**15  # beyond this, reading each header by itself beats reading everything


class XtcReader(Reader):
    """Frames differ in length, so an index holds where every `_group`-th one starts."""

    slow = True
    file: SourceFile

    def __init__(self, file: SourceFile) -> None:
        self.file = file
        head = file.read(0, xdr.HEADER).ljust(xdr.HEADER, b"\0")
        magic, self.n_atoms, first_step = struct.unpack_from(">3i", head)
        if (
            magic not in (xdr.XTC_MAGIC, xdr.LARGE_XTC_MAGIC)
            or not 0 < self.n_atoms < file.size * 8
        ):
            raise not_format(file, "XTC")
        self._group = max(1, 1024 // (92 + 4 * self.n_atoms))
        self._index = _index(self, xdr.scan_xtc, self._group, 4 * self.n_atoms, head[:8])
        if self.damaged and self.n_frames:
            try:  # the damage may have begun inside the last frame that has a header
                self.read(np.array([self.n_frames - 1]), np.array([self.n_atoms - 1]))
            except FileError:
                self.n_frames -= 1
        if self.n_frames > 1:
            packed = struct.unpack_from(">i", head, 88)[0]
            second = 56 + 12 * self.n_atoms if self.n_atoms <= 9 else 92 + (packed + 3) // 4 * 4
            _weigh_steps(self, first_step, _integer(file, max(second, 0) + 8))

    def read(self, frames: Ints, atoms: Ints) -> Chunk:
        out = Chunk.empty(len(frames), len(atoms))
        grid = np.empty(3 * (atoms[-1] + 12), np.int64)
        numbers = frames // self._group
        hops = frames - numbers * self._group
        is_new = np.diff(numbers, prepend=-1) != 0
        firsts = np.flatnonzero(is_new)
        starts = self._index[numbers[firsts]]
        sizes = self._index[numbers[firsts] + 1] - starts
        if self._group == 1:  # no atom takes more than 13 bytes, so the rest can stay on disk
            sizes = np.minimum(sizes, xdr.HEADER + 13 * (atoms[-1] + 12))
        groups, step = np.cumsum(is_new) - 1, max(1, _SCAN_BYTES // int(sizes.max()))
        for low in range(0, len(firsts), step):
            high = low + step
            rows = slice(firsts[low], firsts[high] if high < len(firsts) else None)
            data = self.file.gather(starts[low:high], sizes[low:high])
            edges = np.concatenate([[0], np.cumsum(sizes[low:high])])
            where = (data, edges, groups[rows] - low, hops[rows])
            bad = xdr.decode_xtc(*where, self.n_atoms, atoms, grid, out.xyz[rows], out.boxes[rows])
            if bad >= 0:
                raise self.damage(frames[rows][bad])
        return out

    def seconds_per_frame(self, atoms: Ints) -> float:
        return 1e-8 * (int(atoms[-1]) + 4)


class TrrReader(RecordReader):
    """The frames that hold positions, in single or double precision."""

    def __init__(self, file: SourceFile) -> None:
        self.file = file
        self.n_atoms = _integer(file, 64)
        if _integer(file, 0) != xdr.TRR_MAGIC or not 0 < self.n_atoms < file.size:
            raise not_format(file, "TRR")
        self._index = _index(self, xdr.scan_trr, 1, 12 * self.n_atoms, file.read(0, 24))
        if not self.n_frames:
            return
        self._sizes = np.frombuffer(file.read(self._index[0] + 24, 32), ">i4").astype(np.int64)
        width = int(self._sizes[7]) // (3 * self.n_atoms)
        if width not in (4, 8) or self._sizes[2] not in (0, 9 * width) or (self._sizes % 4).any():
            raise not_format(file, "TRR")
        self._real = np.dtype(f">f{width}")
        self._body = 76 + 2 * width
        self.frame_length = self._body + int(self._sizes.sum())
        if self.n_frames > 1:
            _weigh_steps(self, *(_integer(file, start + 68) for start in self._index[:2]))

    def fields(self, atoms: Ints) -> list[Field]:
        return [
            vectors(self._body + int(self._sizes[:7].sum()), atoms, self._real),
            series(self._body + int(self._sizes[:2].sum()), 9 if self._sizes[2] else 0, self._real),
            series(24, 8, np.dtype(">i4")),
        ]

    def read(self, frames: Ints, atoms: Ints) -> Chunk:
        starts = self._index[frames]
        short = starts + self.frame_length > self.file.size
        xyz, boxes, sizes = self.fetch(np.where(short, self._index[0], starts), atoms)
        out = Chunk(
            as_float32(xyz, 10).reshape(len(frames), -1, 3),
            as_float32(boxes, 10) if boxes.size else no_boxes(len(frames)),
        )
        for row in np.flatnonzero(short | (sizes != self._sizes).any(axis=1)):
            out.xyz[row], out.boxes[row] = self._read_unlike(frames[row], atoms)
        return out

    def _read_unlike(self, frame: int, atoms: Ints) -> tuple[Floats, Floats | float]:
        """A frame with other blocks, or another precision, than the first."""
        data = self.file.read(self._index[frame], self._index[frame + 1] - self._index[frame])
        sizes = np.frombuffer(data, ">i4", 8, 24).tolist()
        width = sizes[7] // (3 * self.n_atoms)
        if width not in (4, 8) or sizes[2] not in (0, 9 * width):
            raise self.damage(frame)

        def block(number: int) -> Floats:
            start = 76 + 2 * width + sum(sizes[:number])
            return as_float32(np.frombuffer(data, f">f{width}", sizes[number] // width, start), 10)

        try:
            return block(7).reshape(self.n_atoms, 3)[atoms], block(2) if sizes[2] else 0
        except ValueError:
            raise self.damage(frame) from None


def _weigh_steps(reader: Reader, first: int, second: int) -> None:
    """Converters number the steps by frame. MDAnalysis gives an unknown time that number too."""
    reader.converted = second == first + 1
    numbered = reader.stamps and reader.stamps.at(np.arange(2)).tolist() == [first, second]
    if numbered and (first, second) != (0, 1) and second > first:
        reader.stamps = None


def _integer(file: SourceFile, at: int) -> int:
    return int.from_bytes(file.read(at, 4), "big", signed=True)


def _index(
    reader: XtcReader | TrrReader,
    scan: Callable[..., tuple[int, int]],
    group: int,
    frame_bytes: int,
    signature: bytes,
) -> Ints:
    """Where every `group`-th frame starts and the last one ends. Sets the reader's counts."""
    file = reader.file
    key, large = f"index-{reader.key}", file.size >= INDEX_CACHE_BYTES
    if large and (stored := disk_cache.get(key)):
        index, count, *stretches = stored
        reader.n_frames = int(count)
        if stretches:
            reader.stamps = Stamps(stretches[0], stretches[1], stretches[2], reader.n_frames)
    else:
        window = 2 * xdr.HEADER if frame_bytes > _LARGE_FRAME else _SCAN_BYTES
        index, reader.n_frames, reader.stamps = _scan(file, scan, reader.n_atoms, group, window)
        if large and file.state() in ("same", "grown"):
            found = reader.stamps
            stretches = [found.first, found.start, found.step] if found else []
            disk_cache.put(key, [index, np.array(reader.n_frames), *stretches])
    reader.unread = file.size - int(index[-1])
    reader.damaged = not signature.startswith(file.read(index[-1], len(signature)))
    reader.damaged |= reader.unread > 72 * reader.n_atoms + 512
    return index


def _scan(
    file: SourceFile, scan: Callable[..., tuple[int, int]], n_atoms: int, group: int, window: int
) -> tuple[Ints, int, Stamps | None]:
    data = np.zeros(window + xdr.PADDING, np.uint8)
    starts, times = np.empty(2**15, np.int64), np.empty(2**15)
    anchors, fitter = [], StampFitter()
    count = position = 0
    with file.opened() as stream:
        while position < file.size:
            checkpoint()
            left = file.size - position
            stream.seek(position)
            size = stream.readinto(data[: min(window, left)].data)
            found, length = scan(data, size, left, n_atoms, starts, times)
            if not length:
                break
            anchors.append(starts[-count % group : found : group] + position)
            fitter.add(times[:found])
            count, position = count + found, position + length
    return np.concatenate([*anchors, [position]]), count, fitter.finish()
