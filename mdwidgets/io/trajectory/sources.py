"""A source of frames with the place of the topology's atoms in it, and loaded ones as sources."""

from __future__ import annotations

import hashlib
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from mdwidgets.arrays import Ints
from mdwidgets.io.formats.base import Chunk, Reader, no_boxes
from mdwidgets.io.formats.stamps import Stamps


class Source(NamedTuple):
    """A reader, and where the topology's atoms lie among its own, if they differ."""

    reader: Reader
    atom_map: Ints | None

    @property
    def n_atoms(self) -> int:
        """The number of the topology's atoms."""
        return self.reader.n_atoms if self.atom_map is None else len(self.atom_map)

    def stored(self, atoms: Ints) -> tuple[Ints, Ints | None]:
        """The reader's atoms to read, ascending, and any order that takes them to `atoms`."""
        own = atoms if self.atom_map is None else self.atom_map[atoms]
        return (ascending := np.sort(own)), order_of(ascending, own)

    def read(self, frames: Ints, n_atoms: int | None = None) -> Chunk:
        """The topology's first atoms, or all, past any cache."""
        atoms, order = self.stored(np.arange(n_atoms or self.n_atoms))
        xyz, boxes = self.reader.read(frames, atoms)
        return Chunk(xyz if order is None else xyz.take(order, axis=1), boxes)


class LoadedReader(Reader):
    """One run of a `Trajectory`, whose frames come repaired and so without a box."""

    def __init__(self, trajectory: Any) -> None:
        self.trajectory = trajectory
        self.n_frames, self.n_atoms = len(trajectory), trajectory.n_atoms
        self.stamps = None if trajectory.time is None else Stamps.of(trajectory.time)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.trajectory,)

    @property
    def dataset(self) -> Any:
        """The trajectory's `Dataset`."""
        return self.trajectory._dataset

    @property
    def name(self) -> str:
        return self.trajectory.name if self.trajectory.files else "a trajectory in memory"

    @property
    def key(self) -> str:
        return self.trajectory.identity

    def record(self) -> dict[str, Any]:
        """Its entry among the files of a description."""
        description = self.trajectory.describe()
        text = repr((content_of(description), description["frames"]))
        fingerprint = hashlib.sha256(text.encode()).hexdigest()[:32]
        return {"fingerprint": fingerprint, "trajectory": description}

    def read(self, frames: Ints, atoms: Ints) -> Chunk:
        xyz = self.dataset.read(atoms, self.trajectory.source_of(frames), None)
        return Chunk(xyz, no_boxes(len(frames)))

    def seconds_per_frame(self, atoms: Ints) -> float:
        return self.dataset.seconds_per_frame(atoms)

    def close(self) -> None:
        self.trajectory.close()


def content_of(description: Mapping[str, Any]) -> tuple[Any, ...]:
    """What decides a described trajectory's coordinates, times and runs, apart from the view."""
    files, options = description["files"], description["options"]
    return (
        [(files[source]["fingerprint"], *rest) for source, *rest in description["pieces"]],
        description["topology"] and description["topology"]["fingerprint"],
        description["atoms"] and list(description["atoms"]),
        (options.get("timestep"), *(options.get(n, True) for n in ("make_whole", "tidy_topology"))),
    )


def order_of(ascending: Ints, wanted: Ints) -> Ints | None:
    """Where the wanted atoms lie among the ascending ones, or None if they are the same."""
    return None if np.array_equal(ascending, wanted) else np.searchsorted(ascending, wanted)
