"""Checks of arguments, and the `Setting` that serves a function, a trait and a flag alike."""

import math
import numbers
import re
from collections.abc import Callable, Collection, Mapping
from dataclasses import KW_ONLY, dataclass, field
from functools import partial
from typing import Any

import numpy as np

from mdwidgets.errors import SettingError

Check = Callable[[str, Any], Any]
"""Takes a setting's name and value. Returns the value as plain data, or raises `InputError`."""


@dataclass(frozen=True)
class Setting:
    """One argument of a method. Its default is that of the method's function.

    Attributes
    ----------
    check
        What can be checked without the trajectory.
    help
        The tooltip of its control.
    optional
        Whether it may be None, which leaves the choice to the method.
    option
        Keywords for ``argparse``, if the flag is not one number, word or switch.
    """

    check: Check
    help: str = ""
    _: KW_ONLY
    optional: bool = False
    option: Mapping[str, Any] = field(default_factory=dict)

    def checked(self, name: str, value: Any) -> Any:
        """`value` as plain data, which a result can record."""
        return None if value is None and self.optional else self.check(name, value)


def check_settings(settings: Mapping[str, Setting], given: Mapping[str, Any]) -> dict[str, Any]:
    """Each of `settings` that is in `given`, checked. `given` may be a function's ``locals()``."""
    return {name: s.checked(name, given[name]) for name, s in settings.items() if name in given}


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
    plain = value.item() if isinstance(value, np.generic) else value
    if isinstance(plain, int) and plain in (0, 1):
        return bool(plain)
    raise SettingError(f"{name} must be True or False, not {value!r}.")


def check_choice(name: str, value: object, choices: Collection[str]) -> str:
    """Return the choice that `value` spells in any letter case, or raise `SettingError`."""
    for choice in choices:
        if isinstance(value, str) and value.lower() == choice.lower():
            return choice
    raise SettingError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}.")


def check_atoms(name: str, value: Any) -> str | tuple[int, ...]:
    """Check the form of an atom selection. What it matches depends on the trajectory."""
    if isinstance(value, str):
        return value
    if np.iterable(value):
        return tuple(check_int("An atom index", index, 0) for index in value)
    raise SettingError(f"{name} must be a selection such as 'ca', or atom indices, not {value!r}.")


def whole(low: int = 1, high: int | None = None) -> Check:
    """A check for a whole number."""
    return partial(check_int, low=low, high=high)


def number(low: float = 0.0, high: float = math.inf, above: bool = True) -> Check:
    """A check for a real number."""
    return partial(check_float, low=low, high=high, above=above)


def one_of(choices: Collection[str]) -> Check:
    """A check for one of several names."""
    return partial(check_choice, choices=choices)


def or_auto(kind: Callable[[str], Any]) -> Callable[[str], Any]:
    """A flag's type that also reads ``auto`` as None."""

    def read(text: str) -> Any:
        return None if text.lower() in ("auto", "none") else kind(text)

    read.__name__ = kind.__name__  # argparse quotes it in its message
    return read


def frame_or_file(text: str) -> int | str:
    """A flag's type for a structure: a frame number, or else a file's name."""
    return int(text) if re.fullmatch(r"-?\d+", text) else text
