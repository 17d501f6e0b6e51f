"""Whether the partitions are physical: the covariance split and the diffusion coordinates."""

import numpy as np

from mdwidgets.analysis.relevance import RelevanceResult
from mdwidgets.analysis.relevance.curve import linkage_name
from mdwidgets.plots import colors
from mdwidgets.plots.relevance.clusters import (
    FLAT,
    UNCHECKED,
    cluster_link,
    cluster_points,
    nearest_embedded,
)
from mdwidgets.plots.relevance.curves import LINKAGE_COLORS
from mdwidgets.plots.spec import Axis, Content, Line, Mark, Note, Plot, Points, Rule


def checks(result: RelevanceResult) -> Content:
    """Both measures against K, beside those of the compared linkages and of random labels."""
    if (found := result.validation) is None:
        return UNCHECKED
    n, random, percent = len(result.frames), found.random, 100 / (found.total or np.nan)
    across = Axis("Number of clusters K", (1, n), log=True)
    chosen = Rule(x=result.chosen_n_clusters, color=colors.INK, dashed=False)
    k, own = np.unique(np.geomspace(1, n, 300).round().astype(int)), result.linkage
    split: list[Mark] = [Line(random.n_clusters, percent * random.between, colors.GREY, "random")]
    agreement: list[Mark] = [Line(random.n_clusters, random.correlation[:, 0], colors.GREY)]
    peaks = {c.linkage: c.best_n_clusters for c in result.curves if c.select == result.curve.select}
    for other in found.others:
        color, between = LINKAGE_COLORS[other.linkage], 100 - percent * other.within
        name, peak = linkage_name(other.linkage), peaks[other.linkage]
        split.append(Line(k, between[k - 1], color, name, width=1.0, opacity=0.7))
        split.append(Points([peak], [between[peak - 1]], color, marker="diamond", size=6))
        first = other.correlation[:, 0]
        agreement.append(Line(other.n_clusters, first, color, width=1.0, opacity=0.7))
    color, between, peak = LINKAGE_COLORS[own], percent * found.between, peaks[own]
    split += [
        Line(k, between[k - 1], color, linkage_name(own), width=2.6),
        Line(k, percent * found.within[k - 1], color, "within", dashed=True),
        Points([peak], [between[peak - 1]], colors.INK, "peak", marker="diamond", size=8),
        chosen,
    ]
    first, second = found.correlation.T
    agreement += [
        Line(found.n_clusters, first, color, "first coordinate", width=2.6),
        Line(found.n_clusters, second, color, "second", dashed=True),
    ]
    disconnected = np.array([each.disconnected for each in found.cluster_maps])
    if disconnected.any():
        where = found.n_clusters[disconnected], found.correlation[disconnected, 0]
        agreement.append(Points(*where, colors.RED, "outliers", size=9, hollow=True))
    return [
        Plot(
            across,
            Axis("Variance between clusters (%)", (-3, 103)),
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
                square=True,
            )
        )
    return shown
