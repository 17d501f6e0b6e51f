"""The BICePs widget."""

from mdwidgets.widgets.biceps.widget import BicepsWidget

__all__ = ["BicepsWidget"]
