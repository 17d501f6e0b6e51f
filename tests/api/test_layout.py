"""The source's shape: no circles of imports, small folders, and documented results."""

import ast
import dataclasses
import graphlib
import inspect
import re
from pathlib import Path

import pytest

import mdwidgets as mdw
from mdwidgets.analysis.result import Result
from mdwidgets.methods import METHODS

ROOT = Path(mdw.__file__).parent
MODULES = {
    ".".join(path.relative_to(ROOT.parent).with_suffix("").parts).removesuffix(".__init__"): path
    for path in ROOT.rglob("*.py")
}


def imports_of(name):
    """Every import of the package's own files, inside functions and for annotations too."""
    tree = ast.parse(MODULES[name].read_text(encoding="utf-8"))
    if name in ("mdwidgets", "mdwidgets.methods"):  # they list every export for editors
        tree.body = [node for node in tree.body if not isinstance(node, ast.If)]
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            for alias in node.names:
                yield file if (file := f"{node.module}.{alias.name}") in MODULES else node.module


def test_no_files_import_each_other_in_a_circle():
    graph = {name: MODULES.keys() & set(imports_of(name)) for name in MODULES}
    assert sum(map(len, graph.values())) > len(graph)
    try:
        graphlib.TopologicalSorter(graph).prepare()
    except graphlib.CycleError as error:
        pytest.fail(" <- ".join(error.args[1]))


def test_a_folder_fits_a_screen():
    for folder in {path.parent for path in MODULES.values()} - {ROOT / "kernels"}:
        assert len(list(folder.glob("[a-z]*.py"))) <= 22, folder


def test_editors_see_every_export():
    sources = (
        MODULES[name].read_text(encoding="utf-8") for name in ("mdwidgets", "mdwidgets.methods")
    )
    nodes = (node for source in sources for node in ast.walk(ast.parse(source)))
    assert {node.asname or node.name for node in nodes if isinstance(node, ast.alias)} >= {
        *mdw.__all__
    }


@pytest.mark.parametrize("name", [n for n in mdw.__all__ if inspect.isfunction(getattr(mdw, n))])
def test_a_public_function_says_what_it_returns(name):
    assert name == "use_threads" or "Returns\n-------" in inspect.getdoc(getattr(mdw, name))


def test_every_field_of_a_result_is_documented():
    for method in METHODS.values():
        method.module("analysis")
    kinds, missing = [Result], []
    for kind in kinds:
        kinds += [each for each in kind.__subclasses__() if each.__module__ in MODULES]
        text = "".join(inspect.cleandoc(each.__doc__ or "") + "\n" for each in kind.__mro__)
        names = {
            name
            for line in re.findall(r"^(\w[\w, ]*)(?: :.*)?\n {4}", text, re.M)
            for name in line.split(", ")
        }
        missing += [
            f"{kind.__name__}.{f.name}"
            for f in dataclasses.fields(kind)
            if f.name not in names and f.name[0] != "_"
        ]
    assert len(kinds) > len(METHODS) and not missing


@pytest.mark.parametrize("method", METHODS.values(), ids=METHODS)
def test_a_widget_shows_its_functions_arguments_with_the_headline_second(method):
    shown = inspect.signature(method.load(method.widget)).parameters
    _, *own = inspect.signature(method.load(method.functions[0])).parameters
    assert list(shown)[1] == method.headline
    assert set(own) - {"progress", "client"} <= shown.keys() & method.settings.keys()
