"""What `biceps` and `biceps_score` return."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from mdwidgets.analysis.biceps.chains import rows_by_type
from mdwidgets.analysis.biceps.diagnostics import Diagnostics, Trace
from mdwidgets.analysis.codegen import script
from mdwidgets.analysis.ensemble.ensemble import Ensemble
from mdwidgets.analysis.result import Result
from mdwidgets.arrays import Bools, Doubles
from mdwidgets.errors import DataError
from mdwidgets.io.archive import record
from mdwidgets.io.tables.csv_out import Table

if TYPE_CHECKING:
    from mdwidgets.io import Trajectory

CITATION = (
    "Raddi, Marshall, Ge and Voelz, Model selection using replica averaging with Bayesian "
    "inference of conformational populations, doi:10.26434/chemrxiv-2023-396mm"
)


def standard_error(repeats: Doubles) -> Any:
    """The standard error of the mean over the first axis."""
    return repeats.std(axis=0, ddof=1) / np.sqrt(len(repeats))


def with_error(value: float, error: float) -> str:
    """Such as ``184.72 ± 0.03``. An error never rounds to zero."""
    return f"{value:.2f} ± {max(error, 0.01):.2f}".replace("-", "−")


@record("biceps.score")
@dataclass(frozen=True, eq=False, kw_only=True)
class Score:
    """The BICePs score, in nats for each replica. Lower is better.

    Attributes
    ----------
    total, error
        The sum of the two legs, and its standard error over the repeats.
    xi_leg, xi_error
        The cost of bringing in the data under a uniform prior: how well the states can fit.
    lambda_leg, lambda_error
        The cost of then bringing in the prior: negative if it is better than a uniform one.
    macrostate_leg, macrostate_error
        The λ leg from a prior in which the macrostates are equally likely, rather than the
        states. It judges only the macrostates' balance. None without two macrostates.
    """

    total: float
    error: float
    xi_leg: float
    xi_error: float
    lambda_leg: float
    lambda_error: float
    macrostate_leg: float | None
    macrostate_error: float | None


@record("biceps.result")
@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class BicepsResult(Result):
    """The posterior of an ensemble of S states and J observables.

    Attributes
    ----------
    ensemble
        What was reweighted, with only the chosen types of observable.
    repeat_populations
        (repeats, S) the posterior populations from each independent repeat.
    population_spreads
        (S,) the posterior's standard deviation of each state's share of the replicas. Unlike
        `population_errors`, it does not shrink with more steps.
    uniform_populations
        (S,) the posterior from a uniform prior: what the data alone favour.
    nuisances
        The posterior samples of each σ, φ and β that was not fixed.
    score, diagnostics
        See `Score` and `Diagnostics`.
    """

    function: ClassVar[str] = "biceps"
    citation: ClassVar[str] = CITATION

    ensemble: Ensemble
    repeat_populations: Doubles
    population_spreads: Doubles
    uniform_populations: Doubles
    nuisances: tuple[Trace, ...]
    score: Score
    diagnostics: Diagnostics

    @property
    def populations(self) -> Doubles:
        """(S,) each state's mean share of the replicas."""
        return self.repeat_populations.mean(axis=0)

    @property
    def population_errors(self) -> Doubles:
        """(S,) the sampling error of `populations`: their standard error over the repeats."""
        return standard_error(self.repeat_populations)

    @property
    def frame_weights(self) -> Doubles:
        """A weight for each frame of the trajectory. Raises `DataError` if there was none."""
        return self.ensemble.frame_weights(self.populations)

    @cached_property
    def prior_predictions(self) -> Doubles:
        """(J,) the observables, averaged over the prior."""
        return self._average(self.ensemble.prior)

    @cached_property
    def predictions(self) -> Doubles:
        """(J,) the reweighted observables."""
        return self._average(self.populations)

    @property
    def outliers(self) -> Bools:
        """(J,) the observables that reweighting misses by over three times the usual amount.

        The usual amount is the type's robust standard deviation, 1.4826 times its median
        absolute residual, or the observable's own error if that is larger.
        """
        misses = np.abs(self.predictions - self.ensemble.measured)
        usual = np.empty_like(misses)
        for rows in rows_by_type(self.ensemble):
            usual[rows] = 1.4826 * np.median(misses[rows])
        errors = self.ensemble.errors
        floor = self.settings["sigma_range"][0] if errors is None else errors
        return misses > 3 * np.maximum(usual, floor)

    @property
    def kl_divergence(self) -> float:
        """D_KL of the posterior from the prior, in nats: how far the data moved it."""
        seen = (populations := self.populations) > 0
        ratios = np.log(populations[seen]) - np.log(self.ensemble.prior[seen])
        return max(0.0, float((populations[seen] * ratios).sum()))

    @property
    def reduced_chi2(self) -> float | None:
        """The mean of (residual / error)² after reweighting. None without `Ensemble.errors`."""
        return self._chi2(self.predictions)

    @property
    def prior_reduced_chi2(self) -> float | None:
        """The same before reweighting."""
        return self._chi2(self.prior_predictions)

    @property
    def notes(self) -> tuple[str, ...]:
        """What was assumed or left out."""
        ensemble, likelihood = self.ensemble, self.settings["likelihood"]
        notes = {
            "Reduced χ² is left out, since the ensemble has no errors.": ensemble.errors is None,
            "The macrostate leg is left out, since it needs two populated macrostates.": (
                self.score.macrostate_leg is None
            ),
            "The 'single' likelihood always has one replica.": likelihood == "single",
            "The 'gaussian' likelihood ignores the observables' weights.": (
                likelihood == "gaussian" and (ensemble.weights != 1).any()
            ),
        }
        return (*ensemble.notes, *(note for note, applies in notes.items() if applies))

    @property
    def finding(self) -> str:
        """The largest shift of population, the fit before and after, and the score."""
        if len(self.ensemble.macrostate_names) > 1:
            kind, table = "macrostate", self.macrostate_table()
        else:
            kind, table = "state", self.table()
        most = int(np.argmax(table["posterior"] - table["prior"]))
        name, before, after = (table[column][most] for column in (kind, "prior", "posterior"))
        subject = name if name.lower().startswith(kind) else f"{kind} {name}"
        if name.isalpha() and name.islower() and len(name) > 2:
            subject = f"the {name} {kind}"
        text = f"The data move {subject} from {before:.0%} to {after:.0%}"
        if after - before < 0.01:
            text = f"The data raise no {kind} by as much as 1%"
        fit = ""
        if self.reduced_chi2 is not None:
            fit = f" Reduced χ² goes from {self.prior_reduced_chi2:.2f} to {self.reduced_chi2:.2f}."
        score = with_error(self.score.total, self.score.error)
        return f"{text}.{fit} D_KL is {self.kl_divergence:.2f} nats, and the score is {score}."

    def table(self) -> Table:
        """A row for each state."""
        ensemble, groups = self.ensemble, {}
        if ensemble.macrostates is not None:
            groups["macrostate"] = [ensemble.macrostate_names[g] for g in ensemble.macrostates]
        return {
            "state": ensemble.state_names,
            **groups,
            "prior": ensemble.prior,
            "posterior": self.populations,
            "error": self.population_errors,
            "spread": self.population_spreads,
            "from_uniform_prior": self.uniform_populations,
        }

    def macrostate_table(self) -> Table:
        """A row for each macrostate. Raises `DataError` if the ensemble has none."""
        groups, names = self.ensemble.macrostates, self.ensemble.macrostate_names
        if groups is None:
            raise DataError("This ensemble has no macrostates. Give Ensemble its macrostates.")
        rows = (self.ensemble.prior, self.uniform_populations, *self.repeat_populations)
        sums = np.array([np.bincount(groups, row, len(names)) for row in rows], float)
        return {
            "macrostate": names,
            "prior": sums[0],
            "posterior": sums[2:].mean(axis=0),
            "error": standard_error(sums[2:]),
            "from_uniform_prior": sums[1],
        }

    def observable_table(self) -> Table:
        """A row for each observable."""
        return {
            "observable": self.ensemble.labels,
            "type": self.ensemble.types,
            "measured": self.ensemble.measured,
            "prior": self.prior_predictions,
            "posterior": self.predictions,
            "outlier": self.outliers,
        }

    def python_code(self) -> str:
        """A script that reproduces this result. An ensemble made in memory is ``ensemble``."""
        return script(self.function, "ensemble", self.ensemble.python_code(), self.settings)

    def open_trajectory(self) -> "Trajectory":
        """The trajectory behind the states. Raises `FileError` if there is none to open."""
        return self.ensemble.open_trajectory()

    def _average(self, populations: Doubles) -> Doubles:
        average = np.einsum("s,sj->j", populations, self.ensemble.predictions)
        average.flags.writeable = False
        return average

    def _chi2(self, predictions: Doubles) -> float | None:
        if self.ensemble.errors is None:
            return None
        return float(np.mean(((predictions - self.ensemble.measured) / self.ensemble.errors) ** 2))


@record("biceps.score_result")
@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class BicepsScore(Result, Score):
    """A `Score`, with the `posterior` that the same sampling gave."""

    function: ClassVar[str] = "biceps_score"
    citation: ClassVar[str] = CITATION

    posterior: BicepsResult

    @property
    def finding(self) -> str:
        """The score and its two legs."""
        legs = f"{self.xi_leg:.2f} for the data and {self.lambda_leg:+.2f} for the prior"
        return (
            f"The score is {with_error(self.total, self.error)} nats a replica: "
            f"{legs.replace('-', '−')}. Lower is better, among models of the same data."
        )

    def table(self) -> Table:
        """A row for the total and for each leg."""
        return {
            "term": ["total", "xi_leg", "lambda_leg", "macrostate_leg"],
            "score": [self.total, self.xi_leg, self.lambda_leg, self.macrostate_leg],
            "error": [self.error, self.xi_error, self.lambda_error, self.macrostate_error],
        }

    def python_code(self) -> str:
        """A script that reproduces this result. An ensemble made in memory is ``ensemble``."""
        code = self.posterior.ensemble.python_code()
        return script(self.function, "ensemble", code, self.settings)
