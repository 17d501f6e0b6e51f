"""The marks of a free energy surface, whatever its variables."""

from dataclasses import replace

import numpy as np

from mdwidgets.analysis.folding.surface import EnergyPath, FreeEnergy
from mdwidgets.plots.colors import BLUE, INK, ORANGE, ColorScale
from mdwidgets.plots.folding.shared import DARK, LIGHT
from mdwidgets.plots.spec import Axis, Heatmap, Line, Mark, Plot, Points, Text

ENERGY = "Free energy (kcal/mol)"


def plain_surface(surface: FreeEnergy) -> Plot:
    """What `free_energy` returns, over axes called x and y."""
    if len(surface.edges) == 1:
        return curve(surface, None, Axis("x"), float(np.nanmax(surface.energy)), BLUE)
    marks = map_marks(surface, None, energy_scale([(surface, None)]), [])
    return Plot(Axis("x"), Axis("y"), marks)


def energy_scale(sides: list[tuple[FreeEnergy, EnergyPath | None]]) -> ColorScale:
    """Colours up to where the paths and 99% of the weight lie. Stray frames get one colour."""
    top = 0.5
    for surface, path in sides:
        sampled = np.isfinite(surface.energy)
        energy, weights = surface.energy[sampled], surface.probability[sampled]
        most = np.quantile(energy, 0.99, weights=weights, method="inverted_cdf")
        top = max(top, most, 0 if path is None else path.energy.max())
    return ColorScale("kcal/mol", 0.0, float(np.ceil(2 * top) / 2))


def map_marks(
    surface: FreeEnergy, path: EnergyPath | None, scale: ColorScale, frames: list[Mark]
) -> list[Mark]:
    """A surface of two variables, then the marks of any `frames`, the path and the basins."""
    across, up = ((float(edges[0]), float(edges[-1])) for edges in surface.edges)
    marks: list[Mark] = [Heatmap(surface.energy.T, across, up, scale), *frames]
    if path is not None:
        x, y = path.points.T
        marks += [Line(x, y, DARK, width=3.5, opacity=0.5), Line(x, y, LIGHT, width=1.8)]
        marks.append(Points(x[[path.saddle]], y[[path.saddle]], ORANGE, marker="diamond", size=8))
    x, y = np.transpose([basin.position for basin in surface.basins])
    # A basin against an edge has its marker drawn just inside, where it can be read.
    x, y = (
        np.clip(v, a + 0.035 * (b - a), b - 0.035 * (b - a)) for v, (a, b) in ((x, across), (y, up))
    )
    marks += [Points(x, y, DARK, size=17), Points(x, y, LIGHT, size=15)]
    marks.append(Text(x, y, [basin.name for basin in surface.basins], DARK, "middle"))
    return marks


def curve(
    surface: FreeEnergy, path: EnergyPath | None, axis: Axis, highest: float, color: str
) -> Plot:
    """The free energy along one variable, up to `highest` kcal/mol."""
    edges, highest = surface.edges[0], max(highest, 0.5)
    centres = (edges[:-1] + edges[1:]) / 2
    x, y = np.transpose([(basin.position[0], basin.energy) for basin in surface.basins])
    marks: list[Mark] = [
        Line(centres, surface.energy, color),
        Points(centres, surface.energy, color, size=4),
    ]
    if path is not None:
        marks.append(Line(path.points[:, 0], path.energy, color, width=5, opacity=0.4))
    marks.append(Points(x, y, INK, size=8))
    marks.append(Text(x, y, [basin.name for basin in surface.basins], INK, "middle", (0, 14)))
    up = Axis(ENERGY, (-0.05 * highest, 1.05 * highest))
    return Plot(replace(axis, limits=(edges[0], edges[-1])), up, marks)
