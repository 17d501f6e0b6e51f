"""Chignolin and the three-state toy of Raddi et al., against the paper and reference values."""

import csv
from functools import cache

import numpy as np
import pytest
from scipy.stats import spearmanr

import mdwidgets as mdw
from tests.biceps import exact

pytestmark = pytest.mark.filterwarnings("ignore:.*Sampling is poor")

NAMES = (
    *("AMBER14SB", "AMBER99", "AMBER99SB", "AMBER99SB-ildn", "AMBER99SBnmr1-ildn"),
    *("CHARMM22star", "CHARMM27", "CHARMM36", "OPLS-aa"),
)
TOTALS = {
    "single": (175.67, 181.02, 169.81, 177.31, 170.53, 192.01, 188.33, 197.07, 181.98),
    "student": (183.8, 181.1, 177.6, 184.7, 176.2, 203.7, 197.6, 201.2, 192.6),
    "good_bad": (168.8, 165.8, 165.6, 170.2, 160.8, 192.5, 189.7, 192.0, 184.6),
}
TOY_TRUTH = np.array([0.65, 0.15, 0.20])


@cache
def ranked(data, likelihood, types=None):
    models = {name: mdw.Ensemble.open(data / "chignolin-nmr" / f"{name}.npz") for name in NAMES}
    steps = 25_000 if types else 70_000
    return mdw.rank_models(models, likelihood, types=types, steps=steps, repeats=2)


def folded(result, column="posterior"):
    return result.macrostate_table()[column][0]


@pytest.mark.parametrize(
    ("likelihood", "within"), [("single", 0.3), ("student", 0.4), ("good_bad", 0.4)]
)
def test_force_field_scores(data, likelihood, within):
    np.testing.assert_allclose(ranked(data, likelihood).totals, TOTALS[likelihood], atol=within)


def test_legs_and_prior_fits(data):
    results = ranked(data, "student").results.values()
    legs = (-1.15, 5.09, -1.16, -0.54, -1.76, -1.15, -1.45, 0.62, -1.16)
    np.testing.assert_allclose([r.score.lambda_leg for r in results], legs, atol=0.15)
    legs = (-0.04, 4.38, -0.10, 0.40, -0.54, -0.43, -0.78, 1.66, -0.34)
    np.testing.assert_allclose([r.score.macrostate_leg for r in results], legs, atol=0.2)
    fits = (3.78, 6.51, 2.02, 2.69, 2.29, 2.61, 2.29, 22.42, 2.99)
    np.testing.assert_allclose([r.prior_reduced_chi2 for r in results], fits, atol=0.01)


@pytest.mark.parametrize(
    ("likelihood", "types", "winner"),
    [
        ("student", None, "AMBER99SBnmr1-ildn"),
        ("good_bad", None, "AMBER99SBnmr1-ildn"),
        ("single", None, "AMBER99SB"),
        ("student", "noe", "AMBER99SBnmr1-ildn"),
        ("student", "cs", "CHARMM27"),
    ],
)
def test_figure_5(data, likelihood, types, winner):
    with (data / "chignolin-nmr" / "published_scores.csv").open() as file:
        figure = {
            row["force_field"]: float(row["fig5_relative_total"])
            for row in csv.DictReader(file)
            if (row["data"], row["likelihood"], row["n_states"])
            == (types or "all", likelihood, "500")
        }
    ranking = ranked(data, likelihood, types) if types else ranked(data, likelihood)
    published = [figure[name] for name in NAMES]
    assert np.abs(ranking.relative - published).max() < 1.2
    assert spearmanr(ranking.relative, published).statistic >= 0.95
    assert ranking.best == winner


def test_folded_populations(data):
    assert all(folded(r) > 0.9995 for r in ranked(data, "single").results.values())
    student = ranked(data, "student").results
    assert folded(student["AMBER99SB-ildn"], "prior") == pytest.approx(0.226, abs=1e-3)
    assert folded(student["AMBER99SB-ildn"]) == pytest.approx(0.79, abs=0.04)
    good_bad = ranked(data, "good_bad").results
    assert folded(good_bad["AMBER99SB-ildn"]) == pytest.approx(0.85, abs=0.04)
    assert student["AMBER99"].kl_divergence == pytest.approx(9.4, abs=0.2)


@pytest.mark.parametrize("likelihood", ["student", "good_bad"])
def test_the_authors_ten_state_runs(data, likelihood):
    folder = data / "chignolin-nmr"
    whole = mdw.Ensemble.open(folder / "AMBER14SB.npz")
    with np.load(folder / "extra" / "AMBER14SB_10states.npz") as ten:
        states = ten["prior"], ten["predictions"]
    ensemble = mdw.Ensemble(*states, whole.measured, whole.types, whole.weights)
    result = mdw.biceps(ensemble, likelihood, steps=30_000, repeats=2)
    np.testing.assert_allclose(result.populations[[0, 8]], (0.75, 0.25), atol=0.01)
    assert result.score.lambda_leg == pytest.approx(-0.885, abs=0.03)


def test_the_native_sample(data):
    folder = data / "chignolin-nmr/native/AMBER99SB-ildn/nclusters_5/CS_J_NOE_Bax2007"
    ensemble = mdw.Ensemble.from_biceps_folder(folder)
    expected = 195.23, 194.92
    assert exact.posterior(ensemble, "single", 1, points=1000)[2:] == pytest.approx(
        expected, abs=0.01
    )
    score = mdw.biceps_score(ensemble, "single", steps=50_000)
    assert (score.xi_leg, score.total) == pytest.approx(expected, abs=0.3)


def toy_error(ensemble, likelihood, replicas, **options):
    result = mdw.biceps(ensemble, likelihood, replicas, steps=10_000, repeats=2, **options)
    return np.sqrt(np.mean((result.populations - TOY_TRUTH) ** 2))


def toy_errors(ensemble):
    gaussian = toy_error(ensemble, "gaussian_sp", 6, sigma=0.7)
    return toy_error(ensemble, "single", 1), gaussian, toy_error(ensemble, "student", 6)


def test_the_authors_draw_of_the_toy(data):
    path = data / "chignolin-nmr" / "extra" / "three_state_toy.csv"
    table = np.loadtxt(path, delimiter=",", skiprows=1)
    toy = mdw.Ensemble([0.13, 0.41, 0.46], table[:, :3].T, table[:, 3])
    assert toy_errors(toy) == pytest.approx((0.601, 0.337, 0.116), abs=0.005)
    assert toy_error(toy, "student", 8) == pytest.approx(0.035, abs=0.005)


def test_new_draws_of_the_toy():
    errors = [toy_errors(mdw.examples.three_state_toy(seed=seed)) for seed in range(5)]
    assert np.median(errors, axis=0) == pytest.approx((0.601, 0.345, 0.116), abs=0.05)
