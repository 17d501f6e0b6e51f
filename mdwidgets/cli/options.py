"""Command-line options made from a function's own signature and docstring."""

import argparse
import inspect
import re
from collections.abc import Collection, Mapping
from typing import Any

import mdwidgets
from mdwidgets.checks import Setting, or_auto
from mdwidgets.cli.wording import for_shell


def add_options(
    parser: argparse.ArgumentParser,
    title: str,
    function: Any,
    settings: Mapping[str, Setting],
    skip: Collection[str] = (),
) -> list[str]:
    """Add ``--name`` for each parameter that has a default, and return the names.

    An option that is not given is left out of the parsed arguments, so the function decides.
    """
    group, actions = parser.add_argument_group(title), {}
    parameters = inspect.signature(function).parameters
    for name, parameter in parameters.items():
        if parameter.default is parameter.empty or name in {"progress", "client", *skip}:
            continue
        form: Any = {"dest": name, "default": argparse.SUPPRESS} | _form(parameter)
        form |= settings[name].option if name in settings else {}
        actions[name] = group.add_argument("--" + name.replace("_", "-"), **form)
        if "_" in name:
            group.add_argument("--" + name, **form | {"help": argparse.SUPPRESS})
    for name, action in actions.items():  # once all exist, as one may mention another
        default = parameters[name].default
        own = settings[name].option.get("help") if name in settings else None
        text = own or _description(function, name)
        text = re.sub(r"\bNone\b", "The default" if default is None else "'auto'", text)
        text = for_shell(text, parser).replace("`", "") + _default(default)
        action.help = text.replace("%", "%%")
    return list(actions)


def _default(value: Any) -> str:
    if value is None or value == ():
        return ""
    if isinstance(value, bool):
        value = "on" if value else "off"
    return f" Default: {' '.join(map(str, value)) if isinstance(value, tuple) else value}."


def _form(parameter: inspect.Parameter) -> dict[str, Any]:
    if isinstance(parameter.default, bool):
        return {"action": argparse.BooleanOptionalAction}
    kinds = set(re.findall(r"\w+", str(parameter.annotation)))
    for kind, metavar in ((float, "X"), (int, "N")):
        if kind.__name__ in kinds:
            return {"type": or_auto(kind) if "None" in kinds else kind, "metavar": metavar}
    return {"metavar": "NAME"}


def _description(function: Any, name: str) -> str:
    """A parameter's entry in a NumPy docstring, or the entry that it refers to."""
    section = (inspect.getdoc(function) or "").partition("Parameters\n----------\n")[2]
    entries = re.findall(r"^(\w[\w, ]*)\n((?: {4}.*\n?)+)", section.split("\n\n")[0], re.M)
    text = next((" ".join(body.split()) for key, body in entries if name in key.split(", ")), "")
    if other := re.search(r"(?:, a|A)s for `(\w+)`\.", text):
        return _description(getattr(mdwidgets, other[1]), name)
    return text
