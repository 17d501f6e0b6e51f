"""Which frames and atoms an analysis takes, and when those frames were recorded."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from mdwidgets.arrays import Doubles, Frozen, Ints
from mdwidgets.checks import Setting, check_atoms, whole
from mdwidgets.errors import DataError, SettingError
from mdwidgets.io import Trajectory
from mdwidgets.io.archive import record
from mdwidgets.io.trajectory.description import frames_of


def _typed_atoms(text: str) -> str | list[int]:
    return list(map(int, text.split(","))) if re.fullmatch(r"\d+(,\d+)*", text) else text


SELECT = Setting(
    check_atoms, "The atoms of the RMSD", option={"type": _typed_atoms, "metavar": "ATOMS"}
)
FIT = Setting(
    check_atoms,
    "Superpose on these atoms, and measure the RMSD of the others where that leaves them",
    optional=True,
    option={"type": _typed_atoms, "metavar": "ATOMS"},
)
STRIDE = Setting(whole(), "Use every so many frames", optional=True)


def require_frames(n_frames: int, stride: int, fewest: int, what: str) -> None:
    """Raise `DataError` for too short a trajectory, and `SettingError` for too long a stride."""
    if n_frames < fewest:
        raise DataError(
            f"Too few frames: {what} needs at least {fewest}, and has {n_frames}. "
            "Give a trajectory rather than a structure, or more of it."
        )
    if (left := len(range(0, n_frames, stride))) < fewest:
        raise SettingError(
            f"A stride of {stride:,} leaves {left} of the {n_frames:,} frames, and {what} needs "
            f"{fewest}. Use a stride of at most {(n_frames - 1) // (fewest - 1):,}."
        )


def strided_weights(weights: Doubles | None, stride: int) -> Doubles | None:
    """Every `stride`-th weight, scaled to sum to 1."""
    if weights is None:
        return None
    if not (kept := weights[::stride]).any():
        raise DataError(
            f"Every frame that stride={stride:,} keeps has zero weight. Use a smaller stride."
        )
    return kept / kept.sum()


@record("reduction.timeline")
@dataclass(frozen=True, eq=False, kw_only=True)
class FrameTimes(Frozen):
    """When a trajectory's frames were recorded, in a form that outlives it.

    Attributes
    ----------
    frames
        (knots,): some frames, the first and last among them, between which all runs evenly.
    source_frames
        (knots,): their numbers in the trajectory that was loaded.
    times
        (knots,): their times in ps, or None.
    run_starts
        The first frame of each independent run.
    """

    frames: Ints
    source_frames: Ints
    times: Doubles | None
    run_starts: tuple[int, ...] = (0,)

    @classmethod
    def of(cls, traj: Trajectory) -> Self:
        """The times of every frame of `traj`."""
        timed = traj.time_of([0]) is not None
        even = traj.is_slice and (traj.timestep or not timed)
        frames = np.unique(np.array(traj.run_bounds) - (0, 1)) if even else np.arange(len(traj))
        return cls(
            frames=frames,
            source_frames=traj.source_of(frames),
            times=traj.time_of(frames),
            run_starts=tuple(start for start, _ in traj.run_bounds),
        )

    @classmethod
    def recovered(cls, described: Mapping[str, Any], frames: ArrayLike, times: Any) -> Self:
        """For a result of format 1, from its trajectory's description and some frames' times."""
        sources = np.array(frames_of(described))
        pieces = np.array(described["pieces"])
        ends = np.cumsum(pieces[:, 2] - pieces[:, 1])
        runs = pieces[np.searchsorted(ends, sources, "right"), 3]
        known, first = np.unique(frames, return_index=True)
        knots = np.union1d(known, [0, len(sources) - 1]).astype(np.int64)
        if times is not None:
            times = np.append(np.asarray(times, float)[first], np.nan)
            times = times[np.where(np.isin(knots, known), np.searchsorted(known, knots), -1)]
        starts = np.flatnonzero(np.diff(runs, prepend=-1)).tolist()
        return cls(
            frames=knots, source_frames=sources[knots], times=times, run_starts=tuple(starts)
        )

    @property
    def n_frames(self) -> int:
        """The frames of the trajectory."""
        return int(self.frames[-1]) + 1

    @property
    def run_bounds(self) -> tuple[tuple[int, int], ...]:
        """The (start, stop) frames of each run."""
        return tuple(pairwise([*self.run_starts, self.n_frames]))

    def time_of(self, frames: ArrayLike) -> Doubles | None:
        """Times in ps, in the shape of `frames`, or None if there are none."""
        return (
            None if self.times is None else np.interp(np.asarray(frames), self.frames, self.times)
        )

    def source_of(self, frames: ArrayLike) -> Ints:
        """Numbers in the trajectory that was loaded, of which the analysed one may be a view."""
        return np.rint(np.interp(np.asarray(frames), self.frames, self.source_frames)).astype(
            np.int64
        )
