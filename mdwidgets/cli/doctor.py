"""``mdwidgets doctor``: check what is known to go wrong, and compile the kernels."""

import argparse
import tempfile
import time
from collections.abc import Iterator
from importlib import metadata
from pathlib import Path

from packaging.requirements import Requirement

from mdwidgets.cli.warmup import WARMUPS
from mdwidgets.errors import quiet
from mdwidgets.runtime.resources import available_memory, n_threads, usable_cores
from mdwidgets.text import format_bytes

Check = tuple[bool, str]

FRONT_END = {
    "nglview>=4.0,<=4.0.1": "the 3D view is made for these versions",
    "ipykernel!=7.0.*": "7.0 loses widget updates that come from a thread",
    "bqplot>=0.13.1,<0.14": "the plots are made for this series",
    "ipywidgets>=8.1,<9": "the controls are made for this series",
    "jupyterlab>=4.4": "older versions cannot load the extensions",
}
EXTENSIONS = (
    "@jupyter-widgets/jupyterlab-manager",
    "anywidget",
    "bqplot",
    "bqscales",
    "nglview-js-widgets",
)


def run(name: str, parser: argparse.ArgumentParser, words: list[str]) -> int:
    """Print one line a check. The status is 1 if any failed."""
    parser.add_argument("--no-compile", action="store_true", help="only check")
    options, healthy = parser.parse_args(words), True
    for group in (front_end, machine, caches, *(() if options.no_compile else (kernels,))):
        for passed, text in group():
            print("ok     " if passed else "PROBLEM", text, flush=True)
            healthy &= passed
    return 0 if healthy else 1


def front_end() -> Iterator[Check]:
    """Versions, and the browser's half of each widget library."""
    from jupyter_core.paths import jupyter_path

    for pin, reason in FRONT_END.items():
        wanted = Requirement(pin)
        found = _version(wanted.name)
        good = found is not None and wanted.specifier.contains(found, prereleases=True)
        remedy = f": {reason}. Run: pip install '{pin}'"
        yield good, f"{wanted.name} {found or 'is missing'}" + remedy * (not good)
    if _version("bqplot-gl"):
        yield False, "bqplot-gl stops brushes from working. Run: pip uninstall bqplot-gl"
    folders = [Path(folder) for folder in jupyter_path("labextensions")]
    for extension in EXTENSIONS:
        there = any((folder / extension / "package.json").exists() for folder in folders)
        remedy = " is missing. Install mdwidgets into the environment that runs JupyterLab."
        yield there, f"browser extension {extension}" + remedy * (not there)


def machine() -> Iterator[Check]:
    """Threads and memory."""
    from mdwidgets.kernels.simd import LANES

    threads, cores = n_threads(), usable_cores()
    remedy = ". Lower MDWIDGETS_THREADS or NUMBA_NUM_THREADS." if threads > 2 * cores else ""
    yield not remedy, f"threads: {threads}, on {cores} usable cores with {LANES} lanes{remedy}"
    free = available_memory()
    remedy = ". The examples need about 500 MB." if free < 5e8 else ""
    yield not remedy, f"memory: {format_bytes(free)} free{remedy}"


def caches() -> Iterator[Check]:
    """Whether compiled kernels, decoded frames, downloads and the list of fonts can be kept."""
    import matplotlib

    from mdwidgets.io import disk_cache
    from mdwidgets.kernels import cache

    remedy = "Set {} to a folder that you can write to."
    if place := cache.folder():
        yield True, f"cache of compiled kernels: {place}"
    else:
        problem = "no folder can be written, so every session compiles again."
        yield False, f"cache of compiled kernels: {problem} {remedy.format('NUMBA_CACHE_DIR')}"
    what, folder = "cache of decoded frames and downloads", disk_cache.folder()
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
        yield True, f"{what}: {folder.parent}"
    except OSError as error:
        yield False, f"{what}: {folder}: {error.strerror}. {remedy.format('MDWIDGETS_CACHE')}"
    fonts = Path(matplotlib.get_cachedir())
    if fonts.name.startswith("matplotlib-") and fonts.parent == Path(tempfile.gettempdir()):
        problem = "only a temporary folder can be written."  # which matplotlib falls back on
        yield False, f"cache of matplotlib's fonts: {problem} {remedy.format('MPLCONFIGDIR')}"
    else:
        yield True, f"cache of matplotlib's fonts: {fonts}"


def kernels() -> Iterator[Check]:
    """Compile every method, by running it on a little of the example."""
    for name, exercise in WARMUPS.items():
        start = time.perf_counter()
        with quiet():
            exercise()
        yield True, f"kernels for {name} are ready ({time.perf_counter() - start:.1f} s)"


def _version(package: str) -> str | None:
    try:
        return metadata.version(package)
    except metadata.PackageNotFoundError:
        return None
