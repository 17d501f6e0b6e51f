"""Each state's population before and after reweighting."""

from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.typing import NDArray

from mdwidgets.analysis.biceps import BicepsResult, Ensemble
from mdwidgets.arrays import Doubles, Ints, stride_for
from mdwidgets.io.tables.csv_out import Table
from mdwidgets.plots.biceps.parts import Chooser, readout, ring, segments, short, spelled
from mdwidgets.plots.colors import BLUE, CYCLE, GREY, INK, ORANGE, category
from mdwidgets.plots.links import Click, Span
from mdwidgets.plots.spec import Axis, Bars, Content, Line, Mark, Plot, Points

MOST_BARS = 16

_FLOOR = 1e-5
_MOST_FRAMES = 1000


def populations(result: BicepsResult, state: int | None = None) -> Content:
    """Bars for a few states. For many, the posterior against the prior and against the data's."""
    ensemble, posterior = result.ensemble, result.populations
    caption = "Click a state" + (" to see its frames." if ensemble.frames is not None else ".")
    if state is not None:
        caption = state_text(result, state)
    if ensemble.n_states <= MOST_BARS:
        places, last = np.arange(ensemble.n_states), ensemble.n_states - 1
        x, y, marks = bars(result.table(), "state")
        marks += [] if state is None else [ring(state, posterior[state])]

        def choose(click: Click) -> int:
            return int(np.clip(round(click.x), 0, last))

        link, read = _link(ensemble, places, posterior, choose), partial(state_text, result)
        return Plot(
            x, y, marks, name="state", link=link, caption=caption, readout=readout(choose, read)
        )
    return [
        _scatter(result, ensemble.prior, "Prior population", state, caption),
        _scatter(result, result.uniform_populations, "Posterior from a uniform prior", state, ""),
    ]


def bars(table: Table, kind: str) -> tuple[Axis, Axis, list[Mark]]:
    """The axes and marks that compare the three populations in a table of states or macrostates."""
    names, value = table[kind], table["posterior"]
    at = np.arange(len(names))
    ticks = {float(place): short(name, 14) for place, name in zip(at, names, strict=True)}
    crowded = len(names) * (1 + max(map(len, ticks.values()))) > (70 if kind == "state" else 36)
    marks: list[Mark] = [
        Bars(at - 0.27, table["prior"], GREY, "Prior", width=0.26),
        Bars(at, value, BLUE, "Posterior", width=0.26),
        Bars(at + 0.27, table["from_uniform_prior"], ORANGE, "From a uniform prior", width=0.26),
        segments(at, table["low"], at, table["high"], INK),
    ]
    return (
        Axis(kind.capitalize(), ticks=ticks, rotate=crowded),
        Axis("Population", (0, None)),
        marks,
    )


def state_name(ensemble: Ensemble, state: int) -> str:
    """Such as "State 4 (folded)"."""
    name = ensemble.state_names[state]
    if ensemble.macrostates is not None:
        group = ensemble.macrostate_names[ensemble.macrostates[state]]
        name += f" ({spelled('macrostate', group)})" if group != name else ""
    return name if name.lower().startswith("state") else f"State {name}"


def state_text(result: BicepsResult, state: int) -> str:
    """A state's name and populations, in a line."""
    ensemble = result.ensemble
    return (
        f"{state_name(ensemble, state)}: prior "
        f"{ensemble.prior[state]:.3g}, posterior {result.populations[state]:.3g} ± "
        f"{result.population_errors[state]:.1g} (spread {result.population_spreads[state]:.2f})."
    )


def state_frames(ensemble: Ensemble, state: int) -> list[int]:
    """A state's medoid, and then its other frames or an even sample of them."""
    if ensemble.frames is None or ensemble.medoids is None or ensemble.medoids[state] < 0:
        return []
    own, medoid = ensemble.frames[ensemble.frame_states == state], int(ensemble.medoids[state])
    others = own[own != medoid]
    return [medoid, *others[:: stride_for(len(others), _MOST_FRAMES)].tolist()]


def states_of(ensemble: Ensemble, frames: Ints) -> NDArray[np.int32]:
    """The distinct states that hold any of these frames."""
    if ensemble.frames is None or ensemble.frame_states is None:
        return np.zeros(0, np.int32)
    return np.unique(ensemble.frame_states[np.isin(ensemble.frames, frames)])


def _scatter(
    result: BicepsResult, other: Doubles, label: str, state: int | None, caption: str
) -> Plot:
    ensemble, errors = result.ensemble, result.population_errors
    x, y = np.maximum(other, _FLOOR), np.maximum(result.populations, _FLOOR)
    large = np.argsort(y)[-200:]
    ends = np.maximum(y[large] - errors[large], _FLOOR), y[large] + errors[large]
    marks: list[Mark] = [
        Line([_FLOOR, 1], [_FLOOR, 1], GREY, width=1, dashed=True),
        segments(x[large], ends[0], x[large], ends[1], GREY),
    ]
    if ensemble.macrostates is None or len(ensemble.macrostate_names) > len(CYCLE):
        marks.append(Points(x, y, opacity=0.75))
    else:
        for group, name in enumerate(ensemble.macrostate_names):
            own = ensemble.macrostates == group
            key = short(spelled("macrostate", name)) if caption else ""
            marks.append(Points(x[own], y[own], category(group), key, opacity=0.75))
    marks += [] if state is None else [ring(x[state], y[state])]
    ticks = {1e-5: "≤10⁻⁵", 1e-4: "10⁻⁴", 1e-3: "10⁻³", 0.01: "0.01", 0.1: "0.1", 1.0: "1"}
    return Plot(
        Axis(label, (_FLOOR / 1.5, 1.5), log=True, ticks=ticks),
        Axis("Posterior population", (_FLOOR / 1.5, 1.5), log=True, ticks=ticks),
        marks,
        name="state",
        caption=caption,
        link=_link(ensemble, x, y, lambda click: click.nearest(x, y)),
        readout=readout(lambda click: click.nearest(x, y), partial(state_text, result)),
        square=True,
    )


def _link(
    ensemble: Ensemble, x: NDArray, y: Doubles, choose: Callable[[Click], int | None]
) -> Chooser:
    frames, owners = ensemble.frames, ensemble.frame_states
    if frames is None or owners is None:
        return Chooser(choose=choose)

    def brush(across: Span, up: Span) -> Ints:
        inside = (x >= across[0]) & (x <= across[1]) & (y >= up[0]) & (y <= up[1])
        return frames[inside[owners]]

    def locate(selected: Ints) -> tuple[Doubles, Doubles]:
        states = states_of(ensemble, selected)
        return x[states], y[states]

    return Chooser(brush=brush, locate=locate, choose=choose)
