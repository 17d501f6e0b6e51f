"""Which measurements are left out together, and how their misfit changes."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from mdwidgets.analysis.biceps.layout import rows_by_type
from mdwidgets.analysis.ensemble.ensemble import Ensemble
from mdwidgets.analysis.uncertainty import Estimate, from_draws, resample
from mdwidgets.arrays import Doubles, Frozen, Ints
from mdwidgets.errors import DataError, SettingError
from mdwidgets.io.archive import record


@record("biceps.left_out")
@dataclass(frozen=True, eq=False)
class LeftOut(Frozen):
    """What reweighting gave with each fold of the measurements left out.

    Attributes
    ----------
    fold
        (J,) each observable's fold, from 0.
    predictions
        (J,) each observable as predicted without its fold, in its own unit.
    populations
        (folds, S) the posterior populations without each fold.
    """

    fold: Ints
    predictions: Doubles
    populations: Doubles


def check_groups(groups: Any, ensemble: Ensemble) -> str | list[str] | None:
    """`groups` as plain data, or `SettingError`."""
    if groups is None or (isinstance(groups, str) and groups == "types"):
        return groups
    if isinstance(groups, Iterable) and not isinstance(groups, str):
        names = [str(name) for name in groups]
        if len(names) == ensemble.n_observables:
            return names
    raise SettingError(
        f"groups must be 'types', or a name for each of the {ensemble.n_observables:,} "
        f"observables, not {groups!r:.60}."
    )


def related_rows(ensemble: Ensemble) -> Ints:
    """(J,) a number shared by the rows that would give one another away."""

    def key(row: int) -> Any:
        if ensemble.residues is not None and ensemble.residues[row].min() >= 0:
            return ensemble.types[row], *sorted(ensemble.residues[row])
        if ensemble.weights[row] < 1:  # one measurement, shared among equivalent protons
            return ensemble.types[row], ensemble.measured[row], ensemble.weights[row], None
        return row

    return _numbered(map(key, range(ensemble.n_observables)))


def assign_folds(ensemble: Ensemble, folds: int, groups: Sequence[str] | None, seed: int) -> Ints:
    """(J,) each row's fold. Groups are shuffled, and dealt out type by type."""
    group = related_rows(ensemble) if groups is None else _numbered(groups)
    firsts = np.unique(group, return_index=True)[1]
    if len(firsts) < 2:
        raise DataError(
            "Cross-validation needs two or more groups of measurements to leave out in turn, and "
            "these make one. Give more measurements, or other groups."
        )
    shuffle = np.random.default_rng(seed).random(len(firsts))
    order = np.lexsort((shuffle, _numbered(ensemble.types)[firsts]))
    return (np.argsort(order) % folds)[group]


def improvement(ensemble: Ensemble, before: Doubles, after: Doubles) -> Estimate:
    """The share by which the mean absolute residual falls, from two sets of predictions (J,).

    Residuals are in units of their errors, or else of their type's mean before. The interval
    comes from resampling the `related_rows`.
    """
    misses = np.abs(ensemble.residuals([before, after]))
    if (scale := ensemble.errors) is None:
        scale = np.empty(ensemble.n_observables)
        for rows in rows_by_type(ensemble):
            scale[rows] = misses[0, rows].mean() or 1.0
    group = related_rows(ensemble)
    sums = np.array([np.bincount(group, each * ensemble.weights / scale) for each in misses])
    count = sums.shape[1]
    old, new = sums @ np.vstack([np.ones(count), resample(count, 400)]).T
    falls = 1 - new / np.where(old > 0, old, np.nan)
    return from_draws(float(falls[0]), falls[1:], count, count)


def _numbered(keys: Iterable[Any]) -> Ints:
    numbers: dict[Any, int] = {}
    return np.array([numbers.setdefault(key, len(numbers)) for key in keys], np.int64)
