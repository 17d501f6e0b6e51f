"""The settings, which serve the functions, the traits and the flags."""

import math
import numbers
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from mdwidgets.analysis.folding.reference import plain_structure
from mdwidgets.analysis.folding.segments import range_name, split_segments
from mdwidgets.analysis.sampling import STRIDE
from mdwidgets.arrays import Doubles
from mdwidgets.checks import (
    Setting,
    check_choice,
    check_float,
    frame_or_file,
    number,
    one_of,
    or_auto,
    whole,
)
from mdwidgets.errors import DataError, SettingError

REFERENCES = ("per_residue", "segment_mean", "category", "helix")
MOST_BINS = 400


def same_degrees(old: Mapping[str, Any], new: Mapping[str, Any]) -> bool:
    """Whether a result made with the `old` settings holds all that the `new` ones need."""
    return all(old[name] == new[name] for name in ("method", "stride", "structure", "dssp_frames"))


def check_weights(weights: Any, frames: int | None = None) -> Doubles:
    """`weights` as a new read-only array whose largest entry is 1, or `DataError`."""
    try:
        shares = np.asarray(weights, np.float64)
    except (TypeError, ValueError):
        raise DataError(f"weights must be numbers, not {weights!r:.80}.") from None
    if shares.ndim != 1 or not len(shares) or frames not in (None, len(shares)):
        each = "frame" if frames is None else f"of the {frames:,} frames"
        raise DataError(f"Give one weight for each {each}, not an array of {shares.shape}.")
    if not (shares.min() >= 0 and 0 < shares.max() < math.inf):
        raise DataError("weights must be finite and not negative, and at least one above zero.")
    shares = shares / shares.max()
    shares.flags.writeable = False
    return shares


def _reference(name: str, value: Any) -> str:
    spelt = re.sub("[ -]", "_", value) if isinstance(value, str) else value
    return check_choice(name, spelt, REFERENCES)


def _ranges(name: str, value: Any) -> str:
    parts = split_segments(value)
    if name == "axes" and len(parts) > 2:
        raise SettingError(f"axes must be one segment or two, not {value!r:.80}.")
    return ", ".join(range_name(*part) for part in parts)


def _exponents(name: str, value: Any) -> tuple[float, float]:
    if not isinstance(value, Sequence | np.ndarray) or np.shape(np.array(value, object)) != (2,):
        raise SettingError(f"exponents must be a pair (m, n) such as (2, 4), not {value!r:.80}.")
    m, n = (check_float("An exponent", exponent) for exponent in value)
    if m >= n:
        raise SettingError(f"exponents (m, n) must have m below n, not ({m:g}, {n:g}).")
    return m, n


def _ends(name: str, value: Any) -> tuple[Any, ...]:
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


def _typed_place(text: str) -> str | tuple[float, ...]:
    """A basin's name, or a point in it."""
    try:
        return tuple(map(float, text.split(",")))
    except ValueError:
        return text


_RANGES = {"type": or_auto(str), "metavar": "RANGES"}

SETTINGS: dict[str, Setting] = {
    "method": Setting(
        one_of(("block", "full")),
        "Each residue's own four dihedrals, or the matrix of the whole chain",
    ),
    "stride": STRIDE,
    "segments": Setting(
        _ranges,
        "Residue ranges such as 2-9, B:12-15. Clear it for a proposal",
        optional=True,
        option=_RANGES
        | {
            "help": 'Residue ranges, such as "2-9,B:12-15". The default proposes them from the '
            "reference structure's secondary structure."
        },
    ),
    "reference": Setting(_reference, "What each residue's degree is compared with"),
    "structure": Setting(
        lambda name, value: plain_structure(value),
        "A frame number or a structure file. Clear it to let the method choose",
        optional=True,
        option={
            "type": or_auto(frame_or_file),
            "metavar": "FRAME|FILE",
            "help": "The reference structure: a frame number, counted from 0 among those that "
            "--start, --stop and --step leave, or a file of the same protein, whose first frame "
            "is used. The default is the most populated structured state.",
        },
    ),
    "tolerance": Setting(
        number(), "How far a residue's degree may stray before it scores a half", optional=True
    ),
    "exponents": Setting(
        _exponents,
        "m and n in the score (1 − zᵐ) / (1 − zⁿ)",
        option={"type": float, "nargs": 2, "metavar": ("M", "N")},
    ),
    "axes": Setting(
        _ranges, "The segments that span the free energy surface", optional=True, option=_RANGES
    ),
    "temperature": Setting(
        number(),
        "The simulation's temperature, which scales the free energy",
        option={"help": "The simulation's temperature in K, for the free energy."},
    ),
    "bins": Setting(
        whole(2, MOST_BINS),
        "Bins along each axis of the surface",
        optional=True,
        option={"help": "Bins along each axis of the free energy. The default is 25, from 0 to 1."},
    ),
    "smoothing": Setting(
        number(0, MOST_BINS, above=False), "How far the histogram is blurred, in bins"
    ),
    "ends": Setting(
        _ends,
        "The two basins that the path joins",
        optional=True,
        option={
            "type": _typed_place,
            "nargs": 2,
            "metavar": "BASIN",
            "help": "The two basins that the path joins, each by name or by a point in it, such "
            "as 0.2,0.8. The default takes the least and the most formed.",
        },
    ),
    "weights": Setting(
        lambda name, value: check_weights(value),
        "Frame weights for a second, reweighted surface",
        optional=True,
        option={
            "metavar": "FILE",
            "help": "A table with a column called weight, or bare numbers: one for each frame "
            "that --start, --stop and --step leave. They give a second, reweighted surface.",
        },
    ),
    "dssp_frames": Setting(whole(), "How many frames are given to DSSP", optional=True),
}
