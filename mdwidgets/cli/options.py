"""Command-line options made from a function's own signature and docstring."""

import argparse
import inspect
import re
from collections.abc import Collection, Mapping
from typing import Any

import mdwidgets
from mdwidgets.checks import Setting, frame_or_file, or_auto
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
        form: Any = {"dest": name, "default": argparse.SUPPRESS} | _form(name, parameter)
        form |= settings[name].option if name in settings else {}
        actions[name] = group.add_argument("--" + name.replace("_", "-"), **form)
        if "_" in name:
            group.add_argument("--" + name, **form | {"help": argparse.SUPPRESS})
    for name, action in actions.items():  # once all exist, as one may mention another
        default = parameters[name].default
        text = (
            (settings[name].option.get("help") if name in settings else None)
            or _HELP.get(f"{function.__name__}.{name}")
            or _description(function, name)
        )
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


def _form(name: str, parameter: inspect.Parameter) -> dict[str, Any]:
    if isinstance(parameter.default, bool):
        return {"action": argparse.BooleanOptionalAction}
    if name == "reference" and parameter.default is None:  # a structure, not a kind of reference
        return _SPECIAL["structure"]
    if name in _SPECIAL:
        return _SPECIAL[name]
    kinds = set(re.findall(r"\w+", str(parameter.annotation)))
    for kind, metavar in ((float, "X"), (int, "N")):
        if kind.__name__ in kinds:
            return {"type": or_auto(kind) if "None" in kinds else kind, "metavar": metavar}
    return {"metavar": "NAME"}


def _selection(text: str) -> str | list[int]:
    return list(map(int, text.split(","))) if re.fullmatch(r"\d+(,\d+)*", text) else text


def _place(text: str) -> str | tuple[float, ...]:
    """A basin's name, or a point in it."""
    try:
        return tuple(map(float, text.split(",")))
    except ValueError:
        return text


def sigma(text: str) -> float | dict[str, float]:
    """One number, or ``type=number`` pairs with commas between."""
    if "=" not in text:
        return float(text)
    return {name: float(value) for name, value in (pair.split("=") for pair in text.split(","))}


_SPECIAL: dict[str, dict[str, Any]] = {
    "select": {"type": _selection, "metavar": "ATOMS"},
    "structure": {"type": or_auto(frame_or_file), "metavar": "FRAME|FILE"},
    "segments": {"type": or_auto(str), "metavar": "RANGES"},
    "axes": {"type": or_auto(str), "metavar": "RANGES"},
    "ends": {"type": _place, "nargs": 2, "metavar": "BASIN"},
    "exponents": {"type": float, "nargs": 2, "metavar": ("M", "N")},
    "weights": {"metavar": "FILE"},
    "compare": {"nargs": "+", "metavar": "LINKAGE"},
    "compare_selections": {"nargs": "+", "metavar": "ATOMS"},
    "types": {"nargs": "+", "metavar": "TYPE"},
    "sigma": {"type": sigma, "metavar": "X|TYPE=X,…"},
    "sigma_range": {"type": float, "nargs": 2, "metavar": ("LOW", "HIGH")},
}

_FRAME = "a frame number, counted from 0 among those that --start, --stop and --step leave"

# For options that take another form than their argument, or whose entry does not stand alone.
_HELP = {
    "load.start": "The first frame to read, counted from 0. A negative one counts from the end.",
    "load.stop": "Read up to this frame, without it. A negative one counts from the end.",
    "load.step": "Read every so many frames.",
    "folding_degree.segments": 'Residue ranges, such as "2-9,B:12-15". The default proposes them '
    "from the reference structure's secondary structure.",
    "folding_degree.structure": f"The reference structure: {_FRAME}, or a file of the same "
    "sequence, whose first frame is used. The default is typical of the most structured frames.",
    "folding_degree.ends": "The two basins that the path joins, each by name or by a point in it, "
    "such as 0.2,0.8. The default takes the least and the most formed.",
    "folding_degree.weights": "A table with a column called weight, or bare numbers: one for each "
    "frame that --start, --stop and --step leave. They give a second, reweighted surface.",
    "folding_degree.temperature": "The simulation's temperature in K, for the free energy.",
    "folding_degree.bins": "Bins along each axis of the free energy. The default goes by the "
    "number of frames.",
    "resolution_relevance.n_clusters": "The number of clusters. With neither this nor --cutoff, "
    "it is the most relevant one.",
    "resolution_relevance.cutoff": "Cut the tree at this RMSD in Å instead. For single, complete, "
    "average and weighted linkage.",
    "resolution_relevance.compare": "Further linkages, whose curves are ranked beside this one.",
    "resolution_relevance.compare_selections": "Further selections, ranked likewise.",
    "reduce_trajectory.reference": f"A structure's file, or {_FRAME}. It serves the checks and "
    "plots, and has no say in which frames are kept. The default is a typical frame.",
    "biceps.sigma": "A fixed σ in the observables' units: one for all, or one for each of some "
    "types, as in noe=0.5,J=1.",
}


def _description(function: Any, name: str) -> str:
    """A parameter's entry in a NumPy docstring, or the entry that it refers to."""
    section = (inspect.getdoc(function) or "").partition("Parameters\n----------\n")[2]
    entries = re.findall(r"^(\w[\w, ]*)\n((?: {4}.*\n?)+)", section.split("\n\n")[0], re.M)
    text = next((" ".join(body.split()) for key, body in entries if name in key.split(", ")), "")
    if other := re.search(r"(?:, a|A)s for `(\w+)`\.", text):
        return _description(getattr(mdwidgets, other[1]), name)
    return text
