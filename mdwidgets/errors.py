"""The package's errors and warnings."""

import sys
import warnings
from collections.abc import Iterator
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
