"""How the share of new frames falls with more data, measured on blocks and then extended."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import expit, logit, ndtri

from mdwidgets.analysis.correlation import spread
from mdwidgets.analysis.good_turing.held_out import HeldOut
from mdwidgets.analysis.uncertainty import FEWEST_SAMPLES, Estimate, proportion
from mdwidgets.arrays import Doubles, Floats

FLOOR = 0.01
"""Below this share the extension fails, so it stops there."""

LEAST_TIMES, _MOST_TIMES = 0.05, 1e6
_TINY = 1e-12

# These four were set by trial. benchmarks/bench_forecast.py measures the coverage that they give.
_DATA_VARIANCE = 1.25  # the data differ from run to run too, not only the frames held out
_MOST_GAIN = 3  # new frames may be this much less correlated than the slowest change of shape
_SLOPE_NOISE, _SLOPE_DRIFT = 0.5, 0.2  # of the slope's own half-width, and of the slope

_COARSE = np.outer(10.0 ** np.arange(-1, 4), [1, 1.5, 2, 3, 5, 7]).ravel().round(2)
_FINE = np.outer(10.0 ** np.arange(-1, 4), [1, 1.2, 1.5, 2, 2.5, 3, 4, 5, 6, 7, 8]).ravel().round(2)


@dataclass(frozen=True, eq=False)
class Decay:
    """The share of new frames against the amount of data, at one RMSD.

    Attributes
    ----------
    times
        (knots,): amounts, as multiples of the data. All but the last are measured.
    log_odds
        (3, knots): of the share, and of the low and the high end of its interval.
    n_effective
        The independent samples behind the interval.
    determined
        Whether the data hold enough independent samples for an interval.
    """

    times: Doubles
    log_odds: Doubles
    n_effective: float
    determined: bool

    @classmethod
    def of(cls, held: HeldOut, x: float) -> Self:
        """For frames that lie over `x` Å from all the data."""
        usable = np.isfinite(held.by_block).sum(axis=1, keepdims=True)
        near = (held.by_block <= x).sum(axis=1, keepdims=True)
        k = np.arange(usable.min())
        # The chance that none of k + 1 blocks, drawn without replacement, comes near a frame.
        new = np.cumprod(np.maximum(0, 1 - near / (usable - k)), axis=1)
        shares, half = new.mean(axis=0), round(len(k) / 2) - 1

        def half_width(values: Doubles) -> float:
            return spread(values, held.bounds).half_width() if np.ptp(values) > _TINY else 0.0

        samples, last = _MOST_GAIN * held.n_effective, shares[-1]
        if width := half_width(new[:, -1]):
            own = last * (1 - last) * (ndtri(0.975) / width) ** 2
            samples = min(samples, own / _DATA_VARIANCE)
        ends = [(e.value, e.low, e.high) for e in (proportion(p, samples) for p in shares)]
        measured = logit(np.clip(ends, _TINY, 1 - _TINY)).T

        if last < FLOOR:
            slopes = [0.0, 0.0, 0.0]
        elif shares[half] > 1 - FLOOR:  # all is new, so how fast that falls cannot be seen
            slopes = [0.0, 2.0, 0.0]
        else:
            pair, reach = shares[[half, -1]], math.log(len(k) / (half + 1))
            slope = (measured[0, half] - measured[0, -1]) / reach
            noise = half_width(new[:, [half, -1]] @ ([1, -1] / (pair * (1 - pair)))) / reach
            arm = math.hypot(_SLOPE_NOISE * noise, _SLOPE_DRIFT * slope)
            slopes = [slope, slope + arm, slope * math.exp(-arm / max(slope, _TINY))]
        times = (k + 1) / held.by_block.shape[1]
        far = measured[:, -1] - np.multiply(slopes, math.log(_MOST_TIMES / times[-1]))
        return cls(
            np.append(times, _MOST_TIMES),
            np.column_stack([measured, far]),
            float(samples),
            held.n_effective >= FEWEST_SAMPLES,
        )

    def shares(self, times: Doubles) -> Doubles:
        """(3, len(times)): the share and its interval's ends, whether determined or not."""
        knots = np.log(self.times)
        value, low, high = expit([np.interp(np.log(times), knots, row) for row in self.log_odds])
        least, _, least_high = np.minimum(expit(self.log_odds[:, -2]), FLOOR)
        low = np.where((times > self.times[-2]) & (value < FLOOR), 0, low)
        return np.round([np.maximum(value, least), low, np.maximum(high, least_high)], 10)

    def at(self, times: float) -> Estimate:
        """The share, given `times` as much data."""
        return self._estimate(self.shares(np.array([times]))[:, 0].tolist())

    def reaching(self, share: float) -> Estimate:
        """The multiple of the data at which the share falls to `share`; infinite if never."""
        level, knots = -logit(share), np.log(self.times)
        found = [math.exp(np.interp(level, -row, knots, right=np.inf)) for row in self.log_odds]
        return self._estimate(found) if math.isfinite(found[0]) else Estimate(math.inf)

    def _estimate(self, numbers: list[float]) -> Estimate:
        value, low, high = numbers if self.determined else (numbers[0], math.nan, math.nan)
        return Estimate(value, low, high, self.n_effective)


def suitable_threshold(typical_rmsd: float, distances: Floats) -> float:
    """A round RMSD near a third of the typical one, or more where nearly every frame would be new.

    A folded protein's frames all differ by thermal noise, which no amount of data exhausts.
    """
    third = _COARSE[np.abs(np.log(_COARSE / max(typical_rmsd / 3, _TINY))).argmin()]
    above = np.searchsorted(_FINE[:-1], np.quantile(distances, 0.75))
    return float(max(third, _FINE[above]))
