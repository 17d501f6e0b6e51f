"""What can be read off a finished tree: its curve, cuts, medoids and cluster distances.

`tree` is SciPy's linkage matrix (n − 1, 4). Nodes below n are frames, and merge s makes node
n + s. Arrays over K hold K = 1 … n clusters.
"""

import math

import numpy as np

from mdwidgets.arrays import Bytes, Doubles, Floats, Ints
from mdwidgets.kernels.compiling import inlined, kernel, summing
from mdwidgets.kernels.linkage_forest import CENTROID, COMPLETE, SINGLE, WARD, row_starts


@inlined
def _size(tree: Doubles, node: int) -> int:
    return 1 if node <= len(tree) else int(tree[node - len(tree) - 1, 3])


@kernel
def entropies(tree: Doubles) -> tuple[Doubles, Doubles]:
    """Resolution and relevance at every K. A merge changes only three of the counts m_k."""
    n = len(tree) + 1
    xlogx = np.zeros(n + 1)
    for k in range(2, n + 1):
        xlogx[k] = k * math.log(k)
    frames = np.zeros(n + 1, np.int64)  # k·m_k
    frames[1] = n
    resolution, relevance = np.zeros(n), np.zeros(n)
    resolution[n - 1] = 1.0
    by_cluster, by_size = 0.0, xlogx[n]
    for step in range(n - 2):
        a, b = _size(tree, int(tree[step, 0])), _size(tree, int(tree[step, 1]))
        by_cluster += xlogx[a + b] - xlogx[a] - xlogx[b]
        for k, change in ((a, -a), (b, -b), (a + b, a + b)):
            by_size += xlogx[frames[k] + change] - xlogx[frames[k]]
            frames[k] += change
        resolution[n - 2 - step] = 1 - by_cluster / xlogx[n]
        relevance[n - 2 - step] = max(0.0, 1 - by_size / xlogx[n])
    return resolution, relevance


@kernel
def cut(tree: Doubles, clusters: int) -> tuple[Ints, Ints]:
    """After n − `clusters` merges: each frame's topmost node, and how many merges lead there."""
    n = len(tree) + 1
    top, depth = np.arange(2 * n - 1), np.zeros(2 * n - 1, np.int64)
    for step in range(n - clusters - 1, -1, -1):
        for side in range(2):
            child = int(tree[step, side])
            top[child], depth[child] = top[n + step], depth[n + step] + 1
    return top[:n], depth[:n]


@kernel
def medoids(matrix: Floats, tree: Doubles, weights: Doubles, done: Ints, stop: Bytes) -> Ints:
    """For every node, the member with the least weighted sum of distances to the others.

    Each pair of frames is visited once, at the merge that joins it, and counted in `done`.
    """
    n = len(tree) + 1
    starts, best, sums = row_starts(n), np.arange(2 * n - 1), np.zeros(n)
    first = np.zeros(2 * n - 1, np.int64)  # where each node's members start in `members`
    for step in range(n - 2, -1, -1):
        a, b = int(tree[step, 0]), int(tree[step, 1])
        first[a], first[b] = first[n + step], first[n + step] + _size(tree, a)
    members, joined = np.empty(n, np.uint32), np.empty(n, np.uint32)
    for i in range(n):
        members[first[i]] = i
    for step in range(n - 1):
        start, middle = first[n + step], first[int(tree[step, 1])]
        end = start + int(tree[step, 3])
        p, q = start, middle
        # Members stay in frame order, so that the matrix is read along its rows.
        for k in range(start, end):
            if q == end or (p < middle and members[p] < members[q]):
                i, low, high, p = members[p], q, end, p + 1
            else:
                i, low, high, q = members[q], p, middle, q + 1
            total, weight, offset = 0.0, weights[i], starts[i]
            for m in range(low, high):
                j = members[np.uint64(m)]
                distance = matrix[np.uint64(offset + j)]
                total += weights[j] * distance
                sums[j] += weight * distance
            joined[k] = i
            sums[i] += total
        least = np.inf
        for k in range(start, end):
            members[k] = i = joined[k]
            if sums[i] < least:
                least, best[n + step] = sums[i], i
        done[0] += (middle - start) * (end - middle)
        if stop[0]:
            break
    return best


@kernel
def variance_within(tree: Doubles, points: Floats) -> Doubles:
    """The mean squared distance of `points` (n, d) from their cluster's mean, at every K.

    `points` is overwritten by the clusters' means.
    """
    n = len(tree) + 1
    within, home = np.zeros(n), np.arange(2 * n - 1)
    for step in range(n - 1):
        a, b = int(tree[step, 0]), int(tree[step, 1])
        u, v, share = points[home[a]], points[home[b]], _size(tree, b) / tree[step, 3]
        square = 0.0
        for k in range(len(u)):
            gap = np.float64(v[k]) - u[k]
            square += gap * gap
            u[k] += share * gap
        home[n + step] = home[a]
        within[n - 2 - step] = within[n - 1 - step] + square * share * _size(tree, a) / n
    return within


@inlined
def _combine(method: int, a: float, b: float) -> float:
    return min(a, b) if method == SINGLE else max(a, b) if method == COMPLETE else a + b


@kernel
def cluster_distances(
    matrix: Floats, method: int, labels: Ints, order: Ints, shares: Doubles, stop: Bytes
) -> Floats:
    """A linkage's distances between the clusters of a cut, condensed, in one pass along rows.

    Each of Lance and Williams' recursions has a closed form: the extreme of the distances
    between frames, or their sum (from centroid linkage on, that of their squares) weighted by
    each frame's share of its cluster. `order` lists the frames cluster by cluster.
    """
    n, count = len(labels), labels[order[-1]] + 1
    starts, out_starts = row_starts(n), row_starts(count)
    empty = np.inf if method == SINGLE else 0.0
    out = np.full(count * (count - 1) // 2, empty, np.float32)
    pooled, by_cluster = np.empty(n), np.empty(count)
    spread, sizes = np.zeros(count), np.zeros(count)
    at = 0
    for a in range(count):
        first = order[at]
        pooled[first:] = empty
        while at < n and labels[order[at]] == a:
            if stop[0]:
                return out
            i, at = order[at], at + 1
            _pool_row(method, matrix[starts[i] + i + 1 :], shares[i], pooled[i + 1 :])
            sizes[a] += 1
        by_cluster[:] = empty
        for j in range(np.uint64(first), np.uint64(n)):
            b = np.uint64(labels[j])
            by_cluster[b] = _combine(method, by_cluster[b], shares[j] * pooled[j])
        spread[a] = by_cluster[a]
        for c in range(count):
            if c != a and by_cluster[c] != empty:
                place = np.uint64(out_starts[min(a, c)] + max(a, c))
                out[place] = _combine(method, np.float64(out[place]), by_cluster[c])
    if method >= CENTROID:
        for a in range(count):
            row = out[out_starts[a] + a + 1 :]
            for c in range(a + 1, count):
                square = max(row[c - a - 1] - spread[a] - spread[c], 0.0)
                if method == WARD:
                    square *= 2 * sizes[a] * sizes[c] / (sizes[a] + sizes[c])
                row[c - a - 1] = math.sqrt(square)
    return out


@kernel
def _pool_row(method: int, row: Floats, share: float, pooled: Doubles) -> None:
    if method == SINGLE:
        for j in range(len(pooled)):
            pooled[j] = row[j] if row[j] < pooled[j] else pooled[j]
    elif method == COMPLETE:
        for j in range(len(pooled)):
            pooled[j] = row[j] if row[j] > pooled[j] else pooled[j]
    elif method < CENTROID:
        for j in range(len(pooled)):
            pooled[j] += share * row[j]
    else:
        for j in range(len(pooled)):
            pooled[j] += share * row[j] * row[j]


@summing
def symmetric_product(matrix: Floats, vector: Doubles) -> Doubles:
    """The product of a vector and a condensed matrix with ones on its diagonal."""
    n = len(vector)
    out, starts = vector.copy(), row_starts(n)
    for top in range(0, n, 4):
        end = min(top + 4, n)
        for i in range(top, end):
            for j in range(i + 1, end):
                out[i] += matrix[starts[i] + j] * vector[j]
                out[j] += matrix[starts[i] + j] * vector[i]
        if end == n:
            break
        # Four rows at once share the traffic to both vectors.
        a, b = matrix[starts[top] + end :], matrix[starts[top + 1] + end :]
        c, d = matrix[starts[top + 2] + end :], matrix[starts[top + 3] + end :]
        va, vb, vc, vd = vector[top], vector[top + 1], vector[top + 2], vector[top + 3]
        later, target = vector[end:], out[end:]
        ta = tb = tc = td = 0.0
        for j in range(n - end):
            x, aj, bj, cj, dj = later[j], a[j], b[j], c[j], d[j]
            ta, tb, tc, td = ta + aj * x, tb + bj * x, tc + cj * x, td + dj * x
            target[j] += aj * va + bj * vb + cj * vc + dj * vd
        out[top] += ta
        out[top + 1] += tb
        out[top + 2] += tc
        out[top + 3] += td
    return out
