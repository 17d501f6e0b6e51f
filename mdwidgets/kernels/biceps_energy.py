"""The BICePs likelihoods, as the energy of one type of observable.

An energy is a `misfit`, which depends on the replicas, plus an `offset`, which does not. In the
published model a residual is a plain sum over the replicas. With r⁻⁶ averaging, bounds or a
calibration it is not: the model is then `nonlinear`, and `compare` makes the residuals.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from mdwidgets.arrays import Bools, Doubles, Floats, Ints
from mdwidgets.kernels.biceps_math import (
    LN2,
    decay,
    interpolate,
    inverse_sixth_root,
    log,
    rough_root,
    total,
)
from mdwidgets.kernels.compiling import inlined
from mdwidgets.kernels.simd import LANES, load, maximum, minimum, splat, sqrt, store, where

SINGLE, GAUSSIAN_SP, GOOD_BAD, STUDENT, GAUSSIAN = range(5)

SHAPE_LOW, SHAPE_HIGH = 1.0, 100.0
"""The range of φ and β."""

KNOT_SPACING, KNOTS_BELOW = 0.1, 0.01
"""A residual r is at place ln(1 + r² / (KNOTS_BELOW · least σ²)) / KNOT_SPACING of a table."""

GAUSSIAN_PEAK = 1 / math.sqrt(2 * math.pi)

_LN_2PI = math.log(2 * math.pi)
_FACTORS = 12  # Good-Bad's are at most 101, so their product stays within float32


class Model(NamedTuple):
    """An ensemble and a likelihood. Columns are sorted by type, each padded to whole vectors."""

    likelihood: int
    sem: bool
    normalised: bool
    nonlinear: bool
    replicas: int
    deviations: Floats
    """(states, columns): (prediction − measurement) / replicas.

    A calibrated column has the prediction itself, and one of `r6` its −6th power.
    """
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
    r6: Floats
    """(columns,): 1 where the replicas are averaged as r⁻⁶."""
    bounds: Floats
    """(2, columns): the lower and upper bound, or the measurement twice, in the same origin."""
    gaps: Floats
    """(columns,): the width of the flat bottom between the bounds."""
    distinct_gaps: Floats
    """(2, columns): from each type's first column on, its distinct gaps and their rows' `sizes`."""
    gap_counts: Ints
    """(types,): the number of those, which is 0 without bounds."""
    any_r6: Bools
    """(types,)"""
    calibrated: Ints
    """The types whose γ is inferred."""
    factor_limits: Doubles
    """(types, 2): the least and the greatest γ."""
    magnitudes: Doubles
    """(types,): the mean square of the measurements, which sizes a step in γ."""
    levels: Doubles
    """(states, len(calibrated)): the mean size of a state's predictions."""
    integrated: Bools
    """(types,): whether each observable's σ is integrated out, so that `tables` has its energy."""
    tables: Floats
    """(tables, knots)"""
    table_numbers: Floats
    """(columns,)"""


class Walkers(NamedTuple):
    """One configuration for each rung. `sums` and `squares` have one more row, for a trial."""

    states: Ints
    """(walkers, replicas)"""
    sums: Floats
    """(walkers + 1, columns): the replicas' deviations, summed to the residual."""
    squares: Floats
    """(walkers + 1, columns): their squares, summed; if `nonlinear`, v itself. Only with `sem`."""
    variances: Floats
    """(walkers, columns): σ². A type that shares one keeps it in its first column."""
    shapes: Doubles
    """(walkers, types): φ or β."""
    misfits: Doubles
    """(walkers + 1, types)"""
    offsets: Doubles
    """(walkers, types)"""
    totals: Floats
    """(walkers, columns): if `nonlinear`, the summed deviations."""
    carries: Floats
    """(walkers, columns): what rounding took from `totals`.

    In r⁻⁶ one close contact can outweigh the other replicas a million times, and their sum must
    still be right when it leaves.
    """
    factors: Doubles
    """(walkers + 1, types): γ."""
    roots: Floats
    """(columns,): working space for `compare`."""


@inlined
def compare(
    model: Model, walkers: Walkers, walker: int, row: int, kind: int, replica: int, new: int
) -> None:
    """Put into `row` the residuals of one type, were `replica` of `walker` in state `new`.

    γ is that of `row`.
    """
    width, factor, any_r6 = model.weights.size, walkers.factors[row, kind], model.any_r6[kind]
    own, at, old = walker * width, row * width, walkers.states[walker, replica]
    start, stop = model.starts[kind], model.starts[kind + 1]
    # Two short loops, since the processor overlaps more of their rounds than of one long one.
    for j in range(start, stop, LANES):
        rest = load(walkers.totals, own + j) - load(model.deviations, old * width + j)
        coming = load(model.deviations, new * width + j)
        mean = (rest + load(walkers.carries, own + j)) + coming
        if any_r6:
            store(walkers.roots, j, rough_root(maximum(mean, coming)))
        store(walkers.sums, at + j, mean)
    if model.sem:
        _replica_variance(model, walkers, walker, row, kind, replica, new)
    for j in range(start, stop, LANES):
        value = load(walkers.sums, at + j)
        if any_r6:
            root = inverse_sixth_root(value, load(walkers.roots, j))
            value = where(load(model.r6, j) > 0.0, root, value)
        value *= factor
        nearest = minimum(maximum(value, load(model.bounds, j)), load(model.bounds, width + j))
        store(walkers.sums, at + j, value - nearest)


@inlined
def _replica_variance(
    model: Model, walkers: Walkers, walker: int, row: int, kind: int, replica: int, new: int
) -> None:
    """Put v into `row`, to first order, from the replicas' mean that `compare` has left there."""
    width = model.weights.size
    for j in range(model.starts[kind], model.starts[kind + 1], LANES):
        mean, variance = load(walkers.sums, row * width + j), splat(0.0)
        steep = inverse_sixth_root(mean, rough_root(mean)) / (mean * 6.0)
        slope = where(load(model.r6, j) > 0.0, steep, 1.0) * walkers.factors[row, kind]
        for other in range(model.replicas):
            state = new if other == replica else walkers.states[walker, other]
            apart = load(model.deviations, state * width + j) - mean * (1 / model.replicas)
            variance += (apart * slope) * (apart * slope)
        store(walkers.squares, row * width + j, variance)


@inlined
def misfit(model: Model, walkers: Walkers, walker: int, row: int, kind: int) -> float:
    """The misfit of type `kind`, with the parameters of `walker` and the sums in `row`."""
    if model.likelihood == GAUSSIAN and model.integrated[kind]:
        return _tabulated_misfit(model, walkers, row, kind)
    if not (model.sem or model.likelihood == GAUSSIAN):
        energy = _quick_misfit(model, walkers, walker, row, kind)
        if energy < math.inf:
            return energy
    return _general_misfit(model, walkers, walker, row, kind)


@inlined
def _tabulated_misfit(model: Model, walkers: Walkers, row: int, kind: int) -> float:
    at, terms = row * model.weights.size, splat(0.0)
    scale, last = 1 / (KNOTS_BELOW * model.limits[kind, 0]), model.tables.shape[1] - 1.01
    for j in range(model.starts[kind], model.starts[kind + 1], LANES):
        place = log(_square(model, walkers, at, j) * scale + 1.0) * (1 / KNOT_SPACING)
        place = minimum(maximum(place, 0.0), last)
        energy = interpolate(model.tables, load(model.table_numbers, j), place)
        terms += energy * load(model.present, j)
    return total(terms)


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
    flat = model.sem and model.gap_counts[kind] > 0
    peak = _peak(model, shape) if flat else 0.0
    for j in range(start, stop, LANES):
        variance = splat(walkers.variances[walker, start])
        if model.likelihood == GAUSSIAN:
            variance = load(walkers.variances, own + j)
        if model.sem and model.nonlinear:
            variance += load(walkers.squares, at + j)
            if flat:
                terms += _flat_bottom(model, j, peak / sqrt(variance))
        elif model.sem:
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
def _student_constant(model: Model, shape: float) -> float:
    """K(β)."""
    argument = shape - 0.5 if model.normalised else shape / 2
    return math.lgamma(argument) - math.lgamma(argument + 0.5)


@inlined
def _peak(model: Model, shape: float) -> float:
    """The likelihood's density at a residual of zero, for a σ of 1."""
    if model.likelihood == GOOD_BAD:
        return GAUSSIAN_PEAK * 0.5 * (1 + 1 / shape)
    if model.likelihood == STUDENT:
        return GAUSSIAN_PEAK * math.exp(-_student_constant(model, shape)) / math.sqrt(shape)
    return GAUSSIAN_PEAK


@inlined
def _flat_bottom(model: Model, column: int, height: Any) -> Any:
    """ln of the mass that a density gains by staying at its peak, `height`, between bounds."""
    weighted = model.likelihood == SINGLE or model.likelihood == STUDENT
    mass = log(load(model.gaps, column) * height + 1.0)
    return mass * load(model.weights, column) if weighted else mass


@inlined
def offset(model: Model, walkers: Walkers, walker: int, kind: int) -> float:
    """The part of a type's energy that depends on its nuisance parameters alone."""
    if model.integrated[kind]:
        return 0.0
    size, shape = model.sizes[kind], walkers.shapes[walker, kind]
    energy = 0.5 * size * _LN_2PI
    if not (model.sem or model.likelihood == GAUSSIAN):
        energy += 0.5 * size * math.log(np.float64(walkers.variances[walker, model.starts[kind]]))
    if model.likelihood == GOOD_BAD:
        energy += size * LN2 + (size + 1) * math.log(shape)
    elif model.likelihood == STUDENT:
        energy += size * _student_constant(model, shape)
        energy += (0.5 * size + 1) * math.log(shape)
    if model.gap_counts[kind] and not model.sem:
        start, gaps, terms = model.starts[kind], model.distinct_gaps, splat(0.0)
        height = splat(_peak(model, shape) / math.sqrt(walkers.variances[walker, start]))
        for j in range(start, start + model.gap_counts[kind], LANES):
            terms += log(load(gaps, j) * height + 1.0) * load(gaps, model.weights.size + j)
        energy += total(terms)
    return energy
