"""The one model of a system, from which summaries, selections, repairs and output all take it."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from mdwidgets.arrays import Bools, Ints
from mdwidgets.io.formats.base import Chunk
from mdwidgets.io.system import chains
from mdwidgets.io.system.geometry import shortest
from mdwidgets.io.system.residue_names import BY_LETTER, WATER, standard_name
from mdwidgets.io.system.residues import PEPTIDE_BOND, ResidueTable, find_residues
from mdwidgets.io.system.topology import TopologyTable
from mdwidgets.runtime.resources import collector_paused
from mdwidgets.text import counted, listed

if TYPE_CHECKING:
    import mdtraj

FEW_COPIES = 12
"""A molecule with more copies than this is solvent or lipid, and not a ligand."""

_FEW_IONS = 4


@dataclass(frozen=True, eq=False)
class System:
    """The atoms, with the chains that were found among them.

    Attributes
    ----------
    columns
        The topology, in which each polymer is a chain.
    residues
        The amino acids of the protein.
    notes
        What was assumed on the way.
    """

    columns: TopologyTable
    residues: ResidueTable
    chains: list[chains.Chain]
    notes: list[str]

    @cached_property
    def topology(self) -> mdtraj.Topology:
        """`columns` for MDTraj."""
        with collector_paused():
            return self.columns.to_mdtraj()

    @cached_property
    def owner(self) -> Ints:
        """(atoms,): each one's residue."""
        return np.array([atom[2] for atom in self.columns.atoms], np.int64)

    @cached_property
    def bonds(self) -> Ints:
        """(bonds, 2): those that the topology lists."""
        return np.array(self.columns.bonds, np.int64).reshape(-1, 2)

    @cached_property
    def water(self) -> Bools:
        """(atoms,): whether each is in a water molecule or bead."""
        names = [residue[0].upper() for residue in self.columns.residues]
        solvent = {name for name in set(names) if WATER.fullmatch(name)}
        return np.array([name in solvent for name in names])[self.owner] & ~self.polymer()

    @cached_property
    def ligands(self) -> Bools:
        """(atoms,): whether each is in a ligand, cofactor, sugar or one of a few ions."""
        other = np.unique(self.owner[~self.polymer() & ~self.water])
        names = [self.columns.residues[residue][0] for residue in other.tolist()]
        _, kinds, copies = np.unique(np.array(names, str), return_inverse=True, return_counts=True)
        most = np.where(np.bincount(self.owner)[other] > 1, FEW_COPIES, _FEW_IONS)
        return np.isin(self.owner, other[copies[kinds] <= most])

    def solute(self, hydrogens: bool = False) -> Ints:
        """The atoms worth showing: chains and ligands, or without chains all but water."""
        chosen = self.polymer() | self.ligands if self.chains else ~self.water
        chosen &= ~self.virtual if hydrogens else self.heavy
        return np.flatnonzero(chosen) if chosen.any() else np.arange(len(chosen))

    @cached_property
    def virtual(self) -> Bools:
        """(atoms,): virtual sites and dummy masses, which have no element and no atom's name."""
        if len(self.residues) and not self.residues.has_backbone:  # beads have no elements
            found = np.array([(n, s) == ("CA", "VS") for n, s, _ in self.columns.atoms])
        else:
            found = (
                np.array(
                    [
                        symbol in ("VS", "M", "L", "E") and name[:1].upper() not in "CNOSP"
                        for name, symbol, _ in self.columns.atoms
                    ]
                )
                & ~self._in_beads
            )
        found[self.spine] = False
        return found

    @cached_property
    def heavy(self) -> Bools:
        """(atoms,): whether each is neither hydrogen nor virtual."""
        found = np.array([atom[1] not in ("H", "D") for atom in self.columns.atoms])
        found[self.spine] = True
        return found & ~self.virtual

    @cached_property
    def spine(self) -> Ints:
        """The anchors of all chains."""
        return np.concatenate([np.empty(0, np.int64), *(chain.anchors for chain in self.chains)])

    @cached_property
    def main_kind(self) -> str | None:
        """The polymer that the named selections take: the protein, if there is one."""
        kinds = {chain.kind for chain in self.chains}
        return next(
            (k for k in (chains.AMINO_ACID, chains.NUCLEOTIDE, chains.BEAD) if k in kinds), None
        )

    @property
    def anchor_name(self) -> str:
        """What the atoms of the selection ``"ca"`` are called: Cα, C4′ or a bead's name."""
        firsts = [chain.anchors[0] for chain in self.chains if chain.kind == self.main_kind]
        name = self.columns.atoms[firsts[0]][0] if firsts else "CA"
        return {"CA": "Cα", "C4'": "C4′", "C4*": "C4′"}.get(name, name)

    def polymer(self, kind: str | None = None) -> Bools:
        """(atoms,): whether each is in a chain, of this kind or of any."""
        chosen = np.zeros(len(self.columns.residues), bool)
        for chain in self.chains:
            if kind in (None, chain.kind):
                chosen[[*chain.residues, *chain.caps]] = True
        return chosen[self.owner]

    def residue_labels(self, atoms: Ints) -> list[str]:
        """The residue of each of `atoms`, as plots and the 3D view name it."""
        amino = dict(zip(self.residues.index.tolist(), self.residues.label.tolist(), strict=True))
        labels, polymer = [], self.polymer()
        for atom, index in zip(atoms.tolist(), self.owner[atoms].tolist(), strict=True):
            name, number, *_ = self.columns.residues[index]
            other = self.label(atom) if polymer[atom] else f"{name} {number}"
            labels.append(amino.get(index, other))
        return labels

    def label(self, atom: int) -> str:
        """An atom's residue, such as ``B:GLY52``."""
        name, number, code, _, chain = self.columns.residues[self.columns.atoms[atom][2]]
        prefix = self.columns.chains[chain] if len(self.chains) > 1 else ""
        return f"{prefix}{':' if prefix else ''}{name}{number}{code}"

    @property
    def _in_beads(self) -> Bools:
        """Residues in which no atom is a carbon or an oxygen, so that elements mean nothing."""
        known = np.array([atom[1] in ("C", "O") for atom in self.columns.atoms])
        return (np.bincount(self.owner, known) == 0)[self.owner] | self.polymer(chains.BEAD)


def find_system(columns: TopologyTable, samples: Chunk, structure: Chunk | None) -> System:
    """Residues are bonded if they are so in any sample, or in the topology's own structure.

    One frame would not do: a molecule that is torn apart would pass for several chains.
    """
    evidence = samples if structure is None else Chunk.joined([samples, structure])

    def distance(a: int, b: int) -> float:
        apart = math.dist(evidence.xyz[0, a].tolist(), evidence.xyz[0, b].tolist())
        return apart if apart <= PEPTIDE_BOND else float(shortest(evidence, a, b)[0])

    columns = columns.compact()
    residues, names = columns.by_residue(water=False), columns.chains
    nucleic = chains.nucleic_chains(residues, names, evidence)
    table, free = find_residues(residues, names, distance, bool(nucleic))
    protein = chains.protein_chains(table, columns)
    # Beads named A, C, G and T are amino acids if they lie among others.
    nucleic = [chain for chain in nucleic if not np.isin(chain.residues, table.index).any()]
    spans = [
        (min([c.residues[0], *c.caps]), max([c.residues[-1], *c.caps])) for c in protein + nucleic
    ]
    taken = {r for a, b in spans for r in range(a, b + 1)} | {residue.place for residue in free}
    beads = chains.bead_chains([r for r in residues if r.place not in taken], names, samples)
    found = chains.named(protein, nucleic + beads, set(names))

    system = System(chains.regrouped(columns, found), table, found, [])
    if len(found) > len({columns.residues[chain.residues[0]][4] for chain in found}):
        system.notes.append(f"Told {len(found):,} chains apart by the distances between them.")
    system.notes.extend(_assumptions(system))
    if free:
        kinds = listed(sorted({residue.name for residue in free}))
        system.notes.append(
            f"Left {counted(len(free), 'free amino acid')} ({kinds}) out of the protein. "
            "Select them by resname or resSeq."
        )
    return system


def _assumptions(system: System) -> list[str]:
    notes, usual = [], {*BY_LETTER, *BY_LETTER.values()}
    if names := sorted({n for n in system.residues.name.tolist() if standard_name(n) not in usual}):
        notes.append(f"Recognised {listed(names)} as amino acids by their atoms.")
    gaps = [
        f"{system.label(chain.anchors[n])}–{system.label(chain.anchors[n + 1])}"
        for chain in system.chains
        for n in np.flatnonzero(~chain.bonded[1:])
    ]
    if gaps:
        notes.append(f"Found {counted(len(gaps), 'break')} in the chain, at {listed(gaps, 4)}.")
    if system.main_kind not in (None, chains.AMINO_ACID):
        first = next(chain for chain in system.chains if chain.kind == system.main_kind)
        atom = system.columns.atoms[first.anchors[-1]][0]
        notes.append(f"With no protein, the selection 'ca' takes each {system.main_kind}'s {atom}.")
    return notes
