"""The metastable states: their populations, their course in time, and what differs between two."""

import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np

from mdwidgets.analysis.relevance import StatesResult
from mdwidgets.arrays import Doubles, Ints, even_sample
from mdwidgets.plots import colors
from mdwidgets.plots.links import Click, Link, Span, closest
from mdwidgets.plots.series import join, timeline
from mdwidgets.plots.spec import Axis, Bars, Content, Line, Mark, Note, Plot, Points, Text
from mdwidgets.text import counted, format_time, percent

PICKS = ("states", "states in time", "diagram")
"""The names of the plots on which a click picks a state."""

_MEMBERS = 5
_COLUMNS = 300  # of the plot against time
_DESCRIBED = 10  # rows; more leave no room for words
_MARKERS: tuple[Any, ...] = ("triangle-up", "circle", "square", "diamond")
_ROW_LETTERS, _LONGEST_NAME = 66, 12


def short(name: str) -> str:
    """A state's name, cut to fit beside an axis."""
    return name if len(name) <= _LONGEST_NAME else name[: _LONGEST_NAME - 1] + "…"


def showcase(states: StatesResult, state: int, including: int | None = None) -> list[int]:
    """A state's medoid, then a few of its frames from across the trajectory."""
    members = states.members(state)
    spread = members[even_sample(len(members), _MEMBERS, centred=True)]
    first = [states.medoids[state], *([] if including is None else [including])]
    return list(dict.fromkeys(map(int, [*first, *spread])))[: _MEMBERS + 1]


def lifetime(states: StatesResult, state: int) -> str:
    """A state's lifetime, to two digits."""
    if np.isnan(time := states.lifetimes[state]):
        return "never left"
    if states.timestep:
        return format_time(time, 2)
    return counted(round(float(f"{time:.2g}")), "frame")


def summary(states: StatesResult, state: int) -> list[str]:
    """A state in lines of text: its share, its visits, and what it is."""
    share = states.estimates[state]
    words = share.text("%") if share.determined else f"{percent(share.value)} of the frames"
    lines = [f"{states.names[state]}: {words}"]
    if states.visits is not None and states.n_states > 1:
        stay = lifetime(states, state)
        stay = f", {stay}" if np.isnan(states.lifetimes[state]) else f" of about {stay}"
        lines.append(counted(int(states.visits[state]), "visit") + stay)
    return [*lines, states.descriptions[state]]


def overview(states: StatesResult) -> Content:
    """Each state's population and description, beside when the runs were in it."""
    return [populations(states), time_course(states)]


def populations(states: StatesResult) -> Plot:
    """A bar for each state, with its interval, its share of each run, and a few words."""
    n, shares, (low, high) = states.n_states, 100 * states.shares, 100 * states.intervals.T
    rows, paint = np.arange(n), [colors.category(state) for state in range(n)]
    stages, level = states.kind == "stages", rows + 0.12
    marks: list[Mark] = [Bars(level, shares, paint, width=0.3, horizontal=True, opacity=0.8)]
    if (known := np.flatnonzero(np.isfinite(low))).size:
        across = join(np.repeat([low[k], high[k]], 3) for k in known)
        up = join(level[k] + np.array([-1, 1, 0, 0, -1, 1]) * 0.07 for k in known)
        marks.append(Line(across, up, colors.INK, "95% interval", width=1.2))
    by_run = 100 * states.run_populations
    if len(by_run) > 1 and not states.why_no_series:
        if len(by_run) <= len(_MARKERS):
            marks += [
                Points(own, rows + 0.37, colors.run_color(r), f"run {r + 1}", marker=_MARKERS[r])
                for r, own in enumerate(by_run)
            ]
        else:
            under, label = np.tile(rows + 0.37, len(by_run)), f"each of {len(by_run):,} runs"
            marks.append(Points(by_run.ravel(), under, colors.GREY, label, marker=_MARKERS[0]))
    ticks = {
        float(row): short(name) + ("" if stages else f" {percent(share)}")
        for row, (name, share) in enumerate(zip(states.names, states.shares, strict=True))
    }
    if n <= _DESCRIBED:
        room = _ROW_LETTERS - max(5, *map(len, ticks.values()))
        words = _fitted(states.descriptions, room)
        marks.append(Text(np.zeros(n), rows - 0.22, words, offset=(3, 0)))
    end = min(
        100, 1.1 * np.nanmax([*shares, *high, *(() if states.why_no_series else by_run.flat)])
    )
    return Plot(
        Axis("Share of the frames (%)" if stages else "Population (%)", (0, end)),
        Axis("", _row_limits(n), ticks=ticks),
        marks,
        name="states",
        title=states.kind.capitalize(),
        caption=f"Click a {states.kind[:-1]} to see it in 3D, then another to see what differs."
        if n > 1
        else "",
        link=Link(pick=lambda click: showcase(states, _row(click, n))),
        readout=lambda click: summary(states, _row(click, n)),
        share=1.65,
    )


def time_course(states: StatesResult) -> Plot:
    """When each state was held: in full colour for most of a moment, and pale for part of it."""
    n, labels = states.n_states, states.labels
    run_starts = np.array(states.timeline.run_starts if states.timeline else (0,))
    frames = np.union1d(even_sample(len(labels) + 1, _COLUMNS + 1), run_starts)
    x, axis = timeline(np.minimum(frames, len(labels) - 1), states.timeline)
    x[-1] += (x[-1] - x[0]) / len(labels)

    def stays(span: Span, columns: int = _COLUMNS) -> list[Mark]:
        low, high = np.interp(span, x, frames)
        start, stop = min(int(low), len(labels) - 1), int(np.ceil(high))
        cuts = start + even_sample(max(stop - start, 1) + 1, min(columns, _COLUMNS) + 1)
        borders = run_starts[(run_starts > start) & (run_starts < stop)][:_COLUMNS]
        cuts = np.union1d(cuts, borders)
        return _stays(labels[start : cuts[-1]], n, np.diff(cuts), np.interp(cuts, frames, x))

    def near(click: Click) -> int:
        members = states.members(_row(click, n))
        return int(members[closest(members, [np.interp(click.x, x, frames)])[0]])

    def pick(click: Click) -> list[int]:
        return showcase(states, _row(click, n), near(click))

    def brush(across: Span, up: Span) -> Ints:
        inside = np.arange(*np.ceil(np.interp(across, x, frames)).astype(int))
        return inside[(labels[inside] >= up[0] - 0.3) & (labels[inside] <= up[1] + 0.3)]

    return Plot(
        Axis(axis.label, (x[0], x[-1]), integer=axis.integer, runs=axis.runs),
        Axis(
            "", _row_limits(n), ticks={float(k): short(s)[:4] for k, s in enumerate(states.names)}
        ),
        stays((x[0], x[-1])),
        name="states in time",
        detail=stays,
        title="By frame" if states.why_no_series else "In time",
        link=Link(pick, brush, lambda chosen: (np.interp(chosen, frames, x), labels[chosen])),
        readout=lambda click: [f"{states.names[_row(click, n)]}, frame {near(click)}"],
    )


def differences(states: StatesResult, pair: tuple[int, int] = (0, 1)) -> Plot | Note:
    """How far each residue lies apart in two states' medoids, and where the backbone turns."""
    if states.n_states == 1:
        return Note("There is one state, and so nothing to compare.")
    found, (a, b) = states.difference(*pair), (short(states.names[state]) for state in pair)
    places, turned = np.arange(len(found.residues)), found.turn >= 60
    marks: list[Mark] = [Bars(places, found.displacement, colors.GREY)]
    if turned.any():
        tops = places[turned], found.displacement[turned]
        marks.append(
            Points(*tops, colors.RED, "φ or ψ turns by over 60°", marker="diamond", size=7)
        )
    return Plot(
        Axis("Residue", (-0.7, len(places) - 0.3), residues=(places, found.residues.tolist())),
        Axis("Displacement (Å)", (0, 1.1 * found.displacement.max() or 1)),
        marks,
        name="differences",
        title=f"{a} against {b}",
    )


def _stays(labels: Ints, n: int, lengths: Ints, x: Doubles) -> list[Mark]:
    """Bars for frames in columns of these `lengths`, whose edges are at `x`."""
    cells = np.repeat(np.arange(len(lengths)) * n, lengths) + labels
    held = np.bincount(cells, minlength=len(lengths) * n).reshape(-1, n).T / lengths
    marks: list[Mark] = []
    for least, opacity in ((0.0, 0.3), (0.5, 1.0)):
        rows, edges = np.nonzero(np.diff(held > least, prepend=False, append=False))
        if len(rows):
            paint = [colors.category(row) for row in rows[::2]]
            style: dict[str, Any] = {"width": 0.6, "horizontal": True, "opacity": opacity}
            marks.append(Bars(rows[::2], x[edges[1::2]], paint, base=x[edges[::2]], **style))
    return marks


def _fitted(descriptions: Sequence[str], room: int) -> list[str]:
    """Descriptions in so many letters. Shares of helix go first, then the radius of gyration."""
    rows = [text.split(" · ") for text in descriptions]
    for dispensable in ("% ", "Rg "):
        if max(len(" · ".join(row)) for row in rows) > room:
            rows = [[part for part in row if dispensable not in part] for row in rows]
    return [textwrap.shorten(" · ".join(row), room, placeholder="…") for row in rows]


def _row_limits(n: int) -> tuple[float, float]:
    spare = max(0, 3 - n) / 2  # so that one or two bars stay slim
    return n - 0.45 + spare, -0.5 - spare


def _row(click: Click, n: int) -> int:
    return int(np.clip(round(click.y), 0, n - 1))
