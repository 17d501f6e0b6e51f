import csv
import tracemalloc
import warnings

import numpy as np
import pytest
from scipy.cluster.hierarchy import fcluster, linkage
from scipy.signal import lfilter
from scipy.spatial.distance import squareform
from scipy.stats import ks_2samp

import mdwidgets as mdw
from mdwidgets.analysis.good_turing import lags
from tests.oracles import (
    REFERENCE_TRAJECTORIES,
    ca_trajectory,
    kabsch_matrix,
    load_reference,
    random_chain,
    synthetic_frames,
)

pytestmark = pytest.mark.filterwarnings("ignore::mdwidgets.AnalysisWarning")


def vibrating(frames, memory=0.0, drift=0.0, seed=0):
    """A synthetic chain with correlated noise, which may also creep along one direction."""
    rng = np.random.default_rng(seed)
    noise = rng.normal(size=(frames + 500, 12, 3))
    noise = lfilter([(1 - memory**2) ** 0.5], [1, -memory], noise, axis=0)[500:]
    creep = drift * np.linspace(0, 1, frames)[:, None, None] * rng.normal(size=(12, 3))
    return random_chain(rng, 12) + 0.4 * noise + creep


@pytest.mark.parametrize(("stride", "start", "stop"), [(1, 0, None), (7, 13, 290), (90, 0, None)])
def test_curves_equal_a_brute_force(stride, start, stop):
    xyz = synthetic_frames(300, 6, seed=stride)
    result = mdw.good_turing(ca_trajectory(xyz), stride, start=start, stop=stop)
    full, curves, x, chances = kabsch_matrix(xyz), result.curves, np.linspace(0, 2, 9), []
    np.fill_diagonal(full, np.inf)
    assert len(set(curves.offsets)) == min(stride, 80) and curves.offsets.max() < stride
    for offset, part in zip(curves.offsets, curves.slices, strict=True):
        frames = np.arange(300)[start:stop][offset::stride]
        minima = full[np.ix_(frames, frames)].min(axis=1)
        assert sorted(curves.frames[part]) == list(frames)
        assert set(curves.neighbours[part]) <= set(frames)
        np.testing.assert_allclose(curves.distances[part], np.sort(minima)[::-1], atol=1e-3)
        chances.append([(minima > value).mean() for value in x])
    np.testing.assert_allclose(full[curves.frames, curves.neighbours], curves.distances, atol=1e-3)
    np.testing.assert_allclose(result.probability(x), np.mean(chances, axis=0), atol=1e-9)
    np.testing.assert_allclose(result.spread(x), np.std(chances, axis=0), atol=1e-9)
    assert isinstance(result.probability(0.5), float)
    assert result.doubling_rmsd == curves.distances.max()
    new = result.novelty
    earlier = [full[f, start + (f - start) % stride : f : stride].min() for f in new.frames]
    np.testing.assert_allclose(new.distances, earlier, atol=1e-3)


def test_the_classical_curve_counts_scipys_singletons_and_lies_above():
    xyz = synthetic_frames(240, 8)
    result = mdw.good_turing(ca_trajectory(xyz), 2, method="classical")
    x, counts = np.linspace(0.2, 2, 25), []
    for offset in (0, 1):
        tree = linkage(squareform(kabsch_matrix(xyz[offset::2]), checks=False), "complete")
        counts.append([(np.bincount(fcluster(tree, cut, "distance")) == 1).sum() for cut in x])
    np.testing.assert_allclose(result.probability(x), np.mean(counts, axis=0) / 120)
    excess = result.probability(x) - result.nearest.by_offset(x).mean(axis=0)
    assert excess.min() >= 0 and excess.max() > 0.05


@pytest.mark.parametrize("name", ["one_plateau", "two_plateaus", "drift"])
def test_pieces_are_those_of_dpseg(data, name):
    with (data / "segmentation.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if row["curve"] == name]
    y = np.array([float(row["max_rmsd"]) for row in rows])
    curve = lags.interpret(y, 0 * y, step=10)
    pieces = np.repeat(np.arange(len(curve.pieces)), np.ptp(curve.pieces, axis=1) + 1) + 1
    assert pieces.tolist() == [int(row["dpseg_piece"]) for row in rows]
    # A level longest piece gives its start, and a rising one its end.
    assert curve.paper_stride == {"one_plateau": 1130, "two_plateaus": 1960, "drift": 3000}[name]
    if name != "two_plateaus":  # one diode cannot follow a second rise
        assert curve.still_evolving == (name == "drift")


@pytest.mark.parametrize("truth", [(4.0, 2.0, 1.5, 1.0), (2.0, 1.5, 0.5, 0.8)])
def test_the_diode_fit_recovers_its_parameters(truth):
    a0, a1, a2, a3 = truth
    x = np.arange(1.0, 301) + a2
    y = x * (1 + (x / a0) ** a1) ** (-a3 / a1)
    np.testing.assert_allclose(lags.fit_diode(y, 0 * y), truth, rtol=1e-3)


def test_one_long_piece_leaves_the_stride_to_the_fit():
    y = np.full(300, 3.0)
    y[[0, 40]] = 2.99, 3.05
    curve = lags.interpret(y, 0 * y, step=2)
    assert (curve.segmentation_stride, curve.diode_stride, curve.paper_stride) == (2, 82, 82)


def test_the_lag_curve_equals_a_brute_force_and_stays_within_each_run(tmp_path):
    runs = [synthetic_frames(120, 5, seed) for seed in (1, 2)]
    for number, xyz in enumerate(runs):
        ca_trajectory(xyz).save(tmp_path / f"run{number}.trr")
    ca_trajectory(runs[0][:1]).save(tmp_path / "top.pdb")
    traj = mdw.load(str(tmp_path / "run*.trr"), top=tmp_path / "top.pdb")
    matrices = [kabsch_matrix(xyz) for xyz in runs]
    expected = [max(np.diag(m, lag).max() for m in matrices) for lag in range(1, 30)]
    np.testing.assert_allclose(mdw.good_turing(traj).lags.mean, expected, atol=1e-3)


def test_the_curve_predicts_fresh_draws():
    xyz = vibrating(1500)
    result = mdw.good_turing(ca_trajectory(xyz[:1200]), 4)
    fresh = kabsch_matrix(xyz[1200:], xyz[:1200:4]).min(axis=1)
    x = np.quantile(fresh, [0.1, 0.3, 0.5, 0.7, 0.9])
    np.testing.assert_allclose(result.probability(x), [0.9, 0.7, 0.5, 0.3, 0.1], atol=0.07)


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize(("frames", "memory"), [(600, 0.0), (2000, 0.9)])
def test_only_a_drifting_run_is_still_evolving(frames, memory, seed):
    assert not mdw.good_turing(ca_trajectory(vibrating(frames, memory, 0, seed)), 20).still_evolving
    with pytest.warns(mdw.AnalysisWarning, match="still evolving"):
        result = mdw.good_turing(ca_trajectory(vibrating(frames, memory, 4, seed)), 20)
    assert "still evolving" in " ".join(result.warnings) and "still evolving" in result.finding
    assert result.meets_target is False


def test_the_split_half_gap_equals_a_brute_force():
    xyz = synthetic_frames(200, 6)
    full = kabsch_matrix(xyz)
    np.fill_diagonal(full, np.inf)
    predicted, observed = full[:100, :100].min(axis=1), full[100:, :100].min(axis=1)
    check = mdw.good_turing(ca_trajectory(xyz), 1).split_half
    assert check.gap == pytest.approx(ks_2samp(predicted, observed).statistic)


def test_a_short_stride_is_caught_and_the_automatic_one_passes_the_check():
    traj = ca_trajectory(vibrating(4000, 0.9))
    with pytest.warns(mdw.AnalysisWarning, match="underestimates.*At stride"):
        hasty = mdw.good_turing(traj, 3)
    assert hasty.split_half.gap > 0.5 and 10 <= hasty.better_stride <= 30
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert mdw.good_turing(traj).split_half.gap <= 0.1
    curve = hasty.lags
    for rule, stride in (
        ("paper", curve.paper_stride),
        ("segmentation", curve.segmentation_stride),
    ):
        assert mdw.good_turing(traj, rule=rule).stride == stride


def test_identical_frames_leave_nothing_to_find():
    result = mdw.good_turing(ca_trajectory(np.repeat(synthetic_frames(1, 5), 200, axis=0)))
    assert (result.doubling_rmsd, result.probability(0), result.still_evolving) == (0, 0, False)


def test_memory_is_linear_in_the_frames():
    traj = mdw.load(ca_trajectory(synthetic_frames(7000, 4)))
    mdw.good_turing(traj[:100], 1)
    tracemalloc.start()
    mdw.good_turing(traj, 1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 20e6  # the matrix would take 98 MB


def test_threads_workers_and_saving_change_nothing(chignolin, client, tmp_path):
    with mdw.use_threads(1):
        local = mdw.good_turing(chignolin[:600], classical=True)
    mdw.good_turing(chignolin[:600], classical=True, client=client).save(tmp_path / "r.npz")
    other = mdw.load_result(tmp_path / "r.npz")
    assert (other.finding, other.settings) == (local.finding, local.settings)
    assert other.forecast(0.5, 3).value == local.forecast(0.5, 3).value
    assert np.array_equal(other.gaps, local.gaps)
    assert np.array_equal(other.classical.distances, local.classical.distances)
    assert all(np.array_equal(column, other.table()[k]) for k, column in local.table().items())
    with pytest.raises(ValueError, match="read-only"):
        other.nearest.distances[0] = 0


@pytest.mark.parametrize("name", REFERENCE_TRAJECTORIES)
def test_it_runs_on_every_reference_trajectory(data, name):
    result = mdw.good_turing(load_reference(data, name))
    assert 0.1 < result.doubling_rmsd < 8 and result.probability(0) == 1
    if name == "adk-transition":
        assert result.still_evolving
    if name == "glu7":
        assert not result.warnings
    if name == "pentapeptide":  # rare left-handed turns keep appearing
        assert len(result.warnings) == 1 and "tail" in result.warnings[0]
    long_enough = name in ("glu7", "pentapeptide")
    assert result.forecast(result.threshold).determined == long_enough
    assert ("not determined" in result.finding) != long_enough


@pytest.mark.parametrize(
    ("frames", "options", "cause"),
    [
        (2, {}, "Too few frames"),
        (50, {"stride": 25}, "at most 24"),
        (50, {"stride": 0}, "stride must be"),
        (50, {"start": 30, "stop": 10}, "Widen the range"),
        (50, {"stop": 51}, "stop must be"),
        (50, {"method": "median"}, "'nearest', 'classical'"),
        (50, {"select": [0, 1]}, "atom"),
        (50, {"fit": [0, 1]}, "Fit on more atoms"),
        (50, {"threshold": -1}, "threshold must be"),
        (50, {"target": 5}, "target must be"),
    ],
)
def test_bad_input_is_explained(frames, options, cause):
    with pytest.raises(mdw.InputError, match=cause):
        mdw.good_turing(ca_trajectory(synthetic_frames(frames, 5)), **options)
