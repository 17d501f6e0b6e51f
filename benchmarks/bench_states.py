"""Metastable states against deeptime, on a million frames, and on a large complex from its file.

The million frames are the bundled ff96 chignolin run's 10 Cα, repeated with 0.1 Å of synthetic
noise in an XTC. The complex is that of `systems.large_complex`.
"""

import os
import tempfile
import threading
import time
from collections.abc import Iterator
from pathlib import Path

import mdtraj as md
import numpy as np

import mdwidgets as mdw
from benchmarks import systems
from benchmarks.bench_systems import mdtraj_reads
from benchmarks.harness import Row, best_time, in_new_process, main
from mdwidgets.errors import quiet


def long_run(frames: int) -> tuple[Path, Path]:
    ca, rng = mdw.examples.chignolin().to_mdtraj(select="ca"), np.random.default_rng(0)
    # A prime period, so that no stride meets the same frames in every repeat.
    places = np.arange(frames).reshape(-1, 10_000) % 9973
    blocks = (np.float32(10 * ca.xyz[at] + rng.normal(0, 0.1, ca.xyz.shape)) for at in places)
    return systems._written(f"peptide-ca-{frames}", ca.topology, blocks)


def with_deeptime(ca: md.Trajectory) -> np.ndarray:
    """The usual route: k-means on superposed coordinates, a Markov model and PCCA+."""
    from deeptime.clustering import KMeans
    from deeptime.markov.msm import MaximumLikelihoodMSM

    x = ca[:].superpose(ca).xyz.reshape(len(ca), -1)
    micro = KMeans(200, fixed_seed=1).fit_fetch(x[::2]).transform(x)
    return MaximumLikelihoodMSM(lagtime=5).fit_fetch(micro).pcca(4).assignments


def from_file(run: Path, top: Path, widget: bool) -> float:
    """Seconds to the states or the widget's first picture, with an empty disk cache."""
    mdw.RelevanceWidget(mdw.examples.chignolin()[::40], select="heavy", stride=2).wait()
    with tempfile.TemporaryDirectory() as cache, quiet():
        os.environ["MDWIDGETS_CACHE"] = cache
        start = time.perf_counter()
        traj = mdw.load(run, top=top)
        if not widget:
            assert mdw.metastable_states(traj).n_states > 1
            return time.perf_counter() - start
        shown, drawn = mdw.RelevanceWidget(traj), threading.Event()
        shown.observe(lambda _: drawn.set(), "result")
        assert drawn.wait(600)
        seconds = time.perf_counter() - start
        shown.close()
        return seconds


def run() -> Iterator[Row]:
    ca = mdw.examples.chignolin().to_mdtraj(select="ca")
    yield Row(
        "States of 10,000 frames of chignolin",
        best_time(lambda: mdw.metastable_states(ca)),
        "deeptime: k-means, Markov model, PCCA+",
        best_time(lambda: with_deeptime(ca), 2),
        note="With intervals and descriptions, which the peer omits",
    )
    for case, files, frames, widget, target in (
        ("States of a million frames, from the file", long_run, 10**6, False, "1,000 MB"),
        ("The complex, 5,000 frames: first picture", systems.large_complex, 5000, True, "3 s"),
    ):
        seconds, peak = in_new_process(from_file, *files(frames), widget)
        growth = seconds / in_new_process(from_file, *files(frames // 10), widget)[0]
        peer = mdtraj_reads(*files(frames))
        yield Row(case, seconds, "MDTraj only reads Cα", peer, target, peak, growth)


if __name__ == "__main__":
    main(run)
