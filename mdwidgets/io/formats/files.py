"""An input file as it was when it was opened, and whether it still is."""

from __future__ import annotations

import hashlib
import os
import stat
from collections.abc import Iterator
from contextlib import contextmanager
from io import FileIO
from pathlib import Path
from typing import Literal

import numpy as np

from mdwidgets.arrays import Bytes, Ints
from mdwidgets.errors import FileError
from mdwidgets.kernels.raw_bytes import gather
from mdwidgets.kernels.xdr import PADDING

State = Literal["same", "grown", "changed", "gone"]

# Saved results hold fingerprints, so these two never change.
_SAMPLES, _SAMPLE_BYTES = 64, 2**14


class SourceFile:
    """The first `size` bytes of a file. Whatever is appended later is not read.

    No handle stays open between reads, so there is nothing to leak or to share between threads.
    """

    def __init__(self, path: Path, size: int | None = None) -> None:
        self.path = path = path.parent if path.name == "clickme.dtr" else path
        self.name = path.name
        self._content = path / "timekeys" if is_desmond(path) else path  # the folder's index
        try:
            found = self._content.stat()
        except (OSError, ValueError) as error:
            raise _unreadable(path, error) from None
        if not stat.S_ISREG(found.st_mode):
            raise FileError(
                f"{path} is {'a folder' if stat.S_ISDIR(found.st_mode) else 'not a regular file'}. "
                "Name a trajectory file, or a pattern such as 'folder/*.xtc'."
            )
        if found.st_size == 0:
            raise FileError(f"{path} is empty. Check that the run or the copy has finished.")
        self.size = found.st_size if size is None else min(size, found.st_size)
        self.modified = found.st_mtime_ns
        self.fingerprint = self._sampled_hash()
        self._last: tuple[tuple[int, ...], State] = (
            _signature(found),
            "same" if self.size == found.st_size else "grown",
        )

    @property
    def key(self) -> str:
        """For caches. The date tells of edits that the sampled fingerprint would miss."""
        return f"{self.fingerprint}-{self.modified}"

    @property
    def grown(self) -> bool:
        """Whether it had grown when last looked at."""
        return self._last[1] == "grown"

    def state(self) -> State:
        """How the file on disk now compares."""
        try:
            found = self._content.stat()
            if (signature := _signature(found)) != self._last[0]:
                self._last = signature, self._compare(found)
        except (OSError, FileError):
            return "gone"
        return self._last[1]

    def check(self) -> None:
        """Raise `FileError` unless the bytes that were opened are still there."""
        state = self.state()
        if state == "gone":
            raise FileError(
                f"{self.path} has been moved or deleted, or can no longer be read. "
                "Put it back, or load it from its new place."
            )
        if state == "changed":
            raise FileError(f"{self.path} has changed since it was loaded. Load it again.")

    @contextmanager
    def opened(self) -> Iterator[FileIO]:
        """The file, unbuffered. The system's errors become `FileError`."""
        try:
            with FileIO(self._content) as stream:
                yield stream
        except OSError as error:
            raise _unreadable(self.path, error) from None

    def read(self, start: int, size: int) -> bytes:
        """Up to `size` bytes."""
        with self.opened() as stream:
            stream.seek(start)
            return stream.read(max(0, min(size, self.size - start)))

    def gather(self, starts: Ints, sizes: Ints) -> Bytes:
        """Stretches of the file, packed one after another and followed by `PADDING`."""
        total = int(sizes.sum())
        out = np.empty(total + PADDING, np.uint8)
        with self.opened() as stream:
            if hasattr(os, "pread"):
                complete = gather(stream.fileno(), starts, sizes, np.empty(2**16, np.uint8), out)
            else:
                done = 0
                for start, size in zip(starts.tolist(), sizes.tolist(), strict=True):
                    stream.seek(start)
                    done += stream.readinto(out[done : done + size].data)
                complete = done == total
        if not complete:
            raise FileError(f"Could not read all of {self.path}. Check its disk and load it again.")
        return out

    def _compare(self, found: os.stat_result) -> State:
        if found.st_size < self.size or self._sampled_hash() != self.fingerprint:
            return "changed"
        if found.st_size > self.size:
            return "grown"
        hashed_whole = self.size <= _SAMPLES * _SAMPLE_BYTES
        return "same" if hashed_whole or found.st_mtime_ns == self.modified else "changed"

    def _sampled_hash(self) -> str:
        digest = hashlib.sha256(str(self.size).encode())
        span = min(self.size, _SAMPLES * _SAMPLE_BYTES)
        with self.opened() as stream:
            for n, done in enumerate(range(0, span, _SAMPLE_BYTES)):
                stream.seek(done + (self.size - span) * n // (_SAMPLES - 1))
                sample = stream.read(min(_SAMPLE_BYTES, span - done))
                digest.update(sample if n else _without_frame_count(sample))
        return digest.hexdigest()[:32]


def is_desmond(path: Path) -> bool:
    """Whether a path is a Desmond trajectory: a folder, most often called ``…_trj``."""
    return path.suffix.lower() == ".dtr" or os.path.isfile(path / "timekeys")  # noqa: PTH113


def _without_frame_count(head: bytes) -> bytes:
    """DCD and NetCDF writers update their header with each frame that they append."""
    if (at := head.find(b"CORD", 4, 12)) > 0:
        return head[: at + 4] + head[at + 8 : at + 16] + head[at + 20 :]
    return head[:4] + head[8:] if head.startswith(b"CDF") else head


def _signature(found: os.stat_result) -> tuple[int, ...]:
    return found.st_size, found.st_mtime_ns, found.st_ctime_ns, found.st_ino


def _unreadable(path: Path, error: Exception) -> FileError:
    if isinstance(error, FileNotFoundError | NotADirectoryError):
        return FileError(f"{path} does not exist. Check the name and the working folder.")
    reason = getattr(error, "strerror", None) or error
    return FileError(f"Could not read {path}: {reason}. Check its name and permissions.")
