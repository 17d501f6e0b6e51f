"""Forecasts in words, with no more digits than they can bear."""

import numpy as np

from mdwidgets.analysis.good_turing.forecast import FLOOR
from mdwidgets.analysis.good_turing.held_out import HeldOut
from mdwidgets.analysis.uncertainty import FEWEST_SAMPLES, Estimate
from mdwidgets.arrays import Doubles
from mdwidgets.text import counted, format_time

_FURTHEST = 100  # times the data, beyond which the extension is a guess
_UNKNOWN = "How much of a new run would be new is not determined, because"


def percent(share: float) -> str:
    """``9%``, or ``under 1%``."""
    return f"{share:.0%}" if share >= FLOOR else f"under {FLOOR:.0%}"


def share_text(share: Estimate) -> str:
    """``9% (5–16%)``, or ``under 1% (at most 3%)``."""
    if not share.determined:
        return f"{percent(share.value)} (interval not determined)"
    if share.value < FLOOR:
        most = f" (at most {share.high:.0%})" if round(share.high, 2) > FLOOR else ""
        return percent(share.value) + most
    return f"{share.value:.0%} ({100 * share.low:.0f}–{share.high:.0%})"


def no_forecast_text(reason: str, x: float, chance: float, n_independent: int) -> str:
    """Why there is no forecast, and the `chance` at `x` Å that the paper's curve gives instead."""
    least = 1 / n_independent
    amount = percent(chance) if chance >= least else f"under {max(least, FLOOR):.0%}"
    return (
        f"{_UNKNOWN} {reason}. The paper's curve, which takes its frames as independent, puts "
        f"{amount} of further structures over {x:g} Å from them."
    )


def forecast_text(now: Estimate, x: float, held: HeldOut) -> str:
    """The share of a new run that would be over `x` Å away, or why that is not determined."""
    if now.determined:
        return (
            f"{share_text(now).capitalize()} of a new run would lie over {x:g} Å from everything "
            "seen, barring states behind a barrier never crossed."
        )
    samples = counted(max(1, int(held.n_effective)), "independent sample")
    return (
        f"{_UNKNOWN} the data hold about {samples}, and it takes {FEWEST_SAMPLES}: simulate "
        f"longer, or add runs. Of these frames {percent(now.value)} lie over {x:g} Å from the "
        "rest, which may understate it greatly."
    )


def effort_text(now: Estimate, target: float, needed: Estimate, length: float | None) -> str:
    """What it takes to reach `target`, given data that are `length` ps long."""
    goal = f"{100 * target:g}%"
    if now.high <= target:
        return f"That meets the target of {goal}."
    if now.value <= target:
        more = f", or take up to {_multiple(max(needed.high, 1.1))} times as much simulation"
        return f"The target of {goal} may be met" + (
            f"{more}." if needed.high <= _FURTHEST else "; more runs would settle it."
        )
    if needed.value > _FURTHEST:
        least = f" (at least {_multiple(needed.low)})" if 1 < needed.low < _FURTHEST else ""
        return f"Reaching {goal} may need over {_FURTHEST} times{least} as much simulation."
    dash = "–" if needed.low >= 1 and needed.high <= _FURTHEST else " to "
    times = _multiple(max(needed.value, 1.1))
    amount = f"{times} times ({_multiple(needed.low)}{dash}{_multiple(needed.high)})"
    if needed.low < 1 and needed.high > _FURTHEST:
        return f"Reaching {goal} may need {amount} as much simulation; more runs would settle it."
    total = f", {format_time(float(times) * length, 2)} in all" if length else ""
    return f"Reaching {goal} needs about {amount} as much simulation{total}."


def left_out_text(shares: Doubles) -> str:
    """How new each run is to the others. The `shares` of runs not analysed are NaN."""
    least, most = percent(np.nanmin(shares)), percent(np.nanmax(shares))
    lead = f"Left out in turn, the {np.isfinite(shares).sum()} runs are"
    if least == most:
        return f"{lead} each {most} new."
    return f"{lead} {least} to {most} new, run {np.nanargmax(shares) + 1} the most."


def _multiple(times: float) -> str:
    if times > _FURTHEST:
        return f"over {_FURTHEST}"
    if times < 1:
        return "under 1"
    return f"{round(times, 1 if times < 2 else 0 if times < 20 else -1):g}"
