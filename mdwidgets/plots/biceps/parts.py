"""What the BICePs figures share."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from mdwidgets.arrays import Doubles
from mdwidgets.plots.colors import INK
from mdwidgets.plots.links import Click, Link
from mdwidgets.plots.spec import Line, Points


@dataclass(frozen=True)
class Chooser(Link):
    """A link whose click chooses something other than frames: a state, a model, and so on.

    The plot's name says what. `choose` gives its index.
    """

    choose: Callable[[Click], int | None] | None = None


def readout(
    choose: Callable[[Click], int | None], text: Callable[[int], str]
) -> Callable[[Click], list[str]]:
    """Read out what a click would choose. `text` gives its name, a colon, and its values."""

    def lines(click: Click) -> list[str]:
        index = choose(click)
        return [] if index is None else text(index).removesuffix(".").rsplit(": ", 1)

    return lines


def segments(
    x0: ArrayLike, y0: ArrayLike, x1: ArrayLike, y1: ArrayLike, color: str, opacity: float = 1.0
) -> Line:
    """Separate thin lines from each (x0, y0) to its (x1, y1)."""

    def strung(start: ArrayLike, end: ArrayLike) -> Doubles:
        return np.column_stack(np.broadcast_arrays(start, end, np.nan)).ravel()

    return Line(strung(x0, x1), strung(y0, y1), color, width=1.1, opacity=opacity)


def ring(x: float, y: float) -> Points:
    """The mark around what is chosen."""
    return Points([x], [y], INK, size=13, hollow=True)


def spelled(kind: str, name: str) -> str:
    """A name that stands alone: "folded" does, and "0" becomes "macrostate 0"."""
    return f"{kind} {name}" if name.isdigit() else name


def short(text: str, most: int = 18) -> str:
    """A name cut to fit, keeping both its ends."""
    return text if len(text) <= most else f"{text[: most // 2 - 1]}…{text[-(most // 2) :]}"
