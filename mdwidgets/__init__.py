"""JupyterLab widgets, and the functions behind them, for molecular dynamics trajectories.

Lengths are in Å and times in ps. Frames count from 0. Names are imported on first use, so a
script that only analyses never loads a Jupyter package.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from mdwidgets._version import __version__
from mdwidgets.errors import AnalysisWarning, Cancelled, InputError

if TYPE_CHECKING:
    from mdwidgets import examples
    from mdwidgets.analysis.biceps import (
        Ensemble,
        biceps,
        biceps_score,
        rank_models,
        score_convergence,
    )
    from mdwidgets.analysis.folding import folding_degree, free_energy
    from mdwidgets.analysis.good_turing import good_turing
    from mdwidgets.analysis.reduction import reduce_trajectory, tm_scores
    from mdwidgets.analysis.relevance import compare_linkages, resolution_relevance
    from mdwidgets.analysis.result import load_result
    from mdwidgets.analysis.rmsd import rmsd_matrix
    from mdwidgets.io import Trajectory, load
    from mdwidgets.runtime.resources import use_threads
    from mdwidgets.widgets.biceps import BicepsWidget
    from mdwidgets.widgets.explorer import Explorer
    from mdwidgets.widgets.folding import FoldingDegreeWidget
    from mdwidgets.widgets.good_turing import GoodTuringWidget
    from mdwidgets.widgets.reduction import ReductionWidget
    from mdwidgets.widgets.relevance import RelevanceWidget

_HOMES = {
    "BicepsWidget": "widgets.biceps",
    "Ensemble": "analysis.biceps",
    "Explorer": "widgets.explorer",
    "FoldingDegreeWidget": "widgets.folding",
    "GoodTuringWidget": "widgets.good_turing",
    "ReductionWidget": "widgets.reduction",
    "RelevanceWidget": "widgets.relevance",
    "Trajectory": "io",
    "biceps": "analysis.biceps",
    "biceps_score": "analysis.biceps",
    "compare_linkages": "analysis.relevance",
    "folding_degree": "analysis.folding",
    "free_energy": "analysis.folding",
    "good_turing": "analysis.good_turing",
    "load": "io",
    "load_result": "analysis.result",
    "rank_models": "analysis.biceps",
    "reduce_trajectory": "analysis.reduction",
    "resolution_relevance": "analysis.relevance",
    "rmsd_matrix": "analysis.rmsd",
    "score_convergence": "analysis.biceps",
    "tm_scores": "analysis.reduction",
    "use_threads": "runtime.resources",
}

__all__ = [
    "AnalysisWarning",
    "BicepsWidget",
    "Cancelled",
    "Ensemble",
    "Explorer",
    "FoldingDegreeWidget",
    "GoodTuringWidget",
    "InputError",
    "ReductionWidget",
    "RelevanceWidget",
    "Trajectory",
    "__version__",
    "biceps",
    "biceps_score",
    "compare_linkages",
    "examples",
    "folding_degree",
    "free_energy",
    "good_turing",
    "load",
    "load_result",
    "rank_models",
    "reduce_trajectory",
    "resolution_relevance",
    "rmsd_matrix",
    "score_convergence",
    "tm_scores",
    "use_threads",
]


def __getattr__(name: str) -> Any:
    if name == "examples":
        return import_module("mdwidgets.examples")
    if name not in _HOMES:
        raise AttributeError(f"module 'mdwidgets' has no attribute {name!r}")
    value = globals()[name] = getattr(import_module(f"mdwidgets.{_HOMES[name]}"), name)
    return value


def __dir__() -> list[str]:
    return list(__all__)
