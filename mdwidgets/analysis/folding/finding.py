"""The result in words."""

from mdwidgets.analysis.folding.landscape import Landscape
from mdwidgets.text import counted, listed

FEW_FRAMES = 1000
"""Below this many effective frames, a surface is called rough."""


def describe(
    landscape: Landscape,
    reweighted: Landscape | None,
    names: list[str],
    axes: tuple[int, ...],
    against: str,
    weighted: bool,
) -> str:
    """What folds, in what order and over which barrier; then the basins, and any doubt."""
    surface, path, ends = landscape.surface, landscape.path, landscape.ends
    against, residues = f"Against {against}", f"Residues {listed([names[k] for k in axes])}"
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
            f"{_order(landscape, names) or f'{residues} change state'}, over a barrier of "
            f"{path.barrier:.2f} kcal/mol. {against} there are {len(surface.basins)} basins; the "
            f"path leads from {route}, and the barrier back is {path.reverse_barrier:.2f}."
        )
    if reweighted is not None:
        basin = surface.basin(ends[-1] if ends else "A")
        inside = surface.regions == surface.basins.index(basin)
        share = reweighted.surface.probability[inside].sum()
        text += f" Reweighting takes {basin.name} from {basin.population:.0%} to {share:.0%}."
    if surface.effective_frames < FEW_FRAMES:
        kind = "effective frame" if weighted else "frame"
        text += f" With {counted(round(surface.effective_frames), kind)} this is rough."
    return text


def _order(landscape: Landscape, names: list[str]) -> str:
    groups, progress = [[names[k] for k in own] for own in landscape.order()], landscape.progress
    if not groups or progress is None:
        return ""
    rises = {progress[k, -1] > progress[k, 0] for group in landscape.order() for k in group}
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
