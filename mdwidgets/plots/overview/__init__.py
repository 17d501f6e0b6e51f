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

MAIN = {
    "RMSD": "RMSD to the reference against time. Runs lie end to end, each in its own colour, and "
    "their distributions are on the right. A grey stretch is a start that is suggested for "
    "cutting as equilibration.",
    "RMSF": "Root-mean-square fluctuation of each residue about its mean position. Thin lines are "
    "the single runs, or the two halves of one; where they part, the value has not converged.",
    "Secondary structure": "Helix and strand by DSSP in an even sample of frames, with each "
    "residue's share of them on the right. Blank is coil.",
    "Landscapes": "The frames on the first two principal components of the atoms' coordinates "
    "(left) and of the sines and cosines of φ and ψ (right). Where the colour is −ln P, P is the "
    "density of frames, and dark basins are well populated.",
}
EMPTY = {
    "Contacts": lambda result: not result.n_contacts,
    "Secondary structure": lambda result: not result.secondary_structure.any(),
}
