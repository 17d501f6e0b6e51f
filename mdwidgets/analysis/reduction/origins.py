"""The files in which frames are stored."""

import numpy as np

from mdwidgets.arrays import Ints
from mdwidgets.io import Trajectory


def locate_all(traj: Trajectory, frames: Ints) -> tuple[tuple[str | None, ...], Ints]:
    """Each frame's file and its place there, asking only at the ends of each file's stretch."""
    source = traj.source_of(frames)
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
