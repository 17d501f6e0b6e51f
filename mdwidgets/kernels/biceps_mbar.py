"""One pass of MBAR over samples whose energies are linear in a few terms."""

import math

import numpy as np

from mdwidgets.arrays import Doubles
from mdwidgets.kernels.compiling import kernel

_NEGLIGIBLE = -30.0


@kernel
def mbar_sums(terms: Doubles, ladder: Doubles, free: Doubles) -> tuple[float, Doubles]:
    """Sum over samples ln Σ_k exp(free_k − u_k), and the outer product of the rungs' shares of it.

    u_k is ``ladder[k] @ terms[i]``, for `terms` (samples, 3) and `ladder` (rungs, 3). The matrix
    of all u is never formed, and the sums run in one order whatever the thread count.
    """
    rungs = free.size
    shares, products = np.empty(rungs), np.zeros((rungs, rungs))
    log_sum = 0.0
    for i in range(terms.shape[0]):
        a, b, c = terms[i, 0], terms[i, 1], terms[i, 2]
        top = -np.inf
        for k in range(rungs):
            shares[k] = free[k] - (ladder[k, 0] * a + ladder[k, 1] * b + ladder[k, 2] * c)
            top = max(top, shares[k])
        # A sample counts only on the rungs near its own.
        first, last = 0, rungs - 1
        while first < last and shares[first] - top < _NEGLIGIBLE:
            first += 1
        while first < last and shares[last] - top < _NEGLIGIBLE:
            last -= 1
        near, whole = shares[first : last + 1], 0.0
        for k in range(near.size):
            near[k] = math.exp(max(near[k] - top, 10 * _NEGLIGIBLE))
            whole += near[k]
        log_sum += top + math.log(whole)
        for k in range(near.size):
            share, row = near[k] / (whole * whole), products[first + k, first : last + 1]
            for m in range(near.size):
                row[m] += share * near[m]
    return log_sum, products
