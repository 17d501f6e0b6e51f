"""JupyterLab widgets, and the functions behind them, for molecular dynamics trajectories.

Lengths are in Å and times in ps. Frames count from 0. Names are imported on first use, so a
script that only analyses never loads a Jupyter package.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from mdwidgets._version import __version__
from mdwidgets.errors import AnalysisWarning, Cancelled, InputError
from mdwidgets.methods import OWNERS

if TYPE_CHECKING:
    from mdwidgets import examples as examples
    from mdwidgets.analysis.ensemble.ensemble import Ensemble as Ensemble
    from mdwidgets.analysis.ensemble.reading import read_measurements as read_measurements
    from mdwidgets.analysis.result import load_result as load_result
    from mdwidgets.analysis.rmsd_matrix import rmsd_matrix as rmsd_matrix
    from mdwidgets.analysis.uncertainty import estimate as estimate
    from mdwidgets.io import Trajectory as Trajectory
    from mdwidgets.io import load as load
    from mdwidgets.methods import *  # noqa: F403
    from mdwidgets.runtime.resources import use_threads as use_threads
    from mdwidgets.widgets.explorer import Explorer as Explorer

_HOMES = {
    "Ensemble": "analysis.ensemble.ensemble",
    "Explorer": "widgets.explorer",
    "Trajectory": "io",
    "estimate": "analysis.uncertainty",
    "load": "io",
    "load_result": "analysis.result",
    "read_measurements": "analysis.ensemble.reading",
    "rmsd_matrix": "analysis.rmsd_matrix",
    "use_threads": "runtime.resources",
}

__all__ = ["AnalysisWarning", "Cancelled", "InputError", "__version__", "examples"]
__all__ += [*_HOMES, *OWNERS]


def __getattr__(name: str) -> Any:
    if name == "examples":
        return import_module("mdwidgets.examples")
    if name in OWNERS:
        globals()[name] = OWNERS[name].load(name)
    elif name in _HOMES:
        globals()[name] = getattr(import_module(f"mdwidgets.{_HOMES[name]}"), name)
    else:
        raise AttributeError(f"module 'mdwidgets' has no attribute {name!r}")
    return globals()[name]


def __dir__() -> list[str]:
    return list(__all__)
