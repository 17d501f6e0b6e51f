"""Make molecules whole, and bring each to the image in which it has most contact.

Chains are placed first, then ligands, and then ions, lipids and whatever else has many copies.
None goes by anything that comes later, so an atom ends up in the same place in every selection.
"""

from __future__ import annotations

import threading
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from mdwidgets.arrays import Bytes, Floats, Ints, Unsigned, even_sample
from mdwidgets.io.formats.base import Chunk, no_boxes
from mdwidgets.io.system.chains import NUCLEOTIDE
from mdwidgets.io.system.geometry import some_atoms
from mdwidgets.io.system.links import Forest
from mdwidgets.io.system.model import FEW_COPIES, System
from mdwidgets.kernels import periodic

_BLOCK = 8  # points that are passed over together when they are far from a piece
_LARGE = 200  # atoms, from which a molecule is no solvent


@dataclass(frozen=True, eq=False)
class _Joining:
    """The arguments of `periodic.join_pieces`."""

    points: Ints
    blocks: Ints
    pieces: Ints
    members: Ints
    starts: Ints
    mutual: bool

    def apply(self, frames: Chunk, outcomes: Bytes) -> None:
        room = [(periodic.CELL,), (len(self.blocks) - 1,), (len(self.pieces) - 1, 5), (27, 5)]
        periodic.join_pieces(*frames, *vars(self).values(), *map(np.empty, room), outcomes)


@dataclass(frozen=True, eq=False)
class Repair:
    """Repairs or only checks one selection. `atoms` are those to read: it and what it goes by."""

    atoms: Ints
    links: Unsigned
    limits: Floats
    periodic: bool
    water: NDArray[np.uint16] | None = None
    joinings: tuple[_Joining, ...] = ()

    def apply(self, frames: Chunk) -> Bytes:
        """Repair frames of `atoms` in place, and return each one's outcome."""
        outcomes, cell = np.zeros(len(frames.xyz), np.uint8), np.empty(periodic.CELL)
        flat = frames.xyz.reshape(len(outcomes), -1)
        boxes = frames.boxes if self.periodic else no_boxes(len(flat))
        if len(self.limits):
            periodic.follow_links(flat, boxes, self.links.ravel(), self.limits, cell, outcomes)
        if self.water is not None:
            periodic.follow_neighbours(flat, boxes, self.water, cell, outcomes)
        for joining in self.joinings:
            joining.apply(frames, outcomes)
        return outcomes

    def trial(self, samples: Chunk) -> tuple[Floats, Bytes]:
        """A copy of frames of all atoms with `atoms` repaired, and the outcomes."""
        own, xyz = some_atoms(samples, self.atoms), samples.xyz.copy()
        outcomes = self.apply(own) if len(self.atoms) else np.zeros(len(xyz), np.uint8)
        xyz[:, self.atoms] = own.xyz
        return xyz, outcomes

    def only_whole(self) -> Repair:
        """The same without the choice of images."""
        return replace(self, joinings=())

    def longest(self, xyz: Floats) -> tuple[int, int, float]:
        """The link most over its limit in a frame of `atoms`: its two atoms and its length."""
        ends = self.links // 3
        lengths = np.linalg.norm(xyz[ends[:, 0]] - xyz[ends[:, 1]], axis=1)
        worst = np.nanargmax(lengths**2 / self.limits)
        return int(self.atoms[ends[worst, 1]]), int(self.atoms[ends[worst, 0]]), lengths[worst]


class Molecules:
    """Makes a `Repair` for each selection, from the model and a few frames of all atoms."""

    def __init__(self, system: System, evidence: Chunk) -> None:
        self._system, self._evidence = system, evidence
        self.forest = Forest(system, evidence)
        self._lock = threading.RLock()

    def check(self, atoms: Ints, others: Ints | None = None) -> Repair:
        """How to check the links of anchors and `others` among these atoms, reading no more."""
        forest, chosen = self.forest, np.zeros(len(self.forest.parent) + 1, bool)
        chosen[atoms] = True
        children = self._system.spine if others is None else np.union1d(self._system.spine, others)
        children = children[chosen[children] & chosen[forest.parent[children]]]
        return self._linked(np.sort(atoms), children, False)

    def repair(self, atoms: Ints) -> Repair:
        """How to make these atoms whole and place them."""
        forest = self.forest
        with self._lock:
            if not (forest.complete or forest.in_chains[atoms].all()):
                forest.add_others()
            wanted, groups = set(forest.piece[atoms].tolist()) - {-1}, []
            if wanted - {0}:
                core = self._core
                anchored = np.concatenate([np.empty(0, np.int64), *core.values()])
                groups = [(core, True)]
                if core and wanted - core.keys():
                    ligands, others = (
                        {n: points for n, points in kind.items() if n not in core}
                        for kind in self._small_molecules
                    )
                    if not wanted.isdisjoint(ligands):
                        groups.append(({-1: anchored} | ligands, True))
                    groups.append(
                        ({-1: anchored} | {n: others[n] for n in wanted & {*others}}, False)
                    )
            return self._assembled(atoms, [group for group in groups if len(group[0]) > 1])

    @cached_property
    def _core(self) -> dict[int, Ints]:
        """The points of the pieces that are placed first: the chains, and what bridges them."""
        system, forest = self._system, self.forest
        if not system.chains:
            return self._small_molecules[0]
        # Paired strands touch by their bases, far from the anchors.
        nucleic = np.flatnonzero(system.polymer(NUCLEOTIDE) & forest.in_chains).tolist()
        bases = [atom for atom in nucleic if system.columns.atoms[atom][0] in ("N1", "SC2")]
        points = np.union1d(system.spine, np.array(bases, np.int64))
        chains = _grouped(points, forest.piece[points])
        if len(chains) > 1 and (apart := self._apart(chains)):
            if not forest.complete:
                forest.add_others()
            ligands = self._small_molecules[0]
            if ligands and self._apart(chains | ligands) < apart:
                return chains | ligands
        return chains

    @cached_property
    def _small_molecules(self) -> tuple[dict[int, Ints], dict[int, Ints]]:
        """The points of the ligands, and those of the ions and the molecules with many copies."""
        atoms = np.flatnonzero(self.forest.piece >= self.forest.n_stretches)
        molecules, heavy = _grouped(atoms, self.forest.piece[atoms]), self._system.heavy
        copies = np.bincount([0, *map(len, molecules.values())])
        ligands, others = dict[int, Ints](), dict[int, Ints]()
        for piece, own in molecules.items():
            few = len(own) > 1 and copies[len(own)] <= (FEW_COPIES if len(own) < _LARGE else 200)
            points = own[heavy[own]] if heavy[own].any() else own
            chosen = even_sample(len(points), max(32, len(points) // 4) if few else 4)
            (ligands if few else others)[piece] = points[chosen]
        return ligands, others

    def _apart(self, pieces: dict[int, Ints]) -> int:
        """In how many sample frames one of the pieces touches no other."""
        outcomes = self._assembled(np.empty(0, np.int64), [(pieces, True)]).trial(self._evidence)[1]
        return int(np.count_nonzero(outcomes & periodic.APART))

    def _assembled(self, atoms: Ints, groups: list[tuple[dict[int, Ints], bool]]) -> Repair:
        parent, needed = self.forest.parent, np.zeros(len(self.forest.parent), bool)
        atoms = np.concatenate([atoms, *(own for pieces, _ in groups for own in pieces.values())])
        while len(atoms):
            needed[atoms] = True
            atoms = parent[atoms]
            atoms = atoms[(atoms >= 0) & ~needed[atoms]]
        atoms = np.flatnonzero(needed)
        in_turn = self._system.water[atoms] & (parent[atoms] == np.append(-2, atoms[:-1]))
        return replace(
            self._linked(atoms, atoms[(parent[atoms] >= 0) & ~in_turn], True),
            water=periodic.neighbour_bits(in_turn) if in_turn.any() else None,
            joinings=tuple(self._joining(atoms, *group) for group in groups),
        )

    def _linked(self, atoms: Ints, children: Ints, periodic: bool) -> Repair:
        forest = self.forest
        children = children[np.argsort(forest.rank[children], kind="stable")]
        links = np.searchsorted(atoms, np.stack([children, forest.parent[children]], axis=1))
        limits = np.square(forest.limit[children], dtype=np.float32)
        return Repair(atoms, (3 * links).astype(np.uint32), limits, periodic)

    def _joining(self, atoms: Ints, pieces: dict[int, Ints], mutual: bool) -> _Joining:
        edges = np.cumsum([0, *map(len, pieces.values())])
        blocks = np.concatenate(
            [*map(np.arange, edges[:-1], edges[1:], [_BLOCK] * len(pieces)), edges[-1:]]
        )
        everywhere = _grouped(np.arange(len(atoms)), self.forest.piece[atoms])
        members = [np.empty(0, np.int64), *(everywhere[piece] for piece in list(pieces)[1:])]
        return _Joining(
            np.searchsorted(atoms, np.concatenate(list(pieces.values()))),
            blocks,
            np.searchsorted(blocks, edges),
            np.concatenate(members),
            np.cumsum([0, *map(len, members)]),
            mutual,
        )


def _grouped(values: Ints, keys: Ints) -> dict[int, Ints]:
    order = np.argsort(keys, kind="stable")
    distinct, starts = np.unique(keys[order], return_index=True)
    return dict(zip(distinct.tolist(), np.split(values[order], starts[1:]), strict=False))
