"""The Explorer's files: a saved session, and the report."""

from inspect import signature
from pathlib import Path
from typing import Any

import numpy as np

from mdwidgets.analysis import session as sessions
from mdwidgets.analysis.result import paths_in
from mdwidgets.errors import SettingError
from mdwidgets.io import Trajectory
from mdwidgets.io.archive import newer_release_error, write_archive
from mdwidgets.io.atomic import PathLike, write_text
from mdwidgets.methods import METHODS
from mdwidgets.runtime.progress import Progress, ProgressCallback
from mdwidgets.widgets.explorer.source import Source
from mdwidgets.widgets.explorer.tabbed import Tabbed

_SYNTHETIC = "The measurements are synthetic."


class Keeping(Tabbed):
    """The part of `Explorer` that writes its tabs to a file, and opens them again."""

    def _begin(self, traj: Trajectory | None, description: Any = None) -> None:
        self.trajectory = traj
        self._description = description if traj is None else traj.describe()
        self._page.set_started(True)
        self._show_tab()

    def _remarks(self, name: str) -> str:
        synthetic = (
            self._synthetic
            and name in self._widgets
            and (name == "biceps" or getattr(self._widgets[name], "weights", None) is not None)
        )
        return " ".join(filter(None, [self._source(name).remark, _SYNTHETIC if synthetic else ""]))

    def _settle(self) -> None:
        """Wait for every tab. One that fails is saved as it stands: settings and last result."""
        self._worker.join()
        for guest in list(self._guests.values()):
            guest.worker.join()

    def _input_files(self) -> list[str]:
        results = [widget.result for widget in self._widgets.values() if widget.result is not None]
        own = paths_in([self._description, sessions.pack_measurements(self._measurements)])
        return own + [path for result in results for path in result.input_files()]

    def _save(self, path: PathLike) -> None:
        if not self._description:
            self._required_trajectory()
        with self._host.lock:
            tabs = {
                name: sessions.SavedTab(
                    guest.state(),
                    guest.widget.result,
                    self._source(name).reduction,
                    guest.complete(),
                )
                for name, guest in self._guests.items()
            }
            frames, cut = np.array(self.selected_frames, np.int64), self._cut
        table = sessions.pack_measurements(self._measurements)
        session = sessions.Session(self._description, self.tab, frames, tabs, table, cut)
        write_archive(path, session, self._input_files())

    def _restore(self, session: sessions.Session, traj: Trajectory | None, missing: str) -> None:
        if added := {session.tab, *session.tabs} - METHODS.keys():
            raise newer_release_error("The session", f"a tab, {min(added)!r},")
        for name, saved in session.tabs.items():
            names = signature(METHODS[name].load(METHODS[name].widget)).parameters
            if added := saved.state.keys() - names:
                raise newer_release_error("The session", f"a setting, {min(added)!r},")
        with self._host.lock:
            self.tab, self.trajectory, self._cut = session.tab, traj, session.cut
            self._measurements = sessions.unpack_measurements(session.measurements)
            self.selected_frames = session.selected_frames
            for name, saved in session.tabs.items():
                source = Source(traj, saved.reduction, session.cut)
                if saved.result is not None:
                    known = {"trajectory": source.trajectory, "_current": saved.current}
                    self._install(name, saved.result, source, **known, **saved.state)
                elif traj is not None and name != "biceps":
                    self._install(name, source.trajectory, source, **saved.state)
            self._status.warn([missing] if missing else [])
            self._begin(traj, session.trajectory)

    def _report(self, path: PathLike, progress: ProgressCallback | None) -> None:
        from mdwidgets.plots.report import Section, report_html

        if self.trajectory is not None:  # the checklist rests on it
            self._idle("overview", Progress(progress))
        with self._host.lock:
            sections = [
                Section(
                    tab.question,
                    w.result,
                    self._guests[name].panels(),
                    w.python_code(),
                    self._remarks(name),
                )
                for name, tab in METHODS.items()
                if (w := self._widgets.get(name)) is not None and w.result is not None
            ]
        if not sections:
            raise SettingError("There is nothing to report yet. Open a tab, and let it finish.")
        about = self._description
        facts = {
            "Files": ", ".join(Path(file).name for file in paths_in(about)) or "in memory",
            "Size": f"{about['n_frames']:,} frames of {about['n_atoms']:,} atoms",
            "Equilibration cut": Source(None, cut=self._cut).remark,
            "Repaired or assumed": " ".join(self.trajectory.notes if self.trajectory else ()),
        }
        facts = {name: text for name, text in facts.items() if text}
        write_text(path, report_html(about["name"], facts, sections, progress), self._input_files())
