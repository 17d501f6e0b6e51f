"""The Explorer's machinery: opening tabs, and the shared selection."""

import time
from dataclasses import replace
from functools import partial
from typing import Any

import traitlets

from mdwidgets import examples
from mdwidgets.analysis.sampling import FrameTimes
from mdwidgets.analysis.session import Cut
from mdwidgets.checks import check_choice
from mdwidgets.errors import Cancelled, InputError
from mdwidgets.io import Trajectory
from mdwidgets.methods import METHODS
from mdwidgets.plots.spec import Content
from mdwidgets.runtime.progress import ProgressCallback
from mdwidgets.widgets.explorer.host import SharedHost
from mdwidgets.widgets.explorer.page import Page
from mdwidgets.widgets.explorer.source import Source
from mdwidgets.widgets.explorer.timeline import Timeline
from mdwidgets.widgets.host import Guest
from mdwidgets.widgets.lifecycle import LiveWidget
from mdwidgets.widgets.parts import close_all, set_visible, styled
from mdwidgets.widgets.traits import InvalidSetting


class Tabbed(LiveWidget):
    """Holds a widget for each tab that has been opened. `Explorer` adds what users call."""

    tab = traitlets.Unicode("good_turing")

    _page: Page
    _measurements: Any
    _description: dict[str, Any]
    _host: SharedHost
    _missing = "Choose one, or pass one to the Explorer."

    def __init__(self) -> None:
        super().__init__()
        self._guests: dict[str, Guest] = {}
        self._run_in(SharedHost(self, self._guest_changed, lambda: self._snapshot.schedule()))
        self._untouched = True
        self._cut: Cut | None = None
        self._carried: dict[str, dict[str, Any]] = {}  # settings for the tabs that a cut closed
        self._reading: dict[str, Any] = {}  # how the measurements are read
        self._spare: list[Any] = []  # parts that are not always on the page

    @property
    def _widgets(self) -> dict[str, Any]:
        return {name: guest.widget for name, guest in list(self._guests.items())}

    @property
    def answers(self) -> dict[str, str]:
        """A sentence for each question answered so far, by the name of its tab."""
        results = {name: widget.result for name, widget in self._widgets.items()}
        sentences = {k: r.finding.partition(". ")[0] for k, r in results.items() if r is not None}
        return {
            name: sentences[name].removesuffix(".") + "." for name in METHODS if name in sentences
        }

    def wait(self, timeout: float | None = None) -> None:
        """Block until every opened tab matches its settings, and raise what any of them raised."""
        deadline = None if timeout is None else time.monotonic() + timeout

        def left() -> float | None:
            return None if deadline is None else max(0.0, deadline - time.monotonic())

        self._worker.wait(left())
        for widget in self._widgets.values():
            widget.wait(left())
        self._waited()

    def cancel(self) -> None:
        """Stop all work. Results so far stay."""
        super().cancel()
        for widget in self._widgets.values():
            widget.cancel()

    def _release(self) -> None:
        for widget in self._widgets.values():
            widget.close()
        self._host.close()
        self._host.sources.clear()
        if self.trajectory is not None:
            self.trajectory.close()
        close_all([self._page.message, self._spare])

    def _described(self) -> tuple[list[str], Content]:
        guest = self._host.guest
        return list(self.answers.values()), [] if guest is None else guest.content()

    def _resume(self) -> None:
        self._show_tab()

    def _can_resume(self) -> bool:
        return self.tab not in self._guests

    def _lay_out(self, actions: list[Any]) -> None:
        self._timeline = styled(Timeline(partial(setattr, self, "selected_frames")), "mdw-timeline")
        self._timeline_of: Any = None
        self._page = Page(self._host.viewer.box, self._timeline, self._status, actions)
        self._page.tabs.observe(lambda change: setattr(self, "tab", change.new), "value")
        self.children = self._page.children
        styled(self, "mdw", "mdw-explorer")
        self._ready = True
        self.observe(self._show_tab, "tab")
        self.observe(self._spread, "selected_frames")
        self.observe(self._share_residues, "selected_residues")

    def _opened(self, name: str) -> Any:
        """A tab's widget, which starts computing if it is new."""
        with self._host.lock:
            if name not in self._widgets:
                self._install(name, self._required_trajectory(), Source(self.trajectory))
            return self._widgets[name]

    def _install(self, name: str, data: Any, source: Source, **settings: Any) -> None:
        """Give a tab a new widget. One that it had hands on its portable settings.

        The Explorer's cut is applied here, so that no tab can miss it.
        """
        with self._host.lock:
            if not self._ready:
                raise Cancelled("The Explorer is closed.")
            method, old = METHODS[name], self._guests.get(name)
            kept = {key: getattr(old.widget, key) for key in method.portable if old is not None}
            kept |= self._carried.pop(name, {})
            if source.cut != self._cut:
                source = replace(source, cut=self._cut)
                data = source.trajectory if isinstance(data, Trajectory) else data
            kept["selected_frames"] = source.from_whole(self.selected_frames)
            widget = method.load(method.widget)(data, _host=self._host, **kept | settings)
            self._guests[name] = self._host.newest
            self._host.sources[self._host.newest] = source
            self._host.sources.pop(old, None)  # type: ignore[arg-type]
            if name == "relevance":
                widget.observe(self._share_states, "states")
            self._share_states()
            self._share_residues()
            widget.observe(self._take_residues, "selected_residues")
            self._refresh()
            if name == self.tab:
                self._show_tab()
        if old is not None:
            old.widget.close()  # outside the lock, which its worker needs in order to end

    def _source(self, name: str) -> Source:
        guest = self._guests.get(name)
        return self._host.sources[guest] if guest else Source(self.trajectory, cut=self._cut)

    def _share_states(self, _: Any = None) -> None:
        """The Clusters tab's states colour the landscapes of the tabs that have its frames."""
        with self._host.lock:
            widgets, reduction = self._widgets, self._source("relevance").reduction
            states = getattr(widgets.pop("relevance", None), "states", None)
            for name, widget in widgets.items():
                if name in ("overview", "folding"):
                    widget.states = states if self._source(name).reduction is reduction else None
            self._draw_timeline()

    def _draw_timeline(self) -> None:
        traj, source = self.trajectory, self._source("relevance")
        states = getattr(self._widgets.get("relevance"), "states", None)
        set_visible(self._page.timeline, traj is not None)
        if traj is not None and self._timeline_of != (now := (traj, states, self._cut)):
            self._timeline_of = now
            labels = source.labels_to_whole(None if states is None else states.labels)
            self._timeline.draw(FrameTimes.of(traj), labels, () if states is None else states.names)
            self._timeline.mark(self.selected_frames)

    def _take_residues(self, change: Any) -> None:
        with self._reporting():
            self.selected_residues = change.new

    def _share_residues(self, _: Any = None) -> None:
        for widget in self._widgets.values():
            widget.selected_residues = self.selected_residues

    def _show_tab(self, _: Any = None) -> None:
        with self._host.lock, self._reporting():
            self._page.tabs.value = self.tab
            self._host.guest = guest = self._guests.get(self.tab)
            if guest is None:
                self._first_visit(self.tab)
            else:
                self._page.show(*guest.parts)
            self._refresh()
            self._suggest()
            self._host.draw()

    def _guest_changed(self, guest: Guest) -> None:
        self._refresh()
        if not guest.stale():
            self._suggest()

    def _suggest(self) -> None:
        """Until someone selects frames, the open tab chooses those that go with its result."""
        guest = self._host.guest
        if self._untouched and self.trajectory and guest and guest.widget.result is not None:
            guest.suggest()
            self._untouched = True

    def _first_visit(self, name: str) -> None:
        raise NotImplementedError

    def _refresh(self, _: Any = None) -> None:
        stale = [name for name, guest in list(self._guests.items()) if guest.stale()]
        self._page.answer(self.answers, stale)
        self._draw_timeline()
        self._snapshot.schedule()

    def _spread(self, _: Any) -> None:
        self._untouched = not self.selected_frames
        with self._reporting():
            self._host.spread()
            self._timeline.mark(self.selected_frames)

    def _measurement_table(self) -> Any:
        return examples.chignolin_measurements() if self._synthetic else self._measurements

    @property
    def _synthetic(self) -> bool:
        files = self._description.get("files") or [{}]
        return self._measurements is None and all("example" in file for file in files)

    def _await(self, name: str, progress: ProgressCallback) -> Any:
        """In a task, a tab's widget once it has finished computing."""
        widget = self._idle(name, progress)
        widget.wait()
        return widget

    def _idle(self, name: str, progress: ProgressCallback) -> Any:
        """A tab's widget once it has stopped computing, even if it failed."""
        with self._host.lock:
            widget, worker = self._opened(name), self._guests[name].worker
        while worker.busy:
            progress(0.0, f"Waiting for {METHODS[name].title}")
            time.sleep(0.03)
        return widget

    @traitlets.validate("tab")
    def _check_tab(self, proposal: Any) -> str:
        try:
            return check_choice("tab", proposal["value"], METHODS)
        except InputError as error:
            raise InvalidSetting(str(error)) from None
