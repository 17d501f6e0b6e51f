"""The resolution-relevance curves, and the ranking of their areas."""

import numpy as np

from mdwidgets.analysis.relevance import RelevanceResult
from mdwidgets.analysis.relevance.baselines import Baseline
from mdwidgets.analysis.relevance.comparison import CurvesResult
from mdwidgets.analysis.relevance.curve import Curve, linkage_name
from mdwidgets.arrays import Doubles
from mdwidgets.plots import colors
from mdwidgets.plots.spec import (
    Axis,
    Band,
    Bars,
    Content,
    Line,
    Mark,
    Plot,
    Points,
    Rule,
    TablePanel,
)

LINKAGE_COLORS = dict(
    zip(
        ("average", "ward", "complete", "weighted", "centroid", "single", "median"),
        colors.CYCLE,
        strict=False,
    )
)
_MARKERS = ("circle", "square", "triangle-up", "diamond", "cross")
_BACKGROUND_POINTS = 400
_GAIN = "MSR relative to random (%)"


def curves(result: CurvesResult) -> Plot:
    """Relevance against resolution, for each linkage on the leading selection."""
    own = result.curve if isinstance(result, RelevanceResult) else result.curves[0]
    grid = np.linspace(0, 1, 201)
    low, high = (
        np.interp(grid, bound.resolution, bound.relevance)
        for bound in (result.lower_bound, result.upper_bound)
    )
    marks: list[Mark] = [
        Band(grid, low, high, colors.GREY, "best possible"),
        Line(*_sparse(result.random), colors.INK, "random", width=1.2, dashed=True),
    ]
    marks += [
        Line(
            *_sparse(c), LINKAGE_COLORS[c.linkage], linkage_name(c.linkage), width=1.0, opacity=0.7
        )
        for c in result.curves
        if c is not own and c.select == own.select
    ]
    color = LINKAGE_COLORS[own.linkage]
    marks.append(Line(own.resolution, own.relevance, color, linkage_name(own.linkage), width=2.6))

    def at(k: int) -> tuple[list[float], list[float]]:
        return [own.resolution[k - 1]], [own.relevance[k - 1]]

    best, zipf = own.best_n_clusters, own.zipf_n_clusters
    marks += [
        Points(*at(best), colors.INK, f"peak, K = {best:,}", size=9, marker="diamond"),
        Points(*at(zipf), colors.INK, f"Zipf point, K = {zipf:,}", size=8, marker="triangle-up"),
    ]
    caption = f"On {own.selection_name}."
    if isinstance(result, RelevanceResult):
        k = result.chosen_n_clusters
        marks.append(Points(*at(k), colors.INK, f"chosen, K = {k:,}", size=17, hollow=True))
        caption = "The peak is the cut that tells most about the frames. Click to set K."
    return Plot(
        Axis("Resolution H[s]", (0, 1)),
        Axis("Relevance H[k]", (0, None)),
        marks,
        name="curves",
        caption=caption,
    )


def ranked_linkages(result: CurvesResult) -> list[str]:
    """The linkages in the ranking's rows, from the top."""
    return list(dict.fromkeys(curve.linkage for curve in result.curves))


def ranking(result: CurvesResult) -> Content:
    """MSR against that of random labels: by linkage, and with several selections by mobility."""
    names, by_motion = ranked_linkages(result), sorted(result.curves, key=lambda c: c.mean_rmsd)
    selections = list(dict.fromkeys(c.selection_name for c in by_motion))
    gain = 100 * np.asarray(result.ranking()["relative_msr"])
    low, high = (
        100 * (bound.msr / result.random_msr - 1)
        for bound in (result.lower_bound, result.upper_bound)
    )
    rows = np.array([-names.index(c.linkage) for c in result.curves])
    paint = np.array([LINKAGE_COLORS[c.linkage] for c in result.curves])
    ends = (0.4 - len(names), 0.6)
    marks: list[Mark] = [
        Band([low, high], [ends[0]] * 2, [ends[1]] * 2, colors.GREY, "best possible"),
        Rule(x=0, color=colors.INK, label="random"),
    ]
    by_mobility: list[Mark] = [Rule(y=0, color=colors.INK)]
    mobility = np.array([c.mean_rmsd for c in result.curves])
    if len(selections) == 1:
        marks.append(Bars(rows, gain, paint.tolist(), width=0.65, horizontal=True))
    for number, name in enumerate(selections if len(selections) > 1 else ()):
        own = np.array([c.selection_name == name for c in result.curves])
        style: dict = {"size": 8, "marker": _MARKERS[number % len(_MARKERS)]}
        shift = 0.5 * (0.5 - number / (len(selections) - 1))
        marks.append(Points([], [], colors.INK, name, **style))
        marks.append(Points(gain[own], rows[own] + shift, paint[own].tolist(), **style))
        by_mobility.append(Points(mobility[own], gain[own], paint[own].tolist(), **style))
    if len(result.curves) > 1:
        edge = gain[0] - 100 * result.tie_margin / result.random_msr
        marks.append(Rule(x=edge, color=colors.RED, label="past it, a tie for first"))
    hint = " Click a row to use that linkage." if isinstance(result, RelevanceResult) else ""
    bars = Plot(
        Axis(_GAIN, (min(gain.min(), 0) - 4, max(gain.max(), high) + 4)),
        Axis("", ends, ticks={-row: linkage_name(name) for row, name in enumerate(names)}),
        marks,
        name="ranking",
        caption=f"MSR is the area under a curve.{hint}",
        share=1.2,
    )
    if len(selections) > 1:
        return [bars, Plot(Axis("Mean RMSD (Å)"), Axis(_GAIN), by_mobility, title="By mobility")]
    table = {
        "Linkage": [linkage_name(c.linkage) for c in result.curves],
        "MSR": [f"{c.msr:.3f}" for c in result.curves],
        "Best K": [f"{c.best_n_clusters:,}" for c in result.curves],
        "Monotone": ["yes" if c.monotone else "no" for c in result.curves],
    }
    chosen = result.curves.index(result.curve) if isinstance(result, RelevanceResult) else None
    return [bars, TablePanel(table, highlight=chosen)]


def _sparse(curve: Curve | Baseline) -> tuple[Doubles, Doubles]:
    """A background curve at evenly spaced resolutions, and at its peak."""
    even = np.searchsorted(curve.resolution, np.linspace(0, 1, _BACKGROUND_POINTS))
    kept = np.union1d(np.minimum(even, len(curve.resolution) - 1), curve.relevance.argmax())
    return curve.resolution[kept], curve.relevance[kept]
