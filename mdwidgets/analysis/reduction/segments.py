"""The three steps of the reduction: partition, filter and select.

Segment s is frames ``edges[s]`` up to ``edges[s + 1]``. Tasks are runs of whole segments, and
read their own frames.
"""

import math
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from mdwidgets.analysis.reduction.measure import TASK_MICROSECONDS, Measure
from mdwidgets.arrays import Bools, Doubles, Ints
from mdwidgets.io import Trajectory
from mdwidgets.kernels.reduction import choose_medoids, filter_segments
from mdwidgets.runtime.parallel import map_tasks
from mdwidgets.runtime.progress import Progress
from mdwidgets.runtime.resources import memory_budget, n_threads, require_memory
from mdwidgets.runtime.stages import stage


def partition(traj: Trajectory, length: int) -> Ints:
    """The edges of segments of `length` frames, shorter only at the end of a run."""
    starts = [np.arange(start, stop, min(length, len(traj))) for start, stop in traj.run_bounds]
    return np.concatenate([*starts, [len(traj)]], dtype=np.int64)


def survivors_of(
    measure: Measure, length: int, threshold: float, report: Progress, client: Any
) -> Ints:
    """The frames that pass the filter, in order."""

    def compute() -> Ints:
        edges = partition(measure.traj, length)
        groups = grouped(np.diff(edges), measure.block_frames(client))
        tasks = [edges[first : last + 1] for first, last in groups]
        return np.concatenate(
            map_tasks(partial(_filter, measure, threshold), tasks, report, client)
        )

    return stage(("reduction.filter", measure.key, length, threshold), compute)


def medoids_of(
    measure: Measure, length: int, threshold: float, k: int, survivors: Ints, report: Progress,
    client: Any,
) -> Ints:  # fmt: skip
    """The frames to keep: of the `survivors` of these settings, at most k from each segment."""

    def compute() -> Ints:
        edges = partition(measure.traj, length)
        counts = np.diff(np.searchsorted(survivors, edges))
        kept = np.repeat(counts <= k, counts)
        if kept.all():
            return survivors
        _require_matrix(int(counts.max()), client)
        crowded, counts = np.flatnonzero(~kept), counts[counts > k]
        sizes = np.diff(np.append(survivors, len(measure.traj)))
        weights = _weights(measure.traj, survivors, sizes)
        cuts = np.cumsum(np.append(0, counts), dtype=np.int64)
        cost = 0.5 * counts**2 * measure.pair_microseconds + counts * len(measure.atoms) / 20
        spans = grouped(cost, TASK_MICROSECONDS * (2 if client is None else 16))
        tasks = []
        for first, stop in spans:
            own = crowded[cuts[first] : cuts[stop]]
            edges = cuts[first : stop + 1] - cuts[first]
            tasks.append((survivors[own], sizes[own], weights[own], edges))
        parts = map_tasks(partial(_select, measure, k), tasks, report, client)
        kept[crowded] = np.concatenate(parts)
        return survivors[kept]

    return stage(("reduction.medoids", measure.key, length, threshold, k), compute)


def require_segment_memory(measure: Measure, length: int) -> None:
    """Refuse segments that the threads could not hold at once."""
    longest = min(length, max(stop - start for start, stop in measure.traj.run_bounds))
    frame_bytes = 24 * len(measure.atoms) * n_threads()
    require_memory(
        longest * frame_bytes,
        f"Filtering segments of {longest:,} frames",
        f"Use segment_length={max(1, memory_budget() // (2 * frame_bytes))} or less.",
    )


def grouped(costs: Ints | Doubles, budget: float) -> list[tuple[int, int]]:
    """Cut items into consecutive (first, stop) groups that each cost about `budget`."""
    each = np.asarray(costs, float)
    before = (np.cumsum(each) - each) // budget
    return list(pairwise([0, *(np.flatnonzero(np.diff(before)) + 1).tolist(), len(costs)]))


def _filter(measure: Measure, threshold: float, edges: Ints) -> Ints:
    start = int(edges[0])
    xyz = measure.read(range(start, int(edges[-1]))).xyz
    survives = filter_segments(xyz, edges - start, threshold, *measure.kernel_arguments())
    return start + np.flatnonzero(survives)


def _weights(traj: Trajectory, survivors: Ints, sizes: Ints) -> Doubles:
    """(survivors, 2): each one's own weight, and that of the frames which it absorbed."""
    if traj.weights is None:
        return np.column_stack([np.ones(len(sizes)), sizes - 1])
    each = traj.weights * len(traj) + 1e-6  # a segment with no weight still has medoids
    return np.column_stack([each[survivors], np.add.reduceat(each, survivors) - each[survivors]])


def _select(measure: Measure, k: int, task: tuple[Ints, Ints, Doubles, Ints]) -> Bools:
    survivors, sizes, weights, edges = task
    # Three of the frames that a survivor absorbed show how far from it they lie.
    probes = survivors[:, None] + np.ceil((sizes[:, None] - 1) * [1 / 6, 3 / 6, 5 / 6]).astype(int)
    wanted = np.union1d(survivors, probes)
    frames, own = measure.read(wanted), np.searchsorted(wanted, survivors)
    scores = measure.scores(frames, np.repeat(own, 3), np.searchsorted(wanted, probes.ravel()))
    votes = np.column_stack([weights, measure.flip(scores).reshape(-1, 3).mean(axis=1)])
    return choose_medoids(frames[own].xyz, edges, k, votes, *measure.kernel_arguments())


def _require_matrix(survivors: int, client: Any) -> None:
    pair_bytes = 4 * (n_threads() if client is None else 1)
    require_memory(
        pair_bytes * survivors**2,
        f"Comparing the {survivors:,} survivors of one segment",
        f"Use segment_length={max(1, math.isqrt(memory_budget() // (2 * pair_bytes)))} or less, "
        "or a threshold that lets fewer frames through.",
    )
