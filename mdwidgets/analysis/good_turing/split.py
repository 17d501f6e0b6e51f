"""The split-half check: does the first half's curve predict the second half?"""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mdwidgets.analysis import rmsd
from mdwidgets.analysis.good_turing.lags import spread
from mdwidgets.analysis.good_turing.pool import Pool, Sample, numbered
from mdwidgets.arrays import Doubles, Floats, Ints
from mdwidgets.io import Trajectory
from mdwidgets.io.archive import record
from mdwidgets.runtime.parallel import check_cancelled, map_tasks
from mdwidgets.runtime.progress import Progress, ProgressCallback

FEWEST_FRAMES = 8
"""Of the strided trajectory, for a check at all."""

GOOD_GAP, LARGE_GAP = 0.1, 0.2
ENOUGH_FRAMES = 30
"""With fewer independent frames than this, a curve or a gap is mostly noise."""

_WORK = 2e8  # pairs times (atoms + 15) for one stride's check: about 20 ms on a core
_MOST_OFFSETS = 24


@record("good_turing.split_half")
@dataclass(frozen=True, eq=False)
class SplitHalf:
    """The check at one stride, pooled over offsets. Distances are in Å, in descending order.

    The halves are those of each run.

    Attributes
    ----------
    predicted
        Each first-half frame's distance to its nearest neighbour in the first half.
    observed, frames, neighbours
        Each second-half frame's distance to the first half, that frame, and its nearest there.
    gap, gap_rmsd
        The largest difference in probability between the two curves, and where it lies.
    optimistic
        Whether the second half holds more novelty there than was predicted.
    """

    predicted: Floats
    observed: Floats
    frames: Ints
    neighbours: Ints
    gap: float
    gap_rmsd: float
    optimistic: bool


def split_half(
    traj: Trajectory,
    atoms: rmsd.Atoms,
    pool: Pool,
    stride: int,
    progress: Progress,
    client: Any,
) -> SplitHalf | None:
    """The check at one stride, or None if that leaves too few frames."""
    count = len(pool) // stride
    if count < FEWEST_FRAMES:
        return None
    affordable = 3 * _WORK / (count**2 * (len(atoms) + 15))
    samples = [
        pool.sample(o, stride) for o in spread(stride, int(np.clip(affordable, 1, _MOST_OFFSETS)))
    ]
    halves = map_offsets(partial(_compare, traj, atoms), samples, progress, client)
    predicted, observed, frames, neighbours = map(np.concatenate, zip(*halves, strict=True))
    predicted, order = -np.sort(-predicted), np.argsort(-observed, kind="stable")
    observed = observed[order]
    x = np.concatenate([predicted, observed])
    excess = exceeding(observed, x) - exceeding(predicted, x)
    at = np.abs(excess).argmax()
    gap = float(abs(excess[at])), float(x[at]), bool(excess[at] > 0)
    return SplitHalf(predicted, observed, frames[order], neighbours[order], *gap)


def ladder(n_frames: int, atoms: int) -> list[int]:
    """Strides of about 1, 2, 3, 5, 7, 10, 15, … whose check is both quick and meaningful."""
    most_frames = (4 * _WORK / (atoms + 15)) ** 0.5
    rungs = {int(step * 10**power) for power in range(10) for step in (1, 1.5, 2, 3, 5, 7)}
    return sorted(s for s in rungs if ENOUGH_FRAMES <= n_frames / s <= most_frames)


def exceeding(descending: NDArray[Any], x: Any) -> Doubles:
    """The share of the values that exceed each x."""
    return 1 - np.searchsorted(descending[::-1], x, "right") / len(descending)


def map_offsets(function: Any, samples: list[Sample], progress: Progress, client: Any) -> list[Any]:
    """``function(sample, progress)`` for each: side by side if many, else each on all threads."""
    if client is not None or len(samples) >= 8:
        return map_tasks(function, samples, progress, client)
    share = 1 / len(samples)
    return [function(s, progress.span(k * share, (k + 1) * share)) for k, s in enumerate(samples)]


def _compare(
    traj: Trajectory,
    atoms: rmsd.Atoms,
    frames: Sample,
    progress: ProgressCallback = check_cancelled,
) -> tuple[Any, ...]:
    report = Progress(progress)
    centred, half = rmsd.Centred.read(traj, atoms, frames, report.span(0, 0.1)), len(frames) // 2
    predicted = rmsd.neighbours(centred[:half], report.span(0.1, 0.4)).distance
    observed, nearest = rmsd.nearest(centred[half:], centred[:half], report.span(0.4, 1))
    return predicted, observed, numbered(frames)[half:], numbered(frames)[nearest]
