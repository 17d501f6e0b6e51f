"""nglview's front end, driven through ``view.js``."""

from collections.abc import Callable
from typing import Any

import ipywidgets as widgets
import numpy as np

from mdwidgets.arrays import Floats
from mdwidgets.widgets.ngl import NGLWidget
from mdwidgets.widgets.parts import resource


class Canvas(NGLWidget):
    """Sends the atoms when they change, and otherwise only coordinates and colours.

    The stock class queues commands on two threads that outlive it, and replays an archive of
    them. Here the only state is the last scene, sent again to each view that appears.
    """

    on_pick: Callable[[int | None, bool], None]
    """Told which of the scene's atoms was clicked, if any, and whether Shift was held."""

    _scene: dict[str, Any] | None = None
    _sent: Any = None
    _moved = False

    def draw(self, scene: dict[str, Any]) -> None:
        """Replace what is shown by a scene of `SceneMaker`."""
        if not self._moved and _same(scene, self._scene):
            return
        self._scene, self._moved = scene, False
        plain = {key: value for key, value in scene.items() if key != "xyz"}
        if (atoms := plain.pop("atoms", self._sent)) is not self._sent:
            self._sent = plain["atoms"] = atoms
        self.send({"type": "mdw_scene", "scene": plain}, list(map(_bytes, scene["xyz"])))

    def move(self, frames: list[int], xyz: Floats, seconds: float) -> None:
        """Take the first model through `xyz` (frames, atoms, 3), a frame every so many seconds."""
        self._moved = True
        message = {"type": "mdw_move", "frames": frames, "interval": 1000 * seconds}
        self.send(message, list(map(_bytes, xyz)))

    def light(self, lit: dict[str, Any]) -> None:
        """Make some residues stand out."""
        if self._scene is not None and self._scene["lit"] != lit:
            self._scene["lit"] = lit
            self.send({"type": "mdw_light", "lit": lit})

    def save_picture(self) -> None:
        """Have the browser download the view as a PNG."""
        self.send({"type": "mdw_picture"})

    def _initialize_threads(self) -> None:
        self.on_msg(self._received)

    def _create_player(self) -> None:
        # The front end insists on one. Without nglview's links to it, it can be freed.
        self._iplayer = widgets.HBox([widgets.Play(), widgets.IntSlider()])

    def _sync_with_layout(self) -> None:
        pass

    def _received(self, _: Any, message: Any, buffers: Any) -> None:
        kind = message.get("type") if isinstance(message, dict) else None
        if kind == "request_loaded":
            self._run(resource("view.js"))
            self._sent, self._moved = None, True
            if self._scene is not None:
                self.draw(self._scene)
        elif kind == "mdw_pick":
            self.on_pick(message["atom"], bool(message.get("add")))

    def _run(self, code: str) -> None:
        self.send(self._get_remote_call_msg("executeCode", target="Widget", args=[code]))


def _same(scene: dict[str, Any], last: dict[str, Any] | None) -> bool:
    """Whether the view would not change, as after most moves of a slider."""
    if last is None or not np.array_equal(scene["xyz"], last["xyz"]):
        return False
    return all(scene[key] == last.get(key) for key in scene.keys() - {"xyz", "fit"})


def _bytes(xyz: Floats) -> bytes:
    return np.asarray(xyz, "<f4").tobytes()
