"""Find the figures that belong to a result.

A method's plots package has `PANELS`, and `OTHER_PANELS` for its further functions. `MAIN` gives a
caption to each main panel, and `EMPTY` tells from a result, quickly, that a panel would be empty.
"""

from collections.abc import Iterable
from typing import Any

from mdwidgets.analysis.result import Result
from mdwidgets.checks import check_choice
from mdwidgets.methods import OWNERS
from mdwidgets.plots.spec import Content, Panels


def panels_of(result: Result) -> Panels:
    """A result's panels by title, the main one first."""
    plots = _package(result)
    return getattr(plots, "OTHER_PANELS", {}).get(result.function, plots.PANELS)


def panel_of(result: Result, title: str | None = None) -> Content:
    """One panel. None takes the first main one that has something to show."""
    panels = panels_of(result)
    if title is None:
        titles = offered(result, panels) or list(panels)
        title = next((each for each in titles if each in captions(result)), titles[0])
    return panels[check_choice("panel", title, panels)](result)


def captions(result: Result) -> dict[str, str]:
    """The captions of its method's main panels, by title."""
    return _package(result).MAIN


def offered(result: Result, titles: Iterable[str]) -> list[str]:
    """Those of `titles` that have something to show."""
    empty = getattr(_package(result), "EMPTY", {})
    return [title for title in titles if title not in empty or not empty[title](result)]


def _package(result: Result) -> Any:
    return OWNERS[result.function].module("plots")
