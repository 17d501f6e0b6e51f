"""k-medoids by PAM (Kaufman and Rousseeuw).

Each pass scores all k swaps of a candidate at once, as in FastPAM1 (Schubert and Rousseeuw
2019), so it costs n² and not k·n², and makes the very swap that PAM would.
"""

import numpy as np

from mdwidgets.arrays import Bytes, Doubles, Floats, Ints
from mdwidgets.kernels.compiling import kernel


@kernel
def pam(distances: Floats, k: int, stop: Bytes) -> tuple[Ints, Ints]:
    """The k medoids of a matrix (n, n), and each point's nearest, both as points.

    Row i holds what each point costs if i is its medoid, so a point's weight scales its column.
    Needs 1 ≤ k ≤ n. Ties go to the lowest index, except that a medoid is always its own.
    """
    n = len(distances)
    medoids = _build(distances, k, stop)
    nearest, first, second = np.empty(n, np.int64), np.empty(n), np.empty(n)
    change = np.empty(k)
    while True:
        cost = _assign(distances, medoids, nearest, first, second)
        best, out, into = -1e-12 * cost, -1, -1
        for candidate in range(n if k > 1 else 0):
            if medoids[nearest[candidate]] == candidate or stop[0]:
                continue
            change[:] = 0.0
            shared = 0.0  # points that move to the candidate whichever medoid goes
            for point in range(n):
                distance = distances[candidate, point]
                shared += min(distance - first[point], 0.0)
                change[nearest[point]] += max(min(distance, second[point]) - first[point], 0.0)
            for slot in range(k):
                if shared + change[slot] < best:
                    best, out, into = shared + change[slot], slot, candidate
        if out < 0:
            break
        medoids[out] = into
    for point in range(n):
        nearest[point] = medoids[nearest[point]]
    return medoids, nearest


@kernel
def _build(distances: Floats, k: int, stop: Bytes) -> Ints:
    """Add, k times, the point that lowers the cost most."""
    n = len(distances)
    medoids = np.zeros(k, np.int64)
    closest, free = np.full(n, np.inf, np.float32), np.ones(n, np.bool_)
    for slot in range(k):
        best = np.inf
        for candidate in range(n):
            if free[candidate] and not stop[0]:
                cost = 0.0
                for point in range(n):
                    cost += min(distances[candidate, point], closest[point])
                if cost < best:
                    best, medoids[slot] = cost, candidate
        free[medoids[slot]] = False
        for point in range(n):
            closest[point] = min(distances[medoids[slot], point], closest[point])
    return medoids


@kernel
def _assign(
    distances: Floats,
    medoids: Ints,
    nearest: Ints,
    first: Doubles,
    second: Doubles,
) -> float:
    """Fill in each point's nearest slot and its two smallest distances, and return the cost."""
    first[:] = np.inf
    second[:] = np.inf
    for slot, medoid in enumerate(medoids):
        for point in range(len(distances)):
            distance = distances[medoid, point]
            if distance < first[point] or point == medoid:
                second[point], first[point], nearest[point] = first[point], distance, slot
            elif distance < second[point]:
                second[point] = distance
    return first.sum()
