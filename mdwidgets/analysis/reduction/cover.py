"""Cover the whole run, so that no frame lies far from a kept one by RMSD.

Given a number of frames, half go to an even stride, which follows the populations. Given a radius,
one does. The furthest frame is then added again and again. Last, each kept frame moves a few times
to the member of its cell with the least Σ d⁴, among those that leave the worst case no worse.
"""

from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mdwidgets.analysis import rmsd
from mdwidgets.analysis.reduction.measure import Measure
from mdwidgets.analysis.reduction.nearest import Assignment, assign, furthest
from mdwidgets.analysis.reduction.segments import grouped
from mdwidgets.analysis.rmsd import Centred
from mdwidgets.arrays import Doubles, Ints, even_sample
from mdwidgets.runtime.parallel import map_tasks
from mdwidgets.runtime.progress import Progress
from mdwidgets.runtime.stages import stage

MOVES = 3
POOL = 1024
"""Frames that are compared with each other at once, in the search for the furthest."""
MEMBERS = 256
"""The most members of a cell that judge a move."""

_ROUNDING = 0.002  # twice the error of an RMSD, in Å


def cover(
    measure: Measure, count: int | None, radius: float | None, report: Progress, client: Any
) -> tuple[Ints, Assignment]:
    """The frames to keep and what they stand for: `count` frames, or enough for `radius` in Å."""

    def compute() -> tuple[Ints, Assignment]:
        n, reach = len(measure.traj), (radius - _ROUNDING if radius else _ROUNDING)
        kept = even_sample(n, ((count or 1) + 1) // 2, centred=True)
        found = assign(measure, kept, report.span(0, 0.1), client, rough=True)
        kept, hints = _add_furthest(measure, kept, found, count, reach, report.span(0.1, 0.25))
        for start, stop in pairwise(np.linspace(0.25, 0.7, MOVES + 1).tolist()):
            step = report.span(start, stop)
            found = assign(measure, kept, step.span(0, 0.7), client, hints, rough=True)
            limit = reach if radius else float(found.rmsds.max())
            moved = _moved(measure, kept, found, limit, step.span(0.7, 1), client)
            if np.array_equal(moved, kept):
                break
            hints, kept = moved[np.searchsorted(kept, found.representatives)], np.sort(moved)
        found = assign(measure, kept, report.span(0.7, 0.95), client, hints)
        # A large cell's move was judged on a sample, which may have left a frame outside.
        if radius and found.rmsds.max() > radius - _ROUNDING / 4:
            kept, hints = _add_furthest(measure, kept, found, None, reach, report.span(0.95, 0.96))
            found = assign(measure, kept, report.span(0.96, 1), client, hints)
        return kept, found

    return stage(("reduction.cover", measure.key, count, radius), compute)


def _add_furthest(
    measure: Measure,
    kept: Ints,
    found: Assignment,
    count: int | None,
    reach: float,
    report: Progress,
) -> tuple[Ints, NDArray[Any]]:
    """Add frames until there are `count`, or all are within `reach`. Also give each frame a hint.

    A frame's distance can only fall, so it is brought up to date only when it seems to be among
    the furthest, and only until it no longer does.
    """
    far, hints = found.rmsds.copy(), found.representatives.copy()
    chosen, structures = kept.tolist(), measure.read(kept, report.span(0, 0))
    most = count or len(far)
    while len(chosen) < most and far.max() > reach:
        pool = furthest(far, max(most - len(chosen), POOL))
        # Below the pool's least, a frame outside it may be the furthest.
        floor = far[pool].min() if count and len(pool) < len(far) else reach
        pool = pool[far[pool] > reach]
        for start in range(0, len(pool), POOL):
            done = (len(chosen) - len(kept)) / (most - len(kept)) if count else start / len(pool)
            step, frames = report.span(done, done), pool[start : start + POOL]
            own = measure.read(frames, step)
            rows = np.arange(len(frames))
            for stop in range(len(chosen), 0, -POOL):  # the newest are the likeliest to be near
                first = max(0, stop - POOL)
                distances, places = rmsd.nearest(own[rows], structures[first:stop], step)
                closer = distances < far[frames[rows]]
                far[frames[rows[closer]]] = distances[closer]
                hints[frames[rows[closer]]] = np.take(chosen[first:stop], places[closer])
                rows = rows[far[frames[rows]] >= floor]
                if not len(rows):
                    break
            if not len(rows):
                continue
            frames, own, added = frames[rows], own[rows], []
            matrix = rmsd.cross(own, own, step)
            np.fill_diagonal(matrix, 0)
            while len(chosen) < most:
                row = int(far[frames].argmax())
                if far[frames[row]] < floor or far[frames[row]] <= reach:
                    break
                closer = matrix[row] < far[frames]
                far[frames[closer]], hints[frames[closer]] = matrix[row, closer], frames[row]
                chosen.append(int(frames[row]))
                added.append(row)
            structures = Centred.joined([structures, own[np.array(added, np.int64)]])
    return np.sort(chosen), hints


def _moved(
    measure: Measure, kept: Ints, found: Assignment, limit: float, report: Progress, client: Any
) -> Ints:
    """For each kept frame, the best member of its cell that has the others within `limit`."""
    nearest_first = found.rmsds.copy()
    nearest_first[kept] = -1
    order = np.lexsort((nearest_first, found.representatives))
    edges = np.append(np.searchsorted(found.representatives[order], kept), len(order))
    weights, cells = measure.traj.weights, []
    for start, stop in pairwise(edges.tolist()):
        members = order[start:stop]
        shares = np.ones(len(members)) if weights is None else weights[members]
        if len(members) > MEMBERS:  # the outermost, and a sample that stands for the rest
            inner = len(members) - MEMBERS // 4
            ranks = np.append(
                even_sample(inner, MEMBERS - MEMBERS // 4), range(inner, len(members))
            )
            members, shares = members[ranks], np.add.reduceat(shares, ranks)
        cells.append((members, shares))
    sizes = np.array([len(members) for members, _ in cells])
    budget = min(max(MEMBERS, sizes.sum() / 8), 2**25 / (12 * len(measure.atoms)))
    tasks = [cells[first:stop] for first, stop in grouped(sizes, budget)]
    return np.concatenate(map_tasks(partial(_centres, measure, limit), tasks, report, client))


def _centres(measure: Measure, limit: float, cells: list[tuple[Ints, Doubles]]) -> Ints:
    """Each cell lists its present centre first, so that it stays unless another is better."""
    frames, at, centres = measure.read(np.concatenate([members for members, _ in cells])), 0, []
    for members, shares in cells:
        own, at, best = frames[at : at + len(members)], at + len(members), 0
        if len(members) > 1:
            matrix = rmsd.cross(own, own)
            costs = (np.square(np.square(matrix)) * shares).sum(axis=1)
            costs[1:][matrix[1:].max(axis=1) > limit] = np.inf
            best = int(costs.argmin())
        centres.append(members[best])
    return np.array(centres, np.int64)
