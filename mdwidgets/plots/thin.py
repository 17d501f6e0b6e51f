"""Cut data down to what a screen can show, without hiding a spike."""

import numpy as np
from numpy.typing import ArrayLike

from mdwidgets.arrays import Bytes, Doubles, Ints
from mdwidgets.plots.colors import to_rgba
from mdwidgets.plots.layout import Scale
from mdwidgets.plots.spec import Heatmap, Points

LINE_POINTS = 4_000
SCATTER_POINTS = 1_200
MAP_CELLS, MAP_ROWS = 480, 220
"""A little under a plot's size in pixels, so that the browser drops no column or row."""


def thin_line(x: Doubles, y: Doubles, budget: int = LINE_POINTS) -> tuple[Doubles, Doubles]:
    """About `budget` of a line's points: the highest and lowest of each stretch, and its breaks."""
    gaps = np.isnan(x) | np.isnan(y)
    edges = np.flatnonzero(gaps[1:] != gaps[:-1])
    # A tree or a set of error bars is all breaks, and every point of it matters.
    if len(y) <= max(budget, min(3 * len(edges), 5 * budget)):
        return x, y
    size = -(-len(y) // (budget // 2))
    padding = -len(y) % size
    starts = np.arange(0, len(y), size)

    def extreme(values: Doubles) -> Ints:
        padded = np.append(np.where(gaps, -np.inf, values), np.full(padding, -np.inf))
        return starts + padded.reshape(-1, size).argmax(axis=1)

    edges = edges[:: 1 + len(edges) // budget]
    keep = np.unique(np.concatenate([[0, len(y) - 1], extreme(y), extreme(-y), edges, edges + 1]))
    return x[keep], y[keep]


def thin_map(values: ArrayLike, columns: int = MAP_CELLS) -> Doubles:
    """A map that fits the plot's pixels. A merged cell shows its most unusual value.

    That is the one furthest from the merged cell's mean, so a brief event survives.
    """
    grid = np.asarray(values)
    for axis, cells in ((1, columns), (0, MAP_ROWS)):
        if grid.shape[axis] > cells:
            starts = np.arange(cells) * grid.shape[axis] // cells
            low, high = np.fmin.reduceat(grid, starts, axis), np.fmax.reduceat(grid, starts, axis)
            known = np.isfinite(grid)
            total = np.add.reduceat(np.where(known, grid, 0), starts, axis, float)
            count = np.add.reduceat(known, starts, axis, np.int64)
            grid = np.where(count * (high + low.astype(float)) >= 2 * total, high, low)
    return grid.astype(float)


def map_pixels(heatmap: Heatmap, columns: int = MAP_CELLS) -> Bytes:
    """A map as an RGBA picture, top row first."""
    return heatmap.scale.rgba(thin_map(heatmap.values, columns)[::-1])


def point_colors(points: Points) -> tuple[list[str], Ints]:
    """The distinct colours of a cloud, and each point's index among them."""
    count = np.size(points.x)
    if isinstance(points.color, str):
        return [points.color], np.zeros(count, np.int64)
    index = np.arange(count) if points.index is None else np.asarray(points.index, np.int64)
    return list(points.color), index


def cloud_pixels(points: Points, x: Scale, y: Scale, size: tuple[int, int]) -> Bytes:
    """Every point of a cloud as a dot on an RGBA picture of (width, height), top row first."""
    width, height = size
    u, v = x.fraction(points.x).ravel(), 1 - y.fraction(points.y).ravel()
    inside = (u >= 0) & (u <= 1) & (v >= 0) & (v <= 1)
    colors, index = point_colors(points)
    cell = (v[inside] * (height - 1)).round().astype(int) * width
    cell += (u[inside] * (width - 1)).round().astype(int)
    top = np.full(width * height, -1)
    top[cell] = index[inside]
    radius = min(max(points.size / 2, 1.0), 3.0)
    reach = int(radius)
    tops = np.pad(top.reshape(height, width), reach, constant_values=-1)
    counts = np.pad(np.bincount(cell, minlength=top.size).reshape(height, width), reach)
    owner: Ints = top.reshape(height, width)
    depth = np.zeros((height, width))
    for i, j in np.ndindex(2 * reach + 1, 2 * reach + 1):
        if np.hypot(i - reach, j - reach) <= radius:
            owner = np.where(owner < 0, tops[i : i + height, j : j + width], owner)
            depth += counts[i : i + height, j : j + width]
    pixels = to_rgba(colors)[np.maximum(owner, 0)]
    pixels[..., 3] = 255 * (1 - (1 - max(points.opacity, 0.35)) ** depth)
    return pixels
