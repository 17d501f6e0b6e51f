"""From the chains' samples to a result."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mdwidgets.analysis.biceps.diagnostics import Diagnostics, Trace, sampling_warnings
from mdwidgets.analysis.biceps.ladder import landmarks, last_full_rung
from mdwidgets.analysis.biceps.layout import factor_limits, levelled_prior, rows_by_type
from mdwidgets.analysis.biceps.result import BicepsResult, standard_error
from mdwidgets.analysis.biceps.sampling import Repeat, sample
from mdwidgets.analysis.biceps.scores import Score
from mdwidgets.analysis.biceps.settings import SHAPES, Job
from mdwidgets.arrays import Doubles, Floats
from mdwidgets.runtime.progress import Progress, ProgressCallback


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
    nuisances = _nuisances(job, stacked("sigmas"), stacked("shapes"), stacked("factors"))
    states, groups = kept[stacked("states")], ensemble.macrostates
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
            *_loose_factors(job, nuisances),
        ),
        source=ensemble.trajectory,
        ensemble=ensemble,
        repeat_populations=populations[:, 0].copy(),
        population_spreads=_spreads(states, ensemble.n_states),
        macrostate_spreads=(
            None if groups is None else _spreads(groups[states], len(ensemble.macrostate_names))
        ),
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
    macrostate = leg(last_full_rung(ladder), top) if levelled else (None, None)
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


def _spreads(states: NDArray[Any], n_states: int) -> Doubles:
    """The standard deviation of each state's share, from samples (..., replicas) of states."""
    states = states.reshape(-1, states.shape[-1])
    samples, replicas = states.shape
    pairs, counts = np.unique(states + n_states * np.arange(samples)[:, None], return_counts=True)
    mean, square = (
        np.bincount(pairs % n_states, (counts / replicas) ** power, n_states) / samples
        for power in (1, 2)
    )
    return np.sqrt((square - mean**2).clip(0))


def _nuisances(job: Job, sigmas: Floats, shapes: Floats, factors: Floats) -> tuple[Trace, ...]:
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
    traces += [
        Trace("γ", name, factors[:, :, column].copy())
        for column, name in enumerate(ensemble.type_names)
        if name in job.posterior.calibrate
    ]
    return tuple(traces)


def _pinned(job: Job, nuisances: tuple[Trace, ...]) -> list[str]:
    """A warning if the range of σ, and not the data, decides its value."""
    low, high = job.posterior.sigma_range
    margin = min(1.5, (high / low) ** 0.1)
    sigmas = [trace for trace in nuisances if trace.name == "σ"]
    # Where bounds hold there is no error to measure, and σ is free to be tiny.
    ensemble, rows = job.ensemble, np.flatnonzero(job.ensemble.bounded)
    free = {names[row] for names in (ensemble.types, ensemble.labels) for row in rows}
    pinned = [
        trace
        for trace in sigmas
        if trace.median >= high / margin or (trace.median <= low * margin and trace.of not in free)
    ]
    # Among many observables with a σ each, some state fits a few exactly by chance.
    if not pinned or (job.posterior.likelihood == "gaussian" and 4 * len(pinned) < len(sigmas)):
        return []
    return [
        f"{pinned[0].label} is {pinned[0].median:.3g}, at the edge of its range of {low:g} to "
        f"{high:g}. Check the units, and widen sigma_range or fix sigma."
    ]


def _loose_factors(job: Job, nuisances: tuple[Trace, ...]) -> list[str]:
    """A warning for each γ that its range decides."""
    limits, found = factor_limits(job.ensemble, job.posterior.calibrate), []
    for trace in (trace for trace in nuisances if trace.name == "γ"):
        (low, high), (least, most) = trace.interval, limits[job.ensemble.type_names.index(trace.of)]
        if low < 2 * least or high > most / 2:
            found.append(
                f"The data do not fix {trace.label}, which runs from {low:.3g} to {high:.3g}, near "
                "the edge of its range. Bounds on one side cannot, nor can predictions of the "
                "wrong sign. Check the signs, or leave that type out of calibrate."
            )
    return found
