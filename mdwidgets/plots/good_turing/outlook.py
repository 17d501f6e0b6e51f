"""The forecast, and how the runs cover one another."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from mdwidgets.analysis.good_turing import GoodTuringResult
from mdwidgets.analysis.good_turing.forecast import FLOOR, Decay
from mdwidgets.analysis.good_turing.held_out import MOST_RUNS, HeldOut
from mdwidgets.analysis.good_turing.wording import share_text
from mdwidgets.arrays import Doubles, Floats, even_sample
from mdwidgets.plots.colors import BLUE, GREEN, GREY, INK, RED, ColorScale, category, run_color
from mdwidgets.plots.good_turing.curves import curve, mean_curve, pair_link
from mdwidgets.plots.links import Click, Link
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
from mdwidgets.text import format_time

_FEWEST_TIMES = 0.1
_MULTIPLES = (0.1, 0.2, 0.5, 1, 2, 5, 10, 20, 50, 100)
_MOST_LABELS = 10


class _Overlay(NamedTuple):
    name: str
    color: str
    held: HeldOut
    length: float  # as a multiple of the main data


def forecast(
    result: GoodTuringResult,
    log: bool = False,
    overlays: Mapping[str, GoodTuringResult] | None = None,
) -> Content:
    """The share of new frames against the amount of data, and against the threshold."""
    if result.held_out is None:
        note = Note(f"There is no forecast, because {result.no_forecast}.", share=0.35)
        return curve(result, log, overlays), note
    others = [
        _Overlay(name, category(number), other.held_out, _length_ratio(other, result))
        for number, (name, other) in enumerate((overlays or {}).items(), 1)
        if other.held_out is not None
    ]
    return [plot(result, result.held_out, log, others) for plot in (_by_amount, _by_rmsd)]


def runs(result: GoodTuringResult) -> Content:
    """How new each run is to all the others, and how much of it each other run covers."""
    if (held := result.held_out) is None:
        return Note(f"Runs cannot be compared, because {result.no_forecast}.")
    if (by_run := held.by_run) is None:
        return Note(f"Load 2 to {MOST_RUNS} independent runs together to see which covers which.")
    x, count = result.threshold, by_run.shape[1]
    new, covered = 100 * result.left_out(x), 100 * result.run_coverage(x)
    numbers, edges = np.arange(1, count + 1), (0.5, count + 0.5)
    ticks = {float(n): str(n) for n in numbers[even_sample(count, 12)]}

    def run_at(position: float) -> int:
        return int(np.clip(round(position) - 1, 0, count - 1))

    def most_novel(click: Click) -> list[int]:
        if not len(own := np.flatnonzero(held.runs == run_at(click.x))):
            return []
        at = own[held.distances[own].argmax()]
        return [held.frames[at], held.neighbours[at]]

    def uncovered(click: Click) -> list[int]:
        missed = (held.runs == run_at(click.y)) & (by_run[:, run_at(click.x)] > x)
        return held.frames[missed].tolist()

    def describe(click: Click) -> list[str]:
        row, column = run_at(click.y), run_at(click.x)
        if np.isnan(share := covered[row, column]):
            return ["Not analysed"]
        return [f"{share:.0f}% of run {row + 1} is within {x:g} Å of run {column + 1}"]

    known = np.isfinite(new)
    left_out = Plot(
        Axis("Run left out", edges, ticks=ticks),
        Axis(
            f"Over {x:g} Å from all other runs (%)",
            (0, 1.15 * max(np.nanmax(new), 100 * result.target)),
        ),
        [
            Bars(numbers[known], new[known], [run_color(n - 1) for n in numbers[known]]),
            Rule(y=100 * result.target, color=INK, label="Target"),
        ],
        caption="Left: click a run for its most novel frame.",
        link=Link(most_novel),
        share=0.8,
    )
    scale = ColorScale(f"Within {x:g} Å (%)", 0, 100, "Blues")
    marks: list[Mark] = [Heatmap(covered, edges, edges, scale)]
    if count <= _MOST_LABELS:
        for cells, color in ((covered > 55, "#ffffff"), (covered <= 55, "#000000")):
            rows, columns = np.nonzero(cells)
            words = [f"{share:.0f}" for share in covered[cells]]
            marks += [Text(columns + 1, rows + 1, words, color, "middle")] if words else []
    return left_out, Plot(
        Axis("… that is covered by run", edges, ticks=ticks),
        Axis("The share of run …", edges, ticks=ticks),
        marks,
        caption="Right: click a cell for the frames that are not covered.",
        link=Link(uncovered),
        readout=describe,
        square=True,
    )


def _by_amount(result: GoodTuringResult, held: HeldOut, log: bool, others: list[_Overlay]) -> Plot:
    x, decay = result.threshold, Decay.of(held, result.threshold)
    needed = decay.reaching(result.target).value
    furthest = next((m for m in (10, 20, 50) if 1.3 * needed <= m), 100 if needed <= 100 else 10)
    times = np.union1d(np.geomspace(_FEWEST_TIMES, furthest, 120), [1])
    value, low, high = _percent(decay.shares(times), log)
    # The extension ends where it can no longer be trusted.
    ahead = (times >= 1) & (value > 100 * FLOOR) & decay.determined
    drawn = (times <= 1) | ahead
    marks: list[Mark] = []
    if decay.determined:
        marks.append(Band(times[drawn], low[drawn], high[drawn], BLUE, "95% interval", 0.2))
    marks.append(Line(times[times <= 1], value[times <= 1], BLUE, width=2.6))
    if not decay.determined:
        marks.append(Text([1], value[times == 1], ["Not determined"], offset=(8, 11)))
    if ahead.any():
        marks.append(Line(times[ahead], value[ahead], BLUE, "Forecast", width=2.6, dashed=True))
    for other in others:
        own = times[(times <= other.length) & (times >= _FEWEST_TIMES * other.length)]
        shares = Decay.of(other.held, x).shares(own / other.length)[0]
        marks += [Line(own, _percent(shares, log), other.color)] if len(own) else []
    marks += [
        Rule(y=100 * result.target, color=GREEN, label="Target"),
        Points([1], value[times == 1], INK, "Now", size=9),
    ]
    if decay.determined and 1 < needed <= furthest:
        marks.append(Points([needed], [100 * result.target], GREEN, size=10, marker="diamond"))

    def describe(click: Click) -> list[str]:
        at = float(f"{np.clip(click.x, _FEWEST_TIMES, furthest):.2g}")
        return [f"With {at:g} times the data: {share_text(decay.at(at))} new"]

    length = f" of {format_time(result.timestep * held.n_frames, 3)}" if result.timestep else ""
    top = 1.1 * max(high[0] if decay.determined else value[0], 100 * result.target)
    return Plot(
        Axis(
            f"Simulation, as a multiple{length}",
            (_FEWEST_TIMES, furthest),
            log=True,
            ticks={m: f"{m:g}×" for m in _MULTIPLES if m <= furthest},
        ),
        _share_axis(
            f"New run over {x:g} Å from all seen (%)", log, None if others else min(top, 103)
        ),
        marks,
        caption="Left: what more simulation would bring.",
        readout=describe,
        share=1.3,
    )


def _by_rmsd(result: GoodTuringResult, held: HeldOut, log: bool, others: list[_Overlay]) -> Plot:
    def survival(of: HeldOut) -> tuple[Floats, Doubles]:
        count = len(of.frames)
        return -np.sort(-of.distances), _percent(np.arange(1, count + 1) / count, log)

    distances, shares = survival(held)
    order = np.argsort(-held.distances, kind="stable")
    x, strided, _ = mean_curve(result.curves)
    marks: list[Mark] = [
        Line(distances, shares, BLUE, result.name if others else "All frames", width=2.6),
        Line(x, _percent(strided, log), GREY, f"Stride {result.stride:,}"),
    ]
    marks += [Line(*survival(other.held), other.color, other.name) for other in others]
    marks += [
        Rule(result.threshold, color=RED, dashed=False),
        Text([result.threshold], [90], [f"{result.threshold:g} Å"], RED, offset=(5, 0)),
    ]
    return Plot(
        Axis("RMSD to the rest of the data (Å)", (0, None)),
        _share_axis("Frames further than that (%)", log, 103),
        marks,
        caption="Right: click to see a frame on its nearest neighbour.",
        link=pair_link(held.frames[order], distances, shares, held.neighbours[order]),
    )


def _length_ratio(a: GoodTuringResult, b: GoodTuringResult) -> float:
    """How many times as long as those of `b` the data of `a` are: in time, or else in frames."""
    frames = a.held_out.n_frames / b.held_out.n_frames if a.held_out and b.held_out else 1
    return frames * (a.timestep / b.timestep if a.timestep and b.timestep else 1)


def _percent(shares: Doubles, log: bool) -> Doubles:
    return np.maximum(100 * shares, 0.1 if log else 0)


def _share_axis(label: str, log: bool, top: float | None) -> Axis:
    return Axis(label, (0.1, 115), log=True) if log else Axis(label, (0, top))
