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
