"""Small pieces of the sentences in notes, warnings and errors."""

from collections.abc import Sequence


def counted(count: int, noun: str) -> str:
    """``1 frame``, ``2,000 frames``."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def listed(items: Sequence[str], limit: int = 6) -> str:
    """``a, b and c``, cut short after `limit` items."""
    if len(items) > limit:
        items = [*items[: limit - 1], f"{len(items) - limit + 1:,} more"]
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))


def duration(ps: float) -> str:
    """A time in ps, ns or µs."""
    scale, unit = (1e6, "µs") if abs(ps) >= 1e6 else (1e3, "ns") if abs(ps) >= 1e3 else (1, "ps")
    return f"{ps / scale:.6g} {unit}"
