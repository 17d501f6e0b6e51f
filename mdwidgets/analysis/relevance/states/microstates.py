"""The small clusters that states are joined from, and each frame's place among them."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from mdwidgets.analysis.relevance.curve import Curve, curve_of, medoids_of
from mdwidgets.analysis.relevance.partition import assign_frames, cut_tree
from mdwidgets.analysis.relevance.sample import ClusteredFrames
from mdwidgets.analysis.rmsd import cross
from mdwidgets.arrays import Doubles, Ints, even_sample
from mdwidgets.io.archive import record
from mdwidgets.runtime.progress import Progress

_FEWEST, _MOST = 12, 200
_FRAMES_EACH = 15  # smaller ones are single stretches of time, which look like slow processes
_ATOM_PAIRS = 1e10  # spent on placing the frames that the stride skipped
_TARGET_ATOMS = 400_000  # in all the frames that those are compared with


@record("relevance.microstates")
@dataclass(frozen=True, eq=False, kw_only=True)
class Microstates:
    """K clusters of Ward's tree. They hold all that a new number of states needs.

    Attributes
    ----------
    curve, stride
        The tree, and the stride of its frames.
    labels
        (frames,): the microstate of every frame.
    medoids
        (K,): each one's central frame.
    shares
        (runs, K): each run's frames in each, as shares of the whole trajectory's weight.
    distances
        (K, K): the mean RMSD in Å from the medoid of one to the frames of another.
    """

    curve: Curve
    stride: int
    labels: NDArray[np.uint8]
    medoids: Ints
    shares: Doubles
    distances: Doubles

    def __len__(self) -> int:
        return len(self.medoids)

    @property
    def weights(self) -> Doubles:
        """(K,): each one's share of the frames, or of their weight."""
        return self.shares.sum(axis=0)

    def branches(self, n: int) -> Ints:
        """(K,): the cluster of each when the tree is cut into `n`, which is at most K."""
        return cut_tree(self.curve.tree, n)[0][self.medoids // self.stride]

    def centres(self, groups: Ints) -> Ints:
        """For each group, the microstate whose medoid has the least mean RMSD to its frames."""
        inside = groups[:, None] == np.arange(groups.max() + 1)
        summed = self.distances @ (inside * self.weights[:, None])
        return np.where(inside, summed, np.inf).argmin(axis=0)


def find_microstates(sample: ClusteredFrames, report: Progress) -> Microstates:
    """Cut Ward's tree where it is most relevant, within bounds, and place every frame."""
    traj, weights = sample.traj, sample.weights
    curve = curve_of(sample, "ward", report.span(0, 0.35))
    k = min(
        max(min(curve.best_n_clusters, len(traj) // _FRAMES_EACH), _FEWEST), _MOST, curve.n_distinct
    )
    own, nodes = cut_tree(curve.tree, k, weights)
    medoids = medoids_of(sample, curve, report.span(0.35, 0.4))[nodes]
    frames = sample.centred(report.span(0.4, 0.45))
    inside = np.eye(k, dtype=np.float32)[own]
    distances = cross(frames[medoids], frames) @ inside / inside.sum(axis=0)

    labels = np.empty(len(traj), np.uint8)
    if sample.stride > 1:
        room = int(min(_ATOM_PAIRS / len(traj), _TARGET_ATOMS) / len(sample.atoms))
        known = np.union1d(medoids, even_sample(len(sample), room))
        placing = report.span(0.45, 1, "Assigning frames")
        labels[:] = assign_frames(
            traj, sample.atoms, frames[known], own[known], placing, sample.client, sample.stride
        )
    labels[:: sample.stride] = own
    shares = np.array(
        [
            np.bincount(labels[a:b], None if traj.weights is None else traj.weights[a:b], k)
            for a, b in traj.run_bounds
        ]
    )
    return Microstates(
        curve=curve,
        stride=sample.stride,
        labels=labels,
        medoids=medoids * sample.stride,
        shares=shares / shares.sum(),
        distances=distances.astype(float),
    )
