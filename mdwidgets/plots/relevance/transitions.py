"""How the runs move between the states: a diagram, and a table of visits and lifetimes."""

import numpy as np

from mdwidgets.analysis.relevance import StatesResult
from mdwidgets.arrays import Ints
from mdwidgets.plots import colors
from mdwidgets.plots.links import Click, Link
from mdwidgets.plots.relevance.states import lifetime, short, showcase, summary
from mdwidgets.plots.series import join
from mdwidgets.plots.spec import Axis, Content, Line, Mark, Note, Plot, Points, TablePanel, Text
from mdwidgets.text import counted, percent

_COUNTED = 14  # arrows; more leave no room for their numbers


def transitions(states: StatesResult) -> Content:
    """The diagram beside the table."""
    if states.transitions is None:
        return [Note("These frames were cut by geometry, and have no transitions."), table(states)]
    return [diagram(states, states.transitions), table(states)]


def diagram(states: StatesResult, moves: Ints) -> Plot:
    """The states on a circle, with an arrow for the moves from each to each other."""
    n, radii = states.n_states, 0.07 + 0.2 * np.sqrt(states.shares)
    # Points of the plane are complex numbers here. The first state is at the top left.
    nodes = np.exp(1j * np.pi * (0.5 + (1 - 2 * np.arange(n)) / n)) * (n > 1)
    arrows: dict[float, list[list[complex]]] = {}
    places = []
    for a, b in zip(*(pairs := np.nonzero(moves)), strict=True):
        ahead = (nodes[b] - nodes[a]) / abs(nodes[b] - nodes[a])
        left = 1j * ahead
        tail = nodes[a] + (radii[a] + 0.05) * ahead + 0.05 * left
        tip = nodes[b] - (radii[b] + 0.05) * ahead + 0.05 * left
        barbs = [tip - 0.12 * ahead + side * 0.045 * left for side in (1, -1)]
        width = 1.0 + 0.7 * round(3 * np.log(moves[a, b]) / np.log(max(moves.max(), 8)))
        arrows.setdefault(width, []).append([tail, tip, barbs[0], tip, barbs[1]])
        places.append(0.3 * tail + 0.7 * tip + 0.13 * left)
    marks: list[Mark] = [
        Line(join(np.real(own)), join(np.imag(own)), colors.GREY, width=width)
        for width, own in arrows.items()
    ]
    if 0 < len(places) <= _COUNTED:
        counts = [f"{count:,}" for count in moves[pairs]]
        marks.append(Text(np.real(places), np.imag(places), counts, align="middle"))
    marks += [
        Points([node.real], [node.imag], colors.category(state), size=150 * radii[state])
        for state, node in enumerate(nodes)
    ]
    # Outwards, where no arrow runs.
    names = 1.12 * nodes.real + 1j * (
        nodes.imag + (radii + 0.13) * np.where(nodes.imag < -0.01, -1, 1)
    )
    marks.append(Text(names.real, names.imag, list(map(short, states.names)), align="middle"))

    def under(click: Click) -> int:
        return click.nearest(nodes.real, nodes.imag) or 0

    def readout(click: Click) -> list[str]:
        ways = [
            f"{k:,} to {name}"
            for k, name in zip(moves[under(click)], states.names, strict=True)
            if k
        ]
        return summary(states, under(click))[:2] + ([f"Moves: {', '.join(ways)}"] if ways else [])

    return Plot(
        Axis("", (-1.5, 1.5)),
        Axis("", (-1.5, 1.5)),
        marks,
        name="diagram",
        title="Moves counted",
        caption=f"Without flicker, at a lag of {counted(states.lag or 1, 'frame')}. Lifetimes "
        "are rough: this is no validated Markov model.",
        link=Link(pick=lambda click: showcase(states, under(click))),
        readout=readout,
        hide_axes=True,
    )


def table(states: StatesResult) -> TablePanel:
    """Each state's population, by run too, and its visits and lifetime."""
    shares = [s.text("%") if s.determined else percent(s.value) for s in states.estimates]
    shares = [share.replace("%", "") for share in shares]
    columns = {
        states.kind[:-1].capitalize(): list(map(short, states.names)),
        "% of frames" if states.kind == "stages" else "Population (%)": shares,
    }
    if (by_run := states.run_populations.T).shape[1] > 1 and not states.why_no_series:
        columns["By run (%)"] = [
            "/".join(f"{x:.0f}" for x in own)
            if len(own) <= 4
            else f"{own.min():.0f}–{own.max():.0f}"
            for own in 100 * by_run
        ]
    if states.visits is not None:
        columns["Visits"] = [f"{count:,}" for count in states.visits]
        columns["Lifetime"] = [lifetime(states, state) for state in range(states.n_states)]
    return TablePanel(columns, share=1.7)
