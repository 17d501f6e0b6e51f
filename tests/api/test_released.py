"""What a release offered is still there: names, signatures, traits, panels, tabs and flags.

Each file in ``released/`` is one release's snapshot, and is never edited. Additions pass; removals
and reorderings fail. Everything is reached through public names, so modules are free to move.

To add a release, put a sample of each new kind of result or widget into `samples`, and run this
file with that release installed. It writes ``released/<version>.json``::

    python tests/api/test_released.py
"""

import argparse
import dataclasses
import inspect
import json
import re
import runpy
import typing
from collections.abc import Mapping
from contextlib import ExitStack, closing, contextmanager, suppress
from importlib import import_module
from pathlib import Path
from unittest import mock

import ipywidgets
import pytest

import mdwidgets as mdw

pytestmark = pytest.mark.filterwarnings("ignore::mdwidgets.AnalysisWarning")

FOLDER = Path(__file__).with_name("released")
RELEASES = {path.stem: json.loads(path.read_text("utf-8")) for path in FOLDER.glob("*.json")}

# These defaults, like None and "auto", are the product's own choice, and may get better.
LEFT_TO_THE_PRODUCT = {"averaging", "rule", "steps", "repeats", "tab"}
ANY = "<any>"


@contextmanager
def samples():
    """One small object of each public kind, by a name without dots."""
    traj, quick = mdw.examples.chignolin()[::50], {"steps": 1000, "repeats": 2}
    models = [
        mdw.Ensemble(prior, [[2.0, 8.0], [6.0, 4.0]], [3.0, 7.0], name=name)
        for name, prior in (("a", [0.5, 0.5]), ("b", [0.1, 0.9]))
    ]
    made = {
        "mdwidgets": mdw,
        "examples": mdw.examples,
        "io": import_module("mdwidgets.io"),
        "Trajectory": traj,
        "locate": traj.locate(0),
        "Ensemble": models[0],
        "good_turing": mdw.good_turing(traj, classical=True),
        "folding_degree": mdw.folding_degree(traj),
        "free_energy": (surface := mdw.free_energy([0.1, 0.1, 0.9], bins=2)),
        "path": surface.path(0.1, 0.9),
        "resolution_relevance": (relevance := mdw.resolution_relevance(traj)),
        "partition": relevance.partition(3),
        "compare_linkages": mdw.compare_linkages(traj, ["average", "ward"]),
        "reduce_trajectory": mdw.reduce_trajectory(traj),
        "estimate": mdw.estimate([1.0, 2.0, 4.0]),
        "overview": mdw.overview(traj),
        "metastable_states": mdw.metastable_states(traj),
        "cross_validate": mdw.cross_validate(models[0], folds=2, **quick),
        "biceps": mdw.biceps(models[0], **quick),
        "biceps_score": mdw.biceps_score(models[0], **quick),
        "rank_models": mdw.rank_models(models, **quick),
        "score_convergence": mdw.score_convergence(models[0], counts=[1, 2], **quick),
    }
    shown = {
        "OverviewWidget": ["overview"],
        "GoodTuringWidget": ["good_turing"],
        "FoldingDegreeWidget": ["folding_degree"],
        "RelevanceWidget": ["resolution_relevance", "compare_linkages"],
        "ReductionWidget": ["reduce_trajectory"],
        "BicepsWidget": ["biceps", "rank_models", "score_convergence"],
    }
    with ExitStack() as stack:
        for kind, results in shown.items():
            for name in results:
                widget = getattr(mdw, kind)(made[name])
                made[f"{kind}({name})"] = stack.enter_context(closing(widget))
        made["Explorer"] = stack.enter_context(closing(mdw.Explorer(traj)))
        yield made


def is_ours(kind):
    return kind.__module__.partition(".")[0] == "mdwidgets"


def own_names(thing):
    """The names without an underscore that mdwidgets itself gives an object."""
    if inspect.ismodule(thing):
        return ["matches", "reopen"] if thing.__name__ == "mdwidgets.io" else thing.__all__
    names = set(getattr(thing, "__dict__", ()))
    if isinstance(thing, ipywidgets.Widget):
        with closing(ipywidgets.VBox()) as plain:
            names -= set(dir(plain))
    names.update(*(vars(kind) for kind in type(thing).__mro__ if is_ours(kind)))
    return sorted(name for name in names if not name.startswith("_"))


def own_traits(kind):
    traits = kind.class_traits().keys() - ipywidgets.VBox.class_traits().keys()
    return sorted(name for name in traits if not name.startswith("_"))


def settable_traits(kind):
    return [name for name in own_traits(kind) if not getattr(kind, name).read_only]


def part(thing, name):
    """An attribute or, if that is a collection, its first item."""
    value = getattr(thing, name)
    while isinstance(value, Mapping | list | tuple) and value and not is_ours(type(value)):
        value = next(iter(value.values() if isinstance(value, Mapping) else value))
    return value


def signature(function):
    """The parameters that go by position, in order; all the names; and the defaults."""
    found = {"positional": [], "keywords": [], "defaults": {}}
    for name, parameter in inspect.signature(function).parameters.items():
        if name.startswith("_"):
            continue
        if parameter.kind is parameter.VAR_KEYWORD:
            extra = further_keywords(function, parameter)
            found["further"] = [key for key in extra if key not in found["keywords"]]
        elif parameter.kind is parameter.VAR_POSITIONAL:
            found["positional"].append("*")
        else:
            if parameter.kind is not parameter.KEYWORD_ONLY:
                found["positional"].append(name)
            if parameter.kind is not parameter.POSITIONAL_ONLY:
                found["keywords"].append(name)
            if parameter.default is not parameter.empty:
                found["defaults"][name] = repr(parameter.default)
    return found


def further_keywords(function, parameter):
    """What ``**kwargs`` stands for: traits, a record's fields, or a TypedDict's keys."""
    if inspect.isclass(function) and issubclass(function, ipywidgets.Widget):
        return [*settable_traits(function), "layout", "trajectory"]
    if dataclasses.is_dataclass(function):
        return [f.name for f in dataclasses.fields(function) if not f.name.startswith("_")]
    annotation = parameter.annotation
    if isinstance(annotation, str) and annotation.startswith("Unpack"):
        annotation = eval(annotation, vars(inspect.getmodule(function)))
    if typing.get_origin(annotation) is typing.Unpack:
        return list(typing.get_args(annotation)[0].__annotations__)
    return []


def member(thing, name):
    """A function's or class's signature, an error's bases, or "attribute"."""
    static = inspect.getattr_static(thing, name, None)
    if static is not None and inspect.isdatadescriptor(static):
        return "attribute"  # without computing it
    value = getattr(thing, name)
    if inspect.isclass(value) and issubclass(value, BaseException):
        return {"bases": [kind.__name__ for kind in value.__mro__]}
    return signature(value) if inspect.isroutine(value) or inspect.isclass(value) else "attribute"


def choices(widget, trait):
    """The values that a trait takes, in order, as its refusal of another lists them."""
    with pytest.raises(mdw.InputError) as refused:
        setattr(widget, trait, "?")
    return [text for text in re.findall(r"'([^']+)'", str(refused.value)) if text != "?"]


def widget_facts(widget):
    kind, pages = type(widget), "tab" if isinstance(widget, mdw.Explorer) else "panel"
    return {
        "traits": own_traits(kind),
        "settable": settable_traits(kind),
        "pages": choices(widget, pages),
    }


def arguments_of(*command):
    """The arguments of the parser that answers ``--help``, the unlisted ones included."""
    with (
        mock.patch.object(argparse.ArgumentParser, "print_help", autospec=True) as asked,
        mock.patch("sys.argv", ["mdwidgets", *command, "--help"]),
        pytest.raises(SystemExit),
    ):
        runpy.run_module("mdwidgets", run_name="__main__")
    return asked.call_args.args[0]._actions


def flags(*command):
    """How many values each flag takes, and its choices. Arguments without a flag go by place."""
    return {
        flag: {"values": action.nargs, "choices": list(action.choices or ())}
        for place, action in enumerate(
            sorted(arguments_of(*command), key=lambda action: bool(action.option_strings))
        )
        for flag in action.option_strings or [f"argument {place}"]
    }


def snapshot(made):
    """Describe each sample, and each kind of our objects that its attributes lead to."""
    objects, seen, queue = {}, set(), list(made.items())
    for path, thing in queue:
        if type(thing) in seen and not inspect.ismodule(thing):
            continue
        seen.add(type(thing))
        objects[path] = {name: member(thing, name) for name in own_names(thing)}
        for name in objects[path]:
            with suppress(mdw.InputError):
                if is_ours(type(value := part(thing, name))):
                    queue.append((f"{path}.{name}", value))
    overview = flags()
    return {
        "objects": objects,
        "widgets": {
            name: widget_facts(thing)
            for name, thing in made.items()
            if isinstance(thing, ipywidgets.Widget)
        },
        "commands": {"": overview} | {c: flags(c) for c in overview["argument 0"]["choices"]},
    }


def breaks(old, new):
    """How a call that suited the `member` `old` could fail, or mean something else, with `new`."""
    if isinstance(old, str) or isinstance(new, str) or ("bases" in old) != ("bases" in new):
        return [] if old == new else ["is another kind of thing"]
    if "bases" in old:
        return [f"is no {name}" for name in old["bases"] if name not in new["bases"]]
    found, had = [], [*old["keywords"], *old.get("further", ())]
    if new["positional"][: len(old["positional"])] != old["positional"]:
        found.append(f"does not start with {old['positional']}")
    has = {*new["keywords"], *new.get("further", ())}
    found += [f"lost {name}" for name in had if name not in has]
    for name in new["keywords"]:
        was_required = name in old["keywords"] and name not in old["defaults"]
        if name not in new["defaults"] and not was_required:
            found.append(f"requires {name}")
    for name, default in old["defaults"].items():
        free = name in LEFT_TO_THE_PRODUCT or default in ("None", "'auto'")
        if not free and new["defaults"].get(name, default) != default:
            found.append(f"has another default for {name}")
    return found


def released(section):
    """Each release's entries in one section, as test parameters."""
    return [
        pytest.param(name, entry, id=f"{version}-{name}")
        for version, content in sorted(RELEASES.items())
        for name, entry in content[section].items()
    ]


@pytest.fixture(scope="module")
def made():
    with samples() as objects:
        yield objects


def test_the_first_release_is_pinned():
    assert "good_turing" in RELEASES["0.1.0"]["objects"]["mdwidgets"]


@pytest.mark.parametrize(("path", "members"), released("objects"))
def test_names_and_signatures_stay(path, members, made):
    root, *steps = path.split(".")
    thing = made[root]
    for step in steps:
        thing = part(thing, step)
    if inspect.ismodule(thing):
        assert set(members) <= set(thing.__all__)
    faults = {name: breaks(old, member(thing, name)) for name, old in members.items()}
    assert not {name: found for name, found in faults.items() if found}


@pytest.mark.parametrize(("name", "old"), released("widgets"))
def test_traits_panels_and_tabs_stay(name, old, made):
    new = widget_facts(made[name])
    assert set(old["traits"]) <= set(new["traits"])
    assert set(old["settable"]) <= set(new["settable"])
    assert [title for title in new["pages"] if title in old["pages"]] == old["pages"]


@pytest.mark.parametrize(("command", "old"), released("commands"))
def test_flags_stay(command, old):
    new = flags(*command.split())
    assert set(old) <= set(new)
    for flag, form in old.items():
        assert new[flag]["values"] == form["values"], flag
        assert not new[flag]["choices"] or set(form["choices"]) <= set(new[flag]["choices"]), flag


class Options(typing.TypedDict):
    e: int


def original(a, b=1, *, c=None, d=2, **options: typing.Unpack[Options]): ...


@pytest.mark.parametrize(
    ("later", "fault"),
    [
        (original, None),
        (lambda a, b=1, *, c=None, d=2, e=0: 0, None),
        (lambda a, b=1, new=0, *, c=None, d=2, e=0: 0, None),
        (lambda a, b=1, d=2, *, e=0, c="chosen": 0, None),
        (lambda a=0, b=1, *, c=None, d=2, e=0: 0, None),
        (lambda a, new=0, b=1, *, c=None, d=2, e=0: 0, "does not start"),
        (lambda a, *, b=1, c=None, d=2, e=0: 0, "does not start"),
        (lambda a, /, b=1, *, c=None, d=2, e=0: 0, "lost a"),
        (lambda a, b=1, *, c=None, e=0: 0, "lost d"),
        (lambda a, b=1, *, c=None, d=2: 0, "lost e"),
        (lambda a, b=1, *, c, d=2, e=0: 0, "requires c"),
        (lambda a, b=1, *, c=None, d=2, e=0, new: 0, "requires new"),
        (lambda a, b=3, *, c=None, d=2, e=0: 0, "another default for b"),
    ],
)
def test_additions_pass_and_other_changes_fail(later, fault):
    found = breaks(signature(original), signature(later))
    assert [fault in text for text in found] == [True] if fault else not found


def as_json(node, depth=3):
    """JSON with a line for each name or flag."""
    if not depth or not isinstance(node, dict):
        return json.dumps(node, ensure_ascii=False)
    indent = "\n" + " " * (4 - depth)
    items = (f"{indent}{json.dumps(k)}: {as_json(v, depth - 1)}" for k, v in node.items())
    return "{" + ",".join(items) + indent[:-1] + "}"


if __name__ == "__main__":
    with samples() as objects:
        text = as_json(snapshot(objects)) + "\n"
    with (FOLDER / f"{mdw.__version__}.json").open("x", encoding="utf-8") as file:
        file.write(text)
