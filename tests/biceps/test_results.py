from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import lfilter
from scipy.spatial.distance import jensenshannon
from scipy.stats import entropy

import mdwidgets as mdw
from mdwidgets.analysis.biceps import ladder, score_convergence
from mdwidgets.analysis.biceps.convergence import merged_states
from mdwidgets.analysis.biceps.diagnostics import Trace
from mdwidgets.errors import DataError, SettingError
from tests.biceps import exact
from tests.biceps.exact import small

pytestmark = pytest.mark.filterwarnings("ignore:.*(Sampling is poor|overlap by only)")

QUICK = {"steps": 5000, "repeats": 2}


def rugged(states=60, observables=80):
    rng = np.random.default_rng(0)
    predictions = rng.normal(size=(states, observables))
    return mdw.Ensemble(rng.random(states), predictions, rng.normal(0, 0.3, observables))


def test_derived_numbers():
    ensemble = small(errors=[1, 2, 0.5, 1], macrostates=["open", "shut", "open"])
    result = mdw.biceps(ensemble, **QUICK)
    average = result.populations @ ensemble.predictions
    np.testing.assert_allclose(result.observable_table()["posterior"], average)
    assert result.kl_divergence == pytest.approx(entropy(result.populations, ensemble.prior))
    misses = (average - ensemble.measured) / ensemble.errors
    assert result.reduced_chi2 == pytest.approx(np.mean(misses**2))
    assert result.prior_reduced_chi2 == pytest.approx((0.36 + 0.16 + 1 + 4.41) / 4)
    table = result.macrostate_table()
    assert dict(zip(table["macrostate"], table["prior"], strict=True)) == {"open": 0.5, "shut": 0.5}
    assert table["posterior"][0] == pytest.approx(result.populations[[0, 2]].sum())
    assert f"the open state from 50% to {table['posterior'][0]:.0%}" in result.finding
    assert [trace.label for trace in result.nuisances] == ["σ (data)", "β (data)"]


def test_what_needs_a_missing_input_is_left_out_with_a_note():
    result = mdw.biceps(small(), **QUICK)
    assert result.reduced_chi2 is None
    assert result.score.macrostate_leg is None
    assert len([note for note in result.notes if "left out" in note]) == 2
    with pytest.raises(DataError, match="no macrostates"):
        result.macrostate_table()
    with pytest.raises(DataError, match="no frames"):
        _ = result.frame_weights


def test_a_state_with_no_prior_keeps_its_place():
    three = small()
    perfect = np.insert(three.predictions, 1, three.measured, axis=0)
    four = small(prior=[0.2, 0, 0.5, 0.3], predictions=perfect, macrostates=[0, 1, 0, 0])
    with_gap, without = mdw.biceps(four, **QUICK), mdw.biceps(three, **QUICK)
    for column in ("posterior", "error", "spread", "from_uniform_prior"):
        expected = np.insert(without.table()[column], 1, 0)
        np.testing.assert_allclose(with_gap.table()[column], expected)
    assert with_gap.score.total == pytest.approx(without.score.total)


def test_outliers_are_the_shifted_measurements():
    rng = np.random.default_rng(0)
    predictions, scale = rng.normal(size=(2, 100)), np.repeat([1, 0.01], 50)
    measured = predictions[0] + rng.uniform(-0.1, 0.1, 100)
    measured[[3, 70]] += 1
    ensemble = mdw.Ensemble(
        [1, 1], predictions * scale, measured * scale, np.repeat(["a", "b"], 50)
    )
    result = mdw.biceps(ensemble, sigma_range=(1e-6, 10), **QUICK)
    assert np.flatnonzero(result.outliers).tolist() == [3, 70]


def test_sigma_can_be_fixed_for_one_type_and_each_observable_keeps_its_own():
    ensemble = small(types=["a", "b", "a", "b"], labels=list("wxyz"), measured=[3.1, 44, 4.9, 7])
    result = mdw.biceps(ensemble, "gaussian", sigma={"A": 1}, **QUICK)
    assert {trace.of: trace.median > 20 for trace in result.nuisances} == {"x": True, "z": False}
    again = mdw.biceps(ensemble, **result.settings)
    np.testing.assert_array_equal(again.populations, result.populations)


def test_a_change_of_units_shifts_only_the_score():
    ensemble, options = small(), {"likelihood": "gaussian_sp", "replicas": 4, "steps": 30_000}
    scaled = small(predictions=ensemble.predictions * 1e6, measured=ensemble.measured * 1e6)
    with pytest.warns(mdw.AnalysisWarning, match="edge of its range"):
        mdw.biceps(scaled, **QUICK)
    result = mdw.biceps(scaled, sigma_range=(1e3, 1e8), **options)
    np.testing.assert_allclose(result.populations, (0.320, 0.528, 0.152), atol=0.02)
    assert result.score.total - 4 * np.log(1e6) == pytest.approx(7.172, abs=0.03)


def test_results_survive_saving(tmp_path):
    models = {"=a": small(macrostates=[0, 1, 1]), "b": small(prior=[1, 1, 1])}
    for result in (
        mdw.biceps(models["=a"], **QUICK),
        mdw.biceps_score(models["b"], **QUICK),
        mdw.rank_models(models, **QUICK),
        score_convergence(models, counts=[1, 2], **QUICK),
    ):
        result.save(tmp_path / "result.npz")
        loaded = mdw.load_result(tmp_path / "result.npz")
        assert (type(loaded), repr(loaded)) == (type(result), repr(result))
        assert loaded.settings == result.settings
        loaded.write_csv(tmp_path / "loaded.csv")
        result.write_csv(tmp_path / "result.csv")
        assert (tmp_path / "loaded.csv").read_text() == (tmp_path / "result.csv").read_text()


def test_short_runs_warn():
    with pytest.warns(mdw.AnalysisWarning, match="Sampling is poor.*Use more steps"):
        result = mdw.biceps(rugged(), steps=1000)
    assert any("Sampling is poor" in text for text in result.warnings)


def test_drift_that_adds_up_along_the_ladder_warns():
    result = mdw.biceps(mdw.examples.chignolin_ensemble(), steps=8000, repeats=8)
    assert result.diagnostics.score_drift.mean() < -0.15
    assert "between the halves of the run" in result.warnings[0]


def test_a_ladder_with_gaps_warns(monkeypatch):
    monkeypatch.setattr(ladder, "MAX_RUNGS", 15)
    with pytest.warns(mdw.AnalysisWarning, match="overlap by only"):
        mdw.biceps(rugged(), "gaussian_sp", sigma=0.003, **QUICK)


def test_correlation_time_of_an_autoregressive_series():
    series = lfilter([1], [1, -0.8], np.random.default_rng(0).normal(size=(4, 200_000)))
    trace = Trace("energy", "", series)
    np.testing.assert_allclose(trace.autocorrelation[:5], 0.8 ** np.arange(5), atol=0.02)
    assert trace.correlation_time == pytest.approx(0.8 / 0.2, rel=0.1)


def test_walkers_that_take_turns_do_not_pass_for_independent():
    walkers = lfilter([1], [1, -0.8], np.random.default_rng(0).normal(size=(4, 3, 8000)))
    trace = Trace("energy", "", walkers.transpose(0, 2, 1).reshape(4, -1))
    assert abs(trace.autocorrelation[1]) < 0.03
    assert trace.correlation_time == pytest.approx(0.8 / 0.2, rel=0.15)


def test_jsd_flags_drift_and_seldom_noise():
    noise = np.random.default_rng(0).normal(size=(200, 600))
    divergence, threshold = Trace("σ", "", noise).jsd()
    assert 0.02 < (divergence > threshold).mean() < 0.11
    edges = np.quantile(noise[0], np.linspace(0, 1, 13))
    halves = [np.histogram(half, edges)[0] for half in np.split(noise[0], 2)]
    assert divergence[0] == pytest.approx(jensenshannon(*halves) ** 2)

    widening = Trace("σ", "", noise[:4] * np.repeat([1, 2], 300))
    assert np.greater(*widening.jsd()).all()
    assert not np.greater(*widening.jsd(0.5)).all()


def test_a_ranking_holds_each_models_own_result():
    models = [small(prior=[0.01, 0.01, 1]), small(), small(prior=[1, 1, 0.5])]
    ranking = mdw.rank_models(models, "gaussian_sp", 4, steps=20_000)
    assert ranking.names == ("ensemble", "ensemble (2)", "ensemble (3)")
    expected = [exact.posterior(model, "gaussian_sp", 4)[3] for model in models]
    np.testing.assert_allclose(ranking.totals, expected, atol=0.05)
    assert ranking.table()["model"] == [ranking.names[k] for k in np.argsort(expected)]
    assert ranking.totals[1] == mdw.biceps_score(models[1], "gaussian_sp", 4, steps=20_000).total
    assert "tie" in mdw.rank_models([small(), small()], **QUICK).finding


def test_only_models_of_the_same_measurements_are_ranked():
    ours = small(types=list("aabb"))
    theirs = replace(ours, measured=[3.1, 3.5, 4.9, 7.5], name="other")
    with pytest.raises(DataError, match=r"b 3 = 7 \(weight 1\) where other has b 3 = 7.5"):
        mdw.rank_models([ours, theirs])
    with pytest.raises(DataError, match=r"has 4 observables and ensemble .* has 2"):
        mdw.rank_models([ours, ours.subset("a")])
    assert mdw.rank_models([ours, theirs], types=iter("a"), **QUICK).relative.tolist() == [0, 0]
    reverse = mdw.Ensemble(ours.prior, ours.predictions[:, ::-1], ours.measured[::-1], list("bbaa"))
    assert mdw.rank_models([ours, reverse], **QUICK).relative.max() < 0.2


def test_convergence_with_replicas():
    found = score_convergence(small(), "gaussian_sp", counts=[8, 2, 4], steps=30_000)
    expected = [exact.posterior(small(), "gaussian_sp", count)[3] for count in (2, 4, 8)]
    np.testing.assert_allclose(found.totals[0], expected, atol=0.04)
    assert found.finding.startswith("From 4 to 8 replicas")


def test_convergence_with_states():
    found = score_convergence(small(), "gaussian_sp", 4, over="states", steps=30_000)
    merged = small(prior=[0.7, 0.3], predictions=[np.array([19, 31, 23, 40]) / 7, [6, 4, 7, 3]])
    assert found.counts.tolist() == [2, 3]
    expected = exact.posterior(merged, "gaussian_sp", 4)[3], 7.172
    np.testing.assert_allclose(found.totals[0], expected, atol=0.03)


def test_merging_states_keeps_the_priors_averages():
    ensemble, counts = rugged(), [1, 7, 60]
    for count, merged in zip(counts, merged_states(ensemble, counts), strict=True):
        assert merged.n_states == count
        np.testing.assert_allclose(
            merged.prior @ merged.predictions, ensemble.prior @ ensemble.predictions
        )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"likelihood": "cauchy"}, "likelihood must be one of"),
        ({"replicas": 0}, "replicas"),
        ({"replicas": 2.5}, "replicas"),
        ({"seed": -1}, "seed"),
        ({"steps": 10}, "steps"),
        ({"repeats": 1}, "repeats"),
        ({"types": "noe"}, "types must name"),
        ({"sigma": 0}, "sigma"),
        ({"sigma": float("nan")}, "sigma"),
        ({"sigma": {"noe": 1}}, "the types are 'data'"),
        ({"sigma_range": (1, 1)}, "To fix σ, give sigma"),
        ({"sigma_range": 5}, "sigma_range"),
        ({"sem": "no"}, "True or False"),
        ({"likelihood": "good_bad", "normalised": True}, "applies to likelihood='student'"),
    ],
)
def test_bad_settings(options, message):
    for function in (mdw.biceps, mdw.biceps_score, mdw.rank_models, score_convergence):
        with pytest.raises(SettingError, match=message):
            function(small(), **options)


@pytest.mark.parametrize(
    "options",
    [
        {"counts": [4]},
        {"counts": 4},
        {"over": "states", "counts": [2, 4]},
        {"likelihood": "single"},
    ],
)
def test_bad_counts(options):
    with pytest.raises(SettingError):
        score_convergence(small(), **options)


def test_bad_data():
    with pytest.raises(DataError, match=r"rank_models"):
        mdw.biceps([small(), small()])
    with pytest.raises(DataError, match="No model"):
        mdw.rank_models([])
    with pytest.raises(DataError, match="not a str"):
        mdw.rank_models("model.npz")
    with pytest.raises(DataError, match="Observable 2 is predicted up to 1e"):
        mdw.biceps(small(measured=[3, 3, 1e30, 7]))
