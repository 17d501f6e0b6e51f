"""Is a partition physical? The covariance split and the diffusion maps, beside random labels."""

from dataclasses import dataclass, replace

import numpy as np

from mdwidgets.analysis.relevance.curve import Curve
from mdwidgets.analysis.relevance.diffusion import (
    MOST_POINTS,
    DiffusionMap,
    cluster_distances,
    embed,
    map_frames,
    no_map,
)
from mdwidgets.analysis.relevance.partition import cut_tree
from mdwidgets.analysis.relevance.sample import Sample
from mdwidgets.analysis.rmsd import Centred, condensed
from mdwidgets.io.archive import record
from mdwidgets.kernels.relevance import variance_within
from mdwidgets.kernels.rmsd import Ints
from mdwidgets.kernels.superpose import Doubles, Floats, rotations
from mdwidgets.runtime.parallel import checkpoint, map_tasks
from mdwidgets.runtime.progress import Progress

_SERIES, _SERIES_END = 10, 1500  # the K at which clusters are always embedded


@record("relevance.random_labels")
@dataclass(frozen=True, eq=False, kw_only=True)
class RandomLabels:
    """The two measures for one seeded draw of random labels at each of `n_clusters`.

    `within` and `between` (tested,) are in Å², and `correlation` is (tested, 2), NaN past
    the geometric series.
    """

    n_clusters: Ints
    within: Doubles
    between: Doubles
    correlation: Doubles


@record("relevance.validation")
@dataclass(frozen=True, eq=False, kw_only=True)
class Validation:
    """How well a tree's partitions keep the trajectory's geometry.

    Attributes
    ----------
    within, between
        The trace of the positional covariance inside and among clusters, for K = 1 … M, in Å².
    frame_map
        The diffusion map of the clustered frames.
    n_clusters
        The K at which the clusters were embedded: a geometric series, the most relevant
        partition, the chosen one, and M.
    cluster_maps
        The map of the clusters at each of those.
    correlation
        |Pearson r| between the frames' coordinates and their clusters', (len(n_clusters), 2).
    random
        The same measures for random labels.
    """

    within: Doubles
    between: Doubles
    frame_map: DiffusionMap
    n_clusters: Ints
    cluster_maps: tuple[DiffusionMap, ...]
    correlation: Doubles
    random: RandomLabels

    @property
    def total(self) -> float:
        """The trace of the whole covariance, in Å²."""
        return float(self.within[0])


def validate_tree(
    sample: Sample, curve: Curve, chosen: int, quantile: float, report: Progress
) -> Validation:
    """Measure a tree. Everything but the chosen partition's map is reused for another K."""
    n, weights = len(sample), sample.weights
    matrix, frames = sample.matrix(report.span(0, 0)), sample.centred(report.span(0, 0.05))
    report = report.span(0.05, 1, "Checking the partitions")
    xyz = sample.stage("superposed", lambda: map_tasks(_superposed, [frames], report.span(0, 0))[0])
    within = sample.stage(
        ("within", curve.linkage),
        lambda: map_tasks(
            lambda tree: variance_within(tree, xyz.reshape(n, -1).copy()),
            [np.array(curve.tree)],
            report.span(0, 0.05),
        )[0],
    )
    frame_map = sample.stage(
        ("frame map", quantile),
        lambda: map_frames(matrix, frames, quantile, report.span(0.05, 0.5)),
    )
    series = np.unique(np.geomspace(3, min(n, _SERIES_END), _SERIES).round().astype(np.int64))
    random = sample.stage(
        ("random labels", quantile),
        lambda: _random_labels(xyz, series, frame_map, quantile, report.span(0.5, 0.65)),
    )

    def cluster_map(k: int) -> tuple[DiffusionMap, Doubles]:
        labels = cut_tree(curve.tree, k, weights)[0]
        if k == n:
            found = replace(frame_map, coordinates=frame_map.coordinates[np.argsort(labels)])
        elif 2 <= k <= MOST_POINTS:
            found = embed(cluster_distances(matrix, curve.tree, curve.linkage, labels), k, quantile)
        else:
            found = no_map(k)
        return _compared(found, labels, frame_map)

    tested = np.union1d(series, [curve.best_n_clusters, chosen, n])
    maps = map_tasks(
        lambda k: sample.stage(("cluster map", curve.linkage, k, quantile), lambda: cluster_map(k)),
        tested[::-1].tolist(),  # the slowest first
        report.span(0.65, 1),
    )[::-1]
    return Validation(
        within=within,
        between=within[0] - within,
        frame_map=frame_map,
        n_clusters=tested,
        cluster_maps=tuple(pair[0] for pair in maps),
        correlation=np.array([pair[1] for pair in maps]),
        random=random,
    )


def _superposed(frames: Centred) -> Floats:
    """The frames fitted to their mean structure, (frames, atoms, 3)."""
    xyz, mean = np.empty_like(frames.xyz), frames.xyz[0]
    for _ in range(3):
        for start in range(0, len(xyz), 2048):
            checkpoint()
            block = frames.xyz[start : start + 2048]
            np.matmul(block, rotations(block, mean).astype(np.float32), xyz[start : start + 2048])
        mean = xyz.mean(axis=0, dtype=np.float64).astype(np.float32)
    return xyz


def _random_labels(
    xyz: Floats, series: Ints, frame_map: DiffusionMap, quantile: float, report: Progress
) -> RandomLabels:
    from scipy.sparse import csr_array

    n = len(xyz)
    mean = xyz.mean(axis=0, dtype=np.float64).astype(np.float32)
    offsets = (xyz - mean).reshape(n, -1)

    def spread(points: Floats, counts: Ints) -> float:
        return float((np.einsum("ij,ij->i", points, points) * counts).sum() / n)

    def measure(k: int) -> tuple[float, Doubles]:
        labels = np.unique(np.random.default_rng(k).integers(k, size=n), return_inverse=True)[1]
        sizes = np.bincount(labels)
        members = csr_array((np.ones(n, np.float32), (labels, np.arange(n))))
        means = members @ offsets / sizes[:, None].astype(np.float32)
        found = no_map(len(sizes))
        if k in series:
            centroids = Centred.of(means.reshape(len(sizes), -1, 3) + mean)
            found = embed(condensed(centroids), len(sizes), quantile)
        return spread(means, sizes), _compared(found, labels, frame_map)[1]

    # The covariance split is cheap, so it goes on to K = M.
    tested = np.union1d(series, np.geomspace(series[-1], n, 5).round().astype(np.int64))
    measured = map_tasks(measure, tested[::-1].tolist(), report)[::-1]
    between = np.array([pair[0] for pair in measured])
    return RandomLabels(
        n_clusters=tested,
        within=np.maximum(spread(offsets, np.ones(n, np.int64)) - between, 0),
        between=between,
        correlation=np.array([pair[1] for pair in measured]),
    )


def _compared(
    clusters: DiffusionMap, labels: Ints, frames: DiffusionMap
) -> tuple[DiffusionMap, Doubles]:
    """The clusters' map, with its arbitrary signs turned to agree with the frames', and |r|."""
    a, b = (
        x - x.mean(axis=0, dtype=np.float64)
        for x in (clusters.coordinates[labels], frames.coordinates)
    )
    r = (a * b).sum(axis=0) / np.sqrt((a * a).sum(axis=0) * (b * b).sum(axis=0))
    turned = np.where(r < 0, -clusters.coordinates, clusters.coordinates)
    return replace(clusters, coordinates=turned), np.minimum(np.abs(r), 1)
