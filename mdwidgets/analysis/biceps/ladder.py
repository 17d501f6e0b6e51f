"""The ladder of posteriors that joins the flat prior to the full model.

A ladder is an array (rungs, 3) of (ξ, λ, μ). First ξ brings in the data, then λ the prior. With
macrostates, μ last trades that prior for the one in which they are equally likely.
"""

import numpy as np

from mdwidgets.analysis.biceps.chains import run_chains
from mdwidgets.arrays import Doubles
from mdwidgets.kernels.biceps_energy import Model

MAX_RUNGS = 200

_ROUNDS = 10
_USUAL_GAPS = 28
_MEASURABLE_RATE, _LEAST_RATE = 0.12, 0.45


def standard_ladder(macrostates: bool) -> Doubles:
    """Where tuning starts: 33 rungs, and two more for the macrostate-uniform prior."""
    rungs = [(xi, 0.0, 0.0) for xi in (0.0, *np.geomspace(1e-4, 1, 24))]
    rungs += [(1.0, eighths / 8, 0.0) for eighths in range(1, 9)]
    return np.array(rungs + ([(1.0, 0.5, 0.5), (1.0, 0.0, 1.0)] if macrostates else []))


def landmarks(ladder: Doubles) -> tuple[int, int]:
    """The rungs of the posterior, and of the posterior from a uniform prior."""
    return int(ladder[:, 1].argmax()), int(ladder[:, 0].argmax())


def tuned_ladder(model: Model, macrostates: bool, seed: np.random.SeedSequence) -> Doubles:
    """A ladder whose neighbours all swap about equally often, found by short trials."""
    ladder, steps = standard_ladder(macrostates), 10_000 + 100 * model.replicas
    for number, trial in enumerate(seed.spawn(_ROUNDS), 1):
        exchanges = run_chains(model, ladder, landmarks(ladder), steps, trial).exchanges
        rates = exchanges[:, 0] / exchanges[:, 1]
        # A rate near zero does not tell how wide its gap is, so such gaps are halved first.
        gaps = np.argsort(rates, kind="stable")[: np.count_nonzero(rates < _MEASURABLE_RATE)]
        gaps = np.sort(gaps[: max(0, MAX_RUNGS - len(ladder))])
        if number == _ROUNDS or not len(gaps):
            break
        below, above = ladder[gaps], ladder[gaps + 1]
        middle = (below + above) / 2
        middle[:, 0] = np.where(below[:, 0], np.sqrt(below[:, 0] * above[:, 0]), above[:, 0] / 100)
        ladder = np.insert(ladder, gaps + 1, middle, axis=0)
    return _evenly_spaced(ladder, rates)


def _evenly_spaced(ladder: Doubles, rates: Doubles) -> Doubles:
    """Move the rungs to equal distances, keeping the ends of each leg and the first ξ above 0."""
    from scipy.special import erfcinv

    # For normally distributed energies, this distance adds up along the ladder.
    along = np.r_[0, np.cumsum(erfcinv(rates.clip(1e-3, 0.999)))]
    widest = max(erfcinv(_LEAST_RATE), along[-1] / (MAX_RUNGS - 10))
    spacing = min(along[-1] / _USUAL_GAPS, widest)
    top, uniform = landmarks(ladder)
    rungs = [ladder[:2]]
    for start, stop, fewest in ((1, uniform, 3), (uniform, top, 3), (top, len(ladder) - 1, 1)):
        if stop > start:
            gaps = max(fewest, int(np.ceil((along[stop] - along[start]) / spacing)))
            places = np.linspace(along[start], along[stop], gaps + 1)[1:]
            xi = np.exp(np.interp(places, along[1:], np.log(ladder[1:, 0])))
            rungs.append(np.c_[xi, *(np.interp(places, along, ladder[:, k]) for k in (1, 2))])
    return np.concatenate(rungs)
