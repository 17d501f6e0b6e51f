"""The ladder of posteriors that joins the flat prior to the full model.

A ladder is an array (rungs, 3) of (ξ, λ, μ). First ξ brings in the data, then λ the prior. With
macrostates, μ last trades that prior for the one in which they are equally likely.
"""

import numpy as np
from numpy.typing import NDArray

from mdwidgets.analysis.biceps.chains import run_chains
from mdwidgets.kernels.biceps_energy import Model

MAX_RUNGS = 200

_ROUNDS = 10
_LEAST_EXCHANGE = 0.15


def standard_ladder(macrostates: bool) -> NDArray[np.float64]:
    """33 rungs, and two more for the macrostate-uniform prior."""
    rungs = [(xi, 0.0, 0.0) for xi in (0.0, *np.geomspace(1e-4, 1, 24))]
    rungs += [(1.0, eighths / 8, 0.0) for eighths in range(1, 9)]
    return np.array(rungs + macrostates * [(1.0, 0.5, 0.5), (1.0, 0.0, 1.0)])


def landmarks(ladder: NDArray[np.float64]) -> tuple[int, int]:
    """The rungs of the posterior, and of the posterior from a uniform prior."""
    return int(ladder[:, 1].argmax()), int(ladder[:, 0].argmax())


def tuned_ladder(
    model: Model, macrostates: bool, seed: np.random.SeedSequence
) -> NDArray[np.float64]:
    """The standard ladder, with rungs added where neighbours seldom swap in short trials."""
    ladder = standard_ladder(macrostates)
    for trial in seed.spawn(_ROUNDS):
        log = run_chains(model, ladder, landmarks(ladder), 8000 + 100 * model.replicas, trial)
        rates = log.exchanges[:, 0] / log.exchanges[:, 1]
        gaps = np.argsort(rates, kind="stable")[: np.count_nonzero(rates < _LEAST_EXCHANGE)]
        gaps = np.sort(gaps[: MAX_RUNGS - len(ladder)])
        if not len(gaps):
            break
        below, above = ladder[gaps], ladder[gaps + 1]
        middle = (below + above) / 2
        middle[:, 0] = np.where(below[:, 0], np.sqrt(below[:, 0] * above[:, 0]), above[:, 0] / 100)
        ladder = np.insert(ladder, gaps + 1, middle, axis=0)
    return ladder
