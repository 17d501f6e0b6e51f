"""Each series against time with its distribution, and the table of means."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.ndimage import gaussian_filter1d, uniform_filter1d

from mdwidgets.analysis.overview import OverviewResult
from mdwidgets.analysis.overview.finding import cut_text
from mdwidgets.analysis.uncertainty import Estimate
from mdwidgets.arrays import Doubles, Floats
from mdwidgets.plots.colors import GREY, INK, run_color
from mdwidgets.plots.links import Link, closest, point_link, time_link
from mdwidgets.plots.series import run_lines, timeline
from mdwidgets.plots.spec import Axis, Bars, Content, Line, Mark, Note, Plot, Points, TablePanel

_UNITS = {"rmsd": "Å", "radius_of_gyration": "Å", "native_contacts": "%"}
_MOST_CURVES = 12
_SMOOTHED_FROM = 600  # frames; fewer can be told apart on a screen


def course(result: OverviewResult, name: str) -> Content:
    """A series in each run, and its distribution on the same scale."""
    if name not in result.measured:
        return Note(
            f"No residues far apart in the chain touch in {result.reference_label}, so there are "
            "no contacts to follow. Give a folded structure as the reference."
        )
    values, frames = result.series[name], np.arange(len(result.series[name]))
    x, across = timeline(frames, result.timeline)
    low, high = float(values.min()), float(values.max())
    margin = 0.04 * (high - low) or 0.5
    limits = {
        "rmsd": (0.0, high + margin),
        "radius_of_gyration": (low - margin, high + margin),
        "native_contacts": (0.0, 1.03) if low < 0.5 else (low - margin, 1 + margin / 2),
    }[name]
    up = Axis(_label(result, name), limits)
    marks, caption = _cuts(result, x, limits), "Click to see a frame."
    link = time_link(frames, x)
    if result.no_series:
        runs = np.searchsorted([stop for _, stop in result.run_bounds], frames, "right")
        colors = [run_color(run) for run in range(len(result.run_bounds))]
        marks.append(Points(x, values, colors, index=runs, size=4 if len(x) > 200 else 6))
        link = point_link(frames, x, values)
    elif len(values) < _SMOOTHED_FROM:
        marks += run_lines(frames, x, values, result.timeline, width=1.4)
    else:
        window = len(values) // 300 | 1
        smooth = [uniform_filter1d(values[a:b], window) for a, b in result.run_bounds]
        # Under a pixel wide, a browser draws each segment apart, and they add up to opaque.
        marks += run_lines(frames, x, values, result.timeline, width=1.1, opacity=0.3)
        marks += run_lines(
            frames, x, np.concatenate(smooth), result.timeline, width=1.4, guide=True
        )
        caption = f"The strong line is the mean of {window:,} frames. {caption}"
    title = "" if name == "radius_of_gyration" else f"Against {result.reference_label}"
    main = Plot(across, up, marks, title=title, caption=caption, link=link, share=2.7)
    return main, _distribution(result, values, replace(up, label=""))


def means(result: OverviewResult) -> TablePanel:
    """Each run's means and equilibration, and those of all runs together."""
    several = len(result.run_bounds) > 1
    runs = range(min(len(result.run_bounds), 100))

    def column(each: list[str], whole: str, agree: str = "") -> list[str]:
        return [*([whole, agree] if several else []), *each]

    columns: dict[str, Any] = {"Run": column([str(run + 1) for run in runs], "All", "Agree")}
    for name in result.measured:
        unit = _UNITS[name]
        heading = {"rmsd": "RMSD (Å)", "radius_of_gyration": "Rg (Å)"}.get(name, "Contacts")
        columns[heading] = column(
            [_cell(result.mean(name, run), unit) for run in runs],
            _cell(result.mean(name), unit),
            {True: "yes", False: "no", None: "unresolved"}[result.runs_agree(name)],
        )
    if result.no_series:
        return TablePanel(columns, f"There are no intervals, because {result.no_series}.")
    cuts = [cut_text(result, run) if result.equilibration[run] else "none" for run in runs]
    columns["Cut"] = column(cuts, "")
    columns["Verdict"] = column(list(result.verdicts[: len(runs)]), "")
    samples = [f"{float(f'{count:.2g}'):,.0f}" for count in result.effective_samples[: len(runs)]]
    columns["Samples"] = column(samples, "")
    caption = (
        "Means of all frames, with 95% intervals where they are determined. "
        "Samples are the independent ones left after the cut."
    )
    return TablePanel(columns, caption, highlight=0 if several else None)


def _cell(mean: Estimate, unit: str) -> str:
    if mean.determined:
        return mean.text("%" if unit == "%" else "")
    return f"{mean.value:.0%}" if unit == "%" else f"{mean.value:.1f}"


def _label(result: OverviewResult, name: str) -> str:
    if name == "native_contacts":
        native = result.settings["reference"] is not None
        return "Fraction of native contacts" if native else "Fraction of its contacts"
    return "RMSD (Å)" if name == "rmsd" else "Radius of gyration (Å)"


def _cuts(result: OverviewResult, x: Doubles, limits: tuple[float, float]) -> list[Mark]:
    starts, cuts = np.array(result.run_bounds)[:, 0], result.equilibration
    if not cuts.any():
        return []
    left, right = x[starts[cuts > 0]], x[(starts + cuts)[cuts > 0]]
    middle, height = np.full(len(left), np.mean(limits)), limits[1] - limits[0]
    style: Any = {"width": height, "base": left, "horizontal": True, "opacity": 0.3}
    return [Bars(middle, right, GREY, "Suggested cut", **style)]


def _distribution(result: OverviewResult, values: Floats, up: Axis) -> Plot:
    several = 1 < len(result.run_bounds) <= _MOST_CURVES
    edges = np.histogram_bin_edges(values.astype(float), 120)
    centres, step = (edges[:-1] + edges[1:]) / 2, edges[1] - edges[0]
    marks: list[Mark] = []
    for run, (start, stop) in enumerate(result.run_bounds if several else [(0, len(values))]):
        own = values[start:stop]
        weights = None if result.weights is None else result.weights[start:stop]
        counts = np.histogram(own, edges, weights=weights)[0].astype(float)
        if counts.any():
            width = max(0.5 * own.std() * len(own) ** -0.2 / step, 0.5)  # half Scott's rule
            density = gaussian_filter1d(counts, width) / (counts.sum() * step)
            color = run_color(run) if several or len(result.run_bounds) == 1 else INK
            marks.append(Line(density, centres, color, width=1.5))
    link = Link(
        pick=lambda click: closest(values, [click.y]),
        brush=lambda _, span: np.flatnonzero((values >= span[0]) & (values <= span[1])),
    )
    top = 1.05 * max(np.max(mark.x) for mark in marks if isinstance(mark, Line))
    return Plot(Axis("Density", (0.0, top), ticks={0.0: "0"}), up, marks, link=link)
