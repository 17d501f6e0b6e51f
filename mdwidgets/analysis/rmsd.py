"""RMSD after optimal superposition: matrices, nearest neighbours and one-to-many.

Every value is within 0.001 Å of a float64 Kabsch calculation. Atoms are paired in order and
weighted equally.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mdwidgets.analysis.sampling import STRIDE, require_frames
from mdwidgets.arrays import Floats, Ints, stride_for
from mdwidgets.errors import DataError
from mdwidgets.io import Trajectory, as_trajectory
from mdwidgets.kernels import rmsd as kernels
from mdwidgets.kernels.rmsd import ROWS
from mdwidgets.kernels.superpose import paired_rmsd, rotations
from mdwidgets.runtime.parallel import map_tasks, stop_flag, stream_tasks
from mdwidgets.runtime.progress import Progress, ProgressCallback
from mdwidgets.runtime.resources import require_stride

_CLUSTER_BLOCK = 8 * ROWS  # frames along a tile's side: enough work to be worth sending
_QUICK_FRAMES = 5000
_QUICK_ATOM_PAIRS = 1e10


def rmsd_matrix(
    traj: Any,
    select: Any = "ca",
    stride: int | None = 1,
    *,
    progress: ProgressCallback | None = None,
    client: Any = None,
) -> Floats:
    """The RMSD between every pair of frames.

    Parameters
    ----------
    traj
        A trajectory from `load`, or an ``mdtraj.Trajectory``, which is left unchanged.
    select
        ``"ca"``, ``"cb"``, ``"backbone"``, ``"heavy"``, an MDTraj selection or atom indices.
    stride
        Use frames 0, stride, 2·stride, … None chooses one that leaves at most 5,000 frames.
    progress
        Called with the fraction done and a label. Raise `Cancelled` in it to stop.
    client
        A ``dask.distributed.Client`` to spread the tiles over.

    Returns
    -------
    ndarray of float32, shape (n·(n − 1)/2,)
        In Å, condensed in SciPy's order: ``scipy.spatial.distance.squareform`` expands it.

    Examples
    --------
    >>> import mdwidgets as mdw
    >>> mdw.rmsd_matrix(mdw.examples.chignolin(), stride=100).shape
    (4950,)
    """
    traj = as_trajectory(traj)
    atoms = traj.select(select)
    step = STRIDE.checked("stride", stride) or quick_stride(len(traj), len(atoms))
    require_frames(len(traj), step, 2, "an RMSD matrix")
    frames = range(0, len(traj), step)
    require_matrix_memory(len(traj), step, len(atoms))
    report = Progress(progress, label="RMSD matrix")
    if client is not None:
        return _matrix_on_cluster(traj, atoms, frames, report, client)
    centred = Centred.read(traj, atoms, frames, report.span(0, 0.2, "Reading frames"))
    return condensed(centred, report.span(0.2, 1))


@dataclass(frozen=True, eq=False)
class Centred:
    """Frames as the kernels take them: `xyz` (frames, atoms, 3) in Å and its sums of squares."""

    xyz: Floats
    squares: Floats

    @classmethod
    def of(cls, xyz: ArrayLike) -> "Centred":
        """Centre a copy of `xyz` (frames, atoms, 3)."""
        copy = np.array(xyz, np.float32, order="C", ndmin=3)
        return cls(copy, kernels.centre(copy))

    @classmethod
    def read(
        cls, traj: Trajectory, select: Any, frames: Any, progress: ProgressCallback | None = None
    ) -> "Centred":
        """Read and centre frames of a trajectory."""
        xyz = traj.coordinates(select, frames, progress=progress)
        return cls(xyz, kernels.centre(xyz))

    def __len__(self) -> int:
        return len(self.xyz)

    def __getitem__(self, frames: slice | Ints) -> "Centred":
        return Centred(*(np.ascontiguousarray(a[frames]) for a in (self.xyz, self.squares)))

    def arrays(self) -> tuple[Floats, Floats]:
        """Both arrays, as the kernels' arguments."""
        return self.xyz, self.squares


def condensed(frames: Centred, progress: ProgressCallback | None = None) -> Floats:
    """The condensed RMSD matrix, (n·(n − 1)/2,)."""
    n = len(frames)
    out = np.empty(n * (n - 1) // 2, np.float32)

    def fill(start: int) -> None:
        rows, target = min(ROWS, n - start), out[_row_start(start, n) :]
        kernels.fill_condensed(*frames[start:].arrays(), rows, target, stop_flag())

    map_tasks(fill, range(0, n, ROWS), _triangular(progress))
    return out


def cross(a: Centred, b: Centred, progress: ProgressCallback | None = None) -> Floats:
    """The RMSD of each frame of `a` to each of `b`, (len(a), len(b)).

    For one-to-many, make `a` the one.
    """
    _check_atoms(a, b)
    out = np.empty((len(a), len(b)), np.float32)

    def fill(start: int) -> None:
        rows = slice(start, start + ROWS)
        kernels.fill_cross(*a[rows].arrays(), *b.arrays(), out[rows], stop_flag())

    map_tasks(fill, range(0, len(a), ROWS), progress)
    return out


def paired(a: Centred, b: Centred) -> Floats:
    """The RMSD of frame i of `a` to frame i of `b`, (len(a),)."""
    _check_atoms(a, b)
    if len(a) != len(b):
        raise DataError(f"{len(a):,} frames cannot be paired with {len(b):,}.")
    return paired_rmsd(a.xyz, b.xyz)


def nearest(
    a: Centred, b: Centred, progress: ProgressCallback | None = None
) -> tuple[Floats, Ints]:
    """For each frame of `a`, the RMSD to its nearest frame of `b`, and that frame's index."""
    _check_atoms(a, b)

    def search(start: int) -> tuple[Floats, Ints]:
        rows = a[start : start + ROWS]
        return kernels.minima(*rows.arrays(), *b.arrays(), False, stop_flag())[:2]

    distances, indices = zip(*map_tasks(search, range(0, len(a), ROWS), progress), strict=True)
    return np.concatenate(distances), np.concatenate(indices)


@dataclass(frozen=True, eq=False)
class Neighbours:
    """Each frame's nearest other frame, and its nearest earlier one (infinite for the first)."""

    distance: Floats
    index: Ints
    earlier_distance: Floats
    earlier_index: Ints


def neighbours(frames: Centred, progress: ProgressCallback | None = None) -> Neighbours:
    """The row minima of the RMSD matrix, off its diagonal, in memory linear in the frames."""
    n = len(frames)
    later, earlier = np.empty(n, np.float32), np.full(n, np.inf, np.float32)
    later_at, earlier_at = np.empty(n, np.int64), np.zeros(n, np.int64)

    def search(start: int) -> tuple[Floats, Ints, Floats, Floats]:
        rows, columns = frames[start : start + ROWS], frames[start:]
        return kernels.minima(*rows.arrays(), *columns.arrays(), True, stop_flag())

    for strip, found in enumerate(stream_tasks(search, range(0, n, ROWS), _triangular(progress))):
        start = strip * ROWS
        later[start : start + ROWS], later_at[start : start + ROWS] = found[0], start + found[1]
        closer = np.flatnonzero(found[2] < earlier[start:])
        earlier[start + closer] = found[2][closer]
        earlier_at[start + closer] = start + found[3][closer].astype(np.int64)
    index = np.where(earlier <= later, earlier_at, later_at)
    return Neighbours(np.minimum(earlier, later), index, earlier, earlier_at)


def lag_maxima(frames: Centred, lags: int) -> Floats:
    """The largest RMSD between frames 1, 2, … `lags` apart; 0 where there is no such pair."""
    return kernels.lag_maxima(*frames.arrays(), int(lags), stop_flag())


def superpose(xyz: ArrayLike, reference: ArrayLike, fit: ArrayLike | None = None) -> Floats:
    """A copy of `xyz` (frames, atoms, 3) with each frame moved onto `reference` (atoms, 3).

    `fit` lists the atoms that decide the superposition. The default is all of them.
    """
    moving, target = np.asarray(xyz, np.float32), np.asarray(reference, np.float32)
    atoms: Any = slice(None) if fit is None else np.asarray(fit)
    a, b = Centred.of(moving[:, atoms]), Centred.of(target[atoms])
    _check_atoms(a, b)
    centres = (moving[:, atoms][:, :1] - a.xyz[:, :1]).astype(np.float32)
    turned = (moving - centres) @ rotations(a.xyz, b.xyz[0]).astype(np.float32)
    return turned + target[atoms].mean(axis=0)


def quick_stride(n_frames: int, atoms: int) -> int:
    """The smallest stride at which a matrix and its analysis take a few seconds."""
    most = min(_QUICK_FRAMES, max(200, int(math.sqrt(2 * _QUICK_ATOM_PAIRS / atoms))))
    return stride_for(n_frames, most)


def require_matrix_memory(n_frames: int, stride: int, atoms: int, pair_bytes: float = 4) -> None:
    """Refuse a matrix of every `stride`-th frame that would not fit, naming a stride that does."""

    def needed(step: int) -> float:
        n = len(range(0, n_frames, step))
        return pair_bytes * n * n / 2 + 12 * atoms * n

    require_stride(stride, needed, f"The RMSD matrix of {len(range(0, n_frames, stride)):,} frames")


def _matrix_on_cluster(
    traj: Trajectory, atoms: Ints, frames: range, report: Progress, client: Any
) -> Floats:
    n, starts = len(frames), range(0, len(frames), _CLUSTER_BLOCK)
    out = np.empty(n * (n - 1) // 2, np.float32)
    corners = [(i, j) for i in starts for j in starts if i <= j]
    tiles = stream_tasks(partial(_read_tile, traj, atoms, frames), corners, report, client)
    for tile, (top, left) in zip(tiles, corners, strict=True):
        for i, values in enumerate(tile, top):
            skip = max(0, i + 1 - left)
            at = _row_start(i, n) + left + skip - i - 1
            out[at : at + len(values) - skip] = values[skip:]
    return out


def _read_tile(traj: Trajectory, atoms: Ints, frames: range, corner: tuple[int, int]) -> Floats:
    a, b = (Centred.read(traj, atoms, frames[k : k + _CLUSTER_BLOCK]) for k in corner)
    return cross(a, b)


def _row_start(row: int, n: int) -> int:
    return row * (2 * n - row - 1) // 2


def _triangular(progress: ProgressCallback | None) -> Callable[[float, str], None]:
    """Progress by pairs, given progress by rows of a triangle."""
    report = Progress(progress)
    return lambda rows, label: report(1 - (1 - rows) ** 2, label)


def _check_atoms(a: Centred, b: Centred) -> None:
    if a.xyz.shape[1] != b.xyz.shape[1]:
        raise DataError(
            f"Structures of {a.xyz.shape[1]:,} and {b.xyz.shape[1]:,} atoms cannot be compared. "
            "Select the same atoms in both."
        )
