"""Whether states differ by more than any stretches of time would.

A protein wanders in so many directions that it never comes back to the same microstate, even
within one well. Its chain is then a path through time, whatever barriers there are or are not.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np

from mdwidgets.analysis.correlation import Runs
from mdwidgets.analysis.relevance.partition import cut_tree
from mdwidgets.analysis.relevance.states.kinetics import (
    MOST_CHOSEN,
    Chain,
    chain_of,
    count_visits,
    pooled,
)
from mdwidgets.analysis.relevance.states.microstates import Microstates
from mdwidgets.analysis.rmsd import Centred
from mdwidgets.arrays import Doubles, Floats, Ints

_DIRECTIONS = 200  # so many random ones keep a larger system's distances
_FEWEST = 4  # frames in a branch
_GAP = 0.95  # a steady drift reaches 0.92, and one well less
_CONTRAST = 5.0  # synthetic wells of 5 to 45 dimensions reach 4.3
_RETURNS = 10  # visits to each of two states, which no path through time has


def supported(
    micro: Microstates, frames: Centred, runs: Runs, lag: int | None
) -> tuple[Chain, int]:
    """The chain and its number of states, checked by geometry if the runs seldom return."""
    chain = chain_of(micro.labels, runs, lag)
    n = chain.natural_count(runs)
    groups, core = chain.states(n)
    visits = count_visits(groups[micro.labels], core[micro.labels], runs, n)[0].sum(axis=0)
    if n == 1 or (visits >= _RETURNS).sum() > 1:
        return chain, n
    clustered = np.arange(0, len(micro.labels), micro.stride)
    motion = Motion.of(frames, np.searchsorted([start for start, _ in runs], clustered, "right"))

    def distinct(count: int) -> bool:
        return motion.contrast(chain.states(count)[0][micro.labels[clustered]]) >= _CONTRAST

    if distinct(n):
        return chain, n
    proven, basins = (
        chain.natural_count(runs, distinct),
        motion.basins(micro.curve.tree, len(micro)),
    )
    if basins > 1 and basins >= proven:
        branches = micro.branches(basins)
        # A lag chosen for the slow motion within the basins could step over the hops between them.
        stay = len(micro.labels) // (1 + np.count_nonzero(np.diff(branches[micro.labels])))
        step = lag or int(np.clip(stay // 8, 1, chain.lag))
        return pooled(micro.labels, runs, step, branches), basins
    return chain, proven if proven > 1 or motion.settled() else n


@dataclass(frozen=True, eq=False)
class Motion:
    """The clustered frames, superposed, as rows (M, coordinates), and the run of each (M,)."""

    x: Floats
    runs: Ints

    @classmethod
    def of(cls, frames: Centred, runs: Ints) -> Self:
        """From frames in the order of time."""
        x = frames.onto(frames[np.array([len(frames) // 2])]).reshape(len(frames), -1)
        x -= x.mean(axis=0)
        if x.shape[1] > _DIRECTIONS:
            x = x @ np.random.default_rng(0).standard_normal((x.shape[1], _DIRECTIONS), np.float32)
        return cls(x, runs)

    def contrast(self, states: Ints) -> float:
        """The least squared distance between two states' means, over what chance would give."""
        inside = np.eye(states.max() + 1, dtype=np.float32)[states].T
        sizes = inside.sum(axis=1)
        means = inside @ self.x / sizes[:, None]
        rest = self.x - means[states]
        noise = np.square(rest).mean() * np.minimum(1, self._memory(rest) / sizes)
        a, b = np.triu_indices(len(sizes), 1)
        apart = np.square(means[a] - means[b]).mean(axis=1)
        return float((apart / (noise[a] + noise[b] + 1e-12)).min())

    def settled(self) -> bool:
        """Whether a structure is forgotten early in the runs, which a drift would not allow."""
        forgotten = (lag for lag, kept in self._correlations(self.x) if kept < 0.1)
        return next(forgotten, len(self.x)) < len(self.x) / 12

    def basins(self, tree: Doubles, most: int) -> int:
        """How many branches are left by the tree's top splits that each cross a clear gap."""
        counts = range(2, min(most, MOST_CHOSEN) + 1)
        return next((k - 1 for k in counts if self._gap(tree, k) < _GAP), counts.stop - 1)

    def _gap(self, tree: Doubles, k: int) -> float:
        """How well the line between two branches' earlier frames parts their later ones, and back.

        It is the share of the variance along that line that lies between the branches.
        """
        labels, nodes = cut_tree(tree, k)
        a, b = (self.x[nodes[labels] == node] for node in tree[len(tree) + 1 - k, :2])
        if min(len(a), len(b)) < _FEWEST:
            return 0.0
        halves, found = list(zip(np.array_split(a, 2), np.array_split(b, 2), strict=True)), []
        for own, other in (halves, halves[::-1]):
            p, q = (each @ (own[1].mean(axis=0) - own[0].mean(axis=0)) for each in other)
            between = max(0.0, float(q.mean() - p.mean()) / 2) ** 2
            found.append(between / (between + (p.var() + q.var()) / 2 + 1e-12))
        return float(np.mean(found))

    def _memory(self, x: Floats) -> float:
        """The statistical inefficiency of all the coordinates together, in clustered frames."""
        lags, kept = np.transpose([(0, 1.0), *self._correlations(x)])
        return max(1.0, 2 * float(np.trapezoid(kept, lags)))

    def _correlations(self, x: Floats) -> Iterator[tuple[int, float]]:
        """Growing lags, each with the autocorrelation within runs, until that reaches zero."""
        variance = float(np.square(x).sum(axis=1).mean()) or 1.0
        for lag in np.unique(np.geomspace(1, len(x) - 1, 32).astype(int)).tolist():
            if not (same := self.runs[lag:] == self.runs[:-lag]).any():
                return
            kept = float(np.einsum("ij,ij->i", x[lag:], x[:-lag])[same].mean()) / variance
            yield lag, max(0.0, kept)
            if kept <= 0:
                return
