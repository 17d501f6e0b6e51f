"""The settings, which serve the function, the traits and the flags."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

from mdwidgets.analysis.relevance.states.kinetics import MOST_STATES
from mdwidgets.analysis.relevance.tree import LINKAGES
from mdwidgets.analysis.sampling import FIT, SELECT, STRIDE
from mdwidgets.checks import (
    Check,
    Setting,
    check_atoms,
    check_flag,
    frame_or_file,
    number,
    one_of,
    or_auto,
    whole,
)
from mdwidgets.errors import SettingError


def _several(check: Check) -> Check:
    """A check for a list, which keeps each item once. A lone name stands for itself."""

    def check_each(name: str, values: Any) -> tuple[Any, ...]:
        if not isinstance(values, Iterable):
            raise SettingError(f"{name} must be a list, not {values!r}.")
        items = [values] if isinstance(values, str) else values
        return tuple(dict.fromkeys(check(name, item) for item in items))

    return check_each


def _check_names(name: str, values: Any) -> tuple[str, ...]:
    """The states' names in order. An empty one is a state that has not been named."""
    if isinstance(values, str | Mapping) or not isinstance(values, Iterable):
        raise SettingError(f"{name} must be a list with a name for each state, not {values!r:.60}.")
    names, seen = tuple(values), set()
    for each in names:
        if not isinstance(each, str) or not each.isprintable():
            raise SettingError(f"A state's name must be one line of text, not {each!r:.60}.")
        if (key := each.strip().casefold()) and key in seen:
            raise SettingError(f"Two states cannot both be called {each!r}. Rename one of them.")
        seen.add(key)
    return tuple(each.strip() for each in names)


SETTINGS: dict[str, Setting] = {
    "linkage": Setting(one_of(LINKAGES), "How far apart two clusters count as"),
    "stride": replace(STRIDE, help="Cluster every n-th frame"),
    "select": replace(SELECT, help="The atoms that the RMSD is measured on"),
    "fit": FIT,
    "n_clusters": Setting(
        whole(),
        "The number of clusters, K",
        optional=True,
        option={
            "help": "The number of clusters. With neither this nor --cutoff, "
            "it is the most relevant one."
        },
    ),
    "cutoff": Setting(
        number(above=False),
        "Set K by merging up to this height, then press Enter",
        optional=True,
        option={
            "help": "Cut the tree at this RMSD in Å instead. For single, complete, "
            "average and weighted linkage."
        },
    ),
    "compare": Setting(
        _several(one_of(LINKAGES)),
        "Draw and rank this linkage too",
        option={
            "nargs": "+",
            "metavar": "LINKAGE",
            "help": "Further linkages, whose curves are ranked beside this one.",
        },
    ),
    "compare_selections": Setting(
        _several(check_atoms),
        "Rank the linkages on these atoms too, which takes a matrix each",
        option={"nargs": "+", "metavar": "ATOMS", "help": "Further selections, ranked likewise."},
    ),
    "checks": Setting(check_flag, "Add the covariance split and the diffusion maps"),
    "validate": Setting(check_flag),
    "width_quantile": Setting(
        number(high=1), "The quantile of the distances that is the diffusion maps' width"
    ),
    "linkages": Setting(_several(one_of(LINKAGES))),
    "selections": Setting(_several(check_atoms), optional=True),
    "n_states": Setting(whole(1, MOST_STATES), "The number of states", optional=True),
    "lag": Setting(whole(), "The frames between the two ends of a transition", optional=True),
    "reference": Setting(
        lambda name, value: value,  # checked against the trajectory
        "A frame number or a structure's file, to describe the states by their RMSD from",
        optional=True,
        option={"type": or_auto(frame_or_file), "metavar": "FRAME|FILE"},
    ),
    "names": Setting(
        _check_names,
        "A name for the state that is shown in 3D. Press Enter",
        optional=True,
        option={"nargs": "+", "metavar": "NAME"},
    ),
}
