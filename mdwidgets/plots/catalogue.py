"""Find the figures that belong to a result."""

from mdwidgets.analysis.result import Result
from mdwidgets.methods import OWNERS
from mdwidgets.plots.spec import Panels


def panels_of(result: Result) -> Panels:
    """A result's panels by title, the main one first."""
    plots = OWNERS[result.function].module("plots")
    return getattr(plots, "OTHER_PANELS", {}).get(result.function, plots.PANELS)
