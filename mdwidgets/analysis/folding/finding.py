"""The result in words."""

from typing import TYPE_CHECKING

from mdwidgets.text import counted, listed

if TYPE_CHECKING:
    from mdwidgets.analysis.folding.result import FoldingResult

FEW_FRAMES = 1000
"""Below this many effective frames, a surface is called rough."""


def describe(result: "FoldingResult") -> str:
    """What folds, in what order and over which barrier; then the basins, and any doubt."""
    surface, path, ends = result.surface, result.path, result.landscape.ends
    helix = result.settings["reference"] == "helix"
    against = f"Against {'an α-helix' if helix else result.structure.name}"
    residues = f"Residues {listed([result.segments[axis].name for axis in result.axes])}"
    route = " to ".join(f"{name} ({surface.basin(name).population:.0%})" for name in ends)
    if not ends:
        where = listed([f"{x:.2f}" for x in surface.basins[0].position])
        text = f"{residues} stay in one basin. {against} it lies at {where}, where 1 is a match."
    elif path is None:
        text = (
            f"{residues} fall into separate basins. {against}, no sampled path leads from {route}."
        )
    else:
        text = (
            f"{_order(result) or f'{residues} change state'}, over a barrier of "
            f"{path.barrier:.2f} kcal/mol. {against} there are {len(surface.basins)} basins; the "
            f"path leads from {route}, and the barrier back is {path.reverse_barrier:.2f}."
        )
    if result.reweighted is not None:
        basin = surface.basin(ends[-1] if ends else "A")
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
    first, *later = (listed(group, 2 if len(groups) > 1 else 3) for group in groups)
    several = len(groups[0]) > 1
    opening = f"Segments {first} {verb}" if several else f"Segment {first} {verb}s"
    if not later:
        return opening + " together" * several
    return (
        f"{opening} before {later[0]}"
        if len(later) == 1
        else f"{opening} first and {later[-1]} last"
    )
