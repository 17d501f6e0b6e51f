"""Tables as people save them: find the header under any titles, and read the numbers."""

import os
import re
import unicodedata
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import zip_longest
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mdwidgets.errors import DataError
from mdwidgets.io.atomic import PathLike
from mdwidgets.io.tables_files import Row, Sheet, clean, existing_file, read_sheets, tidy
from mdwidgets.io.tables_numbers import (
    doubtful_mark,
    is_missing,
    is_number,
    marks_used,
    parse_number,
)
from mdwidgets.io.wording import listed

Recogniser = Callable[[str], object]
"""Tells whether a cell is one of the column names that a reader expects."""

_TOP_ROWS = 100
_UNIT = re.compile(r"(.+?) ?(?:\(([^()]*)\)|\[([^][]*)\]|(?:/|,| in |_) ?(Å|nm|Hz|ppm))", re.I)
_UNIT_CELL = re.compile(r"[(\[]\D+[)\]]|Å|angstroms?|nm|Hz|ppm|ps|ns|%|units?|[-–]", re.I)
_TOTALS = frozenset({"total", "totals", "sum", "grandtotal", "mean", "average"})


@dataclass(eq=False)
class TextTable:
    """Columns of text, and where each row came from.

    `names` has one entry a column, empty where there is no heading. Readers add what they
    assume to `notes`, and their doubts to `warnings`.
    """

    source: str
    names: list[str]
    rows: list[Row]
    path: str | None = None
    separator: str = ""
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def __len__(self) -> int:
        return len(self.rows)

    def where(self, row: int) -> str:
        """A row's place, for messages."""
        return f"{self.source}, {'line' if self.separator else 'row'} {self.rows[row].line}"

    def find(self, keys: Collection[str]) -> int | None:
        """The column whose heading, without any unit, has one of `keys` as its `key`."""
        found = [at for at, name in enumerate(self.names) if key(split_unit(name)[0]) in keys]
        if len(found) > 1:
            names = listed([repr(self.names[at]) for at in found])
            raise DataError(f"In {self.source}, columns {names} mean the same. Keep one of them.")
        return found[0] if found else None

    def texts(self, column: int) -> list[str]:
        """A column's cells."""
        return [cells[column] if column < len(cells) else "" for _, cells in self.rows]

    def is_numeric(self, column: int) -> bool:
        """Whether most of a column's first cells that hold anything are numbers."""
        return _mostly_numbers(self.rows[:_TOP_ROWS], column)

    def numbers(self, column: int, *, optional: bool = False) -> NDArray[np.float64]:
        """A column's numbers. A missing one is NaN if `optional`, and otherwise an error."""
        cells = self.texts(column)
        if not self._has_commas and "_" not in "".join(cells):
            try:
                if np.isfinite(plain := np.array(cells, np.float64)).all():
                    return plain
            except ValueError:
                pass
        values = np.full(len(cells), np.nan)
        for row, cell in enumerate(cells):
            value = parse_number(cell, self._decimal(cells, row) if doubtful_mark(cell) else "")
            if value is not None and np.isfinite(value):
                values[row] = value
            elif not (optional and is_missing(cell)):
                name = repr(self.names[column]) if self.names[column] else column + 1
                fault = f"holds {cell!r:.60}" if cell else "is empty"
                raise DataError(
                    f"{self.where(row)}: column {name} {fault}, where a number is needed. "
                    "Correct the cell, or remove the row."
                )
        return values

    @cached_property
    def _has_commas(self) -> bool:
        return any("," in cell and is_number(cell) for _, cells in self.rows for cell in cells)

    @cached_property
    def _marks(self) -> tuple[set[str], set[str]]:
        return marks_used(cell for _, cells in self.rows for cell in cells)

    def _decimal(self, cells: list[str], row: int) -> str:
        """The decimal mark by which to read a cell such as ``1,234``, from the other cells."""
        mark = doubtful_mark(cells[row])
        other = ",."[mark == ","]
        if not self._has_commas:
            return mark
        decimal, thousands = self._marks
        if mark in thousands and mark not in decimal:
            return other
        if mark in decimal or (mark == "." and other not in decimal):
            return mark
        if not decimal and self.separator == ";":
            return mark
        if not decimal and (self.warnings or all("," in cell for cell in cells if cell)):
            if not self.warnings:
                self.warnings.append(
                    f"{self.where(row)}: the comma in {cells[row]} and others like it was read "
                    "as a decimal comma. If it sets off thousands, remove it."
                )
            return mark
        raise DataError(
            f"{self.where(row)}: {cells[row]} could be {cells[row].replace(mark, '')} or "
            f"{cells[row].replace(mark, other)}0. Write it as one of those."
        )


def read_table(
    source: Any, what: str, recognise: Recogniser, sheets: Collection[str] = ()
) -> TextTable:
    """Read a CSV, TSV, text or Excel file, a DataFrame, a dict of columns or a list of dicts.

    Parameters
    ----------
    what
        The table's role, for messages.
    recognise
        Picks out the header among titles. Without a match, the header is the row above the
        numbers, if there is one.
    sheets
        The `key` of each name that the right sheet of a workbook may have. Failing those, it is
        the sheet with the most recognised headings.
    """
    if not is_path(source):
        return _from_memory(source, what)
    file = existing_file(source)
    found = [sheet for sheet in read_sheets(file) if sheet.rows]
    if not found:
        raise DataError(f"{file.name} is empty. Give a table that holds the {what}.")
    named = [sheet for sheet in found if key(sheet.title) in sheets]
    sheet = max(named or found, key=lambda each: _best_header(each.rows, recognise)[0])
    name = f"{file.name}, sheet {sheet.title!r}" if len(found) > 1 else file.name
    table = _lay_out(sheet, name, recognise)
    table.path = str(file)
    if len(found) > 1 and not named:
        table.notes.append(f"The {what} came from {name}.")
    return table


def sheet_keys(path: PathLike) -> set[str]:
    """The `key` of each sheet's name in a workbook of several. Empty for any other table."""
    sheets = [sheet for sheet in read_sheets(existing_file(path)) if sheet.rows]
    return {key(sheet.title) for sheet in sheets} if len(sheets) > 1 else set()


def is_path(source: Any) -> bool:
    """Whether `source` names a file or folder."""
    return isinstance(source, str | os.PathLike)


def key(name: str) -> str:
    """A name's letters and digits in lower case, by which names are compared."""
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", name).casefold())


def split_unit(name: str) -> tuple[str, str]:
    """``("distance", "nm")`` from ``distance (nm)``. The unit is empty if there is none."""
    match = _UNIT.fullmatch(name)
    return (match[1], match[2] or match[3] or match[4] or "") if match else (name, "")


def _from_memory(source: Any, what: str) -> TextTable:
    if hasattr(source, "columns") and hasattr(source, "index"):
        columns = [(name, source.iloc[:, at]) for at, name in enumerate(source.columns)]
        index = source.index
        in_order = index.dtype.kind in "iu" and list(index) == list(range(len(index)))
        if index.name is not None or (index.is_unique and not in_order):
            columns.insert(0, (index.name, index))
    elif isinstance(source, Mapping):
        columns = list(source.items())
    elif isinstance(source, Sequence) and source and all(isinstance(r, Mapping) for r in source):
        names = dict.fromkeys(name for row in source for name in row)
        columns = [(name, [row.get(name) for row in source]) for name in names]
    else:
        raise DataError(
            f"Give the {what} as a file, a DataFrame or a dict of columns, "
            f"not as {type(source).__name__}."
        )
    lengths = {str(name): len(cells) for name, cells in columns if not np.isscalar(cells)}
    if len(set(lengths.values())) != 1 or not (count := max(lengths.values())):
        raise DataError(f"The {what} need columns of one length above 0, not {lengths!r:.200}.")
    filled = [[cells] * count if np.isscalar(cells) else list(cells) for _, cells in columns]
    rows = tidy(enumerate(zip(*filled, strict=True)))
    return TextTable(f"the {what}", [clean(name) for name, _ in columns], rows)


def _lay_out(sheet: Sheet, source: str, recognise: Recogniser) -> TextTable:
    rows = _without_margin([row for row in sheet.rows if not _is_rule(row)])
    matches, header = _best_header(rows, recognise)
    if not matches:
        header = _header_above_numbers(rows)
    names = _uncommented(rows[header]) if header >= 0 else []
    if header < 0:
        rows = rows[max(0, _first_numbers(rows)) :]
    body = [row for row in rows[header + 1 :] if not _is_comment(row) and row.cells != names]
    if names and body and _are_units(body[0].cells):
        units = [unit.strip("()[]") for unit in body.pop(0).cells]
        names = [
            f"{name} ({unit})" if name and unit and not is_missing(unit) else name
            for name, unit in zip_longest(names, units, fillvalue="")
        ]
    notes = list(sheet.notes)
    while len(body) > 1 and _is_footer(body[-1], body[-2], len(names) or len(body[0].cells)):
        notes.append(f"{source}: the closing row {' '.join(body.pop().cells)!r:.60} was skipped.")
    if not body:
        raise DataError(f"{source} has no rows of values. Put them below the column names.")
    widths = [len(row.cells) for row in body]
    one_short = names and min(widths) == max(widths) == len(names) + 1
    if one_short and sheet.separator != "," and _is_counting([row.cells[0] for row in body]):
        names = ["", *names]  # as R writes tables
    table = TextTable(source, names or [""] * max(widths), body, None, sheet.separator, notes)
    for row, width in enumerate(widths):
        extra = body[row].cells[len(table.names) :]
        if extra and (sheet.separator or any(map(is_number, extra))) and extra[0][:1] != "#":
            raise DataError(
                f"{table.where(row)} has {width} cells under {len(names)} column names. Name "
                "every column, and put quotes around any cell that holds the separator."
            )
    return table


def _without_margin(rows: list[Row]) -> list[Row]:
    """The rows without any empty columns to the left of the table. A title may stand there."""
    indents = [next(at for at, cell in enumerate(cells) if cell) for _, cells in rows]
    wide = [at for at, row in zip(indents, rows, strict=True) if len(row.cells) > at + 1]
    if not (margin := min(wide or indents, default=0)):
        return rows
    return [Row(line, cells[margin:]) for line, cells in rows if len(cells) > margin]


def _are_units(cells: list[str]) -> bool:
    """Whether a row under the header only gives the columns' units."""
    return all(not cell or _UNIT_CELL.fullmatch(cell) for cell in cells)


def _best_header(rows: list[Row], recognise: Recogniser) -> tuple[int, int]:
    """The most recognised names in any of the first rows, and the first row with that many."""

    def count(row: Row) -> int:
        cells = _uncommented(row)
        found = sum(bool(recognise(cell)) for cell in cells if cell and not is_number(cell))
        # A title may hold one such word, and a row of values its own name.
        lone = found == 1 and (len(cells) == 1 < typical or any(map(is_number, cells)))
        numbered = len(set(cells)) == len(cells) > 2 and all(map(str.isdecimal, cells[1:]))
        return 0 if lone and not (numbered and row is first_wide) else found

    typical = len(rows[len(rows) // 2].cells) if rows else 0
    first_wide = next((row for row in rows if len(row.cells) >= typical), None)
    counts = [count(row) for row in rows[:_TOP_ROWS]] or [0]
    return max(counts), counts.index(max(counts))


def _first_numbers(rows: list[Row]) -> int:
    """The first row that has numbers where the table does, or -1."""
    sample = [row for row in rows[: 3 * _TOP_ROWS] if not _is_comment(row)]
    columns = range(max((len(row.cells) for row in sample), default=0))
    numeric = [at for at in columns if _mostly_numbers(sample[len(sample) // 2 :], at)]
    for place, row in enumerate(rows):
        held = [row.cells[at] for at in numeric if at < len(row.cells)]
        values = sum(is_number(cell) or (cell != "" and is_missing(cell)) for cell in held)
        # A row with fractions holds values, however many of its cells are mistyped.
        fractions = any(is_number(cell) and not cell.isdecimal() for cell in held)
        whole = len(held) == len(numeric) and fractions
        if not _is_comment(row) and (whole or 2 * values > len(numeric)):
            return place
    return -1


def _header_above_numbers(rows: list[Row]) -> int:
    """The header's row when no name in it is known, or -1 if there is none."""
    first = _first_numbers(rows)
    if first < 0:
        return -1
    if first + 1 < len(rows):
        cells, below = rows[first].cells, rows[first + 1].cells
        fractions = not all(cell.isdecimal() for cell in below[1:])
        if (not cells[0] and below[0]) or (fractions and _is_counting(cells)):
            return first  # pandas numbers unnamed columns
    above = _uncommented(rows[first - 1]) if first else []
    width = len(rows[first].cells)
    if above and _is_comment(rows[first - 1]):
        return first - 1 if len(above) == width else -1
    return first - 1 if above and len(above) >= max(width - 1, min(width, 2)) else -1


def _mostly_numbers(rows: list[Row], column: int) -> bool:
    cells = [cells[column] for _, cells in rows if column < len(cells)]
    cells = [cell for cell in cells if not is_missing(cell)]
    return bool(cells) and 2 * sum(map(is_number, cells)) >= len(cells)


def _is_counting(cells: list[str]) -> bool:
    """Whether the cells are 0, 1, 2, … or 1, 2, 3, …"""
    counts = ([str(start + n) for n in range(len(cells))] for start in (0, 1))
    return len(cells) > 1 and cells in counts


def _is_comment(row: Row) -> bool:
    first = row.cells[0]
    return first[:1] == "#" and not re.fullmatch(r"#(\d+( .*)?|[A-Z/0]+[!?]|N/A)", first)


def _uncommented(row: Row) -> list[str]:
    """A row's cells without the # that ``numpy.savetxt`` puts before a header."""
    return [row.cells[0].lstrip("# "), *row.cells[1:]] if _is_comment(row) else row.cells


def _is_rule(row: Row) -> bool:
    return all(re.fullmatch(r"([-=:_]{3,}|```\w*)?", cell) for cell in row.cells)


def _is_footer(row: Row, above: Row, width: int) -> bool:
    """Whether a last row is a remark or a total. A row with a mistake in it must not pass."""
    cells = [cell for cell in row.cells if cell]
    if key(cells[0]) in _TOTALS:
        return True
    prose = len(re.findall(r"[^\W\d]{3,}(?:[ :.,]|$)", " ".join(cells)))
    remark = len(cells) <= width // 2 and not any(map(is_number, cells))
    return remark and prose >= (1 if row.line > above.line + 1 else 2)
