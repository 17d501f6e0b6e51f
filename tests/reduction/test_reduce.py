from itertools import pairwise

import numpy as np
import pytest

import mdwidgets as mdw
from mdwidgets.analysis.reduction import measure, segments, tuning
from mdwidgets.errors import TooLargeError
from mdwidgets.runtime.stages import StageCache
from tests.oracles import kabsch_matrix, load_reference, random_chain, synthetic_frames
from tests.reduction.plain import independent_runs, stable_run, tmtools_score, trajectory

pytestmark = pytest.mark.usefixtures("small_maps")


def reduce(traj, *settings, **options):
    return mdw.reduce_trajectory(traj, *settings, checks=False, **options)


def assert_same(a, b):
    for name in ("frames", "weights", "survivors", "representative_of", "reference_scores"):
        np.testing.assert_array_equal(getattr(a, name), getattr(b, name))


@pytest.mark.parametrize(("metric", "threshold"), [("tm", 0.45), ("rmsd", 1.2)])
def test_each_step_matches_the_method_written_out(chignolin, metric, threshold):
    traj = chignolin[1000:1530]
    xyz, result = traj.coordinates(), reduce(traj, 100, threshold, 3, metric=metric)

    def distance(i, j):
        if metric == "rmsd":
            return kabsch_matrix(xyz[[i]], xyz[[j]])[0, 0]
        return 1 - tmtools_score(xyz[i], xyz[j])

    everyone, crowded = [], 0
    for start, stop in pairwise([0, 100, 200, 300, 400, 500, 530]):
        survivors = [start]
        for frame in range(start + 1, stop):
            if distance(survivors[-1], frame) > (threshold if metric == "rmsd" else 1 - threshold):
                survivors.append(frame)
        costs = np.array([[distance(i, j) for i in survivors] for j in survivors])
        for j, (first, size) in enumerate(zip(survivors, np.diff([*survivors, stop]), strict=True)):
            probes = first + np.ceil((size - 1) * np.array([1, 3, 5]) / 6).astype(int)
            spread = np.mean([distance(first, probe) for probe in probes])
            costs[:, j] += (size - 1) * np.maximum(costs[:, j] - spread, 0)
        kept = {survivors.index(f) for f in result.frames if start <= f < stop}
        assert len(kept) == min(3, len(survivors))
        swaps = [kept - {out} | {into} for out in kept for into in range(len(survivors))]
        least = min(costs[list(chosen)].min(axis=0).sum() for chosen in swaps)
        assert costs[list(kept)].min(axis=0).sum() == pytest.approx(least, abs=5e-3)
        everyone += survivors
        crowded += len(survivors) > 6
    assert crowded >= 3
    assert result.survivors.tolist() == everyone


@pytest.mark.parametrize("seed", range(6))
def test_every_frame_is_accounted_for_at_any_settings(seed, tmp_path):
    rng = np.random.default_rng(seed)
    sizes = rng.integers(2, 80, rng.integers(1, 4))
    traj = independent_runs(tmp_path, [synthetic_frames(n, 9, seed + n) for n in sizes])
    length, k = int(rng.integers(1, 40)), int(rng.integers(1, 6))
    result = reduce(traj, length, rng.uniform(0.2, 1), k)

    assert len(traj.run_bounds) == len(sizes)
    run = np.repeat(np.arange(len(sizes)), sizes)
    segment = 1000 * run + np.concatenate([np.arange(n) // length for n in sizes])
    assert np.all(np.diff(result.frames) > 0)
    np.testing.assert_array_equal(result.representative_of[result.frames], result.frames)
    frames, counts = np.unique(result.representative_of, return_counts=True)
    np.testing.assert_array_equal(frames, result.frames)
    np.testing.assert_allclose(result.weights, counts / len(traj))
    survivors = np.unique(segment[result.survivors], return_counts=True)[1]
    kept = np.unique(segment[result.frames], return_counts=True)[1]
    np.testing.assert_array_equal(kept, np.minimum(survivors, k))


@pytest.mark.parametrize(
    ("residues", "settings"),
    [
        (10, {"keep": 0.02}),
        (30, {"keep": 0.02}),
        (20, {"keep": 0.02, "metric": "rmsd"}),
        (20, {"segment_length": 100, "threshold": 0.5, "per_segment": 2}),
    ],
)
def test_a_brief_excursion_survives_where_a_stride_loses_it(residues, settings):
    for seed in range(2):
        excursion = np.arange(3) + 510 + 100 * seed
        result = reduce(trajectory(stable_run(1000, residues, excursion, seed)), **settings)
        assert result.fraction <= 0.0206
        assert np.isin(result.representative_of[excursion], excursion).all()
        assert result.weights[np.isin(result.frames, excursion)].sum() == pytest.approx(0.003)
        assert not np.isin(result.stride_frames, excursion).any()


@pytest.mark.parametrize(("metric", "threshold"), [("tm", 0.5), ("rmsd", 1.0)])
def test_a_long_stay_that_leaves_one_survivor_is_kept(metric, threshold):
    for seed in range(4):
        rng = np.random.default_rng(seed)
        wandering = [random_chain(rng, 30) for _ in range(35)]
        xyz = np.concatenate([wandering, stable_run(25, 30, [], seed + 10, noise=0.1)])
        result = reduce(trajectory(xyz), 60, threshold, 3, metric=metric)
        assert result.survivors[-1] == result.frames[-1] == 35 and result.weights[-1] >= 25 / 60


def test_d0_suits_a_short_chain_only_if_it_and_the_threshold_are_open(chignolin):
    traj, still = chignolin[::20], trajectory(stable_run(100, 20, []))
    assert [reduce(own).d0 for own in (traj, still)] == [5, 3]
    assert "d0 is 5 Å, chosen" in reduce(traj).finding
    protein = trajectory(stable_run(100, 60, []))
    for result, d0 in (
        (reduce(traj, threshold=0.5), 0.5),
        (reduce(traj, d0=2), 2),
        (reduce(protein), 1.24 * 45 ** (1 / 3) - 1.8),
    ):
        assert result.d0 == pytest.approx(d0) and "d0" not in result.finding


def test_a_saturated_tm_score_warns_and_its_remedies_work():
    traj = trajectory(stable_run(1000, 20, [510], noise=0.6))
    with pytest.warns(mdw.AnalysisWarning, match="larger d0, or use RMSD"):
        reduce(traj, threshold=0.18)
    for remedy in ({}, {"d0": 3}, {"metric": "rmsd"}):
        result = reduce(traj, **remedy)
        assert 510 in result.frames and not result.warnings


@pytest.mark.parametrize(
    ("keep", "metric"),
    [(0.004, "tm"), (0.013, "rmsd"), (0.02, "tm"), (0.1, "rmsd"), (0.5, "tm"), (1, "rmsd")],
)
def test_a_target_is_reached_and_the_settings_found_reproduce_it(chignolin, keep, metric):
    traj = chignolin[:1321]
    result = reduce(traj, keep=keep, metric=metric)
    assert len(result.frames) == pytest.approx(round(keep * len(traj)), rel=0.03, abs=1)
    found = result.segment_length, result.threshold, result.per_segment
    assert_same(result, reduce(traj, *found, metric=metric, d0=result.d0))


def test_a_target_is_reached_when_the_sample_is_a_small_part_of_an_uneven_run(monkeypatch):
    monkeypatch.setattr(tuning, "_SAMPLE_BYTES", 4000 * 12 * 8)
    still = stable_run(12_000, 8, [], noise=0.02)
    traj = trajectory(np.concatenate([still, synthetic_frames(4000, 8)]))
    result = reduce(traj, keep=0.02, metric="rmsd")
    assert result.fraction == pytest.approx(0.02, rel=0.03)
    assert np.mean(result.frames >= 12_000) > 0.75  # the frames go where things happen


def test_the_default_reference_is_a_typical_frame_that_shows_more_than_the_first(chignolin):
    few = chignolin[::250]
    medoid = kabsch_matrix(few.coordinates()).sum(axis=1).argmin()
    assert reduce(few, metric="rmsd").reference_label == f"frame {250 * medoid:,}"
    assert reduce(few, d0=0.5).reference_scores.mean() > 1.3 * mdw.tm_scores(few, 0).mean()


def test_given_settings_are_honoured_and_the_rest_chosen(chignolin):
    chignolin = chignolin[:2000]
    result = reduce(chignolin, threshold=0.5, keep=0.04)
    assert (result.threshold, result.segment_length, len(result.frames)) == (0.5, 125, 80)
    result = reduce(chignolin, segment_length=400, keep=0.02)
    assert (result.segment_length, result.per_segment) == (400, 8)
    result = reduce(chignolin, per_segment=2)
    assert result.segment_length == 100
    assert len(result.survivors) == pytest.approx(400, rel=0.06)


def test_defaults_suit_a_peptide_and_a_protein(chignolin, data):
    peptide = mdw.reduce_trajectory(chignolin)
    assert peptide.fraction == pytest.approx(0.02, rel=0.03)
    own, stride = (peptide.fidelity.coverage[name] for name in ("reduced", "stride"))
    assert own.mean < stride.mean and own.worst < stride.worst and peptide.radius < 3.5
    protein = mdw.reduce_trajectory(load_reference(data, "adk-transition"))
    assert len(protein.frames) == 20
    assert protein.fidelity.coverage["reduced"].worst < 0.03
    assert np.ptp(protein.reference_scores[protein.frames]) > 0.8 * np.ptp(protein.reference_scores)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"threshold": 0.05, "keep": 0.2}, "loosen the threshold"),
        ({"segment_length": 10, "keep": 0.01}, "longer segments"),
        ({"segment_length": 10, "threshold": 0.9, "keep": 0.15}, "whole frames"),
    ],
)
def test_a_missed_target_says_why(chignolin, settings, cause):
    with pytest.warns(mdw.AnalysisWarning, match=cause):
        assert cause in reduce(chignolin[:1000], **settings).warnings[0]


@pytest.mark.parametrize("metric", ["tm", "rmsd"])
def test_identical_frames_and_tiny_trajectories(metric):
    frozen = trajectory(stable_run(200, 12, [], noise=0))
    with pytest.warns(mdw.AnalysisWarning, match="hardly differ"):
        result = mdw.reduce_trajectory(frozen, 100, keep=0.2, metric=metric)
    assert result.frames.tolist() == [0, 100] and result.radius < 1e-3
    assert result.fidelity.coverage["reduced"].worst < 1e-5
    for frames in (1, 2, 3):
        result = mdw.reduce_trajectory(trajectory(synthetic_frames(frames, 3)), metric=metric)
        assert result.weights.tolist() == [1]
        assert f"stands for all {frames}" in result.finding


def test_weights_of_a_reduced_input_are_passed_on(chignolin):
    first = reduce(chignolin[:1500], keep=0.1)
    second = mdw.reduce_trajectory(first.trajectory, keep=0.1)
    np.testing.assert_array_equal(first.trajectory.weights, first.weights)
    twice = second.representative_of[np.searchsorted(first.frames, first.representative_of)]
    np.testing.assert_allclose(second.weights, np.unique(twice, return_counts=True)[1] / 1500)
    np.testing.assert_array_equal(second.trajectory.source_frames, first.frames[second.frames])
    np.testing.assert_array_equal(second.table()["source_frame"], first.frames[second.frames])
    coverage = second.fidelity.coverage["reduced"]
    assert coverage.mean == pytest.approx(first.weights @ coverage.distances)


def test_frames_of_zero_weight_are_reduced_like_any_others(chignolin):
    traj = chignolin.take(range(100), np.arange(100) == 40)
    result = mdw.reduce_trajectory(traj, 20, 0.5, 2)
    assert result.frames[result.weights > 0].tolist() == [result.representative_of[40]]
    unweighted = reduce(chignolin[:100], 20, 0.5, 2).frames
    assert 40 in result.frames
    np.testing.assert_array_equal(*(f[f // 20 != 2] for f in (result.frames, unweighted)))
    np.testing.assert_array_equal(mdw.tm_scores(traj, 40), result.reference_scores)


def test_threads_and_workers_do_not_change_the_result(chignolin, client, monkeypatch):
    monkeypatch.setattr(measure, "TASK_MICROSECONDS", 200)
    traj = chignolin[:2000]
    with mdw.use_threads(1):
        alone = mdw.reduce_trajectory(traj, 100)
    with mdw.use_threads(3):
        threaded = mdw.reduce_trajectory(traj, 100)
    for other in (threaded, mdw.reduce_trajectory(traj, 100, client=client)):
        assert_same(alone, other)
        for name, coverage in alone.fidelity.coverage.items():
            assert np.array_equal(coverage.distances, other.fidelity.coverage[name].distances)
            assert np.array_equal(
                alone.fidelity.nmds[name].points, other.fidelity.nmds[name].points
            )
    np.testing.assert_array_equal(
        mdw.tm_scores(traj, None, d0=alone.d0, client=client), alone.reference_scores
    )


@pytest.mark.parametrize("method", ["segments", "cover"])
def test_frames_are_read_in_bounded_blocks(chignolin, monkeypatch, method):
    traj, sizes = chignolin.take(np.arange(30_000) % 10_000), []
    read = mdw.Trajectory.coordinates

    def counting(*arguments, **options):
        xyz = read(*arguments, **options)
        sizes.append(len(xyz))
        return xyz

    monkeypatch.setattr(mdw.Trajectory, "coordinates", counting)
    mdw.reduce_trajectory(traj, keep=0.002, metric="rmsd", method=method)
    assert max(sizes) < 20_000


@pytest.mark.parametrize(
    ("settings", "labels"),
    [
        ({}, {"Filtering frames", "Choosing medoids"}),
        ({"method": "cover"}, {"Covering the run"}),
        ({"radius": 1}, {"Covering the run"}),
    ],
)
def test_progress_rises_to_one(chignolin, settings, labels):
    seen = []
    mdw.reduce_trajectory(chignolin[:1000], **settings, progress=lambda *call: seen.append(call))
    assert np.diff([done for done, _ in seen]).min() > -1e-9 and seen[-1][0] == 1
    assert labels <= {label for _, label in seen}


def test_cancelling_stops_inside_one_huge_segment():
    # Run to its end, this segment's matrix would take minutes.
    traj, reports = trajectory(synthetic_frames(4000, 60)), []

    def cancel(done, label):
        if label == "Choosing medoids":
            reports.append(done)
            if len(reports) == 2:
                raise mdw.Cancelled

    with pytest.raises(mdw.Cancelled):
        reduce(traj, 4000, 1.0, 5, progress=cancel)
    assert len(reports) == 2


def test_a_widgets_cache_reuses_the_filter(chignolin, monkeypatch):
    traj = chignolin[:1000]
    with StageCache().active():
        first = reduce(traj, 100, 0.5, 2)
        monkeypatch.setattr(segments, "filter_segments", None)
        assert len(reduce(traj, 100, 0.5, 3).frames) == 30
        monkeypatch.setattr(segments, "choose_medoids", None)
        np.testing.assert_array_equal(reduce(traj, 100, 0.5, 2, reference=7).frames, first.frames)


def test_a_matrix_too_large_is_refused_with_a_remedy(chignolin, monkeypatch):
    monkeypatch.setattr("mdwidgets.runtime.resources.available_memory", lambda: 10**8)
    with pytest.raises(TooLargeError, match=r"survivors of one segment.*segment_length=\d+"):
        reduce(chignolin, 10_000, 0.95, 2)


@pytest.mark.parametrize(
    "settings",
    [
        {"segment_length": 0},
        {"segment_length": 2.5},
        {"threshold": 0},
        {"threshold": 1.5},
        {"threshold": float("nan")},
        {"threshold": -1, "metric": "rmsd"},
        {"per_segment": 0},
        {"per_segment": True},
        {"keep": 0},
        {"keep": 2},
        {"keep": 0.02, "per_segment": 2},
        {"metric": "gdt"},
        {"d0": -1},
        {"checks": "no"},
        {"method": "stride"},
        {"radius": 0},
        {"radius": 1, "keep": 0.1},
        {"radius": 1, "method": "segments"},
        {"threshold": 0.5, "method": "cover"},
        {"d0": 2, "radius": 1},
        {"fit": "backbone"},
    ],
)
def test_a_setting_out_of_range_is_named(chignolin, settings):
    with pytest.raises(mdw.InputError, match=next(iter(settings))):
        mdw.reduce_trajectory(chignolin, **settings)
