"""The settings, which serve the function, the traits and the flags."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

from mdwidgets.analysis.relevance.tree import LINKAGES
from mdwidgets.analysis.sampling import SELECT, STRIDE
from mdwidgets.checks import Check, Setting, check_atoms, check_flag, number, one_of, whole
from mdwidgets.errors import SettingError


def _several(check: Check) -> Check:
    """A check for a list, which keeps each item once. A lone name stands for itself."""

    def check_each(name: str, values: Any) -> tuple[Any, ...]:
        if not isinstance(values, Iterable):
            raise SettingError(f"{name} must be a list, not {values!r}.")
        items = [values] if isinstance(values, str) else values
        return tuple(dict.fromkeys(check(name, item) for item in items))

    return check_each


SETTINGS: dict[str, Setting] = {
    "linkage": Setting(one_of(LINKAGES), "How far apart two clusters count as"),
    "stride": replace(STRIDE, help="Cluster every n-th frame"),
    "select": replace(SELECT, help="The atoms that the RMSD is measured on"),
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
}
