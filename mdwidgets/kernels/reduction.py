"""The filter and the choice of medoids, over a block of segments.

Frames are centred float32 (frames, atoms, 3) in Å. Segment s is frames ``edges[s]`` up to
``edges[s + 1]``. A `d0` of 0 compares frames by RMSD, and any other by TM-score.
If `n_fit` is not 0, an RMSD fits on that many first atoms and measures the others.
"""

import numpy as np

from mdwidgets.arrays import Bools, Bytes, Doubles, Floats, Ints
from mdwidgets.kernels.compiling import kernel
from mdwidgets.kernels.medoids import pam
from mdwidgets.kernels.rmsd_aligned import exact_pair
from mdwidgets.kernels.tm import Workspace, tm_score


@kernel
def filter_segments(
    xyz: Floats, edges: Ints, threshold: float, n_fit: int, d0: float, work: Workspace, stop: Bytes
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
                unlike = exact_pair(xyz[last], xyz[frame], n_fit) > threshold
            if unlike:
                survives[frame], last = True, frame
    return survives


@kernel
def choose_medoids(
    xyz: Floats, edges: Ints, k: int, votes: Doubles, n_fit: int, d0: float, work: Workspace,
    stop: Bytes,
) -> Bools:  # fmt: skip
    """Which frames are the k medoids of their segment, which must have more than k.

    `votes` (frames, 3) has each frame's own weight, the weight that it absorbed, and how far that
    lies from it. No medoid counts as nearer to the absorbed frames than this, or a survivor that
    absorbed much jitter would outvote a brief event.
    """
    kept = np.zeros(len(xyz), np.bool_)
    for segment in range(len(edges) - 1):
        start, n = edges[segment], edges[segment + 1] - edges[segment]
        costs = dissimilarities(xyz[start : start + n], n_fit, d0, work, stop)
        for i in range(n):
            for j in range(n):
                at = start + j
                own, absorbed, spread = votes[at, 0], votes[at, 1], votes[at, 2]
                costs[i, j] = own * costs[i, j] + absorbed * max(costs[i, j] - spread, 0.0)
        for medoid in pam(costs, k, stop)[0]:
            kept[start + medoid] = True
    return kept


@kernel
def dissimilarities(xyz: Floats, n_fit: int, d0: float, work: Workspace, stop: Bytes) -> Floats:
    """1 − TM, or the RMSD, of every pair: (frames, frames)."""
    out = np.zeros((len(xyz), len(xyz)), np.float32)
    for i in range(len(xyz)):
        for j in range(i):
            if stop[0]:
                return out
            if d0 > 0:
                out[i, j] = out[j, i] = max(0.0, 1 - tm_score(xyz, j, i, d0, np.inf, work))
            else:
                out[i, j] = out[j, i] = exact_pair(xyz[j], xyz[i], n_fit)
    return out
