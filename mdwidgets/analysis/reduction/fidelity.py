"""Did the reduction keep the story? Each check is also made on an even stride of the same size."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mdwidgets.analysis.reduction import maps
from mdwidgets.analysis.reduction.measure import Measure
from mdwidgets.analysis.reduction.scores import spread_sample
from mdwidgets.analysis.rmsd import superpose
from mdwidgets.arrays import Doubles, Floats, Ints, even_sample
from mdwidgets.io.archive import record
from mdwidgets.runtime.parallel import map_tasks, stream_tasks
from mdwidgets.runtime.progress import Progress
from mdwidgets.runtime.stages import stage

PCA_FRAMES = 1000
NMDS_FRAMES = 120


@record("reduction.map")
@dataclass(frozen=True, eq=False, kw_only=True)
class Map:
    """Some frames as points in a plane.

    Attributes
    ----------
    frames : (n,)
        Numbers in the trajectory that was reduced.
    points : (n, 2)
        In Å for PCA. For NMDS only the order of their distances has a meaning.
    clusters : (n,) or None
        For PCA, complete-linkage labels from 0, in the number that has the best `silhouette`.
    overlap
        For PCA, how alike the set's own first two axes are to the original's: the root mean
        square inner product, from 0 to 1.
    """

    frames: Ints
    points: Doubles
    clusters: Ints | None = None
    silhouette: float = math.nan
    overlap: float = math.nan


@record("reduction.coverage")
@dataclass(frozen=True, eq=False, kw_only=True)
class Coverage:
    """How far the original frames are from those that stand for them, as 1 − TM or RMSD in Å.

    Attributes
    ----------
    distances : (frames,)
        Each original frame's.
    mean
        Weighted, if the original frames were.
    worst, worst_frame
        The largest distance, and the frame that has it.
    """

    distances: Floats
    mean: float
    worst: float
    worst_frame: int


@record("reduction.fidelity")
@dataclass(frozen=True, eq=False, kw_only=True)
class Fidelity:
    """The checks, by set of frames: ``"original"``, ``"reduced"`` and ``"stride"``.

    Attributes
    ----------
    coverage
        For the reduced set and the stride, whose frames stand for those nearest in time.
    pca
        A sample of each set, superposed on the reference and projected on the original's axes.
    explained_variance : (2,)
        Those axes' shares of the original's variance.
    nmds
        A smaller sample of each, scaled together so that the three maps can be compared.
    stress
        Kruskal's stress-1 of that scaling.
    """

    coverage: Mapping[str, Coverage]
    pca: Mapping[str, Map]
    explained_variance: Doubles
    nmds: Mapping[str, Map]
    stress: float


def stride_edges(stride: Ints, run_bounds: tuple[tuple[int, int], ...]) -> Ints:
    """Frames ``edges[i]`` up to ``edges[i + 1]`` are nearest in time to ``stride[i]``.

    No frame is given to another run's if its own run has one.
    """
    starts = np.array([start for start, _ in run_bounds])
    later_run = starts[np.searchsorted(starts, stride[1:], "right") - 1]
    cuts = np.where(later_run > stride[:-1], later_run, (stride[:-1] + stride[1:]) // 2 + 1)
    return np.concatenate([[0], cuts, [run_bounds[-1][1]]])


def check_fidelity(
    measure: Measure,
    key: tuple[Any, ...],
    kept: tuple[Ints, Doubles],
    representative_of: NDArray[Any],
    reference: tuple[Floats, Floats],
    report: Progress,
    client: Any,
) -> Fidelity:
    """Check a reduction that `key` identifies.

    `kept` is its frames and their weights, and `reference` the coordinates and every frame's score.
    """
    traj, (frames, weights) = measure.traj, kept
    stride = even_sample(len(traj), len(frames), centred=True)
    edges = stride_edges(stride, traj.run_bounds)

    def reduced_coverage() -> Coverage:
        return _coverage(measure, representative_of, report.span(0, 0.35), client)

    def stride_coverage() -> Coverage:
        nearest = np.repeat(stride.astype(representative_of.dtype), np.diff(edges))
        return _coverage(measure, nearest, report.span(0.35, 0.7), client)

    def draw_maps() -> tuple[Any, ...]:
        shares = (
            np.diff(edges) if traj.weights is None else np.add.reduceat(traj.weights, edges[:-1])
        )
        sets = {"reduced": (frames, weights), "stride": (stride, shares)}
        return _maps(measure, sets, *reference, report.span(0.7, 1))

    coverage = {
        "reduced": stage(("reduction.coverage", key), reduced_coverage),
        "stride": stage(("reduction.stride", measure.key, len(frames)), stride_coverage),
    }
    pca, variance, nmds, stress = stage(("reduction.maps", key, reference[0].tobytes()), draw_maps)
    return Fidelity(
        coverage=coverage, pca=pca, explained_variance=variance, nmds=nmds, stress=stress
    )


def _coverage(measure: Measure, standing: NDArray[Any], report: Progress, client: Any) -> Coverage:
    size = measure.block_frames(client)
    tasks = [(start, standing[start : start + size]) for start in range(0, len(standing), size)]
    distances = np.empty(len(standing), np.float32)
    parts = stream_tasks(partial(_distances, measure), tasks, report, client)
    for part, (start, _) in zip(parts, tasks, strict=True):
        distances[start : start + size] = part
    weights, worst = measure.traj.weights, int(distances.argmax())
    mean = distances.mean(dtype=np.float64) if weights is None else np.sum(weights * distances)
    return Coverage(
        distances=distances, mean=float(mean), worst=float(distances[worst]), worst_frame=worst
    )


def _distances(measure: Measure, task: tuple[int, NDArray[Any]]) -> Floats:
    start, standing = task
    xyz, partner = measure.read(range(start, start + len(standing))), standing - start
    outside = (partner < 0) | (partner >= len(standing))
    if outside.any():
        others, position = np.unique(standing[outside], return_inverse=True)
        partner[outside] = len(standing) + position
        xyz = np.concatenate([xyz, measure.read(others)])
    return measure.flip(measure.scores(xyz, np.arange(len(standing)), partner))


def _maps(
    measure: Measure,
    sets: dict[str, tuple[Ints, NDArray[Any]]],
    reference: Floats,
    scores: Floats,
    report: Progress,
) -> tuple[dict[str, Map], Doubles, dict[str, Map], float]:
    from scipy.linalg import orthogonal_procrustes

    def flattened(frames: Ints) -> Doubles:
        return superpose(measure.read(frames), reference[0]).reshape(len(frames), -1).astype(float)

    def sample(name: str, size: int) -> tuple[Ints, Doubles]:
        frames, weights = sets.get(name, (None, measure.traj.weights))
        own = scores if frames is None else scores[frames]
        # The frames most and least like the reference are never sampled away.
        chosen = np.union1d(spread_sample(len(own), size - 2), [own.argmin(), own.argmax()])
        shares = np.ones(len(chosen)) if weights is None else weights[chosen].astype(float)
        return chosen if frames is None else frames[chosen], shares

    def own_axes(name: str) -> tuple[Ints, Doubles, tuple[Doubles, Doubles, Doubles]]:
        frames, weights = sample(name, PCA_FRAMES)
        rows = flattened(frames)
        return frames, rows, maps.principal_axes(rows, weights)

    def project(name: str) -> Map:
        frames, rows, (_, own, _) = analysed[name]
        points = (rows - mean) @ axes.T
        clusters, silhouette = maps.best_clusters(points)
        overlap = math.sqrt(((own @ axes.T) ** 2).sum() / 2) if len(frames) > 2 else math.nan
        return Map(
            frames=frames, points=points, clusters=clusters, silhouette=silhouette, overlap=overlap
        )

    names = ["original", *sets]
    analysed = dict(zip(names, map_tasks(own_axes, names, report.span(0, 0.1)), strict=True))
    mean, axes, variance = analysed["original"][2]
    pca = dict(zip(names, map_tasks(project, names, report.span(0.1, 0.3)), strict=True))

    size = int(np.clip(math.sqrt(2e6 / measure.pair_microseconds) / 3, 30, NMDS_FRAMES))
    samples = {name: sample(name, size)[0] for name in names}
    frames = np.unique(np.concatenate(list(samples.values())))
    distances = _pair_distances(measure, frames, report.span(0.3, 0.7))
    ((points, stress),) = map_tasks(maps.nmds, [distances], report.span(0.7, 1))
    # NMDS has no axes of its own. Borrowing PCA's keeps the map from spinning as settings change.
    points = points - points.mean(axis=0)
    points = points @ orthogonal_procrustes(points, (flattened(frames) - mean) @ axes.T)[0]
    nmds = {
        name: Map(frames=own, points=points[np.searchsorted(frames, own)])
        for name, own in samples.items()
    }
    return pca, variance, nmds, stress


def _pair_distances(measure: Measure, frames: Ints, report: Progress) -> Doubles:
    """Condensed, in SciPy's order."""
    (xyz,), size = map_tasks(measure.read, [frames], report.span(0, 0)), measure.block_frames()
    first, second = np.triu_indices(len(frames), 1)

    def score(start: int) -> Floats:
        return measure.scores(xyz, first[start : start + size], second[start : start + size])

    parts = map_tasks(score, range(0, len(first), size), report)
    return measure.flip(np.concatenate([np.empty(0), *parts]))
