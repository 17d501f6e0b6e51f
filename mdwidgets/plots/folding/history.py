"""The figures of whole series: residues, segments and helical content."""

from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import replace
from typing import Any, Self

import numpy as np

from mdwidgets.analysis.folding import FoldingResult
from mdwidgets.analysis.folding.typical import LEAST_CHANGING
from mdwidgets.arrays import Doubles, Floats, stride_for
from mdwidgets.kernels.folding_scores import summarise_rows
from mdwidgets.plots.colors import BLUE, GREY, INK, ORANGE, ColorScale, category, run_color
from mdwidgets.plots.folding.shared import DEGREE
from mdwidgets.plots.links import Click, Link, Span, closest, point_link, time_link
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
    Text,
)
from mdwidgets.plots.thin import MAP_CELLS

MOST_LANES = 6
_MOST_RUNS = 12
_NEIGHBOURS = 8
_SPIKE = 0.2  # of a colour scale's range


class TimeColumns:
    """The time axis, cut into no more columns than a plot has pixels."""

    def __init__(self, result: FoldingResult, most: int = MAP_CELLS) -> None:
        frames = result.frames
        x, self.axis = timeline(frames, result.timeline)
        self.link = time_link(frames, x)
        self._x, self._most = x, most
        self._half = (x[-1] - x[0]) / (2 * len(x) - 2) if x[-1] > x[0] else 0.5
        self._cut(x)

    def plot(self, up: Axis, draw: Callable[[Self], list[Mark]], **options: Any) -> Plot:
        """The marks that `draw` makes of these columns, and of narrower ones when zoomed."""
        marks = draw(self)

        def detail(span: Span, _: int) -> list[Mark]:
            start, stop = np.searchsorted(self._x, sorted(span))
            seen = self._x[max(start - 1, 0) : stop + 1]
            if not self.merged or len(seen) == len(self._x):
                return marks
            narrower = copy(self)
            narrower._cut(seen)
            return draw(narrower)

        across = replace(self.axis, limits=self.span)
        return Plot(across, up, marks, link=self.link, detail=detail, **options)

    def _cut(self, seen: Doubles) -> None:
        x, half = self._x, self._half
        self.span = float(seen[0] - half), float(seen[-1] + half)
        even = len(seen) <= self._most and np.allclose(np.diff(seen), 2 * half)
        edges = np.linspace(*self.span, (len(seen) if even else self._most) + 1)
        self.centres = (edges[:-1] + edges[1:]) / 2
        cuts = np.searchsorted(x, edges)
        starts = np.searchsorted(x, [start - 1e-6 * half for start, _ in self.axis.runs])
        inner = starts[(cuts[0] < starts) & (starts < cuts[-1])]
        if 0 < len(inner) < (len(edges) - 1) / 4:  # no column mixes two runs
            cuts[closest(cuts[1:-1], inner) + 1] = inner
            cuts.sort()
        self._cuts = np.unique(cuts)
        # A column between unevenly spaced frames repeats the one before it.
        self._source = (np.searchsorted(self._cuts, cuts[1:]) - 1).clip(0)
        self.merged = bool(np.diff(self._cuts).max() > 1)
        self.runs = None
        """(columns,): the run that each starts in, if there are several."""
        if len(starts):
            self.runs = np.searchsorted(starts, self._cuts[self._source], "right") - 1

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
    chains = result.degrees.chains
    rules = [Rule(y=k + 0.5, dashed=False) for k in np.flatnonzero(chains[1:] != chains[:-1])[:30]]
    merged = " Columns show means, and any brief extreme." if columns.merged else ""
    return columns.plot(
        _residue_axis(result),
        lambda own: [own.heatmap(own.summary(result.values), DEGREE), *rules],
        name="map",
        caption=f"Blue is extended, red is helix or turn.{merged} Click for a frame.",
    )


def segments(result: FoldingResult) -> Content:
    """Each segment's variable against time: as curves, or as a map if there are many."""
    names = [segment.name for segment in result.segments]
    if len(names) <= MOST_LANES:
        colors = [category(k) for k in range(len(names))]
        plot = _lanes(TimeColumns(result, 400), names, result.variables, colors)
        return replace(plot, y=replace(plot.y, label="Residues, each from 0 to 1"))

    def draw(columns: TimeColumns) -> list[Mark]:
        summaries = [columns.summary(own[:, None]) for own in result.variables]
        scale = ColorScale("Segment variable", 0, 1)
        return [columns.heatmap(np.concatenate(summaries, axis=2), scale)]

    caption = "1 is a match with the reference. Click to see a frame."
    up = Axis("Residues", ticks=_some_ticks(names))
    return TimeColumns(result).plot(up, draw, caption=caption)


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


def changes(result: FoldingResult) -> Plot:
    """How often each residue's backbone leaves its usual place."""
    shares, labels = 100 * np.nan_to_num(result.changes), result.labels
    places, least, top = np.arange(len(shares)), 100 * LEAST_CHANGING, max(shares.max(), 10)
    named: list[int] = []
    for column in np.argsort(-shares, kind="stable")[: (shares >= least).sum()]:
        if len(named) < 5 and all(abs(column - other) > len(shares) / 7 for other in named):
            named.append(int(column))

    def pick(click: Click) -> Any:
        own = result.values[:, click.nearest(places, 100 * result.changes) or 0]
        apart = np.abs(own - np.median(own))
        return np.array([apart.argmax(), apart.argmin()]) * result.settings["stride"]

    return Plot(
        replace(_residue_axis(result), limits=(-0.06 * len(shares) - 1, 1.06 * len(shares))),
        Axis("Frames changed (%)", (0, 1.15 * top)),
        [
            Rule(y=least),
            Bars(places, shares, ORANGE, width=max(0.8, len(shares) / 150)),
            Text(named, shares[named], labels[named].tolist(), INK, "middle", (0, 8)),
        ],
        name="changes",
        title="Residues that change",
        caption="Click a bar to see that residue changed and unchanged.",
        link=Link(pick),
    )


def helicity(result: FoldingResult) -> Content:
    """Helical content from the degree, against time and against NAMD's variable."""
    own, alpha, columns = result.helical_content, result.namd_alpha(), TimeColumns(result, 250)
    if np.isnan(alpha[0]):
        history = _lanes(columns, ["Degree"], [own], [BLUE])
        return [history, Note("NAMD's alpha needs five bonded residues, with their O atoms.", 0.6)]
    across, up = ((float(v.min()) - 0.02, float(v.max()) + 0.02) for v in (alpha, own))
    cloud, fitted = Points(alpha, own, size=4, opacity=0.5), []
    if columns.runs is not None and result.timeline is not None:
        runs = np.searchsorted(result.timeline.run_starts, result.frames, "right") - 1
        cloud = replace(cloud, color=[run_color(k) for k in range(runs[-1] + 1)], index=runs)
    title = caption = ""
    if np.ptp(own) > 0 and np.ptp(alpha) > 0:
        fit = result.helicity_fit()
        slope, intercept, r = (e.text() if e.determined else f"{e.value:.2f}" for e in fit.values())
        line = fit["intercept"].value + fit["slope"].value * np.array(across)
        fitted = [Line(across, line, INK, "Fit", guide=True)]
        title, caption = f"R = {r}", f"Slope {slope}, intercept {intercept}."
    against = Plot(
        Axis("NAMD alpha", across),
        Axis("Helical content from the degree", up),
        [cloud, Line([0, 1], [0, 1], GREY, "Equal", dashed=True, width=1, guide=True), *fitted],
        title=title,
        caption=caption,
        link=point_link(result.frames, alpha, own),
        square=True,
    )
    history = _lanes(columns, ["NAMD", "Degree"], [alpha, own], [ORANGE, BLUE])
    return [replace(history, caption="Click to see a frame."), against]


def _lanes(columns: TimeColumns, names: list[str], series: Any, colors: Sequence[str]) -> Plot:
    """Series from 0 to 1, one above another."""
    feet = 1.25 * np.arange(len(names))

    def draw(cut: TimeColumns) -> list[Mark]:
        marks: list[Mark] = []
        for foot, own, color in zip(feet, series, colors, strict=True):
            low, mean, high = foot + cut.summary(own[:, None])[..., 0]
            for shade, part in _by_run(cut, color):
                marks.append(Band(cut.centres[part], low[part], high[part], shade, opacity=0.3))
                marks.append(Line(cut.centres[part], mean[part], shade, width=1.2))
            if len(mean) == 1:
                marks.append(Points(cut.centres, mean, color))
        return marks

    ticks: dict[float, str] = {}
    for foot, name in zip(feet.tolist(), names, strict=True):
        ticks |= {foot + 0.5: name} | ({foot: "0", foot + 1: "1"} if len(names) <= 4 else {})
    merged = "The line is the mean of neighbouring frames, and the band their whole range. "
    return columns.plot(
        Axis("Helical content", (-0.05, 1.25 * len(names) - 0.2), ticks=ticks),
        draw,
        caption=(merged if columns.merged else "") + "Click to see a frame.",
    )


def _by_run(columns: TimeColumns, color: str) -> list[tuple[str, Any]]:
    """Each run's colour and columns; or `color` for one run, or for too many to tell apart."""
    if columns.runs is None or len(runs := np.unique(columns.runs)) > _MOST_RUNS:
        return [(color, slice(None))]
    return [(run_color(run), columns.runs == run) for run in runs]


def _residue_axis(result: FoldingResult) -> Axis:
    return Axis("Residue", residues=(np.arange(len(result.labels)), result.labels.tolist()))


def _some_ticks(names: list[str]) -> dict[float, str]:
    step = stride_for(len(names), 16)
    return {float(k): names[k] for k in range(0, len(names), step)}
