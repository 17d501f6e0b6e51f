"""How correlated a series is, and so how far its mean may be off."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft, special

from mdwidgets.arrays import Doubles, stride_for
from mdwidgets.errors import SettingError

Runs = Sequence[tuple[int, int]]
"""The (start, stop) of each independent run, end to end from 0."""

_STRETCHES = 8
_MOST_POINTS = 2**17  # longer series are averaged in bins, which leaves their mean's error as it is


@dataclass(frozen=True)
class Spread:
    """A mean's `variance`, its degrees of freedom, and the effective `samples` within runs."""

    variance: float
    dof: float
    samples: float

    def half_width(self) -> float:
        """Half of the 95% interval."""
        return float(special.stdtrit(self.dof, 0.975) * math.sqrt(self.variance))

    def at_least(self, variance: float) -> "Spread":
        """With a larger variance, if that is one."""
        return replace(self, variance=max(self.variance, variance))


def check_runs(runs: Any, n_frames: int) -> Runs:
    """`runs` as pairs that cover the frames end to end. None is one run."""
    if runs is None:
        return ((0, n_frames),)
    try:
        bounds = np.array(runs)
    except ValueError:
        bounds = np.zeros(0)
    if bounds.ndim == 2 and bounds.shape[1] == 2 and len(bounds) and bounds.dtype.kind in "iu":
        starts, stops = bounds.T
        if (starts < stops).all() and [*starts, n_frames] == [0, *stops]:
            return tuple((start, stop) for start, stop in bounds.tolist())
    raise SettingError(
        f"runs must be the (start, stop) of each run, end to end from 0 to {n_frames:,}, as in "
        f"traj.run_bounds; not {runs!r:.80}."
    )


def runs_of(frames: ArrayLike, runs: Runs) -> Runs:
    """The runs of some `frames` in increasing order, as places among those frames."""
    edges = np.searchsorted(np.asarray(frames), runs)
    return tuple((start, stop) for start, stop in edges.tolist() if stop > start)


def inefficiency(values: ArrayLike, runs: Runs) -> float:
    """The frames to one independent sample, g = 1 + 2 Σ C(t), and at least 1.

    It is taken about the mean of all runs, so a run that stays apart counts as one sample.
    """
    series = np.asarray(values, float)
    centred = series - series.mean()
    if series.min() == series.max():
        return 1.0
    return max(1.0, _summed_covariance([centred[a:b] for a, b in runs], 1)[0] / centred.var())


def spread(values: ArrayLike, runs: Runs, weights: Doubles | None = None) -> Spread:
    """How far the mean of a series that is not constant may be off.

    The largest of three variances holds: from the correlation within runs, and from the scatter
    between long stretches and between runs. Where runs differ by more than chance, their number
    sets the degrees of freedom.
    """
    series = np.asarray(values, float)
    n = len(series)
    shares = np.ones(n) if weights is None else weights / weights.mean()
    # Each frame's pull on the weighted mean, whose average has that mean's variance.
    pulls = shares * (series - (shares * series).mean())
    used = [(a, b) for a, b in runs if shares[a:b].any()]
    sizes = np.array([shares[a:b].sum() for a, b in used])
    offsets = np.array([pulls[a:b].sum() for a, b in used]) / sizes
    parts = [
        pulls[a:b] - shares[a:b] * offset for (a, b), offset in zip(used, offsets, strict=True)
    ]
    count, plain = sum(map(len, parts)), sum(part @ part for part in parts) / n**2
    if not plain > 1e-24 * (pulls @ pulls) / n**2:  # each run is constant, or one frame
        return Spread(max(float(pulls @ pulls) / n**2, 1e-300), 1.0, 1.0)
    summed, window = _summed_covariance(parts, len(parts))
    within = max(summed * count / n**2, plain)
    kish = n**2 / float(shares @ shares)
    samples = float(min(kish, count * plain / within))
    # Fewer than three would put the ends of a mean's interval beyond the data themselves.
    dof = max(1.0, min(max(3.0, count / window - len(used)), kish - 1))
    # A weak, slow process drowns in the noise of single lags, but shows between long stretches.
    pieces = [
        piece
        for a, b in used
        for piece in np.array_split(pulls[a:b], min(b - a, max(1, round(_STRETCHES * (b - a) / n))))
    ]
    stretches = sum(piece.sum() ** 2 / len(piece) for piece in pieces) / (len(pieces) - 1) / n
    if len(used) == 1:
        return Spread(
            float(max(within, stretches)),
            min(dof, _STRETCHES - 1) if stretches > 2 * within else dof,
            samples,
        )
    between = float(sizes @ offsets**2) / (len(used) - 1) / n
    if special.fdtrc(len(used) - 1, dof, between / within) < (0.05 if used[2:] else 0.01):
        dof = len(used) - 1
    return Spread(float(max(within, between, stretches)), dof, samples)


def _summed_covariance(parts: list[Doubles], n_means: int) -> tuple[float, float]:
    """Σ C(t) over all lags by Geyer's initial monotone sequence, and the frames that the sum spans.

    No lag crosses from one part to the next. `n_means` means have been subtracted.
    """
    size = min(stride_for(sum(map(len, parts)), _MOST_POINTS), min(map(len, parts)))
    parts = [part[: len(part) // size * size].reshape(-1, size).mean(axis=1) for part in parts]
    n, covariance = sum(map(len, parts)), np.zeros(max(map(len, parts)) + 2)
    for part in parts:
        length = fft.next_fast_len(2 * len(part), real=True)
        covariance[: len(part)] += fft.irfft(abs(fft.rfft(part, length)) ** 2, length)[: len(part)]
    pairs = covariance[: len(covariance) // 2 * 2].reshape(-1, 2).sum(axis=1) / n
    kept = np.minimum.accumulate(pairs[: max(1, int((pairs <= 0).argmax()))])
    window = 4 * len(kept) - 1
    # Subtracting a mean lowers each lag by that mean's variance, which matters in a short run.
    lost = min(0.5, 0.5 * n_means * window / n)
    return float(size * (2 * kept.sum() - covariance[0] / n) / (1 - lost)), float(size * window)
