"""All the widgets as one instrument."""

from mdwidgets.widgets.explorer.widget import Explorer

__all__ = ["Explorer"]
