"""Metropolis sampling of the BICePs posterior, with exchanges along a ladder.

A configuration has three terms: L, the replica count times the likelihood's energy, and −ln p
summed over the replicas for each of the model's two priors. A rung weighs them by (ξ, λ, μ).
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mdwidgets.arrays import Doubles, Floats, Ints
from mdwidgets.kernels.biceps_energy import (
    GAUSSIAN,
    GAUSSIAN_PEAK,
    GOOD_BAD,
    SHAPE_HIGH,
    SHAPE_LOW,
    STUDENT,
    Model,
    Walkers,
    compare,
    misfit,
    offset,
)
from mdwidgets.kernels.biceps_math import accepts, below, log_step, two_sum, uniform
from mdwidgets.kernels.compiling import compiled, inlined
from mdwidgets.kernels.simd import LANES, load, splat, store

SWEEP = 50
"""Moves on each rung between two rounds of exchanges."""

_SIGMAS_A_MOVE = 8
_FACTOR_MOVES = 4  # in a sweep

# Nothing here allocates, and counting references to so many arrays costs more than a move.
_uncounted = compiled(_nrt=False)


class Log(NamedTuple):
    """What a run records. Sums are kept only after the burn-in; traces include it."""

    burn_in: int
    every: int
    """Sweeps between two samples of a trace."""
    watched: Ints
    """(2,): the rungs of the posterior and of the posterior from a uniform prior."""
    columns: Ints
    """The columns of `Walkers.variances` to trace."""
    terms: Doubles
    """(rungs, samples, 3)"""
    variances: Floats
    """(samples, len(columns)), on the posterior's rung. Squared residuals if σ is integrated."""
    shapes: Floats
    """(samples, types), on the posterior's rung."""
    factors: Floats
    """(samples, types), on the posterior's rung."""
    states: NDArray[np.int32]
    """(samples, replicas), on the posterior's rung."""
    visits: Ints
    """(2, states): replicas seen in each state on the watched rungs."""
    exchanges: Doubles
    """(rungs − 1, 2): the summed probability of exchange with the next rung, and the attempts."""


@_uncounted
def advance(
    model: Model,
    walkers: Walkers,
    ladder: Doubles,
    seats: Ints,
    stream: NDArray[np.uint64],
    log: Log,
    first: int,
    last: int,
) -> None:
    """Run sweeps `first` to `last`. ``seats[k]`` is the walker on rung k of `ladder` (rungs, 3).

    All that changes is in the arguments, so the outcome does not depend on how a run is cut up.
    """
    has_shape = model.likelihood == GOOD_BAD or model.likelihood == STUDENT
    has_nuisance = has_shape
    for kind in range(model.counts.size):
        has_nuisance |= model.limits[kind, 0] < model.limits[kind, 1] and not model.integrated[kind]

    for sweep in range(first, last):
        for rung in range(seats.size):
            walker = seats[rung]
            xi, lam, mu = ladder[rung, 0], ladder[rung, 1], ladder[rung, 2]
            power = xi * model.replicas
            # Rounding builds up in the running sums. Spacing this out keeps its cost flat in N.
            if sweep % (1 + model.replicas // 4) == 0:
                refresh(model, walkers, walker)
            nuisance_moves = SWEEP // 5 if has_nuisance else 0
            factor_moves = _FACTOR_MOVES if model.calibrated.size else 0
            for _ in range(SWEEP - nuisance_moves - factor_moves):
                _move_replica(model, walkers, walker, power, lam, mu, stream)
            for _ in range(nuisance_moves):
                if model.likelihood == GAUSSIAN:
                    _move_own_sigmas(model, walkers, walker, power, stream)
                else:
                    _move_shared(model, walkers, walker, power, has_shape, stream)
            for _ in range(factor_moves):
                _move_factor(model, walkers, walker, power, stream)
            if (sweep + 1) % log.every == 0:
                _trace(model, walkers, walker, rung, log, sweep // log.every)
        if sweep >= log.burn_in:
            for which in range(2):
                for replica in range(model.replicas):
                    log.visits[which, walkers.states[seats[log.watched[which]], replica]] += 1
        _exchange(model, walkers, ladder, seats, stream, log, sweep)


@_uncounted
def refresh(model: Model, walkers: Walkers, walker: int) -> None:
    """Compute a walker's sums and energies from its states and parameters."""
    width = model.weights.size
    for j in range(0, width, LANES):
        sums, squares, carry = splat(0.0), splat(0.0), splat(0.0)
        for replica in range(model.replicas):
            deviation = load(model.deviations, walkers.states[walker, replica] * width + j)
            if model.nonlinear:
                sums, lost = two_sum(sums, deviation)
                carry += lost
            else:
                sums += deviation
                squares += deviation * deviation
        if model.nonlinear:
            store(walkers.totals, walker * width + j, sums)
            store(walkers.carries, walker * width + j, carry)
        else:
            store(walkers.sums, walker * width + j, sums)
            store(walkers.squares, walker * width + j, squares)
    for kind in range(model.counts.size):
        if model.nonlinear:
            compare(model, walkers, walker, walker, kind, 0, walkers.states[walker, 0])
        walkers.misfits[walker, kind] = misfit(model, walkers, walker, walker, kind)
        walkers.offsets[walker, kind] = offset(model, walkers, walker, kind)


@inlined
def _move_replica(
    model: Model, walkers: Walkers, walker: int, power: float, lam: float, mu: float, stream: Any
) -> None:
    width, trial = model.weights.size, walkers.states.shape[0]
    replica = below(stream, model.replicas)
    old, new = walkers.states[walker, replica], below(stream, model.surprise.shape[0])
    own, spare = walker * width, trial * width
    if model.nonlinear:
        if model.calibrated.size and not _follow(model, walkers, walker, old, new, stream):
            return
        for kind in range(model.counts.size):
            compare(model, walkers, walker, trial, kind, replica, new)
    else:
        for j in range(0, width, LANES):
            leaving = load(model.deviations, old * width + j)
            coming = load(model.deviations, new * width + j)
            store(walkers.sums, spare + j, load(walkers.sums, own + j) + (coming - leaving))
            if model.sem:
                change = (coming - leaving) * (coming + leaving)
                store(walkers.squares, spare + j, load(walkers.squares, own + j) + change)

    rise = lam * (model.surprise[new, 0] - model.surprise[old, 0])
    rise += mu * (model.surprise[new, 1] - model.surprise[old, 1])
    for kind in range(model.counts.size):
        walkers.misfits[trial, kind] = energy = misfit(model, walkers, walker, trial, kind)
        rise += power * (energy - walkers.misfits[walker, kind])
    if accepts(rise, stream) and new != old:
        walkers.states[walker, replica] = new
        for kind in range(model.counts.size):
            walkers.misfits[walker, kind] = walkers.misfits[trial, kind]
        _keep_trial(model, walkers, walker, 0, width)
        for index in range(model.calibrated.size):
            kind = model.calibrated[index]
            walkers.factors[walker, kind] = walkers.factors[trial, kind]
        if model.nonlinear:
            for j in range(0, width, LANES):
                leaving = load(model.deviations, old * width + j)
                rest, lost = two_sum(load(walkers.totals, own + j), -leaving)
                whole, more = two_sum(rest, load(model.deviations, new * width + j))
                store(walkers.totals, own + j, whole)
                store(walkers.carries, own + j, load(walkers.carries, own + j) + (lost + more))


@inlined
def _follow(model: Model, walkers: Walkers, walker: int, old: int, new: int, stream: Any) -> bool:
    """Set the trial's γ for a change of state, and say whether they are within their limits.

    γ is tied to the states, so neither gets far alone. Some trials therefore change it so as to
    keep the predictions' level, a shift in ln γ that the reverse move undoes.
    """
    trial, together = walkers.states.shape[0], below(stream, 2 + model.replicas // 16) == 0
    for index in range(model.calibrated.size):
        kind = model.calibrated[index]
        factor = walkers.factors[walker, kind]
        if together:
            level = 0.0
            for replica in range(model.replicas):
                level += model.levels[walkers.states[walker, replica], index]
            factor *= level / (level + (model.levels[new, index] - model.levels[old, index]))
        if not model.factor_limits[kind, 0] < factor < model.factor_limits[kind, 1]:
            return False
        walkers.factors[trial, kind] = factor
    return True


@inlined
def _keep_trial(model: Model, walkers: Walkers, walker: int, start: int, stop: int) -> None:
    own, spare = walker * model.weights.size, walkers.states.shape[0] * model.weights.size
    for j in range(start, stop, LANES):
        store(walkers.sums, own + j, load(walkers.sums, spare + j))
        if model.sem:
            store(walkers.squares, own + j, load(walkers.squares, spare + j))


@inlined
def _move_factor(model: Model, walkers: Walkers, walker: int, power: float, stream: Any) -> None:
    """Step in one type's ln γ."""
    kind, trial = model.calibrated[below(stream, model.calibrated.size)], walkers.states.shape[0]
    factor, column = walkers.factors[walker, kind], model.starts[kind]
    if model.likelihood == GAUSSIAN:
        column += below(stream, model.counts[kind])
    sharpness = model.magnitudes[kind] / walkers.variances[walker, column]
    # With bounds or outliers, γ can be far looser than σ suggests.
    stiffness = power * (
        model.sizes[kind] * sharpness if below(stream, 4) else 4.0 ** below(stream, 7)
    )
    proposed = factor * math.exp(log_step(stiffness, stream))
    if not model.factor_limits[kind, 0] < proposed < model.factor_limits[kind, 1]:
        return
    walkers.factors[trial, kind] = proposed
    compare(model, walkers, walker, trial, kind, 0, walkers.states[walker, 0])
    energy = misfit(model, walkers, walker, trial, kind)
    if accepts(power * (energy - walkers.misfits[walker, kind]), stream):
        walkers.misfits[walker, kind], walkers.factors[walker, kind] = energy, proposed
        _keep_trial(model, walkers, walker, model.starts[kind], model.starts[kind + 1])


@inlined
def _move_shared(
    model: Model, walkers: Walkers, walker: int, power: float, has_shape: bool, stream: Any
) -> None:
    """Step in the logarithm of one type's σ, φ or β."""
    kind = below(stream, model.counts.size)
    column, low, high = model.starts[kind], model.limits[kind, 0], model.limits[kind, 1]
    variance, shape = walkers.variances[walker, column], walkers.shapes[walker, kind]
    step, rise = log_step(power * model.sizes[kind], stream), 0.0
    if has_shape and (low == high or below(stream, 2) == 0):
        if below(stream, 2) == 0:  # against its lower limit, β moves on a far finer scale
            step *= min(1.0, 4.0 / math.sqrt(power * model.sizes[kind] + 1e-9))
        proposed = shape * math.exp(step)
        if not SHAPE_LOW <= proposed <= SHAPE_HIGH:
            return
        walkers.shapes[walker, kind] = proposed
        new_offset = offset(model, walkers, walker, kind)
        rise = -step  # the Jacobian, since the prior is flat in φ or β and not in its logarithm
    else:
        proposed = variance * math.exp(2 * step)
        if not low < proposed < high:
            return
        walkers.variances[walker, column] = proposed
        new_offset = walkers.offsets[walker, kind] + (0 if model.sem else model.sizes[kind] * step)
        if model.gap_counts[kind]:
            new_offset = offset(model, walkers, walker, kind)

    if has_shape or model.sem:
        new_misfit = misfit(model, walkers, walker, walker, kind)
    else:  # a Gaussian's is inversely proportional to σ²
        new_misfit = walkers.misfits[walker, kind] * variance / walkers.variances[walker, column]
    before = walkers.misfits[walker, kind] + walkers.offsets[walker, kind]
    if accepts(rise + power * (new_misfit + new_offset - before), stream):
        walkers.misfits[walker, kind], walkers.offsets[walker, kind] = new_misfit, new_offset
    else:
        walkers.variances[walker, column], walkers.shapes[walker, kind] = variance, shape


@inlined
def _move_own_sigmas(
    model: Model, walkers: Walkers, walker: int, power: float, stream: Any
) -> None:
    """Step in ln σ for a few observables of one type. Only `sem` needs this."""
    anywhere, kind = below(stream, model.weights.size), 0
    while model.starts[kind + 1] <= anywhere:
        kind += 1
    for _ in range(_SIGMAS_A_MOVE):
        j = model.starts[kind] + below(stream, model.counts[kind])
        old, step = np.float64(walkers.variances[walker, j]), 4 * log_step(power, stream)
        new = old * math.exp(step)
        if not model.limits[kind, 0] < new < model.limits[kind, 1]:
            continue
        square = np.float64(walkers.sums[walker, j]) ** 2
        extra: float = np.float64(walkers.squares[walker, j])
        if not model.nonlinear:
            extra = max(extra - square / model.replicas, 0.0)
        flat = GAUSSIAN_PEAK * model.gaps[j]
        step = 2 * math.log((math.sqrt(new + extra) + flat) / (math.sqrt(old + extra) + flat))
        if accepts(0.5 * power * (step + square / (new + extra) - square / (old + extra)), stream):
            walkers.variances[walker, j] = new
    walkers.misfits[walker, kind] = misfit(model, walkers, walker, walker, kind)


@inlined
def _terms(model: Model, walkers: Walkers, walker: int) -> tuple[float, float, float]:
    energy = prior = levelled = 0.0
    for kind in range(model.counts.size):
        energy += walkers.misfits[walker, kind] + walkers.offsets[walker, kind]
    for replica in range(model.replicas):
        prior += model.surprise[walkers.states[walker, replica], 0]
        levelled += model.surprise[walkers.states[walker, replica], 1]
    return model.replicas * energy, prior, levelled


@inlined
def _trace(model: Model, walkers: Walkers, walker: int, rung: int, log: Log, sample: int) -> None:
    terms = _terms(model, walkers, walker)
    for term in range(3):
        log.terms[rung, sample, term] = terms[term]
    if rung == log.watched[0]:
        for index in range(log.columns.size):
            column = log.columns[index]
            log.variances[sample, index] = (
                walkers.sums[walker, column] ** 2
                if model.tables.size
                else walkers.variances[walker, column]
            )
        for kind in range(model.counts.size):
            log.shapes[sample, kind] = walkers.shapes[walker, kind]
            log.factors[sample, kind] = walkers.factors[walker, kind]
        for replica in range(model.replicas):
            log.states[sample, replica] = walkers.states[walker, replica]


@inlined
def _exchange(
    model: Model, walkers: Walkers, ladder: Any, seats: Any, stream: Any, log: Log, sweep: int
) -> None:
    """Offer even and odd pairs in turn, which carries a walker along the ladder the fastest."""
    for rung in range(sweep % 2, seats.size - 1, 2):
        lower, upper = _terms(model, walkers, seats[rung]), _terms(model, walkers, seats[rung + 1])
        rise = 0.0
        for term in range(3):
            rise += (ladder[rung + 1, term] - ladder[rung, term]) * (lower[term] - upper[term])
        chance = math.exp(-min(max(rise, 0.0), 700.0))
        if uniform(stream) < chance:
            seats[rung], seats[rung + 1] = seats[rung + 1], seats[rung]
        if sweep >= log.burn_in:
            log.exchanges[rung, 0] += chance
            log.exchanges[rung, 1] += 1
