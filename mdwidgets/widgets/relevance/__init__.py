"""The widget for choosing a linkage and a number of clusters."""

from mdwidgets.widgets.relevance.widget import RelevanceWidget

__all__ = ["RelevanceWidget"]
