"""Which atom follows which when molecules are made whole."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np

from mdwidgets.arrays import Bools, Doubles, Ints
from mdwidgets.io.formats.base import Chunk
from mdwidgets.io.system.chains import AMINO_ACID, BEAD
from mdwidgets.io.system.geometry import (
    as_stored,
    close_pairs,
    distinct_pairs,
    separations,
    shortest,
)
from mdwidgets.io.system.model import System

COVALENT = 2.0
"""In Å, the longest bond between light atoms."""

# In Å, how far an anchor may lie from the one before, and a residue's atoms from theirs.
_CA_REACH, _BEAD_REACH, _NUCLEOTIDE_REACH, _RESIDUE_REACH = 6.5, 10.0, 12.0, 14.0
_USUAL_RESIDUE = 40  # atoms; a modification or a tag can reach much further than any side chain
_LARGEST_RESIDUE = 1000  # atoms; a larger one may be a whole system that was given no residues


class Forest:
    """A tree for each molecule. It starts with the chains; `add_others` completes it.

    Attributes
    ----------
    parent, limit, rank
        (atoms,): the atom that each follows or -1, how far from it it may lie in Å, and a number
        that is lower for a parent than for its children.
    piece
        (atoms,): its unbroken stretch of chain or other molecule, or -1 if water or not yet known.
    n_stretches
        The pieces below this number are stretches of chain.
    """

    def __init__(self, system: System, evidence: Chunk) -> None:
        self._system, self._evidence = system, evidence
        n_atoms, owner = len(system.owner), system.owner
        self.parent, self.piece = np.full((2, n_atoms), -1)
        self.limit = np.full(n_atoms, np.inf)
        self.rank = np.zeros(n_atoms, np.int64)
        anchor, reach = np.full(owner.max() + 1, -1), np.full(owner.max() + 1, _RESIDUE_REACH)
        self.n_stretches = 0
        for chain in system.chains:
            anchor[chain.residues] = chain.anchors
            reach[chain.residues] *= 2 if chain.kind == BEAD else 1
            for cap in chain.caps:
                anchor[cap] = chain.anchors[0 if cap < chain.residues[0] else -1]
            after, before = chain.anchors[chain.bonded], np.roll(chain.anchors, 1)[chain.bonded]
            usual = _CA_REACH if system.residues.has_backbone else _BEAD_REACH
            usual = usual if chain.kind == AMINO_ACID else _NUCLEOTIDE_REACH
            self.parent[after] = before
            self.limit[after] = np.fmax(usual, shortest(evidence, after, before) + 2)
            self.piece[chain.anchors] = self.n_stretches + np.cumsum(~chain.bonded) - 1
            self.n_stretches += int((~chain.bonded).sum())
        self.rank[system.spine] = np.arange(-len(system.spine), 0)
        small = np.bincount(owner) <= _USUAL_RESIDUE
        own = np.flatnonzero(((anchor >= 0) & small)[owner] & (self.piece < 0))
        self.parent[own], self.limit[own] = anchor[owner[own]], reach[owner[own]]
        self.piece[own] = self.piece[self.parent[own]]
        self.in_chains: Bools = self.piece >= 0
        self.complete = False

    def add_others(self) -> None:
        """Link all else: by the topology's bonds, and by what stays close in the sample frames."""
        system = self._system
        water = np.flatnonzero(system.water)
        water = water[np.argsort(system.owner[water], kind="stable")]
        same = np.diff(system.owner[water]) == 0
        self.parent[water[1:][same]], self.rank[water] = water[:-1][same], water
        if (free := ~self.in_chains & ~system.water).any():
            pairs = distinct_pairs(np.concatenate(list(self._candidates(free))))
            self._grow(free, pairs[free[pairs].any(axis=1) & ~system.water[pairs].any(axis=1)])
        self.complete = True

    def _candidates(self, free: Bools) -> Iterator[Ints]:
        """Pairs that may be bonded."""
        from scipy.sparse.csgraph import minimum_spanning_tree

        system, owner = self._system, self._system.owner
        listed = system.bonds[free[system.bonds].any(axis=1)]
        yield listed[self._typical(listed) <= 20]
        atoms = np.flatnonzero(np.isin(owner, owner[free]))
        residues, kinds = defaultdict(list), defaultdict(list)
        for atom, residue in zip(atoms.tolist(), owner[atoms].tolist(), strict=True):
            residues[residue].append(atom)
        for residue, own in residues.items():
            names = tuple(system.columns.atoms[atom][0] for atom in own)
            kinds[system.columns.residues[residue][0], names].append(own)
        for copies in map(np.array, kinds.values()):
            if (size := copies.shape[1]) > _LARGEST_RESIDUE:
                pairs = np.stack([copies[:, :-1], copies[:, 1:]], axis=2).reshape(-1, 2)
                yield pairs[self._typical(pairs) <= 7.5]
            elif size > 1:
                apart, upper = np.zeros((size, size)), np.triu_indices(size, 1)
                apart[upper] = self._cost(copies[0][np.stack(upper, axis=1)])
                tree = minimum_spanning_tree(np.where(apart < 17, apart, 0))
                yield copies[:, np.stack(tree.nonzero(), axis=1)].reshape(-1, 2)
        sizes = np.bincount(owner)[owner]
        atoms = np.flatnonzero(free & (sizes > 1) & (system.heavy | (sizes > _LARGEST_RESIDUE)))
        xyz, boxes = self._evidence
        pairs = atoms[close_pairs(xyz[0, atoms], boxes[0], COVALENT)]
        yield pairs[self._typical(pairs) <= COVALENT]

    def _grow(self, free: Bools, pairs: Ints) -> None:
        """Walk the shortest links outwards from the chains, and from each molecule's first atom."""
        from scipy.sparse import coo_matrix, csgraph

        root = len(free)

        def graph(edges: Any, weights: Any, from_root: Ints) -> Any:
            ends = np.hstack([edges, [from_root, np.full(len(from_root), root)]])
            return coo_matrix((np.append(weights, np.ones(len(from_root))), ends), (root + 1,) * 2)

        held = np.unique(pairs[~free[pairs]])
        tree = csgraph.minimum_spanning_tree(graph(pairs.T, self._cost(pairs), held)).tocoo()
        labels = csgraph.connected_components(tree, directed=False)[1]
        loose = np.flatnonzero(free & (labels[:-1] != labels[root]))
        _, firsts, molecule = np.unique(labels[loose], return_index=True, return_inverse=True)
        tree = graph([tree.row, tree.col], tree.data, loose[firsts])
        order, parents = csgraph.breadth_first_order(tree, root, directed=False)
        order = order[1:][parents[order[1:]] != root].astype(np.int64)
        self.parent[order], self.rank[order] = parents[order], 1 + np.arange(len(order))
        bonds = self._typical(np.stack([order, self.parent[order]], axis=1)) <= COVALENT
        self.limit[order[bonds]] = _RESIDUE_REACH
        self.piece[loose] = self.n_stretches + molecule
        for atom in order[self.piece[order] < 0].tolist():
            self.piece[atom] = self.piece[self.parent[atom]]

    def _cost(self, pairs: Ints) -> Doubles:
        """More for a link through the box, or a sheet that spans it would be cut somewhere new."""
        nearest = self._typical(pairs)
        return 2 + np.minimum(self._typical(pairs, as_stored(self._evidence)), nearest + 5)

    def _typical(self, pairs: Ints, frames: Chunk | None = None) -> Doubles:
        found = separations(frames or self._evidence, *pairs.T)
        return np.sort(np.nan_to_num(found, nan=1e7), axis=0)[(len(found) - 1) // 2]
