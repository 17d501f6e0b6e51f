"""The chains of every kind of polymer, and a topology that has just those chains."""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from mdwidgets.arrays import Bools, Ints
from mdwidgets.io.formats.base import Chunk
from mdwidgets.io.system.geometry import separations, shortest
from mdwidgets.io.system.residue_names import CAPS, ION, WATER, base_name
from mdwidgets.io.system.residues import PEPTIDE_BOND, ResidueTable, name_chains
from mdwidgets.io.system.topology import Residue, TopologyTable

AMINO_ACID, NUCLEOTIDE, BEAD = "amino acid", "nucleotide", "bead residue"

_NUCLEOTIDE_STEP, _BEAD_STEP = 9.0, 7.5  # Å, at most, between bonded residues' anchors
_FEWEST_BEADS, _MOST_SITES = 5, 10  # residues in a chain of unknown beads, and atoms in each


@dataclass(frozen=True, eq=False)
class Chain:
    """A polymer chain, which may have gaps.

    Attributes
    ----------
    name, kind
        Its unique name, and what its residues are called in messages.
    residues, anchors
        (residues,): their indices, and one atom of each: Cα, C4′ or a backbone bead.
    bonded
        (residues,): whether each is bonded to the one before.
    caps
        The residues that cap its ends.
    """

    name: str
    kind: str
    residues: Ints
    anchors: Ints
    bonded: Bools
    caps: tuple[int, ...] = ()


def protein_chains(table: ResidueTable, columns: TopologyTable) -> list[Chain]:
    """The chains of a table."""
    bonded = np.append(False, table.previous_ca[1:] == table.ca[:-1])
    chains = []
    for a, b in pairwise([*np.flatnonzero(np.diff(table.chain, prepend=-1)), len(table)]):
        ends = (
            table.previous_c[a],
            table.previous_ca[a],
            table.next_n[b - 1],
            table.next_ca[b - 1],
        )
        beside = sorted({columns.atoms[atom][2] for atom in ends if atom >= 0})
        caps = tuple(r for r in beside if columns.residues[r][0].upper() in CAPS)
        links = np.append(False, bonded[a + 1 : b])
        name = str(table.chain_id[a])
        chains.append(Chain(name, AMINO_ACID, table.index[a:b], table.ca[a:b], links, caps))
    return chains


def nucleic_chains(residues: list[Residue], chain_names: list[str], frames: Chunk) -> list[Chain]:
    """RNA and DNA, as atoms or beads. A nucleotide that stands alone, such as ATP, is a ligand."""
    named = {name for name in {residue.name for residue in residues} if base_name(name)}
    found = [
        (r, _nucleotide_anchor(r, r.name in named)) for r in residues if _may_be_base(r, named)
    ]
    units = [(residue, anchor) for residue, anchor in found if anchor >= 0]
    starts, bonded = [0], [False]
    for (before, first), (residue, second) in pairwise(units):
        step = residue.number - before.number
        bond = before.find("O3'", "O3*"), residue.find("P")
        if min(bond) >= 0 and min(len(before.atoms), len(residue.atoms)) > 8:
            linked = shortest(frames, *bond)[0] <= PEPTIDE_BOND
        else:  # a whole nucleotide without its phosphate begins a chain
            linked = (bond[1] >= 0 or bond[0] < 0 or len(residue.atoms) <= 8) and 0 <= step <= 1
            linked = linked and shortest(frames, first, second)[0] <= _NUCLEOTIDE_STEP
        name = chain_names[residue.chain]
        is_gap = name == chain_names[before.chain] and (
            step >= 0 if name else step > 1 and before.chain == residue.chain
        )
        if not (is_gap or (linked and before.chain == residue.chain)):
            starts.append(len(bonded))
        bonded.append(bool(linked) and starts[-1] != len(bonded))
    return _cut(units, bonded, starts, NUCLEOTIDE, chain_names, 2)


def bead_chains(residues: list[Residue], chain_names: list[str], samples: Chunk) -> list[Chain]:
    """Chains of unknown beads: small residues, numbered in turn, that are always side by side."""
    solvent = {n for n in {r.name for r in residues} if WATER.fullmatch(n) or ION.fullmatch(n)}
    units = [
        (residue, residue.atoms[0])
        for residue in residues
        if residue.name not in solvent
        and len(residue.atoms) <= _MOST_SITES
        and not any(name.startswith("H") for name in residue.names[1:])
    ]
    anchors = np.array([anchor for _, anchor in units], np.int64)
    steps = np.fmax.reduce(separations(samples, anchors[:-1], anchors[1:]))
    bonded = [False] + [
        bool(step <= _BEAD_STEP) and a.chain == b.chain and 0 <= b.number - a.number <= 1
        for ((a, _), (b, _)), step in zip(pairwise(units), steps, strict=True)
    ]
    starts = [place for place, linked in enumerate(bonded) if not linked]
    return _cut(units, bonded, starts, BEAD, chain_names, _FEWEST_BEADS)


def named(protein: list[Chain], others: list[Chain], reserved: set[str]) -> list[Chain]:
    """All chains in the order of the file, each with a name of its own."""
    names = name_chains([chain.name for chain in others], reserved, [c.name for c in protein])
    others = [replace(chain, name=name) for chain, name in zip(others, names, strict=True)]
    return sorted([*protein, *others], key=lambda chain: chain.residues[0])


def regrouped(columns: TopologyTable, chains: list[Chain]) -> TopologyTable:
    """The topology with a chain for each polymer. Its atoms and residues keep their indices.

    Other residues keep the chain that the file names, or else have an unnamed one.
    """
    if not chains:
        return columns
    owner = np.full(len(columns.residues), -1)
    for n, chain in enumerate(chains):
        own = [*chain.residues.tolist(), *chain.caps]
        owner[min(own) : max(own) + 1] = n
    names: list[str] = []
    residues, last, last_owner, last_given = [], None, -1, -1
    for (*label, given), polymer in zip(columns.residues, owner.tolist(), strict=True):
        if polymer < 0 and columns.chains[given]:
            polymer = last_owner if given == last_given else -1
        key = (polymer, given if polymer < 0 else -1)
        if key != last:
            names.append(columns.chains[given] if polymer < 0 else chains[polymer].name)
        residues.append((*label, len(names) - 1))
        last, last_owner, last_given = key, polymer, given
    # Readers guess a bond between any two residues that follow one another.
    ends = {int(chain.residues[0]) for chain in chains[1:]}
    atoms = columns.atoms
    bonds = [
        (a, b)
        for a, b in columns.bonds
        if max(atoms[a][2], atoms[b][2]) not in ends
        or abs(atoms[a][2] - atoms[b][2]) != 1
        or {atoms[a][0], atoms[b][0]} not in ({"C", "N"}, {"O3'", "P"})
    ]
    return TopologyTable(atoms, residues, names, bonds)


def _may_be_base(residue: Residue, named: set[str]) -> bool:
    return residue.name in named or len(residue.atoms) > 5


def _nucleotide_anchor(residue: Residue, is_named: bool) -> int:
    sugar = residue.find("C4'", "C4*")
    if is_named:
        anchor = residue.find("C4'", "C4*", "BB1", "BB2", "DS", "P")
        return anchor if anchor >= 0 or len(residue.atoms) > _MOST_SITES else residue.atoms[0]
    return sugar if min(residue.find("O3'", "O3*"), residue.find("O5'", "O5*")) >= 0 else -1


def _cut(
    units: list[tuple[Residue, int]],
    bonded: list[bool],
    starts: list[int],
    kind: str,
    chain_names: list[str],
    fewest: int,
) -> list[Chain]:
    """The chains with at least `fewest` bonded residues, without ligands that trail them."""
    chains = []
    for a, b in pairwise([*starts, len(units)]):
        while b > a and not bonded[b - 1] and not base_name(units[b - 1][0].name):
            b -= 1
        if sum(bonded[a:b]) + 1 >= fewest:
            rows = np.array([(residue.place, anchor) for residue, anchor in units[a:b]])
            name = chain_names[units[a][0].chain]
            chains.append(Chain(name, kind, rows[:, 0], rows[:, 1], np.array(bonded[a:b])))
    return chains
