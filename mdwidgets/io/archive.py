"""The saved-file format: an ``.npz`` of arrays, and a JSON manifest that places them.

Nothing is pickled. Only dataclasses marked with `record` can be stored or rebuilt.
"""

import dataclasses
import json
import math
import zipfile
import zlib
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from packaging.version import InvalidVersion, Version

from mdwidgets._version import __version__
from mdwidgets.errors import FileError, InputError, warn
from mdwidgets.io.atomic import PathLike, atomic_path
from mdwidgets.runtime.resources import require_memory

FORMAT_VERSION = 2

TRANSIENT = {"transient": True}
"""Metadata for a field that is not saved. It needs a default."""

C = TypeVar("C", bound=type)

_classes: dict[str, type] = {}
_names: dict[type, str] = {}
_upgrades: dict[str, Callable[[dict[str, Any]], None]] = {}


def record(name: str, upgrade: Callable[[dict[str, Any]], None] | None = None) -> Callable[[C], C]:
    """Let a dataclass be saved, under `name`.

    The name and the fields' names are part of the format. A field added later needs a default.
    Fields hold arrays, numbers, text, None, other records, and tuples, lists or text-keyed
    dicts of these. `upgrade` changes, in place, the fields of a file of any earlier release into
    today's; it is called for every file, so it goes by which fields are there.
    """

    def register(cls: C) -> C:
        _classes[name], _names[cls] = cls, name
        if upgrade is not None:
            _upgrades[name] = upgrade
        return cls

    return register


def write_archive(path: PathLike, content: Any, protect: Iterable[PathLike] = ()) -> None:
    """Save `content` atomically, under exactly the name given."""
    arrays: dict[str, Any] = {}
    manifest = {
        "format": "mdwidgets",
        "version": FORMAT_VERSION,
        "written_by": __version__,
        "content": _encode(content, arrays),
    }
    arrays["manifest"] = np.frombuffer(json.dumps(manifest).encode(), np.uint8)
    with atomic_path(path, protect) as temporary, temporary.open("wb") as file:
        np.savez(file, **arrays)


def read_archive(path: PathLike, prepare: Callable[[str], None]) -> Any:
    """Read what `write_archive` saved. `prepare` is given each record's name, to import it."""
    path = Path(path).expanduser()
    if not path.is_file():
        raise FileError(f"There is no file {path}. Check the name and the working folder.")
    writer = __version__
    try:
        with path.open("rb") as file, np.lib.npyio.NpzFile(file, allow_pickle=False) as arrays:
            size = unpacked_size(arrays)
            require_memory(size, f"Opening {path.name}", "Open it on a larger machine.")
            manifest = json.loads(arrays["manifest"].tobytes())
            if manifest["format"] != "mdwidgets":
                raise KeyError("format")
            writer = str(manifest["written_by"])
            if manifest["version"] > FORMAT_VERSION:
                raise _Unknown(f"a format version, {manifest['version']},")
            content = _decode(manifest["content"], arrays, prepare)
    except _Unknown as unknown:
        raise newer_release_error(path, str(unknown), writer) from None
    except InputError:
        raise
    except (
        *(OSError, EOFError, zipfile.BadZipFile, zlib.error, NotImplementedError),
        *(ValueError, KeyError, TypeError, AttributeError, RecursionError),
    ) as error:
        if _is_newer(writer):
            raise newer_release_error(path, "an entry", writer) from error
        raise FileError(
            f"{path} is not a file saved by mdwidgets, or it is damaged ({error}). "
            "Give a file written by save(), or copy it again."
        ) from error
    if _is_newer(writer):
        warn(f"{path.name} was saved by mdwidgets {writer}. Upgrade to see all that it holds.")
    return content


def unpacked_size(arrays: Any) -> int:
    """The bytes that the arrays of an open ``.npz`` file would take in memory."""
    return sum(entry.file_size for entry in arrays.zip.infolist())


def newer_release_error(file: PathLike, what: str, writer: str = "") -> FileError:
    """The error for a file that holds `what`, which a later release, `writer`, must have added."""
    return FileError(
        f"{file} has {what} that mdwidgets {__version__} does not know. It was saved by "
        + (f"another release. Upgrade to {writer} or later." if writer else "a newer one. Upgrade.")
    )


class _Unknown(Exception):
    """A well-formed part of a file that this release has no place for."""


def _is_newer(release: str) -> bool:
    try:
        return Version(release) > Version(__version__)
    except InvalidVersion:
        return False


def _encode(value: Any, arrays: dict[str, Any]) -> Any:
    if isinstance(value, np.ndarray) and not value.dtype.hasobject:
        arrays[key := f"array_{len(arrays)}"] = value
        return {"array": key}
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float) and not math.isfinite(value):
        return {"float": repr(value)}
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, list):
        if set(map(type, value)) <= {int}:  # such as a million frame numbers
            return value
        return [_encode(item, arrays) for item in value]
    if isinstance(value, tuple):
        return {"tuple": [_encode(item, arrays) for item in value]}
    if isinstance(value, Mapping) and all(isinstance(key, str) for key in value):
        return {"dict": {key: _encode(item, arrays) for key, item in value.items()}}
    if type(value) in _names:
        kept = [f.name for f in dataclasses.fields(value) if f.init and f.metadata != TRANSIENT]
        fields = {name: _encode(getattr(value, name), arrays) for name in kept}
        return {"record": _names[type(value)], "fields": fields}
    raise TypeError(f"A {type(value).__name__} cannot be saved.")


def _decode(node: Any, arrays: Any, prepare: Callable[[str], None]) -> Any:
    def decode(item: Any) -> Any:
        return _decode(item, arrays, prepare)

    match node:
        case list():
            return list(map(decode, node))
        case {"array": key}:
            return arrays[key]
        case {"float": text}:
            return float(text)
        case {"tuple": items}:
            return tuple(map(decode, items))
        case {"dict": items}:
            return {key: decode(item) for key, item in items.items()}
        case {"record": name, "fields": fields}:
            prepare(name)
            if name not in _classes:
                raise _Unknown(f"a record, {name!r},")
            values = {key: decode(item) for key, item in fields.items()}
            if name in _upgrades:
                _upgrades[name](values)
            if added := values.keys() - {f.name for f in dataclasses.fields(_classes[name])}:
                raise _Unknown(f"a field, {min(added)!r},")
            return _classes[name](**values)
        case dict():
            raise ValueError("unknown entry")
    return node
