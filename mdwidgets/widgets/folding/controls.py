"""The folding widget's controls."""

import re
from functools import partial
from typing import Any

import ipywidgets as widgets
import numpy as np

from mdwidgets.analysis.folding import FoldingResult
from mdwidgets.analysis.folding.sample import CATEGORIES
from mdwidgets.errors import SelectionError, SettingError
from mdwidgets.plots.folding.shared import REFERENCES
from mdwidgets.widgets import controls
from mdwidgets.widgets.parts import set_visible, styled

METHODS = {"Block": "block", "Full chain": "full"}


class Controls:
    """Builds them, and shows in them what the method chose where a setting is None."""

    def __init__(self, owner: Any) -> None:
        self._owner = owner
        slider, dropdown = partial(controls.slider, owner), partial(controls.dropdown, owner)
        text = partial(controls.text, owner)
        frames = owner.trajectory.n_frames if owner.trajectory else 1
        self._tolerance = slider("tolerance", "Tolerance", 0.1, 3.0, step=0.01, width=200)
        self._bins = slider("bins", "Bins", 6, 100, integer=True, width=170)
        self._segments = text(
            "segments",
            "Segments",
            parse=lambda s: s.strip() or None,
            show=lambda s: s or "",
            width=215,
        )
        self._structure = text(
            "structure",
            "Reference structure",
            parse=_read_structure,
            show=_structure_text,
            width=260,
        )
        self._residue = self._menu("residue", "Residue")
        self._axes = [self._axis_menu(label) for label in ("Surface x", "y")]
        self._play = controls.button(
            owner, "Play path", "Play one real frame from each step of the path", owner.play_path
        )
        self.main = [
            controls.automatic(owner, "tolerance", self._tolerance),
            dropdown("reference", "Reference", {label: name for name, label in REFERENCES.items()}),
            self._segments,
            self._play,
            self._residue,
        ]
        adopt = controls.button(
            owner, "Use selected", "Make the first selected frame the reference", self._use_selected
        )
        self.more = [
            styled(widgets.HBox([self._structure, adopt]), "mdw-group"),
            styled(widgets.HBox(self._axes), "mdw-group"),
            dropdown("method", "Matrix", METHODS),
            text("exponents", "Exponents", parse=_read_pair, show=_pair_text, width=130),
            slider("stride", "Stride", 1, max(2, frames // 100), log=True, integer=True, width=170),
            slider("temperature", "Temperature (K)", 250, 450, step=1, readout=".0f", width=240),
            controls.automatic(owner, "bins", self._bins),
            slider("smoothing", "Smoothing", 0, 3, step=0.1, readout=".1f", width=190),
        ]
        owner.observe(self._swap, "panel")
        self._swap()

    def follow(self, result: FoldingResult) -> None:
        """Show a new result's segments, axes and automatic choices."""
        settings, names = result.settings, [segment.name for segment in result.segments]
        if self._owner.tolerance is None:
            self._tolerance.binding.show(
                CATEGORIES["H"][2] if settings["reference"] == "helix" else 1
            )
        if self._owner.bins is None:
            self._bins.binding.show(len(result.surface.energy))
        if self._owner.segments is None:
            self._segments.placeholder = ", ".join(names)
            self._segments.binding.show(self._segments.placeholder)
        self._structure.placeholder = (
            f"auto: {result.structure.name}" if settings["structure"] is None else ""
        )
        chosen = [names[axis] for axis in result.axes]
        self._axes[0].binding.show((names, chosen[0]))
        self._axes[1].binding.show(([*names, "none"], (*chosen, "none")[1]))
        self.show_residue(result)
        self._play.disabled = result.path is None or self._owner.trajectory is None

    def show_residue(self, result: FoldingResult) -> None:
        """Show which residue the Ramachandran map is of."""
        labels = result.labels[np.isfinite(result.values[0])].tolist()
        self._residue.binding.show((labels, str(result.labels[self._owner._column(result)])))

    def _menu(self, name: str, label: str, read: Any = lambda value: value) -> Any:
        """A menu whose options come from the result, by ``binding.show((options, value))``."""
        menu = widgets.Dropdown(description=label)

        def write(state: Any) -> None:
            if isinstance(state, tuple):  # not the trait's own value, which the result will echo
                if list(menu.options) != state[0]:
                    menu.options = state[0]
                menu.value = state[1]

        menu.binding = controls.Binding(self._owner, name, menu, read, write)
        return styled(menu, f"mdw-{name}")

    def _axis_menu(self, label: str) -> Any:
        return self._menu(
            "axes", label, lambda _: [menu.value for menu in self._axes if menu.value != "none"]
        )

    def _swap(self, _: Any = None) -> None:
        angles = self._owner.panel == "Ramachandran"
        set_visible(self._residue, angles)
        set_visible(self._play, not angles)

    def _use_selected(self) -> None:
        if not self._owner.selected_frames:
            raise SelectionError("No frame is selected. Click a plot first.")
        self._owner.structure = self._owner.selected_frames[0]


def _read_structure(text: str) -> int | str | None:
    return int(text) if re.fullmatch(r"\s*-?\d{1,18}\s*", text) else text.strip() or None


def _structure_text(structure: Any) -> str:
    if isinstance(structure, dict):
        return str(structure.get("name", ""))
    return "" if structure is None else str(structure)


def _read_pair(text: str) -> list[float]:
    try:
        return [float(word) for word in text.replace(",", " ").split()]
    except ValueError:
        raise SettingError(
            f"Give the exponents as two numbers, such as 2, 4; not {text!r}."
        ) from None


def _pair_text(pair: Any) -> str:
    return ", ".join(f"{value:g}" for value in pair)
