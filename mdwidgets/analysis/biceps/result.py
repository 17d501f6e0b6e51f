"""What `biceps` and `biceps_score` return."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from mdwidgets.analysis.biceps.diagnostics import Diagnostics, Trace
from mdwidgets.analysis.biceps.folds import LeftOut
from mdwidgets.analysis.biceps.layout import rows_by_type
from mdwidgets.analysis.biceps.scores import Score, Variant
from mdwidgets.analysis.biceps.wording import (
    chi2_text,
    misfit_text,
    model_text,
    population_text,
    rounded_up,
    steps_text,
    with_error,
)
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

_DRIFTS_TO_COME = 8.0  # a rule of thumb from long runs: see docs/biceps.md


def standard_error(repeats: Doubles) -> Any:
    """The standard error of the mean over the first axis."""
    return repeats.std(axis=0, ddof=1) / np.sqrt(len(repeats))


def calibrated(ensemble: Ensemble, predictions: Doubles, factors: Mapping[str, float]) -> Doubles:
    """Predictions (J,) times their types' factors, read-only."""
    scaled = predictions * [factors.get(name, 1.0) for name in ensemble.types]
    scaled.flags.writeable = False
    return scaled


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
        The posterior samples of each σ, φ, β and γ that was not fixed.
    score, diagnostics
        See `Score` and `Diagnostics`.
    macrostate_spreads
        (macrostates,) like `population_spreads`. None without macrostates, or if saved by 0.1.0.
    variants
        With `compare`, a `Variant` for each likelihood; in a ranking, also for each type of data.
    left_out
        With `folds`, the cross-validation's predictions. See `LeftOut`.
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
    macrostate_spreads: Doubles | None = None
    variants: tuple[Variant, ...] = ()
    left_out: LeftOut | None = None

    @property
    def model(self) -> str:
        """The likelihood and the forward model that were used, in words."""
        return model_text(self.settings, self.ensemble)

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

    @property
    def factors(self) -> dict[str, float]:
        """The median γ of each calibrated type. It multiplies the predictions."""
        return {trace.of: trace.median for trace in self.nuisances if trace.name == "γ"}

    @cached_property
    def prior_predictions(self) -> Doubles:
        """(J,) the observables, averaged over the prior.

        So that the comparison is fair, a calibrated type without bounds gets the factor that
        suits the prior best, by least squares.
        """
        ensemble, factors = self.ensemble, self.factors
        average = ensemble.average(ensemble.prior)
        for name, rows in zip(ensemble.type_names, rows_by_type(ensemble), strict=True):
            if name in factors and average[rows].any() and not ensemble.bounded[rows].any():
                weighted = ensemble.weights[rows] * average[rows]
                factors[name] = float(
                    weighted @ ensemble.measured[rows] / (weighted @ average[rows])
                )
        return calibrated(ensemble, average, factors)

    @cached_property
    def predictions(self) -> Doubles:
        """(J,) the reweighted observables."""
        return calibrated(self.ensemble, self.ensemble.average(self.populations), self.factors)

    @property
    def prior_residuals(self) -> Doubles:
        """(J,) `prior_predictions` less the measurement or the nearer bound; zero within bounds."""
        return self.ensemble.residuals(self.prior_predictions)

    @property
    def residuals(self) -> Doubles:
        """(J,) the same after reweighting."""
        return self.ensemble.residuals(self.predictions)

    @property
    def score_excess(self) -> float:
        """About how far an unconverged ``"gaussian"`` score may be too high, in nats; else 0."""
        drifts = self.diagnostics.score_drift
        excess = _DRIFTS_TO_COME * float(max(-drifts.mean(), 0) + standard_error(drifts))
        return excess if self.settings["likelihood"] == "gaussian" and excess > 0.4 else 0.0

    @property
    def outliers(self) -> Bools:
        """(J,) the observables that reweighting misses by over three times the usual amount.

        The usual amount is the type's robust standard deviation, 1.4826 times its median
        absolute residual, or the observable's own error if that is larger.
        """
        misses = np.abs(self.residuals)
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
        """The largest shifts of population, what stays unexplained, the model and its score."""
        table, replicas = self.summary_table(), self.settings["replicas"]
        answer, row = population_text(table, replicas)
        sentences = [answer, misfit_text(self.ensemble, self.observable_table())]
        sentences.append(steps_text(table, row, replicas))
        fit = ""
        if self.reduced_chi2 is not None:
            fit = f"reduced χ² {chi2_text(self.prior_reduced_chi2, self.reduced_chi2)}, "
        sentences.append(
            f"Model: {self.model}; {fit}D_KL {self.kl_divergence:.2f} nats, "
            f"score {with_error(self.score.total, self.score.error)}{self._caveat()}."
        )
        return " ".join(filter(None, sentences))

    def summary_table(self) -> Table:
        """`macrostate_table` if there are several macrostates, and otherwise `table`."""
        return self.macrostate_table() if len(self.ensemble.macrostate_names) > 1 else self.table()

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
            **self._interval(self.repeat_populations, self.population_spreads),
        }

    def macrostate_table(self) -> Table:
        """A row for each macrostate. Raises `DataError` if the ensemble has none."""
        groups, names = self.ensemble.macrostates, self.ensemble.macrostate_names
        if groups is None:
            raise DataError("This ensemble has no macrostates. Give Ensemble its macrostates.")
        rows = (self.ensemble.prior, self.uniform_populations, *self.repeat_populations)
        sums = np.array([np.bincount(groups, row, len(names)) for row in rows], float)
        if (spreads := self.macrostate_spreads) is None:
            # Standard deviations add at most, whether of its own states or of all the others.
            own = np.bincount(groups, self.population_spreads, len(names))
            spreads = np.minimum(own, own.sum() - own)
        return {
            "macrostate": names,
            "prior": sums[0],
            "posterior": sums[2:].mean(axis=0),
            "error": standard_error(sums[2:]),
            "from_uniform_prior": sums[1],
            "spread": spreads,
            **self._interval(sums[2:], spreads),
        }

    def observable_table(self) -> Table:
        """A row for each observable, with its bounds if any has them."""
        ensemble, more = self.ensemble, {}
        if ensemble.bounded.any():
            more = {"lower": ensemble.lower, "upper": ensemble.upper}
        if self.left_out is not None:
            more["left_out"] = self.left_out.predictions
        return {
            "observable": self.ensemble.labels,
            "type": self.ensemble.types,
            "measured": self.ensemble.measured,
            "prior": self.prior_predictions,
            "posterior": self.predictions,
            "outlier": self.outliers,
            "prior_residual": self.prior_residuals,
            "residual": self.residuals,
            **more,
        }

    def python_code(self) -> str:
        """A script that reproduces this result. An ensemble made in memory is ``ensemble``."""
        return script(self.function, "ensemble", self.ensemble.python_code(), self.settings)

    def open_trajectory(self) -> "Trajectory":
        """The trajectory behind the states. Raises `FileError` if there is none to open."""
        return self.ensemble.open_trajectory()

    def _interval(self, repeats: Doubles, spreads: Doubles) -> Table:
        """The posterior's 95% range with the sampling error, and the replicas' step either side."""
        replicas, mean = self.settings["replicas"], repeats.mean(axis=0)
        arm = 1.96 * standard_error(repeats)
        if replicas > 1:  # with one, populations are probabilities and have no steps
            arm = np.hypot(np.hypot(arm, 1.96 * spreads), 1 / replicas)
        return {"low": (mean - arm).clip(0, 1), "high": (mean + arm).clip(0, 1)}

    def _caveat(self) -> str:
        excess = self.score_excess
        return (
            f" (not converged: it may be too high by about {rounded_up(excess)})" if excess else ""
        )

    def _chi2(self, predictions: Doubles) -> float | None:
        if self.ensemble.errors is None:
            return None
        return float(np.mean((self.ensemble.residuals(predictions) / self.ensemble.errors) ** 2))


@record("biceps.score_result")
@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class BicepsScore(Result, Score):
    """A `Score`, in nats a replica.

    Attributes
    ----------
    posterior
        The `BicepsResult` that the same sampling gave.
    """

    function: ClassVar[str] = "biceps_score"
    citation: ClassVar[str] = CITATION

    posterior: BicepsResult

    @property
    def finding(self) -> str:
        """The score and its two legs."""
        legs = f"{self.xi_leg:.2f} for the data and {self.lambda_leg:+.2f} for the prior"
        return (
            f"The score is {with_error(self.total, self.error)} nats a replica"
            f"{self.posterior._caveat()}: {legs.replace('-', '−')}. Lower is better, among "
            f"models of the same data. Model: {self.posterior.model}."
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
