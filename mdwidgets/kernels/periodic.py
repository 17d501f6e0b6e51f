"""Make molecules whole in a periodic box of any shape.

A box is nine numbers, its three vectors in a row. Atoms only ever move by whole box vectors,
and only when that brings them nearer to the atom they are linked to.
"""

import numpy as np
from numpy.typing import NDArray

from mdwidgets.kernels.simd import inlined, kernel

Floats = NDArray[np.float32]
Ints = NDArray[np.int64]

SMALLEST_BOX = 12.0
"""A box with a shorter edge, in Å, is a placeholder."""

CONTACT = 12.0
"""Two chains still touch while their linked atoms are within this many Å."""

MOVED, STRETCHED = 1, 2
"""Bits of a frame's outcome: atoms were moved; a bond is still too long."""

_TOUCHING = 4.0  # Å between the Cα atoms of chains in contact


@inlined
def _prepare(box: Floats, cell: NDArray[np.float64]) -> float:
    """Fill `cell` with the box and its inverse.

    Returns the squared distance below which an image is surely the nearest, or 0 for no box.
    """
    for k in range(9):
        cell[k] = box[k]
    shortest = np.inf
    for i in range(3):
        u, v = 3 * ((i + 1) % 3), 3 * ((i + 2) % 3)
        for k in range(3):
            p, q = (k + 1) % 3, (k + 2) % 3
            cell[9 + 3 * i + k] = cell[u + p] * cell[v + q] - cell[u + q] * cell[v + p]
        own, plus, minus = 0.0, 0.0, 0.0
        for k in range(3):
            own += cell[u + k] ** 2
            plus += (cell[u + k] + cell[v + k]) ** 2
            minus += (cell[u + k] - cell[v + k]) ** 2
        shortest = min(shortest, own, plus, minus)
    volume = cell[0] * cell[9] + cell[1] * cell[10] + cell[2] * cell[11]
    if not (shortest >= SMALLEST_BOX**2 and 100.0 < abs(volume) < np.inf):
        return 0.0
    inverse = 1.0 / volume
    for k in range(9, 18):
        cell[k] *= inverse
    return shortest / 4


@kernel
def _image(
    x: float, y: float, z: float, cell: NDArray[np.float64], near: float
) -> tuple[float, float, float, float]:
    """The shift that takes a vector to its shortest image, and that image's squared length."""
    a = -np.rint(x * cell[9] + y * cell[10] + z * cell[11])
    b = -np.rint(x * cell[12] + y * cell[13] + z * cell[14])
    c = -np.rint(x * cell[15] + y * cell[16] + z * cell[17])
    best = (0.0, 0.0, 0.0, np.inf)
    square = cell[1] == cell[2] == cell[3] == cell[5] == cell[6] == cell[7] == 0
    for trial in range(13, 40):  # rounding itself, then in a skewed box its 26 neighbours
        i, j, k = a + trial % 3 - 1, b + trial // 3 % 3 - 1, c + trial // 9 % 3 - 1
        sx = i * cell[0] + j * cell[3] + k * cell[6]
        sy = i * cell[1] + j * cell[4] + k * cell[7]
        sz = i * cell[2] + j * cell[5] + k * cell[8]
        length = (x + sx) ** 2 + (y + sy) ** 2 + (z + sz) ** 2
        if length < best[3]:
            best = (sx, sy, sz, length)
        if square or length <= near:
            break
    return best


@inlined
def _between(xyz: Floats, atom: int, other: int) -> tuple[float, float, float]:
    i, j = np.uint64(atom), np.uint64(other)
    return xyz[i, 0] - xyz[j, 0], xyz[i, 1] - xyz[j, 1], xyz[i, 2] - xyz[j, 2]


@kernel
def distances(xyz: Floats, box: Floats, pairs: Ints, out: NDArray[np.float64]) -> None:
    """The distance between the nearest images of each pair of atoms in one frame."""
    cell = np.empty(18)
    near = _prepare(box, cell)
    for n in range(len(pairs)):
        x, y, z = _between(xyz, pairs[n, 0], pairs[n, 1])
        length = x * x + y * y + z * z
        out[n] = np.sqrt(_image(x, y, z, cell, near)[3] if 0 < near < length else length)


@kernel
def _follow(
    xyz: Floats, links: Ints, limits: Floats, cell: NDArray[np.float64], near: float
) -> int:
    """Move each link's first atom to its image nearest the second."""
    outcome = 0
    for n in range(len(links)):
        atom = links[n, 0]
        x, y, z = _between(xyz, atom, links[n, 1])
        length = x * x + y * y + z * z
        if length > near:
            sx, sy, sz, length = _image(x, y, z, cell, near)
            if sx != 0 or sy != 0 or sz != 0:
                xyz[atom, 0] += sx
                xyz[atom, 1] += sy
                xyz[atom, 2] += sz
                outcome |= MOVED
            if length > limits[n] ** 2:
                outcome |= STRETCHED
    return outcome


@kernel
def _closest_contacts(
    xyz: Floats, points: Ints, pieces: Ints, cell: NDArray[np.float64], near: float, out: Ints
) -> None:
    """Join the pieces by their closest contacts, from piece 0 on (Prim's algorithm).

    A row of `out` is (atom, partner already joined, whether to take the nearest image). A
    contact as stored beats a slightly closer one through the box, because a frame that was
    fitted after the run may overlap its own images.
    """
    score = np.empty(len(points))
    partner = np.empty((len(points), 2), np.int64)
    for i in range(len(points)):
        score[i], partner[i, 0], partner[i, 1] = np.inf, points[0], 0
    newest = 0
    for row in range(len(out)):
        for j in range(len(points)):
            if pieces[points[j]] == newest:
                score[j] = -1.0
        for j in range(len(points)):
            if pieces[points[j]] != newest:
                continue
            for i in range(len(points)):
                if score[i] < 0:
                    continue
                x, y, z = _between(xyz, points[i], points[j])
                length = x * x + y * y + z * z
                cost, across = np.sqrt(np.float64(length)), 0
                if length > near:
                    image = max(np.sqrt(_image(x, y, z, cell, near)[3]), _TOUCHING) + _TOUCHING
                    if image < cost:
                        cost, across = image, 1
                if cost < score[i]:
                    score[i], partner[i, 0], partner[i, 1] = cost, points[j], across
        best = -1
        for i in range(len(points)):
            if score[i] >= 0 and (best < 0 or score[i] < score[best]):
                best = i
        out[row, 0], out[row, 1], out[row, 2] = points[best], partner[best, 0], partner[best, 1]
        newest = pieces[points[best]]


@kernel
def make_whole(
    xyz: Floats,
    boxes: Floats,
    links: Ints,
    limits: Floats,
    n_spine: int,
    pieces: Ints,
    points: Ints,
    usual: Ints,
    contacts: Ints,
    outcomes: NDArray[np.uint8],
) -> None:
    """Repair frames (frames, atoms, 3) in place, and set each one's outcome.

    Parameters
    ----------
    links, limits
        Pairs (atom, parent), parents first, and how long each may be in Å. The first `n_spine`
        make up the unbroken pieces of chain. The rest hang on those, or form small molecules.
    pieces, points
        Each atom's piece (-1 off the spine), and some atoms of every piece.
    usual, contacts
        Contacts that hold the pieces together, a row for each piece but the first. While the
        `usual` ones hold, no others are sought. `contacts` is left with the last frame's.
    """
    cell = np.empty(18)
    shifts = np.empty((len(contacts) + 1, 3))
    for frame in range(len(xyz)):
        atoms, near = xyz[frame], _prepare(boxes[frame], cell)
        outcomes[frame] = 0
        if near == 0:
            continue
        outcome = _follow(atoms, links[:n_spine], limits[:n_spine], cell, near)
        holding = len(usual) == len(contacts)
        for row in range(len(usual)):
            x, y, z = _between(atoms, usual[row, 0], usual[row, 1])
            holding &= _image(x, y, z, cell, near)[3] <= CONTACT**2
            contacts[row, 0], contacts[row, 1], contacts[row, 2] = usual[row, 0], usual[row, 1], 1
        if not holding:
            _closest_contacts(atoms, points, pieces, cell, near, contacts)
        shifts[0, 0] = shifts[0, 1] = shifts[0, 2] = 0.0
        apart = False
        for row in range(len(contacts)):
            atom, other = contacts[row, 0], contacts[row, 1]
            x, y, z = _between(atoms, atom, other)
            shift = _image(x, y, z, cell, near)
            for k in range(3):
                own = shift[k] if contacts[row, 2] else 0.0
                shifts[pieces[atom], k] = shifts[pieces[other], k] + own
                apart |= own != 0
        if apart:
            outcome |= MOVED
            for atom in range(len(pieces)):
                if pieces[atom] > 0:
                    for k in range(3):
                        atoms[atom, k] += shifts[pieces[atom], k]
        outcomes[frame] = outcome | _follow(atoms, links[n_spine:], limits[n_spine:], cell, near)
