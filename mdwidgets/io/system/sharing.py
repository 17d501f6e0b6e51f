"""The atoms that several sources of frames have in common, whatever their order and solvent."""

from __future__ import annotations

from collections import Counter
from typing import NamedTuple

import numpy as np

from mdwidgets.arrays import Ints
from mdwidgets.io.system.matching import match_atoms
from mdwidgets.io.system.model import FEW_COPIES
from mdwidgets.io.system.residue_names import BY_LETTER, ION, WATER, base_name, standard_name
from mdwidgets.io.system.topology import TopologyTable
from mdwidgets.text import counted, listed


class Places(NamedTuple):
    """Where another source has each atom, or -1, and a warning if its sequence differs."""

    atoms: Ints
    warnings: tuple[str, ...] = ()


def same_atoms(own: TopologyTable, other: TopologyTable) -> bool:
    """Whether both name the same atoms of the same residues, in one order."""
    return own is other or (len(own.atoms) == len(other.atoms) and _names(own) == _names(other))


def places_in(other: TopologyTable, own: TopologyTable, name: str) -> Places:
    """Find the atoms of `own` in `other`, which messages call `name`.

    Solvent is matched in order where both have as much of it, and is otherwise left out.
    """
    counts = [Counter(residue[0] for residue in side.residues) for side in (own, other)]
    differing = {
        kind
        for kind in counts[0] | counts[1]
        if counts[0][kind] != counts[1][kind] and _is_solvent(kind, counts)
    }
    mine, theirs = (
        np.flatnonzero([side.residues[atom[2]][0] not in differing for atom in side.atoms])
        for side in (own, other)
    )
    left, right = own.only(mine.tolist()), other.only(theirs.tolist())
    places = np.full(len(own.atoms), -1)
    if len(mine) and same_atoms(left, right):
        places[mine] = theirs
        return Places(places)
    match = match_atoms(left.to_mdtraj(), np.arange(len(mine)), right.to_mdtraj(), name, 1)
    places[mine[match.own]] = theirs[match.other]
    return Places(places, match.warnings[-1:] if match.mutations else ())


def account(sides: list[tuple[TopologyTable, Ints]]) -> tuple[list[str], list[str]]:
    """The notes and warnings for sources of which only these atoms are used, in this order."""
    counts = [Counter(residue[0] for residue in columns.residues) for columns, _ in sides]
    solvent, solute = set[str](), dict[str, None]()
    for columns, used in sides:
        for atom in np.setdiff1d(np.arange(len(columns.atoms)), used).tolist():
            name, _, place = columns.atoms[atom]
            kind, number, code, *_ = columns.residues[place]
            if kind in solvent or _is_solvent(kind, counts):
                solvent.add(kind)
            else:
                solute[f"{name} of {kind}{number}{code}"] = None
    note = (
        f"Matched the sources by name, and used the {counted(len(sides[0][1]), 'atom')} they share"
    )
    note += f", without {listed(sorted(solvent))}." if solvent else "."
    if not solute:
        return [note], []
    return [note], [
        f"The sources differ in more than their solvent. Left out what only some have: "
        f"{listed(list(solute), 4)}."
    ]


def _names(columns: TopologyTable) -> list[tuple[str, str]]:
    return [(name, columns.residues[place][0]) for name, _, place in columns.atoms]


def _is_solvent(kind: str, counts: list[Counter[str]]) -> bool:
    """Water, ions, and whatever else comes in many copies that are no part of a chain."""
    if standard_name(kind) in BY_LETTER.values() or base_name(kind) or kind in BY_LETTER:
        return kind == "W" and all(c["A"] == 0 for c in counts)
    upper = kind.upper()
    many = max(count[kind] for count in counts) > FEW_COPIES
    return bool(many or WATER.fullmatch(upper) or ION.fullmatch(upper))
