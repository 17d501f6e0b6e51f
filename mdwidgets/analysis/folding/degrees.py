"""The one pass over the coordinates, a block of frames at a time."""

from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from mdwidgets.analysis.correlation import Runs, runs_of
from mdwidgets.analysis.folding.backbone import Backbone
from mdwidgets.analysis.folding.segments import Numbering
from mdwidgets.analysis.ordering import UNORDERED, WEIGHTED, why_no_series
from mdwidgets.analysis.sampling import FrameTimes, strided_weights
from mdwidgets.arrays import Doubles, Floats, Ints, Strings
from mdwidgets.io import Trajectory
from mdwidgets.io.archive import TRANSIENT, record
from mdwidgets.runtime.parallel import check_cancelled, stream_tasks
from mdwidgets.runtime.progress import Progress
from mdwidgets.runtime.resources import in_blocks, require_stride

BLOCKS_A_CLUSTER_TASK = 16

Clock = tuple[float, float] | Doubles | None


@record("folding.degrees")
@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Degrees:
    """All that is taken from the coordinates of every frame. See `FoldingResult`.

    Attributes
    ----------
    chains
        (residues,): each column's chain.
    weights
        (frames,): the trajectory's own, summing to 1, or None.
    no_series
        Why the frames are no time series, as a clause to follow "because"; or empty.
    clock
        The first time and the step, or every time if they are uneven, in ps. It only repeats the
        result's ``timeline``, for programs written against 0.1.0.
    """

    values: Floats
    global_degree: Floats
    namd_alpha: Floats
    residues: Ints
    labels: Strings
    chains: Strings
    weights: Doubles | None
    no_series: str = ""
    clock: Clock = field(default=None, metadata=TRANSIENT)

    @property
    def numbering(self) -> Numbering:
        """How residue numbers map to columns."""
        return Numbering(self.residues, self.chains, np.isfinite(self.values[0]))


def measure(
    traj: Trajectory,
    timeline: FrameTimes,
    backbone: Backbone,
    method: str,
    stride: int,
    row_bytes: int,
    progress: Progress,
    client: Any,
) -> Degrees:
    """The degrees of every `stride`-th frame, if a result of `row_bytes` a frame fits in memory."""
    size = f"{len(traj.residues):,} residues in {len(range(0, len(traj), stride)):,} frames"
    require_stride(stride, lambda at: row_bytes * len(traj) / at, f"The folding degree of {size}")
    weights = strided_weights(traj.weights, stride)
    values, overall, alpha = read_degrees(traj, backbone, method, stride, progress, client)
    return Degrees(
        values=values,
        global_degree=overall,
        namd_alpha=alpha,
        residues=traj.residues.number,
        labels=traj.residues.label,
        chains=traj.residues.chain_id,
        weights=weights,
        no_series=why_no_series(traj, backbone.atoms),
        clock=clock_of(timeline, stride),
    )


def runs_among_rows(timeline: FrameTimes, stride: int) -> Runs:
    """The (start, stop) of each run among the frames that a stride keeps."""
    edges = -(-np.array(timeline.run_bounds) // stride)
    return tuple((start, stop) for start, stop in edges.tolist() if stop > start)


def clock_of(timeline: FrameTimes, stride: int) -> Clock:
    """See `Degrees.clock`."""
    if timeline.times is not None and len(timeline.times) == 2:
        first, last = timeline.times.tolist()
        return first, stride * (last - first) / (timeline.n_frames - 1)
    return None if timeline.times is None else timeline.time_of(range(0, timeline.n_frames, stride))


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
    blocks = in_blocks(frames, 16 * len(backbone.atoms))
    # A cluster gets fewer, longer tasks, but enough to go round.
    size = 1 if client is None else min(BLOCKS_A_CLUSTER_TASK, max(1, len(blocks) // 64))
    tasks = [blocks[start : start + size] for start in range(0, len(blocks), size)]
    values = np.empty((len(frames), len(backbone.phi)), np.float32)
    overall, alpha = np.empty(len(frames), np.float32), np.empty(len(frames), np.float32)
    done = 0
    for parts in stream_tasks(partial(_read, traj, backbone, method), tasks, progress, client):
        for found in parts:
            rows = slice(done, done := done + len(found[0]))
            values[rows], overall[rows], alpha[rows] = found
    return values, overall, alpha


def _read(
    traj: Trajectory, backbone: Backbone, method: str, blocks: list[range]
) -> list[tuple[Floats, Floats, Floats]]:
    return [backbone.degrees(read_backbone(traj, backbone, part), method, part) for part in blocks]


def read_backbone(traj: Trajectory, backbone: Backbone, frames: Any) -> Floats:
    """The backbone's coordinates, read inside a task that may be cancelled."""
    return traj.coordinates(backbone.atoms, frames, progress=check_cancelled)


def upgrade(fields: dict[str, Any]) -> None:
    """Complete a saved result's fields with what its file does not hold."""
    degrees, stride = fields["degrees"], fields["settings"]["stride"]
    if fields.get("timeline") is not None:
        fields["degrees"] = replace(degrees, clock=clock_of(fields["timeline"], stride))
        return
    described, times = fields["inputs"]["trajectory"], degrees.clock
    frames = np.arange(0, described["n_frames"], stride)
    if isinstance(times, tuple):
        frames = np.array([0, described["n_frames"] - 1])
        times = times[0] + times[1] * frames / stride
    fields["timeline"] = FrameTimes.recovered(described, frames, times)
    no_series = "release 0.1.0 did not record whether the frames are a time series"
    if degrees.weights is not None:
        no_series = WEIGHTED
    elif times is not None:
        runs = runs_of(frames, fields["timeline"].run_bounds)
        no_series = "" if all((np.diff(times[a:b]) > 0).all() for a, b in runs) else UNORDERED
    fields["degrees"] = replace(degrees, no_series=no_series)
