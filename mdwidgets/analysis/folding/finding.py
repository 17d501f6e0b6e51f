"""The result in words."""

import re
from collections.abc import Sequence
from itertools import chain
from typing import Any

import numpy as np

from mdwidgets.analysis.folding.intervals import (
    FEW_FRAMES,
    FEW_SAMPLES,
    FEWEST_FRAMES,
    RARE_END,
    UNKNOWN_WEIGHTS,
    Intervals,
    joint_share,
)
from mdwidgets.analysis.folding.landscape import Landscape, sides
from mdwidgets.analysis.folding.segments import Segment
from mdwidgets.analysis.ordering import UNORDERED, WEIGHTED
from mdwidgets.analysis.uncertainty import Estimate
from mdwidgets.arrays import Doubles, Ints
from mdwidgets.text import listed

_REMEDIES = {
    FEW_FRAMES: f"{FEWEST_FRAMES} or more",
    FEW_SAMPLES: "longer or more runs",
    RARE_END: "longer or more runs",
    WEIGHTED: "the original frames",
    UNKNOWN_WEIGHTS: "a surface for each of several independent sets of weights",
    UNORDERED: "the runs as simulated",
}


def share(estimate: Estimate) -> str:
    """A population, as "about 12%" if it has no interval: the finding says why, once."""
    return estimate.text("%") if estimate.determined else f"about {estimate.value:.0%}"


def height(estimate: Estimate, unit: str = "kcal/mol") -> str:
    """A barrier, like `share`."""
    return estimate.text(unit) if estimate.determined else f"about {estimate.value:.1f} {unit}"


def transition(
    landscape: Landscape, found: Intervals, names: Sequence[str], axes: tuple[int, ...]
) -> str:
    """What folds, in what order and over which barrier. `names` are those of the segments."""
    spanning = [names[axis] for axis in axes]
    if not landscape.ends:
        one = f"{_subject(spanning, 'show')} one basin"
        more = "" if found.why_not else " More frames or other segments may show one."
        return f"{one}: no barrier or order of folding is resolved.{more}"
    if found.barrier is None or landscape.progress is None:
        if len(found.order) < 2:
            apart = f"{_subject(spanning, 'fall')} into separate basins"
            return f"{apart}, with no sampled path between, so the barrier is not determined."
        start, end = (sum(landscape.surface.basin(name).position) for name in landscape.ends)
        told = _in_order(found.order, names, "fold" if end > start else "unfold")
        return f"{told}. No sampled path joins the basins, so the barrier is not determined."
    change = landscape.progress[:, -1] - landscape.progress[:, 0]
    steady, on_path = list(chain(*found.order)), list(chain(*landscape.order()))
    rises = {change[k] > 0 for k in set(steady) & set(on_path) or on_path}
    verb = "change" if len(rises) != 1 else "fold" if rises.pop() else "unfold"
    over = f"over a barrier of {height(found.barrier)}"
    if not (found.why_not or found.parted):
        over = f"with a rise of {height(found.barrier)} and no resolved barrier"
    if len(found.order) > 1:
        return f"{_in_order(found.order, names, verb)}, {over}."
    moving = [names[k] for k in steady] or spanning
    if found.why_not or len(moving) == 1:
        return f"{_subject(moving, verb)} {over}."
    return f"{_subject(moving, verb)} {over}; no order between them is resolved."


def ends(landscape: Landscape, found: Intervals, rmsd: Doubles, reference: str) -> str:
    """The `sides` of the path, or the only basin: their shares, and their RMSDs to `reference`."""
    apart = f"{listed([f'{x:.1f}' for x in rmsd])} Å from {reference}"
    known = np.isfinite(rmsd).all()
    if not landscape.ends:
        return f"The typical frame is {apart}." if known else ""
    start, end = (
        f"{_named(landscape, side)}, {share(joint_share(found, side))}" for side in sides(landscape)
    )
    if landscape.path is None:
        route = f"The ends are {start} of the frames, and {end}"
    else:
        route = f"The path leads from {start} of the frames, {_through(landscape)}to {end}"
    return f"{route}; their typical frames are {apart}." if known else f"{route}."


def folded(stretches: Sequence[Segment], most: tuple[str, Estimate] | None) -> str:
    """For a protein that stays folded: the stretches that change, and the busiest residue."""
    opening = "The protein keeps its helices and strands"
    if most is None:
        return f"{opening}, and no residue changes its dihedrals in 5% of the frames or more."
    often = f"in {share(most[1])} of the frames"
    if len(stretches) == 1 and stretches[0].stop - stretches[0].start == 1:
        return f"{opening}. Backbone dihedrals change only at {most[0]}, {often}."
    where = listed([stretch.name for stretch in stretches])
    return f"{opening}. Backbone dihedrals change at residues {where}; most at {most[0]}, {often}."


def reweighting(landscape: Landscape, reweighted: Landscape) -> str:
    """What the weights do to the path's end. Their own error is unknown, so it has no interval."""
    side = sides(landscape)[-1]
    inside = np.isin(landscape.surface.regions, side)
    before, after = (own.surface.probability[inside].sum() for own in (landscape, reweighted))
    return (
        f"Reweighting takes {_named(landscape, side)} from {before:.0%} to {after:.0%} (interval "
        "not determined)."
    )


def undetermined(found: Intervals, order: bool = False) -> str:
    """Why the intervals, and perhaps the `order`, are not determined, and what that needs."""
    if not found.why_not:
        return ""
    what = "Further intervals" if found.populations[0].determined else "Intervals"
    what += " and the order" if order else ""
    remedy = _REMEDIES.get(found.why_not, "a new analysis of the trajectory")
    return f"{what} are not determined, because {found.why_not}: that needs {remedy}."


def _in_order(order: list[list[int]], names: Sequence[str], verb: str) -> str:
    first, *between, last = ([names[k] for k in group] for group in order)
    then = f"first and {listed(last, 3)} last" if between else f"before {listed(last, 3)}"
    return f"{_subject(first, verb)} {then}"


def _subject(segments: Sequence[str], verb: str) -> str:
    if len(segments) == 1 and re.fullmatch(r"(.*:)?-?\d+", segments[0]):
        return f"Residue {segments[0]} {verb}s"
    return f"Residues {listed(segments, 3)} {verb}"


def _named(landscape: Landscape, basins: Ints) -> str:
    return "+".join(landscape.surface.basins[k].name for k in basins)


def _through(landscape: Landscape) -> str:
    """The well-visited basins that the path crosses between its `sides`."""
    path: Any = landscape.path
    basins, outer = landscape.surface.basins, {-1, *chain(*sides(landscape))}
    crossed = dict.fromkeys(landscape.surface.regions.flat[path.cells])
    names = [basins[k].name for k in crossed if k not in outer and basins[k].population >= 0.05]
    return f"through {listed(names)} " if names else ""
