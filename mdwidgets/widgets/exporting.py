"""A widget's exports: its table, figure, selected frames, result and Python call."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar

from mdwidgets.errors import Cancelled, InputError, SelectionError, quiet
from mdwidgets.io import Trajectory
from mdwidgets.io.atomic import PathLike, write_text
from mdwidgets.io.tables.csv_out import Table, write_csv
from mdwidgets.plots.spec import Content
from mdwidgets.runtime.progress import ProgressCallback
from mdwidgets.widgets import exports
from mdwidgets.widgets.host import Host
from mdwidgets.widgets.scene import SceneMaker
from mdwidgets.widgets.shell import Shell
from mdwidgets.widgets.status import Status
from mdwidgets.widgets.worker import Job, Worker

MOST_EXPORTED_FRAMES = 2_000


class Exporting:
    """The part of `AnalysisWidget` that writes files, from Python and from the Export menu."""

    _name: ClassVar[str]
    """The start of exported files' names."""

    result: Any
    trajectory: Trajectory | None
    selected_frames: Any
    _host: Host
    _exporter: Worker
    _status: Status
    _shell: Shell

    if TYPE_CHECKING:

        def _content(self) -> Content: ...
        def _required_trajectory(self) -> Trajectory: ...
        def _advance(self, job: Job, fraction: float, label: str) -> None: ...
        def _reporting(self) -> AbstractContextManager[None]: ...

    def python_code(self) -> str:
        """A script that reproduces the result."""
        result = self._shown()
        if self.trajectory is not None and (described := result.inputs.get("trajectory")):
            # A saved result's files may have been found in another place.
            found = self.trajectory.describe() | {"weights": described["weights"]}
            result = replace(result, inputs={**result.inputs, "trajectory": found})
        return result.python_code()

    def export_table(self, path: PathLike) -> None:
        """Write the result's table as CSV."""
        write_csv(path, self._table(self._shown()), self._shown().input_files())

    def export_figure(self, path: PathLike) -> None:
        """Write the open tab's figure as PNG, SVG or PDF, by the extension."""
        from mdwidgets.plots.static import save_figure

        protect = self._shown().input_files()
        save_figure(self._content(), path, protect)

    def export_frames(self, path: PathLike) -> None:
        """Write the selected frames as one PDB file, superposed and without solvent."""
        traj, frames = self._required_trajectory(), self.selected_frames
        if not 0 < len(frames) <= MOST_EXPORTED_FRAMES:
            raise SelectionError(
                f"{len(frames):,} frames are selected. Select 1 to {MOST_EXPORTED_FRAMES:,}, or "
                "write any number with widget.trajectory.write(path, widget.selected_frames)."
            )
        protect = self.result.input_files() if self.result else traj.files
        write_text(path, SceneMaker(traj).solute_pdb(frames), protect)

    def _table(self, result: Any) -> Table:
        return result.table()

    def _shown(self) -> Any:
        if self.result is None:
            raise InputError("There is no result yet. Call wait() first.")
        return self.result

    def _export(self, name: str, write: Callable[[Path, ProgressCallback], object]) -> None:
        """Run ``write(path, progress)`` in the background, for a new file called like `name`."""

        def work(job: Job) -> None:
            path = exports.free_name(name)
            with quiet():
                write(path, partial(self._advance, job))
            self._saved_message = exports.saved_message(path)

        with self._host.lock:
            if self._exporter.busy:
                self._status.fail(InputError("Another file is still being written. Try again."))
            else:
                self._status.start()
                self._exporter.submit(work)

    def _exported(self, job: Job) -> None:
        self._status.finish("" if job.error else self._saved_message)
        if not isinstance(job.error, Cancelled | None):
            self._status.fail(job.error)

    def _export_menu(self) -> Any:
        def saving(suffix: str, write: Callable[[Path], None]) -> Callable[[], None]:
            return lambda: self._export(self._name + suffix, lambda path, _: write(path))

        def show_code() -> None:
            with self._reporting():
                self._shell.show_code(self.python_code())

        actions = {
            "Table (CSV)": saving(".csv", self.export_table),
            "Figure (PNG)": saving(".png", self.export_figure),
            "Figure (SVG)": saving(".svg", self.export_figure),
            "Selected frames (PDB)": saving("-frames.pdb", self.export_frames),
            "Result (NPZ)": saving(".npz", lambda path: self._shown().save(path)),
            "Python call": show_code,
        }
        return exports.menu("Export", actions, "Write a new file into the working folder")
