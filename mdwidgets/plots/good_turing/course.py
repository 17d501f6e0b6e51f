"""The figures against time."""

from dataclasses import replace
from typing import Any

import numpy as np

from mdwidgets.analysis.correlation import runs_of
from mdwidgets.analysis.good_turing import GoodTuringResult
from mdwidgets.arrays import Ints
from mdwidgets.plots.colors import INK, ColorScale, run_color
from mdwidgets.plots.links import Click, Link, closest, point_link
from mdwidgets.plots.series import join, run_lines, timeline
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
    bounds = (
        [(0, len(x))]
        if result.timeline is None
        else runs_of(new.frames, result.timeline.run_bounds)
    )
    size = max(10, len(x) // 40)
    bins = [
        part for a, b in bounds for part in np.array_split(np.arange(a, b), max(1, (b - a) // size))
    ]
    first = [part[0] for part in bins]
    middles, medians = np.array(
        [(x[part].mean(), np.median(new.distances[part])) for part in bins]
    ).T
    trend = run_lines(new.frames[first], middles, medians, result.timeline)
    starts = result.timeline.run_starts if result.timeline else (0,)
    run = np.searchsorted(starts, new.frames, "right") - 1
    dots = {"size": 3.0, "opacity": 0.4} if len(x) > 500 else {"size": 5.0, "opacity": 0.8}
    return Plot(
        axis,
        Axis("RMSD to nearest earlier frame (Å)", (0, None)),
        [
            Points(
                x,
                new.distances,
                [run_color(k) for k in range(len(starts))],
                index=run,
                size=dots["size"],
                opacity=dots["opacity"],
            ),
            Line(
                join(t.x for t in trend),
                join(t.y for t in trend),
                INK,
                "Running median",
                guide=True,
            ),
        ],
        caption="A late peak is a late discovery. Click it to see it on the nearest earlier frame.",
        link=point_link(new.frames, x, new.distances, new.neighbours),
    )


def rmsd_map(result: GoodTuringResult) -> Plot:
    """The RMSD between every two of a few hundred frames."""
    matrix = result.rmsd_map
    at, axis = timeline(matrix.frames, result.timeline)
    if not np.allclose(np.diff(at), at[1] - at[0], rtol=1e-3) or at[1] == at[0]:
        untimed = result.timeline and replace(result.timeline, times=None)
        at, axis = timeline(matrix.frames, untimed)  # the cells are evenly spaced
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
        square=True,
    )
