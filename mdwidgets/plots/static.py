"""Draw plots with matplotlib, for files and reports. No browser or pyplot state is involved."""

import io
import textwrap
import threading
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import PolyCollection
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from mdwidgets.checks import check_choice
from mdwidgets.io.atomic import PathLike, atomic_path
from mdwidgets.plots.colors import INK
from mdwidgets.plots.html import cell_text
from mdwidgets.plots.layout import Scale, outlines, scales
from mdwidgets.plots.spec import (
    Band,
    Bars,
    Content,
    Heatmap,
    Line,
    Mark,
    Note,
    Plot,
    Points,
    Rule,
    TablePanel,
    Text,
    parts,
)
from mdwidgets.plots.thin import cloud_pixels, map_pixels, point_colors, thin_line

FORMATS = ("png", "svg", "pdf")

# A "$" in a user's label must not start mathematics.
_STYLE: Any = {"text.parse_math": False, "text.usetex": False, "font.size": 9, "pdf.fonttype": 42}
_MARKERS = {"circle": "o", "square": "s", "diamond": "D", "triangle-up": "^", "cross": "P"}
_VECTOR_POINTS = 20_000
_styling = threading.Lock()  # rc_context changes process-wide state


def figure_format(path: PathLike) -> str:
    """The format that a figure's file name asks for."""
    return check_choice("A figure's extension", Path(path).suffix.lstrip("."), FORMATS)


def save_figure(content: Content, path: PathLike, protect: Iterable[PathLike] = ()) -> None:
    """Write a panel as PNG, SVG or PDF, by the extension of `path`."""
    picture = render(content, figure_format(path))
    with atomic_path(path, protect) as temporary:
        temporary.write_bytes(picture)


def render(content: Content, kind: str = "png", dpi: int = 200) -> bytes:
    """A panel as the bytes of an image file."""
    figure_of(content, dpi).savefig(file := io.BytesIO(), format=kind)
    return file.getvalue()


def picture_of(content: Content, dpi: int = 100) -> bytes:
    """A panel's plots as a PNG, without its tables and notes. Empty if it has no plot."""
    plots = [part for part in parts(content) if isinstance(part, Plot)]
    return render(plots, "png", dpi) if plots else b""


class PanelFigure(Figure):
    """Shows in a notebook without pyplot, and keeps its text as text whenever it is drawn."""

    def savefig(self, *arguments: Any, **options: Any) -> None:
        """As matplotlib's, with fonts that stay editable in a PDF."""
        with _styling, rc_context(_STYLE):
            options.setdefault("dpi", "figure")
            super().savefig(*arguments, **options)

    def _repr_png_(self) -> bytes:
        self.savefig(file := io.BytesIO(), format="png", dpi=110)
        return file.getvalue()


def figure_of(content: Content, dpi: int = 200) -> Figure:
    """A panel as a matplotlib figure, 6.4 inches wide and 3.2 more for each further part."""
    with _styling, rc_context(_STYLE):
        shown = parts(content)
        figure = PanelFigure(figsize=(3.2 + 3.2 * len(shown), 3.9), dpi=dpi, layout="constrained")
        shares = [part.share for part in shown]
        row = figure.subplots(1, len(shown), squeeze=False, width_ratios=shares)[0]
        for axes, part in zip(row, shown, strict=True):
            if isinstance(part, Plot):
                _draw_plot(axes, part, columns=4 if len(shown) == 1 else 2)
            else:
                _draw_words(axes, part)
    return figure


def _draw_words(axes: Axes, part: TablePanel | Note) -> None:
    axes.set_axis_off()
    if isinstance(part, Note):
        axes.text(0.5, 0.5, textwrap.fill(part.text, 50), ha="center", va="center")
    elif rows := [list(map(cell_text, row)) for row in zip(*part.columns.values(), strict=True)]:
        table = axes.table(rows, colLabels=list(part.columns), loc="center", edges="horizontal")
        table.auto_set_column_width(range(len(part.columns)))


def _draw_plot(axes: Axes, plot: Plot, columns: int) -> None:
    x, y = scales(plot)
    for order, mark in enumerate(plot.all_marks(), 2):
        _draw_mark(axes, mark, x, y, order)
    for axis, scale in ((axes.xaxis, x), (axes.yaxis, y)):
        ticks = scale.ticks(7)
        slant: dict[str, Any] = {"rotation": 40, "ha": "right"} if scale.axis.rotate else {}
        axis.set_ticks(list(ticks), list(ticks.values()), **slant)
        axis.set_label_text(scale.axis.label)
    axes.set(xlim=(x.low, x.high), ylim=(y.low, y.high), aspect="auto")
    axes.set_box_aspect(1 if plot.square else None)
    axes.set_title(plot.title, loc="left", fontsize=10)
    axes.spines[["top", "right"]].set_visible(False)
    if plot.hide_axes:
        axes.set_axis_off()
    if colors := plot.color_scale():
        shades = ScalarMappable(Normalize(colors.low, colors.high), colors.cmap)
        axes.figure.colorbar(shades, ax=axes, label=colors.label)
    # Naming the handles keeps labels that start with an underscore, which matplotlib would drop.
    artists = [artist for artist in axes.get_children() if artist.get_gid() == "legend"]
    if artists:
        axes.legend(
            artists,
            [str(artist.get_label())[1:] for artist in artists],
            loc="upper center",
            bbox_to_anchor=(0.5, -0.3 if plot.x.rotate else -0.17),
            ncols=columns,
            frameon=False,
            fontsize=8,
        )


def _draw_mark(axes: Axes, mark: Mark, x: Scale, y: Scale, order: int) -> None:
    style: dict[str, Any] = {"zorder": order}
    if label := getattr(mark, "label", ""):
        style |= {"label": " " + label, "gid": "legend"}
    match mark:
        case Line():
            line = thin_line(x.position(mark.x), y.position(mark.y))
            style |= {"lw": 0.75 * mark.width, "ls": "--" if mark.dashed else "-"}
            axes.plot(*line, color=_color(mark.color), alpha=mark.opacity, **style)
        case Points():
            _draw_points(axes, mark, x, y, style)
        case Band():
            edges = x.position(mark.x), y.floored(mark.low), y.position(mark.high)
            axes.fill_between(*edges, color=_color(mark.color), alpha=mark.opacity, lw=0, **style)
        case Bars():
            across, up = outlines(mark)
            drawn = np.isfinite(across + up).all(axis=1)
            corners = np.stack([x.floored(across), y.floored(up)], axis=2)[drawn]
            colors = np.broadcast_to(np.array(mark.color), len(up))[drawn]
            style |= {"facecolors": list(map(_color, colors)), "alpha": mark.opacity}
            axes.add_collection(PolyCollection(list(corners), **style))
        case Heatmap():
            extent = (*mark.x, *mark.y)
            # Fewer cells than the axes will have pixels, so that no column or row is dropped.
            columns, rows = (int(0.8 * side) for side in axes.bbox.size)
            columns = rows if mark.x == mark.y else columns
            axes.imshow(
                map_pixels(mark, columns, rows), extent=extent, interpolation="none", **style
            )
        case Rule():
            style |= {"color": _color(mark.color), "lw": 1, "ls": "--" if mark.dashed else "-"}
            if mark.x is not None:
                axes.axvline(float(x.position(mark.x)), **style)
            elif mark.y is not None:
                axes.axhline(float(y.position(mark.y)), **style)
        case Text():
            side = {"start": "left", "middle": "center", "end": "right"}[mark.align]
            style |= {"ha": side, "va": "center", "color": _color(mark.color), "fontsize": 8}
            places = np.column_stack([x.position(mark.x), y.position(mark.y)])
            for text, place in zip(mark.text, places, strict=True):
                axes.annotate(text, place, mark.offset, textcoords="offset points", **style)


def _draw_points(axes: Axes, points: Points, x: Scale, y: Scale, style: dict[str, Any]) -> None:
    palette, index = point_colors(points)
    u, v = np.atleast_1d(x.position(points.x), y.position(points.y))
    if len(index) > _VECTOR_POINTS:
        pixels = cloud_pixels(points, x, y, (900, 540))
        axes.imshow(pixels, extent=(x.low, x.high, y.low, y.high), zorder=style["zorder"])
        u, v, index = u[:1], v[:1], index[:1]  # one stays, for the legend
    colors = [_color(palette[i]) for i in index]
    paint = (
        {"facecolors": "none", "edgecolors": colors} if points.hollow else {"c": colors, "lw": 0}
    )
    style |= paint | {"marker": _MARKERS[points.marker], "rasterized": len(index) > 2000}
    axes.scatter(u, v, (0.75 * points.size) ** 2, alpha=points.opacity, **style)


def _color(color: str) -> str:
    return "#202020" if color == INK else color
