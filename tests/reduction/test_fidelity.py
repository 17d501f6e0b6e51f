from dataclasses import replace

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
from mdwidgets.analysis.reduction import maps, nearest
from tests.oracles import kabsch_matrix, synthetic_frames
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


@pytest.mark.usefixtures("small_maps")
def test_the_reduction_and_the_stride_are_judged_by_one_rule(traj):
    result = mdw.reduce_trajectory(traj[:150], threshold=0.5, keep=0.1)
    xyz, stride = traj[:150].coordinates(), result.stride_frames
    assert len(stride) == len(result.frames) and np.ptp(np.diff(stride)) <= 1
    for name, kept in (("reduced", result.frames), ("stride", stride)):
        expected = np.array([1 - max(tmtools_score(a, b) for b in xyz[kept]) for a in xyz])
        coverage = result.fidelity.coverage[name]
        np.testing.assert_allclose(coverage.distances, expected, atol=2e-4)
        assert coverage.mean == pytest.approx(expected.mean(), abs=1e-5)
        assert coverage.worst == pytest.approx(expected.max(), abs=1e-4)
        assert coverage.worst_frame == expected.argmax()
        assert f"{1 - expected.max():.2f}" in result.finding
    worst = kabsch_matrix(xyz[result.frames], xyz).min(axis=0).max()
    assert worst <= result.radius < worst + 1e-3


def test_a_shortlist_by_rmsd_holds_the_best_tm_score(chignolin):
    traj = chignolin[:2000]
    result = mdw.reduce_trajectory(traj, keep=0.02, checks=False)
    scores = np.array([mdw.tm_scores(traj, frame, d0=result.d0) for frame in result.frames])
    own = scores[np.searchsorted(result.frames, result.representative_of), np.arange(2000)]
    assert np.mean(own > scores.max(axis=0) - 1e-4) > 0.99


@pytest.mark.parametrize("metric", ["tm", "rmsd"])
@pytest.mark.usefixtures("small_maps")
def test_among_bounded_candidates_the_worst_case_is_still_exact(chignolin, monkeypatch, metric):
    traj = chignolin[::8]
    exact = mdw.reduce_trajectory(traj, keep=0.1, metric=metric)
    for name, value in (("ALL_PAIRS", 0), ("CANDIDATES", 30), ("PIVOTS", 16)):
        monkeypatch.setattr(nearest, name, value)
    bounded = mdw.reduce_trajectory(traj, keep=0.1, metric=metric)
    assert (bounded.representative_of != exact.representative_of).any()
    assert bounded.radius == exact.radius
    for name, coverage in exact.fidelity.coverage.items():
        assert bounded.fidelity.coverage[name].worst == coverage.worst
        assert coverage.mean < bounded.fidelity.coverage[name].mean < 1.1 * coverage.mean


@pytest.mark.usefixtures("small_maps")
def test_the_finding_says_when_a_stride_does_as_well(result):
    assert (
        "stride does as well" in mdw.reduce_trajectory(trajectory(stable_run(300, 60, []))).finding
    )
    own = result.fidelity.coverage["reduced"]
    for mean, worst, ending in (
        (1.05, 0.5, "does as well here; covering may lower the worst case."),
        (1.5, 0.5, "keeps the worst frame better."),
        (0.5, 1.5, "keeps the average frame better."),
        (1, 1.5, f"{1 - 1.5 * own.worst:.2f}."),
    ):
        stride = replace(own, mean=mean * own.mean, worst=worst * own.worst)
        fidelity = replace(result.fidelity, coverage={"reduced": own, "stride": stride})
        assert replace(result, fidelity=fidelity, d0_chosen=False).finding.endswith(ending)


def test_successive_scores_stay_within_runs(tmp_path):
    runs = [synthetic_frames(n, 12, seed) for seed, n in enumerate((6, 2, 5))]
    result = mdw.reduce_trajectory(independent_runs(tmp_path, runs), d0=0.5, checks=False)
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
    fidelity, xyz = mdw.reduce_trajectory(part, d0=0.5).fidelity, part.coordinates()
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
    result = mdw.reduce_trajectory(trajectory(stable_run(2000, 20, [1201])), keep=0.02)
    coverage = result.fidelity.coverage
    assert coverage["stride"].worst_frame == 1201
    assert coverage["stride"].worst > 0.5 > 0.1 > coverage["reduced"].worst
    for found, most in ((result.fidelity.pca, 1000), (result.fidelity.nmds, 120)):
        assert [1201 in own.frames for own in found.values()] == [True, True, False]
        assert len(found["original"].frames) <= most
