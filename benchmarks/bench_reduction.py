"""TM-score against tmtools, and a reduction at the paper's size from a synthetic XTC file."""

import os
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import mdwidgets as mdw
from benchmarks.harness import Row, best_time, ca_trajectory, in_new_process, main, synthetic_frames

PAPER_FRAMES = 1_044_001
PEER_FRAMES = 2_000


def run() -> Iterator[Row]:
    yield from tm_score_rows()
    with tempfile.TemporaryDirectory() as folder:
        yield from reduction_rows(Path(folder))
    yield nmds_row()
    yield widget_row()


def tm_score_rows() -> Iterator[Row]:
    cases = {f"{n} residues, synthetic": synthetic_frames(400_000 // n, n) for n in (20, 214)}
    if data := os.environ.get("MDWIDGETS_TEST_DATA"):
        folder = Path(data) / "trajectories"
        trpcage = mdw.load(folder / "trpcage-1l2y/1l2y.pdb")
        kinase = mdw.load(folder / "adk-transition/adk_dims.dcd", folder / "adk-transition/adk.psf")
        cases["Trp-cage (20 residues)"] = np.tile(trpcage.coordinates(), (200, 1, 1))
        cases["adenylate kinase (214)"] = np.tile(kinase.coordinates(), (4, 1, 1))
    for name, xyz in cases.items():
        traj, sample = mdw.load(ca_trajectory(xyz)), 1 + np.arange(0, 99, 1 + xyz.shape[1] // 25)
        sample = sample * (len(xyz) // 100) if "synthetic" in name else sample
        with mdw.use_threads(1):
            scores = mdw.tm_scores(traj)
            seconds = best_time(lambda traj=traj: mdw.tm_scores(traj), 2) / len(xyz)
        start = time.perf_counter()
        theirs = [tmtools_score(xyz[frame], xyz[0]) for frame in sample]
        peer_seconds = (time.perf_counter() - start) / len(sample)
        yield Row(
            f"1,000 TM-scores, {name}, one core",
            1000 * seconds,
            "tmtools, fixed alignment",
            1000 * peer_seconds,
            "15×",
            note=f"Peer timed on {len(sample)} pairs; largest difference "
            f"{np.abs(scores[sample] - theirs).max():.0e}"
            + ("" if data else ". No reference data, so no rows for real proteins"),
        )


def reduction_rows(folder: Path) -> Iterator[Row]:
    xyz = synthetic_frames(PAPER_FRAMES, 20)
    ca_trajectory(xyz[:1]).save(str(folder / "top.pdb"))
    for name, frames in (("warm", 1000), ("tenth", PAPER_FRAMES // 10), ("whole", PAPER_FRAMES)):
        ca_trajectory(xyz[:frames]).save(str(folder / f"{name}.xtc"))
    (whole, kept, settings), peak = in_new_process(reduce_file, folder, "whole", 2)
    tenth = in_new_process(reduce_file, folder, "tenth", 2)[0][0]
    alone = in_new_process(reduce_file, folder, "whole", 1)[0][0]
    peer_seconds = best_time(lambda: reduce_with_peers(xyz[:PEER_FRAMES], *settings), 1)
    yield Row(
        f"Reduce {PAPER_FRAMES:,} frames of 20 residues to 2% from XTC, with checks, and write "
        "them; two threads",
        whole,
        "tmtools and kmedoids, filter and medoids only",
        peer_seconds * PAPER_FRAMES / PEER_FRAMES,
        "under 1 GB, linear",
        peak,
        whole / tenth,
        f"Synthetic; {kept:,} frames kept. Peer on one core, scaled from {PEER_FRAMES:,} frames",
    )
    yield Row("The same reduction, two threads", whole, "One thread", alone, "1.8×")


def reduce_file(folder: Path, name: str, threads: int) -> tuple[float, int, tuple[float, ...]]:
    """Seconds from an unread file to the written one, with the kernels loaded beforehand."""
    with tempfile.TemporaryDirectory() as cache, mdw.use_threads(threads):
        os.environ["MDWIDGETS_CACHE"] = cache
        for stem in ("warm", name):
            start = time.perf_counter()
            traj = mdw.load(folder / f"{stem}.xtc", top=folder / "top.pdb")
            result = mdw.reduce_trajectory(traj, keep=0.02)
            result.write(folder / "reduced.xtc")
            seconds = time.perf_counter() - start
    return (
        seconds,
        len(result.frames),
        (result.segment_length, result.threshold, result.per_segment),
    )


def tmtools_score(a: np.ndarray, b: np.ndarray) -> float:
    import tmtools

    sequence = "A" * len(a)
    fixed = [sequence, sequence]
    return tmtools.tm_align(a.astype(float), b.astype(float), *fixed, fixed).tm_norm_chain1


def reduce_with_peers(xyz: np.ndarray, length: int, threshold: float, k: int) -> list[int]:
    import kmedoids
    from scipy.spatial.distance import squareform

    kept = []
    for start in range(0, len(xyz), length):
        survivors = [start]
        for frame in range(start + 1, min(start + length, len(xyz))):
            if tmtools_score(xyz[survivors[-1]], xyz[frame]) < threshold:
                survivors.append(frame)
        if len(survivors) > k:
            pairs = zip(*np.triu_indices(len(survivors), 1), strict=True)
            far = [1 - tmtools_score(xyz[survivors[i]], xyz[survivors[j]]) for i, j in pairs]
            survivors = [survivors[m] for m in kmedoids.fasterpam(squareform(far), k).medoids]
        kept += sorted(survivors)
    return kept


def nmds_row() -> Row:
    from scipy.spatial.distance import squareform
    from sklearn.manifold import smacof

    from mdwidgets.analysis.reduction.maps import nmds

    distances = mdw.rmsd_matrix(mdw.examples.chignolin(), stride=28).astype(float)
    square = squareform(distances)
    return Row(
        f"Non-metric scaling of {len(square)} frames",
        best_time(lambda: nmds(distances)),
        "scikit-learn, one start",
        best_time(lambda: smacof(square, metric=False, n_init=1, random_state=0), 1),
    )


def widget_row() -> Row:
    widget = mdw.ReductionWidget(mdw.examples.chignolin())
    drawn: list[float] = []
    main_plot, everything = [], []
    try:
        widget.wait()
        widget.observe(lambda _: drawn.append(time.perf_counter()), "result")
        for threshold in (0.42, 0.43, 0.44, 0.45, 0.46):
            drawn.clear()
            start = time.perf_counter()
            widget.threshold = threshold
            widget.wait()
            main_plot.append(drawn[0] - start)
            everything.append(drawn[-1] - start)
    finally:
        widget.close()
    return Row(
        "Reduction widget: new threshold to main plot, chignolin",
        float(np.median(main_plot)),
        note=f"The checks follow at {1e3 * np.median(everything):.0f} ms",
    )


if __name__ == "__main__":
    main(run)
