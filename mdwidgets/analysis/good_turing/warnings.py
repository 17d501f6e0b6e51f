"""What makes the answer doubtful, in words."""

from collections.abc import Iterator, Mapping

import numpy as np
from scipy.special import betainc

from mdwidgets.analysis.good_turing.held_out import HeldOut
from mdwidgets.analysis.good_turing.lags import LagCurve
from mdwidgets.analysis.good_turing.split import ENOUGH_FRAMES, LARGE_GAP, SplitHalf, exceeding
from mdwidgets.analysis.uncertainty import FEWEST_SAMPLES

_LATE_SHARE = 0.02
_LATE_MARGIN = 1.25
_TAIL_LEVELS = (0.1, 0.03, 0.01)
_TAIL_RATIO = 3


def about_the_run(lags: LagCurve | None, held: HeldOut | None) -> Iterator[str]:
    """Warnings that hold at any stride."""
    if lags is not None and lags.still_evolving:
        yield (
            f"The trajectory is still evolving: the lag curve has no plateau (a3 = "
            f"{lags.diode[3]:.2f}), so a longer run will find more than is forecast."
        )
    elif held is not None:
        yield from _late_discovery(held)


def about_the_halves(
    n_frames: int,
    stride: int,
    check: SplitHalf,
    gaps: Mapping[int, float],
    better: int | None,
    held: HeldOut | None,
) -> Iterator[str]:
    """Warnings on the paper's curve, from the split-half check."""
    independent = len(range(0, n_frames, stride))
    resolved = [gap for at, gap in gaps.items() if n_frames / at >= 2 * ENOUGH_FRAMES]
    # In a run that comes and goes, a gap closes at long strides because frames become independent.
    one_way = held is None or held.n_effective < FEWEST_SAMPLES
    if check.gap > LARGE_GAP:
        advice = "A longer stride does not help: the halves visit different structures."
        yield (
            f"The first half's curve {'under' if check.optimistic else 'over'}estimates the second "
            f"half's novelty by up to {check.gap:.2f} in probability. "
            + (f"At stride {better:,} that gap is {gaps[better]:.2f}." if better else advice)
        )
    elif one_way and resolved and min(resolved) > LARGE_GAP:
        yield (
            f"The split-half check passes only because {independent} frames are too few to show a "
            f"gap: with {2 * ENOUGH_FRAMES} or more it is at least {min(resolved):.2f}. This may "
            "be one pathway rather than a sample of states. Simulate for longer."
        )
    else:
        yield from _low_tail(check, independent // 2)


def _late_discovery(held: HeldOut) -> Iterator[str]:
    early = np.isnan(held.to_early)
    reach = max(_LATE_MARGIN * float(np.quantile(held.distances[early], 0.99)), 0.1)
    if (new := held.to_early > reach).mean() >= _LATE_SHARE:
        yield (
            f"A late discovery: {new.mean():.0%} of the frames, in the last third, lie over "
            f"{reach:.1f} Å from everything earlier (see frame "
            f"{held.frames[np.nanargmax(held.to_early)]:,}). More such states may follow."
        )


def _low_tail(check: SplitHalf, half: int) -> Iterator[str]:
    """The gap is a difference, which cannot see a small probability that is several times off."""
    for level in _TAIL_LEVELS:
        x = float(np.quantile(check.predicted, 1 - level))
        found = float(exceeding(check.observed, x))
        # If the curve were right, each frame in the tail would lie in either half by even chance.
        if found >= _TAIL_RATIO * level and betainc(found * half, level * half + 1, 0.5) < 0.025:
            yield (
                f"The tail of the paper's curve is too low: the first half put {level:.0%} of new "
                f"structures beyond {x:.2g} Å, and the second half had {found:.0%}. Rare "
                "structures are still turning up."
            )
            return
