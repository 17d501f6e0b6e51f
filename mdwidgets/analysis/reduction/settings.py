"""The settings, which serve the function, the traits and the flags."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from mdwidgets.analysis.sampling import FIT, SELECT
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
    "method": Setting(
        one_of(("segments", "cover")),
        "Reduce each segment in time by itself, or cover the whole run within a radius",
        optional=True,
    ),
    "radius": Setting(
        number(0.01, above=False),
        "No frame may lie further than this RMSD from a kept one",
        optional=True,
    ),
    "fit": replace(FIT, help=f"{FIT.help}. Not for the TM-score"),
}

OF_SEGMENTS = ("segment_length", "threshold", "per_segment", "d0")
"""The settings that covering does not have."""
AMOUNTS = ("per_segment", "keep", "radius")


def check_threshold(threshold: float | None, metric: str) -> None:
    """Raise `SettingError` for a TM-score above 1."""
    if metric == "tm" and threshold is not None:
        check_float("threshold (a TM-score)", threshold, 0, 1)


def check_together(given: Mapping[str, Any]) -> None:
    """Raise `SettingError` for settings that contradict each other. Any may be absent."""
    amounts = [name for name in AMOUNTS if given.get(name) is not None]
    if len(amounts) > 1:
        raise SettingError(
            f"{amounts[0]} and {amounts[1]} both set how many frames are kept. Give one of them."
        )
    covers = method_of(given) == "cover"
    if not covers and given.get("radius") is not None:
        raise SettingError("Only method='cover' has a radius. Use that method, or give keep.")
    if not covers and given.get("metric") == "tm" and given.get("fit") is not None:
        raise SettingError(
            "The TM-score finds its own superposition, so it cannot fit on other atoms. Use "
            "metric='rmsd' or method='cover', or leave fit out."
        )
    unused = [name for name in OF_SEGMENTS if given.get(name) is not None]
    if covers and unused:
        raise SettingError(
            f"method='cover' compares the whole run by RMSD, so it has no {unused[0]}. Leave that "
            "out and give keep or radius, or use method='segments'."
        )


def method_of(given: Mapping[str, Any]) -> str:
    """The method that is given, or that a radius implies."""
    return str(given.get("method") or ("segments" if given.get("radius") is None else "cover"))


def metric_of(given: Mapping[str, Any]) -> str:
    """The metric in use."""
    return "rmsd" if method_of(given) == "cover" else str(given["metric"])
