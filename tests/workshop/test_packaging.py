import ast
import json
import os
import shutil
import subprocess
import sys
import tomllib
from importlib import metadata
from pathlib import Path

from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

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
    # distributed comes with dask[distributed]. gsd is asked for when a GSD file is opened.
    optional = names(project["optional-dependencies"]["mdanalysis"]) | {"distributed", "gsd"}
    assert imported - required <= optional


def test_a_wheel_and_a_git_url_each_run_the_tour_outside_the_checkout(tmp_path):
    subprocess.run([*PIP, "wheel", "--no-deps", "--wheel-dir", tmp_path, ROOT], check=True)
    # Both go to the same place in turn, so that the kernels are compiled once.
    site, home = tmp_path / "site", tmp_path / "home"
    env = os.environ | {"PYTHONPATH": str(site), "NUMBA_CACHE_DIR": str(tmp_path / "kernels")}
    for source, kind in (
        (next(tmp_path.glob("*.whl")), "archive"),
        (f"git+{ROOT.as_uri()}", "vcs"),
    ):
        home.mkdir()
        subprocess.run([*PIP, "install", "--no-deps", "--target", site, source], check=True)
        assert f"{kind}_info" in json.loads(next(site.glob("*/direct_url.json")).read_text())
        subprocess.run(
            [site / "bin/mdwidgets", "lab", "--no-launch"], cwd=home, env=env, check=True
        )
        used = subprocess.check_output(
            [sys.executable, "-c", RUN_TOUR], cwd=home, env=env, text=True
        )
        assert Path(used.strip()).is_relative_to(site)
        assert len(list(home.glob("*/*.ipynb"))) == 8
        shutil.rmtree(site)
        shutil.rmtree(home)
