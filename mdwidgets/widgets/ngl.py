"""nglview's widget, made to ask the browser for the front end that nglview ships.

nglview 4.0 and 4.0.1 both ship front end 3.1.5, but 4.0.1 asks for "4.0", and so never draws.
"""

import sys
from importlib import metadata
from types import ModuleType

import traitlets

FRONT_END = "3.1.5"

# Importing nglview makes a widget of its own, the colour registry, so the cure has to come first.
if "nglview" not in sys.modules and metadata.version("nglview") == "4.0.1":
    _versions = sys.modules["nglview._frontend"] = ModuleType("nglview._frontend")
    vars(_versions)["__frontend_version__"] = FRONT_END

import nglview  # noqa: E402


class NGLWidget(nglview.NGLWidget):
    """Draws even if nglview was imported before this module."""

    _model_module_version = traitlets.Unicode(FRONT_END).tag(sync=True)
    _view_module_version = traitlets.Unicode(FRONT_END).tag(sync=True)
