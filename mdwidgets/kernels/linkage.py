"""Agglomerative clustering of a float32 condensed matrix, which is only ever read.

The algorithms are those of Müllner (arXiv:1109.2378), and the arithmetic is SciPy's, in float64.
Distances between single frames never change, so only a merged cluster needs a row of its own.
Those rows come from `pool` and go back to it, and few are in use at a time.

Each kernel returns the merges (n − 1, 3) as two frames and a height. It counts them in `done`,
and returns early if `stop` is set or the pool runs out.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mdwidgets.kernels.linkage_heap import NAME, heap_of, pop, settle
from mdwidgets.kernels.rmsd import Flag, Ints
from mdwidgets.kernels.simd import inlined, kernel
from mdwidgets.kernels.superpose import Doubles, Floats

SINGLE, COMPLETE, AVERAGE, WEIGHTED, CENTROID, MEDIAN, WARD = range(7)

_RECENT = 8  # rows of single frames that are kept, since reading a column misses the cache
_LIVE, _SINGLES, _GROUPS = range(3)

Indices = NDArray[np.uint32]  # unsigned, or numba would check each for a negative value


class _Forest(NamedTuple):
    """The clusters so far, each named after its last frame."""

    matrix: Floats
    starts: Ints
    pool: Doubles
    slot: Ints  # each merged cluster's row of the pool
    spare: Ints  # a stack of the free rows, above the first `count[_GROUPS]` entries
    size: Doubles
    names: Indices  # three sorted lists: every cluster, the single frames, the merged clusters
    count: Ints
    recent: Doubles
    recent_name: Ints


@kernel
def row_starts(n: int) -> Ints:
    """Offsets for which the distance of frames i < j is ``matrix[starts[i] + j]``."""
    starts = np.empty(n, np.int64)
    for i in range(n):
        starts[i] = i * (2 * n - i - 1) // 2 - i - 1
    return starts


@kernel
def _plant(matrix: Floats, n: int, pool: Doubles) -> _Forest:
    names, count = np.empty((3, n), np.uint32), np.zeros(3, np.int64)
    slot, spare, size = np.empty(n, np.int64), np.empty(n, np.int64), np.empty(n)
    for i in range(n):
        names[_LIVE, i] = names[_SINGLES, i] = spare[i] = i
        size[i] = 1
    count[_LIVE] = count[_SINGLES] = n
    recent, recent_name = np.empty((_RECENT, n)), np.full(_RECENT, -1, np.int64)
    return _Forest(
        matrix, row_starts(n), pool, slot, spare, size, names, count, recent, recent_name
    )


@inlined
def _listed(f: _Forest, kind: int) -> Indices:
    return f.names[kind, : f.count[kind]]


@kernel
def _place(names: Indices, name: int) -> int:
    """How many of the sorted `names` are below `name`."""
    low, high = 0, len(names)
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if names[middle] < name else (low, middle)
    return low


@kernel
def _remove(f: _Forest, kind: int, name: int) -> None:
    names = _listed(f, kind)
    tail = names[_place(names, name) :]
    for k in range(len(tail) - 1):
        tail[k] = tail[k + 1]
    f.count[kind] -= 1


@kernel
def _row(f: _Forest, x: int, shelf: int, whole: bool) -> Doubles:
    """Distances from `x` to the other clusters by name: all of them, or else the later ones."""
    if f.size[x] > 1:
        return f.pool[f.slot[x]]
    row, matrix, starts = f.recent[shelf], f.matrix, f.starts
    if f.recent_name[shelf] != x:
        singles = _listed(f, _SINGLES)
        at = _place(singles, x)
        if whole:
            for i in singles[:at]:
                row[i] = matrix[np.uint64(starts[i] + x)]
        start = starts[x]
        for i in singles[at + 1 :]:
            row[i] = matrix[np.uint64(start + i)]
        f.recent_name[shelf] = x if whole else -1
    pool, slot, groups = f.pool, f.slot, _listed(f, _GROUPS)
    for i in groups[0 if whole else _place(groups, x) :]:
        row[i] = pool[slot[i], x]
    row[x] = np.inf
    return row


@kernel
def _nearest(row: Doubles, names: Indices, best: float, at: int) -> tuple[float, int]:
    """The first of `names` at the smallest distance below `best`; failing that, `at`."""
    # Four separate minima keep the processor busy, and few blocks need a second look.
    whole = len(names) // 4 * 4
    for k in range(0, whole, 4):
        u = np.uint64(k)
        a, b = row[names[u]], row[names[u + np.uint64(1)]]
        c, d = row[names[u + np.uint64(2)]], row[names[u + np.uint64(3)]]
        if (a < best) | (b < best) | (c < best) | (d < best):
            for m in range(k, k + 4):
                if row[names[m]] < best:
                    best, at = row[names[m]], np.int64(names[m])
    for m in range(whole, len(names)):
        if row[names[m]] < best:
            best, at = row[names[m]], np.int64(names[m])
    return best, at


@inlined
def _updated(method: int, a: float, b: float, ab: float, na: float, nb: float, n: float) -> float:
    """Lance and Williams' distance to a cluster of `n` frames, `a` and `b` from the two parts."""
    if method == COMPLETE:
        return max(a, b)
    if method == AVERAGE:
        return (na * a + nb * b) / (na + nb)
    if method == WEIGHTED:
        return 0.5 * (a + b)
    if method == CENTROID:
        square = (na * a * a + nb * b * b - na * nb * ab * ab / (na + nb)) / (na + nb)
    elif method == MEDIAN:
        square = 0.5 * (a * a + b * b) - 0.25 * ab * ab
    else:
        t = 1.0 / (na + nb + n)
        square = (n + na) * t * a * a + (n + nb) * t * b * b - n * t * ab * ab
    return math.sqrt(square)


@kernel
def _merge(f: _Forest, method: int, x: int, y: int, from_x: Doubles, from_y: Doubles) -> bool:
    """Merge `x` into the later cluster `y`, given their rows. False if the pool is empty."""
    size, pool, slot = f.size, f.pool, f.slot
    nx, ny, height = size[x], size[y], from_x[y]
    for name in (x, y):
        _remove(f, np.int64(_GROUPS if size[name] > 1 else _SINGLES), name)
        if size[name] > 1:
            f.spare[f.count[_GROUPS]] = slot[name]
    _remove(f, np.int64(_LIVE), x)
    at = f.count[_GROUPS]
    if at == len(pool):
        return False
    slot[y], size[x], size[y] = f.spare[at], 0, nx + ny
    row = pool[slot[y]]
    for i in _listed(f, _LIVE):
        row[i] = _updated(method, from_x[i], from_y[i], height, nx, ny, size[i])
    row[y] = np.inf
    for i in _listed(f, _GROUPS):
        pool[slot[i], y] = row[i]
    groups = f.names[_GROUPS]
    while at and groups[at - 1] > y:
        groups[at] = groups[at - 1]
        at -= 1
    groups[at] = y
    f.count[_GROUPS] += 1
    return True


@kernel
def spanning_tree(matrix: Floats, n: int, pool: Doubles, done: Ints, stop: Flag) -> Doubles:
    """Single linkage by Prim's algorithm, unsorted. It takes no row from the pool."""
    f, merges = _plant(matrix, n, pool), np.empty((n - 1, 3))
    reach, x = np.full(n, np.inf), np.int64(0)
    while done[0] < n - 1 and not stop[0]:
        row = _row(f, x, np.int64(0), np.bool_(True))
        _remove(f, np.int64(_SINGLES), x)
        for i in _listed(f, _SINGLES):
            reach[i] = min(reach[i], row[i])
        height, y = _nearest(reach, _listed(f, _SINGLES), np.inf, x)
        _note(merges, done, x, y, height)
        x = y
    return merges


@kernel
def neighbour_chain(
    matrix: Floats, n: int, method: int, pool: Doubles, done: Ints, stop: Flag
) -> Doubles:
    """Complete, average, weighted or Ward linkage by a chain of nearest neighbours, unsorted."""
    f, merges = _plant(matrix, n, pool), np.empty((n - 1, 3))
    chain, length = np.empty(n, np.int64), 0
    while done[0] < n - 1 and not stop[0]:
        if length == 0:
            chain[0], length = f.names[_LIVE, 0], 1
        x, previous = chain[length - 1], chain[max(length - 2, 0)]
        row = _row(f, x, length % _RECENT, np.bool_(True))
        # A tie goes to the previous link, or the chain could run in a circle.
        height, y = _nearest(row, _listed(f, _LIVE), row[previous], previous)
        if y != previous:
            chain[length], length = y, length + 1
            continue
        other = _row(f, y, (length - 1) % _RECENT, np.bool_(True))
        if x > y:
            x, y, row, other = y, x, other, row
        if not _merge(f, method, x, y, row, other):
            break
        _note(merges, done, x, y, height)
        length -= 2
    return merges


@kernel
def closest_pairs(
    matrix: Floats, n: int, method: int, pool: Doubles, done: Ints, stop: Flag
) -> Doubles:
    """Centroid or median linkage, in the order of merging, whose heights may fall."""
    f, merges = _plant(matrix, n, pool), np.empty((n - 1, 3))
    # A lower bound on each cluster's distance to the later ones, and the likely partner.
    bound, partner = np.empty(n - 1), np.empty(n - 1, np.int64)
    for x in range(n - 1):
        if stop[0]:
            return merges
        bound[x], partner[x] = _nearest_later(f, x)
    heap = heap_of(bound)
    while done[0] < n - 1 and not stop[0]:
        x = heap[NAME, 0]
        y, height = partner[x], bound[x]
        if height != _distance(f, x, y):
            bound[x], partner[x] = _nearest_later(f, x)
            settle(heap, n - 1 - done[0], bound, x)
            continue
        pop(heap, n - 1 - done[0], bound)
        from_x = _row(f, x, np.int64(0), np.bool_(True))
        if not _merge(f, method, x, y, from_x, _row(f, y, np.int64(1), np.bool_(True))):
            break
        _note(merges, done, x, y, height)
        row, live = pool[f.slot[y]], _listed(f, _LIVE)
        for i in live[: _place(live, y)]:
            if partner[i] == x:
                partner[i] = y
            if row[i] < bound[i]:
                bound[i], partner[i] = row[i], y
                settle(heap, n - 1 - done[0], bound, np.int64(i))
        if y < n - 1:
            bound[y], partner[y] = _nearest_later(f, y)
            settle(heap, n - 1 - done[0], bound, y)
    return merges


@kernel
def _nearest_later(f: _Forest, x: int) -> tuple[float, int]:
    live = _listed(f, _LIVE)
    row = _row(f, x, np.int64(2), np.bool_(False))
    return _nearest(row, live[_place(live, x) + 1 :], np.inf, x)


@inlined
def _distance(f: _Forest, x: int, y: int) -> float:
    if f.size[x] > 1:
        return f.pool[f.slot[x], y]
    return f.pool[f.slot[y], x] if f.size[y] > 1 else f.matrix[f.starts[x] + y]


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
