"""Make molecules whole in a periodic box of any shape.

A box is nine numbers, its three vectors in a row. Atoms only ever move by whole box vectors,
and only when that brings them nearer to the atom they are linked to.
"""

import numpy as np
from numpy.typing import NDArray

from mdwidgets.arrays import Bytes, Doubles, Floats, Ints
from mdwidgets.kernels.raw_bytes import lean_helper, lean_kernel

SMALLEST_BOX = 12.0
"""A box with a shorter edge, in Å, is a placeholder."""

CONTACT = 12.0
"""Two chains still touch while their linked atoms are within this many Å."""

MOVED, STRETCHED = 1, 2
"""Bits of a frame's outcome: atoms were moved; a bond is still too long."""

CELL = 20
"""The length of a prepared box: its vectors, their inverse, `_NEAR` and `_SKEW`."""

_NEAR = 18  # the squared distance within which an image is surely the nearest
_SKEW = 19  # 0 for a rectangular box
_FEW_POINTS = 64  # among which a search for contacts costs next to nothing
_TOUCHING = 4.0  # Å between the Cα atoms of chains in contact


@lean_helper
def _prepare(box: Floats, cell: Doubles) -> bool:
    """Fill `cell`, and return whether the box is a real one."""
    cell[_SKEW] = 0.0
    for k in range(9):
        cell[k] = box[k]
        cell[_SKEW] += abs(box[k]) if k % 4 else 0.0
    shortest = np.inf
    for i in range(3):
        u, v = 3 * ((i + 1) % 3), 3 * ((i + 2) % 3)
        own, other, product = 0.0, 0.0, 0.0
        for k in range(3):
            p, q = (k + 1) % 3, (k + 2) % 3
            cell[9 + 3 * i + k] = cell[u + p] * cell[v + q] - cell[u + q] * cell[v + p]
            own += cell[u + k] * cell[u + k]
            other += cell[v + k] * cell[v + k]
            product += cell[u + k] * cell[v + k]
        shortest = min(shortest, own, own + other - 2 * abs(product))
    volume = cell[0] * cell[9] + cell[1] * cell[10] + cell[2] * cell[11]
    for k in range(9, 18):
        cell[k] /= volume
    cell[_NEAR] = shortest / 4
    return shortest >= SMALLEST_BOX * SMALLEST_BOX and 100.0 < abs(volume) < np.inf


@lean_helper
def _squared(xyz: Floats, atom: int, other: int) -> float:
    i, j = np.uint64(atom), np.uint64(other)  # unsigned, to skip the test for negative indices
    x, y, z = xyz[i, 0] - xyz[j, 0], xyz[i, 1] - xyz[j, 1], xyz[i, 2] - xyz[j, 2]
    return x * x + y * y + z * z


@lean_helper
def _shortest(x: float, y: float, z: float, cell: Doubles) -> tuple[float, float, float, float]:
    """The shift that takes a vector to its shortest image, and that image's squared length."""
    a = -np.rint(x * cell[9] + y * cell[10] + z * cell[11])
    b = -np.rint(x * cell[12] + y * cell[13] + z * cell[14])
    c = -np.rint(x * cell[15] + y * cell[16] + z * cell[17])
    best, i, j, k, trial = (0.0, 0.0, 0.0, np.inf), a, b, c, 0
    while True:  # rounding first, then in a skewed box the 27 cells around it
        sx = i * cell[0] + j * cell[3] + k * cell[6]
        sy = i * cell[1] + j * cell[4] + k * cell[7]
        sz = i * cell[2] + j * cell[5] + k * cell[8]
        length = (x + sx) * (x + sx) + (y + sy) * (y + sy) + (z + sz) * (z + sz)
        if length < best[3]:
            best = (sx, sy, sz, length)
        if length <= cell[_NEAR] or cell[_SKEW] == 0 or trial == 27:
            return best
        i, j, k = a + trial % 3 - 1, b + trial // 3 % 3 - 1, c + trial // 9 - 1
        trial += 1


@lean_helper
def _image(xyz: Floats, atom: int, other: int, cell: Doubles) -> tuple[float, float, float, float]:
    """`_shortest` for the vector from `other` to `atom`."""
    x, y = xyz[atom, 0] - xyz[other, 0], xyz[atom, 1] - xyz[other, 1]
    return _shortest(x, y, xyz[atom, 2] - xyz[other, 2], cell)


@lean_kernel
def distances(xyz: Floats, box: Floats, pairs: Ints, cell: Doubles, out: Doubles) -> None:
    """The distance between the nearest images of each pair of atoms in one frame."""
    periodic = _prepare(box, cell)
    for n in range(len(pairs)):
        atom, other = pairs[n, 0], pairs[n, 1]
        out[n] = np.sqrt(
            _image(xyz, atom, other, cell)[3] if periodic else _squared(xyz, atom, other)
        )


@lean_kernel
def follow_links(
    flat: Floats,
    boxes: Floats,
    links: NDArray[np.uint32],
    limits: Floats,
    cell: Doubles,
    outcomes: Bytes,
) -> None:
    """In each frame, move each link's first atom to its image nearest the second.

    `flat` is (frames, 3 × atoms). `links` holds, parents first, the places in a frame of each
    atom's x and its parent's in turn. `limits` is how long each link may be, in Å.
    """
    one, two = np.uint64(1), np.uint64(2)  # unsigned indices skip the test for negative ones
    for frame in range(len(flat)):
        if not _prepare(boxes[frame], cell):
            continue
        atoms, near, outcome = flat[frame], np.float32(cell[_NEAR]), 0
        sx = sy = sz = np.float32(0)
        for n in range(np.uint64(len(limits))):
            i, j = np.uint64(links[two * n]), np.uint64(links[two * n + one])
            x, y = atoms[i] - atoms[j], atoms[i + one] - atoms[j + one]
            z = atoms[i + two] - atoms[j + two]
            if x * x + y * y + z * z <= near:
                continue
            # Neighbours mostly need the same shift.
            length = (x + sx) * (x + sx) + (y + sy) * (y + sy) + (z + sz) * (z + sz)
            if length > near and cell[_SKEW] == 0:
                sx = np.float32(-cell[0] * np.rint(x * cell[9]))
                sy = np.float32(-cell[4] * np.rint(y * cell[13]))
                sz = np.float32(-cell[8] * np.rint(z * cell[17]))
                length = (x + sx) * (x + sx) + (y + sy) * (y + sy) + (z + sz) * (z + sz)
            elif length > near:
                image = _shortest(x, y, z, cell)
                sx, sy, sz = np.float32(image[0]), np.float32(image[1]), np.float32(image[2])
                length = np.float32(image[3])
            outcome |= MOVED if abs(sx) + abs(sy) + abs(sz) > 0 else 0
            atoms[i] += sx
            atoms[i + one] += sy
            atoms[i + two] += sz
            outcome |= STRETCHED if length > limits[n] * limits[n] else 0
        outcomes[frame] |= outcome


@lean_helper
def _closest_contacts(
    xyz: Floats, points: Ints, pieces: Ints, cell: Doubles, best: Doubles, out: Ints
) -> None:
    """Join the pieces by their closest contacts, from piece 0 on (Prim's algorithm).

    A contact as stored beats a slightly closer one through the box, because a frame that was
    fitted after the run may overlap its own images.
    """
    for i in range(len(points)):
        best[i, 0], best[i, 1], best[i, 2] = np.inf, points[0], 0
    newest = 0
    for row in range(len(out)):
        for j in range(len(points)):
            if pieces[points[j]] == newest:
                best[j, 0] = -1.0
        for j in range(len(points)):
            if pieces[points[j]] != newest:
                continue
            for i in range(len(points)):
                if best[i, 0] < 0:
                    continue
                length = np.float64(_squared(xyz, points[i], points[j]))
                cost, across = np.sqrt(length), 0
                if length > cell[_NEAR]:
                    image = np.sqrt(_image(xyz, points[i], points[j], cell)[3])
                    if max(image, _TOUCHING) + _TOUCHING < cost:
                        cost, across = max(image, _TOUCHING) + _TOUCHING, 1
                if cost < best[i, 0]:
                    best[i, 0], best[i, 1], best[i, 2] = cost, points[j], across
        chosen = -1
        for i in range(len(points)):
            if best[i, 0] >= 0 and (chosen < 0 or best[i, 0] < best[chosen, 0]):
                chosen = i
        out[row, 0], out[row, 1], out[row, 2] = points[chosen], best[chosen, 1], best[chosen, 2]
        newest = pieces[points[chosen]]


@lean_kernel
def join_pieces(
    xyz: Floats,
    boxes: Floats,
    pieces: Ints,
    points: Ints,
    usual: Ints,
    contacts: Ints,
    cell: Doubles,
    scratch: Doubles,
    outcomes: Bytes,
) -> None:
    """In each frame, move whole pieces of chain to the images in which they touch.

    Parameters
    ----------
    pieces, points
        Each atom's piece (-1 for none), and some atoms of every piece.
    usual, contacts
        A row for each piece but the first: (atom, partner in an earlier row's piece, whether to
        take the nearest image). While the `usual` ones hold, no others are sought; it may have
        no rows. `contacts` is left with the last frame's.
    scratch
        Three numbers for each point.
    """
    for frame in range(len(xyz)):
        if not _prepare(boxes[frame], cell):
            continue
        atoms, holding = xyz[frame], len(usual) == len(contacts)
        for row in range(len(usual)):
            length = np.float64(_squared(atoms, usual[row, 0], usual[row, 1]))
            # Small chains rearrange until the old contact lies through the box by chance.
            if len(points) > _FEW_POINTS:
                length = _image(atoms, usual[row, 0], usual[row, 1], cell)[3]
            holding = holding and bool(length <= CONTACT * CONTACT)
            contacts[row, 0], contacts[row, 1], contacts[row, 2] = usual[row, 0], usual[row, 1], 1
        if not holding:
            _closest_contacts(atoms, points, pieces, cell, scratch, contacts)
        shifts, apart = scratch, False
        shifts[0, 0] = shifts[0, 1] = shifts[0, 2] = 0.0
        for row in range(len(contacts)):
            atom, other = contacts[row, 0], contacts[row, 1]
            shift = _image(atoms, atom, other, cell)
            for k in range(3):
                own = shift[k] * contacts[row, 2]
                shifts[pieces[atom], k] = shifts[pieces[other], k] + own
                apart |= own != 0
        if apart:
            outcomes[frame] |= MOVED
            for atom in range(len(pieces)):
                if pieces[atom] > 0:
                    for k in range(3):
                        atoms[atom, k] += shifts[pieces[atom], k]
