"""Free energy on a histogram of one or two variables."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mdwidgets.analysis.folding.surface import BOLTZMANN, FreeEnergy, find_basins
from mdwidgets.arrays import Doubles, Floats, Ints
from mdwidgets.checks import check_float, check_int
from mdwidgets.errors import DataError, SettingError
from mdwidgets.kernels.folding_scores import add_bin_numbers
from mdwidgets.runtime.progress import Progress, ProgressCallback

MOST_BINS = 400
_FRAMES_AT_ONCE = 2**19


def free_energy(
    x: ArrayLike,
    y: ArrayLike | None = None,
    *,
    weights: ArrayLike | None = None,
    bins: int | None = None,
    temperature: float = 300.0,
    smoothing: float = 1.0,
    limits: Sequence[tuple[float, float]] | None = None,
    progress: ProgressCallback | None = None,
) -> FreeEnergy:
    """F = −kT ln(p / p_max), in kcal/mol, along one variable or over two.

    Parameters
    ----------
    x, y
        (frames,), such as `FoldingResult.segment` returns.
    weights
        (frames,), not negative. A frame of zero weight counts as unsampled.
    bins
        Along each axis. None chooses by the number of frames.
    temperature
        In K.
    smoothing
        The standard deviation, in bins, of a Gaussian that blurs the histogram. Zero turns it
        off. An empty bin stays undefined either way.
    limits
        (low, high) for each variable, which must hold all its values. None fits them.

    Examples
    --------
    >>> surface = free_energy([0.1, 0.1, 0.9], bins=2, smoothing=0)
    >>> surface.energy.round(3)
    array([0.   , 0.413])
    """
    series = [_as_series(variable) for variable in ([x] if y is None else [x, y])]
    frames = len(series[0])
    if len(series[-1]) != frames:
        raise DataError(f"x has {frames:,} values and y {len(series[-1]):,}. Give one a frame.")
    shares = None if weights is None else check_weights(weights, frames)
    temperature = check_float("temperature", temperature)
    smoothing = check_float("smoothing", smoothing, 0, MOST_BINS, above=False)
    effective = frames if shares is None else float(shares.sum() ** 2 / (shares @ shares))
    bins = usual_bins(effective) if bins is None else check_int("bins", bins, 2, MOST_BINS)
    edges: Any = tuple(np.linspace(*span, bins + 1) for span in _limits(series, limits))

    counts = np.zeros(bins ** len(series))
    for rows, cells in bin_numbers(series, edges):
        Progress(progress)(rows.start / frames)
        counts += np.bincount(cells, None if shares is None else shares[rows], len(counts))
    probability = (counts / counts.sum()).reshape((bins,) * len(series))
    density = _blurred(probability, smoothing)
    with np.errstate(divide="ignore"):
        logs = np.where(probability > 0, np.log(density), np.nan)
    energy = BOLTZMANN * temperature * (np.nanmax(logs) - logs)
    basins, regions = find_basins(energy, edges, probability, temperature, effective)
    return FreeEnergy(energy, edges, probability, temperature, effective, basins, regions)


def usual_bins(frames: float) -> int:
    """As many bins along an axis as `frames` can fill."""
    return min(max(round(1.5 * frames ** (1 / 3)), 6), 80)


def bin_numbers(series: Sequence[Floats], edges: Sequence[Doubles]) -> Iterator[tuple[slice, Ints]]:
    """Stretches of frames, with the flat number of the bin that each frame falls in."""
    for start in range(0, len(series[0]), _FRAMES_AT_ONCE):
        rows = slice(start, start + _FRAMES_AT_ONCE)
        cells = np.zeros(len(series[0][rows]), np.int64)
        for variable, own in zip(series, edges, strict=True):
            add_bin_numbers(variable[rows].copy(), own[0], own[-1], len(own) - 1, cells)
        yield rows, cells


def check_weights(weights: Any, frames: int) -> Doubles:
    """`weights` as a new array whose largest entry is 1, or `DataError`."""
    try:
        shares = np.asarray(weights, np.float64)
    except (TypeError, ValueError):
        raise DataError(f"weights must be numbers, not {weights!r:.80}.") from None
    if shares.shape != (frames,):
        raise DataError(
            f"Give one weight for each of the {frames:,} frames, not an array of {shares.shape}."
        )
    if not (shares.min() >= 0 and 0 < shares.max() < math.inf):
        raise DataError("weights must be finite and not negative, and at least one above zero.")
    return shares / shares.max()


def _as_series(variable: Any) -> Floats:
    try:
        series = np.asarray(variable, np.float32)
    except (TypeError, ValueError):
        raise DataError(f"A variable must be numbers, not {variable!r:.80}.") from None
    if series.ndim != 1 or not len(series):
        raise DataError(f"A variable needs one number a frame, not an array of {series.shape}.")
    return series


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


def _blurred(counts: Doubles, width: float) -> Doubles:
    """Mirrored at the edges, so that a basin against a variable's bound keeps its depth."""
    if width == 0:
        return counts
    from scipy.ndimage import gaussian_filter

    return gaussian_filter(counts, width, mode="reflect")
