"""Draw one `Plot` with bqplot, and report clicks and brushes on it."""

import io
from collections import defaultdict, deque
from collections.abc import Callable, Iterator
from typing import Any

import bqplot as bq
import ipywidgets as widgets
import numpy as np
from numpy.typing import ArrayLike
from PIL import Image

from mdwidgets.arrays import Bools, Bytes, Doubles, Ints
from mdwidgets.plots import html
from mdwidgets.plots.colors import INK
from mdwidgets.plots.layout import Scale, outlines, scales
from mdwidgets.plots.links import Click, Span
from mdwidgets.plots.spec import Band, Bars, Heatmap, Line, Mark, Plot, Points, Rule, Text
from mdwidgets.plots.thin import SCATTER_POINTS, cloud_pixels, map_pixels, point_colors, thin_line
from mdwidgets.widgets.parts import close_all, styled

Drawing = tuple[type, dict[str, Any]]

_MOST_MARKED = 200
_ON_MAPS = "#ff3d6e"  # text colour would vanish at one end of a colour scale
_LINE: dict[str, Any] = {"fill": "none", "close_path": False, "line_style": "solid"}


class FigureView:
    """A bqplot figure and its legend, in `box`.

    Marks are kept and refilled, since making them anew flickers and costs more. Scales are
    always linear: log axes are drawn through `Scale`, so clicks work the same on both.
    """

    def __init__(
        self, on_click: Callable[[Plot, Click], None], on_brush: Callable[[Plot, Span, Span], None]
    ) -> None:
        self.plot: Plot | None = None
        self._on_click, self._on_brush = on_click, on_brush
        self._scales = {name: bq.LinearScale(allow_padding=False) for name in "xy"}
        self._pool: dict[type, list[Any]] = defaultdict(list)
        self._pictures: deque[widgets.Image] = deque()
        self._size = (520, 230)
        blank = widgets.Image(value=_png(np.zeros((1, 1, 4), np.uint8)))
        # Most marks do not say where they were clicked, so a clear picture on top does.
        self._catcher, self._spare = (bq.Image(image=blank, scales=self._scales) for _ in range(2))
        for catcher in (self._catcher, self._spare):
            catcher.on_element_click(self._clicked)
        self._rings = bq.Scatter(
            scales=self._scales, colors=[INK], fill=False, default_size=130, stroke_width=2
        )
        self._rules = bq.Lines(scales=self._scales, colors=[INK], stroke_width=1.2)
        self._brush: Any = None
        self.figure = bq.Figure(
            axes=[
                bq.Axis(scale=self._scales["x"], side="bottom"),
                bq.Axis(scale=self._scales["y"], side="left"),
            ],
            padding_y=0,
            display_toolbar=False,
        )
        self._legend = styled(widgets.HTML(), "mdw-legend")
        self.box = styled(widgets.VBox([self._legend, self.figure]), "mdw-part")

    def draw(self, plot: Plot, width: float = 1.0) -> None:
        """Show `plot`, which has the share `width` of the panel."""
        if self.plot and (self.plot.x.label, self.plot.y.label) != (plot.x.label, plot.y.label):
            # A click that is on its way from the old plot is in other units, and must be dropped.
            self._catcher, self._spare = self._spare, self._catcher
        self.plot, (self._x, self._y) = plot, scales(plot)
        self._size = (int(590 * width) - 60, 230)
        for name, scale in (("x", self._x), ("y", self._y)):
            low, high = sorted((scale.low, scale.high))
            _update(self._scales[name], min=low, max=high, reverse=scale.low > scale.high)
        self._draw_axes(plot, width)
        used: dict[type, int] = defaultdict(int)
        marks = []
        for kind, state in (
            drawing for mark in plot.all_marks() for drawing in self._drawings(mark)
        ):
            if used[kind] == len(self._pool[kind]):
                self._pool[kind].append(kind(scales=self._scales, enable_hover=False, **state))
            else:
                _update(self._pool[kind][used[kind]], **state)
            marks.append(self._pool[kind][used[kind]])
            used[kind] += 1
        _update(self._catcher, **self._whole())
        self.figure.marks = [*marks, self._rules, self._rings, self._catcher]
        self._legend.value = html.legend(plot)
        # The browser may still be loading a recent picture, so only older ones are freed.
        held = [mark.image for mark in self._pool[bq.Image]]
        while len(self._pictures) > 48 + len(held):
            if (oldest := self._pictures.popleft()) in held:
                self._pictures.append(oldest)
            else:
                close_all(oldest)

    def mark(self, frames: Ints) -> None:
        """Mark where the selected frames are."""
        link = self.plot.link if self.plot else None
        x: ArrayLike = []
        y: ArrayLike | None = []
        if link and link.locate and len(frames):
            x, y = link.locate(frames[:: 1 + len(frames) // _MOST_MARKED])
        at = np.atleast_1d(self._x.position(x))
        on_map = self.plot is not None and any(isinstance(m, Heatmap) for m in self.plot.marks)
        self._rings.colors = self._rules.colors = [_ON_MAPS if on_map else INK]
        if y is None:
            at = at if len(at) <= 12 else np.array([at.min(), at.max()])
            ends = np.tile([self._y.low, self._y.high, np.nan], len(at))
            _update(self._rules, x=np.repeat(at, 3), y=ends)
            _update(self._rings, x=[], y=[])
        else:
            u, v, _ = _finite(at, self._y.position(y))
            _update(self._rules, x=[], y=[])
            _update(self._rings, x=u, y=v, default_size=130 if len(u) <= 12 else 30)

    def set_brushing(self, on: bool) -> None:
        """Let a drag select a region. A brush takes the clicks, so it is one or the other."""
        on = on and bool(self.plot and self.plot.link and self.plot.link.brush)
        if on and self._brush is None:
            self._brush = bq.interacts.BrushSelector(
                x_scale=self._scales["x"], y_scale=self._scales["y"], color="#909090"
            )
            self._brush.observe(self._brushed, "brushing")
        self.figure.interaction = self._brush if on else None

    def click(self, x: float, y: float) -> None:
        """Act as if the plot was clicked at these values."""
        width, height = self._size
        across, up = self._x, self._y
        if self.plot is not None:
            click = Click(x, y, lambda u, v: (width * across.fraction(u), height * up.fraction(v)))
            self._on_click(self.plot, click)

    def close(self) -> None:
        """Free the figure, its spare marks and its pictures."""
        self.plot = None
        close_all([self.box, self._catcher, self._spare, self._rings, self._rules, self._brush])
        close_all([*self._pool.values(), *self._pictures])

    def _clicked(self, catcher: Any, event: dict[str, Any]) -> None:
        if catcher is self._catcher:
            where = event["data"]
            self.click(self._x.value(where["click_x"]), self._y.value(where["click_y"]))

    def _brushed(self, change: Any) -> None:
        if not change.new and self._brush.selected is not None and self.plot is not None:
            (x0, y0), (x1, y1) = np.sort(self._brush.selected, axis=0)
            x, y = self._x.value, self._y.value
            self._on_brush(self.plot, (x(x0), x(x1)), (y(y0), y(y1)))

    def _draw_axes(self, plot: Plot, width: float) -> None:
        ticks = self._x.ticks(max(3, round(8 * width))), self._y.ticks(6)
        across, up = (6.3 * max(map(len, names.values()), default=0) for names in ticks)
        below = 0.62 * across + 26 if plot.x.rotate else 32
        has_map = any(isinstance(mark, Heatmap) for mark in plot.marks)
        for axis, spec, names, offset in zip(
            self.figure.axes, (plot.x, plot.y), ticks, (below, up + 18), strict=True
        ):
            places = [round(place, 12) + 0.0 for place in names]
            _update(
                axis,
                label=spec.label,
                label_offset=f"{offset:.0f}px",
                tick_values=np.array(places),
                tick_labels=dict(zip(map(_js_number, places), names.values(), strict=True)),
                tick_rotate=-35 if spec.rotate else 0,
                tick_style={
                    "text-anchor": "middle" if axis.side == "bottom" and not spec.rotate else "end",
                    "translate": "0 3px" if axis.side == "bottom" else "-2px 0",
                },
                grid_lines="none" if has_map else "solid",
                visible=not plot.hide_axes,
            )
        left = up + (32 if plot.y.label else 14)
        margin = {"top": 7, "right": 16, "bottom": round(below + 6), "left": round(left)}
        self.figure.fig_margin = dict.fromkeys(margin, 8) if plot.hide_axes else margin

    def _drawings(self, mark: Mark) -> Iterator[Drawing]:
        x, y = self._x, self._y
        match mark:
            case Line():
                u, v = thin_line(x.position(mark.x), y.position(mark.y))
                yield _line(u, v, mark.color, mark.width, mark.dashed, mark.opacity)
            case Rule():
                u = np.array([x.low, x.high]) if mark.x is None else x.position([mark.x] * 2)
                v = np.array([y.low, y.high]) if mark.y is None else y.position([mark.y] * 2)
                yield _line(u, v, mark.color, 1.2, mark.dashed, 1.0)
            case Band():
                u, high, kept = _finite(x.position(mark.x), y.position(mark.high))
                low = y.floored(mark.low)[kept]
                outline = np.append(u, u[::-1]), np.append(low, high[::-1])
                yield _area(*outline, mark.color, mark.opacity)
            case Bars():
                across, up = outlines(mark)
                colors = np.broadcast_to(np.array(mark.color), len(across))
                for color in dict.fromkeys(colors.tolist()):
                    own = (colors == color) & np.isfinite(across + up).all(axis=1)
                    path = _one_path(x.floored(across[own])), _one_path(y.floored(up[own]))
                    yield _area(*path, color, mark.opacity)
            case Heatmap():
                picture = self._picture(map_pixels(mark, self._size[0] - 30))
                yield bq.Image, {"image": picture, "x": mark.x, "y": mark.y, "pixelated": True}
            case Points() if np.size(mark.x) > SCATTER_POINTS:
                picture = self._picture(cloud_pixels(mark, x, y, self._size))
                yield bq.Image, {"image": picture, "pixelated": False} | self._whole()
            case Points():
                yield _scatter(mark, x, y)
            case Text():
                u, v, kept = _finite(x.position(mark.x), y.position(mark.y))
                state = {"x": u, "y": v, "text": np.array(mark.text, str)[kept]}
                state |= {"colors": [mark.color], "align": mark.align, "font_weight": "normal"}
                offset = {"x_offset": mark.offset[0], "y_offset": -mark.offset[1]}
                yield bq.Label, state | offset | {"default_size": 11, "apply_clip": False}

    def _whole(self) -> dict[str, Any]:
        return {"x": [self._x.low, self._x.high], "y": [self._y.low, self._y.high]}

    def _picture(self, pixels: Bytes) -> widgets.Image:
        # Changing a picture's bytes does not repaint its mark; only a new widget does.
        self._pictures.append(widgets.Image(value=_png(pixels)))
        return self._pictures[-1]


def _line(x: Any, y: Any, color: str, width: float, dashed: bool, opacity: float) -> Drawing:
    state = {"x": x, "y": np.where(np.isnan(x), np.nan, y), "colors": [color]}
    state |= {"stroke_width": width, "opacities": [opacity]}
    return bq.Lines, _LINE | state | {"line_style": "dashed" if dashed else "solid"}


def _area(x: Any, y: Any, color: str, opacity: float) -> Drawing:
    fill = {"fill": "inside", "fill_colors": [color], "fill_opacities": [opacity]}
    return bq.Lines, _line(x, y, color, 0.0, False, 1.0)[1] | fill


def _scatter(points: Points, x: Scale, y: Scale) -> Drawing:
    u, v, kept = _finite(x.position(points.x), y.position(points.y))
    palette, index = point_colors(points)
    colors = palette if len(palette) == 1 else [palette[i] for i in index[kept]] or [INK]
    state = {"x": u, "y": v, "colors": colors, "marker": points.marker, "fill": not points.hollow}
    state |= {"default_size": max(1, round(0.8 * points.size**2)), "opacities": [points.opacity]}
    return bq.Scatter, state | {"stroke_width": 1.5 * points.hollow}


def _one_path(corners: Doubles) -> Doubles:
    return np.pad(corners, ((0, 0), (0, 1)), constant_values=np.nan).ravel()


def _finite(x: Any, y: Any) -> tuple[Any, Any, Bools]:
    x, y = np.atleast_1d(x, y)
    kept = np.isfinite(x) & np.isfinite(y)
    return x[kept], y[kept], kept


def _update(widget: Any, **state: Any) -> None:
    with widget.hold_sync():
        for name, value in state.items():
            setattr(widget, name, value)


def _js_number(value: float) -> str:
    """A number as JavaScript prints it, which is how bqplot looks up a tick's label."""
    if value and abs(value) < 1e-6:
        return np.format_float_scientific(value, trim="-", exp_digits=1)
    return np.format_float_positional(value, trim="-")


def _png(pixels: Bytes) -> bytes:
    Image.fromarray(pixels).save(file := io.BytesIO(), "png", compress_level=1)
    return file.getvalue()
