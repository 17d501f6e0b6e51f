"""The chosen partition: on the diffusion map, in time, as a tree, and by size."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mdwidgets.analysis.relevance import Partition, RelevanceResult
from mdwidgets.analysis.relevance.curve import linkage_name
from mdwidgets.analysis.relevance.partition import cut_tree
from mdwidgets.arrays import Doubles, Ints, even_sample
from mdwidgets.plots import colors
from mdwidgets.plots.links import Click, Link, closest, point_link
from mdwidgets.plots.series import join, timeline
from mdwidgets.plots.spec import Axis, Bars, Content, Line, Mark, Note, Plot, Points, Rule

UNCHECKED = Note("The diffusion maps and the covariance split have not been computed.")
FLAT = Note("There are too few distinct structures for a diffusion map.")

_COLORED = len(colors.CYCLE)
_MEMBERS = 6
_LEAVES = 20
_CLICK = "Click a cluster to see its medoid and some members."


def showcase(partition: Partition, cluster: int, including: int | None = None) -> list[int]:
    """A cluster's medoid, then a few of its members from across the trajectory."""
    members = partition.members(cluster)
    spread = members[even_sample(len(members), _MEMBERS)]
    first = [partition.medoids[cluster], *([] if including is None else [including])]
    return list(dict.fromkeys(map(int, [*first, *spread])))[: _MEMBERS + 1]


def cluster_link(partition: Partition, x: ArrayLike, y: ArrayLike) -> Link:
    """Point i is clustered frame i, and a click on it shows its cluster."""

    def pick(click: Click) -> list[int]:
        at = click.nearest(x, y)
        return [] if at is None else showcase(partition, partition.labels[at], partition.frames[at])

    return replace(point_link(partition.frames, x, y), pick=pick)


def cluster_points(
    partition: Partition, x: NDArray, y: NDArray, legend: bool = False
) -> list[Mark]:
    """The frames, with the largest clusters in colour on top of the rest."""
    labels, count = partition.labels, min(partition.n_clusters, _COLORED)
    large, size = labels < _COLORED, 3.5 if len(labels) > 300 else 6
    marks: list[Mark] = [
        Points(x[~large], y[~large], colors.GREY, size=size, opacity=0.4),
        Points(x[large], y[large], colors.CYCLE, index=labels[large], size=size, opacity=0.85),
    ]
    if legend:
        marks += [Points([], [], colors.CYCLE[c], str(c)) for c in range(count)]
        if rest := partition.n_clusters - count:
            marks.append(Points([], [], colors.GREY, f"{rest:,} smaller"))
    return marks


def nearest_embedded(result: RelevanceResult) -> tuple[int, Partition] | None:
    """The place in the validation of the embedded K nearest the chosen one, and its partition."""
    found = result.validation
    if found is None or not len(usable := np.flatnonzero(np.isfinite(found.correlation[:, 0]))):
        return None
    at = usable[np.abs(np.log(found.n_clusters[usable] / result.chosen_n_clusters)).argmin()]
    return int(at), result.partition(found.n_clusters[at])


def diffusion_map(result: RelevanceResult) -> Content:
    """The frames' first two diffusion coordinates, coloured by cluster."""
    if result.validation is None:
        return UNCHECKED
    x, y = result.validation.frame_map.coordinates.T
    if np.isnan(x).all():
        return FLAT
    partition, y = result.partition(), np.nan_to_num(y)
    marks, scale = cluster_points(partition, x, y, legend=True), None
    if partition.n_clusters > _LEAVES and (found := nearest_embedded(result)):
        # Too many clusters to tell apart, so each is shaded by its place on the clusters' map.
        labels, places = found[1].labels, result.validation.cluster_maps[found[0]].coordinates[:, 0]
        scale = colors.ColorScale(
            f"Coordinate 1 of its cluster (K = {len(places):,})", -1, 1, "viridis"
        )
        shades = np.round(31.5 * (places[labels] + 1)).astype(int)
        marks = [Points(x, y, scale.hex(np.linspace(-1, 1, 64)), index=shades, size=4, opacity=0.8)]
    return Plot(
        Axis("Diffusion coordinate 1"),
        Axis("Diffusion coordinate 2"),
        marks,
        name="map",
        title="" if scale else "Cluster",
        scale=scale,
        caption=f"Each dot is a frame. {_CLICK}",
        link=cluster_link(partition, x, y),
        square=True,
    )


def time_course(result: RelevanceResult) -> Content:
    """Each frame's cluster against time, beside the clusters' populations."""
    partition = result.partition()
    k, percent = partition.n_clusters, 100 * partition.weights
    x, axis = timeline(result.frames, result.timeline)
    rows, paint = np.arange(1, k + 1), [colors.category(c) for c in range(min(k, _LEAVES))]
    if k <= _LEAVES:
        ticks = {float(c + 1): str(c) for c in range(0, k, 1 + k // 13)}
        up = Axis("Cluster", (k + 0.6, 0.4), ticks=ticks)
        bars: list[Mark] = [Bars(rows, percent, paint, horizontal=True)]
    else:  # a log axis gives the few large clusters room beside the many small ones
        ticks = {float(c + 1): f"{c:,}" for c in (0, 1, 3, 10, 30, 100, 300, 1000, 3000, 10_000)}
        up = Axis("Cluster", (1.2 * k, 0.75), log=True, ticks=ticks)
        bars = [
            Line(percent, rows, colors.GREY),
            Points(percent[:_COLORED], rows[:_COLORED], colors.CYCLE, size=7),
        ]
    y = partition.labels + 1

    def pick(click: Click) -> list[int]:
        return showcase(partition, int(np.clip(round(click.y), 1, k)) - 1)

    return [
        Plot(
            axis,
            up,
            cluster_points(partition, x, y),
            name="time",
            title=f"{k:,} clusters, the largest first" if k > 1 else "1 cluster",
            caption=_CLICK,
            link=cluster_link(partition, x, y),
            share=2.4,
        ),
        Plot(
            Axis("Population (%)", (0, 1.12 * percent[0])),
            replace(up, label=""),
            bars,
            name="populations",
            title="Populations",
            link=Link(pick=pick),
        ),
    ]


def dendrogram(result: RelevanceResult) -> Plot:
    """The last merges of the tree, with the cut if it lies among them."""
    tree, n, k = result.tree, len(result.frames), result.chosen_n_clusters
    count = min(n, _LEAVES)
    leaves, nodes = result.partition(count), cut_tree(tree, count, result.frame_weights)[1]
    leaf_of = dict(zip(nodes.tolist(), range(count), strict=True))
    cluster_of = result.labels()[closest(result.frames, leaves.medoids)]
    order: list[int] = []
    strokes: dict[str, list[tuple[list[float], list[float]]]] = {}

    def place(node: int) -> tuple[float, float, int]:
        """Draw the branches below a node, and return its position and one of its leaves."""
        if node in leaf_of:
            order.append(leaf_of[node])
            return len(order) - 1, 0.0, leaf_of[node]
        height, children = tree[node - n, 2], tree[node - n, :2].astype(int).tolist()
        ends = [place(child) for child in children]
        middle = (ends[0][0] + ends[1][0]) / 2
        for child, (x, y, leaf) in zip(children, ends, strict=True):
            whole = child < 2 * n - k  # made within the first n − k merges
            color = colors.category(cluster_of[leaf]) if whole else colors.INK
            strokes.setdefault(color, []).append(([x, x, middle], [y, height, height]))
        return middle, height, ends[0][2]

    place(2 * n - 2)
    marks: list[Mark] = [
        Line(join(x for x, _ in lines), join(y for _, y in lines), color, width=1.5)
        for color, lines in strokes.items()
    ]
    if 1 < k <= count and k < n:
        cut = float(tree[n - k - 1 : n - k + 1, 2].mean())
        marks.append(Rule(y=cut, color=colors.RED, label=f"cut into {k:,} at {cut:.3g} Å"))
    sizes, spots = leaves.sizes, np.argsort(order)
    below = f"; the cut into {k:,} lies below them" if k > count else ""
    return Plot(
        Axis(
            "Frames in the branch",
            (-0.7, count - 0.3),
            ticks={float(x): str(sizes[leaf]) for x, leaf in enumerate(order)},
            rotate=True,
        ),
        Axis(f"{linkage_name(result.linkage).capitalize()} distance (Å)", (0, None)),
        marks,
        name="tree",
        title=f"The top {count} branches{below}",
        caption="Click a branch to see its medoid and some members.",
        link=Link(
            pick=lambda click: showcase(leaves, order[int(np.clip(round(click.x), 0, count - 1))]),
            locate=lambda frames: (
                x := np.unique(spots[leaves.labels[closest(result.frames, frames)]]),
                np.zeros(len(x)),
            ),
        ),
    )


def sizes(result: RelevanceResult) -> Plot:
    """How many clusters there are of each size, against Zipf's law."""
    chosen, zipf = result.partition(), result.partition(result.zipf_n_clusters)
    shown = [(zipf, "Zipf point", colors.ORANGE), (chosen, "chosen", colors.BLUE)]
    marks: list[Mark] = []
    for partition, name, color in shown[1:] if chosen.n_clusters == zipf.n_clusters else shown:
        exponent = partition.size_exponent
        fit = "" if np.isnan(exponent) or partition.n_clusters < 20 else f": α = {exponent:.2f}"
        label = f"{name}, K = {partition.n_clusters:,}{fit}"
        marks.append(Points(*_binned(partition.sizes), color, label, size=8))
    ends = np.array([1.0, max(zipf.sizes.max(), 2)])
    law = zipf.n_clusters / (np.arange(1, ends[1] + 1) ** -2).sum() / ends**2
    marks.insert(0, Line(ends, law, colors.INK, "Zipf's law: α = 2", width=1.2, dashed=True))
    own = chosen.sizes

    def pick(click: Click) -> list[int]:
        return showcase(chosen, int(np.abs(np.log(own / click.x)).argmin()))

    return Plot(
        Axis("Cluster size k (frames)", log=True),
        Axis("Clusters of each size", log=True),
        marks,
        name="sizes",
        caption="Counts fall as k^−α, and bins widen with k. Click to see a cluster of that size.",
        link=Link(pick=pick),
    )


def _binned(sizes: Ints) -> tuple[Doubles, Doubles]:
    """Mean size, and clusters for each whole size, in the occupied ones of geometric bins."""
    edges = np.unique(np.ceil(1.4 ** np.arange(np.log(sizes.max() + 1) / np.log(1.4) + 2)))
    counts, totals = (np.histogram(sizes, edges, weights=w)[0] for w in (None, sizes))
    held = counts > 0
    return totals[held] / counts[held], counts[held] / np.diff(edges)[held]
