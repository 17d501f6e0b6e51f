"""DCD files hold all x, then all y, then all z."""

import numpy as np

from mdwidgets.arrays import Floats, Ints
from mdwidgets.kernels.raw_bytes import lean_kernel, read_exactly


@lean_kernel
def read_planes(descriptor: int, origins: Ints, apart: int, planes: Floats, out: Floats) -> int:
    """Fill `out` (frames, 3 × atoms) atom by atom. Returns the first frame cut short, or -1.

    A frame's x start at its origin in the file, and its y and z each `apart` bytes later.
    `planes` is room for the three of as many atoms as stay in the processor's cache.
    """
    one, two, three = np.uint64(1), np.uint64(2), np.uint64(3)
    atoms, most = out.shape[1] // 3, planes.shape[1]
    x, y, z = planes[0], planes[1], planes[2]
    for frame in range(len(origins)):
        for first in range(0, atoms, most):
            count = min(most, atoms - first)
            for axis in range(3):
                place = np.int64(planes.ctypes.data) + 4 * most * axis
                origin = origins[frame] + axis * apart + 4 * first
                if not read_exactly(descriptor, place, 4 * count, origin):
                    return frame
            target = out[frame, 3 * first :]
            for atom in range(np.uint64(count)):
                target[three * atom] = x[atom]
                target[three * atom + one] = y[atom]
                target[three * atom + two] = z[atom]
    return -1
