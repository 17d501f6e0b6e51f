"""The ladder of posteriors that joins the flat prior to the full model.

A ladder is an array (rungs, 3) of (ξ, λ, μ). First ξ brings in the data, then λ the prior. With
macrostates, μ last trades that prior for the one in which they are equally likely.

A tail then lowers ξ again, to 1/N. Sets of replicas change freely only where ξ is low, so without
it those that the prior favours would have to pass the uniform prior's rung, where they are rare.
"""

import numpy as np

from mdwidgets.analysis.biceps.chains import run_chains
from mdwidgets.arrays import Doubles
from mdwidgets.kernels.biceps_energy import Model

MAX_RUNGS = 200

_ROUNDS = 10
_USUAL_GAPS = 28
_WIDEST_LAMBDA = 0.2
_MEASURABLE_RATE, _LEAST_RATE = 0.12, 0.45


def standard_ladder(macrostates: bool, replicas: int = 1) -> Doubles:
    """Where tuning starts: 33 rungs, two more for the macrostate-uniform prior, and the tail."""
    rungs = [(xi, 0.0, 0.0) for xi in (0.0, *np.geomspace(1e-4, 1, 24))]
    rungs += [(1.0, eighths / 8, 0.0) for eighths in range(1, 9)]
    rungs += [(1.0, 0.5, 0.5), (1.0, 0.0, 1.0)] if macrostates else []
    if replicas > 1:  # one replica reaches any state in one move
        rungs += [(xi, *rungs[-1][1:]) for xi in np.geomspace(1, 1 / replicas, 9)[1:]]
    return np.array(rungs)


def last_full_rung(ladder: Doubles) -> int:
    """The last rung with ξ = 1, after which the tail begins."""
    return int(np.flatnonzero(ladder[:, 0] == 1)[-1])


def landmarks(ladder: Doubles) -> tuple[int, int]:
    """The rungs of the posterior, and of the posterior from a uniform prior."""
    return int(ladder[:, 1].argmax()), int(ladder[:, 0].argmax())


def tuned_ladder(model: Model, macrostates: bool, seed: np.random.SeedSequence) -> Doubles:
    """A ladder whose neighbours all swap about equally often, found by short trials."""
    ladder, steps = standard_ladder(macrostates, model.replicas), 10_000 + 100 * model.replicas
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
    return _with_narrow_lambda_gaps(_evenly_spaced(ladder, rates))


def _with_narrow_lambda_gaps(ladder: Doubles) -> Doubles:
    """A short trial can miss the λ at which the best set of replicas changes."""
    counts = np.ceil(np.diff(ladder[:, 1]) / _WIDEST_LAMBDA).clip(1).astype(int)
    steps = zip(ladder[:-1], ladder[1:], counts, strict=True)
    return np.concatenate([ladder[:1], *(np.linspace(a, b, n + 1)[1:] for a, b, n in steps)])


def _evenly_spaced(ladder: Doubles, rates: Doubles) -> Doubles:
    """Move the rungs to equal distances, keeping the ends of each leg and the first ξ above 0."""
    from scipy.special import erfcinv

    # For normally distributed energies, this distance adds up along the ladder.
    along = np.r_[0, np.cumsum(erfcinv(rates.clip(1e-3, 0.999)))]
    widest = max(erfcinv(_LEAST_RATE), along[-1] / (MAX_RUNGS - 10))
    (top, uniform), full = landmarks(ladder), last_full_rung(ladder)
    spacing = min(along[full] / _USUAL_GAPS, widest)
    rungs = [ladder[:2]]
    legs = (1, uniform, 3), (uniform, top, 3), (top, full, 1), (full, len(ladder) - 1, 1)
    for start, stop, fewest in legs:
        if stop > start:
            gap = widest if start == full else spacing  # the tail adds nothing to the score
            gaps = max(fewest, int(np.ceil((along[stop] - along[start]) / gap)))
            places = np.linspace(along[start], along[stop], gaps + 1)[1:]
            xi = np.exp(np.interp(places, along[1:], np.log(ladder[1:, 0])))
            rungs.append(np.c_[xi, *(np.interp(places, along, ladder[:, k]) for k in (1, 2))])
    return np.concatenate(rungs)
