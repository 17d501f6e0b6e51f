"""How positions on a plot correspond to frames."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from mdwidgets.arrays import Bools, Doubles, Ints

Span = tuple[float, float]


@dataclass(frozen=True)
class Click:
    """A position in the axes' own units. `to_screen` maps data to pixels, log axes included."""

    x: float
    y: float
    to_screen: Callable[[ArrayLike, ArrayLike], tuple[Doubles, Doubles]]

    def nearest(self, x: ArrayLike, y: ArrayLike) -> int | None:
        """The index of the point that looks closest, or None if no point is drawn."""
        (u, v), (u0, v0) = self.to_screen(x, y), self.to_screen(self.x, self.y)
        distances = (u - u0) ** 2 + (v - v0) ** 2
        return int(np.nanargmin(distances)) if np.isfinite(distances).any() else None


@dataclass(frozen=True)
class Link:
    """Any of three maps between a plot and the frames of the analysed trajectory.

    Attributes
    ----------
    pick
        The frames that a click selects.
    brush
        The frames within a rectangle, given its x and y ranges.
    locate
        Where to mark the selected frames: x and y, or x and None for vertical lines.
    """

    pick: Callable[[Click], Sequence[int] | Ints] | None = None
    brush: Callable[[Span, Span], Sequence[int] | Ints] | None = None
    locate: Callable[[Ints], tuple[ArrayLike, ArrayLike | None]] | None = None


def point_link(
    frames: ArrayLike, x: ArrayLike, y: ArrayLike, partners: ArrayLike | None = None
) -> Link:
    """Point i is ``frames[i]``, and a click on it also selects ``partners[i]``.

    A selected frame that has no point is marked at the closest frame that has one.
    """
    numbers, xs, ys = np.asarray(frames), np.asarray(x), np.asarray(y)

    def pick(click: Click) -> list[int]:
        at = click.nearest(xs, ys)
        if at is None:
            return []
        return [numbers[at]] if partners is None else [numbers[at], np.asarray(partners)[at]]

    def brush(across: Span, up: Span) -> Ints:
        return np.sort(numbers[_within(xs, across) & _within(ys, up)])

    def locate(selected: Ints) -> tuple[ArrayLike, ArrayLike]:
        at = closest(numbers, selected)
        return xs[at], ys[at]

    return Link(pick, brush, locate)


def time_link(frames: ArrayLike, x: ArrayLike) -> Link:
    """Position ``x[i]`` is ``frames[i]`` at any height. Both increase."""
    numbers, xs = np.asarray(frames), np.asarray(x)
    return Link(
        pick=lambda click: numbers[closest(xs, [click.x])],
        brush=lambda across, up: numbers[_within(xs, across)],
        locate=lambda selected: (np.interp(selected, numbers, xs), None),
    )


def closest(values: ArrayLike, wanted: ArrayLike) -> Ints:
    """For each of `wanted`, the index of the closest of `values`, which may be in any order."""
    values, wanted = np.asarray(values), np.asarray(wanted)
    if not len(values):
        return np.zeros(0, np.int64)
    if len(wanted) <= 8:  # cheaper than sorting
        return np.array([np.abs(values - one).argmin() for one in wanted], np.int64)
    order = np.argsort(values, kind="stable")
    ranked = values[order]
    above = np.minimum(np.searchsorted(ranked, wanted), len(ranked) - 1)
    below = np.maximum(above - 1, 0)
    return order[np.where(wanted - ranked[below] <= np.abs(ranked[above] - wanted), below, above)]


def _within(values: Doubles, span: Span) -> Bools:
    return (values >= span[0]) & (values <= span[1])
