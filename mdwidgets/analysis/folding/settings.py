"""Checks of the settings, which also put them into the plain form that a result records."""

import numbers
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from mdwidgets.analysis.folding.energy import MOST_BINS
from mdwidgets.analysis.folding.reference import plain_structure
from mdwidgets.analysis.folding.segments import range_name, split_segments
from mdwidgets.checks import Setting, check_choice, check_float, check_int
from mdwidgets.errors import SettingError

METHODS = ("block", "full")
REFERENCES = ("per_residue", "segment_mean", "category", "helix")

NEED_COORDINATES = ("method", "stride", "structure", "dssp_frames")
"""The settings that a saved result cannot change without its trajectory."""


def check_setting(name: str, value: Any) -> Any:
    """One setting of `folding_degree` in its plain form, as far as it can be checked alone."""
    match name:
        case "method":
            return check_choice(name, value, METHODS)
        case "reference":
            spelt = re.sub("[ -]", "_", value) if isinstance(value, str) else value
            return check_choice(name, spelt, REFERENCES)
        case "stride":
            return check_int(name, value)
        case "temperature":
            return check_float(name, value)
        case "smoothing":
            return check_float(name, value, 0, MOST_BINS, above=False)
        case "exponents":
            return _exponents(value)
        case _ if value is None:
            return None
        case "tolerance":
            return check_float(name, value)
        case "bins":
            return check_int(name, value, 2, MOST_BINS)
        case "dssp_frames":
            return check_int(name, value)
        case "structure":
            return plain_structure(value)
        case "segments" | "axes":
            parts = split_segments(value)
            if name == "axes" and len(parts) > 2:
                raise SettingError(f"axes must be one segment or two, not {value!r:.80}.")
            return ", ".join(range_name(*part) for part in parts)
        case "ends":
            return _ends(value)
    return value


def check_settings(settings: Mapping[str, Any]) -> dict[str, Any]:
    """`check_setting` for each."""
    return {name: check_setting(name, value) for name, value in settings.items()}


def same_degrees(old: Mapping[str, Any], new: Mapping[str, Any]) -> bool:
    """Whether a result made with the `old` settings holds all that the `new` ones need."""
    return all(old[name] == new[name] for name in NEED_COORDINATES)


def _exponents(value: Any) -> tuple[float, float]:
    if not isinstance(value, Sequence | np.ndarray) or np.shape(np.array(value, object)) != (2,):
        raise SettingError(f"exponents must be a pair (m, n) such as (2, 4), not {value!r:.80}.")
    m, n = (check_float("An exponent", exponent) for exponent in value)
    if m >= n:
        raise SettingError(f"exponents (m, n) must have m below n, not ({m:g}, {n:g}).")
    return m, n


def _ends(value: Any) -> tuple[Any, ...]:
    def plain(end: Any) -> Any:
        if isinstance(end, str):
            return end
        point = [end] if isinstance(end, numbers.Real) else end
        return tuple(float(x) for x in point)

    try:
        start, end = map(plain, value)
    except (TypeError, ValueError):
        raise SettingError(
            f"ends must be two basins, each a name such as 'A' or a point, not {value!r:.80}."
        ) from None
    return start, end


SETTINGS: dict[str, Setting] = {}
