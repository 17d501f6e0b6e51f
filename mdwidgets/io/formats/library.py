"""Call other libraries' readers quietly, one at a time, and on names that they can open."""

import ctypes
import errno
import os
import shutil
import sys
import tempfile
import threading
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from pathlib import Path

from mdwidgets.errors import Cancelled, FileError, InputError
from mdwidgets.io.formats.base import not_format
from mdwidgets.io.formats.files import SourceFile
from mdwidgets.io.formats.plain_text import read_text

_TEXT = ("arc", "cif", "hoomdxml", "mol2", "rst7", "xml")

_lock = threading.RLock()  # neither HDF5 nor Python's warning filters are safe across threads


@contextmanager
def suppress_library_output(chatty: bool = False) -> Iterator[None]:
    """Hide the libraries' own warnings and, if `chatty`, what their C code prints."""
    with _lock, warnings.catch_warnings(), ExitStack() as stack:
        warnings.filterwarnings("ignore", module=r"mdtraj|MDAnalysis|tables|netCDF4|gsd|scipy\.io")
        if chatty:
            stack.enter_context(_without_c_output())
        yield


@contextmanager
def calling_library(file: SourceFile, kind: str, chatty: bool = False) -> Iterator[None]:
    """Suppress the library's output, and turn whatever it raises into a `FileError`."""
    try:
        with suppress_library_output(chatty):
            yield
    except (InputError, Cancelled, MemoryError):
        raise
    except ImportError as error:
        package = {"H5": "tables", "LH5": "tables", "GSD": "gsd", "HOOMDXML": "networkx"}.get(kind)
        raise FileError(
            f"Reading {file.name} needs another package. "
            f"Install it with: pip install {package or error.name}"
        ) from error
    except Exception as error:  # parsers raise whatever their first stumble happens to be
        if getattr(error, "errno", None) in (errno.ENOSPC, errno.EDQUOT):
            raise FileError(
                f"Reading {file.name} needs room in the temporary folder, which is full. "
                "Free some, or set TMPDIR to another folder."
            ) from error
        reason = " ".join(f"{type(error).__name__}: {error}".split())
        raise not_format(file, kind, reason) from error


@contextmanager
def readable_name(file: SourceFile, suffix: str, text: bytes | None = None) -> Iterator[str]:
    """An ASCII path with this suffix that leads to the file, to its clean text, or to `text`."""
    if text is None and suffix in _TEXT:
        text = read_text(file)
    if text is None and str(file.path).isascii() and file.path.suffix == f".{suffix}":
        yield str(file.path)
        return
    with tempfile.TemporaryDirectory(prefix="mdwidgets-") as folder:
        alias = Path(folder, f"input.{suffix}")
        if text is not None:
            alias.write_bytes(text)
        else:
            try:
                alias.symlink_to(file.path)
            except OSError:  # Windows allows links only to some users
                (shutil.copytree if file.path.is_dir() else shutil.copyfile)(file.path, alias)
        yield str(alias)


@contextmanager
def _without_c_output() -> Iterator[None]:
    """Point C's own ``stdout`` elsewhere. Python does not use it, so no thread loses a line."""
    try:
        libc = ctypes.CDLL(None)
        stdout = ctypes.c_void_p.in_dll(libc, "__stdoutp" if sys.platform == "darwin" else "stdout")
    except (OSError, TypeError, ValueError):
        yield
        return
    usual = stdout.value
    stdout.value = _null_stream() or usual
    try:
        yield
    finally:
        stdout.value = usual


@cache
def _null_stream() -> int | None:
    """A C stream that discards. It is never closed, as another thread may still be using it."""
    libc = ctypes.CDLL(None)
    libc.fopen.restype = ctypes.c_void_p
    return libc.fopen(os.devnull.encode(), b"w")
