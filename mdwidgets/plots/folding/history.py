"""The figures of whole series: residues, segments and helical content."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from mdwidgets.analysis.folding import FoldingResult
from mdwidgets.arrays import Floats, stride_for
from mdwidgets.kernels.folding_scores import summarise_rows
from mdwidgets.plots.colors import BLUE, GREY, ORANGE, ColorScale, category
from mdwidgets.plots.folding.shared import DEGREE
from mdwidgets.plots.links import Click, Link, closest, point_link, time_link
from mdwidgets.plots.series import timeline
from mdwidgets.plots.spec import (
    Axis,
    Band,
    Bars,
    Content,
    Heatmap,
    Line,
    Mark,
    Note,
    Plot,
    Points,
    Rule,
)
from mdwidgets.plots.thin import MAP_CELLS

MOST_LANES = 6
_NEIGHBOURS = 8
_SPIKE = 0.2  # of a colour scale's range


class TimeColumns:
    """The time axis, cut into no more columns than a plot has pixels."""

    def __init__(self, result: FoldingResult, most: int = MAP_CELLS) -> None:
        frames = result.frames
        x, self.axis = timeline(frames, result.timeline)
        self.link = time_link(frames, x)
        half = (x[-1] - x[0]) / (2 * len(x) - 2) if x[-1] > x[0] else 0.5
        self.span = float(x[0] - half), float(x[-1] + half)
        even = len(x) <= most and np.allclose(np.diff(x), 2 * half)
        edges = np.linspace(*self.span, (len(x) if even else most) + 1)
        self.centres = (edges[:-1] + edges[1:]) / 2
        cuts = np.searchsorted(x, edges)
        self._cuts = np.unique(cuts)
        # A column between unevenly spaced frames repeats the one before it.
        self._source = (np.searchsorted(self._cuts, cuts[1:]) - 1).clip(0)
        self.merged = bool(np.diff(self._cuts).max() > 1)

    def summary(self, values: Floats) -> Floats:
        """(3, columns, series): the minimum, mean and maximum of (frames, series) `values`."""
        return summarise_rows(values, self._cuts)[:, self._source]

    def heatmap(self, summary: Floats, scale: ColorScale) -> Heatmap:
        """Each cell's mean, or its extreme where that stands out from those of its neighbours."""
        from scipy.ndimage import median_filter

        low, mean, high = summary
        usual = median_filter(
            np.nan_to_num([low, high]), (1, 2 * _NEIGHBOURS + 1, 1), mode="mirror"
        )
        below, above = usual[0] - low, high - usual[1]
        spike = np.maximum(below, above) > _SPIKE * (scale.high - scale.low)
        shown = np.where(spike, np.where(above > below, high, low), mean)
        return Heatmap(shown.T, self.span, (-0.5, shown.shape[1] - 0.5), scale)


def residue_map(result: FoldingResult) -> Content:
    """Every residue's degree against time."""
    columns = TimeColumns(result)
    marks: list[Mark] = [columns.heatmap(columns.summary(result.values), DEGREE)]
    chains = result.degrees.chains
    marks += [Rule(y=k + 0.5, dashed=False) for k in np.flatnonzero(chains[1:] != chains[:-1])[:30]]
    merged = " Columns show means, and any brief extreme." if columns.merged else ""
    return Plot(
        columns.axis,
        Axis("Residue", ticks=_some_ticks(result.labels.tolist())),
        marks,
        name="map",
        caption=f"Blue is extended, red is helix or turn.{merged} Click for a frame.",
        link=columns.link,
    )


def segments(result: FoldingResult) -> Content:
    """Each segment's variable against time: as curves, or as a map if there are many."""
    names = [segment.name for segment in result.segments]
    if len(names) <= MOST_LANES:
        colors = [category(k) for k in range(len(names))]
        plot = _lanes(TimeColumns(result, 400), names, result.variables, colors)
        return replace(plot, y=replace(plot.y, label="Residues, each from 0 to 1"))
    columns = TimeColumns(result)
    summary = np.concatenate([columns.summary(own[:, None]) for own in result.variables], axis=2)
    return Plot(
        columns.axis,
        Axis("Residues", ticks=_some_ticks(names)),
        [columns.heatmap(summary, ColorScale("Segment variable", 0, 1))],
        caption="1 is a match with the reference. Click to see a frame.",
        link=columns.link,
    )


def overview(result: FoldingResult) -> Plot:
    """How well each segment usually matches its reference, and how much that varies."""
    step = 1 + result.variables.size // 10**6
    variables, weights = result.variables[:, ::step], result.degrees.weights
    shares = None if weights is None or not weights[::step].any() else weights[::step]
    low, median, high = np.quantile(
        variables, [0.05, 0.5, 0.95], axis=1, weights=shares, method="inverted_cdf"
    )
    places = np.arange(len(variables))

    def pick(click: Click) -> Any:
        own = variables[np.abs(places - click.y).argmin()]
        return closest(own, [click.x]) * step * result.settings["stride"]

    names = _some_ticks([segment.name for segment in result.segments])
    return Plot(
        Axis("Segment variable", (0, 1.02)),
        Axis("Residues", (-0.7, len(places) - 0.3), ticks=names),
        [
            Bars(places, high, label="5 to 95%", base=low, horizontal=True, width=0.6, opacity=0.4),
            Points(median, places, label="Median", size=5),
        ],
        link=Link(pick),
    )


def helicity(result: FoldingResult) -> Content:
    """Helical content from the degree, against time and against NAMD's variable."""
    own, alpha, columns = result.helical_content, result.namd_alpha(), TimeColumns(result, 250)
    if np.isnan(alpha[0]):
        history = _lanes(columns, ["Degree"], [own], [BLUE])
        return [history, Note("NAMD's alpha needs five bonded residues, with their O atoms.", 0.6)]
    varies = np.ptp(own) > 0 and np.ptp(alpha) > 0
    across, up = ((float(v.min()) - 0.02, float(v.max()) + 0.02) for v in (alpha, own))
    against = Plot(
        Axis("NAMD alpha", across),
        Axis("Helical content from the degree", up),
        [
            Line([0, 1], [0, 1], GREY, "Equal", dashed=True, width=1),
            Points(alpha, own, size=4, opacity=0.5),
        ],
        title=f"R = {np.corrcoef(alpha, own)[0, 1]:.2f}" if varies else "",
        link=point_link(result.frames, alpha, own),
    )
    return [_lanes(columns, ["NAMD", "Degree"], [alpha, own], [ORANGE, BLUE]), against]


def _lanes(columns: TimeColumns, names: list[str], series: Any, colors: Sequence[str]) -> Plot:
    """Series from 0 to 1, one above another."""
    marks: list[Mark] = []
    ticks: dict[float, str] = {}
    for lane, (name, own, color) in enumerate(zip(names, series, colors, strict=True)):
        foot = 1.25 * lane
        low, mean, high = foot + columns.summary(own[:, None])[..., 0]
        marks.append(Band(columns.centres, low, high, color, opacity=0.3))
        marks.append(Line(columns.centres, mean, color, width=1.2))
        if len(mean) == 1:
            marks.append(Points(columns.centres, mean, color))
        ticks |= {foot + 0.5: name} | ({foot: "0", foot + 1: "1"} if len(names) <= 4 else {})
    merged = "The line is the mean of neighbouring frames, and the band their whole range. "
    return Plot(
        replace(columns.axis, limits=columns.span),
        Axis("Helical content", (-0.05, 1.25 * len(names) - 0.2), ticks=ticks),
        marks,
        caption=(merged if columns.merged else "") + "Click to see a frame.",
        link=columns.link,
    )


def _some_ticks(names: list[str], most: int = 16) -> dict[float, str]:
    step = stride_for(len(names), most)
    return {float(k): names[k] for k in range(0, len(names), step)}
