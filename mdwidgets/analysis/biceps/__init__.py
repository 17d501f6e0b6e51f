"""BICePs: reweight an ensemble against experiment, and rank models by how well they explain it."""

from mdwidgets.analysis.biceps.compute import biceps, biceps_score
from mdwidgets.analysis.biceps.convergence import ScoreConvergence, score_convergence
from mdwidgets.analysis.biceps.cross_validation import CrossValidation, cross_validate
from mdwidgets.analysis.biceps.ranking import Ranking, rank_models
from mdwidgets.analysis.biceps.result import BicepsResult, BicepsScore
from mdwidgets.analysis.ensemble.ensemble import Ensemble

__all__ = [
    "BicepsResult",
    "BicepsScore",
    "CrossValidation",
    "Ensemble",
    "Ranking",
    "ScoreConvergence",
    "biceps",
    "biceps_score",
    "cross_validate",
    "rank_models",
    "score_convergence",
]
