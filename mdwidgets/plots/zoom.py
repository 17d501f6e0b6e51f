"""Narrow a plot's axes, and cut its marks to what is left, so that thinning shows more detail."""

from dataclasses import replace

import numpy as np

from mdwidgets.arrays import Bools
from mdwidgets.plots.layout import Scale
from mdwidgets.plots.spec import Heatmap, Line, Mark, Points, Text
from mdwidgets.plots.thin import point_colors

_NARROWEST = 1e-5  # of an axis


def zoomed(whole: Scale, low: float, high: float) -> Scale:
    """The part of an axis between two positions, moved and cut to lie within `whole`."""
    span = whole.high - whole.low
    width = float(np.clip((high - low) / span, _NARROWEST, 1))
    if width > 0.999:
        return whole
    start = float(np.clip(((low + high) / 2 - whole.low) / span - width / 2, 0, 1 - width))
    return replace(whole, low=whole.low + start * span, high=whole.low + (start + width) * span)


def visible(mark: Mark, x: Scale, y: Scale) -> Mark:
    """The part of a mark that shows on these axes."""
    match mark:
        case Line():
            return _line_part(mark, x)
        case Points():
            kept, (palette, index) = _inside(mark, x, y), point_colors(mark)
            u, v = np.atleast_1d(mark.x, mark.y)
            color = mark.color if isinstance(mark.color, str) else palette
            return replace(mark, x=u[kept], y=v[kept], color=color, index=index[kept])
        case Text():
            kept, (u, v) = _inside(mark, x, y), np.atleast_1d(mark.x, mark.y)
            return replace(mark, x=u[kept], y=v[kept], text=np.array(mark.text, str)[kept].tolist())
        case Heatmap():
            values = np.asarray(mark.values)
            rows, up = _cells(mark.y, values.shape[0], y)
            columns, across = _cells(mark.x, values.shape[1], x)
            return replace(mark, values=values[rows, columns], x=across, y=up)
    return mark


def _inside(mark: Points | Text, x: Scale, y: Scale) -> Bools:
    u, v = np.atleast_1d(x.fraction(mark.x), y.fraction(mark.y))
    return (u >= 0) & (u <= 1) & (v >= 0) & (v <= 1)


def _line_part(line: Line, x: Scale) -> Line:
    """The segments that cross the axis's range, with a break wherever some were dropped."""
    if len(u := np.atleast_1d(x.fraction(line.x))) < 2:
        return line
    crosses = (np.maximum(u[:-1], u[1:]) >= 0) & (np.minimum(u[:-1], u[1:]) <= 1)
    kept = np.append(crosses, False) | np.append(False, crosses)
    taken = kept | np.append(False, kept[:-1])
    heights = np.where(kept, np.asarray(line.y, float), np.nan)
    return replace(line, x=np.asarray(line.x)[taken], y=heights[taken])


def _cells(edges: tuple[float, float], n: int, scale: Scale) -> tuple[slice, tuple[float, float]]:
    """A map's cells that show along one axis, at least one, and their outer edges."""
    size = (edges[1] - edges[0]) / n or 1.0
    low, high = sorted((position - edges[0]) / size for position in (scale.low, scale.high))
    first = int(np.clip(np.floor(low), 0, n - 1))
    last = int(np.clip(np.ceil(high), first + 1, n))
    return slice(first, last), (edges[0] + first * size, edges[0] + last * size)
