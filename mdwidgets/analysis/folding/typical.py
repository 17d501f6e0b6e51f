"""What is usual in a run: its main structured state, and the residues that leave their place."""

import numpy as np

from mdwidgets.analysis.correlation import Runs
from mdwidgets.analysis.folding.sample import CATEGORIES, DsspSample, sample_of_runs
from mdwidgets.arrays import Bools, Doubles, Floats, Ints, Strings, even_sample

SWITCH = (CATEGORIES["H"][1] - CATEGORIES["E"][1]) / 2
"""A residue has changed when this far from its median degree: half way from strand to helix."""

LEAST_CHANGING = 0.05
"""The share of the frames in which a residue must have changed, to be named."""

_CANDIDATES, _MOST_TYPICAL, _MOST_ROWS = 200, 50, 2000


def main_state(sample: DsspSample) -> tuple[Ints, Floats, Strings]:
    """The most populated structured state: its most typical rows, median degrees and usual letters.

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
    features = np.hstack([np.nan_to_num(values) / 3, helix[rows], strand[rows]], dtype=np.float32)
    features -= features.mean(axis=0)  # so that single precision suffices
    squares = (features**2).sum(axis=1)

    def apart(points: Floats) -> Floats:
        return (points**2).sum(axis=-1, keepdims=True) + squares - 2 * points @ features.T

    distances = apart(features[even_sample(len(rows), _CANDIDATES)])
    width = max(1.0, float(np.quantile(distances[:, :: 1 + len(rows) // _CANDIDATES], 0.1)))
    near, weights = np.exp(distances / -width), (weights / weights.max()).astype(np.float32)
    members = weights * near[(near @ weights).argmax()]
    for _ in range(5):  # mean shift, up to the peak
        members = weights * np.exp(apart(members @ features / members.sum()) / -width)
    letters, codes = np.array(list(CATEGORIES)), dssp.view(np.uint32)
    usual = letters[np.argmax([members @ (codes == ord(letter)) for letter in letters], axis=0)]
    median = _median(values, members)
    unlike = np.nansum((values - median) ** 2, axis=1) + (codes != usual.view(np.uint32)).sum(1)
    closest = np.argsort(unlike, kind="stable")[: 1 + np.count_nonzero(members > members.max() / 2)]
    return rows[closest[:_MOST_TYPICAL]], median, usual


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
        rows = np.flatnonzero(weights)[even_sample(int(np.count_nonzero(weights)), _MOST_ROWS)]
    shares = np.ones(len(rows)) if weights is None else weights[rows]
    median = _median(values[rows], shares)
    changed = shares @ (np.abs(values[rows] - median) > SWITCH) / shares.sum()
    return median, np.where(np.isnan(median), np.nan, changed)


def among(dssp: Strings, letters: str) -> Bools:
    """Where `dssp` is one of some letters."""
    codes = dssp.view(np.uint32)  # far quicker than as text
    return np.logical_or.reduce([codes == ord(letter) for letter in letters])


def _median(values: Floats, weights: Doubles) -> Floats:
    """Of each column. One of NaN stays NaN."""
    columns = np.ascontiguousarray(values.T)
    order = np.argsort(np.nan_to_num(columns))  # a NaN would rule out the vectorised sort
    middle = (weights[order].cumsum(axis=1) >= weights.sum() / 2).argmax(axis=1)
    each = np.arange(len(columns))
    return columns[each, order[each, middle]]
