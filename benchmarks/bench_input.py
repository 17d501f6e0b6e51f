"""Opening and reading trajectories, against MDTraj. All input is synthetic but for `opening`'s."""

import os
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from unittest import mock

import mdtraj as md
import numpy as np

import mdwidgets as mdw
from benchmarks.harness import Row, best_time, ca_trajectory, in_new_process, main, synthetic_frames
from mdwidgets.errors import quiet

LONG = 2_200_000
SOLVATED_FRAMES = 200
BOX = 80.0
OFFSETS = range(0, 5600, 70)


def run() -> Iterator[Row]:
    with (
        tempfile.TemporaryDirectory() as name,
        mock.patch.dict(os.environ, MDWIDGETS_CACHE=name),
    ):
        folder = Path(name)
        with mdw.use_threads(1):
            yield from solvated(folder)
            yield from long_runs(folder)
        yield solvated_dcd(folder)
        yield from threads(folder)
        yield opening()
        yield example()


def solvated_system(frames: int) -> md.Trajectory:
    """A synthetic chain of 300 residues in 16,000 waters, wrapped atom by atom into its box."""
    rng = np.random.default_rng(0)
    topology = md.Topology()
    chain = topology.add_chain("A")
    for number in range(300):
        residue = topology.add_residue("ALA", chain, number + 1)
        for name in ("N", "CA", "C", "O", "CB", "H", "HA"):
            topology.add_atom(name, md.element.get_by_symbol(name[0]), residue)
    steps = np.diff(synthetic_frames(1, 301)[0], axis=0)
    steps *= 3.8 / np.linalg.norm(steps, axis=1, keepdims=True)
    ca = np.cumsum(steps, axis=0)
    sides = 1.2 * rng.normal(size=(300, 4, 3))
    backbone = np.stack([ca - 0.38 * steps, ca, ca + 0.38 * np.roll(steps, -1, 0)], axis=1)
    protein = np.concatenate([backbone, ca[:, None] + sides], axis=1).reshape(-1, 3)
    chain = topology.add_chain("W")
    for number in range(16_000):
        residue = topology.add_residue("HOH", chain, number % 9999 + 1)
        for name in ("O", "H1", "H2"):
            topology.add_atom(name, md.element.get_by_symbol(name[0]), residue)
    topology.create_standard_bonds()
    oxygens = rng.uniform(0, BOX, (16_000, 1, 3))
    water = (oxygens + np.array([[0, 0, 0], [0.96, 0, 0], [-0.24, 0.93, 0]])).reshape(-1, 3)
    xyz = np.concatenate([protein, water]) + rng.uniform(0, BOX, (frames, 1, 3))
    box = np.full((frames, 3), BOX / 10), np.full((frames, 3), 90.0)
    return md.Trajectory(xyz % BOX / 10, topology, 2.0 * np.arange(frames), *box)


def solvated(folder: Path) -> Iterator[Row]:
    system = solvated_system(SOLVATED_FRAMES)
    for kind in ("xtc", "dcd"):
        path = folder / f"solvated.{kind}"
        system.save(str(path))
        with quiet():  # it warns of the split chain when the repair is off
            whole, raw = (mdw.load(path, system, make_whole=repair) for repair in (True, False))
        for select in ("ca", "all"):
            atoms = whole.select(select)
            with mock.patch.dict(os.environ, MDWIDGETS_CACHE_SIZE="0"):
                times = [[], []]
                for _ in range(7):  # in turn, so that both see the same machine
                    for traj, own in zip((whole, raw), times, strict=True):
                        traj.close()  # forgets the decoded frames
                        own.append(best_time(lambda t=traj, a=atoms: t.coordinates(a), 1))
            seconds, plain = map(min, times)
            yield Row(
                f"Read and make whole: {kind.upper()}, 50,100 atoms, {SOLVATED_FRAMES} frames, "
                f"select={select!r}",
                seconds,
                "MDTraj, reading only",
                mdtraj_time(
                    path, lambda f, a=atoms: f.read(atom_indices=a if a.size < 1e4 else None)
                ),
                target="making whole adds at most 25%",
                note=f"making whole adds {seconds / plain - 1:.0%}",
            )
    path = folder / "solvated.xtc"
    last = np.arange(system.n_atoms - 900, system.n_atoms)
    with quiet():  # the synthetic hydrogens lie anywhere
        traj = mdw.load(path, system)
    first = best_time(lambda: traj.coordinates(last), 1)
    again = best_time(lambda: (traj.close(), traj.coordinates(last)))
    yield Row("The last 900 atoms of that XTC, from the disk cache", again, "decoding", first)


def solvated_dcd(folder: Path) -> Row:
    """With the default threads. MDTraj's reader has only one."""
    path = folder / "solvated.dcd"
    with quiet():  # the synthetic hydrogens lie anywhere
        traj = mdw.load(path, solvated_system(1))
    return Row(
        f"Read and make whole: DCD, 50,100 atoms, {SOLVATED_FRAMES} frames, all atoms, all cores",
        best_time(lambda: traj.coordinates("all"), 7),
        "MDTraj, reading only",
        mdtraj_time(path, lambda handle: handle.read(), 7),
        target="1×",
    )


def opening() -> Row:
    from MDAnalysisTests.datafiles import GRO, XTC

    return Row(
        "Open adenylate kinase in water: GRO and XTC, 47,681 atoms",
        best_time(lambda: mdw.load(XTC, GRO)),
        "mdtraj.load_frame",
        best_time(lambda: md.load_frame(XTC, 0, top=GRO)),
        target="1 s",
    )


def long_runs(folder: Path) -> Iterator[Row]:
    for kind in ("xtc", "dcd"):
        path, top = write_long_run(folder, LONG, 10, kind)
        tenth, _ = write_long_run(folder, LONG // 10, 10, kind)
        label = f"{kind.upper()}, {LONG:,} frames of 10 atoms"
        with mock.patch.dict(os.environ, MDWIDGETS_CACHE_SIZE="0"):
            opening = [best_time(lambda p=p, t=top: mdw.load(p, t)) for p in (path, tenth)]
        if kind == "xtc":
            peer = mdtraj_time(path, len, 1)
            yield Row(f"Open {label}", opening[0], "MDTraj", peer, growth=opening[0] / opening[1])
        (seconds, peak), (small, _) = (in_new_process(stream, p, top) for p in (path, tenth))
        yield Row(
            f"Stream {label}",
            seconds,
            "MDTraj",
            10 * mdtraj_time(tenth, lambda f: f.read(), 1),
            peak_mb=peak,
            growth=seconds / small,
            note="MDTraj timed on a tenth",
        )
        traj = mdw.load(path, top)
        seconds = best_time(
            lambda t=traj: [t.coordinates("ca", slice(o, None, 5600)) for o in OFFSETS]
        )
        frames = np.concatenate([np.arange(offset, LONG, 5600) for offset in OFFSETS])
        some = frames[: None if kind == "xtc" else 3]
        peer = mdtraj_time(path, lambda f, s=some: [(f.seek(int(n)), f.read(1)) for n in s], 1, len)
        yield Row(
            f"80 offsets at stride 5,600: {label}",
            seconds,
            "MDTraj, seeking",
            peer * len(frames) / len(some),
            note="" if kind == "xtc" else "MDTraj timed on the 3 nearest seeks",
        )


def threads(folder: Path) -> Iterator[Row]:
    for kind in ("xtc", "dcd"):
        path, top = write_long_run(folder, 1_000_000, 20, kind)
        seconds = []
        for count in (2, 1):
            with mdw.use_threads(count):
                seconds.append(min(stream(path, top) for _ in range(3)))
        case = f"Stream {kind.upper()}, 1,000,000 frames of 20 atoms, on 2 threads"
        yield Row(case, seconds[0], "1 thread", seconds[1])


def example() -> Row:
    traj = mdw.examples.chignolin()
    seconds = best_time(lambda: traj.coordinates("all", [7761]), 5)
    peer = best_time(lambda: md.load_frame(traj.files[0], 7761, top=traj.topology))
    return Row("One frame of the example, all atoms", seconds, "mdtraj.load_frame", peer)


def write_long_run(folder: Path, frames: int, atoms: int, kind: str) -> tuple[Path, Path]:
    """A synthetic Cα run that repeats 20,000 frames, with times that go on."""
    path, top = folder / f"long-{frames}-{atoms}.{kind}", folder / f"long-{atoms}.pdb"
    cycle = mdw.load(ca_trajectory(synthetic_frames(20_000, atoms)))
    cycle[0].write(top)
    with quiet():  # it warns that the frames repeat
        parts = [cycle.to_mdtraj()] * (frames // 20_000)
        repeated = mdw.load(parts, runs="continuous", timestep=200, drop_overlap=False)
    repeated.write(path)
    return path, top


def stream(path: Path, top: Path) -> float:
    """Seconds to read every frame once, in tasks of 20,000, as an analysis would."""
    from mdwidgets.runtime.parallel import map_tasks

    with mock.patch(
        "mdwidgets.io.trajectory.blocks.MEMORY_BYTES", 0
    ):  # time the decoding, not the cache
        traj = mdw.load(path, top)
        traj.coordinates("ca", [0, 9])
        start = time.perf_counter()
        map_tasks(
            lambda first: len(traj.coordinates("ca", slice(first, first + 20_000))),
            range(0, len(traj), 20_000),
        )
        return time.perf_counter() - start


def mdtraj_time(
    path: Path, action: Callable, repeats: int = 2, prepare: Callable = lambda handle: None
) -> float:
    """Seconds that `action` takes on a freshly opened MDTraj file."""
    times = []
    for _ in range(repeats):
        with opened_quietly(path) as handle:
            prepare(handle)
            times.append(best_time(lambda h=handle: action(h), 1))
    return min(times)


@contextmanager
def opened_quietly(path: Path) -> Iterator:
    from mdwidgets.io.formats.library import suppress_library_output

    with suppress_library_output(chatty=True), md.open(str(path)) as handle:
        yield handle


if __name__ == "__main__":
    main(run)
