"""Is a partition physical? The covariance split and the diffusion maps, beside random labels."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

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
from mdwidgets.analysis.relevance.sample import ClusteredFrames
from mdwidgets.analysis.rmsd import Centred, condensed
from mdwidgets.arrays import Doubles, Floats, Ints
from mdwidgets.io.archive import record
from mdwidgets.kernels.relevance import variance_within
from mdwidgets.runtime.parallel import checkpoint, map_tasks
from mdwidgets.runtime.progress import Progress
from mdwidgets.runtime.resources import in_blocks

_SERIES, _SERIES_END = 10, 1500  # the K at which clusters are always embedded


@record("relevance.random_labels")
@dataclass(frozen=True, eq=False, kw_only=True)
class RandomLabels:
    """The two measures for one seeded draw of random labels at each of `n_clusters`.

    `n_clusters` is (draws,), `within` and `between` are (draws,) in Å², and `correlation` is
    (draws, 2), NaN past the geometric series.
    """

    n_clusters: Ints
    within: Doubles
    between: Doubles
    correlation: Doubles


@record("relevance.other_linkage")
@dataclass(frozen=True, eq=False, kw_only=True)
class OtherLinkage:
    """The two measures for a compared linkage.

    `within` is (M,) in Å², and `correlation` is (tested, 2) at each of `n_clusters`.
    """

    linkage: str
    within: Doubles
    n_clusters: Ints
    correlation: Doubles


@record("relevance.validation")
@dataclass(frozen=True, eq=False, kw_only=True)
class Validation:
    """How well a tree's partitions keep the trajectory's geometry.

    Attributes
    ----------
    within, between
        The trace of the positional covariance inside and among clusters at each K, (M,), in Å².
    frame_map
        The diffusion map of the clustered frames.
    n_clusters
        The K at which the clusters were embedded, (tested,): a geometric series, the most
        relevant partition, the chosen one, and M.
    cluster_maps
        The map of the clusters at each of those.
    correlation
        |Pearson r| between the frames' coordinates and their clusters', (tested, 2).
    random, others
        The same measures for random labels, and for each linkage of ``compare``.
    """

    within: Doubles
    between: Doubles
    frame_map: DiffusionMap
    n_clusters: Ints
    cluster_maps: tuple[DiffusionMap, ...]
    correlation: Doubles
    random: RandomLabels
    others: tuple[OtherLinkage, ...] = ()

    @property
    def total(self) -> float:
        """The trace of the whole covariance, in Å²."""
        return float(self.within[0])


def validate_tree(
    sample: ClusteredFrames, curve: Curve, chosen: int, quantile: float, report: Progress
) -> Validation:
    """Measure a tree. Everything but the chosen partition's map is reused for another K."""
    n = len(sample)
    matrix, frames = sample.matrix(report.span(0, 0)), sample.centred(report.span(0, 0.05))
    report = report.span(0.05, 1, "Checking the partitions")
    xyz, fitted = _superposed(sample, report.span(0, 0)), sample.atoms.fitted is not None
    within = map_tasks(lambda each: _within(sample, each, xyz), [curve], report.span(0, 0.05))[0]

    def frame_map(progress: Progress) -> DiffusionMap:
        return sample.stage(
            ("frame map", quantile), lambda: map_frames(matrix, frames, quantile, progress)
        )

    def random_draw(k: int) -> _Draw:
        return sample.stage(
            ("random labels", k, quantile),
            lambda: _draw(xyz, fitted, k, quantile if k in series else None),
        )

    series = _series(n)
    tested = np.union1d(series, [curve.best_n_clusters, chosen, n])
    # The covariance split of random labels is cheap, so it goes on to K = M.
    drawn = np.union1d(series, np.geomspace(series[-1], n, 5).round().astype(np.int64))
    # A large map of the frames is spread over the threads. A small one runs beside the others.
    large = frame_map(report.span(0.05, 0.6)) if n > MOST_POINTS else None
    tasks: list[Callable[[], Any]] = [
        *(partial(_cluster_map, sample, matrix, curve, k, quantile) for k in tested.tolist()),
        *(partial(random_draw, k) for k in drawn.tolist()),
    ]
    # The others go in thirds, since only a few tasks may finish ahead of the first.
    groups: list[Any] = [
        [lambda: large or frame_map(Progress())],
        *(tasks[at::3] for at in range(3)),
    ]
    [of_frames], *thirds = map_tasks(
        lambda group: [task() for task in group], groups, report.span(0.6 if large else 0.05, 1)
    )
    found = [thirds[at % 3][at // 3] for at in range(len(tasks))]
    maps, draws = found[: len(tested)], found[len(tested) :]
    singletons = maps[-1][1]
    maps[-1] = (
        replace(of_frames, coordinates=of_frames.coordinates[singletons.argsort()]),
        singletons,
    )
    compared = [_compared(found, labels, of_frames) for found, labels in maps]
    between = np.array([draw.between for draw in draws])
    return Validation(
        within=within,
        between=within[0] - within,
        frame_map=of_frames,
        n_clusters=tested,
        cluster_maps=tuple(pair[0] for pair in compared),
        correlation=np.array([pair[1] for pair in compared]),
        random=RandomLabels(
            n_clusters=drawn,
            within=np.maximum(within[0] - between, 0),
            between=between,
            correlation=np.array([_compared(d.map, d.labels, of_frames)[1] for d in draws]),
        ),
    )


def check_others(
    sample: ClusteredFrames, curves: list[Curve], own: Validation, quantile: float, report: Progress
) -> tuple[OtherLinkage, ...]:
    """The same two measures for further linkages, the second at fewer K."""
    matrix, n_clusters = sample.matrix(report.span(0, 0)), _series(len(sample))[::2]

    def check(curve: Curve) -> OtherLinkage:
        maps = (_cluster_map(sample, matrix, curve, k, quantile) for k in n_clusters.tolist())
        return OtherLinkage(
            linkage=curve.linkage,
            within=_within(sample, curve, xyz),
            n_clusters=n_clusters,
            correlation=np.array([_compared(*found, own.frame_map)[1] for found in maps]),
        )

    if not curves:
        return ()
    xyz = _superposed(sample, report.span(0, 0))
    return tuple(map_tasks(check, curves, report))


def _series(n: int) -> Ints:
    return np.unique(np.geomspace(3, min(n, _SERIES_END), _SERIES).round().astype(np.int64))


def _within(sample: ClusteredFrames, curve: Curve, xyz: Floats) -> Doubles:
    return sample.stage(
        ("within", curve.linkage),
        lambda: variance_within(np.array(curve.tree), xyz.reshape(len(xyz), -1).copy()),
    )


def _cluster_map(
    sample: ClusteredFrames, matrix: Floats, curve: Curve, k: int, quantile: float
) -> tuple[DiffusionMap, Ints]:
    def compute() -> tuple[DiffusionMap, Ints]:
        labels = cut_tree(curve.tree, k, sample.weights)[0]
        if not 2 <= k <= min(len(sample) - 1, MOST_POINTS):
            return no_map(k), labels
        distances = cluster_distances(matrix, curve.tree, curve.linkage, labels)
        return embed(distances, k, quantile), labels

    return sample.stage(("cluster map", curve.linkage, k, quantile), compute)


def _superposed(sample: ClusteredFrames, report: Progress) -> Floats:
    """The measured atoms (frames, atoms, 3), fitted to their mean or else by the atoms of `fit`."""

    def compute(frames: Centred) -> Floats:
        xyz, target = np.empty((len(frames), len(sample.atoms.measured), 3), np.float32), frames[:1]
        for _ in range(3 if sample.atoms.fitted is None else 1):
            for block in in_blocks(range(len(frames)), 12 * len(sample.atoms)):
                checkpoint()
                xyz[block.start : block.stop] = frames[block.start : block.stop].onto(target)
            target = Centred.of(xyz.mean(axis=0, dtype=np.float64))
        return xyz

    return sample.stage(
        "superposed", lambda: map_tasks(compute, [sample.centred(report)], report)[0]
    )


class _Draw(NamedTuple):
    labels: Ints
    between: float
    map: DiffusionMap


def _draw(xyz: Floats, fitted: bool, k: int, quantile: float | None) -> _Draw:
    """Give each frame one of `k` labels at random. With a `quantile`, embed the centroids."""
    from scipy.sparse import csr_array
    from scipy.spatial.distance import pdist

    n = len(xyz)
    labels = np.unique(np.random.default_rng(k).integers(k, size=n), return_inverse=True)[1]
    sizes = np.bincount(labels)
    averaging = csr_array(((1 / sizes[labels]).astype(np.float32), (labels, np.arange(n))))
    means = averaging @ xyz.reshape(n, -1)
    found = no_map(len(sizes))
    if quantile is not None:
        if fitted:  # the measured atoms stay where the fit left them
            apart = (pdist(means) / np.sqrt(xyz.shape[1])).astype(np.float32)
        else:
            apart = condensed(Centred.of(means.reshape(len(sizes), -1, 3)))
        found = embed(apart, len(sizes), quantile)
    means -= (np.einsum("i,ij->j", sizes, means) / n).astype(np.float32)
    return _Draw(labels, float((np.einsum("ij,ij->i", means, means) * sizes).sum() / n), found)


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
