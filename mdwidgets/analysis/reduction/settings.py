"""The settings, which serve the function, the traits and the flags."""

from dataclasses import replace
from typing import Any

from mdwidgets.analysis.sampling import SELECT
from mdwidgets.checks import (
    Setting,
    check_flag,
    check_float,
    frame_or_file,
    number,
    one_of,
    or_auto,
    whole,
)
from mdwidgets.errors import SettingError

SETTINGS: dict[str, Setting] = {
    "segment_length": Setting(
        whole(1, 10**12), "Frames in a segment; each is reduced by itself", optional=True
    ),
    "threshold": Setting(
        number(), "A frame survives if it is this unlike the last survivor", optional=True
    ),
    "per_segment": Setting(
        whole(1, 10**12), "The most frames to keep from one segment", optional=True
    ),
    "keep": Setting(
        lambda name, value: check_float(f"{name} (a fraction: 0.02 is 2%)", value, 0, 1),
        "The share of all frames to aim for",
        optional=True,
    ),
    "metric": Setting(one_of(("tm", "rmsd")), "How two frames are compared"),
    "d0": Setting(
        number(0.01, 1000, above=False),
        "The distance at which a residue counts a half in the TM-score",
        optional=True,
    ),
    "reference": Setting(
        lambda name, value: value,  # checked against the trajectory
        "A frame number, a structure's file, or empty for a typical frame. Only plots use it",
        optional=True,
        option={
            "type": or_auto(frame_or_file),
            "metavar": "FRAME|FILE",
            "help": "A structure's file, or a frame number, counted from 0 among those that "
            "--start, --stop and --step leave. It serves the checks and plots, and has no say in "
            "which frames are kept. The default is a typical frame.",
        },
    ),
    "select": replace(SELECT, help="The atoms to compare. TM-score takes one from each residue"),
    "checks": Setting(check_flag, "Compute coverage, PCA and NMDS"),
    "validate": Setting(check_flag),
}


def check_threshold(threshold: float | None, metric: str) -> None:
    """Raise `SettingError` for a TM-score above 1."""
    if metric == "tm" and threshold is not None:
        check_float("threshold (a TM-score)", threshold, 0, 1)


def check_one_amount(per_segment: Any, keep: Any) -> None:
    """Raise `SettingError` if both are given."""
    if per_segment is not None and keep is not None:
        raise SettingError(
            "per_segment and keep both set how many frames are kept. Give one of them."
        )
