"""One record a method. Exports, tabs, commands, saved records and warm-ups come from it.

A method's code is in three packages of one name: under ``analysis``, ``plots`` and ``widgets``.
This file names them without importing them, so that ``import mdwidgets`` stays quick.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:  # for editors, which cannot follow the records below
    from mdwidgets.analysis.biceps import biceps as biceps
    from mdwidgets.analysis.biceps import biceps_score as biceps_score
    from mdwidgets.analysis.biceps import cross_validate as cross_validate
    from mdwidgets.analysis.biceps import rank_models as rank_models
    from mdwidgets.analysis.biceps import score_convergence as score_convergence
    from mdwidgets.analysis.folding import folding_degree as folding_degree
    from mdwidgets.analysis.folding import free_energy as free_energy
    from mdwidgets.analysis.good_turing import good_turing as good_turing
    from mdwidgets.analysis.overview import overview as overview
    from mdwidgets.analysis.reduction import reduce_trajectory as reduce_trajectory
    from mdwidgets.analysis.reduction import tm_scores as tm_scores
    from mdwidgets.analysis.relevance import compare_linkages as compare_linkages
    from mdwidgets.analysis.relevance import metastable_states as metastable_states
    from mdwidgets.analysis.relevance import resolution_relevance as resolution_relevance
    from mdwidgets.widgets.biceps import BicepsWidget as BicepsWidget
    from mdwidgets.widgets.folding import FoldingDegreeWidget as FoldingDegreeWidget
    from mdwidgets.widgets.good_turing import GoodTuringWidget as GoodTuringWidget
    from mdwidgets.widgets.overview import OverviewWidget as OverviewWidget
    from mdwidgets.widgets.reduction import ReductionWidget as ReductionWidget
    from mdwidgets.widgets.relevance import RelevanceWidget as RelevanceWidget


@dataclass(frozen=True, kw_only=True)
class Method:
    """A question, and the code that answers it.

    Attributes
    ----------
    package
        The name of its packages, of its tab, and of its saved records up to the dot.
    title, question
        What its tab is called, and what it asks.
    functions
        The exports of its analysis package, the widget's own first.
    commands
        Those of `functions` that are commands too, each with what ``--write`` writes, if anything.
    widget, headline
        The widget's class, and the setting that it takes second.
    portable
        The widget's settings that mean the same when the Explorer gives its tab other frames.
    takes
        ``"trajectory"``, ``"weighted"`` if that may be a reduction, or ``"ensemble"``.
    warm_up
        Given ``mdwidgets`` and the example, small results that need all of the method's kernels.
    """

    package: str
    title: str
    question: str
    functions: tuple[str, ...]
    commands: Mapping[str, str]
    widget: str
    headline: str
    portable: tuple[str, ...] = ()
    takes: str = "trajectory"
    warm_up: Callable[[Any, Any], list[Any]]

    def module(self, layer: str) -> Any:
        """Its package in ``"analysis"``, ``"plots"`` or ``"widgets"``."""
        return import_module(f"mdwidgets.{layer}.{self.package}")

    def load(self, name: str) -> Any:
        """One of its functions, or its widget."""
        return getattr(self.module("widgets" if name == self.widget else "analysis"), name)

    @property
    def settings(self) -> Mapping[str, Any]:
        """The `Setting` of each argument of its functions."""
        return import_module(f"mdwidgets.analysis.{self.package}.settings").SETTINGS


_METHODS = (
    Method(
        package="overview",
        title="Overview",
        question="What happened in my runs?",
        functions=("overview",),
        commands={"overview": ""},
        widget="OverviewWidget",
        headline="reference",
        portable=("select", "fit", "panel"),
        warm_up=lambda mdw, traj: [mdw.overview(traj[::20])],
    ),
    Method(
        package="good_turing",
        title="Convergence",
        question="Have I simulated long enough?",
        functions=("good_turing",),
        commands={"good_turing": ""},
        widget="GoodTuringWidget",
        headline="stride",
        warm_up=lambda mdw, traj: [mdw.good_turing(traj[:300])],
    ),
    Method(
        package="folding",
        title="Folding",
        question="What folds, and in what order?",
        functions=("folding_degree", "free_energy"),
        commands={"folding_degree": ""},
        widget="FoldingDegreeWidget",
        headline="tolerance",
        portable=(
            "tolerance",
            "reference",
            "segments",
            "method",
            "exponents",
            "temperature",
            "panel",
        ),
        takes="weighted",
        warm_up=lambda mdw, traj: [mdw.folding_degree(traj[::5])],
    ),
    Method(
        package="relevance",
        title="Clusters",
        question="Which states are there?",
        functions=("resolution_relevance", "compare_linkages", "metastable_states"),
        commands={"resolution_relevance": "the medoids", "metastable_states": "the medoids"},
        widget="RelevanceWidget",
        headline="linkage",
        portable=("linkage", "select", "compare", "compare_selections", "width_quantile", "panel"),
        takes="weighted",
        warm_up=lambda mdw, traj: [
            result := mdw.resolution_relevance(
                traj[::20], stride=2, compare=("single", "centroid")
            ),
            result.partition(5).assign(),
            mdw.metastable_states(traj[::20]),
        ],
    ),
    Method(
        package="reduction",
        title="Reduction",
        question="Which frames tell the story?",
        functions=("reduce_trajectory", "tm_scores"),
        commands={"reduce_trajectory": "the kept frames"},
        widget="ReductionWidget",
        headline="threshold",
        warm_up=lambda mdw, traj: [
            mdw.reduce_trajectory(traj[::20], metric=metric) for metric in ("tm", "rmsd")
        ],
    ),
    Method(
        package="biceps",
        title="Experiment",
        question="Does it agree with experiment?",
        functions=("biceps", "biceps_score", "rank_models", "score_convergence", "cross_validate"),
        commands={"biceps": ""},
        widget="BicepsWidget",
        headline="likelihood",
        portable=(
            "likelihood",
            "replicas",
            "seed",
            "steps",
            "repeats",
            "normalised",
            "sem",
            "panel",
        ),
        takes="ensemble",
        warm_up=lambda mdw, _: [
            mdw.biceps(mdw.examples.chignolin_ensemble(n_states=6), steps=2000, repeats=2)
        ],
    ),
)

METHODS = {method.package: method for method in _METHODS}
"""In the order of the tabs and of the tour."""

OWNERS = {name: method for method in _METHODS for name in (*method.functions, method.widget)}
"""The method of each exported function and widget."""
