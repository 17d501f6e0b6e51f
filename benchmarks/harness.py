"""What the benchmarks share: timing, peak memory, synthetic input and the table's rows.

Each ``bench_*.py`` has ``run() -> Iterator[Row]`` and ends with ``main(run)``.
"""

import multiprocessing
import resource
import sys
import time
from collections.abc import Callable, Iterable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np


@dataclass(frozen=True)
class Row:
    """One comparison. Times are in seconds; `growth` is time at 10× the size over time at 1×."""

    case: str
    seconds: float
    peer: str = ""
    peer_seconds: float | None = None
    target: str = ""
    peak_mb: float | None = None
    growth: float | None = None
    note: str = ""

    def markdown(self) -> str:
        peer = f"{self.peer}: {duration(self.peer_seconds)}" if self.peer_seconds else ""
        ratio = f"**{self.peer_seconds / self.seconds:,.1f}×**" if self.peer_seconds else ""
        peak = f"{self.peak_mb:,.0f}" if self.peak_mb else ""
        growth = f"{self.growth:.1f}×" if self.growth else ""
        cells = [self.case, duration(self.seconds), peer, ratio, self.target, peak, growth]
        return "| " + " | ".join([*cells, self.note]) + " |"


HEADER = (
    "| Case | mdwidgets | Peer | Ratio | Target | Peak MB | Time at 10× size | Note |\n"
    "|---|---|---|---|---|---|---|---|"
)


def duration(seconds: float) -> str:
    return f"{seconds * 1e3:.3g} ms" if seconds < 0.9995 else f"{seconds:,.1f} s"


def best_time(function: Callable[[], Any], repeats: int = 3) -> float:
    """The shortest of `repeats` calls. Call it once beforehand to compile."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        function()
        times.append(time.perf_counter() - start)
    return min(times)


def in_new_process(function: Callable[..., Any], *arguments: Any) -> tuple[Any, float]:
    """A module-level function's result, and its process's peak resident memory in MB.

    The peak counts the interpreter, the libraries and any mapped files.
    """
    with ProcessPoolExecutor(1, mp_context=multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_with_peak, function, arguments).result()


def _with_peak(function: Callable[..., Any], arguments: tuple[Any, ...]) -> tuple[Any, float]:
    result = function(*arguments)
    status = Path("/proc/self/status")
    if status.exists():  # ru_maxrss would start from the parent's peak
        return result, int(status.read_text().split("VmHWM:")[1].split()[0]) * 1024 / 1e6
    unit = 1 if sys.platform == "darwin" else 1024
    return result, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e6


def synthetic_frames(frames: int, atoms: int, seed: int = 0) -> np.ndarray:
    """A synthetic Cα chain that flexes along ten smooth modes, by 1 to 4 Å RMSD. In Å."""
    from scipy.signal import lfilter

    rng = np.random.default_rng(seed)
    steps = rng.normal(size=(atoms, 3))
    chain = np.cumsum(3.8 * steps / np.linalg.norm(steps, axis=1, keepdims=True), axis=0)
    along = np.linspace(0, np.pi, atoms)
    modes = np.stack([np.outer(np.cos(k * along), rng.normal(size=3)) / k for k in range(1, 11)])
    amplitudes = lfilter([0.2], [1, -0.98], rng.normal(size=(frames, 10)), axis=0)
    xyz = (amplitudes.astype(np.float32) @ modes.reshape(10, -1).astype(np.float32)).reshape(
        frames, atoms, 3
    )
    xyz += chain.astype(np.float32)
    xyz += 0.2 * rng.standard_normal(xyz.shape, np.float32)
    return xyz


def ca_trajectory(xyz: np.ndarray) -> Any:
    """Coordinates in Å as a Cα-only ``mdtraj.Trajectory``, 1 ps a frame."""
    import mdtraj as md

    topology = md.Topology()
    chain = topology.add_chain()
    for number in range(xyz.shape[1]):
        topology.add_atom("CA", md.element.carbon, topology.add_residue("ALA", chain, number + 1))
    return md.Trajectory(xyz / 10, topology, time=np.arange(len(xyz), dtype=float))


def main(run: Callable[[], Iterable[Row]]) -> None:
    print(HEADER)
    for row in run():
        print(row.markdown(), flush=True)
