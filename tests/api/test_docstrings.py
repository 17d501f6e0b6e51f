"""The examples in the package's docstrings give what they show."""

import doctest
import pkgutil
from importlib import import_module

import pytest

import mdwidgets

pytestmark = pytest.mark.filterwarnings("ignore::mdwidgets.AnalysisWarning")

MODULES = [
    mdwidgets.__name__,
    *(
        module.name
        for module in pkgutil.walk_packages(mdwidgets.__path__, "mdwidgets.")
        if not module.name.endswith(".__main__")  # importing it runs the command
    ),
]
DOCSTRINGS = {
    docstring.name: docstring
    for name in MODULES
    for docstring in doctest.DocTestFinder().find(import_module(name))
    if any(not example.options.get(doctest.SKIP) for example in docstring.examples)
}


def test_the_search_finds_functions_and_classes():
    assert {"good_turing", "Explorer"} <= {name.rpartition(".")[2] for name in DOCSTRINGS}


@pytest.mark.parametrize("name", DOCSTRINGS)
def test_an_example_gives_what_it_shows(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    report = []
    runner = doctest.DocTestRunner(verbose=False, optionflags=doctest.NORMALIZE_WHITESPACE)
    assert not runner.run(DOCSTRINGS[name], out=report.append).failed, "".join(report)
