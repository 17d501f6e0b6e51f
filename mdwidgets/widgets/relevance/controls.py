"""The clustering widget's controls."""

import math
import os
from typing import Any

import ipywidgets as widgets

from mdwidgets.analysis.relevance import LINKAGES, RelevanceResult, StatesResult
from mdwidgets.analysis.relevance.comparison import usual_selections
from mdwidgets.analysis.relevance.sample import FEWEST_FRAMES
from mdwidgets.analysis.relevance.settings import SETTINGS
from mdwidgets.analysis.relevance.states.kinetics import MOST_CHOSEN
from mdwidgets.analysis.relevance.tree import IN_ANGSTROM
from mdwidgets.analysis.sampling import SELECT
from mdwidgets.checks import frame_or_file
from mdwidgets.errors import SettingError
from mdwidgets.plots.relevance import STATE_PANELS
from mdwidgets.widgets import controls
from mdwidgets.widgets.parts import set_visible, styled


class Controls:
    """`main` is always shown, and `more` is folded away."""

    def __init__(self, owner: Any) -> None:
        self._owner = owner
        frames = len(owner.trajectory or ())
        whole: dict[str, Any] = {"log": True, "integer": True}
        widest = max(2, frames // FEWEST_FRAMES)
        self._stride = controls.slider(owner, "stride", "Stride", 1, widest, **whole, width=165)
        self._clusters = controls.slider(owner, "n_clusters", "Clusters", 1, 2, **whole, width=215)
        self._cutoff = controls.text(
            owner, "cutoff", "Cut-off (Å)", parse=_length, show=_length_text, width=150
        )
        self._states = controls.slider(
            owner, "n_states", "States", 1, MOST_CHOSEN, integer=True, width=190
        )
        self._name = widgets.Text(
            description="Name",
            continuous_update=False,
            tooltip=SETTINGS["names"].help,
            layout={"width": "170px"},
        )
        self._name.observe(self._rename, "value")
        self._of_states = [
            controls.automatic(owner, "n_states", self._states),
            styled(self._name, "mdw-name"),
        ]
        self._of_clusters = [
            controls.dropdown(owner, "linkage", "Linkage", {n.capitalize(): n for n in LINKAGES}),
            controls.automatic(owner, "n_clusters", self._clusters, "Peak"),
        ]
        self.main = [
            *self._of_states,
            *self._of_clusters,
            controls.atoms_menu(owner),
            controls.automatic(owner, "stride", self._stride),
        ]
        self.more = [
            controls.text(owner, "select", "Atoms", parse=_atoms, show=_text, width=190),
            controls.text(owner, "fit", "Fit on", parse=_atoms, show=_text, width=150),
            controls.text(owner, "lag", "Lag (frames)", parse=_word, show=_text, width=140),
            controls.text(owner, "reference", "Reference", parse=_word, show=_text, width=190),
            controls.button(
                owner,
                "Save state's frames",
                "Write every frame of the state that is shown to a new XTC file",
                owner._export_state,
            ),
            controls.button(
                owner,
                "Save states' table",
                "Write their populations, visits and lifetimes to a new CSV file",
                lambda: owner._export(
                    "states.csv", lambda path, _: owner._required_states().write_csv(path)
                ),
            ),
            self._cutoff,
            controls.slider(owner, "width_quantile", "Kernel quantile", 0.02, 0.5, step=0.02),
            controls.button(
                owner,
                "Save medoids",
                "Write each cluster's medoid and weight to a new PDB file in the working folder",
                lambda: owner._export("medoids.pdb", lambda path, _: owner.partition.write(path)),
            ),
            self._compared(),
        ]
        owner.observe(self._allow_cutoff, "linkage")
        self._allow_cutoff()
        owner.observe(self._offer, "panel")
        self._offer()
        self._shown_name = ""

    def show_state(self, states: StatesResult, state: int) -> None:
        """Show the number of states that is in use, and the name of one."""
        self._states.binding.show(states.n_states)
        self._shown_name = self._name.value = states.names[state]

    def follow(self, result: RelevanceResult) -> None:
        """Show the stride and the number of clusters that are in use."""
        self._stride.binding.show(result.stride)
        # In this order the end never cuts off the value, which would count as the user's move.
        end = math.log10(len(result.frames))
        self._clusters.max = max(self._clusters.max, end)
        self._clusters.binding.show(result.chosen_n_clusters)
        self._clusters.max = end

    def _rename(self, change: Any) -> None:
        if change.new != self._shown_name:
            with self._owner._reporting():
                self._owner._rename(self._owner._picked[0], change.new)

    def _offer(self, _: Any = None) -> None:
        """Show the controls that act on the open tab. The states do not depend on the linkage."""
        of_states = self._owner.panel in STATE_PANELS
        for control in (*self._of_states, *self._of_clusters):
            set_visible(control, of_states == (control in self._of_states))

    def _allow_cutoff(self, _: Any = None) -> None:
        self._cutoff.disabled = self._owner.linkage not in IN_ANGSTROM
        self._cutoff.placeholder = "n/a" if self._cutoff.disabled else "none"

    def _compared(self) -> widgets.HBox:
        boxes = [self._linkage_box(name) for name in LINKAGES]
        owner = self._owner
        atoms = widgets.Checkbox(description="Cα, Cβ and heavy atoms", indent=False)
        controls.Binding(
            owner,
            "compare_selections",
            atoms,
            read=lambda ticked: usual_selections(owner._required_trajectory()) if ticked else (),
            write=lambda value: setattr(atoms, "value", bool(value)),
        )
        row = [widgets.Label("Compare"), *boxes, styled(atoms, "mdw-compare_selections")]
        return styled(widgets.HBox(row, layout={"flex_flow": "row wrap"}), "mdw-group")

    def _linkage_box(self, name: str) -> widgets.Checkbox:
        owner, box = self._owner, widgets.Checkbox(description=name.capitalize(), indent=False)
        controls.Binding(
            owner,
            "compare",
            box,
            read=lambda ticked: [
                n for n in LINKAGES if (ticked if n == name else n in owner.compare)
            ],
            write=lambda value: setattr(box, "value", name in value),
        )
        return styled(box, f"mdw-compare-{name}")


def _length(text: str) -> float | None:
    try:
        return float(text) if text.strip() else None
    except ValueError:
        raise SettingError(
            f"The cut-off must be a number of Å, such as 1.5, not {text!r}."
        ) from None


def _length_text(value: float | None) -> str:
    return "" if value is None else f"{value:g}"


def _atoms(text: str) -> Any:
    return SELECT.option["type"](text.strip()) if text.strip() else None


def _word(text: str) -> int | str | None:
    return frame_or_file(text.strip()) if text.strip() else None


def _text(value: Any) -> str:
    if isinstance(value, tuple):
        return ",".join(map(str, value))
    if value is None or isinstance(value, int | str | os.PathLike):
        return "" if value is None else str(value)
    return "(a structure)"
