"""A result's summaries: a row for each basin, and for each DSSP category."""

from typing import Any

import numpy as np

from mdwidgets.analysis.folding.histogram import basin_labels
from mdwidgets.analysis.folding.sample import CATEGORIES, DsspSample
from mdwidgets.analysis.folding.surface import FreeEnergy
from mdwidgets.analysis.uncertainty import Estimate
from mdwidgets.arrays import Doubles, Floats, Ints
from mdwidgets.io.tables.csv_out import Table


def by_basin(populations: dict[str, Estimate], rmsd: Doubles) -> Table:
    """The basins' populations, and the quartiles of their `rmsd`, (3, basins)."""
    value, low, high = np.transpose([(p.value, p.low, p.high) for p in populations.values()])
    return {
        "basin": np.array(list(populations)),
        "population": value,
        "population_low": low,
        "population_high": high,
        "rmsd": rmsd[1],
        "rmsd_25": rmsd[0],
        "rmsd_75": rmsd[2],
    }


def by_run(
    series: list[Floats], surface: FreeEnergy, weights: Doubles | None, bounds: Ints
) -> Table:
    """The basins' shares of each run, from its (start, stop) in `bounds`. NaN if it is empty."""
    labels, count, table = basin_labels(series, surface), len(surface.basins), {}
    for run, (a, b) in enumerate(bounds, 1):
        own = np.bincount(labels[a:b], None if weights is None else weights[a:b], count)
        table[f"run {run}"] = own[:count] / (own.sum() or np.nan)
    return table


def quartiles_in(groups: Any, labels: Ints, values: Floats, weights: Doubles | None) -> Doubles:
    """(3, groups): the quartiles of the `values` whose label is in each group, or NaN."""
    quartiles = np.full((3, len(groups)), np.nan)
    for group, column in zip(groups, quartiles.T, strict=True):
        if (own := np.isin(labels, group) * (1.0 if weights is None else weights)).any():
            column[:] = np.quantile(values, [0.25, 0.5, 0.75], weights=own, method="inverted_cdf")
    return quartiles


def by_category(sample: DsspSample) -> Table:
    """The degree in each DSSP category, beside the published values."""
    rows = []
    for letter, (name, *published) in CATEGORIES.items():
        values, weights = sample.category(letter)
        mean = np.average(values, weights=weights) if len(values) else np.nan
        spread = np.average((values - mean) ** 2, weights=weights) if len(values) else np.nan
        rows.append((letter, name, len(values), mean, np.sqrt(spread), *published))
    names = ("category", "name", "count", "mean", "std", "published_mean", "published_std")
    return dict(zip(names, map(np.array, zip(*rows, strict=True)), strict=True))
