"""When and where frames were recorded, in a form that outlives the trajectory."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mdwidgets.io import Trajectory
from mdwidgets.io.archive import record
from mdwidgets.kernels.medoids import Ints


@record("reduction.timeline")
@dataclass(frozen=True, eq=False, kw_only=True)
class Timeline:
    """Original numbers and times at some `frames`, between which both run evenly."""

    frames: Ints
    source_frames: Ints
    times: NDArray[np.float64] | None

    @classmethod
    def of(cls, traj: Trajectory) -> "Timeline":
        ends = np.unique(np.array(traj.run_bounds) - (0, 1))
        timed = traj.time_of([0]) is not None
        even = isinstance(traj.describe()["frames"], dict) and (traj.timestep or not timed)
        frames = ends if even else np.arange(len(traj))
        return cls(frames=frames, source_frames=_sources(traj, frames), times=traj.time_of(frames))

    def time_of(self, frames: Any) -> NDArray[np.float64] | None:
        """Times in ps, or None if there are none."""
        return None if self.times is None else np.interp(frames, self.frames, self.times)

    def source_of(self, frames: Any) -> Ints:
        """Numbers in the trajectory that was loaded, of which the analysed one may be a view."""
        return np.rint(np.interp(frames, self.frames, self.source_frames)).astype(np.int64)


def locate_all(traj: Trajectory, frames: Ints) -> tuple[tuple[str | None, ...], Ints]:
    """Each frame's file and its place there, asking only at the ends of each file's stretch."""
    source = _sources(traj, frames)
    order = np.argsort(source, kind="stable")
    source = source[order]
    files, places = np.empty(len(frames), object), np.empty(len(frames), np.int64)
    stretches = [(0, len(frames))]
    while stretches:
        start, stop = stretches.pop()
        first, last = (traj.root.locate(int(source[k])) for k in (start, stop - 1))
        if first.file == last.file and last.index - first.index == source[stop - 1] - source[start]:
            files[order[start:stop]] = first.file
            places[order[start:stop]] = first.index + source[start:stop] - source[start]
        else:
            stretches += [(start, (start + stop) // 2), ((start + stop) // 2, stop)]
    return tuple(files.tolist()), places


def _sources(traj: Trajectory, frames: Ints) -> Ints:
    # With weights of their own, since a view refuses frames that all weigh nothing.
    return traj.take(frames, np.ones(len(frames))).source_frames
