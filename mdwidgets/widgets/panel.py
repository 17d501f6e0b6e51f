"""The plotting area: a row of tabs, and the parts of the open one side by side."""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext
from typing import Any

import anywidget
import ipywidgets as widgets
import numpy as np
import traitlets

from mdwidgets.analysis.sampling import FrameTimes
from mdwidgets.arrays import Ints
from mdwidgets.plots import html
from mdwidgets.plots.links import Click, Span
from mdwidgets.plots.spec import Content, Note, Plot, parts
from mdwidgets.widgets.figure import FigureView
from mdwidgets.widgets.outbox import Outbox
from mdwidgets.widgets.parts import close_all, resource, set_class, set_visible, styled

_MORE = "More plots"


class Pointer(anywidget.AnyWidget):
    """The zoom buttons. ``pointer.js`` also reports the plots' sizes, and hovers and drags."""

    _esm = resource("pointer.js")
    zoomed = traitlets.List[bool]().tag(sync=True)
    brushing = traitlets.Bool().tag(sync=True)
    figures = traitlets.List[str]().tag(sync=True)


class Tabs:
    """A button for each main panel, and a menu of the others."""

    def __init__(self) -> None:
        self.on_open: Callable[[str], None] = lambda title: None
        self.buttons = styled(widgets.ToggleButtons(), "mdw-tabs")
        self.menu = styled(widgets.Dropdown(tooltip="The other plots of this result"), "mdw-more")
        self._setting = False
        for control in (self.buttons, self.menu):
            control.observe(self._chosen, "value")

    def offer(self, main: Sequence[str], others: Sequence[str], current: str) -> None:
        """Show these titles, with `current` as the open one."""
        self._setting = True
        try:
            for control, titles in ((self.buttons, main), (self.menu, (_MORE, *others))):
                if control.options != tuple(titles):
                    control.options = tuple(titles)
            self.buttons.value = current if current in main else None
            self.menu.value = current if current in others else _MORE
            set_class(self.menu, "mdw-open-tab", current in others)
            set_visible(self.menu, bool(others))
        finally:
            self._setting = False

    def _chosen(self, change: Any) -> None:
        if not self._setting and change.new is not None:
            self.on_open(self.buttons.options[0] if change.new == _MORE else change.new)


class PanelView:
    """Draws whichever panel it is given into the same few figures, so hidden tabs cost nothing.

    What the pointer asks for is done within `guard`.
    """

    def __init__(
        self,
        on_click: Callable[[Plot, Click], None],
        on_brush: Callable[[Plot, Span, Span], None],
        guard: Callable[[], AbstractContextManager[Any]] = nullcontext,
    ) -> None:
        self._handlers, self._guard = (on_click, on_brush), guard
        self._figures: list[FigureView] = []
        self._words: list[widgets.HTML] = []
        self._marked: tuple[Ints, Sequence[int | str]] = np.zeros(0, np.int64), ()
        self._room, self._title = (594.0, 298.0, 1.0), ""
        self._times: FrameTimes | None = None
        self.content: Content = []
        self.on_a_page = False
        self.shown: list[FigureView] = []
        self.tabs, self.pointer = Tabs(), styled(Pointer(), "mdw-tools")
        self.pointer.on_msg(self._asked)
        self._outbox = Outbox(self.pointer.send)
        self.brush = widgets.ToggleButton(
            description="Brush", tooltip="Drag a rectangle on the plot to select all that is in it"
        )
        self.brush.observe(self._set_brushing, "value")
        bar = styled(widgets.HBox([self.tabs.buttons, self.tabs.menu, self.pointer]), "mdw-bar")
        self._parts = styled(widgets.HBox(), "mdw-parts")
        self._caption = styled(widgets.HTML(), "mdw-caption")
        self.box = styled(widgets.VBox([bar, self._parts, self._caption]), "mdw-stage")

    def draw(self, content: Content, title: str = "", times: FrameTimes | None = None) -> None:
        """Show a panel. While its `title` stays the same, so does the zoom."""
        with self._outbox.together():
            self._draw(content, title, times)

    def _draw(self, content: Content, title: str, times: FrameTimes | None) -> None:
        wanted, fresh = parts(content), title != self._title
        total = sum(part.share for part in wanted)
        self.content, self._title, self._times = content, title, times
        shown: list[FigureView] = []
        children, texts = [], 0
        for part in wanted:
            flex = f"{part.share / total} 1 0"
            if isinstance(part, Plot):
                if len(shown) == len(self._figures):
                    self._figures.append(FigureView(*self._handlers, self._outbox))
                    self.pointer.figures = [each.figure.model_id for each in self._figures]
                shown.append(figure := self._figures[len(shown)])
                if figure.box.layout.flex != flex:  # a guess, until the browser has measured it
                    width, height, density = self._room
                    figure.room = (width * part.share / total, height - 20, density)
                figure.draw(part, fresh)
                figure.mark(*self._marked)
                children.append(figure.box)
            else:
                if texts == len(self._words):
                    self._words.append(styled(widgets.HTML(), "mdw-words"))
                children.append(self._words[texts])
                texts += 1
                children[-1].value = (
                    f'<div class="mdw-note">{html.escape(part.text)}</div>'
                    if isinstance(part, Note)
                    else html.table(part)
                )
            children[-1].layout.flex = flex
        self.shown, self._parts.children = shown, children
        captions = (getattr(part, "caption", "") for part in wanted)
        self._caption.value = html.escape(" ".join(filter(None, captions)))
        self.brush.disabled = not any(isinstance(p, Plot) and p.can_brush() for p in wanted)
        self.pointer.zoomed = [figure.is_zoomed for figure in shown]
        self._set_brushing()

    def mark(self, frames: Sequence[int], residues: Sequence[int | str] = ()) -> None:
        """Mark the selected frames and residues, in this panel and in later ones."""
        self._marked = np.array(frames, np.int64), residues
        with self._outbox.together():
            for figure in self.shown:
                figure.mark(*self._marked)

    def close(self) -> None:
        """Free every figure."""
        for figure in self._figures:
            figure.close()
        close_all([self.box, self.brush, self._words])

    def _set_brushing(self, _: Any = None) -> None:
        self.pointer.brushing = self.brush.value and not self.brush.disabled
        for figure in self.shown:
            figure.set_brushing(self.brush.value)

    def _asked(self, _: Any, request: dict[str, Any], buffers: Any) -> None:
        """Serve ``pointer.js``, which holds its next request of a kind back until answered."""
        answer: dict[str, Any] = {}
        with self._guard(), self._outbox.together():
            chosen = [f for k, f in enumerate(self.shown) if request.get("figure", k) == k]
            if request["kind"] == "hello":
                self._outbox.hello()
            elif request["kind"] == "size":
                self.on_a_page, density = True, min(request["density"], 2)
                self._room = (request["whole"][0], request["whole"][1], density)
                for figure, (width, height) in zip(chosen, request["figures"], strict=False):
                    figure.resize((width, height, density))
            elif request["kind"] == "hover":
                u, v = request["at"]
                answer = chosen[0].hover(u, v, self._times) if chosen else {}
            else:
                for figure in chosen:
                    if request.get("reset"):
                        figure.reset()
                    else:
                        figure.zoom(request["x"], request["y"])
                self.pointer.zoomed = [figure.is_zoomed for figure in self.shown]
        self.pointer.send({"kind": request["kind"], **answer})
