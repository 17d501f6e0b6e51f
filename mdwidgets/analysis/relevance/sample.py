"""The frames and atoms that are clustered, and their RMSD matrix."""

from collections.abc import Callable, Collection, Hashable
from dataclasses import dataclass
from typing import Any, Self, TypeVar

from mdwidgets.analysis.rmsd import (
    Atoms,
    Centred,
    condensed,
    quick_stride,
    require_matrix_memory,
)
from mdwidgets.analysis.rmsd_matrix import rmsd_matrix
from mdwidgets.analysis.sampling import require_frames, strided_weights
from mdwidgets.arrays import Doubles, Floats
from mdwidgets.io import Trajectory
from mdwidgets.runtime.progress import Progress
from mdwidgets.runtime.resources import in_blocks
from mdwidgets.runtime.stages import stage

T = TypeVar("T")

FEWEST_FRAMES = 3

_COORDINATE_COPIES = 4  # centred, superposed, the clusters' means, and a temporary

# Bytes for each pair of frames: 4 for the matrix, and what a tree usually adds. At worst that is
# 4.5, which it takes if there is room.
_PAIR_BYTES = {"single": 4.0, "ward": 7.5}
_USUAL_PAIR_BYTES = 6.5


@dataclass(eq=False)
class ClusteredFrames:
    """Every `stride`-th frame of some atoms. Coordinates and matrix are made when first needed."""

    traj: Trajectory
    select: str | list[int]
    fit: str | list[int] | None
    atoms: Atoms
    stride: int
    client: Any = None
    _centred: Centred | None = None
    _matrix: Floats | None = None
    _mean: float | None = None

    @classmethod
    def of(cls, traj: Trajectory, select: Any, fit: Any, stride: int | None, client: Any) -> Self:
        """Refuse too few frames. A stride of None is chosen by `quick_stride`."""
        atoms = Atoms.of(traj, select, fit)
        stride = stride or quick_stride(len(traj), len(atoms))
        require_frames(len(traj), stride, FEWEST_FRAMES, "clustering")
        select = select if isinstance(select, str) else atoms.measured.tolist()
        fit = fit if fit is None or isinstance(fit, str) else traj.select(fit).tolist()
        return cls(traj, select, fit, atoms, stride, client)

    def __len__(self) -> int:
        return len(self.frames)

    @property
    def frames(self) -> range:
        """The frames' numbers in the trajectory."""
        return range(0, len(self.traj), self.stride)

    @property
    def weights(self) -> Doubles | None:
        """The frames' weights, scaled to sum to 1, if the trajectory has any."""
        return strided_weights(self.traj.weights, self.stride)

    def stage(self, name: Hashable, compute: Callable[[], T]) -> T:
        """A cached step that depends on these frames and atoms, and on what `name` holds."""
        key = ("relevance", name, self.traj.identity, self.atoms.key, self.stride)
        return stage(key, compute)

    def require_memory(self, linkages: Collection[str]) -> None:
        """Refuse, before any frame is read, a matrix and tree that would not fit."""
        size = max(_PAIR_BYTES.get(linkage, _USUAL_PAIR_BYTES) for linkage in linkages)
        self.stage(
            "fits",  # asked once, since a cached matrix would count against itself
            lambda: require_matrix_memory(
                len(self.traj), self.stride, _COORDINATE_COPIES * len(self.atoms), size
            ),
        )

    def centred(self, report: Progress) -> Centred:
        """The frames' coordinates."""
        if self._centred is None:
            reading = report.span(0, 1, "Reading frames")
            self._centred = self.stage(
                "coordinates", lambda: Centred.read(self.traj, self.atoms, self.frames, reading)
            )
        return self._centred

    def matrix(self, report: Progress) -> Floats:
        """The condensed RMSD matrix in Å."""

        def compute() -> Floats:
            if self.client is not None:
                options: Any = {"fit": self.fit, "progress": report, "client": self.client}
                return rmsd_matrix(self.traj, self.select, self.stride, **options)
            return condensed(self.centred(report.span(0, 0.2)), report.span(0.2, 1, "RMSD matrix"))

        if self._matrix is None:
            self._matrix = self.stage("matrix", compute)
        return self._matrix

    def mean_rmsd(self, report: Progress) -> float:
        """The mean of the matrix, in Å."""

        def compute() -> float:
            matrix, total = self.matrix(report), 0.0
            for block in in_blocks(matrix, 4):
                total += float(block.sum())
                report(1.0)
            return total / len(matrix)

        if self._mean is None:
            self._mean = self.stage("mean", compute)
        return self._mean

    def release(self) -> None:
        """Let go of the matrix and coordinates, which a widget's cache may still hold."""
        self._matrix = self._centred = None
