"""Whether the partitions are physical: the covariance split and the diffusion coordinates."""

import numpy as np

from mdwidgets.analysis.relevance import RelevanceResult
from mdwidgets.plots import colors
from mdwidgets.plots.relevance.clusters import (
    FLAT,
    UNCHECKED,
    cluster_link,
    cluster_points,
    nearest_embedded,
)
from mdwidgets.plots.spec import Axis, Content, Line, Mark, Note, Plot, Points, Rule


def checks(result: RelevanceResult) -> Content:
    """Both measures against K, beside those of random labels."""
    if (found := result.validation) is None:
        return UNCHECKED
    n, random, percent = len(result.frames), found.random, 100 / (found.total or np.nan)
    across = Axis("Number of clusters K", (1, n), log=True)
    chosen = Rule(x=result.chosen_n_clusters, color=colors.INK, dashed=False)
    k = np.unique(np.geomspace(1, n, 300).round().astype(int))
    split: list[Mark] = [
        Line(random.n_clusters, percent * random.between, colors.GREY, "random"),
        Line(random.n_clusters, percent * random.within, colors.GREY, dashed=True),
        Line(k, percent * found.between[k - 1], colors.BLUE, "between"),
        Line(k, percent * found.within[k - 1], colors.ORANGE, "within", dashed=True),
        chosen,
    ]
    agreement: list[Mark] = [
        Line(random.n_clusters, random.correlation[:, 0], colors.GREY, "random"),
        Line(random.n_clusters, random.correlation[:, 1], colors.GREY, dashed=True),
    ]
    for axis, (color, name) in enumerate(((colors.GREEN, "first"), (colors.PINK, "second"))):
        r = found.correlation[:, axis]
        agreement.append(Line(found.n_clusters, r, color, name, dashed=axis == 1))
        agreement.append(Points(found.n_clusters, r, color, size=4))
    disconnected = np.array([each.disconnected for each in found.cluster_maps])
    if disconnected.any():
        where = found.n_clusters[disconnected], found.correlation[disconnected, 0]
        agreement.append(Points(*where, colors.RED, "outliers", size=9, hollow=True))
    return [
        Plot(
            across,
            Axis("Positional variance (%)", (-3, 103)),
            split,
            name="against K",
            caption="Good clusters have most of the variance between them, and a high |r|. "
            "Click to set K, the vertical line.",
        ),
        Plot(
            across,
            Axis("Diffusion coordinates, |r|", (-0.03, 1.03)),
            [*agreement, chosen],
            name="against K",
        ),
    ]


def coordinates(result: RelevanceResult) -> Content:
    """Each frame's cluster's diffusion coordinates against its own."""
    if (found := result.validation) is None:
        return UNCHECKED
    if (nearest := nearest_embedded(result)) is None:
        return FLAT
    at, partition = nearest
    caption = f"K = {partition.n_clusters:,}"
    if partition.n_clusters != result.chosen_n_clusters:
        caption += ", the nearest that was embedded"
    shown: list = []
    for axis in range(2):
        x = found.frame_map.coordinates[:, axis]
        y = found.cluster_maps[at].coordinates[partition.labels, axis]
        if np.isnan(r := found.correlation[at, axis]):
            shown.append(Note("Too few distinct clusters for this coordinate."))
            continue
        shown.append(
            Plot(
                Axis(f"Frame's coordinate {axis + 1}", (-1.08, 1.08)),
                Axis(f"Cluster's coordinate {axis + 1}", (-1.08, 1.08)),
                cluster_points(partition, x, y),
                name="coordinates",
                title=f"|r| = {r:.2f}",
                caption="" if axis else f"{caption}. A faithful partition gives a narrow line.",
                link=cluster_link(partition, x, y),
            )
        )
    return shown
