"""Trees, curves and baselines against SciPy and against the formulas on explicit labels."""

import numpy as np
import pytest
from scipy.cluster import hierarchy
from scipy.spatial.distance import pdist, squareform

import mdwidgets as mdw
from mdwidgets.analysis.relevance import LINKAGES, baselines, tree
from mdwidgets.analysis.relevance.diffusion import cluster_distances
from mdwidgets.analysis.relevance.partition import cut_tree
from mdwidgets.errors import TooLargeError
from mdwidgets.kernels.relevance import entropies
from tests.relevance.oracles import entropies_of, labels_by_merging, replayed_distances


def build(matrix, linkage):
    n = len(squareform(matrix))
    return tree.build_tree(matrix, n, linkage, lambda fraction, label: None)


def pairs(n):
    """Points that all pair up before any two pairs merge, which takes the most memory."""
    return pdist((np.arange(n) // 2 * 10 + np.arange(n) % 2)[:, None]).astype(np.float32)


def matrices():
    rng = np.random.default_rng(1)
    for n in (3, 4, 9, 60, 150):
        yield pdist(rng.normal(size=(n, 3))).astype(np.float32)
        yield pdist(rng.integers(4, size=(n, 2))).astype(np.float32)  # ties and duplicates
        yield rng.integers(1, 4, n * (n - 1) // 2).astype(np.float32)
    yield np.zeros(45, np.float32)
    yield pairs(64)


@pytest.mark.parametrize("linkage", LINKAGES)
def test_trees_are_scipys_even_with_ties(linkage, chignolin):
    for matrix in (*matrices(), pairs(901), mdw.rmsd_matrix(chignolin, stride=8)):
        before = matrix.copy()
        ours, theirs = build(matrix, linkage), hierarchy.linkage(matrix, linkage)
        np.testing.assert_array_equal(ours[:, [0, 1, 3]], theirs[:, [0, 1, 3]])
        np.testing.assert_allclose(ours[:, 2], theirs[:, 2], rtol=1e-12)
        np.testing.assert_array_equal(matrix, before)


@pytest.mark.parametrize("linkage", LINKAGES)
def test_curve_and_labels_are_those_of_explicit_merging(linkage):
    for matrix in matrices():
        merges = build(matrix, linkage)
        curve = np.transpose(entropies(merges))
        for k, expected in labels_by_merging(merges):
            np.testing.assert_allclose(curve[k - 1], entropies_of(expected), atol=1e-12)
            labels = cut_tree(merges, k)[0]
            assert len(set(zip(labels, expected, strict=True))) == len(set(labels)) == k
            assert (np.diff(np.bincount(labels)) <= 0).all()


@pytest.mark.parametrize("linkage", LINKAGES)
def test_cluster_distances_are_those_of_the_recursion(linkage, chignolin):
    matrix = mdw.rmsd_matrix(chignolin, stride=125)
    merges = build(matrix, linkage)
    for k in (2, 7, 40, 80):
        labels = cut_tree(merges, k)[0]
        found = cluster_distances(matrix, merges, linkage, labels)
        expected = replayed_distances(matrix, merges, linkage, labels)
        np.testing.assert_allclose(found, expected, rtol=2e-5)
        assert found.min() == pytest.approx(merges[80 - k, 2], rel=2e-5)


def test_a_tree_that_outgrows_its_memory_says_so(monkeypatch):
    monkeypatch.setattr(tree, "memory_budget", lambda: 2**22)
    with pytest.raises(TooLargeError, match="stride"):
        build(pairs(2800), "centroid")


@pytest.mark.parametrize(
    ("n", "areas"),
    [
        (1000, (0.254, 0.301, 0.342)),
        (10_000, (0.241, 0.300, 0.332)),
        (40_000, (0.235, 0.299, 0.326)),
    ],
)
def test_areas_of_the_baselines(n, areas):
    curves = baselines.random_baseline(n), baselines.lower_bound(n), baselines.upper_bound(n)
    assert [curve.msr for curve in curves] == pytest.approx(areas, abs=0.002)
    if n == 40_000:  # Mele et al., adenylate kinase
        assert curves[0].msr == pytest.approx(0.233, abs=0.003)


@pytest.mark.parametrize("k", [2, 11, 150, 500])
def test_random_baseline_is_the_mean_over_random_labels(k):
    rng, random = np.random.default_rng(k), baselines.random_baseline(500)
    expected = np.mean([entropies_of(rng.integers(k, size=500)) for _ in range(400)], axis=0)
    assert (random.resolution[k - 1], random.relevance[k - 1]) == pytest.approx(expected, abs=0.005)


@pytest.mark.parametrize("n", [3, 10, 57, 800])
def test_baselines_run_from_corner_to_corner_below_the_upper_bound(n):
    upper = baselines.upper_bound(n)
    for curve in (baselines.random_baseline(n), baselines.lower_bound(n), upper):
        assert (np.diff(curve.resolution) >= 0).all()
        assert curve.resolution[[0, -1]].tolist() == [0, 1]
        assert curve.relevance[[0, -1]].tolist() == [0, 0]
        ceiling = np.interp(curve.resolution, upper.resolution, upper.relevance)
        assert (curve.relevance <= ceiling + 0.005).all()
