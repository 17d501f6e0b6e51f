"""Evenly spaced frames that are examined more closely: their angles and DSSP categories."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from mdwidgets.analysis.correlation import Runs
from mdwidgets.analysis.folding.backbone import Backbone
from mdwidgets.analysis.folding.degrees import read_backbone
from mdwidgets.analysis.secondary import Dssp
from mdwidgets.arrays import Doubles, Floats, Ints, Strings, even_sample
from mdwidgets.io import Trajectory
from mdwidgets.io.archive import record
from mdwidgets.runtime.parallel import map_tasks
from mdwidgets.runtime.progress import Progress
from mdwidgets.runtime.resources import require_memory

CATEGORIES = {
    "H": ("α-helix", 7.273, 0.421),
    "G": ("3₁₀-helix", 7.523, 0.840),
    "I": ("π-helix", 6.516, 0.999),
    "E": ("strand", 2.730, 0.966),
    "B": ("bridge", 2.976, 0.898),
    "T": ("turn", 6.923, 1.223),
    "S": ("bend", 4.850, 2.166),
    "P": ("polyproline II", 3.660, 0.498),
    "C": ("coil", 3.835, 1.574),
}
"""Each DSSP 4 category's name, and the mean and standard deviation of its degree in 5,392
structures from the Protein Data Bank: Table 1 of Sladek, Harada and Shigeta (2021)."""

PPII_PHI, PPII_PSI, PPII_WIDTH = -75.0, 145.0, 29.0


@record("folding.sample")
@dataclass(frozen=True, eq=False, repr=False)
class DsspSample:
    """Some frames in detail. Every table is (frames, residues).

    Attributes
    ----------
    frames, weights
        Their numbers in the trajectory, and its weights for them, if it has any.
    values
        Folding degrees.
    phi, psi
        Dihedrals in degrees.
    dssp
        DSSP 4 letters, with C for coil.
    ca
        (frames, residues, 3): the Cα atoms in Å. None in a file of release 0.1.0.
    """

    frames: Ints
    weights: Doubles | None
    values: Floats
    phi: Floats
    psi: Floats
    dssp: Strings
    ca: Floats | None = None

    def category(self, letter: str) -> tuple[Floats, Doubles]:
        """The degrees of the residues in one category, and their frames' weights."""
        rows, columns = np.nonzero((self.dssp == letter) & np.isfinite(self.values))
        weights = np.ones(len(rows)) if self.weights is None else self.weights[rows]
        return self.values[rows, columns][weights > 0], weights[weights > 0]


def usual_sample_size(residues: int) -> int:
    """Frames enough for smooth distributions. DSSP's cost rises as the square of the length."""
    return max(2, min(2000, max(100, 20_000 // residues), 10**8 // residues**2))


def sample_of_runs(runs: Runs, count: int) -> Ints:
    """About `count` evenly spaced frames, which are the same in any order of the runs."""
    total = runs[-1][1]
    if len(runs) > count:
        return even_sample(total, count)
    own = (a + even_sample(b - a, max(1, round(count * (b - a) / total))) for a, b in runs)
    return np.concatenate(list(own))


def take_sample(
    traj: Trajectory, backbone: Backbone, method: str, frames: Ints, progress: Progress
) -> DsspSample:
    """Examine `frames` of `traj`."""
    residues = len(backbone.phi)
    require_memory(
        56 * residues * len(frames),
        f"DSSP of {len(frames):,} frames",
        "Ask for fewer dssp_frames.",
    )
    size = max(1, min(500, 2 * 10**6 // residues**2))
    assigner = Dssp(traj.residues, np.concatenate(backbone.stretches))
    examine = partial(_examine, traj, backbone, method, assigner)
    parts = map_tasks(examine, np.split(frames, range(size, len(frames), size)), progress)
    weights = None if traj.weights is None else traj.weights[frames]
    return DsspSample(frames, weights, *map(np.concatenate, zip(*parts, strict=True)))


def mark_polyproline(dssp: Strings, phi: Floats, psi: Floats) -> None:
    """Turn C into P as DSSP 4 does: wherever three residues in a row have PPII angles.

    The three may be of any category, but only the coil among them changes. A run cannot cross
    a break, because the residues at its edges have no angles.
    """
    near = (np.abs(phi - PPII_PHI) <= PPII_WIDTH) & (np.abs(psi - PPII_PSI) <= PPII_WIDTH)
    starts = near[:, :-2] & near[:, 1:-1] & near[:, 2:]
    inside = np.zeros_like(near)
    for shift in range(3):
        inside[:, shift : shift + starts.shape[1]] |= starts
    dssp[inside & (dssp == "C")] = "P"


def _examine(
    traj: Trajectory,
    backbone: Backbone,
    method: str,
    assigner: Dssp,
    frames: Ints,
) -> tuple[Any, ...]:
    xyz = read_backbone(traj, backbone, frames)
    values = backbone.degrees(xyz, method, frames)[0]
    phi, psi = backbone.angles(xyz)
    sites = backbone.sites[assigner.rows]
    dssp = np.full(values.shape, "C")
    dssp[:, assigner.rows] = assigner.letters(xyz[:, sites[sites >= 0]])
    mark_polyproline(dssp, phi, psi)
    return values, phi, psi, dssp, xyz[:, backbone.sites[:, 1]]
