"""One linkage's resolution-relevance curve, and what is read from it."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from mdwidgets.analysis.relevance.sample import ClusteredFrames
from mdwidgets.analysis.relevance.tree import IN_ANGSTROM, build_tree, node_medoids
from mdwidgets.arrays import Doubles, Ints
from mdwidgets.checks import check_float, check_int
from mdwidgets.errors import SettingError
from mdwidgets.io.archive import record
from mdwidgets.io.trajectory.view import system_of
from mdwidgets.kernels.relevance import entropies
from mdwidgets.runtime.progress import Progress

IDENTICAL = 1e-3
"""Frames closer than this many Å, the accuracy of the RMSD, count as identical."""

_ROUNDING = 1e-11


@record("relevance.curve")
@dataclass(frozen=True, eq=False, kw_only=True)
class Curve:
    """The tree of M frames under one linkage and selection, and its curve.

    Attributes
    ----------
    linkage, select
        The linkage's name, and the atoms as a selection or as indices.
    tree
        SciPy's linkage matrix, (M − 1, 4), with heights in Å.
    resolution, relevance
        H[s] and H[k] for K = 1 … M clusters, (M,), with logarithms to base M.
    mean_rmsd
        The mean over all pairs of frames, in Å.
    fit
        The atoms that were superposed, if they were given.
    anchor
        What the selection ``"ca"`` takes in this system: Cα, C4′ or a bead's name.
    """

    linkage: str
    select: str | list[int]
    tree: Doubles
    resolution: Doubles
    relevance: Doubles
    mean_rmsd: float
    fit: str | list[int] | None = None
    anchor: str = "Cα"

    @property
    def name(self) -> str:
        """The linkage and the selection, for labels."""
        return f"{linkage_name(self.linkage)} on {self._atoms}"

    @property
    def _atoms(self) -> str:
        """The selection in words, with the atoms that were superposed if they are others."""
        fitted = "" if self.fit in (None, self.select) else f" (fit on {self._named(self.fit)})"
        return self.selection_name + fitted

    @property
    def selection_name(self) -> str:
        """The selection as it is written in sentences and legends."""
        return self._named(self.select)

    def _named(self, select: Any) -> str:
        if not isinstance(select, str):
            return f"{len(select):,} atoms"
        names = {"ca": self.anchor, "cb": "Cβ", "heavy": "heavy atoms"}
        return names.get(select.strip().lower(), select)

    @property
    def msr(self) -> float:
        """The multi-scale relevance: the area under the curve."""
        return float(np.trapezoid(self.relevance, self.resolution))

    @property
    def monotone(self) -> bool:
        """Whether no merge is lower than the one before, which makes the tree ultrametric."""
        return bool((np.diff(self.tree[:, 2]) >= 0).all())

    @property
    def n_distinct(self) -> int:
        """The number of frames, counting identical ones once."""
        return 1 + int((np.maximum.accumulate(self.tree[:, 2]) >= IDENTICAL).sum())

    @property
    def best_n_clusters(self) -> int:
        """The K with the largest relevance."""
        return self._peak(self.relevance)

    @property
    def zipf_n_clusters(self) -> int:
        """The K with the largest sum of resolution and relevance."""
        return self._peak(self.resolution + self.relevance)

    def n_clusters_at(self, cutoff: float) -> int:
        """The K left by every merge up to `cutoff` Å."""
        return 1 + int((self.tree[:, 2] > check_cutoff(cutoff, self.linkage)).sum())

    def chosen(self, n_clusters: int | None, cutoff: float | None) -> int:
        """The K that checked settings ask for."""
        if cutoff is not None:
            return self.n_clusters_at(cutoff)
        return n_clusters or self.best_n_clusters

    def _peak(self, values: Doubles) -> int:
        """The smallest K at the maximum, among those that keep identical frames together."""
        values = values[: self.n_distinct]
        return 1 + int(np.argmax(values >= values.max() - _ROUNDING))


def check_cut(
    n_clusters: int | None, cutoff: float | None, linkage: str, n: int
) -> tuple[int | None, float | None]:
    """Check the two ways of choosing a partition of `n` frames, of which one at most is given."""
    if n_clusters is not None and cutoff is not None:
        raise SettingError("Give n_clusters or cutoff, not both: each decides the other.")
    return (
        None if n_clusters is None else check_int("n_clusters", n_clusters, 1, n),
        None if cutoff is None else check_cutoff(cutoff, linkage),
    )


def check_cutoff(cutoff: float, linkage: str) -> float:
    """Return a cut-off in Å, or raise `SettingError` if it is none or the linkage has none."""
    if linkage not in IN_ANGSTROM:
        raise SettingError(
            f"The heights of {linkage_name(linkage)} linkage are not RMSDs between frames, so it "
            f"has no cut-off. Set n_clusters, or use {', '.join(IN_ANGSTROM[:-1])} or "
            f"{IN_ANGSTROM[-1]} linkage."
        )
    return check_float("cutoff", cutoff, above=False)


def linkage_name(linkage: str) -> str:
    """A linkage as it is written in a sentence."""
    return "Ward" if linkage == "ward" else linkage


def curve_of(sample: ClusteredFrames, linkage: str, report: Progress) -> Curve:
    """Cluster a sample, and trace the curve."""

    def compute() -> Curve:
        matrix = sample.matrix(report.span(0, 0.3))
        building = report.span(0.3, 1, f"Building the {linkage_name(linkage)}-linkage tree")
        tree = build_tree(matrix, len(sample), linkage, building)
        resolution, relevance = entropies(tree)
        return Curve(
            linkage=linkage,
            select=sample.select,
            fit=sample.fit,
            anchor=system_of(sample.traj).anchor_name,
            tree=tree,
            resolution=resolution,
            relevance=relevance,
            mean_rmsd=sample.mean_rmsd(building.span(1, 1)),
        )

    return sample.stage(("curve", linkage, repr((sample.select, sample.fit))), compute)


def medoids_of(sample: ClusteredFrames, curve: Curve, report: Progress) -> Ints:
    """The medoid of each node of a curve's tree, as a place among the sample's frames."""
    finding = report.span(0, 1, "Finding medoids")
    return sample.stage(
        ("medoids", curve.linkage),
        lambda: node_medoids(
            sample.matrix(finding.span(0, 0)), curve.tree, sample.weights, finding
        ),
    )


def warnings_about(curve: Curve) -> list[str]:
    """Warnings about the frames themselves, whatever the linkage."""
    n, distinct = len(curve.resolution), curve.n_distinct
    if distinct == 1:
        return [
            f"All {n:,} frames are identical on {curve.selection_name}, so there is one "
            "cluster and the curve means nothing. Check the trajectory and the selection."
        ]
    warnings = []
    if distinct < n:
        warnings.append(
            f"{n - distinct:,} of the {n:,} frames repeat another one. Partitions into more than "
            f"{distinct:,} clusters split identical frames arbitrarily, and are never recommended."
        )
    if n < 100:
        warnings.append(
            f"With only {n} frames the curve is coarse, and its peak is largely chance. "
            "Use a few hundred frames or more."
        )
    return warnings
