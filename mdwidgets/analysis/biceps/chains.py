"""An ensemble laid out for the kernels, and one run of chains over a ladder."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from mdwidgets.analysis.biceps.settings import LIKELIHOODS, Posterior
from mdwidgets.analysis.ensemble.ensemble import Ensemble
from mdwidgets.arrays import Doubles, Floats, Ints
from mdwidgets.errors import DataError
from mdwidgets.kernels.biceps_energy import GAUSSIAN, Model, Walkers
from mdwidgets.kernels.biceps_sampler import SWEEP, Log, advance
from mdwidgets.kernels.simd import LANES
from mdwidgets.runtime.parallel import checkpoint
from mdwidgets.runtime.resources import require_memory

TRACE_LENGTH = 1000
"""A trace has at most this many samples, however long the run."""

_LARGEST_DEVIATION = 1e15  # in units of σ, so that sums of squares fit in float32
_VECTORS_A_CALL = 4_000_000  # about 20 ms between two chances to cancel


def rows_by_type(ensemble: Ensemble) -> list[NDArray[np.intp]]:
    """The observables of each type, in the order of `Ensemble.type_names`."""
    rows: dict[str, list[int]] = {}
    for row, name in enumerate(ensemble.types):
        rows.setdefault(name, []).append(row)
    return [np.array(each) for each in rows.values()]


def levelled_prior(ensemble: Ensemble) -> Doubles | None:
    """The prior with every populated macrostate made equally likely, if there are several."""
    if ensemble.macrostates is None:
        return None
    mass = np.bincount(ensemble.macrostates, ensemble.prior)
    if (groups := np.count_nonzero(mass)) < 2:
        return None
    return ensemble.prior / np.where(mass > 0, mass, 1)[ensemble.macrostates] / groups


def padded_width(ensemble: Ensemble) -> int:
    """The number of columns in the kernels' layout."""
    return sum(_padded(len(rows)) for rows in rows_by_type(ensemble))


def pack(ensemble: Ensemble, posterior: Posterior) -> Model:
    """The kernels' view of the states whose prior is above zero."""
    kept, groups = np.flatnonzero(ensemble.prior), rows_by_type(ensemble)
    starts = np.cumsum([0, *(_padded(len(rows)) for rows in groups)], dtype=np.int64)
    require_memory(
        len(kept) * (4 * int(starts[-1]) + 16 * max(map(len, groups))),
        f"Sampling {len(kept):,} states with {ensemble.n_observables:,} observables",
        "Use fewer states or observables.",
    )
    deviations = _aligned(len(kept), starts[-1])
    weights, present = _aligned(2, starts[-1])
    fixed = dict(posterior.sigma)
    limits = np.array(
        [(fixed[t],) * 2 if t in fixed else posterior.sigma_range for t in ensemble.type_names]
    )
    own = np.ones_like(ensemble.weights) if posterior.likelihood == "gaussian" else ensemble.weights
    for rows, start, (low, _) in zip(groups, starts, limits, strict=False):
        block = ensemble.predictions[np.ix_(kept, rows)] - ensemble.measured[rows]
        worst = np.maximum(block.max(axis=0), -block.min(axis=0))
        if (
            far := worst * np.sqrt(np.maximum(own[rows], 1)) > _LARGEST_DEVIATION * min(low, 1)
        ).any():
            raise DataError(
                f"Observable {ensemble.labels[rows[far.argmax()]]} is predicted up to "
                f"{worst[far.argmax()]:.3g} from its measurement, too far to compute with a σ of "
                f"{low:g}. Check its value and weight, or change its units."
            )
        columns = slice(start, start + len(rows))
        deviations[:, columns] = block / posterior.replicas
        weights[columns], present[columns] = own[rows], 1

    counts = np.array([len(rows) for rows in groups], np.int64)
    weighted = posterior.likelihood in ("single", "student")
    levelled = levelled_prior(ensemble)
    priors = np.column_stack([ensemble.prior, ensemble.prior if levelled is None else levelled])
    return Model(
        LIKELIHOODS.index(posterior.likelihood),
        posterior.sem,
        posterior.normalised,
        posterior.replicas,
        deviations,
        weights,
        present,
        starts,
        counts,
        np.array([own[rows].sum() if weighted else len(rows) for rows in groups], float),
        limits**2,
        -np.log(priors[kept]),
    )


def new_walkers(model: Model, count: int, rng: np.random.Generator) -> Walkers:
    """Walkers in random states, with σ near the size of the residuals there."""
    width, types = len(model.weights), len(model.counts)
    states = rng.integers(len(model.surprise), size=(count, model.replicas))
    squares = np.square(model.deviations[states[:, 0]] * float(model.replicas), dtype=float)
    typical = np.add.reduceat(squares.mean(axis=0), model.starts[:-1]) / model.counts
    variances = _aligned(count, width)
    variances[:] = np.repeat(typical.clip(*model.limits.T), np.diff(model.starts))
    return Walkers(
        states,
        _aligned(count + 1, width),
        _aligned(count + 1, width),
        variances,
        np.full((count, types), 2.0),
        np.zeros((count + 1, types)),
        np.zeros((count, types)),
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
    every = -(-sweeps // TRACE_LENGTH)
    samples, columns = sweeps // every, sigma_columns(model)
    log = Log(
        sweeps // 4,
        every,
        np.array(watched, np.int64),
        columns,
        np.zeros((rungs, samples, 3)),
        np.zeros((samples, len(columns)), np.float32),
        np.zeros((samples, len(model.counts)), np.float32),
        np.zeros((samples, model.replicas), np.int32),
        np.zeros((2, len(model.surprise)), np.int64),
        np.zeros((rungs - 1, 2)),
    )
    rng = np.random.default_rng(seed)
    walkers, seats = new_walkers(model, rungs, rng), np.arange(rungs, dtype=np.int64)
    stream, ladder = rng.integers(2**64, size=1, dtype=np.uint64), np.array(ladder)
    vectors = rungs * SWEEP * (len(model.weights) // LANES + 8 + model.replicas // 32)
    stride = max(1, _VECTORS_A_CALL // vectors)
    for first in range(0, sweeps, stride):
        checkpoint()
        report(first / sweeps)
        advance(model, walkers, ladder, seats, stream, log, first, min(first + stride, sweeps))
    report(1.0)
    return log


def _padded(count: int) -> int:
    return -(-count // LANES) * LANES


def _aligned(rows: int, columns: int) -> Floats:
    """Zeros that start on a cache line, so that no vector straddles two."""
    room = np.zeros(rows * columns + 16, np.float32)
    skip = -room.ctypes.data % 64 // 4
    return room[skip : skip + rows * columns].reshape(rows, columns)
