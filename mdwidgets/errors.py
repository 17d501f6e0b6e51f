"""The package's errors and warnings, and checks of single settings."""

import math
import numbers
import sys
import warnings
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from types import FrameType


class InputError(ValueError):
    """Input that cannot be analysed. The message names the cause and the remedy."""


class FileError(InputError):
    """A file is missing, unreadable, changed, or cannot be written."""


class TopologyError(InputError):
    """The topology is absent, or does not suit the coordinates or the method."""


class SelectionError(InputError):
    """A selection of atoms, residues or frames is invalid or too small."""


class SettingError(InputError):
    """A setting has the wrong type or is out of range."""


class DataError(InputError):
    """The values themselves are unusable: too few, mismatched or not finite."""


class TooLargeError(InputError):
    """The work would not fit in memory, so it was not started."""


class AnalysisWarning(UserWarning):
    """Doubtful input or a doubtful result. Results keep these in ``warnings``."""


class Cancelled(Exception):
    """Raised from a progress callback to stop a computation."""


_quiet: ContextVar[bool] = ContextVar("quiet", default=False)


def warn(message: str) -> None:
    """Issue an `AnalysisWarning` that points at the caller's own code."""
    if _quiet.get():
        return
    level = 1
    frame: FrameType | None = sys._getframe()
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] == "mdwidgets":
        level, frame = level + 1, frame.f_back
    warnings.warn(message, AnalysisWarning, stacklevel=level)


@contextmanager
def quiet() -> Iterator[None]:
    """Silence `warn` in this thread alone, for callers that show ``result.warnings``."""
    token = _quiet.set(True)
    try:
        yield
    finally:
        _quiet.reset(token)


def check_int(name: str, value: object, low: int = 1, high: int | None = None) -> int:
    """Return `value` as an int within [low, high], or raise `SettingError`."""
    if isinstance(value, numbers.Integral) and not isinstance(value, bool):
        whole = int(value)
        if whole >= low and (high is None or whole <= high):
            return whole
    span = f"of {low:,} or more" if high is None else f"from {low:,} to {high:,}"
    raise SettingError(f"{name} must be a whole number {span}, not {value!r}.")


def check_float(
    name: str, value: object, low: float = 0.0, high: float = math.inf, *, above: bool = True
) -> float:
    """Return `value` as a finite float in (low, high], or in [low, high] if not `above`."""
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        real = float(value)
        if math.isfinite(real) and (real > low if above else real >= low) and real <= high:
            return real
    span = f"above {low:g}" if above else f"of at least {low:g}"
    span += f" and at most {high:g}" if math.isfinite(high) else ""
    raise SettingError(f"{name} must be a number {span}, not {value!r}.")


def check_flag(name: str, value: object) -> bool:
    """Return True or False, also for NumPy's booleans and for 1 or 0, or raise `SettingError`."""
    plain = value.item() if getattr(value, "ndim", None) == 0 else value  # type: ignore[attr-defined]
    if isinstance(plain, int) and plain in (0, 1):
        return bool(plain)
    raise SettingError(f"{name} must be True or False, not {value!r}.")


def check_choice(name: str, value: object, choices: Collection[str]) -> str:
    """Return the choice that `value` spells in any letter case, or raise `SettingError`."""
    for choice in choices:
        if isinstance(value, str) and value.lower() == choice.lower():
            return choice
    raise SettingError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}.")
