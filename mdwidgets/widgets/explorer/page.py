"""The Explorer's layout. The 3D view stays in place while the open tab's parts come and go."""

from collections.abc import Mapping, Sequence
from typing import Any

import ipywidgets as widgets

from mdwidgets.methods import METHODS
from mdwidgets.plots.html import escape
from mdwidgets.widgets.parts import row, set_visible, styled, stylesheet
from mdwidgets.widgets.status import Status


class Page:
    """The strip of answers, the tabs, three slots for the open tab, and the Explorer's own row."""

    def __init__(self, viewer: Any, status: Status, actions: Sequence[Any]) -> None:
        self.strip = styled(widgets.HTML(), "mdw-strip")
        self.tabs = widgets.ToggleButtons(
            options=[(tab.title, name) for name, tab in METHODS.items()],
            tooltips=[tab.question for tab in METHODS.values()],
        )
        self._header, self._footer = widgets.VBox(), widgets.VBox()
        self._stage = styled(widgets.VBox(), "mdw-stage", "mdw-slot")
        self.message = styled(widgets.HTML(), "mdw-note")
        self._chrome = [self.strip, styled(self.tabs, "mdw-methods"), viewer, *actions[-1:]]
        body = styled(widgets.HBox([self._stage, viewer]), "mdw-body")
        own = row([*actions[:-1], status.bar, *actions[-1:]], "mdw-footer", "mdw-actions")
        slots = [status.notices, self._header, body, self._footer, own]
        self.children = [stylesheet(), self.strip, self.tabs, *slots]

    def show(self, stage: Any, header: Any = None, footer: Any = None) -> None:
        """Fill the slots."""
        for slot, part in ((self._header, header), (self._stage, stage), (self._footer, footer)):
            slot.children = [] if part is None else [part]

    def say(self, text: str) -> None:
        """Show a sentence in place of a tab."""
        self.message.value = escape(text)
        self.show(self.message)

    def set_started(self, started: bool) -> None:
        """Before there is a trajectory, only the start page shows."""
        for part in self._chrome:
            set_visible(part, started)

    def answer(self, answers: Mapping[str, str], stale: Sequence[str]) -> None:
        """Write the strip: each question, until its answer takes its place."""
        cells = []
        for name, tab in METHODS.items():
            kind = "mdw-open" if name not in answers else "mdw-outdated" if name in stale else ""
            text = escape(answers.get(name, tab.question))
            cells.append(f'<div class="{kind}" title="{tab.question}">{text}</div>')
        self.strip.value = "".join(cells)
