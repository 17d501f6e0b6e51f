"""Topologies as plain columns, which can be tidied, compared, pickled and saved."""

from __future__ import annotations

import hashlib
import json
from collections import defaultdict
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

from mdwidgets.io.system.residues import CALCIUM, CAPS
from mdwidgets.text import counted

if TYPE_CHECKING:
    from collections.abc import Sequence

    import mdtraj


@dataclass(frozen=True)
class TopologyTable:
    """A topology in lists. Saved results hold these fields under these names.

    Attributes
    ----------
    atoms
        (name, element symbol, index into `residues`), in the order of the coordinates.
    residues
        (name, number, insertion code, segment, index into `chains`).
    chains
        Their names, which may be empty.
    bonds
        Pairs of atom indices.
    """

    atoms: list[Any]
    residues: list[Any]
    chains: list[str]
    bonds: list[Any] = field(default_factory=list)

    @classmethod
    def of(cls, topology: mdtraj.Topology) -> TopologyTable:
        """The columns of an MDTraj topology."""
        residues, chains = list(topology.residues), list(topology.chains)
        place = {id(item): n for items in (residues, chains) for n, item in enumerate(items)}
        atoms = sorted(topology.atoms, key=lambda atom: atom.index)
        return cls(
            [
                (str(a.name), getattr(a.element, "symbol", "VS"), place[id(a.residue)])
                for a in atoms
            ],
            [
                (
                    str(r.name),
                    int(r.resSeq),
                    getattr(r, "insertion_code", ""),
                    str(r.segment_id or ""),
                    place[id(r.chain)],
                )
                for r in residues
            ],
            [str(chain.chain_id or "").strip() for chain in chains],
            [(int(a.index), int(b.index)) for a, b in topology.bonds],
        )

    @property
    def fingerprint(self) -> str:
        """Equal for equal topologies."""
        text = json.dumps([self.atoms, self.residues, self.chains, self.bonds])
        return hashlib.sha256(text.encode()).hexdigest()[:32]

    def subset(self, atoms: Sequence[int]) -> TopologyTable:
        """Some atoms in the order given, with a new residue or chain wherever theirs changes.

        MDTraj's own methods assume that the atoms of a residue follow one another.
        """
        part = TopologyTable([], [], [])
        residue = chain = None
        for atom in atoms:
            name, symbol, own = self.atoms[atom]
            if own != residue:
                residue, (*label, own_chain) = own, self.residues[own]
                if own_chain != chain:
                    chain = own_chain
                    part.chains.append(self.chains[own_chain])
                part.residues.append((*label, len(part.chains) - 1))
            part.atoms.append((name, symbol, len(part.residues) - 1))
        new = {atom: place for place, atom in enumerate(atoms)}
        part.bonds.extend((new[a], new[b]) for a, b in self.bonds if a in new and b in new)
        return part

    def to_mdtraj(self) -> mdtraj.Topology:
        """A new MDTraj topology, in which atom i is ``atoms[i]``."""
        import mdtraj as md

        order = [(self.residues[residue][4], residue) for *_, residue in self.atoms]
        if order == sorted(order):
            topology = md.Topology()
        else:
            from mdwidgets.io.system.scattered import ScatteredTopology  # which imports MDTraj

            topology = ScatteredTopology(TopologyTable.of)
        chains, residues = {}, {}
        for chain, place in sorted(set(order)):
            if chain not in chains:
                chains[chain] = topology.add_chain(self.chains[chain] or None)
            name, number, code, segment, _ = self.residues[place]
            residues[place] = topology.add_residue(name, chains[chain], number, segment)
            if code:
                residues[place].insertion_code = code
        elements = {symbol: _element(symbol) for symbol in {atom[1] for atom in self.atoms}}
        atoms = [topology.add_atom(n, elements[s], residues[r]) for n, s, r in self.atoms]
        for a, b in self.bonds:
            topology.add_bond(atoms[a], atoms[b])
        return topology


def tidy(columns: TopologyTable) -> tuple[TopologyTable, list[str]]:
    """Give each residue its own atoms and each atom its element. Returns notes on the changes."""
    notes = []
    columns, split = _split_repeats(columns)
    columns, joined = _join_strays(columns)
    columns, ions = _correct_elements(columns)
    if split:
        notes.append(f"Told apart {counted(split, 'residue')} numbered like the one before")
    if joined:
        notes.append(f"Returned {counted(joined, 'atom')} listed out of turn to their residues")
    if ions:
        notes.append(f"Took {counted(ions, 'ion')} named CA for calcium, not Cα")
    return columns, [f"{note} (tidy_topology=False turns this off)." for note in notes]


def _members(columns: TopologyTable) -> dict[int, list[int]]:
    members = defaultdict(list)
    for atom, (*_, residue) in enumerate(columns.atoms):
        members[residue].append(atom)
    return members


def _split_repeats(columns: TopologyTable) -> tuple[TopologyTable, int]:
    """GRO files have no insertion codes, so GLY 52 and GLY 52A run together."""
    atoms, residues = list(columns.atoms), []
    members = _members(columns)
    for place in sorted(members):
        names = [atoms[atom][0] for atom in members[place]]
        repeats = max(names.count("CA"), names.count("BB")) == names.count(names[0]) > 1
        for n, atom in enumerate(members[place]):
            if n == 0 or (repeats and names[n] == names[0]):
                residues.append(columns.residues[place])
            atoms[atom] = (*atoms[atom][:2], len(residues) - 1)
    return replace(columns, atoms=atoms, residues=residues), len(residues) - len(members)


def _join_strays(columns: TopologyTable) -> tuple[TopologyTable, int]:
    """Programs that add hydrogens often list them after all the other atoms."""
    atoms, moved = list(columns.atoms), 0
    homes: dict[tuple[Any, ...], list[tuple[int, set[str]]]] = defaultdict(list)
    for place, members in _members(columns).items():
        *label, chain = columns.residues[place]
        names = {atoms[atom][0] for atom in members}
        earlier = homes[(*label, columns.chains[chain])]
        home = next((home for home in earlier[:64] if home[1].isdisjoint(names)), None)
        if home is None:
            earlier.append((place, names))
            continue
        home[1].update(names)
        moved += len(members)
        for atom in members:
            atoms[atom] = (*atoms[atom][:2], home[0])
    return replace(columns, atoms=atoms), moved


def _correct_elements(columns: TopologyTable) -> tuple[TopologyTable, int]:
    """Readers guess elements from names or masses: HG becomes mercury, a heavy hydrogen helium."""
    atoms, ions = list(columns.atoms), 0
    for place, members in _members(columns).items():
        name = columns.residues[place][0].upper()
        names = [atoms[atom][0].upper() for atom in members]
        if names == ["CA"] and name in CALCIUM:
            atoms[members[0]] = (atoms[members[0]][0], "Ca", place)
            ions += 1
        elif names == ["CA"] or name in CAPS or {"N", "CA", "C"} <= set(names):
            for atom, own in zip(members, names, strict=True):
                letter = own.lstrip("0123456789")[:1]
                if own in ("SE", "SEG"):
                    atoms[atom] = (atoms[atom][0], "Se", place)
                elif letter in tuple("HCNOS") and not own.startswith("CL"):
                    atoms[atom] = (atoms[atom][0], letter, place)
    return replace(columns, atoms=atoms), ions


def _element(symbol: str) -> Any:
    from mdtraj.core import element

    try:
        return element.get_by_symbol(symbol)
    except KeyError:
        return element.virtual
