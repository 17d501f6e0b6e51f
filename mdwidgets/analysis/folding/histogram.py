"""From one or two series to their free energy surface."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from mdwidgets.analysis.folding.surface import BOLTZMANN, FreeEnergy, find_regions, lettered
from mdwidgets.arrays import Doubles, Floats, Ints
from mdwidgets.errors import DataError, SettingError
from mdwidgets.kernels.folding_scores import add_bin_numbers
from mdwidgets.runtime.progress import Progress
from mdwidgets.runtime.resources import in_blocks

USUAL_BINS = 25
"""Whatever the number of frames, because a barrier grows as the bins narrow."""


def surface_of(
    series: list[Floats],
    weights: Doubles | None,
    progress: Progress,
    *,
    bins: int | None,
    temperature: float,
    smoothing: float,
    limits: Any = None,
) -> FreeEnergy:
    """`free_energy` without the checks."""
    frames = len(series[0])
    effective = frames if weights is None else float(weights.sum() ** 2 / (weights @ weights))
    bins = bins or USUAL_BINS
    edges: Any = tuple(np.linspace(*span, bins + 1) for span in _limits(series, limits))

    counts = np.zeros(bins ** len(series))
    for rows, cells in bin_numbers(series, edges):
        progress(rows.start / frames)
        counts += np.bincount(cells, None if weights is None else weights[rows], len(counts))
    probability = (counts / counts.sum()).reshape((bins,) * len(series))
    density = blurred(probability, smoothing)
    with np.errstate(divide="ignore"):
        logs = np.where(probability > 0, np.log(density), np.nan)
    energy = BOLTZMANN * temperature * (np.nanmax(logs) - logs)
    # A Gaussian averages over 2√π σ bins along each axis. Without one, the bins stand as they are.
    pooled = max(1, 2 * math.sqrt(math.pi) * smoothing) ** len(series) if smoothing else 1e100
    regions = find_regions(density, probability, effective, effective * pooled)
    basins, regions = lettered(regions, energy, edges, probability)
    return FreeEnergy(energy, edges, probability, temperature, effective, basins, regions)


def bin_numbers(series: Sequence[Floats], edges: Sequence[Doubles]) -> Iterator[tuple[slice, Ints]]:
    """Stretches of frames, with the flat number of the bin that each frame falls in."""
    for block in in_blocks(range(len(series[0])), 8):
        rows, cells = slice(block.start, block.stop), np.zeros(len(block), np.int64)
        for variable, own in zip(series, edges, strict=True):
            add_bin_numbers(variable[rows].copy(), own[0], own[-1], len(own) - 1, cells)
        yield rows, cells


def basin_labels(series: Sequence[Floats], surface: FreeEnergy) -> Ints:
    """(frames,): each frame's index in `FreeEnergy.basins`, or their number if it lies in none."""
    numbers = np.where(surface.regions < 0, len(surface.basins), surface.regions).ravel()
    return np.concatenate([numbers[cells] for _, cells in bin_numbers(series, surface.edges)])


def _limits(series: list[Any], limits: Any) -> list[tuple[float, float]]:
    spans = [(float(variable.min()), float(variable.max())) for variable in series]
    if not np.isfinite(spans).all():
        raise DataError("A variable is not finite in every frame. Leave those frames out.")
    if limits is None:
        return [_rounded_outwards(*span) for span in spans]
    try:
        given = np.array(limits, np.float32).reshape(len(series), 2)
    except (TypeError, ValueError):
        given = np.full((len(series), 2), np.nan, np.float32)
    for (low, high), (least, most) in zip(given, spans, strict=True):
        if not (-math.inf < low <= least and most <= high < math.inf and low < high):
            raise SettingError(
                f"limits must give each variable a (low, high) that holds its values, here "
                f"{least:.4g} to {most:.4g}, not {limits!r:.80}."
            )
    return [(low, high) for low, high in np.reshape(limits, (-1, 2)).astype(float).tolist()]


def _rounded_outwards(low: float, high: float) -> tuple[float, float]:
    """Round limits. Those of a variable within 0 and 1 stay within them."""
    span = high - low or abs(high) or 1.0
    step = 10.0 ** math.ceil(math.log10(span) - 1e-9) / (20 if high > low else 100)
    first, last = math.floor(low / step), math.ceil(high / step)
    if first == last:
        first, last = (first - 1, last) if high > 0 else (first, last + 1)
    return min(first * step, low), max(last * step, high)


def blurred(counts: Doubles, width: float) -> Doubles:
    """Mirrored at the edges, so that a basin against a variable's bound keeps its depth."""
    if width == 0:
        return counts
    from scipy.ndimage import gaussian_filter

    return gaussian_filter(counts, width, mode="reflect")
