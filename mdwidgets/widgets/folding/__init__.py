"""The folding degree widget."""

from mdwidgets.widgets.folding.widget import FoldingDegreeWidget

__all__ = ["FoldingDegreeWidget"]
