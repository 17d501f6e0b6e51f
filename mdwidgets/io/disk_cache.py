"""Arrays kept on disk between sessions, within a size limit.

Entries appear by an atomic rename and carry a checksum, so processes can share the folder
without locks and may be killed at any moment. Any failure just means that nothing is cached.
"""

import hashlib
import io
import os
import re
import threading
import zlib
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any
from uuid import uuid4

import numpy as np
from numpy.typing import NDArray
from platformdirs import user_cache_path

from mdwidgets._version import __version__
from mdwidgets.runtime.resources import size_from_environment

DEFAULT_SIZE = 4 * 2**30

_OWN_FILE = re.compile(r"[0-9a-f]{32}\.(arrays|partial)")  # nothing else is ever deleted
_BLOCK = 4096  # the least that a file takes on disk
_lock = threading.Lock()
_allowance: dict[tuple[Path, int], int] = {}  # bytes to write before the folder is measured again


def size_limit() -> int:
    """The most that the cache may hold, in bytes. 0 turns it off."""
    chosen = size_from_environment("MDWIDGETS_CACHE_SIZE")
    return DEFAULT_SIZE if chosen is None else chosen


def folder() -> Path:
    """Where the entries are."""
    chosen = os.environ.get("MDWIDGETS_CACHE")
    try:
        return (Path(chosen).expanduser() if chosen else user_cache_path("mdwidgets")) / "frames"
    except RuntimeError:  # a user without a home, as in some containers: nothing can be kept
        return Path(os.devnull, "frames")


def get(key: str) -> list[NDArray[Any]] | None:
    """The arrays stored under `key`, if they are there and sound."""
    if not size_limit():
        return None
    path = _path(key)
    try:
        content = path.read_bytes()
    except OSError:
        return None
    if len(content) <= 4 or content[-4:] != _checksum(memoryview(content)[:-4]):
        return None
    with suppress(OSError):
        os.utime(path)  # the least recently used go first
    stream, arrays = io.BytesIO(content), []
    while stream.tell() < len(content) - 4:
        arrays.append(np.lib.format.read_array(stream, allow_pickle=False))
    return arrays


def put(key: str, arrays: Sequence[NDArray[Any]]) -> bool:
    """Store arrays under `key`, and return whether that worked."""
    stream = io.BytesIO()
    for array in arrays:
        np.lib.format.write_array(stream, array, allow_pickle=False)
    stream.write(_checksum(stream.getvalue()))
    path = _path(key)
    partial = path.with_name(f"{uuid4().hex}.partial")
    try:
        if not _make_room(path.parent, stream.tell() + _BLOCK):
            return False
        partial.write_bytes(stream.getbuffer())
        partial.replace(path)
    except OSError:
        with suppress(OSError):
            partial.unlink()
        return False
    return True


def _path(key: str) -> Path:
    return folder() / f"{hashlib.sha256(f'{__version__} {key}'.encode()).hexdigest()[:32]}.arrays"


def _checksum(content: bytes | memoryview) -> bytes:
    return zlib.crc32(content).to_bytes(4, "little")


def _make_room(place: Path, size: int) -> bool:
    """Each process writes a sixteenth of the limit between checks, which free a quarter of it."""
    limit = size_limit()
    if size > limit // 4:
        return False
    place.mkdir(parents=True, exist_ok=True, mode=0o700)
    with _lock:
        if _allowance.get((place, limit), 0) < size:
            _evict(place, limit * 3 // 4)
            _allowance[place, limit] = limit // 16
        _allowance[place, limit] -= size
    return True


def _evict(place: Path, target: int) -> None:
    entries = []
    for path in place.iterdir():
        if _OWN_FILE.fullmatch(path.name):
            with suppress(FileNotFoundError):
                found = path.stat()
                entries.append((found.st_mtime_ns, found.st_size + _BLOCK, path))
    total = sum(size for _, size, _ in entries)
    for _, size, path in sorted(entries):
        if total <= target:
            break
        path.unlink(missing_ok=True)
        total -= size
