"""Reweight one ensemble against experiment, and score it."""

from collections.abc import Iterable, Mapping
from dataclasses import asdict
from typing import Any, Unpack

from mdwidgets.analysis.biceps.posteriors import posteriors
from mdwidgets.analysis.biceps.result import BicepsResult, BicepsScore
from mdwidgets.analysis.biceps.settings import REPEATS, SIGMA_RANGE, STEPS, Options, make_job
from mdwidgets.analysis.biceps.studies import with_studies
from mdwidgets.analysis.ensemble.ensemble import Ensemble
from mdwidgets.runtime.progress import ProgressCallback


def biceps(
    ensemble: Ensemble,
    likelihood: str = "student",
    replicas: int = 8,
    seed: int = 0,
    *,
    steps: int = STEPS,
    repeats: int = REPEATS,
    types: str | Iterable[str] | None = None,
    sigma: float | Mapping[str, float] | None = None,
    sigma_range: tuple[float, float] = SIGMA_RANGE,
    normalised: bool = False,
    sem: bool = False,
    progress: ProgressCallback | None = None,
    client: Any = None,
    calibrate: str | Iterable[str] | None = None,
    relative_errors: bool = False,
    compare: bool = False,
    folds: int | None = None,
) -> BicepsResult:
    """Reweight an ensemble's states against measurements, by BICePs with replica averaging.

    Parameters
    ----------
    ensemble
        The states, their prior and predictions, and the measurements. It also says which
        measurements are bounds, and which are averaged as r⁻⁶.
    likelihood
        ``"student"`` and ``"good_bad"`` tolerate outliers. ``"gaussian_sp"`` has one σ for each
        type of observable, and ``"gaussian"`` one for each observable. ``"single"`` asks one
        state at a time to explain all the data.
    replicas
        How many states are averaged before the comparison; always 1 for ``"single"``.
        Populations tend to multiples of 1 / `replicas`.
    seed
        It fixes the result, whatever the number of threads or workers.
    steps
        Monte Carlo moves on each rung of the ladder, in each repeat.
    repeats
        Independent runs, which give the error bars and run in parallel.
    types
        The type or types of observable to use. By default, all.
    sigma
        A fixed σ in the observables' units: one for all, or a mapping from some types to theirs.
    sigma_range
        The limits of a σ that is inferred. They shift the score, so compare only at equal limits.
    normalised
        Make ``"student"`` a true t density, rather than the published form.
    sem
        Add the squared standard error of the replicas' mean to σ².
    progress
        Called with the fraction done and the stage's name. What it raises stops the work.
    client
        A ``dask.distributed.Client`` to run the repeats on.
    calibrate
        The type or types whose predictions get an inferred scale factor γ, as NOE distances may
        need and RDCs and SAXS do.
    relative_errors
        Make each row's σ proportional to its stated error, within its type.
    compare
        Also run every other likelihood, to see how much the answer depends on that choice.
    folds
        Also cross-validate, leaving out this many groups of measurements in turn.

    Returns
    -------
    BicepsResult
        With `populations` (states,), which sum to 1, and the `score` in nats a replica.

    Examples
    --------
    >>> two = Ensemble([0.5, 0.5], [[2.0, 8.0], [6.0, 4.0]], [3.02, 6.97])
    >>> biceps(two, "gaussian_sp", replicas=4).populations.round(2)
    array([0.75, 0.25])
    """
    job = make_job(
        ensemble,
        likelihood,
        replicas,
        seed,
        steps=steps,
        repeats=repeats,
        types=types,
        sigma=sigma,
        sigma_range=sigma_range,
        normalised=normalised,
        sem=sem,
        calibrate=calibrate,
        relative_errors=relative_errors,
    )
    return with_studies([job], progress, client, compare, folds)[0].announced()


def biceps_score(
    ensemble: Ensemble,
    likelihood: str = "student",
    replicas: int = 8,
    seed: int = 0,
    *,
    progress: ProgressCallback | None = None,
    client: Any = None,
    **options: Unpack[Options],
) -> BicepsScore:
    """Score how well an ensemble and its prior explain the measurements. Lower is better.

    The score is −ln of the evidence, divided by `replicas`. Compare it only between models with
    the same measurements and settings, as `rank_models` does. The arguments are those of `biceps`.

    Returns
    -------
    BicepsScore
        The `total` and its legs in nats a replica, and the `posterior` of the same run.
    """
    job = make_job(ensemble, likelihood, replicas, seed, **options)
    posterior = posteriors([job], progress, client)[0]
    return BicepsScore(
        settings=posterior.settings,
        inputs=posterior.inputs,
        warnings=posterior.warnings,
        source=posterior.source,
        posterior=posterior,
        **asdict(posterior.score),
    ).announced()
