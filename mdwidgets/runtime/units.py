"""Times and counts in words."""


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
