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
"""A little under the pixels of the smallest plot."""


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


def thin_map(values: ArrayLike, columns: int = MAP_CELLS, rows: int = MAP_ROWS) -> Doubles:
    """A map that fits the plot's pixels. A merged cell shows its most unusual value.

    That is the one furthest from the merged cell's mean, so a brief event survives.
    """
    grid = np.asarray(values)
    for axis, cells in ((1, columns), (0, rows)):
        if grid.shape[axis] > cells:
            starts = np.arange(cells) * grid.shape[axis] // cells
            low, high = np.fmin.reduceat(grid, starts, axis), np.fmax.reduceat(grid, starts, axis)
            known = np.isfinite(grid)
            total = np.add.reduceat(np.where(known, grid, 0), starts, axis, float)
            count = np.add.reduceat(known, starts, axis, np.int64)
            grid = np.where(count * (high + low.astype(float)) >= 2 * total, high, low)
    return grid.astype(float)


def map_pixels(heatmap: Heatmap, columns: int, rows: int) -> Bytes:
    """A map as an RGBA picture, top row first."""
    return heatmap.scale.rgba(thin_map(heatmap.values, columns, rows)[::-1])


def point_colors(points: Points) -> tuple[list[str], Ints]:
    """The distinct colours of a cloud, and each point's index among them."""
    count = np.size(points.x)
    if isinstance(points.color, str):
        return [points.color], np.zeros(count, np.int64)
    index = np.arange(count) if points.index is None else np.asarray(points.index, np.int64)
    return list(points.color), index


def cloud_pixels(
    points: Points, x: Scale, y: Scale, size: tuple[int, int], density: float = 1
) -> Bytes:
    """Every point of a cloud as a dot on an RGBA picture of (width, height), top row first.

    `density` is the picture's pixels to one of the marks' own.
    """
    width, height = size
    u, v = x.fraction(points.x).ravel(), 1 - y.fraction(points.y).ravel()
    inside = (u >= 0) & (u <= 1) & (v >= 0) & (v <= 1)
    colors, index = point_colors(points)
    cell = (v[inside] * (height - 1)).round().astype(int) * width
    cell += (u[inside] * (width - 1)).round().astype(int)
    # Only the pixels that hold a point are stamped, so a large picture costs little more.
    top = np.full(width * height, -1, np.int32)
    top[cell] = index[inside]
    centres = np.flatnonzero(top >= 0)
    owners, counts = top[centres], np.bincount(cell, minlength=top.size)[centres]
    radius = density * min(max(points.size / 2, 1.0), 3.0)
    reach = int(radius)
    pitch = width + 2 * reach
    centres += 2 * reach * (centres // width)
    owner = np.zeros((height + 2 * reach) * pitch, np.int32)
    depth = np.zeros(owner.size, np.int32)
    offsets = np.hypot(*(np.indices((2 * reach + 1,) * 2) - reach))
    for place in np.argsort(-offsets, axis=None):  # the centre comes last, and lies on top
        if offsets.flat[place] <= radius:
            stamped = centres + np.dot(divmod(place, 2 * reach + 1), (pitch, 1))
            owner[stamped] = owners
            depth[stamped] += counts
    pixels = to_rgba(colors).view(np.uint32).ravel()[owner].view(np.uint8).reshape(-1, pitch, 4)
    alphas = 255 * (1 - (1 - max(points.opacity, 0.35)) ** np.arange(16))
    pixels[..., 3] = alphas.astype(np.uint8)[np.minimum(depth, 15)].reshape(-1, pitch)
    return np.ascontiguousarray(pixels[reach : reach + height, reach : reach + width])
