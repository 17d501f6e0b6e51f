"""Rerun the benchmarks and print their tables: ``python -m benchmarks [--write] [names]``."""

import argparse
import platform
import re
import subprocess
import sys
from importlib.metadata import version
from pathlib import Path

from mdwidgets.kernels.simd import LANES
from mdwidgets.runtime.resources import n_threads

NAMES = (
    "systems",
    "rmsd",
    "overview",
    "good_turing",
    "input",
    "folding",
    "relevance",
    "states",
    "reduction",
    "biceps",
    "widgets",
    "browser",
    "first_picture",
    "uncertainty",
    "forecast",
)
PAGES = sorted((Path(__file__).parents[1] / "docs").glob("*.md"))


def machine() -> str:
    info = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    libraries = ", ".join(
        f"{name} {version(name)}" for name in ("numba", "numpy", "scipy", "mdtraj")
    )
    return (
        f"{model[1] if model else platform.machine()}, {n_threads()} cores, {32 * LANES}-bit "
        f"vectors; {platform.system()}, Python {platform.python_version()}, {libraries}.\n"
    )


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", help=f"some of {', '.join(NAMES)}; default: all")
    parser.add_argument("--write", action="store_true", help="put the tables into the docs")
    options = parser.parse_args()
    if unknown := set(options.names) - set(NAMES):
        parser.error(f"no benchmark is called {min(unknown)}")
    for name in ("machine", *(options.names or NAMES)):
        command = [sys.executable, "-m", f"benchmarks.bench_{name}"]
        text = machine() if name == "machine" else subprocess.check_output(command, text=True)
        if name != "machine":  # a peer may print a banner
            text = "".join(line for line in text.splitlines(True) if line.startswith("|"))
        print(text, flush=True)
        if options.write:
            page = next(p for p in PAGES if f"<!-- {name} -->" in p.read_text())
            before, mark, rest = page.read_text().partition(f"<!-- {name} -->\n")
            page.write_text(before + mark + text + rest[rest.index("<!-- end -->") :])


if __name__ == "__main__":
    main()
