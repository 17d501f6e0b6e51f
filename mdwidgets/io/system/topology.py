"""Topologies as plain columns, which can be tidied, compared, pickled and saved."""

from __future__ import annotations

import hashlib
import json
import re
from collections import defaultdict
from dataclasses import dataclass, field, replace
from string import ascii_lowercase, ascii_uppercase, digits
from typing import TYPE_CHECKING, Any, NamedTuple

from mdwidgets.io.system.residue_names import CALCIUM, CAPS, WATER
from mdwidgets.text import counted

if TYPE_CHECKING:
    from collections.abc import Sequence

    import mdtraj

_VIRTUAL = re.compile(r"M[NC][A-Z]?[0-9]+|MW[0-9]?|(LP|EP|DUM).*")
"""In an amino acid: GROMACS's dummy masses, lone pairs and extra points."""


class Residue(NamedTuple):
    """A row of `TopologyTable.residues`, with its atoms and their names in capitals."""

    place: int
    name: str
    number: int
    code: str
    segment: str
    chain: int
    atoms: list[int]
    names: list[str]

    def find(self, *names: str) -> int:
        """The atom with the first of these names that occurs, or -1."""
        return next((self.atoms[self.names.index(n)] for n in names if n in self.names), -1)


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

    @property
    def letters(self) -> list[str]:
        """A character for each chain, for formats with no room for more. ``PROB`` gets ``B``."""
        known = {name: name for name in self.chains if len(name) < 2}
        longer = [name for name in dict.fromkeys(self.chains) if name not in known]
        for name in longer:
            if name[-1] in ascii_uppercase and name[-1] not in known.values():
                known[name] = name[-1]
        alphabet = ascii_uppercase + ascii_lowercase + digits
        spare = [letter for letter in alphabet if letter not in known.values()] or list(alphabet)
        rest = [name for name in longer if name not in known]
        known |= {name: spare[n % len(spare)] for n, name in enumerate(rest)}
        return [known[name] for name in self.chains]

    def by_residue(self, water: bool = True) -> list[Residue]:
        """The residues that have atoms, in the order of `residues`, or all but plain `water`."""
        names = set() if water else {row[0] for row in self.residues}
        skipped = {name for name in names if len(name) > 2 and WATER.fullmatch(name)}
        found = {
            place: Residue._make((place, *row, [], []))
            for place, row in enumerate(self.residues)
            if row[0] not in skipped
        }
        for atom, (name, _, place) in enumerate(self.atoms):
            if place in found:
                found[place].atoms.append(atom)
                found[place].names.append(name.upper())
        return [residue for residue in found.values() if residue.atoms]

    def compact(self) -> TopologyTable:
        """The same without empty residues, and with the residue indices of `to_mdtraj`."""
        used = sorted({atom[2] for atom in self.atoms}, key=lambda r: (self.residues[r][4], r))
        if used == list(range(len(self.residues))):
            return self
        new = {old: place for place, old in enumerate(used)}
        atoms = [(name, symbol, new[old]) for name, symbol, old in self.atoms]
        return replace(self, atoms=atoms, residues=[self.residues[old] for old in used])

    def only(self, atoms: Sequence[int]) -> TopologyTable:
        """Some atoms in the order given, each in the residue that it was in."""
        new = {atom: place for place, atom in enumerate(atoms)}
        bonds = [(new[a], new[b]) for a, b in self.bonds if a in new and b in new]
        return replace(self, atoms=[self.atoms[atom] for atom in atoms], bonds=bonds).compact()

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
        part.bonds.extend(self.only(atoms).bonds)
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
        chains, residues, letters = {}, {}, self.letters
        for chain, place in sorted(set(order)):
            if chain not in chains:
                chains[chain] = topology.add_chain(self.chains[chain] or None)
                chains[chain].letter = letters[chain]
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


def _split_repeats(columns: TopologyTable) -> tuple[TopologyTable, int]:
    """GRO files have no insertion codes, so GLY 52 and GLY 52A run together."""
    repeated = {
        r.place
        for r in columns.by_residue(water=False)
        if 1 < r.names.count(r.names[0]) == max(r.names.count("CA"), r.names.count("BB"))
    }
    if not repeated:
        return columns, 0
    atoms, residues, found = list(columns.atoms), [], columns.by_residue()
    for residue in found:
        for n, (atom, name) in enumerate(zip(residue.atoms, residue.names, strict=True)):
            if n == 0 or (residue.place in repeated and name == residue.names[0]):
                residues.append(columns.residues[residue.place])
            atoms[atom] = (*atoms[atom][:2], len(residues) - 1)
    return replace(columns, atoms=atoms, residues=residues), len(residues) - len(found)


def _join_strays(columns: TopologyTable) -> tuple[TopologyTable, int]:
    """Programs that add hydrogens often list them after all the other atoms."""
    labels = [(*label, columns.chains[chain]) for *label, chain in columns.residues]
    if len(set(labels)) == len(labels):
        return columns, 0
    atoms, moved = list(columns.atoms), 0
    homes: dict[tuple[Any, ...], list[tuple[int, set[str]]]] = defaultdict(list)
    for residue in columns.by_residue():
        earlier = homes[labels[residue.place]]
        home = next((home for home in earlier[:64] if home[1].isdisjoint(residue.names)), None)
        if home is None:
            earlier.append((residue.place, set(residue.names)))
            continue
        home[1].update(residue.names)
        moved += len(residue.atoms)
        for atom in residue.atoms:
            atoms[atom] = (*atoms[atom][:2], home[0])
    return replace(columns, atoms=atoms), moved


def _correct_elements(columns: TopologyTable) -> tuple[TopologyTable, int]:
    """Readers guess elements from names or masses: HG becomes mercury, a heavy hydrogen helium."""
    atoms, ions = list(columns.atoms), 0
    for residue in columns.by_residue(water=False):
        name, names = residue.name.upper(), residue.names
        symbols: list[str | None] = []
        if names == ["CA"] and name in CALCIUM:
            symbols, ions = ["Ca"], ions + 1
        elif name in CAPS or "C4'" in names or _is_amino_acid(names):
            symbols = [_symbol(own, names) for own in names]
        elif "BB" in names:  # the site of a Gō model lies on top of the bead
            symbols = ["VS" if own == "CA" else None for own in names]
        for atom, symbol in zip(residue.atoms, symbols, strict=False):
            atoms[atom] = (atoms[atom][0], symbol or atoms[atom][1], residue.place)
    return replace(columns, atoms=atoms), ions


def _is_amino_acid(names: list[str]) -> bool:
    return "CA" in names and (len(names) == 1 or ("N" in names and "C" in names))


def _symbol(name: str, names: list[str]) -> str | None:
    """The element of an atom in an amino acid or nucleotide, if its name tells."""
    letter = name.lstrip("0123456789")[:1]
    if name in ("SE", "SEG"):
        return "Se"
    if _VIRTUAL.fullmatch(name) or (letter == "D" and name[1:] in names):  # or a Drude particle
        return "VS"
    return letter if letter in tuple("HCNOS") and not name.startswith("CL") else None


def _element(symbol: str) -> Any:
    from mdtraj.core import element

    try:
        return element.get_by_symbol(symbol)
    except KeyError:
        return element.virtual
