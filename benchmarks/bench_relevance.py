"""Resolution and relevance against the paper's route: MDTraj, SciPy and a cut at every tenth K.

The input is the bundled ff96 chignolin run (10,000 frames, 10 Cα), held in memory. For 40,000
frames both bundled runs are taken twice, with 0.05 Å of synthetic noise so that none repeats.
"""

import time
from collections.abc import Iterator
from functools import partial

import numpy as np

import mdwidgets as mdw
from benchmarks.harness import Row, best_time, ca_trajectory, in_new_process, main
from mdwidgets.analysis.relevance import baselines
from mdwidgets.analysis.relevance.tree import build_tree
from mdwidgets.errors import quiet
from mdwidgets.kernels.relevance import entropies
from mdwidgets.plots.relevance import PANELS
from mdwidgets.widgets.relevance.state_tabs import STATE_TABS


def chignolin(frames: int = 10_000):
    runs = [mdw.examples.chignolin(name).coordinates() for name in ("ff96", "ff99sb-ildn")]
    if frames <= 10_000:
        return ca_trajectory(runs[0][:: 10_000 // frames])
    xyz = np.concatenate(2 * runs)[:frames]
    return ca_trajectory(xyz + 0.05 * np.random.default_rng(0).standard_normal(xyz.shape, "f4"))


def peer_matrix(traj) -> np.ndarray:
    """MDTraj at its best: centred once, on every core, and only half the pairs."""
    import mdtraj as md

    traj, n = traj[:], len(traj)
    traj.center_coordinates()
    rows = []
    for start in range(0, n - 1, 250):
        rest = traj[start:]
        rest.center_coordinates()
        rows += [md.rmsd(rest, rest, i, precentered=True)[i + 1 :] for i in range(250)]
    return 10 * np.concatenate(rows)


def peer_curve(tree: np.ndarray) -> np.ndarray:
    from scipy.cluster.hierarchy import fcluster

    n, points = len(tree) + 1, []
    for k in range(1, n + 1, 10):
        counts = np.bincount(np.bincount(fcluster(tree, k, "maxclust"))[1:])
        sizes = np.flatnonzero(counts)
        p = sizes * counts[sizes] / n
        points.append((-(p * np.log(sizes / n)).sum(), -(p * np.log(p)).sum()))
    return np.array(points) / np.log(n)


def timed(function, *arguments):
    start = time.perf_counter()
    return function(*arguments), time.perf_counter() - start


def analyse(traj, **options):
    for baseline in (baselines.random_baseline, baselines.lower_bound, baselines.upper_bound):
        baseline.cache_clear()
    with quiet():
        return mdw.resolution_relevance(traj, **options)


def seconds_alone(frames: int, linkage: str, checks: bool) -> float:
    analyse(chignolin(200), linkage=linkage)
    return timed(partial(analyse, linkage=linkage, checks=checks), chignolin(frames))[1]


def against_the_paper() -> Iterator[Row]:
    import fastcluster
    from scipy.cluster.hierarchy import linkage

    traj, small = chignolin(), chignolin(1000)
    analyse(small)
    matrix, for_matrix = timed(peer_matrix, traj)
    tree, for_tree = timed(linkage, matrix, "average")
    points, for_curve = timed(peer_curve, tree)
    # Tied heights let fcluster return a neighbouring K here and there.
    assert np.abs(np.transpose(entropies(tree))[::10] - points).max() < 0.003
    route, peer = for_matrix + for_tree + for_curve, "mdtraj.rmsd, linkage, 1,000 cuts"
    for checks, case, note in (
        (False, "curve", "With medoids and baselines, which the peer omits"),
        (True, "curve and checks", "Also the covariance split and 22 diffusion maps"),
    ):
        seconds = best_time(partial(analyse, traj, checks=checks), 2)
        yield Row(
            f"Average linkage, 10,000 frames: {case}",
            seconds,
            peer,
            route,
            "" if checks else "5×",
            in_new_process(seconds_alone, 10_000, "average", checks)[1],
            seconds / best_time(partial(analyse, small, checks=checks)),
            note,
        )
    seconds = best_time(lambda: entropies(tree), 20)
    yield Row(
        "The curve from a finished tree of 10,000 frames",
        seconds,
        "fcluster at every tenth K",
        for_curve,
        "100×",
        growth=seconds / best_time(partial(entropies, np.array(analyse(small).tree)), 20),
        note="Every K",
    )
    for name in ("single", "average", "centroid", "ward"):
        seconds = best_time(partial(build_tree, matrix, len(traj), name, lambda *_: None), 2)
        fast = partial(fastcluster.linkage, method=name, preserve_input=False)
        yield Row(
            f"The {name} tree of 10,000 frames",
            seconds,
            "fastcluster",
            timed(fast, matrix.astype(float))[1],
        )


def widget_latency() -> Iterator[Row]:
    drawn: list[float] = []

    def until_drawn(name: str, value: object) -> float:
        drawn.clear()
        start = time.perf_counter()
        setattr(widget, name, value)
        widget.wait()
        return drawn[0] - start

    mdw.RelevanceWidget(mdw.examples.chignolin(), stride=50).close()
    start = time.perf_counter()
    widget = mdw.RelevanceWidget(mdw.examples.chignolin())
    widget.observe(lambda _: drawn.append(time.perf_counter()), "result")
    widget.wait()
    note = f"All seven linkages and the checks after {time.perf_counter() - start:.1f} s"
    yield Row("Clustering widget, 5,000 frames: first picture", drawn[0] - start, note=note)
    slowest = 0.0
    for widget.panel in STATE_TABS:
        slowest = max(slowest, *(until_drawn("n_states", n) for n in (2, 8, 5)))
    yield Row(
        "Clustering widget: a new number of states", slowest, target="200 ms", note="The slowest"
    )
    slowest = 0.0
    for k, panel in enumerate(PANELS, 1):
        widget.panel = panel
        slowest = max(slowest, until_drawn("n_clusters", 5 * k**3))
    yield Row("Clustering widget: a new K", slowest, target="200 ms", note="The slowest tab")
    widget.panel = "Curves"
    yield Row("Clustering widget: a new linkage", until_drawn("linkage", "ward"))
    widget.close()


def run() -> Iterator[Row]:
    yield from against_the_paper()
    yield from widget_latency()
    seconds, peak = in_new_process(seconds_alone, 40_000, "ward", True)
    yield Row(
        "Ward linkage, 40,000 frames: curve and checks",
        seconds,
        target="8,000 MB",
        peak_mb=peak,
        note="Near-duplicate frames are the worst case for memory",
    )


if __name__ == "__main__":
    main(run)
