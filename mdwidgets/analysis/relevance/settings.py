"""The settings, which serve the function, the traits and the flags."""

from dataclasses import replace

from mdwidgets.analysis.relevance.comparison import as_list, check_linkages
from mdwidgets.analysis.relevance.tree import LINKAGES
from mdwidgets.analysis.sampling import SELECT, STRIDE
from mdwidgets.checks import Setting, check_atoms, check_flag, number, one_of, whole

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
        lambda name, value: tuple(check_linkages(name, value)),
        "Draw and rank this linkage too",
        option={
            "nargs": "+",
            "metavar": "LINKAGE",
            "help": "Further linkages, whose curves are ranked beside this one.",
        },
    ),
    "compare_selections": Setting(
        lambda name, value: tuple(check_atoms(name, each) for each in as_list(name, value)),
        "Rank the linkages on these atoms too, which takes a matrix each",
        option={"nargs": "+", "metavar": "ATOMS", "help": "Further selections, ranked likewise."},
    ),
    "checks": Setting(check_flag, "Add the covariance split and the diffusion maps"),
    "validate": Setting(check_flag),
    "width_quantile": Setting(
        number(high=1), "The quantile of the distances that is the diffusion maps' width"
    ),
}
