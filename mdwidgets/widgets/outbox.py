"""Send the changes of many widgets to the page as one message, which ``pointer.js`` deals out.

One at a time, the page paints between them: a new plot takes twice as long, and shows half drawn.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any
from weakref import WeakSet


class Outbox:
    """Carries the updates of the widgets that it has adopted, once the page has said hello."""

    def __init__(self, send: Callable[[dict[str, Any], list[Any]], None]) -> None:
        self._send = send
        self._widgets: WeakSet[Any] = WeakSet()
        self._updates: list[tuple[str, dict[str, Any], list[Any]]] = []
        self._depth, self._heard = 0, False

    def adopt(self, *widgets: Any) -> None:
        """All their updates come this way from now on, so that none can overtake another."""
        for widget in widgets:
            widget._send = partial(self._post, widget.model_id, widget._send)
            self._widgets.add(widget)

    def hello(self) -> None:
        """A page is listening. If it is not the first, it may have missed something."""
        with self.together():
            for widget in self._widgets if self._heard else ():
                widget.send_state()
        self._heard = True

    @contextmanager
    def together(self) -> Iterator[None]:
        """Hold the updates back until the outermost such block ends."""
        self._depth += 1
        try:
            yield
        finally:
            self._depth -= 1
            if self._updates and not self._depth:
                updates, self._updates = self._updates, []
                listed = [(model, message, len(buffers)) for model, message, buffers in updates]
                buffers = [buffer for *_, own in updates for buffer in own]
                self._send({"kind": "updates", "updates": listed}, buffers)

    def _post(self, model: str, direct: Any, message: dict[str, Any], buffers: Any = None) -> None:
        if self._heard and message["method"] == "update":
            with self.together():
                self._updates.append((model, message, buffers or []))
        else:
            direct(message, buffers)
