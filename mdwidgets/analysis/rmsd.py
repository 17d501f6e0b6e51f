"""RMSD after optimal superposition: matrices, nearest neighbours and one-to-many.

Every value is within 0.001 Å of a float64 Kabsch calculation. Atoms are paired in order and
weighted equally.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.lib.stride_tricks import as_strided
from numpy.typing import ArrayLike

from mdwidgets.analysis.sampling import FIT
from mdwidgets.arrays import Floats, Ints, stride_for
from mdwidgets.errors import DataError, SelectionError
from mdwidgets.io import Trajectory
from mdwidgets.kernels import rmsd as kernels
from mdwidgets.kernels.rmsd_aligned import aligned_tile, exact_pairs
from mdwidgets.kernels.simd import LANES
from mdwidgets.kernels.superpose import rotations
from mdwidgets.runtime.parallel import checkpoint, map_tasks, stop_flag, stream_tasks
from mdwidgets.runtime.progress import Progress, ProgressCallback
from mdwidgets.runtime.resources import in_blocks, require_stride

ROWS = 256
_COLUMNS = 1008  # not a power of two, or a tile's rows would compete for the same lines of cache
_FEW_ATOMS = 32  # up to here, turning the frames onto a model costs more than it saves
_ANY = 2**40
_QUICK_FRAMES = 5000
_QUICK_ATOM_PAIRS = 1e10


@dataclass(frozen=True, eq=False)
class Atoms:
    """The indices of the atoms that an RMSD measures, and of those it fits on if they differ."""

    measured: Ints
    fitted: Ints | None = None

    @classmethod
    def of(cls, traj: Trajectory, select: Any, fit: Any = None) -> Self:
        """The atoms of a function's ``select`` and ``fit``."""
        if FIT.checked("fit", fit) is None:
            return cls(traj.select(select))
        measured, fitted = traj.select(select, minimum=1), traj.select(fit, minimum=1)
        if len(fitted) < 3:
            raise SelectionError(
                f"fit={fit!r:.80} has {len(fitted)} of the 3 atoms that a superposition needs. "
                "Fit on more atoms, such as 'ca'."
            )
        return cls(measured, None if np.array_equal(measured, fitted) else fitted)

    @property
    def indices(self) -> Ints:
        """All the atoms to read, each once."""
        return self.measured if self.fitted is None else np.union1d(self.fitted, self.measured)

    @property
    def key(self) -> tuple[bytes, bytes]:
        """What tells these atoms from others in a cache."""
        return self.measured.tobytes(), b"" if self.fitted is None else self.fitted.tobytes()

    def __len__(self) -> int:
        """The atoms in a frame of `Centred`, for estimates of work and memory."""
        return len(self.measured) + (0 if self.fitted is None else len(self.fitted))

    def centred(self, xyz: ArrayLike) -> "Centred":
        """A centred copy of the coordinates (frames, atoms, 3) of `indices`."""
        if self.fitted is None:
            return Centred.of(xyz)
        order = np.searchsorted(self.indices, np.concatenate([self.fitted, self.measured]))
        return Centred.of(np.take(xyz, order, axis=-2), len(self.fitted))


@dataclass(frozen=True, eq=False)
class Centred:
    """Frames as the kernels take them: `xyz` (frames, atoms, 3) in Å and its sums of squares.

    If `n_fit` is not 0, so many first atoms are centred and fitted on, and the rest are measured.
    """

    xyz: Floats
    squares: Floats
    n_fit: int = 0

    @classmethod
    def of(cls, xyz: ArrayLike, n_fit: int = 0) -> "Centred":
        """Centre a copy of `xyz` (frames, atoms, 3)."""
        copy = np.array(xyz, np.float32, order="C", ndmin=3)
        return cls(copy, kernels.centre(copy, n_fit), n_fit)

    @classmethod
    def read(
        cls, traj: Trajectory, select: Any, frames: Any, progress: ProgressCallback | None = None
    ) -> "Centred":
        """Read and centre frames of a trajectory. `select` is a selection, or `Atoms`."""
        atoms = select.indices if isinstance(select, Atoms) else select
        xyz = traj.coordinates(atoms, frames, progress=progress)
        if isinstance(select, Atoms) and select.fitted is not None:
            return select.centred(xyz)
        blocks = in_blocks(xyz, 12 * xyz.shape[1])
        if len(blocks) < 2:
            return cls(xyz, kernels.centre(xyz, 0))
        return cls(xyz, np.concatenate(map_tasks(lambda block: kernels.centre(block, 0), blocks)))

    @classmethod
    def joined(cls, parts: "list[Centred]") -> "Centred":
        """The frames of several, one after another."""
        xyz, squares = zip(*((part.xyz, part.squares) for part in parts), strict=True)
        return cls(np.concatenate(xyz), np.concatenate(squares), parts[0].n_fit)

    def __len__(self) -> int:
        return len(self.xyz)

    def __getitem__(self, frames: slice | Ints) -> "Centred":
        if isinstance(frames, np.ndarray) and frames.dtype.kind == "i":  # quicker than indexing
            return Centred(self.xyz.take(frames, axis=0), self.squares[frames], self.n_fit)
        xyz, squares = (np.ascontiguousarray(a[frames]) for a in (self.xyz, self.squares))
        return Centred(xyz, squares, self.n_fit)

    def onto(self, reference: "Centred") -> Floats:
        """The measured atoms (frames, atoms, 3), superposed on the first frame of `reference`."""
        _check_atoms(self, reference)
        fitted = slice(self.n_fit or None)
        turns = rotations(np.ascontiguousarray(self.xyz[:, fitted]), reference.xyz[0, fitted])
        return self.xyz[:, self.n_fit :] @ turns.astype(np.float32)


def condensed(frames: Centred, progress: ProgressCallback | None = None) -> Floats:
    """The condensed RMSD matrix, (n·(n − 1)/2,)."""
    n = len(frames)
    out = np.empty(n * (n - 1) // 2, np.float32)

    # Few strips are cut up, or one thread would be left with the last of them.
    width = _COLUMNS if n < 16 * ROWS else n

    def fill(corner: tuple[int, int]) -> None:
        start, left = corner
        target, b = out[row_start(start, n) :], frames[start + left : start + left + width]
        for first, last, tile in _tiles(frames[start : start + ROWS], b, 1 - left):
            kernels.copy_to_condensed(tile, left + first, left + last, n - start, target)

    corners = [(i, left) for i in range(0, n, ROWS) for left in range(0, n - i, width)]
    corners.sort(key=lambda corner: -min(width, n - sum(corner)))
    map_tasks(fill, corners, _triangular(progress))
    return out


def cross(a: Centred, b: Centred, progress: ProgressCallback | None = None) -> Floats:
    """The RMSD of each frame of `a` to each of `b`, (len(a), len(b)).

    For one-to-many, make `a` the one.
    """
    _check_atoms(a, b)
    out = np.empty((len(a), len(b)), np.float32)

    def fill(start: int) -> None:
        for first, last, tile in _tiles(a[start : start + ROWS], b):
            out[start : start + ROWS, first:last] = tile[:, : last - first]

    map_tasks(fill, range(0, len(a), ROWS), progress)
    return out


def paired(a: Centred, b: Centred) -> Floats:
    """The RMSD of frame i of `a` to frame i of `b`, (len(a),)."""
    _check_atoms(a, b)
    if len(a) != len(b):
        raise DataError(f"{len(a):,} frames cannot be paired with {len(b):,}.")
    return exact_pairs(a.xyz, b.xyz, a.n_fit)


def nearest(
    a: Centred, b: Centred, progress: ProgressCallback | None = None
) -> tuple[Floats, Ints]:
    """For each frame of `a`, the RMSD to its nearest frame of `b`, and that frame's index."""
    _check_atoms(a, b)

    def search(start: int) -> tuple[Floats, Ints]:
        return _minima(a[start : start + ROWS], b, -_ANY)[:2]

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
        return _minima(frames[start : start + ROWS], frames[start:], 1)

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
    best = np.zeros(lags, np.float32)
    for start in range(0, len(frames), ROWS):
        a, b = frames[start : start + ROWS], frames[start : start + ROWS + lags]
        tile = np.zeros((len(a), (ROWS + lags) // LANES * LANES + LANES), np.float32)
        _fill(a, b, 1, int(lags), tile)
        tile[:, len(b) :] = 0
        by_lag = as_strided(tile[:, 1:], (len(a), lags), (sum(tile.strides), tile.itemsize))
        np.maximum(best, by_lag.max(axis=0), out=best)
    return best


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


def _fill(a: Centred, b: Centred, low: int, high: int, tile: Floats) -> None:
    checkpoint()
    if a.n_fit or a.xyz.shape[1] > _FEW_ATOMS:
        aligned_tile(a.xyz, b.xyz, a.n_fit, low, high, tile, stop_flag())
    else:
        kernels.tile(a.xyz, a.squares, b.xyz, b.squares, low, high, tile)


def _tiles(a: Centred, b: Centred, low: int = -_ANY) -> Iterator[tuple[int, int, Floats]]:
    """Ranges of `b`, each with its RMSDs to `a` where column − row ≥ `low`, in one reused array."""
    width = min(_COLUMNS * (ROWS // len(a)), len(b) // LANES * LANES + LANES)
    tile = np.empty((len(a), width), np.float32)
    for first in range(0, len(b), width):
        _fill(a, b[first : first + width], low - first, _ANY, tile)
        yield first, min(first + width, len(b)), tile


def _minima(a: Centred, b: Centred, low: int) -> tuple[Floats, Ints, Floats, Floats]:
    """Each row's smallest RMSD and its column, then each column's smallest and its row."""
    best, at = np.full(len(a), np.inf, np.float32), np.zeros(len(a), np.int64)
    columns = np.empty((2, len(b)), np.float32)
    for first, last, tile in _tiles(a, b, low):
        columns[:, first:last] = kernels.minima(tile, last - first, low - first, first, best, at)
    return best, at, columns[0], columns[1]


def row_start(row: int, n: int) -> int:
    """Where a row of an n by n matrix starts in its condensed form."""
    return row * (2 * n - row - 1) // 2


def _triangular(progress: ProgressCallback | None) -> Callable[[float, str], None]:
    """Progress by pairs, given progress by rows of a triangle."""
    report = Progress(progress)
    return lambda rows, label: report(1 - (1 - rows) ** 2, label)


def _check_atoms(a: Centred, b: Centred) -> None:
    if a.xyz.shape[1] != b.xyz.shape[1] or a.n_fit != b.n_fit:
        raise DataError(
            f"Structures of {a.xyz.shape[1]:,} and {b.xyz.shape[1]:,} atoms cannot be compared. "
            "Select the same atoms in both."
        )
