"""The RMSD between every pair of frames, on threads or on a cluster."""

from functools import partial
from typing import Any

import numpy as np

from mdwidgets.analysis.rmsd import (
    ROWS,
    Atoms,
    Centred,
    condensed,
    cross,
    quick_stride,
    require_matrix_memory,
    row_start,
)
from mdwidgets.analysis.sampling import STRIDE, require_frames
from mdwidgets.arrays import Floats
from mdwidgets.io import Trajectory, as_trajectory
from mdwidgets.runtime.parallel import stream_tasks
from mdwidgets.runtime.progress import Progress, ProgressCallback

_CLUSTER_BLOCK = 8 * ROWS  # frames along a tile's side: enough work to be worth sending


def rmsd_matrix(
    traj: Any,
    select: Any = "ca",
    stride: int | None = 1,
    *,
    fit: Any = None,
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
    fit
        Superpose on these atoms instead, and measure `select` where that leaves it: with
        ``select="resname LIG", fit="ca"``, how far a ligand has moved in its protein.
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
    atoms = Atoms.of(traj, select, fit)
    step = STRIDE.checked("stride", stride) or quick_stride(len(traj), len(atoms))
    require_frames(len(traj), step, 2, "an RMSD matrix")
    frames = range(0, len(traj), step)
    require_matrix_memory(len(traj), step, len(atoms))
    report = Progress(progress, label="RMSD matrix")
    if client is not None:
        return _matrix_on_cluster(traj, atoms, frames, report, client)
    centred = Centred.read(traj, atoms, frames, report.span(0, 0.2, "Reading frames"))
    return condensed(centred, report.span(0.2, 1))


def _matrix_on_cluster(
    traj: Trajectory, atoms: Atoms, frames: range, report: Progress, client: Any
) -> Floats:
    n, starts = len(frames), range(0, len(frames), _CLUSTER_BLOCK)
    out = np.empty(n * (n - 1) // 2, np.float32)
    corners = [(i, j) for i in starts for j in starts if i <= j]
    tiles = stream_tasks(partial(_read_tile, traj, atoms, frames), corners, report, client)
    for tile, (top, left) in zip(tiles, corners, strict=True):
        for i, values in enumerate(tile, top):
            skip = max(0, i + 1 - left)
            at = row_start(i, n) + left + skip - i - 1
            out[at : at + len(values) - skip] = values[skip:]
    return out


def _read_tile(traj: Trajectory, atoms: Atoms, frames: range, corner: tuple[int, int]) -> Floats:
    a, b = (Centred.read(traj, atoms, frames[k : k + _CLUSTER_BLOCK]) for k in corner)
    return cross(a, b)
