"""What happened in my runs?"""

from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import traitlets

from mdwidgets.analysis.overview import OverviewResult, overview
from mdwidgets.analysis.overview.layout import find_layout
from mdwidgets.analysis.overview.reference import read_structure
from mdwidgets.analysis.rmsd import Atoms
from mdwidgets.checks import Setting, frame_or_file, one_of, or_auto
from mdwidgets.errors import SelectionError
from mdwidgets.io import Trajectory
from mdwidgets.io.tables.csv_out import Table
from mdwidgets.plots.overview import PANELS
from mdwidgets.plots.overview.landscapes import COLORINGS, landscapes
from mdwidgets.plots.overview.residues import rmsf_scale
from mdwidgets.plots.spec import Panels
from mdwidgets.runtime.progress import ProgressCallback
from mdwidgets.widgets import controls
from mdwidgets.widgets.base import AnalysisWidget
from mdwidgets.widgets.parts import set_visible
from mdwidgets.widgets.scene import Decoration
from mdwidgets.widgets.traits import InvalidSetting, SettingTrait

HELP = """
<p><b>RMSD, radius of gyration, contacts.</b> Runs lie end to end, with their distributions on the
right. Runs that sample the same thing have alike distributions. A grey stretch is a start unlike
all that follows, which you may want to cut; nothing is cut until you ask.</p>
<p><b>Reference.</b> By default, a typical frame of the most populated region, which need not be the
native structure. Give an experimental structure to follow native contacts.</p>
<p><b>RMSF.</b> How far each residue strays from its mean place. Where the thin lines part, the
value has not converged.</p>
<p><b>Landscapes.</b> Dark basins are well populated; −ln P is a free energy in kT only if the runs
cross between them many times. Dihedral PCA needs no superposition, and suits flexible chains.</p>
<p>A steady run may still be trapped. The Convergence tab asks how much is left to find.</p>
"""

_BY_RESIDUE = ("RMSF", "Secondary structure")


class OverviewWidget(AnalysisWidget, method="overview"):
    """RMSD, size, contacts, RMSF, secondary structure and landscapes, linked to the 3D view.

    The traits `reference`, `select` and `fit` are the arguments of `overview`.

    Attributes
    ----------
    color
        What colours the landscapes: "density", "run", "time", or "auto", which takes `states`
        if there are any.
    states
        None, or a result of `metastable_states` on the same frames. It is not saved.
    """

    reference: Any
    select: Any
    fit: Any
    color = SettingTrait(
        "auto", Setting(one_of(COLORINGS), "What colours the landscapes"), recompute=False
    )
    states = traitlets.Any(None, allow_none=True)

    _name = "overview"
    _help = HELP

    def _controls(self) -> tuple[list[Any], list[Any]]:
        self._reference = controls.text(
            self, "reference", "Reference", parse=self._typed, show=_short_name, width=250
        )
        colorings = {name.capitalize(): name for name in COLORINGS}
        self._color = controls.dropdown(self, "color", "Colour", colorings)
        set_visible(self._color, self.panel == "Landscapes")
        main = [
            self._reference,
            controls.button(
                self, "Use selected frame", "Make the frame on show the reference", self._refer
            ),
            controls.atoms_menu(self),
            self._color,
        ]
        more = [
            controls.text(self, "select", "Selection", width=300),
            controls.text(
                self,
                "fit",
                "Fit on",
                parse=lambda t: t.strip() or None,
                show=lambda v: str(v or ""),
            ),
        ]
        return main, more

    def _compute(self, settings: dict[str, Any], progress: ProgressCallback) -> OverviewResult:
        result = overview(self._required_trajectory(), **settings, progress=progress)
        _ = result.finding  # made here, while no lock is held
        return result

    def _panels(self) -> Panels:
        return {**PANELS, "Landscapes": partial(landscapes, color=self.color, states=self.states)}

    def _state(self) -> dict[str, Any]:
        state, traj = super()._state(), self.trajectory
        if isinstance(self.reference, Trajectory):  # which cannot be saved as it is
            if self._complete() or traj is None:
                return state | {"reference": self.result.settings["reference"]}
            atoms = find_layout(traj, Atoms(traj.select("ca", 0))).atoms
            state["reference"] = read_structure(self.reference, traj, atoms).setting
        return state

    def _result_arrived(self, result: OverviewResult) -> None:
        self._reference.placeholder = "typical frame, or a file"

    def _first_frames(self, result: OverviewResult) -> Sequence[int]:
        return [result.typical_frame]

    def _decorate(self, result: OverviewResult, frames: list[int]) -> Decoration:
        if len(result.rmsf) > 1 and (len(frames) == 1 or self.panel == "RMSF"):
            rows, scale = result.residue_index, rmsf_scale(result)
            return Decoration(residue_values=lambda _: result.rmsf, scale=scale, residue_index=rows)
        return Decoration()

    def _table(self, result: OverviewResult) -> Table:
        return result.residue_table() if self.panel in _BY_RESIDUE else result.table()

    def _typed(self, text: str) -> Any:
        if text == _short_name(self.reference):
            return self.reference
        return or_auto(frame_or_file)(text.strip() or "auto")

    def _refer(self) -> None:
        if not self.selected_frames:
            raise SelectionError("Select a frame first, by a click on a plot.")
        self.reference = self.selected_frames[0]

    @traitlets.observe("panel")
    def _follow_panel(self, change: Any) -> None:
        if self._ready:
            set_visible(self._color, self.panel == "Landscapes")
            if "RMSF" in (change.old, change.new) and len(self.selected_frames) > 1:
                self._show_selection()

    @traitlets.observe("states")
    def _follow_states(self, _: Any) -> None:
        if self._ready and self.panel == "Landscapes":
            self._redraw()

    @traitlets.validate("states")
    def _check_states(self, proposal: Any) -> Any:
        states = proposal["value"]
        count = len(self.trajectory or self.result.pca.points)
        if states is not None and not (
            hasattr(states, "names") and np.shape(getattr(states, "labels", ())) == (count,)
        ):
            raise InvalidSetting(
                f"states must be None, or what metastable_states gives for these {count:,} frames."
            )
        return states


def _short_name(reference: Any) -> str:
    if isinstance(reference, Trajectory):
        whole = len(reference.root) == 1
        return reference.name if whole else f"frame {reference.source_of(0)[0]} of {reference.name}"
    if isinstance(reference, Mapping):
        return str(reference["name"])
    return "" if reference is None else Path(str(reference)).name
