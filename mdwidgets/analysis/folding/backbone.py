"""Which atoms make up each dihedral, and the measurements taken on them."""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike

from mdwidgets.arrays import Bools, Doubles, Floats, Ints
from mdwidgets.errors import DataError, TopologyError
from mdwidgets.io import Trajectory
from mdwidgets.io.system.residues import PEPTIDE_BOND, ResidueTable
from mdwidgets.kernels.folding import backbone_degrees
from mdwidgets.text import listed

_RING_OVERLAP = 7  # a dihedral this many places away changes an entry of exp(A) by under 1e-9
_OTHER_CHAINS = (
    "For RNA, DNA, beads or other chains, use the methods that compare frames by RMSD, or give two "
    "variables of your own to free_energy."
)


@dataclass(frozen=True, eq=False)
class Backbone:
    """The backbone of a topology. Every index but `atoms` points into `atoms`.

    Attributes
    ----------
    atoms
        The topology's atoms that must be read.
    sites
        (residues, 4): N, Cα, C and O, or −1.
    stretches
        The residues of each unbroken stretch of chain.
    path, strands, phi
        As for `backbone_degrees`, where `phi` is given for every residue that has φ and ψ.
    defined
        (residues,): whether it also has ω on both sides, and so a degree.
    """

    atoms: Ints
    sites: Ints
    stretches: tuple[range, ...]
    path: Ints
    strands: Ints
    phi: Ints
    defined: Bools
    triples: Ints
    bonds: Ints
    warnings: tuple[str, ...]

    def degrees(self, xyz: Floats, method: str, frames: ArrayLike) -> tuple[Floats, Floats, Floats]:
        """Residue degrees, global degree and NAMD helicity. `frames` numbers `xyz` for errors."""
        phi = np.where(self.defined, self.phi, -1)
        found = backbone_degrees(
            xyz, self.path, self.strands, phi, self.triples, self.bonds, method == "full"
        )
        if (bad := ~np.isfinite(found[1])).any():
            raise DataError(
                f"In frame {np.asarray(frames)[bad.argmax()]:,} backbone atoms coincide or lie on "
                "a line, so a dihedral is undefined. Slice that frame out, or repair the structure."
            )
        return found

    def angles(self, xyz: Floats) -> tuple[Floats, Floats]:
        """φ and ψ in degrees, each (frames, residues), NaN for a residue without both."""
        import mdtraj as md

        out = np.full((2, len(xyz), len(self.phi)), np.nan, np.float32)
        first, frames = self.phi[self.phi >= 0, None], md.Trajectory(xyz, None)
        for shift in (0, 1):
            quartets = self.path[first + shift + np.arange(4)]
            radians = md.compute_dihedrals(frames, quartets, periodic=False)
            out[shift][:, self.phi >= 0] = np.degrees(radians)
        return out[0], out[1]

    def with_helix_terms(self, start: int, stop: int) -> "Backbone":
        """The same, with NAMD's helicity taken over residues `start` to `stop` alone."""
        triples, bonds = _helix_terms(self.sites, self.stretches, start, stop)
        return replace(self, triples=triples, bonds=bonds)


def find_backbone(traj: Trajectory, role: str = "The trajectory") -> Backbone:
    """The backbone of `traj`, or `TopologyError` if no residue can have a degree."""
    table = traj.residues
    if not table.has_backbone:
        has = "is a Cα-only or coarse-grained model" if len(table) else "has no amino acids"
        raise TopologyError(
            f"{role} {has}. The folding degree is made from the dihedrals of a protein's N, CA "
            f"and C atoms, so load those if the simulation has them. {_OTHER_CHAINS}"
        )
    longer = _longer_backbones(traj)
    sites = np.stack([table.n, table.ca, table.c, table.o], axis=1)
    stretches = _stretches(table, longer)
    path: list[int] = []
    strands = []
    phi, defined = np.full(len(table), -1), np.zeros(len(table), bool)
    for stretch in stretches:
        first, last = stretch[0], stretch[-1]
        before = _cap(table.previous_c[first], table.previous_ca[first])[::-1]
        after = _cap(table.next_n[last], table.next_ca[last])
        inner, repeats = sites[stretch, :3].ravel(), 0
        if before[-1:] == [inner[-1]]:  # a cyclic peptide
            repeats = _RING_OVERLAP
            before = inner.take(range(-repeats, 0), mode="wrap").tolist()
            after = inner.take(range(repeats + 3), mode="wrap").tolist()
        chain = [*before, *inner.tolist(), *after]
        if len(chain) < 4:
            continue
        own = len(before) - 1 + 3 * np.arange(len(stretch))  # φ starts at the C before
        phi[stretch] = np.where((own >= 0) & (own + 5 <= len(chain)), own + len(path), -1)
        defined[stretch] = (own >= 1) & (own + 6 <= len(chain))
        strands.append((len(path), len(path) + len(chain), repeats))
        path += chain
    unusual = (
        f"{role} has a longer backbone than an α-amino acid's at "
        f"{listed(table.label[longer].tolist())}, as in a β-peptide"
    )
    if longer.any() and not defined.any():
        raise TopologyError(f"{unusual}, so φ and ψ do not describe it. {_OTHER_CHAINS}")
    if not defined.any():
        raise TopologyError(
            f"{role} has no residue with a bonded neighbour on both sides. The folding degree "
            "needs three amino acids in a row, or one between ACE and NME caps."
        )
    atoms = np.union1d(path, sites[sites >= 0])
    sites = np.where(sites >= 0, np.searchsorted(atoms, sites), -1)
    return Backbone(
        atoms,
        sites,
        stretches,
        np.searchsorted(atoms, path),
        np.array(strands, np.int64),
        phi,
        defined,
        *_helix_terms(sites, stretches, 0, len(table)),
        (f"{unusual}. Those residues have no folding degree.",) if longer.any() else (),
    )


def ideal_degree(phi: ArrayLike, psi: ArrayLike) -> Doubles:
    """The block degree of a residue with these angles, in degrees, between trans peptide bonds."""
    angles = np.stack(np.broadcast_arrays(180.0, phi, psi, 180.0), axis=-1)
    blocks = np.cos(np.radians(angles))[..., None] * np.eye(4) + np.eye(4, k=1) + np.eye(4, k=-1)
    values, vectors = np.linalg.eigh(blocks)
    return ((vectors[..., 1:3, :] ** 2).sum(axis=-2) * np.exp(values)).sum(axis=-1)


def _longer_backbones(traj: Trajectory) -> Bools:
    """(residues,): where further atoms lie between N and Cα, or between Cα and C."""
    sites = np.stack([traj.residues.n, traj.residues.ca, traj.residues.c], axis=1)
    whole = (sites >= 0).all(axis=1)
    longer = np.zeros(len(sites), bool)
    if whole.any():
        atoms, places = np.unique(sites[whole], return_inverse=True)
        xyz = traj.coordinates(atoms, [0])[0][places.reshape(-1, 3)]
        bond = np.linalg.norm(np.diff(xyz, axis=1), axis=2).max(axis=1)
        longer[whole] = (bond > PEPTIDE_BOND) & (bond < 6)  # further is a molecule cut by the box
    return longer


def _stretches(table: ResidueTable, longer: Bools) -> tuple[range, ...]:
    whole = (table.n >= 0) & (table.ca >= 0) & (table.c >= 0) & ~longer
    joined = whole[:-1] & whole[1:] & (table.next_n[:-1] == table.n[1:])
    cuts = [0, *(np.flatnonzero(~joined) + 1).tolist(), len(table)]
    return tuple(range(start, stop) for start, stop in pairwise(cuts) if whole[start])


def _cap(near: int, far: int) -> list[int]:
    """The atoms by which a stretch continues, outwards."""
    return [] if near < 0 else [near] if far < 0 else [near, far]


def _helix_terms(
    sites: Ints, stretches: tuple[range, ...], start: int, stop: int
) -> tuple[Ints, Ints]:
    triples, bonds = [], []
    for stretch in stretches:
        own = sites[max(start, stretch.start) : min(stop, stretch.stop)]
        triples.append(np.stack([own[:-2, 1], own[1:-1, 1], own[2:, 1]], axis=1))
        pairs = np.stack([own[:-4, 3], own[4:, 0]], axis=1)
        bonds.append(pairs[pairs[:, 0] >= 0])
    return np.concatenate(triples), np.concatenate(bonds)
