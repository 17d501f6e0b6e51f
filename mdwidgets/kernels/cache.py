"""Compiled kernels on disk, shared by processes that may be killed at any moment.

Numba's own cache keeps an index of numbered files, which two writers can mismatch, and notices
edits only in a kernel's own file. Here each signature has one file, which appears by an atomic
rename and starts with a hash of its content and sources. So no lock is needed for a right
answer, and the one in `KernelCache.claim` only saves work. Any failure means compiling again.
"""

import hashlib
import inspect
import pickle
import re
import sys
import tempfile
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any
from uuid import uuid4

import llvmlite
import numba
import numpy as np
from numba.core.compiler import CompileResult
from numba.core.registry import cpu_target
from numba.core.serialize import dumps
from platformdirs import user_cache_path

PATIENCE = 30.0
"""Seconds to wait for another process's compiler, which may have been suspended."""

_IMPORT = re.compile(rb"^ *(?:from|import) (?:mdwidgets\.kernels|\.)([^(\n]*(?:\([^)]*\))?)", re.M)
_VERSIONS = (sys.implementation.cache_tag, numba.__version__, llvmlite.__version__, np.__version__)


@cache
def folder() -> Path | None:
    """The first that can be written of NUMBA_CACHE_DIR, the package's and the user's cache."""
    package = Path(__file__).parent
    own = f"mdwidgets-{_hash(bytes(package)).hex()[:16]}"  # keeps installations apart
    places = [Path(numba.config.CACHE_DIR, own)] if numba.config.CACHE_DIR else []
    places.append(package / "__pycache__")
    with suppress(RuntimeError):  # a user without a home
        places.append(user_cache_path("numba") / own)
    for place in places:
        with suppress(OSError):
            place.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=place).close()
            return place.absolute()
    return None


@cache
def source_stamp(path: Path) -> bytes:
    """A hash of a file and of all the files beside it that it imports, directly or not."""
    files = [path]
    for file in files:
        files += [other for other in _read(file)[1] if other not in files]
    return _hash(b"".join(_read(file)[0] for file in files))


class KernelCache:
    """One function's compiled signatures, with the methods that numba's dispatcher calls."""

    def __init__(self, function: Any) -> None:
        source = Path(inspect.getfile(function))
        self._name, self._stamp = f"{source.stem}.{function.__name__}", source_stamp(source)

    @property
    def cache_path(self) -> str | None:
        """The folder, for ``kernel.stats``."""
        return None if folder() is None else str(folder())

    def load_overload(self, signature: Any, context: Any) -> Any:
        """The compiled signature, or None."""
        context.refresh()
        content = self._content(signature)
        return None if content is None else CompileResult._rebuild(context, *pickle.loads(content))

    def save_overload(self, signature: Any, result: Any) -> None:
        """Keep a compiled signature, unless it holds addresses in this process."""
        if (path := self._path(signature)) is None or result.library.has_dynamic_globals:
            return
        content, partial = dumps(result._reduce()), path.with_name(f"{uuid4().hex}.partial")
        with suppress(OSError):
            try:
                partial.write_bytes(_hash(self._stamp + content) + content)
                partial.replace(path)
            finally:
                partial.unlink(missing_ok=True)

    @contextmanager
    def claim(self, signature: Any, waiting: AbstractContextManager[Any]) -> Iterator[None]:
        """Keep other processes from compiling a missing signature. Any wait is inside `waiting`.

        The lock is the operating system's, so it ends with its holder.
        """
        with ExitStack() as held:
            if (path := self._path(signature)) and self._content(signature) is None:
                from filelock import FileLock, Timeout

                lock = FileLock(path.with_suffix(".lock"))
                with suppress(OSError, NotImplementedError):  # out of patience, or no locks here
                    try:
                        held.enter_context(lock.acquire(timeout=0))
                    except Timeout:
                        with waiting:
                            held.enter_context(lock.acquire(timeout=PATIENCE))
            yield

    def _path(self, signature: Any) -> Path | None:
        if (place := folder()) is None:
            return None
        processor = cpu_target.target_context.codegen().magic_tuple()
        key = _hash(repr((signature, processor, _VERSIONS)).encode()).hex()[:24]
        return place / f"{self._name}-{key}.kernel"

    def _content(self, signature: Any) -> bytes | None:
        """The stored bytes, if they are whole and were made from these sources."""
        with suppress(OSError):
            stored = path.read_bytes() if (path := self._path(signature)) else b""
            if stored[:32] == _hash(self._stamp + stored[32:]):
                return stored[32:]
        return None


@cache
def _read(path: Path) -> tuple[bytes, list[Path]]:
    """A source file's hash, and the files beside it that its imports name."""
    text = path.read_bytes()
    names = sorted(set(re.findall(rb"\w+", b" ".join(_IMPORT.findall(text)))))
    files = [path.with_name(f"{name.decode()}.py") for name in names]
    return _hash(text), [file for file in files if file.exists()]


def _hash(content: bytes) -> bytes:
    return hashlib.sha256(content).digest()
