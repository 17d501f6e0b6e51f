"""The BICePs likelihoods, as the energy of one type of observable.

An energy is a `misfit`, which depends on the replicas, plus an `offset`, which does not.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from mdwidgets.arrays import Doubles, Floats, Ints
from mdwidgets.kernels.biceps_math import LN2, decay, log, total
from mdwidgets.kernels.compiling import inlined
from mdwidgets.kernels.simd import LANES, load, maximum, splat, where

SINGLE, GAUSSIAN_SP, GOOD_BAD, STUDENT, GAUSSIAN = range(5)

SHAPE_LOW, SHAPE_HIGH = 1.0, 100.0
"""The range of φ and β."""

_LN_2PI = math.log(2 * math.pi)
_FACTORS = 12  # Good-Bad's are at most 101, so their product stays within float32


class Model(NamedTuple):
    """An ensemble and a likelihood. Columns are sorted by type, each padded to whole vectors."""

    likelihood: int
    sem: bool
    normalised: bool
    replicas: int
    deviations: Floats
    """(states, columns): (prediction − measurement) / replicas."""
    weights: Floats
    """(columns,): 0 in the padding."""
    present: Floats
    """(columns,): 1, or 0 in the padding."""
    starts: Ints
    """(types + 1,): each type's first column."""
    counts: Ints
    """(types,): the number of observables."""
    sizes: Doubles
    """(types,): how many times the likelihood counts ln σ; the count or the summed weight."""
    limits: Doubles
    """(types, 2): the least and the greatest σ², equal where σ is fixed."""
    surprise: Doubles
    """(states, 2): −ln p of the prior, and of the prior with equally likely macrostates."""


class Walkers(NamedTuple):
    """One configuration for each rung. `sums` and `squares` have one more row, for a trial."""

    states: Ints
    """(walkers, replicas)"""
    sums: Floats
    """(walkers + 1, columns): the replicas' deviations, summed to the residual."""
    squares: Floats
    """(walkers + 1, columns): their squares, summed. Kept only with `sem`."""
    variances: Floats
    """(walkers, columns): σ². A type that shares one keeps it in its first column."""
    shapes: Doubles
    """(walkers, types): φ or β."""
    misfits: Doubles
    """(walkers + 1, types)"""
    offsets: Doubles
    """(walkers, types)"""


@inlined
def misfit(model: Model, walkers: Walkers, walker: int, row: int, kind: int) -> float:
    """The misfit of type `kind`, with the parameters of `walker` and the sums in `row`."""
    if not (model.sem or model.likelihood == GAUSSIAN):
        energy = _quick_misfit(model, walkers, walker, row, kind)
        if energy < math.inf:
            return energy
    return _general_misfit(model, walkers, walker, row, kind)


@inlined
def _quick_misfit(model: Model, walkers: Walkers, walker: int, row: int, kind: int) -> float:
    """For one σ, with a logarithm for each product of terms. Infinite if a product overflows."""
    start, stop = model.starts[kind], model.starts[kind + 1]
    at, shape = row * model.weights.size, walkers.shapes[walker, kind]
    half_precision = 0.5 / walkers.variances[walker, start]
    terms = splat(0.0)
    if model.likelihood == STUDENT:
        scale = splat(half_precision / shape)
        for first in range(start, stop, _FACTORS * LANES):
            product = splat(1.0)
            for j in range(first, min(stop, first + _FACTORS * LANES), LANES):
                product *= _square(model, walkers, at, j) * scale + 1.0
            terms += where(product < math.inf, log(product), product)
        return shape * total(terms)
    if model.likelihood == GOOD_BAD:
        broad = half_precision / (shape * shape)
        for first in range(start, stop, _FACTORS * LANES):
            product = splat(1.0)
            for j in range(first, min(stop, first + _FACTORS * LANES), LANES):
                square = _square(model, walkers, at, j)
                terms += square * broad
                product *= _core(model, square * (half_precision - broad), j, shape)
            terms -= log(product)
        return total(terms)
    for j in range(start, stop, LANES):
        terms += _square(model, walkers, at, j)
    return half_precision * total(terms)


@inlined
def _general_misfit(model: Model, walkers: Walkers, walker: int, row: int, kind: int) -> float:
    """For a variance that may differ from one observable to the next."""
    start, stop = model.starts[kind], model.starts[kind + 1]
    at, own = row * model.weights.size, walker * model.weights.size
    shape = walkers.shapes[walker, kind]
    broad = 1.0 / (shape * shape)
    terms, logs = splat(0.0), splat(0.0)
    for j in range(start, stop, LANES):
        variance = splat(walkers.variances[walker, start])
        if model.likelihood == GAUSSIAN:
            variance = load(walkers.variances, own + j)
        if model.sem:
            residual = load(walkers.sums, at + j)
            mean_square = residual * residual * (1 / model.replicas)
            variance += maximum(load(walkers.squares, at + j) - mean_square, 0.0)
        if model.sem or model.likelihood == GAUSSIAN:
            logs += log(variance) * load(model.present, j)
        x = _square(model, walkers, at, j) * 0.5 / variance
        if model.likelihood == STUDENT:
            terms += log(x * (1.0 / shape) + 1.0) * shape
        elif model.likelihood == GOOD_BAD:
            terms += x * broad - log(_core(model, x * (1.0 - broad), j, shape))
        else:
            terms += x
    return total(terms + logs * (0.5 * model.sizes[kind] / model.counts[kind]))


@inlined
def _square(model: Model, walkers: Walkers, at: int, column: int) -> Any:
    """q, the weighted squared residuals."""
    residual = load(walkers.sums, at + column)
    return residual * residual * load(model.weights, column)


@inlined
def _core(model: Model, excess: Any, column: int, shape: float) -> Any:
    """The Good-Bad mixture over its broad Gaussian, a ratio that no outlier can underflow."""
    return decay(excess) * (load(model.present, column) * shape) + 1.0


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
