"""What each basin is, and how the surface depends on the tolerance and the reference."""

from dataclasses import replace
from typing import Any

import numpy as np

from mdwidgets.analysis.folding import FoldingResult
from mdwidgets.analysis.folding.landscape import survey
from mdwidgets.analysis.folding.reference import segment_variables
from mdwidgets.analysis.uncertainty import Estimate
from mdwidgets.errors import SelectionError
from mdwidgets.plots.colors import BLUE, INK, category, run_color
from mdwidgets.plots.folding.shared import REFERENCES, typical_first
from mdwidgets.plots.folding.surface import ENERGY, energy_scale, map_marks
from mdwidgets.plots.links import Click, Link
from mdwidgets.plots.series import join
from mdwidgets.plots.spec import (
    Axis,
    Bars,
    Content,
    Heatmap,
    Line,
    Mark,
    Note,
    Plot,
    Points,
    TablePanel,
    Text,
)
from mdwidgets.runtime.progress import Progress

TOLERANCES = (0.5, 1.0)
"""The two that the paper compares."""

_PITCH = 1.1  # from one tile to the next, each being 1 wide
_MOST_LABELLED_RUNS = 5


def populations(result: FoldingResult) -> Content:
    """Each basin's population with its interval and by run, beside what the basin is."""
    table: Any = result.basin_table()
    names, places = table["basin"].tolist(), np.arange(len(table["basin"]), dtype=float)
    ranges = 100 * join(zip(table["population_low"], table["population_high"], strict=True))
    marks: list[Mark] = [Bars(places, 100 * table["population"], BLUE, width=0.6, opacity=0.35)]
    if np.isfinite(ranges).any():
        marks.append(Line(join(zip(places, places, strict=True)), ranges, INK, "95% interval"))
    runs = [name for name in table if name.startswith("run ")]
    for run, name in enumerate(runs):
        beside = places + 0.08 + 0.18 * run / len(runs)
        label = name.capitalize() if len(runs) <= _MOST_LABELLED_RUNS else ""
        marks.append(Points(beside, 100 * table[name], run_color(run), label))

    def basin(click: Click) -> str:
        return str(names[np.abs(places - click.x).argmin()])

    def pick(click: Click) -> Any:
        return typical_first(result, result.frames_at(basin(click)))

    def readout(click: Click) -> list[str]:
        return [f"Basin {basin(click)}", result.populations[basin(click)].text("%")]

    why_not = result.intervals.why_not
    bars = Plot(
        Axis("Basin", (-0.6, len(names) - 0.4), ticks=dict(zip(places, names, strict=True))),
        Axis("Frames (%)", (0, None)),
        marks,
        caption="Click a basin to see its frames."
        + (f" Intervals are missing because {why_not}." if why_not else ""),
        link=Link(pick),
        readout=readout,
    )
    quartiles = zip(table["rmsd"], table["rmsd_25"], table["rmsd_75"], strict=True)
    columns = {
        "Basin": names,
        "Population": [
            share.text("%") if share.determined else f"{share.value:.0%}"
            for share in result.populations.values()
        ],
        "RMSD (Å)": [
            "{:.1f} ({:.1f}–{:.1f})".format(*q) if q[0] == q[0] else "" for q in quartiles
        ],
    }
    caption = f"Cα RMSD to {result.structure.name}: median and quartiles."
    if result.structure.rmsd is None:
        caption = "An RMSD needs three residues, and a result made by release 0.2 or later."
    return [bars, TablePanel(columns, caption)]


def comparison(result: FoldingResult) -> Content:
    """The same axes under each reference and both of the paper's tolerances."""
    tiles = {
        (column, row): other
        for column, reference in enumerate(references_of(result))
        for row, tolerance in enumerate(TOLERANCES)
        if (other := _rescored(result, reference, tolerance)) is not None
    }
    if not tiles:
        return Note("The reference structure has no degree in one of the segments.")
    if len(result.axes) == 1:
        return [_curves(result, tiles, row) for row in range(len(TOLERANCES))]
    scale = energy_scale([(landscape.surface, landscape.path) for landscape, _ in tiles.values()])
    marks: list[Mark] = []
    for (column, row), (landscape, barrier) in tiles.items():
        x, y = column * _PITCH, row * (_PITCH + 0.1)
        marks += [_moved(m, x, y) for m in map_marks(landscape.surface, landscape.path, scale, [])]
        marks.append(
            Line(x + np.array([0, 1, 1, 0, 0]), y + np.array([0, 0, 1, 1, 0]), INK, width=0.6)
        )
        marks.append(Text([x + 0.5], [y + 1], [barrier], INK, "middle", (0, 8)))
    across = {k * _PITCH + 0.5: REFERENCES[name] for k, name in enumerate(references_of(result))}
    up = {k * (_PITCH + 0.1) + 0.5: f"{tolerance:g}" for k, tolerance in enumerate(TOLERANCES)}
    x_name, y_name = (result.segments[axis].name for axis in result.axes)

    def readout(click: Click) -> list[str]:
        reference, tolerance = tile_at(result, click)
        place = references_of(result).index(reference), TOLERANCES.index(tolerance)
        told = [f"Barrier (kcal/mol): {tiles[place][1]}"] if place in tiles else []
        return [f"{REFERENCES[reference]}, tolerance {tolerance:g}", *told]

    return Plot(
        Axis("Reference", (-0.05, max(across) + 0.55), ticks=across),
        Axis("Tolerance", (-0.05, max(up) + 0.7), ticks=up),
        marks,
        name="tiles",
        title="Barriers and surfaces",
        caption=f"Residues {x_name} across and {y_name} up, each from 0 to 1. Click one to use it.",
        readout=readout,
    )


def references_of(result: FoldingResult) -> list[str]:
    """The paper's three, and the helix if that is in use."""
    return [name for name in REFERENCES if name != "helix" or result.settings["reference"] == name]


def tile_at(result: FoldingResult, click: Click) -> tuple[str, float]:
    """The reference and the tolerance of the surface that was clicked in `comparison`."""
    references = references_of(result)
    column = int(np.clip(click.x // _PITCH, 0, len(references) - 1))
    return references[column], TOLERANCES[bool(click.y > _PITCH + 0.05)]


def _rescored(result: FoldingResult, reference: str, tolerance: float) -> Any:
    """The landscape over the same axes with its barrier in words, or None if there is none."""
    settings = {**result.settings, "reference": reference, "tolerance": tolerance, "ends": None}
    segments, axes = tuple(result.segments[k] for k in result.axes), (0, 1)[: len(result.axes)]
    try:
        variables = segment_variables(
            result.values, segments, result.structure, settings, Progress()
        )
    except SelectionError:
        return None
    landscape = survey(variables, axes, result.degrees.weights, settings, Progress())
    # Without the segments' progress there is no order to resample, which is not shown here.
    bare = replace(landscape, progress=None)
    barrier: Estimate | None = replace(
        result, settings=settings, variables=variables, axes=axes, landscape=bare, reweighted=None
    ).barrier
    if barrier is None:
        return landscape, "no sampled path" if landscape.ends else "one basin"
    return landscape, barrier.text() if barrier.determined else f"about {barrier.value:.1f}"


def _moved(mark: Any, x: float, y: float) -> Mark:
    if isinstance(mark, Heatmap):
        return replace(mark, x=(mark.x[0] + x, mark.x[1] + x), y=(mark.y[0] + y, mark.y[1] + y))
    return replace(mark, x=np.add(mark.x, x), y=np.add(mark.y, y))


def _curves(result: FoldingResult, tiles: dict[tuple[int, int], Any], row: int) -> Plot:
    marks: list[Mark] = []
    for column, name in enumerate(references_of(result)):
        if (column, row) in tiles:
            landscape, barrier = tiles[column, row]
            surface, label = landscape.surface, f"{REFERENCES[name]}: {barrier}"
            centres = surface.centres(np.arange(len(surface.energy)))[:, 0]
            marks.append(Line(centres, surface.energy, category(column), label))
    return Plot(
        Axis(f"Match of {result.segments[result.axes[0]].phrase}", (0, 1)),
        Axis(ENERGY),
        marks,
        title=f"Tolerance {TOLERANCES[row]:g}",
        caption="" if row else "The legend gives each reference's barrier in kcal/mol.",
    )
