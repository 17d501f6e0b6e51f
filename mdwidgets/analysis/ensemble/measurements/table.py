"""The table of measurements: one row for each observable."""

import re
from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np

from mdwidgets.analysis.ensemble import kinds
from mdwidgets.analysis.ensemble.checks import first_true, one_spelling
from mdwidgets.arrays import Doubles
from mdwidgets.errors import DataError
from mdwidgets.io.tables.numbers import is_missing
from mdwidgets.io.tables.table import TextTable, key, read_table, split_unit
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
}
SHEETS = ("measurements", "measured", "observables", "experiment", "restraints")

_ATOM_PARTS = {
    "residue": "res|resi|resid|residue|resnum|resno|resseq|resnr|residuenumber|residueid|seqid",
    "residue_name": "resn|resname|residuename|restype|residuetype|compid",
    "atom": "atom|atomname|atomid",
    "chain": "chain|chainid",
}
_PLACES = {"1": 0, "2": 1, "3": 2, "4": 3, "i": 0, "j": 1, "k": 2, "l": 3, "a": 0, "b": 1}
_TO_ANGSTROM = {"": 1, "a": 1, "å": 1, "ang": 1, "nm": 10, "pm": 0.01}
_TO_ANGSTROM |= dict.fromkeys(("angstrom", "ångström", "ångstrom", "angström"), 1)
_TO_ANGSTROM |= dict.fromkeys(("nanometre", "nanometer"), 10)


@dataclass(frozen=True)
class Site:
    """An atom, or a group of equivalent protons, as the table names it."""

    residue: str
    atom: str
    chain: str = ""

    @property
    def place(self) -> str:
        """The residue, with its chain if one was given."""
        return f"{self.chain}:{self.residue}" if self.chain else self.residue

    def __str__(self) -> str:
        return f"{self.place} {self.atom}".strip()


@dataclass(frozen=True, eq=False)
class Measurements:
    """A table's rows. Distances are in Å, and `errors` is NaN where none was given."""

    table: TextTable
    values: Doubles
    types: list[str]
    weights: Doubles
    errors: Doubles
    labels: list[str]
    groups: list[str]
    sites: list[tuple[Site, ...]]
    spare_columns: list[int]

    def where(self, row: int) -> str:
        """A row's place and label, for messages."""
        label = self.labels[row]
        return self.table.where(row) + ("" if label == str(row) else f" ({label})")

    def expected_errors(self, coupling_error: float = kinds.COUPLING_ERROR) -> Doubles:
        """`errors`, with the usual value for the kind wherever there is one and none was given."""

        def usual(row: int) -> float:
            kind, sites = kinds.kind_of(self.types[row]), self.sites[row]
            if kind == kinds.SHIFT and sites:
                return kinds.SHIFT_ERRORS.get(kinds.nucleus(sites[0].atom), np.nan)
            return {kinds.NOE: kinds.NOE_ERROR, kinds.COUPLING: coupling_error}.get(
                kind or "", np.nan
            )

        return np.where(
            np.isnan(self.errors), list(map(usual, range(len(self.types)))), self.errors
        )


def complete_errors(errors: Doubles, labels: list[str], notes: list[str]) -> Doubles | None:
    """`errors` if every row has one. Otherwise None, with a note if only some lack it."""
    unknown = np.isnan(errors)
    if unknown.any() and not unknown.all():
        notes.append(
            f"No errors are kept, because {listed([labels[r] for r in np.flatnonzero(unknown)], 3)}"
            " had none. Add a column 'error' to get reduced χ²."
        )
    return None if unknown.any() else errors


def read_measurements(source: Any) -> Measurements:
    """Read and check a table of measurements."""
    table = read_table(source, "measurements", _is_heading, SHEETS)
    found = {role: table.find(keys) for role, keys in COLUMNS.items()}
    found["value"] = value_column = _value_column(table, found["value"])
    heading, heading_unit = split_unit(table.names[value_column])[0], _unit(table, value_column)

    def texts(role: str) -> list[str]:
        column = found[role]
        cells = [""] * len(table) if column is None else table.texts(column)
        return ["" if is_missing(cell) else cell for cell in cells]

    def positive(role: str) -> Doubles:
        if (column := found[role]) is None:
            return np.full(len(table), np.nan)
        values = table.numbers(column, optional=True)
        if (row := first_true(values <= 0)) is not None:
            raise DataError(
                f"{table.where(row)}: the {role} is {values[row]:g}. "
                "Give a number above zero, or leave the cell empty."
            )
        return values

    atom_columns = _atom_columns(table)
    sites = _sites(table, atom_columns)
    types = _types(table, texts("type"), kinds.kind_of(table.names[value_column]) or heading, sites)
    values, errors = table.numbers(value_column), positive("error")
    scales = _scales(table, types, [unit or heading_unit for unit in texts("unit")])
    if found["error"] is not None and (unit := _unit(table, found["error"])):
        errors *= _scales(table, types, [unit] * len(table))
    else:
        errors *= scales
    if (scales != 1).any():
        table.notes.append(f"The distances in {table.source} were converted to Å.")
    if any("synthetic" in cell.casefold() for cell in texts("source")):
        table.notes.append("The measurements are synthetic, not experimental.")

    groups = [
        group and f"{name}:{group}" for name, group in zip(types, texts("group"), strict=True)
    ]
    sizes, weights = Counter(groups), positive("weight")
    shares = [1 / sizes[group] if group else 1.0 for group in groups]
    labels = [
        given or default_label(types[row], sites[row]) or str(row)
        for row, given in enumerate(texts("label"))
    ]
    used = {*found.values(), *atom_columns.values()}
    return Measurements(
        table=table,
        values=values * scales,
        types=types,
        weights=np.where(np.isnan(weights), shares, weights),
        errors=errors,
        labels=labels,
        groups=groups,
        sites=sites,
        spare_columns=[at for at in range(len(table.names)) if at not in used],
    )


def default_label(type_name: str, sites: tuple[Site, ...]) -> str:
    """``TYR2 HA`` for a shift, ``TYR2 HA–ASP3 H`` for a distance, ``TYR2 J`` for a coupling."""
    if sites and kinds.kind_of(type_name) == kinds.COUPLING:
        atoms = [site.atom for site in sites if site.atom]
        if atoms == ["C", "N", "CA", "C"] or set(atoms) <= {"H", "HN", "N", "CA", "HA"}:
            return f"{sites[-1].place} J"
        return f"{'–'.join(map(str, sites))} J"
    return "–".join(map(str, sites))


def _is_heading(cell: str) -> bool:
    name = split_unit(cell)[0]
    known = any(key(name) in keys for keys in COLUMNS.values())
    return known or bool(_atom_part(name) or key(name) in ("distance", "coupling", "shift"))


def _value_column(table: TextTable, named: int | None) -> int:
    if named is not None:
        return named
    columns = range(len(table.names))
    by_kind = [at for at in columns if kinds.kind_of(split_unit(table.names[at])[0])]
    if len(by_kind) == 1:
        return by_kind[0]
    if len(columns) == 1 and not _is_heading(table.names[0]):
        return 0
    names = listed([repr(name) for name in table.names if name], 10) or "no column names"
    raise DataError(
        f"No column of {table.source} is called 'value' or 'measured': it has {names}. "
        "Put one of those above the measurements."
    )


def _atom_part(name: str) -> tuple[str, int | None] | None:
    """What a heading such as ``res2`` holds, and of which atom if it says so."""
    for suffix in ("", *_PLACES):
        for part, forms in _ATOM_PARTS.items():
            if re.fullmatch(f"(?:{forms}){suffix}", key(name)):
                return part, _PLACES.get(suffix)
    return None


def _atom_columns(table: TextTable) -> dict[tuple[str, int], int]:
    """The column for each part of each of the four atoms."""
    columns: dict[tuple[str, int], int] = {}
    for column, name in enumerate(table.names):
        if parsed := _atom_part(name):
            part, place = parsed
            if part == "residue" and not any(map(str.isdigit, "".join(table.texts(column)))):
                part = "residue_name"
            if place is None or key(name) == "resi":  # the same heading again is the next atom's
                place = sum(held == part for held, _ in columns)
            if columns.setdefault((part, place), column) != column:
                other = table.names[columns[part, place]]
                raise DataError(
                    f"In {table.source}, columns {other!r} and {name!r} mean the same. Keep one."
                )
    return columns


def _sites(table: TextTable, columns: dict[tuple[str, int], int]) -> list[tuple[Site, ...]]:
    cells = {part: table.texts(column) for part, column in columns.items()}

    def site(row: int, place: int) -> Site:
        def cell(part: str, at: int = place) -> str:
            text = cells[part, at][row] if (part, at) in cells else ""
            return "" if is_missing(text) and (part, text.upper()) != ("atom", "ND") else text

        residue, atom = cell("residue"), _upper(cell("atom"))
        if not residue and (both := re.fullmatch(r"(.*\d[A-Z]?)[ :.@_-](\S+)", atom)):
            residue, atom = both.groups()
        if residue and not re.search("[A-Za-z]{3}", residue):
            residue = f"{cell('residue_name')}{residue}"
        if atom and not residue and place and ("residue", place) not in cells:
            residue = site(row, 0).residue
        chain = cell("chain", place if ("chain", place) in cells else 0)
        return Site(_upper(residue).replace(" ", ""), atom, chain)

    rows = ([site(row, place) for place in range(4)] for row in range(len(table)))
    return [tuple(each for each in row if each.residue or each.atom) for row in rows]


def _upper(name: str) -> str:
    """Upper case, with Latin letters for the Greek ones in names such as Hα."""
    return name.upper().translate(str.maketrans("ΑΒΓΔΕΖΗ′’″", "ABGDEZH''\""))


def _types(
    table: TextTable, given: list[str], heading: str, sites: list[tuple[Site, ...]]
) -> list[str]:
    """Each row's type. The kinds that the package knows get one spelling in any letter case."""
    if not any(given):
        pairs = all(len(row) == 2 for row in sites)
        kind = kinds.kind_of(heading) or (kinds.NOE if pairs else "data")
        if kind == kinds.NOE and not kinds.kind_of(heading):
            table.notes.append(f"{table.source} has no types, so its pairs of atoms count as NOEs.")
        nuclei = [kinds.nucleus(row[0].atom) if row else "" for row in sites]
        if kind == kinds.SHIFT and len(set(nuclei)) > 1:
            return [f"{kind}_{name}" if name else kind for name in nuclei]
        return [kind] * len(given)
    if "" in given:
        raise DataError(f"{table.where(given.index(''))}: the type is empty. Give every row one.")
    return list(one_spelling([*kinds.UNITS, *given])[len(kinds.UNITS) :])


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
