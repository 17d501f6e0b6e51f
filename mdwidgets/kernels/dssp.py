"""Secondary structure by the rules of Kabsch and Sander (1983), with π-helices before α-helices.

`bonds` is (residues, 2): the two acceptors that each residue's N–H binds most strongly, or −9.
`stretch` numbers each residue's unbroken piece of chain.
"""

from typing import Any

import numpy as np

from mdwidgets.arrays import Bools, Bytes, Floats, Ints
from mdwidgets.kernels.raw_bytes import bit_length, lean_helper, lean_kernel
from mdwidgets.kernels.simd import LANES, bits, load, sqrt, store

LETTERS = "CHBEGITS"
_COIL, _ALPHA, _BRIDGE, _STRAND, _THREE_TEN, _PI, _TURN, _BEND = range(8)

_COUPLING, _WEAKEST, _STRONGEST = 27.888, -0.5, -9.9  # kcal Å/mol, and kcal/mol
_REACH = 9.0  # Å between the Cα atoms of residues that may be bonded
_BENT = 0.3420201  # the cosine of 70°
_NONE = -9  # which is no residue's neighbour


def assign(xyz: Floats, sites: Ints, stretch: Ints, proline: Bools) -> Bytes:
    """(frames, residues): places in `LETTERS`.

    `xyz` is (frames, atoms, 3) in Å. `sites` (residues, 4) has N, Cα, C and O, or −1 for no O.
    """
    count = len(sites)
    out = np.zeros((len(xyz), count), np.uint8)
    planes = np.full((13, count + LANES), np.nan, np.float32)
    bonds, ladders = np.empty((count, 2), np.int64), np.empty((8 * count, 5), np.int64)
    _assign(
        np.ascontiguousarray(xyz, np.float32), sites, stretch, proline, planes, bonds, ladders, out
    )
    return out


@lean_kernel
def _assign(
    xyz: Floats,
    sites: Ints,
    stretch: Ints,
    proline: Bools,
    planes: Floats,
    bonds: Ints,
    ladders: Ints,
    out: Bytes,
) -> None:
    """`planes` gets a row for x, y and z of each site, and has one spare."""
    for frame in range(len(xyz)):
        for i in range(len(sites)):
            if sites[i, 3] >= 0:  # the others stay NaN, and so take part in nothing
                for k in range(12):
                    planes[k, i] = xyz[frame, np.uint64(sites[i, k // 3]), k % 3]
        _find_bonds(planes, stretch, proline, bonds)
        _mark_sheets(bonds, stretch, sites, ladders, out[frame])
        _mark_helices(bonds, stretch, planes, out[frame])
        for i in range(len(sites)):
            if sites[i, 3] < 0:
                out[frame, i] = _COIL


@lean_helper
def _squared(planes: Floats, at: int, point: tuple[float, float, float]) -> Any:
    """From a point to one site of `LANES` residues."""
    x, y = load(planes, at) - point[0], load(planes, at + planes.shape[1]) - point[1]
    z = load(planes, at + 2 * planes.shape[1]) - point[2]
    return x * x + y * y + z * z


@lean_helper
def _find_bonds(planes: Floats, stretch: Ints, proline: Bools, bonds: Ints) -> None:
    width = planes.shape[1]
    for i in range(len(bonds)):
        bonds[i, 0] = bonds[i, 1] = _NONE
        if proline[i] or not i or stretch[i - 1] != stretch[i]:
            continue
        # The hydrogen lies 1 Å from N, opposite to the oxygen before it.
        x, y = planes[6, i - 1] - planes[9, i - 1], planes[7, i - 1] - planes[10, i - 1]
        z = planes[8, i - 1] - planes[11, i - 1]
        length = np.sqrt(x * x + y * y + z * z)
        n, ca = (
            (planes[0, i], planes[1, i], planes[2, i]),
            (planes[3, i], planes[4, i], planes[5, i]),
        )
        h = (n[0] + x / length, n[1] + y / length, n[2] + z / length)
        best = second = _WEAKEST
        for j in range(0, len(bonds), LANES):
            near = bits(_squared(planes, 3 * width + j, ca) < _REACH * _REACH)
            if not near:
                continue
            c, o = 6 * width + j, 9 * width + j
            on, ch = sqrt(_squared(planes, o, n)), sqrt(_squared(planes, c, h))
            oh, cn = sqrt(_squared(planes, o, h)), sqrt(_squared(planes, c, n))
            energies = _COUPLING * ((on + ch) / (on * ch) - (oh + cn) / (oh * cn))
            bound = near & bits(energies < _WEAKEST)
            store(planes, 12 * width, energies)
            while bound:
                lane = bit_length(bound & -bound) - 1
                bound &= bound - 1
                energy = max(planes[12, lane], _STRONGEST)
                if i - 1 <= j + lane <= i or energy >= second:
                    continue
                if energy < best:
                    second, best = best, energy
                    bonds[i, 1], bonds[i, 0] = bonds[i, 0], j + lane
                else:
                    second, bonds[i, 1] = energy, j + lane


@lean_helper
def _bonded(bonds: Ints, donor: int, acceptor: int) -> bool:
    return bool((bonds[np.uint64(donor), 0] == acceptor) | (bonds[np.uint64(donor), 1] == acceptor))


@lean_helper
def _bridge(bonds: Ints, i: int, j: int) -> int:
    """1 for a parallel bridge, −1 for an antiparallel one, or 0."""
    if (_bonded(bonds, i + 1, j) & _bonded(bonds, j, i - 1)) | (
        _bonded(bonds, j + 1, i) & _bonded(bonds, i, j - 1)
    ):
        return 1
    wide = _bonded(bonds, i + 1, j - 1) & _bonded(bonds, j + 1, i - 1)
    return -1 if wide | (_bonded(bonds, i, j) & _bonded(bonds, j, i)) else 0


@lean_helper
def _mark_sheets(bonds: Ints, stretch: Ints, sites: Ints, ladders: Ints, out: Bytes) -> None:
    """A ladder is its direction, its first and last i, and the j that faces each of those."""
    n, count = len(bonds), 0
    for i in range(1, n - 4):
        for way in range(8):  # a bridge needs a bond from i or i + 1, to j or j − 1
            j = bonds[i + (way >> 2), way & 1] + (way >> 1 & 1)
            if not i + 3 <= j < n - 1 or min(sites[i, 3], sites[j, 3]) < 0:
                continue
            direction = _bridge(bonds, i, j)
            if (
                not direction
                or stretch[i - 1] != stretch[i + 1]
                or stretch[j - 1] != stretch[j + 1]
            ):
                continue
            for k in range(count - 1, -2, -1):
                if k < 0:
                    ladders[count, 0], ladders[count, 1], ladders[count, 2] = direction, i, i
                    ladders[count, 3], ladders[count, 4], count = j, j, count + 1
                    break
                step = i - ladders[k, 2]  # 0 if this bridge was found another way
                if (
                    ladders[k, 0] == direction
                    and step < 2
                    and ladders[k, 4] + step * direction == j
                ):
                    ladders[k, 2], ladders[k, 4] = i, j
                    break
    for k in range(count):
        direction = ladders[k, 0]
        if not direction:
            continue
        for later in range(k + 1, count):  # join ladders across a bulge
            ahead = ladders[later, 1] - ladders[k, 2]
            if ahead >= 6:
                break
            facing = direction * (ladders[later, 3] - ladders[k, 4])
            if (
                ladders[later, 0] == direction
                and ahead > 0
                and 0 <= facing < (6 if ahead < 3 else 3)
                and stretch[ladders[k, 1]] == stretch[ladders[later, 2]]
                and stretch[ladders[k, 3]] == stretch[ladders[later, 4]]
            ):
                ladders[k, 2], ladders[k, 4] = ladders[later, 2], ladders[later, 4]
                ladders[later, 0] = 0
        kind = _STRAND if ladders[k, 2] > ladders[k, 1] else _BRIDGE
        for side in (1, 3):
            a, b = ladders[k, side], ladders[k, side + 1]
            for i in range(min(a, b), max(a, b) + 1):
                out[i] = max(out[i], kind)


@lean_helper
def _turns(bonds: Ints, stretch: Ints, i: int, size: int) -> bool:
    """Whether a turn of so many residues starts at i."""
    return _bonded(bonds, i + size, i) and stretch[i] == stretch[i + size]


@lean_helper
def _mark_helices(bonds: Ints, stretch: Ints, planes: Floats, out: Bytes) -> None:
    """Helices, then turns and bends among what is left."""
    n = len(bonds)
    for size, kind in ((4, _ALPHA), (3, _THREE_TEN), (5, _PI)):
        for i in range(1, n - size):
            free = _turns(bonds, stretch, i - 1, size) and _turns(bonds, stretch, i, size)
            for k in range(i, i + size if free and kind != _ALPHA else i):
                free &= out[k] == _COIL or out[k] == kind or (out[k] == _ALPHA and kind == _PI)
            for k in range(i, i + size if free else i):
                out[k] = kind
    for last in range(3, n):
        for k in range(2):
            first = bonds[last, k]
            if 3 <= last - first <= 5 and stretch[first] == stretch[last]:
                for i in range(first + 1, last):
                    out[i] = out[i] if out[i] else _TURN
    for i in range(2, n - 2):
        if out[i] == _COIL and stretch[i - 2] == stretch[i + 2]:
            along = before = after = 0.0
            for k in range(3, 6):
                u, v = planes[k, i] - planes[k, i - 2], planes[k, i + 2] - planes[k, i]
                along, before, after = along + u * v, before + u * u, after + v * v
            out[i] = _BEND if along < _BENT * np.sqrt(before * after) else _COIL
