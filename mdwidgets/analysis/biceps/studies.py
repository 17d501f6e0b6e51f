"""The further runs behind a result: other likelihoods, and folds of the data left out."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from mdwidgets.analysis.biceps.folds import LeftOut, assign_folds
from mdwidgets.analysis.biceps.posteriors import posteriors
from mdwidgets.analysis.biceps.result import BicepsResult, calibrated
from mdwidgets.analysis.biceps.scores import Variant
from mdwidgets.analysis.biceps.settings import LIKELIHOODS, REPLICAS, SETTINGS, Job, make_job
from mdwidgets.arrays import Ints
from mdwidgets.checks import check_settings
from mdwidgets.io.tables.csv_out import Table
from mdwidgets.runtime.progress import Progress, ProgressCallback


def with_studies(
    jobs: Sequence[Job],
    progress: ProgressCallback | None,
    client: Any,
    compare: Any,
    folds: Any,
    groups: Sequence[str] | None = None,
) -> list[BicepsResult]:
    """Each job's result, with its `variants` if `compare` and its `left_out` if `folds`."""
    asked = check_settings(SETTINGS, {"compare": compare, "folds": folds})
    dealt = [folds and assign_folds(job.ensemble, folds, groups, job.seed) for job in jobs]
    others = [_variants(job, by_type=len(jobs) > 1) if compare else [] for job in jobs]
    partial = [_without(job, fold) if folds else [] for job, fold in zip(jobs, dealt, strict=True)]
    batches = [list(jobs), *others, *partial]
    ends = np.cumsum([0, *map(len, batches)]) / sum(map(len, batches))
    # Batch by batch, so that only one model's further samples are in memory at a time.
    runs = (
        posteriors(batch, Progress(progress).span(start, stop), client) if batch else []
        for batch, start, stop in zip(batches, ends, ends[1:], strict=False)
    )
    results = [replace(result, settings={**result.settings, **asked}) for result in next(runs)]
    results = [replace(result, variants=tuple(map(_variant, next(runs)))) for result in results]
    if folds:
        results = [_validated(*pair, next(runs)) for pair in zip(results, dealt, strict=True)]
    return results


def variant_table(results: Mapping[str, BicepsResult]) -> Table:
    """A row for each model and variant, with the populations of macrostates that all share."""
    rows = [(name, each) for name, result in results.items() for each in result.variants]
    table = {
        "model": [name for name, _ in rows],
        "likelihood": [each.likelihood for _, each in rows],
        "data": [each.data or "all" for _, each in rows],
        **{k: [getattr(each, k) for _, each in rows] for k in ("score", "error", "reduced_chi2")},
        "warnings": [" ".join(each.warnings) for _, each in rows],
    }
    groups, *others = {result.ensemble.macrostate_names for result in results.values()}
    for place, group in enumerate(groups if len(groups) > 1 and not others else ()):
        table[f"population of {group}"] = [each.populations[0, place] for _, each in rows]
    return table


def _variants(job: Job, by_type: bool) -> list[Job]:
    """Every likelihood on all the data, and on each type alone all but the slow ``gaussian``."""
    names, settings = job.ensemble.type_names, job.settings()
    if job.posterior.likelihood == "single":
        settings["replicas"] = REPLICAS
    subsets = names if by_type and len(names) > 1 else ()
    cases: list[tuple[str, str | None]] = [(likelihood, None) for likelihood in LIKELIHOODS]
    cases += [(each, name) for name in subsets for each in LIKELIHOODS if each != "gaussian"]
    jobs = []
    for likelihood, types in cases:
        normalised = job.posterior.normalised and likelihood == "student"
        settings.update(likelihood=likelihood, types=types, normalised=normalised)
        jobs.append(make_job(job.ensemble, **settings))
    return jobs


def _variant(result: BicepsResult) -> Variant:
    table = result.summary_table()
    return Variant(
        likelihood=result.settings["likelihood"],
        data=(result.settings["types"] or [""])[0],
        score=result.score.total,
        error=result.score.error,
        reduced_chi2=result.reduced_chi2,
        populations=np.array([table[column] for column in ("posterior", "low", "high")]),
        warnings=result.warnings[len(result.ensemble.warnings) :],
    )


def _without(job: Job, fold: Ints) -> list[Job]:
    rests = (np.flatnonzero(fold != number) for number in range(fold.max() + 1))
    return [replace(job, ensemble=job.ensemble._rows(rows)) for rows in rests]


def _validated(result: BicepsResult, fold: Ints, runs: list[BicepsResult]) -> BicepsResult:
    ensemble, predictions, fresh = result.ensemble, np.empty(len(fold)), []
    for number, run in enumerate(runs):
        # A type that is left out whole has no γ of its own, and borrows the full fit's.
        own = calibrated(ensemble, ensemble.average(run.populations), result.factors | run.factors)
        predictions[fold == number] = own[fold == number]
        fresh += [text for text in run.warnings if text not in result.warnings][:1]
    warnings = [f"In {len(fresh)} of the {len(runs)} folds: {text}" for text in fresh[:1]]
    return replace(
        result,
        left_out=LeftOut(fold, predictions, np.array([run.populations for run in runs])),
        warnings=(*result.warnings, *warnings),
    )
