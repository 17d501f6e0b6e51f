"""Which atom follows which when molecules are made whole.

The spine is one atom of each amino acid and nucleotide. It is repaired first and in full,
whatever is selected, so an atom ends up in the same place in every selection.
"""

from __future__ import annotations

import threading
from dataclasses import dataclass
from typing import Any

import numpy as np

from mdwidgets.arrays import Bytes, Doubles, Floats, Ints, Unsigned
from mdwidgets.io.formats.base import Chunk
from mdwidgets.io.system.selection import System
from mdwidgets.kernels import periodic

CA_REACH, BEAD_REACH, NUCLEOTIDE_REACH, SIDE_CHAIN_REACH = 5.0, 7.0, 10.0, 14.0
"""In Å: the most between neighbours on the spine, and from a Cα to its residue's atoms."""

_ION_REACH, _LIGAND_REACH = 8.0, 20.0
_LARGEST_RESIDUE = 1000  # atoms; a larger one is a whole system that was given no residues
_SOLVENT = frozenset({"W", "WF", "WN", "PW", "SOL", "WAT", "HOH", "TIP3", "SPC"})
_NO_CONTACTS = np.empty((0, 3), np.int64)


def separations(frames: Chunk, first: Any, second: Any) -> Doubles:
    """The distances (frames, pairs) between the nearest images of pairs of atoms."""
    pairs = np.stack(np.broadcast_arrays(first, second), axis=-1).reshape(-1, 2).astype(np.int64)
    out = np.empty((len(frames.xyz), len(pairs)))
    for xyz, box, row in zip(frames.xyz, frames.boxes, out, strict=True):
        if box.any():
            periodic.distances(xyz, box, pairs, np.empty(periodic.CELL), row)
        else:  # spares those without a box the wait for the compiler
            row[:] = np.linalg.norm(xyz[pairs[:, 0]] - xyz[pairs[:, 1]], axis=1)
    return out


@dataclass(frozen=True, eq=False)
class Repair:
    """Makes one selection whole. `atoms` are those to read: the selection and what it follows."""

    atoms: Ints
    links: Unsigned
    limits: Floats
    n_spine_links: int
    pieces: Ints
    n_pieces: int
    points: Ints
    usual_contacts: Ints

    def apply(self, frames: Chunk, contacts: Ints | None = None) -> Bytes:
        """Repair frames of `atoms` in place, and return each one's outcome."""
        outcomes, cell = np.zeros(len(frames.xyz), np.uint8), np.empty(periodic.CELL)
        flat = frames.xyz.reshape(len(outcomes), -1)

        def follow(span: slice) -> None:
            links, limits = self.links[span].ravel(), self.limits[span]
            periodic.follow_links(flat, frames.boxes, links, limits, cell, outcomes)

        follow(slice(self.n_spine_links))
        if self.n_pieces > 1:
            contacts = np.empty((self.n_pieces - 1, 3), np.int64) if contacts is None else contacts
            between = (self.pieces, self.points, self.usual_contacts, contacts)
            periodic.join_pieces(*frames, *between, cell, np.empty((len(self.points), 3)), outcomes)
        if self.n_spine_links < len(self.links):
            follow(slice(self.n_spine_links, None))
        return outcomes


class Molecules:
    """A forest over the atoms, from the topology and one frame of all atoms."""

    def __init__(self, system: System, frame: Chunk) -> None:
        self._system, self._frame = system, frame
        n_atoms = system.topology.n_atoms
        self._parent = np.full(n_atoms, -1)
        self._limit = np.full(n_atoms, np.inf, np.float32)
        self._piece = np.full(n_atoms, -1)
        self._polymer = np.zeros(n_atoms, bool)
        self._others_linked = False
        self._lock = threading.Lock()
        self._link_polymers()
        self._spine = np.flatnonzero(self._piece >= 0)
        self.n_pieces = int(self._piece.max()) + 1
        self._contacts = _NO_CONTACTS
        if self.n_pieces > 1:
            search = self._repair(self._spine, 2000)
            contacts = np.zeros((self.n_pieces - 1, 3), int)
            search.apply(Chunk(frame.xyz[:, self._spine].copy(), frame.boxes), contacts)
            if (contacts[:, 0] != contacts[:, 1]).all():  # not if this frame has no box
                self._contacts = self._spine[contacts]

    @property
    def polymer_atoms(self) -> Ints:
        """The atoms of the amino acids and nucleotides."""
        return np.flatnonzero(self._polymer)

    def repair(self, atoms: Ints) -> Repair:
        """How to make these atoms whole."""
        with self._lock:
            if not (self._others_linked or self._polymer[atoms].all()):
                self._link_other_residues()
                self._others_linked = True
        needed = np.zeros(len(self._parent), bool)
        while len(atoms):
            needed[atoms] = True
            if self._polymer[atoms].any():
                needed[self._spine] = True
            atoms = self._parent[atoms]
            atoms = atoms[(atoms >= 0) & ~needed[atoms]]
        return self._repair(np.flatnonzero(needed), 256)

    def _repair(self, atoms: Ints, n_points: int) -> Repair:
        pieces = self._piece[atoms]
        on_spine = np.flatnonzero(pieces >= 0)
        # The spine first, then the rest of its residues, then all else. Within each group a
        # parent comes before its children.
        children = np.flatnonzero(self._parent[atoms] >= 0)
        group = 2 - self._polymer[atoms[children]].astype(int) - (pieces[children] >= 0)
        children = children[np.argsort(group, kind="stable")]
        links = np.stack([children, np.searchsorted(atoms, self._parent[atoms[children]])], axis=1)
        firsts = on_spine[np.unique(pieces[on_spine], return_index=True)[1]]
        points = np.union1d(firsts, on_spine[:: 1 + len(on_spine) // n_points])
        usual = np.searchsorted(atoms, self._contacts) if len(on_spine) else _NO_CONTACTS
        limits, n_spine = self._limit[atoms[children]], int((group == 0).sum())
        places = (3 * links).astype(np.uint32)
        return Repair(atoms, places, limits, n_spine, pieces, len(firsts), points, usual)

    def _link_polymers(self) -> None:
        table, topology = self._system.residues, self._system.topology
        anchors = {
            residue: (ca, before)
            for residue, ca, before in zip(
                table.index.tolist(), table.ca.tolist(), table.previous_ca.tolist(), strict=True
            )
        }
        previous, piece = -1, -1
        for residue in topology.residues:
            if residue.index in anchors:
                anchor, before = anchors[residue.index]
                reach = CA_REACH if topology.atom(anchor).name.upper() == "CA" else BEAD_REACH
                bonded = before == previous
            elif residue.n_atoms > 5 and (anchor := _sugar_carbon(residue)) is not None:
                reach = NUCLEOTIDE_REACH
                bonded = (
                    previous >= 0
                    and topology.atom(previous).residue.index not in anchors
                    and separations(self._frame, anchor, previous)[0, 0] <= reach
                )
            else:
                continue
            members = [atom.index for atom in residue.atoms]
            self._polymer[members] = True
            self._parent[members] = anchor
            # A large modification or a tag can reach much further than any side chain.
            self._limit[members] = SIDE_CHAIN_REACH if len(members) <= 36 else np.inf
            bonded = bonded and 0 <= previous < anchor
            piece += not bonded
            self._parent[anchor] = previous if bonded else -1
            self._limit[anchor], self._piece[anchor], previous = reach, piece, anchor

    def _link_other_residues(self) -> None:
        """Each follows its first atom, and that what it is bonded to or the chain it touches."""
        bonded_to: dict[int, int] = {}
        for a, b in self._system.topology.bonds:
            if a.residue is not b.residue:
                early, late = sorted((a, b), key=lambda atom: atom.index)
                bonded_to.setdefault(late.residue.index, early.index)
        for residue in self._system.topology.residues:
            members = [atom.index for atom in residue.atoms]
            first = members[0]
            if self._polymer[first] or len(members) > _LARGEST_RESIDUE:
                continue
            self._parent[members[1:]] = members[:-1]
            if residue.is_water or residue.name.upper() in _SOLVENT:
                continue
            if bonded_to.get(residue.index, first) < first:
                self._parent[first] = bonded_to[residue.index]
            elif len(self._spine):
                apart = separations(self._frame, first, self._spine)[0]
                if apart.min() <= (_ION_REACH if len(members) == 1 else _LIGAND_REACH):
                    self._parent[first] = self._spine[apart.argmin()]


def _sugar_carbon(residue: Any) -> int | None:
    names = {atom.name.replace("*", "'"): atom.index for atom in residue.atoms}
    return names.get("C4'") if "O3'" in names and "O5'" in names else None
