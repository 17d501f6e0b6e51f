"""Build a linkage's tree and its medoids off the caller's thread, with progress and cancelling."""

from collections.abc import Callable
from typing import TypeVar

import numpy as np

from mdwidgets.arrays import Doubles, Floats, Ints
from mdwidgets.errors import TooLargeError
from mdwidgets.kernels import linkage as kernels
from mdwidgets.kernels.linkage_forest import CENTROID, MEDIAN, MOST_POOLED, SINGLE
from mdwidgets.kernels.relevance import medoids
from mdwidgets.runtime.parallel import checkpoint, map_tasks, stop_flag
from mdwidgets.runtime.progress import ProgressCallback
from mdwidgets.runtime.resources import memory_budget

T = TypeVar("T")

LINKAGES = ("single", "complete", "average", "weighted", "centroid", "median", "ward")
"""SciPy's seven linkages."""

IN_ANGSTROM = LINKAGES[:4]
"""The linkages whose heights are RMSDs, or means of them, and so can be cut in Å."""


def build_tree(matrix: Floats, n: int, linkage: str, progress: ProgressCallback) -> Doubles:
    """SciPy's linkage matrix (n − 1, 4) for a condensed matrix, which is not copied."""
    method = LINKAGES.index(linkage)
    room = 0 if method == SINGLE else int(MOST_POOLED * (n + 32) ** 2)
    if 8 * room > 2**24:
        room = min(room, memory_budget() // 8)

    def build(done: Ints) -> Doubles:
        pool = np.empty(room)  # only the part that gets used takes up memory
        if method == SINGLE:
            merges = kernels.spanning_tree(matrix, n, pool, done, stop_flag())
        elif method in (CENTROID, MEDIAN):
            merges = kernels.closest_pairs(matrix, n, method, pool, done, stop_flag())
        else:
            merges = kernels.neighbour_chain(matrix, n, method, pool, done, stop_flag())
        checkpoint()
        if done[0] < n - 1:
            raise TooLargeError(
                f"The {linkage}-linkage tree of these {n:,} frames needs more memory than is "
                "free. Double the stride."
            )
        if method not in (CENTROID, MEDIAN):
            merges = merges[np.argsort(merges[:, 2], kind="stable")]
        return kernels.label_merges(merges)

    # A merge costs in proportion to the clusters that are left.
    return _watched(build, lambda merges: progress(1 - (1 - merges / (n - 1)) ** 2, ""))


def node_medoids(
    matrix: Floats, tree: Doubles, weights: Doubles | None, progress: ProgressCallback
) -> Ints:
    """The medoid of each of the tree's 2n − 1 nodes, as a row of the matrix."""
    shares = np.ones(len(tree) + 1) if weights is None else np.array(weights)
    return _watched(
        lambda done: medoids(matrix, np.array(tree), shares, done, stop_flag()),
        lambda pairs: progress(pairs / len(matrix), ""),
    )


def _watched(work: Callable[[Ints], T], report: Callable[[int], None]) -> T:
    """Run one long kernel as a task, and report the counter that it advances."""
    done = np.zeros(1, np.int64)
    return map_tasks(work, [done], lambda fraction, label: report(int(done[0])))[0]
