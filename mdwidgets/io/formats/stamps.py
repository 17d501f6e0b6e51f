"""Time stamps as evenly spaced stretches: a few numbers, however many frames there are.

Most formats round their stamps to float32, so that late in a long run neighbouring frames
share one. The time step is the simplest number that agrees with all the stamps.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from mdwidgets.arrays import Doubles, Ints
from mdwidgets.kernels.stamps import ROUNDING, extend_stretches
from mdwidgets.runtime.resources import in_blocks

STAMP_BYTES = 64
"""The working memory that fitting or finding one time takes."""


@dataclass(frozen=True, eq=False)
class Stamps:
    """Stretch k starts at frame ``first[k]`` and time ``start[k]``, and goes by ``step[k]``."""

    first: Ints
    start: Doubles
    step: Doubles
    n_frames: int
    quantum: float = 0.0

    @classmethod
    def even(cls, start: float, step: float, n_frames: int) -> Stamps:
        """One stretch."""
        return cls(
            np.zeros(1, np.int64), np.array([start], float), np.array([step], float), n_frames
        )

    @classmethod
    def of(cls, times: ArrayLike, quantum: float = 0.0) -> Stamps | None:
        """The stretches of all stamps at once, or None if any is not a number."""
        fitter = StampFitter(quantum)
        for block in in_blocks(np.asarray(times).ravel(), STAMP_BYTES):
            fitter.add(block.astype(np.float64))
        return fitter.finish()

    @property
    def counts(self) -> Ints:
        """The frames in each stretch."""
        return np.diff(self.first, append=self.n_frames)

    @property
    def end(self) -> Doubles:
        """The last time of each stretch."""
        return self.start + self.step * (self.counts - 1)

    @property
    def stalls(self) -> bool:
        """Whether the clock stands still anywhere."""
        return bool(((self.step == 0) & (self.counts > 1)).any())

    def at(self, frames: Ints) -> Doubles:
        """The times of some frames."""
        k = 0 if len(self.first) == 1 else np.searchsorted(self.first, frames, "right") - 1
        return self.start[k] + self.step[k] * (frames - self.first[k])

    def error(self, time: float | Doubles) -> Doubles:
        """How far apart two stamps of the same moment may be."""
        return 2 * (ROUNDING * np.abs(time) + self.quantum)

    def restarts(self) -> list[int]:
        """The frames that are no later than the one before."""
        return self.first[1:][self.start[1:] <= self.end[:-1] + 1e-9].tolist()

    def cut(self, start: int, stop: int) -> tuple[Ints, Doubles, Doubles]:
        """`first`, `start` and `step` for some of the frames, counted from `start`."""
        low, high = np.searchsorted(self.first, [start, stop - 1], "right")
        first = np.maximum(self.first[low - 1 : high], start)
        return first - start, self.at(first), self.step[low - 1 : high]


class StampFitter:
    """Takes stamps a block at a time. `quantum` is their absolute rounding error in ps."""

    def __init__(self, quantum: float = 0.0) -> None:
        self._quantum = quantum
        self._closed: list[Doubles] = []
        self._open: Doubles | None = None
        self._seen = 0

    def add(self, times: Doubles) -> None:
        """Append the next frames' stamps."""
        if self._open is None and len(times):
            self._open = np.array([0, times[0], times[0], 0, np.inf])
            self._seen, times = 1, times[1:]
        if len(times):
            rows = np.empty((len(times) + 1, 5))
            rows[0] = self._open
            last = extend_stretches(times, self._seen, self._quantum, rows)
            if last:
                self._closed.append(rows[:last].copy())
            self._open, self._seen = rows[last].copy(), self._seen + len(times)

    def finish(self) -> Stamps | None:
        """The stretches, or None if a stamp was not a number."""
        if self._open is None:
            return None
        first, start, last, low, high = np.vstack([*self._closed, self._open]).T
        if not (np.abs([start, last]) < 1e30).all():
            return None
        steps = np.maximum(np.diff(first, append=self._seen) - 1, 1)
        errors = [
            np.spacing(np.abs(t).astype(np.float32)).astype(float) / 2 + self._quantum
            for t in (start, last)
        ]
        best = np.clip((last - start) / steps, low, high)
        step = simplest(best, np.minimum(1.5 * (errors[0] + errors[1]) / steps, high - low))
        start = simplest(start, errors[0] - self._quantum)
        return Stamps(first.astype(np.int64), start, step, self._seen, self._quantum)


def simplest(values: ArrayLike, error: ArrayLike) -> Doubles:
    """For each value, the number with the fewest decimal digits within `error` of it."""
    exact = np.asarray(values, np.float64)
    result = exact
    for decimals in range(12, -10, -1):
        rounded = np.round(exact, decimals)
        result = np.where(np.abs(rounded - exact) <= error, rounded, result)
    return result
