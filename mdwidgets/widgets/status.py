"""Progress, Cancel, errors and warnings."""

import time
import weakref
from collections.abc import Callable, Sequence
from typing import Any

import ipywidgets as widgets
from numba.core import event

from mdwidgets.errors import InputError
from mdwidgets.plots.html import escape
from mdwidgets.widgets.parts import set_visible, styled

COMPILING = "Compiling kernels, on first use only"
_QUIET_SECONDS = 0.15  # quicker work never shows a bar, and slower work updates it no more often


class Status:
    """`bar` shows progress and short messages. `notices` shows an error and the warnings."""

    def __init__(self, cancel: Callable[[], None], resume: Callable[[], None]) -> None:
        self._progress = widgets.FloatProgress(max=1.0, layout={"width": "110px"})
        self._text = widgets.HTML()
        self._cancel = widgets.Button(description="Cancel", tooltip="Stop this computation")
        self._resume = widgets.Button(description="Run again", tooltip="Compute these settings")
        self._cancel.on_click(lambda _: cancel())
        self._resume.on_click(lambda _: resume())
        children = [self._progress, self._cancel, self._resume, self._text]
        self.bar = styled(widgets.HBox(children), "mdw-status")
        self.notices = widgets.HTML()
        self.error = ""
        self._warnings: Sequence[str] = ()
        self._next_update = 0.0
        self.finish()
        self._draw_notices()

    def start(self) -> None:
        """Note that work has begun."""
        if self not in _busy:
            self._next_update = time.monotonic() + _QUIET_SECONDS
        _busy.add(self)
        set_visible(self._resume, False)
        self.fail(None)

    def advance(self, fraction: float, label: str) -> None:
        """Show progress, at a rate that the browser can follow."""
        if time.monotonic() >= self._next_update:
            self._next_update = time.monotonic() + _QUIET_SECONDS
            self._progress.value = fraction
            self.working(COMPILING if _compiling.depth else label or "Computing")

    def working(self, label: str) -> None:
        """Show the bar, Cancel and what is going on."""
        self._text.value = escape(label) + "…"
        set_visible(self._progress, True)
        set_visible(self._cancel, True)

    def finish(self, html: str = "", resumable: bool = False) -> None:
        """Replace the bar with a message."""
        _busy.discard(self)
        set_visible(self._progress, False)
        set_visible(self._cancel, False)
        set_visible(self._resume, resumable)
        self._text.value = html

    def fail(self, error: BaseException | None) -> None:
        """Show an error, or clear it."""
        expected = error is None or isinstance(error, InputError)
        self.error = str(error or "") if expected else f"{type(error).__name__}: {error}"
        self._draw_notices()

    def warn(self, messages: Sequence[str]) -> None:
        """Show these warnings, folded to one line."""
        self._warnings = messages
        self._draw_notices()

    def _draw_notices(self) -> None:
        html = (
            f'<div class="mdw-error" role="alert">{escape(self.error)}</div>' if self.error else ""
        )
        if self._warnings:
            first, *rest = map(escape, self._warnings)
            count = f"<b>{len(self._warnings)} cautions.</b> " if rest else ""
            more = "".join(f"<p>{message}</p>" for message in rest)
            html += (
                f'<details class="mdw-warning"><summary>{count}{first}</summary>{more}</details>'
            )
        self.notices.value = html
        set_visible(self.notices, bool(html))


class _CompileListener(event.Listener):
    """Tells waiting users about numba's compiler, which reports no progress."""

    depth = 0

    def on_start(self, _: Any) -> None:
        self.depth += 1
        for status in list(_busy):
            status.working(COMPILING)

    def on_end(self, _: Any) -> None:
        self.depth = max(0, self.depth - 1)


_busy: "weakref.WeakSet[Status]" = weakref.WeakSet()
_compiling = _CompileListener()
event.register("numba:compile", _compiling)
