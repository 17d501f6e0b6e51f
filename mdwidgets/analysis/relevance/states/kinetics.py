"""The slow processes of a chain of microstates, and the states that they separate."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import count

import numpy as np
from numpy.typing import NDArray

from mdwidgets.analysis.correlation import Runs
from mdwidgets.arrays import Bools, Doubles, Ints
from mdwidgets.errors import SettingError
from mdwidgets.io.archive import record

MOST_STATES = 26
MOST_CHOSEN = 8
"""The most states that are chosen unasked, which is as many as have colours."""

_SLOW = 3.0  # lags; the noise of independent frames reaches about one
_GAPS = (1.4, 1.2)
# Halving one Gaussian well keeps 2/π of its slow coordinate's variance. A barrier keeps nearly all.
_BARRIER, _BLURRED = 0.8, 0.65
_CORE = 0.8


@record("relevance.chain")
@dataclass(frozen=True, eq=False)
class Chain:
    """The reversible Markov chain between K microstates.

    Attributes
    ----------
    lag
        Its step, in frames.
    timescales
        (processes,): −lag / ln λ in frames, the slowest first.
    vectors
        (K, processes + 1): the right eigenvectors, the constant first, each of unit variance.
    stationary
        (K,): each microstate's share of the counts.
    """

    lag: int
    timescales: Doubles
    vectors: Doubles
    stationary: Doubles

    @property
    def n_slow(self) -> int:
        """How many timescales clearly exceed the lag."""
        return int((self.timescales >= _SLOW * self.lag).sum())

    @property
    def remembers(self) -> bool:
        """Whether the frames are close enough in time that a barrier would have shown."""
        return bool(self.n_slow and self.timescales[0] >= 10)

    def memberships(self, n: int) -> Doubles:
        """(K, n): how far each microstate belongs to each state, by PCCA+'s inner simplex."""
        points = self.vectors[:, :n]
        corners = [int(np.square(points).sum(axis=1).argmax())]
        rest = points - points[corners[0]]
        for _ in range(n - 1):
            lengths = np.linalg.norm(rest, axis=1)
            corners.append(far := int(lengths.argmax()))
            rest = rest - np.outer(rest @ rest[far], rest[far]) / lengths[far] ** 2
        return points @ np.linalg.inv(points[corners])

    def states(self, n: int) -> tuple[Ints, Bools]:
        """Each microstate's state (K,), and whether it lies in that state's core (K,)."""
        memberships = self.memberships(n)
        groups, own = memberships.argmax(axis=1), memberships.max(axis=1)
        # A corner can be an outlier, so a core is at least the surest half of its state's frames.
        halves = [
            np.quantile(
                own[groups == state],
                0.5,
                weights=self.stationary[groups == state],
                method="inverted_cdf",
            )
            for state in range(n)
        ]
        return groups, own >= np.minimum(_CORE, halves)[groups]

    def sharpness(self, n: int) -> float:
        """The least share of any slow coordinate's variance that lies between `n` states."""
        inside = np.eye(n)[self.memberships(n).argmax(axis=1)].T * self.stationary
        means = inside @ self.vectors[:, :n] / np.sqrt(inside.sum(axis=1, keepdims=True))
        return float(np.linalg.svd(means, compute_uv=False).min() ** 2)

    def is_sharp(self, n: int) -> bool:
        """Whether slow processes set `n` states apart, more than they would slices of one well."""
        return n <= self.n_slow + 1 and self.sharpness(n) >= _BLURRED

    def outlasts(self, runs: Runs) -> bool:
        """Whether the slowest process takes much of a run."""
        return bool(self.n_slow and self.timescales[0] > runs[-1][1] / len(runs) / 4)

    def natural_count(self, runs: Runs, allowed: Callable[[int], bool] = bool) -> int:
        """The number of states: at a gap in the timescales, or 1 if there is no barrier."""
        counts = list(filter(allowed, range(2, min(self.n_slow + 1, MOST_CHOSEN) + 1)))
        sharp = {n: self.sharpness(n) for n in counts}
        # A drift crosses no barrier, and still has stages.
        parted = [n for n in counts if sharp[n] >= _BARRIER or self.outlasts(runs)]
        if not parted:
            return 1
        times = np.append(self.timescales, self.lag)
        gaps = {n: times[n - 2] / max(times[n - 1], self.lag) for n in counts}
        # The widest gap often sets one rare trap against all else, which says little.
        told = {n: self._entropy(n) for n in counts}
        for least in _GAPS:
            found = [n for n in counts if gaps[n] >= least and sharp[n] >= _BLURRED] or parted
            if (most := max(told[n] for n in found)) > 0.5:
                break
        telling = [n for n in found if told[n] >= 0.9 * most]
        return max(telling, key=lambda n: gaps[n] * sharp[n] / np.sqrt(n))

    def _entropy(self, n: int) -> float:
        shares = np.bincount(self.memberships(n).argmax(axis=1), self.stationary)
        return float(-(shares * np.log(shares)).sum())


def chain_of(labels: NDArray[np.uint8], runs: Runs, lag: int | None) -> Chain:
    """The chain at `lag`, or at one that suits how often the frames were saved."""
    longest = max(stop - start for start, stop in runs)
    if lag is not None:
        if lag > (longest - 1) // 2:
            raise SettingError(
                f"A lag of {lag:,} frames leaves few transitions to count in runs of at most "
                f"{longest:,}. Use at most {(longest - 1) // 2:,}, or leave it to be chosen."
            )
        return _chain(count_transitions(labels, runs, lag), labels, lag)
    chain = _chain(counts := count_transitions(labels, runs, 1), labels, 1)
    for step in (digit * 10**power for power in count() for digit in (2, 5, 10)):
        # Past five frames, go on only while most frames have not even left their microstate.
        if step > longest / 50 or (step > 5 and np.trace(counts) < counts.sum() / 2):
            break
        longer = _chain(counts := count_transitions(labels, runs, step), labels, step)
        if not longer.n_slow or longer.timescales[0] < (7 if step <= 5 else 50) * step:
            break
        chain = longer
    return chain


def pooled(labels: NDArray[np.uint8], runs: Runs, lag: int, basins: Ints) -> Chain:
    """The chain if half of all steps forgot their place in their basin, given (K,).

    Only the moves between basins are then slow.
    """
    counts, inside = count_transitions(labels, runs, lag), np.eye(basins.max() + 1)[basins]
    shares = inside * np.bincount(labels)[:, None]
    spread = shares / shares.sum(axis=0) @ inside.T
    return _chain(counts + spread @ counts @ spread.T, labels, lag)


def count_transitions(labels: NDArray[np.uint8], runs: Runs, lag: int) -> Ints:
    """(K, K): how often one microstate is followed by another, `lag` frames on in the same run."""
    k = int(labels.max()) + 1
    pairs = [
        labels[a : b - lag] * np.int32(k) + labels[a + lag : b] for a, b in runs if b - a > lag
    ]
    return np.bincount(np.concatenate(pairs), minlength=k * k).reshape(k, k)


def count_visits(states: Ints, in_core: Bools, runs: Runs, n: int) -> tuple[Ints, Ints]:
    """Visits to each state by run (runs, n), and the moves from each state to each other (n, n).

    A visit begins when a run reaches a state's core, so that flicker at a border is no move.
    """
    visits, moves = np.zeros((len(runs), n), np.int64), np.zeros((n, n), np.int64)
    for run, (start, stop) in enumerate(runs):
        reached = states[start:stop][in_core[start:stop]]
        route = reached[np.diff(reached, prepend=-1) != 0]
        visits[run] = np.bincount(route, minlength=n)
        np.add.at(moves, (route[:-1], route[1:]), 1)
    return visits, moves


def stay_lengths(states: Ints, runs: Runs) -> Ints:
    """(frames,): the length of the unbroken stay in one state that each frame belongs to."""
    edges = np.union1d(np.flatnonzero(np.diff(states)) + 1, runs)
    return np.repeat(np.diff(edges), np.diff(edges))


def drifts(chain: Chain, moves: Ints, runs: Runs) -> bool:
    """Whether the runs pass through their states with hardly a return."""
    from scipy.sparse.csgraph import connected_components

    circuit = connected_components(moves, connection="strong")[1]
    in_circuits = moves[circuit[:, None] == circuit].sum()
    return len(moves) > 1 and in_circuits <= (len(moves) if chain.outlasts(runs) else 0)


def _chain(counts: Ints | Doubles, labels: NDArray[np.uint8], lag: int) -> Chain:
    sizes = np.bincount(labels) / len(labels)
    # A trace of a count joins what no run does, so that no eigenvalue but the first is 1.
    flux = counts + counts.T + 1e-3 * np.outer(sizes, sizes)
    flux /= flux.sum()
    root = np.sqrt(stationary := flux.sum(axis=1))
    # The constant vector is moved to −2, where it cannot mix with those near 1.
    values, vectors = np.linalg.eigh(flux / np.outer(root, root) - 3 * np.outer(root, root))
    kept = np.arange(len(root) - 1, 0, -1)[: MOST_STATES - 1]
    timescales = -lag / np.log(np.clip(values[kept], 1e-300, 1 - 1e-15))
    right = np.column_stack([root, vectors[:, kept]]) / root[:, None]
    return Chain(lag, timescales, right, stationary)
