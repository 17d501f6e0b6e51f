"""TM-score against tmtools, reductions of long and of large runs, and coverage against a stride."""

import os
import tempfile
import time
import warnings
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import mdtraj as md
import numpy as np

import mdwidgets as mdw
from benchmarks import systems
from benchmarks.harness import Row, best_time, ca_trajectory, in_new_process, main, synthetic_frames
from mdwidgets.kernels import tm

PAPER_FRAMES = 1_044_001
PEER_FRAMES = 2_000
COMPLEX_FRAMES = 5_000


def run() -> Iterator[Row]:
    yield from tm_score_rows()
    with tempfile.TemporaryDirectory() as folder:
        yield from reduction_rows(Path(folder))
    yield from complex_rows()
    yield from coverage_rows()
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
    (whole, kept, _), peak = in_new_process(reduce_file, folder, "whole", 2)
    tenth = in_new_process(reduce_file, folder, "tenth", 2)[0][0]
    alone = in_new_process(reduce_file, folder, "tenth", 1)[0][0]
    # tmtools has only the standard d0, so its threshold must be found with that.
    own = mdw.reduce_trajectory(ca_trajectory(xyz[:PEER_FRAMES]), d0=0.5, checks=False)
    settings = own.segment_length, own.threshold, own.per_segment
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
    yield Row("A tenth of that reduction, two threads", tenth, "One thread", alone, "1.8×")
    (seconds, kept, note), peak = in_new_process(reduce_file, folder, "whole", 2, "cover")
    atoms = ca_trajectory(xyz[: PAPER_FRAMES // 10])
    atoms.center_coordinates()
    row_seconds = 10 * best_time(lambda: md.rmsd(atoms, atoms, 0, precentered=True))
    yield Row(
        f"Cover the same {PAPER_FRAMES:,} frames with 2%, with checks, and write them",
        seconds,
        "MDTraj, one row of RMSDs for each kept frame",
        kept * row_seconds,
        "2 min, under 1 GB",
        peak,
        note=f"{note}. Peer scaled from a tenth of one row",
    )


def reduce_file(
    folder: Path, name: str, threads: int, method: str | None = None
) -> tuple[float, int, str]:
    """Seconds from an unread file to the written one, with the kernels loaded beforehand."""
    with tempfile.TemporaryDirectory() as cache, mdw.use_threads(threads):
        os.environ["MDWIDGETS_CACHE"] = cache
        for stem in ("warm", name):
            start = time.perf_counter()
            traj = mdw.load(folder / f"{stem}.xtc", top=folder / "top.pdb")
            result = mdw.reduce_trajectory(traj, keep=0.02, method=method)
            result.write(folder / "reduced.xtc")
            seconds = time.perf_counter() - start
    own, stride = (result.fidelity.coverage[name] for name in ("reduced", "stride"))
    note = f"Mean and worst {own.mean:.2f}, {own.worst:.2f} Å; stride {stride.mean:.2f}, "
    return seconds, len(result.frames), f"{note}{stride.worst:.2f} Å"


def complex_rows() -> Iterator[Row]:
    files = systems.large_complex(COMPLEX_FRAMES)
    reading, _ = in_new_process(time_complex, *files, False)
    seconds, peak = in_new_process(time_complex, *files, True)
    yield Row(
        f"Reduce {COMPLEX_FRAMES:,} frames of a 1,070-residue complex from XTC, with checks",
        seconds,
        "Reading its Cα",
        reading,
        "10 s",
        peak,
        note=f"Synthetic; {seconds / reading:.1f} times as long as reading",
    )
    xyz = np.concatenate(list(systems.copies(systems.real("adk").coordinates(), 2000)))[::20]
    pairs, work = (np.zeros(99, np.int64), np.arange(1, 100)), tm.workspace(xyz.shape[1])
    scores, times = [], []
    for own in (work, work._replace(shortcut=False)):
        score = partial(tm.tm_pairs, xyz, *pairs, tm.standard_d0(1070), own, np.zeros(1, np.uint8))
        scores.append(score())
        times.append(best_time(score, 1))
    yield Row(
        "99 TM-scores of that complex, one core",
        times[0],
        "Our full search",
        times[1],
        "within 0.002",
        note=f"Largest difference {np.abs(scores[0] - scores[1]).max():.0e}",
    )


def time_complex(run: Path, top: Path, reduce: bool) -> float:
    """Seconds from the unread file to the Cα in memory, or to the default reduction."""
    with tempfile.TemporaryDirectory() as cache, warnings.catch_warnings():
        os.environ["MDWIDGETS_CACHE"] = cache
        warnings.simplefilter("ignore", mdw.AnalysisWarning)  # that there are five chains
        mdw.reduce_trajectory(ca_trajectory(synthetic_frames(100, 100)))
        mdw.examples.chignolin().coordinates()
        start = time.perf_counter()
        traj = mdw.load(run, top=top)
        if reduce:
            mdw.reduce_trajectory(traj)
        else:
            traj.coordinates()
        return time.perf_counter() - start


def coverage_rows() -> Iterator[Row]:
    """Each frame's Cα RMSD to the nearest of 2%, as MDTraj measures it."""
    runs = {"chignolin": mdw.examples.chignolin()}
    if data := os.environ.get("MDWIDGETS_TEST_DATA"):
        for name in ("glu7", "pentapeptide", "beta-peptide"):
            folder = Path(data) / "trajectories" / name
            runs[name] = mdw.load(sorted(folder.glob("*.xtc")), top=next(folder.glob("*.pdb")))
    for name, traj in runs.items():
        atoms = traj.to_mdtraj(select="ca")
        atoms.center_coordinates()
        reduce = partial(mdw.reduce_trajectory, traj, keep=0.02, checks=False)
        cover = reduce(method="cover")
        sets = {"stride": cover.stride_frames, "segments by TM-score": reduce().frames}
        sets |= {"by RMSD": reduce(metric="rmsd").frames, "cover": cover.frames}
        far = {
            label: 10 * np.min([md.rmsd(atoms, atoms, f, precentered=True) for f in kept], axis=0)
            for label, kept in sets.items()
        }
        figures = "; ".join(f"{k} {d.mean():.2f}, {d.max():.2f}" for k, d in far.items())
        yield Row(
            f"Cover {name} with 2%",
            best_time(partial(reduce, method="cover"), 1),
            target="worst 0.8 of a stride's",
            note=f"{far['cover'].max() / far['stride'].max():.2f}. Mean, worst in Å: {figures}",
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
        widget.d0 = widget.wait().d0  # as dragging the threshold would
        widget.wait()
        widget.observe(lambda _: drawn.append(time.perf_counter()), "result")
        for threshold in (0.925, 0.93, 0.935, 0.94, 0.945):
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
