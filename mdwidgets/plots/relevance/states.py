"""The metastable states: their populations, their course in time, and what differs between two."""

import textwrap
from typing import Any

import numpy as np

from mdwidgets.analysis.relevance import StatesResult
from mdwidgets.analysis.relevance.states.finding import percent
from mdwidgets.arrays import Ints, even_sample
from mdwidgets.plots import colors
from mdwidgets.plots.links import Click, Link, Span, closest
from mdwidgets.plots.series import join, timeline
from mdwidgets.plots.spec import Axis, Bars, Content, Line, Mark, Note, Plot, Points, Text
from mdwidgets.text import counted, format_time

PICKS = ("states", "states in time", "diagram")
"""The names of the plots on which a click picks a state."""

_MEMBERS = 5
_COLUMNS = 300  # of the plot against time
_DESCRIBED = 10  # rows; more leave no room for words
_MARKERS: tuple[Any, ...] = ("triangle-up", "circle", "square", "diamond")
_ROW_LETTERS, _LONGEST_NAME = 65, 12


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
    lines = [
        f"{states.names[state]}: {share.text('%') if share.determined else percent(share.value)}"
    ]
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
        room = _ROW_LETTERS - max(map(len, ticks.values()))
        words = [_fitted(text, room) for text in states.descriptions]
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
    starts = np.union1d(
        even_sample(len(labels) + 1, _COLUMNS + 1)[:-1],
        np.array(states.timeline.run_starts if states.timeline else (0,))[:_COLUMNS],
    )
    lengths = np.diff(starts, append=len(labels))
    cells = np.repeat(np.arange(len(starts)) * n, lengths) + labels
    held = np.bincount(cells, minlength=len(starts) * n).reshape(-1, n).T / lengths
    x, axis = timeline(np.append(starts, len(labels) - 1), states.timeline)
    x[-1] += (x[-1] - x[0]) / len(labels)
    marks: list[Mark] = []
    for least, opacity in ((0.0, 0.3), (0.5, 1.0)):
        rows, edges = np.nonzero(np.diff(held > least, prepend=False, append=False))
        if len(rows):
            paint = [colors.category(row) for row in rows[::2]]
            ends, style = x[edges], {"width": 0.6, "horizontal": True, "opacity": opacity}
            marks.append(Bars(rows[::2], ends[1::2], paint, base=ends[::2], **style))  # type: ignore[arg-type]
    frames = np.append(starts, len(labels))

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
        marks,
        name="states in time",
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


def _fitted(description: str, room: int) -> str:
    """A description in so many letters. The radius of gyration goes first."""
    if len(description) > room:
        description = " · ".join(part for part in description.split(" · ") if part[:3] != "Rg ")
    return textwrap.shorten(description, room, placeholder="…")


def _row_limits(n: int) -> tuple[float, float]:
    spare = max(0, 3 - n) / 2  # so that one or two bars stay slim
    return n - 0.45 + spare, -0.5 - spare


def _row(click: Click, n: int) -> int:
    return int(np.clip(round(click.y), 0, n - 1))
