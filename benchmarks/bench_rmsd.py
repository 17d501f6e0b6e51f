"""The RMSD kernel against MDTraj, and against the machine's float32 matrix product."""

from collections.abc import Iterator
from functools import partial

import mdtraj as md
import numpy as np

import mdwidgets as mdw
from benchmarks.harness import Row, best_time, ca_trajectory, in_new_process, main, synthetic_frames

CASES = ((20, 10_000, "20×"), (214, 6_000, "10×"))


def row_by_row(traj: md.Trajectory, upper: bool = False) -> np.ndarray:
    """MDTraj's documented way to a matrix. `upper` skips most of the lower triangle."""
    out = np.empty((len(traj), len(traj)), np.float32)
    for first in range(0, len(traj), 500):
        columns = traj[first:] if upper else traj
        columns.center_coordinates()
        skip = len(traj) - len(columns)
        for i in range(first, min(first + 500, len(traj))):
            out[i, skip:] = md.rmsd(columns, columns, i - skip, precentered=True)
    return out


def matrix_product_rate() -> float:
    """Float32 operations a second, on all cores."""
    a = np.random.default_rng(0).random((3000, 3000), np.float32)
    return 2 * 3000**3 / best_time(lambda: a @ a, 4)


def _matrix(frames: int, atoms: int) -> None:
    mdw.rmsd_matrix(ca_trajectory(synthetic_frames(frames, atoms)))


def run() -> Iterator[Row]:
    peak_rate = matrix_product_rate()
    for atoms, frames, target in CASES:
        traj = ca_trajectory(synthetic_frames(frames, atoms))
        mdw.rmsd_matrix(traj[:300])
        seconds = best_time(partial(mdw.rmsd_matrix, traj), 5)
        small = best_time(partial(mdw.rmsd_matrix, traj[: frames // 10]), 5)
        pairs = frames * (frames - 1) / 2 / seconds
        half = best_time(partial(row_by_row, traj, upper=True), 1)
        yield Row(
            f"`rmsd_matrix`, {frames:,} frames of {atoms} atoms",
            seconds,
            "`mdtraj.rmsd` by rows",
            best_time(partial(row_by_row, traj), 2),
            target,
            in_new_process(_matrix, frames, atoms)[1],
            seconds / small,
            f"{pairs / 1e6:.0f} million pairs/s; the covariances alone are "
            f"{18 * atoms * pairs / peak_rate:.0%} of the {peak_rate / 1e9:.0f} GFLOP/s of a "
            f"float32 matrix product; {half / seconds:.1f}× if MDTraj skips the lower triangle",
        )


if __name__ == "__main__":
    main(run)
