import kmedoids
import numpy as np
import pytest
from scipy.spatial.distance import pdist, squareform

from mdwidgets.kernels.medoids import pam

GO = np.zeros(1, np.uint8)


def distances(seed, n):
    return squareform(pdist(np.random.default_rng(seed).normal(size=(n, 4)))).astype(np.float32)


@pytest.mark.parametrize(("n", "k"), [(2, 1), (30, 1), (40, 2), (60, 5), (200, 12), (25, 24)])
def test_cost_matches_an_independent_pam(n, k):
    for seed in range(5):
        matrix = distances(seed, n)
        medoids, nearest = pam(matrix, k, GO)
        assert len(set(medoids)) == k
        cost = matrix[np.arange(n), nearest].sum(dtype=float)
        assert cost == pytest.approx(matrix[medoids].min(axis=0).sum(dtype=float))
        assert cost == pytest.approx(kmedoids.pam(matrix.astype(float), k).loss)


def test_no_single_swap_helps_even_without_the_triangle_inequality():
    matrix = squareform(np.random.default_rng(0).random(20 * 19 // 2) ** 3).astype(np.float32)
    medoids = set(pam(matrix, 4, GO)[0])

    def cost(chosen):
        return matrix[list(chosen)].min(axis=0).sum(dtype=float)

    swaps = [medoids - {out} | {into} for out in medoids for into in range(20)]
    assert min(map(cost, swaps)) == cost(medoids)


def test_identical_points_give_distinct_medoids_that_stand_for_themselves():
    medoids, nearest = pam(np.zeros((6, 6), np.float32), 3, GO)
    assert sorted(medoids) == [0, 1, 2]
    assert nearest.tolist() == [0, 1, 2, 0, 0, 0]
