"""The Explorer's machinery: opening tabs, the shared selection, and background tasks."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import ipywidgets as widgets
import traitlets

from mdwidgets.checks import check_choice
from mdwidgets.errors import Cancelled, DataError, InputError, quiet
from mdwidgets.io import Trajectory
from mdwidgets.runtime.progress import ProgressCallback
from mdwidgets.widgets.base import AnalysisWidget
from mdwidgets.widgets.explorer.host import SharedHost
from mdwidgets.widgets.explorer.page import Page
from mdwidgets.widgets.explorer.tabs import TABS, Source
from mdwidgets.widgets.parts import close_all, styled
from mdwidgets.widgets.status import Status
from mdwidgets.widgets.traits import Frames, InvalidSetting, frame_list
from mdwidgets.widgets.worker import Job, Worker

Task = Callable[[ProgressCallback], object]


class Tabbed(widgets.VBox):
    """Holds a widget for each tab that has been opened. `Explorer` adds what users call."""

    selected_frames = Frames()
    tab = traitlets.Unicode("good_turing")

    trajectory: Trajectory | None = None
    _page: Page
    _ready = False

    def __init__(self) -> None:
        super().__init__()
        self._widgets: dict[str, AnalysisWidget] = {}
        self._host = SharedHost(self)
        self._status = Status(self.cancel, self._show_tab)
        self._tasks = Worker(self._host.lock, self._finished, self._host.threads)
        self._files = Worker(self._host.lock, self._finished, self._host.threads)
        self._message, self._untouched = "", True
        self._spare: list[Any] = []  # parts that are not always on the page

    @property
    def answers(self) -> dict[str, str]:
        """A sentence for each question answered so far, by the name of its tab."""
        results = {name: widget.result for name, widget in list(self._widgets.items())}
        sentences = {k: r.finding.partition(". ")[0] for k, r in results.items() if r is not None}
        return {name: sentences[name].removesuffix(".") + "." for name in TABS if name in sentences}

    def wait(self, timeout: float | None = None) -> None:
        """Block until every opened tab matches its settings, and raise what any of them raised."""
        deadline = None if timeout is None else time.monotonic() + timeout

        def left() -> float | None:
            return None if deadline is None else max(0.0, deadline - time.monotonic())

        self._tasks.wait(left())
        for widget in list(self._widgets.values()):
            widget.wait(left())

    def cancel(self) -> None:
        """Stop all work. Results so far stay."""
        self._tasks.cancel()
        self._files.cancel()
        for widget in list(self._widgets.values()):
            widget.cancel()

    def close(self) -> None:
        """Stop computing, and free the threads, files, cache and 3D view."""
        if self._ready:
            self._ready = False
            self.cancel()
            self._tasks.close()
            self._files.close()
            for widget in list(self._widgets.values()):
                widget.close()
            self._status.finish()
            self._host.close()
            self._host.sources.clear()
            if self.trajectory is not None:
                self.trajectory.close()
            close_all([self._page.message, self._spare])
        if getattr(self, "comm", None) is not None:
            held = [self.children, self.layout]
            super().close()
            close_all(held)

    def _lay_out(self, actions: list[Any]) -> None:
        self._page = Page(self._host.viewer.box, self._status, actions)
        self._page.tabs.observe(lambda change: setattr(self, "tab", change.new), "value")
        self.children = self._page.children
        styled(self, "mdw")
        self._ready = True
        self.observe(self._show_tab, "tab")
        self.observe(self._spread, "selected_frames")

    def _opened(self, name: str) -> Any:
        """A tab's widget, which starts computing if it is new."""
        with self._host.lock:
            if name not in self._widgets:
                self._install(name, self._required_trajectory(), Source(self.trajectory))
            return self._widgets[name]

    def _install(self, name: str, data: Any, source: Source, **settings: Any) -> None:
        """Give a tab a new widget. One that it had hands on its portable settings."""
        with self._host.lock:
            if not self._ready:
                raise Cancelled("The Explorer is closed.")
            old = self._widgets.get(name)
            kept = {key: getattr(old, key) for key in TABS[name].portable if old is not None}
            kept["selected_frames"] = source.from_whole(self.selected_frames)
            widget = TABS[name].kind(data, _host=self._host, **kept | settings)
            self._widgets[name], self._host.sources[widget] = widget, source
            self._host.sources.pop(old, None)  # type: ignore[arg-type]
            widget.observe(self._refresh, ["result", "_stale"])
            widget.observe(self._suggest, "result")
            self._refresh()
            if name == self.tab:
                self._show_tab()
        if old is not None:
            old.close()  # outside the lock, which its worker needs in order to end

    def _source(self, name: str) -> Source:
        widget = self._widgets.get(name)
        return Source(self.trajectory) if widget is None else self._host.sources[widget]

    def _show_tab(self, _: Any = None) -> None:
        with self._host.lock, self._reporting():
            self._page.tabs.value = self.tab
            self._host.widget = widget = self._widgets.get(self.tab)
            if widget is None:
                self._first_visit(self.tab)
            else:
                self._page.show(widget._shell.stage, widget._shell.header, widget._shell.footer)
            self._refresh()
            self._suggest()
            self._host.draw()

    def _suggest(self, _: Any = None) -> None:
        """Until someone selects frames, the open tab chooses those that go with its result."""
        widget = self._host.widget
        if self._untouched and self.trajectory and widget and widget.result is not None:
            widget._select(widget._first_frames(widget.result))
            self._untouched = True

    def _first_visit(self, name: str) -> None:
        raise NotImplementedError

    def _refresh(self, _: Any = None) -> None:
        stale = [name for name, widget in list(self._widgets.items()) if widget._stale]
        self._page.answer(self.answers, stale)

    def _spread(self, _: Any) -> None:
        self._untouched = not self.selected_frames
        with self._reporting():
            self._host.spread()

    def _submit(self, task: Task, worker: Worker | None = None) -> None:
        """Run a task in the background, with the Explorer's progress bar and cache."""

        def work(job: Job) -> None:
            with quiet(), self._host.cache.active():
                task(partial(self._advance, job))

        with self._host.lock:
            self._message = ""
            self._status.start()
            (worker or self._tasks).submit(work)

    def _await(self, name: str, progress: ProgressCallback) -> Any:
        """In a task, a tab's widget once it has finished computing."""
        widget = self._opened(name)
        while widget._worker.busy:
            progress(0.0, f"Waiting for {TABS[name].title}")
            time.sleep(0.03)
        widget.wait()
        return widget

    def _advance(self, job: Job, fraction: float, label: str) -> None:
        job.check()
        self._status.advance(fraction, label)

    def _finished(self, job: Job) -> None:
        stopped = isinstance(job.error, Cancelled)
        stuck = job.error is not None and self.tab not in self._widgets
        self._status.finish("Cancelled." if stopped else self._message, resumable=stopped and stuck)
        if not stopped:
            self._status.fail(job.error)

    def _required_trajectory(self) -> Trajectory:
        if self.trajectory is None:
            raise DataError("This needs a trajectory. Choose one, or pass one to the Explorer.")
        return self.trajectory

    @contextmanager
    def _reporting(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            self._status.fail(error)

    @traitlets.validate("selected_frames")
    def _check_frames(self, proposal: Any) -> list[int]:
        return frame_list(proposal["value"], self.trajectory.n_frames if self.trajectory else None)

    @traitlets.validate("tab")
    def _check_tab(self, proposal: Any) -> str:
        try:
            return check_choice("tab", proposal["value"], TABS)
        except InputError as error:
            raise InvalidSetting(str(error)) from None
