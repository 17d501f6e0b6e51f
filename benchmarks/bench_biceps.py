"""BICePs: the sampler against PyPI's ``biceps`` 2.0, and the time to rank nine force fields.

The peer is not a dependency. To include it: ``pip install biceps==2.0``.
"""

import contextlib
import io
import os
import tempfile
import time
import warnings
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

import mdwidgets as mdw
from benchmarks.harness import Row, best_time, in_new_process, main
from mdwidgets.errors import quiet
from mdwidgets.runtime.resources import n_threads

TYPES = {"cs": 13, "J": 6, "noe": 139}
STEPS, REPEATS = 20_000, 2


def synthetic_ensemble(states: int = 500, scale: int = 1) -> mdw.Ensemble:
    """Of chignolin's size. The measurements are an average over eight states, plus noise."""
    rng = np.random.default_rng(0)
    types = np.repeat(list(TYPES), scale * np.array(list(TYPES.values())))
    modes = rng.normal(size=(states, 6)) @ rng.normal(0, 0.25, (6, len(types)))
    predictions = 8 + modes + rng.normal(0, 0.3, modes.shape)
    measured = predictions[:8].mean(axis=0) + rng.normal(0, 0.4, len(types))
    return mdw.Ensemble(rng.dirichlet(np.ones(states)), predictions, measured, types)


def restrained(ensemble: mdw.Ensemble) -> mdw.Ensemble:
    """The same with its NOEs as upper limits, averaged as r⁻⁶, and with an error for each row."""
    noe = np.array(ensemble.types) == "noe"
    upper = np.where(noe, ensemble.measured, np.nan)
    return replace(ensemble, r6=noe, upper=upper, errors=np.linspace(0.2, 0.6, len(noe)))


def our_million_moves(ensemble: mdw.Ensemble, likelihood: str, **options: Any) -> float:
    """Seconds on one core. All of `biceps` is timed, but its trial moves are not counted."""

    def call() -> mdw.analysis.biceps.BicepsResult:
        with mdw.use_threads(1), quiet():
            return mdw.biceps(ensemble, likelihood, steps=steps, repeats=REPEATS, **options)

    steps = 5 * STEPS if ensemble.n_observables < 1000 else STEPS
    start = time.perf_counter()
    rungs = len(call().diagnostics.ladder)
    return (time.perf_counter() - start) * 1e6 / (rungs * steps * REPEATS)


def peer_million_moves(ensemble: mdw.Ensemble) -> float | None:
    """Seconds in the peer's sampling loop alone, scaled up from 20,000 moves."""
    import pandas as pd

    with warnings.catch_warnings(), contextlib.redirect_stdout(io.StringIO()):
        warnings.simplefilter("ignore")
        try:
            import biceps
        except ImportError:
            return None
        with tempfile.TemporaryDirectory() as folder:
            files = []
            for state, predictions in enumerate(ensemble.predictions):
                files.append([f"{folder}/{state}.{end}" for end in ("cs_H", "J", "noe")])
                for name, path in zip(TYPES, files[-1], strict=True):
                    rows = np.flatnonzero(np.array(ensemble.types) == name)
                    columns = {"exp": ensemble.measured[rows], "model": predictions[rows]}
                    columns |= {f"atom_index{k}": rows for k in range(1, 5)}
                    pd.DataFrame(columns | {"restraint_index": rows}).to_pickle(path)
            theirs = biceps.Ensemble(1.0, -np.log(ensemble.prior))
            # Its NOE scale factor gets a grid of a few points, which only shortens its set-up.
            theirs.initialize_restraints(files, [{}, {}, {"gamma": (0.98, 1.02, 1.01)}])
        sampler = biceps.PosteriorSampler(theirs)
        with contextlib.redirect_stderr(io.StringIO()):  # its progress=False raises
            return best_time(lambda: sampler.sample(STEPS)) * 1e6 / STEPS


def rank_force_fields(folder: Path) -> tuple[float, str]:
    models = [mdw.Ensemble.open(path) for path in sorted(folder.glob("*.npz"))]
    with quiet():
        mdw.biceps(models[0], steps=1000)
        start = time.perf_counter()
        ranking = mdw.rank_models(models)
        seconds = time.perf_counter() - start
    warned = sum(bool(result.warnings) for result in ranking.results.values())
    return seconds, f"errors up to {ranking.errors.max():.2f} nats; {warned} with a warning"


def one_posterior(states: int) -> float:
    ensemble = synthetic_ensemble(states)
    with quiet():
        mdw.biceps(synthetic_ensemble(8), steps=1000)
        return best_time(lambda: mdw.biceps(ensemble), repeats=1)


def run() -> Iterator[Row]:
    ensemble = synthetic_ensemble()
    with quiet():
        mdw.biceps(ensemble, steps=1000)
    peer = peer_million_moves(ensemble)
    absent = "" if peer else "; for the peer, `pip install biceps==2.0`"
    plain = {}
    for likelihood in ("student", "good_bad", "gaussian_sp"):
        plain[likelihood] = seconds = min(our_million_moves(ensemble, likelihood) for _ in range(2))
        growth, note = None, f"{1 / seconds:.1f} million moves a second"
        if likelihood == "student":
            growth = our_million_moves(synthetic_ensemble(scale=10), likelihood) / seconds
            note += "; growth is in observables"
        yield Row(
            f"BICePs `{likelihood}`, a million moves on one core: 500 states, 158 observables, "
            "8 replicas",
            seconds,
            peer="biceps 2.0, one replica",
            peer_seconds=peer,
            target="40×",
            growth=growth,
            note=note + absent,
        )

    additions = {"calibrate": "noe", "relative_errors": True}
    for likelihood, options in (*((name, {}) for name in plain), ("student", additions)):
        bounded = restrained(ensemble)
        seconds = min(our_million_moves(bounded, likelihood, **options) for _ in range(2))
        yield Row(
            f"BICePs `{likelihood}`, the same with r⁻⁶ averaging and bounds"
            + (", calibration and stated errors" if options else ""),
            seconds,
            peer="the paper's model",
            peer_seconds=plain[likelihood],
            target="0.5×",
            note=f"{1 / seconds:.1f} million moves a second",
        )

    cores = f"{n_threads()} cores"
    seconds, peak = in_new_process(one_posterior, 500)
    yield Row(
        f"`biceps` with its defaults, the same ensemble, {cores}",
        seconds,
        peak_mb=peak,
        growth=one_posterior(5000) / seconds,
        note="growth is in states",
    )

    case = f"`rank_models`, nine force fields of chignolin, {cores}"
    folder = Path(os.environ.get("MDWIDGETS_TEST_DATA", "")) / "chignolin-nmr"
    if not folder.is_dir():
        yield Row(case, float("nan"), note="not run: set MDWIDGETS_TEST_DATA")
        return
    (seconds, note), peak = in_new_process(rank_force_fields, folder)
    yield Row(case, seconds, target="tens of seconds", peak_mb=peak, note=note)


if __name__ == "__main__":
    main(run)
