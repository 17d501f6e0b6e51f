"""The settings, which serve the function, the traits and the flags."""

from dataclasses import replace

from mdwidgets.analysis.sampling import SELECT, STRIDE
from mdwidgets.checks import Setting, check_flag, one_of, whole

METHODS = ("nearest", "classical")
RULES = ("checked", "paper", "segmentation", "diode")

SETTINGS: dict[str, Setting] = {
    "stride": replace(STRIDE, help="Frames between independent structures"),
    "select": SELECT,
    "method": Setting(one_of(METHODS), "How rare structures are counted"),
    "classical": Setting(check_flag, "Overlay the 2014 dendrogram method's curve"),
    "rule": Setting(one_of(RULES), "How the automatic stride is chosen"),
    "start": Setting(whole(0), "The first frame"),
    "stop": Setting(whole(), "One past the last frame", optional=True),
}
