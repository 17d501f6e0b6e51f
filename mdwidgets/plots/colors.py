"""Colour-blind-safe colours that show on light and dark backgrounds (Okabe and Ito)."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from mdwidgets.arrays import Bytes

BLUE, ORANGE, GREEN, PINK = "#1f83c4", "#e69f00", "#009e73", "#cc79a7"
SKY, RED, YELLOW, GREY = "#56b4e9", "#d55e00", "#c9b818", "#909090"
INK = "var(--mdw-ink)"
"""The text colour: dark on a light theme, and light on a dark one."""

HELIX, STRAND = "#b5479b", "#e0b000"
LIT = "#f020c8"
"""Marks a selection, on any colour scale."""

CYCLE = (BLUE, ORANGE, GREEN, PINK, SKY, RED, YELLOW, "#8c6bd6")
_RUNS = ("#4477aa", "#ee6677", "#44aa99", "#ccbb44", "#aa4499", "#66ccee", "#999933", "#ee8866")


def category(index: int) -> str:
    """The colour of series or cluster `index`. Past the palette they are all grey."""
    return CYCLE[index] if 0 <= index < len(CYCLE) else GREY


def run_color(run: int) -> str:
    """The colour of a run, counted from 0. They differ from those of states (Tol's palette)."""
    return _RUNS[run % len(_RUNS)]


@dataclass(frozen=True)
class ColorScale:
    """A continuous scale from `low` to `high`, by the name of a matplotlib colour map."""

    label: str
    low: float
    high: float
    cmap: str = "viridis"

    def rgba(self, values: ArrayLike) -> Bytes:
        """Colours as bytes, (..., 4). NaN is transparent."""
        from matplotlib import colormaps

        scaled = (np.asarray(values, float) - self.low) / ((self.high - self.low) or 1.0)
        return colormaps[self.cmap](np.clip(scaled, 0, 1), bytes=True)

    def hex(self, values: ArrayLike) -> list[str]:
        """Colours as ``#rrggbb``. NaN is grey."""
        rows = self.rgba(values).reshape(-1, 4).tolist()
        return [f"#{r:02x}{g:02x}{b:02x}" if alpha else GREY for r, g, b, alpha in rows]


def to_rgba(colors: Sequence[str]) -> Bytes:
    """``#rrggbb`` colours as opaque bytes, (n, 4). `INK` becomes grey: pixels have no theme."""
    codes = [(GREY if color == INK else color)[1:] + "ff" for color in colors]
    return np.frombuffer(bytes.fromhex("".join(codes)), np.uint8).reshape(-1, 4)
