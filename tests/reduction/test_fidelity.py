import mdtraj as md
import numpy as np
import pytest
from scipy.spatial import procrustes
from scipy.spatial.distance import pdist, squareform
from sklearn.cluster import AgglomerativeClustering
from sklearn.decomposition import PCA
from sklearn.isotonic import IsotonicRegression
from sklearn.manifold import smacof
from sklearn.metrics import adjusted_rand_score, silhouette_score

import mdwidgets as mdw
from mdwidgets.analysis.reduction import maps
from mdwidgets.analysis.reduction.fidelity import stride_edges
from mdwidgets.arrays import even_sample
from tests.oracles import synthetic_frames
from tests.reduction.plain import independent_runs, stable_run, tmtools_score, trajectory


@pytest.fixture(scope="module")
def traj(chignolin):
    return chignolin[::20]


@pytest.fixture(scope="module")
def result(traj):
    return mdw.reduce_trajectory(traj, keep=0.1, reference=7)


def stress_of(points, distances):
    mapped = pdist(points)
    fitted = IsotonicRegression().fit_transform(distances, mapped)
    return np.linalg.norm(mapped - fitted) / np.linalg.norm(mapped)


def test_coverage_is_each_frames_distance_to_its_representative(traj, result):
    xyz, stride = traj.coordinates(), result.stride_frames
    assert len(stride) == len(result.frames) and np.ptp(np.diff(stride)) <= 1
    nearest = stride[np.abs(np.arange(len(xyz))[:, None] - stride).argmin(axis=1)]
    for name, standing in (("reduced", result.representative_of), ("stride", nearest)):
        expected = 1 - np.array(list(map(tmtools_score, xyz, xyz[standing])))
        coverage = result.fidelity.coverage[name]
        np.testing.assert_allclose(coverage.distances, expected, atol=2e-4)
        assert coverage.mean == pytest.approx(expected.mean(), abs=1e-5)
        assert coverage.worst == pytest.approx(expected.max(), abs=1e-4)
        assert coverage.worst_frame == expected.argmax()
        assert f"{1 - expected.max():.2f}" in result.finding


def test_coverage_reaches_across_blocks(chignolin):
    result = mdw.reduce_trajectory(chignolin, 1000, metric="rmsd")
    frames, whole = np.arange(8000, 8400), chignolin.to_mdtraj(select="ca")
    assert np.any((frames < 8192) != (result.representative_of[frames] < 8192))
    expected = [10 * md.rmsd(whole[f], whole[int(result.representative_of[f])])[0] for f in frames]
    distances = result.fidelity.coverage["reduced"].distances
    np.testing.assert_allclose(distances[frames], expected, atol=0.02)


def test_the_stride_does_not_borrow_from_another_run():
    stride = even_sample(30, 3, centred=True)
    assert stride.tolist() == [5, 15, 25]
    assert stride_edges(stride, ((0, 30),)).tolist() == [0, 11, 21, 30]
    assert stride_edges(stride, ((0, 14), (14, 17), (17, 30))).tolist() == [0, 14, 17, 30]


def test_successive_scores_stay_within_runs(tmp_path):
    runs = [synthetic_frames(n, 12, seed) for seed, n in enumerate((6, 2, 5))]
    result = mdw.reduce_trajectory(independent_runs(tmp_path, runs), checks=False)
    expected = [score for xyz in runs for score in map(tmtools_score, xyz[:-1], xyz[1:])]
    np.testing.assert_allclose(result.successive_scores, expected, atol=2e-4)


def test_pca_matches_mdtraj_and_scikit_learn(traj, result):
    frames = traj.to_mdtraj(select="ca")
    rows = 10 * frames.superpose(frames[7]).xyz.reshape(len(traj), -1).astype(float)
    pca = PCA(2).fit(rows)
    fidelity = result.fidelity
    np.testing.assert_allclose(
        fidelity.explained_variance, pca.explained_variance_ratio_, atol=1e-4
    )
    signs = np.sign(np.sum(pca.transform(rows) * fidelity.pca["original"].points, axis=0))
    sets = {"original": np.arange(500), "reduced": result.frames, "stride": result.stride_frames}
    for name, own in sets.items():
        np.testing.assert_array_equal(fidelity.pca[name].frames, own)
        expected = pca.transform(rows[own]) * signs
        np.testing.assert_allclose(fidelity.pca[name].points, expected, atol=0.02)
    weighted = PCA(2).fit(rows[result.representative_of])
    overlap = np.sqrt(np.sum((weighted.components_ @ pca.components_.T) ** 2) / 2)
    assert fidelity.pca["reduced"].overlap == pytest.approx(overlap, abs=1e-4)


def test_axes_of_few_frames_of_many_atoms():
    rows = np.random.default_rng(0).normal(size=(8, 90))
    _, axes, shares = maps.principal_axes(rows, np.ones(8))
    pca = PCA(2).fit(rows)
    np.testing.assert_allclose(np.abs(axes @ pca.components_.T), np.eye(2), atol=1e-9)
    np.testing.assert_allclose(shares, pca.explained_variance_ratio_)


def test_clusters_match_scikit_learn(result):
    for found in result.fidelity.pca.values():
        trials = [
            AgglomerativeClustering(k, linkage="complete").fit_predict(found.points)
            for k in range(2, 11)
        ]
        scores = [silhouette_score(found.points, labels) for labels in trials]
        assert found.silhouette == pytest.approx(max(scores))
        assert adjusted_rand_score(found.clusters, trials[np.argmax(scores)]) == 1


def test_silhouette_finds_planted_clusters_and_a_lone_point():
    labels = np.append(np.repeat(np.arange(6), 20), 6)
    points = np.random.default_rng(0).normal(size=(121, 2)) + 40 * labels[:, None] ** 1.1
    found, score = maps.best_clusters(points)
    np.testing.assert_array_equal(found, labels)
    assert score == pytest.approx(silhouette_score(points, labels))


def test_nmds_recovers_a_plane_from_the_order_of_its_distances():
    truth = np.random.default_rng(0).uniform(-1, 1, (60, 2))
    points, stress = maps.nmds(1 - np.exp(-3 * pdist(truth)))
    assert stress < 0.005
    assert procrustes(truth, points)[2] < 1 - 0.99**2


def test_nmds_of_tm_scores_is_as_good_as_scikit_learns(traj):
    part = traj[:60]
    fidelity, xyz = mdw.reduce_trajectory(part).fidelity, part.coordinates()
    distances = np.array(
        [1 - tmtools_score(xyz[i], xyz[j]) for i in range(60) for j in range(i + 1, 60)]
    )
    points = fidelity.nmds["original"].points
    assert fidelity.stress == pytest.approx(stress_of(points, distances), abs=1e-3)
    theirs = smacof(squareform(distances), metric=False, n_init=2, random_state=0)[0]
    assert fidelity.stress < stress_of(theirs, distances) + 0.005
    reduced = fidelity.nmds["reduced"]
    np.testing.assert_array_equal(reduced.points, points[reduced.frames])


def test_the_checks_show_an_excursion_that_the_stride_lost():
    result = mdw.reduce_trajectory(trajectory(stable_run(10_000, 20, [6001])), keep=0.02)
    coverage = result.fidelity.coverage
    assert coverage["stride"].worst_frame == 6001
    assert coverage["stride"].worst > 0.75 > 0.6 > coverage["reduced"].worst
    for found, most in ((result.fidelity.pca, 1000), (result.fidelity.nmds, 120)):
        assert [6001 in own.frames for own in found.values()] == [True, True, False]
        assert len(found["original"].frames) <= most
