"""Frames that are already in memory."""

from __future__ import annotations

import hashlib
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from mdwidgets.arrays import Floats, Ints
from mdwidgets.io.formats.base import Chunk, Reader, box_vectors, no_boxes
from mdwidgets.io.formats.files import SourceFile
from mdwidgets.io.formats.stamps import Stamps
from mdwidgets.kernels.checksum import checksum
from mdwidgets.runtime.parallel import map_tasks
from mdwidgets.runtime.resources import in_blocks, require_memory

if TYPE_CHECKING:
    import mdtraj


class MemoryReader(Reader):
    """Holds its own copy, so that neither side can change the other's coordinates."""

    def __init__(self, xyz: NDArray[Any], scale: float, boxes: Floats | None, times: Any) -> None:
        require_memory(
            4 * xyz.size,
            "A copy of the trajectory in memory",
            "Give mdw.load its files instead, which it reads a block at a time.",
        )
        self._xyz = np.empty(xyz.shape, np.float32)

        def copy(rows: range) -> None:
            part = slice(rows.start, rows.stop)
            np.multiply(xyz[part], scale, out=self._xyz[part], dtype=np.float32)

        map_tasks(copy, in_blocks(range(len(xyz)), 12 * max(1, xyz.shape[1])))
        self._boxes = boxes
        self._key = ""
        self.n_frames, self.n_atoms = xyz.shape[:2]
        if times is not None:
            self.stamps = Stamps.of(times)

    @classmethod
    def from_mdtraj(cls, traj: mdtraj.Trajectory, file: SourceFile | None = None) -> MemoryReader:
        """A snapshot of an ``mdtraj.Trajectory``, read from `file` if given."""
        reader = cls(traj.xyz, 10, boxes_of(traj) if len(traj) else None, traj.time)
        # Where it has no times, MDTraj numbers the frames with integers.
        reader.converted = traj.time.dtype.kind in "iu" or file is not None
        if reader.converted and len(traj) == 1 and traj.time[0] == 0:
            reader.stamps = None
        reader.file = file
        return reader

    @property
    def key(self) -> str:
        if not self._key:
            digest = hashlib.sha256(repr(self._xyz.shape).encode())
            clock = [self.stamps.first, self.stamps.start, self.stamps.step] if self.stamps else []
            digest.update(checksum(self._xyz))
            digest.update(b"" if self._boxes is None else checksum(self._boxes))
            for array in clock:
                digest.update(array.tobytes())
            self._key = digest.hexdigest()[:32]
        return self._key

    def read(self, frames: Ints, atoms: Ints) -> Chunk:
        boxes = no_boxes(len(frames)) if self._boxes is None else self._boxes.take(frames, axis=0)
        if len(atoms) == self.n_atoms:
            return Chunk(self._xyz.take(frames, axis=0), boxes)
        if (np.diff(frames) == 1).all():
            return Chunk(self._xyz[frames[0] : frames[-1] + 1].take(atoms, axis=1), boxes)
        rows = frames[:, None] * self.n_atoms + atoms
        return Chunk(self._xyz.reshape(-1, 3).take(rows, axis=0), boxes)


def boxes_of(traj: mdtraj.Trajectory) -> Floats | None:
    """An ``mdtraj.Trajectory``'s boxes in Å, if it has any."""
    if traj.unitcell_lengths is None or traj.unitcell_angles is None:
        return None
    return box_vectors(10 * traj.unitcell_lengths, traj.unitcell_angles)
