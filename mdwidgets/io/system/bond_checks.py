"""What bond lengths tell of coordinates that do not name their atoms. Nothing here refuses."""

from __future__ import annotations

import numpy as np

from mdwidgets.arrays import Doubles, Ints
from mdwidgets.io.formats.base import Chunk
from mdwidgets.io.system.chains import AMINO_ACID, NUCLEOTIDE
from mdwidgets.io.system.geometry import (
    as_stored,
    close_pairs,
    distinct_pairs,
    separations,
    shortest,
)
from mdwidgets.io.system.links import COVALENT
from mdwidgets.io.system.model import System
from mdwidgets.io.system.residue_names import BY_LETTER, standard_name

_UNITS = {
    0.1: "nanometres were taken for Å",
    10.0: "Å were taken for nanometres",
    1.8897: "they are in bohr",
}
_NEARBY = 12.0  # Å; atoms that swapped places are closer than this, and those across a box are not


def wrong_unit(system: System, samples: Chunk, structure: Chunk | None) -> str | None:
    """A warning if all bonds are too long or too short by one well-known factor."""
    table = system.residues
    if table.has_backbone:
        pairs, usual, what = np.stack([table.ca, table.c], axis=1)[table.c >= 0], 1.52, "Cα–C bonds"
    elif len(table) > 2:
        pairs, usual, what = np.stack([table.ca[:-1], table.ca[1:]], axis=1), 3.7, "Cα neighbours"
    elif structure is not None and len(pairs := _bonds(system, structure)[0]):
        usual, what = float(np.median(shortest(structure, *pairs.T))), "Bonds"
    else:
        return None
    lengths = separations(samples, *pairs.T)
    for factor, cause in _UNITS.items():
        slack = (0.05 if 1 < factor < 2 else 0.2) * usual * factor
        if np.mean(abs(lengths - usual * factor) < slack) > 0.7:
            return (
                f"{what} measure {np.nanmedian(lengths):.3g} Å, where about {usual:.2g} Å is "
                f"usual, so the coordinates are probably in another unit: {cause}. They were not "
                "rescaled, and all lengths are off by that factor. Convert the file."
            )
    return None


def wrong_order(
    system: System, samples: Chunk, structure: Chunk | None, top: str | None
) -> tuple[str | None, bool]:
    """A warning if some bonds are too long in every sample, and whether that is most of them.

    `top` names the topology's file. Without one, nonsense throughout is taken to be meant.
    """
    pairs, limits = _bonds(system, structure)
    if not len(pairs):
        return None, False
    lengths = shortest(samples, *pairs.T)
    wrong = lengths > limits
    swapped = wrong & (shortest(as_stored(samples), *pairs.T) < _NEARBY)
    owners = system.owner[pairs[:, 0]]
    # A ligand may be the only residue in another order.
    one_residue = np.bincount(owners, swapped) >= np.maximum(4, 0.3 * np.bincount(owners))
    remedy = "Results are wrong. Give the topology that the trajectory was written with."
    if 2 * wrong.sum() > len(pairs) > 3 and (top or wrong.mean() < 0.7):
        return (
            f"Most bonds have impossible lengths, so {top or 'the topology'} probably lists other "
            f"atoms than the trajectory, or the same in another order. {remedy}"
        ), True
    if wrong.mean() < 0.7 and (swapped.sum() >= max(3, 0.02 * len(pairs)) or one_residue.any()):
        first, second = pairs[swapped][0]
        names = "–".join(system.columns.atoms[atom][0] for atom in (first, second))
        return (
            f"{swapped.sum():,} bonds have impossible lengths in every frame tried, such as "
            f"{names} of {system.label(first)} at {lengths[swapped][0]:.1f} Å. So "
            f"{top or 'the topology'} probably lists the atoms in another order than the "
            f"trajectory. {remedy}"
        ), False
    return None, False


def _bonds(system: System, structure: Chunk | None) -> tuple[Ints, Doubles]:
    """Pairs within the solute that must be close, and how close in Å."""
    table, atoms = system.residues, system.columns.atoms
    if system.chains and not (table.has_backbone or system.polymer(NUCLEOTIDE).any()):
        steps = [np.stack([c.anchors[:-1], c.anchors[1:]], 1)[c.bonded[1:]] for c in system.chains]
        pairs = np.concatenate(steps)
        return pairs, np.full(len(pairs), 6.0 if system.main_kind == AMINO_ACID else 9.0)
    usual = np.array([standard_name(n) in BY_LETTER.values() for n in table.name.tolist()], bool)
    named = [(table.n, table.ca), (table.ca, table.c), (table.c, table.o), (table.ca, table.cb)]
    found = [np.stack(pair, axis=1)[usual] for pair in named]
    solute = (system.polymer() | system.ligands) & ~system.virtual
    if structure is None:
        pairs = np.concatenate([*found, system.bonds])
    else:
        own = np.flatnonzero(solute)
        near = own[close_pairs(structure.xyz[0, own], structure.boxes[0], 1.65)]
        pairs = np.concatenate([*found, near[system.heavy[near].any(axis=1)]])
    pairs = pairs[(pairs >= 0).all(axis=1)]
    pairs = pairs[solute[pairs].all(axis=1) & (np.diff(system.owner[pairs]) == 0).ravel()]
    symbols = np.array([atom[1] for atom in atoms])
    light = np.isin(symbols[pairs], ("H", "C", "N", "O")).all(axis=1)
    # Beads have bonds and elements too, but no hydrogens and no backbone.
    atomic = np.bincount(system.owner, np.isin(symbols, ("H", "O")))[system.owner] > 0
    pairs = distinct_pairs(pairs[light & atomic[pairs[:, 0]] & system.heavy[pairs].any(axis=1)])
    if structure is not None:
        pairs = pairs[shortest(structure, *pairs.T) <= COVALENT]
    return pairs, np.full(len(pairs), COVALENT)
