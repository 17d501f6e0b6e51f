"""The filter and the choice of medoids, over a block of segments.

Frames are centred float32 (frames, atoms, 3) in Å. Segment s is frames ``edges[s]`` up to
``edges[s + 1]``. A `d0` of 0 compares frames by RMSD, and any other by TM-score.
"""

import numpy as np

from mdwidgets.arrays import Bools, Bytes, Floats, Ints
from mdwidgets.kernels.compiling import kernel
from mdwidgets.kernels.medoids import pam
from mdwidgets.kernels.superpose import exact_rmsd
from mdwidgets.kernels.tm import Workspace, tm_score


@kernel
def filter_segments(
    xyz: Floats, edges: Ints, threshold: float, d0: float, work: Workspace, stop: Bytes
) -> Bools:
    """Which frames start a segment, or are unlike the last survivor before them."""
    survives = np.zeros(len(xyz), np.bool_)
    for segment in range(len(edges) - 1):
        last = edges[segment]
        survives[last] = True
        for frame in range(last + 1, edges[segment + 1]):
            if stop[0]:
                return survives
            if d0 > 0:
                unlike = tm_score(xyz, last, frame, d0, threshold, work) < threshold
            else:
                unlike = exact_rmsd(xyz[last], xyz[frame]) > threshold
            if unlike:
                survives[frame], last = True, frame
    return survives


@kernel
def choose_medoids(
    xyz: Floats, edges: Ints, k: int, d0: float, work: Workspace, stop: Bytes
) -> Ints:
    """For each frame, the nearest of its segment's k medoids: itself if there are at most k."""
    chosen = np.arange(len(xyz))
    for segment in range(len(edges) - 1):
        start, n = edges[segment], edges[segment + 1] - edges[segment]
        if n > k:
            nearest = pam(dissimilarities(xyz[start : start + n], d0, work, stop), k, stop)[1]
            for frame in range(n):
                chosen[start + frame] = start + nearest[frame]
    return chosen


@kernel
def dissimilarities(xyz: Floats, d0: float, work: Workspace, stop: Bytes) -> Floats:
    """1 − TM, or the RMSD, of every pair: (frames, frames)."""
    out = np.zeros((len(xyz), len(xyz)), np.float32)
    for i in range(len(xyz)):
        for j in range(i):
            if stop[0]:
                return out
            if d0 > 0:
                out[i, j] = out[j, i] = max(0.0, 1 - tm_score(xyz, j, i, d0, np.inf, work))
            else:
                out[i, j] = out[j, i] = exact_rmsd(xyz[j], xyz[i])
    return out
