"""Reweight one ensemble against experiment, and score it."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict
from typing import Any, Unpack

import numpy as np
from numpy.typing import NDArray

from mdwidgets.analysis.biceps.chains import levelled_prior, rows_by_type
from mdwidgets.analysis.biceps.diagnostics import Diagnostics, Trace, sampling_warnings
from mdwidgets.analysis.biceps.ladder import landmarks
from mdwidgets.analysis.biceps.result import BicepsResult, BicepsScore, Score, standard_error
from mdwidgets.analysis.biceps.sampling import Repeat, sample
from mdwidgets.analysis.biceps.settings import (
    REPEATS,
    SHAPES,
    SIGMA_RANGE,
    STEPS,
    Job,
    Options,
    make_job,
)
from mdwidgets.analysis.ensemble.ensemble import Ensemble
from mdwidgets.arrays import Doubles, Floats
from mdwidgets.runtime.progress import Progress, ProgressCallback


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
) -> BicepsResult:
    """Reweight an ensemble's states against measurements, by BICePs with replica averaging.

    Parameters
    ----------
    ensemble
        The states, their prior and predictions, and the measurements.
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
    )
    return posteriors([job], progress, client)[0].announced()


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


def posteriors(
    jobs: Sequence[Job], progress: ProgressCallback | None, client: Any
) -> list[BicepsResult]:
    """Each job's result, with its warnings not yet issued."""
    report = Progress(progress)
    samples, results = sample(jobs, report.span(0.0, 0.99), client), []
    for job, repeats in zip(jobs, samples, strict=True):
        results.append(_summarise(job, repeats))
        report(0.99 + 0.01 * len(results) / len(jobs), "Checking the chains")
    return results


def _summarise(job: Job, repeats: tuple[Repeat, ...]) -> BicepsResult:
    def stacked(name: str) -> NDArray[Any]:
        return np.stack([getattr(repeat, name) for repeat in repeats])

    ensemble, first = job.ensemble, repeats[0]
    kept = np.flatnonzero(ensemble.prior)
    populations = np.zeros((len(repeats), 2, ensemble.n_states))
    populations[:, :, kept] = stacked("populations")
    diagnostics = Diagnostics(
        np.array(first.ladder),
        np.array(first.steps),
        first.burn_in,
        stacked("energies"),
        stacked("overlap").mean(axis=0),
        stacked("exchange_rates").mean(axis=0),
        stacked("score_drift"),
    )
    score = _score(job, stacked("free"), first.ladder)
    nuisances = _nuisances(job, stacked("sigmas"), stacked("shapes"))
    return BicepsResult(
        settings=job.settings(),
        inputs=ensemble.inputs,
        warnings=(
            *ensemble.warnings,
            *sampling_warnings(
                diagnostics,
                job.posterior.replicas,
                standard_error(populations[:, 0]).max(),
                score.error,
            ),
            *_pinned(job, nuisances),
        ),
        source=ensemble.trajectory,
        ensemble=ensemble,
        repeat_populations=populations[:, 0].copy(),
        population_spreads=_spreads(kept[stacked("states")], ensemble.n_states),
        uniform_populations=populations[:, 1].mean(axis=0),
        nuisances=nuisances,
        score=score,
        diagnostics=diagnostics,
    )


def _score(job: Job, free: Doubles, ladder: Doubles) -> Score:
    top, uniform = landmarks(ladder)
    levelled = levelled_prior(job.ensemble) is not None

    def leg(start: int, stop: int) -> tuple[float, float]:
        reduced = (free[:, stop] - free[:, start]) / job.posterior.replicas
        return float(reduced.mean()), float(standard_error(reduced))

    total, xi, lam = leg(0, top), leg(0, uniform), leg(uniform, top)
    macrostate = leg(-1, top) if levelled else (None, None)
    return Score(
        total=total[0],
        error=total[1],
        xi_leg=xi[0],
        xi_error=xi[1],
        lambda_leg=lam[0],
        lambda_error=lam[1],
        macrostate_leg=macrostate[0],
        macrostate_error=macrostate[1],
    )


def _spreads(states: NDArray[np.intp], n_states: int) -> Doubles:
    """The standard deviation of each state's share, from samples (..., replicas) of states."""
    states = states.reshape(-1, states.shape[-1])
    samples, replicas = states.shape
    pairs, counts = np.unique(states + n_states * np.arange(samples)[:, None], return_counts=True)
    mean, square = (
        np.bincount(pairs % n_states, (counts / replicas) ** power, n_states) / samples
        for power in (1, 2)
    )
    return np.sqrt((square - mean**2).clip(0))


def _nuisances(job: Job, sigmas: Floats, shapes: Floats) -> tuple[Trace, ...]:
    ensemble, likelihood, fixed = job.ensemble, job.posterior.likelihood, dict(job.posterior.sigma)
    owners = [(name, name) for name in ensemble.type_names]
    if likelihood == "gaussian":
        rows = np.concatenate(rows_by_type(ensemble))
        owners = [(ensemble.labels[row], ensemble.types[row]) for row in rows]
    traces = [
        Trace("σ", owner, sigmas[:, :, column].copy())
        for column, (owner, kind) in enumerate(owners)
        if kind not in fixed
    ]
    if likelihood in SHAPES:
        traces += [
            Trace(SHAPES[likelihood], name, shapes[:, :, column].copy())
            for column, name in enumerate(ensemble.type_names)
        ]
    return tuple(traces)


def _pinned(job: Job, nuisances: tuple[Trace, ...]) -> list[str]:
    """A warning if the range of σ, and not the data, decides its value."""
    low, high = job.posterior.sigma_range
    margin = min(1.5, (high / low) ** 0.1)
    sigmas = [trace for trace in nuisances if trace.name == "σ"]
    pinned = [trace for trace in sigmas if not low * margin < trace.median < high / margin]
    # Among many observables with a σ each, some state fits a few exactly by chance.
    if not pinned or (job.posterior.likelihood == "gaussian" and 4 * len(pinned) < len(sigmas)):
        return []
    return [
        f"{pinned[0].label} is {pinned[0].median:.3g}, at the edge of its range of {low:g} to "
        f"{high:g}. Check the units, and widen sigma_range or fix sigma."
    ]
