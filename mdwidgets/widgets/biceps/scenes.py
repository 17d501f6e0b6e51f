"""The violated distances in 3D."""

import numpy as np

from mdwidgets.analysis.biceps import BicepsResult
from mdwidgets.analysis.biceps.wording import VIOLATION
from mdwidgets.plots.biceps.violations import violation_scale, violation_sizes
from mdwidgets.widgets.scene import Decoration

_MOST_DRAWN = 25


def violation_look(result: BicepsResult, side: str, n_residues: int) -> Decoration:
    """The worst distances as rods, on residues coloured by their own worst violation."""
    ensemble, both = result.ensemble, violation_sizes(result)
    sizes, atoms = both[int(side == "after")], ensemble.atoms or ()
    worst = np.argsort(-sizes, kind="stable")[: np.count_nonzero(sizes > VIOLATION)]
    pairs = [(atoms[row][0], atoms[row][1]) for row in worst if atoms and len(atoms[row]) == 2]
    note = f"{len(worst):,} over {VIOLATION} Å {side} reweighting"
    note += f"; the worst {_MOST_DRAWN} are drawn" if len(pairs) > _MOST_DRAWN else ""
    if ensemble.residues is None:
        return Decoration(ghosts=True, distances=pairs[:_MOST_DRAWN], note=note)
    values = np.zeros(max(n_residues, len(ensemble.residue_labels)) + 1)  # -1 lands in the last
    np.maximum.at(values, ensemble.residues, sizes[:, None])
    return Decoration(
        residue_values=lambda _: values[:n_residues],
        scale=violation_scale(both),
        ghosts=True,
        distances=pairs[:_MOST_DRAWN],
        note=note,
    )
