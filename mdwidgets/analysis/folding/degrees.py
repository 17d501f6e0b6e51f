"""The one pass over the coordinates, a block of frames at a time."""

import math
from functools import partial
from typing import Any

import numpy as np

from mdwidgets.analysis.folding.backbone import Backbone
from mdwidgets.arrays import Floats
from mdwidgets.io import Trajectory
from mdwidgets.runtime.parallel import checkpoint, stream_tasks
from mdwidgets.runtime.progress import Progress
from mdwidgets.runtime.resources import memory_budget, require_memory

ATOMS_A_BLOCK = 2**18
"""Backbone atoms in one block of frames: 3 MB, which stays in the processor's cache."""

BLOCKS_A_CLUSTER_TASK = 16


def require_room(traj: Trajectory, stride: int, columns: int) -> None:
    """Refuse a table of `columns` float32 numbers a frame that would not fit in memory."""
    whole = 4 * columns * len(traj)
    require_memory(
        whole / stride,
        f"The folding degree of {len(traj.residues):,} residues in "
        f"{math.ceil(len(traj) / stride):,} frames",
        f"Use stride={math.ceil(1.1 * whole / max(memory_budget(), 2**24))} or more.",
    )


def read_degrees(
    traj: Trajectory,
    backbone: Backbone,
    method: str,
    stride: int,
    progress: Progress,
    client: Any = None,
) -> tuple[Floats, Floats, Floats]:
    """`Backbone.degrees` for every `stride`-th frame."""
    frames = range(0, len(traj), stride)
    block = max(16, ATOMS_A_BLOCK // len(backbone.atoms))
    size = block
    if client is not None:  # fewer, longer tasks, but enough to go round
        size *= min(BLOCKS_A_CLUSTER_TASK, max(1, len(frames) // (64 * block)))
    starts = range(0, len(frames), size)
    measure = partial(_measure, traj, backbone, method, block)
    values = np.empty((len(frames), len(backbone.phi)), np.float32)
    overall, alpha = np.empty(len(frames), np.float32), np.empty(len(frames), np.float32)
    done = 0
    for blocks in stream_tasks(measure, (frames[s : s + size] for s in starts), progress, client):
        for found in blocks:
            rows = slice(done, done := done + len(found[0]))
            values[rows], overall[rows], alpha[rows] = found
    return values, overall, alpha


def _measure(
    traj: Trajectory, backbone: Backbone, method: str, block: int, frames: range
) -> list[tuple[Floats, Floats, Floats]]:
    parts = (frames[start : start + block] for start in range(0, len(frames), block))
    return [backbone.degrees(read_backbone(traj, backbone, part), method, part) for part in parts]


def read_backbone(traj: Trajectory, backbone: Backbone, frames: Any) -> Floats:
    """The backbone's coordinates, read inside a task that may be cancelled."""
    return traj.coordinates(backbone.atoms, frames, progress=lambda done, label: checkpoint())
