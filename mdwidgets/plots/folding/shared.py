"""What the folding figures have in common."""

import numpy as np
from numpy.typing import ArrayLike

from mdwidgets.analysis.folding import FoldingResult
from mdwidgets.arrays import Ints
from mdwidgets.plots.colors import ColorScale

DEGREE = ColorScale("Folding degree", 1.5, 8.5, "RdYlBu_r")
"""Blue is extended, and red is helical or turned."""

REFERENCES = {
    "per_residue": "Per residue",
    "segment_mean": "Segment mean",
    "category": "DSSP category",
    "helix": "α-helix",
}

DARK, LIGHT = "#1a1a1a", "#ffffff"
"""For marks on top of a map, whose colours do not follow the theme."""


def rows_of(result: FoldingResult, frames: ArrayLike) -> Ints:
    """The result's rows for frames, or for the closest frames that its stride kept."""
    rows = np.rint(np.asarray(frames) / result.settings["stride"]).astype(np.int64)
    return rows.clip(0, len(result.values) - 1)


def typical_first(result: FoldingResult, frames: Ints) -> Ints:
    """The same frames, led by one whose degrees are close to their median."""
    if not len(frames):
        return frames
    step = 1 + len(frames) // 500
    values = np.nan_to_num(result.values[rows_of(result, frames[::step])])
    best = step * int(np.abs(values - np.median(values, axis=0)).sum(axis=1).argmin())
    return np.append(frames[best], np.delete(frames, best))
