"""The steps of the TM-score search, each on `LANES` superpositions at once.

A superposition is fitted from 16 sums over its residues. `terms` holds their summands, a row
each: 1, the three coordinates of x, the three of y, and the nine products x_a y_b.
A set of residues is a string of bits, kept `WORD` to a float32, which holds them exactly.
"""

from typing import Any

import numpy as np

from mdwidgets.kernels.compiling import compiled, inlined
from mdwidgets.kernels.simd import (
    LANES,
    absolute,
    bits,
    cross,
    dot,
    load,
    maximum,
    minimum,
    splat,
    sqrt,
    store,
    where,
)

TERMS = 16
WORD = 24


@inlined
def fit(sums: Any, start: int) -> Any:
    """The least-squares motion of x onto y, as three rows of (rotation, translation)."""
    row = sums.shape[1]
    share = 1.0 / load(sums, start)
    x0, x1, x2 = _three(sums, start + row, row)
    x0, x1, x2 = x0 * share, x1 * share, x2 * share
    y0, y1, y2 = _three(sums, start + 4 * row, row)
    a, b, c = _three(sums, start + 7 * row, row)
    d, e, f = _three(sums, start + 10 * row, row)
    g, h, i = _three(sums, start + 13 * row, row)
    w, x, y, z = _quaternion(
        (a - x0 * y0, b - x0 * y1, c - x0 * y2),
        (d - x1 * y0, e - x1 * y1, f - x1 * y2),
        (g - x2 * y0, h - x2 * y1, i - x2 * y2),
    )
    # Built from a quaternion, the motion is rigid however ill-posed the fit, so no score is high.
    two = 2.0 / (w * w + x * x + y * y + z * z)
    a, b, c = 1.0 - two * (y * y + z * z), two * (x * y - w * z), two * (x * z + w * y)
    d, e, f = two * (x * y + w * z), 1.0 - two * (x * x + z * z), two * (y * z - w * x)
    g, h, i = two * (x * z - w * y), two * (y * z + w * x), 1.0 - two * (x * x + y * y)
    return (
        (a, b, c, y0 * share - (a * x0 + b * x1 + c * x2)),
        (d, e, f, y1 * share - (d * x0 + e * x1 + f * x2)),
        (g, h, i, y2 * share - (g * x0 + h * x1 + i * x2)),
    )


@inlined
def score(motion: Any, terms: Any, n: int, d0: float, squares: Any) -> Any:
    """Σ 1 / (1 + (d / d0)²) over residues. Leaves each d² in `squares`."""
    (a, b, c, u), (d, e, f, v), (g, h, i, w) = motion
    scale = splat(d0 * d0)
    total = splat(0.0)
    for residue in range(n):
        x0, x1, x2 = terms[1, residue], terms[2, residue], terms[3, residue]
        p = u - terms[4, residue] + a * x0 + b * x1 + c * x2
        q = v - terms[5, residue] + d * x0 + e * x1 + f * x2
        r = w - terms[6, residue] + g * x0 + h * x1 + i * x2
        square = p * p + q * q + r * r
        store(squares, residue * LANES, square)
        total += scale / (scale + square)
    return total


@inlined
def select(squares: Any, n: int, cutoff: float, found: Any, spare: Any) -> None:
    """Write to `found` the residues within the cut-off, widened until it holds three."""
    if bits(_mark(squares, n, splat(cutoff * cutoff), found) < 3.0):
        first = second = third = splat(np.inf)
        for residue in range(n):
            square = load(squares, residue * LANES)
            third = minimum(third, maximum(second, square))
            second = minimum(second, maximum(first, square))
            first = minimum(first, square)
        store(spare, 0, sqrt(third))
        for lane in range(LANES):
            steps = max(0.0, np.floor(2 * (spare[lane] - cutoff)) + 1)
            spare[lane] = (cutoff + 0.5 * steps) ** 2
        _mark(squares, n, load(spare, 0), found)


@inlined
def sum_sets(sets: Any, start: int, terms: Any, n: int, sums: Any) -> None:
    """Fill the first `LANES` columns of `sums` from as many columns of `sets`."""
    zero = splat(0.0)
    count = zero
    x = y = xy0 = xy1 = xy2 = (zero, zero, zero)
    for word in range(sets.shape[0]):
        rest, bit = load(sets, word * sets.shape[1] + start), splat(2.0 ** (WORD - 1))
        for residue in range(word * WORD, min(n, (word + 1) * WORD)):
            member = rest >= bit
            rest, bit = where(member, rest - bit, rest), bit * 0.5
            weight = where(member, 1.0, 0.0)
            count += weight
            x = _add(x, weight, terms, 1, residue)
            y = _add(y, weight, terms, 4, residue)
            xy0 = _add(xy0, weight, terms, 7, residue)
            xy1 = _add(xy1, weight, terms, 10, residue)
            xy2 = _add(xy2, weight, terms, 13, residue)
    row = sums.shape[1]
    store(sums, 0, count)
    for axis in range(3):
        store(sums, (1 + axis) * row, x[axis])
        store(sums, (4 + axis) * row, y[axis])
        store(sums, (7 + axis) * row, xy0[axis])
        store(sums, (10 + axis) * row, xy1[axis])
        store(sums, (13 + axis) * row, xy2[axis])


@compiled(_nrt=False)
def refit(terms: Any, n: int, d0: float, cutoff: float, weights: Any, sums: Any) -> float:
    """The TM-score of the one fit in `sums`, which it replaces by the next.

    That takes the residues within `cutoff`. With a `cutoff` of 0 it weights each by the slope of
    its score, which never lowers the total. Here the lanes hold residues, not fits.
    """
    (a, b, c, u), (d, e, f, v), (g, h, i, w) = fit(sums, 0)
    row, scale, total = terms.shape[1], splat(d0 * d0), splat(0.0)
    for start in range(0, n, LANES):
        x0, x1, x2 = _three(terms, row + start, row)
        y0, y1, y2 = _three(terms, 4 * row + start, row)
        p = u - y0 + a * x0 + b * x1 + c * x2
        q = v - y1 + d * x0 + e * x1 + f * x2
        r = w - y2 + g * x0 + h * x1 + i * x2
        square, present = p * p + q * q + r * r, load(terms, start)
        own = present * scale / (scale + square)
        total += own
        store(weights, start, where(square < cutoff**2, present, 0.0) if cutoff else own * own)
    sum_weighted(weights, terms, n, sums)
    return _across(total, weights) / n


@compiled(_nrt=False)
def sum_weighted(weights: Any, terms: Any, n: int, sums: Any) -> None:
    """Fill each of the first `LANES` columns of `sums` with the same weighted sums."""
    for term in range(TERMS):
        total = splat(0.0)
        for start in range(0, n, LANES):
            total += load(weights, start) * load(terms, term * terms.shape[1] + start)
        store(sums, term * sums.shape[1], splat(_across(total, sums[term:])))


@inlined
def _across(vector: Any, scratch: Any) -> float:
    """The sum of a vector's lanes. It overwrites the start of `scratch`."""
    store(scratch, 0, vector)
    total = 0.0
    for lane in range(LANES):
        total += scratch[0, lane]
    return total


@inlined
def _mark(squares: Any, n: int, limit: Any, found: Any) -> Any:
    count = splat(0.0)
    for word in range(found.shape[0]):
        members, bit = splat(0.0), splat(2.0 ** (WORD - 1))
        for residue in range(word * WORD, min(n, (word + 1) * WORD)):
            near = load(squares, residue * LANES) < limit
            members, bit = where(near, members + bit, members), bit * 0.5
            count = where(near, count + 1.0, count)
        store(found, word * LANES, members)
    return count


@inlined
def _add(totals: Any, weight: Any, terms: Any, row: int, residue: int) -> Any:
    return (
        totals[0] + weight * terms[row, residue],
        totals[1] + weight * terms[row + 1, residue],
        totals[2] + weight * terms[row + 2, residue],
    )


@inlined
def _three(array: Any, start: int, step: int) -> Any:
    return load(array, start), load(array, start + step), load(array, start + 2 * step)


@inlined
def _quaternion(p: Any, q: Any, r: Any) -> Any:
    """The leading eigenvector of Horn's matrix, from the covariance's rows. Not normalised."""
    unit = 1.0 / sqrt(dot(p, p) + dot(q, q) + dot(r, r) + 1e-30)
    xx, xy, xz = p = p[0] * unit, p[1] * unit, p[2] * unit
    yx, yy, yz = q = q[0] * unit, q[1] * unit, q[2] * unit
    zx, zy, zz = r = r[0] * unit, r[1] * unit, r[2] * unit
    root = _eigenvalue(p, q, r)
    a, b, c, d = root - (xx + yy + zz), zy - yz, xz - zx, yx - xy
    e, f, g = root - (xx - yy - zz), -(xy + yx), -(zx + xz)
    h, i, j = root - (yy - xx - zz), -(yz + zy), root - (zz - xx - yy)
    # The adjugate of [[a, b, c, d], [b, e, f, g], [c, f, h, i], [d, g, i, j]], by 2 × 2 minors.
    s0, s1, s2 = a * e - b * b, a * f - b * c, a * g - b * d
    s3, s4, s5 = b * f - e * c, b * g - e * d, c * g - f * d
    t1, t2 = c * i - d * h, c * j - d * i
    t3, t4, t5 = f * i - g * h, f * j - g * i, h * j - i * i
    m00, m01, m02 = e * t5 - f * t4 + g * t3, c * t4 - b * t5 - d * t3, g * s5 - i * s4 + j * s3
    m03, m11, m12 = h * s4 - f * s5 - i * s3, a * t5 - c * t2 + d * t1, i * s2 - d * s5 - j * s1
    m13, m22, m23 = c * s5 - h * s2 + i * s1, d * s4 - g * s2 + j * s0, f * s2 - c * s4 - i * s0
    m33 = c * s3 - f * s1 + h * s0
    w, x, y, z = _larger(
        m00 + m11 > m22 + m33,
        _larger(m00 > m11, (m00, m01, m02, m03), (m01, m11, m12, m13)),
        _larger(m22 > m33, (m02, m12, m22, m23), (m03, m13, m23, m33)),
    )
    # Every column is nearly the eigenvector. A second product squares what error is left.
    unit = 1.0 / (m00 + m11 + m22 + m33)
    w, x, y, z = w * unit, x * unit, y * unit, z * unit
    refined = (
        m00 * w + m01 * x + m02 * y + m03 * z,
        m01 * w + m11 * x + m12 * y + m13 * z,
        m02 * w + m12 * x + m22 * y + m23 * z,
        m03 * w + m13 * x + m23 * y + m33 * z,
    )
    one, zero = splat(1.0), splat(0.0)
    return _larger(absolute(unit) < 1e15, refined, (one, zero, zero, zero))


@inlined
def _eigenvalue(p: Any, q: Any, r: Any) -> Any:
    """Just above the largest root of (λ² − 1)² − 8 λ det − 4 |cofactors|², for unit norm."""
    u, v, w = cross(q, r), cross(r, p), cross(p, q)
    det, cofactors = dot(p, u), dot(u, u) + dot(v, v) + dot(w, w)
    root = sqrt(1.0 + 2.0 * sqrt(cofactors + 3.4642 * maximum(det, 0.0))) + 1e-6  # from λ ≤ √3
    for _ in range(16):
        excess = root * root - 1.0
        value = excess * excess - 8.0 * det * root - 4.0 * cofactors
        step = maximum(value / (4.0 * root * excess - 8.0 * det), 0.0)
        root -= step
        if not bits(step > 1e-4):
            break
    # On a straight chain the root is double, and exactly there the adjugate would vanish.
    return root + 1e-5


@inlined
def _larger(first: Any, p: Any, q: Any) -> Any:
    return (
        where(first, p[0], q[0]),
        where(first, p[1], q[1]),
        where(first, p[2], q[2]),
        where(first, p[3], q[3]),
    )
