import ast
import json
import os
import shutil
import subprocess
import sys
import tomllib
from importlib import metadata
from pathlib import Path

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from mdwidgets.kernels import cache

ROOT = Path(__file__).parents[2]
PIP = [sys.executable, "-m", "pip", "--quiet"]

RUN_TOUR = """
import nbclient, nbformat
book = nbformat.read("mdwidgets-workshop/0-tour.ipynb", 4)
book.cells.append(nbformat.v4.new_code_cell("explorer.wait(); print(mdw.__file__)"))
nbclient.NotebookClient(book, timeout=600).execute()
print(book.cells[-1].outputs[-1].text)
"""


def names(requirements):
    return {canonicalize_name(Requirement(line).name) for line in requirements}


def imported_packages():
    modules = set()
    for file in (ROOT / "mdwidgets").rglob("*.py"):
        for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                modules |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom) and not node.level:
                modules.add(node.module)
    tops = {module.partition(".")[0] for module in modules} - {"mdwidgets"}
    owners = metadata.packages_distributions()
    return names(owners.get(top, [top])[0] for top in tops - sys.stdlib_module_names)


def test_the_requirements_are_what_the_code_imports():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    required, imported = names(project["dependencies"]), imported_packages()
    assert required - imported <= {"ipykernel"}  # it runs the notebooks
    # distributed comes with dask[distributed]. Files that need the others ask for them.
    optional = names(project["optional-dependencies"]["mdanalysis"])
    optional |= {"distributed", "gsd", "netcdf4"}
    assert imported - required <= optional


@pytest.mark.slow
def test_a_wheel_runs_the_tour_outside_the_checkout_and_a_git_url_gives_the_same_files(tmp_path):
    subprocess.run([*PIP, "wheel", "--no-deps", "--wheel-dir", tmp_path, ROOT], check=True)
    site, cloned, home = tmp_path / "site", tmp_path / "cloned", tmp_path / "home"
    for target, source, kind in (
        (site, next(tmp_path.glob("*.whl")), "archive"),
        (cloned, f"git+{ROOT.as_uri()}", "vcs"),
    ):
        options = ["--no-deps", "--no-compile", "--target", target]
        subprocess.run([*PIP, "install", *options, source], check=True)
        assert f"{kind}_info" in json.loads(next(target.glob("*/direct_url.json")).read_text())
    ours, theirs = ({p.relative_to(t) for p in t.glob("mdwidgets/**/*")} for t in (site, cloned))
    assert ours == theirs

    # Compiling is tested elsewhere, so the installation gets the kernels that are at hand.
    shutil.copytree(cache.folder(), site / "mdwidgets/kernels/__pycache__")
    home.mkdir()
    place = {"cwd": home, "env": os.environ | {"PYTHONPATH": str(site)}}
    subprocess.run([site / "bin/mdwidgets", "lab", "--no-launch"], check=True, **place)
    used = subprocess.check_output([sys.executable, "-c", RUN_TOUR], text=True, **place)
    assert Path(used.strip()).is_relative_to(site)
    assert len(list(home.glob("*/*.ipynb"))) == len(list(ROOT.glob("notebooks/*.ipynb")))
