"""The sentences of the findings."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from mdwidgets.analysis.biceps.layout import is_distance
from mdwidgets.analysis.biceps.settings import LIKELIHOOD_NAMES
from mdwidgets.analysis.ensemble.ensemble import Ensemble
from mdwidgets.analysis.uncertainty import Estimate
from mdwidgets.io.tables.csv_out import Table
from mdwidgets.text import counted, listed

VIOLATION = 0.5
"""A distance that lies more Å than this outside its bounds counts as a violation."""


def with_error(value: float, error: float) -> str:
    """Such as ``184.72 ± 0.03``. An error never rounds to zero."""
    return f"{value:.2f} ± {max(error, 0.01):.2f}".replace("-", "−")


def rounded_up(value: float) -> str:
    """A positive number, rounded up to a tenth, or from 1 on to a whole number."""
    return f"{np.ceil(value * 10) / 10:.1f}" if value < 0.9 else f"{np.ceil(value):.0f}"


def model_text(settings: Mapping[str, Any], *ensembles: Ensemble) -> str:
    """The likelihood and the forward model. With no ensemble, the published one."""
    likelihood, mixing = settings["likelihood"], {bool(each.r6.any()) for each in ensembles}
    name = LIKELIHOOD_NAMES[likelihood].replace(", σ each", " (σ each)")
    parts = [f"{'normalised ' if settings['normalised'] else ''}{name} likelihood"]
    if likelihood != "single" and settings.get("over") != "replicas":
        parts.append(counted(settings["replicas"], "replica"))
    parts.append(" or ".join(["r⁻⁶" if r6 else "linear" for r6 in sorted(mixing or {False})]))
    parts[-1] += " averaging"
    options = {
        "bounds": any(each.bounded.any() for each in ensembles),
        "fixed σ": settings["sigma"],
        "σ relative to the stated errors": settings.get("relative_errors"),
        "replica error": settings["sem"],
        f"calibrated {listed(settings.get('calibrate') or ())}": settings.get("calibrate"),
    }
    return ", ".join([*parts, *(text for text, used in options.items() if used)])


def population_text(table: Table, replicas: int) -> tuple[str, int]:
    """What the data do to the rows of a `summary_table`, and the row that it names first."""
    kind = next(iter(table))
    before, after, low, high = (table[key] for key in ("prior", "posterior", "low", "high"))

    def change(row: int) -> str:
        span = f"{100 * low[row]:.0f}–{high[row]:.0%}"
        name = _subject(kind, table[kind][row])
        start = "under 1%" if 0 < before[row] < 0.005 else f"{before[row]:.0%}"
        return f"{name} from {start} to {after[row]:.0%} ({span})"

    if len(before) == 1:
        return "There is only one state, so there is nothing to reweight.", 0
    if replicas == 1:  # these are the chances of being the one state, and no mixture
        row = int(after.argmax())
        return (
            f"If one structure must explain the data, it is in {_subject(kind, table[kind][row])} "
            f"with a probability of {after[row]:.0%}, against {before[row]:.0%} before."
        ), row
    rises, falls = (
        [int(row) for row in np.argsort(-np.abs(after - before), kind="stable") if clear[row]][:1]
        for clear in (before < low, before > high)
    )
    if not rises + falls:
        row = int((after - before).argmax())
        if kind == "state" and len(before) > 2 * replicas:
            return (
                f"No one of the {len(before):,} states changes by a resolved amount; the most is "
                f"{change(row)}. Grouping them into macrostates may resolve a change."
            ), row
        return f"The data resolve no change in the populations; the most is {change(row)}.", row
    clauses = [*(f"raise {change(row)}" for row in rises)]
    if len(before) > 2 or not rises:
        clauses += [f"lower {change(row)}" for row in falls]
    return f"The data {', and '.join(clauses)}.", (rises + falls)[0]


def steps_text(table: Table, row: int, replicas: int) -> str:
    """Says so if the replicas' steps, and not the data, set the precision of a population."""
    share = float(np.clip(table["posterior"][row], 0, 1))
    # Replicas that the data leave free scatter as independent draws would.
    held = min(0.5 / replicas, 0.6 * np.sqrt(share * (1 - share) / replicas) + 1e-6)
    if replicas == 1 or len(table["prior"]) == 1 or table["spread"][row] >= held:
        return ""
    return (
        f"The populations are limited by the replicas' steps of 1/{replicas}; "
        "more replicas refine them."
    )


def chi2_text(before: float | None, after: float | None) -> str:
    """Such as ``3.15 → 0.32``."""
    return " → ".join(f"{x:.2f}" if x >= 0.01 else "under 0.01" for x in (before or 0, after or 0))


def misfit_text(ensemble: Ensemble, table: Table) -> str:
    """What an `observable_table` leaves unexplained: violated restraints, and other outliers."""
    restraints, sentences = ensemble.bounded & is_distance(ensemble), []
    if restraints.any():
        before, after = (
            int((np.abs(table[column][restraints]) > VIOLATION).sum())
            for column in ("prior_residual", "residual")
        )
        sentences.append(
            f"Of {counted(int(restraints.sum()), 'distance restraint')}, {before:,} before "
            f"and {after:,} after are violated by over {VIOLATION} Å."
        )
    if others := int((table["outlier"] & ~restraints).sum()):
        sentences.append(
            f"Reweighting misses {others:,} of {(~restraints).sum():,} "
            f"{'other ' if sentences else ''}observables by far."
        )
    return " ".join(sentences)


def validation_text(fall: Estimate) -> str:
    """Whether reweighting predicts what it did not see."""
    if np.isnan(fall.value):
        return "The simulation meets every measurement as it is, so there is no misfit to lower."
    if fall.low > 0:
        verdict = "Reweighting predicts measurements that it did not see"
    elif fall.high < 0:
        verdict = "Reweighting overfits, and predicts unseen measurements worse than the prior"
    else:
        verdict = "More measurements are needed to tell whether reweighting predicts unseen ones"
    return f"{verdict}: their misfit {misfit_change(fall)}."


def misfit_change(fall: Estimate) -> str:
    """Such as ``falls by 24% (15–33%)``."""
    if fall.value >= 0:
        return f"falls by {fall.text('%')}"
    return f"rises by {Estimate(-fall.value, -fall.high, -fall.low).text('%')}"


def _subject(kind: str, name: str) -> str:
    if name.lower().startswith(("state", "macrostate")):
        return name[0].lower() + name[1:]
    if name.isalpha() and name.islower() and len(name) > 2:
        return f"the {name} state"
    return f"{kind if name.isdigit() else 'state'} {name}"
