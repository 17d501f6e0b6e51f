"""The curves themselves: each frame's distance to its nearest neighbour, offset by offset."""

from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mdwidgets.analysis import rmsd
from mdwidgets.analysis.good_turing.lags import spread
from mdwidgets.analysis.good_turing.pool import Pool, Sample, numbered
from mdwidgets.analysis.good_turing.split import exceeding, map_offsets
from mdwidgets.arrays import Doubles, Floats, Ints
from mdwidgets.io import Trajectory
from mdwidgets.io.archive import record
from mdwidgets.runtime.parallel import check_cancelled
from mdwidgets.runtime.progress import Progress, ProgressCallback


@record("good_turing.curves")
@dataclass(frozen=True, eq=False)
class Curves:
    """One curve for each offset, end to end. Curve k is ``bounds[k]:bounds[k + 1]``.

    Attributes
    ----------
    distances
        In Å, descending within each curve, so that the i-th of N has probability i/N.
    frames, neighbours
        The frame behind each point, and its nearest neighbour at the same offset.
    """

    offsets: Ints
    bounds: Ints
    distances: Floats
    frames: Ints
    neighbours: Ints

    @property
    def slices(self) -> list[slice]:
        """Each curve's place in the arrays."""
        return [slice(*ends) for ends in pairwise(self.bounds.tolist())]

    @property
    def probabilities(self) -> Doubles:
        """i/N for each point."""
        return np.concatenate([np.arange(1, n + 1) / n for n in np.diff(self.bounds)])

    def by_offset(self, x: ArrayLike) -> Doubles:
        """Each curve's probability of a structure more than `x` Å away, (offsets, *x.shape)."""
        return np.array([exceeding(self.distances[part], x) for part in self.slices])


@record("good_turing.novelty")
@dataclass(frozen=True, eq=False)
class Novelty:
    """Each frame's RMSD to the nearest one at its offset that came earlier, in any run.

    Attributes
    ----------
    frames, neighbours
        (n,): the frames in increasing order, and those earlier ones.
    distances, times
        (n,): in Å, and in ps or None.
    """

    frames: Ints
    distances: Floats
    neighbours: Ints
    times: Doubles | None


def nearest_curves(
    traj: Trajectory,
    atoms: rmsd.Atoms,
    pool: Pool,
    stride: int,
    most_offsets: int,
    progress: Progress,
    client: Any,
) -> tuple[Curves, Novelty]:
    """The nearest-neighbour curve at each offset, and the novelty of those frames."""
    offsets = np.array(spread(stride, most_offsets))
    samples = [pool.sample(offset, stride) for offset in offsets]
    found = map_offsets(partial(_nearest, traj, atoms), samples, progress, client)
    frames = [numbered(sample) for sample in samples]
    pairs = list(zip(frames, found, strict=True))
    curves = _sorted(
        offsets, frames, [f.distance for f in found], [own[f.index] for own, f in pairs]
    )
    later = np.concatenate([own[1:] for own in frames])
    order = np.argsort(later, kind="stable")
    distances = np.concatenate([f.earlier_distance[1:] for f in found])[order]
    earlier = np.concatenate([own[f.earlier_index[1:]] for own, f in pairs])[order]
    return curves, Novelty(later[order], distances, earlier, traj.time_of(later[order]))


def classical_curves(
    traj: Trajectory,
    atoms: rmsd.Atoms,
    pool: Pool,
    stride: int,
    nearest: Curves,
    progress: Progress,
    client: Any,
) -> Curves:
    """The curves of complete-linkage trees: a frame is a singleton until its first merge."""
    samples = [pool.sample(offset, stride) for offset in nearest.offsets]
    merges = map_offsets(partial(_first_merges, traj, atoms), samples, progress, client)
    heights = [own[np.argsort(numbered(s))] for own, s in zip(merges, samples, strict=True)]
    places = [part.start + np.argsort(nearest.frames[part]) for part in nearest.slices]
    frames, neighbours = ([a[at] for at in places] for a in (nearest.frames, nearest.neighbours))
    return _sorted(nearest.offsets, frames, heights, neighbours)


def _sorted(
    offsets: Ints, frames: list[Any], distances: list[Any], neighbours: list[Any]
) -> Curves:
    orders = [np.argsort(-own, kind="stable") for own in distances]
    columns = [
        np.concatenate([own[order] for own, order in zip(column, orders, strict=True)])
        for column in (distances, frames, neighbours)
    ]
    return Curves(offsets, np.cumsum([0, *map(len, frames)]), *columns)


def _nearest(
    traj: Trajectory,
    atoms: rmsd.Atoms,
    sample: Sample,
    progress: ProgressCallback = check_cancelled,
) -> rmsd.Neighbours:
    report = Progress(progress)
    frames = rmsd.Centred.read(traj, atoms, sample, report.span(0, 0.1))
    return rmsd.neighbours(frames, report.span(0.1, 1))


def _first_merges(
    traj: Trajectory,
    atoms: rmsd.Atoms,
    sample: Sample,
    progress: ProgressCallback = check_cancelled,
) -> Floats:
    from mdwidgets.analysis.relevance.tree import build_tree

    report, n = Progress(progress), len(sample)
    frames = rmsd.Centred.read(traj, atoms, sample, report.span(0, 0.1))
    matrix = rmsd.condensed(frames, report.span(0.1, 0.4))
    tree = build_tree(matrix, n, "complete", report.span(0.4, 1))
    heights = np.empty(2 * n - 1, np.float32)
    heights[tree[:, :2].astype(np.int64)] = tree[:, 2:3]
    return heights[:n]
