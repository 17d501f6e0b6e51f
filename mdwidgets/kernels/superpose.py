"""Optimal superposition of one pair of structures, in float64."""

import math

import numpy as np

from mdwidgets.arrays import Doubles, Floats
from mdwidgets.kernels.compiling import kernel, summing


@summing
def covariance(a: Floats, b: Floats) -> tuple[tuple[float, ...], float]:
    """The nine sums of a_i·b_j, row by row, and the mean of both sums of squares.

    `a` and `b` are centred, (atoms, 3).
    """
    xx = xy = xz = yx = yy = yz = zx = zy = zz = squares = 0.0
    for k in range(len(a)):
        ax, ay, az = np.float64(a[k, 0]), np.float64(a[k, 1]), np.float64(a[k, 2])
        bx, by, bz = np.float64(b[k, 0]), np.float64(b[k, 1]), np.float64(b[k, 2])
        xx, xy, xz = xx + ax * bx, xy + ax * by, xz + ax * bz
        yx, yy, yz = yx + ay * bx, yy + ay * by, yz + ay * bz
        zx, zy, zz = zx + az * bx, zy + az * by, zz + az * bz
        squares += ax * ax + ay * ay + az * az + bx * bx + by * by + bz * bz
    return (xx, xy, xz, yx, yy, yz, zx, zy, zz), 0.5 * squares


@kernel
def best_quaternion(m: tuple[float, ...]) -> tuple[float, tuple[float, ...]]:
    """The largest eigenvalue of Horn's matrix for the covariance `m`, and its eigenvector.

    Jacobi rotations stay exact where eigenvalues coincide, as they do for a straight chain.
    """
    xx, xy, xz, yx, yy, yz, zx, zy, zz = m
    k = np.array(
        (
            (xx + yy + zz, yz - zy, zx - xz, xy - yx),
            (yz - zy, xx - yy - zz, xy + yx, zx + xz),
            (zx - xz, xy + yx, yy - xx - zz, yz + zy),
            (xy - yx, zx + xz, yz + zy, zz - xx - yy),
        )
    )
    v = np.zeros((4, 4))
    negligible = 0.0
    for p in range(4):
        v[p, p] = 1.0
        for q in range(4):
            negligible = max(negligible, 1e-17 * abs(k[p, q]))
    for _ in range(30):
        turned = False
        for p in range(3):
            for q in range(p + 1, 4):
                if abs(k[p, q]) <= negligible:
                    continue
                turned = True
                theta = (k[q, q] - k[p, p]) / (2 * k[p, q])
                t = math.copysign(1.0, theta) / (abs(theta) + math.sqrt(theta * theta + 1))
                c = 1 / math.sqrt(t * t + 1)
                s = t * c
                for r in range(4):
                    k[r, p], k[r, q] = c * k[r, p] - s * k[r, q], s * k[r, p] + c * k[r, q]
                    v[r, p], v[r, q] = c * v[r, p] - s * v[r, q], s * v[r, p] + c * v[r, q]
                for r in range(4):
                    k[p, r], k[q, r] = c * k[p, r] - s * k[q, r], s * k[p, r] + c * k[q, r]
                k[p, q] = k[q, p] = 0.0
        if not turned:
            break
    top = 0
    for p in range(1, 4):
        if k[p, p] > k[top, top]:
            top = p
    return k[top, top], (v[0, top], v[1, top], v[2, top], v[3, top])


@kernel
def exact_rmsd(a: Floats, b: Floats) -> float:
    """RMSD in Å between two centred structures (atoms, 3), however degenerate they are."""
    m, squares = covariance(a, b)
    xx, xy, xz, yx, yy, yz, zx, zy, zz = m
    f = xx * xx + xy * xy + xz * xz + yx * yx + yy * yy + yz * yz + zx * zx + zy * zy + zz * zz
    c0, c1, c2 = yy * zz - yz * zy, yz * zx - yx * zz, yx * zy - yy * zx
    q = c0 * c0 + c1 * c1 + c2 * c2
    q += (zy * xz - zz * xy) ** 2 + (zz * xx - zx * xz) ** 2 + (zx * xy - zy * xx) ** 2
    q += (xy * yz - xz * yy) ** 2 + (xz * yx - xx * yz) ** 2 + (xx * yy - xy * yx) ** 2
    det = xx * c0 + xy * c1 + xz * c2
    root = min(squares, math.sqrt(f + 2 * math.sqrt(3 * q)))
    solved = False
    for _ in range(30):
        excess = root * root - f
        slope = 4 * root * excess - 8 * det
        if not slope > 1e-2 * root**3:  # a near-double root costs Newton half its digits
            break
        step = (excess * excess - 8 * det * root - 4 * q) / slope
        root -= step
        if abs(step) < 1e-12 * root:
            solved = True
            break
    if not solved:
        root = best_quaternion(m)[0]
    if squares - root <= 1e-12 * squares and _same(a, b):
        return 0.0
    return math.sqrt(2 * max(squares - root, 0.0) / len(a))


@kernel
def _same(a: Floats, b: Floats) -> bool:
    differences = 0
    for k in range(len(a)):
        differences += (a[k, 0] != b[k, 0]) | (a[k, 1] != b[k, 1]) | (a[k, 2] != b[k, 2])
    return differences == 0


@kernel
def paired_rmsd(a: Floats, b: Floats) -> Floats:
    """RMSD in Å between frame i of `a` and frame i of `b`, both centred (frames, atoms, 3)."""
    out = np.empty(len(a), np.float32)
    for i in range(len(a)):
        out[i] = exact_rmsd(a[i], b[i])
    return out


@kernel
def rotations(frames: Floats, reference: Floats) -> Doubles:
    """Matrices R (frames, 3, 3) for which ``frames[i] @ R[i]`` best fits `reference`.

    Both are centred: (frames, atoms, 3) and (atoms, 3).
    """
    out = np.empty((len(frames), 3, 3))
    for i in range(len(frames)):
        w, x, y, z = best_quaternion(covariance(frames[i], reference)[0])[1]
        rows = (
            (0.5 - y * y - z * z, x * y + w * z, x * z - w * y),
            (x * y - w * z, 0.5 - x * x - z * z, y * z + w * x),
            (x * z + w * y, y * z - w * x, 0.5 - x * x - y * y),
        )
        for p in range(3):
            for q in range(3):
                out[i, p, q] = 2 * rows[p][q]
    return out
