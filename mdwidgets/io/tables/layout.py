"""Tell a table's header and values from its titles, comments, rules and closing remarks."""

import re
import unicodedata
from collections.abc import Callable

from mdwidgets.io.tables.files import Row
from mdwidgets.io.tables.numbers import is_missing, is_number

Recogniser = Callable[[str], object]
"""Tells whether a cell is one of the column names that a reader expects."""

TOP_ROWS = 100
_UNIT_CELL = re.compile(r"[(\[]\D+[)\]]|Å|angstroms?|nm|Hz|ppm|ps|ns|%|units?|[-–]", re.I)
_RULE = re.compile(r"([-=:_]{3,}|```\w*)?")
_TOTALS = frozenset({"total", "totals", "sum", "grandtotal", "mean", "average"})


def key(name: str) -> str:
    """A name's letters and digits in lower case, by which names are compared."""
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", name).casefold())


def without_margin(rows: list[Row]) -> list[Row]:
    """The rows without any empty columns to the left of the table. A title may stand there."""
    indents = [next(at for at, cell in enumerate(cells) if cell) for _, cells in rows]
    wide = [at for at, row in zip(indents, rows, strict=True) if len(row.cells) > at + 1]
    if not (margin := min(wide or indents, default=0)):
        return rows
    return [Row(line, cells[margin:]) for line, cells in rows if len(cells) > margin]


def are_units(cells: list[str]) -> bool:
    """Whether a row under the header only gives the columns' units."""
    return all(not cell or _UNIT_CELL.fullmatch(cell) for cell in cells)


def best_header(rows: list[Row], recognise: Recogniser) -> tuple[int, int]:
    """The most recognised names in any of the first rows, and the first row with that many."""

    def count(row: Row) -> int:
        cells = uncommented(row)
        found = sum(bool(recognise(cell)) for cell in cells if cell and not is_number(cell))
        # A title may hold one such word, and a row of values its own name.
        lone = found == 1 and (len(cells) == 1 < typical or any(map(is_number, cells)))
        numbered = len(set(cells)) == len(cells) > 2 and all(map(str.isdecimal, cells[1:]))
        return 0 if lone and not (numbered and row is first_wide) else found

    typical = len(rows[len(rows) // 2].cells) if rows else 0
    first_wide = next((row for row in rows if len(row.cells) >= typical), None)
    counts = [count(row) for row in rows[:TOP_ROWS]] or [0]
    return max(counts), counts.index(max(counts))


def first_numbers(rows: list[Row]) -> int:
    """The first row that has numbers where the table does, or -1."""
    sample = [row for row in rows[: 3 * TOP_ROWS] if not is_comment(row)]
    columns = range(max((len(row.cells) for row in sample), default=0))
    numeric = [at for at in columns if mostly_numbers(sample[len(sample) // 2 :], at)]
    for place, row in enumerate(rows):
        held = [row.cells[at] for at in numeric if at < len(row.cells)]
        values = sum(is_number(cell) or (cell != "" and is_missing(cell)) for cell in held)
        # A row with fractions holds values, however many of its cells are mistyped.
        fractions = any(is_number(cell) and not cell.isdecimal() for cell in held)
        whole = len(held) == len(numeric) and fractions
        if not is_comment(row) and (whole or 2 * values > len(numeric)):
            return place
    return -1


def header_above_numbers(rows: list[Row]) -> int:
    """The header's row when no name in it is known, or -1 if there is none."""
    first = first_numbers(rows)
    if first < 0:
        return -1
    if first + 1 < len(rows):
        cells, below = rows[first].cells, rows[first + 1].cells
        fractions = not all(cell.isdecimal() for cell in below[1:])
        if (not cells[0] and below[0]) or (fractions and is_counting(cells)):
            return first  # pandas numbers unnamed columns
    above = uncommented(rows[first - 1]) if first else []
    width = len(rows[first].cells)
    if above and is_comment(rows[first - 1]):
        return first - 1 if len(above) == width else -1
    return first - 1 if above and len(above) >= max(width - 1, min(width, 2)) else -1


def mostly_numbers(rows: list[Row], column: int) -> bool:
    cells = [cells[column] for _, cells in rows if column < len(cells)]
    cells = [cell for cell in cells if not is_missing(cell)]
    return bool(cells) and 2 * sum(map(is_number, cells)) >= len(cells)


def is_counting(cells: list[str]) -> bool:
    """Whether the cells are 0, 1, 2, … or 1, 2, 3, …"""
    counts = ([str(start + n) for n in range(len(cells))] for start in (0, 1))
    return len(cells) > 1 and cells in counts


def is_comment(row: Row) -> bool:
    first = row.cells[0]
    return first[:1] == "#" and not re.fullmatch(r"#(\d+( .*)?|[A-Z/0]+[!?]|N/A)", first)


def uncommented(row: Row) -> list[str]:
    """A row's cells without the # that ``numpy.savetxt`` puts before a header."""
    return [row.cells[0].lstrip("# "), *row.cells[1:]] if is_comment(row) else row.cells


def is_rule(row: Row) -> bool:
    return all(map(_RULE.fullmatch, row.cells))


def is_footer(row: Row, above: Row, width: int) -> bool:
    """Whether a last row is a remark or a total. A row with a mistake in it must not pass."""
    cells = [cell for cell in row.cells if cell]
    if key(cells[0]) in _TOTALS:
        return True
    prose = len(re.findall(r"[^\W\d]{3,}(?:[ :.,]|$)", " ".join(cells)))
    remark = len(cells) <= width // 2 and not any(map(is_number, cells))
    return remark and prose >= (1 if row.line > above.line + 1 else 2)
