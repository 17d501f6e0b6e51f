"""The result in words."""

from typing import TYPE_CHECKING

from mdwidgets.io.wording import counted, listed

if TYPE_CHECKING:
    from mdwidgets.analysis.folding.result import FoldingResult

FEW_FRAMES = 1000
"""Below this many effective frames, a surface is called rough."""


def describe(result: "FoldingResult") -> str:
    """What folds, over which barrier and in what order."""
    surface, path = result.surface, result.path
    helix = result.settings["reference"] == "helix"
    against = f"Against {'an α-helix' if helix else result.structure.name}"
    names = [result.segments[axis].name for axis in result.axes]
    basins = counted(len(surface.basins), "basin")
    subject = f"{against}, the free energy of residues {listed(names)} has {basins}"
    if not result.landscape.ends:
        where = listed([f"{x:.2f}" for x in surface.basins[0].position])
        text = f"{subject}, at {where} on a scale where 1 is a match."
    else:
        start, end = map(surface.basin, result.landscape.ends)
        route = f"{start.name} ({start.population:.0%}) to {end.name} ({end.population:.0%})"
        if path is None:
            text = f"{subject}. No sampled path leads from {route}."
        else:
            text = (
                f"{subject}. From {route} the barrier is {path.barrier:.2f} kcal/mol, and "
                f"{path.reverse_barrier:.2f} back.{_order(result)}"
            )
    if result.reweighted is not None:
        basin = surface.basin(result.landscape.ends[-1] if result.landscape.ends else "A")
        inside = surface.regions == surface.basins.index(basin)
        share = result.reweighted.surface.probability[inside].sum()
        text += f" Reweighting takes {basin.name} from {basin.population:.0%} to {share:.0%}."
    if surface.effective_frames < FEW_FRAMES:
        kind = "frame" if result.degrees.weights is None else "effective frame"
        text += f" With {counted(round(surface.effective_frames), kind)} this is rough."
    return text


def _order(result: "FoldingResult") -> str:
    groups, progress = result.order, result.landscape.progress
    if not groups or progress is None:
        return ""
    rises = {progress[k, -1] > progress[k, 0] for group in result.landscape.order() for k in group}
    verb = "change" if len(rises) > 1 else "form" if rises.pop() else "unfold"
    first, *later = (listed(group, 3) for group in groups)
    several = len(groups[0]) > 1
    opening = f"segments {first} {verb}" if several else f"segment {first} {verb}s"
    if not later:
        return f" On the way, {opening} together." if several else f" On the way, only {opening}."
    rest = "then " + ", then ".join(later) if len(later) < 3 else f"and {later[-1]} last"
    return f" On the way, {opening} first, {rest}."
