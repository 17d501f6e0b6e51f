"""The figures of a trajectory reduction."""

from mdwidgets.analysis.reduction import ReductionResult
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
MAIN = {
    "Story": (
        "Each frame's TM-score or RMSD to the reference against time, with one colour for each "
        "run. Large dots are the kept frames. Orange dots, where there was a filter, passed it."
    ),
    "Before and after": (
        "The score to the reference through all frames (top), the kept frames (middle) and an "
        "even stride of as many (bottom). A peak or dip that only the top curve has was lost."
    ),
    "Coverage": (
        "Each frame's distance to the nearest kept frame, for the reduction (blue) and an even "
        "stride of as many frames (pink). Left: the share of frames at least that far. Right: the "
        "worst frame in each stretch of time, with a diamond on the worst of all."
    ),
    "PCA": (
        "Samples of all frames, the kept frames and an even stride, on the first two principal "
        "components of all frames. Colours are each set's own clusters. A faithful reduction "
        "fills the same regions as the original."
    ),
}


def _unchecked(result: ReductionResult) -> bool:
    """Whether the checks were turned off, and are not merely still to come."""
    return result.fidelity is None and not result.settings.get("checks")


EMPTY = {
    "Threshold": lambda result: not len(result.successive_scores),
    **dict.fromkeys(("PCA", "NMDS", "Coverage", "Summary"), _unchecked),
}
