"""The free energy surface, and the path across it."""

from dataclasses import replace
from typing import Any

import numpy as np

from mdwidgets.analysis.folding import FoldingResult
from mdwidgets.analysis.folding.finding import height
from mdwidgets.analysis.folding.landscape import Landscape
from mdwidgets.analysis.folding.surface import Basin, EnergyPath
from mdwidgets.arrays import even_sample
from mdwidgets.plots.colors import BLUE, CYCLE, ORANGE, category
from mdwidgets.plots.folding.history import changes, overview
from mdwidgets.plots.folding.shared import LIGHT, rows_of, typical_first
from mdwidgets.plots.folding.surface import ENERGY, curve, energy_scale, map_marks
from mdwidgets.plots.links import Click, Link, Span
from mdwidgets.plots.spec import Axis, Content, Line, Mark, Note, Plot, Points, Text
from mdwidgets.plots.thin import SCATTER_POINTS

BASIN_REACH = 12
"""A click within this many pixels of a basin's marker picks the basin."""

_FEW_FRAMES = 500
_SIDES = {"original": ("Original", BLUE), "reweighted": ("Reweighted", ORANGE)}


def free_energy(result: FoldingResult, states: Any = None) -> Content:
    """The surface, beside the reweighted one, the residues that change or the path's profile.

    `states`, with ``labels`` for the trajectory's frames and ``names``, colour the original.
    """
    sides = landscapes(result)
    plots = [_surface(result, name, states if name == "original" else None) for name in sides]
    pairs = ", and on two basins in turn for the path between them" if result.landscape.ends else ""
    plots[0] = replace(plots[0], caption=f"Click anywhere to see frames{pairs}.")
    if len(plots) == 2:
        return plots
    if result.stays_folded:
        return [plots[0], changes(result)]
    if len(result.axes) == 1:
        return plots
    beside = overview(result) if result.path is None else _profile(result)
    return [replace(plots[0], share=1.3), beside]


def path(result: FoldingResult) -> Content:
    """The profile of the path, beside the segments that change along it."""
    if has_no_path(result):
        return Note(
            "No sampled path joins {} and {}. Try fewer bins.".format(*result.landscape.ends)
            if result.landscape.ends
            else "The surface has one basin, so there is no path. Try other segments or axes."
        )
    profile = replace(_profile(result), caption="Click the path to see frames from there.")
    return profile if result.path is None else [profile, _progress(result, result.path)]


def has_no_path(result: FoldingResult) -> bool:
    """Whether neither the surface nor a reweighted one has a path."""
    return all(side.path is None for side in landscapes(result).values())


def landscapes(result: FoldingResult) -> dict[str, Landscape]:
    """The result's landscapes, by the names of their plots."""
    sides = {"original": result.landscape, "reweighted": result.reweighted}
    return {name: side for name, side in sides.items() if side is not None}


def basin_at(landscape: Landscape, click: Click) -> Basin | None:
    """The basin whose marker was clicked, if any."""
    basins = landscape.surface.basins
    x, y = np.transpose([(*basin.position, basin.energy)[:2] for basin in basins])
    (u, v), (u0, v0) = click.to_screen(x, y), click.to_screen(click.x, click.y)
    apart = np.hypot(u - u0, v - v0)
    return basins[apart.argmin()] if apart.min() <= BASIN_REACH else None


def _surface(result: FoldingResult, name: str, states: Any) -> Plot:
    sides = landscapes(result)
    surface, route, across = sides[name].surface, sides[name].path, _variable_axis(result, 0)
    if len(result.axes) == 1:
        highest = max(np.nanmax(side.surface.energy) for side in sides.values())
        plot = curve(surface, route, across, highest, _SIDES[name][1])
        if states is not None:
            plot = replace(plot, marks=[*plot.marks, *_state_marks(result, states)])
    else:
        frames: list[Mark] = []
        if len(result.values) <= _FEW_FRAMES:  # too few for the bins to say much
            x, y = result.variables[list(result.axes)]
            frames.append(Points(x, y, LIGHT, size=3.5, opacity=0.8))
        scale = energy_scale([(side.surface, side.path) for side in sides.values()])
        if states is not None:  # on grey, so that the only colours are theirs
            frames, scale = _state_marks(result, states), replace(scale, cmap="gray")
        plot = Plot(across, _variable_axis(result, 1), map_marks(surface, route, scale, frames))
    title = "Free energy" if result.reweighted is None else _SIDES[name][0]
    if states is not None and result.reweighted is None:
        title = ""  # their legend needs the room
    return replace(plot, name=name, title=title, link=_surface_link(result, name))


def _state_marks(result: FoldingResult, states: Any) -> list[Mark]:
    """A sample of the frames in their states' colours, and a legend."""
    weights = result.degrees.weights
    rows = np.arange(len(result.values)) if weights is None else np.flatnonzero(weights)
    rows = rows[even_sample(len(rows), SCATTER_POINTS)]
    rows = np.random.default_rng(0).permutation(rows)  # so that no state lies on top
    labels = np.asarray(states.labels)[rows * result.settings["stride"]]
    x, *y = result.variables[:, rows][list(result.axes)]
    if not y:  # in a strip under the curve, with a line for each state
        y = [-0.04 * np.nanmax(result.surface.energy) * (labels + 1) / len(states.names)]
    colors = [category(k) for k in range(len(CYCLE) + 1)]
    index = np.where(labels < 0, len(CYCLE), np.minimum(labels, len(CYCLE)))
    # States go by letters too, which are not those of the basins.
    names = [f"State {name}" if len(str(name)) == 1 else str(name) for name in states.names]
    legend = [Points([], [], color, name) for color, name in zip(CYCLE, names, strict=False)]
    return [Points(x, y[0], colors, index=index, size=4, opacity=0.9), *legend]


def _variable_axis(result: FoldingResult, dimension: int) -> Axis:
    word = "Helicity" if result.settings["reference"] == "helix" else "Match"
    return Axis(f"{word} of {result.segments[result.axes[dimension]].phrase}")


def _surface_link(result: FoldingResult, name: str) -> Link:
    landscape = landscapes(result)[name]
    surface, series = landscape.surface, [result.variables[axis] for axis in result.axes]

    def pick(click: Click) -> Any:
        if (basin := basin_at(landscape, click)) is not None:
            return _frames_in(result, name, basin.position)
        points, flat = (
            surface.centres(np.flatnonzero(np.isfinite(surface.energy))),
            len(series) == 1,
        )
        nearest = click.nearest(
            points[:, 0], np.full(len(points), click.y) if flat else points[:, 1]
        )
        return _frames_in(result, name, points[nearest])

    def brush(*spans: Span) -> Any:
        inside = [
            (own >= low) & (own <= high) for own, (low, high) in zip(series, spans, strict=False)
        ]
        return np.flatnonzero(np.all(inside, axis=0)) * result.settings["stride"]

    def locate(frames: Any) -> Any:
        points = np.transpose([own[rows_of(result, frames)] for own in series])
        # One mark a bin, or those of a basin would blot out its letter.
        x, *y = points[np.unique([surface.cell(p) for p in points], return_index=True)[1]].T
        return x, y[0] if y else None

    return Link(pick, brush, locate)


def _frames_in(result: FoldingResult, name: str, point: Any) -> Any:
    return typical_first(result, result.frames_at(point, reweighted=name == "reweighted"))


def _profile(result: FoldingResult) -> Plot:
    paths = {name: side.path for name, side in landscapes(result).items() if side.path is not None}
    marks: list[Mark] = []
    for name, route in paths.items():
        label, color = _SIDES[name]
        x, y = route.distance, route.energy
        marks.append(Line(x, y, color, "" if result.reweighted is None else label, width=2.2))
        marks.append(
            Points(
                x[[route.saddle]],
                y[[route.saddle]],
                ORANGE if len(paths) == 1 else color,
                marker="diamond",
                size=8,
            )
        )
        surface = landscapes(result)[name].surface
        passed = {b.name: route.cells == surface.cell(b.name) for b in surface.basins}
        steps = {letter: int(at.argmax()) for letter, at in passed.items() if at.any()}
        at = list(steps.values())
        marks += [
            Points(x[at], y[at], color),
            Text(x[at], y[at], list(steps), color, "middle", (0, -12)),
        ]
    low = min(route.energy.min() for route in paths.values())
    high = max(route.energy.max() for route in paths.values())
    room = 0.12 * (high - low) or 0.1
    barrier = result.barrier if result.reweighted is None else None
    return Plot(
        Axis("Distance along the path"),
        Axis(ENERGY, (low - room, high + room / 2)),
        marks,
        name="profile",
        title="" if barrier is None else f"Barrier {height(barrier)}",
        link=_path_link(
            result, {name: (route, route.energy[None]) for name, route in paths.items()}
        ),
    )


def _progress(result: FoldingResult, route: EnergyPath) -> Plot:
    progress = np.asarray(result.landscape.progress)
    change = np.abs(progress[:, -1] - progress[:, 0])
    shown = sorted(np.argsort(-change, kind="stable")[: len(CYCLE)].tolist())
    marks = [
        Line(route.distance, progress[k], category(place), result.segments[k].name)
        for place, k in enumerate(shown)
    ]
    return Plot(
        Axis("Distance along the path"),
        Axis("Mean segment variable", (0, 1.02)),
        marks,
        name="progress",
        title="Residues",
        link=_path_link(result, {"original": (route, progress[shown])}),
    )


def _path_link(result: FoldingResult, curves: dict[str, tuple[EnergyPath, Any]]) -> Link:
    """For each side, its path and the (lines, steps) heights drawn against its distance."""
    places = [
        (name, point, x, y)
        for name, (route, lines) in curves.items()
        for line in lines
        for point, x, y in zip(route.points, route.distance, line, strict=True)
    ]
    names, points, xs, ys = zip(*places, strict=True)
    name, (route, _) = next(iter(curves.items()))
    surface = landscapes(result)[name].surface
    distances = dict(zip(route.cells.tolist(), route.distance, strict=True))

    def pick(click: Click) -> Any:
        at = click.nearest(xs, ys) or 0
        return _frames_in(result, names[at], points[at])

    def locate(frames: Any) -> Any:
        cells = {
            surface.cell(p)
            for p in result.variables[:, rows_of(result, frames)][list(result.axes)].T
        }
        return [distances[cell] for cell in cells if cell in distances], None

    return Link(pick, None, locate)
