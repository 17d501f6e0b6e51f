"""The overview's widget."""

from mdwidgets.widgets.overview.widget import OverviewWidget

__all__ = ["OverviewWidget"]
