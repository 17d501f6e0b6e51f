"""The Explorer's layout. The 3D view stays in place while the open tab's parts come and go."""

import html
from collections.abc import Mapping, Sequence
from typing import Any

import ipywidgets as widgets

from mdwidgets.io import Trajectory
from mdwidgets.methods import METHODS
from mdwidgets.plots.html import escape
from mdwidgets.text import counted, format_time
from mdwidgets.widgets.parts import row, set_visible, styled, stylesheet
from mdwidgets.widgets.status import Status

# A long answer must not push the plots off a laptop's screen. Its tooltip has all of it.
_CLAMP = "display:-webkit-box;-webkit-box-orient:vertical;-webkit-line-clamp:4;overflow:hidden"


class Page:
    """What was loaded, the answers, the tabs, three slots for the open one, and the actions."""

    def __init__(self, viewer: Any, timeline: Any, status: Status, actions: Sequence[Any]) -> None:
        self.loaded = styled(widgets.HTML(), "mdw-loaded")
        self._described: Any = None
        self.strip = styled(widgets.HTML(), "mdw-strip")
        self.tabs = widgets.ToggleButtons(
            options=[(tab.title, name) for name, tab in METHODS.items()],
            tooltips=[tab.question for tab in METHODS.values()],
        )
        self.form, self._header, self._footer = widgets.VBox(), widgets.VBox(), widgets.VBox()
        self._stage = styled(widgets.VBox(), "mdw-stage", "mdw-slot")
        self.message = styled(widgets.HTML(), "mdw-note")
        self._chrome = [self.strip, styled(self.tabs, "mdw-methods"), viewer, *actions[-1:]]
        body = styled(widgets.HBox([self._stage, viewer]), "mdw-body")
        own = row([*actions[:-1], status.bar, *actions[-1:]], "mdw-footer", "mdw-actions")
        # One line serves the tab's tools and the Explorer's, until the tab's help is unfolded.
        self._footer.layout.flex, own.layout.border_top = "1 1 auto", "none"
        last = row([self._footer, own], "mdw-footer")
        self.timeline = widgets.VBox([timeline])  # an anywidget does not follow a change of class
        slots = [status.notices, self.form, self._header, body, self.timeline, last]
        self.children = [stylesheet(), self.loaded, self.strip, self.tabs, *slots]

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

    def describe(self, traj: Trajectory | None) -> None:
        """Write the folding header. Reading frames can bring further repairs to light."""
        set_visible(self.loaded, traj is not None)
        if traj is None or self._described == (state := (traj, traj.notes, traj.warnings)):
            return
        self._described = state
        facts = [counted(len(traj), "frame")]
        if (runs := len(traj.run_bounds)) > 1:
            facts[0] += f" in {runs:,} runs"
        if traj.timestep:
            facts.append(f"{format_time(traj.timestep)} apart")
        facts += [counted(len(traj.residues), "amino acid")] if len(traj.residues) else []
        facts.append(counted(traj.n_atoms, "atom"))
        if notes := len(traj.notes):
            facts.append(f"{counted(notes, 'repair')} or assumption{'s' if notes > 1 else ''}")
        if traj.warnings:
            facts.insert(0, f"<b>⚠ {counted(len(traj.warnings), 'warning')}</b>")
        line = f"<b>{escape(traj.name)}</b> · {' · '.join(facts)}"
        kind = "mdw-warning" if traj.warnings else "mdw-caption"
        self.loaded.value = (
            f'<details class="{kind}"><summary style="cursor:pointer">{line}</summary>'
            f'<div style="color:var(--mdw-ink)">{traj._repr_html_()}</div></details>'
        )

    def answer(self, answers: Mapping[str, str], stale: Sequence[str]) -> None:
        """Write the strip: each question, until its answer takes its place."""
        cells = []
        for name, tab in METHODS.items():
            kind = "mdw-open" if name not in answers else "mdw-outdated" if name in stale else ""
            text = answers.get(name, tab.question)
            words = f'<span style="{_CLAMP}">{escape(text)}</span>'
            cells.append(f'<div class="{kind}" title="{html.escape(text)}">{words}</div>')
        self.strip.value = "".join(cells)
