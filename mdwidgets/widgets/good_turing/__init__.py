"""The Good-Turing widget."""

from mdwidgets.widgets.good_turing.widget import GoodTuringWidget

__all__ = ["GoodTuringWidget"]
