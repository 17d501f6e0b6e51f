"""The figures against time."""

from typing import Any

import numpy as np

from mdwidgets.analysis.good_turing import GoodTuringResult
from mdwidgets.arrays import Ints
from mdwidgets.plots.colors import BLUE, ORANGE, ColorScale
from mdwidgets.plots.links import Click, Link, closest, point_link
from mdwidgets.plots.series import timeline
from mdwidgets.plots.spec import (
    Axis,
    Heatmap,
    Line,
    Plot,
    Points,
)


def novelty(result: GoodTuringResult) -> Plot:
    """How far each frame lay from everything before it."""
    new = result.novelty
    x, axis = timeline(new.frames, result.timeline)
    bins = np.array_split(np.arange(len(x)), int(np.clip(len(x) // 10, 1, 40)))
    trend = [x[b].mean() for b in bins], [np.median(new.distances[b]) for b in bins]
    dots = {"size": 3.0, "opacity": 0.4} if len(x) > 500 else {"size": 5.0, "opacity": 0.8}
    return Plot(
        axis,
        Axis("RMSD to nearest earlier frame (Å)", (0, None)),
        [
            Points(x, new.distances, BLUE, "Frames", size=dots["size"], opacity=dots["opacity"]),
            Line(*trend, ORANGE, "Running median", width=2.4),
        ],
        caption="A late peak is a late discovery. Click it to see it on the nearest earlier frame.",
        link=point_link(new.frames, x, new.distances, new.neighbours),
    )


def rmsd_map(result: GoodTuringResult) -> Plot:
    """The RMSD between every two of a few hundred frames."""
    matrix = result.rmsd_map
    at, axis = timeline(matrix.frames, result.timeline)
    if not np.allclose(np.diff(at), at[1] - at[0], rtol=1e-3) or at[1] == at[0]:
        at, axis = timeline(matrix.frames, None)  # the cells are evenly spaced
    half = (at[1] - at[0]) / 2
    edges = (at[0] - half, at[-1] + half)

    def pick(click: Click) -> Ints:
        return matrix.frames[closest(at, [click.x, click.y])]

    def locate(frames: Ints) -> tuple[Any, Any]:
        places = np.interp(frames, matrix.frames, at)
        return (places[:1], places[1:]) if len(frames) == 2 else (places, places)

    return Plot(
        axis,
        axis,
        [Heatmap(matrix.values, edges, edges, ColorScale("RMSD (Å)", 0, matrix.values.max()))],
        caption="Dark blocks off the diagonal are states visited again. Click to see that pair.",
        link=Link(pick, locate=locate),
    )
