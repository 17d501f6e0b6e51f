"""The curves that depend on the number of frames alone: random labels, and the two bounds."""

import math
from dataclasses import dataclass
from functools import cache, lru_cache

import numpy as np

from mdwidgets.arrays import Doubles
from mdwidgets.io.archive import record

_RANDOM_POINTS = 80
_RANDOM_CLUSTERS = 12_000  # drawn at each K, in as many repeats as that makes


@record("relevance.baseline")
@dataclass(frozen=True, eq=False)
class Baseline:
    """A curve of relevance against resolution, each (points,), from (0, 0) to (1, 0)."""

    resolution: Doubles
    relevance: Doubles

    @property
    def msr(self) -> float:
        """The area under it."""
        return float(np.trapezoid(self.relevance, self.resolution))


@lru_cache(maxsize=8)
def random_baseline(n: int) -> Baseline:
    """Mean H[s] and H[k] when each of `n` frames gets one of K labels at random.

    Entry K − 1 is for K = 1 … n labels, and the last closes the curve at (1, 0). The means
    come from seeded draws at a geometric series of K, and are interpolated between.
    """
    rng = np.random.default_rng(0)
    drawn = np.unique(np.geomspace(1, n, _RANDOM_POINTS).round().astype(int))
    means = np.zeros((2, len(drawn)))
    for at, k in enumerate(drawn[1:], 1):
        repeats = min(max(_RANDOM_CLUSTERS // k, 3), 2000)
        sizes = np.sort(rng.multinomial(n, np.full(k, 1 / k), repeats), axis=1)
        runs = np.flatnonzero(np.diff(sizes, axis=1, prepend=-1))
        size = sizes.ravel()[runs]
        frames = size * np.diff(runs, append=sizes.size)  # k·m_k
        size, p = size[size > 0], frames[size > 0] / n
        means[:, at] = -(p * np.log([size / n, p])).sum(axis=1) / (repeats * math.log(n))
    every = np.log(np.arange(1, n + 1))
    resolution, relevance = (np.interp(every, np.log(drawn), mean) for mean in means)
    return Baseline(np.append(resolution, 1.0), np.append(relevance, 0.0))


@lru_cache(maxsize=8)
def upper_bound(n: int) -> Baseline:
    """The bound from p_k ∝ k^−μ, which lets the counts m_k be fractions."""
    log_k = np.log(np.arange(1, n + 1))
    points = []
    for mu in np.concatenate([np.linspace(0, 2.5, 76), np.geomspace(2.6, 16, 24)]):
        p = np.exp(-mu * log_k)
        total = p.sum()
        mean_log = (p * log_k).sum() / total
        points.append((math.log(n) - mean_log, mu * mean_log + math.log(total)))
    resolution, relevance = np.transpose(points) / math.log(n)
    return _closed(resolution, np.minimum(relevance, resolution))


@lru_cache(maxsize=8)
def lower_bound(n: int) -> Baseline:
    """The bound from Poisson counts m_k, with the means that maximise the expected relevance."""
    from scipy.optimize import brentq

    log_means, slopes, excess = _poisson_table()
    k = np.arange(1.0, n + 1)
    log_k = np.log(k)

    def means(z: float, power: float) -> Doubles:
        """n_k, for as long as it is positive."""
        slope = z - power * log_k[: np.searchsorted(log_k, z / power)]
        return np.exp(np.interp(slope, slopes, log_means))

    def surplus(z: float, power: float) -> float:
        counts = means(z, power)
        return float((k[: len(counts)] * counts).sum()) - n

    points = []
    for power in np.geomspace(0.01, 20, 90):  # 1 + μ
        # Every n_k is at least 1 where its slope is 1, so this z places too many frames.
        highest = min(2 + math.log(n), 1 + power * math.log(2 * n) / 2 + power)
        counts = means(brentq(surplus, 0, highest, args=(power,), xtol=1e-9), power)
        sizes = k[: len(counts)]
        resolution = -(sizes * counts * np.log(sizes / n)).sum()
        noise = (sizes * counts * np.interp(np.log(counts), log_means, excess)).sum()
        points.append((resolution, resolution - noise))
    return _closed(*np.transpose(points) / (n * math.log(n)))


@cache
def _poisson_table() -> tuple[Doubles, Doubles, Doubles]:
    """ln n, L′(n) and L(n)/n, where L(n) = E[m ln m] for a Poisson count m of mean n."""
    from scipy.special import gammaln, xlogy

    log_n = np.arange(-20, 25, 0.02).astype(np.float64)
    n = np.exp(log_n)
    slope, excess = log_n + 1 - 1 / (12 * n * n), log_n + (0.5 + 1 / (12 * n)) / n
    small, m = n < 50, np.arange(150.0)
    chance = np.exp(np.outer(log_n[small], m) - n[small, None] - gammaln(m + 1))
    slope[small] = (chance * (xlogy(m + 1, m + 1) - xlogy(m, m))).sum(axis=1)
    excess[small] = (chance * xlogy(m, m)).sum(axis=1) / n[small]
    return log_n, slope, excess


def _closed(resolution: Doubles, relevance: Doubles) -> Baseline:
    """Add the corners, and undo the rounding that could take a point past them or backwards."""
    return Baseline(
        np.concatenate([[0], np.maximum.accumulate(np.clip(resolution, 0, 1)), [1]]),
        np.concatenate([[0], np.maximum(relevance, 0), [0]]),
    )
