"""Predicted chemical shifts, as SPARTA+, SHIFTX2 and MDTraj give them."""

import glob
import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from mdwidgets.arrays import Doubles
from mdwidgets.errors import DataError, FileError
from mdwidgets.io.formats.kinds import natural_key
from mdwidgets.io.tables.biceps_folder import entries
from mdwidgets.io.tables.files import clean, existing_file, read_text
from mdwidgets.io.tables.layout import TOP_ROWS, key
from mdwidgets.io.tables.numbers import is_missing, parse_number
from mdwidgets.io.tables.records import Atom
from mdwidgets.io.tables.table import TextTable, is_path, read_table
from mdwidgets.runtime.progress import Progress

_KEYS = {
    "chain": ("chain",),
    "residue_name": ("resname", "res"),
    "number": ("resid", "num", "resseq"),
    "name": ("atomname", "name"),
}
_FRAME = ("frame", "model", "state")
_SPARTA_NONE = 9999.0


@dataclass(frozen=True, eq=False)
class Shifts:
    """Shifts in ppm, (structures, atoms), NaN where there is none.

    `names` says what each structure is called. They are frame numbers if `numbered`, and
    otherwise the structures are simply in order.
    """

    source: str
    atoms: list[Atom]
    values: Doubles
    names: list[str]
    numbered: bool
    files: list[str]


def read_shifts(source: Any, progress: Progress) -> Shifts | None:
    """Read predictors' output, or return None if `source` is something else.

    It is one table with a row for each atom and a column for each frame; or a file for each
    structure, as a list, a folder, a pattern or a dict by frame; or those files joined into one.
    """
    if hasattr(source, "columns"):
        return _from_data_frame(source)
    if not (files := _files(source)):
        return None
    if is_path(source) and Path(source).expanduser().is_file() and not _is_output(files[0]):
        return _from_saved_table(files[0])
    found: list[dict[Atom, float]] = []
    names = []
    for done, file in enumerate(files):
        progress(done / len(files))
        if not (own := list(_structures(file))) and not done and not _is_output(file):
            return None
        if not own or (len(own) > 1 and len(files) > 1):
            raise DataError(
                f"{file.name} holds the shifts of {len(own)} structures. Give a file of SPARTA+ "
                "or SHIFTX2 for each structure."
            )
        found += own
        names.append(file.name.partition(".")[0].removesuffix("_pred"))
    if isinstance(source, Mapping):
        names = list(map(clean, source))
    if len(set(names)) != len(found):
        names = list(map(str, range(len(found))))
    atoms = list(dict.fromkeys(atom for each in found for atom in each))
    values = np.array([[each.get(atom, np.nan) for atom in atoms] for each in found])
    label = files[0].name + (f" and {len(files) - 1:,} more" if files[1:] else "")
    return Shifts(label, atoms, values, names, isinstance(source, Mapping), list(map(str, files)))


def holds_shifts(folder: Path) -> bool:
    """Whether a folder has a file of SPARTA+ or SHIFTX2."""
    return any(file.is_file() and _is_output(file) for file in entries(folder))


def _files(source: Any) -> list[Path]:
    items = list(source.values()) if isinstance(source, Mapping) else source
    if isinstance(items, list | tuple):
        return list(map(existing_file, items)) if all(map(is_path, items)) else []
    if not is_path(source) or (path := Path(source).expanduser().absolute()).suffix == ".npy":
        return []
    if path.is_dir():
        found = [file for file in entries(path) if file.is_file() and _is_output(file)]
        if not found:
            raise FileError(f"{path} has no output of SPARTA+ or SHIFTX2. Give a table instead.")
        return sorted(found, key=natural_key)
    matches = [] if path.exists() else map(Path, glob.glob(str(path)))  # noqa: PTH207
    return sorted(matches, key=natural_key) or [existing_file(path)]


def _header(line: str) -> tuple[str | None, list[str]] | None:
    """The separator and the names in a line that heads a predictor's table."""
    if "atomname" not in line.lower():
        return None
    separator = next((mark for mark in ";," if mark in line), None)
    names = [name for name in map(key, line.split(separator)) if name != "vars"]
    complete = {"atomname", "shift"} <= set(names) and not {"num", "resid"}.isdisjoint(names)
    return (separator, names) if complete and set(_FRAME).isdisjoint(names) else None


def _is_output(file: Path) -> bool:
    return any(map(_header, (read_text(file) or "").split("\n", TOP_ROWS)[:TOP_ROWS]))


def _structures(file: Path) -> Iterator[dict[Atom, float]]:
    """The shifts of each structure in a file. A repeated header starts another."""
    found: dict[Atom, float] = {}
    separator, names, places = None, list[str](), list[int | None]()
    for line, content in enumerate((read_text(file) or "").split("\n"), 1):
        if header := _header(content):
            if found:
                yield found
            found, (separator, names) = {}, header
            places = [
                next((names.index(k) for k in ks if k in names), None) for ks in _KEYS.values()
            ]
        elif names and not re.match(r'[\s,;"-]*(#|```|REMARK|DATA|FORMAT|$)', content):
            cells = [cell.strip(' \t"\xa0') for cell in content.strip('"').split(separator)]
            whole = len(cells) >= len(names) and not any(cells[len(names) :])
            atom = _atom(cells[at] if whole and at is not None else "" for at in places)
            text = cells[names.index("shift")] if whole else "x"
            value = np.nan if is_missing(text) else parse_number(text)
            if value is None or not re.fullmatch(r"-?\d+", atom.number) or atom in found:
                fault = "repeats an atom" if atom in found else "is not an atom and its shift"
                raise DataError(
                    f"{file.name}, line {line}: {content.strip()!r:.60} {fault}. Correct it, or "
                    "run the predictor again."
                )
            found[atom] = value if abs(value) < _SPARTA_NONE else np.nan
    if found:
        yield found


def _is_heading(cell: str) -> bool:
    return any(key(cell) in keys for keys in _KEYS.values())


def _names_atoms(headings: Any) -> bool:
    keys = {key(str(heading)) for heading in headings}
    return not (keys.isdisjoint(_KEYS["number"]) or keys.isdisjoint(_KEYS["name"]))


def _from_data_frame(frame: Any) -> Shifts | None:
    if _names_atoms(frame.columns.names):
        frame = frame.T
    if _names_atoms(frame.index.names):
        atoms = _atoms(read_table(frame.index.to_frame(index=False), "shifts", _is_heading))
        try:
            values = np.array(frame, np.float64).T
        except (TypeError, ValueError) as error:
            raise DataError(f"The predicted shifts must be numbers: {error}.") from None
        return Shifts("the shifts", atoms, values, list(map(clean, frame.columns)), True, [])
    if _names_atoms(frame.columns):
        return _from_table(read_table(frame.reset_index(drop=True), "shifts", _is_heading))
    return None


def _from_saved_table(file: Path) -> Shifts | None:
    text = read_text(file)
    top = [] if text is None else text.split("\n", TOP_ROWS)[:TOP_ROWS]
    if text is not None and not any(_names_atoms(re.split(r"[\s,;|]+", line)) for line in top):
        return None  # without reading a long table twice
    table = read_table(file, "predictions", _is_heading)
    return _from_table(table) if _names_atoms(table.names) else None


def _atom(parts: Iterable[str]) -> Atom:
    return Atom(*(part.removesuffix(".0") for part in parts))


def _atoms(table: TextTable) -> list[Atom]:
    columns = (table.find(keys) for keys in _KEYS.values())
    cells = ([""] * len(table) if at is None else table.texts(at) for at in columns)
    atoms = list(map(_atom, zip(*cells, strict=True)))
    for row, atom in enumerate(atoms):
        if not (re.fullmatch(r"-?\d+", atom.number) and atom.name):
            raise DataError(f"{table.where(row)}: give a residue's number and an atom's name.")
    return atoms


def _from_table(table: TextTable) -> Shifts:
    """A column for each frame; or a column ``shift``, and one that says of which frame."""
    atoms, files = _atoms(table), [table.path] if table.path else []
    if (shift := table.find(("shift",))) is None:
        columns = [at for at, name in enumerate(table.names) if name and not _is_heading(name)]
        values = np.array([table.numbers(at, optional=True) for at in columns])
        names = [table.names[at].removesuffix(".0") for at in columns]
        return Shifts(table.source, atoms, values.reshape(-1, len(atoms)), names, True, files)
    frame = table.find(_FRAME)
    frames = (
        ["0"] * len(table) if frame is None else [c.removesuffix(".0") for c in table.texts(frame)]
    )
    rows = {name: at for at, name in enumerate(dict.fromkeys(frames))}
    places = {atom: at for at, atom in enumerate(dict.fromkeys(atoms))}
    values = np.full((len(rows), len(places)), np.nan)
    for row, value in enumerate(table.numbers(shift, optional=True)):
        if not np.isnan(values[cell := (rows[frames[row]], places[atoms[row]])]):
            raise DataError(f"{table.where(row)} repeats an atom. Add a column 'frame' or 'chain'.")
        values[cell] = value
    return Shifts(table.source, list(places), values, list(rows), frame is not None, files)
