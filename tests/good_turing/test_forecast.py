"""The forecast, the comparison of runs, and the warnings."""

import math
from pathlib import Path

import numpy as np
import pytest

import mdwidgets as mdw
from benchmarks import bench_forecast as calibration
from mdwidgets.analysis.good_turing import held_out, wording
from mdwidgets.analysis.uncertainty import Estimate
from mdwidgets.plots.good_turing import PANELS
from mdwidgets.plots.spec import Line, Note, parts
from tests.oracles import ca_trajectory, kabsch_matrix, random_chain, synthetic_frames

pytestmark = pytest.mark.filterwarnings("ignore::mdwidgets.AnalysisWarning")

WELL, STATES = calibration.Molecule(1), calibration.Molecule(200)


def as_runs(runs):
    return mdw.load([ca_trajectory(xyz) for xyz in runs], runs="independent")


def said(result):
    return " ".join(result.warnings)


@pytest.fixture(scope="module")
def example(chignolin):
    return mdw.good_turing(chignolin[::4])


def test_intervals_hold_the_truth_on_a_synthetic_molecule():
    found = calibration.synthetic("200 states", 8, most=6)
    for column in calibration.COLUMNS:
        trials, covered, width, _ = calibration.summary(found[column])
        assert trials >= 8 and covered >= 0.85 and width < 2, column


def test_intervals_hold_the_truth_on_ten_pentapeptide_runs(data):
    ((_, found),) = calibration.pentapeptide(data, "ca", counts=[1])
    for column in calibration.COLUMNS:
        trials, covered, width, _ = calibration.summary(found[column])
        assert trials >= 8 and covered >= 0.85 and width < 2, column


def test_held_out_distances_equal_a_brute_force_away_from_each_frames_own_time():
    xyz = synthetic_frames(192, 6)
    held = mdw.good_turing(ca_trajectory(xyz), 4).held_out
    block, full = np.arange(192) // 6, kabsch_matrix(xyz)
    full[abs(block[:, None] - block) <= 1] = np.inf
    np.testing.assert_allclose(held.distances, full.min(axis=1), atol=1e-3)
    np.testing.assert_allclose(full[held.frames, held.neighbours], held.distances, atol=1e-3)


def test_the_forecast_falls_with_data_and_distance_and_needed_inverts_it(example):
    grid = [[example.forecast(x, times) for times in (0.2, 1, 3, 30)] for x in (0.5, 0.7, 1.5)]
    assert all(0 <= e.low <= e.value <= e.high <= 1 for row in grid for e in row)
    values = np.array([[e.value for e in row] for row in grid])
    assert (np.diff(values, axis=1) <= 0).all() and (np.diff(values[:, :2], axis=0) < 0).all()
    needed = example.needed(0.7, 0.06)
    assert example.forecast(0.7, needed.value).value == pytest.approx(0.06)
    assert example.forecast(0.7, needed.low).low == pytest.approx(0.06)
    assert example.forecast(1.5, 1e5).value == 0.01 and math.isnan(example.needed(1, 0.005).value)
    assert example.needed(0, 0.05).value == math.inf
    for call in (lambda: example.forecast(-1), lambda: example.needed(1, 5)):
        with pytest.raises(mdw.InputError, match="must be"):
            call()


def test_the_forecast_ignores_the_stride_and_agrees_between_interleaved_frames(chignolin, example):
    assert mdw.good_turing(chignolin[::4], 50).answer == example.answer
    other = mdw.good_turing(chignolin[1::4], 100)
    share = other.forecast(other.threshold)
    assert other.threshold == example.threshold
    assert share.low < example.forecast(other.threshold).value < share.high


def test_the_default_threshold_follows_the_systems_size_of_motion():
    xyz = STATES.run(np.random.default_rng(0), 800, 5, 2)
    small, large = (mdw.good_turing(ca_trajectory(k * xyz), 10) for k in (0.2, 2))
    assert large.threshold == pytest.approx(10 * small.threshold)
    assert 0.01 < large.forecast(large.threshold).value < 0.3
    assert "over 0.35 Å" in mdw.good_turing(ca_trajectory(xyz), 10, threshold=0.35).finding


def test_runs_are_left_out_as_a_brute_force_does_in_any_order():
    rng = np.random.default_rng(0)
    runs = [STATES.run(rng, frames, 4, 2) for frames in (100, 70, 100)]
    near = [[kabsch_matrix(a, b).min(axis=1) <= 0.7 for b in runs] for a in runs]
    covered = np.array([[np.mean(cell) for cell in row] for row in near])
    new = np.array([1 - np.any(np.delete(row, k, 0), 0).mean() for k, row in enumerate(near)])
    numbers = set()
    for order in ([0, 1, 2], [2, 1, 0], [1, 2, 0]):
        r = mdw.good_turing(as_runs([runs[k] for k in order]))
        np.testing.assert_allclose(r.run_coverage(0.7), covered[np.ix_(order, order)])
        np.testing.assert_allclose(r.left_out(0.7), new[order])
        assert f"run {np.argmax(r.left_out(r.threshold)) + 1} the most" in r.finding
        paper = r.stride, r.doubling_rmsd, r.probability(0.7), *r.gaps
        numbers.add((*paper, r.threshold, r.forecast(0.7, 3), r.needed(0.7, 0.1)))
    assert len(numbers) == 1
    part = mdw.good_turing(as_runs(runs), 3, start=100)
    np.testing.assert_allclose(part.left_out(0.7), [np.nan, 1 - covered[1, 2], 1 - covered[2, 1]])


def test_one_run_cannot_be_left_out(example):
    with pytest.raises(mdw.InputError, match="runs='independent'"):
        example.left_out(1)


@pytest.mark.parametrize(
    ("view", "cause"),
    [
        (lambda t: t[:50], "only 50 frames"),
        (lambda t: t[:300], "about 2 independent samples"),
        (lambda t: t.take(np.random.default_rng(0).permutation(500)), "no order"),
        (lambda t: t.take(range(0, 10_000, 20), np.linspace(1, 2, 500)), "weighted"),
    ],
)
def test_what_cannot_be_known_is_not_determined(chignolin, view, cause):
    result = mdw.good_turing(view(chignolin))
    assert "not determined" in result.finding and cause in result.finding
    assert not result.forecast(1).determined and not result.needed(0.5, 0.05).determined
    assert result.meets_target is None
    assert all(parts(panel(result)) for panel in PANELS.values())


def test_a_result_of_the_first_release_says_what_a_forecast_needs():
    result = mdw.load_result(Path(__file__).parents[1] / "formats/v1/good-turing.npz")
    assert isinstance(PANELS["Runs"](result), Note) and "again" in result.finding
    with pytest.raises(mdw.InputError, match="Run good_turing on the trajectory again"):
        result.forecast(1)


def test_very_long_data_are_thinned_and_the_finding_says_so(monkeypatch):
    traj = ca_trajectory(WELL.run(np.random.default_rng(0), 900, memory=2))
    whole = mdw.good_turing(traj, 10).forecast(0.4).value
    monkeypatch.setattr(held_out, "_MOST_COMPARED", 300)
    thinned = mdw.good_turing(traj, 10)
    assert "One frame in 3 was compared" in thinned.finding and thinned.forecast(0.4).value > whole


def test_a_late_state_and_a_low_tail_are_warned_of_and_a_steady_run_is_not():
    for seed in range(2):
        rng = np.random.default_rng(seed)
        steady = WELL.run(rng, 1500, memory=2)
        assert not mdw.good_turing(ca_trajectory(steady), 5).warnings
        late = steady.copy()
        late[1300:1360] += rng.normal(0, 1, (8, 3))
        assert "late discovery: 4%" in said(mdw.good_turing(ca_trajectory(late), 5))
        rare, odd = steady.copy(), rng.choice(np.arange(750, 1500), 60, replace=False)
        rare[odd] += rng.normal(0, 0.7, (60, 8, 3))
        result = mdw.good_turing(ca_trajectory(rare), 3)
        assert result.split_half.gap < 0.2 and "tail of the paper's curve is too low" in said(
            result
        )


def test_a_pathway_that_passes_on_few_frames_is_warned_of():
    def chain(rng, memory, frames):
        moves = [calibration.correlated(rng, frames, memory) for _ in range(24)]
        return WELL.centres[0] + 0.4 * np.transpose(moves).reshape(frames, 8, 3)

    passed = []
    for seed in range(4, 8):
        rng = np.random.default_rng(seed)
        settling = np.concatenate([chain(rng, 4, 105), chain(rng, 60, 105)])  # and for good
        result = mdw.good_turing(ca_trajectory(settling))
        passed += [result.split_half.gap < 0.2]
        assert ("passes only because 30" if passed[-1] else "first half's curve") in said(result)
        # As short a run that comes and goes is no pathway.
        assert "pathway" not in said(mdw.good_turing(ca_trajectory(chain(rng, 4, 210))))
    assert any(passed)


def test_fit_measures_a_ligand_where_the_protein_leaves_it():
    rng = np.random.default_rng(0)
    xyz = np.repeat(random_chain(rng, 14)[None], 200, axis=0)
    moves = rng.normal(size=(200, 3))
    xyz[:, 10:] += moves[:, None]  # a rigid ligand, which its own superposition finds unmoved
    traj, ligand = ca_trajectory(xyz), range(10, 14)
    assert mdw.good_turing(traj, 1, select=ligand).doubling_rmsd < 0.01
    result = mdw.good_turing(traj, 1, select=ligand, fit=range(10), classical=True)
    apart = np.linalg.norm(moves[:, None] - moves, axis=2)
    np.testing.assert_allclose(result.rmsd_map.values, apart, atol=2e-3)
    held, lag = result.held_out, np.diag(apart, 1).max()
    np.testing.assert_allclose(held.distances, apart[held.frames, held.neighbours], atol=2e-3)
    nearest = np.sort(apart, axis=1)[:, 1]
    np.testing.assert_allclose(result.nearest.distances, -np.sort(-nearest), atol=2e-3)
    assert result.lags.mean[0] == pytest.approx(lag, abs=2e-3) and "fit=" in result.python_code()


@pytest.mark.parametrize(
    ("now", "needed", "words"),
    [
        ((0.02, 0.01, 0.04), (0.3, 0.1, 0.8), "meets the target"),
        ((0.04, 0.01, 0.09), (0.8, 0.2, 4), "may be met, or take up to 4 times"),
        ((0.1, 0.06, 0.2), (3.2, 1.44, 26), "3 times (1.4–30) as much simulation, 300 ns in all"),
        ((0.1, 0.03, 0.2), (9, 0.5, 400), "(under 1 to over 100) as much simulation; more runs"),
        ((0.5, 0.4, 0.6), (900, 60, math.inf), "over 100 times (at least 60)"),
    ],
)
def test_the_effort_is_put_no_more_firmly_than_its_interval(now, needed, words):
    assert words in wording.effort_text(Estimate(*now), 0.05, Estimate(*needed), 100_000)


def test_a_shorter_overlay_ends_at_its_own_length(chignolin, example):
    short = mdw.good_turing(chignolin[:5000:8], 20)
    left, _ = PANELS["Forecast"](example, overlays={"half": short})
    line = [mark for mark in left.marks if isinstance(mark, Line)][-1]
    assert line.x[-1] == pytest.approx(0.5, rel=0.05)
    assert line.y[-1] == pytest.approx(100 * short.forecast(example.threshold).value, rel=0.05)


@pytest.mark.parametrize("lengths", [(300, 1), (3, 200, 2), (32, 33), (6,) * 70, (10,) * 40])
def test_runs_of_any_lengths_give_an_answer_and_every_plot(lengths):
    rng = np.random.default_rng(0)
    runs = [STATES.run(rng, frames, 4, 2) for frames in lengths]
    result, backwards = (mdw.good_turing(as_runs(each)) for each in (runs, runs[::-1]))
    assert 0 < result.forecast(0.7).value == backwards.forecast(0.7).value < 1
    assert "nan" not in result.finding and all(parts(panel(result)) for panel in PANELS.values())
