"""PCA and NMDS of the original frames, the kept ones and an even stride."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mdwidgets.analysis.reduction import ReductionResult
from mdwidgets.analysis.reduction.fidelity import Fidelity, Map
from mdwidgets.plots.colors import ColorScale, category
from mdwidgets.plots.reduction.parts import TITLES, checked, frame_link, score_axis
from mdwidgets.plots.spec import Axis, Content, Plot, Points
from mdwidgets.text import counted


@checked
def pca(result: ReductionResult, fidelity: Fidelity) -> Content:
    """Each set of frames on the original's first two components, coloured by cluster."""

    def cloud(found: Map) -> tuple[Points, str]:
        count = cluster_count(found)
        palette = [category(k) for k in range(count)]
        return _dots(found, palette, found.clusters), counted(count, "cluster")

    labels = [f"PC{k} (Å), {share:.0%}" for k, share in enumerate(fidelity.explained_variance, 1)]
    caption = "All on the original's axes. Each set is clustered by itself."
    return _three_maps(result, fidelity.pca, cloud, labels, caption)


@checked
def nmds(result: ReductionResult, fidelity: Fidelity) -> Content:
    """A sample of each set of frames, scaled together and coloured by its reference score."""
    scores = result.reference_scores
    low, high = np.quantile(scores[fidelity.nmds["original"].frames], [0.02, 0.98])
    scale = ColorScale("", low - 0.3 * (high - low), high)  # its darkest end is lost on black

    def cloud(found: Map) -> tuple[Points, str]:
        colors = scale.hex(np.maximum(scores[found.frames], low))
        return _dots(found, colors, None), counted(len(found.frames), "frame")

    caption = (
        f"Stress {fidelity.stress:.2f}{' (a rough map)' if fidelity.stress > 0.2 else ''}. Colour: "
        f"{score_axis(result).label}, from blue {low:.2f} to yellow {high:.2f}."
    )
    return _three_maps(result, fidelity.nmds, cloud, ["NMDS 1", "NMDS 2"], caption)


def cluster_count(found: Map) -> int:
    """The number of clusters on a map."""
    return 1 if found.clusters is None else int(found.clusters.max()) + 1


def _dots(found: Map, colors: list[str], index: Any) -> Points:
    size = 3.5 if len(found.frames) > 400 else 5.5
    x, y = found.points.T
    return Points(x, y, colors, index=index, size=size, opacity=0.8)


def _three_maps(
    result: ReductionResult,
    found: Any,
    cloud: Callable[[Map], tuple[Points, str]],
    labels: list[str],
    caption: str,
) -> list[Plot]:
    together = np.concatenate([own.points for own in found.values()])
    across, up = _shared(labels[0], together[:, 0]), _shared(labels[1], together[:, 1])
    plots = []
    for name, title in TITLES.items():
        own, first = found[name], name == "original"
        points, detail = cloud(own)
        plots.append(
            Plot(
                across,
                up if first else Axis("", up.limits),
                [points],
                title=f"{title}, {detail}",
                caption=caption if first else "",
                link=frame_link(result, own.frames, own.points[:, 0], own.points[:, 1]),
                square=True,
                share=1.1 if first else 1.0,
            )
        )
    return plots


def _shared(label: str, values: ArrayLike) -> Axis:
    """An axis whose limits hold `values`, for plots that must be read against each other."""
    low, high = float(np.min(values)), float(np.max(values))
    margin = 0.04 * (high - low) or 0.5
    return Axis(label, (low - margin, high + margin))
