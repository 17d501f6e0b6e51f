"""The figures of a folding degree result."""

from mdwidgets.plots.folding.angles import categories, ramachandran
from mdwidgets.plots.folding.basins import comparison, populations
from mdwidgets.plots.folding.energy import free_energy, path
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

OTHER_PANELS: dict[str, Panels] = {"free_energy": {"Free energy": plain_surface}}
