"""Read the table of measurements, from any file that holds one."""

import math
import re
from collections import Counter
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from mdwidgets.analysis.ensemble import kinds
from mdwidgets.analysis.ensemble.checks import first_true, one_spelling
from mdwidgets.analysis.ensemble.measurements.atoms import atom_part, find_atom_columns, read_sites
from mdwidgets.analysis.ensemble.measurements.names import Site, sites_in
from mdwidgets.analysis.ensemble.measurements.rows import Measurement, Measurements
from mdwidgets.arrays import Doubles
from mdwidgets.errors import DataError
from mdwidgets.io.tables import biceps_folder
from mdwidgets.io.tables.files import existing_file
from mdwidgets.io.tables.numbers import is_missing
from mdwidgets.io.tables.restraints import read_restraints
from mdwidgets.io.tables.table import TextTable, is_path, key, read_table, split_unit
from mdwidgets.text import listed

_MEASURED = "measured measurement measurements measuredvalue exp expt experiment experimental obs"
COLUMNS = {
    "value": f"value values observed expvalue experimentalvalue {_MEASURED}".split(),
    "type": ["type", "types", "kind", "observabletype"],
    "label": ["label", "labels", "name", "observable", "observables"],
    "weight": ["weight", "weights"],
    "error": ["error", "errors", "err", "sigma", "σ", "uncertainty", "sd", "std"],
    "group": ["group", "restraintindex"],
    "unit": ["unit", "units"],
    "source": ["source", "origin"],
    "precision": ["precision"],
    "format": ["format"],
    "protons": ["protons"],
}
FORMATS = ("NEF", "NMR-STAR", "X-PLOR", "CYANA", "BME")
SYNTHETIC = "The measurements are synthetic, not experimental."
SHEETS = ("measurements", "measured", "observables", "experiment", "restraints")

_AROUND = "(?:d|r|dist|distances?|noes?|bounds?|limits?|lim|val|value|a|å|nm|pm|angstroms?|hz|ppm)*"
_BOUNDS = {
    "lower": re.compile(f"{_AROUND}(?:lower|lol|lb|min|minimum){_AROUND}"),
    "upper": re.compile(f"{_AROUND}(?:upper|upl|ub|max|maximum){_AROUND}"),
}
_TO_ANGSTROM = {"": 1, "a": 1, "å": 1, "ang": 1, "nm": 10, "pm": 0.01}
_TO_ANGSTROM |= dict.fromkeys(("angstrom", "ångström", "ångstrom", "angström"), 1)
_TO_ANGSTROM |= dict.fromkeys(("nanometre", "nanometer"), 10)


def read_measurements(source: Any, averaging: str | None = None) -> Measurements:
    """Read and check a table or a program's file, or a list of them.

    Without `averaging`, distances are averaged as r⁻⁶ if any has bounds or is from such a file.
    """
    tables = [_table(each) for each in (source if are_several(source) else [source])]
    read = [_rows(table) for table in tables]
    rows = _with_both_bounds([row for own, _ in read for row in own])
    r6 = any(row.kind == kinds.NOE and (row.bounded or row.format) for row in rows)
    return Measurements(rows, tables, read[0][1], averaging == "r6" if averaging else r6)


def are_several(source: Any) -> bool:
    """Whether `source` is a list of files or DataFrames, rather than one table."""
    listing = isinstance(source, list | tuple) and len(source) > 0
    return listing and all(is_path(each) or hasattr(each, "columns") for each in source)


def _table(source: Any) -> TextTable:
    if not is_path(source):
        return read_table(source, "measurements", _is_heading)
    path = Path(source).expanduser().absolute()
    if path.is_dir() and (folder := biceps_folder.data_folder(path)):
        rows = biceps_folder.read_first_state(folder)
    elif biceps_folder.state_suffix(existing_file(path)):
        rows = biceps_folder.read_biceps_measurements(path)
    else:
        return read_restraints(path) or read_table(path, "measurements", _is_heading, SHEETS)
    return replace(read_table(rows, "measurements", _is_heading), source=path.name, path=str(path))


def _rows(table: TextTable) -> tuple[list[Measurement], list[int]]:
    """A table's rows, and the columns that mean nothing here."""
    found = {role: table.find(keys) for role, keys in COLUMNS.items()} | _bound_columns(table)
    if found["value"] in (found["lower"], found["upper"]):
        found["value"] = None
    found["value"] = _value_column(table, found)
    numeric = [at for role in ("value", "upper", "lower") if (at := found[role]) is not None]

    def texts(role: str) -> list[str]:
        column = found[role]
        cells = [""] * len(table) if column is None else table.texts(column)
        return ["" if is_missing(cell) else cell for cell in cells]

    atom_columns = find_atom_columns(table)
    sites, labels = read_sites(table, atom_columns), texts("label")
    spellings = {key(name): name for name in FORMATS}
    formats = [spellings.get(key(cell), "") for cell in texts("format")]
    types = _types(table, texts("type"), table.names[numeric[0]], sites)
    types = _by_nucleus(table, types, sites, labels, formats if any(texts("type")) else None)
    numbers = _numbers(table, found, numeric, types, texts("unit"))
    if any("synthetic" in cell.casefold() for cell in texts("source")):
        table.notes.append(SYNTHETIC)

    groups = [
        group and f"{name}:{group}" for name, group in zip(types, texts("group"), strict=True)
    ]
    sizes, rows = Counter(groups), []
    for row, protons in enumerate(map(str.casefold, texts("protons"))):
        own = {role: float(values[row]) for role, values in numbers.items()}
        if math.isnan(own["weight"]):
            own["weight"] = 1 / sizes[groups[row]] if groups[row] else 1.0
        restraint = bool(formats[row]) or not np.isnan([own["lower"], own["upper"]]).all()
        rows.append(
            Measurement(
                table=table,
                row=row,
                type=types[row],
                given_label=labels[row],
                group=groups[row],
                sites=sites[row],
                format=formats[row],
                summed={"sum": True, "mean": False}.get(protons, restraint),
                **own,
            )
        )
    used = {*found.values(), *atom_columns.values()}
    return rows, [at for at in range(len(table.names)) if at not in used]


def _numbers(
    table: TextTable,
    found: dict[str, int | None],
    numeric: list[int],
    types: list[str],
    units: list[str],
) -> dict[str, Doubles]:
    """The columns of numbers, with distances in Å. `numeric` holds the value's and the bounds'."""
    shared = next(filter(None, (_unit(table, column) for column in numeric)), "")
    numbers = {}
    for role in ("value", "lower", "upper", "error", "precision", "weight"):
        if (column := found[role]) is None:
            numbers[role] = np.full(len(table), np.nan)
            continue
        values = numbers[role] = table.numbers(column, optional=numeric != [column])
        if column not in numeric and (row := first_true(values <= 0)) is not None:
            raise DataError(
                f"{table.where(row)}: the {role} is {values[row]:g}. "
                "Give a number above zero, or leave the cell empty."
            )
        if role != "weight":
            heading = _unit(table, column)
            own = [(u or heading if column in numeric else heading or u) or shared for u in units]
            values *= (scales := _scales(table, types, own))
            if (scales != 1).any():
                table.notes.append(f"The distances in {table.source} were converted to Å.")
    low, high = numbers["lower"], numbers["upper"]
    if (row := first_true(low > high)) is not None:
        raise DataError(
            f"{table.where(row)}: the lower bound, {low[row]:g}, is above the upper one, "
            f"{high[row]:g}. Give each as a value of its own, not as a margin."
        )
    for bound in (high, low):
        np.copyto(numbers["value"], bound, where=np.isnan(numbers["value"]))
    if (row := first_true(np.isnan(numbers["value"]))) is not None:
        raise DataError(f"{table.where(row)} has no value and no bound. Give one, or remove it.")
    return numbers


def _with_both_bounds(rows: list[Measurement]) -> list[Measurement]:
    """The rows, in which CYANA's lower limits have joined the upper ones of the same atoms."""
    limits = {
        at: frozenset(row.sites)
        for at, row in enumerate(rows)
        if row.format == "CYANA" and row.weight == 1
    }
    uppers = {sites: at for at, sites in limits.items() if math.isnan(rows[at].lower)}
    joined = dict(enumerate(rows))
    for at, sites in limits.items():
        if math.isnan(rows[at].upper) and (other := uppers.pop(sites, None)) is not None:
            if rows[at].lower > rows[other].upper:
                raise DataError(f"{rows[at].where} is above its upper limit. Correct one of them.")
            joined[other] = replace(rows[other], lower=joined.pop(at).lower)
            rows[at].table.notes.append(
                f"Lower limits of {rows[at].table.source} were joined to the upper limits of the "
                "same atoms, and count with those."
            )
    return list(joined.values())


def _is_heading(cell: str) -> bool:
    name = split_unit(cell)[0]
    known = any(key(name) in keys for keys in COLUMNS.values())
    bound = any(form.fullmatch(key(cell)) for form in _BOUNDS.values())
    return known or bound or bool(atom_part(name) or key(name) in ("distance", "coupling", "shift"))


def _bound_columns(table: TextTable) -> dict[str, int | None]:
    found: dict[str, int | None] = {}
    for role, form in _BOUNDS.items():
        columns = [
            at
            for at, name in enumerate(table.names)
            if form.fullmatch(key(name)) or form.fullmatch(key(split_unit(name)[0]))
        ]
        if columns[1:]:
            names = listed([repr(table.names[at]) for at in columns])
            raise DataError(f"In {table.source}, columns {names} mean the same. Keep one of them.")
        found[role] = columns[0] if columns else None
    return found


def _value_column(table: TextTable, found: dict[str, int | None]) -> int | None:
    if found["value"] is not None:
        return found["value"]
    bounds = {found["lower"], found["upper"]} - {None}
    columns = [at for at in range(len(table.names)) if at not in bounds]
    by_kind = [at for at in columns if kinds.kind_of(split_unit(table.names[at])[0])]
    if len(by_kind) == 1:
        return by_kind[0]
    if bounds:
        return None
    if len(columns) == 1 and not _is_heading(table.names[0]):
        return 0
    names = listed([repr(name) for name in table.names if name], 10) or "no column names"
    raise DataError(
        f"No column of {table.source} is called 'value' or 'measured': it has {names}. "
        "Put one of those above the measurements, or 'upper' above upper bounds."
    )


def _types(
    table: TextTable, given: list[str], heading: str, sites: list[tuple[Site, ...]]
) -> list[str]:
    """Each row's type. The kinds that the package knows get one spelling in any letter case."""
    if not any(given):
        named = kinds.kind_of(heading) or kinds.kind_of(split_unit(heading)[0])
        if not named and re.search(r"(^|[\W_])(dist(ance)?|noe)s?($|[\W_])", heading, re.I):
            named = kinds.NOE
        kind = named or (kinds.NOE if all(len(row) == 2 for row in sites) else "data")
        if kind == kinds.NOE and not named:
            table.notes.append(f"{table.source} has no types, so its pairs of atoms count as NOEs.")
        return [kind] * len(given)
    if "" in given:
        raise DataError(f"{table.where(given.index(''))}: the type is empty. Give every row one.")
    return list(one_spelling([*kinds.UNITS, *given])[len(kinds.UNITS) :])


def _by_nucleus(
    table: TextTable,
    types: list[str],
    sites: list[tuple[Site, ...]],
    labels: list[str],
    formats: list[str] | None,
) -> list[str]:
    """The types, with one for each nucleus among the shifts, unless the user gave theirs."""
    nuclei = {}
    for row, name in enumerate(types):
        if name == kinds.SHIFT and len(own := sites[row] or sites_in(labels[row])[0]) == 1:
            nuclei[row] = kinds.nucleus(own[0].atom)
    nuclei = {row: name for row, name in nuclei.items() if name}
    inferred = {row: name for row, name in nuclei.items() if formats is None or formats[row]}
    if len({name[0] for row, name in nuclei.items() if row not in inferred}) > 1:
        table.warnings.append(
            f"In {table.source}, shifts of different elements have the one type 'cs', and so one "
            "σ. Give each nucleus a type, such as cs_HA, cs_N and cs_CA."
        )
    if len(set(inferred.values())) < 2:
        return types
    return [
        f"{name}_{inferred[row]}" if row in inferred else name for row, name in enumerate(types)
    ]


def _unit(table: TextTable, column: int) -> str:
    """The unit of length in a heading such as ``value (nm or Hz)``, if it has one."""
    words = re.findall(r"\w+", split_unit(table.names[column])[1])
    return next((word for word in words if key(word).removesuffix("s") in _TO_ANGSTROM), "")


def _scales(table: TextTable, types: list[str], units: list[str]) -> Doubles:
    """The factor that brings each distance to Å."""
    scales = np.ones(len(table))
    for row, (name, unit) in enumerate(zip(types, units, strict=True)):
        if kinds.kind_of(name) == kinds.NOE:
            if (scale := _TO_ANGSTROM.get(key(unit).removesuffix("s"))) is None:
                raise DataError(f"{table.where(row)}: a distance must be in Å or nm, not {unit!r}.")
            scales[row] = scale
    return scales
