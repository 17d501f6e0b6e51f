"""What a widget runs in: a lock, a stage cache and a 3D view. The Explorer shares one."""

import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from mdwidgets.plots.spec import Content, Panels
from mdwidgets.runtime.resources import chosen_threads
from mdwidgets.runtime.stages import StageCache
from mdwidgets.widgets.parts import set_visible
from mdwidgets.widgets.scene import Decoration
from mdwidgets.widgets.viewer import Viewer
from mdwidgets.widgets.worker import Worker


@dataclass(frozen=True, eq=False, kw_only=True)
class Guest:
    """All that a host may know of a widget, beyond its public names.

    Attributes
    ----------
    parts
        The boxes of its plots, of what goes above them, and of what goes below.
    worker
        What computes its results.
    stale, complete
        Whether the result on show belongs to other settings; whether it is the final one for these.
    state, panels, content
        The arguments that restore it, given its result; its tabs; what the open one shows.
    decoration, picked
        How its selected frames should look; whether they were picked in its own plots.
    follow, suggest
        Take a selection made elsewhere; select the frames that go with its result.
    """

    widget: Any
    parts: tuple[Any, Any, Any]
    worker: Worker
    stale: Callable[[], bool]
    complete: Callable[[], bool]
    state: Callable[[], dict[str, Any]]
    panels: Callable[[], Panels]
    content: Callable[[], Content]
    decoration: Callable[[], Decoration]
    picked: Callable[[], bool]
    follow: Callable[[Sequence[int]], None]
    suggest: Callable[[], None]


class Host:
    """The host of one widget on its own."""

    shared = False

    def __init__(self) -> None:
        self.lock = threading.RLock()
        self.cache = StageCache()
        self.threads = chosen_threads()
        self.viewer = Viewer(self.step, self.pick, self.lock)
        self.guest: Guest | None = None
        """The widget on show."""

    def admit(self, guest: Guest) -> None:
        """Take in a new widget."""
        self.guest = guest

    def changed(self, guest: Guest) -> None:
        """Hear that a widget has a new result, or that its result has gone stale."""

    def drawn(self) -> None:
        """Hear that a widget has drawn a panel."""

    def show(self, guest: Guest) -> None:
        """Show a widget's selected frames."""
        traj, frames = guest.widget.trajectory, guest.widget.selected_frames
        set_visible(self.viewer.box, traj is not None)
        if traj is not None:
            self.viewer.show(traj, frames, guest.decoration())

    def play(self, guest: Guest, frames: Sequence[int], start: bool) -> None:
        """Give the player a sequence of a widget's frames."""
        self.viewer.play(frames, start)

    def step(self, frame: int) -> None:
        """Select the frame that the player has reached."""
        if self.guest is not None:
            self.guest.follow([frame])

    def pick(self, residues: list[int | str]) -> None:
        """Select the residues that were clicked in 3D."""
        if self.guest is not None:
            self.guest.widget.selected_residues = residues

    def close(self) -> None:
        """Free the view and the cache."""
        self.viewer.close()
        self.cache.clear()
        self.guest = None
