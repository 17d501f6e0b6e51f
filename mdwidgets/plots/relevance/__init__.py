"""The figures of `resolution_relevance`, `compare_linkages` and `metastable_states`."""

from mdwidgets.plots.relevance.checks import checks, coordinates
from mdwidgets.plots.relevance.clusters import dendrogram, diffusion_map, sizes, time_course
from mdwidgets.plots.relevance.curves import curves, ranking
from mdwidgets.plots.relevance.states import differences, overview
from mdwidgets.plots.relevance.transitions import transitions
from mdwidgets.plots.spec import Panels

PANELS: Panels = {
    "Curves": curves,
    "Ranking": ranking,
    "Map": diffusion_map,
    "Time": time_course,
    "Tree": dendrogram,
    "Sizes": sizes,
    "Checks": checks,
    "Coordinates": coordinates,
}

COMPARISON_PANELS: Panels = {"Ranking": ranking, "Curves": curves}
STATE_PANELS: Panels = {"States": overview, "Transitions": transitions, "Differences": differences}
OTHER_PANELS = {"compare_linkages": COMPARISON_PANELS, "metastable_states": STATE_PANELS}

MAIN = {
    "States": "Left: each state's share of the frames, with its 95% interval where that is "
    "determined, and a marker for each run. Right: when the runs were in each state; a pale "
    "stretch was spent mostly in another.",
    "Transitions": "The moves between states, without flicker at the borders. A larger disc "
    "is a more populated state. A lifetime is the time spent in a state over the times it was "
    "left, and is rough, because this is no validated Markov model.",
    "Curves": "Relevance against resolution for every cut of each linkage's tree. A linkage suits "
    "the data if it lies above random labels and near the grey band of the best possible curves. "
    "The peak is the most informative set of clusters, and not a count of states.",
    "Ranking": "The area under each linkage's curve (MSR), relative to that of random labels. "
    "Linkages that pass the dashed red line tie for first: another sample could reorder them.",
}
EMPTY = {
    **dict.fromkeys(("Time", "Tree", "Sizes"), lambda result: not hasattr(result, "tree")),
    **dict.fromkeys(
        ("Map", "Checks", "Coordinates"), lambda result: not getattr(result, "validation", None)
    ),
    **dict.fromkeys(COMPARISON_PANELS, lambda result: not hasattr(result, "curves")),
    "Transitions": lambda result: getattr(getattr(result, "states", result), "n_states", 0) == 1,
    "Differences": lambda result: result.n_states == 1,
}
