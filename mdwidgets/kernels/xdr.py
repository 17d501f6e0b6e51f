"""Index GROMACS's XTC and TRR files, and decode XTC frames.

The decoder stops at the last atom wanted, so the solvent behind a protein costs nothing, and
steps over the groups of atoms that hold none. It trusts no number in the file: every read is
bounded by the frame, and every write by the output.
"""

from typing import Any

import numpy as np

from mdwidgets.arrays import Bytes, Doubles, Floats, Ints
from mdwidgets.kernels.raw_bytes import (
    bit_length,
    divide,
    float32_at,
    float64_at,
    int32_at,
    int64_at,
    lean_helper,
    lean_kernel,
    reversed_bytes,
)

XTC_MAGIC, LARGE_XTC_MAGIC, TRR_MAGIC = 1995, 2023, 1993

HEADER = 96
"""Bytes that hold any frame's header."""

PADDING = 256
"""Bytes that must follow the data in a buffer, so that whole words can be loaded at its end."""

# The format's ranges for small differences: three numbers below entry k pack into k bits.
# fmt: off
_RANGES = np.array([
    0, 0, 0, 0, 0, 0, 0, 0, 0, 8, 10, 12, 16, 20, 25, 32, 40, 50, 64, 80, 101, 128, 161, 203, 256,
    322, 406, 512, 645, 812, 1024, 1290, 1625, 2048, 2580, 3250, 4096, 5060, 6501, 8192, 10321,
    13003, 16384, 20642, 26007, 32768, 41285, 52015, 65536, 82570, 104031, 131072, 165140, 208063,
    262144, 330280, 416127, 524287, 660561, 832255, 1048576, 1321122, 1664510, 2097152, 2642245,
    3329021, 4194304, 5284491, 6658042, 8388607, 10568983, 13316085, 16777216,
], np.int64)
# fmt: on

_wide: Any = np.int64  # also keeps numba from compiling a helper again for each constant


@lean_helper
def _xtc_length(data: Bytes, at: int, n_atoms: int) -> int:
    """The length of the frame that starts at `at`, or -1 if none does."""
    magic = int32_at(data, at)
    if (magic != XTC_MAGIC and magic != LARGE_XTC_MAGIC) or int32_at(data, at + 4) != n_atoms:
        return -1
    if n_atoms <= 9:  # so few atoms are stored as plain floats
        return 56 + 12 * n_atoms
    packed = int32_at(data, at + 88) if magic == XTC_MAGIC else int64_at(data, at + 88)
    if packed < 0 or packed > 16 * n_atoms + 64:
        return -1
    return (92 if magic == XTC_MAGIC else 96) + (packed + 3) // 4 * 4


@lean_kernel
def scan_xtc(
    data: Bytes, size: int, left: int, n_atoms: int, starts: Ints, times: Doubles
) -> tuple[int, int]:
    """Find the whole frames whose headers lie in ``data[:size]``, with `left` bytes in the file.

    Fills `starts` and `times`, and returns their count and where the next frame would start.
    """
    count, at = 0, _wide(0)
    while count < len(starts) and at < size and (at + HEADER <= size or size == left):
        length = _xtc_length(data, at, n_atoms)
        if length < 0 or at + length > left:
            break
        starts[count], times[count] = at, float32_at(data, at + 12)
        count, at = count + 1, at + length
    return count, at


@lean_kernel
def scan_trr(
    data: Bytes, size: int, left: int, n_atoms: int, starts: Ints, times: Doubles
) -> tuple[int, int]:
    """As `scan_xtc`, passing over frames that hold only velocities or forces."""
    count, at = 0, _wide(0)
    while count < len(starts) and at < size and (at + HEADER <= size or size == left):
        if int32_at(data, at) != TRR_MAGIC or int32_at(data, at + 64) != n_atoms:
            break
        body, smallest, vectors = 0, 0, 0
        for block in range(10):  # ..., box, virial, pressure, ..., positions, velocities, forces
            length = _wide(int32_at(data, at + 24 + 4 * block))
            body, smallest = body + length, min(smallest, length)
            vectors = max(vectors, length if block >= 7 else 0)
        double = vectors == 24 * n_atoms or int32_at(data, at + 32) == 72
        length = (92 if double else 84) + body
        if smallest < 0 or at + length > left:
            break
        if int32_at(data, at + 52):
            starts[count] = at
            times[count] = float64_at(data, at + 76) if double else float32_at(data, at + 76)
            count += 1
        at += length
    return count, at


@lean_helper
def _bits(data: Bytes, bit: int, count: int) -> int:
    """Up to 56 bits, from the most significant on."""
    return (int64_at(data, bit >> 3) >> (64 - (bit & 7) - count)) & ((1 << count) - 1)


@lean_helper
def _number(data: Bytes, bit: int, count: int) -> int:
    """Up to 56 bits that hold a number's bytes from the least significant on."""
    whole = (count - 1) & ~7
    word = int64_at(data, bit >> 3) << (bit & 7)
    top = (word >> (64 - count)) & ((1 << (count - whole)) - 1)
    return (reversed_bytes(word) & ((1 << whole) - 1)) | (top << whole)


@lean_helper
def _triple(data: Bytes, bit: int, count: int, range_y: int, range_z: int) -> tuple[int, int, int]:
    """The three digits of a mixed-radix number of up to 73 bits."""
    if count <= 56:
        rest, z = divide(_number(data, bit, count), range_z)
    else:
        high, carry = divide(_number(data, bit + 32, count - 32), range_z)
        rest, z = divide((carry << 32) | _number(data, bit, _wide(32)), range_z)
        rest += high << 32
    x, y = divide(rest, range_y)
    return x, y, z


@lean_helper
def _unpack(data: Bytes, at: int, end: int, n_atoms: int, atoms: Ints, out: Ints) -> bool:
    """Write at least these atoms' grid positions, and return whether the frame is sound."""
    low_x, low_y, low_z = int32_at(data, at + 60), int32_at(data, at + 64), int32_at(data, at + 68)
    range_x = _wide(int32_at(data, at + 72)) - low_x + 1
    range_y = _wide(int32_at(data, at + 76)) - low_y + 1
    range_z = _wide(int32_at(data, at + 80)) - low_z + 1
    if min(range_x, range_y, range_z) < 1:
        return False
    separate = (range_x | range_y | range_z) > 0xFFFFFF
    area = range_x * range_y
    above = (area >> 24) * range_z + (((area & 0xFFFFFF) * range_z) >> 24)
    large_bits = 24 + bit_length(above) if above else bit_length(area * range_z)
    small_bits = _wide(int32_at(data, at + 84))
    bit = 8 * (at + (92 if int32_at(data, at) == XTC_MAGIC else 96))
    bits_x, bits_y, bits_z = bit_length(range_x), bit_length(range_y), bit_length(range_z)
    large_bits = bits_x + bits_y + bits_z if separate else large_bits
    atom, run, done = 0, 0, np.uint64(0)
    while done < len(atoms):
        first, bit = bit, bit + large_bits
        code = _bits(data, bit, _wide(6))
        renewed = code >> 5  # a new length for the runs of small differences, and a new range
        longer = (code & 31) * 11 >> 5  # a third; no branch, as none could be predicted here
        run = longer if renewed else run
        change, bit = renewed * ((code & 31) - 3 * longer - 1), bit + 1 + 5 * renewed
        if (atom + run >= n_atoms) | (
            (run > 0) & ((small_bits < 9) | (small_bits >= len(_RANGES)))
        ):
            return False
        if bit + run * small_bits > 8 * end:
            return False
        if atom + run < atoms[done] and large_bits <= 56 and not separate:
            if _number(data, first, large_bits) >= area * range_z:
                return False
            atom, bit, small_bits = atom + run + 1, bit + run * small_bits, small_bits + change
            continue
        if separate:
            x, y = _bits(data, first, bits_x), _bits(data, first + bits_x, bits_y)
            z = _bits(data, first + bits_x + bits_y, bits_z)
        else:
            x, y, z = _triple(data, first, large_bits, range_y, range_z)
        if x >= range_x:
            return False
        x, y, z = x + low_x, y + low_y, z + low_z
        # An atom stored in full comes second in its run, which suits water.
        place = 3 * (atom + 1 if run else atom)
        out[place], out[place + 1], out[place + 2] = x, y, z
        for step in range(run):
            span = _RANGES[small_bits]
            dx, dy, dz = _triple(data, bit, small_bits, span, span)
            bit += small_bits
            x, y, z = x + dx - (span >> 1), y + dy - (span >> 1), z + dz - (span >> 1)
            place = 3 * (atom + step + 1 if step else atom)
            out[place], out[place + 1], out[place + 2] = x, y, z
        atom, small_bits = atom + run + 1, small_bits + change
        if atoms[-1] < len(atoms):  # every atom so far is wanted
            done = np.uint64(atom)
        while done < len(atoms) and atoms[done] < atom:
            done += np.uint64(1)
    return atom < n_atoms or bit > 8 * (at + _xtc_length(data, at, n_atoms) - 5)


@lean_kernel
def decode_xtc(
    data: Bytes,
    edges: Ints,
    groups: Ints,
    hops: Ints,
    n_atoms: int,
    atoms: Ints,
    grid: Ints,
    xyz: Floats,
    boxes: Floats,
) -> int:
    """Decode frames into `xyz` and `boxes`, in Å. Returns the first damaged one, or -1.

    Output frame i lies ``hops[i]`` frames into ``data[edges[g]:edges[g + 1]]``, where
    ``g = groups[i]``. `atoms` ascend, and `grid` has room for ten atoms beyond the last of them.
    A frame that was written with coordinates that overflow the format comes out as NaN.
    """
    group, hop, at, end = -1, 0, edges[0], edges[0]
    for frame in range(len(groups)):
        if groups[frame] != group:
            group, hop = groups[frame], 0
            at, end = edges[group], edges[group + 1]
        while True:
            length = _xtc_length(data, at, n_atoms) if at + 56 <= end else -1
            if length < 0:
                return frame
            if hop >= hops[frame]:
                break
            at, hop = at + length, hop + 1
        for k in range(9):
            boxes[frame, k] = np.float32(10) * float32_at(data, at + 16 + 4 * k)
        if n_atoms <= 9:
            for i in range(len(atoms)):
                for k in range(3):
                    value = float32_at(data, at + 56 + 12 * atoms[i] + 4 * k)
                    xyz[frame, i, k] = np.float32(10) * value
            continue
        scale = 10.0 / float32_at(data, at + 56)
        for k in range(6):
            if abs(_wide(int32_at(data, at + 60 + 4 * k))) >= 2**30:
                scale = np.nan
        if scale == scale and not (
            scale > 0 and _unpack(data, at, min(end, at + length), n_atoms, atoms, grid)
        ):
            return frame
        for i in range(len(atoms)):
            place = np.uint64(3 * atoms[i])
            for k in range(3):
                xyz[frame, i, k] = scale * grid[place + np.uint64(k)]
    return -1
