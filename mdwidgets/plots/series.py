"""Helpers for describing series: time axes and families of lines."""

from collections import defaultdict
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mdwidgets.analysis.sampling import FrameTimes
from mdwidgets.arrays import Doubles
from mdwidgets.plots.colors import run_color
from mdwidgets.plots.spec import Axis, Line
from mdwidgets.text import time_unit


def timeline(frames: ArrayLike, times: FrameTimes | None) -> tuple[Doubles, Axis]:
    """Positions for any frames of a trajectory, and their axis.

    Runs lie end to end, and the axis shows each one's own time. It counts frames where times are
    unknown or in no order.
    """
    numbers = np.asarray(frames, float)
    if times is None:
        return numbers, Axis("Frame", integer=True)
    bounds = np.array(times.run_bounds)
    several, stamps = 1 < len(bounds) <= times.n_frames / 2, times.times
    within = ~np.isin(times.frames[1:], bounds[:, 0])
    if stamps is not None and (known := np.isfinite(stamps)).sum() > 1:
        stamps = np.interp(times.frames, times.frames[known], stamps[known])
    steps = (
        np.zeros(0) if stamps is None else np.diff(stamps)[within] / np.diff(times.frames)[within]
    )
    if (
        stamps is None
        or not len(steps)
        or not (steps >= 0).all()
        or not steps.any()
        or (len(bounds) > 1 and not several)
    ):
        runs = [(float(start), float(start)) for start in bounds[:, 0]] if several else []
        return numbers, Axis("Frame", integer=True, runs=runs)
    first, last = (np.interp(at, times.frames, stamps) for at in (bounds[:, 0], bounds[:, 1] - 1))
    starts = first[0] + np.append(0, np.cumsum(last - first + np.median(steps))[:-1])
    run = np.maximum(np.searchsorted(bounds[:, 0], times.frames, "right") - 1, 0)
    size, unit = time_unit(last.max())
    positions = np.interp(numbers, times.frames, (stamps + (starts - first)[run]) / size)
    if not several:
        return positions, Axis(f"Time ({unit})")
    runs = list(zip((starts / size).tolist(), (first / size).tolist(), strict=True))
    return positions, Axis(f"Time in each run ({unit})", runs=runs)


def run_lines(
    frames: ArrayLike, x: ArrayLike, y: ArrayLike, times: FrameTimes | None, **style: Any
) -> list[Line]:
    """A series at increasing `frames`, as a line in each run's colour."""
    numbers, xs, ys = np.asarray(frames), np.asarray(x), np.asarray(y)
    edges = [(0, len(numbers))] if times is None else np.searchsorted(numbers, times.run_bounds)
    pieces = defaultdict(list)  # by colour, so that hundreds of runs are still a few marks
    for run, (start, stop) in enumerate(edges):
        pieces[run_color(run)].append(slice(start, stop))
    return [
        Line(join(xs[part] for part in own), join(ys[part] for part in own), color, **style)
        for color, own in pieces.items()
    ]


def join(pieces: Iterable[ArrayLike]) -> Doubles:
    """Several lines' coordinates as one array, with NaN between them."""
    arrays = [np.append(np.asarray(piece, float), np.nan) for piece in pieces]
    return np.concatenate(arrays)[:-1] if arrays else np.zeros(0)
