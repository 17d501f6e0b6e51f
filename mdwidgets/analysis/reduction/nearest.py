"""Each frame's nearest kept frame, by one rule for a reduction and for the stride beside it.

The TM-score is too slow for every pair, so it chooses among the few that are nearest by RMSD.
In a very long run, a frame finds its nearest pivot, and meets the kept frames near that pivot or
near its own time. The frames left furthest then meet every kept frame, so the worst case is exact.
"""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mdwidgets.analysis import rmsd
from mdwidgets.analysis.reduction.measure import Measure
from mdwidgets.analysis.rmsd import Centred
from mdwidgets.arrays import Doubles, Floats, Ints, even_sample
from mdwidgets.runtime.parallel import map_tasks, stream_tasks
from mdwidgets.runtime.progress import Progress
from mdwidgets.runtime.resources import in_blocks
from mdwidgets.runtime.stages import stage

ALL_PAIRS = 1e9
"""Up to this many frames × kept frames, or `CANDIDATES` kept frames, every pair is compared."""
CANDIDATES = 1500
PIVOTS = 128
TM_MICROSECONDS = 1e5
"""The work to spend on TM-scores, beyond two for each frame."""


@dataclass(frozen=True, eq=False)
class Assignment:
    """For each frame: the kept frame that stands for it, and how far that is by the metric.

    `rmsds` has its RMSD in Å to the kept frame that is nearest by RMSD.
    """

    representatives: NDArray[Any]
    distances: Floats
    rmsds: Floats

    def shares(self, kept: Ints, weights: Doubles | None) -> Doubles:
        """The share of the frames, or of their `weights`, that each of `kept` stands for."""
        totals = np.bincount(np.searchsorted(kept, self.representatives), weights, len(kept))
        return totals / totals.sum()


def assigned(measure: Measure, kept: Ints, report: Progress, client: Any) -> Assignment:
    """`assign`, through the cache of stages."""
    key = ("reduction.nearest", measure.key, kept.tobytes())
    return stage(key, lambda: assign(measure, kept, report, client))


def assign(
    measure: Measure,
    kept: Ints,
    report: Progress,
    client: Any,
    hints: NDArray[Any] | None = None,
    *,
    rough: bool = False,
) -> Assignment:
    """Give every frame to the nearest of `kept`, which is in order.

    `hints` names a kept frame for each frame, which is sure to be among its candidates. A `rough`
    search of a long run has a quarter of the candidates.
    """
    n = len(measure.traj)
    search = _Search.of(measure, kept, rough, report.span(0, 0.02))
    size = min(max(256, n // 16), 16_384, max(1, 2**24 // (12 * len(measure.atoms))))
    blocks = [range(n)[start : start + size] for start in range(0, n, size)]
    tasks = [
        (block, None if hints is None else hints[block.start : block.stop]) for block in blocks
    ]
    far = np.empty(n, np.float32)
    numbers = np.empty(n, np.int32 if n < 2**31 else np.int64)
    found = Assignment(numbers, far, far if measure.d0 is None else np.empty_like(far))

    def enter(frames: Any, part: Assignment) -> None:
        found.representatives[frames] = part.representatives
        found.distances[frames], found.rmsds[frames] = part.distances, part.rmsds

    parts = stream_tasks(partial(_in_block, search), tasks, report.span(0.02, 1), client)
    for part, block in zip(parts, blocks, strict=True):
        enter(slice(block.start, block.stop), part)
    exact = np.full(n, search.pivots is None)
    exact[kept] = True
    # A kept frame stands for itself, even beside an identical one.
    enter(kept, Assignment(kept, *np.zeros((2, len(kept)), np.float32)))
    while not (exact[found.distances.argmax()] and exact[found.rmsds.argmax()]):
        worst = [furthest(np.where(exact, -1, own), 512) for own in (found.distances, found.rmsds)]
        frames = np.union1d(*worst)
        groups = np.array_split(frames[~exact[frames]], 4)
        groups = [group for group in groups if len(group)]
        parts = stream_tasks(partial(_among_all, search), groups, report.span(1, 1))
        for part, group in zip(parts, groups, strict=True):
            enter(group, part)
        exact[frames] = True
    return found


def furthest(distances: Floats, count: int) -> Ints:
    """The places of the `count` largest distances, in order of place."""
    count = min(count, len(distances))
    return np.sort(np.argpartition(distances, -count)[-count:])


@dataclass(frozen=True, eq=False)
class _Search:
    """The kept frames, arranged for finding the nearest. `near` has each pivot's candidates."""

    measure: Measure
    kept: Ints
    structures: Centred
    shortlist: int
    pivots: Centred | None = None
    near: tuple[Ints, ...] = ()

    @classmethod
    def of(cls, measure: Measure, kept: Ints, rough: bool, report: Progress) -> "_Search":
        n = len(measure.traj)
        structures = measure.read(kept, report)
        scores = max(2, int(TM_MICROSECONDS / (n * measure.pair_microseconds)))
        candidates = max(CANDIDATES, int(ALL_PAIRS / n)) // (4 if rough else 1)
        shortlist = 1 if measure.d0 is None else min(scores, len(kept), candidates)
        if len(kept) <= candidates:
            return cls(measure, kept, structures, shortlist)
        pivots = structures[even_sample(len(kept), PIVOTS, centred=True)]

        def around(start: int) -> list[Ints]:
            rows = rmsd.cross(pivots[start : start + 16], structures)
            return [furthest(-row, candidates) for row in rows]

        near = np.concatenate(map_tasks(around, range(0, len(pivots), 16), report.span(1, 1)))
        return cls(measure, kept, structures, shortlist, pivots, tuple(near))

    def closest(self, frames: Centred, structures: Centred) -> Ints:
        """(frames, shortlist): the nearest of `structures` by RMSD, nearest first."""
        if self.shortlist == 1:
            return rmsd.nearest(frames, structures)[1][:, None]
        out = np.empty((len(frames), self.shortlist), np.int64)
        for rows in in_blocks(np.arange(len(frames)), 4 * len(structures)):
            matrix = rmsd.cross(frames[rows], structures)
            for rank in range(self.shortlist):
                out[rows, rank] = matrix.argmin(axis=1)
                matrix[np.arange(len(rows)), out[rows, rank]] = np.inf
        return out

    def choose(self, frames: Centred, places: Ints) -> Assignment:
        """Settle on one of the shortlisted `places` in `kept` for each frame."""
        rmsds = rmsd.paired(frames, self.structures[places[:, 0]])
        if self.measure.d0 is None:
            return Assignment(self.kept[places[:, 0]], rmsds, rmsds)
        used, where = np.unique(places.ravel(), return_inverse=True)
        both, rows = Centred.joined([frames, self.structures[used]]), np.arange(len(frames))
        scores = self.measure.scores(both, np.repeat(rows, self.shortlist), len(frames) + where)
        scores = scores.reshape(places.shape)
        best = scores.argmax(axis=1)
        return Assignment(self.kept[places[rows, best]], 1 - scores[rows, best], rmsds)


def _among_all(search: _Search, frames: Any) -> Assignment:
    own = search.measure.read(frames)
    return search.choose(own, search.closest(own, search.structures))


def _in_block(search: _Search, task: tuple[range, NDArray[Any] | None]) -> Assignment:
    block, hints = task
    if search.pivots is None:
        return _among_all(search, block)
    frames, kept = search.measure.read(block), search.kept
    cells = rmsd.nearest(frames, search.pivots)[1]
    places = np.empty((len(block), search.shortlist), np.int64)
    for cell in np.unique(cells):
        rows = np.flatnonzero(cells == cell)
        in_time = np.searchsorted(kept, block.start + rows) + np.arange(-3, 3)[:, None]
        hinted = rows[:0] if hints is None else np.searchsorted(kept, hints[rows])
        among = np.zeros(len(kept), bool)
        among[search.near[cell]] = among[in_time.clip(0, len(kept) - 1)] = among[hinted] = True
        candidates = np.flatnonzero(among)
        places[rows] = candidates[search.closest(frames[rows], search.structures[candidates])]
    return search.choose(frames, places)
