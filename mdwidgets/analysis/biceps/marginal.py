"""The ``gaussian`` likelihood with each observable's own σ integrated out.

Chains that carry a σ for every observable freeze: a residual that is small by chance gets a tiny
σ, which then forbids any change of state. Given the replicas the σ are independent, so each
integral is a function of one residual, and is tabulated. The ladder tempers their product, and
so has the same two ends as before.
"""

import numpy as np

from mdwidgets.arrays import Doubles, Floats
from mdwidgets.kernels.biceps_energy import GAUSSIAN_PEAK, KNOT_SPACING, KNOTS_BELOW, Model
from mdwidgets.runtime.parallel import checkpoint
from mdwidgets.runtime.resources import require_memory


def integrated(model: Model) -> Model:
    """The model with a table for each width of bounds. All its inferred σ have one range."""
    free = model.limits[:, 0] < model.limits[:, 1]
    if not free.any():
        return model
    values = model.deviations * float(model.replicas)
    ends = np.array([values.min(axis=0), values.max(axis=0)], float)
    ends[:, model.r6 > 0] **= -1 / 6
    reach = np.abs(ends) * np.repeat(model.factor_limits[:, 1], np.diff(model.starts))
    farthest = reach.max() + np.abs(np.nan_to_num(model.bounds, posinf=0, neginf=0)).max()
    limits = model.limits[free.argmax()]
    knots = int(np.log(1 + farthest**2 / (KNOTS_BELOW * limits[0])) / KNOT_SPACING) + 3
    gaps, numbers = np.unique(model.gaps, return_inverse=True)
    remedy = "Round the bounds, or choose another likelihood."
    require_memory(8 * knots * len(gaps), "Integrating over each observable's σ", remedy)
    tables = np.empty((len(gaps), knots), np.float32)
    for table, gap in zip(tables, gaps, strict=True):
        _, masses, top = _integrand(limits, knots, gap, model.replicas)
        table[:] = -(top + np.log(masses.mean(axis=1))) / model.replicas
    return model._replace(integrated=free, tables=tables, table_numbers=numbers.astype(np.float32))


def draw_sigmas(model: Model, squares: Floats, rng: np.random.Generator) -> Floats:
    """σ from its posterior given the squared residuals, both (samples, observables)."""
    limits, knots = model.limits[model.integrated.argmax()], model.tables.shape[1]
    places = np.log1p(squares.astype(float) / (KNOTS_BELOW * limits[0])) / KNOT_SPACING
    nearest = places.round().clip(0, knots - 1).astype(int)
    gaps, sigmas = model.gaps[model.present > 0], np.empty_like(squares)
    for gap in np.unique(gaps):
        logs, masses, _ = _integrand(limits, knots, gap, model.replicas)
        sums = masses.cumsum(axis=1)
        # Knot k's cumulative distribution runs from k to k + 1, so one search serves all.
        rising = (sums / sums[:, -1:] + np.arange(knots)[:, None]).ravel()
        own = nearest[:, gaps == gap]
        cells = np.searchsorted(rising, own + rng.random(own.shape), "right") % len(logs)
        within = (rng.random(own.shape) - 0.5) * (logs[1] - logs[0])
        sigmas[:, gaps == gap] = np.exp(logs[cells] + within)
    return sigmas


def _integrand(
    limits: Doubles, knots: int, gap: float, replicas: int
) -> tuple[Doubles, Doubles, Doubles]:
    """A grid of ln σ; the likelihood (knots, grid) over its top at each knot; ln of that top."""
    checkpoint()
    low, high = 0.5 * np.log(limits)
    count = int((high - low) * max(40, replicas**0.5 * 4)) + 8
    logs = low + (np.arange(count) + 0.5) * (high - low) / count
    squares = KNOTS_BELOW * limits[0] * np.expm1(KNOT_SPACING * np.arange(knots))
    sigmas = np.exp(logs)
    energy = replicas * (squares[:, None] / (2 * sigmas**2) + np.log(sigmas / GAUSSIAN_PEAK + gap))
    least = energy.min(axis=1)
    return logs, np.exp(np.maximum(least[:, None] - energy, -100)), -least
