import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import mdwidgets as mdw
from mdwidgets.analysis.biceps import chains, layout
from mdwidgets.analysis.biceps.ladder import landmarks, standard_ladder
from mdwidgets.analysis.biceps.mbar import mbar
from mdwidgets.analysis.biceps.settings import LIKELIHOODS, make_job
from mdwidgets.kernels.biceps_sampler import refresh
from tests.biceps import exact


def kernel_energy(ensemble, likelihood, states, sigma, shape, **options):
    job = make_job(ensemble, "gaussian_sp", len(states), 0, sem=options.get("sem", False))
    model = layout.pack(
        ensemble, type(job.posterior)(**vars(job.posterior) | options | {"likelihood": likelihood})
    )
    model.integrated[:] = False
    walkers = chains.new_walkers(model, 1, np.random.default_rng(0))
    walkers.states[0], walkers.variances[:], walkers.shapes[:] = states, sigma**2, shape
    refresh(model, walkers, 0)
    return walkers.misfits[0].sum() + walkers.offsets[0].sum()


@pytest.mark.parametrize(
    ("likelihood", "normalised", "expected"),
    [
        ("single", False, 1619.855),
        ("gaussian_sp", False, 1624.145),
        ("good_bad", False, 549.263),
        ("student", False, 343.103),
        ("student", True, 309.525),
        ("gaussian", False, 1876.927),
    ],
)
def test_energies_of_chignolin(data, likelihood, normalised, expected):
    ensemble = mdw.Ensemble.open(data / "chignolin-nmr" / "AMBER99SB-ildn.npz")
    found = kernel_energy(ensemble, likelihood, range(0, 480, 60), 0.5, 2, normalised=normalised)
    assert found == pytest.approx(expected, abs=1e-3)


@settings(max_examples=300, deadline=None, derandomize=True, database=None)
@given(
    likelihood=st.sampled_from(LIKELIHOODS),
    observables=st.sampled_from([1, 3, 16, 17, 50, 700]),
    replicas=st.integers(1, 9),
    log_sigma=st.floats(-3, 2),
    shape=st.floats(1, 100),
    outlier=st.sampled_from([0, 30, 1e6]),
    normalised=st.booleans(),
    sem=st.booleans(),
    seed=st.integers(0, 1000),
)
def test_energies_match_float64(
    likelihood, observables, replicas, log_sigma, shape, outlier, normalised, sem, seed
):
    rng = np.random.default_rng(seed)
    predictions = 120 + rng.normal(size=(9, observables))
    measured = 120 + rng.normal(size=observables)
    measured[0] += 0 if sem else outlier
    types = rng.choice(["a", "b", "c"], observables, p=[0.8, 0.15, 0.05])
    weights = 1 / rng.integers(1, 4, observables)
    ensemble = mdw.Ensemble(np.ones(9), predictions, measured, types, weights)
    states, sigma = rng.permutation(9)[:replicas], 10**log_sigma
    options = {"normalised": normalised, "sem": sem}
    expected = sum(
        exact.energy(
            likelihood,
            predictions[states][:, rows],
            measured[rows],
            weights[rows],
            np.array([sigma]),
            np.array([shape]),
            **options,
        )
        for rows in (types == name for name in set(types))
    )
    found = kernel_energy(ensemble, likelihood, states, sigma, shape, **options)
    assert found == pytest.approx(expected, rel=2e-3 if sem else 2e-5, abs=2e-5 * observables)


def chain_samples(steps=4000):
    model = layout.pack(exact.small(), make_job(exact.small(), "student", 4, 0).posterior)
    ladder = standard_ladder(False)
    seed = np.random.SeedSequence(1)
    return chains.run_chains(model, ladder, landmarks(ladder), steps, seed), ladder


def test_mbar_matches_pymbar():
    import pymbar

    log, ladder = chain_samples()
    free, overlap = mbar(log.terms, ladder)
    rungs, samples = log.terms.shape[:2]
    peer = pymbar.MBAR(
        ladder @ log.terms.reshape(-1, 3).T, np.full(rungs, samples), solver_protocol="robust"
    )
    np.testing.assert_allclose(free, peer.f_k - peer.f_k[0], atol=1e-5)
    np.testing.assert_allclose(overlap, peer.compute_overlap()["matrix"], atol=1e-6)


def test_mbar_gives_the_free_energy_of_harmonic_wells():
    stiffness = np.geomspace(1, 1000, 12)
    x = np.random.default_rng(0).normal(size=(12, 3000, 3)) / np.sqrt(stiffness)[:, None, None]
    free, _ = mbar(x**2 / 2, np.repeat(stiffness[:, None], 3, axis=1))
    np.testing.assert_allclose(free, 1.5 * np.log(stiffness), atol=0.08)


def test_mbar_reports_rungs_that_do_not_overlap():
    terms = np.zeros((3, 50, 3))
    terms[:, :, 0] = np.random.default_rng(0).normal([[1e6], [1e3], [1]], 1, (3, 50))
    free, overlap = mbar(terms, np.outer([0, 1, 2], [1.0, 0, 0]))
    assert np.isfinite(free).all()
    assert overlap[0, 1] < 0.03


def test_a_run_does_not_depend_on_how_it_is_cut_up(monkeypatch):
    whole, _ = chain_samples()
    monkeypatch.setattr(chains, "_VECTORS_A_CALL", 1)
    pieces, _ = chain_samples()
    np.testing.assert_array_equal(pieces.terms, whole.terms)
    np.testing.assert_array_equal(pieces.visits, whole.visits)
