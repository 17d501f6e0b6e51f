"""The sampler against posteriors that can be listed in full."""

import numpy as np
import pytest

import mdwidgets as mdw
from mdwidgets.errors import quiet
from tests.biceps import exact

pytestmark = pytest.mark.filterwarnings("error::mdwidgets.AnalysisWarning")

QUICK = {"steps": 40_000, "repeats": 2}


@pytest.mark.parametrize(
    ("likelihood", "populations", "xi_leg", "total"),
    [
        ("single", (0.317, 0.661, 0.022), 9.565, 9.559),
        ("gaussian_sp", (0.320, 0.528, 0.152), 7.161, 7.172),
        ("good_bad", (0.522, 0.259, 0.219), 8.125, 8.379),
        ("student", (0.665, 0.086, 0.250), 8.001, 8.354),
    ],
)
def test_enumeration(likelihood, populations, xi_leg, total):
    listed = exact.posterior(exact.small(), likelihood, 1 if likelihood == "single" else 4)
    np.testing.assert_allclose(listed[0], populations, atol=0.003)
    np.testing.assert_allclose(listed[2:], (xi_leg, total), atol=0.003)

    score = mdw.biceps_score(exact.small(), likelihood, 4, steps=50_000, repeats=4)
    np.testing.assert_allclose(score.posterior.populations, populations, atol=0.03)
    np.testing.assert_allclose(score.posterior.uniform_populations, listed[1], atol=0.03)
    np.testing.assert_allclose((score.xi_leg, score.total), (xi_leg, total), atol=0.03)
    assert score.total == pytest.approx(score.xi_leg + score.lambda_leg)


@pytest.mark.parametrize(
    ("likelihood", "options"),
    [
        ("single", {}),
        ("gaussian_sp", {"sem": True}),
        ("gaussian_sp", {"sigma": 1.5}),
        ("good_bad", {"sem": True}),
        ("good_bad", {"sigma": 0.4}),
        ("student", {"normalised": True}),
        ("student", {"sem": True}),
        ("gaussian", {}),
        ("gaussian", {"sem": True}),
        ("gaussian", {"sigma": 1.0}),
    ],
)
def test_options_with_weights_and_interleaved_types(likelihood, options):
    ensemble = exact.small(
        types=["a", "b", "a", "b"], weights=[0.5, 1, 0.5, 1], measured=[3.13, 3.45, 4.9, 7.0]
    )
    result = mdw.biceps(ensemble, likelihood, 3, **QUICK, **options)
    populations, _, xi_leg, total = exact.posterior(
        ensemble, likelihood, result.settings["replicas"], **options
    )
    np.testing.assert_allclose(result.populations, populations, atol=0.03)
    tolerance = 0.15 / result.settings["replicas"]
    assert (result.score.xi_leg, result.score.total) == pytest.approx(
        (xi_leg, total), abs=tolerance
    )


def test_the_macrostate_leg_is_the_difference_of_two_scores():
    score = mdw.biceps_score(exact.small(macrostates=["a", "b", "b"]), "good_bad", 4, **QUICK)
    levelled = exact.small(prior=[0.5, 0.5 * 5 / 8, 0.5 * 3 / 8])
    expected = 8.379 - exact.posterior(levelled, "good_bad", 4)[3]
    assert abs(expected) > 0.2
    assert score.macrostate_leg == pytest.approx(expected, abs=0.02)


def test_the_ladder_grows_until_it_bridges_a_very_narrow_likelihood():
    rng = np.random.default_rng(0)
    ensemble = mdw.Ensemble(np.ones(20), rng.normal(size=(20, 40)), rng.normal(size=40))
    result = mdw.biceps(ensemble, "gaussian_sp", 2, sigma=0.005, steps=20_000, repeats=2)
    assert result.diagnostics.ladder[1, 0] < 1e-5
    assert result.diagnostics.neighbour_overlap.min() > 0.03
    expected = exact.posterior(ensemble, "gaussian_sp", 2, sigma=0.005)[3]
    assert result.score.total == pytest.approx(expected, abs=0.4)


@pytest.mark.parametrize("replicas", [1, 8, 200])
def test_integrating_over_each_sigma_gives_one_states_score_and_sigmas(replicas):
    from scipy.stats import chi2

    residuals = np.r_[1e-12, np.geomspace(1e-4, 30, 59)]
    ensemble = mdw.Ensemble([1], [residuals], np.zeros(60), upper=[np.nan] * 50 + [0.0] * 10)
    result = mdw.biceps(ensemble, "gaussian", replicas, steps=20_000, repeats=2)
    expected = exact.posterior(ensemble, "gaussian", replicas, points=4000)[3]
    assert (result.score.total, result.score_excess) == pytest.approx((expected, 0), abs=0.03)
    sigma = result.nuisances[35]
    median = residuals[35] * np.sqrt(replicas / chi2.median(replicas))
    assert sigma.median == pytest.approx(median, rel=0.1)


def test_a_very_unlikely_state_can_win():
    ensemble = exact.small(prior=[1e-60, 0.5, 0.5])
    score = mdw.biceps_score(ensemble, "gaussian_sp", 2, sigma=0.05, **QUICK)
    populations, _, _, total = exact.posterior(ensemble, "gaussian_sp", 2, sigma=0.05)
    assert populations[0] > 0.4
    np.testing.assert_allclose(score.posterior.populations, populations, atol=0.01)
    assert score.total == pytest.approx(total, abs=0.1)


def test_sigma_has_its_analytic_posterior():
    from scipy.stats import chi2

    residuals = np.random.default_rng(0).normal(0, 0.7, 30)
    result = mdw.biceps(mdw.Ensemble([1], [residuals], np.zeros(30)), "gaussian_sp", 2, **QUICK)
    (sigma,) = result.nuisances
    expected = np.sqrt(2 * (residuals**2).sum() / chi2.isf([0.025, 0.5, 0.975], 60))
    low, high = sigma.interval
    np.testing.assert_allclose((low, sigma.median, high), expected, rtol=0.02)


def test_with_useless_data_the_replicas_are_drawn_from_the_prior():
    prior = np.array([0.2, 0.5, 0.3])
    result = mdw.biceps(exact.small(predictions=np.full((3, 4), 4.0)), replicas=5, **QUICK)
    np.testing.assert_allclose(result.populations, prior, atol=0.02)
    np.testing.assert_allclose(result.population_spreads**2, prior * (1 - prior) / 5, rtol=0.15)
    assert result.score.lambda_leg == pytest.approx(0, abs=0.01)
    assert result.kl_divergence < 0.002


def test_error_bars_match_the_scatter_about_the_exact_values():
    populations, _, _, total = exact.posterior(exact.small(), "gaussian_sp", 4)
    with quiet():
        runs = [mdw.biceps(exact.small(), "gaussian_sp", 4, seed, steps=4000) for seed in range(30)]
    misses = [(r.score.total - total, r.populations[0] - populations[0]) for r in runs]
    errors = [(r.score.error, r.population_errors[0]) for r in runs]
    ratios = np.sqrt(np.square(misses).mean(axis=0) / np.square(errors).mean(axis=0))
    assert ((ratios > 0.65) & (ratios < 1.5)).all()
