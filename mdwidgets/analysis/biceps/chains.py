"""One run of chains over a ladder."""

from collections.abc import Callable

import numpy as np

from mdwidgets.analysis.biceps.layout import aligned
from mdwidgets.arrays import Doubles, Ints, stride_for
from mdwidgets.kernels.biceps_energy import GAUSSIAN, Model, Walkers
from mdwidgets.kernels.biceps_sampler import SWEEP, Log, advance
from mdwidgets.kernels.simd import LANES
from mdwidgets.runtime.parallel import checkpoint

TRACE_LENGTH = 1000
"""A trace has at most this many samples, however long the run."""

_VECTORS_A_CALL = 4_000_000  # about 20 ms between two chances to cancel


def new_walkers(model: Model, count: int, rng: np.random.Generator) -> Walkers:
    """Walkers in random states, with σ near the size of the residuals there."""
    width, types = len(model.weights), len(model.counts)
    states = rng.integers(len(model.surprise), size=(count, model.replicas))
    factors = np.sqrt(model.factor_limits.prod(axis=1))
    values = (model.deviations[states[:, 0]] * float(model.replicas)).astype(float)
    values[:, model.r6 > 0] **= -1 / 6
    values *= np.repeat(factors, np.diff(model.starts))
    squares = np.square(values - values.clip(*model.bounds))
    typical = np.add.reduceat(squares.mean(axis=0), model.starts[:-1]) / model.counts
    variances = aligned(count, width)
    variances[:] = np.repeat(typical.clip(*model.limits.T), np.diff(model.starts))
    return Walkers(
        states,
        aligned(count + 1, width),
        aligned(count + 1, width),
        variances,
        np.full((count, types), 2.0),
        np.zeros((count + 1, types)),
        np.zeros((count, types)),
        aligned(count, width),
        aligned(count, width),
        np.tile(factors, (count + 1, 1)),
        aligned(1, width)[0],
    )


def sigma_columns(model: Model) -> Ints:
    """The columns that hold a σ: one for each type, or each observable."""
    own = np.flatnonzero(model.present) if model.likelihood == GAUSSIAN else model.starts[:-1]
    return own.astype(np.int64)


def run_chains(
    model: Model,
    ladder: Doubles,
    watched: tuple[int, int],
    steps: int,
    seed: np.random.SeedSequence,
    report: Callable[[float], None] = lambda fraction: None,
) -> Log:
    """Make at least `steps` moves on every rung, of which the first quarter are burn-in."""
    sweeps, rungs = -(-steps // SWEEP), len(ladder)
    every = stride_for(sweeps, TRACE_LENGTH)
    samples, columns = sweeps // every, sigma_columns(model)
    log = Log(
        sweeps // 4,
        every,
        np.array(watched, np.int64),
        columns,
        np.zeros((rungs, samples, 3)),
        np.zeros((samples, len(columns)), np.float32),
        np.zeros((samples, len(model.counts)), np.float32),
        np.zeros((samples, len(model.counts)), np.float32),
        np.zeros((samples, model.replicas), np.int32),
        np.zeros((2, len(model.surprise)), np.int64),
        np.zeros((rungs - 1, 2)),
    )
    rng = np.random.default_rng(seed)
    walkers, seats = new_walkers(model, rungs, rng), np.arange(rungs, dtype=np.int64)
    stream, ladder = rng.integers(2**64, size=1, dtype=np.uint64), np.array(ladder)
    vectors = rungs * SWEEP * (len(model.weights) // LANES + 8 + model.replicas // 32)
    if model.nonlinear:
        vectors *= 2 + (model.replicas // 8 if model.sem else 0)
    stride = max(1, _VECTORS_A_CALL // vectors)
    for first in range(0, sweeps, stride):
        checkpoint()
        report(first / sweeps)
        advance(model, walkers, ladder, seats, stream, log, first, min(first + stride, sweeps))
    report(1.0)
    return log
