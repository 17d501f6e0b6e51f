"""What is usual in a run: its main structured state, and the residues that leave their place."""

import numpy as np

from mdwidgets.analysis.correlation import Runs
from mdwidgets.analysis.folding.sample import CATEGORIES, DsspSample, sample_of_runs
from mdwidgets.arrays import Bools, Doubles, Floats, Strings, even_sample

SWITCH = (CATEGORIES["H"][1] - CATEGORIES["E"][1]) / 2
"""A residue has changed when this far from its median degree: half way from strand to helix."""

LEAST_CHANGING = 0.05
"""The share of the frames in which a residue must have changed, to be named."""

_CANDIDATES, _MOST_ROWS = 200, 2000


def main_state(sample: DsspSample) -> tuple[int, Floats, Strings]:
    """The most populated structured state: its most typical row, median degrees and usual letters.

    The state is the highest peak of a kernel density over the degrees and the pattern of helix and
    strand, in which a frame counts by the square of its hydrogen-bonded residues.
    """
    helix, strand = among(sample.dssp, "HGI"), sample.dssp == "E"
    weights = np.ones(len(helix)) if sample.weights is None else sample.weights
    bonded = (helix | strand).any(axis=1) * among(sample.dssp, "HGIEBT").sum(axis=1)
    weights = next(w for w in (weights * bonded**2, weights, np.ones(len(helix))) if w.any())
    # Sorted by content, so that the order of the runs cannot matter.
    rows = np.argsort(np.nansum(sample.values, axis=1, dtype=float), kind="stable")
    rows = rows[weights[rows] > 0]
    values, dssp, weights = sample.values[rows], sample.dssp[rows], weights[rows]
    features = np.hstack([np.nan_to_num(values) / 3, helix[rows], strand[rows]], dtype=float)
    squares = (features**2).sum(axis=1)

    def apart(points: Doubles) -> Doubles:
        return (points**2).sum(axis=-1, keepdims=True) + squares - 2 * points @ features.T

    distances = apart(features[even_sample(len(rows), _CANDIDATES)])
    width = max(1.0, np.quantile(distances[:, :: 1 + len(rows) // _CANDIDATES], 0.1))
    near = np.exp(-distances / width)
    members = weights * near[(near @ weights).argmax()]
    for _ in range(5):  # mean shift, up to the peak
        members = weights * np.exp(-apart(members @ features / members.sum()) / width)
    letters = np.array(list(CATEGORIES))
    usual = letters[np.argmax([members @ (dssp == letter) for letter in letters], axis=0)]
    median = _median(values, members)
    unlike = np.nansum((values - median) ** 2, axis=1) + (dssp != usual).sum(axis=1)
    return int(rows[unlike.argmin()]), median, usual


def stays_folded(sample: DsspSample, values: Floats, dssp: Strings) -> bool:
    """Whether nearly all frames keep the helices and strands of a reference, and their degrees."""
    core = among(dssp, "HGIE") & np.isfinite(values) & np.isfinite(sample.values[0])
    if core.sum() < 4 or len(sample.frames) < 5:
        return False
    kept = among(sample.dssp[:, core], "HGIEB").mean(axis=1)
    alike = (np.abs(sample.values[:, core] - values[core]) < SWITCH).mean(axis=1)
    return bool(kept.mean() >= 0.8 and np.quantile(np.minimum(kept, alike), 0.05) >= 0.7)


def switching(values: Floats, weights: Doubles | None, runs: Runs) -> tuple[Floats, Doubles]:
    """Each residue's median degree, and the share of the frames in which it has changed."""
    rows = sample_of_runs(runs, _MOST_ROWS)
    if weights is not None:  # of which an even sample might catch none
        rows = np.flatnonzero(weights)[even_sample(np.count_nonzero(weights), _MOST_ROWS)]
    shares = np.ones(len(rows)) if weights is None else weights[rows]
    median = _median(values[rows], shares)
    changed = shares @ (np.abs(values[rows] - median) > SWITCH) / shares.sum()
    return median, np.where(np.isnan(median), np.nan, changed)


def among(dssp: Strings, letters: str) -> Bools:
    """Where `dssp` is one of some letters."""
    return np.isin(dssp.view(np.uint32), list(map(ord, letters)))  # far quicker than as text


def _median(values: Floats, weights: Doubles) -> Floats:
    """Of each column. One of NaN stays NaN."""
    order = np.argsort(values, axis=0)
    middle = (weights[order].cumsum(axis=0) >= weights.sum() / 2).argmax(axis=0)
    columns = np.arange(values.shape[1])
    return values[order[middle, columns], columns]
