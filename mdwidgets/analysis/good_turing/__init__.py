"""Good-Turing statistics: what has this simulation not seen yet?"""

from mdwidgets.analysis.good_turing.compute import METHODS, RULES, good_turing
from mdwidgets.analysis.good_turing.result import GoodTuringResult

__all__ = ["METHODS", "RULES", "GoodTuringResult", "good_turing"]
