"""Say what is under the pointer: its values, its residue, and its frame, run and time."""

import re
from bisect import bisect_right
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np

from mdwidgets.analysis.sampling import FrameTimes
from mdwidgets.plots.layout import outlines
from mdwidgets.plots.links import Click, Span, closest
from mdwidgets.plots.spec import Axis, Bars, Heatmap, Line, Plot, Points
from mdwidgets.text import format_time

_TOUCHING, _NEAR = 8, 40  # pixels


@dataclass(frozen=True)
class Reading:
    """Lines of plain text, and the datum that they are about, if they are about one."""

    lines: list[str]
    point: tuple[float, float] | None = None


def read_out(plot: Plot, pointer: Click, times: FrameTimes | None) -> Reading:
    """The nearest datum, or else the bar, cell or place that the pointer is on."""
    point = None
    if plot.readout is not None:
        lines = list(plot.readout(pointer))
    else:
        distance, name, point = _nearest(plot, pointer)
        filled = None if distance <= _TOUCHING else _bar(plot, pointer) or _cell(plot, pointer)
        if filled or distance > _NEAR:
            name, point = "", None
        if point is not None:
            pointer = replace(pointer, x=point[0], y=point[1])
        lines = filled or [name, _value(plot.x, pointer.x), _value(plot.y, pointer.y)]
    frames = plot.link.pick(pointer) if plot.link and plot.link.pick else ()
    if len(frames) > 2:
        lines.append(f"Click for {len(frames):,} frames")
    else:
        if len(frames) == 1 and times is not None:  # it has its own time
            lines = [line for line in lines if not re.match(r"Frame:|Time (in each run )?\(", line)]
        lines += [frame_words(int(frame), times) for frame in frames]
    return Reading(list(dict.fromkeys(filter(None, lines))), point)


def frame_words(frame: int, times: FrameTimes | None) -> str:
    """Such as ``frame 5012 · run 2 · 180 ps``, with its number in the loaded trajectory."""
    if times is None:
        return f"frame {frame}"
    words = [f"frame {times.source_of(frame)}"]
    if len(times.run_starts) > 1:
        words.append(f"run {bisect_right(times.run_starts, frame)}")
    if (time := times.time_of(frame)) is not None and np.isfinite(time):
        words.append(format_time(float(time), 6))
    return " · ".join(words)


def residues_in(plot: Plot, x: Span, y: Span) -> list[str]:
    """The labels of the residues within a rectangle, or else under it, on either axis."""
    found = []
    for axis, (low, high) in ((plot.x, x), (plot.y, y)):
        if axis.residues is not None:
            at, labels = (np.asarray(each) for each in axis.residues)
            found += labels[(at > low - 0.5) & (at <= high + 0.5)].tolist()
    return list(dict.fromkeys(found))


def _nearest(plot: Plot, pointer: Click) -> tuple[float, str, tuple[float, float] | None]:
    """The distance in pixels to the nearest point of a line or cloud, its label, and the point."""
    best: tuple[float, str, tuple[float, float] | None] = (np.inf, "", None)
    here = pointer.to_screen(pointer.x, pointer.y)
    bare = not any(isinstance(mark, Heatmap | Bars) for mark in plot.marks)
    for mark in plot.marks:
        if isinstance(mark, Line | Points) and np.size(mark.x) and not getattr(mark, "guide", 0):
            x, y = np.atleast_1d(mark.x, mark.y)
            u, v = pointer.to_screen(x, y)
            # Along a curve, the place on x matters more than the height.
            squash = 0.1 if bare and isinstance(mark, Line) else 1.0
            distances = np.nan_to_num(np.hypot(u - here[0], squash * (v - here[1])), nan=np.inf)
            if distances[k := int(distances.argmin())] <= best[0]:
                best = float(distances[k]), mark.label, (float(x[k]), float(y[k]))
    return best


def _bar(plot: Plot, pointer: Click) -> list[str] | None:
    for bars in (mark for mark in plot.marks[::-1] if isinstance(mark, Bars)):
        across, up = outlines(bars)
        under = (across.min(axis=1) <= pointer.x) & (pointer.x <= across.max(axis=1))
        under &= (up.min(axis=1) <= pointer.y) & (pointer.y <= up.max(axis=1))
        if under.any():
            sides = [(plot.x, across[under][0]), (plot.y, up[under][0])]
            (place, width), (length, ends) = sides[::-1] if bars.horizontal else sides
            extent = _value(length, ends[1])
            if ends[0]:
                extent = f"{_value(length, ends[0])} to {extent.rpartition(': ')[2]}"
            return [bars.label, _value(place, width.mean()), extent]
    return None


def _cell(plot: Plot, pointer: Click) -> list[str] | None:
    for mark in plot.marks[::-1]:
        if isinstance(mark, Heatmap):
            values = np.asarray(mark.values)
            v = (pointer.y - mark.y[0]) / (mark.y[1] - mark.y[0])
            u = (pointer.x - mark.x[0]) / (mark.x[1] - mark.x[0])
            if 0 <= u < 1 and 0 <= v < 1:
                value = values[int(v * values.shape[0]), int(u * values.shape[1])]
                own = f"{mark.scale.label}: {_number(value)}" if np.isfinite(value) else ""
                return [own, _value(plot.x, pointer.x), _value(plot.y, pointer.y)]
    return None


def _value(axis: Axis, value: float) -> str:
    if axis.residues is not None:
        return str(axis.residues[1][closest(axis.residues[0], [value])[0]])
    if len(axis.runs) > 1:
        start, own = axis.runs[max(0, bisect_right([at for at, _ in axis.runs], value) - 1)]
        value += own - start
    names = {at: text for at, text in (axis.ticks or {}).items() if _numeric(text) is None}
    numbers = {at: _numeric(text) for at, text in (axis.ticks or {}).items() if at not in names}
    if axis.rotate and axis.ticks:  # categories, even if they are called by numbers
        names, numbers = dict(axis.ticks), {}
    words = [names[min(names, key=lambda at: abs(at - value))]] if names else []
    if numbers or not names:
        value = _along_ticks(numbers, value)
        words.append(f"{round(value):,}" if axis.integer else _number(value))
    return f"{axis.label}: {', '.join(words)}" if axis.label else words[0] if names else ""


def _along_ticks(ticks: dict[float, Any], position: float) -> float:
    """The number at a position, where ticks restart for each of several stacked curves."""
    steps = [(a, b) for a, b in pairwise(sorted(ticks.items())) if b[1] > a[1]]
    if not steps:
        return position
    a, b = min(steps, key=lambda step: max(step[0][0] - position, position - step[1][0]))
    return float(a[1] + (position - a[0]) * (b[1] - a[1]) / (b[0] - a[0]))


def _numeric(text: str) -> float | None:
    plain = text.replace("−", "-").replace(",", "")
    return float(plain) if re.fullmatch(r"-?\d+(\.\d+)?", plain) else None


def _number(value: float) -> str:
    return (f"{value:,.0f}" if abs(value) >= 1e4 else f"{value:.4g}").replace("-", "−")
