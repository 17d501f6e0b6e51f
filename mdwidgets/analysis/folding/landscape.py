"""The segment variables read as a landscape: a surface, a path, and the order along it."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np

from mdwidgets.analysis.folding.histogram import bin_numbers, surface_of
from mdwidgets.analysis.folding.surface import EnergyPath, FreeEnergy, deep_basins
from mdwidgets.arrays import Doubles, Floats, Ints, stride_for
from mdwidgets.errors import DataError
from mdwidgets.io.archive import record
from mdwidgets.runtime.progress import Progress

LEAST_CHANGE = 0.15
"""A segment takes part in a transition if its variable changes by this much along the path."""

SAME_STAGE = 0.1
"""Segments change together if they do so within this share of the path's length."""

_CANDIDATES = 24


@record("folding.landscape")
@dataclass(frozen=True, eq=False, repr=False)
class Landscape:
    """A surface, with the path between two of its basins.

    Attributes
    ----------
    ends
        The names of those basins. Empty if there is only one.
    path
        None if there are no ends, or no sampled path joins them.
    progress
        (segments, steps): the mean of every segment's variable in each bin of the path.
    """

    surface: FreeEnergy
    ends: tuple[str, ...]
    path: EnergyPath | None
    progress: Doubles | None

    def order(self) -> list[list[int]]:
        """The segments that change along this one path, grouped by when they do.

        `FoldingResult.order` keeps only the steps of it that would hold in another run.
        """
        if self.path is None or self.progress is None:
            return []
        moving = np.flatnonzero(np.abs(self.progress[:, -1] - self.progress[:, 0]) >= LEAST_CHANGE)
        when = stages(self.progress[moving], self.path.distance)
        groups: list[list[int]] = []
        opened = -np.inf
        for k in np.argsort(when, kind="stable"):
            if when[k] - opened > SAME_STAGE:
                groups.append([])
                opened = when[k]
            groups[-1].append(int(moving[k]))
        return [sorted(group) for group in groups]


def sides(landscape: Landscape) -> list[Ints]:
    """For each of the path's ends, its basin and those that only a shallow rim parts from it.

    Their joint population is steadier than that of one basin. Without ends, the only basin.
    """
    names, owner = [b.name for b in landscape.surface.basins], deep_basins(landscape.surface)
    places = [names.index(name) for name in landscape.ends] or [0]
    if len(set(owner[places])) < len(places):
        return [np.array([place]) for place in places]
    return [np.flatnonzero(owner == owner[place]) for place in places]


def stages(progress: Doubles, distance: Doubles) -> Doubles:
    """(segments,): where each row of `progress` makes its change, as a share of the path."""
    change = progress[:, -1:] - progress[:, :1]
    done = ((progress - progress[:, :1]) / np.where(change, change, np.inf)).clip(0, 1)
    # The area above the curve is where a step would be, and is steadier than a crossing.
    return 1 - (done[:, 1:] + done[:, :-1]) @ np.diff(distance) / (2 * distance[-1])


def survey(
    variables: Floats,
    axes: tuple[int, ...],
    weights: Doubles | None,
    settings: Mapping[str, Any],
    progress: Progress,
    like: Landscape | None = None,
) -> Landscape:
    """The landscape over `axes`; with the letters and ends of `like`, if that is given."""
    series = [variables[axis] for axis in axes]
    surface = surface_of(
        series,
        weights,
        progress.span(0, 0.5),
        bins=settings["bins"],
        limits=settings.get("limits", None if settings["bins"] else [(0, 1)] * len(axes)),
        temperature=settings["temperature"],
        smoothing=settings["smoothing"],
    )
    places = settings.get("ends")
    if like is not None:
        surface = _named_like(surface, like.surface)
        places = [like.surface.basin(name).position for name in like.ends]
    ends = tuple(surface.basin(place).name for place in places or ())
    if len(set(ends)) < 2:
        ends = _usual_ends(surface)
    try:
        path = surface.path(*ends) if ends else None
    except DataError:
        path = None
    if path is None:
        return Landscape(surface, ends, None, None)
    totals = np.zeros((len(variables) + 1, len(path.cells)))
    for rows, cells in bin_numbers(series, surface.edges):
        progress(0.5 + 0.5 * rows.start / variables.shape[1])
        on, steps = _on_path(surface, path, cells)
        shares = np.ones(len(on)) if weights is None else weights[rows][on]
        for total, variable in zip(
            totals, [*variables[:, rows].take(on, axis=1), 1.0], strict=True
        ):
            total += np.bincount(steps, shares * variable, len(total))
    return Landscape(surface, ends, path, totals[:-1] / totals[-1])


def rows_in(series: list[Floats], surface: FreeEnergy, cells: Any, weights: Any) -> Ints:
    """The frames that lie in some bins and have any weight, as positions in `series`."""
    wanted = np.zeros(surface.energy.size, bool)
    wanted[cells] = True
    parts = bin_numbers(series, surface.edges)
    rows = np.concatenate([part.start + np.flatnonzero(wanted[own]) for part, own in parts])
    return rows if weights is None else rows[weights[rows] > 0]


def rows_along(
    values: Floats, series: list[Floats], surface: FreeEnergy, path: EnergyPath, weights: Any
) -> Ints:
    """One frame from each bin of a path, chosen so that the backbone changes least between them."""
    rows = rows_in(series, surface, path.cells, weights)
    cells = np.concatenate([c for _, c in bin_numbers([s[rows] for s in series], surface.edges)])
    choices = [
        own[:: stride_for(len(own), _CANDIDATES)] for own in (rows[cells == c] for c in path.cells)
    ]
    shapes = [np.nan_to_num(values[own]) for own in choices]
    cost, links = np.zeros(len(choices[0])), []
    for before, after in pairwise(shapes):
        total = cost + ((after[:, None] - before) ** 2).sum(axis=2)
        links.append(total.argmin(axis=1))
        cost = total.min(axis=1)
    picks = [int(cost.argmin())]
    for link in reversed(links):
        picks.append(int(link[picks[-1]]))
    return np.array([own[pick] for own, pick in zip(choices, picks[::-1], strict=True)])


def _on_path(surface: FreeEnergy, path: EnergyPath, cells: Ints) -> tuple[Ints, Ints]:
    """Which of the frames in `cells` lie on the path, and at which steps."""
    step_of = np.full(surface.energy.size, -1)
    step_of[path.cells] = range(len(path.cells))
    steps = step_of[cells]
    on = np.flatnonzero(steps >= 0)
    return on, steps[on]


def _named_like(surface: FreeEnergy, original: FreeEnergy) -> FreeEnergy:
    """Each basin takes the letter of the one that was there, numbered if that has split."""
    uses, names = Counter[str](), {}
    for basin in sorted(surface.basins, key=lambda basin: -basin.population):
        letter = original.basin(basin.position).name
        uses[letter] += 1
        names[basin] = letter if uses[letter] == 1 else f"{letter}{uses[letter]}"
    return replace(surface, basins=tuple(replace(b, name=names[b]) for b in surface.basins))


def _usual_ends(surface: FreeEnergy) -> tuple[str, ...]:
    """From the least formed deep basin to the most formed one, leaving aside the barely visited."""
    shares, owner = np.array([basin.population for basin in surface.basins]), deep_basins(surface)
    if len(shares) < 2:
        return ()
    major = np.flatnonzero(shares >= 0.05)
    major = major if len(major) > 1 else np.arange(len(shares))
    deep = [k for k in major[:-1] if owner[k] == k != owner[major[-1]]]
    return surface.basins[(*deep, major[0])[0]].name, surface.basins[major[-1]].name
