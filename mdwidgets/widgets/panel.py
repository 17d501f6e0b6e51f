"""The plotting area: a row of tabs, and the parts of the open one side by side."""

from collections.abc import Callable, Sequence
from typing import Any

import ipywidgets as widgets
import numpy as np

from mdwidgets.arrays import Ints
from mdwidgets.plots import html
from mdwidgets.plots.links import Click, Span
from mdwidgets.plots.spec import Content, Note, Plot, parts
from mdwidgets.widgets.figure import FigureView
from mdwidgets.widgets.parts import close_all, styled


class PanelView:
    """Draws whichever panel it is given into the same few figures, so hidden tabs cost nothing."""

    def __init__(
        self, on_click: Callable[[Plot, Click], None], on_brush: Callable[[Plot, Span, Span], None]
    ) -> None:
        self._handlers = on_click, on_brush
        self._figures: list[FigureView] = []
        self._words: list[widgets.HTML] = []
        self._frames: Ints = np.zeros(0, np.int64)
        self.shown: list[FigureView] = []
        self.tabs = styled(widgets.ToggleButtons(), "mdw-tabs")
        self.brush = widgets.ToggleButton(
            description="Brush", tooltip="Drag a rectangle on the plot to select all its frames"
        )
        self.brush.observe(self._set_brushing, "value")
        self._parts = styled(widgets.HBox(), "mdw-parts")
        self._caption = styled(widgets.HTML(), "mdw-caption")
        self.box = styled(widgets.VBox([self.tabs, self._parts, self._caption]), "mdw-stage")

    def draw(self, content: Content) -> None:
        """Show a panel."""
        wanted = parts(content)
        total = sum(part.share for part in wanted)
        self.shown, children, texts = [], [], 0
        for part in wanted:
            if isinstance(part, Plot):
                if len(self.shown) == len(self._figures):
                    self._figures.append(FigureView(*self._handlers))
                figure = self._figures[len(self.shown)]
                figure.draw(part, part.share / total)
                figure.mark(self._frames)
                self.shown.append(figure)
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
            children[-1].layout.flex = f"{part.share / total} 1 0"
        self._parts.children = children
        captions = (getattr(part, "caption", "") for part in wanted)
        self._caption.value = html.escape(" ".join(filter(None, captions)))
        links = [part.link for part in wanted if isinstance(part, Plot)]
        self.brush.disabled = not any(link and link.brush for link in links)
        self._set_brushing()

    def mark(self, frames: Sequence[int]) -> None:
        """Mark the selected frames, in this panel and in later ones."""
        self._frames = np.array(frames, np.int64)
        for figure in self.shown:
            figure.mark(self._frames)

    def close(self) -> None:
        """Free every figure."""
        for figure in self._figures:
            figure.close()
        close_all([self.box, self.brush, self._words])

    def _set_brushing(self, _: Any = None) -> None:
        for figure in self.shown:
            figure.set_brushing(self.brush.value)
