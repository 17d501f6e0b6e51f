"""Choose the settings that were left open, so that a target fraction is kept.

The threshold is set to let about ten frames through for each one kept. Fewer leave the medoids
nothing to choose from. Many more cost the square of their number, and outvote a brief event.
"""

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np

from mdwidgets.analysis import rmsd
from mdwidgets.analysis.reduction.measure import Measure
from mdwidgets.analysis.reduction.scores import spread_sample
from mdwidgets.analysis.reduction.segments import grouped, partition
from mdwidgets.arrays import Floats, Ints
from mdwidgets.io import Trajectory
from mdwidgets.kernels.reduction import filter_segments
from mdwidgets.runtime.parallel import map_tasks
from mdwidgets.runtime.progress import Progress
from mdwidgets.runtime.stages import stage

SURVIVORS_PER_KEPT = 10
KEPT_PER_SEGMENT = 5
TOLERANCE = 0.03
"""How near a target the number of frames must come for the search to stop."""

SHORT_CHAIN = 50
D0_RANGE = (3.0, 5.0)

_SAMPLE_BYTES = 100e6
_STEPS = 18


def default_keep(n_frames: int) -> float:
    """2%, but 20 frames of a short trajectory, and never more than a quarter of it."""
    return min(max(0.02, 20 / n_frames), 0.25)


def suited_d0(measure: Measure) -> float | None:
    """For a short chain, a d0 in Å as large as its motions. None where the standard one serves.

    The standard d0 of a peptide is no more than its jitter, so that all changes score alike.
    """

    def compute() -> float:
        frames = measure.read(spread_sample(len(measure.traj), 200))
        spread = np.quantile(np.append(rmsd.condensed(frames), 0), 0.95)
        return float(np.clip(round(2 * spread) / 2, *D0_RANGE))

    if len(measure.atoms) >= SHORT_CHAIN:
        return None
    return stage(("reduction.d0", measure.key), compute)


def default_length(traj: Trajectory, keep: float) -> int:
    """A segment length that yields about five frames, whatever the trajectory's length."""
    length = max(20, round(min(KEPT_PER_SEGMENT / keep, max(10_000, 1 / keep), 1e15)))
    run = max(stop - start for start, stop in traj.run_bounds)
    pieces = max(1, round(run / length))
    # With few segments, a stub at the end would take more than its share of the frames.
    return length if pieces >= 20 else math.ceil(run / pieces)


def kept(counts: Ints, k: int) -> int:
    """The frames that k medoids a segment leave, given each segment's survivors."""
    return int(np.minimum(counts, k).sum())


def smallest_cap(counts: Ints, goal: float) -> int:
    """The smallest k that keeps `goal` frames, or else one that keeps every survivor."""
    # Segments with at least 1, 2, … survivors each add one frame.
    totals = np.cumsum(np.cumsum(np.bincount(counts)[::-1])[::-1][1:])
    return min(int(np.searchsorted(totals, goal)) + 1, len(totals))


def closest_cap(counts: Ints, goal: float) -> int:
    """The k that keeps the number of frames nearest to `goal`."""
    k = smallest_cap(counts, goal)
    return min((k, max(1, k - 1)), key=lambda cap: abs(kept(counts, cap) - goal))


def reach_target(
    sample: "TrialSegments", keep: float, count: Callable[[float, Progress], Ints], report: Progress
) -> tuple[float, int]:
    """A threshold and a k that keep about `keep` of the frames.

    `count` filters the whole trajectory at a threshold and returns each segment's survivors.
    """
    total = len(sample.measure.traj)
    goal = max(1, round(keep * total))
    threshold = sample.first_threshold(keep, report.span(0, 0.3))
    counts = count(threshold, report.span(0.3, 0.8))
    tried = [(threshold, closest_cap(counts, goal), counts)]
    k = smallest_cap(counts, goal) if counts.sum() >= goal else sample.length

    def miss(trial: tuple[float, int, Ints]) -> int:
        return abs(kept(trial[2], trial[1]) - goal)

    # A whole k is a coarse dial, and the threshold a fine one. The sample says how far to turn it.
    for start in (0.8, 0.9):
        if min(map(miss, tried)) <= TOLERANCE * min(goal, total - goal) or len(counts) >= goal:
            break
        step = report.span(start, start + 0.1)
        wanted = goal * kept(sample.counts(threshold, step.span(0, 0)), k) / kept(counts, k)
        threshold = sample.search(k, wanted, TOLERANCE / 3, step.span(0, 0.5))
        counts = count(threshold, step.span(0.5, 1))
        tried.append((threshold, closest_cap(counts, goal), counts))
    return min(tried, key=miss)[:2]


class TrialSegments:
    """Segments from across the trajectory, on which a threshold is cheap to try."""

    def __init__(self, measure: Measure, length: int) -> None:
        self.measure, self.length = measure, length
        self._blocks: list[tuple[Floats, Ints]] = []

    def first_threshold(self, keep: float, report: Progress) -> float:
        """The threshold for a reduction that will keep this fraction of the frames."""
        share = min(SURVIVORS_PER_KEPT * keep, (1 + keep) / 2)
        return self.search(self.length, share * self._frames, 0.05, report)

    def search(self, k: int, goal: float, tolerance: float, report: Progress) -> float:
        """The threshold at which the sample keeps nearest to `goal` frames, at most k a segment."""
        # Bisect the logarithm of the distance. The count is monotonic but for small steps.
        low, high = (1e-3, 1e3) if self.measure.d0 is None else (1e-5, 0.999)
        misses: dict[float, float] = {}
        for step in range(_STEPS):
            distance = float(f"{math.sqrt(low * high):.3g}")
            threshold = round(self.measure.flip(distance), 8)
            if threshold in misses:
                break
            total = kept(self.counts(threshold, report.span(step / _STEPS, step / _STEPS)), k)
            misses[threshold] = abs(total - goal)
            if misses[threshold] <= tolerance * min(goal, self._frames - goal):
                break
            low, high = (distance, high) if total > goal else (low, distance)
        return min(misses, key=misses.__getitem__)

    def counts(self, threshold: float, report: Progress) -> Ints:
        """The survivors of each of the sample's segments."""

        def count(block: tuple[Floats, Ints]) -> Ints:
            survives = filter_segments(*block, threshold, *self.measure.kernel_arguments())
            return np.add.reduceat(survives, block[1][:-1], dtype=np.int64)

        def compute() -> Ints:
            key = ("reduction.sample", self.measure.key, self.length)
            if not self._blocks:
                self._blocks = stage(key, lambda: self._read(report))
            return np.concatenate(map_tasks(count, self._blocks, report))

        return stage(("reduction.trial", self.measure.key, self.length, threshold), compute)

    @cached_property
    def _frames(self) -> int:
        return sum(map(len, self._segments))

    @cached_property
    def _segments(self) -> list[range]:
        edges = partition(self.measure.traj, self.length)
        mean = edges[-1] / (len(edges) - 1)
        frames = max(min(1e5 / self.measure.pair_microseconds, 20_000), 16 * mean, edges[-1] / 50)
        frames = min(frames, _SAMPLE_BYTES / (12 * len(self.measure.atoms)))
        chosen = spread_sample(len(edges) - 1, math.ceil(frames / mean))
        return [range(edges[segment], edges[segment + 1]) for segment in chosen]

    def _read(self, report: Progress) -> list[tuple[Floats, Ints]]:
        def read(group: tuple[int, int]) -> tuple[Floats, Ints]:
            segments = self._segments[group[0] : group[1]]
            frames = np.concatenate([np.arange(s.start, s.stop) for s in segments])
            edges = np.cumsum([0, *map(len, segments)], dtype=np.int64)
            return self.measure.read(frames).xyz, edges

        sizes = np.array([len(segment) for segment in self._segments])
        return map_tasks(read, grouped(sizes, self.measure.block_frames() // 2), report)
