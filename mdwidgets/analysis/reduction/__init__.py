"""Reduce a trajectory to the frames that tell its story (Garreta, Martinez and Moreno)."""

from mdwidgets.analysis.reduction.compute import reduce_trajectory
from mdwidgets.analysis.reduction.result import ReductionResult
from mdwidgets.analysis.reduction.scores import tm_scores

__all__ = ["ReductionResult", "reduce_trajectory", "tm_scores"]
