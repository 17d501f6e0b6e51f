"""Choosing data in the browser: an example, files beside the kernel, or an upload."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import ipywidgets as widgets

from mdwidgets import examples
from mdwidgets.errors import FileError
from mdwidgets.io import Trajectory, load
from mdwidgets.io.formats import kinds as formats
from mdwidgets.plots.html import escape
from mdwidgets.widgets import controls
from mdwidgets.widgets.biceps.form import uploader
from mdwidgets.widgets.parts import row, styled

EXAMPLES = {
    "Chignolin, ff96": ("ff96", "150 ns of a hairpin that folds 19 times"),
    "Chignolin, ff99SB-ILDN": ("ff99sb-ildn", "The same peptide, which ends up in a trap"),
}
_MOST_ENTRIES = 2_000


class Chooser:
    """The start page. `start` is given a function that opens the choice, to run off this thread."""

    def __init__(
        self, owner: Any, start: Callable[[Callable[[], Trajectory | Path]], None]
    ) -> None:
        self._owner, self._start, self._uploaded = owner, start, list[Path]()
        self.folder = widgets.Text(
            str(Path.cwd()), description="Folder", continuous_update=False, layout={"width": "98%"}
        )
        self.files = widgets.SelectMultiple(rows=9, layout={"width": "98%"})
        self.files.tooltip = "Click a folder to enter it. Ctrl-click or ⌘-click for several files"
        self.folder.observe(self._list, "value")
        self.files.observe(self._enter, "value")
        self._received = widgets.HTML()
        buttons = [
            controls.button(owner, label, tip, lambda name=name: self._example(name))  # type: ignore[misc]
            for label, (name, tip) in EXAMPLES.items()
        ]
        opening = controls.button(owner, "Open selected", "Load these files", self._open)
        children = [
            widgets.HTML("<h4>Try an example</h4>"),
            row(buttons),
            widgets.HTML("<h4>Or choose a trajectory with its topology, or a saved session</h4>"),
            self.folder,
            styled(self.files, "mdw-files"),
            row([opening, uploader(owner, self._take, multiple=True), self._received]),
        ]
        self.box = styled(widgets.VBox(children), "mdw-stage")
        self._list()

    def _example(self, name: str) -> None:
        self._start(lambda: examples.chignolin(name))

    def _list(self, _: Any = None) -> None:
        with self._owner._reporting():
            folder = Path(self.folder.value).expanduser()
            try:
                entries = [path for path in folder.iterdir() if not path.name.startswith(".")]
            except OSError as error:
                raise FileError(f"Cannot list {folder}: {error.strerror}.") from None
            entries.sort(key=formats.natural_key)
            files = [p for p in entries if formats.kind_by_name(p) or p.suffix.lower() == ".npz"]
            folders = [(f"{path.name}/", path) for path in entries if path.is_dir()]
            options = [(path.name, path) for path in files if not path.is_dir()] + folders
            self.files.options = [("../", folder.absolute().parent), *options[:_MOST_ENTRIES]]

    def _enter(self, change: Any) -> None:
        if len(change.new) == 1 and change.new[0].is_dir():
            self.folder.value = str(change.new[0])

    def _open(self) -> None:
        chosen = [path for path in self.files.value if not path.is_dir()]
        if not chosen:
            raise FileError(
                "Select the files first: a trajectory, and its topology with Ctrl-click."
            )
        self._start(lambda: open_files(chosen))

    def _take(self, paths: list[Path]) -> None:
        # The topology and the frames may come in two uploads, and each replaces its own kind.
        kinds = set(map(_holds_only_frames, paths))
        earlier = [path for path in self._uploaded if _holds_only_frames(path) not in kinds]
        self._uploaded = received = [*earlier, *paths]
        self._received.value = escape("Received " + ", ".join(path.name for path in received))
        self.folder.value = str(paths[0].parent)
        self._list()
        self._start(lambda: open_files(received))


def open_files(paths: Sequence[Path]) -> Trajectory | Path:
    """The trajectory that some files make, the topology among them; or a session's path."""
    if len(paths) == 1 and paths[0].suffix.lower() == ".npz":
        return paths[0]
    frames = list(filter(_holds_only_frames, paths))
    frames = frames or [p for p in paths if formats.kind_by_name(p) not in formats.TOPOLOGY_ONLY]
    tops = [path for path in paths if path not in frames]
    if not frames or len(tops) > 1:
        raise FileError("Choose one topology, such as a PDB or PSF file, and the trajectory files.")
    return load(frames, tops[0] if tops else None)


def _holds_only_frames(path: Path) -> bool:
    return formats.kind_by_name(path) in formats.COORDINATES_ONLY
