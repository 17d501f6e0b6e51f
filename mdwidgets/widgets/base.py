"""What every method's widget does. A subclass adds controls, a computation and panels."""

import os
import time
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any, ClassVar

import ipywidgets as widgets
import numpy as np
import traitlets

from mdwidgets.analysis.result import Result, load_result
from mdwidgets.errors import Cancelled, InputError, SettingError
from mdwidgets.io import as_trajectory, matches, reopen
from mdwidgets.io.atomic import PathLike
from mdwidgets.methods import METHODS
from mdwidgets.runtime.progress import ProgressCallback
from mdwidgets.widgets.host import Guest, Host
from mdwidgets.widgets.panel import PanelView
from mdwidgets.widgets.parts import styled, stylesheet
from mdwidgets.widgets.shell import Shell
from mdwidgets.widgets.showing import Showing
from mdwidgets.widgets.traits import (
    add_setting_traits,
    spelt_out,
)

_DRAWING_SECONDS = 0.1  # for which the browser gets the cores, before a result is refined


class AnalysisWidget(Showing):
    """An analysis with controls, plots and a 3D view.

    Parameters
    ----------
    traj
        What to analyse; or a result, or the file of a saved one, to show without recomputing.
    trajectory
        With a saved result: its trajectory, if that has moved.
    **settings
        Starting values of the widget's traits.

    Attributes
    ----------
    result
        The last good result, or None before the first. Observe it to follow the widget.
    selected_frames
        The frames marked in the plots and shown in 3D.
    selected_residues
        The residues marked in the plots and lit in 3D: their numbers, or as ``"B:52"``.
    panel
        The title of the open tab.
    """

    result = traitlets.Any(read_only=True)
    _stale = traitlets.Bool(False)

    _help: ClassVar[str]
    """The HTML of "How to read this"."""

    _folders: tuple[Path, ...] = ()
    """Where else a saved result's trajectory may be: results often travel with their files."""

    def __init_subclass__(cls, method: str | None = None, **options: Any) -> None:
        super().__init_subclass__(**options)
        if method is not None:
            cls._method = METHODS[method]
            add_setting_traits(cls, cls._method)
        if hasattr(cls, "_method"):
            cls.__signature__ = spelt_out(cls, cls._method.headline)

    def __init__(
        self,
        traj: Any,
        *headline: Any,
        trajectory: Any = None,
        _host: Host | None = None,
        _current: bool = False,
        **settings: Any,
    ) -> None:
        if headline:
            name = self._method.headline
            if headline[1:] or name in settings:
                raise TypeError(f"{type(self).__name__} takes {name} second, and the rest by name.")
            settings[name] = headline[0]
        known = {
            *self.trait_names(setting=True),
            "selected_frames",
            "selected_residues",
            "panel",
            "layout",
        }
        if unknown := settings.keys() - known:
            raise SettingError(
                f"{type(self).__name__} has no setting {min(unknown)!r}. "
                f"It has {', '.join(sorted(known))}."
            )
        if isinstance(traj, str | os.PathLike) and Path(traj).suffix.lower() == ".npz":
            self._folders = (Path(traj).parent,)
            traj = self._read(traj)
        self._current = _current  # the settings given are known to be those of the result given
        saved = traj if isinstance(traj, Result) else None
        if saved is None:
            self._adopt(traj)
        else:
            self._adopt_result(saved, trajectory)
        super().__init__()
        try:
            self._start(saved, settings, _host)
        except BaseException:
            self.close()
            raise

    def wait(self, timeout: float | None = None) -> Any:
        """Block until the result matches the settings, and return it.

        Raises what the computation raised, `TimeoutError` after `timeout` seconds, or `Cancelled`
        if the widget is closed and has no such result.
        """
        self._worker.wait(timeout)
        if not self._ready and self._stale:
            raise Cancelled("The widget was closed before its result matched its settings.")
        self._waited()
        return self.result

    def close(self) -> None:
        """Stop computing, and free the threads, files, cache and 3D view."""
        if self._ready:
            with self._host.lock:
                self.unobserve_all("_stale")
                self._stale = not self._complete()
        super().close()

    # What a subclass provides

    def _controls(self) -> tuple[list[Any], list[Any]]:
        """The controls that are always shown, and those folded under "More"."""
        raise NotImplementedError

    def _compute(self, settings: dict[str, Any], progress: ProgressCallback) -> Any:
        """Return the result, or yield better and better ones. Runs on the worker thread."""
        raise NotImplementedError

    # What a subclass may replace

    def _adopt(self, data: Any) -> None:
        """Take the first argument. Runs before the traits are set."""
        self.trajectory = as_trajectory(data)

    def _shows(self, result: Result) -> bool:
        """Whether it can show a result that it is given."""
        return result.function in self._method.functions

    def _read(self, path: PathLike) -> Any:
        """Open a first argument that names an ``.npz`` file."""
        return load_result(path)

    def _settings_of(self, result: Any) -> dict[str, Any]:
        """The traits' values that belong with a result."""
        return {k: v for k, v in result.settings.items() if k in self.trait_names(setting=True)}

    def _state(self) -> dict[str, Any]:
        """Saveable constructor arguments that restore the widget, given its result."""
        return {name: getattr(self, name) for name in (*self.trait_names(setting=True), "panel")}

    def _result_arrived(self, result: Any) -> None:
        """Bring the controls up to date with a new result, before it is drawn."""

    def _first_frames(self, result: Any) -> Sequence[int]:
        """What to select when a result arrives and the user has selected nothing yet."""
        return [0]

    # What a subclass may call

    def _recompute(self, _: Any = None) -> None:
        with self._host.lock:
            self._stale = True
            if self._ready:
                self._submit(partial(self._run, self._settings()))

    # The machinery

    def _resume(self) -> None:
        self._recompute()

    def _release(self) -> None:
        with self._host.lock:
            self._panel.close()
            self._shell.close()
            if not self._host.shared:
                self._host.close()
                if self.trajectory is not None:
                    self.trajectory.close()

    def _adopt_result(self, result: Result, trajectory: Any) -> None:
        if not self._shows(result):
            raise SettingError(
                f"{type(self).__name__} cannot show a result of {result.function}(). "
                "Open it with that method's widget."
            )
        described: Any = result.inputs.get("trajectory")
        if described and trajectory is not None:
            given = as_trajectory(trajectory)
            self.trajectory = given if matches(described, given) else reopen(described, given)
        elif described or result.source is not None:
            try:
                self.trajectory = result.source or reopen(described, folders=self._folders)
            except InputError as error:
                self._missing = f"{error} Frames and new settings need it, as trajectory=."

    def _start(self, saved: Result | None, settings: dict[str, Any], host: Host | None) -> None:
        frames, panel = settings.pop("selected_frames", None), settings.pop("panel", None)
        residues = settings.pop("selected_residues", None)
        for name, value in (self._settings_of(saved) if saved else {}).items():
            setattr(self, name, value)
        saved_settings = self._settings()
        for name, value in settings.items():
            setattr(self, name, value)
        self.selected_frames = frames
        self.panel = panel or next(iter(self._panels()))
        self._look = ([], None)
        self._untouched = frames is None
        controls = self._controls()
        self._run_in(host or Host())
        self._panel = PanelView(self._on_click, self._on_brush, self._guarded)
        self._panel.tabs.on_open = partial(setattr, self, "panel")
        self.selected_residues = residues
        self._shell = Shell(*controls, self._panel, self._status, self._export_menu(), self._help)
        self._guest = Guest(
            widget=self,
            parts=(self._shell.stage, self._shell.header, self._shell.footer),
            worker=self._worker,
            stale=lambda: bool(self._stale),
            complete=self._complete,
            state=self._state,
            panels=self._panels,
            content=lambda: self._panel.content,
            decoration=self._decoration,
            picked=lambda: bool(self.selected_frames) and self._look[0] == self.selected_frames,
            follow=self._follow,
            suggest=lambda: self._select(self._first_frames(self.result)),
        )
        self._host.admit(self._guest)
        if not self._host.shared:
            body = styled(widgets.HBox([self._shell.stage, self._host.viewer.box]), "mdw-body")
            self.children = [stylesheet(), self._shell.header, body, self._shell.footer]
            styled(self, "mdw")
        self._ready = True
        self.observe(self._recompute, self.trait_names(recompute=True))
        for name in self.trait_names(recompute=False):  # an empty list would mean every trait
            self.observe(self._restyle, name)
        self.observe(self._redraw, "panel")
        self.observe(lambda change: self._shell.set_stale(change.new), "_stale")
        self.observe(lambda _: self._host.changed(self._guest), ["result", "_stale"])
        self.observe(self._show_selection, "selected_frames")
        self.observe(self._mark, "selected_residues")
        if saved is None:
            self._redraw()
        else:
            self._publish(saved)
        if self._current:
            return
        if saved is None or not all(
            np.array_equal(value, saved_settings[name])
            if isinstance(value, np.ndarray)
            else value == saved_settings[name]
            for name, value in self._settings().items()
        ):
            self._recompute()

    def _complete(self) -> bool:
        """Whether the result is the final one for the present settings."""
        return not (self._stale or self._worker.busy or self._worker.join())

    def _settings(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self.trait_names(recompute=True)}

    def _run(self, settings: dict[str, Any], progress: ProgressCallback) -> None:
        outcome = self._compute(settings, progress)
        for result in outcome if isinstance(outcome, Iterator) else [outcome]:
            with self._host.lock:
                self._worker.check()
                self._publish(result)
            if isinstance(outcome, Iterator) and self._panel.on_a_page:
                time.sleep(_DRAWING_SECONDS)

    def _publish(self, result: Any) -> None:
        with self._host.lock:
            # Stored silently, so that observers hear of it once it is drawn and not before.
            previous, self._trait_values["result"] = self.result, result
            self._result_arrived(result)
            self._draw()
            self._stale = False
            self._status.warn([*filter(None, [self._missing]), *result.warnings])
            self._look = ([], None)
            if self._untouched and self.trajectory is not None:
                self._select(self._first_frames(result))
                self._untouched = True
            else:
                self._show_selection()
            self._notify_trait("result", previous, result)
