"""95% intervals for correlated frames, from one run or several, with or without weights."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from mdwidgets.analysis.correlation import Runs, Spread, check_runs, inefficiency, spread
from mdwidgets.arrays import Doubles, Ints
from mdwidgets.errors import DataError
from mdwidgets.io.archive import record

FEWEST_SAMPLES = 10
"""With fewer effective samples than this, an interval is not determined."""

_MANY_VISITS = 30
_Z = 1.959964


@record("estimate")
@dataclass(frozen=True)
class Estimate:
    """A value with its 95% interval, all in the quantity's own unit.

    Attributes
    ----------
    value
        The best estimate.
    low, high
        The interval's ends, or NaN where the data do not determine it.
    n_effective
        The independent samples that it rests on, or NaN if that is unknown.
    """

    value: float
    low: float = math.nan
    high: float = math.nan
    n_effective: float = math.nan

    @property
    def determined(self) -> bool:
        """Whether there is an interval."""
        return not (math.isnan(self.low) or math.isnan(self.high))

    def text(self, unit: str = "") -> str:
        """Such as ``0.7 (0.5–1.2) kcal/mol``, with no more digits than the interval allows.

        The unit ``"%"`` writes a share as a percentage.
        """
        percent = unit == "%"
        value, low, high = (x * (100 if percent else 1) for x in (self.value, self.low, self.high))
        inside, after = ("%", "") if percent else ("", f" {unit}".rstrip())
        if not self.determined:
            return f"{float(f'{value:.2g}'):,g}{inside}{after} (interval not determined)"
        arms = [arm for arm in (value - low, high - value) if 0 < arm < math.inf]
        # One digit of the shorter arm, or two if that would be a 1.
        places = -math.floor(math.log10(min(arms) / (1 if percent else 2))) if arms else 2
        places = min(max(places, 0), 1) if percent else places
        words = [
            f"{round(x, places) + 0.0:,.{max(places, 0)}f}".replace("-", "−").replace("inf", "∞")
            for x in (value, low, high)
        ]
        dash = " to " if low < 0 else "–"
        return f"{words[0]}{inside} ({words[1]}{dash}{words[2]}{inside}){after}"

    def __str__(self) -> str:
        return self.text()

    def __float__(self) -> float:
        return self.value


def estimate(values: ArrayLike, runs: Any = None, *, weights: ArrayLike | None = None) -> Estimate:
    """The mean of a correlated series, with a 95% interval.

    Parameters
    ----------
    values
        (frames,): one number a frame, in the order of time.
    runs
        The (start, stop) of each independent run, as in ``traj.run_bounds``. None is one run.
    weights
        (frames,): each frame's statistical weight, for a series that has all its frames. The
        frames of a reduction are too few to show their correlation.

    Returns
    -------
    Estimate
        In the unit of `values`. With under ten effective samples, the interval is NaN.

    Examples
    --------
    >>> import mdwidgets as mdw
    >>> traj = mdw.examples.chignolin_replicas()
    >>> ends = traj.coordinates("ca")[:, [0, -1]]
    >>> distance = ((ends[:, 0] - ends[:, 1]) ** 2).sum(axis=1) ** 0.5
    >>> mean = mdw.estimate(distance, traj.run_bounds)
    >>> mean.low < mean.value < mean.high and mean.n_effective < len(traj) / 10
    True
    """
    series = _numbers("values", values)
    shares = None if weights is None else _numbers("weights", weights)
    if shares is not None and (
        shares.shape != series.shape or shares.min() < 0 or not shares.any()
    ):
        raise DataError(
            f"Give {len(series):,} weights, one for each value: none negative, and not all zero."
        )
    return mean(series, check_runs(runs, len(series)), shares)


def mean(
    values: ArrayLike, runs: Runs, weights: Doubles | None = None, follows: ArrayLike | None = None
) -> Estimate:
    """`estimate` without the checks.

    `follows` (frames, k) are the system's slow coordinates. A series alone misses a slow process
    in which it takes little part, so their times are borrowed as far as it follows them.
    """
    series = np.asarray(values, float)
    value = float(np.average(series, weights=weights))
    if series.min() == series.max():
        return Estimate(value)
    found = spread(series, runs, weights)
    if follows is not None:
        slow = np.asarray(follows, float).reshape(len(series), -1)
        found = found.at_least(_borrowed(series, slow, runs) * series.var() / len(series))
    variance = float(np.average((series - value) ** 2, weights=weights))
    if found.samples < FEWEST_SAMPLES:
        return Estimate(value, n_effective=min(found.samples, variance / found.variance))
    arm = found.half_width()
    return Estimate(value, value - arm, value + arm, min(found.samples, variance / found.variance))


def populations(
    labels: Ints, n_states: int, runs: Runs, weights: Doubles | None = None, slowest: float = 1.0
) -> tuple[Estimate, ...]:
    """Each state's share of the frames, by Clopper and Pearson's interval on effective counts.

    All states borrow the largest statistical inefficiency of any, or `slowest` if that is larger.
    One that is entered and left all the time borrows only up to three times its own.
    """
    shares = np.bincount(labels, weights, n_states)
    shares = shares / shares.sum()
    spreads = {k: spread(labels == k, runs, weights) for k in range(n_states) if 0 < shares[k] < 1}
    samples = min([len(labels) / slowest, *(each.samples for each in spreads.values())])
    if not spreads or samples < FEWEST_SAMPLES:
        return tuple(Estimate(float(share), n_effective=samples) for share in shares)
    return tuple(_share(float(p), samples, spreads.get(k)) for k, p in enumerate(shares))


def proportion(value: float, n_effective: float) -> Estimate:
    """Clopper and Pearson's interval for a share of `n_effective` independent samples."""
    hits, misses = value * n_effective, (1 - value) * n_effective
    low = float(special.betaincinv(hits, misses + 1, 0.025)) if hits > 0 else 0.0
    high = float(special.betaincinv(hits + 1, misses, 0.975)) if misses > 0 else 1.0
    return Estimate(value, low, high, n_effective)


def blocks(runs: Runs, g: float, most: int = 40) -> list[tuple[int, int]]:
    """The (start, stop) of stretches to resample, for what is not a mean.

    Each is at least twice the statistical inefficiency `g`, or a whole run, and lies in one run.
    """
    length = max(2 * g, runs[-1][1] / most)
    cuts = (np.linspace(a, b, max(1, int((b - a) / length)) + 1).astype(int) for a, b in runs)
    return [pair for edges in cuts for pair in pairwise(edges.tolist())]


def resample(n_blocks: int, draws: int = 200) -> Ints:
    """(draws, n_blocks): how often each block is in each draw of a seeded bootstrap."""
    return np.random.default_rng(0).multinomial(n_blocks, np.full(n_blocks, 1 / n_blocks), draws)


def from_draws(
    value: float, draws: Sequence[float] | Doubles, n_blocks: int, n_effective: float
) -> Estimate:
    """The interval of a bootstrap over `n_blocks`, widened for their number as Student's t is.

    A draw is NaN where the quantity did not exist in it. With over a fifth of those, or too
    little to resample, the interval is not determined.
    """
    drawn = np.asarray(draws, float)
    known = drawn[~np.isnan(drawn)]
    if n_blocks < 5 or not n_effective >= FEWEST_SAMPLES or len(known) < max(0.8 * len(drawn), 2):
        return Estimate(value, n_effective=n_effective)
    low, middle, high = np.quantile(known, [0.025, 0.5, 0.975], method="nearest")
    if low == high:
        return Estimate(value, n_effective=n_effective)
    wider = special.stdtrit(n_blocks - 1, 0.975) / _Z * math.sqrt(n_blocks / (n_blocks - 1))
    low, high = middle - wider * (middle - low), middle + wider * (high - middle)
    return Estimate(value, float(min(low, value)), float(max(high, value)), n_effective)


def _share(value: float, samples: float, own: Spread | None) -> Estimate:
    if own is not None:
        by_itself = value * (1 - value) * (_Z / own.half_width()) ** 2
        if min(value, 1 - value) * by_itself >= _MANY_VISITS:
            samples = max(samples, by_itself / 3)
        samples = min(samples, by_itself)  # runs that disagree leave fewer samples still
    return proportion(value, samples)


def _borrowed(series: Doubles, slow: Doubles, runs: Runs) -> float:
    """The inefficiency of the part of `series` that `slow` explains, plus that of the rest."""
    slow, centred = slow - slow.mean(axis=0), series - series.mean()
    explained = slow @ np.linalg.lstsq(slow, centred)[0]
    parts = (explained, centred - explained)
    return float(sum(part.var() * inefficiency(part, runs) for part in parts) / series.var())


def _numbers(name: str, values: ArrayLike) -> Doubles:
    try:
        numbers = np.asarray(values)
        if numbers.dtype.kind not in "biufO":
            raise TypeError
        numbers = numbers.astype(float, copy=False)
    except (TypeError, ValueError):
        raise DataError(f"{name} must be numbers, not {values!r:.60}.") from None
    if numbers.ndim != 1 or not len(numbers):
        raise DataError(f"{name} must be one number a frame, not of shape {numbers.shape}.")
    if not (finite := np.isfinite(numbers)).all():
        at = int(finite.argmin())
        raise DataError(f"{name}[{at}] is {numbers[at]}. Leave such frames out.")
    return numbers
