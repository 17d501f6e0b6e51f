"""Rank several models of the same measurements by their BICePs scores."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, Unpack

import numpy as np

from mdwidgets.analysis.biceps.result import CITATION, BicepsResult
from mdwidgets.analysis.biceps.settings import SETTINGS, Job, Options, make_job, named_models
from mdwidgets.analysis.biceps.studies import with_studies
from mdwidgets.analysis.biceps.wording import model_text, rounded_up, with_error
from mdwidgets.analysis.codegen import needed_variable, script
from mdwidgets.analysis.ensemble.ensemble import Ensemble
from mdwidgets.analysis.result import Result
from mdwidgets.arrays import Doubles
from mdwidgets.errors import DataError
from mdwidgets.io.archive import record
from mdwidgets.io.tables.csv_out import Table
from mdwidgets.quoting import literal
from mdwidgets.runtime.progress import ProgressCallback

Models = Ensemble | Iterable[Ensemble] | Mapping[str, Ensemble]


@record("biceps.ranking")
@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Ranking(Result):
    """Several models' posteriors and scores.

    Attributes
    ----------
    results
        Each model's `BicepsResult` by name, in the order given. The arrays follow that order.
    """

    function: ClassVar[str] = "rank_models"
    citation: ClassVar[str] = CITATION

    results: Mapping[str, BicepsResult]

    @property
    def names(self) -> tuple[str, ...]:
        """The models' names, in the order given."""
        return tuple(self.results)

    @property
    def totals(self) -> Doubles:
        """Each model's score, in nats for each replica. Lower is better."""
        return np.array([result.score.total for result in self.results.values()])

    @property
    def errors(self) -> Doubles:
        """The standard errors of `totals`."""
        return np.array([result.score.error for result in self.results.values()])

    @property
    def relative(self) -> Doubles:
        """`totals` less the best."""
        return self.totals - self.totals.min()

    @property
    def best(self) -> str:
        """The name of the model with the lowest score."""
        return self.names[int(self.totals.argmin())]

    @property
    def finding(self) -> str:
        """The winner and its lead."""
        if len(self.results) == 1:
            return self.results[self.best].finding
        first, second = np.argsort(self.totals, kind="stable")[:2]
        lead, error = self.relative[second], float(np.hypot(*self.errors[[first, second]]))
        gap = f"{with_error(lead, error)} nats a replica"
        results, rival = list(self.results.values()), self.names[second]
        # An unconverged score can only fall, so it is the losers' that may overturn the order.
        excess = np.array([result.score_excess for result in results])
        if lead <= 3 * error:
            text = f"{self.best} and {rival} tie for the best score: {gap} apart."
        elif (self.relative - excess <= 0).sum() > 1:
            text = f"The ranking is not resolved, though {self.best} leads {rival} by {gap}."
        else:
            text = f"{self.best} explains the data best, ahead of {rival} by {gap}."
        if excess.any():
            text += (
                " The scores are not converged, and may be too high by about "
                f"{rounded_up(excess.max())}; use more steps or another likelihood."
            )
        return f"{text} Model: {model_text(self.settings, *(r.ensemble for r in results))}."

    def table(self) -> Table:
        """A row for each model, the best first."""
        order = np.argsort(self.totals, kind="stable")
        results = [self.results[self.names[index]] for index in order]
        legs = ("total", "error", "xi_leg", "lambda_leg", "macrostate_leg")
        fits = ("kl_divergence", "prior_reduced_chi2", "reduced_chi2")
        return {
            "rank": np.arange(1, len(order) + 1),
            "model": [self.names[index] for index in order],
            "states": [result.ensemble.n_states for result in results],
            "relative": self.relative[order],
            **{name: [getattr(result.score, name) for result in results] for name in legs},
            **{name: [getattr(result, name) for result in results] for name in fits},
        }

    def python_code(self) -> str:
        """A script that reproduces this result. Ensembles made in memory are ``models``."""
        return script(self.function, "models", self.inputs["code"], self.settings)


def rank_models(
    models: Models,
    likelihood: str = "student",
    replicas: int = 8,
    seed: int = 0,
    *,
    progress: ProgressCallback | None = None,
    client: Any = None,
    compare: bool = False,
    folds: int | None = None,
    **options: Unpack[Options],
) -> Ranking:
    """Rank models, such as force fields, by how well they explain the same measurements.

    Parameters
    ----------
    models
        Ensembles, in a list or in a dict by name. Their states may differ, but their
        measurements, bounds, types and weights may not.
    compare
        Also rank them with every likelihood, on all the data and on each type alone.
    likelihood, replicas, seed, progress, client, folds, **options
        As in `biceps`. ``types="noe"`` ranks on that type alone. All repeats of all models
        run in parallel, and each model's result is what `biceps` gives for it.

    Returns
    -------
    Ranking
        With `totals` and `errors` (models,) in nats a replica, and each model's posterior.
    """
    jobs = comparable_jobs(models, likelihood, replicas, seed, **options)
    found = with_studies(list(jobs.values()), progress, client, compare, folds)
    results = dict(zip(jobs, found, strict=True))
    return Ranking(
        settings=found[0].settings,
        inputs=described(jobs),
        warnings=tuple(f"{name}: {text}" for name, r in results.items() for text in r.warnings),
        results=results,
    ).announced()


def comparable_jobs(
    models: Models, likelihood: str, replicas: int, seed: int, **options: Any
) -> dict[str, Job]:
    """A job for each model, or `DataError` if their scores could not be compared."""
    for name in ("types", "calibrate"):  # an iterator would serve only the first model
        options[name] = SETTINGS[name].checked(name, options.get(name))
    jobs = {
        name: make_job(ensemble, likelihood, replicas, seed, **options)
        for name, ensemble in named_models(models).items()
    }
    (first, ours), *others = ((name, _data(job.ensemble)) for name, job in jobs.items())
    for name, theirs in others:
        if len(theirs) != len(ours):
            cause = f"{first} has {len(ours):,} observables and {name} has {len(theirs):,}"
        elif odd := [(a, b) for a, b in zip(ours, theirs, strict=True) if not _same(a, b)]:
            a, b = map(_row_text, odd[0])
            cause = f"{first} has {a} where {name} has {b}"
        else:
            continue
        raise DataError(
            f"Scores compare only models of the same measurements, but {cause}. Give every "
            "model the same observables, or choose shared ones with types."
        )
    return jobs


def described(jobs: Mapping[str, Job]) -> dict[str, Any]:
    """A result's ``inputs``: each model's own, and the code that makes them all."""
    codes = {name: job.ensemble.python_code() for name, job in jobs.items()}
    entries = "".join(f"\n    {literal(name)}: {code}," for name, code in codes.items())
    in_memory = any(map(needed_variable, codes.values()))
    return {
        "models": {name: job.ensemble.inputs for name, job in jobs.items()},
        "code": "models" if in_memory else f"{{{entries}\n}}",
    }


class _Row(NamedTuple):
    kind: str
    measured: float
    weight: float
    lower: float
    upper: float
    label: str


def _data(ensemble: Ensemble) -> list[_Row]:
    """The measurements, in an order that does not depend on the rows'."""
    types = [name.casefold() for name in ensemble.types]
    bounds = np.fmax(ensemble.lower, -np.inf), np.fmin(ensemble.upper, np.inf)
    columns = (each.tolist() for each in (ensemble.measured, ensemble.weights, *bounds))
    return sorted(map(_Row._make, zip(types, *columns, ensemble.labels, strict=True)))


def _same(a: _Row, b: _Row) -> bool:
    # Files may hold the same number in single precision, or a weight of 1/3 as 0.333.
    pairs = (a.measured, b.measured), (a.lower, b.lower), (a.upper, b.upper)
    close = all(math.isclose(*pair, rel_tol=1e-6) for pair in pairs)
    return a.kind == b.kind and close and abs(a.weight / b.weight - 1) < 2e-3


def _row_text(row: _Row) -> str:
    bounded = math.isfinite(row.lower) or math.isfinite(row.upper)
    bounds = f", bounds {row.lower:g} to {row.upper:g}" if bounded else ""
    return f"{row.kind} {row.label} = {row.measured:g} (weight {row.weight:g}{bounds})"
