"""The largest RMSD at each lag, and the stride that the paper reads from it."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from mdwidgets.analysis import rmsd
from mdwidgets.arrays import Doubles, Floats, Ints
from mdwidgets.io import Trajectory
from mdwidgets.io.archive import record
from mdwidgets.runtime.parallel import check_cancelled, map_tasks
from mdwidgets.runtime.progress import ProgressCallback
from mdwidgets.runtime.resources import BLOCK_BYTES

MOST_LAGS, FEWEST_LAGS = 300, 6
LARGEST_STEP, MOST_OFFSETS = 800, 20
PIECE_PENALTY = 2e-4  # Å²
SHORTEST_PIECE = 3
RISING = 1.5e-4  # slope over intercept, per lag
NO_PLATEAU = 0.98
NEARLY_ALL = 0.9


@record("good_turing.lags")
@dataclass(frozen=True, eq=False)
class LagCurve:
    """How far the structure can move in a given number of frames.

    Attributes
    ----------
    step
        The base step b: lag i is i·b frames.
    mean, deviation
        The largest RMSD at lags 1, 2, …, in Å, averaged over offsets. Shape (lags,).
    pieces
        The first and last lag of each straight piece, (pieces, 2).
    lines
        Each piece's slope, in Å a lag, and intercept, (pieces, 2).
    diode
        a0, a1, a2 and a3 of the limiting-diode fit.
    segmentation_stride, diode_stride
        In frames. The second is None if no lag rises above the fit.
    """

    step: int
    mean: Doubles
    deviation: Doubles
    pieces: Ints
    lines: Doubles
    diode: Doubles
    segmentation_stride: int
    diode_stride: int | None

    @property
    def lags(self) -> Ints:
        """The lags, in frames."""
        return self.step * np.arange(1, len(self.mean) + 1)

    @property
    def fit(self) -> Doubles:
        """The diode curve at each lag, in Å."""
        return diode_curve(np.arange(1.0, len(self.mean) + 1), self.diode)

    @property
    def still_evolving(self) -> bool:
        """Whether the fit finds no plateau, and the data agree that the curve still rises."""
        # A flat curve leaves a3 undetermined. At a3 = 0.98 the last third lies 1% above the middle.
        _, middle, last = np.array_split(self.mean, 3)
        return bool(self.diode[3] <= NO_PLATEAU and last.mean() > 1.01 * middle.mean())

    @property
    def paper_stride(self) -> int:
        """The segmentation's stride, or the fit's where one piece spans nearly all lags."""
        whole = np.ptp(self.pieces, axis=1).max() + 1 >= NEARLY_ALL * len(self.mean)
        return (self.diode_stride if whole else None) or self.segmentation_stride


def lag_curve(
    traj: Trajectory, atoms: rmsd.Atoms, progress: ProgressCallback, client: Any
) -> LagCurve | None:
    """Measure and interpret the lag curve, or return None if no run is long enough for one."""
    longest = max(stop - start for start, stop in traj.run_bounds)
    step = int(np.clip(longest // (4 * MOST_LAGS), 1, LARGEST_STEP))
    lags = min(MOST_LAGS, (longest - 1) // (4 * step))
    if lags < FEWEST_LAGS:
        return None
    measure = partial(_largest_by_lag, traj, atoms, step, lags)
    maxima = np.array(map_tasks(measure, spread(step, MOST_OFFSETS), progress, client), float)
    deviation = maxima.std(axis=0, ddof=1) if len(maxima) > 1 else np.zeros(lags)
    return interpret(maxima.mean(axis=0), deviation if len(maxima) > 2 else 0 * deviation, step)


def spread(stride: int, most: int) -> list[int]:
    """Up to `most` offsets, evenly spread over [0, stride)."""
    count = min(stride, most)
    return [k * stride // count for k in range(count)]


def interpret(mean: Doubles, deviation: Doubles, step: int) -> LagCurve:
    """Segment a lag curve, fit it, and read both strides from it."""
    x = np.arange(1.0, len(mean) + 1)
    pieces = segment(mean)
    lines = np.array([np.polyfit(x[a - 1 : b], mean[a - 1 : b], 1) for a, b in pieces])
    longest = np.ptp(pieces, axis=1).argmax()
    slope, intercept = lines[longest]
    rising = slope > RISING * intercept and slope > 1e-12
    diode = fit_diode(mean, deviation)
    above = np.flatnonzero(mean > diode_curve(x, diode).max())
    by_pieces, by_fit = pieces[longest, int(rising)], above[0] + 1 if len(above) else 0
    strides = int(step * by_pieces), int(step * by_fit) or None
    return LagCurve(step, mean, deviation, pieces, lines, diode, *strides)


def segment(y: Doubles) -> Ints:
    """The first and last point, counted from 1, of the best straight pieces of `y`.

    A piece of n points costs its residual sum of squares over n − 1, plus `PIECE_PENALTY`.
    """
    x, y = np.arange(len(y), dtype=float), y - y.mean()
    sums = np.cumsum(np.pad([np.ones_like(x), x, y, x * x, x * y, y * y], ((0, 0), (1, 0))), 1)
    cost, start = np.full(len(y) + 1, np.inf), np.zeros(len(y) + 1, np.int64)
    cost[0] = 0
    for end in range(SHORTEST_PIECE, len(y) + 1):
        n, sx, sy, sxx, sxy, syy = sums[:, end, None] - sums[:, : end - SHORTEST_PIECE + 1]
        residual = syy - sy * sy / n - (sxy - sx * sy / n) ** 2 / (sxx - sx * sx / n)
        totals = cost[: len(n)] + residual / (n - 1) + PIECE_PENALTY
        start[end], cost[end] = totals.argmin(), totals.min()
    pieces, end = [], len(y)
    while end:
        pieces.append((start[end] + 1, end))
        end = start[end]
    return np.array(pieces[::-1])


def diode_curve(x: Any, a: Doubles) -> Doubles:
    """(x + a2)·(1 + |(x + a2)/a0|^a1)^(−a3/a1), computed in logarithms."""
    power = a[1] * np.log(np.abs((x + a[2]) / a[0]) + 1e-300)
    return (x + a[2]) * np.exp(-a[3] / a[1] * np.logaddexp(0, power))


def fit_diode(mean: Doubles, deviation: Doubles) -> Doubles:
    """a0 to a3 by least squares, weighted by 1/variance where there is one."""
    from scipy.optimize import least_squares

    x, level = np.arange(1.0, len(mean) + 1), max(float(mean.max()), 1e-9)
    if level < 1e-3:  # nothing moves, which is a plateau
        return np.array([level, 2.0, 0.0, 1.0])
    # A lag at which the offsets happen to agree must not pin the curve.
    typical = np.median(deviation)
    sigma = np.maximum(deviation, 0.2 * typical) if typical > 0 else np.ones_like(mean)

    def parameters(p: Doubles) -> Doubles:
        return np.array([np.exp(p[0]), *p[1:]])

    def misfit(p: Doubles) -> Doubles:
        return (diode_curve(x, parameters(p)) - mean) / sigma

    # With a1 near 0 the bend never ends, and a3 no longer gives the slope beyond it.
    bounds = [np.log(level) - 30, 0.8, -0.99, 0.0], [np.log(level) + 8, 50.0, float(len(x)), 2.0]
    starts = ([np.log(level), 1.5, 0.0, 1.0], [np.log(level) - 5, 2.0, 1.0, 0.5])
    fits = [least_squares(misfit, start, bounds=bounds, max_nfev=80) for start in starts]
    return parameters(min(fits, key=lambda fit: fit.cost).x)


def _largest_by_lag(
    traj: Trajectory, atoms: rmsd.Atoms, step: int, lags: int, offset: int
) -> Floats:
    largest = np.zeros(lags, np.float32)
    block = max(4 * lags, BLOCK_BYTES // (12 * len(atoms)))
    for start, stop in traj.run_bounds:
        frames = range(start + offset, stop, step)
        for first in range(0, len(frames), block):
            check_cancelled()
            read = rmsd.Centred.read(
                traj, atoms, frames[first : first + block + lags], check_cancelled
            )
            np.maximum(largest, rmsd.lag_maxima(read, lags), out=largest)
    return largest
