import math

import numpy as np
import pytest
from scipy import stats

import mdwidgets as mdw
from benchmarks import bench_uncertainty as calibration
from mdwidgets.analysis import correlation, uncertainty
from mdwidgets.analysis.ordering import UNORDERED, WEIGHTED, why_no_series
from mdwidgets.analysis.sampling import FrameTimes
from mdwidgets.analysis.uncertainty import Estimate
from mdwidgets.plots.layout import Scale
from mdwidgets.plots.series import timeline


@pytest.mark.parametrize("case", calibration.SYNTHETIC)
def test_synthetic_intervals_hold_the_truth_and_are_not_wasteful(case):
    _, determined, covered, width = calibration.synthetic(case, 150)
    assert determined > 0.9 and covered >= 0.85 and width < 2


def test_intervals_hold_the_truth_of_independent_runs(data):
    for name, (_, _, covered, width) in calibration.pentapeptide(data):
        assert width < 2 and (covered >= 0.85 or "no slower state" in name), name


@pytest.mark.parametrize("frames", [50_000, 600_000])
def test_the_inefficiency_is_the_analytic_one(frames):
    values = calibration.correlated(np.random.default_rng(0), frames, 10)
    exact = (1 + math.exp(-0.1)) / (1 - math.exp(-0.1))
    assert correlation.inefficiency(values, [(0, frames)]) == pytest.approx(exact, rel=0.15)
    assert mdw.estimate(values).n_effective == pytest.approx(frames / exact, rel=0.4)


def test_the_order_of_runs_and_the_unit_do_not_matter():
    rng = np.random.default_rng(0)
    runs = [calibration.correlated(rng, frames, 5) for frames in (900, 300, 1400)]
    one, other = (
        calibration.mean_of(runs),
        calibration.mean_of([1e-6 * run + 1 for run in runs[::-1]]),
    )
    assert (one.low, one.high) == pytest.approx(
        ((other.low - 1) * 1e6, (other.high - 1) * 1e6), rel=1e-6
    )


def test_runs_that_stay_apart_get_students_interval():
    rng = np.random.default_rng(0)
    runs = [rng.normal(level, 0.1, 500) for level in (0, 1, 3)]
    found, exact = calibration.mean_of(runs), stats.ttest_1samp([run.mean() for run in runs], 0)
    assert (found.low, found.high) == pytest.approx(tuple(exact.confidence_interval()), rel=1e-6)


def test_a_share_of_independent_frames_has_the_exact_binomial_interval():
    found = uncertainty.proportion(0.15, 40)
    assert (found.low, found.high) == pytest.approx(tuple(stats.binomtest(6, 40).proportion_ci()))


def test_a_slow_process_is_borrowed_only_as_far_as_it_is_followed():
    rng = np.random.default_rng(3)
    slow, fast = calibration.correlated(rng, 20_000, 300), rng.normal(size=20_000)
    runs = [(0, 20_000)]
    alone, beside = uncertainty.mean(fast, runs), uncertainty.mean(fast, runs, follows=slow)
    assert beside.high - beside.low < 1.3 * (alone.high - alone.low)
    weak = uncertainty.mean(fast + 0.1 * slow, runs, follows=slow)
    assert weak.high - weak.low > 2 * (alone.high - alone.low)


@pytest.mark.parametrize(
    ("values", "options"),
    [
        ([1.0], {}),
        ([1, 3, 2, 5, 4], {}),
        (np.ones(100), {}),
        (np.arange(1000), {}),
        (np.arange(100) % 7, {"weights": np.arange(100) < 4}),
        (np.arange(50) % 7, {"runs": [(k, k + 1) for k in range(50)]}),
    ],
)
def test_too_little_gives_no_interval(values, options):
    found = mdw.estimate(values, **options)
    assert not found.determined and math.isnan(found.low) and "not determined" in str(found)


@pytest.mark.parametrize(
    ("values", "options", "cause"),
    [
        ([], {}, "one number a frame"),
        ([[1, 2]], {}, "one number a frame"),
        (["a"], {}, "numbers"),
        ([1, np.nan], {}, r"values\[1\] is nan"),
        ([1, 2, 3], {"runs": [(0, 2)]}, "end to end"),
        ([1, 2, 3], {"runs": [0, 0, 1]}, "end to end"),
        ([1, 2, 3], {"weights": [1, -1, 1]}, "negative"),
    ],
)
def test_bad_input_is_named(values, options, cause):
    with pytest.raises(mdw.InputError, match=cause):
        mdw.estimate(values, **options)


@pytest.mark.parametrize(
    ("numbers", "unit", "text"),
    [
        ((0.74, 0.52, 1.23), "kcal/mol", "0.7 (0.5–1.2) kcal/mol"),
        ((0.091, 0.052, 0.163), "%", "9% (5–16%)"),
        ((5.234, 5.18, 5.29), "Å", "5.23 (5.18–5.29) Å"),
        ((-0.1, -0.5, 0.3), "", "−0.1 (−0.5 to 0.3)"),
    ],
)
def test_an_estimate_has_no_more_digits_than_its_interval_allows(numbers, unit, text):
    assert Estimate(*numbers).text(unit) == text


def test_a_time_series_is_told_from_other_sets_of_frames(chignolin):
    untimed, order = chignolin[::10].to_mdtraj(), np.random.default_rng(0).permutation(1000)
    untimed.time = np.arange(1000)
    shuffled = untimed[order]
    shuffled.time = np.arange(1000)
    for traj, reason in [
        (mdw.examples.chignolin_replicas(), ""),
        (mdw.load(untimed), ""),
        (chignolin.take(order), UNORDERED),
        (mdw.load(shuffled), UNORDERED),
        (chignolin.take(range(100), np.ones(100)), WEIGHTED),
    ]:
        assert why_no_series(traj, traj.select("ca")) == reason


def test_a_time_axis_shows_each_runs_own_time():
    traj = mdw.examples.chignolin_replicas()
    x, axis = timeline(np.arange(len(traj)), FrameTimes.of(traj))
    np.testing.assert_allclose(np.diff(x), 0.015)
    ticks = Scale(axis, x[0], x[-1]).ticks(8)
    assert [name for name in ticks.values() if "run" in name] == ["run 1", "run 2", "run 3"]
    times = {at: float(name) for at, name in ticks.items() if "run" not in name}
    assert len(times) > 2
    for at, time in times.items():
        assert traj.time[np.abs(x - at).argmin()] / 1000 == pytest.approx(time, abs=0.02)
