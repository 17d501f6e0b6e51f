"""Cut a stream of rounded time stamps into evenly spaced stretches."""

import numpy as np

from mdwidgets.arrays import Doubles
from mdwidgets.kernels.raw_bytes import lean_kernel

ROUNDING = 2.0**-23
"""The relative error allowed in a stamp: one unit in the last place of a float32."""


@lean_kernel
def extend_stretches(times: Doubles, seen: int, quantum: float, stretches: Doubles) -> int:
    """Continue the stretch in row 0 with `times`, and return the row of the one left open.

    A row holds the first frame, the first and last stamps, and the least and greatest time
    step that agree with all its stamps. `seen` frames came before, and `quantum` is the
    stamps' absolute rounding error. `stretches` needs a row more than there are stamps.
    """
    row = 0
    first, start, last = stretches[0, 0], stretches[0, 1], stretches[0, 2]
    low, high = stretches[0, 3], stretches[0, 4]
    for i in range(len(times)):
        time, share = times[i], 1.0 / (seen + i - first)
        error = ROUNDING * (abs(time) + abs(start)) + 2 * quantum
        least, most = (time - start - error) * share, (time - start + error) * share
        if least <= high and most >= low and time >= last:
            low, high = max(low, least), min(high, most)
        else:
            stretches[row, 2], stretches[row, 3], stretches[row, 4] = last, low, high
            row, first, start, low, high = row + 1, seen + i, time, 0.0, np.inf
            stretches[row, 0], stretches[row, 1] = first, start
        last = time
    stretches[row, 2], stretches[row, 3], stretches[row, 4] = last, low, high
    return row
