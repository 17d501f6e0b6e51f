"""RMSD of large structures, and of some atoms after a fit on others, a tile of pairs at a time.

The float32 error of a covariance grows with Rg², and a folded protein's RMSD² is a thousand times
smaller. So every frame is first turned onto one model M, and only its deviation d is kept. A pair's
covariance is then dᵢᵀdⱼ, which is small, plus terms that belong to one frame each.

With the covariance's trace taken off its diagonal, Horn's matrix is [[0, vᵀ], [v, −A]]. Its largest
eigenvalue μ is what one more rotation gains: atoms · RMSD² = |dᵢ − dⱼ|² − 2μ. No large numbers are
subtracted, so float32 suffices. Each lane bounds its error, and is redone in float64 if it must be.

A pair's or a frame's "terms" are ten vectors: A's upper triangle, v and the squared deviation.
"""

# ruff: noqa: RUF005  (numba joins tuples, but does not always unpack them)

from typing import Any

import numpy as np

from mdwidgets.arrays import Bytes, Floats
from mdwidgets.kernels.compiling import inlined, kernel
from mdwidgets.kernels.rmsd import EPS, TOLERANCE, aligned_zeros, products
from mdwidgets.kernels.simd import (
    LANES,
    absolute,
    bits,
    dot,
    from_lanes,
    load,
    splat,
    sqrt,
    store,
    to_lanes,
    where,
)
from mdwidgets.kernels.superpose import covariance, exact_rmsd, rotations

_CHUNK = 128  # atoms whose lanes fit the first cache, while all rows pass them
_SUMS, _TERMS = 9 * LANES, 10 * LANES


@kernel
def aligned_tile(
    a: Floats, b: Floats, n_fit: int, low: int, high: int, out: Floats, stop: Bytes
) -> None:
    """As `rmsd.tile`. If `n_fit` is not 0, fit on that many first atoms and measure the others."""
    atoms, count, width = a.shape[1], len(a), out.shape[1]
    edges = np.zeros(3 if n_fit else 2, np.int64)
    edges[1], edges[-1] = n_fit, atoms
    parts, model = len(edges) - 1, a[count // 2]
    panel, terms = aligned_zeros(3 * atoms * LANES), aligned_zeros(2 * _TERMS)
    sums, shared = aligned_zeros(2 * count * _SUMS), np.empty((2, 9), np.float32)
    rows, row_terms = np.empty(3 * atoms * count, np.float32), np.empty((count, 20), np.float32)
    for part in range(parts):
        own = model[edges[part] : edges[part + 1]]
        m = covariance(own, own)[0]
        for k in range(9):
            shared[part, k] = m[k]
    for i in range(0, count, LANES):
        _deviations(a[i : i + LANES], model, edges, shared, panel, sums, terms)
        for lane in range(min(LANES, count - i)):
            for k in range(20):
                row_terms[i + lane, k] = terms[k * LANES + lane]
        for part in range(parts):
            for start in range(edges[part], edges[part + 1], _CHUNK):
                size = 3 * min(_CHUNK, edges[part + 1] - start)
                at, lanes = 3 * start * count + i * size, min(LANES, count - i)
                from_lanes(
                    panel[3 * start * LANES :], rows[at : at + lanes * size].reshape(-1, size)
                )
    rounding = np.float32(EPS * (3 + 1.3 * np.sqrt(min(atoms, _CHUNK) + atoms / _CHUNK)))
    scale = np.float32(1 / (atoms - n_fit))
    for j in range(0, len(b), LANES):
        lanes = min(LANES, len(b) - j)
        first, last = max(0, j - high), min(count, j + lanes - low)
        if stop[0] or first >= last:
            continue
        _deviations(b[j : j + LANES], model, edges, shared, panel, sums, terms)
        for part in range(parts):
            target = sums[part * count * _SUMS :]
            _sum_products(rows, count, first, last, panel, edges[part], edges[part + 1], target)
        for i in range(first, last):
            pair, size = _pair(sums, i * _SUMS, row_terms[i], 0, terms)
            gain, error, turn, wobble = _solve(pair, size, rounding)
            squares = pair[9] - 2.0 * gain
            if n_fit:
                pair, size = _pair(sums, (count + i) * _SUMS, row_terms[i], 10, terms)
                squares, error = _after_turn(pair, size, turn, wobble, rounding)
            value = sqrt(scale * squares)
            store(out, i * width + j, value)
            # The least error sends copies of a frame to float64, where they come out as exactly 0.
            redo = ~bits(scale * error + 1e-9 < TOLERANCE * value) & ((1 << lanes) - 1)
            if redo:
                for lane in range(lanes):
                    if redo >> lane & 1 and low <= j + lane - i <= high:
                        out[i, j + lane] = exact_pair(a[i], b[j + lane], n_fit)


@kernel
def exact_pair(a: Floats, b: Floats, n_fit: int) -> float:
    """In float64, the RMSD of two structures (atoms, 3) that are centred on the atoms fitted."""
    if not n_fit:
        return exact_rmsd(a, b)
    turn = rotations(a[:n_fit].reshape(1, n_fit, 3), b[:n_fit])[0]
    total = 0.0
    for k in range(n_fit, len(a)):
        for p in range(3):
            moved = a[k, 0] * turn[0, p] + a[k, 1] * turn[1, p] + a[k, 2] * turn[2, p]
            total += (moved - b[k, p]) ** 2
    return np.sqrt(total / (len(a) - n_fit)) if total > 1e-18 else 0.0


@kernel
def exact_pairs(a: Floats, b: Floats, n_fit: int) -> Floats:
    """`exact_pair` of frame i of `a` and frame i of `b`."""
    out = np.empty(len(a), np.float32)
    for i in range(len(a)):
        out[i] = exact_pair(a[i], b[i], n_fit)
    return out


@kernel
def _sum_products(
    rows: Floats, count: int, first: int, last: int, panel: Floats, low: int, high: int, out: Floats
) -> None:
    """The covariances of rows `first` to `last` with the lanes, over atoms `low` to `high`.

    `rows` holds `count` frames, and all their atoms of one chunk come before the next chunk's.
    """
    for start in range(low, high, _CHUNK):
        size = min(_CHUNK, high - start)
        for i in range(first, last):
            m = products(rows, 3 * (start * count + i * size), panel, 3 * start * LANES, size)
            for k in range(9):
                at = i * _SUMS + k * LANES
                store(out, at, m[k] + load(out, at) if start > low else m[k])


@kernel
def _deviations(
    frames: Floats,
    model: Floats,
    edges: Any,
    shared: Floats,
    panel: Floats,
    sums: Floats,
    terms: Floats,
) -> None:
    """Fill the lanes of `panel` with how `frames` deviate from `model`, and `terms` to match."""
    flat, zero = model.reshape(-1), splat(0.0)
    to_lanes(frames.reshape(len(frames), -1), panel)
    one, none = np.int64(1), np.int64(0)
    _sum_products(flat, one, none, one, panel, none, edges[1], sums)
    total = splat(shared[0, 0] + shared[0, 4] + shared[0, 8])
    for k in range(edges[1]):
        atom = _three(panel, 3 * k * LANES)
        total += dot(atom, atom)
    m = _nine(sums, 0)
    apart = total - 2.0 * (m[0] + m[4] + m[8])
    # Any rotation keeps the result exact. A poor one only leaves more pairs to float64.
    w, x, y, z = _solve(_horn(m) + (apart,), total, np.float32(EPS))[2]
    valid = w * w + x * x + y * y + z * z > 0.5
    w, x = where(valid, w, 1.0), where(valid, x, 0.0)
    y, z = where(valid, y, 0.0), where(valid, z, 0.0)
    turn = (
        (w * w + x * x - y * y - z * z, 2.0 * (x * y + w * z), 2.0 * (x * z - w * y)),
        (2.0 * (x * y - w * z), w * w - x * x + y * y - z * z, 2.0 * (y * z + w * x)),
        (2.0 * (x * z + w * y), 2.0 * (y * z - w * x), w * w - x * x - y * y + z * z),
    )
    shrink = 1.0 / (w * w + x * x + y * y + z * z)
    for part in range(len(edges) - 1):
        squares = zero
        for start in range(edges[part], edges[part + 1], _CHUNK):
            partial = zero
            for k in range(3 * start, 3 * min(start + _CHUNK, edges[part + 1]), 3):
                at = k * LANES
                atom = _three(panel, at)
                dx = shrink * dot(turn[0], atom) - flat[k]
                dy = shrink * dot(turn[1], atom) - flat[k + 1]
                dz = shrink * dot(turn[2], atom) - flat[k + 2]
                store(panel, at, dx)
                store(panel, at + LANES, dy)
                store(panel, at + 2 * LANES, dz)
                partial += dx * dx + dy * dy + dz * dz
            squares += partial
        _sum_products(flat, one, none, one, panel, edges[part], edges[part + 1], sums)
        h, s = _horn(_nine(sums, 0)), shared[part]  # half of MᵀM goes with each frame of a pair
        own = (h[0] + (s[4] + s[8]), h[1] + (s[0] + s[8]), h[2] + (s[0] + s[4]))
        whole = own + (h[3] - s[1], h[4] - s[2], h[5] - s[5], h[6], h[7], h[8], squares)
        for k in range(10):
            store(terms, part * _TERMS + k * LANES, whole[k])


@inlined
def _three(source: Floats, at: int) -> tuple[Any, Any, Any]:
    return load(source, at), load(source, at + LANES), load(source, at + 2 * LANES)


@inlined
def _nine(source: Floats, at: int) -> tuple[Any, ...]:
    return _three(source, at) + _three(source, at + 3 * LANES) + _three(source, at + 6 * LANES)


@inlined
def _horn(m: tuple[Any, ...]) -> tuple[Any, ...]:
    """A's diagonal, its xy, xz and yz, and then v, for the covariance `m`."""
    xx, xy, xz, yx, yy, yz, zx, zy, zz = m
    diagonal = 2.0 * (yy + zz), 2.0 * (xx + zz), 2.0 * (xx + yy)
    return diagonal + (0.0 - xy - yx, 0.0 - xz - zx, 0.0 - yz - zy, yz - zy, zx - xz, xy - yx)


@inlined
def _pair(sums: Floats, at: int, row: Floats, k: int, terms: Floats) -> tuple[Any, Any]:
    """A pair's terms, and the sum of both frames' squared deviations."""
    m, t = _nine(sums, at), _nine(terms, k * LANES)
    h, deviations = _horn(m), load(terms, k * LANES + _SUMS) + row[k + 9]
    diagonal = h[0] + t[0] + row[k], h[1] + t[1] + row[k + 1], h[2] + t[2] + row[k + 2]
    off = h[3] + t[3] + row[k + 3], h[4] + t[4] + row[k + 4], h[5] + t[5] + row[k + 5]
    v = h[6] + t[6] - row[k + 6], h[7] + t[7] - row[k + 7], h[8] + t[8] - row[k + 8]
    return diagonal + off + v + (deviations - 2.0 * (m[0] + m[4] + m[8]),), deviations


@inlined
def _times(a: tuple[Any, ...], v: tuple[Any, ...]) -> tuple[Any, Any, Any]:
    """A symmetric matrix times a vector."""
    return dot((a[0], a[3], a[4]), v), dot((a[3], a[1], a[5]), v), dot((a[4], a[5], a[2]), v)


@inlined
def _solve(pair: tuple[Any, ...], deviations: Any, rounding: float) -> tuple[Any, ...]:
    """μ and a bound on its error; the rotation's unit quaternion and a bound on its error."""
    size = 0.25 * (pair[0] + pair[1] + pair[2]) + 0.5 * pair[9]  # the mean sum of squares
    unit = 1.0 / size  # in which no power overflows, and every eigenvalue is within ±2
    xx, yy, zz = unit * pair[0], unit * pair[1], unit * pair[2]
    xy, xz, yz = unit * pair[3], unit * pair[4], unit * pair[5]
    v, spread = (unit * pair[6], unit * pair[7], unit * pair[8]), unit * deviations
    diagonal = yy * zz - yz * yz, xx * zz - xz * xz, xx * yy - xy * xy
    adjugate = diagonal + (xz * yz - xy * zz, xy * yz - xz * yy, xy * xz - xx * yz)
    t1, t2 = xx + yy + zz, adjugate[0] + adjugate[1] + adjugate[2]
    t3 = xx * adjugate[0] + xy * adjugate[3] + xz * adjugate[4]
    av, last = _times((xx, yy, zz, xy, xz, yz), v), _times(adjugate, v)
    middle = t1 * v[0] - av[0], t1 * v[1] - av[1], t1 * v[2] - av[2]
    vv = dot(v, v)
    c2, c1, c0 = t2 - vv, t3 - dot(v, middle), dot(v, last)
    # Newton's method falls onto the largest root from that of an RMSD of 0.
    root = 0.5 * unit * pair[9]
    inverse, left, moving = root, root, size >= 0.0
    for _ in range(20):
        slope = ((4.0 * root + 3.0 * t1) * root + 2.0 * c2) * root + c1
        inverse = where(moving, 1.0 / slope, inverse)
        step = ((((root + t1) * root + c2) * root + c1) * root - c0) * inverse
        root, left = where(moving, root - step, root), where(moving, step * step * inverse, left)
        moving &= 12.0 * left > EPS * spread
        if not bits(moving):
            break
    largest = (inverse > 0.0) & ((6.0 * root + 3.0 * t1) * root + c2 > 0.0)
    largest &= (4.0 * root + t1 > 0.0) & (size > 0.0)
    blur = rounding * (1.0 + spread)  # of A's entries
    error = 12.0 * left + 4.0 * blur * (absolute(root) + vv) * inverse
    error = where(largest, error + rounding * spread, np.inf)
    w = ((root + t1) * root + t2) * root + t3
    x = (root * v[0] + middle[0]) * root + last[0]
    y = (root * v[1] + middle[1]) * root + last[1]
    z = (root * v[2] + middle[2]) * root + last[2]
    norm = 1.0 / sqrt(w * w + x * x + y * y + z * z)
    angle = sqrt(x * x + y * y + z * z) * norm + sqrt(vv)
    wobble = norm * (4.0 * (blur + error) * angle + rounding * sqrt(spread) + EPS)
    return size * root, size * error, (norm * w, norm * x, norm * y, norm * z), wobble


@inlined
def _after_turn(
    pair: tuple[Any, ...], deviations: Any, turn: tuple[Any, ...], wobble: Any, rounding: float
) -> tuple[Any, Any]:
    """The sum of squared distances after another pair's rotation, and half a bound on its error."""
    w, u = turn[0], turn[1:]
    squares = pair[9] - 4.0 * w * dot(pair[6:9], u) + 2.0 * dot(_times(pair[:6], u), u)
    size = 0.25 * (pair[0] + pair[1] + pair[2]) + 0.5 * pair[9]
    error = 2.0 * rounding * (deviations + (size + deviations) * dot(u, u))
    return squares, error + 2.0 * wobble * sqrt(size * squares)
