"""A widget's panels and selection: drawing them, and answering clicks."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, ClassVar

import traitlets

from mdwidgets.methods import Method
from mdwidgets.plots.catalogue import offered
from mdwidgets.plots.html import escape
from mdwidgets.plots.links import Click, Span
from mdwidgets.plots.readout import residues_in
from mdwidgets.plots.spec import Content, Note, Panels, Plot
from mdwidgets.text import residue_name
from mdwidgets.widgets.exporting import Exporting
from mdwidgets.widgets.host import Guest
from mdwidgets.widgets.panel import PanelView
from mdwidgets.widgets.scene import Decoration
from mdwidgets.widgets.traits import (
    InvalidSetting,
)

_MOST_TABS = 4


class Showing(Exporting):
    """The part of `AnalysisWidget` that links its plots, its selection and the 3D view."""

    panel = traitlets.Unicode()

    _method: ClassVar[Method]
    _panel: PanelView
    _guest: Guest
    _look: tuple[list[int], Decoration | None]
    _untouched: bool

    # What a subclass provides or replaces

    def _panels(self) -> Panels:
        """The tabs, main one first. Asked for at each redraw, so it may use any trait."""
        raise NotImplementedError

    def _finding(self, result: Any) -> str:
        return str(result.finding)

    def _decorate(self, result: Any, frames: list[int]) -> Decoration:
        """How to show the selected frames, unless `_select` was given a look."""
        return Decoration()

    def _clicked(self, plot: Plot, click: Click) -> None:
        if plot.link and plot.link.pick and len(frames := plot.link.pick(click)):
            self._select(frames)

    # What a subclass may call

    def _select(self, frames: Any, look: Decoration | None = None) -> None:
        """Select frames, with a look that lasts until the selection or the result changes."""
        with self._host.lock:
            chosen = self._check_frames({"value": frames})
            self._look, self._untouched = (chosen, look), False
            if chosen == self.selected_frames:
                self._show_selection()
            self.selected_frames = chosen

    def _play(self, frames: Any, start: bool = True) -> None:
        """Give the 3D view's player a sequence of frames."""
        self._required_trajectory()
        self._host.play(self._guest, [int(frame) for frame in frames], start)

    def _redraw(self, _: Any = None) -> None:
        with self._guarded():
            if self._ready:
                self._draw()

    # The machinery

    def _content(self) -> Content:
        return (
            Note("No result yet.")
            if self.result is None
            else self._panels()[self.panel](self.result)
        )

    def _decoration(self) -> Decoration:
        frames, look = self._look
        if look is None or frames != self.selected_frames:
            shown = self.result is not None and self.selected_frames
            look = self._decorate(self.result, self.selected_frames) if shown else Decoration()
        settings = {} if self.result is None else self.result.settings
        return replace(look, select=settings.get("select"), fit=settings.get("fit"))

    def _follow(self, frames: Sequence[int]) -> None:
        with self._reporting():
            self._look = ([], None)
            self.selected_frames = frames

    def _draw(self) -> None:
        titles, plots = list(self._panels()), self._method.module("plots")
        if (result := self.result) is not None:
            titles = [t for t in titles if t == self.panel or t in offered(result, [t])]
        main = [title for title in titles if title in plots.MAIN][:_MOST_TABS]
        self._panel.tabs.offer(main, [t for t in titles if t not in main], self.panel)
        self._panel.draw(self._content(), self.panel, result and result.timeline)
        if result is not None:
            self._shell.finding.value = escape(self._finding(result))
            self._shell.show_code("")
            self._snapshot.schedule()
            self._host.drawn()

    def _described(self) -> tuple[list[str], Content]:
        return [] if self.result is None else [self._finding(self.result)], self._panel.content

    def _restyle(self, _: Any) -> None:
        self._redraw()
        self._show_selection()

    def _mark(self, _: Any = None) -> None:
        with self._guarded():
            if self._ready:
                self._panel.mark(self.selected_frames, self.selected_residues)

    def _show_selection(self, change: Any = None) -> None:
        with self._guarded():
            if self._ready:
                self._untouched &= change is None
                self._mark()
                self._host.show(self._guest)

    def _on_click(self, plot: Plot, click: Click) -> None:
        with self._reporting():
            self._clicked(plot, click)
            self._select_residues(plot, (click.x, click.x), (click.y, click.y))

    def _on_brush(self, plot: Plot, x: Span, y: Span) -> None:
        with self._reporting():
            if plot.link and plot.link.brush:
                self._select(plot.link.brush(x, y))
            else:
                self._select_residues(plot, x, y)

    def _select_residues(self, plot: Plot, x: Span, y: Span) -> None:
        if labels := residues_in(plot, x, y):
            self.selected_residues = list(map(residue_name, labels))

    @traitlets.validate("panel")
    def _check_panel(self, proposal: Any) -> str:
        if proposal["value"] not in (titles := list(self._panels())):
            raise InvalidSetting(f"panel must be one of {titles}, not {proposal['value']!r}.")
        return str(proposal["value"])
