"""The 3D view: selected frames superposed, their labels, and a player."""

import json
from collections.abc import Callable, Sequence
from typing import Any

import ipywidgets as widgets
import numpy as np

from mdwidgets.io import Trajectory
from mdwidgets.plots.html import escape
from mdwidgets.plots.links import closest
from mdwidgets.widgets.ngl import NGLWidget
from mdwidgets.widgets.parts import close_all, resource, styled
from mdwidgets.widgets.scene import Decoration, SceneMaker


class Canvas(NGLWidget):
    """nglview's front end, driven by whole scenes through ``view.js``.

    The stock class queues commands on two threads that outlive it, and replays an archive of
    them. Here the only state is the last scene, sent again to each view that appears.
    """

    _scene: dict[str, Any] | None = None

    def draw(self, scene: dict[str, Any]) -> None:
        """Replace what is shown."""
        self._scene = scene
        self._run(f"this.mdwShow && this.mdwShow({json.dumps(scene)})")

    def _initialize_threads(self) -> None:
        self.on_msg(self._received)

    def _create_player(self) -> None:
        # The front end insists on one. Without nglview's links to it, it can be freed.
        self._iplayer = widgets.HBox([widgets.Play(), widgets.IntSlider()])

    def _sync_with_layout(self) -> None:
        pass

    def _received(self, _: Any, message: Any, buffers: Any) -> None:
        if isinstance(message, dict) and message.get("type") == "request_loaded":
            self._run(resource("view.js"))
            if self._scene is not None:
                self.draw(self._scene)

    def _run(self, code: str) -> None:
        self.send(self._get_remote_call_msg("executeCode", target="Widget", args=[code]))


class Viewer:
    """Shows frames in `box`, and tells `on_step` when the user moves through them."""

    def __init__(self, on_step: Callable[[int], None]) -> None:
        self._on_step = on_step
        self.scenes: SceneMaker | None = None
        self.frames: list[int] = []
        self._sequence: Any = None
        self._moving = self._interrupted = False
        self.canvas = styled(Canvas(), "mdw-canvas")
        self.labels = styled(widgets.HTML(), "mdw-frames")
        self.player = widgets.Play(interval=200, tooltip="Play the frames in order")
        self.slider = widgets.IntSlider(readout=False, tooltip="Step through the frames")
        self.player.observe(self._stepped, "value")
        self.slider.observe(self._stepped, "value")
        transport = styled(widgets.HBox([self.player, self.slider]), "mdw-player")
        self.box = styled(widgets.VBox([self.canvas, transport, self.labels]), "mdw-viewer")

    def show(self, traj: Trajectory, frames: Sequence[int], look: Decoration) -> None:
        """Show frames of `traj`, superposed on the first."""
        if self.scenes is None or self.scenes.traj is not traj:
            self.scenes, self._sequence = SceneMaker(traj), None
        if not frames:
            self.clear("Click a plot to see its frames here.")
            return
        scene, self.labels.value = self.scenes.make(frames, look)
        # The camera stays where the user put it while they step, or while only colours change.
        self.canvas.draw(scene | {"fit": not self._moving and list(frames) != self.frames})
        self.frames = list(frames)
        if not self._moving:
            if self._sequence is not None and frames[0] not in self._sequence:
                self._interrupted = self.player.playing
                self._sequence, self.player.playing = None, False
            self._place(frames[0])

    def clear(self, message: str) -> None:
        """Show nothing, and say why."""
        self.canvas.draw({"models": [], "frames": "", "fit": False})
        self.labels.value, self.frames = escape(message), []

    def play(self, frames: Sequence[int], start: bool = True) -> None:
        """Make the player run through `frames`, until a frame outside them is selected."""
        self._sequence = np.array(frames, np.int64)
        self._on_step(int(frames[0]))
        self._place(frames[0])
        self.player.playing = start

    def close(self) -> None:
        """Free the view and its WebGL context."""
        close_all([self.box, self.canvas._widget_image])
        self.scenes = None

    def _place(self, frame: int) -> None:
        if self.scenes is None:
            return
        steps = self._sequence
        last = (self.scenes.traj.n_frames if steps is None else len(steps)) - 1
        self._moving = True
        try:
            for control in (self.player, self.slider):
                control.max = last
                control.value = frame if steps is None else int(closest(steps, [frame])[0])
        finally:
            self._moving = False

    def _stepped(self, change: Any) -> None:
        if self._moving or self.scenes is None:
            return
        self._moving = True
        try:
            if change.owner is self.player:
                # The browser plays on until it hears otherwise, through a sequence that is gone.
                if self._interrupted and not self.player.playing and change.new:
                    self.player.value = self.slider.value
                    return
                self._interrupted = False
            self.player.value = self.slider.value = change.new
            self._on_step(change.new if self._sequence is None else int(self._sequence[change.new]))
        finally:
            self._moving = False
