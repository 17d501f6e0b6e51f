"""Resolution and relevance: which linkage, and how many clusters (Mele et al. 2022)."""

from mdwidgets.analysis.relevance.comparison import LinkageComparison, compare_linkages
from mdwidgets.analysis.relevance.compute import resolution_relevance
from mdwidgets.analysis.relevance.partition import Partition
from mdwidgets.analysis.relevance.result import RelevanceResult
from mdwidgets.analysis.relevance.tree import LINKAGES

__all__ = [
    "LINKAGES",
    "LinkageComparison",
    "Partition",
    "RelevanceResult",
    "compare_linkages",
    "resolution_relevance",
]
