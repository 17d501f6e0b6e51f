"""Tables as people save them: find the header under any titles, and read the numbers."""

import os
import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import zip_longest
from typing import Any

import numpy as np

from mdwidgets.arrays import Doubles
from mdwidgets.errors import DataError
from mdwidgets.io.atomic import PathLike
from mdwidgets.io.tables import layout
from mdwidgets.io.tables.files import Row, Sheet, clean, existing_file, read_sheets, tidy
from mdwidgets.io.tables.layout import Recogniser, key
from mdwidgets.io.tables.numbers import (
    ambiguous_mark,
    is_missing,
    is_number,
    marks_used,
    parse_number,
)
from mdwidgets.runtime.progress import ProgressCallback
from mdwidgets.text import listed

_UNIT = re.compile(r"(.+?) ?(?:\(([^()]*)\)|\[([^][]*)\]|(?:/|,| in |_) ?(Å|nm|Hz|ppm))", re.I)
_WHOLE_OR_GROUPED = re.compile(r"-?(0|[1-9]\d{0,2}(\.\d{3})?)")


@dataclass(eq=False)
class TextTable:
    """Columns of text, and where each row came from.

    `names` has one entry a column, empty where there is no heading. Readers add what they
    assume to `notes`, what looks wrong to `warnings`, and the lines of entries that are not used
    to `left_out`, by the reason.
    """

    source: str
    names: list[str]
    rows: list[Row]
    path: str | None = None
    separator: str = ""
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    left_out: dict[str, list[int]] = field(default_factory=dict)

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
        return layout.mostly_numbers(self.rows[: layout.TOP_ROWS], column)

    def numbers(self, column: int, *, optional: bool = False) -> Doubles:
        """A column's numbers. A missing one is NaN if `optional`, and otherwise an error."""
        cells = self.texts(column)
        self._warn_of_thousands(cells)
        if not self._has_commas and "_" not in "".join(cells):
            try:
                if np.isfinite(plain := np.array(cells, np.float64)).all():
                    return plain
            except ValueError:
                pass
        values = np.full(len(cells), np.nan)
        for row, cell in enumerate(cells):
            value = parse_number(cell, self._decimal(cells, row) if ambiguous_mark(cell) else "")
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

    def _warn_of_thousands(self, cells: list[str]) -> None:
        """No program writes 12.500 beside 125, unless the point sets off thousands."""
        if not all(map(_WHOLE_OR_GROUPED.fullmatch, cells)):
            return
        dotted = [row for row, cell in enumerate(cells) if "." in cell]
        padded = self.separator == ";" or any(cells[row].endswith("0") for row in dotted)
        if padded and 0 < len(dotted) < len(cells) and not any(self._marks):
            self.warnings.append(
                f"{self.where(dotted[0])}: the point in {cells[dotted[0]]} and others like it was "
                "read as a decimal point. If it sets off thousands, remove it."
            )

    @cached_property
    def _has_commas(self) -> bool:
        rows = (cells for _, cells in self.rows if "," in "".join(cells))
        return any("," in cell and is_number(cell) for cells in rows for cell in cells)

    @cached_property
    def _marks(self) -> tuple[set[str], set[str]]:
        return marks_used(cell for _, cells in self.rows for cell in cells)

    def _decimal(self, cells: list[str], row: int) -> str:
        """The decimal mark by which to read a cell such as ``1,234``, from the other cells."""
        mark = ambiguous_mark(cells[row])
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
    source: Any,
    what: str,
    recognise: Recogniser,
    sheets: Collection[str] = (),
    progress: ProgressCallback | None = None,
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
    found = [sheet for sheet in read_sheets(file, progress) if sheet.rows]
    if not found:
        raise DataError(f"{file.name} is empty. Give a table that holds the {what}.")
    named = [sheet for sheet in found if key(sheet.title) in sheets]
    sheet = max(named or found, key=lambda each: layout.best_header(each.rows, recognise)[0])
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
    rows = layout.without_margin([row for row in sheet.rows if not layout.is_rule(row)])
    matches, header = layout.best_header(rows, recognise)
    if not matches:
        header = layout.header_above_numbers(rows)
    names = layout.uncommented(rows[header]) if header >= 0 else []
    if header < 0:
        rows = rows[max(0, layout.first_numbers(rows)) :]
    body = [row for row in rows[header + 1 :] if not layout.is_comment(row) and row.cells != names]
    if names and body and layout.are_units(body[0].cells):
        units = [unit.strip("()[]") for unit in body.pop(0).cells]
        names = [
            f"{name} ({unit})" if name and unit and not is_missing(unit) else name
            for name, unit in zip_longest(names, units, fillvalue="")
        ]
    notes = list(sheet.notes)
    while len(body) > 1 and layout.is_footer(body[-1], body[-2], len(names) or len(body[0].cells)):
        notes.append(f"{source}: the closing row {' '.join(body.pop().cells)!r:.60} was skipped.")
    if not body:
        raise DataError(f"{source} has no rows of values. Put them below the column names.")
    widths = [len(row.cells) for row in body]
    one_short = names and min(widths) == max(widths) == len(names) + 1
    if one_short and sheet.separator != "," and layout.is_counting([row.cells[0] for row in body]):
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
