"""Tables as CSV."""

import csv
import io
from collections.abc import Iterable, Mapping
from typing import Any, TextIO

import numpy as np

from mdwidgets.io.atomic import PathLike, atomic_path

Table = Mapping[str, Any]
"""Column name to a sequence of values, all equally long."""

_ROWS_AT_ONCE = 10_000


def write_csv(path: PathLike, table: Table, protect: Iterable[PathLike] = ()) -> None:
    """Write `table` atomically, in UTF-8. NaN and None become empty cells."""
    with (
        atomic_path(path, protect) as temporary,
        temporary.open("w", newline="", encoding="utf-8", errors="backslashreplace") as file,
    ):
        _write(file, table)


def csv_text(table: Table) -> str:
    """What `write_csv` would write."""
    _write(text := io.StringIO(), table)
    return text.getvalue()


def _write(file: TextIO, table: Table) -> None:
    writer = csv.writer(file)
    writer.writerow(map(_cell, table))
    for start in range(0, max(map(len, table.values()), default=0), _ROWS_AT_ONCE):
        columns = [_cells(column[start : start + _ROWS_AT_ONCE]) for column in table.values()]
        writer.writerows(zip(*columns, strict=True))


def _cells(column: Any) -> list[Any]:
    if isinstance(column, np.ndarray) and column.dtype.kind in "iuf":
        return np.where(np.isnan(column), "", column.astype(str)).tolist()
    return [_cell(value) for value in column]


def _cell(value: Any) -> Any:
    if isinstance(value, str):
        # A spreadsheet would run text that starts like a formula.
        return "'" + value if value.lstrip(" ").startswith(tuple("=+-@\t\r")) else value
    return "" if value is None or value != value else value
