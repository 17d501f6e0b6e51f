"""The settings, which serve the function, the traits and the flags."""

from dataclasses import replace

from mdwidgets.analysis.good_turing.forecast import FLOOR
from mdwidgets.analysis.sampling import FIT, SELECT, STRIDE
from mdwidgets.checks import Setting, check_flag, number, one_of, whole

METHODS = ("nearest", "classical")
RULES = ("checked", "paper", "segmentation", "diode")
TARGET = 0.05

SETTINGS: dict[str, Setting] = {
    "stride": replace(STRIDE, help="Frames between independent structures, for the paper's curve"),
    "select": SELECT,
    "method": Setting(one_of(METHODS), "How rare structures are counted"),
    "classical": Setting(check_flag, "Overlay the 2014 dendrogram method's curve"),
    "rule": Setting(one_of(RULES), "How the automatic stride is chosen"),
    "start": Setting(whole(0), "The first frame"),
    "stop": Setting(whole(), "One past the last frame", optional=True),
    "fit": FIT,
    "threshold": Setting(
        number(above=False),
        "A frame is new if it is further than this from all seen",
        optional=True,
    ),
    "target": Setting(number(FLOOR, 1, above=False), "The share of new frames that you can accept"),
}
