"""What of a landscape would hold in another run: intervals, and the order that is resolved."""

from dataclasses import dataclass
from itertools import chain
from typing import Any

import numpy as np

from mdwidgets.analysis import uncertainty
from mdwidgets.analysis.correlation import Runs, inefficiency, runs_of
from mdwidgets.analysis.folding.histogram import basin_labels, bin_numbers, blurred
from mdwidgets.analysis.folding.landscape import Landscape, stages
from mdwidgets.analysis.folding.order import (
    along_path,
    by_passages,
    differing,
    means_at_ends,
    past_half_way,
)
from mdwidgets.analysis.folding.sample import sample_of_runs
from mdwidgets.analysis.folding.surface import BOLTZMANN, FreeEnergy, lowest_route
from mdwidgets.analysis.uncertainty import FEWEST_SAMPLES, Estimate
from mdwidgets.arrays import Doubles, Floats, Ints
from mdwidgets.io.archive import record

FEWEST_FRAMES = 200
"""With fewer frames than this, most bins of a surface are empty or hold one."""

FEW_FRAMES = "the frames are too few"
FEW_SAMPLES = "the frames hold under ten independent samples"
UNKNOWN_WEIGHTS = "the weights have an error of their own"
RARE_END = "the path was travelled too seldom"

_MOST_ROWS = 30_000


@record("folding.intervals")
@dataclass(frozen=True)
class Intervals:
    """A landscape's numbers with their 95% intervals.

    Attributes
    ----------
    populations
        One for each basin.
    barrier, reverse_barrier
        In kcal/mol. None without a path.
    order
        The segments that change between the ends, in groups whose order is resolved.
    parted
        Whether nine draws in ten have a saddle between the path's ends.
    why_not
        Why the intervals are not determined, as a clause to follow "because"; or empty.
    """

    populations: tuple[Estimate, ...]
    barrier: Estimate | None
    reverse_barrier: Estimate | None
    order: list[list[int]]
    parted: bool = False
    why_not: str = ""


def joint_share(found: Intervals, basins: Ints) -> Estimate:
    """The population of several basins together, on the fewest samples that any of them has."""
    own = [found.populations[k] for k in basins]
    value = min(1.0, sum(share.value for share in own))
    if not all(share.determined for share in own):
        return Estimate(value)
    return uncertainty.proportion(value, min(share.n_effective for share in own))


def assess(
    landscape: Landscape,
    variables: Floats,
    axes: tuple[int, ...],
    runs: Runs,
    smoothing: float,
    no_series: str,
) -> Intervals:
    """Resample stretches of the runs, unless `no_series` says why the frames are none."""
    surface, path = landscape.surface, landscape.path
    series, moving = [variables[axis] for axis in axes], sorted(chain(*landscape.order()))
    shares = tuple(Estimate(basin.population) for basin in surface.basins)
    heights = (None, None) if path is None else (path.barrier, path.reverse_barrier)
    barrier, reverse = (None if height is None else Estimate(height) for height in heights)
    together = [moving] if moving else []
    why_not = no_series or (FEW_FRAMES if len(series[0]) < FEWEST_FRAMES else "")
    if not why_not:
        found, samples = _populations(series, surface, runs)
        shares, why_not = (found, "") if samples >= FEWEST_SAMPLES else (shares, FEW_SAMPLES)
    if why_not or not landscape.ends:
        return Intervals(shares, barrier, reverse, together, False, why_not)
    # A path wanders along the floor of a flat basin, so it is the basins' means that must differ.
    means = means_at_ends(landscape, variables[:, sample_of_runs(runs, _MOST_ROWS)], axes)
    if path is None:
        return Intervals(shares, None, None, by_passages(landscape, variables, axes, runs, means))

    blocks = uncertainty.blocks(runs, len(series[0]) / samples)
    # Sorted by content, so that the order of the runs cannot matter.
    blocks.sort(key=lambda block: [own[slice(*block)].sum(dtype=float) for own in series])
    draws = uncertainty.resample(len(blocks))
    climbs, routes = _redrawn(landscape, series, blocks, draws, smoothing)
    barrier, reverse = (
        _height(value, drawn, len(blocks), samples)
        for value, drawn in zip((path.barrier, path.reverse_barrier), climbs.T, strict=True)
    )
    if not barrier.determined:
        return Intervals(shares, barrier, reverse, together, False, RARE_END)
    taking_part = differing(means)
    moving = [k for k in moving if k in taking_part]
    order = [kept for group in landscape.order() if (kept := [k for k in group if k in moving])]
    if len(order) > 1:
        movers = [variables[k] for k in moving]
        when = _stages(surface, series, movers, blocks, draws, routes)
        done = draws @ past_half_way(movers, means[moving], blocks)
        order = along_path(order, moving, when, done)
    if len(order) < 2:
        order = [taking_part] if taking_part else []
    return Intervals(shares, barrier, reverse, order, bool((climbs > 0).all(axis=1).mean() >= 0.9))


def _populations(
    series: list[Floats], surface: FreeEnergy, runs: Runs
) -> tuple[tuple[Estimate, ...], float]:
    """Each basin's share, and the independent samples of the slowest variable or basin."""
    rows = sample_of_runs(runs, _MOST_ROWS)
    series, runs = [own[rows] for own in series], runs_of(rows, runs)
    labels, count = basin_labels(series, surface), len(surface.basins)
    slowest = max(inefficiency(own, runs) for own in series)
    found = uncertainty.populations(labels, count + 1, runs, slowest=slowest)[:count]
    shares = tuple(
        uncertainty.proportion(min(basin.population, 1.0), own.n_effective)
        if own.determined
        else Estimate(basin.population, n_effective=own.n_effective)
        for basin, own in zip(surface.basins, found, strict=True)
    )
    major = [k for k, basin in enumerate(surface.basins) if 0.05 <= basin.population < 1]
    slowest = max([slowest, *(inefficiency(labels == k, runs) for k in major)])
    enough = min(own.n_effective for own in found) >= FEWEST_SAMPLES
    return shares, len(rows) / slowest if enough else 0.0


def _redrawn(
    landscape: Landscape, series: list[Floats], blocks: Runs, draws: Ints, smoothing: float
) -> tuple[Doubles, list[Ints | None]]:
    """Each draw's two barriers and its path, between the lowest bins of the same two basins.

    A draw that misses one of the basins has NaN and None.
    """
    surface = landscape.surface
    shape, sampled = surface.energy.shape, np.flatnonzero(np.isfinite(surface.energy))
    counts = _totals(surface, series, [], blocks, sampled)[:, 0]
    smooth, grid = np.empty_like(counts), np.zeros(shape)
    for row, own in zip(smooth, counts, strict=True):
        grid.flat[sampled] = own
        row[:] = blurred(grid, smoothing).flat[sampled]
    names, regions = [basin.name for basin in surface.basins], surface.regions.flat[sampled]
    homes = [regions == names.index(name) for name in landscape.ends]
    visited = np.all([draws @ counts[:, home].sum(axis=1) > 0 for home in homes], axis=0)
    ends, energy = [sampled[home] for home in homes], np.full(surface.energy.size, np.nan)
    climbs, routes = np.full((len(draws), 2), np.nan), []
    for draw, seen, climb in zip(draws, visited, climbs, strict=True):
        energy[sampled] = -BOLTZMANN * surface.temperature * np.log(_never_empty(draw) @ smooth)
        start, end = (int(cells[energy[cells].argmin()]) for cells in ends)
        routes.append(route := lowest_route(energy.reshape(shape), start, end) if seen else None)
        if route is not None:
            climb[:] = energy[route].max() - energy[[start, end]]
    return climbs, routes


def _stages(
    surface: FreeEnergy,
    series: list[Floats],
    variables: list[Floats],
    blocks: Runs,
    draws: Ints,
    routes: list[Ints | None],
) -> Doubles:
    """(draws, variables): where each changes along each draw's path, or NaN without one."""
    cells = np.unique(np.concatenate([route for route in routes if route is not None]))
    totals, centres = _totals(surface, series, variables, blocks, cells), surface.centres(cells)
    when = np.full((len(draws), len(variables)), np.nan)
    for draw, route, row in zip(draws, routes, when, strict=True):
        if route is not None:
            steps = np.searchsorted(cells, route)
            sums = np.einsum("b,bvs->vs", _never_empty(draw), totals[:, :, steps])
            lengths = np.linalg.norm(np.diff(centres[steps], axis=0), axis=1)
            row[:] = stages(sums[1:] / sums[0], np.append(0, lengths.cumsum()))
    return when


def _totals(
    surface: FreeEnergy, series: list[Floats], variables: list[Floats], blocks: Runs, cells: Ints
) -> Doubles:
    """(blocks, 1 + variables, cells): the frames in some bins, and the sums of their variables."""
    totals = np.zeros((len(blocks), 1 + len(variables), len(cells)))
    for block, (a, b) in zip(totals, blocks, strict=True):
        for rows, own in bin_numbers([x[a:b] for x in series], surface.edges):
            weights: list[Any] = [None, *(x[a:b][rows] for x in variables)]
            block += [np.bincount(own, w, surface.energy.size)[cells] for w in weights]
    return totals


def _never_empty(draw: Ints) -> Doubles:
    """A block that was not drawn counts a little, so that a bin it alone holds is no wall."""
    return draw.astype(np.float64) + 0.02


def _height(value: float, draws: Doubles, blocks: int, samples: float) -> Estimate:
    found = uncertainty.from_draws(value, draws, blocks, samples)
    if not found.determined:
        return found
    # The run is off from the truth much as the draws are from the run, so reach that way too.
    bias = float(np.nanmedian(draws)) - value
    low, high = found.low - 2 * max(bias, 0), found.high - 2 * min(bias, 0)
    return Estimate(value, max(low, 0.0), high, samples)


def regression(x: Floats, y: Floats, runs: Runs, no_series: str) -> dict[str, Estimate]:
    """The least-squares line of `y` on `x`: its ``slope``, ``intercept`` and ``R``."""
    rows = sample_of_runs(runs, _MOST_ROWS)
    slowest = max(inefficiency(own[rows], runs_of(rows, runs)) for own in (x, y))
    samples = 0.0 if no_series else len(rows) / slowest
    blocks = uncertainty.blocks(runs, len(x) * slowest / len(rows))
    pairs = ((x[a:b].astype(float), y[a:b].astype(float)) for a, b in blocks)
    sums = np.array(sorted((len(u), u.sum(), v.sum(), u @ u, v @ v, u @ v) for u, v in pairs))
    drawn = np.vstack([np.ones(len(blocks)), uncertainty.resample(len(blocks))]) @ sums
    u, v, uu, vv, uv = drawn.T[1:] / drawn.T[0]
    with np.errstate(divide="ignore", invalid="ignore"):
        slope = (uv - u * v) / (uu - u * u)
        r = (uv - u * v) / np.sqrt((uu - u * u) * (vv - v * v))
    return {
        name: uncertainty.from_draws(float(own[0]), own[1:], len(blocks), samples)
        for name, own in {"slope": slope, "intercept": v - slope * u, "R": r}.items()
    }
