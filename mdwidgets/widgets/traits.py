"""Validated traits for a widget's settings."""

from collections.abc import Callable, Collection
from functools import partial
from typing import Any

import numpy as np
from traitlets import TraitError, TraitType

from mdwidgets.checks import check_choice, check_flag, check_float, check_int
from mdwidgets.errors import InputError, SettingError


class InvalidSetting(SettingError, TraitError):
    """A value refused by a trait. The trait keeps the value that it had."""


class Setting(TraitType[Any, Any]):
    """A trait checked by ``check(name, value)``, which returns the value to keep.

    A change recomputes the result, or with ``recompute=False`` only redraws it. None is allowed
    if it is the default, or with `optional`. Values are plain data, so that they can be saved.
    """

    def __init__(
        self,
        default: Any,
        check: Callable[[str, Any], Any],
        *,
        recompute: bool = True,
        optional: bool = False,
        help: str = "",
    ) -> None:
        super().__init__(default, allow_none=optional or default is None, help=help)
        self.metadata |= {"setting": True, "recompute": recompute}
        self._check = check

    def validate(self, owner: Any, value: Any) -> Any:
        """The value to keep."""
        try:
            return self._check(self.name or "", value)
        except InputError as error:
            raise InvalidSetting(str(error)) from None

    def set(self, owner: Any, value: Any) -> None:
        """Assign, treating an equal array as no change."""
        current = owner._trait_values.get(self.name)
        if not (isinstance(current, np.ndarray) and np.array_equal(current, value)):
            super().set(owner, value)


class Frames(TraitType[Any, Any]):
    """A list of frames, checked by its owner. Unlike ``traitlets.Any``, it checks None too."""

    def make_dynamic_default(self) -> list[int]:
        """No frames."""
        return []


def whole(low: int = 1, high: int | None = None) -> Callable[[str, Any], int]:
    """A check for a whole number."""
    return partial(check_int, low=low, high=high)


def number(low: float = 0.0, high: float = np.inf, above: bool = True) -> Callable[..., float]:
    """A check for a real number."""
    return partial(check_float, low=low, high=high, above=above)


def one_of(choices: Collection[str]) -> Callable[[str, Any], str]:
    """A check for one of several names."""
    return partial(check_choice, choices=choices)


flag = check_flag


def atoms(name: str, value: Any) -> str | tuple[int, ...]:
    """A check for the form of an atom selection. What it matches depends on the trajectory."""
    if isinstance(value, str):
        return value
    if np.iterable(value):
        return tuple(check_int("An atom index", index, 0) for index in value)
    raise SettingError(f"{name} must be a selection such as 'ca', or atom indices, not {value!r}.")


def frame_list(value: Any, n_frames: int | None) -> list[int]:
    """Check one frame number or several, and return them as a list without repeats."""
    try:
        frames = np.ravel([] if value is None else value)
    except ValueError:
        frames = np.array([None])
    if frames.size and (
        frames.dtype.kind not in "iu" or frames.min() < 0 or frames.max() >= (n_frames or np.inf)
    ):
        last = f" to {n_frames - 1:,}" if n_frames else " up"
        raise InvalidSetting(f"Frames are whole numbers from 0{last}, not {str(value)[:80]}.")
    return list(dict.fromkeys(frames.tolist()))
