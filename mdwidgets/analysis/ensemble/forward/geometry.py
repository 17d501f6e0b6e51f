"""Forward models: NOE distances and Karplus couplings, averaged over each state's frames."""

from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from mdwidgets.analysis.ensemble import checks
from mdwidgets.arrays import Doubles, Ints
from mdwidgets.checks import check_choice
from mdwidgets.errors import SettingError
from mdwidgets.runtime.parallel import checkpoint, stream_tasks
from mdwidgets.runtime.progress import Progress

if TYPE_CHECKING:
    from mdwidgets.io import Trajectory


KARPLUS = {
    "Bax2007": (8.40, -1.36, 0.33, 0.36),
    "Bax1997": (7.09, -1.42, 1.55, 0.39),
    "Ruterjans1999": (7.90, -1.05, 0.65, 0.25),
    "Habeck": (7.13, -1.31, 1.56, 0.34),
    "Vuister": (6.51, -1.76, 1.60, 0.73),
    "Pardi": (6.40, -1.40, 1.90, 0.76),
}
"""A, B and C of 3J(HN,HA) = A cos²(φ − 60°) + B cos(φ − 60°) + C, and the error, all in Hz."""

_VALUES_IN_A_BLOCK = 2**18


def karplus_set(karplus: Any) -> tuple[float, ...]:
    """A, B, C and the error, from a set's name or from (A, B, C), whose error is NaN."""
    if isinstance(karplus, str):
        return KARPLUS[check_choice("karplus", karplus, KARPLUS)]
    try:
        values = checks.numbers("karplus", karplus)
    except ValueError:
        values = np.empty(0)
    if len(values) != 3 or not np.isfinite(values).all():
        raise SettingError(f"karplus must be a set's name or (A, B, C) in Hz, not {karplus!r:.80}.")
    return (*values.tolist(), np.nan)


@dataclass(frozen=True)
class Geometry:
    """What to compute in each frame: distances to a power, pooled distances, and couplings.

    Each of `pools` lists some of `pairs`, whose r⁻⁶ add up to one distance in each frame.
    `dihedrals` holds the four atoms of φ, and `phases` what to add to it, in degrees.
    """

    pairs: tuple[tuple[int, ...], ...]
    power: int
    pools: tuple[tuple[int, ...], ...]
    dihedrals: tuple[tuple[int, ...], ...]
    phases: tuple[float, ...]
    karplus: tuple[float, ...]

    def __len__(self) -> int:
        return len(self.pairs) + len(self.pools) + len(self.dihedrals)

    def evaluate(self, traj: "Trajectory", frames: Any) -> Doubles:
        """The values in some frames, (frames, pairs + pools + dihedrals)."""
        listed = [atom for atoms in (*self.pairs, *self.dihedrals) for atom in atoms]
        atoms, places = np.unique(listed, return_inverse=True)
        read = traj.coordinates(atoms, frames, progress=lambda done, label: checkpoint())
        xyz = np.ascontiguousarray(read.transpose(2, 1, 0))  # so that each atom is a plain row
        first, second = places[: 2 * len(self.pairs)].reshape(-1, 2).T
        squares = np.square(xyz[:, first] - xyz[:, second]).sum(axis=0, dtype=np.float64)
        with np.errstate(divide="ignore"):  # coincident atoms are reported with the averages
            distances = np.sqrt(squares) if self.power == 1 else 1 / (squares * squares * squares)
            pooled = [
                (squares[list(pool)] ** -3).sum(axis=0)[None] ** (-1 / 6) for pool in self.pools
            ]
        corners = places[2 * len(self.pairs) :].reshape(-1, 4).T
        phi = dihedral(*(xyz[:, corner].astype(np.float64) for corner in corners))
        cosine = np.cos(phi + np.radians(self.phases)[:, None])
        a, b, c = self.karplus
        return np.concatenate([distances, *pooled, (a * cosine + b) * cosine + c]).T


def dihedral(a: Doubles, b: Doubles, c: Doubles, d: Doubles) -> Doubles:
    """The angle a–b–c–d in radians, for points with x, y and z along their first axis."""
    first, axis, last = b - a, c - b, d - c
    near, far = np.cross(first, axis, axis=0), np.cross(axis, last, axis=0)
    sine = np.linalg.norm(axis, axis=0) * (first * far).sum(axis=0)
    return np.arctan2(sine, (near * far).sum(axis=0))


@dataclass(frozen=True, eq=False)
class Members:
    """Frames, the state of each, and the weight of each or None."""

    frames: Ints
    states: NDArray[np.int32]
    weights: Doubles | None

    def __getitem__(self, rows: Any) -> "Members":
        weights = None if self.weights is None else self.weights[rows]
        return Members(self.frames[rows], self.states[rows], weights)

    def totals(self, n_states: int) -> Doubles:
        """Each state's summed weight."""
        return np.bincount(self.states, self.weights, n_states).astype(np.float64)

    def sums(self, values: Doubles) -> tuple[Ints, Doubles]:
        """The states present, and for each the weighted sum of its rows of `values`."""
        from scipy.sparse import csc_array

        present, rows = np.unique(self.states, return_inverse=True)
        weights = np.ones(len(rows)) if self.weights is None else self.weights
        return present.astype(np.int64), csc_array(
            (weights, rows, np.arange(len(rows) + 1))
        ) @ values

    def blocks(self, width: int) -> list[slice]:
        """Stretches short enough to hold `width` values for each frame."""
        size = max(16, _VALUES_IN_A_BLOCK // max(width, 8))
        return [slice(start, start + size) for start in range(0, len(self.frames), size)]

    def means(self, sums: Any, n_states: int, width: int) -> Doubles:
        """Each state's mean (states, width) from blocks' `sums`. NaN for a state with no frames."""
        total = np.zeros((n_states, width))
        for present, part in sums:
            total[present] += part
        with np.errstate(invalid="ignore"):
            return total / self.totals(n_states)[:, None]


def state_means(
    traj: "Trajectory",
    geometry: Geometry,
    members: Members,
    n_states: int,
    progress: Progress,
    client: Any,
) -> Doubles:
    """The mean of `geometry` over each state's frames, which are read in blocks."""
    tasks = [members[block] for block in members.blocks(len(geometry))]
    sums = stream_tasks(partial(_block_sums, traj, geometry), tasks, progress, client)
    return members.means(sums, n_states, len(geometry))


def _block_sums(traj: "Trajectory", geometry: Geometry, block: Members) -> tuple[Ints, Doubles]:
    first, last = int(block.frames[0]), int(block.frames[-1])
    unbroken = last - first + 1 == len(block.frames)
    return block.sums(geometry.evaluate(traj, range(first, last + 1) if unbroken else block.frames))
