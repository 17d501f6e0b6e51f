"""Passes over the (frames, residues) table of folding degrees and the series made from it."""

import math

import numpy as np

from mdwidgets.arrays import Doubles, Floats, Ints
from mdwidgets.kernels.compiling import inlined, kernel


@kernel
def mean_scores(
    values: Floats,
    columns: Ints,
    centres: Doubles,
    widths: Doubles,
    m: float,
    n: float,
    out: Floats,
) -> None:
    """Write each row's mean of (1 − zᵐ) / (1 − zⁿ), where z = |value − centre| / width."""
    scales = 1.0 / np.maximum(widths, 1e-100)
    usual = m == 2 and n == 4
    for frame in range(len(values)):
        total = 0.0
        for k in range(len(columns)):
            z = (values[frame, np.uint64(columns[k])] - centres[k]) * scales[k]
            total += 1.0 / (1.0 + z * z) if usual else _score(abs(z), m, n)
        out[frame] = total / len(columns)


@inlined
def _score(z: float, m: float, n: float) -> float:
    """The switching function, in a form that neither cancels near z = 1 nor overflows."""
    if n <= 32 and m == int(m) and n == int(n) and z < 1e9 and abs(z - 1.0) > 1e-6:
        return (1.0 - z ** int(m)) / (1.0 - z ** int(n))  # several times quicker
    if z == 1.0:
        return m / n
    log = -abs(math.log(z)) if z > 0 else -math.inf
    ratio = math.expm1(m * log) / math.expm1(n * log)
    return ratio if z < 1.0 else ratio * math.exp((n - m) * log)


@kernel
def add_bin_numbers(series: Floats, low: float, high: float, bins: int, out: Ints) -> None:
    """Append one digit, in base `bins`, to each frame's bin number in `out`."""
    scale = bins / (high - low)
    for frame in range(len(series)):
        out[frame] = out[frame] * bins + min(max(int((series[frame] - low) * scale), 0), bins - 1)


def summarise_rows(values: Floats, edges: Ints) -> Floats:
    """The minimum, mean and maximum of each column between consecutive row `edges`.

    Returns (3, len(edges) − 1, columns). A column of NaN stays NaN.
    """
    view = np.ascontiguousarray(values).view()
    view.flags.writeable = False  # as in a result, so that one compiled kernel serves
    return _summarise_rows(view, edges)


@kernel
def _summarise_rows(values: Floats, edges: Ints) -> Floats:
    out = np.empty((3, len(edges) - 1, values.shape[1]), np.float32)
    for part in range(len(edges) - 1):
        low, high = values[edges[part]].copy(), values[edges[part]].copy()
        total = np.zeros(values.shape[1])
        for row in range(edges[part], edges[part + 1]):
            line = values[row]
            for k in range(len(line)):
                low[k] = line[k] if line[k] < low[k] else low[k]
                high[k] = line[k] if line[k] > high[k] else high[k]
                total[k] += line[k]
        for k in range(len(total)):
            out[0, part, k], out[2, part, k] = low[k], high[k]
            out[1, part, k] = total[k] / (edges[part + 1] - edges[part])
    return out
