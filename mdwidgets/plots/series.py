"""Helpers for describing series: time axes and families of lines."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

from mdwidgets.arrays import Doubles
from mdwidgets.plots.spec import Axis
from mdwidgets.text import time_unit


def timeline(frames: ArrayLike, times: ArrayLike | None) -> tuple[Doubles, Axis]:
    """Positions and the axis for frames, given their times in ps or None.

    The axis counts frames where time is unknown, or starts again in another run.
    """
    numbers = np.asarray(frames, float)
    if times is not None and len(numbers):
        stamps = np.asarray(times, float)
        ordered = stamps if (np.diff(numbers) >= 0).all() else stamps[np.argsort(numbers)]
        if (np.diff(ordered) >= 0).all():
            size, unit = time_unit(ordered[-1])
            return stamps / size, Axis(f"Time ({unit})")
    return numbers, Axis("Frame", integer=True)


def join(pieces: Iterable[ArrayLike]) -> Doubles:
    """Several lines' coordinates as one array, with NaN between them."""
    arrays = [np.append(np.asarray(piece, float), np.nan) for piece in pieces]
    return np.concatenate(arrays)[:-1] if arrays else np.zeros(0)
