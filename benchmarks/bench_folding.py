"""Folding degree against MDTraj's dihedrals and a batched eigensolver, on synthetic peptides.

With the argument ``coverage``, it prints how often intervals and orders are right instead. The rows
on Trp-cage and the pentapeptide need ``MDWIDGETS_TEST_DATA``.
"""

import os
import sys
import tempfile
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import mdtraj as md
import numpy as np
from scipy.ndimage import uniform_filter1d

import mdwidgets as mdw
from benchmarks.harness import Row, best_time, in_new_process, main
from mdwidgets.analysis.folding.intervals import Intervals, assess
from mdwidgets.analysis.folding.landscape import survey
from mdwidgets.errors import quiet
from mdwidgets.runtime.progress import Progress

HELIX, EXTENDED = (-63.0, -42.0), (-100.0, 135.0)


def build_backbone(phi: Any, psi: Any, omega: Any = 180.0) -> md.Trajectory:
    """Synthetic polyalanine (N, CA, C, O) with ideal bonds and these (frames, residues) angles."""
    phi, psi, omega = np.radians(np.broadcast_arrays(phi, psi, omega))
    frames, residues = phi.shape

    def place(a: Any, b: Any, c: Any, length: float, angle: float, torsion: Any) -> Any:
        along = (c - b) / np.linalg.norm(c - b, axis=1, keepdims=True)
        normal = np.cross(b - a, along)
        normal /= np.linalg.norm(normal, axis=1, keepdims=True)
        out = np.cos(torsion)[:, None] * np.cross(normal, along) + np.sin(torsion)[:, None] * normal
        return c + length * (np.sin(np.radians(angle)) * out - np.cos(np.radians(angle)) * along)

    xyz = np.empty((frames, residues, 4, 3), np.float32)
    n, ca, c = np.repeat([[[0, 0, 0]], [[1.458, 0, 0]], [[2.009, 1.422, 0]]], frames, axis=1)
    topology = md.Topology()
    chain = topology.add_chain()
    for k in range(residues):
        xyz[:, k] = np.stack([n, ca, c, place(n, ca, c, 1.231, 120.5, psi[:, k] + np.pi)], axis=1)
        n = place(n, ca, c, 1.329, 116.2, psi[:, k])
        ca = place(ca, c, n, 1.458, 121.7, omega[:, k])
        c = place(c, n, ca, 1.525, 111.2, phi[:, (k + 1) % residues])
        residue = topology.add_residue("ALA", chain, k + 1)
        for name in ("N", "CA", "C", "O"):
            topology.add_atom(name, md.element.get_by_symbol(name[0]), residue)
    return md.Trajectory(xyz.reshape(frames, -1, 3) / 10, topology, time=np.arange(frames) * 10.0)


def helix_coil(frames: int, residues: int, seed: int = 0) -> md.Trajectory:
    """A synthetic helix that zips up from its N-terminus and unzips again, with thermal noise."""
    rng = np.random.default_rng(seed)
    formed = residues * (0.5 + 0.8 * np.sin(np.cumsum(rng.normal(0, 0.2, (frames, 1)), axis=0)))
    helical = (np.arange(residues) < formed)[..., None]
    noise = rng.normal(size=(frames, residues, 2))
    angles = np.where(helical, HELIX + 7 * noise, EXTENDED + 25 * noise)
    return build_backbone(angles[..., 0], angles[..., 1], rng.normal(180, 5, (frames, residues)))


ROUTES = {
    "first leads": ([(0, 0), (1, 0), (1, 1)], [(0, 1), (1, 2)]),
    "either way": ([(0, 0), (1, 0), (0, 1), (1, 1)], [(0, 1), (0, 2), (1, 3), (2, 3)]),
    "together": ([(0, 0), (1, 1)], [(0, 1)]),
}
"""Synthetic mechanisms: which of two segments each state has formed, and the states' links."""


def two_segments(route: str, frames: int, seed: int, dwell: int = 30) -> np.ndarray:
    """(2, frames): synthetic noisy progress from 0 to 1, as a run hops along one of `ROUTES`."""
    rng, (formed, links) = np.random.default_rng(seed), ROUTES[route]
    states = [int(rng.integers(len(formed)))]
    for _ in range(2 * frames // dwell + 50):
        onward = [a + b - states[-1] for a, b in links if states[-1] in (a, b)]
        states.append(onward[rng.integers(len(onward))])
    held = np.repeat(np.array(formed, float)[states], rng.geometric(1 / dwell, len(states)), axis=0)
    eased = uniform_filter1d(held[:frames].T, 5, axis=1)
    return 1 - np.abs(1 - np.abs(0.15 + 0.7 * eased + rng.normal(0, 0.08, eased.shape)))


def assessed(variables: np.ndarray) -> Intervals:
    """What `folding_degree` would say of a run with these two segment variables."""
    series, usual = variables.astype(np.float32), {"bins": None, "temperature": 300, "smoothing": 1}
    landscape = survey(series, (0, 1), None, usual, Progress())
    return assess(landscape, series, (0, 1), [(0, series.shape[1])], 1, "")


def coverage(trials: int = 100) -> Iterator[str]:
    """The manual's table: how often an order is stated, and an interval holds the truth."""
    yield "| Case | Trials | Right order | Wrong order | Has intervals | Barrier held "
    yield "| Width ÷ needed | Population held |\n" + "|---" * 8 + "|\n"
    for route in ROUTES:
        truth = assessed(two_segments(route, 10**6, seed=trials))
        right = [[0], [1]] if route == "first leads" else None
        for frames in (3_000, 20_000):
            found = [assessed(two_segments(route, frames, seed)) for seed in range(trials)]
            yield _tally(f"Synthetic, {route}, {frames:,} frames", found, [truth] * trials, right)
    if data := os.environ.get("MDWIDGETS_TEST_DATA"):
        files = sorted(Path(data).rglob("pentapeptide-0*.xtc"))
        top = next(Path(data).rglob("pentapeptide-impl-solv.pdb"))
        runs = mdw.load(files, top=top, runs="independent")
        memory = [runs.to_mdtraj(range(a, b), "backbone") for a, b in runs.run_bounds]
        found = [mdw.folding_degree(run).intervals for run in memory]
        rests = (
            mdw.load([r for r in memory if r is not run], runs="independent") for run in memory
        )
        truths = [mdw.folding_degree(rest).intervals for rest in rests]
        yield _tally("Pentapeptide, one run against the other nine", found, truths, None)


def _tally(case: str, found: list[Intervals], truths: list[Intervals], right: Any) -> str:
    """The population is that of the most formed basin."""
    pairs: Any = [p for p in zip(found, truths, strict=True) if p[0].barrier and not p[0].why_not]
    barriers = [(own.barrier, truth.barrier.value) for own, truth in pairs]
    shares = [(own.populations[-1], truth.populations[-1].value) for own, truth in pairs]
    needed = 3.92 * np.sqrt(np.mean([(own.value - truth) ** 2 for own, truth in barriers]))
    cells = [
        case,
        str(len(found)),
        f"{np.mean([own.order == right for own in found]):.0%}" if right else "",
        f"{np.mean([len(own.order) > 1 and own.order != right for own in found]):.0%}",
        f"{len(pairs) / len(found):.0%}",
        f"{np.mean([own.low <= truth <= own.high for own, truth in barriers]):.0%}",
        f"{np.mean([own.high - own.low for own, _ in barriers]) / needed:.1f}",
        f"{np.mean([own.low <= truth <= own.high for own, truth in shares]):.0%}",
    ]
    return f"| {' | '.join(cells)} |\n"


def by_eigensolver(traj: md.Trajectory, method: str = "block") -> np.ndarray:
    """The degrees of all but the terminal residues of one uncapped chain."""
    phi, psi, omega = (
        np.cos(compute(traj, periodic=False)[1])
        for compute in (md.compute_phi, md.compute_psi, md.compute_omega)
    )
    if method == "block":
        cosines = np.stack([omega[:, :-1], phi[:, :-1], psi[:, 1:], omega[:, 1:]], axis=-1)
    else:
        cosines = np.stack([psi, omega, phi], axis=-1).reshape(len(traj), -1)
    size = cosines.shape[-1]
    values, vectors = np.linalg.eigh(
        cosines[..., None] * np.eye(size) + np.eye(size, k=1) + np.eye(size, k=-1)
    )
    diagonal = np.einsum("...ij,...ij,...j->...i", vectors, vectors, np.exp(values))
    if method == "block":
        return diagonal[..., 1] + diagonal[..., 2]
    return diagonal[:, 2:-1:3] + diagonal[:, 3::3]


def run() -> Iterator[Row]:
    if data := os.environ.get("MDWIDGETS_TEST_DATA"):
        yield from _trp_cage(Path(data) / "trajectories/trpcage-1l2y/1l2y.pdb")
    peptide = helix_coil(100_000, 20)
    yield _against_peer("100,000 frames of 20 residues", peptide, "block", 1, "30×")
    yield _against_peer("100,000 frames of 20 residues", peptide, "full", 50, "")
    yield _against_peer("10,000 frames of 200 residues", helix_coil(10_000, 200), "block", 5, "")

    short, long = (helix_coil(2_000, residues) for residues in (200, 2_000))
    times = [_time(traj, method="full", dssp_frames=1) for traj in (short, long)]
    yield Row(
        "Folding degree, full, 2,000 frames of 200 residues",
        times[0],
        target="linear",
        growth=times[1] / times[0],
        note="10× is 2,000 residues; DSSP of one frame",
    )

    with tempfile.TemporaryDirectory() as folder:
        (seconds, _), (longer, peak) = (
            in_new_process(_from_disk, *_write(peptide, Path(folder), copies)) for copies in (1, 10)
        )
    yield Row(
        "Folding degree from a DCD file, 100,000 frames of 20 residues",
        seconds,
        target="linear",
        peak_mb=peak,
        growth=longer / seconds,
        note="the peak is for a million frames: a 984 MB file, and a 100 MB result",
    )

    yield _tolerance_latency("the chignolin example", mdw.examples.chignolin(), "200 ms")
    yield _tolerance_latency("100,000 frames of 20 residues", peptide, "interactive")
    million = mdw.load(peptide).take(np.arange(10**6) % len(peptide))
    yield _tolerance_latency("a million frames of 20 residues", million, "responsive")


def _trp_cage(path: Path) -> Iterator[Row]:
    """Its 38 NMR models, repeated with 0.05 Å of noise."""
    with quiet():
        models = mdw.load(path).to_mdtraj(select="backbone")
    xyz = np.tile(models.xyz, (1000, 1, 1))
    xyz += 0.005 * np.random.default_rng(0).standard_normal(xyz.shape, np.float32)
    traj = md.Trajectory(xyz, models.topology)
    values = mdw.folding_degree(traj).values[:200, 1:-1]
    np.testing.assert_allclose(values, by_eigensolver(traj[:200]), atol=1e-4)
    case = "`folding_degree(traj).values`, 38,000 frames of Trp-cage's backbone"
    peer = best_time(lambda: by_eigensolver(traj), 2)
    for given, note in (
        (mdw.load(traj), "both have their trajectory in memory; ours also runs DSSP"),
        (traj, "with `mdw.load`, which copies the `mdtraj.Trajectory`"),
    ):
        seconds = best_time(partial(mdw.folding_degree, given), 7)
        yield Row(case, seconds, "MDTraj + eigh", peer, "40×", note=note)


def _tolerance_latency(size: str, traj: Any, target: str) -> Row:
    widget = mdw.FoldingDegreeWidget(traj)
    widget.wait()
    times = []
    for tolerance in np.linspace(0.5, 1.5, 9):
        start = time.perf_counter()
        widget.tolerance = tolerance
        widget.wait()
        times.append(time.perf_counter() - start)
    widget.close()
    note = "median of 9, until the plots and the 3D view are set"
    return Row(f"Folding widget, new tolerance, {size}", np.median(times), target=target, note=note)


def _time(traj: md.Trajectory, **settings: Any) -> float:
    mdw.folding_degree(traj[:20], **settings)
    return best_time(lambda: mdw.folding_degree(traj, **settings))


def _against_peer(size: str, traj: md.Trajectory, method: str, share: int, target: str) -> Row:
    part = traj[: len(traj) // share]
    own = mdw.folding_degree(part[:200], method).values[:, 1:-1]
    np.testing.assert_allclose(own, by_eigensolver(part[:200], method), atol=1e-4)
    return Row(
        f"Folding degree, {method}, {size}",
        _time(traj, method=method),
        "MDTraj + eigh",
        share * best_time(lambda: by_eigensolver(part, method), 1),
        target,
        note="ours also runs DSSP and finds the surface and path"
        + (f"; the peer is timed on 1/{share} of the frames" if share > 1 else ""),
    )


def _write(traj: md.Trajectory, folder: Path, copies: int) -> tuple[Path, Path]:
    traj[0].save(top := folder / "peptide.pdb")
    with md.formats.DCDTrajectoryFile(str(path := folder / f"{copies}.dcd"), "w") as file:
        for _ in range(copies):
            file.write(10 * traj.xyz)
    return path, top


def _from_disk(path: Path, top: Path) -> float:
    mdw.folding_degree(mdw.load(path, top=top)[:20])
    return best_time(lambda: mdw.folding_degree(mdw.load(path, top=top)), 2)


if __name__ == "__main__":
    if sys.argv[1:] == ["coverage"]:
        sys.stdout.writelines(coverage())
    else:
        main(run)
