"""Find the amino acids by their atoms, and the chains by their geometry."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from string import ascii_uppercase
from typing import TYPE_CHECKING, Any

import numpy as np

from mdwidgets.arrays import Frozen, Ints, Strings

if TYPE_CHECKING:
    import mdtraj

Distance = Callable[[int, int], float]
"""The distance in Å between two atoms, by index."""

PEPTIDE_BOND = 2.2
"""The longest C–N distance in Å that counts as a bond. One missing residue leaves 3 or more."""

BEAD_BOND = 5.0
"""The same for neighbouring Cα atoms or backbone beads, which lie about 3.8 Å apart."""

CALCIUM = frozenset({"CA", "CAL", "CA2", "CA2+", "CA+2", "CA++", "CA+", "CAION", "ION", "C0"})
CAPS = frozenset({"ACE", "FOR", "NME", "NMA", "NAC", "NH2", "NHE", "NHH", "CT3"})
_OXYGENS = ("O", "OC1", "OT1", "O1", "OCT1", "OC2", "OXT")
_TERMINAL_OXYGENS = ("OXT", "OC2", "OT2", "O2", "OCT2")
_METHYLS = ("CH3", "CA", "CAY", "CAT")


@dataclass(frozen=True, eq=False, repr=False)
class ResidueTable(Frozen):
    """The amino acids in chain order, as read-only arrays of shape (residues,).

    Attributes
    ----------
    index
        The residue's index in the topology.
    number, name, label
        Its number and name in the user's file, and a unique label such as ``B:GLY52A``.
    chain, chain_id
        Its chain, counted from 0, and that chain's unique name. A gap does not end a chain.
    n, ca, c, o, cb
        Atom indices, or -1. In a Martini model `ca` is the BB bead.
    previous_c, next_n, previous_ca, next_ca
        Atoms of the bonded neighbours, or -1 at a terminus or break. A cap counts as a
        neighbour, with its methyl carbon as Cα.
    """

    index: Ints
    number: Ints
    name: Strings
    label: Strings
    chain: Ints
    chain_id: Strings
    n: Ints
    ca: Ints
    c: Ints
    o: Ints
    cb: Ints
    previous_c: Ints
    next_n: Ints
    previous_ca: Ints
    next_ca: Ints

    @property
    def has_backbone(self) -> bool:
        """Whether N and C atoms are there: false for Cα-only and coarse-grained models."""
        return bool(((self.n >= 0) & (self.c >= 0)).any())

    def __len__(self) -> int:
        return len(self.index)

    def __repr__(self) -> str:
        return f"<ResidueTable of {len(self):,} amino acids>"


class _Unit:
    """An amino acid or a cap, while the table is being made."""

    def __init__(self, residue: Any) -> None:
        self.residue = residue
        self.atoms = {atom.name.upper(): atom.index for atom in reversed(list(residue.atoms))}
        self.is_cap = residue.name.upper() in CAPS
        self.n, self.c, self.ca = self.find("N"), self.find("C"), self.find("CA", "BB", "BAS")
        if self.is_cap:
            self.ca = self.find(*_METHYLS)
            if self.n >= 0:  # MDTraj calls the methyl carbon of NME "C"
                self.ca, self.c = self.find(*_METHYLS, "C"), -1
        self.previous: _Unit | None = None
        self.next: _Unit | None = None

    def find(self, *names: str) -> int:
        return next((self.atoms[name] for name in names if name in self.atoms), -1)

    @property
    def complete(self) -> bool:
        return min(self.n, self.ca, self.c) >= 0


def find_residues(topology: mdtraj.Topology, distance: Distance) -> ResidueTable:
    """The table for a topology. `distance` decides which neighbours are bonded."""
    units = _amino_acids_and_caps(topology)
    _link(units, distance)
    acids = [unit for unit in units if not unit.is_cap]
    if any(unit.next for unit in acids):
        acids = [unit for unit in acids if not _is_cofactor(unit)]
    chains, chain_ids = _chains(acids)

    def column(value: Callable[[_Unit], int]) -> Ints:
        return np.array([value(unit) for unit in acids], np.int64)

    return ResidueTable(
        index=column(lambda u: u.residue.index),
        number=column(lambda u: u.residue.resSeq),
        name=np.array([unit.residue.name for unit in acids], str),
        label=np.array(_labels(acids, chain_ids), str),
        chain=np.array(chains, np.int64),
        chain_id=np.array(chain_ids, str),
        n=column(lambda u: u.n),
        ca=column(lambda u: u.ca),
        c=column(lambda u: u.c),
        o=column(lambda u: u.find(*_OXYGENS)),
        cb=column(lambda u: u.find("CB")),
        # CHARMM's caps are atoms of the terminal residues themselves.
        previous_c=column(lambda u: u.previous.c if u.previous else u.find("CY")),
        next_n=column(lambda u: u.next.n if u.next else u.find("NT")),
        previous_ca=column(lambda u: u.previous.ca if u.previous else u.find("CAY")),
        next_ca=column(lambda u: u.next.ca if u.next else u.find("CAT")),
    )


def _amino_acids_and_caps(topology: mdtraj.Topology) -> list[_Unit]:
    candidates = [
        _Unit(residue)
        for residue in topology.residues
        if residue.name.upper() in CAPS
        or any(atom.name.upper() in ("CA", "BB", "BAS") for atom in residue.atoms)
    ]
    atomistic = any(unit.complete for unit in candidates)

    def belongs(unit: _Unit) -> bool:
        if unit.is_cap or unit.complete:
            return True
        if unit.residue.name.upper() in CALCIUM:
            return False
        if unit.residue.is_protein:
            return True
        return not atomistic or len(unit.atoms) == 1 or max(unit.n, unit.c) >= 0

    return [unit for unit in candidates if belongs(unit)]


def _link(units: list[_Unit], distance: Distance) -> None:
    def bonded(a: _Unit, b: _Unit) -> bool:
        if a.c >= 0 and b.n >= 0:
            return distance(a.c, b.n) <= PEPTIDE_BOND
        # Beads of different chains can touch as closely as neighbours do.
        return (
            a.residue.chain is b.residue.chain
            and 0 <= b.residue.resSeq - a.residue.resSeq <= 1
            and not (a.is_cap and a.n >= 0)
            and min(a.ca, b.ca) >= 0
            and distance(a.ca, b.ca) <= BEAD_BOND
        )

    first = 0
    for place, unit in enumerate(units):
        if place + 1 < len(units) and bonded(unit, units[place + 1]):
            unit.next, units[place + 1].previous = units[place + 1], unit
            continue
        head = units[first]
        if place - first > 1 and unit.complete and head.complete and bonded(unit, head):
            unit.next, head.previous = head, unit  # a cyclic peptide
        first = place + 1


def _is_cofactor(unit: _Unit) -> bool:
    """Ligands such as S-adenosylmethionine have N, CA and C, but are large and stand alone."""
    heavy = sum(not name.lstrip("0123456789").startswith("H") for name in unit.atoms)
    return not (unit.previous or unit.next) and heavy > 16


def _chains(acids: list[_Unit]) -> tuple[list[int], list[str]]:
    """Each residue's chain number and chain name."""
    chains: list[int] = []
    given: list[str] = []
    for place, unit in enumerate(acids):
        if place == 0 or _starts_chain(acids[place - 1], unit):
            given.append(_chain_name(unit))
        chains.append(len(given) - 1)
    spare = (letter for letter in ascii_uppercase if letter not in given)
    names = _unique([name or next(spare, str(n + 1)) for n, name in enumerate(given)], "")
    return chains, [names[chain] for chain in chains]


def _chain_name(unit: _Unit) -> str:
    return (unit.residue.chain.chain_id or "").strip()


def _starts_chain(before: _Unit, unit: _Unit) -> bool:
    if _chain_name(before) != _chain_name(unit):
        return True
    if before.next is unit:
        return False
    if before.next or unit.previous or before.find(*_TERMINAL_OXYGENS) >= 0:
        return True
    step = unit.residue.resSeq - before.residue.resSeq
    if _chain_name(unit):
        return bool(step < 0)
    # With no names to go by, a jump in the numbers marks a gap, and anything else a new chain.
    # Beads are too loosely bonded for their distance alone to start one.
    apart = before.residue.chain is not unit.residue.chain
    return bool(apart or step < 0 or (step <= 1 and unit.complete))


def _labels(acids: list[_Unit], chain_ids: list[str]) -> list[str]:
    several = len(set(chain_ids)) > 1
    labels = [
        f"{chain + ':' if several else ''}{unit.residue.name}"
        f"{'-' if unit.residue.name[-1:].isdigit() else ''}{unit.residue.resSeq}"
        f"{getattr(unit.residue, 'insertion_code', '')}"
        for unit, chain in zip(acids, chain_ids, strict=True)
    ]
    return _unique(labels, "#")


def _unique(names: list[str], mark: str) -> list[str]:
    """Number the second and later uses of a name."""
    taken, uses = set(names), Counter[str]()
    result = []
    for name in names:
        uses[name] += 1
        if uses[name] > 1:
            while f"{name}{mark}{uses[name]}" in taken:
                uses[name] += 1
            name = f"{name}{mark}{uses[name]}"
            taken.add(name)
        result.append(name)
    return result
