"""r⁻⁶ averaging, bounds, calibration and relative errors. The input is synthetic unless named."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import quad

import mdwidgets as mdw
from mdwidgets.analysis.biceps import chains, layout
from mdwidgets.analysis.biceps.convergence import merged_states
from mdwidgets.analysis.biceps.settings import LIKELIHOODS, make_job
from mdwidgets.errors import DataError, SettingError
from mdwidgets.kernels.biceps_sampler import advance
from tests.biceps import exact

pytestmark = pytest.mark.filterwarnings("ignore:.*(Sampling is poor|do not fix γ)")

QUICK = {"steps": 5000, "repeats": 2}
NAN = np.nan


def restrained():
    """A target, an upper, a lower and a two-sided bound on distances; a value and a bound on J."""
    return mdw.Ensemble(
        [0.2, 0.5, 0.3],
        [[2.5, 3, 4, 5, 7, 5], [3, 5, 3, 6, 4, 8], [6, 4, 7, 3, 6, 6]],
        [3.6, 3.3, 4.6, 4.2, 5.3, 5.5],
        types=["noe"] * 4 + ["J"] * 2,
        weights=[0.5, 1, 0.5, 1, 1, 1],
        errors=[0.3, 1, 0.5, 0.8, 0.2, 0.6],
        lower=[NAN, NAN, 4.6, 3.9, NAN, NAN],
        upper=[NAN, 3.3, NAN, 4.4, NAN, 5.5],
        r6=[True, True, True, False, False, False],
    )


def two_states(seed=0, count=40):
    """The distances in a compact state and in an open one."""
    rng = np.random.default_rng(seed)
    near = rng.uniform(2.5, 4.5, count)
    return np.array([near, near + rng.uniform(2, 8, count)]), rng


@pytest.mark.parametrize("likelihood", LIKELIHOODS)
@pytest.mark.parametrize(
    "options",
    [{}, {"relative_errors": True, "sem": True}, {"calibrate": "noe", "relative_errors": True}],
    ids=["bounds", "errors", "calibrated"],
)
def test_enumeration(likelihood, options):
    if "calibrate" in options:  # a smaller σ would make peaks in γ that the quadrature steps over
        options = options | {"sigma_range": (0.2, 100)}
    result = mdw.biceps(restrained(), likelihood, 2, steps=30_000, repeats=2, **options)
    replicas = result.settings["replicas"]
    populations, uniform, xi_leg, total = exact.posterior(
        restrained(), likelihood, replicas, points=50, **options
    )
    np.testing.assert_allclose(result.populations, populations, atol=0.04)
    np.testing.assert_allclose(result.uniform_populations, uniform, atol=0.04)
    scores = result.score.xi_leg, result.score.total
    assert scores == pytest.approx((xi_leg, total), abs=0.2 / replicas)


@pytest.mark.parametrize("likelihood", ["gaussian_sp", "good_bad", "student"])
def test_the_reference_density_with_a_flat_bottom_is_normalised(likelihood):
    def density(x):
        fixed = np.ones(1), np.ones(1), np.array([0.4]), np.array([3.0])
        bounds = {"lower": np.array([2.0]), "upper": np.array([3.5])}
        energy = exact.energy(likelihood, np.array([[x]]), *fixed, normalised=True, **bounds)
        return np.exp(-energy) * (1 if likelihood == "gaussian_sp" else 3)  # less 1/φ or 1/β

    assert quad(density, -60, 60, points=[2, 3.5])[0] == pytest.approx(1, abs=1e-4)


@pytest.mark.parametrize("likelihood", LIKELIHOODS)
@pytest.mark.parametrize("sem", [False, True])
def test_running_energies_survive_close_contacts_coming_and_going(likelihood, sem):
    rng, count = np.random.default_rng(0), 50
    measured = rng.uniform(3, 30, count)
    ensemble = mdw.Ensemble(
        np.ones(12),
        np.where(rng.random((12, count)) < 0.05, 1.8, rng.uniform(20, 50, (12, count))),
        measured,
        errors=rng.uniform(0.2, 1, count),
        upper=np.where(rng.random(count) < 0.5, measured, NAN),
        r6=rng.random(count) < 0.8,
    )
    options = {"sem": sem, "calibrate": "data", "relative_errors": True}
    options["sigma"] = 2.0 if likelihood == "gaussian" and not sem else None  # or it is integrated
    job = make_job(ensemble, likelihood, 20, 0, **options)
    model = layout.pack(ensemble, job.posterior)
    walkers = chains.new_walkers(model, 1, rng)
    ladder, seed = np.array([[1e-4, 0.0, 0.0]]), np.random.SeedSequence(0)
    log = chains.run_chains(model, ladder, (0, 0), 1000, seed)
    advance(model, walkers, ladder, np.zeros(1, np.int64), np.ones(1, np.uint64), log, 0, 6)

    sigmas = np.sqrt(walkers.variances[0, : count if likelihood == "gaussian" else 1], dtype=float)
    expected = exact.energy(
        likelihood,
        ensemble.predictions[walkers.states[0]],
        *(measured, ensemble.weights, sigmas, walkers.shapes[0]),
        sem=sem,
        gamma=walkers.factors[0],
        **exact.nmr_terms(ensemble, np.arange(count), likelihood, relative_errors=True),
    )
    assert walkers.misfits[0, 0] + walkers.offsets[0, 0] == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("share", [0.125, 0.25, 0.5])
def test_r6_recovers_a_compact_share_that_linear_mixing_inflates(share):
    both, rng = two_states()
    truth = [share, 1 - share]
    measured = (truth @ both**-6.0) ** (-1 / 6) + rng.normal(0, 0.05, 40)
    ensemble = mdw.Ensemble(truth, both, measured, ["noe"] * 40, errors=0.05, r6=True)
    result = mdw.biceps(ensemble, **QUICK)
    assert result.populations[0] == pytest.approx(share, abs=0.01)
    assert result.reduced_chi2 < 2 and result.prior_reduced_chi2 < 2
    assert "resolve no change" in result.finding and "r⁻⁶ averaging" in result.finding
    linear = mdw.biceps(replace(ensemble, r6=False), **QUICK)
    assert linear.populations[0] > 0.7 and "linear averaging" in linear.finding


def test_bounds_that_all_hold_leave_the_prior_alone_and_raise_no_alarm():
    both, _ = two_states()
    limits = both[1] + 1
    ensemble = mdw.Ensemble([0.3, 0.7], both, limits, ["noe"] * 40, upper=limits)
    result = mdw.biceps(ensemble, steps=40_000, repeats=2)
    np.testing.assert_allclose(result.populations, [0.3, 0.7], atol=0.03)
    assert not result.warnings and not result.residuals.any()
    assert "0 before and 0 after are violated" in result.finding
    with pytest.warns(mdw.AnalysisWarning, match="do not fix γ"):
        mdw.biceps(ensemble, calibrate="noe", **QUICK)


@pytest.mark.parametrize("factor", [1.25, 3e4])
def test_calibration_finds_the_factor_in_any_units(factor):
    both, rng = two_states()
    measured = factor * ([0.75, 0.25] @ both + rng.normal(0, 0.03, 40))
    ensemble = mdw.Ensemble([1, 1], both, measured, ["rdc"] * 40)
    limits = (1e-3 * factor, 100 * factor)
    result = mdw.biceps(ensemble, calibrate="RDC", sigma_range=limits, steps=20_000, repeats=2)
    assert result.factors["rdc"] == pytest.approx(factor, rel=0.01)
    np.testing.assert_allclose(result.populations, [0.75, 0.25], atol=0.01)
    np.testing.assert_allclose(result.predictions, measured, atol=0.12 * factor)
    assert "calibrated rdc" in result.finding


def test_relative_errors_let_precise_rows_decide():
    both, _ = two_states()
    errors = np.where(np.arange(40) < 8, 0.05, 3.0)
    ensemble = mdw.Ensemble([1, 1], both, np.where(errors < 1, *both), errors=errors)
    assert mdw.biceps(ensemble, "gaussian_sp", **QUICK).populations[0] < 0.3
    assert mdw.biceps(ensemble, "gaussian_sp", relative_errors=True, **QUICK).populations[0] > 0.99
    with pytest.raises(SettingError, match="needs an error"):
        mdw.biceps(exact.small(), relative_errors=True)


def test_cs_addresses_every_nucleus():
    ensemble = exact.small(types=["cs_HA", "cs_N", "cs_N", "J"])
    settings = make_job(ensemble, "student", 8, 0, sigma={"cs_N": 2, "cs": 1}, calibrate="cs")
    assert settings.settings()["sigma"] == {"cs_HA": 1, "cs_N": 2}
    assert settings.settings()["calibrate"] == ["cs_HA", "cs_N"]
    with pytest.raises(SettingError, match="calibrate names the type 'noe'"):
        mdw.biceps(ensemble, calibrate="noe")


def test_merged_states_keep_the_bounds_and_the_average():
    ensemble = restrained()
    (merged,) = merged_states(ensemble, [2])
    np.testing.assert_allclose(merged.average(merged.prior), ensemble.average(ensemble.prior))
    np.testing.assert_array_equal(merged.upper, ensemble.upper)


def test_models_with_other_bounds_are_not_ranked():
    with pytest.raises(DataError, match=r"bounds -inf to 5\.5"):
        mdw.rank_models([restrained(), replace(restrained(), upper=None)])


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("file", ["1pqx.nef", "1pqx.mr"])
def test_1pqx_favours_its_deposited_models_over_a_swollen_copy(data, file):
    import mdtraj

    folder = data / "nmr-files" / "nef-1pqx"
    model = mdtraj.load(folder / "1pqx.pdb", frame=0)
    both = mdtraj.Trajectory(np.concatenate([model.xyz, 1.5 * model.xyz]), model.topology)
    ensemble = mdw.Ensemble.from_trajectory(both, [0, 1], folder / file, prior=[0.01, 0.99])
    assert mdw.biceps(ensemble, steps=8000, repeats=2).populations[0] > 0.99
