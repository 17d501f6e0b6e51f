"""What a widget runs in: a lock, a stage cache and a 3D view. The Explorer shares one."""

import threading
from collections.abc import Sequence
from typing import TYPE_CHECKING

from mdwidgets.runtime.resources import chosen_threads
from mdwidgets.runtime.stages import StageCache
from mdwidgets.widgets.parts import set_visible
from mdwidgets.widgets.viewer import Viewer

if TYPE_CHECKING:
    from mdwidgets.widgets.base import AnalysisWidget


class Host:
    """The host of one widget on its own."""

    shared = False

    def __init__(self) -> None:
        self.lock = threading.RLock()
        self.cache = StageCache()
        self.threads = chosen_threads()
        self.viewer = Viewer(self.step)
        self.widget: AnalysisWidget | None = None

    def show(self, widget: "AnalysisWidget") -> None:
        """Show a widget's selected frames."""
        traj, frames = widget.trajectory, widget.selected_frames
        set_visible(self.viewer.box, traj is not None)
        if traj is not None:
            self.viewer.show(traj, frames, widget._decoration())

    def play(self, widget: "AnalysisWidget", frames: Sequence[int], start: bool) -> None:
        """Give the player a sequence of a widget's frames."""
        self.viewer.play(frames, start)

    def step(self, frame: int) -> None:
        """Select the frame that the player has reached."""
        if self.widget is not None:
            with self.widget._reporting():
                self.widget.selected_frames = [frame]

    def close(self) -> None:
        """Free the view and the cache."""
        self.viewer.close()
        self.cache.clear()
        self.widget = None
