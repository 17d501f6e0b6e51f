"""The clusters of an unfinished tree, and the distances between them.

Distances between single frames never change, so they are read from the float32 condensed matrix
and only a merged cluster has a row of its own, in float64. A cluster is known by its last frame,
and has a column in those rows. Columns keep the frames' order, and are renumbered as clusters
vanish. So the rows never take more than `MOST_POOLED` · n² numbers.
"""

import math
from typing import NamedTuple

import numpy as np

from mdwidgets.arrays import Bytes, Doubles, Floats, Ints, Unsigned
from mdwidgets.kernels.compiling import inlined, kernel

SINGLE, COMPLETE, AVERAGE, WEIGHTED, CENTROID, MEDIAN, WARD = range(7)
LIVE, SINGLES, GROUPS, _WIDTH, _SLOTS = range(5)

_FULLNESS = 0.9
MOST_POOLED = 0.25 / _FULLNESS  # g merged clusters leave at most n − g columns
SHELVES = 8  # rows of single frames that are kept, since reading a column misses the cache


class Forest(NamedTuple):
    """Arrays are by column, but for `column`, which is by frame."""

    matrix: Floats
    pool: Doubles
    frame: Ints
    column: Ints
    start: Ints  # where the frame's row of the matrix would start
    size: Doubles
    slot: Ints  # a merged cluster's row of the pool
    spare: Ints  # a stack of the free rows, above the first `tally[GROUPS]` entries
    lists: Unsigned  # sorted columns: of every cluster, the single frames, the merged clusters
    tally: Ints  # the lists' lengths, the rows' width, and how many rows were ever used
    shelves: Doubles
    shelved: Ints


@kernel
def row_starts(n: int) -> Ints:
    """Offsets for which the distance of frames i < j is ``matrix[starts[i] + j]``."""
    starts = np.empty(n, np.int64)
    for i in range(n):
        starts[i] = i * (2 * n - i - 1) // 2 - i - 1
    return starts


@kernel
def plant(matrix: Floats, n: int, pool: Doubles) -> Forest:
    """A cluster for each frame. `pool` is flat, and is touched only as far as it is needed."""
    lists, tally = np.empty((3, n), np.uint32), np.zeros(5, np.int64)
    frame, column, spare = np.empty(n, np.int64), np.empty(n, np.int64), np.empty(n, np.int64)
    size, slot, shelved = np.empty(n), np.empty(n, np.int64), np.empty(SHELVES, np.int64)
    for i in range(n):
        lists[LIVE, i] = lists[SINGLES, i] = frame[i] = column[i] = spare[i] = i
        size[i] = 1
    tally[LIVE], tally[SINGLES], tally[_WIDTH], shelved[:] = n, n, _padded(n), -1
    starts, shelves = row_starts(n), np.empty((SHELVES, n))
    return Forest(
        matrix, pool, frame, column, starts, size, slot, spare, lists, tally, shelves, shelved
    )


@inlined
def _padded(columns: int) -> int:
    """An odd number of cache lines, which spreads a column over the whole cache."""
    return (columns + 7) // 16 * 16 + 8


@inlined
def listed(f: Forest, kind: int) -> Unsigned:
    """The columns of the `LIVE` clusters, the `SINGLES` or the `GROUPS`."""
    return f.lists[kind, : f.tally[kind]]


@kernel
def place(columns: Unsigned, x: int) -> int:
    """How many of the sorted `columns` are below `x`."""
    low, high = 0, len(columns)
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if columns[middle] < x else (low, middle)
    return low


@kernel
def remove(f: Forest, kind: int, x: int) -> None:
    """Take a column off one of the lists."""
    columns = listed(f, kind)
    tail = columns[place(columns, x) :]
    for k in range(len(tail) - 1):
        tail[k] = tail[k + 1]
    f.tally[kind] -= 1


@kernel
def tidy(f: Forest, stop: Bytes) -> None:
    """Close the gaps between the columns if there are many. That voids all columns and rows."""
    live, old = listed(f, LIVE), f.tally[_WIDTH]
    width, pool = _padded(len(live)), f.pool
    if width > _FULLNESS * old:
        return
    used = np.zeros(f.tally[_SLOTS], np.int64)
    for i in listed(f, GROUPS):
        used[f.slot[i]] = 1
    for slot in range(len(used)):
        if used[slot] and not stop[0]:
            source, target = pool[slot * old :], pool[slot * width :]
            for k in range(len(live)):
                target[k] = source[live[k]]
    f.tally[SINGLES], f.tally[GROUPS], f.tally[_WIDTH], f.shelved[:] = 0, 0, width, -1
    for k in range(len(live)):
        i, kind = live[k], GROUPS if f.size[live[k]] > 1 else SINGLES
        f.frame[k], f.start[k], f.size[k], f.slot[k] = f.frame[i], f.start[i], f.size[i], f.slot[i]
        live[k] = f.column[f.frame[k]] = f.lists[kind, f.tally[kind]] = k
        f.tally[kind] += 1


@kernel
def distances(f: Forest, x: int, shelf: int, whole: bool) -> Doubles:
    """From `x` to the other clusters, by column: to all of them, or else to the later ones."""
    pool, slot, width = f.pool, f.slot, f.tally[_WIDTH]
    if f.size[x] > 1:
        return pool[slot[x] * width :]
    row, matrix, start, frame = f.shelves[shelf], f.matrix, f.start, f.frame
    if f.shelved[shelf] != x:
        singles = listed(f, SINGLES)
        at, own, offset = place(singles, x), frame[x], start[x]
        for i in singles[: at if whole else 0]:
            row[i] = matrix[np.uint64(start[i] + own)]
        for i in singles[at + 1 :]:
            row[i] = matrix[np.uint64(offset + frame[i])]
        f.shelved[shelf] = x if whole else -1
    groups = listed(f, GROUPS)
    for i in groups[0 if whole else place(groups, x) :]:
        row[i] = pool[np.uint64(slot[i] * width + x)]
    row[x] = np.inf
    return row


@inlined
def distance(f: Forest, x: int, y: int) -> float:
    """Between two clusters, x < y."""
    if f.size[x] > 1:
        return f.pool[f.slot[x] * f.tally[_WIDTH] + y]
    if f.size[y] > 1:
        return f.pool[f.slot[y] * f.tally[_WIDTH] + x]
    return f.matrix[f.start[x] + f.frame[y]]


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
def merge(f: Forest, method: int, x: int, y: int, from_x: Doubles, from_y: Doubles) -> bool:
    """Merge `x` into the later cluster `y`, given their `distances`. False if the pool is full."""
    size, pool, slot, width = f.size, f.pool, f.slot, f.tally[_WIDTH]
    nx, ny, height = size[x], size[y], from_x[y]
    for part in (x, y):
        remove(f, np.int64(GROUPS if size[part] > 1 else SINGLES), part)
        if size[part] > 1:
            f.spare[f.tally[GROUPS]] = slot[part]
    remove(f, np.int64(LIVE), x)
    at = f.tally[GROUPS]
    slot[y], size[x], size[y] = f.spare[at], 0, nx + ny
    f.tally[_SLOTS] = max(f.tally[_SLOTS], slot[y] + 1)
    if f.tally[_SLOTS] * width > len(pool):
        return False
    row = pool[slot[y] * width :]
    for i in listed(f, LIVE):
        row[i] = _updated(method, from_x[i], from_y[i], height, nx, ny, size[i])
    row[y] = np.inf
    for i in listed(f, GROUPS):
        pool[np.uint64(slot[i] * width + y)] = row[i]
    groups = f.lists[GROUPS]
    while at and groups[at - 1] > y:
        groups[at] = groups[at - 1]
        at -= 1
    groups[at] = y
    f.tally[GROUPS] += 1
    return True
