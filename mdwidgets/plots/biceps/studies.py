"""The likelihoods side by side, models against likelihood and data, and cross-validation."""

from typing import Any

import numpy as np

from mdwidgets.analysis.biceps import BicepsResult, Ranking
from mdwidgets.analysis.biceps.cross_validation import validation_table
from mdwidgets.analysis.biceps.scores import Variant
from mdwidgets.analysis.biceps.settings import LIKELIHOOD_NAMES
from mdwidgets.analysis.biceps.wording import with_error
from mdwidgets.plots.biceps.parts import segments, short, spelled
from mdwidgets.plots.colors import BLUE, GREY, INK, ORANGE, ColorScale, category
from mdwidgets.plots.links import Click
from mdwidgets.plots.spec import (
    Axis,
    Bars,
    Content,
    Heatmap,
    Line,
    Mark,
    Note,
    Plot,
    Rule,
    TablePanel,
    Text,
)

_MOST_STATES = 6
_LETTERS = {"single": "1", "gaussian_sp": "G", "good_bad": "GB", "student": "St", "gaussian": "Gσ"}
_NOT_RUN = Note(
    "This appears once every likelihood has run. Ask for that with Compare likelihoods under "
    "More, or with compare=True."
)
_WARNED = " * This run had a warning: choose that likelihood to read it."


def likelihoods(result: BicepsResult) -> Content:
    """The largest populations under the prior and under each likelihood (the paper's Figure 3b)."""
    if not (variants := [each for each in result.variants if not each.data]):
        return _NOT_RUN
    table = result.summary_table()
    kind = next(iter(table))
    shares = np.array([np.tile(table["prior"], (3, 1)), *(each.populations for each in variants)])
    shown = np.sort(np.argsort(-shares[:, 0].max(axis=0), kind="stable")[:_MOST_STATES])
    width = 0.8 / len(shown)
    marks: list[Mark] = [Rule(x=0.5)]
    for place, row in enumerate(shown):
        at = np.arange(len(shares)) - 0.4 + width * (place + 0.5)
        value, low, high = shares[:, :, row].T
        color = category(row if kind == "macrostate" else place)
        marks += [
            Bars(at, value, color, short(spelled(kind, table[kind][row])), width=0.92 * width),
            segments(at[1:], low[1:], at[1:], high[1:], INK),
        ]
    names = ["Prior", *(LIKELIHOOD_NAMES[each.likelihood] + _star(each) for each in variants)]
    caption = "Trust what the likelihoods agree on. A single replica gives chances, not shares."
    return Plot(
        Axis("", ticks={float(place): name for place, name in enumerate(names)}),
        Axis("Population", (0, 1.02)),
        marks,
        caption=caption + (_WARNED if any(map(_star, variants)) else ""),
    )


def score_grid(result: Ranking) -> Content:
    """Each model's score above the best, by likelihood and type of data (the paper's Figure 5)."""
    order = np.argsort(result.totals, kind="stable")[::-1]  # row 0 is at the bottom
    names = [result.names[index] for index in order]
    if not (columns := result.results[names[0]].variants):
        return _NOT_RUN
    found = [
        {(v.likelihood, v.data.casefold()): v for v in result.results[name].variants}
        for name in names
    ]
    cells = [[own[v.likelihood, v.data.casefold()] for v in columns] for own in found]
    scores = np.array([[cell.score for cell in row] for row in cells])
    scores -= scores.min(axis=0)
    (height, width), top = scores.shape, max(1.0, float(np.ceil(np.quantile(scores, 0.9))))
    y, x = np.meshgrid(np.arange(height), np.arange(width), indexing="ij")
    words: Any = np.array([[_star(cell) for cell in row] for row in cells], object)
    words = np.where(scores < 9.95, *(np.char.mod(f, scores) for f in ("%.1f", "%.0f"))) + words
    line = max(height, 3) / 9  # of text, in rows
    scale = ColorScale("Score above the best (nats a replica)", 0, top, "Blues")
    marks: list[Mark] = [Heatmap(scores, (-0.5, width - 0.5), (-0.5, height - 0.5), scale)]
    for color, part in (("#202020", scores <= 0.55 * top), ("#ffffff", scores > 0.55 * top)):
        marks.append(Text(x[part], y[part], words[part].tolist(), color, "middle"))
    letters = [_LETTERS[each.likelihood] for each in columns]
    marks += [
        Text(np.full(height, -0.65), np.arange(height), [short(n, 20) for n in names], align="end"),
        Text(np.arange(width), np.full(width, height - 0.5 + line / 2), letters, align="middle"),
    ]
    for data in dict.fromkeys(each.data for each in columns):
        at = np.flatnonzero([each.data == data for each in columns])
        title = short(data, 12) or "All data"
        marks += [
            Text([at.mean()], [height - 0.5 + 1.4 * line], [title], align="middle"),
            Line([at[0] - 0.5] * 2, [-0.5, height - 0.5 + 1.8 * line], INK, width=1),
        ]
    key = ", ".join(f"{_LETTERS[name]} {LIKELIHOOD_NAMES[name]}" for name in _LETTERS)
    margin = width * (2 + max(len(short(name, 20)) for name in names)) / 85

    def read(click: Click) -> list[str]:
        row, column = round(click.y), round(click.x)
        if not (0 <= row < height and 0 <= column < width):
            return []
        cell = cells[row][column]
        how = f"{LIKELIHOOD_NAMES[cell.likelihood]}, {cell.data or 'all data'}"
        return [names[row], how, f"Score {with_error(cell.score, cell.error)}"]

    return Plot(
        Axis("", (-0.5 - margin, width - 0.5)),
        Axis("", (-0.5, height - 0.5 + 2 * line)),
        marks,
        readout=read,
        hide_axes=True,
        caption=f"0 is the best of its column, and * had a warning. {key.replace(', σ', ' σ')}.",
    )


def validation(result: BicepsResult) -> Content:
    """Each type's misfit under the prior, when left out, and when fitted."""
    if result.left_out is None:
        return Note(
            "This appears once each fold of the measurements has been left out. Ask for that with "
            "Cross-validate under More, or with folds=5."
        )
    table = validation_table(result)
    at, prior = np.arange(len(table["type"])), np.where(table["prior"] > 0, table["prior"], np.nan)
    kinds = {"prior": ("Prior", GREY), "left_out": ("Left out", ORANGE), "fitted": ("Fitted", BLUE)}
    marks: list[Mark] = [
        Bars(at + 0.27 * (k - 1), np.nan_to_num(100 * table[key] / prior), color, name, width=0.26)
        for k, (key, (name, color)) in enumerate(kinds.items())
    ]
    names = [short(name, 10) for name in table["type"]]
    plot = Plot(
        Axis("Type", ticks=dict(zip(map(float, at), names, strict=True)), rotate=len(at) > 5),
        Axis("Mean |residual| (% of the prior's)", (0, None)),
        marks,
        caption="Orange under grey: reweighting predicts. Far above blue: it overfits.",
    )
    units = [f"{name} ({u})" if u else name for name, u in zip(names, table["unit"], strict=True)]
    columns = {name: [f"{x:#.2g}" for x in table[key]] for key, (name, _) in kinds.items()}
    return [plot, TablePanel({"Type": units, "Rows": table["observables"], **columns})]


def _star(variant: Variant) -> str:
    return "*" if variant.warnings else ""
