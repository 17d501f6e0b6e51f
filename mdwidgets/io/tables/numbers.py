"""Numbers as people and spreadsheets write them."""

import re
from collections.abc import Iterable

MISSING = frozenset({"", "-", "--", "–", "—", ".", "?", "na", "n/a", "#n/a", "nan", "nd", "n.d."})
MISSING |= {"none", "null", "<na>"}

_SIGNS = str.maketrans("−–‐‑", "----")
_NUMBER = re.compile(
    r"(?P<sign>[-+]?)"
    r"(?:(?P<grouped>[1-9]\d{0,2}(?P<mark>[,.'’ ])\d{3}(?:(?P=mark)\d{3})*)|(?P<whole>\d*))"
    r"(?:(?P<point>[.,])(?P<fraction>\d*))?"
    r"(?:[eEdD](?P<exponent>[-+]?\d+))? ?(?P<percent>%?)"
)
_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}([.,])\d{3}")


def is_missing(cell: str) -> bool:
    """Whether a cell is empty or says that it has no value."""
    return cell.casefold() in MISSING


def parse_number(cell: str, decimal: str = "") -> float | None:
    """The number in a cell, or None if it holds none.

    ``1,234`` and ``1.234`` are fractions unless `decimal` is the other mark.
    """
    cell = cell.translate(_SIGNS)
    if mark := ambiguous_mark(cell):
        return float(cell.replace(mark, "." if decimal in ("", mark) else ""))
    if not (parts := _parts(cell)):
        return None
    whole = re.sub(r"\D", "", parts["grouped"] or parts["whole"])
    exponent = int((parts["exponent"] or "0")[:9]) - (2 if parts["percent"] else 0)
    return float(f"{parts['sign']}0{whole}.{parts['fraction'] or 0}e{exponent}")


def is_number(cell: str) -> bool:
    """Whether `parse_number` reads the cell."""
    return _parts(cell.translate(_SIGNS)) is not None


def ambiguous_mark(cell: str) -> str:
    """The mark in ``1,234`` or ``1.234``, which may set off decimals or thousands. Else empty."""
    match = _EITHER.fullmatch(cell.translate(_SIGNS))
    return match[1] if match else ""


def marks_used(cells: Iterable[str]) -> tuple[set[str], set[str]]:
    """The marks that certainly set off decimals in `cells`, and those that set off thousands."""
    decimal, thousands = set(), set()
    for cell in cells:
        if not ambiguous_mark(cell) and (parts := _parts(cell.translate(_SIGNS))):
            decimal.add(parts["point"])
            thousands.add(parts["mark"])
    return decimal - {None}, thousands - {None}


def _parts(cell: str) -> dict[str, str] | None:
    if not (match := _NUMBER.fullmatch(cell)):
        return None
    parts = match.groupdict()
    if parts["mark"] in (".", ",") and not parts["point"] and len(parts["grouped"]) <= 7:
        # One mark alone is a decimal one, as in 1.234e5 or 12,345 %.
        parts["whole"], parts["point"], parts["fraction"] = parts["grouped"].partition(
            match["mark"]
        )
        parts.update(grouped=None, mark=None)
    digits = parts["grouped"] or parts["whole"] or parts["fraction"]
    clash = parts["point"] and (
        parts["point"] == parts["mark"] or parts["point"] == cell[-1] == ","
    )
    return parts if digits and not clash else None
