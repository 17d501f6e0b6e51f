"""Resolution and relevance: clusters (Mele et al. 2022), and the states that they join into."""

from mdwidgets.analysis.relevance.comparison import LinkageComparison, compare_linkages
from mdwidgets.analysis.relevance.compute import resolution_relevance
from mdwidgets.analysis.relevance.partition import Partition
from mdwidgets.analysis.relevance.result import RelevanceResult
from mdwidgets.analysis.relevance.states.compute import metastable_states
from mdwidgets.analysis.relevance.states.result import StatesResult
from mdwidgets.analysis.relevance.tree import LINKAGES

__all__ = [
    "LINKAGES",
    "LinkageComparison",
    "Partition",
    "RelevanceResult",
    "StatesResult",
    "compare_linkages",
    "metastable_states",
    "resolution_relevance",
]
