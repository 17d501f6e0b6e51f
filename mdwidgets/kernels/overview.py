"""What the overview measures in every frame. Each `xyz` is (frames, atoms, 3) in Å."""

import math

import numpy as np

from mdwidgets.arrays import Floats, Unsigned
from mdwidgets.kernels.compiling import compiled

_vectorised = compiled(fastmath=True)


@_vectorised
def gyration(xyz: Floats, shares: Floats) -> Floats:
    """(frames,): the radius of gyration, for each atom's share of the mass."""
    out = np.empty(len(xyz), np.float32)
    for f in range(len(xyz)):
        flat = xyz[f].reshape(-1)
        x = y = z = squares = np.float32(0)
        for k in range(len(shares)):
            x += shares[k] * flat[3 * k]
            y += shares[k] * flat[3 * k + 1]
            z += shares[k] * flat[3 * k + 2]
        for k in range(len(shares)):
            dx, dy, dz = flat[3 * k] - x, flat[3 * k + 1] - y, flat[3 * k + 2] - z
            squares += shares[k] * (dx * dx + dy * dy + dz * dz)
        out[f] = math.sqrt(squares)
    return out


@_vectorised
def contact_fractions(xyz: Floats, pairs: Unsigned, midpoints: Floats) -> Floats:
    """(frames,): the mean of 1 / (1 + exp(5 (r − midpoint) / Å)) over `pairs` (contacts, 2)."""
    out, squares = np.empty(len(xyz), np.float32), np.empty(len(pairs), np.float32)
    one, limit = np.float32(1), np.float32(0.5)
    for f in range(len(xyz)):
        frame = xyz[f]
        for k in range(len(pairs)):
            i, j = pairs[k, 0], pairs[k, 1]
            dx, dy = frame[i, 0] - frame[j, 0], frame[i, 1] - frame[j, 1]
            dz = frame[i, 2] - frame[j, 2]
            squares[k] = dx * dx + dy * dy + dz * dz
        total = np.float32(0)
        for k in range(len(pairs)):
            # exp(32 y) from a series for exp(y), which vectorises. A term is off by under 1e-6.
            y = min(max(np.float32(5 / 32) * (np.sqrt(squares[k]) - midpoints[k]), -limit), limit)
            power = one + y * (one + y * (limit + y * (np.float32(1 / 6) + y * np.float32(1 / 24))))
            for _ in range(5):
                power *= power
            total += one / (one + power)
        out[f] = total / len(pairs)
    return out


@_vectorised
def dihedral_features(xyz: Floats, quartets: Unsigned) -> Floats:
    """(frames, 2 · dihedrals): the cosines of the dihedrals of `quartets`, and then their sines."""
    n = len(quartets)
    out, bonds = np.empty((len(xyz), 2 * n), np.float32), np.empty((9, n), np.float32)
    for f in range(len(xyz)):
        frame, row = xyz[f], out[f]
        for k in range(n):
            for b in range(3):
                for c in range(3):
                    bonds[3 * b + c, k] = frame[quartets[k, b + 1], c] - frame[quartets[k, b], c]
        for k in range(n):
            ax, ay, az = bonds[0, k], bonds[1, k], bonds[2, k]
            bx, by, bz = bonds[3, k], bonds[4, k], bonds[5, k]
            cx, cy, cz = bonds[6, k], bonds[7, k], bonds[8, k]
            ux, uy, uz = ay * bz - az * by, az * bx - ax * bz, ax * by - ay * bx
            vx, vy, vz = by * cz - bz * cy, bz * cx - bx * cz, bx * cy - by * cx
            cosine = ux * vx + uy * vy + uz * vz
            sine = (ax * vx + ay * vy + az * vz) * np.sqrt(bx * bx + by * by + bz * bz)
            scale = np.float32(1) / np.sqrt(cosine * cosine + sine * sine + np.float32(1e-20))
            row[k], row[n + k] = cosine * scale, sine * scale
    return out
