"""The figures made from the sampled frames: the Ramachandran map and the DSSP categories."""

from functools import cache
from typing import Any

import numpy as np

from mdwidgets.analysis.folding import FoldingResult
from mdwidgets.analysis.folding.backbone import ideal_degree
from mdwidgets.analysis.folding.sample import CATEGORIES
from mdwidgets.plots.colors import BLUE, ORANGE
from mdwidgets.plots.folding.shared import DARK, DEGREE
from mdwidgets.plots.links import Click, Link, Span, closest, point_link
from mdwidgets.plots.series import join
from mdwidgets.plots.spec import (
    Axis,
    Band,
    Bars,
    Content,
    Heatmap,
    Line,
    Mark,
    Plot,
    Points,
    Rule,
    TablePanel,
)

_ANGLES = {-180.0: "−180", -90.0: "−90", 0.0: "0", 90.0: "90", 180.0: "180"}
_LOWEST, _HIGHEST = 1.0, 11.0  # all degrees but those beside a cis peptide bond


def most_variable_residue(result: FoldingResult) -> int:
    """The column of the residue whose degree varies most."""
    return int(np.nanargmax(result.sample.values.std(axis=0)))


def ramachandran(result: FoldingResult, column: int | None = None) -> Content:
    """One residue's sampled angles on a map of the degree, and the spread of its degree."""
    column = most_variable_residue(result) if column is None else column
    sample, label = result.sample, str(result.labels[column])
    phi, psi, values = sample.phi[:, column], sample.psi[:, column], sample.values[:, column]
    whole = (-180.0, 180.0)
    plane = Plot(
        Axis("φ (°)", ticks=_ANGLES),
        Axis("ψ (°)", ticks=_ANGLES),
        [
            Heatmap(_degree_map(), whole, whole, DEGREE),
            Points(phi, psi, DARK, size=2 if len(phi) > 500 else 4, opacity=0.6),
        ],
        title=label,
        caption=f"{len(phi):,} evenly spaced frames, on the degree for trans peptide bonds. "
        "Click to see a frame.",
        link=point_link(sample.frames, phi, psi),
        square=True,
        share=1.25,
    )
    edges = _edges(result, 0.25)
    counts = np.histogram(values, edges, weights=sample.weights)[0]
    centres = edges[:-1] + 0.125
    marks: list[Mark] = [Bars(centres, 100 * counts / (counts.sum() or 1), BLUE, width=0.22)]
    if np.isfinite(own := result.structure.values[column]):
        marks.append(Rule(x=float(own), color=ORANGE, label="Reference"))

    def brush(across: Span, _: Span) -> Any:
        return sample.frames[(values >= across[0]) & (values <= across[1])]

    link = Link(
        lambda click: sample.frames[closest(values, [click.x])],
        brush,
        lambda frames: (values[np.isin(sample.frames, frames)], None),
    )
    spread = Plot(Axis(f"Degree of {label}"), Axis("Frames (%)", (0, None)), marks, link=link)
    return [plane, spread]


def categories(result: FoldingResult) -> Content:
    """The distribution of the degree in each DSSP category, beside the published table."""
    from scipy.ndimage import gaussian_filter1d

    sample, table = result.sample, result.category_table()
    edges = _edges(result, 0.05)
    heights = np.arange(len(CATEGORIES))[::-1].astype(float)
    marks: list[Mark] = []
    for letter, height in zip(CATEGORIES, heights, strict=True):
        values, weights = sample.category(letter)
        if len(values):
            blur = max(0.1, 0.7 * values.std() * len(values) ** -0.2) / 0.05
            density = gaussian_filter1d(np.histogram(values, edges, weights=weights)[0], blur)
            top = height + 0.75 * density / density.max()
            label = "" if marks else "Here"
            marks.append(Band(edges[:-1] + 0.025, height + 0 * top, top, BLUE, label, 0.65))
    mean, spread = table["published_mean"], table["published_std"]
    ranges = join(zip(mean - spread, mean + spread, strict=True))
    marks.append(Line(ranges, join(zip(heights, heights, strict=True)), ORANGE, "Published ± s.d."))
    marks.append(Points(mean, heights, ORANGE, marker="diamond"))

    def pick(click: Click) -> Any:
        letter = list(CATEGORIES)[int(np.abs(heights + 0.3 - click.y).argmin())]
        apart = np.where(sample.dssp == letter, np.abs(sample.values - click.x), np.nan)
        return (
            [] if np.isnan(apart).all() else [sample.frames[np.nanargmin(apart) // apart.shape[1]]]
        )

    def written(means: Any, spreads: Any) -> list[str]:
        return [f"{a:.2f} ± {b:.2f}" if a == a else "" for a, b in zip(means, spreads, strict=True)]

    ridges = Plot(
        Axis("Folding degree"),
        Axis(
            "DSSP category", (-0.4, len(heights)), ticks=dict(zip(heights, CATEGORIES, strict=True))
        ),
        marks,
        caption=f"Every residue in {len(sample.frames):,} evenly spaced frames. "
        "Click to see a frame with such a residue.",
        link=Link(pick),
    )
    columns = {
        "Category": [f"{letter} {name}" for letter, (name, _, _) in CATEGORIES.items()],
        "Count": [f"{count:,}" for count in table["count"]],
        "Here": written(table["mean"], table["std"]),
        "Published": written(mean, spread),
    }
    return [ridges, TablePanel(columns, share=1.2)]


def _edges(result: FoldingResult, width: float) -> Any:
    highest = max(_HIGHEST, np.ceil(np.nanmax(result.sample.values)))
    return np.arange(_LOWEST, highest + width / 2, width)


@cache
def _degree_map() -> Any:
    """Two degrees a cell. It depends on cosines alone, so one quadrant gives all four."""
    half = np.arange(1.0, 180.0, 2.0)
    quadrant = ideal_degree(half, half[:, None])
    return np.pad(quadrant, ((len(half), 0), (len(half), 0)), mode="symmetric")
