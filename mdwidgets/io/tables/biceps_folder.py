"""The BICePs package's input folders: a table, pickled or in text, for each state and type."""

import re
from collections import Counter, defaultdict
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mdwidgets.arrays import Doubles
from mdwidgets.errors import DataError, FileError
from mdwidgets.io.tables.biceps_pickle import read_pickled_table
from mdwidgets.io.tables.files import read_bytes
from mdwidgets.io.tables.table import read_table
from mdwidgets.runtime.progress import Progress
from mdwidgets.text import listed

TYPES = {"cs_h": "cs", "cs_ha": "cs_Ha", "cs_n": "cs_N", "cs_ca": "cs_Ca", "j": "J", "noe": "noe"}
"""Each file suffix in lower case, and the type that its observables get."""

_NAME = re.compile(r"(\d+)\.(\w+)(?:\.csv|\.txt)?", re.I)
_PICKLE = re.compile(rb"\x80|c(copy_reg|pandas)")
_ATOM_COLUMNS = {
    ours + k: theirs + k for k in "1234" for ours, theirs in (("res", "res"), ("atom", "atom_name"))
}


@dataclass(frozen=True, eq=False)
class BicepsFolder:
    """A folder's measurements as table rows, and its predictions, (states, observables)."""

    measurements: list[dict[str, Any]]
    predictions: Doubles
    files: list[Path]
    warnings: list[str]


def state_files(folder: Path) -> dict[str, dict[int, Path]]:
    """The files named ``<state>.<suffix>``, by suffix in lower case and then by state."""
    found: dict[str, dict[int, Path]] = defaultdict(dict)
    for file in entries(folder):
        match = _NAME.fullmatch(file.name)
        if match and (suffix := match[2].lower()) in (*TYPES, "pf") and file.is_file():
            other = found[suffix].setdefault(int(match[1]), file)
            if other != file:
                raise FileError(f"{other} and {file.name} are the same state. Remove one.")
    return dict(found)


def entries(folder: Path) -> list[Path]:
    """What a folder holds, without hidden files and Excel's lock files."""
    try:
        return sorted(path for path in folder.iterdir() if not path.name.startswith((".", "~$")))
    except OSError as error:
        raise FileError(f"Could not open the folder {folder}: {error.strerror}.") from None


def data_folder(folder: Path) -> Path | None:
    """`folder` if it holds states' files, else its one subfolder that does, else None."""
    if state_files(folder):
        return folder
    inner = [path for path in entries(folder) if path.is_dir() and _holds_state_0(path)]
    if len(inner) > 1:
        names = listed([path.name for path in inner])
        raise FileError(f"{folder} holds several sets of observables: {names}. Name one of them.")
    return inner[0] if inner else None


def read_biceps_folder(folder: Path, progress: Progress) -> BicepsFolder:
    """Read every state's files, and check that they describe the same measurements."""
    found = state_files(folder)
    warnings = []
    if found.pop("pf", None):
        warnings.append(f"The protection factors (.pf) in {folder.name} were left out.")
    if not found:
        raise FileError(f"{folder} has no distances (0.noe), couplings (0.J) or shifts (0.cs_H).")
    count = 1 + max(max(files) for files in found.values())
    measurements, blocks, read = [], [], list[Path]()
    for suffix in (suffix for suffix in TYPES if suffix in found):
        files = found[suffix]
        if len(files) < count:
            state = next(state for state in range(count) if state not in files)
            raise FileError(
                f"{folder} has no {state}{next(iter(files.values())).suffix}. Every state from 0 "
                f"to {count - 1} needs a file of each type."
            )
        first, block = _read(files[0]), []
        for state in range(count):
            progress(len(read) / (count * len(found)))
            table = _read(files[state])
            _check_alike(table, files[state], first, files[0])
            block.append(table["model"])
            read.append(files[state])
        measurements += _rows(first, TYPES[suffix])
        blocks.append(np.array(block))
    progress(1.0)
    return BicepsFolder(measurements, np.hstack(blocks), read, warnings)


def read_biceps_measurements(file: Path) -> list[dict[str, Any]]:
    """The measurements in one state's file, as table rows."""
    return _rows(_read(file), TYPES[state_suffix(file)])


def read_first_state(folder: Path) -> list[dict[str, Any]]:
    """A folder's measurements, as its first state lists them."""
    found = state_files(folder)
    files = [found[suffix][min(found[suffix])] for suffix in TYPES if suffix in found]
    return [row for file in files for row in read_biceps_measurements(file)]


def state_suffix(file: Path) -> str:
    """``noe`` for ``3.noe``, and empty for a name that is not one state's."""
    match = _NAME.fullmatch(file.name)
    return match[2].lower() if match and match[2].lower() in TYPES else ""


def _holds_state_0(folder: Path) -> bool:
    try:
        return any(map(state_suffix, folder.glob("0.*")))
    except OSError:
        return False


def _read(file: Path) -> dict[str, NDArray[Any]]:
    pickled = _PICKLE.match(read_bytes(file, 100, "It is too large for one state's observables."))
    table = read_pickled_table(file) if pickled else _read_text(file)
    for name in ("exp", "model"):
        try:
            table[name] = table[name].astype(np.float64)
        except (KeyError, TypeError, ValueError):
            raise DataError(
                f"{file} has no column of numbers called {name!r}, only {listed(list(table))}. "
                "Prepare it again with BICePs 2."
            ) from None
        if (bad := np.flatnonzero(~np.isfinite(table[name]))).size:
            raise DataError(
                f"{file}, row {bad[0]}: {name!r} is {table[name][bad[0]]}. "
                "Correct it, or leave that observable out of every state."
            )
    return table


def _read_text(file: Path) -> dict[str, NDArray[Any]]:
    """The columns of a table in text, in which ``exp_noe(A)`` stands for ``exp``."""

    def name(heading: str) -> str:
        heading = "_".join(heading.lower().split())
        return re.sub(r"^(exp|model)[_(].*", r"\1", heading)

    known = ("exp", "model", "restraint_index", *_ATOM_COLUMNS.values())
    table = read_table(file, "observables", lambda heading: name(heading) in known)
    return {
        own: table.numbers(at) if own in known[:2] else np.array(table.texts(at), object)
        for at, own in enumerate(map(name, table.names))
    }


def _check_alike(table: dict[str, Any], file: Path, first: dict[str, Any], origin: Path) -> None:
    remedy = "Every state must list the same measurements in the same order."
    if len(table["exp"]) != len(first["exp"]):
        raise DataError(
            f"{file} has {len(table['exp'])} rows, but {origin.name} {len(first['exp'])}. {remedy}"
        )
    for name in ("exp", "restraint_index", *_ATOM_COLUMNS.values()):
        if name in table and name in first and (differs := table[name] != first[name]).any():
            row = differs.argmax()
            raise DataError(
                f"{file}, row {row}: {name!r} is {table[name][row]}, but {first[name][row]} in "
                f"{origin.name}. {remedy}"
            )


def _rows(table: dict[str, NDArray[Any]], type_name: str) -> list[dict[str, Any]]:
    groups = list(table.get("restraint_index", range(len(table["exp"]))))
    sizes = Counter(groups)
    return [
        {
            "type": type_name,
            "value": float(value),
            "group": f"{type_name}{group}",
            "weight": 1 / sizes[group],
            **{ours: table[name][row] for ours, name in _ATOM_COLUMNS.items() if name in table},
        }
        for row, (value, group) in enumerate(zip(table["exp"], groups, strict=True))
    ]
