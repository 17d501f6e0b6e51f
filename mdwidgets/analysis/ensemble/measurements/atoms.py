"""The columns of a table that name residues and atoms."""

import re

from mdwidgets.analysis.ensemble.measurements.names import Site, upper
from mdwidgets.errors import DataError
from mdwidgets.io.tables.numbers import is_missing
from mdwidgets.io.tables.table import TextTable, key

_ATOM_PARTS = {
    "residue": "res|resi|resid|residue|resnum|resno|resseq|resnr|residuenumber|residueid|seqid",
    "residue_name": "resn|resname|residuename|restype|residuetype|compid",
    "atom": "atom|atomname|atomid",
    "chain": "chain|chainid",
}
_PLACES = {"1": 0, "2": 1, "3": 2, "4": 3, "i": 0, "j": 1, "k": 2, "l": 3, "a": 0, "b": 1}


def atom_part(name: str) -> tuple[str, int | None] | None:
    """What a heading such as ``res2`` holds, and of which atom if it says so."""
    for suffix in ("", *_PLACES):
        for part, forms in _ATOM_PARTS.items():
            if re.fullmatch(f"(?:{forms}){suffix}", key(name)):
                return part, _PLACES.get(suffix)
    return None


def find_atom_columns(table: TextTable) -> dict[tuple[str, int], int]:
    """The column for each part of each of the four atoms."""
    columns: dict[tuple[str, int], int] = {}
    for column, name in enumerate(table.names):
        if parsed := atom_part(name):
            part, place = parsed
            text = "".join(table.texts(column)) if part == "residue" else ""
            if text and not any(map(str.isdigit, text)):
                part = "residue_name"
            if place is None or key(name) == "resi":  # the same heading again is the next atom's
                place = sum(held == part for held, _ in columns)
            if columns.setdefault((part, place), column) != column:
                other = table.names[columns[part, place]]
                raise DataError(
                    f"In {table.source}, columns {other!r} and {name!r} mean the same. Keep one."
                )
    return columns


def read_sites(table: TextTable, columns: dict[tuple[str, int], int]) -> list[tuple[Site, ...]]:
    """Each row's atoms, from the `columns` that `find_atom_columns` gives."""
    cells = {part: table.texts(column) for part, column in columns.items()}
    places = sorted({place for (_, place), texts in cells.items() if any(texts)} & {0, 1, 2, 3})

    def site(row: int, place: int) -> Site:
        def cell(part: str, at: int = place) -> str:
            text = cells[part, at][row] if (part, at) in cells else ""
            return "" if is_missing(text) and (part, text.upper()) != ("atom", "ND") else text

        residue, atom = cell("residue").removesuffix(".0"), upper(cell("atom"))
        if not residue and (both := re.fullmatch(r"(.*\d[A-Z]?)[ :.@_-](\S+)", atom)):
            residue, atom = both.groups()
        name = cell("residue_name") if residue and not re.search("[A-Za-z]{3}", residue) else ""
        if atom and not residue and place and ("residue", place) not in cells:
            residue = site(row, 0).residue
        return Site.of(
            cell("chain", place if ("chain", place) in cells else 0), name, residue, atom
        )

    rows = ([site(row, place) for place in places] for row in range(len(table)))
    return [tuple(each for each in row if each.residue or each.atom) for row in rows]
