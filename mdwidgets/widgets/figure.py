"""Draw one `Plot` with bqplot, zoom into it, and report clicks and brushes on it."""

from collections import defaultdict, deque
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import bqplot as bq
import ipywidgets as widgets
import matplotlib.ticker  # noqa: F401  (two threads that import it at once get half of it)
import numpy as np
from numpy.typing import ArrayLike

from mdwidgets.analysis.sampling import FrameTimes
from mdwidgets.arrays import Ints, stretches
from mdwidgets.plots import html
from mdwidgets.plots.colors import INK, LIT
from mdwidgets.plots.layout import scales
from mdwidgets.plots.links import Click, Span
from mdwidgets.plots.readout import read_out
from mdwidgets.plots.spec import Heatmap, Plot
from mdwidgets.plots.zoom import visible, zoomed
from mdwidgets.text import residues_named
from mdwidgets.widgets.marks import area, drawings, everywhere, finite, one_path, path, png
from mdwidgets.widgets.outbox import Outbox
from mdwidgets.widgets.parts import close_all, set_class, styled

_MOST_MARKED = 200


class FigureView:
    """A bqplot figure and its legend, in `box`.

    Marks are kept and refilled, since making them anew flickers and costs more. Scales are
    always linear: log axes are drawn through `Scale`, so clicks work the same on both.
    """

    def __init__(
        self,
        on_click: Callable[[Plot, Click], None],
        on_brush: Callable[[Plot, Span, Span], None],
        outbox: Outbox,
    ) -> None:
        self.plot: Plot | None = None
        self.room = (590.0, 278.0, 1.0)
        """The figure's width and height in CSS pixels, and the screen's pixels to one of those."""
        self._on_click, self._on_brush, self._outbox = on_click, on_brush, outbox
        self._scales = {name: bq.LinearScale(allow_padding=False) for name in "xy"}
        self._pool: dict[type, list[Any]] = defaultdict(list)
        self._pictures: deque[widgets.Image] = deque()
        self._window: list[Span | None] = [None, None]
        self._widest = [0.0, 0.0]
        self._marked: tuple[Ints, Sequence[int | str]] = np.zeros(0, np.int64), ()
        blank = widgets.Image(value=png(np.zeros((1, 1, 4), np.uint8)))
        # Most marks do not say where they were clicked, so a clear picture on top does.
        self._catcher, self._spare = (bq.Image(image=blank, scales=self._scales) for _ in range(2))
        for catcher in (self._catcher, self._spare):
            catcher.on_element_click(self._clicked)
        self._rings = bq.Scatter(
            scales=self._scales, colors=[INK], fill=False, default_size=130, stroke_width=2
        )
        self._rules = bq.Lines(scales=self._scales, colors=[INK], stroke_width=1.2)
        state = area(np.zeros(0), np.zeros(0), LIT, 0.2)[1] | {"stroke_width": 1}
        self._bands = bq.Lines(scales=self._scales, **state)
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
        outbox.adopt(self.figure, *self.figure.axes, *self._scales.values(), self._legend)
        outbox.adopt(self._catcher, self._spare, self._rings, self._rules, self._bands)

    @property
    def is_zoomed(self) -> bool:
        """Whether some of the plot is out of view."""
        return (self._x, self._y) != self._whole

    def draw(self, plot: Plot, fresh: bool = False) -> None:
        """Show `plot`. The zoom stays, unless it is `fresh` or has other axes."""
        if self.plot and (self.plot.x.label, self.plot.y.label) != (plot.x.label, plot.y.label):
            # A click that is on its way from the old plot is in other units, and must be dropped.
            self._catcher, self._spare = self._spare, self._catcher
            fresh = True
        if fresh:
            self._window, self._widest = [None, None], [0.0, 0.0]
        self.plot, self._whole = plot, scales(plot)
        self._legend.value = html.legend(plot)
        set_class(self.box, "mdw-square", plot.square)
        self._render(plot)

    def resize(self, room: tuple[float, float, float]) -> None:
        """Draw again for the room that the browser has given."""
        if not np.allclose(room, self.room, atol=(3, 3, 0.01), rtol=0):
            self.room = room
            if self.plot is not None:
                self._render(self.plot)

    def zoom(self, across: Span, up: Span) -> None:
        """Show these fractions of the present view, which may reach beyond 0 and 1."""
        if self.plot is not None:
            self._window = [
                (scale.low + a * (scale.high - scale.low), scale.low + b * (scale.high - scale.low))
                for scale, (a, b) in ((self._x, across), (self._y, up))
            ]
            self._render(self.plot)
            for k, scale in enumerate((self._x, self._y)):
                self._window[k] = None if scale is self._whole[k] else (scale.low, scale.high)

    def reset(self) -> None:
        """Show the whole plot."""
        if self.plot is not None:
            self._window, self._widest = [None, None], [0.0, 0.0]
            self._render(self.plot)

    def hover(self, u: float, v: float, times: FrameTimes | None) -> dict[str, Any]:
        """The lines of text for these fractions of the view, and the fractions of their datum."""
        if self.plot is None:
            return {"lines": []}
        x, y = (s.value(s.low + f * (s.high - s.low)) for s, f in ((self._x, u), (self._y, v)))
        reading = read_out(self._in_view, self._pointer(x, y), times)
        if reading.point is None:
            return {"lines": reading.lines}
        at = float(self._x.fraction(reading.point[0])), float(self._y.fraction(reading.point[1]))
        return {"lines": reading.lines, "at": at}

    def mark(self, frames: Ints, residues: Sequence[int | str]) -> None:
        """Mark where the selected frames and residues are."""
        self._marked = frames, residues
        if self.plot is not None:
            self._mark_frames(self.plot, frames)
            self._mark_residues(self.plot, residues)

    def set_brushing(self, on: bool) -> None:
        """Let a drag select a region. A brush takes the clicks, so it is one or the other."""
        on = on and self.plot is not None and self.plot.can_brush()
        if on and self._brush is None:
            self._brush = bq.interacts.BrushSelector(
                x_scale=self._scales["x"], y_scale=self._scales["y"], color="#909090"
            )
            self._brush.observe(self._brushed, "brushing")
        self.figure.interaction = self._brush if on else None

    def click(self, x: float, y: float) -> None:
        """Act as if the plot was clicked at these values."""
        if self.plot is not None:
            self._on_click(self.plot, self._pointer(x, y))

    def close(self) -> None:
        """Free the figure, its spare marks and its pictures."""
        self.plot = None
        close_all([self.box, self._catcher, self._spare, self._rings, self._rules, self._bands])
        close_all([self._brush, *self._pool.values(), *self._pictures])

    def _pointer(self, x: float, y: float) -> Click:
        (width, height), across, up = self._size, self._x, self._y
        return Click(x, y, lambda u, v: (width * across.fraction(u), height * up.fraction(v)))

    def _clicked(self, catcher: Any, event: dict[str, Any]) -> None:
        if catcher is self._catcher:
            where = event["data"]
            self.click(self._x.value(where["click_x"]), self._y.value(where["click_y"]))

    def _brushed(self, change: Any) -> None:
        if not change.new and self._brush.selected is not None and self.plot is not None:
            (x0, y0), (x1, y1) = np.sort(self._brush.selected, axis=0)
            x, y = self._x.value, self._y.value
            self._on_brush(self.plot, (x(x0), x(x1)), (y(y0), y(y1)))

    def _render(self, plot: Plot) -> None:
        self._x, self._y = x, y = [
            whole if window is None else zoomed(whole, *window)
            for whole, window in zip(self._whole, self._window, strict=True)
        ]
        self._draw_axes(plot)
        for name, scale in (("x", x), ("y", y)):
            low, high = sorted((scale.low, scale.high))
            _update(self._scales[name], min=low, max=high, reverse=scale.low > scale.high)
        if plot.detail is not None:
            plot = replace(plot, marks=plot.detail((x.low, x.high), self._size[0]))
        if self.is_zoomed:
            plot = replace(plot, marks=[visible(mark, x, y) for mark in plot.marks])
        self._in_view = plot
        used: dict[type, int] = defaultdict(int)
        marks = []
        for mark in plot.all_marks():
            for kind, state in drawings(mark, x, y, self._size, self.room[2]):
                if "image" in state:
                    state["image"] = self._picture(state["image"])
                if used[kind] == len(self._pool[kind]):
                    self._pool[kind].append(kind(scales=self._scales, enable_hover=False, **state))
                    self._outbox.adopt(self._pool[kind][-1])
                else:
                    _update(self._pool[kind][used[kind]], **state)
                marks.append(self._pool[kind][used[kind]])
                used[kind] += 1
        _update(self._catcher, **everywhere(x, y))
        self.figure.marks = [*marks, self._bands, self._rules, self._rings, self._catcher]
        self.mark(*self._marked)
        # The browser may still be loading a recent picture, so only older ones are freed.
        held = [mark.image for mark in self._pool[bq.Image]]
        while len(self._pictures) > 48 + len(held):
            if (oldest := self._pictures.popleft()) in held:
                self._pictures.append(oldest)
            else:
                close_all(oldest)

    def _picture(self, content: bytes) -> widgets.Image:
        """New bytes do not repaint a mark; only a new widget does."""
        for mark in self._pool[bq.Image]:
            if mark.image.value == content:
                return mark.image
        self._pictures.append(widgets.Image(value=content))
        return self._pictures[-1]

    def _draw_axes(self, plot: Plot) -> None:
        width, height = self.room[:2]
        width = min(width, height + 30) if plot.square else width
        ticks = self._x.ticks_within(width - 60), self._y.ticks(max(4, int(height / 46)))
        # A margin is not given back while a slider moves, or the axes would jump to and fro.
        across, up = self._widest = [
            max(widest, 6.3 * max(3, *map(len, names.values()), 0))
            for widest, names in zip(self._widest, ticks, strict=True)
        ]
        below = 0.62 * across + 26 if plot.x.rotate else 32
        has_map = any(isinstance(mark, Heatmap) for mark in plot.marks)
        for axis, spec, names, offset in zip(
            self.figure.axes, (plot.x, plot.y), ticks, (below, up + 18), strict=True
        ):
            places = [round(place, 12) + 0.0 for place in names]
            # These go first: bqplot writes new ticks a moment later, with the labels it had then.
            axis.tick_labels = dict(zip(map(_js_number, places), names.values(), strict=True))
            _update(
                axis,
                label=spec.label,
                label_offset=f"{offset:.0f}px",
                tick_values=np.array(places),
                tick_rotate=-35 if spec.rotate else 0,
                tick_style={
                    "text-anchor": "middle" if axis.side == "bottom" and not spec.rotate else "end",
                    "translate": "0 3px" if axis.side == "bottom" else "-2px 0",
                },
                grid_lines="none" if has_map else "solid",
                visible=not plot.hide_axes,
            )
        margins = np.array([[up + (32 if plot.y.label else 14), 16], [7, below + 6]])
        margins = np.full((2, 2), 8.0) if plot.hide_axes else margins
        size = np.maximum(self.room[:2] - margins.sum(axis=1), 20)
        if plot.square:
            margins += ((size - size.min()) / 2)[:, None]
            size[:] = size.min()
        self._size = int(size[0]), int(size[1])
        sides = zip(("left", "right", "top", "bottom"), margins.ravel().tolist(), strict=True)
        self.figure.fig_margin = {side: round(margin) for side, margin in sides}

    def _mark_frames(self, plot: Plot, frames: Ints) -> None:
        x: ArrayLike = []
        y: ArrayLike | None = []
        if plot.link and plot.link.locate and len(frames):
            x, y = plot.link.locate(frames[:: 1 + len(frames) // _MOST_MARKED])
        at = np.atleast_1d(self._x.position(x))
        # Text colour would vanish at one end of a colour scale.
        on_map = any(isinstance(mark, Heatmap) for mark in plot.marks)
        self._rings.colors = self._rules.colors = [LIT if on_map else INK]
        if y is None:
            at = at if len(at) <= 12 else np.array([at.min(), at.max()])
            ends = np.tile([self._y.low, self._y.high, np.nan], len(at))
            _update(self._rules, **path(np.repeat(at, 3), ends))
            _update(self._rings, x=[], y=[])
        else:
            u, v, _ = finite(at, self._y.position(y))
            _update(self._rules, x=[], y=[])
            _update(self._rings, x=u, y=v, default_size=130 if len(u) <= 12 else 30)

    def _mark_residues(self, plot: Plot, residues: Sequence[int | str]) -> None:
        corners = [np.zeros((2, 0, 5))]
        for k, (axis, other) in enumerate(((plot.x, self._y), (plot.y, self._x))):
            if axis.residues is not None and residues:
                at = np.asarray(axis.residues[0])[residues_named(axis.residues[1], residues)]
                starts, ends = np.add(stretches(at), [[-0.5], [0.5]])
                along = np.column_stack([starts, starts, ends, ends, starts])
                full = np.tile(
                    [other.low, other.high, other.high, other.low, other.low], (len(along), 1)
                )
                corners.append(np.array([full, along] if k else [along, full]).reshape(2, -1, 5))
        x, y = np.concatenate(corners, axis=1)
        _update(self._bands, **path(one_path(x), one_path(y)))


def _update(widget: Any, **state: Any) -> None:
    """Send what has changed in one message. To traitlets, any new array is a change."""
    with widget.hold_sync():
        for name, value in state.items():
            old = getattr(widget, name)
            numbers = isinstance(old, np.ndarray) and old.dtype.kind == "f"
            if not (isinstance(old, np.ndarray) and np.array_equal(old, value, equal_nan=numbers)):
                setattr(widget, name, value)


def _js_number(value: float) -> str:
    """A number as JavaScript prints it, which is how bqplot looks up a tick's label."""
    if value and abs(value) < 1e-6:
        return np.format_float_scientific(value, trim="-", exp_digits=1)
    return np.format_float_positional(value, trim="-")
