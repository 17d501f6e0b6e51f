"""The 3D view: selected frames superposed, their labels, a player and a menu."""

import threading
import time
from collections.abc import Callable, Sequence
from typing import Any

import ipywidgets as widgets
import numpy as np

from mdwidgets.io import Trajectory
from mdwidgets.plots.html import escape
from mdwidgets.plots.links import closest
from mdwidgets.text import residue_name, residues_named
from mdwidgets.widgets.canvas import Canvas
from mdwidgets.widgets.parts import close_all, fold, styled
from mdwidgets.widgets.scene import COLORINGS, STYLES, UNLIT, Decoration, SceneMaker

_SPEEDS = (2, 5, 10, 20, 30)  # frames a second
_TICKS = 5  # a second, at most: each one costs the page far more than a frame does
_SELECT_SECONDS = 1.0  # playing moves the molecule at every step, and the plots' marks this often


class Viewer:
    """Shows frames in `box`. It tells `on_step` of a new frame, and `on_pick` of new residues."""

    def __init__(
        self,
        on_step: Callable[[int], None],
        on_pick: Callable[[list[int | str]], None],
        lock: threading.RLock,
    ) -> None:
        self._on_step, self._on_pick, self._lock = on_step, on_pick, lock
        self.scenes: SceneMaker | None = None
        self.frames: list[int] = []
        self._look, self._residues = Decoration(), list[int | str]()
        self._sequence: Any = None
        self._moving = self._interrupted = False
        self._unselected: int | None = None
        self._next_selection = 0.0
        self.canvas = styled(Canvas(), "mdw-canvas")
        self.canvas.on_pick = self._picked
        self.labels = styled(widgets.HTML(), "mdw-frames")
        self.player = widgets.Play(interval=200, tooltip="Play the frames in order")
        self.slider = widgets.IntSlider(readout=False, tooltip="Step through the frames")
        self.speed = widgets.Dropdown(
            options=[(f"{n}/s", n) for n in _SPEEDS], value=5, tooltip="Frames a second"
        )
        self.player.observe(self._stepped, "value")
        self.player.observe(self._catch_up, "playing")
        self.slider.observe(self._stepped, "value")
        self.speed.observe(self._set_speed, "value")
        controls = [self.player, self.slider, styled(self.speed, "mdw-speed")]
        transport = styled(widgets.HBox(controls), "mdw-player")
        parts = [self.canvas, transport, self.labels, *self._menu()]
        self.box = styled(widgets.VBox(parts), "mdw-viewer")

    def show(self, traj: Trajectory, frames: Sequence[int], look: Decoration) -> None:
        """Show frames of `traj`, superposed on the first."""
        if self.scenes is None or self.scenes.traj is not traj:
            self.scenes, self._sequence = SceneMaker(traj), None
        self._unselected = None
        if not frames:
            self.clear("Click a plot to see its frames here.")
            return
        # The camera stays where the user put it while they step, or while only colours change.
        fit = not self._moving and list(frames) != self.frames
        self.frames, self._look = list(frames), look
        self._draw(fit)
        if not self._moving:
            if self._sequence is not None and frames[0] not in self._sequence:
                self._interrupted = self.player.playing
                self._sequence, self.player.playing = None, False
            self._place(frames[0])

    def light(self, residues: Sequence[int | str]) -> None:
        """Make these residues stand out, in this scene and in later ones."""
        self._residues = list(residues)
        if self.scenes is not None and self.frames:
            self.canvas.light(self.scenes.lit(residues))

    def clear(self, message: str) -> None:
        """Show nothing, and say why."""
        self.canvas.draw({"models": [], "xyz": [], "frames": "", "fit": False, "lit": UNLIT})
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

    def _menu(self) -> list[Any]:
        self.style = widgets.Dropdown(options=STYLES, description="Style")
        self.coloring = widgets.Dropdown(options=COLORINGS, description="Colour by")
        save = widgets.Button(description="Save PNG", tooltip="Download this view, enlarged")
        save.on_click(lambda _: self.canvas.save_picture())
        for control in (self.style, self.coloring):
            control.observe(lambda _: self._draw(False), "value")
        rows = [styled(self.style, "mdw-style"), styled(self.coloring, "mdw-coloring"), save]
        menu = styled(widgets.VBox(rows), "mdw-view-menu")
        toggle = fold("View", "Choose the style and the colours, or save a picture", menu)
        return [styled(toggle, "mdw-view-toggle"), menu]

    def _draw(self, fit: bool) -> None:
        with self._lock:
            if self.scenes is not None and self.frames:
                chosen = self.style.value, self.coloring.value
                scene, self.labels.value = self.scenes.make(self.frames, self._look, *chosen)
                self.canvas.draw(scene | {"fit": fit, "lit": self.scenes.lit(self._residues)})

    def _picked(self, atom: int | None, add: bool) -> None:
        kept = self._residues if add else []
        if atom is not None and self.scenes is not None:
            label = self.scenes.residue_of(atom)
            others = [name for name in kept if not residues_named([label], [name])]
            kept = others if others != kept else [*kept, residue_name(label)]
        self._on_pick(kept)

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
            places = range(change.new, change.new + 1)
            quick = change.owner is self.player and self.player.playing and self.player.step > 1
            if quick and 0 < change.new - change.old <= self.player.step:
                places = range(change.old + 1, change.new + 1)
            frames = list(places) if self._sequence is None else self._sequence[places].tolist()
            if not quick or len(self.frames) != 1 or time.monotonic() >= self._next_selection:
                self.player.value = self.slider.value = change.new
                self._on_step(frames[0])
                self._next_selection = time.monotonic() + _SELECT_SECONDS
            if quick:
                with self._lock:
                    self._unselected = frames[-1]
                    xyz = self.scenes.positions(frames, self._look)
                    self.canvas.move(frames, xyz, 1 / self.speed.value)
        finally:
            self._moving = False

    def _set_speed(self, change: Any) -> None:
        """At the higher speeds, each tick of the player sends the browser several frames."""
        self.player.step = max(1, change.new // _TICKS)
        self.player.interval = 1000 * self.player.step // change.new

    def _catch_up(self, _: Any) -> None:
        """On a pause, select the last frame that was sent."""
        if (frame := self._unselected) is not None and not self.player.playing:
            if self.player.value + self.player.step > (last := self.player.max):  # no whole step
                frame = last if self._sequence is None else int(self._sequence[last])
            self._place(frame)
            self._moving = True
            try:
                self._on_step(frame)
            finally:
                self._moving = False
