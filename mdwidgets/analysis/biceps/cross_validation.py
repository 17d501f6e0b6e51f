"""Whether reweighting predicts measurements that it did not see."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, ClassVar, Unpack

import numpy as np

from mdwidgets.analysis.biceps.folds import check_groups, improvement
from mdwidgets.analysis.biceps.layout import rows_by_type
from mdwidgets.analysis.biceps.result import CITATION, BicepsResult
from mdwidgets.analysis.biceps.settings import Options, make_job
from mdwidgets.analysis.biceps.studies import with_studies
from mdwidgets.analysis.biceps.wording import misfit_change, validation_text
from mdwidgets.analysis.codegen import script
from mdwidgets.analysis.ensemble.ensemble import Ensemble
from mdwidgets.analysis.result import Result
from mdwidgets.analysis.uncertainty import Estimate
from mdwidgets.arrays import Doubles
from mdwidgets.checks import check_int
from mdwidgets.io.archive import record
from mdwidgets.io.tables.csv_out import Table
from mdwidgets.runtime.progress import ProgressCallback


@record("biceps.cross_validation")
@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class CrossValidation(Result):
    """How well reweighting predicts J observables that it did not see.

    Attributes
    ----------
    posterior
        The result on all the data. Its `left_out` has each fold's members and populations.
    """

    function: ClassVar[str] = "cross_validate"
    citation: ClassVar[str] = CITATION

    posterior: BicepsResult

    @property
    def predictions(self) -> Doubles:
        """(J,) each observable as predicted without its fold, in its own unit."""
        assert self.posterior.left_out is not None
        return self.posterior.left_out.predictions

    @property
    def improvement(self) -> Estimate:
        """The share by which the left-out mean absolute residual is below the prior's."""
        fit = self.posterior
        return improvement(fit.ensemble, fit.prior_predictions, self.predictions)

    @property
    def reduced_chi2(self) -> float | None:
        """That of the left-out `predictions`. None if the ensemble has no errors."""
        return self.posterior._chi2(self.predictions)

    @property
    def finding(self) -> str:
        """The change in the left-out misfit, beside that of the fitted one."""
        return validation_finding(self.posterior)

    def table(self) -> Table:
        """A row for each type: its mean absolute residual, in its own unit."""
        return validation_table(self.posterior)

    def python_code(self) -> str:
        """A script that reproduces this result. An ensemble made in memory is ``ensemble``."""
        code = self.posterior.ensemble.python_code()
        return script(self.function, "ensemble", code, self.settings)


def cross_validate(
    ensemble: Ensemble,
    likelihood: str = "student",
    replicas: int = 8,
    seed: int = 0,
    *,
    folds: int = 5,
    groups: str | Iterable[Any] | None = None,
    progress: ProgressCallback | None = None,
    client: Any = None,
    **options: Unpack[Options],
) -> CrossValidation:
    """Test whether reweighting predicts measurements that it did not see.

    Each fold of the measurements is left out in turn, and predicted by reweighting on the rest.

    Parameters
    ----------
    folds
        The number of folds; fewer if there are fewer groups.
    groups
        What is left out together: ``"types"``, or a name or number for each observable of
        `ensemble`. By default, the rows of one pair of residues, or else of one measurement.
    ensemble, likelihood, replicas, seed, progress, client, **options
        As in `biceps`.

    Returns
    -------
    CrossValidation
        With `predictions` (observables,), each made without that observable, and the
        `improvement` of their misfit over the prior's, as a share with its 95% interval.

    Examples
    --------
    >>> import mdwidgets as mdw
    >>> cross_validate(mdw.examples.three_state_toy(), folds=2, steps=5000).improvement.low > 0
    True
    """
    job = make_job(ensemble, likelihood, replicas, seed, **options)
    folds, groups = check_int("folds", folds, 2, 1000), check_groups(groups, ensemble)
    names = ensemble.types if groups == "types" else groups
    used = set(job.ensemble.types)
    own = names and [name for name, kind in zip(names, ensemble.types, strict=True) if kind in used]
    posterior = with_studies([job], progress, client, False, folds, own)[0]
    return CrossValidation(
        settings=job.settings() | {"folds": folds, "groups": groups},
        inputs=posterior.inputs,
        warnings=posterior.warnings,
        source=posterior.source,
        posterior=posterior,
    ).announced()


def validation_finding(result: BicepsResult) -> str:
    """The finding of a result that has `left_out`."""
    ensemble, before, left_out = result.ensemble, result.prior_predictions, result.left_out
    assert left_out is not None
    text = validation_text(fall := improvement(ensemble, before, left_out.predictions))
    if not np.isnan(fall.value):
        fitted = misfit_change(improvement(ensemble, before, result.predictions))
        text += f" When they are fitted, it {fitted}."
    return f"{text} Model: {result.model}; {len(left_out.populations)} folds."


def validation_table(result: BicepsResult) -> Table:
    """The table of a result that has `left_out`."""
    ensemble, groups = result.ensemble, rows_by_type(result.ensemble)
    assert result.left_out is not None
    sets = [result.prior_predictions, result.left_out.predictions, result.predictions]
    misses = np.abs(ensemble.residuals(sets))
    means = [np.average(misses[:, rows], axis=1, weights=ensemble.weights[rows]) for rows in groups]
    return {
        "type": ensemble.type_names,
        "unit": list(ensemble.units.values()),
        "observables": [len(rows) for rows in groups],
        **dict(zip(("prior", "left_out", "fitted"), np.transpose(means), strict=True)),
    }
