"""The frames on their first two principal components."""

from typing import Any

import numpy as np
from scipy.ndimage import gaussian_filter

from mdwidgets.analysis.overview import OverviewResult
from mdwidgets.analysis.overview.result import Landscape
from mdwidgets.arrays import Doubles, Floats
from mdwidgets.plots.colors import ColorScale, category, run_color
from mdwidgets.plots.links import point_link
from mdwidgets.plots.spec import Axis, Heatmap, Mark, Plot, Points

COLORINGS = ("auto", "density", "run", "time")

_DENSE = 1000  # frames; fewer make no density
_BINS = 56
_MOST_KEYS = 8


def landscapes(result: OverviewResult, color: str = "auto", states: Any = None) -> list[Plot]:
    """Cartesian and dihedral PCA. With "auto", `states` colour the frames if they are given."""
    if color == "auto" and states is not None:
        color = "state"
    elif color == "auto":
        few = "run" if len(result.run_bounds) > 1 or result.no_series else "time"
        color = "density" if len(result.pca.points) >= _DENSE else few
    plots = [_landscape(result, result.pca, "PCA", " (Å RMSD)", color, states, keyed=True)]
    if result.dihedral_pca is not None:
        plots.append(_landscape(result, result.dihedral_pca, "Dihedral PCA", "", color, states))
    return plots


def _landscape(
    result: OverviewResult,
    landscape: Landscape,
    title: str,
    unit: str,
    color: str,
    states: Any,
    keyed: bool = False,
) -> Plot:
    (x, y), scale = landscape.points.T, None
    if color == "density":
        marks = [_density(landscape.points, result.weights)]
    else:
        sizes = [stop - start for start, stop in result.run_bounds]
        if color == "state":
            index, names = np.asarray(states.labels), list(map(str, states.names))
            palette = [category(k) for k in range(len(names))]
        elif color == "run":
            index, palette = (
                np.repeat(np.arange(len(sizes)), sizes),
                [*map(run_color, range(len(sizes)))],
            )
            names = [f"run {run + 1}" for run in range(len(sizes) if sizes[1:] else 0)]
        else:
            scale, names = ColorScale("Share of the run", 0.0, 1.0), []
            index = np.concatenate([np.arange(size) * 32 // size for size in sizes])
            palette = scale.hex(np.linspace(0, 1, 32))
        order = np.random.default_rng(0).permutation(len(x))  # or the last would hide the rest
        size = 6 if len(x) < 300 else 4 if len(x) < 3000 else 2
        marks = [Points(x[order], y[order], palette, index=index[order], size=size, opacity=0.8)]
        keys = range(min(len(names), _MOST_KEYS))
        marks += [Points([np.nan], [np.nan], palette[k], names[k]) for k in keys]
    across, up = (
        Axis(f"PC{k}{unit}, {share:.0%}") for k, share in enumerate(landscape.explained, 1)
    )
    caption = f"Coloured by {color}; % is the share of variance. Click a frame, or brush a basin."
    return Plot(
        across,
        up,
        marks,
        title=title,
        caption=caption if keyed else "",
        link=point_link(np.arange(len(x)), x, y),
        scale=scale if keyed else None,
        square=True,
    )


def _density(points: Floats, weights: Doubles | None) -> Mark:
    """−ln P above its minimum, lightly smoothed, and blank where no frame is near."""
    low, high = points.min(axis=0).astype(float), points.max(axis=0).astype(float)
    margin = np.maximum(0.04 * (high - low), 1e-3)
    spans = list(zip(low - margin, high + margin, strict=True))
    counts = np.histogram2d(points[:, 0], points[:, 1], _BINS, spans, weights=weights)[0].T
    smooth = gaussian_filter(counts, 0.9, mode="constant")
    near = gaussian_filter((counts > 0).astype(float), 0.9, mode="constant") > 0.15
    near &= smooth > 0  # frames may have no weight
    energy = np.full(counts.shape, np.nan)
    energy[near] = np.log(smooth.max() / smooth[near])
    top = max(1.0, float(np.ceil(np.nanquantile(energy, 0.9))))
    return Heatmap(energy, spans[0], spans[1], ColorScale("−ln P", 0.0, top))
