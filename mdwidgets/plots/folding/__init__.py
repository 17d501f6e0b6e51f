"""The figures of a folding degree result."""

from mdwidgets.plots.folding.angles import categories, ramachandran
from mdwidgets.plots.folding.basins import comparison, populations
from mdwidgets.plots.folding.energy import free_energy, has_no_path, path
from mdwidgets.plots.folding.history import helicity, residue_map, segments
from mdwidgets.plots.folding.surface import plain_surface
from mdwidgets.plots.spec import Panels

PANELS: Panels = {
    "Free energy": free_energy,
    "Path": path,
    "Basins": populations,
    "Compare": comparison,
    "Residues": residue_map,
    "Segments": segments,
    "Ramachandran": ramachandran,
    "Helicity": helicity,
    "DSSP": categories,
}

MAIN = {
    "Free energy": "Free energy over the variables on the axes; for a segment, 1 is a match with "
    "the reference. Letters mark the basins, and blank bins were never visited. The line is the "
    "lowest path between two basins, and the diamond is its highest point.",
    "Basins": "The share of the frames in each basin, with its 95% interval where that is "
    "determined, and as a dot for each of several runs. The table gives each basin's Cα RMSD to "
    "the reference structure, as the median and quartiles.",
    "Residues": "The folding degree of each residue along the trajectory. Blue is extended, and "
    "red is helix or turn.",
    "Compare": "The free energy of the same frames under each kind of reference, at tolerances of "
    "0.5 and 1, each with its barrier in kcal/mol. Only what they have in common is independent "
    "of those choices.",
}

EMPTY = {"Path": has_no_path}

OTHER_PANELS: dict[str, Panels] = {"free_energy": {"Free energy": plain_surface}}
