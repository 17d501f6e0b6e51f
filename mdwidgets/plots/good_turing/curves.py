"""The paper's curves, and the plots that justify their stride."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from mdwidgets.analysis.good_turing import GoodTuringResult
from mdwidgets.analysis.good_turing.curves import Curves
from mdwidgets.analysis.good_turing.split import LARGE_GAP
from mdwidgets.arrays import Ints
from mdwidgets.plots import colors
from mdwidgets.plots.colors import BLUE, GREEN, INK, ORANGE, RED
from mdwidgets.plots.links import Link, closest, point_link
from mdwidgets.plots.series import join
from mdwidgets.plots.spec import (
    Axis,
    Band,
    Content,
    Line,
    Mark,
    Note,
    Plot,
    Points,
    Rule,
)

_FAMILY_POINTS = 3_600
_STRIDE = "A click sets the stride."


def curve(
    result: GoodTuringResult,
    log: bool = False,
    overlays: Mapping[str, GoodTuringResult] | None = None,
) -> Plot:
    """The family of curves, their mean and spread, and any curves to compare."""
    curves, others = result.curves, overlays or {}
    chances, count = curves.probabilities, len(curves.offsets)
    kept = [part.start + _ranks(part.stop - part.start, count) for part in curves.slices]
    family = join(curves.distances[k] for k in kept), join(chances[k] for k in kept)
    x, mean, spread = mean_curve(curves)
    marks: list[Mark] = []
    if count > 1:
        opacity = float(np.clip(1.2 / count**0.5, 0.12, 0.5))
        marks += [
            Line(*family, BLUE, f"{count} offsets", width=0.8, opacity=opacity),
            Band(x, np.maximum(mean - spread, 0), np.minimum(mean + spread, 1), opacity=0.18),
        ]
    name = result.name if others else "Mean ± SD" if count > 1 else "Curve"
    marks.append(Line(x, mean, BLUE, name, width=2.6))
    if result.classical is not None:
        classical = curves is result.nearest
        label = "Classical" if classical else "Nearest neighbour"
        other = result.classical if classical else result.nearest
        marks.append(Line(*mean_curve(other)[:2], INK, label, dashed=True))
    for number, (label, overlay) in enumerate(others.items(), 1):
        marks.append(Line(*mean_curve(overlay.curves)[:2], colors.category(number), label, width=2))
    marks.append(Rule(result.doubling_rmsd, label="Doubling RMSD"))
    marks.append(Rule(result.threshold, color=RED, label="Threshold", dashed=False))
    reach = max(result.threshold, *(r.doubling_rmsd for r in (result, *others.values())))
    lowest = 0.7 / max(r.n_independent for r in (result, *others.values()))
    return Plot(
        Axis("RMSD to the nearest structure seen (Å)", (0, 1.05 * reach)),
        Axis("Probability of a newer structure", (lowest, 1.15) if log else (0, 1.03), log=log),
        marks,
        name="curve",
        caption=f"The paper's curve, at stride {result.stride:,}. "
        "Click it to see a frame on its nearest neighbour.",
        link=pair_link(curves.frames, curves.distances, chances, curves.neighbours),
    )


def lag_plot(result: GoodTuringResult) -> Content:
    """The largest RMSD at each lag, its straight pieces and the diode fit."""
    if (lags := result.lags) is None:
        return Note("A lag curve needs a run of at least 25 frames.")
    ends = lags.lines[:, :1] * lags.pieces + lags.lines[:, 1:]
    marks: list[Mark] = [
        Band(lags.lags, lags.mean - lags.deviation, lags.mean + lags.deviation),
        Line(lags.lags, lags.mean, BLUE, "Mean ± SD" if lags.deviation.any() else "Data", width=1),
        Line(join(lags.step * lags.pieces), join(ends), ORANGE, "Pieces", width=2.6),
        Line(lags.lags, lags.fit, INK, f"Diode fit, a3 = {lags.diode[3]:.3f}", dashed=True),
        Rule(result.stride, color=RED, label=f"Stride {result.stride:,}", dashed=False),
    ]
    if lags.paper_stride != result.stride:
        marks.append(Rule(lags.paper_stride, label=f"Paper's rule: {lags.paper_stride:,}"))
    return Plot(
        Axis("Lag (frames)", (0, None), integer=True),
        Axis("Largest RMSD at that lag (Å)"),
        marks,
        name="stride",
        caption=f"Frames are independent once the curve is level. {_STRIDE}",
    )


def split_half(result: GoodTuringResult) -> Content:
    """The first half's prediction beside the second half, and their gap against stride."""
    if (check := result.split_half) is None:
        return Note("The split-half check needs 8 frames at this stride.")
    predicted, observed = (
        np.arange(1, len(d) + 1) / len(d) for d in (check.predicted, check.observed)
    )
    halves = Plot(
        Axis("RMSD to the first half (Å)", (0, None)),
        Axis("Probability", (0, 1.03)),
        [
            Line(check.predicted, predicted, BLUE, "Predicted"),
            Line(check.observed, observed, ORANGE, "Second half"),
            Rule(check.gap_rmsd, label=f"Gap {check.gap:.2f}"),
        ],
        caption="Left: click for a second-half frame.",
        link=pair_link(check.frames, check.observed, observed, check.neighbours),
    )
    gaps = Plot(
        Axis("Stride (frames)", log=True, integer=True),
        Axis("Largest gap in probability", (0, max(0.3, 1.08 * result.gaps.max()))),
        [
            Line(result.gap_strides, result.gaps, GREEN),
            Points(result.gap_strides, result.gaps, GREEN),
            Rule(y=LARGE_GAP, label="Large gap"),
            Points([result.stride], [check.gap], RED, "This stride", size=10, marker="diamond"),
        ],
        name="stride",
        caption="Right: a click sets the stride.",
    )
    return halves, gaps


def pair_link(frames: Any, x: Any, y: Any, neighbours: Any) -> Link:
    """A link that marks a frame's own point, and not also that of its neighbour."""
    link = point_link(frames, x, y, neighbours)

    def locate(selected: Ints) -> Any:
        paired = len(selected) == 2 and neighbours[closest(frames, selected[:1])[0]] == selected[1]
        return link.locate and link.locate(selected[:1] if paired else selected)

    return replace(link, locate=locate)


def _ranks(length: int, curves: int) -> Ints:
    """Which points of a curve to draw: all of the rare tail, and an even share of the rest."""
    third = _FAMILY_POINTS // (3 * curves)
    if length <= 3 * third:
        return np.arange(length)
    ranks = np.append(np.geomspace(1, length, third), np.linspace(1, length, 2 * third - 1))
    return np.unique(ranks.round().astype(np.int64)) - 1


def mean_curve(curves: Curves) -> tuple[Any, Any, Any]:
    """RMSDs in Å, and at each the mean and the deviation of the probability over offsets."""
    x = np.linspace(0, float(curves.distances.max()) * (1 - 1e-6), 300)
    family = curves.by_offset(x)
    return x, family.mean(axis=0), family.std(axis=0)
