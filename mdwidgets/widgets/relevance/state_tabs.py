"""The Clusters widget's tabs on the states: picking, comparing, naming and exporting them."""

import re
from collections.abc import Sequence
from functools import partial
from typing import Any

import traitlets

from mdwidgets.analysis.relevance import StatesResult
from mdwidgets.analysis.relevance.settings import SETTINGS
from mdwidgets.errors import InputError
from mdwidgets.plots.links import Click
from mdwidgets.plots.relevance import STATE_PANELS
from mdwidgets.plots.relevance import states as state_plots
from mdwidgets.plots.spec import Content, Note, Panels, Plot, parts
from mdwidgets.widgets.base import AnalysisWidget
from mdwidgets.widgets.relevance.controls import Controls
from mdwidgets.widgets.relevance.states import StateKeeper, look_of, look_of_pair
from mdwidgets.widgets.scene import MOST_MODELS, Decoration
from mdwidgets.widgets.traits import SettingTrait

STATE_TABS = ("States", "Transitions")
_NO_STATES = "This result was saved without states. Finding them takes its trajectory."


class StateTabs(AnalysisWidget):
    """The part of `RelevanceWidget` that shows the states of its result."""

    n_states = SettingTrait(None, SETTINGS["n_states"])
    lag = SettingTrait(None, SETTINGS["lag"])
    reference = SettingTrait(None, SETTINGS["reference"])
    states = traitlets.Any(read_only=True)

    _inputs: Controls
    _picked: tuple[int, ...] = (0,)
    """The state that is shown, or the two that are compared, the later click first."""
    _armed = False
    """Whether a click chose that one state, so that a click on another compares them."""

    def __init__(self, traj: Any, **settings: Any) -> None:
        self._keeper = StateKeeper()
        super().__init__(traj, **settings)
        self.observe(self._find_missing_states, "panel")

    def show_state(self, state: int | str, against: int | str | None = None) -> None:
        """Show a state by name or number, as a click does, or what differs from another."""
        self.wait()
        states = self._required_states()
        self._show_states(*(states.index(each) for each in (state, against) if each is not None))

    def rename_state(self, state: int | str, name: str) -> None:
        """Name a state. Under other settings it keeps the name if it keeps most of its frames."""
        self.wait()
        self._rename(self._required_states().index(state), name)
        self.wait()

    def _panels(self) -> Panels:
        def draw(title: str, result: Any) -> Content:
            if (states := states_of(result)) is None:
                return Note(_NO_STATES)
            return STATE_PANELS[title](states)

        return {title: partial(draw, title) for title in STATE_TABS}

    def _content(self) -> Content:
        content = super()._content()
        if len(self._picked) == 2 and self.panel in STATE_TABS and self.states:
            pair = self._picked[1], self._picked[0]
            return [parts(content)[0], state_plots.differences(self.states, pair)]
        return content

    def _result_arrived(self, result: Any) -> None:
        states, shown = states_of(result), self.states
        if states is not None:
            if shown is None or shown.groups is not states.groups:
                if self.trajectory is not None and self._shows_a_state():
                    self._untouched = True  # its frames may now lie in several
                self._picked, self._armed = (0,), False
            self._inputs.show_state(states, self._picked[0])
        self.set_trait("states", states)

    def _first_frames(self, result: Any) -> Sequence[int]:
        return state_plots.showcase(self.states, self._picked[0])

    def _decorate(self, result: Any, frames: list[int]) -> Decoration:
        if self.states and len(frames) <= MOST_MODELS:
            if self._picked[1:] and frames == self.states.medoids[list(self._picked)].tolist():
                pair = self._picked[0], self._picked[1]
                return look_of_pair(self.states, pair, len(self._required_trajectory().residues))
            return look_of(self.states, frames)
        return Decoration()

    def _clicked(self, plot: Plot, click: Click) -> None:
        if plot.name in state_plots.PICKS and plot.link and plot.link.pick:
            frames = plot.link.pick(click)
            state, shown = int(self.states.labels[frames[0]]), self._picked[0]
            if self._armed and state != shown:
                self._show_states(state, shown)
            else:
                self._show_states(state, frames=frames)
        else:
            super()._clicked(plot, click)

    def _state(self) -> dict[str, Any]:
        state = super()._state()
        if not isinstance(self.reference, int | str | None):  # a structure is saved as it was used
            state["reference"] = self.states.settings["reference"] if self.states else None
        return state

    def _show_states(self, *picked: int, frames: Any = None) -> None:
        """Show one state in 3D, or two with what differs between them."""
        with self._host.lock:
            picked, before = tuple(dict.fromkeys(picked)), self._picked
            self._picked, self._armed = picked, len(picked) == 1
            self._inputs.show_state(self.states, picked[0])
            if self.panel not in STATE_TABS:
                self.panel = STATE_TABS[0]
            elif picked[1:] or before[1:]:
                self._redraw()
            if picked[1:]:
                frames = self.states.medoids[list(picked)]
            self._select(state_plots.showcase(self.states, picked[0]) if frames is None else frames)

    def _shows_a_state(self) -> bool:
        """Whether the selection is one that a click on a state made."""
        states, frames = self.states, self.selected_frames
        return bool(
            states
            and frames[1:]
            and self.panel in STATE_TABS
            and frames[0] == states.medoids[self._picked[0]]
        )

    def _required_states(self) -> StatesResult:
        if self.states is None:
            raise InputError(_NO_STATES if self.result else "There are no states yet.")
        return self.states

    def _rename(self, state: int, name: str) -> None:
        with self._host.lock:
            self._keeper.rename(self._required_states(), state, name)
            self._recompute()

    def _export_state(self) -> None:
        states, state = self._required_states(), self._picked[0]
        traj, name = self._required_trajectory(), re.sub(r"[^\w-]+", "-", states.names[state])
        self._export(
            f"state-{name[:40]}.xtc",
            lambda path, progress: traj.write(path, states.members(state), progress=progress),
        )

    def _find_missing_states(self, change: Any) -> None:
        missing = change.new in STATE_TABS and self.states is None and self.result is not None
        if missing and self.trajectory is not None and not self._worker.busy:
            self._recompute()


def states_of(result: Any) -> StatesResult | None:
    """The states of any result that the widget shows."""
    return result if isinstance(result, StatesResult) else getattr(result, "states", None)
