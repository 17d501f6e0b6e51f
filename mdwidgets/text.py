"""Numbers, times, sizes and lists in words."""

import re
from collections.abc import Iterable, Sequence


def counted(count: int, noun: str) -> str:
    """``1 frame``, ``2,000 frames``."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def listed(items: Sequence[str], limit: int = 6) -> str:
    """``a, b and c``, cut short after `limit` items."""
    if len(items) > limit:
        items = [*items[: limit - 1], f"{len(items) - limit + 1:,} more"]
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))


def percent(share: float) -> str:
    """A share that has no interval, and is never rounded to nothing."""
    return f"{share:.0%}" if share >= 0.0095 or not share else f"{float(f'{100 * share:.1g}'):g}%"


def time_unit(picoseconds: float) -> tuple[float, str]:
    """The unit in which a time reads best, as its size in ps and its symbol."""
    for size, unit in ((1e9, "ms"), (1e6, "µs"), (1e3, "ns")):
        if abs(picoseconds) >= size:
            return size, unit
    return 1.0, "ps"


def format_time(picoseconds: float, digits: int = 4) -> str:
    """A time with its unit, such as ``22.5 ns``."""
    size, unit = time_unit(picoseconds)
    return f"{float(f'{picoseconds / size:.{digits}g}'):g} {unit}"


def format_bytes(size: float) -> str:
    """A size in MB or GB."""
    return f"{size / 1e9:,.1f} GB" if size >= 1e9 else f"{size / 1e6:.0f} MB"


def short_label(label: str) -> str:
    """A residue's label without its name: ``B:GLY52A`` gives ``B:52A``."""
    # A name that ends in a digit is followed by a hyphen, and any other hyphen is a minus sign.
    return re.sub(r"(^|:)(?:[^:]*\d-|[^:]*?[^:\d-])(-?\d+[A-Za-z]?(?:#\d+)?)$", r"\1\2", label)


def residue_spellings(label: str) -> tuple[str, ...]:
    """All that names a residue: its label, ``B:52``, and its number, which every chain shares."""
    short = short_label(label)
    return (label,) if " " in label else (label, short, short.rpartition(":")[2])


def residues_named(labels: Iterable[str], names: Iterable[int | str]) -> list[int]:
    """The places in `labels` of the residues that are named."""
    wanted = set(map(str, names))
    return [k for k, label in enumerate(labels) if not wanted.isdisjoint(residue_spellings(label))]


def residue_name(label: str) -> int | str:
    """How a user would name a residue: its number, or with several chains as ``B:52``."""
    short = short_label(label)
    if " " in label:  # a ligand, whose number may be an amino acid's too
        return label
    return int(short) if short.removeprefix("-").isdigit() else short
