"""The two public functions, their results and partitions."""

from dataclasses import replace

import mdtraj as md
import numpy as np
import pytest
from scipy.cluster import hierarchy
from scipy.spatial.distance import squareform

import mdwidgets as mdw
from mdwidgets.analysis.relevance import LINKAGES
from mdwidgets.errors import DataError, FileError, SettingError, TooLargeError
from mdwidgets.runtime.stages import StageCache
from tests.oracles import ca_trajectory, kabsch_matrix, load_reference, synthetic_frames
from tests.relevance.oracles import entropies_of

pytestmark = pytest.mark.filterwarnings("ignore:Outlying")


@pytest.fixture(scope="module")
def short(chignolin):
    return chignolin[::20]


@pytest.fixture(scope="module")
def result(short):
    return mdw.resolution_relevance(short, "average", stride=3, compare=["ward"])


def test_marked_partitions_and_areas(result):
    points = np.array([entropies_of(result.labels(k)) for k in result.n_clusters])
    assert result.best_n_clusters == 1 + points[:, 1].round(10).argmax()
    assert result.zipf_n_clusters == 1 + points.sum(axis=1).round(10).argmax()
    assert result.msr == pytest.approx(np.trapezoid(points[:, 1], points[:, 0]))
    assert result.relative_msr == pytest.approx(result.msr / result.random_msr - 1)
    assert result.partition().n_clusters == result.best_n_clusters
    assert {len(column) for column in result.table().values()} == {167}
    assert f"{result.best_n_clusters} clusters of 167 frames (stride 3)" in result.finding


@pytest.mark.parametrize("linkage", LINKAGES)
def test_medoids_weights_and_monotonicity(short, linkage):
    weights = np.random.default_rng(0).random(500) ** 4
    with pytest.warns(mdw.AnalysisWarning, match="weights"):
        weighted = mdw.resolution_relevance(short.take(None, weights), linkage, 4, checks=False)
    plain = mdw.resolution_relevance(short, linkage, 4, checks=False)
    matrix = squareform(mdw.rmsd_matrix(short, stride=4)).astype(float)
    assert plain.monotone == hierarchy.is_monotonic(plain.tree)
    assert plain.monotone == (linkage not in ("centroid", "median"))
    assert plain.mean_rmsd == pytest.approx(squareform(matrix).mean())
    for found, shares in ((plain, np.ones(125)), (weighted, weights[::4])):
        for k in (1, 6, 50, 125):
            partition = found.partition(k)
            assert (np.diff(partition.weights) <= 0).all()
            for cluster, medoid in enumerate(partition.medoids):
                own = partition.labels == cluster
                cost = matrix[:, own] @ shares[own]
                assert medoid in partition.members(cluster)
                assert cost[medoid // 4] == pytest.approx(cost[own].min())
                assert partition.weights[cluster] == pytest.approx(shares[own].sum() / shares.sum())


@pytest.mark.parametrize("linkage", LINKAGES[:4])
def test_a_cutoff_gives_scipys_clusters(short, linkage):
    found = mdw.resolution_relevance(short, linkage, 4, cutoff=1.2, checks=False)
    expected = hierarchy.fcluster(found.tree, 1.2, "distance")
    assert found.chosen_n_clusters == expected.max() == found.n_clusters_at(1.2)
    assert len(set(zip(found.labels(), expected, strict=True))) == expected.max()


@pytest.mark.parametrize("by", ["frame", "medoid"])
def test_skipped_frames_go_to_their_nearest(short, result, by, monkeypatch):
    monkeypatch.setattr("mdwidgets.runtime.resources.BLOCK_BYTES", 170 * 256)
    partition, xyz = result.partition(6), short.coordinates()
    known = partition.frames if by == "frame" else partition.medoids
    names = partition.labels if by == "frame" else np.arange(6)
    expected = names[kabsch_matrix(xyz[known], xyz).argmin(axis=0)]
    expected[partition.frames] = partition.labels
    np.testing.assert_array_equal(partition.assign(by=by), expected)
    with pytest.raises(DataError, match="not the trajectory"):
        partition.assign(short[:100])


def test_representatives_are_superposed_medoids(short, result, tmp_path):
    partition, path = result.partition(4), tmp_path / "medoids.pdb"
    partition.write(path)
    written = md.load(path)
    assert written.xyz.shape == (4, 138, 3)
    ca = 10 * written.xyz[:, short.select("ca")]
    distances = kabsch_matrix(ca, short.coordinates("ca", partition.medoids))
    assert distances.diagonal().max() < 0.003
    in_place = np.sqrt(((ca - ca[0]) ** 2).sum(axis=2).mean(axis=1))
    np.testing.assert_allclose(in_place, distances[0], atol=0.003)
    remarks = [line.split() for line in path.read_text().splitlines() if "CLUSTER" in line]
    assert [int(words[5]) for words in remarks] == partition.medoids.tolist()
    assert [float(words[7]) for words in remarks] == pytest.approx(partition.weights, rel=1e-5)
    with pytest.raises(FileError, match="PDB"):
        partition.write(tmp_path / "medoids.xtc")


def test_representatives_never_replace_the_input(short, tmp_path):
    short[::4].write(path := tmp_path / "run.pdb")
    with pytest.raises(FileError, match="input"):
        mdw.resolution_relevance(mdw.load(path), checks=False).partition(2).write(path)


def test_size_exponent_recovers_a_power_law(result):
    for exponent in (1.5, 2.0, 3.0):
        k = np.arange(1, 13)
        sizes = np.repeat(k, np.round(4000 * k**-exponent).astype(int))
        partition = replace(result.partition(), labels=np.repeat(np.arange(len(sizes)), sizes))
        assert partition.size_exponent == pytest.approx(exponent, abs=0.01)
    assert np.isnan(result.partition(2).size_exponent)


def test_a_saved_result_and_its_code_give_the_same(result, tmp_path):
    result.save(tmp_path / "saved.npz")
    exec(result.python_code(), names := {})
    for again in (mdw.load_result(tmp_path / "saved.npz"), names["result"]):
        assert again.finding == result.finding
        np.testing.assert_equal(dict(again.table()), dict(result.table()))
        np.testing.assert_equal(dict(again.partition(9).table()), dict(result.partition(9).table()))
        np.testing.assert_array_equal(again.partition(9).assign(), result.partition(9).assign())
        np.testing.assert_array_equal(again.time, result.time)


def test_threads_dask_and_the_cache_change_nothing(short, result, client):
    def run(**options):
        return mdw.resolution_relevance(short, "average", stride=3, compare=["ward"], **options)

    with mdw.use_threads(1):
        serial = run()
    with StageCache().active():
        mdw.resolution_relevance(short, "ward", stride=3, n_clusters=4, width_quantile=0.3)
        cached = run()
    for other in (serial, cached, run(client=client)):
        np.testing.assert_equal(dict(other.table()), dict(result.table()))
    partition = result.partition(5)
    np.testing.assert_array_equal(partition.assign(client=client), partition.assign())


def test_progress_rises_and_can_cancel_every_stage(short):
    seen = []
    options = {"compare": ["single"], "compare_selections": ["cb"], "stride": 2}
    mdw.resolution_relevance(short, progress=lambda *report: seen.append(report), **options)
    fractions = [fraction for fraction, _ in seen]
    assert (np.diff(fractions) > -1e-12).all()
    assert fractions[-1] == pytest.approx(1)
    labels = {label for _, label in seen}
    assert {"RMSD matrix", "Building the average-linkage tree", "Finding medoids"} < labels
    for label in labels:

        def cancel(fraction, stage, label=label):
            if stage == label:
                raise mdw.Cancelled

        with pytest.raises(mdw.Cancelled):
            mdw.resolution_relevance(short, progress=cancel, **options)


def test_comparison_ranks_every_linkage_and_selection(short, tmp_path):
    comparison = mdw.compare_linkages(short, stride=4)
    table = comparison.table()
    assert len(set(zip(table["linkage"], table["select"], strict=True))) == 21
    assert (np.diff(table["msr"]) <= 0).all()
    for row in (0, 9, 20):
        alone = mdw.resolution_relevance(
            short, table["linkage"][row], 4, select=table["select"][row], checks=False
        )
        for name in ("msr", "relative_msr", "best_n_clusters", "monotone", "mean_rmsd"):
            assert table[name][row] == getattr(alone, name)
    comparison.save(tmp_path / "ranking.npz")
    assert mdw.load_result(tmp_path / "ranking.npz").finding == comparison.finding
    ca_only = mdw.compare_linkages(ca_trajectory(synthetic_frames(100, 5)), "ward")
    assert ca_only.table()["select"] == ["ca"]


def test_glycine_lends_its_alpha_carbon(short):
    atoms = short.topology.select("name CB or (resname GLY and name CA)")
    by_name, by_index = (
        mdw.resolution_relevance(short, stride=4, select=s, checks=False) for s in ("cb", atoms)
    )
    assert len(atoms) == 10
    np.testing.assert_array_equal(by_name.tree, by_index.tree)


@pytest.mark.parametrize("linkage", LINKAGES)
def test_identical_frames_stay_together(linkage):
    xyz = synthetic_frames(400, 6)[::100]
    with pytest.warns(mdw.AnalysisWarning, match="116 of the 120 frames repeat"):
        found = mdw.resolution_relevance(ca_trajectory(np.repeat(xyz, 30, axis=0)), linkage)
    assert found.zipf_n_clusters <= 4
    assert np.ptp(found.labels().reshape(4, 30), axis=1).max() == 0
    with pytest.warns(mdw.AnalysisWarning, match="All 120 frames are identical"):
        found = mdw.resolution_relevance(ca_trajectory(np.repeat(xyz[:1], 120, axis=0)), linkage)
    assert found.best_n_clusters == 1
    assert np.isnan(found.validation.correlation).all()


@pytest.mark.parametrize("n", [3, 4, 7])
def test_very_few_frames_work_with_a_warning(short, n):
    with pytest.warns(mdw.AnalysisWarning, match=f"only {n} frames"):
        found = mdw.resolution_relevance(short[:n], compare=LINKAGES)
    assert 1 < found.best_n_clusters < n
    assert np.isfinite(found.ranking()["relative_msr"]).all()


@pytest.mark.parametrize(
    ("options", "error", "words"),
    [
        ({"stride": 250}, SettingError, "stride of at most 249"),
        ({"stride": 0}, SettingError, "stride"),
        ({"linkage": "kmeans"}, SettingError, "'ward'"),
        ({"n_clusters": 501}, SettingError, "1 to 500"),
        ({"n_clusters": 2, "cutoff": 1}, SettingError, "not both"),
        ({"linkage": "ward", "cutoff": 1}, SettingError, "no cut-off"),
        ({"cutoff": float("nan")}, SettingError, "cutoff"),
        ({"compare": 3}, SettingError, "list"),
        ({"validate": "no"}, SettingError, "True or False"),
        ({"width_quantile": 0}, SettingError, "width_quantile"),
    ],
)
def test_bad_settings_are_explained(short, options, error, words):
    with pytest.raises(error, match=words):
        mdw.resolution_relevance(short, **options)


def test_a_matrix_too_large_is_refused_before_reading(chignolin, monkeypatch):
    monkeypatch.setenv("MDWIDGETS_MEMORY", "8G")
    long = chignolin.take(np.arange(200_000) % 10_000)

    def stop(fraction, label):
        raise mdw.Cancelled

    for function in (mdw.resolution_relevance, mdw.compare_linkages):
        with pytest.raises(TooLargeError, match=r"stride=\d+") as refusal:
            function(long, progress=stop)
        with pytest.raises(mdw.Cancelled):  # accepted, and under way
            function(long, stride=int(str(refusal.value).split("=")[1].split()[0]), progress=stop)


@pytest.mark.parametrize("name", ["glu7", "beta-peptide", "pentapeptide"])
def test_reference_trajectories_rank_as_in_the_paper(data, name):
    table = mdw.compare_linkages(load_reference(data, name), selections=["ca"], stride=6).table()
    gain = dict(zip(table["linkage"], table["relative_msr"], strict=True))
    assert min(gain[linkage] for linkage in ("average", "complete", "weighted", "ward")) > 0
    assert gain["single"] == min(gain.values()) < 0


def test_close_linkages_tie_and_clear_ones_do_not(chignolin):
    close = mdw.compare_linkages(chignolin, ["complete", "ward", "single"], ["ca"], 80)
    first, second, _ = (curve.msr for curve in close.curves)
    assert 0 < first - second < close.tie_margin and close.finding.startswith("No linkage wins")
    assert close.table()["ties_with_best"].tolist() == [True, True, False]
    clear = mdw.compare_linkages(chignolin, ["ward", "single"], ["ca"], 80)
    assert clear.finding.startswith("The largest MSR is that of Ward")


@pytest.mark.filterwarnings("ignore::mdwidgets.AnalysisWarning")
def test_a_compared_linkage_is_checked_as_it_would_be_alone(chignolin):
    (other,) = mdw.resolution_relevance(chignolin, "ward", 50, compare=["single"]).validation.others
    alone = mdw.resolution_relevance(chignolin, "single", 50).validation
    np.testing.assert_array_equal(other.within, alone.within)
    shared = np.searchsorted(alone.n_clusters, other.n_clusters)
    np.testing.assert_array_equal(other.correlation, alone.correlation[shared])
