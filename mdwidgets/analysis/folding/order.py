"""Which segments change between the two ends of a landscape, and which of them reliably lead."""

from itertools import chain

import numpy as np
from scipy import special

from mdwidgets.analysis.correlation import Runs
from mdwidgets.analysis.folding.histogram import basin_labels
from mdwidgets.analysis.folding.landscape import LEAST_CHANGE, SAME_STAGE, Landscape, sides
from mdwidgets.arrays import Bools, Doubles, Floats, Ints

AGREEMENT = 0.98
"""The share of the draws that must agree on an order. Nine in ten do so by chance too often."""


def means_at_ends(landscape: Landscape, variables: Floats, axes: tuple[int, ...]) -> Doubles:
    """(variables, 2): the mean of each on the two `sides`; NaN if no frame lies there."""
    inside = _on_sides(landscape, variables, axes).T.astype(float)
    with np.errstate(invalid="ignore"):
        return variables @ inside / inside.sum(axis=0)


def differing(means: Doubles) -> list[int]:
    """The segments that take part in the transition, from their `means_at_ends`."""
    return np.flatnonzero(np.abs(means[:, 1] - means[:, 0]) >= LEAST_CHANGE).tolist()


def past_half_way(variables: list[Floats], means: Doubles, stretches: Runs | Ints) -> Ints:
    """(stretches, variables): the frames in which each is nearer to its second mean."""
    counts = []
    for own, (start, end) in zip(variables, means, strict=True):
        past = (own > (start + end) / 2) == (end > start)
        counts.append([np.count_nonzero(past[a:b]) for a, b in stretches])
    return np.transpose(counts)


def along_path(
    groups: list[list[int]], moving: list[int], when: Doubles, done: Ints
) -> list[list[int]]:
    """The order of the path's own `groups` that holds in nearly all draws.

    One segment leads another if it changes earlier on the path (`when`), and is also found changed
    more often (`done`), since a path can owe its shape to the tolerance. Both are (draws, moving).
    """
    sooner = when[:, :, None] < when[:, None, :] - SAME_STAGE / 2
    leads = (sooner & (done[:, :, None] > done[:, None, :])).mean(axis=0) >= AGREEMENT
    return _joined(groups, moving, leads)


def by_passages(
    landscape: Landscape, variables: Floats, axes: tuple[int, ...], runs: Runs, means: Doubles
) -> list[list[int]]:
    """The order in the runs' own passages between the ends, for segments too quick to leave a path.

    One segment leads another if it spends more of a passage changed: in two passages of three, and
    by a sign test.
    """
    start, end = _on_sides(landscape, variables, axes)
    at, moving = np.flatnonzero(start | end), differing(means)
    run = np.searchsorted([first for first, _ in runs], at, "right")
    crossed = np.flatnonzero((end[at[1:]] != end[at[:-1]]) & (run[1:] == run[:-1]))
    if len(moving) < 2 or not len(crossed):
        return [moving] if moving else []
    passages = np.column_stack([at[crossed] + 1, at[crossed + 1]])
    done = past_half_way([variables[k] for k in moving], means[moving], passages)
    done = done / np.diff(passages).clip(1)
    wins = np.array([(own[:, None] > done + SAME_STAGE).sum(axis=0) for own in done.T])
    chance = special.bdtr(wins.T, wins + wins.T, 0.5)
    leads = (3 * wins >= 2 * len(passages)) & (chance < (1 - AGREEMENT) / 2)
    ranked = np.argsort(-done.mean(axis=0), kind="stable")
    return _joined([[moving[k]] for k in ranked], moving, leads)


def _on_sides(landscape: Landscape, variables: Floats, axes: tuple[int, ...]) -> Bools:
    labels = basin_labels([variables[axis] for axis in axes], landscape.surface)
    return np.array([np.isin(labels, side) for side in sides(landscape)])


def _joined(groups: list[list[int]], moving: list[int], leads: Bools) -> list[list[int]]:
    """`groups`, joined unless all on one side lead all on the other."""
    order: list[list[int]] = []
    for group in groups:
        earlier = np.isin(moving, list(chain(*order)))
        if leads[earlier][:, ~earlier].all():
            order.append([])
        order[-1] = sorted(order[-1] + group)
    return order
