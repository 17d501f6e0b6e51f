"""The covariance split and the diffusion maps."""

import numpy as np
import pytest
from scipy.spatial.distance import pdist
from scipy.spatial.transform import Rotation

import mdwidgets as mdw
from mdwidgets.analysis.relevance import diffusion, validation
from tests.oracles import ca_trajectory, synthetic_frames
from tests.relevance.oracles import agreement, diffusion_coordinates, replayed_distances


@pytest.fixture(scope="module")
def flexing():
    return mdw.load(ca_trajectory(synthetic_frames(1500, 12)[::5]))


@pytest.fixture(scope="module")
def result(flexing):
    return mdw.resolution_relevance(flexing, "average", n_clusters=17)


def test_covariance_split_is_that_of_the_superposed_clusters(flexing, result):
    xyz = flexing.coordinates().astype(float)
    xyz -= xyz.mean(axis=1, keepdims=True)
    mean = xyz[-1]
    for _ in range(4):
        xyz = np.array([Rotation.align_vectors(mean, frame)[0].apply(frame) for frame in xyz])
        mean = xyz.mean(axis=0)
    found, total = result.validation, xyz.var(axis=0).sum()
    for k in (1, 2, 17, 200, 300):
        labels = result.labels(k)
        groups = [xyz[labels == c] for c in range(k)]
        within = sum(len(g) * g.var(axis=0).sum() for g in groups) / 300
        between = sum(len(g) * ((g.mean(axis=0) - mean) ** 2).sum() for g in groups) / 300
        assert (found.within[k - 1], found.between[k - 1]) == pytest.approx(
            (within, between), abs=1e-4 * total
        )
    np.testing.assert_allclose(found.random.within + found.random.between, total, rtol=1e-4)


def test_random_labels_explain_only_their_share_of_the_variance(result):
    random, k = result.validation.random, result.validation.random.n_clusters
    occupied = k * (1 - (1 - 1 / k) ** 300)
    np.testing.assert_allclose(
        random.between / result.validation.total, (occupied - 1) / 299, atol=0.05
    )
    assert random.correlation[k < 20].max() < 0.3 < 0.8 < result.validation.correlation[3:, 0].min()


@pytest.mark.parametrize("k", [17, 180])
def test_maps_and_correlation_match_a_dense_solution(flexing, k):
    result = mdw.resolution_relevance(flexing, "weighted", n_clusters=k)
    matrix, found, labels = mdw.rmsd_matrix(flexing), result.validation, result.labels()
    frames = diffusion_coordinates(matrix)
    clusters = diffusion_coordinates(replayed_distances(matrix, result.tree, "weighted", labels))
    at = found.n_clusters.tolist().index(k)
    assert found.frame_map.width == pytest.approx(np.quantile(matrix, 0.1), rel=1e-6)
    assert agreement(found.frame_map.coordinates, frames).min() > 0.99999
    assert agreement(found.cluster_maps[at].coordinates, clusters).min() > 0.99999
    assert found.correlation[at] == pytest.approx(agreement(frames, clusters[labels]), abs=1e-3)
    assert found.correlation[-1] == pytest.approx([1, 1])
    for coordinates in (found.frame_map.coordinates, found.cluster_maps[at].coordinates):
        np.testing.assert_allclose([coordinates.min(0), coordinates.max(0)], [[-1, -1], [1, 1]])


def test_large_inputs_are_extended_from_landmarks(flexing, result, monkeypatch):
    for module in (diffusion, validation):
        monkeypatch.setattr(module, "MOST_POINTS", 200)
    found = mdw.resolution_relevance(flexing, n_clusters=250).validation
    exact = result.validation.frame_map.coordinates
    assert 0.95 < agreement(found.frame_map.coordinates, exact).min() < 0.99999
    assert np.isnan(found.correlation[found.n_clusters == 250]).all()


def test_outliers_that_disconnect_the_map_are_reported():
    xyz = synthetic_frames(1000, 12)[::5]
    xyz[70] *= 3
    with pytest.warns(mdw.AnalysisWarning, match="disconnect"):
        found = mdw.resolution_relevance(ca_trajectory(xyz)).validation
    assert found.frame_map.disconnected
    assert np.isfinite(found.frame_map.coordinates).all()


@pytest.mark.parametrize(("groups", "disconnected"), [(2, False), (12, True)])
def test_two_separate_states_are_a_map_but_many_are_not(groups, disconnected):
    rng = np.random.default_rng(0)
    points = rng.normal(size=(240, 3)) + 100 * (np.arange(240) % groups)[:, None]
    found = diffusion.embed(pdist(points).astype(np.float32), 240, 0.05)
    assert found.disconnected == disconnected


@pytest.mark.parametrize("quantile", [1e-4, 0.1, 0.5, 1.0])
def test_the_width_of_a_large_map_is_the_exact_quantile(quantile):
    values = 1 + np.random.default_rng(0).random(700_000, np.float32) ** 2
    for distances in (values, values.round(1)):
        expected = np.quantile(distances.astype(float), quantile)
        assert diffusion._width(distances, quantile) == pytest.approx(expected, rel=2e-7)
