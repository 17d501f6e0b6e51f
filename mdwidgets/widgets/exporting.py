"""A widget's exports: its table, figure, selected frames, result and Python call."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any, ClassVar

from mdwidgets.errors import InputError, SelectionError
from mdwidgets.io import Trajectory
from mdwidgets.io.atomic import PathLike, write_text
from mdwidgets.io.tables.csv_out import Table, write_csv
from mdwidgets.plots.spec import Content
from mdwidgets.widgets import exports
from mdwidgets.widgets.lifecycle import LiveWidget
from mdwidgets.widgets.scene import Decoration, SceneMaker
from mdwidgets.widgets.shell import Shell

MOST_EXPORTED_FRAMES = 2_000


class Exporting(LiveWidget):
    """The part of `AnalysisWidget` that writes files, from Python and from the Export menu."""

    _name: ClassVar[str]
    """The start of exported files' names."""

    result: Any
    trajectory: Trajectory | None
    _shell: Shell

    def _content(self) -> Content:
        """What the open tab shows."""
        raise NotImplementedError

    def _decoration(self) -> Decoration:
        """How the selected frames are shown."""
        raise NotImplementedError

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
        write_text(path, SceneMaker(traj).solute_pdb(frames, self._decoration()), protect)

    def _table(self, result: Any) -> Table:
        return result.table()

    def _shown(self) -> Any:
        if self.result is None:
            raise InputError("There is no result yet. Call wait() first.")
        return self.result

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
