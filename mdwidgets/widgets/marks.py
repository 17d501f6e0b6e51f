"""A plot's marks as bqplot's, thinned to the pixels that there are."""

import io
from collections.abc import Iterator
from typing import Any

import bqplot as bq
import numpy as np
from PIL import Image

from mdwidgets.arrays import Bools, Bytes, Doubles
from mdwidgets.plots.colors import INK
from mdwidgets.plots.layout import Scale, outlines
from mdwidgets.plots.spec import Band, Bars, Heatmap, Line, Mark, Points, Rule, Text
from mdwidgets.plots.thin import SCATTER_POINTS, cloud_pixels, map_pixels, point_colors, thin_line

Drawing = tuple[type, dict[str, Any]]
"""A class of bqplot mark and its state. An ``image`` is the bytes of a PNG."""

_LINE: dict[str, Any] = {"fill": "none", "close_path": False, "line_style": "solid"}
_FEW_POINTS, _FEW_COLORS = 30, 8


def drawings(
    mark: Mark, x: Scale, y: Scale, size: tuple[int, int], density: float
) -> Iterator[Drawing]:
    """What draws `mark` in an area of `size` CSS pixels, each `density` of the screen's."""
    width, height = (round(side * density) for side in size)
    match mark:
        case Line():
            u, v = thin_line(x.position(mark.x), y.position(mark.y), 4 * size[0])
            yield _line(u, v, mark.color, mark.width, mark.dashed, mark.opacity)
        case Rule():
            u = np.array([x.low, x.high]) if mark.x is None else x.position([mark.x] * 2)
            v = np.array([y.low, y.high]) if mark.y is None else y.position([mark.y] * 2)
            yield _line(u, v, mark.color, 1.2, mark.dashed, 1.0)
        case Band():
            u, high, kept = finite(x.position(mark.x), y.position(mark.high))
            low = y.floored(mark.low)[kept]
            yield area(np.append(u, u[::-1]), np.append(low, high[::-1]), mark.color, mark.opacity)
        case Bars():
            across, up = outlines(mark)
            colors = np.broadcast_to(np.array(mark.color), len(across))
            for color in dict.fromkeys(colors.tolist()):
                own = (colors == color) & np.isfinite(across + up).all(axis=1)
                corners = one_path(x.floored(across[own])), one_path(y.floored(up[own]))
                yield area(*corners, color, mark.opacity)
        case Heatmap():
            # No more cells than the pixels that it covers, or the browser would drop some.
            covered = (
                abs(np.diff(s.fraction(edges))[0]) for s, edges in ((x, mark.x), (y, mark.y))
            )
            cells = (max(1, int(n * c) - 2) for n, c in zip((width, height), covered, strict=True))
            picture = png(map_pixels(mark, *cells))
            yield bq.Image, {"image": picture, "x": mark.x, "y": mark.y, "pixelated": True}
        case Points() if np.size(mark.x) > SCATTER_POINTS / (4 if mark.size <= 3 else 1):
            picture = png(cloud_pixels(mark, x, y, (width, height), density))
            yield bq.Image, {"image": picture, "pixelated": False} | everywhere(x, y)
        case Points(marker="circle", hollow=False) if np.size(mark.x) > _FEW_POINTS:
            yield from _dots(mark, x, y)
        case Points():
            yield _scatter(mark, x, y)
        case Text():
            u, v, kept = finite(x.position(mark.x), y.position(mark.y))
            state = {"x": u, "y": v, "text": np.array(mark.text, str)[kept]}
            state |= {"colors": [mark.color], "align": mark.align, "font_weight": "normal"}
            offset = {"x_offset": mark.offset[0], "y_offset": -mark.offset[1]}
            yield bq.Label, state | offset | {"default_size": 11, "apply_clip": False}


def area(x: Any, y: Any, color: str, opacity: float) -> Drawing:
    """A filled outline."""
    fill = {"fill": "inside", "fill_colors": [color], "fill_opacities": [opacity]}
    return bq.Lines, _line(x, y, color, 0.0, False, 1.0)[1] | fill


def everywhere(x: Scale, y: Scale) -> dict[str, Any]:
    """The state of a picture that fills the axes."""
    return {"x": [x.low, x.high], "y": [y.low, y.high]}


def path(x: Any, y: Any) -> dict[str, Any]:
    """A line's state. It may not end in a break, or bqplot logs an error."""
    y = np.where(np.isnan(x), np.nan, y)
    end = np.flatnonzero(np.isfinite(y)).max(initial=-1) + 1
    return {"x": np.asarray(x)[:end], "y": y[:end]}


def one_path(corners: Doubles) -> Doubles:
    """One coordinate of several shapes, (shapes, corners), as a line with breaks."""
    return np.pad(corners, ((0, 0), (0, 1)), constant_values=np.nan).ravel()


def finite(x: Any, y: Any) -> tuple[Any, Any, Bools]:
    """The points that can be drawn, and which they are."""
    x, y = np.atleast_1d(x, y)
    kept = np.isfinite(x) & np.isfinite(y)
    return x[kept], y[kept], kept


def png(pixels: Bytes) -> bytes:
    """An RGBA picture as a file's bytes."""
    Image.fromarray(pixels).save(file := io.BytesIO(), "png", compress_level=1)
    return file.getvalue()


def _line(x: Any, y: Any, color: str, width: float, dashed: bool, opacity: float) -> Drawing:
    state = path(x, y) | {"colors": [color], "stroke_width": width, "opacities": [opacity]}
    return bq.Lines, _LINE | state | {"line_style": "dashed" if dashed else "solid"}


def _dots(points: Points, x: Scale, y: Scale) -> Iterator[Drawing]:
    """One path a colour, where a scatter would style an element for each point."""
    u, v, kept = finite(x.position(points.x), y.position(points.y))
    palette, index = point_colors(points)
    if len(used := np.unique(index[kept])) > _FEW_COLORS:
        yield _scatter(points, x, y)
        return
    for k in used:
        across, up = (one_path(values[index[kept] == k, None]) for values in (u, v))
        # The dots of one path do not darken each other, so each is given more colour.
        yield _line(across, up, palette[k], points.size, False, points.opacity**0.5)


def _scatter(points: Points, x: Scale, y: Scale) -> Drawing:
    u, v, kept = finite(x.position(points.x), y.position(points.y))
    palette, index = point_colors(points)
    colors = palette if len(palette) == 1 else [palette[i] for i in index[kept]] or [INK]
    state = {"x": u, "y": v, "colors": colors, "marker": points.marker, "fill": not points.hollow}
    state |= {"default_size": max(1, round(0.8 * points.size**2)), "opacities": [points.opacity]}
    return bq.Scatter, state | {"stroke_width": 1.5 * points.hollow}
