"""Command-line options made from a function's own signature and docstring."""

import argparse
import inspect
import re
from collections.abc import Callable, Collection
from typing import Any


def add_options(
    parser: argparse.ArgumentParser, title: str, function: Any, skip: Collection[str] = ()
) -> list[str]:
    """Add ``--name`` for each parameter that has a default, and return the names.

    An option that is not given is left out of the parsed arguments, so the function decides.
    """
    group, described, names = parser.add_argument_group(title), _descriptions(function), []
    for name, parameter in inspect.signature(function).parameters.items():
        default = parameter.default
        if default is parameter.empty or name in {"progress", "client", *skip}:
            continue
        flags = list(dict.fromkeys(["--" + name.replace("_", "-"), "--" + name]))
        text = described.get(name, "") + (f" Default: {default}." * (default not in (None, ())))
        options: Any = {"dest": name, "default": argparse.SUPPRESS, "help": text.replace("%", "%%")}
        form = _form(name, parameter)
        group.add_argument(flags[0], **options, **form)
        if len(flags) > 1:
            group.add_argument(flags[1], **options | {"help": argparse.SUPPRESS}, **form)
        names.append(name)
    return names


def _form(name: str, parameter: inspect.Parameter) -> dict[str, Any]:
    if isinstance(parameter.default, bool):
        return {"action": argparse.BooleanOptionalAction}
    if name in _SPECIAL:
        return _SPECIAL[name]
    kinds = set(re.findall(r"\w+", str(parameter.annotation)))
    for kind, metavar in ((float, "X"), (int, "N")):
        if kind.__name__ in kinds:
            return {"type": _or_auto(kind) if "None" in kinds else kind, "metavar": metavar}
    return {"metavar": "NAME"}


def _or_auto(kind: type) -> Callable[[str], Any]:
    def read(text: str) -> Any:
        return None if text.lower() in ("auto", "none") else kind(text)

    read.__name__ = kind.__name__  # argparse quotes it in its message
    return read


def _frame_or_name(text: str) -> int | str:
    return int(text) if re.fullmatch(r"-?\d+", text) else text


def _selection(text: str) -> str | list[int]:
    return list(map(int, text.split(","))) if re.fullmatch(r"\d+(,\d+)*", text) else text


def sigma(text: str) -> float | dict[str, float]:
    """One number, or ``type=number`` pairs with commas between."""
    if "=" not in text:
        return float(text)
    return {name: float(value) for name, value in (pair.split("=") for pair in text.split(","))}


_SPECIAL: dict[str, dict[str, Any]] = {
    "select": {"type": _selection, "metavar": "ATOMS"},
    "structure": {"type": _frame_or_name, "metavar": "FRAME|FILE"},
    "reference": {"type": _frame_or_name},
    "segments": {"metavar": "RANGES"},
    "axes": {"metavar": "RANGES"},
    "ends": {"nargs": 2, "metavar": "BASIN"},
    "exponents": {"type": float, "nargs": 2, "metavar": ("M", "N")},
    "weights": {"metavar": "FILE"},
    "compare": {"nargs": "+", "metavar": "LINKAGE"},
    "compare_selections": {"nargs": "+", "metavar": "ATOMS"},
    "types": {"nargs": "+", "metavar": "TYPE"},
    "sigma": {"type": sigma, "metavar": "X|TYPE=X,…"},
    "sigma_range": {"type": float, "nargs": 2, "metavar": ("LOW", "HIGH")},
}


def _descriptions(function: Any) -> dict[str, str]:
    """The entries of a NumPy docstring's Parameters, in plain words."""
    section = (inspect.getdoc(function) or "").partition("Parameters\n----------\n")[2]
    described: dict[str, str] = {}
    for names, body in re.findall(
        r"^(\w[\w, ]*)\n((?: {4}.*\n?)+)", section.split("\n\n")[0], re.M
    ):
        text = re.sub(r"\bNone\b", "'auto'", " ".join(body.replace("`", "").split()))
        described |= dict.fromkeys(names.split(", "), text)
    return described
