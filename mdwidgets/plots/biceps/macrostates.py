"""How reweighting moves the balance of the macrostates."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

from mdwidgets.analysis.biceps import BicepsResult
from mdwidgets.arrays import Doubles
from mdwidgets.io.tables.csv_out import Table
from mdwidgets.plots.biceps.parts import segments, short, spelled
from mdwidgets.plots.biceps.populations import MOST_BARS, bars
from mdwidgets.plots.colors import BLUE, GREY, INK, ORANGE
from mdwidgets.plots.links import Click
from mdwidgets.plots.spec import Axis, Content, Line, Mark, Note, Plot, Points, TablePanel, Text

_CORNERS = np.array([[0.5, np.sqrt(0.75)], [0.0, 0.0], [1.0, 0.0]])


def macrostates(result: BicepsResult, others: Iterable[BicepsResult] = ()) -> Content:
    """A triangle for three macrostates, with other models' faintly; otherwise bars."""
    kind, table = _table(result)
    if table is None:
        return Note("This ensemble has no macrostates. Give Ensemble its macrostates to see them.")
    names = list(table[kind])
    sheet = TablePanel(
        {
            kind.capitalize(): [short(name, 14) for name in names],
            "Prior": [f"{value:.0%}" for value in table["prior"]],
            "Posterior": [f"{value:.0%}" for value in table["posterior"]],
            "Interval": [
                f"{100 * low:.0f}–{high:.0%}"
                for low, high in zip(table["low"], table["high"], strict=True)
            ],
        },
    )
    if len(names) != 3:
        return [Plot(*bars(table, kind)), sheet] if len(names) <= MOST_BARS else sheet

    corners = [short(spelled(kind, name)) for name in names]
    thirds = np.repeat(np.arange(3), 4)
    levels = np.tile(np.arange(1, 5) / 5, 3)[:, None]
    starts, ends = (
        _place(levels * np.eye(3)[thirds] + (1 - levels) * np.eye(3)[(thirds + side) % 3])
        for side in (1, 2)
    )
    marks: list[Mark] = [
        segments(*starts, *ends, GREY, 0.3),
        Line(*_place(np.eye(3)[[0, 1, 2, 0]]), INK, width=1),
        Text([0.5], [_CORNERS[0, 1] + 0.06], [corners[0]], align="middle"),
        Text([-0.05], [-0.07], [corners[1]]),
        Text([1.05], [-0.07], [corners[2]], align="end"),
    ]
    tables = [_table(other)[1] for other in others if other is not result]
    alike = [each for each in tables if each and sorted(each.get(kind, ())) == sorted(names)]
    if alike:
        before, after = (
            _place([each[column][[each[kind].index(name) for name in names]] for each in alike])
            for column in ("prior", "posterior")
        )
        marks += [
            segments(*before, *after, GREY, 0.5),
            Points(*before, GREY, size=4, opacity=0.6),
            Points(*after, BLUE, size=4, opacity=0.6),
        ]
    before, after, uniform = (
        _place([table[column]]) for column in ("prior", "posterior", "from_uniform_prior")
    )
    marks += [
        segments(*before, *after, INK),
        Points(*before, GREY, "Prior", size=10),
        Points(*after, BLUE, "Posterior", size=10),
        Points(*uniform, ORANGE, "From a uniform prior", size=13, marker="diamond", hollow=True),
    ]
    caption = f"A corner is 100% of one {kind}, and grid lines are 20% apart."
    caption += " Small points are the other models." if alike else ""
    axes = Axis("", (-0.08, 1.08)), Axis("", (-0.12, 0.98))

    def read(click: Click) -> list[str]:
        shares = np.linalg.solve(np.vstack([_CORNERS.T, np.ones(3)]), [click.x, click.y, 1])
        lines = [f"{name} {share:.0%}" for name, share in zip(corners, shares, strict=True)]
        return lines if shares.min() >= 0 else []

    return [Plot(*axes, marks, hide_axes=True, square=True, caption=caption, readout=read), sheet]


def _table(result: BicepsResult) -> tuple[str, Table | None]:
    """Three states with no macrostates fill a triangle themselves."""
    if result.ensemble.macrostates is not None:
        return "macrostate", result.macrostate_table()
    return "state", result.table() if result.ensemble.n_states == 3 else None


def _place(shares: ArrayLike) -> tuple[Doubles, Doubles]:
    x, y = (np.asarray(shares) @ _CORNERS).T
    return x, y
