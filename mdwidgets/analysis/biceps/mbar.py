"""Free energies of a ladder's rungs by MBAR (Shirts and Chodera, 2008)."""

import numpy as np

from mdwidgets.arrays import Doubles
from mdwidgets.kernels.biceps_mbar import mbar_sums
from mdwidgets.runtime.parallel import checkpoint

_TOLERANCE = 1e-7


def mbar(terms: Doubles, ladder: Doubles) -> tuple[Doubles, Doubles]:
    """Solve MBAR for energies ``u_k = ladder[k] @ terms``, with equal samples from each rung.

    Parameters
    ----------
    terms
        (rungs, samples, 3)
    ladder
        (rungs, 3)

    Returns
    -------
    free
        (rungs,) −ln Z of each rung, less that of the first.
    overlap
        (rungs, rungs), whose rows sum to 1.
    """
    rungs, count = terms.shape[:2]
    pooled, ladder = np.array(terms.reshape(-1, 3)), np.array(ladder)
    free = neighbour_estimate(terms, ladder)

    def evaluate(free: Doubles) -> tuple[float, Doubles]:
        checkpoint()
        log_sum, products = mbar_sums(pooled, ladder, free)
        return log_sum / count - free.sum(), products / count

    # Newton's method on MBAR's convex objective. Where rungs do not overlap the Hessian is
    # singular, so steps are damped, and halved until they go downhill.
    value, overlap = evaluate(free)
    for _ in range(50):
        mass = overlap.sum(axis=1)
        if np.abs(mass - 1).max() < _TOLERANCE:
            break
        hessian = (np.diag(mass + 1e-9) - overlap)[1:, 1:]
        step = np.r_[0.0, _solve(hessian, 1 - mass[1:])]
        step /= max(1.0, np.abs(np.diff(step)).max() / 20)
        for _ in range(20):
            trial = evaluate(free + step)
            if trial[0] <= value + 1e-12 * (abs(value) + np.abs(free).sum() + rungs):
                break
            step /= 2
        else:
            break
        free, (value, overlap) = free + step, trial
    return free, overlap


def neighbour_estimate(terms: Doubles, ladder: Doubles) -> Doubles:
    """Rough free energies, from exponential averages that meet halfway between neighbours."""
    from scipy.special import logsumexp

    half = np.diff(ladder, axis=0) / 2
    up, down = (np.einsum("kit,kt->ki", side, half) for side in (terms[:-1], terms[1:]))
    return np.r_[0.0, np.cumsum(logsumexp(down, axis=1) - logsumexp(-up, axis=1))]


def _solve(matrix: Doubles, right: Doubles) -> Doubles:
    """Solve a positive definite system. LAPACK's rounding would follow its thread count."""
    rows = np.column_stack([matrix, right])
    for k in range(len(rows)):
        pivot = rows[k, k:] / rows[k, k]
        rows[:, k:] -= np.outer(rows[:, k], pivot)
        rows[k, k:] = pivot
    return rows[:, -1]
