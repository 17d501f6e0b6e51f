"""The RMSD matrix against MDTraj's, and against the machine's float32 matrix product."""

from collections.abc import Iterator
from functools import partial

import mdtraj as md
import numpy as np

import mdwidgets as mdw
from benchmarks import systems
from benchmarks.harness import Row, best_time, ca_trajectory, main


def cases() -> Iterator[tuple[str, np.ndarray]]:
    """A name and coordinates (frames, atoms, 3) in Å."""
    adk, yiip = systems.real("adk"), systems.real("yiip")
    yield "chignolin's Cα", mdw.examples.chignolin().coordinates("ca")
    for name, traj, select, frames in (
        ("100 Cα of adenylate kinase", adk, adk.select("ca")[:100], 5000),
        ("adenylate kinase's Cα", adk, "ca", 5000),
        ("YiiP's Cα", yiip, "ca", 3000),
        ("YiiP's backbone", yiip, "backbone", 2000),
        ("YiiP's heavy atoms", yiip, "heavy", 1500),
    ):
        yield name, np.vstack(list(systems.moving_like(traj.coordinates(select), frames)))
    xyz = np.vstack(list(systems.copies(adk.coordinates("ca"), 3000)))
    yield "the complex's Cα", xyz
    yield "the same, moving a hundredth as far", xyz[0] + (xyz - xyz[0]) / 100
    yield "the same, moving ten times as far", xyz[0] + (xyz - xyz[0]) * 10


def row_by_row(traj: md.Trajectory, rows: int) -> np.ndarray:
    """The first rows of a matrix in MDTraj's documented way. Every row takes as long."""
    return np.array([md.rmsd(traj, traj, i, precentered=True) for i in range(rows)])


def matrix_product_rate() -> float:
    """Float32 operations a second, on all cores."""
    a = np.random.default_rng(0).random((3000, 3000), np.float32)
    return 2 * 3000**3 / best_time(lambda: a @ a, 4)


def run() -> Iterator[Row]:
    peak_rate = matrix_product_rate()
    for name, xyz in cases():
        traj, (frames, atoms, _) = ca_trajectory(xyz), xyz.shape
        loaded = mdw.load(traj, make_whole=False)
        typical = np.median(mdw.rmsd_matrix(loaded[::10]))
        seconds = best_time(partial(mdw.rmsd_matrix, loaded))
        traj.center_coordinates()
        rows = frames // 10
        share = 9 * atoms * frames * (frames - 1) / seconds / peak_rate
        yield Row(
            f"{frames:,} frames of {name}, {atoms:,} atoms",
            seconds,
            "MDTraj",
            best_time(partial(row_by_row, traj, rows), 2) * frames / rows,
            "10×",
            note=f"Median RMSD {typical:.2g} Å; {share:.0%} of a matrix product's rate",
        )
        if atoms in (10, 214):
            fit, others = np.split(np.arange(atoms), [atoms - max(4, atoms // 7)])
            yield Row(
                f"The same, fitting on {len(fit)} atoms and measuring {len(others)}",
                best_time(partial(mdw.rmsd_matrix, loaded, others, fit=fit)),
                "without `fit`",
                seconds,
                "0.5×",
            )


if __name__ == "__main__":
    main(run)
