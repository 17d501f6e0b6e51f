"""The result of `resolution_relevance`."""

from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np

from mdwidgets.analysis.relevance.comparison import CurvesResult, upgrade
from mdwidgets.analysis.relevance.curve import Curve, linkage_name
from mdwidgets.analysis.relevance.partition import TRAJECTORY, Partition, cut_tree
from mdwidgets.analysis.relevance.states.result import StatesResult
from mdwidgets.analysis.relevance.validation import Validation
from mdwidgets.arrays import Doubles, Ints
from mdwidgets.checks import check_int
from mdwidgets.io.archive import record
from mdwidgets.io.atomic import PathLike
from mdwidgets.io.tables.csv_out import Table
from mdwidgets.quoting import Code, call
from mdwidgets.runtime.progress import ProgressCallback
from mdwidgets.text import counted


@record("relevance.result", upgrade)
@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class RelevanceResult(CurvesResult):
    """One linkage's partitions of M frames into K = 1 … M clusters.

    Arrays over K have K clusters at index K − 1. `curves` holds this linkage's curve and any
    that it was compared with.

    Attributes
    ----------
    frames
        The clustered frames (M,), as numbers in the trajectory that was passed in.
    frame_weights
        Their weights (M,), which sum to 1, or None if the trajectory has none.
    chosen_n_clusters
        The K that was asked for, or else `best_n_clusters`.
    node_medoids
        The medoid frame of each node of `tree`, (2M − 1,).
    validation
        The covariance split and the diffusion maps, or None if they were not asked for.
    states
        The metastable states, if a widget or `with_states` added them.
    """

    function: ClassVar[str] = "resolution_relevance"

    frames: Ints
    frame_weights: Doubles | None
    chosen_n_clusters: int
    node_medoids: Ints
    validation: Validation | None
    states: StatesResult | None = None

    @property
    def linkage(self) -> str:
        """The linkage's name."""
        return self.settings["linkage"]

    @property
    def curve(self) -> Curve:
        """The one of `curves` that the partitions come from."""
        own = (self.linkage, self.settings["select"])
        return next(curve for curve in self.curves if (curve.linkage, curve.select) == own)

    @property
    def n_clusters(self) -> Ints:
        """(M,): K = 1 … M."""
        return np.arange(1, len(self.frames) + 1)

    @property
    def resolution(self) -> Doubles:
        """(M,): H[s] at each K: the entropy of the frames' clusters, to base M."""
        return self.curve.resolution

    @property
    def relevance(self) -> Doubles:
        """(M,): H[k] at each K: the entropy of the sizes of the frames' clusters, to base M."""
        return self.curve.relevance

    @property
    def tree(self) -> Doubles:
        """SciPy's linkage matrix (M − 1, 4), with heights in Å. Leaves are places in `frames`."""
        return self.curve.tree

    @property
    def msr(self) -> float:
        """The multi-scale relevance: the area under H[k] against H[s]."""
        return self.curve.msr

    @property
    def relative_msr(self) -> float:
        """(`msr` − `random_msr`) / `random_msr`."""
        return self.msr / self.random_msr - 1

    @property
    def best_n_clusters(self) -> int:
        """The K with the largest relevance, which is the recommendation."""
        return self.curve.best_n_clusters

    @property
    def zipf_n_clusters(self) -> int:
        """The K with the largest H[s] + H[k], where cluster sizes should follow Zipf's law."""
        return self.curve.zipf_n_clusters

    @property
    def monotone(self) -> bool:
        """Whether merges never get lower, which makes the tree ultrametric."""
        return self.curve.monotone

    @property
    def mean_rmsd(self) -> float:
        """The mean RMSD between the clustered frames, in Å."""
        return self.curve.mean_rmsd

    def n_clusters_at(self, cutoff: float) -> int:
        """The K left by every merge up to `cutoff` Å, for the linkages with heights in Å."""
        return self.curve.n_clusters_at(cutoff)

    def labels(self, k: int | None = None) -> Ints:
        """(M,): the cluster of each of `frames` after M − k merges. See `partition`."""
        return cut_tree(self.tree, self._checked(k), self.frame_weights)[0]

    def partition(self, k: int | None = None) -> Partition:
        """Labels, medoids and weights for `k` clusters, by default `chosen_n_clusters`."""
        labels, nodes = cut_tree(self.tree, self._checked(k), self.frame_weights)
        weights = np.bincount(labels, self.frame_weights)
        options: dict[str, Any] = {
            "linkage": self.linkage,
            "stride": self.stride,
            "select": self.curve.select,
        }
        options |= {} if self.curve.fit is None else {"fit": self.curve.fit}
        whole = call("mdw.resolution_relevance", TRAJECTORY, **options, validate=False)
        return Partition(
            frames=self.frames,
            labels=labels,
            medoids=self.node_medoids[nodes],
            weights=weights / weights.sum(),
            _code=call(f"{whole}.partition", len(nodes)),
            _curve=self.curve,
            _description=self.inputs["trajectory"],
            _files=tuple(self.input_files()),
            _source=self.source,
        )

    def with_states(self, states: StatesResult) -> Self:
        """This result with the states of the same trajectory, which then lead its finding."""
        states._require_frames_of(self.inputs["trajectory"])
        outdated = self.states.warnings if self.states else ()
        own = (message for message in self.warnings if message not in outdated)
        return replace(self, states=states, warnings=tuple(dict.fromkeys([*states.warnings, *own])))

    @property
    def finding(self) -> str:
        return f"{self.states.finding} {self._of_curve}" if self.states else self._of_curve

    @property
    def _of_curve(self) -> str:
        name, best = linkage_name(self.linkage), self.best_n_clusters
        stride = f" (stride {self.stride:,})" if self.stride > 1 else ""
        text = (
            f"{name.capitalize()} linkage on {self.curve._atoms} is most relevant with "
            f"{counted(best, 'cluster')} of {len(self.frames):,} frames{stride}: a compact "
            f"stand-in for them, not a count of states. "
            f"Its MSR is {self._against_random(self.curve)}"
        )
        if len(self.curves) > 1:
            text += f", and {self._place(self.curve)}"
        if self.chosen_n_clusters != best:
            k = self.chosen_n_clusters
            share = self.relevance[k - 1] / max(self.relevance[best - 1], 1e-12)
            text += f". The chosen K = {k:,} has {share:.0%} of the peak relevance"
        return text + "."

    def python_code(self) -> str:
        code = super().python_code()
        if self.states is None:
            return code
        own = {
            name: self.states.settings[name] for name in ("n_states", "lag", "reference", "names")
        }
        given = {name: value for name, value in own.items() if value is not None}
        found = call("mdw.metastable_states", Code("result"), **given)
        return f"{code}\nstates = {found}\nresult = result.with_states(states)"

    def input_files(self) -> list[str]:
        return [*super().input_files(), *(self.states.input_files() if self.states else ())]

    def _write_frames(self, path: PathLike, progress: ProgressCallback) -> None:
        self.open_trajectory().write(path, self.partition().medoids, progress=progress)

    def table(self) -> Table:
        """A row for each K. `height` is that of the merge which leaves K clusters."""
        columns = {
            "n_clusters": self.n_clusters,
            "resolution": self.resolution,
            "relevance": self.relevance,
            "height": np.append(self.tree[::-1, 2], 0.0),
            "random_resolution": self.random.resolution[:-1],
            "random_relevance": self.random.relevance[:-1],
        }
        if self.validation is not None:
            correlation = np.full((2, len(self.frames)), np.nan)
            correlation[:, self.validation.n_clusters - 1] = self.validation.correlation.T
            columns |= {
                "variance_within": self.validation.within,
                "variance_between": self.validation.between,
                "correlation_1": correlation[0],
                "correlation_2": correlation[1],
            }
        return columns

    def _checked(self, k: int | None) -> int:
        wanted = self.chosen_n_clusters if k is None else k
        return check_int("The number of clusters", wanted, 1, len(self.frames))
