"""Choosing a file of measurements and how it is read, in the BICePs widget and in the Explorer."""

import os
from collections.abc import Callable
from pathlib import Path, PureWindowsPath
from typing import Any

import ipywidgets as widgets

from mdwidgets.analysis.ensemble.ensemble import Ensemble
from mdwidgets.errors import FileError, SettingError
from mdwidgets.io.atomic import atomic_path
from mdwidgets.plots.html import escape
from mdwidgets.text import counted
from mdwidgets.widgets import controls
from mdwidgets.widgets.exports import free_name
from mdwidgets.widgets.parts import resource, row, set_class, set_visible, styled

PROMPT = (
    "<h4>Compare the simulation with your measurements</h4><p>Drop a file here, or choose one "
    "above: NEF, NMR-STAR, X-PLOR or CNS restraints, or CYANA limits. A CSV or Excel table does "
    "too, with distances in Å and ³J(HN,HA) couplings in Hz:</p>"
    "<pre>type, value, res1, atom1, res2, atom2\nnoe,  3.5,   TYR2, HA,    TRP9, HA\n"
    "J,    8.4,   ASP3</pre>"
)


class MeasurementForm:
    """A file, a control for each remedy that the readers name, and the report of what was read.

    `use` gets the file or files, or None for the measurements in use, and every option.
    `toggle` opens and shuts `box`.
    """

    def __init__(self, owner: Any, use: Callable[[Any, dict[str, Any]], None]) -> None:
        self._owner, self._use = owner, use
        self._offered, self._showing = True, False
        self._shown: Ensemble | None = None
        self.path = _text("File", "The measurements' path. Separate several by ;", "", 420)
        self.upload = uploader(owner, self._received, multiple=True)
        self.upload.tooltip = "Or drop the file anywhere on this widget"
        self.options = {
            "averaging": widgets.Dropdown(
                options={"By the file": "", "r⁻⁶": "r6", "Linear": "linear"}.items(),
                description="Averaging",
                tooltip="averaging: restraints and bounds get r⁻⁶, and a plain table linear",
            ),
            "stereo": widgets.Dropdown(
                options={"Automatic": "", "By names": "names", "By geometry": "geometry"}.items(),
                description="Stereo",
                tooltip="stereo: tell HB2 from HB3 by the topology's names, or by where they sit",
            ),
            "offset": _text("Offset", "offset: added to the file's residue numbers", "auto", 140),
            "per_frame": _text(
                "Per frame",
                "per_frame: a file or folder of your predictor's shifts or other values",
                "predicted shifts",
                220,
            ),
        }
        predictions = uploader(owner, self._received_predictions, multiple=True)
        predictions.description = "Upload predictions"
        hide = controls.button(
            owner, "Hide", "Shut this form", lambda: setattr(self.toggle, "value", False)
        )
        self._report = styled(widgets.HTML(style={"font_size": "11.5px"}), "mdw-report")
        read = controls.button(owner, "Read", "Read this file, and run BICePs on it", self._read)
        for name, control in self.options.items():
            styled(control, f"mdw-{name}").observe(self._option_edited, "value")
        self.box = widgets.VBox(
            [
                row([styled(self.path, "mdw-table-path"), read, self.upload, hide]),
                row([*self.options.values(), predictions]),
                self._report,
            ]
        )
        self.toggle = widgets.ToggleButton(
            description="Measurements", tooltip="Choose the file, and see which rows were used"
        )
        self.toggle.observe(lambda _: self.offer(self._offered), "value")
        self.offer(True)

    def take_drops(self, canvas: Any) -> None:
        """Let files be dropped on the widget that holds `canvas`, which runs the script."""
        code = f'const id = "{self.upload.model_id}";\n{resource("biceps/drop.js")}'

        def install(_: Any, message: Any, buffers: Any) -> None:
            if isinstance(message, dict) and message.get("type") == "request_loaded":
                canvas._run(code)

        canvas.on_msg(install)

    def values(self) -> dict[str, Any]:
        """The options, as arguments of `Ensemble.from_trajectory`."""
        options: dict[str, Any] = {name: each.value or None for name, each in self.options.items()}
        options["per_frame"] = _paths(self.options["per_frame"].value)
        if self._given.get("per_frame") is True and not options["per_frame"]:
            held = getattr(self._shown, "_given", None)  # predictions in memory stay in use
            options["per_frame"] = held and held[1]["per_frame"]
        offset = self.options["offset"].value.strip().replace("−", "-")
        try:
            return options | {"offset": int(offset) if offset else None}
        except ValueError:
            raise SettingError(f"The offset must be a whole number, not {offset!r}.") from None

    def offer(self, offered: bool) -> None:
        """Show the toggle and take dropped files, or neither."""
        self._offered = offered
        set_visible(self.toggle, offered)
        set_visible(self.box, offered and self.toggle.value)
        set_class(self.upload, "mdw-drop", offered)

    def show(self, ensemble: Ensemble) -> None:
        """Set the controls to what made `ensemble`, and report on its rows."""
        if ensemble is self._shown:
            return
        self._shown, self._showing = ensemble, True
        try:
            self.path.value = self._source.get("path") or ""
            for name, control in self.options.items():
                control.value = _joined(self._given.get(name))
        finally:
            self._showing = False
        self.options["offset"].placeholder = f"auto: {self._source.get('offset', 0)}"
        notes = "".join(f"<li>{escape(note)}</li>" for note in ensemble.notes)
        used = ""
        if "used" in self._source:
            dropped = sum(map(len, self._source["left_out"].values()))
            used = f"{counted(self._source['used'], 'measurement')} used, {dropped:,} left out. "
        self._report.value = (
            f'<details><summary style="cursor:pointer">{used}'
            f"{escape(ensemble._summary())}. {counted(len(ensemble.notes), 'note')}.</summary>"
            f"<ul>{notes}</ul></details>"
        )

    @property
    def _source(self) -> Any:
        return {} if self._shown is None else self._shown.inputs.get("measurements", {})

    @property
    def _given(self) -> Any:
        return {} if self._shown is None else self._shown.inputs.get("options", {})

    @property
    def _has_measurements(self) -> bool:
        """An Explorer may have been given some that it could not read yet."""
        return self._shown is not None or getattr(self._owner, "_measurements", None) is not None

    def _received(self, paths: list[Path]) -> None:
        self.path.value = _joined(paths)
        self._send(paths[0] if len(paths) == 1 else paths)

    def _received_predictions(self, paths: list[Path]) -> None:
        self.options["per_frame"].value = _joined(paths)

    def _option_edited(self, _: Any) -> None:
        if not self._showing and (self._has_measurements or self.path.value.strip()):
            with self._owner._reporting():
                self._read()

    def _read(self) -> None:
        text = self.path.value.strip()
        if not (text or self._has_measurements):
            raise FileError("Give the path of a file of measurements, or drop the file here.")
        self._send(None if text == self._source.get("path") else _paths(text))

    def _send(self, measurements: Any) -> None:
        self.toggle.value = True  # so that the report, or an error's remedy, is at hand
        self._use(measurements, self.values())


def uploader(owner: Any, received: Callable[[list[Path]], None], multiple: bool = False) -> Any:
    """An Upload button. Files go to ``uploads`` in the working folder, and replace nothing."""
    control = widgets.FileUpload(multiple=multiple, description="Upload")
    control.tooltip = "For small files. Drag larger ones into JupyterLab's file browser"

    def store(change: Any) -> None:
        with owner._reporting():
            paths = []
            for upload in change.new:
                if len(upload["content"]) < upload["size"]:  # see drop.js
                    control.value = ()
                    raise FileError(
                        f"{upload['name']} was not sent: a drop takes files of up to 9 MB in all, "
                        "and no folder. Drag it into JupyterLab's file browser, and give its path."
                    )
                Path("uploads").mkdir(exist_ok=True)
                paths.append(free_name(f"uploads/{PureWindowsPath(upload['name']).name}"))
                with atomic_path(paths[-1]) as temporary:
                    temporary.write_bytes(upload["content"])
            if paths:
                control.value = ()
                received(paths)

    control.observe(store, "value")
    return control


def _joined(value: Any) -> str:
    """An option or some paths, as the text of a box. True stands for data in memory."""
    if isinstance(value, list | tuple):
        return "; ".join(map(str, value))
    return "" if value is None or value is True else str(value)


def _paths(text: str) -> str | list[str] | None:
    if ";" in text and not os.path.exists(text):  # noqa: PTH110 (Path's raises on long text)
        return [part.strip() for part in text.split(";") if part.strip()]
    return text.strip() or None


def _text(label: str, tooltip: str, placeholder: str, width: int) -> widgets.Text:
    return widgets.Text(
        description=label,
        tooltip=tooltip,
        placeholder=placeholder,
        continuous_update=False,
        layout={"width": f"{width}px"},
    )
