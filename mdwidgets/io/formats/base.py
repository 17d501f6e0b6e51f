"""What every source of frames offers."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from mdwidgets.arrays import Floats, Ints
from mdwidgets.errors import FileError
from mdwidgets.io.formats.files import SourceFile
from mdwidgets.io.formats.stamps import Stamps


class Chunk(NamedTuple):
    """Coordinates (frames, atoms, 3) and box vectors (frames, 9; zero if absent), in Å."""

    xyz: Floats
    boxes: Floats

    @classmethod
    def empty(cls, n_frames: int, n_atoms: int) -> Chunk:
        """Room for some frames, without boxes."""
        return cls(np.empty((n_frames, n_atoms, 3), np.float32), no_boxes(n_frames))

    @classmethod
    def joined(cls, parts: Iterable[Chunk]) -> Chunk:
        """The frames of several chunks, one after another."""
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    @property
    def nbytes(self) -> int:
        """The memory taken."""
        return self.xyz.nbytes + self.boxes.nbytes


class Reader:
    """Frames as they are stored. `read` may be called from many threads at once."""

    n_frames: int
    n_atoms: int

    file: SourceFile | None = None

    watched: tuple[SourceFile, ...] = ()
    """Files that another library reads on this reader's behalf."""

    stamps: Stamps | None = None

    converted = False
    """Whether a library wrote the stamps, which writes frame numbers when it knows no times."""

    unread = 0
    """Bytes at the end that make no whole frame."""

    damaged = False
    """Whether those bytes are something other than one frame that was cut off."""

    warnings: tuple[str, ...] = ()
    """What is doubtful about the frames, by the file's own account."""

    slow = False
    """Whether decoded frames are worth keeping."""

    @property
    def name(self) -> str:
        """For messages."""
        return self.file.name if self.file else "the trajectory"

    @property
    def key(self) -> str:
        """Names the content, for caches."""
        assert self.file is not None
        return f"{type(self).__name__}-{self.n_atoms}-{self.file.key}"

    def read(self, frames: Ints, atoms: Ints) -> Chunk:
        """New arrays. Frames ascend and may repeat; atoms ascend and do not."""
        raise NotImplementedError

    def seconds_per_frame(self, atoms: Ints) -> float:
        """A rough cost, by which work is divided and caching is decided."""
        return 5e-9 * (len(atoms) + 4)

    def check(self) -> None:
        """Raise `FileError` if the file has changed or gone."""
        for file in (self.file,) if self.file else self.watched:
            file.check()

    def close(self) -> None:
        """Free whatever is open. The next read opens it again."""

    def damage(self, frame: Any) -> FileError:
        """The error for a frame that cannot be decoded."""
        return FileError(
            f"Frame {int(frame):,} of {self.name} is damaged. Copy the file again, or leave that "
            "frame out by slicing the trajectory."
        )


def not_format(file: SourceFile, kind: str, reason: object = "") -> FileError:
    """The error for a file that is not what its name says."""
    detail = f" ({str(reason).strip():.200})" if str(reason).strip() else ""
    return FileError(
        f"{file.path} could not be read as {kind}{detail}. It is damaged, cut short, or in "
        "another format than its name says."
    )


def exchange_warnings(name: str, temperatures: ArrayLike, swaps: bool = False) -> tuple[str, ...]:
    """A warning if the thermostat's target in K changes, or if the replica `swaps` otherwise."""
    kelvin = np.asarray(temperatures, float)
    kelvin = kelvin[np.isfinite(kelvin) & (kelvin > 0)]
    if len(kelvin) and np.ptp(kelvin) > 0.05:
        change = f"The temperature of {name} moves between {kelvin.min():g} and {kelvin.max():g} K"
    elif swaps:
        change = f"The replica in {name} moves between Hamiltonians"
    else:
        return ()
    return (
        f"{change}, as in replica exchange or annealing, so its populations belong to no one "
        "state. Sort the frames first, as cpptraj's remdtraj does, and load those of one.",
    )


def no_boxes(n_frames: int) -> Floats:
    """The boxes of frames that have none."""
    return np.zeros((n_frames, 9), np.float32)


def box_vectors(lengths: ArrayLike, angles: ArrayLike) -> Floats:
    """Boxes (frames, 9) from edges and angles in degrees, with a along x and b in the xy plane."""
    edges, degrees = np.atleast_2d(lengths), np.atleast_2d(np.asarray(angles, np.float64))
    if (degrees == degrees[0]).all():
        degrees = degrees[:1]
    with np.errstate(all="ignore"):  # a meaningless box comes out as NaN, and is ignored
        alpha, beta, gamma = np.where(degrees == 90, 0, np.cos(np.radians(degrees))).T
        sine = np.sqrt(1 - gamma**2)
        lean = (alpha - beta * gamma) / sine
        zero, height = np.zeros(len(degrees)), np.sqrt(1 - beta**2 - lean**2)
        shape = np.stack([zero + 1, zero, zero, gamma, sine, zero, beta, lean, height], axis=1)
        return (shape * edges.repeat(3, axis=1)).astype(np.float32)
