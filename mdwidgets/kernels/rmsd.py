"""RMSD after optimal superposition, a tile of frame pairs at a time.

One frame meets `LANES` others at once: their covariances accumulate in registers, and the QCP
quartic (Theobald 2005) is solved for all lanes without a branch. Each lane also bounds its own
float32 error, and a pair that could be off by `TOLERANCE` is redone in float64.

Frames are centred, contiguous float32 (frames, atoms, 3) in Å. `squares` is what `centre`
returns. Past a few dozen atoms too many pairs would be redone, and `rmsd_aligned` takes over.
"""

import math
from typing import Any

import numpy as np

from mdwidgets.arrays import Floats, Ints
from mdwidgets.kernels.compiling import inlined, kernel
from mdwidgets.kernels.simd import (
    LANES,
    absolute,
    bits,
    load,
    maximum,
    minimum,
    splat,
    sqrt,
    store,
    to_lanes,
    where,
)
from mdwidgets.kernels.superpose import exact_rmsd

TOLERANCE = 5e-4
EPS = 2.0**-24


@kernel
def centre(xyz: Floats, n_fit: int) -> Floats:
    """Move each frame's centroid to the origin, in place, and return its sum of squares.

    If `n_fit` is not 0, the centroid is that of so many first atoms.
    """
    squares = np.empty(len(xyz), np.float32)
    n = n_fit if n_fit else xyz.shape[1]
    for i in range(len(xyz)):
        frame = xyz[i]
        x = y = z = total = 0.0
        for k in range(n):
            x, y, z = x + frame[k, 0], y + frame[k, 1], z + frame[k, 2]
        x, y, z = x / n, y / n, z / n
        for k in range(len(frame)):
            frame[k, 0] -= x
            frame[k, 1] -= y
            frame[k, 2] -= z
            u, v, w = np.float64(frame[k, 0]), np.float64(frame[k, 1]), np.float64(frame[k, 2])
            total += u * u + v * v + w * w
        squares[i] = total
    return squares


@inlined
def products(flat: Floats, start: int, panel: Floats, offset: int, atoms: int) -> tuple[Any, ...]:
    """The covariances of the atoms at `start` in `flat` with the lanes at `offset` in `panel`."""
    xx = xy = xz = yx = yy = yz = zx = zy = zz = splat(0.0)
    for k in range(0, 3 * atoms, 3):
        at = np.uint64(start + k)  # unsigned, or numba would check for a negative index
        ax, ay, az = flat[at], flat[at + np.uint64(1)], flat[at + np.uint64(2)]
        bx = load(panel, offset + k * LANES)
        by = load(panel, offset + (k + 1) * LANES)
        bz = load(panel, offset + (k + 2) * LANES)
        xx, xy, xz = xx + ax * bx, xy + ax * by, xz + ax * bz
        yx, yy, yz = yx + ay * bx, yy + ay * by, yz + ay * bz
        zx, zy, zz = zx + az * bx, zy + az * by, zz + az * bz
    return xx, xy, xz, yx, yy, yz, zx, zy, zz


@inlined
def _quartic(m: tuple[Any, ...]) -> tuple[Any, Any, Any]:
    """f, d and q of the quartic (λ² − f)² − dλ − q, whose largest root is the best overlap."""
    xx, xy, xz, yx, yy, yz, zx, zy, zz = m
    f = (xx * xx + xy * xy + xz * xz) + (yx * yx + yy * yy + yz * yz)
    f += zx * zx + zy * zy + zz * zz
    c0, c1, c2 = yy * zz - yz * zy, yz * zx - yx * zz, yx * zy - yy * zx
    c3, c4, c5 = zy * xz - zz * xy, zz * xx - zx * xz, zx * xy - zy * xx
    c6, c7, c8 = xy * yz - xz * yy, xz * yx - xx * yz, xx * yy - xy * yx
    q = (c0 * c0 + c1 * c1 + c2 * c2) + (c3 * c3 + c4 * c4 + c5 * c5)
    q += c6 * c6 + c7 * c7 + c8 * c8
    return f, 8.0 * (xx * c0 + xy * c1 + xz * c2), 4.0 * q


@inlined
def _newton(work: Floats, at: int) -> tuple[Any, Any, Any]:
    """The improved root, the step to it and the inverse of the quartic's slope."""
    f, d, q = load(work, at), load(work, at + LANES), load(work, at + 2 * LANES)
    root = load(work, at + 3 * LANES)
    excess = root * root - f
    inverse = 1.0 / (4.0 * root * excess - d)
    step = (excess * excess - (d * root + q)) * inverse
    return root - step, step, inverse


@kernel
def aligned_zeros(size: int) -> Floats:
    """Zeros that start on a cache line: a vector that straddles two costs twice."""
    raw = np.zeros(size + 16, np.float32)
    skip = (16 - np.int64(raw.ctypes.data) // 4 % 16) % 16
    return raw[skip : skip + size]


@kernel
def tile(
    a: Floats, a_squares: Floats, b: Floats, b_squares: Floats, low: int, high: int, out: Floats
) -> None:
    """Set out[i, j] to the RMSD of a[i] and b[j], wherever low ≤ j − i ≤ high.

    `out` is a whole number of vectors wide. Its other entries are left meaningless.
    """
    atoms, width = a.shape[1], out.shape[1]
    flat, b_flat = a.reshape(-1), b.reshape(len(b), 3 * atoms)
    panel, work = aligned_zeros((3 * atoms + 1) * LANES), aligned_zeros(4 * LANES * len(a))
    scale = np.float32(2 / atoms)
    summing = EPS * (3 + 1.3 * math.sqrt(atoms + 1))
    for j in range(0, len(b), LANES):
        lanes = min(LANES, len(b) - j)
        to_lanes(b_flat[j : j + LANES], panel)
        for lane in range(LANES):
            panel[3 * atoms * LANES + lane] = b_squares[j + min(lane, lanes - 1)]
        half = 0.5 * load(panel, 3 * atoms * LANES)
        first, last = max(0, j - high), min(len(a), j + lanes - low)
        # Short separate passes let the processor overlap the long divisions of many rows.
        for i in range(first, last):
            f, d, q = _quartic(products(flat, 3 * atoms * i, panel, 0, atoms))
            store(work, 4 * LANES * i, f)
            store(work, (4 * i + 1) * LANES, d)
            store(work, (4 * i + 2) * LANES, q)
        for i in range(first, last):
            f, d = load(work, 4 * LANES * i), load(work, (4 * i + 1) * LANES)
            q = load(work, (4 * i + 2) * LANES)
            # λ² = f + √(q + dλ), with an upper bound on λ put in, starts just above the root.
            bound = minimum(half + np.float32(0.5) * a_squares[i], sqrt(3.0 * f))
            root = sqrt(f + sqrt(q + maximum(d, 0.0) * bound))
            store(work, (4 * i + 3) * LANES, minimum(root, bound))
        for _ in range(2):
            for i in range(first, last):
                store(work, (4 * i + 3) * LANES, _newton(work, 4 * LANES * i)[0])
        for i in range(first, last):
            mean = half + np.float32(0.5) * a_squares[i]
            rmsd, accepted, moving = mean, mean < 0.0, mean >= 0.0
            for _ in range(8):
                root, step, inverse = _newton(work, 4 * LANES * i)
                value = sqrt(scale * (mean - root))
                f = load(work, 4 * LANES * i)
                size = maximum(root * root, f)
                # Rounding in the sums and in the quartic, then what Newton's method has left.
                error = summing * mean + size * inverse * (8 * EPS * size + 12.0 * step * step)
                # Only the largest root lies where the quartic both rises and curves upwards.
                largest = (inverse > 0.0) & (3.0 * root * absolute(root) > f)
                rmsd = where(accepted, rmsd, value)
                accepted |= moving & largest & (scale * error < 2 * TOLERANCE * value)
                moving &= absolute(step) > 1e-5 * root
                if not bits(moving) & ~bits(accepted):
                    break
                store(work, (4 * i + 3) * LANES, root)
            store(out, i * width + j, rmsd)
            redo = ~bits(accepted) & ((1 << lanes) - 1)
            if redo:
                for lane in range(lanes):
                    if redo >> lane & 1 and low <= j + lane - i <= high:
                        out[i, j + lane] = exact_rmsd(a[i], b[j + lane])


@kernel
def copy_to_condensed(values: Floats, first: int, last: int, n: int, out: Floats) -> None:
    """Put a tile of the first rows, and columns `first` to `last`, into a condensed matrix of n."""
    for i in range(min(len(values), last - 1)):
        start, row = max(first, i + 1), i * (2 * n - i - 1) // 2 - i - 1
        source, target = values[i, start - first :], out[row + start : row + last]
        for k in range(len(target)):
            target[k] = source[k]


@kernel
def minima(
    values: Floats, columns: int, low: int, first: int, row_best: Floats, row_at: Ints
) -> tuple[Floats, Floats]:
    """Each column's smallest value in a tile, and its row as a float, where column − row ≥ `low`.

    Each row's smallest so far and its column, counted from `first`, are brought up to date.
    Ties go to the lowest index.
    """
    width = values.shape[1]
    column_best, column_at = np.empty(width, np.float32), np.empty(width, np.float32)
    lane_numbers = np.arange(LANES).astype(np.float32)
    for k in range(0, columns, LANES):
        column = load(lane_numbers, 0) + k
        inside, best, at = column < columns, splat(np.inf), splat(0.0)
        for i in range(len(values)):
            value = where(inside & (column >= low + i), load(values, i * width + k), np.inf)
            best, at = minimum(value, best), where(value < best, i, at)
            closer = bits(value < row_best[i])
            if closer:
                for lane in range(LANES):
                    if closer >> lane & 1 and values[i, k + lane] < row_best[i]:
                        row_best[i], row_at[i] = values[i, k + lane], first + k + lane
        store(column_best, k, best)
        store(column_at, k, at)
    return column_best[:columns], column_at[:columns]
