"""The lazy trajectory that every analysis reads from."""

from __future__ import annotations

import hashlib
from bisect import bisect_left
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from mdwidgets.arrays import Doubles, Floats, Ints, freeze
from mdwidgets.errors import SelectionError
from mdwidgets.io.atomic import PathLike
from mdwidgets.io.system.model import System
from mdwidgets.io.system.residues import ResidueTable
from mdwidgets.io.system.selection import Selection
from mdwidgets.io.trajectory import summary, writing
from mdwidgets.io.trajectory.dataset import Dataset
from mdwidgets.io.trajectory.description import describe, trajectory_code
from mdwidgets.io.trajectory.frames import (
    Frames,
    FramesLike,
    as_array,
    check_frames,
    check_weights,
    pick,
)
from mdwidgets.io.trajectory.opening import revive
from mdwidgets.io.trajectory.spec import LoadSpec
from mdwidgets.runtime.progress import ProgressCallback
from mdwidgets.runtime.resources import require_memory

if TYPE_CHECKING:
    import mdtraj


@dataclass(frozen=True)
class Location:
    """Where a frame is stored: its file (None if in memory), its place there, and its run."""

    file: str | None
    index: int
    run: int


class Trajectory:
    """Frames of one molecular system, read when they are asked for. `load` makes one.

    Lengths are in Å and times in ps. Slicing and `take` give views that share the files.
    A trajectory never changes, may be read from many threads, and pickles as a reference to
    its files.
    """

    __iter__ = None  # frame-by-frame loops are slow; `coordinates` takes many at once

    def __init__(
        self,
        dataset: Dataset,
        frames: Frames | None = None,
        weights: Doubles | None = None,
        root: Trajectory | None = None,
    ) -> None:
        self._opened: Dataset | None = dataset
        self._frames = range(dataset.timeline.n_frames) if frames is None else frames
        self._weights = weights
        self._root = root
        self._reference: tuple[LoadSpec, str]
        freeze([self._frames, weights])

    @property
    def _dataset(self) -> Dataset:
        # An unpickled trajectory opens its files on first use, where an error can be reported.
        if self._opened is None:
            self._opened = self._root._dataset if self._root else revive(*self._reference)
        return self._opened

    @property
    def n_frames(self) -> int:
        """The number of frames."""
        return len(self._frames)

    @property
    def n_atoms(self) -> int:
        """The number of atoms in a frame, solvent included."""
        return len(self._dataset.system.columns.atoms)

    @property
    def topology(self) -> mdtraj.Topology:
        """The atoms in the order of the coordinates, with a chain for each chain found."""
        return self._dataset.system.topology

    @property
    def residues(self) -> ResidueTable:
        """The amino acids, in chain order."""
        return self._dataset.system.residues

    @property
    def name(self) -> str:
        """A short name, for labels."""
        return self._dataset.name

    @property
    def files(self) -> tuple[str, ...]:
        """The coordinate files, in the order in which they are read. Empty if in memory."""
        return self._dataset.files

    @property
    def notes(self) -> tuple[str, ...]:
        """What was repaired or assumed."""
        return self._dataset.notes

    @property
    def warnings(self) -> tuple[str, ...]:
        """What looks wrong in the input. Each was issued as an `AnalysisWarning`."""
        return self._dataset.warnings

    @property
    def root(self) -> Trajectory:
        """The trajectory that `load` returned, of which this may be a view."""
        return self if self._root is None else self._root

    @property
    def source_frames(self) -> Ints:
        """(frames,): each frame's number in `root`."""
        return as_array(self._frames)

    def source_of(self, frames: FramesLike) -> Ints:
        """(frames,): `source_frames` for some frames only."""
        return as_array(self._in_root(frames))

    @property
    def is_slice(self) -> bool:
        """Whether the frames are evenly spaced ones of `root`."""
        return isinstance(self._frames, range)

    @property
    def weights(self) -> Doubles | None:
        """(frames,): each frame's statistical weight, summing to 1, or None if all count alike."""
        return self._weights

    @property
    def time(self) -> Doubles | None:
        """(frames,): each frame's time in ps, or None if the files have no trustworthy times."""
        return self.time_of(None)

    def time_of(self, frames: FramesLike) -> Doubles | None:
        """(frames,): `time` in ps for some frames only, or None."""
        return self._dataset.timeline.time_of(self._in_root(frames))

    @cached_property
    def timestep(self) -> float | None:
        """The time between frames within a run in ps, or None if unknown or uneven."""
        if isinstance(self._frames, range):
            step = self._dataset.timeline.timestep
            if step is not None and self._frames.step > 0:
                return step * self._frames.step
            if len(self) == len(self.root):
                return None
        if (time := self.time) is None:
            return None
        steps = np.concatenate([np.diff(time[a:b]) for a, b in self.run_bounds])
        even = steps.size and steps[0] > 0 and np.allclose(steps, steps[0], rtol=1e-6, atol=0)
        return float(steps[0]) if even else None

    @cached_property
    def run_bounds(self) -> tuple[tuple[int, int], ...]:
        """The (start, stop) frames of each stretch that comes from one independent run."""
        starts, frames = self._dataset.timeline.run_starts, self._frames
        if isinstance(frames, range) and frames.step > 0:
            cuts = [bisect_left(frames, start) for start in starts]
        else:
            runs = np.searchsorted(starts, as_array(frames), "right")
            cuts = (np.flatnonzero(np.diff(runs)) + 1).tolist()
        return tuple(pairwise(sorted({0, *cuts, len(frames)})))

    def locate(self, frame: int) -> Location:
        """The file that holds a frame, the frame's place in it, and its run in `root`."""
        frames = self._in_root(frame)
        if len(frames) != 1:
            raise SelectionError(f"locate takes one frame number, not {frame!r:.80}.")
        return Location(*self._dataset.locate(int(frames[0])))

    def select(self, select: Selection = "ca", minimum: int = 3) -> Ints:
        """(atoms,): the indices of some atoms.

        Parameters
        ----------
        select
            ``"ca"``, ``"cb"``, ``"backbone"`` or ``"heavy"`` (of the amino acids), ``"all"``,
            an MDTraj selection string, or atom indices, whose order is kept.
        minimum
            Fewer atoms than this raise `SelectionError`.
        """
        return self._dataset.selector.select(select, minimum)

    def coordinates(
        self,
        select: Selection = "ca",
        frames: FramesLike = None,
        *,
        progress: ProgressCallback | None = None,
    ) -> Floats:
        """A new float32 array (frames, atoms, 3) in Å, with molecules whole.

        Parameters
        ----------
        select
            The atoms, as for `select`.
        frames
            A slice, a range, or frame numbers in any order. All by default.
        """
        atoms, wanted = self.select(select, minimum=1), self._in_root(frames)
        require_memory(
            12 * len(atoms) * len(wanted),
            f"Reading {len(wanted):,} frames of {len(atoms):,} atoms at once",
            "Read fewer frames at a time, use a stride, or select fewer atoms.",
        )
        return self._dataset.read(atoms, wanted, progress)

    def take(self, frames: FramesLike, weights: ArrayLike | None = None) -> Trajectory:
        """A lazy view of some frames, in the order given.

        `weights`, one a frame, are scaled to sum to 1. Without them the frames keep any weights
        that they have.
        """
        positions = check_frames(frames, len(self))
        if not len(positions):
            raise SelectionError(
                f"{frames!r:.80} leaves none of the trajectory's {len(self):,} frames."
            )
        if weights is None and self._weights is not None:
            weights = self._weights[as_array(positions)]
        shares = None if weights is None else check_weights(weights, len(positions))
        return Trajectory(self._dataset, pick(self._frames, positions), shares, self.root)

    def to_mdtraj(self, frames: FramesLike = None, select: Selection = "all") -> mdtraj.Trajectory:
        """A copy as an ``mdtraj.Trajectory``: whole, in nanometres, and without a box."""
        import mdtraj as md

        view, atoms = self.take(frames), self.select(select, minimum=1)
        xyz = view.coordinates(atoms)
        xyz /= 10
        topology = self._dataset.system.columns.subset(atoms.tolist()).to_mdtraj()
        return md.Trajectory(xyz, topology, time=view.time)

    def write(
        self,
        path: PathLike,
        frames: FramesLike = None,
        select: Selection = "all",
        progress: ProgressCallback | None = None,
    ) -> None:
        """Write frames and their times to a file, whole or not at all, and never over an input.

        The suffix chooses the format: xtc, trr, dcd, nc, pdb, gro or xyz.
        """
        view = self.take(frames)
        timestep = view.timestep if len(view.run_bounds) == 1 else None
        writing.write(path, self._dataset, view._frames, select, timestep, progress)

    @property
    def identity(self) -> str:
        """A key for caches. It differs for other frames or repairs, and once a file changes."""
        return hashlib.sha256((self._dataset.identity + self._view_key).encode()).hexdigest()[:32]

    @cached_property
    def _view_key(self) -> str:
        digest = hashlib.sha256()
        for part in (self._frames, self._weights):
            digest.update(part.tobytes() if isinstance(part, np.ndarray) else repr(part).encode())
        return digest.hexdigest()

    def describe(self) -> dict[str, Any]:
        """Plain values from which `mdwidgets.io.reopen` makes this trajectory again."""
        frames = self._frames
        return {
            **describe(self._dataset),
            "n_frames": len(frames),
            "frames": {"start": frames.start, "stop": frames.stop, "step": frames.step}
            if isinstance(frames, range)
            else frames.tolist(),
            "weights": None if self._weights is None else self._weights.tolist(),
        }

    def python_code(self) -> str:
        """An expression that recreates this trajectory, after ``import mdwidgets as mdw``.

        Data in memory is taken from ``traj``: what `load` returned, or any view of that.
        """
        return trajectory_code(self.describe())

    def close(self) -> None:
        """Free the open files and cached frames. They come back when next needed."""
        self._dataset.close()

    def __len__(self) -> int:
        return len(self._frames)

    def __getitem__(self, frames: FramesLike) -> Trajectory:
        return self.take(frames)

    def __getstate__(self) -> dict[str, Any]:
        state = {name: vars(self)[name] for name in ("_frames", "_weights", "_root")}
        if self._root is None:
            dataset = self._opened
            state["_reference"] = (
                self._reference
                if dataset is None
                else (replace(dataset.spec, pieces=dataset.timeline.pieces), dataset.key)
            )
        return state | {"_opened": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        freeze([self._frames, self._weights])

    def __deepcopy__(self, memo: dict[int, Any]) -> Trajectory:
        return self  # it never changes

    def __repr__(self) -> str:
        return summary.as_text(self.name, self._summary())

    def _repr_html_(self) -> str:
        return summary.as_html(self.name, self._summary())

    def _summary(self) -> summary.Rows:
        runs = [stop - start for start, stop in self.run_bounds]
        ends = self.time_of([frame for a, b in self.run_bounds for frame in (a, b - 1)])
        return summary.rows(self._dataset, runs, ends, self.timestep, self.weights is not None)

    def _in_root(self, frames: FramesLike) -> Frames:
        return pick(self._frames, check_frames(frames, len(self)))


def system_of(traj: Trajectory) -> System:
    """The model of its chains, ligands and solvent, for the package's own use."""
    return traj._dataset.system


def selection_warnings(traj: Trajectory, select: object) -> list[str]:
    """What `Trajectory.select` warns of for this selection, for a result to keep."""
    return traj._dataset.selector.warnings(select)
