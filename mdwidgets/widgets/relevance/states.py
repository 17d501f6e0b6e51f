"""What the widget remembers of its states: the last that were found, their names, and a pair."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from mdwidgets.analysis.relevance import RelevanceResult, StatesResult, metastable_states
from mdwidgets.analysis.relevance.states.compute import join_again
from mdwidgets.arrays import Bools
from mdwidgets.plots import colors
from mdwidgets.plots.relevance.states import summary
from mdwidgets.runtime.progress import Progress
from mdwidgets.widgets.scene import Decoration

OWN_SETTINGS = ("n_states", "lag", "reference")

_SOURCES = ("select", "fit", "stride", "lag", "reference")
_SAME_STATE = 0.8  # the Jaccard index of their frames
_FEW_RESIDUES = 40  # two such chains can be compared by eye


class StateKeeper:
    """Finds the states for some settings, and gives each the name that the user once gave it."""

    def __init__(self) -> None:
        self._last: tuple[list[Any], StatesResult] | None = None
        self._named: dict[str, Bools] = {}

    def adopt(self, states: StatesResult, settings: Mapping[str, Any]) -> None:
        """Start from saved states, which were found with the widget's `settings`."""
        self._last = [settings[name] for name in _SOURCES], states
        for state, name in enumerate(states.settings["names"] or ()):
            self.rename(states, state, name)

    def rename(self, states: StatesResult, state: int, name: str) -> None:
        """Remember a name by its state's frames. An empty one gives the state its letter again."""
        names = self._names(states)
        old, names[state] = names[state], name
        name = states.renamed(names).names[state] if name.strip() else ""
        gone = old.casefold(), name.casefold()
        # A new dictionary, since the worker may be reading the old one.
        kept = {each: held for each, held in self._named.items() if each.casefold() not in gone}
        self._named = kept | ({name: states.labels == state} if name else {})

    def known(self, settings: Mapping[str, Any]) -> StatesResult | None:
        """The states for these settings, if the last microstates serve. It needs no trajectory."""
        if self._last is None:
            return None
        sources, states = self._last
        if not all(map(_same, sources, (settings[name] for name in _SOURCES))):
            return None
        if states.settings["n_states"] != settings["n_states"]:
            states = join_again(states, settings["n_states"])
        return self._kept(states, settings)

    def find(
        self, result: RelevanceResult, settings: Mapping[str, Any], report: Progress
    ) -> StatesResult:
        """The states of a result's trajectory."""
        own = {name: settings[name] for name in OWN_SETTINGS}
        return self.known(settings) or self._kept(
            metastable_states(result, **own, progress=report), settings
        )

    def _kept(self, states: StatesResult, settings: Mapping[str, Any]) -> StatesResult:
        if (named := states.renamed(self._names(states))).names != states.names:
            states = named
        self._last = [settings[name] for name in _SOURCES], states
        return states

    def _names(self, states: StatesResult) -> list[str]:
        names = [""] * states.n_states
        for name, held in self._named.items():
            both = np.bincount(states.labels[held], minlength=states.n_states)
            overlap = both / (np.bincount(states.labels) + held.sum() - both)
            if overlap.max() >= _SAME_STATE:
                names[int(overlap.argmax())] = name
        return names


def look_of(states: StatesResult, frames: list[int]) -> Decoration:
    """Frames in their states' colours. A medoid and its own members are shown as that state."""
    labels = states.labels[frames].tolist()
    paint, state = [colors.category(label) for label in labels], labels[0]
    if frames[0] != states.medoids[state] or len(set(labels)) > 1:
        alike = len(set(labels)) < len(labels)  # two frames in one colour could not be told apart
        return Decoration([states.names[label] for label in labels], () if alike else paint)
    note = ", ".join(summary(states, state)[:-1])
    return Decoration(["medoid"], paint, ghosts=True, note=note)


def look_of_pair(states: StatesResult, pair: tuple[int, int], n_residues: int) -> Decoration:
    """Two medoids: in their states' colours, or for a long chain by how far each residue moves."""
    found, rows = states.difference(*pair), states.profile.rows
    names = [states.names[state] for state in pair]
    paint = [colors.category(state) for state in pair]
    if len(rows) <= _FEW_RESIDUES:
        return Decoration(names, paint, note=found.text())
    values = np.full(n_residues, np.nan)
    values[rows[rows >= 0]] = found.displacement[rows >= 0]
    scale = colors.ColorScale("Displacement (Å)", 0, float(f"{found.displacement.max():.2g}"))
    return Decoration(names, paint, lambda _: values, scale, ghosts=True, note=found.text())


def _same(a: Any, b: Any) -> bool:
    return a is b or (type(a) is type(b) and isinstance(a, int | str | tuple) and a == b)
