"""What each microstate looks like, from which a state is described without the trajectory."""

from dataclasses import dataclass

import mdtraj
import numpy as np

from mdwidgets.analysis.relevance.states.microstates import Microstates
from mdwidgets.analysis.rmsd import Atoms, Centred, superpose
from mdwidgets.analysis.secondary import HELIX, STRAND, Dssp
from mdwidgets.arrays import Doubles, Floats, Ints, Strings, even_sample
from mdwidgets.io import Trajectory
from mdwidgets.io.archive import record
from mdwidgets.io.trajectory.view import system_of
from mdwidgets.runtime.progress import Progress

_FRAMES_EACH = 6
_RESIDUE_FRAMES = 30_000  # a large protein gets fewer frames for each microstate


@record("relevance.profile")
@dataclass(frozen=True, eq=False, kw_only=True)
class Profile:
    """The structure of K microstates, on the R residues that have measured atoms.

    Attributes
    ----------
    residues, numbers, rows
        (R,): their labels, their numbers, and their rows in ``traj.residues`` or -1.
    shapes, owners
        The medoids' measured atoms (K, atoms, 3) in Å, superposed; and each atom's place among R.
    fitted
        Whether they were superposed on other atoms.
    radius
        (K,): the measured atoms' mean radius of gyration, in Å.
    helix, strand
        (K, R): the share of frames in which DSSP finds each. NaN without a backbone.
    torsions
        (K, R, 4): the mean cosines of φ and ψ, then their mean sines. NaN where there is none.
    """

    residues: Strings
    numbers: Ints
    rows: Ints
    shapes: Floats
    owners: Ints
    fitted: bool
    radius: Doubles
    helix: Floats
    strand: Floats
    torsions: Floats

    def displacement(self, a: int, b: int) -> Doubles:
        """(R,): the RMS distance in Å of each residue's atoms between two microstates' medoids."""
        moved = self.shapes[b] if self.fitted else superpose(self.shapes[[b]], self.shapes[a])[0]
        squares = np.square(moved - self.shapes[a]).sum(axis=1)
        return np.sqrt(np.bincount(self.owners, squares) / np.bincount(self.owners))


def typical_frames(traj: Trajectory, micro: Microstates) -> Ints:
    """(K, each): a few frames from across each microstate. A small one repeats some."""
    each = np.clip(_RESIDUE_FRAMES // (len(micro) * max(1, len(traj.residues))), 1, _FRAMES_EACH)
    members = (np.flatnonzero(micro.labels == k) for k in range(len(micro)))
    return np.array([np.resize(m[even_sample(len(m), each, centred=True)], each) for m in members])


def profile_of(traj: Trajectory, atoms: Atoms, micro: Microstates, report: Progress) -> Profile:
    """Measure a few frames of each microstate."""
    table, system = traj.residues, system_of(traj)
    indices, owners = np.unique(system.owner[atoms.measured], return_inverse=True)
    row_of = np.full(len(system.columns.residues), -1)
    row_of[table.index] = np.arange(len(table))
    rows, residues = row_of[indices], [system.columns.residues[index][:2] for index in indices]
    typical = typical_frames(traj, micro)
    radius = np.sqrt(traj.coordinates(atoms.measured, typical.ravel()).var(axis=1).sum(axis=1))
    # DSSP is slow on a large protein, so there microstates share it with their branch of the tree.
    branches = micro.branches(int(np.clip(_RESIDUE_FRAMES // max(1, len(table)), 1, len(micro))))
    examined = typical[micro.centres(branches)]
    frames, places = np.unique(examined, return_inverse=True)
    backbone = _backbone(traj, frames, report)[:, rows]
    means = backbone[places.reshape(examined.shape)].mean(axis=1)[branches]
    medoids = Centred.read(traj, atoms, micro.medoids)
    return Profile(
        residues=np.array(
            [
                table.label[row] if row >= 0 else f"{name}{number}"
                for row, (name, number) in zip(rows, residues, strict=True)
            ]
        ),
        numbers=np.array([number for _, number in residues], np.int64),
        rows=rows,
        shapes=medoids.onto(medoids),
        owners=owners,
        fitted=atoms.fitted is not None,
        radius=radius.reshape(typical.shape).mean(axis=1, dtype=float),
        helix=means[..., 0],
        strand=means[..., 1],
        torsions=means[..., 2:],
    )


def _backbone(traj: Trajectory, frames: Ints, report: Progress) -> Floats:
    """(frames, amino acids + 1, 6): helix, strand and `torsions`. The last row, for -1, is NaN."""
    table = traj.residues
    found = np.full((len(frames), len(table) + 1, 6), np.nan, np.float32)
    if not table.has_backbone:
        return found
    chain = np.column_stack([table.previous_c, table.n, table.ca, table.c, table.next_n])
    atoms = np.setdiff1d(np.append(chain, table.o), -1)
    read = mdtraj.Trajectory(traj.coordinates(atoms, frames), None)  # angles have no unit
    report(0.5)
    dssp = Dssp(table)
    kinds = dssp.kinds(read.xyz[:, np.searchsorted(atoms, dssp.atoms)])
    found[:, :-1, :2] = 0
    found[:, dssp.rows, 0], found[:, dssp.rows, 1] = kinds == HELIX, kinds == STRAND
    for column, quartets in ((2, chain[:, :4]), (3, chain[:, 1:])):
        whole = np.flatnonzero((quartets >= 0).all(axis=1))
        places = np.searchsorted(atoms, quartets[whole])
        angles = mdtraj.compute_dihedrals(read, places, periodic=False)
        found[:, whole, column], found[:, whole, column + 2] = np.cos(angles), np.sin(angles)
    return found
