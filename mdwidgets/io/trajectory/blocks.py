"""Decode slow formats once for a selection, and keep the blocks in memory and on disk.

A few frames are read by seeking. Once half a block's worth has been read that way, the whole
block is decoded and kept, so any pattern of reads decodes at most half as much again as one pass.
Blocks hold the file's own coordinates, before any repair.
"""

import hashlib
import threading
from collections import OrderedDict
from itertools import pairwise

import numpy as np

from mdwidgets.arrays import Floats, Ints
from mdwidgets.errors import FileError
from mdwidgets.io import disk_cache
from mdwidgets.io.formats.base import Chunk, Reader
from mdwidgets.io.formats.dcd import DcdReader
from mdwidgets.runtime.parallel import checkpoint

MEMORY_BYTES = 128 * 2**20
"""The most that all trajectories together keep in memory."""

ENTRY_BYTES = 2**20  # less than a task's block, as one frame may call for a whole entry
ENTRY_SECONDS = 0.1
_FILL_BYTES = 2**23  # of large frames that are read in place, to spread each task's own cost

_memory: OrderedDict[tuple[str, str, int], Chunk] = OrderedDict()
_memory_lock = threading.Lock()
_held = 0


class BlockReader:
    """Reads one selection from one file, through the caches where they pay."""

    def __init__(self, reader: Reader, atoms: Ints) -> None:
        self._reader, self._atoms = reader, atoms
        self.seconds = reader.seconds_per_frame(atoms)
        frame_bytes = 12 * len(atoms) + 36
        total = frame_bytes * reader.n_frames
        self._length = max(1, int(min(ENTRY_BYTES / frame_bytes, ENTRY_SECONDS / self.seconds)))
        self._load_seconds = 1e-4 + 1e-9 * frame_bytes * self._length
        self._in_memory = reader.slow and total <= MEMORY_BYTES // 2
        self._on_disk = (
            reader.slow
            and self.seconds * self._length > 3 * self._load_seconds
            and self.seconds * reader.n_frames > ENTRY_SECONDS
            and total <= disk_cache.size_limit() // 2
        )
        self._selection = f"{hashlib.sha256(atoms.tobytes()).hexdigest()[:32]}-{self._length}"
        self._sought: dict[int, int] = {}
        self._locks = [threading.Lock() for _ in range(16)]

    @property
    def least_frames(self) -> int:
        """Threads that read fewer frames at a time would wait for each other's blocks."""
        if isinstance(self._reader, DcdReader) and self._reader.fills(self._atoms):
            return 1 + _FILL_BYTES // (12 * len(self._atoms))
        return self._length if self._in_memory or self._on_disk else 1

    def read(self, frames: Ints, dense: bool = False, room: Floats | None = None) -> Chunk:
        """Frames in ascending order, in new arrays or in `room`. If `dense`, neighbours follow."""
        reader = self._reader
        if room is not None and isinstance(reader, DcdReader) and reader.fills(self._atoms):
            return reader.fill(frames, self._atoms, room)
        if not (self._in_memory or self._on_disk):
            return self._reader.read(frames, self._atoms)
        out = Chunk.empty(len(frames), len(self._atoms))
        numbers = frames // self._length
        edges = [0, *(np.flatnonzero(np.diff(numbers)) + 1).tolist(), len(frames)]
        missing = np.zeros(len(frames), bool)
        for a, b in pairwise(edges):
            number = int(numbers[a])
            if (block := self._block(number, self._length if dense else b - a)) is None:
                missing[a:b] = True
                continue
            rows = frames[a:b] - number * self._length
            for source, target in zip(block, out, strict=True):
                source.take(rows, axis=0, out=target[a:b], mode="clip")
        if missing.any():
            out.xyz[missing], out.boxes[missing] = self._reader.read(frames[missing], self._atoms)
        return out

    def _block(self, number: int, wanted: int) -> Chunk | None:
        """A whole block, if it is at hand or has become worth fetching."""
        key = (self._reader.key, self._selection, number)
        with self._locks[number % len(self._locks)]:
            if (block := _recall(key)) is not None:
                return block
            sought = self._sought[number] = self._sought.get(number, 0) + wanted
            start = number * self._length
            stop = min(start + self._length, self._reader.n_frames)
            worth_loading = self._on_disk and sought * self.seconds >= self._load_seconds
            if worth_loading and (stored := disk_cache.get(repr(key))):
                block = Chunk(*stored)
            elif 2 * sought >= stop - start:
                checkpoint()
                try:
                    block = self._reader.read(np.arange(start, stop), self._atoms)
                except FileError:  # the damage may lie in a frame that nobody asked for
                    self._sought[number] = 0
                    return None
                self._reader.check()  # or a file being rewritten would poison the cache
                self._on_disk = self._on_disk and disk_cache.put(repr(key), block)
            else:
                return None
            del self._sought[number]
            _remember(key, block)
            return block


def forget(reader: Reader) -> None:
    """Drop a file's blocks from memory."""
    global _held
    with _memory_lock:
        for key in [key for key in _memory if key[0] == reader.key]:
            _held -= _memory.pop(key).nbytes


def _recall(key: tuple[str, str, int]) -> Chunk | None:
    with _memory_lock:
        if key in _memory:
            _memory.move_to_end(key)
        return _memory.get(key)


def _remember(key: tuple[str, str, int], block: Chunk) -> None:
    global _held
    with _memory_lock:
        if key not in _memory:
            _memory[key] = block
            _held += block.nbytes
        while _held > MEMORY_BYTES:
            _held -= _memory.popitem(last=False)[1].nbytes
