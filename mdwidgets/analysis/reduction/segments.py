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
from mdwidgets.arrays import Doubles, Ints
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
    """For each of the `survivors` of these settings, the frame that stands for it."""

    def compute() -> Ints:
        edges = partition(measure.traj, length)
        cuts = np.searchsorted(survivors, edges)
        counts = np.diff(cuts)
        crowded = np.where(counts > k, counts, 0)
        _require_matrix(int(crowded.max()), client)
        sizes = np.diff(np.append(survivors, edges[-1]))
        cost = 0.5 * crowded**2 * measure.pair_microseconds + crowded * len(measure.atoms) / 20
        budget = TASK_MICROSECONDS * (2 if client is None else 16)
        spans = [(a, b) for a, b in grouped(cost, budget) if crowded[a:b].any()]
        tasks = [
            (survivors[cuts[a] : cuts[b]], sizes[cuts[a] : cuts[b]], counts[a:b]) for a, b in spans
        ]
        parts = map_tasks(partial(_select, measure, k), tasks, report, client)
        chosen = survivors.copy()
        for (a, b), part in zip(spans, parts, strict=True):
            chosen[cuts[a] : cuts[b]] = part
        return chosen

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
    xyz = measure.read(range(start, int(edges[-1])))
    survives = filter_segments(xyz, edges - start, threshold, *measure.kernel_arguments())
    return start + np.flatnonzero(survives)


def _select(measure: Measure, k: int, task: tuple[Ints, Ints, Ints]) -> Ints:
    survivors, sizes, counts = task
    # Either of a cluster's two members is its medoid. PAM takes the first, so the survivor that
    # absorbed more frames goes first.
    order = np.lexsort((-sizes, np.repeat(np.arange(len(counts)), counts)))
    order = order[np.repeat(counts > k, counts)]
    edges = np.cumsum(np.append(0, counts[counts > k]), dtype=np.int64)
    frames = survivors[order]
    chosen = survivors.copy()
    chosen[order] = frames[
        choose_medoids(measure.read(frames), edges, k, *measure.kernel_arguments())
    ]
    return chosen


def _require_matrix(survivors: int, client: Any) -> None:
    pair_bytes = 4 * (n_threads() if client is None else 1)
    require_memory(
        pair_bytes * survivors**2,
        f"Comparing the {survivors:,} survivors of one segment",
        f"Use segment_length={max(1, math.isqrt(memory_budget() // (2 * pair_bytes)))} or less, "
        "or a threshold that lets fewer frames through.",
    )
