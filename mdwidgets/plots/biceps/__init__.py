"""The figures of `biceps`, `biceps_score`, `rank_models` and the studies of them."""

from collections.abc import Callable
from functools import partial
from typing import Any

from mdwidgets.analysis.biceps import (
    BicepsResult,
    BicepsScore,
    CrossValidation,
    Ranking,
    ScoreConvergence,
)
from mdwidgets.analysis.biceps.layout import is_distance
from mdwidgets.plots.biceps.chains import mixing, nuisances, overlap, traces
from mdwidgets.plots.biceps.fit import fit
from mdwidgets.plots.biceps.macrostates import macrostates
from mdwidgets.plots.biceps.populations import populations
from mdwidgets.plots.biceps.scores import convergence, ranking, score
from mdwidgets.plots.biceps.studies import likelihoods, score_grid, validation
from mdwidgets.plots.biceps.violations import violations
from mdwidgets.plots.spec import Content, Panels


def posterior_of(result: Any, model: str | None = None) -> BicepsResult:
    """The posterior in any result. Of a ranking, that of `model` or else of the best."""
    if isinstance(result, Ranking):
        return result.results[result.best if model is None else model]
    return result.posterior if isinstance(result, BicepsScore | CrossValidation) else result


def panels(
    kind: type,
    model: str | None = None,
    state: int | None = None,
    observable: int | None = None,
    rung: int | None = None,
) -> Panels:
    """The tabs for one `kind` of result, with a model, state, observable and rung picked out."""

    def one(describe: Callable[..., Content], *chosen: int | None) -> Callable[[Any], Content]:
        return lambda result: describe(posterior_of(result, model), *chosen)

    def all_macrostates(result: Any) -> Content:
        others = result.results.values() if isinstance(result, Ranking) else ()
        return macrostates(posterior_of(result, model), others)

    if kind is ScoreConvergence:
        return {"Convergence": convergence}
    first: dict[str, Callable[[Any], Content]] = {}
    if kind is Ranking:
        first = {"Ranking": partial(ranking, model=model), "Grid": score_grid}
    elif kind is CrossValidation:
        first = {"Validation": one(validation)}
    return first | {
        "Populations": one(populations, state),
        "Macrostates": all_macrostates,
        "Fit": one(fit, observable),
        "Violations": one(violations, observable),
        "Likelihoods": one(likelihoods),
        "Validation": one(validation),
        "Nuisances": one(nuisances),
        "Score": one(score),
        "Traces": one(traces, rung),
        "Mixing": one(mixing),
        "Overlap": one(overlap),
    }


PANELS = panels(BicepsResult)
RANKING_PANELS = panels(Ranking)
CONVERGENCE_PANELS = panels(ScoreConvergence)
OTHER_PANELS = {
    "rank_models": RANKING_PANELS,
    "score_convergence": CONVERGENCE_PANELS,
    "cross_validate": panels(CrossValidation),
}

MAIN = {
    "Ranking": "Each model's BICePs score above the best one's, in nats a replica, with its "
    "standard error over independent repeats. A lower score explains the measurements better.",
    "Grid": "Each model's score above the best of its column, for each likelihood and each type "
    "of data. A ranking that holds across the columns does not hang on either choice.",
    "Populations": "Each state's population in the simulation (the prior) and after reweighting "
    "(the posterior). Where the posterior equals that from a uniform prior, the data alone decide.",
    "Macrostates": "The populations of the macrostates before and after reweighting. An interval "
    "joins the posterior's 95% range, the sampling error and one step of the replicas.",
    "Fit": "Each observable's prediction against its measurement, before reweighting in grey and "
    "after it in colour. Red diamonds are outliers, and green points lie within their bounds.",
    "Violations": "How far the averaged distances lie from their bounds or targets. The map has "
    "the worst of each pair of residues, before reweighting above the diagonal and after it below.",
    "Likelihoods": "The largest populations under the prior and under each model of the errors, "
    "with their intervals. What all of them agree on does not hang on that choice.",
    "Validation": "The mean absolute residual of each type of measurement, relative to the "
    "prior's, when a measurement is left out of the reweighting and when it is fitted.",
    "Convergence": "Each model's score against the number of replicas or states, with its "
    "standard error. A ranking is settled where the differences no longer change.",
}


def _lacks(part: Callable[[BicepsResult], Any]) -> Callable[[Any], bool]:
    def empty(result: Any) -> bool:
        if isinstance(result, Ranking):
            return not any(map(part, result.results.values()))
        return isinstance(result, ScoreConvergence) or not part(posterior_of(result))

    return empty


EMPTY = {
    "Grid": _lacks(lambda one: one.variants),
    "Macrostates": _lacks(lambda one: one.ensemble.macrostate_names or one.ensemble.n_states == 3),
    "Violations": _lacks(lambda one: is_distance(one.ensemble).any()),
    "Likelihoods": _lacks(lambda one: one.variants),
    "Validation": _lacks(lambda one: one.left_out),
}
