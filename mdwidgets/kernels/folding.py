"""Folding degrees from backbone coordinates, with one frame in each vector lane.

The degree needs the diagonal of exp(A), for a tridiagonal A with cosines on the diagonal and
ones beside it. A's eigenvalues lie in [−3, 3], where exp(x) is within 4e-6 of

    CONSTANT + Re(r₁ / (x − z₁)) + Re(r₂ / (x − z₂)).

The diagonal of (A − z)⁻¹ is a continued fraction, found by one sweep along the chain and one
back. So a chain of any length costs two divisions a dihedral, and no eigensolver.
"""

from typing import Any

import numpy as np

from mdwidgets.arrays import Floats, Ints
from mdwidgets.kernels.compiling import inlined, kernel
from mdwidgets.kernels.simd import (
    LANES,
    absolute,
    cross,
    dot,
    from_lanes,
    load,
    splat,
    sqrt,
    store,
    to_lanes,
    where,
)

# A minimax fit, as (real, imaginary) pairs. The poles are exact in float32.
CONSTANT = 1.636576750065259
POLES = ((4.899658203125, 5.087646484375), (6.602783203125, 1.646240234375))
RESIDUES = ((-170.59244539666676, 101.048544179704), (239.55802686785236, -761.516634474372))

# The defaults of the Colvars "alpha" component, in degrees and Å.
HELIX_ANGLE, ANGLE_TOLERANCE, BOND_CUTOFF = 88.0, 15.0, 3.3

# arccos(x) / sqrt(1 − x) on [0, 1], highest power first: Abramowitz and Stegun, 4.4.46.
_ARCCOS = (
    *(-0.0012624911, 0.0066700901, -0.0170881256, 0.0308918810),
    *(-0.0501743046, 0.0889789874, -0.2145988016, 1.5707963050),
)


@kernel
def backbone_degrees(
    xyz: Floats,
    path: Ints,
    strands: Ints,
    phi: Ints,
    triples: Ints,
    bonds: Ints,
    full: bool,
) -> tuple[Floats, Floats, Floats]:
    """Residue degrees, the global degree and the Colvars helicity of every frame.

    Parameters
    ----------
    xyz
        (frames, atoms, 3), in Å.
    path
        The backbone's atoms in bonded order. Dihedral k is that of ``path[k : k + 4]``.
    strands
        (strands, 3): where each unbroken stretch, of four atoms or more, starts and stops in
        `path`, and how many dihedrals at each end only repeat others, to close a ring.
    phi
        (residues,): which dihedral is each residue's φ, or −1 if it has no degree.
    triples, bonds
        (n, 3) consecutive Cα atoms, and (n, 2) atoms O(i) and N(i + 4).
    full
        Use each strand's whole matrix for the residues, not their 4×4 blocks.
    """
    frames, size = len(xyz), xyz.shape[1] * 3
    flat = xyz.reshape(frames, size)
    values = np.empty((frames, len(phi)), np.float32)
    overall, alpha = np.empty(frames, np.float32), np.empty(frames, np.float32)
    tile = np.empty(size * LANES, np.float32)
    cosines = np.empty((len(path), LANES), np.float32)
    diagonal = np.empty((len(path), LANES), np.float32)
    sweep = np.empty((len(path), 4, LANES), np.float32)
    out = np.full((len(phi) + 2) * LANES, np.nan, np.float32)

    for first in range(0, frames, LANES):
        to_lanes(flat[first : first + LANES], tile)
        trace, count = splat(0.0), 0
        for strand in range(len(strands)):
            start, stop = strands[strand, 0], strands[strand, 1] - 3
            _cosines(tile, path, start, stop, cosines)
            _exp_diagonal(cosines, start, stop, sweep, diagonal)
            for k in range(start + strands[strand, 2], stop - strands[strand, 2]):
                trace += load(diagonal, k * LANES)
                count += 1
        for residue in range(len(phi)):
            k = phi[residue]
            if k >= 0:
                if not full:
                    _exp_diagonal(cosines, k - 1, k + 3, sweep, diagonal)
                degree = load(diagonal, k * LANES) + load(diagonal, (k + 1) * LANES)
                store(out, residue * LANES, degree)
        store(out, len(phi) * LANES, trace / count)
        store(out, (len(phi) + 1) * LANES, _helicity(tile, triples, bonds))

        from_lanes(out, values[first : first + LANES])
        for lane in range(min(LANES, frames - first)):
            overall[first + lane] = out[len(phi) * LANES + lane]
            alpha[first + lane] = out[(len(phi) + 1) * LANES + lane]
    return values, overall, alpha


@inlined
def _bond(tile: Floats, a: int, b: int) -> Any:
    a, b = 3 * LANES * a, 3 * LANES * b
    return (
        load(tile, b) - load(tile, a),
        load(tile, b + LANES) - load(tile, a + LANES),
        load(tile, b + 2 * LANES) - load(tile, a + 2 * LANES),
    )


@inlined
def _cosine(u: Any, v: Any) -> Any:
    return dot(u, v) / sqrt(dot(u, u) * dot(v, v))


@inlined
def _cosines(tile: Floats, path: Ints, start: int, stop: int, out: Floats) -> None:
    """The cosines of dihedrals `start` to `stop`. Each shares a plane with the next."""
    bond = _bond(tile, path[start + 1], path[start + 2])
    normal = cross(_bond(tile, path[start], path[start + 1]), bond)
    for k in range(start, stop):
        next_bond = _bond(tile, path[k + 2], path[k + 3])
        next_normal = cross(bond, next_bond)
        store(out, k * LANES, _cosine(normal, next_normal))
        bond, normal = next_bond, next_normal


@inlined
def _times(a: Any, b: Any) -> Any:
    return a[0] * b[0] - a[1] * b[1], a[0] * b[1] + a[1] * b[0]


@inlined
def _forward(cosine: Any, pole: Any, before: Any) -> Any:
    """1 / (cosine − pole − before), in complex numbers."""
    real, minus_imaginary = (cosine - before[0]) - pole[0], before[1] + pole[1]
    scale = 1.0 / (real * real + minus_imaginary * minus_imaginary)
    return real * scale, minus_imaginary * scale


@inlined
def _backward(own: Any, after: Any) -> Any:
    """own + own² × after, in complex numbers."""
    rest = _times(_times(own, own), after)
    return own[0] + rest[0], own[1] + rest[1]


@inlined
def _exp_diagonal(cosines: Floats, start: int, stop: int, sweep: Floats, out: Floats) -> None:
    """Write the diagonal of exp(A) for the dihedrals `start` to `stop`."""
    zero = splat(0.0)
    a = b = (zero, zero)
    for k in range(start, stop):
        cosine, at = load(cosines, k * LANES), 4 * LANES * k
        a, b = _forward(cosine, POLES[0], a), _forward(cosine, POLES[1], b)
        store(sweep, at, a[0])
        store(sweep, at + LANES, a[1])
        store(sweep, at + 2 * LANES, b[0])
        store(sweep, at + 3 * LANES, b[1])
    a = b = (zero, zero)
    for k in range(stop - 1, start - 1, -1):
        at = 4 * LANES * k
        a = _backward((load(sweep, at), load(sweep, at + LANES)), a)
        b = _backward((load(sweep, at + 2 * LANES), load(sweep, at + 3 * LANES)), b)
        entry = _times(a, RESIDUES[0])[0] + _times(b, RESIDUES[1])[0] + CONSTANT
        store(out, k * LANES, entry)


@inlined
def _helicity(tile: Floats, triples: Ints, bonds: Ints) -> Any:
    """The Colvars ``alpha`` variable. It is NaN if there is no angle or no bond to average."""
    angles, contacts = splat(0.0), splat(0.0)
    for k in range(len(triples)):
        middle = triples[k, 1]
        cosine = _cosine(_bond(tile, middle, triples[k, 0]), _bond(tile, middle, triples[k, 2]))
        size, series = absolute(cosine), splat(0.0)
        for coefficient in _ARCCOS:
            series = series * size + coefficient
        acute = series * sqrt(absolute(1.0 - size)) * (180 / np.pi)
        z = (where(cosine < 0.0, 180.0 - acute, acute) - HELIX_ANGLE) * (1 / ANGLE_TOLERANCE)
        angles += 1.0 / (1.0 + z * z)
    for k in range(len(bonds)):
        span = _bond(tile, bonds[k, 0], bonds[k, 1])
        x = dot(span, span) * (1 / BOND_CUTOFF**2)
        contacts += (1.0 + x + x * x) / ((1.0 + x) * (1.0 + x * x))  # (1 − x³) / (1 − x⁴)
    return 0.5 * (angles / len(triples) + contacts / len(bonds))
