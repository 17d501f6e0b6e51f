"""The suggested cut and the runs' agreement, on synthetic series whose truth is known."""

import numpy as np
import pytest
from scipy.signal import lfilter

import mdwidgets as mdw
from mdwidgets.analysis.overview.equilibration import agreement, judge_run
from tests.oracles import ca_trajectory, synthetic_frames

N = 2000


def stationary(rng, samples):
    """A series of unit variance that holds so many independent samples."""
    memory = (N - samples) / (N + samples)
    kicks = rng.normal(size=N)
    kicks[1:] *= np.sqrt(1 - memory**2)
    return lfilter([1], [1, -memory], kicks)


def runs_of(blocks):
    return mdw.load([ca_trajectory(xyz) for xyz in blocks], runs="independent")


@pytest.mark.parametrize("samples", [30, 100])
def test_an_equilibrium_run_is_rarely_cut(samples):
    rng = np.random.default_rng(samples)
    found = [judge_run([stationary(rng, samples) for _ in range(3)]) for _ in range(100)]
    assert sum(cut > 0 for cut, _, _ in found) <= 4
    assert sum(verdict == "steady" for _, verdict, _ in found) >= 95


def test_a_relaxing_start_is_cut_until_it_is_within_the_noise():
    rng, start = np.random.default_rng(0), 6 * np.exp(-np.arange(N) / 100)
    cuts = np.array([judge_run([stationary(rng, 100) + start])[0] for _ in range(100)])
    assert (cuts > 0).sum() >= 95 and cuts.max() < N / 4
    assert 0.3 < start[int(np.median(cuts))] < 1.5


def test_a_drift_and_a_short_run_are_not_called_steady():
    rng = np.random.default_rng(0)
    drifts = [judge_run([stationary(rng, 100) + 8 * np.arange(N) / N])[:2] for _ in range(100)]
    assert drifts.count((0, "drifting")) >= 80 and "steady" not in {v for _, v in drifts}
    short = [judge_run([stationary(rng, 3) for _ in range(3)])[1] for _ in range(100)]
    assert short.count("steady") <= 3


def test_a_quiet_last_basin_is_not_all_that_is_kept():
    rng = np.random.default_rng(0)
    unfolded = (stationary(rng, 40) > 0) & (np.arange(N) < 0.7 * N)
    assert (
        judge_run([np.where(unfolded, 5 + rng.normal(size=N), 0.1 * rng.normal(size=N))])[0] < 100
    )


def test_runs_are_said_to_differ_only_if_they_do():
    rng, runs = np.random.default_rng(0), [(k * N, (k + 1) * N) for k in range(3)]
    series = [np.concatenate([stationary(rng, 50) for _ in runs]) for _ in range(100)]
    assert [agreement(values, runs) for values in series].count(True) >= 95
    apart = [agreement(values + np.repeat([0, 0, 1.5], N), runs) for values in series]
    assert apart.count(False) >= 95


def test_only_the_run_with_a_swollen_start_is_cut_and_only_when_asked():
    blocks = np.split(synthetic_frames(12_000, 20)[::10], 3)
    blocks[1][:40] *= 1.3
    result = mdw.overview(runs_of(blocks))
    assert result.equilibration.tolist() == [0, 40, 0] and len(result.series["rmsd"]) == 1200
    assert "run 2 needs 40 " in result.finding.lower() and not result.same_start
    after = mdw.overview(result.equilibrated())
    assert after.run_bounds == ((0, 400), (400, 760), (760, 1160))
    assert after.runs_agree() and not after.equilibration.any()
    assert after.start_spread == result.start_spread
    reordered = mdw.overview(runs_of(blocks[::-1]))
    size, again = (each.mean("radius_of_gyration") for each in (result, reordered))
    assert (again.low, again.high) == pytest.approx((size.low, size.high), 1e-3)


def test_many_runs_that_drift_alike_give_no_interval():
    shape, rng = synthetic_frames(1, 20), np.random.default_rng(0)
    swelling = shape * np.linspace(1, 1.5, 100)[:, None, None]
    result = mdw.overview(runs_of(swelling + rng.normal(0, 0.1, (12, *swelling.shape))))
    assert set(result.verdicts) == {"drifting"} and result.same_start
    assert "no cut helps" in result.finding and "agree" not in result.finding
    assert not result.mean("radius_of_gyration").determined


def test_intervals_of_single_real_runs_hold_the_mean_of_the_others(data):
    folder = data / "trajectories/pentapeptide"
    files = sorted([*folder.glob("*.xtc"), *(data / "pentapeptide-replicas").glob("*.xtc")])
    traj = mdw.load(files, top=folder / "pentapeptide-impl-solv.pdb", runs="independent")
    result = mdw.overview(traj)
    held = []
    for name in result.measured:
        means = [result.mean(name, run) for run in range(10)]
        for mean in means:
            held.append(mean.low < np.mean([m.value for m in means if m is not mean]) < mean.high)
        scatter = np.std([mean.value for mean in means], ddof=1)
        assert np.mean([mean.high - mean.low for mean in means]) < 2 * 3.92 * scatter
    assert np.mean(held) >= 0.85 and result.runs_agree() and not result.equilibration.any()
