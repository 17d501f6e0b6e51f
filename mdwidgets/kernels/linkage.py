"""Agglomerative clustering of a float32 condensed matrix, which is only ever read.

The algorithms are those of Müllner (arXiv:1109.2378), and the arithmetic is SciPy's, in float64.
Each kernel returns the merges (n − 1, 3) as two frames and a height. It counts them in `done`,
and returns early if `stop` is set or the `pool` of its `Forest` is full.
"""

import numpy as np

from mdwidgets.arrays import Bytes, Doubles, Floats, Ints, Unsigned
from mdwidgets.kernels.compiling import inlined, kernel
from mdwidgets.kernels.linkage_forest import (
    LIVE,
    SHELVES,
    SINGLES,
    Forest,
    distance,
    distances,
    listed,
    merge,
    place,
    plant,
    remove,
    tidy,
)
from mdwidgets.kernels.linkage_heap import NAME, heap_of, pop, settle


@kernel
def spanning_tree(matrix: Floats, n: int, pool: Doubles, done: Ints, stop: Bytes) -> Doubles:
    """Single linkage by Prim's algorithm, unsorted. It takes nothing from the pool."""
    f, merges = plant(matrix, n, pool), np.empty((n - 1, 3))
    reach, x = np.full(n, np.inf), np.int64(0)
    while done[0] < n - 1 and not stop[0]:
        row = distances(f, x, np.int64(0), np.bool_(True))
        remove(f, np.int64(SINGLES), x)
        for i in listed(f, SINGLES):
            reach[i] = min(reach[i], row[i])
        height, y = _nearest(reach, listed(f, SINGLES), np.inf, x)
        _note(merges, done, x, y, height)
        x = y
    return merges


@kernel
def neighbour_chain(
    matrix: Floats, n: int, method: int, pool: Doubles, done: Ints, stop: Bytes
) -> Doubles:
    """Complete, average, weighted or Ward linkage by a chain of nearest neighbours, unsorted."""
    f, merges = plant(matrix, n, pool), np.empty((n - 1, 3))
    chain, length = np.empty(n, np.int64), 0
    while done[0] < n - 1 and not stop[0]:
        if length == 0:
            chain[0], length = f.frame[f.lists[LIVE, 0]], 1
        x, previous = f.column[chain[length - 1]], f.column[chain[max(length - 2, 0)]]
        row = distances(f, x, length % SHELVES, np.bool_(True))
        # A tie goes to the previous link, or the chain could run in a circle.
        height, y = _nearest(row, listed(f, LIVE), row[previous], previous)
        if y != previous:
            chain[length], length = f.frame[y], length + 1
            continue
        other = distances(f, y, (length - 1) % SHELVES, np.bool_(True))
        if x > y:
            x, y, row, other = y, x, other, row
        if not merge(f, method, x, y, row, other):
            break
        _note(merges, done, f.frame[x], f.frame[y], height)
        length -= 2
        tidy(f, stop)
    return merges


@kernel
def closest_pairs(
    matrix: Floats, n: int, method: int, pool: Doubles, done: Ints, stop: Bytes
) -> Doubles:
    """Centroid or median linkage, in the order of merging, whose heights may fall."""
    f, merges = plant(matrix, n, pool), np.empty((n - 1, 3))
    # By frame: a lower bound on the distance to the later clusters, and the likely partner.
    bound, partner, frame = np.empty(n - 1), np.empty(n - 1, np.int64), f.frame
    for a in range(n - 1):
        if stop[0]:
            return merges
        bound[a], partner[a] = _nearest_later(f, a)
    heap = heap_of(bound)
    while done[0] < n - 1 and not stop[0]:
        a = heap[NAME, 0]
        b, height = partner[a], bound[a]
        x, y = f.column[a], f.column[b]
        if height != distance(f, x, y):
            bound[a], partner[a] = _nearest_later(f, x)
            settle(heap, n - 1 - done[0], bound, a)
            continue
        pop(heap, n - 1 - done[0], bound)
        from_x = distances(f, x, np.int64(0), np.bool_(True))
        if not merge(f, method, x, y, from_x, distances(f, y, np.int64(1), np.bool_(True))):
            break
        _note(merges, done, a, b, height)
        row, live = distances(f, y, np.int64(1), np.bool_(True)), listed(f, LIVE)
        for i in live[: place(live, y)]:
            c = np.uint64(frame[i])
            if partner[c] == a:
                partner[c] = b
            if row[i] < bound[c]:
                bound[c], partner[c] = row[i], b
                settle(heap, n - 1 - done[0], bound, frame[i])
        if b < n - 1:
            bound[b], partner[b] = _nearest_later(f, y)
            settle(heap, n - 1 - done[0], bound, b)
        tidy(f, stop)
    return merges


@kernel
def _nearest_later(f: Forest, x: int) -> tuple[float, int]:
    live = listed(f, LIVE)
    row = distances(f, x, np.int64(2), np.bool_(False))
    height, y = _nearest(row, live[place(live, x) + 1 :], np.inf, x)
    return height, f.frame[y]


@kernel
def _nearest(row: Doubles, columns: Unsigned, best: float, at: int) -> tuple[float, int]:
    """The first of `columns` at the smallest distance below `best`; failing that, `at`."""
    # Four separate minima keep the processor busy, and few blocks need a second look.
    whole = len(columns) // 4 * 4
    for k in range(0, whole, 4):
        u = np.uint64(k)
        a, b = row[columns[u]], row[columns[u + np.uint64(1)]]
        c, d = row[columns[u + np.uint64(2)]], row[columns[u + np.uint64(3)]]
        if (a < best) | (b < best) | (c < best) | (d < best):
            for m in range(k, k + 4):
                if row[columns[m]] < best:
                    best, at = row[columns[m]], int(columns[m])
    for m in range(whole, len(columns)):
        if row[columns[m]] < best:
            best, at = row[columns[m]], int(columns[m])
    return best, at


@inlined
def _note(merges: Doubles, done: Ints, x: int, y: int, height: float) -> None:
    merges[done[0], 0], merges[done[0], 1], merges[done[0], 2] = x, y, height
    done[0] += 1


@kernel
def label_merges(merges: Doubles) -> Doubles:
    """SciPy's linkage matrix (n − 1, 4) from merges that name any frame of each cluster."""
    n = len(merges) + 1
    tree, parent = np.empty((n - 1, 4)), np.arange(2 * n - 1)
    for step in range(n - 1):
        tree[step, 2], tree[step, 3] = merges[step, 2], 0
        for side in range(2):
            node = int(merges[step, side])
            while parent[node] != node:
                parent[node] = parent[parent[node]]
                node = parent[node]
            tree[step, side], parent[node] = node, n + step
            tree[step, 3] += 1 if node < n else tree[node - n, 3]
        if tree[step, 0] > tree[step, 1]:
            tree[step, 0], tree[step, 1] = tree[step, 1], tree[step, 0]
    return tree
