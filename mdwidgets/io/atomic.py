"""Write a file whole or not at all."""

import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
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
    temporary = target.with_name(f".mdwidgets-{uuid4().hex[:12]}{target.suffix}")
    try:
        yield temporary
        with temporary.open("rb+") as written:
            os.fsync(written.fileno())
        temporary.replace(target)
    except OSError as error:
        raise FileError(
            f"Could not write {target}: {error.strerror or error}. "
            "Check the folder's permissions and free space."
        ) from error
    finally:
        temporary.unlink(missing_ok=True)


def check_writable(path: PathLike, protect: Iterable[PathLike] = ()) -> Path:
    """Return `path` resolved, or raise `FileError` if it is no place for an output."""
    target = Path(path).expanduser().resolve()
    if not target.parent.is_dir():
        raise FileError(f"The folder {target.parent} does not exist. Create it first.")
    if target.exists():
        if not target.is_file():
            raise FileError(f"{target} is not a regular file. Give the name of a file to write.")
        if any(Path(source).exists() and target.samefile(source) for source in protect):
            raise FileError(f"{target} is an input of this analysis. Choose another name.")
    return target


def write_text(path: PathLike, text: str, protect: Iterable[PathLike] = ()) -> None:
    """Write UTF-8 text atomically."""
    with atomic_path(path, protect) as temporary:
        temporary.write_bytes(text.encode("utf-8", "backslashreplace"))
