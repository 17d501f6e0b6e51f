"""Predicted against measured observables, before and after reweighting."""

from functools import partial

import numpy as np
from numpy.typing import NDArray

from mdwidgets.analysis.biceps import BicepsResult
from mdwidgets.analysis.biceps.layout import rows_by_type
from mdwidgets.arrays import Doubles
from mdwidgets.plots.biceps.parts import Chooser, readout, ring, short
from mdwidgets.plots.colors import BLUE, GREEN, GREY, RED
from mdwidgets.plots.links import Click
from mdwidgets.plots.spec import Axis, Content, Line, Mark, Plot, Points

_MOST_PLOTS = 3


def fit(result: BicepsResult, observable: int | None = None) -> Content:
    """A plot for each type of observable. Many types share one, each on its own scale."""
    ensemble, groups = result.ensemble, rows_by_type(result.ensemble)
    limits = np.where(np.isnan(ensemble.upper), ensemble.lower, ensemble.upper)
    wanted = np.where(ensemble.bounded, limits, ensemble.measured)
    values = np.array([wanted, result.prior_predictions, result.predictions])
    caption = "Click an observable" + ("; a distance is drawn in 3D." if ensemble.atoms else ".")
    if observable is not None:
        caption = observable_text(result, observable)
    titles = [(short(name), unit and f" ({unit})") for name, unit in ensemble.units.items()]
    if len(groups) > _MOST_PLOTS:
        for rows in groups:
            values[:, rows] = (values[:, rows] - values[:, rows].min()) / (
                np.ptp(values[:, rows]) or 1
            )
        groups, titles = [np.arange(ensemble.n_observables)], [("", " (share of its type's range)")]
    largest = int(np.argmax([len(rows) for rows in groups]))
    return [
        _plot(result, values, rows, *titles[k], observable, caption if k == largest else "")
        for k, rows in enumerate(groups)
    ]


def observable_text(result: BicepsResult, row: int) -> str:
    """An observable's name and values, in a line."""
    ensemble = result.ensemble
    unit = ensemble.units[ensemble.types[row]]
    low, high, data = ensemble.lower[row], ensemble.upper[row], ensemble.measured[row]
    wanted = f"measured {data:.4g}"
    if ensemble.bounded[row]:
        wanted = f"at least {low:.4g}" if np.isnan(high) else f"at most {high:.4g}"
        wanted = wanted if np.isnan(low + high) else f"{low:.4g} to {high:.4g}"
    return (
        f"{ensemble.types[row]} {ensemble.labels[row]}: {wanted}"
        f"{unit and ' '}{unit}, prior {result.prior_predictions[row]:.4g}, reweighted "
        f"{result.predictions[row]:.4g}{' (an outlier)' if result.outliers[row] else ''}."
    )


def _plot(
    result: BicepsResult,
    values: Doubles,
    rows: NDArray[np.intp],
    title: str,
    unit: str,
    chosen: int | None,
    caption: str,
) -> Plot:
    """The plot with the caption also has the legend, and the room for it."""
    (measured, before, after), odd = values[:, rows], result.outliers[rows]
    labels = ("Prior", "Reweighted", "Outlier") if caption else ("", "", "")
    ends, size = [measured.min(), measured.max()], 5 if len(rows) > 60 else 7
    marks: list[Mark] = [
        Line(ends, ends, GREY, width=1, dashed=True),
        Points(measured, before, GREY, labels[0], size=size, opacity=0.5),
    ]
    met = result.ensemble.bounded[rows] & (result.residuals[rows] == 0)
    if met.any():
        label = "Within bounds" if caption else ""
        marks.append(Points(measured[met], after[met], GREEN, label, size=size, opacity=0.6))
    rest = ~(odd | met)
    marks.append(Points(measured[rest], after[rest], BLUE, labels[1], size=size, opacity=0.85))
    if odd.any():
        marks.append(
            Points(measured[odd], after[odd], RED, labels[2], size=size + 2, marker="diamond")
        )
    if chosen is not None and chosen in rows:
        marks.append(ring(values[0, chosen], values[2, chosen]))

    def choose(click: Click) -> int | None:
        at = click.nearest(np.tile(measured, 2), np.r_[after, before])
        return None if at is None else int(rows[at % len(rows)])

    return Plot(
        Axis(
            f"{'Limit, or measured' if result.ensemble.bounded[rows].any() else 'Measured'}{unit}"
        ),
        Axis(f"Predicted{unit}"),
        marks,
        name="observable",
        title=title,
        caption=caption,
        link=Chooser(choose=choose),
        readout=readout(choose, partial(observable_text, result)),
        square=True,
        share=1.5 if caption else 1.0,
    )
