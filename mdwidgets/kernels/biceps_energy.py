"""The BICePs likelihoods, as the energy of one type of observable.

An energy is a `misfit`, which depends on the replicas, plus an `offset`, which does not.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mdwidgets.kernels.biceps_math import LN2, decay, log, total
from mdwidgets.kernels.simd import LANES, inlined, load, maximum, splat

SINGLE, GAUSSIAN_SP, GOOD_BAD, STUDENT, GAUSSIAN = range(5)

SHAPE_LOW, SHAPE_HIGH = 1.0, 100.0
"""The range of φ and β."""

_LN_2PI = math.log(2 * math.pi)


class Model(NamedTuple):
    """An ensemble and a likelihood. Columns are sorted by type, each padded to whole vectors."""

    likelihood: int
    sem: bool
    normalised: bool
    replicas: int
    deviations: NDArray[np.float32]
    """(states, columns): (prediction − measurement) / replicas."""
    weights: NDArray[np.float32]
    """(columns,): 0 in the padding."""
    present: NDArray[np.float32]
    """(columns,): 1, or 0 in the padding."""
    starts: NDArray[np.int64]
    """(types + 1,): each type's first column."""
    counts: NDArray[np.int64]
    """(types,): the number of observables."""
    sizes: NDArray[np.float64]
    """(types,): how many times the likelihood counts ln σ; the count or the summed weight."""
    limits: NDArray[np.float64]
    """(types, 2): the least and the greatest σ², equal where σ is fixed."""
    surprise: NDArray[np.float64]
    """(states, 2): −ln p of the prior, and of the prior with equally likely macrostates."""


class Walkers(NamedTuple):
    """One configuration for each rung. `sums` and `squares` have one more row, for a trial."""

    states: NDArray[np.int64]
    """(walkers, replicas)"""
    sums: NDArray[np.float32]
    """(walkers + 1, columns): the replicas' deviations, summed to the residual."""
    squares: NDArray[np.float32]
    """(walkers + 1, columns): their squares, summed. Kept only with `sem`."""
    variances: NDArray[np.float32]
    """(walkers, columns): σ². A type that shares one keeps it in its first column."""
    shapes: NDArray[np.float64]
    """(walkers, types): φ or β."""
    misfits: NDArray[np.float64]
    """(walkers + 1, types)"""
    offsets: NDArray[np.float64]
    """(walkers, types)"""


@inlined
def misfit(model: Model, walkers: Walkers, walker: int, row: int, kind: int) -> float:
    """The misfit of type `kind`, with the parameters of `walker` and the sums in `row`."""
    start, stop = model.starts[kind], model.starts[kind + 1]
    at, own = row * model.weights.size, walker * model.weights.size
    shape = walkers.shapes[walker, kind]
    variance = walkers.variances[walker, start]
    narrowing = 1.0 / shape if model.likelihood == STUDENT else 1.0
    broad = 1.0 / (shape * shape)
    terms = splat(0.0)

    if not (model.sem or model.likelihood == GAUSSIAN):
        scale = splat(0.5 * narrowing / variance)
        for j in range(start, stop, LANES):
            residual = load(walkers.sums, at + j)
            x = residual * residual * (load(model.weights, j) * scale)
            terms += _term(model, x, j, shape, broad)
        return total(terms)

    logs = splat(0.0)
    for j in range(start, stop, LANES):
        residual = load(walkers.sums, at + j)
        square = residual * residual
        spread = splat(variance)
        if model.likelihood == GAUSSIAN:
            spread = load(walkers.variances, own + j)
        if model.sem:
            spread += maximum(load(walkers.squares, at + j) - square * (1 / model.replicas), 0.0)
        x = square * load(model.weights, j) * (0.5 * narrowing) / spread
        terms += _term(model, x, j, shape, broad)
        logs += log(spread) * load(model.present, j)
    return total(terms + logs * (0.5 * model.sizes[kind] / model.counts[kind]))


@inlined
def _term(model: Model, x: Any, column: int, shape: float, broad: float) -> Any:
    """The energy of single observables, from x = q/2σ², or q/2βσ² in the Student model."""
    if model.likelihood == STUDENT:
        return log(x + 1.0) * shape
    if model.likelihood == GOOD_BAD:
        # With the broad Gaussian factored out, an outlier cannot underflow.
        core = log(decay(x * (1.0 - broad)) * shape + 1.0)
        return x * broad - core * load(model.present, column)
    return x


@inlined
def offset(model: Model, walkers: Walkers, walker: int, kind: int) -> float:
    """The part of a type's energy that depends on its nuisance parameters alone."""
    size, shape = model.sizes[kind], walkers.shapes[walker, kind]
    energy = 0.5 * size * _LN_2PI
    if not (model.sem or model.likelihood == GAUSSIAN):
        energy += 0.5 * size * math.log(np.float64(walkers.variances[walker, model.starts[kind]]))
    if model.likelihood == GOOD_BAD:
        energy += size * LN2 + (size + 1) * math.log(shape)
    elif model.likelihood == STUDENT:
        argument = shape - 0.5 if model.normalised else shape / 2
        energy += size * (math.lgamma(argument) - math.lgamma(argument + 0.5))
        energy += (0.5 * size + 1) * math.log(shape)
    return energy
