"""The figures of a trajectory reduction."""

from mdwidgets.plots.reduction.course import before_and_after, coverage, story, summary, threshold
from mdwidgets.plots.reduction.maps import nmds, pca
from mdwidgets.plots.spec import Panels

PANELS: Panels = {
    "Story": story,
    "Before and after": before_and_after,
    "Threshold": threshold,
    "PCA": pca,
    "NMDS": nmds,
    "Coverage": coverage,
    "Summary": summary,
}
