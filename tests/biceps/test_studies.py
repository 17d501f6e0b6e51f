"""Cross-validation, the likelihoods side by side, and what a finding owns up to."""

from dataclasses import replace

import numpy as np
import pytest

import mdwidgets as mdw
from mdwidgets.analysis.biceps.folds import assign_folds
from mdwidgets.analysis.biceps.studies import variant_table
from mdwidgets.errors import DataError, SettingError
from mdwidgets.plots import biceps as plots
from mdwidgets.plots.catalogue import offered
from mdwidgets.plots.spec import Bars, Heatmap
from tests.biceps.exact import small

pytestmark = pytest.mark.filterwarnings("ignore::mdwidgets.AnalysisWarning")

QUICK = {"steps": 2000, "repeats": 2}


def mixture(states=2, count=40, noise=0.1, **more):
    """Synthetic. The truth is 3 to 1 of the first two states, and the prior is flat."""
    rng = np.random.default_rng(0)
    predictions = rng.normal(size=(states, count))
    measured = [0.75, 0.25] @ predictions[:2] + rng.normal(0, noise, count)
    return mdw.Ensemble(np.ones(states), predictions, measured, **more)


def test_each_prediction_comes_from_a_run_that_never_saw_it(tmp_path):
    ensemble = mixture(types=["a", "b"] * 20, errors=0.1)
    result = mdw.cross_validate(ensemble, groups="types", **QUICK)
    for seen, unseen in (("a", slice(1, None, 2)), ("b", slice(0, None, 2))):
        alone = mdw.biceps(ensemble, types=seen, **QUICK).populations @ ensemble.predictions
        np.testing.assert_allclose(result.predictions[unseen], alone[unseen])
    sets = ensemble.predictions.mean(axis=0), result.predictions
    before, after = np.abs(sets - ensemble.measured).mean(axis=1)
    assert result.improvement.value == pytest.approx(1 - after / before)
    assert result.improvement.low > 0.5 and result.reduced_chi2 < 2
    assert result.finding.startswith("Reweighting predicts measurements that it did not see")

    result.save(tmp_path / "saved.npz")
    assert mdw.load_result(tmp_path / "saved.npz").finding == result.finding
    exec(result.python_code(), scope := {"ensemble": ensemble})
    np.testing.assert_array_equal(scope["result"].predictions, result.predictions)


def test_fitting_noise_is_not_called_a_prediction():
    noise = replace(mixture(300, 120), measured=np.random.default_rng(1).normal(0, 0.3, 120))
    result = mdw.cross_validate(noise, "gaussian_sp", folds=3, **QUICK)
    table = result.table()
    assert table["fitted"][0] < table["prior"][0] < table["left_out"][0]
    assert "overfits" in result.finding
    assert "No one of the 300 states" in result.posterior.finding


def test_rows_that_give_each_other_away_are_left_out_together():
    ensemble = mdw.examples.chignolin_ensemble(n_states=3)
    fold = assign_folds(ensemble, 5, None, 0)
    folds = {}
    for kind, pair, own in zip(ensemble.types, ensemble.residues, fold, strict=True):
        assert folds.setdefault((kind, *sorted(pair)), own) == own
    assert len(folds) < len(fold) and np.ptp(np.bincount(list(folds.values()))) <= 1
    with pytest.raises(DataError, match="two or more groups"):
        mdw.cross_validate(small(), groups="types")
    with pytest.raises(SettingError, match="each of the 4 observables"):
        mdw.cross_validate(small(), groups=[1, 2])


def test_the_likelihoods_side_by_side_are_their_own_runs():
    plain, compared = (mdw.biceps(small(), compare=flag, **QUICK) for flag in (False, True))
    assert offered(plain, ["Likelihoods", "Validation", "Violations", "Fit"]) == ["Fit"]
    first = next(mark for mark in plots.likelihoods(compared).marks if isinstance(mark, Bars))
    own = [mdw.biceps(small(), each.likelihood, **QUICK) for each in compared.variants]
    assert len(own) == 5
    np.testing.assert_allclose(first.value, [0.2, *(each.populations[0] for each in own)])


def test_the_grid_ranks_on_each_likelihood_and_type():
    types = {"types": list("aabb")}
    models = {"x": small(**types), "y": small(prior=[8, 1, 1], **types)}
    ranking = mdw.rank_models(models, compare=True, steps=1000, repeats=2)
    table = variant_table(ranking.results)
    column = list(zip(table["likelihood"], table["data"], strict=True)).index(("good_bad", "b"))
    alone = mdw.rank_models(models, "good_bad", types="b", steps=1000, repeats=2)
    (image,) = (mark for mark in plots.score_grid(ranking).marks if isinstance(mark, Heatmap))
    assert image.values.shape == (2, 13)
    np.testing.assert_allclose(image.values[::-1, column], alone.relative[ranking.totals.argsort()])


def test_the_finding_says_when_the_replicas_steps_limit_the_populations():
    sharp = mdw.biceps(mixture(), replicas=6, **QUICK)
    assert "limited by the replicas' steps of 1/6" in sharp.finding
    assert sharp.table()["low"][0] < 0.75 < sharp.table()["high"][0]
    assert abs(sharp.populations[0] - 0.75) > 0.02
    for states in (2, 100):
        vague = mdw.biceps(mixture(states), "gaussian_sp", sigma=50, **QUICK)
        assert "limited by" not in vague.finding


def test_an_unconverged_gaussian_score_says_how_far_off_it_may_be():
    ensemble = mixture(60, 60, noise=0.5)
    short, long = (mdw.biceps_score(ensemble, "gaussian", steps=n) for n in (2000, 40_000))
    assert 0.3 < short.total - long.total < short.posterior.score_excess
    assert "not converged: it may be too high by" in short.finding
    assert "converged" not in mdw.biceps_score(small(), "gaussian", 3, steps=20_000).finding
