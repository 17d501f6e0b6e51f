"""The overview against reading its atoms, and beside MDTraj and MDAnalysis."""

import os
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import mdtraj as md
import numpy as np
from scipy.special import expit

import mdwidgets as mdw
from benchmarks import systems
from benchmarks.harness import Row, best_time, in_new_process, main
from mdwidgets.errors import quiet

FRAMES, PEER_FRAMES = 5000, 250


def summarise(traj: mdw.Trajectory) -> Any:
    return mdw.overview(traj).finding


def read(traj: mdw.Trajectory) -> Any:
    return traj.coordinates("heavy")


def cold(work: Callable[[mdw.Trajectory], Any], run: Path, top: Path, repeats: int = 3) -> float:
    """Seconds on a file that has just been opened, with nothing in our caches."""
    times = []
    with quiet():
        work(mdw.load(run, top=top)[:200])  # imports, and loads the kernels
        for _ in range(repeats):
            with tempfile.TemporaryDirectory() as cache:
                os.environ["MDWIDGETS_CACHE"] = cache
                (traj := mdw.load(run, top=top)).close()
                start = time.perf_counter()
                work(traj)
                times.append(time.perf_counter() - start)
    return min(times)


def with_mdtraj(run: Path, whole: md.Topology, dssp_frames: int) -> None:
    """The same quantities in memory, without making the protein whole or choosing a reference."""
    from scipy.sparse.linalg import svds
    from scipy.spatial import KDTree

    atoms = whole.select("protein and element != H")
    with md.open(str(run)) as file:
        traj = file.read_as_traj(whole, PEER_FRAMES, atom_indices=atoms)
    ca = traj.atom_slice(traj.topology.select("name CA"))
    md.rmsd(ca, ca), md.rmsf(ca, ca, 0), md.compute_rg(traj), md.compute_dssp(traj[:dssp_frames])
    residues = np.array([atom.residue.index for atom in traj.topology.atoms])
    pairs = KDTree(traj.xyz[0]).query_pairs(0.45, output_type="ndarray")
    lengths = md.compute_distances(traj, pairs[np.ptp(residues[pairs], axis=1) > 3], False)
    expit(50 * (1.8 * lengths[0] - lengths)).mean(axis=1)
    angles = np.hstack([md.compute_phi(traj, False)[1], md.compute_psi(traj, False)[1]])
    for rows in (ca.superpose(ca).xyz.reshape(len(ca), -1), np.c_[np.cos(angles), np.sin(angles)]):
        svds(rows - rows.mean(axis=0), 2)


def with_mdanalysis(universe: Any) -> None:
    """RMSD, radius of gyration and RMSF only, in one pass."""
    from MDAnalysis.analysis.align import rotation_matrix

    heavy, ca = (universe.select_atoms(f"protein and {s}") for s in ("not name H*", "name CA"))
    first, fitted = ca.positions - ca.positions.mean(axis=0), []
    for _ in universe.trajectory[:PEER_FRAMES]:
        heavy.radius_of_gyration()
        own = ca.positions - ca.positions.mean(axis=0)
        turn, _rmsd = rotation_matrix(own, first)
        fitted.append(own @ turn.T)
    np.sqrt(np.var(fitted, axis=0).sum(axis=1))


def run() -> Iterator[Row]:
    import MDAnalysis

    large, small = systems.solvated(FRAMES), systems.solvated(FRAMES // 10)
    seconds, peak = in_new_process(cold, summarise, *large)
    short = in_new_process(cold, summarise, *small)[0]
    case = f"Adenylate kinase in water, 214 residues in 47,681 atoms, {FRAMES:,} frames"
    reading = in_new_process(cold, read, *large)[0]
    yield Row(case, seconds, "reading its heavy atoms", reading, "0.5×", peak, seconds / short)

    scale = FRAMES / PEER_FRAMES
    note = f"Timed on {PEER_FRAMES} frames"
    with quiet(), warnings.catch_warnings(action="ignore"):
        examined = len(mdw.overview(mdw.load(small[0], top=small[1])).secondary_frames)
        work = partial(
            with_mdtraj, small[0], md.load_topology(str(small[1])), int(examined / scale)
        )
        peer = scale * best_time(work, 2)
        yield Row("The same", seconds, "MDTraj", peer, note=f"{note}, with as much DSSP")
        universe = MDAnalysis.Universe(str(small[1]), str(small[0]))
        peer = scale * best_time(partial(with_mdanalysis, universe), 2)
        yield Row("The same", seconds, "MDAnalysis", peer, note=f"{note}; RMSD, Rg and RMSF only")

    files = systems.peptide(100_000)
    seconds, peak = in_new_process(cold, summarise, *files)
    reading = in_new_process(cold, read, *files)[0]
    yield Row("Chignolin, 100,000 frames", seconds, "reading its heavy atoms", reading, "", peak)


if __name__ == "__main__":
    main(run)
