"""Flooding a free energy grid from its lowest bin up, to find its valleys and saddles."""

import numpy as np

from mdwidgets.arrays import Doubles, Ints
from mdwidgets.kernels.compiling import inlined, kernel


@kernel
def flood(energy: Doubles, order: Ints) -> tuple[Ints, Ints, Ints, Doubles]:
    """Flood a grid in which each bin has eight neighbours.

    Parameters
    ----------
    energy
        (rows, columns).
    order
        The flat numbers of the sampled bins, by rising energy. The others are walls.

    Returns
    -------
    drain
        For each bin, the local minimum that steepest descent reaches; −1 for a wall.
    tree
        Each bin's parent, or −1, in a forest made of those descents and the lowest saddles.
        The route between two bins in it climbs no higher than any route must.
    spill, depth
        For each local minimum, the minimum that its pool first overflows into on meeting a
        deeper pool (else −1), and how far it must fill for that (else infinity).
    """
    rows, columns = energy.shape
    flat = energy.reshape(rows * columns)
    drain, tree = np.full(len(flat), -1, np.int64), np.full(len(flat), -1, np.int64)
    spill, pool = np.full(len(flat), -1, np.int64), np.full(len(flat), -1, np.int64)
    depth = np.full(len(flat), np.inf)
    wet, slopes = np.empty(8, np.int64), np.empty(8)
    for cell in order:
        row, column = divmod(cell, columns)
        count = 0
        for i in range(max(row - 1, 0), min(row + 2, rows)):
            for j in range(max(column - 1, 0), min(column + 2, columns)):
                other = i * columns + j
                if drain[other] >= 0:
                    step = 1.0 if i == row or j == column else np.sqrt(2.0)
                    slope, k = (flat[cell] - flat[other]) / step, count
                    while k > 0 and slopes[k - 1] < slope:  # keep the steepest first
                        wet[k], slopes[k] = wet[k - 1], slopes[k - 1]
                        k -= 1
                    wet[k], slopes[k] = other, slope
                    count += 1
        if count == 0:
            drain[cell] = pool[cell] = cell
            continue
        tree[cell], drain[cell] = wet[0], drain[wet[0]]
        for k in range(1, count):
            shallow, deep = cell, wet[k]
            upper, lower = _bottom(pool, drain[shallow]), _bottom(pool, drain[deep])
            if upper == lower:
                continue
            if flat[upper] < flat[lower] or (flat[upper] == flat[lower] and upper < lower):
                shallow, deep, upper, lower = deep, shallow, lower, upper
            pool[upper], spill[upper] = lower, drain[deep]
            depth[upper] = flat[cell] - flat[upper]
            while shallow >= 0:  # hang the shallower pool's tree from the saddle
                parent, tree[shallow] = tree[shallow], deep
                shallow, deep = parent, shallow
    return drain, tree, spill, depth


@inlined
def _bottom(pool: Ints, minimum: int) -> int:
    """The lowest bin of the pool that a local minimum has joined."""
    while pool[minimum] != minimum:
        pool[minimum] = pool[pool[minimum]]
        minimum = pool[minimum]
    return minimum
