"""Make molecules whole in a periodic box of any shape, and choose their images by contact.

A box is nine numbers, its three vectors in a row. Atoms only ever move by whole box vectors.
"""

import numpy as np
from numpy.typing import NDArray

from mdwidgets.arrays import Bools, Bytes, Doubles, Floats, Ints
from mdwidgets.kernels.raw_bytes import bit_length, divide, lean_helper, lean_kernel
from mdwidgets.kernels.simd import LANES, absolute, bits, load

SMALLEST_BOX = 12.0
"""A box with a shorter edge, in Å, is a placeholder."""

MOVED, STRETCHED, TORN, APART = 1, 2, 4, 8
"""Bits of a frame's outcome: atoms were moved; a link is too long; one is far too long, in every
image; a piece touches nothing."""

CELL = 20 + 4 * 13
"""The length of a prepared box: its vectors, their inverse, `_NEAR`, `_SKEW` and `_STEPS`."""

_NEAR = 18  # the squared distance within which an image is surely the nearest
_SKEW = 19  # 0 for a rectangular box
_STEPS = 20  # in a skewed one, the ways to half of its neighbours, and half of each one's square

_TEAR = 10.0  # Å, which no strain explains
_CLASH, _TOUCHING, _REACH = 3.5, 8.0, 10.0  # Å between Cα atoms
_INTERFACE = 20.0  # a score of about 100 contacts, which no box allows in two images
_AS_STORED = 3.0  # how many times better an image must be than a contact in the file


@lean_helper
def _prepare(box: Floats, cell: Doubles) -> bool:
    """Fill `cell`, and return whether the box is a real one."""
    if box[0] == 0 and box[1] == 0 and box[2] == 0:
        return False
    cell[_SKEW] = 0.0
    for k in range(9):
        cell[k] = box[k]
        cell[_SKEW] += abs(box[k]) if k % 4 else 0.0
    for i in range(3):
        u, v = 3 * ((i + 1) % 3), 3 * ((i + 2) % 3)
        for k in range(3):
            p, q = (k + 1) % 3, (k + 2) % 3
            cell[9 + 3 * i + k] = cell[u + p] * cell[v + q] - cell[u + q] * cell[v + p]
    volume = cell[0] * cell[9] + cell[1] * cell[10] + cell[2] * cell[11]
    for k in range(9, 18):
        cell[k] /= volume
    shortest = min(cell[0] * cell[0], cell[4] * cell[4], cell[8] * cell[8])
    if cell[_SKEW]:
        shortest = np.inf
        for n in range(13):
            at, square = _STEPS + 4 * n, 0.0
            for k in range(3):
                step = (n % 3 - 1) * cell[k] + (n // 3 % 3 - 1) * cell[3 + k]
                cell[at + k] = step + (n // 9 - 1) * cell[6 + k]
                square += cell[at + k] * cell[at + k]
            cell[at + 3], shortest = square / 2, min(shortest, square)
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
    sx = a * cell[0] + b * cell[3] + c * cell[6]
    sy = a * cell[1] + b * cell[4] + c * cell[7]
    sz = a * cell[2] + b * cell[5] + c * cell[8]
    while True:  # in a skewed box, rounding may end in a neighbour of the right cell
        u, v, w = x + sx, y + sy, z + sz
        length, gain, best, sign = u * u + v * v + w * w, 1e-6, 0, 0.0
        if cell[_SKEW] and cell[_NEAR] < length < 1e14:
            for at in range(_STEPS, CELL, 4):
                along = u * cell[at] + v * cell[at + 1] + w * cell[at + 2]
                if abs(along) - cell[at + 3] > gain:
                    gain, best, sign = abs(along) - cell[at + 3], at, 1.0 if along < 0 else -1.0
        if not best:
            return sx, sy, sz, length
        sx, sy, sz = sx + sign * cell[best], sy + sign * cell[best + 1], sz + sign * cell[best + 2]


@lean_helper
def _image(xyz: Floats, atom: int, other: int, cell: Doubles) -> tuple[float, float, float, float]:
    """`_shortest` for the vector from `other` to `atom`."""
    i, j = np.uint64(atom), np.uint64(other)
    x, y, z = xyz[i, 0] - xyz[j, 0], xyz[i, 1] - xyz[j, 1], xyz[i, 2] - xyz[j, 2]
    length = np.float64(x * x + y * y + z * z)
    return (0.0, 0.0, 0.0, length) if length <= cell[_NEAR] else _shortest(x, y, z, cell)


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
    """In each frame, move each link's first atom to its image nearest the second, if that mends it.

    `flat` is (frames, 3 × atoms). `links` holds, parents first, the places in a frame of each
    atom's x and its parent's in turn. `limits` is the square of how long each may be, in Å².
    Without a box the links are only checked.
    """
    one, two = np.uint64(1), np.uint64(2)  # unsigned indices skip the test for negative ones
    for frame in range(len(flat)):
        near = np.float32(cell[_NEAR] if _prepare(boxes[frame], cell) else np.inf)
        atoms, outcome = flat[frame], 0
        sx = sy = sz = np.float32(0)
        for n in range(np.uint64(len(limits))):
            i, j = np.uint64(links[two * n]), np.uint64(links[two * n + one])
            x, y = atoms[i] - atoms[j], atoms[i + one] - atoms[j + one]
            z = atoms[i + two] - atoms[j + two]
            length = stored = x * x + y * y + z * z
            if not stored > min(near, limits[n]):
                continue
            if stored > near:  # neighbours mostly need the same shift
                length = (x + sx) * (x + sx) + (y + sy) * (y + sy) + (z + sz) * (z + sz)
            if length > near:
                image = _shortest(x, y, z, cell)
                sx, sy, sz = np.float32(image[0]), np.float32(image[1]), np.float32(image[2])
                length = np.float32(image[3])
            if length > max(limits[n], np.float32(_TEAR * _TEAR)):
                outcome |= TORN
                continue
            outcome |= STRETCHED if length > limits[n] else 0
            if stored > near and abs(sx) + abs(sy) + abs(sz) > 1:
                outcome |= MOVED
                atoms[i] += sx
                atoms[i + one] += sy
                atoms[i + two] += sz
        outcomes[frame] |= outcome


@lean_kernel
def follow_neighbours(
    flat: Floats, boxes: Floats, follows: NDArray[np.uint16], cell: Doubles, outcomes: Bytes
) -> None:
    """`follow_links` for water, whose atoms each follow the one before, and seldom need moving.

    `follows` is `neighbour_bits` of those atoms.
    """
    last = flat.shape[1] - LANES
    for frame in range(len(flat)):
        if not _prepare(boxes[frame], cell):
            continue
        atoms = flat[frame]
        for word in range(len(follows)):
            at, suspects = 3 + word * LANES, np.int64(follows[word])
            if at <= last:
                suspects &= bits(absolute(load(atoms, at) - load(atoms, at - 3)) > 4.0)
            while suspects:
                lane = bit_length(suspects & -suspects) - 1
                i = divide(at + lane, 3)[0] * 3
                x, y = atoms[i] - atoms[i - 3], atoms[i + 1] - atoms[i - 2]
                z, later = atoms[i + 2] - atoms[i - 1], -1 << (i + 3 - at)
                suspects &= later
                if max(abs(x), abs(y), abs(z)) > 4:
                    shift = _shortest(x, y, z, cell)
                    if shift[3] < 16 and abs(shift[0]) + abs(shift[1]) + abs(shift[2]) > 1:
                        outcomes[frame] |= MOVED
                        suspects |= follows[word] & later & ~(later << 1)  # it left the next behind
                        for axis in range(3):
                            atoms[i + axis] += np.float32(shift[axis])


def neighbour_bits(follows: Bools) -> NDArray[np.uint16]:
    """From (atoms,): a bit for each coordinate from the second atom's on, `LANES` to a word."""
    each = np.pad(follows[1:].repeat(3), (0, -3 * (len(follows) - 1) % LANES))
    return (each.reshape(-1, LANES) @ (1 << np.arange(LANES))).astype(np.uint16)


@lean_helper
def _count(shift: tuple[float, float, float, float], tally: Doubles, used: int) -> int:
    """Add a contact to its image's row: the shift, the least squared distance and the score."""
    for row in range(min(used + 1, len(tally))):
        if row == used:
            tally[row, 0], tally[row, 1], tally[row, 2] = shift[0], shift[1], shift[2]
            tally[row, 3], tally[row, 4], used = np.inf, 0.0, used + 1
        x, y, z = tally[row, 0] - shift[0], tally[row, 1] - shift[1], tally[row, 2] - shift[2]
        if abs(x) + abs(y) + abs(z) < 1:
            tally[row, 3] = min(tally[row, 3], shift[3])
            tally[row, 4] += (1 - shift[3] / (_REACH * _REACH)) ** 2
            break
    return used


@lean_helper
def _best_image(
    atoms: Floats,
    points: Ints,
    blocks: Ints,
    radii: Doubles,
    spans: tuple[int, int, int, int],
    reach: float,
    cell: Doubles,
    tally: Doubles,
) -> tuple[float, float, float, float]:
    """The shift that brings one span of blocks into its best contact with another, and its score.

    Without any contact it is the nearest image within `reach`, and minus its distance.
    """
    best, used = (0.0, 0.0, 0.0, -np.inf), 0
    for a in range(spans[0], spans[1]):
        if used == 1 and tally[0, 4] > _INTERFACE and tally[0, 3] > _CLASH * _CLASH:
            break
        for b in range(spans[2], spans[3]):
            centre = points[(blocks[b] + blocks[b + 1]) // 2]
            own = points[(blocks[a] + blocks[a + 1]) // 2]
            if _image(atoms, own, centre, cell)[3] > (reach + radii[a] + radii[b]) ** 2:
                continue
            for i in range(blocks[a], blocks[a + 1]):
                if _image(atoms, points[i], centre, cell)[3] > (reach + radii[b]) ** 2:
                    continue
                for j in range(blocks[b], blocks[b + 1]):
                    shift = _image(atoms, points[i], points[j], cell)
                    if shift[3] < _REACH * _REACH:
                        reach, used = _REACH, _count(shift, tally, used)
                    elif shift[3] < reach * reach:
                        reach = np.sqrt(shift[3])
                        best = (shift[0], shift[1], shift[2], -reach)
    for row in range(used):
        score, closest = tally[row, 4], np.sqrt(tally[row, 3])
        if abs(tally[row, 0]) + abs(tally[row, 1]) + abs(tally[row, 2]) < 1:
            score = _AS_STORED * max(score, 1.0) if closest <= _TOUCHING else score
        elif closest < _CLASH:  # a frame that was fitted after the run may overlap its images
            score = min(score, _AS_STORED * score / (1 + score))
        if score > best[3]:
            best = (tally[row, 0], tally[row, 1], tally[row, 2], score)
    return best


@lean_kernel
def join_pieces(
    xyz: Floats,
    boxes: Floats,
    points: Ints,
    blocks: Ints,
    pieces: Ints,
    members: Ints,
    starts: Ints,
    mutual: bool,
    cell: Doubles,
    radii: Doubles,
    best: Doubles,
    tally: Doubles,
    outcomes: Bytes,
) -> None:
    """In each frame, move whole pieces to their images of most contact. Piece 0 stays.

    Parameters
    ----------
    points, blocks, pieces
        The atoms by which contact is judged, the edges of small blocks of them, and the edges of
        each piece's blocks.
    members, starts
        The atoms to move, and the edges of each piece's.
    mutual
        Whether pieces go by each other too, strongest contact first (Prim's algorithm), and not
        by piece 0 alone.
    radii, best, tally
        Room for a number a block, five a piece, and five for each image that may touch.
    """
    for frame in range(len(xyz)):
        if not _prepare(boxes[frame], cell):
            continue
        atoms = xyz[frame]
        for b in range(len(radii)):
            centre, farthest = points[(blocks[b] + blocks[b + 1]) // 2], np.float32(0)
            for i in range(blocks[b], blocks[b + 1]):
                farthest = max(farthest, _squared(atoms, points[i], centre))
            radii[b] = np.sqrt(farthest)
        for q in range(len(best)):  # the shift, its score, and whether it is final
            best[q, 0] = best[q, 1] = best[q, 2] = best[q, 4] = 0.0
            best[q, 3] = -np.inf
        newest = 0
        while newest >= 0:
            best[newest, 4], chosen = 1.0, -1
            for q in range(1, len(best)):
                if best[q, 4]:
                    continue
                spans = (pieces[q], pieces[q + 1], pieces[newest], pieces[newest + 1])
                reach = max(-best[q, 3], _REACH)
                found = _best_image(atoms, points, blocks, radii, spans, reach, cell, tally)
                if found[3] > best[q, 3]:
                    best[q, 3] = found[3]
                    for k in range(3):
                        best[q, k] = best[newest, k] + found[k]
                if chosen < 0 or best[q, 3] > best[chosen, 3]:
                    chosen = q
            newest = chosen if mutual else -1
        for q in range(1, len(best)):
            outcomes[frame] |= APART if best[q, 3] < 0 else 0
            if abs(best[q, 0]) + abs(best[q, 1]) + abs(best[q, 2]) > 1:
                outcomes[frame] |= MOVED
                for n in range(starts[q], starts[q + 1]):
                    for k in range(3):
                        atoms[members[n], k] += np.float32(best[q, k])
