"""RMSD after optimal superposition, a tile of frame pairs at a time.

One frame meets `LANES` others at once: their covariances accumulate in registers, and the QCP
quartic (Theobald 2005) is solved for all lanes without a branch. Each lane also bounds its own
float32 error, and a pair that could be off by `TOLERANCE` is redone in float64.

Frames are centred, contiguous float32 (frames, atoms, 3) in Å. `squares` is what `centre`
returns. `stop` is polled between tiles.
"""

import math
from typing import Any

import numpy as np

from mdwidgets.arrays import Bytes, Floats, Ints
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
    where,
)
from mdwidgets.kernels.superpose import exact_rmsd

TOLERANCE = 5e-4
ROWS, COLUMNS = 256, 128
_CHUNK = 32  # atoms summed apart, so that rounding does not grow with the protein
_EPS = 2.0**-24
_ANY = 2**40


@kernel
def centre(xyz: Floats) -> Floats:
    """Move each frame's centroid to the origin, in place, and return its sum of squares."""
    squares = np.empty(len(xyz), np.float32)
    n = xyz.shape[1]
    for i in range(len(xyz)):
        frame = xyz[i]
        x = y = z = total = 0.0
        for k in range(n):
            x, y, z = x + frame[k, 0], y + frame[k, 1], z + frame[k, 2]
        x, y, z = x / n, y / n, z / n
        for k in range(n):
            frame[k, 0] -= x
            frame[k, 1] -= y
            frame[k, 2] -= z
            u, v, w = np.float64(frame[k, 0]), np.float64(frame[k, 1]), np.float64(frame[k, 2])
            total += u * u + v * v + w * w
        squares[i] = total
    return squares


@inlined
def _covariances(flat: Floats, start: int, panel: Floats, atoms: int) -> tuple[Any, ...]:
    zero = splat(0.0)
    m = (zero, zero, zero, zero, zero, zero, zero, zero, zero)
    for first in range(0, atoms, _CHUNK):
        xx = xy = xz = yx = yy = yz = zx = zy = zz = zero
        for k in range(3 * first, 3 * min(first + _CHUNK, atoms), 3):
            at = np.uint64(start + k)  # unsigned, or numba would check for a negative index
            ax, ay, az = flat[at], flat[at + np.uint64(1)], flat[at + np.uint64(2)]
            bx = load(panel, k * LANES)
            by = load(panel, (k + 1) * LANES)
            bz = load(panel, (k + 2) * LANES)
            xx, xy, xz = xx + ax * bx, xy + ax * by, xz + ax * bz
            yx, yy, yz = yx + ay * bx, yy + ay * by, yz + ay * bz
            zx, zy, zz = zx + az * bx, zy + az * by, zz + az * bz
        xx, xy, xz = xx + m[0], xy + m[1], xz + m[2]
        yx, yy, yz = yx + m[3], yy + m[4], yz + m[5]
        zx, zy, zz = zx + m[6], zy + m[7], zz + m[8]
        m = (xx, xy, xz, yx, yy, yz, zx, zy, zz)
    return m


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
def _aligned(size: int) -> Floats:
    """Zeros that start on a cache line: a vector that straddles two costs twice."""
    raw = np.zeros(size + 16, np.float32)
    skip = (16 - np.int64(raw.ctypes.data) // 4 % 16) % 16
    return raw[skip : skip + size]


@kernel
def _tile(
    a: Floats, a_squares: Floats, b: Floats, b_squares: Floats, low: int, high: int, out: Floats
) -> None:
    """Set out[i, j] to the RMSD of a[i] and b[j], wherever low ≤ j − i ≤ high.

    `out` is a whole number of vectors wide. Its other entries are left meaningless.
    """
    atoms, width = a.shape[1], out.shape[1]
    flat, b_flat = a.reshape(-1), b.reshape(-1)
    panel, work = _aligned((3 * atoms + 1) * LANES), _aligned(4 * LANES * len(a))
    scale = np.float32(2 / atoms)
    summing = _EPS * (3 + 1.3 * math.sqrt(_CHUNK * min(atoms / _CHUNK, 1.0) + atoms / _CHUNK))
    for j in range(0, len(b), LANES):
        lanes = min(LANES, len(b) - j)
        for lane in range(lanes):
            source = b_flat[(j + lane) * 3 * atoms :]
            for k in range(3 * atoms):
                panel[np.uint64(k * LANES + lane)] = source[k]
            panel[3 * atoms * LANES + lane] = b_squares[j + lane]
        half = 0.5 * load(panel, 3 * atoms * LANES)
        first, last = max(0, j - high), min(len(a), j + lanes - low)
        # Short separate passes let the processor overlap the long divisions of many rows.
        for i in range(first, last):
            f, d, q = _quartic(_covariances(flat, 3 * atoms * i, panel, atoms))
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
                error = summing * mean + size * inverse * (8 * _EPS * size + 12.0 * step * step)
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
def fill_cross(
    a: Floats, a_squares: Floats, b: Floats, b_squares: Floats, out: Floats, stop: Bytes
) -> None:
    """Fill `out` (len(a), len(b)) with the RMSD of every pair."""
    tile = np.empty((len(a), COLUMNS), np.float32)
    for j in range(0, len(b), COLUMNS):
        if stop[0]:
            return
        end = min(j + COLUMNS, len(b))
        _tile(a, a_squares, b[j:end], b_squares[j:end], np.int64(-_ANY), np.int64(_ANY), tile)
        for i in range(len(a)):
            _copy(tile[i], out[i, j:end])


@kernel
def fill_condensed(xyz: Floats, squares: Floats, rows: int, out: Floats, stop: Bytes) -> None:
    """Fill `out` with the first `rows` rows of the condensed matrix of `xyz`."""
    n = len(xyz)
    tile = np.empty((rows, COLUMNS), np.float32)
    for j in range(0, n, COLUMNS):
        if stop[0]:
            return
        end = min(j + COLUMNS, n)
        _tile(xyz[:rows], squares, xyz[j:end], squares[j:end], 1 - j, np.int64(_ANY), tile)
        for i in range(min(rows, end - 1)):
            first = max(j, i + 1)
            row = i * (2 * n - i - 1) // 2 - i - 1
            _copy(tile[i, first - j :], out[row + first : row + end])


@inlined
def _copy(source: Floats, target: Floats) -> None:
    for k in range(len(target)):
        target[k] = source[k]


@kernel
def minima(
    a: Floats, a_squares: Floats, b: Floats, b_squares: Floats, triangle: bool, stop: Bytes
) -> tuple[Floats, Ints, Floats, Floats]:
    """Each row's smallest RMSD and its column, then each column's smallest and its row.

    With `triangle`, `a` is the start of `b` and only pairs above the diagonal count. Ties go to
    the lowest index. The columns' rows come as floats.
    """
    padded = len(b) + COLUMNS
    row_best, row_at = np.full(len(a), np.inf, np.float32), np.zeros(len(a), np.int64)
    column_best, column_at = np.full(padded, np.inf, np.float32), np.zeros(padded, np.float32)
    tile = np.empty((len(a), COLUMNS), np.float32)
    lane_numbers = np.arange(LANES).astype(np.float32)
    for j in range(0, len(b), COLUMNS):
        if stop[0]:
            break
        end = min(j + COLUMNS, len(b))
        low = 1 - j if triangle else -_ANY
        _tile(a, a_squares, b[j:end], b_squares[j:end], low, np.int64(_ANY), tile)
        for k in range(0, end - j, LANES):
            column = load(lane_numbers, 0) + k
            inside = column < end - j
            best, at = load(column_best, j + k), load(column_at, j + k)
            for i in range(len(a)):
                value = where(inside & (column >= low + i), load(tile, i * COLUMNS + k), np.inf)
                best, at = minimum(value, best), where(value < best, i, at)
                closer = bits(value < row_best[i])
                if closer:
                    for lane in range(LANES):
                        if closer >> lane & 1 and tile[i, k + lane] < row_best[i]:
                            row_best[i], row_at[i] = tile[i, k + lane], j + k + lane
            store(column_best, j + k, best)
            store(column_at, j + k, at)
    return row_best, row_at, column_best[: len(b)], column_at[: len(b)]


@kernel
def lag_maxima(xyz: Floats, squares: Floats, lags: int, stop: Bytes) -> Floats:
    """The largest RMSD between frames 1, 2, … `lags` apart; 0 where there is no such pair."""
    best = np.zeros(lags, np.float32)
    tile = np.empty((ROWS, (ROWS + lags) // LANES * LANES + LANES), np.float32)
    for first in range(0, len(xyz), ROWS):
        if stop[0]:
            break
        a, b = xyz[first : first + ROWS], xyz[first : first + ROWS + lags]
        _tile(a, squares[first:], b, squares[first:], np.int64(1), lags, tile)
        for i in range(len(a)):
            row = tile[i, i + 1 :]
            for lag in range(min(lags, len(b) - i - 1)):
                best[lag] = row[lag] if row[lag] > best[lag] else best[lag]
    return best
