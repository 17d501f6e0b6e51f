"""Each frame's score against a reference, and against the frame before it."""

from functools import partial
from typing import Any

import numpy as np

from mdwidgets.analysis.reduction.measure import Measure
from mdwidgets.analysis.reduction.reference import Reference, read_reference
from mdwidgets.analysis.reduction.settings import SETTINGS
from mdwidgets.analysis.rmsd import Centred
from mdwidgets.arrays import Floats, Ints
from mdwidgets.checks import check_settings
from mdwidgets.errors import warn
from mdwidgets.io import as_trajectory
from mdwidgets.runtime.parallel import map_tasks, stream_tasks
from mdwidgets.runtime.progress import Progress, ProgressCallback
from mdwidgets.runtime.resources import BLOCK_BYTES, require_memory
from mdwidgets.runtime.stages import stage

SUCCESSIVE_PAIRS = 10_000


def tm_scores(
    traj: Any,
    reference: Any = 0,
    *,
    select: Any = "ca",
    d0: float | None = None,
    progress: ProgressCallback | None = None,
    client: Any = None,
) -> Floats:
    """The TM-score of every frame to a reference, residue by residue.

    Parameters
    ----------
    traj
        A trajectory from `load`, or an ``mdtraj.Trajectory``, which is left unchanged.
    reference
        A frame number, a structure or its file, or coordinates (residues, 3) in Å. None takes a
        typical frame. A structure's residues are matched by sequence, and those that it lacks
        are left out of the score, with a warning.
    select
        The residues to compare. Of a selection with several atoms in a residue, the Cα are used.
    d0
        The distance in Å at which a residue counts a half. The default is 1.24·(L − 15)^⅓ − 1.8
        for L residues, and 0.5 for 21 or fewer.
    progress
        Called with the fraction done and a label. Raise `Cancelled` in it to stop.
    client
        A ``dask.distributed.Client`` to spread the frames over.

    Returns
    -------
    ndarray of float32, shape (frames,)
        Above 0 and at most 1, which means identical.

    Examples
    --------
    >>> import mdwidgets as mdw
    >>> scores = mdw.tm_scores(mdw.examples.chignolin(), mdw.examples.chignolin_native())
    >>> int(scores.argmax())
    7761
    """
    given = check_settings(SETTINGS, locals())
    measure = Measure.of(as_trajectory(traj), given["select"], "tm", given["d0"])
    target = read_reference(reference, measure)
    require_memory(8 * len(measure.traj), "A score for every frame", "Slice the trajectory.")
    scores = reference_scores(target, Progress(progress, label="TM-scores"), client)
    for message in (*measure.warnings, *target.warnings):
        warn(message)
    return scores.copy()


def reference_scores(target: Reference, report: Progress, client: Any) -> Floats:
    """The score of every frame to a reference."""
    measure, reference = target.measure, target.structure

    def compute() -> Floats:
        frames, size = range(len(measure.traj)), measure.block_frames(client)
        # This pass decodes the file, and threads with few frames would wait for the same block.
        size = max(size, min(BLOCK_BYTES // (12 * len(measure.atoms)), len(frames) // 16))
        blocks = [frames[start : start + size] for start in frames[::size]]
        scores = np.empty(len(frames), np.float32)
        parts = stream_tasks(partial(_score_block, measure, reference), blocks, report, client)
        for part, block in zip(parts, blocks, strict=True):
            scores[block.start : block.stop] = part
        return scores

    return stage(("reduction.reference", target.key), compute)


def successive_scores(measure: Measure, report: Progress) -> Floats:
    """Scores of frames to the next in their run: all, or a seeded sample across the trajectory."""

    def compute() -> Floats:
        pairs = int(np.clip(2e5 / measure.pair_microseconds, 200, SUCCESSIVE_PAIRS))
        first = spread_sample(len(measure.traj) - 1, pairs)
        first = first[~np.isin(first + 1, [stop for _, stop in measure.traj.run_bounds])]
        size = measure.block_frames()
        blocks = [first[start : start + size] for start in range(0, len(first), size)]
        parts = map_tasks(partial(_score_steps, measure), blocks, report)
        return np.concatenate([np.empty(0, np.float32), *parts])

    return stage(("reduction.successive", measure.key), compute)


def spread_sample(total: int, count: int) -> Ints:
    """Up to `count` of ``range(total)``, one from each equal stretch.

    A seeded draw within each stretch keeps the sample from falling in step with a periodic motion.
    """
    if total <= count:
        return np.arange(total)
    edges = np.arange(count + 1) * total // count
    return np.random.default_rng(0).integers(edges[:-1], edges[1:])


def _score_block(measure: Measure, reference: Centred, block: range) -> Floats:
    frames = Centred.joined([measure.read(block), reference])
    return measure.scores(frames, np.arange(len(block)), len(block))


def _score_steps(measure: Measure, first: Ints) -> Floats:
    frames = np.union1d(first, first + 1)
    at = np.searchsorted(frames, first)
    return measure.scores(measure.read(frames), at, at + 1)
