"""Good-Turing statistics: what has this simulation not seen yet?"""

from mdwidgets.analysis.good_turing.compute import good_turing
from mdwidgets.analysis.good_turing.result import GoodTuringResult
from mdwidgets.analysis.good_turing.settings import METHODS, RULES

__all__ = ["METHODS", "RULES", "GoodTuringResult", "good_turing"]
