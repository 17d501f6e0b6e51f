"""One selection and one 3D view for all the Explorer's tabs."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from mdwidgets.widgets.base import AnalysisWidget
from mdwidgets.widgets.explorer.tabs import Source
from mdwidgets.widgets.host import Host
from mdwidgets.widgets.scene import Decoration

if TYPE_CHECKING:
    from mdwidgets.widgets.explorer.tabbed import Tabbed


class SharedHost(Host):
    """Carries selections between the Explorer's numbering and each tab's own."""

    shared = True

    def __init__(self, explorer: "Tabbed") -> None:
        super().__init__()
        self.explorer = explorer
        self.sources: dict[AnalysisWidget, Source] = {}
        self._origin: AnalysisWidget | None = None
        self._spreading = False

    def show(self, widget: AnalysisWidget) -> None:
        """Take up a selection made in a tab, or redraw if only its look has changed."""
        if self._spreading or (source := self.sources.get(widget)) is None:
            return
        own, shared = widget.selected_frames, self.explorer.selected_frames
        clicked = bool(own) and widget._look[0] == own
        if source.to_whole(own) != shared and (clicked or own != source.from_whole(shared)):
            self._origin = widget
            try:
                self.explorer.selected_frames = source.to_whole(own)
            finally:
                self._origin = None
        elif widget is self.widget:
            self.draw()

    def spread(self) -> None:
        """Give the Explorer's selection to every tab, and draw it."""
        with self.lock:
            self._spreading = True
            try:
                for widget, source in self.sources.items():
                    if widget is not self._origin:
                        widget._look = ([], None)
                        widget.selected_frames = source.from_whole(self.explorer.selected_frames)
            finally:
                self._spreading = False
            self.draw()

    def draw(self) -> None:
        """Show the Explorer's selection, as the open tab would have it look."""
        traj, frames, widget = self.explorer.trajectory, self.explorer.selected_frames, self.widget
        if traj is None:
            self.viewer.clear("The 3D view needs the trajectory.")
        elif (
            widget in self.sources
            and self.sources[widget].to_whole(widget.selected_frames) == frames
        ):
            self.viewer.show(traj, frames, widget._decoration())
        else:
            self.viewer.show(traj, frames, Decoration())

    def play(self, widget: AnalysisWidget, frames: Sequence[int], start: bool) -> None:
        """Give the player a sequence of a tab's frames."""
        self.viewer.play(self.sources[widget].to_whole(frames), start)

    def step(self, frame: int) -> None:
        """Select the frame that the player has reached."""
        self.explorer.selected_frames = [frame]
