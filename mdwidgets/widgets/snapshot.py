"""Keep a finding and a picture in the notebook's file, for readers who have no kernel."""

import base64
import os
import threading
from collections.abc import Callable, Sequence
from typing import Any

import ipywidgets as widgets
from IPython import get_ipython
from IPython.display import display

from mdwidgets.plots.html import summary
from mdwidgets.plots.spec import Content
from mdwidgets.widgets.parts import close_all

_REST_SECONDS = 2.0  # drawing the picture would get in the way of a moving slider


class Snapshot:
    """A second output under a widget. A live page shows it as an empty box.

    Updating the widget's own output would build its view anew. `describe` gives the findings and
    the open panel.
    """

    def __init__(self, describe: Callable[[], tuple[Sequence[str], Content]]) -> None:
        self._describe = describe
        self._box: Any = None
        self._outputs: list[Any] = []
        self._timer: threading.Timer | None = None
        self._drawing = threading.Lock()

    def display(self) -> None:
        """Add the output to the running cell."""
        self._box = self._box or widgets.Box(layout={"display": "none"})
        bundle = self._box._repr_mimebundle_() | {"text/plain": ""}
        self._outputs.append(display(bundle, raw=True, display_id=True))
        self.schedule()

    def schedule(self) -> None:
        """Update the outputs once the widget has been at rest for a moment."""
        if self._outputs:
            self._cancel()
            self._timer = threading.Timer(_REST_SECONDS, self.update)
            self._timer.daemon = True
            self._timer.start()

    def update(self) -> None:
        """Update the outputs now, if that is due."""
        with self._drawing:
            if self._cancel() is None or not (described := self._describe())[0]:
                return
            from mdwidgets.plots.static import picture_of

            (findings, content), picture = described, picture_of(described[1])
            bundle = self._box._repr_mimebundle_() | {"text/plain": "\n".join(findings)}
            bundle["text/html"] = summary(findings, content, picture)
            if picture:  # for converters to formats other than HTML
                bundle["image/png"] = base64.b64encode(picture).decode()
            for output in filter(None, self._outputs):
                output.update(bundle, raw=True)

    def close(self) -> None:
        """Write what is due, and stop."""
        if self._outputs:
            self.update()
        self._outputs = []
        close_all(self._box)

    def _cancel(self) -> threading.Timer | None:
        timer, self._timer = self._timer, None
        if timer is not None:
            timer.cancel()
        return timer


def unattended() -> bool:
    """Whether a program such as nbconvert runs the cell, and will keep only what it leaves."""
    kernel = getattr(get_ipython(), "kernel", None)
    if kernel is None or "voila" in os.environ.get("SERVER_SOFTWARE", ""):
        return False
    return kernel.get_parent().get("content", {}).get("allow_stdin") is False
