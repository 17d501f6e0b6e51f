"""The overview's figures."""

from functools import partial

from mdwidgets.plots.overview.course import course, means
from mdwidgets.plots.overview.landscapes import landscapes
from mdwidgets.plots.overview.residues import rmsf, secondary_structure
from mdwidgets.plots.spec import Panels

PANELS: Panels = {
    "RMSD": partial(course, name="rmsd"),
    "Radius of gyration": partial(course, name="radius_of_gyration"),
    "Contacts": partial(course, name="native_contacts"),
    "RMSF": rmsf,
    "Secondary structure": secondary_structure,
    "Landscapes": landscapes,
    "Means": means,
}
