"""Did the reduction keep the story? Each check is also made on an even stride of the same size."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mdwidgets.analysis.reduction import maps
from mdwidgets.analysis.reduction.measure import Measure
from mdwidgets.analysis.reduction.nearest import Assignment, assigned
from mdwidgets.analysis.reduction.reference import Reference
from mdwidgets.analysis.reduction.scores import spread_sample
from mdwidgets.arrays import Doubles, Floats, Ints, even_sample
from mdwidgets.io.archive import record
from mdwidgets.runtime.parallel import map_tasks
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
        For the reduced set and the stride. In both, a frame goes to the nearest kept one.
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


def check_fidelity(
    measure: Measure,
    frames: Ints,
    found: Assignment,
    reference: Reference,
    scores: Floats,
    report: Progress,
    client: Any,
) -> Fidelity:
    """Check the reduction to `frames`. `scores` has every frame's against the reference."""
    weights = measure.traj.weights
    stride = even_sample(len(measure.traj), len(frames), centred=True)
    control = assigned(measure, stride, report.span(0, 0.7), client)

    def draw_maps() -> tuple[Any, ...]:
        sets = {
            "reduced": (frames, found.shares(frames, weights)),
            "stride": (stride, control.shares(stride, weights)),
        }
        return _maps(measure, sets, reference, scores, report.span(0.7, 1))

    key = ("reduction.maps", measure.key, frames.tobytes(), reference.key)
    pca, variance, nmds, stress = stage(key, draw_maps)
    coverage = {"reduced": _coverage(found, weights), "stride": _coverage(control, weights)}
    return Fidelity(
        coverage=coverage, pca=pca, explained_variance=variance, nmds=nmds, stress=stress
    )


def _coverage(found: Assignment, weights: Doubles | None) -> Coverage:
    distances, worst = found.distances, int(found.distances.argmax())
    mean = distances.mean(dtype=np.float64) if weights is None else np.sum(weights * distances)
    return Coverage(
        distances=distances, mean=float(mean), worst=float(distances[worst]), worst_frame=worst
    )


def _maps(
    measure: Measure,
    sets: dict[str, tuple[Ints, NDArray[Any]]],
    reference: Reference,
    scores: Floats,
    report: Progress,
) -> tuple[dict[str, Map], Doubles, dict[str, Map], float]:
    from scipy.linalg import orthogonal_procrustes

    target = reference.structure
    if len(reference.measure.atoms) < len(measure.atoms):  # the frame most like it has them all
        target = measure.read([int(measure.flip(scores).argmin())])

    def flattened(frames: Ints) -> Doubles:
        return measure.read(frames).onto(target).reshape(len(frames), -1).astype(float)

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
    own, size = measure.read(frames, report.span(0, 0)), measure.block_frames()
    first, second = np.triu_indices(len(frames), 1)

    def score(start: int) -> Floats:
        return measure.scores(own, first[start : start + size], second[start : start + size])

    parts = map_tasks(score, range(0, len(first), size), report)
    return measure.flip(np.concatenate([np.empty(0), *parts]))
