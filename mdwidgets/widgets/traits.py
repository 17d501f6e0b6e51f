"""Validated traits for a widget's settings."""

from collections.abc import Callable, Sequence
from inspect import Parameter, Signature, signature
from typing import Any

import numpy as np
from traitlets import TraitError, TraitType

from mdwidgets.checks import Setting
from mdwidgets.errors import InputError, SettingError
from mdwidgets.methods import Method
from mdwidgets.text import listed, residue_spellings


class InvalidSetting(SettingError, TraitError):
    """A value refused by a trait. The trait keeps the value that it had."""


class SettingTrait(TraitType[Any, Any]):
    """A `Setting` as a trait. A change recomputes the result, or else only redraws it.

    A widget gets one for each of its method's settings, and declares any others itself.
    """

    def __init__(self, default: Any, setting: Setting, *, recompute: bool = True) -> None:
        super().__init__(default, allow_none=setting.optional or default is None, help=setting.help)
        self.metadata |= {"setting": True, "recompute": recompute}
        self._setting = setting

    def validate(self, owner: Any, value: Any) -> Any:
        """The value to keep."""
        try:
            return self._setting.check(self.name or "", value)
        except InputError as error:
            raise InvalidSetting(str(error)) from None

    def set(self, owner: Any, value: Any) -> None:
        """Assign, treating an equal array as no change."""
        current = self.get(owner) if owner.trait_has_value(self.name) else None
        if not (isinstance(current, np.ndarray) and np.array_equal(current, value)):
            super().set(owner, value)


class Selection(TraitType[Any, Any]):
    """Frames or residues, checked by its owner. Unlike ``traitlets.Any``, it checks None too."""

    def make_dynamic_default(self) -> list[int]:
        """Nothing."""
        return []


def add_setting_traits(cls: Any, method: Method) -> None:
    """Give a widget's class a trait for each argument of its function that it does not declare."""
    for name, parameter in signature(method.load(method.functions[0])).parameters.items():
        if name in method.settings and name not in vars(cls):
            setting = method.settings[name]
            setattr(
                cls, name, trait := SettingTrait(setting.checked(name, parameter.default), setting)
            )
            trait.class_init(cls, name)


def spelt_out(cls: Any, headline: str) -> Signature:
    """A widget's signature with its traits in place of ``**settings``, for Shift+Tab."""
    _, *own = signature(cls.__init__).parameters.values()
    named = {p.name: p for p in own if p.kind in (p.POSITIONAL_OR_KEYWORD, p.KEYWORD_ONLY)}
    traits = {
        k: v for c in cls.__mro__[::-1] for k, v in vars(c).items() if isinstance(v, SettingTrait)
    }
    defaults = {name: trait.default_value for name, trait in traits.items()}
    for name, default in (
        defaults
        | dict.fromkeys(["trajectory", "selected_frames", "selected_residues", "panel", "layout"])
    ).items():
        kind = Parameter.POSITIONAL_OR_KEYWORD if name == headline else Parameter.KEYWORD_ONLY
        named.setdefault(name, Parameter(name, kind, default=default))
    shown = (p.replace(annotation=p.empty) for name, p in named.items() if name[0] != "_")
    return Signature(sorted(shown, key=lambda parameter: parameter.kind))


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


def residue_list(value: Any, labels: Callable[[], Sequence[str]] | None) -> list[int | str]:
    """Check one residue or several, against the `labels` that there are, if those are known."""
    given: Any = [] if value is None else [value] if np.isscalar(value) else value
    names: list[Any] = (
        [n.item() if isinstance(n, np.generic) else n for n in given]
        if np.iterable(given)
        else [given]
    )
    if any(type(name) not in (int, str) for name in names):
        raise InvalidSetting(
            f"Residues are numbers, or text such as 'B:52', not {str(value)[:80]}."
        )
    if names and labels:
        known = labels()
        spellings = {each for label in known for each in residue_spellings(label)}
        if missing := [str(name) for name in names if str(name) not in spellings]:
            raise InvalidSetting(
                f"There is no residue {listed(missing)}. Use the numbers of your file, or 'B:52' "
                f"for one chain's. The residues run from {known[0]} to {known[-1]}."
            )
    return list(dict.fromkeys(names))
