"""Folding degree: what folds, in what order, over which barrier."""

from mdwidgets.analysis.folding.compute import folding_degree
from mdwidgets.analysis.folding.energy import free_energy
from mdwidgets.analysis.folding.result import FoldingResult

__all__ = ["FoldingResult", "folding_degree", "free_energy"]
