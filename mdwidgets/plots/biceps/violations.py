"""How far the distances lie from their bounds or targets, before and after reweighting."""

from functools import partial

import numpy as np
from numpy.typing import NDArray

from mdwidgets.analysis.biceps import BicepsResult
from mdwidgets.analysis.biceps.layout import is_distance
from mdwidgets.analysis.biceps.wording import VIOLATION
from mdwidgets.arrays import Doubles
from mdwidgets.plots.biceps.fit import observable_text
from mdwidgets.plots.biceps.parts import Chooser, readout, ring
from mdwidgets.plots.colors import BLUE, GREY, RED, ColorScale
from mdwidgets.plots.links import Click, Span
from mdwidgets.plots.spec import Axis, Content, Heatmap, Line, Mark, Note, Plot, Points, Rule

_LEGIBLE_PIXELS, _USUAL_PIXELS = 6, 240  # across a cell, and across the map
_SHADES = 8


def violations(result: BicepsResult, observable: int | None = None) -> Content:
    """A map by pair of residues, if they are known, and the distances from the worst down."""
    rows, sizes = np.flatnonzero(is_distance(result.ensemble)), violation_sizes(result)
    if not len(rows):
        return Note("None of these measurements is a distance. The Fit tab shows the others.")
    ranked, places = _ranked(result, rows, sizes, observable), result.ensemble.residues
    if places is None or not len(known := rows[places[rows].min(axis=1) >= 0]):
        return ranked
    return [_map(result, known, np.sort(places[known], axis=1), sizes, observable), ranked]


def violation_sizes(result: BicepsResult) -> Doubles:
    """(2, J): each distance's violation in Å before and after, and 0 for other observables."""
    return np.abs([result.prior_residuals, result.residuals]) * is_distance(result.ensemble)


def violation_scale(sizes: Doubles) -> ColorScale:
    """One scale for before and after, which a few misassigned distances do not wash out."""
    large = sizes[sizes > VIOLATION]
    top = np.ceil(2 * np.quantile(large, 0.9)) / 2 if len(large) else 1
    return ColorScale("Worst violation (Å)", 0, float(top), "YlOrRd")


def _map(
    result: BicepsResult, rows: NDArray[np.intp], pairs: NDArray, sizes: Doubles, chosen: int | None
) -> Plot:
    start, count = int(pairs.min()), int(np.ptp(pairs)) + 1
    first, second = (pairs - start).T
    worst, apart = np.full((count, count), np.nan), first != second
    np.fmax.at(worst, (second[apart], first[apart]), sizes[0, rows[apart]])
    np.fmax.at(worst, (first, second), sizes[1, rows])
    edges, labels = (-0.5, count - 0.5), result.ensemble.residue_labels[start : start + count]
    scale = violation_scale(sizes)
    labelled: list[Mark] = [Line(edges, edges, GREY, width=1)]
    for at in np.flatnonzero(rows == chosen):
        labelled += [ring(first[at], second[at]), ring(second[at], first[at])]

    def marks(span: Span, pixels: int) -> list[Mark]:
        """Cells where they are large enough to see, and otherwise dots, the worst on top."""
        if pixels >= _LEGIBLE_PIXELS * (span[1] - span[0]):
            return [Heatmap(worst, edges, edges, scale), *labelled]
        y, x = np.nonzero(np.isfinite(worst))
        over, steps = worst[y, x] > VIOLATION, np.linspace(0, scale.high, _SHADES)
        shades = np.rint(np.interp(worst[y, x][over], steps, np.arange(_SHADES))).astype(int)
        order = np.argsort(shades, kind="stable")
        across, up, palette = x[over][order], y[over][order], list(scale.hex(steps))
        return [
            Points(x[~over], y[~over], GREY, f"Within {VIOLATION} Å", size=3, opacity=0.6),
            Points(across, up, palette, index=shades[order], size=6),
            *labelled,
        ]

    def choose(click: Click) -> int | None:
        """The worst distance of the nearest pair, on the side that was clicked."""
        side = int(click.x >= click.y)
        order = np.argsort(-sizes[side, rows], kind="stable")
        x, y = (second, first) if side else (first, second)
        at = click.nearest(x[order], y[order])
        return None if at is None else int(rows[order[at]])

    residues = np.arange(count), labels
    return Plot(
        Axis("Residue (lower right: after)", edges, residues=residues),
        Axis("Residue (upper left: before)", edges, residues=residues),
        marks(edges, _USUAL_PIXELS),
        name="observable",
        link=Chooser(choose=choose),
        scale=scale,
        detail=marks,
        readout=readout(choose, partial(observable_text, result)),
        square=True,
    )


def _ranked(
    result: BicepsResult, rows: NDArray[np.intp], sizes: Doubles, chosen: int | None
) -> Plot:
    over = (sizes > VIOLATION).sum(axis=1)
    shown = int(min(len(rows), max(10, 2 * over.max())))
    orders = rows[np.argsort(-sizes[:, rows], axis=1, kind="stable")[:, :shown]]
    x, y = np.arange(1, shown + 1), np.take_along_axis(sizes, orders, axis=1)
    marks: list[Mark] = [Rule(y=VIOLATION, color=RED)]
    for side, (name, color) in enumerate((("Before", GREY), ("After", BLUE))):
        label = f"{name}: {over[side]:,} over {VIOLATION} Å"
        marks.append(Points(x, y[side], color, label, size=5 if shown < 100 else 4))
    marks += [ring(x[at], y[side, at]) for side, at in np.argwhere(orders == chosen)]

    def choose(click: Click) -> int | None:
        at = click.nearest(np.tile(x, 2), y.ravel())
        return None if at is None else int(orders.ravel()[at])

    bounded = result.ensemble.bounded[rows].all()
    return Plot(
        Axis(f"The worst {shown:,} of {len(rows):,} distances", integer=True),
        Axis(f"{'Beyond its bound' if bounded else 'From its target or bound'} (Å)", (0, None)),
        marks,
        name="observable",
        caption="Click a distance." if chosen is None else observable_text(result, chosen),
        link=Chooser(choose=choose),
        readout=readout(choose, partial(observable_text, result)),
    )
