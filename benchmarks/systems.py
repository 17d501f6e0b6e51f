"""Long synthetic runs of real proteins, made from the few real frames in MDAnalysisTests.

A run is the frames' mean, plus slowly varying random combinations of their deviations from it, plus
0.1 Å of noise. Files are written once, into ``benchmarks/.inputs``.
"""

from collections.abc import Iterator
from functools import cache
from pathlib import Path

import mdtraj as md
import numpy as np
from scipy.signal import lfilter

import mdwidgets as mdw
from mdwidgets.analysis.rmsd import superpose
from mdwidgets.errors import quiet
from mdwidgets.io.atomic import atomic_path

FOLDER = Path(__file__).with_name(".inputs")
_MEMORY = 0.99  # of one frame in the next, so that a motion lasts about 100 frames


@cache
def real(name: str) -> mdw.Trajectory:
    """``"adk"``, adenylate kinase in water, or ``"yiip"``, a dimer in a membrane."""
    from MDAnalysisTests import datafiles as files

    run, top = (files.XTC, files.GRO) if name == "adk" else (files.XTC_MEMPROT, files.GRO_MEMPROT)
    with quiet():
        return mdw.load(run, top=top)


def moving_like(xyz: np.ndarray, frames: int, seed: int = 0) -> Iterator[np.ndarray]:
    """Blocks of a synthetic run that moves as the frames `xyz` (frames, atoms, 3) do. In Å."""
    rng, fitted = np.random.default_rng(seed), superpose(xyz, xyz[0])
    mean = fitted.mean(axis=0)
    kicks = rng.normal(size=(frames, len(xyz))) / np.sqrt(len(xyz))
    kicks[1:] *= np.sqrt(1 - _MEMORY**2)
    amplitudes = lfilter([1], [1, -_MEMORY], kicks, axis=0).astype(np.float32)
    for start in range(0, frames, 100):
        block = mean + np.tensordot(amplitudes[start : start + 100], fitted - mean, 1)
        yield block + 0.1 * rng.standard_normal(block.shape, np.float32)


def copies(xyz: np.ndarray, frames: int, count: int = 5) -> Iterator[np.ndarray]:
    """As `moving_like`, for copies that lie 45 Å apart in a row and move independently."""
    for blocks in zip(*(moving_like(xyz, frames, seed) for seed in range(count)), strict=True):
        yield np.hstack([block + np.float32([45 * k, 0, 0]) for k, block in enumerate(blocks)])


def peptide(frames: int) -> tuple[Path, Path]:
    """Chignolin's bundled run, 138 atoms, repeated with 0.1 Å of noise: an XTC and a topology."""
    example, rng = mdw.examples.chignolin(), np.random.default_rng(0)

    def blocks() -> Iterator[np.ndarray]:
        for start in range(0, frames, len(example)):
            xyz = example.coordinates("all", slice(frames - start))
            yield xyz + 0.1 * rng.standard_normal(xyz.shape, np.float32)

    return _written(f"peptide-{frames}", example.topology, blocks())


def solvated(frames: int) -> tuple[Path, Path]:
    """Adenylate kinase, 214 residues in 47,681 atoms and a periodic box: an XTC and a topology."""
    from MDAnalysisTests import datafiles as files

    def blocks() -> Iterator[np.ndarray]:
        whole, protein = 10 * md.load(files.XTC, top=files.GRO).xyz, real("adk").select("protein")
        for block in moving_like(real("adk").coordinates(protein), frames):
            xyz = whole[np.arange(len(block)) % len(whole)]
            xyz[:, protein] = block
            yield xyz

    box = md.formats.XTCTrajectoryFile(files.XTC).read(1)[3][0]
    return _written(f"solvated-{frames}", None, blocks(), box)[0], Path(files.GRO)


def large_complex(frames: int) -> tuple[Path, Path]:
    """Five copies of adenylate kinase, 1,070 residues in 16,705 atoms: an XTC and a topology."""
    one = real("adk").to_mdtraj(None, "protein")
    topology = one.topology
    for _ in range(4):
        topology = topology.join(one.topology)
    return _written(f"complex-{frames}", topology, copies(10 * one.xyz, frames))


def _written(
    name: str,
    topology: md.Topology | None,
    blocks: Iterator[np.ndarray],
    box: np.ndarray | None = None,
) -> tuple[Path, Path]:
    run, top = FOLDER / f"{name}.xtc", FOLDER / f"{name}.pdb"
    if run.exists():
        return run, top
    FOLDER.mkdir(exist_ok=True)
    done = 0
    with atomic_path(run) as path, md.formats.XTCTrajectoryFile(str(path), "w") as file:
        for xyz in blocks:
            if topology and not done:
                md.Trajectory(xyz[:1] / 10, topology).save(str(top))
            steps = done + np.arange(len(xyz), dtype=np.int32)
            boxes = None if box is None else np.tile(box, (len(xyz), 1, 1))
            file.write(xyz / 10, 10.0 * steps.astype(np.float32), 5000 * steps, boxes)
            done += len(xyz)
    return run, top
