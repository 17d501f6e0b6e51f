"""Find the figures that belong to a result."""

from importlib import import_module

from mdwidgets.analysis.result import Result
from mdwidgets.plots.spec import Panels


def panels_of(result: Result) -> Panels:
    """A result's panels by title, the main one first."""
    package = type(result).__module__.split(".")[2]
    plots = import_module(f"mdwidgets.plots.{package}")
    # BICePs has several kinds of result, each with its own panels.
    return plots.panels(type(result)) if package == "biceps" else plots.PANELS
