"""Whether a run has left its start behind, and whether runs agree."""

from collections.abc import Sequence

import numpy as np
from scipy import special

from mdwidgets.analysis.correlation import Runs, inefficiency, spread
from mdwidgets.analysis.uncertainty import FEWEST_SAMPLES
from mdwidgets.arrays import Doubles, Floats

_BLOCKS = 100
_FEWEST_FRAMES = 20
_LATEST = 0.85
_STANDARD_ERRORS = 4.0  # more than the usual 2, since the place of the cut was chosen


def judge_run(series: Sequence[Floats]) -> tuple[int, str, float]:
    """The frames to drop from one run, its verdict, and the effective samples that are left."""
    n = len(series[0])
    moving = [values.astype(float) for values in series if np.ptp(values) > 1e-4]
    cut = max((transient(values) for values in moving), default=0)
    drifts = cut > n / 2
    cut = 0 if drifts else cut
    left = [values[cut:] for values in moving if np.ptp(values[cut:]) > 0]
    samples = min((spread(values, [(0, n - cut)]).samples for values in left), default=1.0)
    enough = samples >= FEWEST_SAMPLES and n >= _FEWEST_FRAMES
    return cut, "drifting" if drifts else "steady" if enough else "too short", float(samples)


def transient(values: Doubles) -> int:
    """The frames of a start that is unlike all that follows, or 0 if there is none.

    The place is White's marginal standard error rule on 100 block means. On its own that rule
    would keep only a last, quiet basin, so three conditions guard it.
    """
    if len(values) < _FEWEST_FRAMES:
        return 0
    edges = np.linspace(0, len(values), min(len(values), _BLOCKS) + 1).round().astype(int)
    means, m = np.add.reduceat(values, edges[:-1]) / np.diff(edges), len(edges) - 1
    means -= means[m // 2 :].mean()
    # 1. It comes soon after the series first reaches the level of its second half.
    reached = int((means * means[0] <= 0).argmax())
    counts = np.arange(m, 0, -1)
    sums, squares = (np.cumsum(x[::-1])[::-1] / counts for x in (means, means**2))
    errors = (squares - sums**2) / counts
    at = int(errors[: min(2 * reached, int(_LATEST * m)) + 1].argmin())
    if at == 0:
        return 0
    start, rest = means[:at].mean(), means[at:]
    # 2. No later stretch of the same length lies as far out.
    width = min(at, len(rest))
    later = np.convolve(rest, np.full(width, 1 / width), "valid")
    if later.min() <= start <= later.max():
        return 0
    # 3. The later fluctuations, with their correlation, do not explain the difference.
    g = inefficiency(rest, [(0, len(rest))])
    error = rest.std() * np.sqrt(min(1, g / at) + min(1, g / len(rest)))
    return int(edges[at]) if abs(start - rest.mean()) > _STANDARD_ERRORS * error else 0


def agreement(values: Floats, runs: Runs) -> bool | None:
    """Whether the runs' means differ by no more than chance; None if the runs cannot show it.

    An F test at 1%, of the scatter between runs against the error from within them.
    """
    series = values.astype(float)
    sizes = np.array([stop - start for start, stop in runs])
    means = np.array([series[start:stop].mean() for start, stop in runs])
    centred = series - np.repeat(means, sizes)
    if len(runs) < 2 or not np.ptp(centred) > 0:
        return None
    within = spread(centred, runs)
    between = sizes @ (means - series.mean()) ** 2 / (len(runs) - 1) / len(series)
    if special.fdtrc(len(runs) - 1, within.dof, between / within.variance) < 0.01:
        return False
    return True if within.samples >= FEWEST_SAMPLES * len(runs) / 2 else None
