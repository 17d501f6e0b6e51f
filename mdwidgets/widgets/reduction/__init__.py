"""The widget for trajectory reduction."""

from mdwidgets.widgets.reduction.widget import ReductionWidget

__all__ = ["ReductionWidget"]
