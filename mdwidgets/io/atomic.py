"""Write a file whole or not at all."""

import os
import stat
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from uuid import uuid4

from mdwidgets.errors import FileError

PathLike = str | os.PathLike[str]


@contextmanager
def atomic_path(path: PathLike, protect: Iterable[PathLike] = ()) -> Iterator[Path]:
    """Yield a temporary path, which replaces `path` if the block succeeds and is removed if not.

    The temporary file is in the same folder and has the same suffix. `protect` lists the input
    files, which are never replaced.
    """
    target = check_writable(path, protect)
    temporary = _beside(target, Path(path).suffix)  # a link's own suffix names the format
    try:
        yield temporary
        with temporary.open("rb+") as written:
            os.fsync(written.fileno())
        temporary.replace(target)
    except OSError as error:
        raise _unwritable(target, error) from error
    finally:
        temporary.unlink(missing_ok=True)


def check_writable(path: PathLike, protect: Iterable[PathLike] = ()) -> Path:
    """Return `path` resolved, or raise `FileError` if it is no place for an output."""
    try:
        target = Path(path).expanduser().resolve()
        if not target.parent.is_dir():
            raise FileError(f"The folder {target.parent} does not exist. Create it first.")
        with suppress(FileNotFoundError):
            found = target.stat()
            if not stat.S_ISREG(found.st_mode):
                raise FileError(
                    f"{target} is not a regular file. Give the name of a file to write."
                )
            if any(_is_same(found, source) for source in protect):
                raise FileError(f"{target} is an input of this analysis. Choose another name.")
        # Only trying tells: permissions say nothing of read-only mounts, or of what root may do.
        (probe := _beside(target)).touch()
        probe.unlink()
    except FileError:
        raise
    except (OSError, RuntimeError, ValueError) as error:  # also a loop of links, or "~nobody"
        raise _unwritable(path, error) from error
    return target


def write_text(path: PathLike, text: str, protect: Iterable[PathLike] = ()) -> None:
    """Write UTF-8 text atomically."""
    with atomic_path(path, protect) as temporary:
        temporary.write_bytes(text.encode("utf-8", "backslashreplace"))


def _beside(target: Path, suffix: str = "") -> Path:
    return target.with_name(f".mdwidgets-{uuid4().hex[:12]}{suffix}")


def _is_same(found: os.stat_result, source: PathLike) -> bool:
    try:
        return os.path.samestat(found, Path(source).expanduser().stat())
    except (OSError, RuntimeError, ValueError):
        return False


def _unwritable(path: PathLike, error: Exception) -> FileError:
    return FileError(
        f"Could not write {path}: {getattr(error, 'strerror', None) or error}. "
        "Check the name, and the folder's permissions and free space."
    )
