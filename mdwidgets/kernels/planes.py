"""DCD files hold all x, then all y, then all z."""

import numpy as np

from mdwidgets.arrays import Floats
from mdwidgets.kernels.raw_bytes import lean_kernel


@lean_kernel
def interleave(x: Floats, y: Floats, z: Floats, out: Floats) -> None:
    """Fill `out` (3 × atoms,) atom by atom."""
    one, two, three = np.uint64(1), np.uint64(2), np.uint64(3)
    for atom in range(np.uint64(len(x))):
        out[three * atom] = x[atom]
        out[three * atom + one] = y[atom]
        out[three * atom + two] = z[atom]
