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
