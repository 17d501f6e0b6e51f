"""Good-Turing from a file: at the paper's size, on a large complex, and at a new stride."""

import os
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import mdtraj as md
import numpy as np
from scipy.signal import lfilter

import mdwidgets as mdw
from benchmarks import systems
from benchmarks.bench_systems import mdtraj_reads
from benchmarks.harness import Row, best_time, ca_trajectory, duration, in_new_process, main
from mdwidgets.errors import quiet

FRAMES, BLOCK = 22_000_000, 220_000
MEMORY = 1_000  # frames over which the synthetic motion decorrelates


def write_run(folder: Path, frames: int) -> tuple[Path, Path]:
    """A synthetic XTC: the example's Cα mean and principal modes, moving as slow random walks."""
    example = mdw.examples.chignolin().to_mdtraj(select="ca")
    xyz = example.superpose(example).xyz.reshape(len(example), -1)
    mean, rng = xyz.mean(axis=0), np.random.default_rng(0)
    _, sizes, modes = np.linalg.svd(xyz - mean, full_matrices=False)
    modes = (0.5 * sizes[:12, None] * modes[:12] / len(xyz) ** 0.5).astype(np.float32)
    keep, state = np.exp(-1 / MEMORY), rng.normal(size=(12, 1))
    path, top = folder / f"run-{frames}.xtc", folder / "top.pdb"
    with md.formats.XTCTrajectoryFile(str(path), "w") as file:
        for first in range(0, frames, BLOCK):
            noise = rng.standard_normal((12, BLOCK), np.float32)
            amplitudes, state = lfilter([(1 - keep**2) ** 0.5], [1, -keep], noise, zi=state)
            block = (mean + amplitudes.T @ modes).astype(np.float32).reshape(BLOCK, 10, 3)
            file.write(block, time=0.25 * np.arange(first, first + BLOCK, dtype=np.float32))
    ca_trajectory(10 * mean.reshape(1, 10, 3)).save(top)
    return path, top


def ours(path: Path, top: Path) -> tuple[float, int, int]:
    """Seconds from the unopened file, with an empty disk cache; the stride; the base step."""
    with tempfile.TemporaryDirectory() as cache, quiet():
        os.environ["MDWIDGETS_CACHE"] = cache
        mdw.good_turing(mdw.examples.chignolin()[:300])  # loads the compiled kernels
        start = time.perf_counter()
        result = mdw.good_turing(mdw.load(path, top=top, timestep=0.25))
        return time.perf_counter() - start, result.stride, result.lags.step


def with_mdtraj(path: Path, top: Path, stride: int, step: int) -> dict[str, float]:
    """The paper's steps, each timed on a part and scaled to the whole.

    It seeks to the frames that it needs, uses every core, and skips the split-half check.
    """
    topology, times = md.load_topology(top), {}

    def read(frames: range) -> md.Trajectory:
        xyz = np.empty((len(frames), 10, 3), np.float32)
        for k, frame in enumerate(frames):
            file.seek(frame)
            xyz[k] = file.read(1)[0][0]
        traj = md.Trajectory(xyz, topology)
        traj.center_coordinates()
        return traj

    def timed(name: str, scale: float, work: object) -> object:
        start = time.perf_counter()
        result = work()
        times[name] = times.get(name, 0.0) + scale * (time.perf_counter() - start)
        return result

    def lag_rows(traj: md.Trajectory, rows: int) -> None:
        largest = np.zeros(301, np.float32)
        for i in range(rows):
            window = traj.slice(slice(i, i + 301), copy=False)
            np.maximum(largest, md.rmsd(window, window, 0, precentered=False), out=largest)

    def nearest_rows(traj: md.Trajectory, rows: int) -> None:
        for i in range(rows):
            row = md.rmsd(traj, traj, i, precentered=True)
            row[i] = np.inf
            row.argmin()

    with md.formats.XTCTrajectoryFile(str(path)) as file:
        frames = timed("index", 1, lambda: len(file))
        sample = timed("reading", 20, lambda: read(range(0, frames, step)))
        timed("lags", 20 * len(sample) / 2000, lambda: lag_rows(sample, 2000))
        sample = timed("reading", 80, lambda: read(range(0, frames, stride)))
        timed("neighbours", 80 * len(sample) / 1000, lambda: nearest_rows(sample, 1000))
    return times


def first_picture(path: Path, top: Path) -> float:
    """Seconds from the unopened file, with an empty disk cache, until the widget has its plot."""
    with tempfile.TemporaryDirectory() as cache, quiet():
        os.environ["MDWIDGETS_CACHE"] = cache
        mdw.GoodTuringWidget(mdw.examples.chignolin()[:300], select="heavy").wait()
        start = time.perf_counter()
        mdw.GoodTuringWidget(mdw.load(path, top=top)).wait()
        return time.perf_counter() - start


def large_complex() -> Row:
    files = systems.large_complex(5000)
    seconds, peak = in_new_process(first_picture, *files)
    case = "`GoodTuringWidget`, first picture of the complex, 5,000 frames, from its XTC"
    return Row(case, seconds, "MDTraj only reads the Cα atoms", mdtraj_reads(*files), "3 s", peak)


def new_stride(path: Path, top: Path) -> Row:
    traj, moments, times = mdw.load(path, top=top, timestep=0.25), [], {}
    widget = mdw.GoodTuringWidget(traj)
    widget.wait()
    widget.observe(lambda _: moments.append(time.perf_counter()), "result")
    for stride in (301, 701, 1501, 3001):
        moments[:] = [time.perf_counter()]
        widget.stride = stride
        widget.wait()
        times[stride] = moments[1] - moments[0], moments[-1] - moments[0]
    widget.close()
    stride = max(times, key=lambda at: times[at][0])

    def one_curve() -> None:
        sample = md.load(path, top=top, stride=stride)
        sample.center_coordinates()
        for i in range(len(sample)):
            np.partition(md.rmsd(sample, sample, i, precentered=True), 1)

    return Row(
        f"`GoodTuringWidget`, a first curve at a new stride, {len(traj):,} frames",
        times[stride][0],
        "that curve with MDTraj",
        best_time(one_curve, 1),
        "300 ms",
        note=f"Stride {stride:,}, the slowest of four from 301 to 3,001. All 80 offsets and the "
        f"check follow after {duration(times[stride][1])}",
    )


def run() -> Iterator[Row]:
    yield large_complex()
    with tempfile.TemporaryDirectory() as folder:
        yield new_stride(*write_run(Path(folder), 5 * BLOCK))
    with tempfile.TemporaryDirectory() as folder:
        (tenth, _, _), _ = in_new_process(ours, *write_run(Path(folder), FRAMES // 10))
        files = write_run(Path(folder), FRAMES)
        (seconds, stride, step), peak = in_new_process(ours, *files)
        steps = with_mdtraj(*files, stride, step)
        size = files[0].stat().st_size / 1e9
    yield Row(
        f"`good_turing`, automatic stride, 22 million frames of 10 Cα, from a {size:.1f} GB XTC",
        seconds,
        "the same steps with MDTraj",
        sum(steps.values()),
        "10×, under 1,000 MB",
        peak,
        seconds / tenth,
        f"Stride {stride:,}. The peer is timed on one offset's reading and 1,000 to 2,000 rows, "
        "and scaled: " + ", ".join(f"{name} {duration(spent)}" for name, spent in steps.items()),
    )


if __name__ == "__main__":
    main(run)
