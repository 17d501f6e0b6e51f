"""How one tab feeds another. Each runs as a background task, and ends on the receiving tab."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

from mdwidgets.analysis.ensemble.from_trajectory import from_clusters
from mdwidgets.analysis.relevance import Partition, metastable_states
from mdwidgets.errors import DataError
from mdwidgets.methods import METHODS
from mdwidgets.runtime.progress import ProgressCallback
from mdwidgets.widgets.explorer.source import Source
from mdwidgets.widgets.explorer.tabbed import Tabbed

TAKE_WEIGHTS = tuple(name for name, method in METHODS.items() if method.takes == "weighted")
"""The tabs that can analyse a reduced trajectory."""


def stride(explorer: Tabbed, progress: ProgressCallback) -> str:
    """Good-Turing's stride becomes the clustering's, on the whole trajectory that it counts in."""
    chosen = explorer._await("good_turing", progress).result.stride
    _feed(explorer, "relevance", Source(explorer.trajectory), stride=chosen)
    return "relevance"


def reduced(name: str, explorer: Tabbed, progress: ProgressCallback) -> str:
    """The reduced trajectory, with its weights, becomes a tab's input."""
    result = explorer._await("reduction", progress).result
    _feed(explorer, name, Source(explorer.trajectory, result))
    return name


def original(name: str, explorer: Tabbed, progress: ProgressCallback) -> str:
    """A tab goes back to all the frames."""
    _feed(explorer, name, Source(explorer.trajectory))
    return name


def clusters(explorer: Tabbed, progress: ProgressCallback) -> str:
    """Clusters become BICePs states, their weights the prior, and their states the macrostates."""
    explorer._required_trajectory()
    if (table := explorer._measurement_table()) is None:
        raise DataError("BICePs needs measurements. Give a table, as measurements=.")
    partition = _partition(explorer._await("relevance", progress), progress)
    source = explorer._source("relevance")
    assert source.trajectory is not None
    ensemble = from_clusters(source.trajectory, partition, table, progress, **explorer._reading)
    progress(1.0, "")
    # The finding speaks of the states, so their panel is the one to open on.
    opening = ensemble.macrostate_names and "biceps" not in explorer._widgets
    first = {"panel": "Macrostates"} if opening else {}
    explorer._install("biceps", ensemble, source, **first | explorer._carried.get("biceps", {}))
    return "biceps"


def weights(explorer: Tabbed, progress: ProgressCallback) -> str:
    """BICePs' frame weights give a second free energy surface, beside the original."""
    if "biceps" not in explorer._widgets:
        clusters(explorer, progress)
    own = explorer._await("biceps", progress).posterior.frame_weights
    shared = explorer._source("biceps").weights_to_whole(own)
    source = explorer._source("folding")
    _feed(
        explorer, "folding", source, weights=source.weights_from_whole(shared), panel="Free energy"
    )
    return "folding"


def _partition(widget: Any, progress: ProgressCallback) -> Partition:
    """The clusters that the user chose, or else a few dozen, which BICePs can sample well."""
    states = widget.states or metastable_states(
        widget.trajectory,
        progress=progress,
        **{name: getattr(widget, name) for name in ("select", "fit", "stride")},
    )
    if widget.n_clusters is None and widget.cutoff is None:
        return states.partition()
    return states.grouped(widget.partition)


def _feed(explorer: Tabbed, name: str, source: Source, **settings: Any) -> None:
    widget = explorer._widgets.get(name)
    if widget is None or explorer._source(name).reduction is not source.reduction:
        explorer._required_trajectory()
        explorer._install(name, source.trajectory, source, **settings)
    else:
        for key, value in settings.items():
            setattr(widget, key, value)


Step = Callable[[Tabbed, ProgressCallback], str]


@dataclass(frozen=True)
class Button:
    """A hand-over as it is offered on the tab `on`."""

    on: str
    label: str
    tooltip: str
    step: Step
    only_if_reduced: bool = False


BUTTONS = (
    Button("good_turing", "Cluster at this stride →", "Cluster independent frames only", stride),
    Button(
        "relevance",
        "Use clusters as BICePs states →",
        "A few dozen, grouped into these states, unless you set their number",
        clusters,
    ),
    Button(
        "reduction",
        "Folding on these frames →",
        "Analyse the kept frames, with their weights",
        partial(reduced, "folding"),
    ),
    Button(
        "reduction",
        "Cluster these frames →",
        "Cluster the kept frames, with their weights",
        partial(reduced, "relevance"),
    ),
    Button("biceps", "Reweight the free energy →", "Show it beside the original", weights),
    *(
        Button(name, "Back to all frames", "Leave the reduction", partial(original, name), True)
        for name in TAKE_WEIGHTS
    ),
)
