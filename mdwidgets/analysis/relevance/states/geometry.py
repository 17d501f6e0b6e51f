"""How far down the tree two halves of the frames agree on a division, where time cannot say."""

import numpy as np

from mdwidgets.analysis.relevance.partition import cut_tree
from mdwidgets.analysis.relevance.states.kinetics import MOST_CHOSEN
from mdwidgets.analysis.rmsd import Centred, cross
from mdwidgets.arrays import Doubles, Floats, Ints, even_sample

_FEWEST, _MOST = 4, 1000  # frames in a branch
_DIVIDED = 0.77  # one Gaussian well gives 2/π, and a flat one 3/4


def agreed_count(frames: Centred, tree: Doubles, most: int) -> int:
    """The clusters left by the last of the tree's top splits that both halves confirm, or 1."""
    counts = range(2, min(most, MOST_CHOSEN) + 1)
    return max((k for k in counts if confirmation(frames, tree, k) > 0), default=1)


def confirmation(frames: Centred, tree: Doubles, k: int) -> float:
    """By how much the split into `k` clusters is sharper than one well's, in the worse half.

    One half of the frames gives the line between the two branches. Along it, the other half
    must fall into two groups.
    """
    labels, nodes = cut_tree(tree, k)
    a, b = (np.flatnonzero(nodes[labels] == node) for node in tree[len(tree) + 1 - k, :2])
    if min(len(a), len(b)) < _FEWEST:
        return -1.0
    step = len(a) + len(b)
    a, b = (x[even_sample(len(x), max(_FEWEST, _MOST * len(x) // step))] for x in (a, b))
    found = []
    for own, other in ((0, 1), (1, 0)):
        tested = frames[np.concatenate([a[other::2], b[other::2]])]
        along = _mean_square(tested, frames, a[own::2]) - _mean_square(tested, frames, b[own::2])
        found.append(_between_two(along) - _DIVIDED - 0.6 / np.sqrt(len(along)))
    return float(min(found))


def _mean_square(tested: Centred, frames: Centred, branch: Ints) -> Floats:
    return np.square(cross(tested, frames[branch])).mean(axis=1)


def _between_two(values: Floats) -> float:
    """The largest share of the variance that a cut puts between two groups."""
    ordered, n = np.sort(values - values.mean(dtype=float)), len(values)
    below = np.arange(1, n)
    between = np.square(np.cumsum(ordered)[:-1]) / (below * (n - below))
    return float(between.max() / (ordered.var() or np.inf))
