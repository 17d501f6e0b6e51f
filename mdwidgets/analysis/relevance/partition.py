"""One cut of the tree: labels, medoids and weights, and what can be done with them."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from mdwidgets.analysis.relevance.curve import Curve
from mdwidgets.analysis.rmsd import Atoms, Centred, nearest, superpose
from mdwidgets.arrays import Doubles, Frozen, Ints
from mdwidgets.checks import check_choice, check_int
from mdwidgets.errors import DataError, FileError
from mdwidgets.io import Trajectory, as_trajectory, matches, reopen
from mdwidgets.io.atomic import PathLike, atomic_path
from mdwidgets.io.formats.pdb import PdbTemplate
from mdwidgets.io.tables.csv_out import Table
from mdwidgets.io.trajectory.description import trajectory_code
from mdwidgets.kernels.relevance import cut
from mdwidgets.quoting import Code
from mdwidgets.runtime.parallel import checkpoint, stream_tasks
from mdwidgets.runtime.progress import Progress, ProgressCallback
from mdwidgets.runtime.resources import in_blocks

TRAJECTORY = Code("\0")
"""Stands for the trajectory in a partition's code. No quoted text can hold it."""


def cut_tree(tree: Doubles, k: int, weights: Doubles | None = None) -> tuple[Ints, Ints]:
    """Each frame's cluster after M − k merges, and each cluster's node in the tree.

    Clusters are numbered by falling weight, then by falling size, then by their first frame.
    """
    tops = cut(np.array(tree), k)[0]
    nodes, first, found, sizes = np.unique(
        tops, return_index=True, return_inverse=True, return_counts=True
    )
    order = np.lexsort((first, -sizes, -np.bincount(found, weights)))
    return np.argsort(order)[found], nodes[order]


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Partition(Frozen):
    """M frames in K clusters, which are numbered from 0, the most populated first.

    Attributes
    ----------
    frames
        The clustered frames (M,), as numbers in the trajectory that was analysed.
    labels
        The cluster of each of those frames, (M,).
    medoids
        For each cluster, the frame with the least mean RMSD to its members, (K,).
    weights
        Each cluster's share of the frames, or of their weights if they have any, (K,).
    macrostates, macrostate_names
        Each cluster's metastable state (K,) and the states' names, if it was grouped into any.
    """

    frames: Ints
    labels: Ints
    medoids: Ints
    weights: Doubles
    macrostates: Ints | None = None
    macrostate_names: tuple[str, ...] = ()
    _code: str
    _curve: Curve
    _description: Mapping[str, Any]
    _files: tuple[str, ...]
    _source: Trajectory | None

    @property
    def n_clusters(self) -> int:
        """K."""
        return len(self.medoids)

    @property
    def sizes(self) -> Ints:
        """The number of clustered frames in each cluster, (K,)."""
        return np.bincount(self.labels)

    @property
    def size_distribution(self) -> tuple[Ints, Ints]:
        """The sizes k that occur, and the number m_k of clusters of each; both (sizes,)."""
        return np.unique(self.sizes, return_counts=True)

    @property
    def size_exponent(self) -> float:
        """α in m_k ∝ k^−α, by maximum likelihood over 1 ≤ k ≤ the largest size.

        Zipf's law has α = 2. NaN if there are fewer than three different sizes.
        """
        from scipy.optimize import brentq
        from scipy.special import softmax

        if len(self.size_distribution[0]) < 3:
            return float("nan")
        log_k, seen = np.log(np.arange(1, self.sizes.max() + 1)), np.log(self.sizes).mean()
        reach = 50.0 * len(self.frames)
        return brentq(lambda a: (softmax(-a * log_k) * log_k).sum() - seen, -reach, reach)

    def members(self, cluster: int) -> Ints:
        """The clustered frames that belong to one cluster, (members,)."""
        return self.frames[self.labels == check_int("cluster", cluster, 0, self.n_clusters - 1)]

    def table(self) -> Table:
        """A row for each cluster, ready for ``pandas.DataFrame``."""
        return {
            "cluster": np.arange(self.n_clusters),
            "size": self.sizes,
            "weight": self.weights,
            "medoid": self.medoids,
        }

    def assign(
        self,
        traj: Any = None,
        *,
        by: str = "frame",
        progress: ProgressCallback | None = None,
        client: Any = None,
    ) -> Ints:
        """A cluster for every frame of the trajectory, (n_frames,), those skipped included.

        Clustered frames keep their labels. The trajectory is read in blocks.

        Parameters
        ----------
        traj
            The trajectory that was analysed. It is needed only if a saved result cannot find it.
        by
            ``"frame"`` gives a skipped frame the cluster of the nearest clustered frame, which
            keeps the clusters' shapes. ``"medoid"`` takes the nearest medoid, M/K times as fast.
        """
        by = check_choice("by", by, ("frame", "medoid"))
        if traj is None and len(self.frames) == self._description["n_frames"]:
            return self.labels.copy()
        traj = self._trajectory(traj)
        report = Progress(progress, label="Assigning frames")
        labels = np.empty(len(traj), np.int64)
        if len(self.frames) < len(traj):
            known = self.frames if by == "frame" else self.medoids
            names = self.labels if by == "frame" else np.arange(self.n_clusters)
            atoms = Atoms.of(traj, self._curve.select, self._curve.fit)
            targets = Centred.read(traj, atoms, known, report.span(0, 0.05))
            stride = int(self.frames[1] - self.frames[0])
            labels = assign_frames(
                traj, atoms, targets, names, report.span(0.05, 1), client, stride
            )
        labels[self.frames] = self.labels
        return labels

    def write(self, path: PathLike, traj: Any = None, *, select: Any = "all") -> None:
        """Write the medoids as one PDB file, a model for each cluster, superposed on the first.

        A REMARK before each model gives its cluster, frame and weight. `select` chooses the
        atoms to write, and `traj` is as for `assign`.
        """
        if Path(path).suffix.lower() != ".pdb":
            raise FileError(
                f"Representatives are written as PDB, so name the file *.pdb, not {path}. "
                "For another format use traj.write(path, partition.medoids)."
            )
        traj = self._trajectory(traj)
        fit = traj.select(self._curve.select if self._curve.fit is None else self._curve.fit)
        shown = traj.select(select, minimum=1)
        atoms = np.union1d(fit, shown)
        fit, places = np.searchsorted(atoms, fit), np.searchsorted(atoms, shown)
        template = PdbTemplate(traj.topology, shown)
        reference = traj.coordinates(atoms, self.medoids[:1])[0]
        protect = [*self._files, *traj.files]
        with atomic_path(path, protect) as temporary, temporary.open("w", newline="\n") as file:
            for cluster, frame in enumerate(self.medoids):
                xyz = superpose(traj.coordinates(atoms, [frame]), reference, fit)[0, places]
                weight = self.weights[cluster]
                file.write(f"REMARK   1 CLUSTER {cluster} FRAME {frame} WEIGHT {weight:.6g}\n")
                file.write(template.model(cluster + 1, xyz))
            file.write("END\n")

    def _python_code(self, traj: Trajectory) -> str:
        """The expression that makes it again, from where `traj` now is."""
        # The frames are those of `traj`, but the weights that ordered the clusters may be others.
        clustered = trajectory_code(traj.describe() | {"weights": self._description["weights"]})
        return self._code.replace(TRAJECTORY.text, clustered)

    def _trajectory(self, given: Any) -> Trajectory:
        if given is None:
            return reopen(self._description) if self._source is None else self._source
        traj = as_trajectory(given)
        if not matches(self._description, traj):
            raise DataError(
                f"{traj.name} is not the trajectory that was clustered. Give the same frames of "
                "the same files, or cluster this one."
            )
        return traj

    def __repr__(self) -> str:
        return (
            f"<Partition: {len(self.frames):,} frames in {self.n_clusters:,} clusters by "
            f"{self._curve.name}; the largest holds {self.weights[0]:.1%}>"
        )


def assign_frames(
    traj: Trajectory,
    atoms: Atoms,
    targets: Centred,
    names: Ints,
    report: Progress,
    client: Any,
    stride: int,
) -> Ints:
    """(frames,): for each frame that `stride` skips, the one of `names` of its nearest target."""
    # The floor leaves a small peptide enough blocks for every thread.
    blocks = in_blocks(range(len(traj)), max(256, 12 * len(atoms)))
    search = partial(_nearest_in_block, traj, atoms, targets, stride)
    return np.concatenate([names[found] for found in stream_tasks(search, blocks, report, client)])


def _nearest_in_block(
    traj: Trajectory, atoms: Atoms, targets: Centred, stride: int, block: range
) -> Ints:
    frames, found = np.arange(block.start, block.stop), np.zeros(len(block), np.int64)
    if (skipped := frames % stride > 0).any():
        read = Centred.read(traj, atoms, frames[skipped], lambda fraction, label: checkpoint())
        found[skipped] = nearest(read, targets)[1]
    return found
