"""The reduction against time, its threshold, its coverage and its summary."""

from itertools import pairwise
from typing import Any

import numpy as np

from mdwidgets.analysis.reduction import ReductionResult
from mdwidgets.analysis.reduction.fidelity import Fidelity
from mdwidgets.analysis.reduction.result import rounded_up
from mdwidgets.plots.colors import BLUE, GREY, INK, ORANGE
from mdwidgets.plots.links import Link, Span
from mdwidgets.plots.reduction.maps import cluster_count
from mdwidgets.plots.reduction.parts import (
    COLORS,
    TITLES,
    by_run,
    checked,
    frame_link,
    frame_sets,
    positions,
    score_axis,
)
from mdwidgets.plots.series import run_lines
from mdwidgets.plots.spec import (
    Axis,
    Bars,
    Content,
    Line,
    Mark,
    Note,
    Plot,
    Points,
    Rule,
    TablePanel,
)
from mdwidgets.text import percent

_LANE = 1.15
_STRETCHES = 100


def story(result: ReductionResult) -> Plot:
    """Similarity to the reference against time, with survivors and representatives marked."""
    x, axis = positions(result)
    y, survivors, kept = result.reference_scores, result.survivors, result.frames
    everything, runs = np.arange(len(y)), len(result.timeline.run_starts)
    marks: list[Any] = [Line(x, y, GREY, f"All {len(y):,} frames", width=1.0, opacity=0.55)]
    if runs > 1:
        marks = [*run_lines(everything, x, y, result.timeline, width=1.0, opacity=0.4)]
    if result.method != "cover":
        label = f"{len(survivors):,} survivors"
        size = 5 if len(survivors) <= 300 else 3 if runs == 1 else 2
        marks.append(Points(x[survivors], y[survivors], ORANGE, label, size=size, opacity=0.7))
    label, color = f"{len(kept):,} representatives", BLUE if runs == 1 else INK  # a run is blue
    marks.append(Points(x[kept], y[kept], color, label, size=6 if len(kept) <= 1000 else 2))
    link = frame_link(result, everything, x, y, snap=kept)
    caption = f"All {len(y):,} frames, in a colour for each run. " if runs > 1 else ""
    caption += "Click to see a frame on its representative."
    return Plot(axis, score_axis(result), marks, caption=caption, link=link)


def before_and_after(result: ReductionResult) -> Plot:
    """The same curve through the original frames, the kept ones and an even stride, in lanes."""
    from matplotlib.ticker import MaxNLocator

    x, axis = positions(result)
    scores = result.reference_scores
    low, span = float(scores.min()), float(np.ptp(scores)) or 1.0
    steps = np.asarray(MaxNLocator(3, steps=[1, 2, 5, 10]).tick_values(low, low + span))
    lines, links, ticks = [], [], {}
    for lane, (name, frames) in enumerate(reversed(frame_sets(result).items())):
        at = x[frames], lane * _LANE + (scores[frames] - low) / span
        width = 1.0 if lane == 2 else 1.3
        lines.append(Line(*by_run(result, frames, *at), COLORS[name], TITLES[name], width=width))
        links.append(frame_link(result, frames, *at))
        for value in steps[(steps >= low) & (steps <= low + span)]:
            ticks[lane * _LANE + (value - low) / span] = f"{value:.4g}"

    def in_lane(height: float) -> Any:
        return links[int(np.clip((height + (_LANE - 1) / 2) // _LANE, 0, 2))]

    link = Link(
        pick=lambda click: in_lane(click.y).pick(click),
        brush=lambda across, up: in_lane(sum(up) / 2).brush(across, up),
        locate=lambda selected: (x[selected], None),
    )
    up = Axis(score_axis(result).label, (-0.05, 2 * _LANE + 1.05), ticks=ticks)
    caption = "A peak or dip that only the original has is an event that was lost."
    return Plot(axis, up, lines[::-1], caption=caption, link=link)


def threshold(result: ReductionResult) -> Content:
    """The threshold, or a cover's radius, over the scores between consecutive frames."""
    scores = result.successive_scores
    if not len(scores):
        return Note("No run has two frames to compare.")
    counts, edges = np.histogram(scores, min(60, max(8, len(scores) // 5)))
    below = result.metric == "tm"
    centres = (edges[1:] + edges[:-1]) / 2
    name = "radius" if result.threshold is None else "threshold"
    value = result.threshold or result.settings["radius"] or rounded_up(result.radius)
    colors = np.where((centres < value) == below, ORANGE, GREY).tolist()
    passing = percent(float(np.mean(scores < value if below else scores > value)))
    if result.method == "cover":
        caption = f"{passing} of single steps are longer than the radius. Click to set it."
    else:
        caption = (
            f"{passing} of single steps pass the threshold. Small steps add up, and "
            f"{percent(len(result.survivors) / len(result.reference_scores))} of frames survive."
        )
    return Plot(
        Axis("TM-score to the next frame" if below else "RMSD to the next frame (Å)"),
        Axis("Pairs of frames", (0, None), integer=True),
        [
            Bars(centres, counts, colors, width=edges[1] - edges[0]),
            Rule(x=value, color=INK, label=f"{name.capitalize()} {value:g}"),
        ],
        name=name,
        caption=caption,
    )


@checked
def coverage(result: ReductionResult, fidelity: Fidelity) -> Content:
    """Every frame's distance to its representative: the distribution, and the worst over time."""
    x, axis = positions(result)
    unit = "1 − TM" if result.metric == "tm" else "RMSD (Å)"
    top = max(1e-3, *(cover.worst for cover in fidelity.coverage.values()))
    tails, diamonds = [], []
    for name in ("reduced", "stride"):
        far, color = fidelity.coverage[name].distances, COLORS[name]
        counts, edges = np.histogram(far, 400, (0, top))
        share = 100 * np.cumsum(counts[::-1])[::-1] / len(x)
        tails.append(Line(edges[:-1], share, color, TITLES[name]))
        worst = [fidelity.coverage[name].worst_frame]
        label = f"Worst {far.max():.3g}{' Å' if result.metric == 'rmsd' else ''}"
        diamonds.append(Points(x[worst], far[worst], color, label, size=9, marker="diamond"))
    peaks: dict[int, float] = {}  # those on show, which a click chooses among

    def courses(span: Span, _: int = 0) -> list[Mark]:
        """The worst frame of each stretch of the time in view, down to single frames."""
        first, last = np.searchsorted(x, span) + np.array([-1, 1])
        first, last = max(first, 0), min(last, len(x))
        starts = [start for start in result.timeline.run_starts if first < start < last]
        cuts = first + np.arange(_STRETCHES + 1) * (last - first) // _STRETCHES
        cuts, lines = np.union1d(cuts, starts[:_STRETCHES]).astype(int), list[Mark]()
        peaks.clear()
        for name in ("stride", "reduced"):
            far = fidelity.coverage[name].distances
            frames = np.array([start + far[start:stop].argmax() for start, stop in pairwise(cuts)])
            lines.append(
                Line(*by_run(result, frames, x[frames], far[frames]), COLORS[name], width=1.3)
            )
            peaks.update(zip(frames.tolist(), far[frames].tolist(), strict=True))
        return [*lines, *diamonds]

    def on_show() -> Any:
        frames = np.array(sorted(peaks))
        return frame_link(result, frames, x[frames], np.array([peaks[k] for k in frames]))

    return [
        Plot(
            Axis(f"{unit} to representative", (0, 1.03 * top)),
            Axis("Frames at least this far (%)", log=True),
            tails,
            caption=f"Left and low are better. {_rule(result)}",
        ),
        Plot(
            axis,
            Axis(f"Worst {unit} at this time", (0, None)),
            courses((x[0], x[-1])),
            caption="Click a peak to see it.",
            detail=courses,
            link=Link(
                pick=lambda click: on_show().pick(click),
                brush=lambda across, up: on_show().brush(across, up),
                locate=lambda selected: on_show().locate(selected),
            ),
            share=1.3,
        ),
    ]


@checked
def summary(result: ReductionResult, fidelity: Fidelity) -> Content:
    """The four checks in figures."""
    score, distance = ("TM-score", "1 − TM") if result.metric == "tm" else ("RMSD (Å)", "Å")
    rows = [
        "Frames",
        f"Lowest {score} to the reference",
        f"Highest {score} to the reference",
        f"Mean distance to representative ({distance})",
        f"Worst distance to representative ({distance})",
        "PCA: overlap with the original's axes",
        "PCA: clusters",
        "PCA: silhouette",
    ]
    columns: dict[str, list[Any]] = {"": rows}
    for name, frames in frame_sets(result).items():
        scores, found = result.reference_scores[frames], fidelity.pca[name]
        cover = fidelity.coverage.get(name)
        distances = (cover.mean, cover.worst) if cover else (np.nan, np.nan)
        values = [scores.min(), scores.max(), *distances, found.overlap, found.silhouette]
        cells = ["" if np.isnan(value) else f"{value:.3f}" for value in values]
        columns[TITLES[name]] = [f"{len(frames):,}", *cells[:-1], cluster_count(found), cells[-1]]
    if result.method == "cover":
        return TablePanel(columns, f"A cover of the whole run. {_rule(result)}")
    caption = (
        f"Segments of {result.segment_length:,} frames, threshold {result.threshold:g}, at most "
        f"{result.per_segment:,} kept from each"
        + (f", d0 {result.d0:.3g} Å." if result.d0 else ".")
    )
    return TablePanel(columns, f"{caption} {_rule(result)}")


def _rule(result: ReductionResult) -> str:
    if result.worst_rmsd is None:
        return "The stride was matched by time."
    return "Both use the nearest kept frame."
