"""How far sampled frames lie from the rest of the data: what the forecast is made from."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from mdwidgets.analysis import rmsd
from mdwidgets.analysis.correlation import Runs, inefficiency
from mdwidgets.analysis.good_turing.pool import Pool
from mdwidgets.arrays import Bools, Floats, Ints, even_sample, stride_for
from mdwidgets.io import Trajectory
from mdwidgets.io.archive import record
from mdwidgets.runtime.parallel import map_tasks
from mdwidgets.runtime.progress import Progress

FEWEST_FRAMES = 64
MOST_RUNS = 64
"""More runs than this are still left out whole, but are not compared one by one."""

LATE = 2 / 3
_BLOCKS = 32
_LANDMARKS = 12
_WORK = 6e9  # pairs times (atoms + 15): about a second on a core
_FEWEST_SAMPLED, _MOST_SAMPLED = 600, 2000
_FEWEST_COMPARED, _MOST_COMPARED = 10_000, 100_000


@record("good_turing.held_out")
@dataclass(frozen=True, eq=False, kw_only=True)
class HeldOut:
    """An even sample of n frames, each compared with the data that it is independent of.

    Attributes
    ----------
    frames, neighbours
        (n,): the sample, run by run, and each one's nearest frame among those data.
    by_block
        (n, blocks): the RMSD in Å to the nearest frame of each equal block of the data. It is NaN
        for the blocks of the frame's own run or, if that is most of the data, those next to it.
    runs
        (n,): each frame's run, counted from 0 in the trajectory.
    by_run
        (n, runs of the trajectory): the RMSD in Å to the nearest frame of each run, infinite for a
        run that was not analysed. None for one run, or for over 64.
    to_early
        (n,): for a frame in the last third of its run, the RMSD in Å to the first two thirds of
        all runs; otherwise NaN.
    typical_rmsd
        The median RMSD in Å between two frames.
    n_effective
        The independent samples in the data, by their slowest change of shape.
    n_frames, step
        The frames of the data, of which every `step`-th was compared: all, if affordable.
    """

    frames: Ints
    neighbours: Ints
    by_block: Floats
    runs: Ints
    by_run: Floats | None
    to_early: Floats
    typical_rmsd: float
    n_effective: float
    n_frames: int
    step: int

    @property
    def distances(self) -> Floats:
        """(n,): the RMSD in Å from each of `frames` to its neighbour."""
        return np.nanmin(self.by_block, axis=1)

    @property
    def bounds(self) -> Runs:
        """The (start, stop) of each run within the sample."""
        return _bounds(self.runs)


def hold_out(traj: Trajectory, atoms: rmsd.Atoms, pool: Pool, progress: Progress) -> HeldOut:
    """Compare a sample with all frames, or with as many as a bounded effort allows."""
    n, n_runs = len(pool), len(pool.starts)
    pairs = _WORK / (len(atoms) + 15)
    sampled = int(np.clip(pairs / (2 * n), _FEWEST_SAMPLED, _MOST_SAMPLED))
    places = even_sample(n, sampled, centred=True)
    step = stride_for(n, int(np.clip(pairs / len(places), _FEWEST_COMPARED, _MOST_COMPARED)))
    # Equal runs then hold whole blocks.
    n_blocks = n_runs * round(_BLOCKS / n_runs) if n_runs <= _BLOCKS else _BLOCKS
    frames, run, elapsed = pool.locate(places)
    sample = rmsd.Centred.read(traj, atoms, frames, progress.span(0, 0.05))

    # The data are read in pieces that lie in one block, in one run, and early or late in it.
    compared = np.arange(0, n, step)
    others, their_run, their_elapsed = pool.locate(compared)
    labels = np.array([compared * n_blocks // n, their_run, their_elapsed >= LATE])
    cuts = np.flatnonzero(np.diff(labels[: 3 if n_runs <= MOST_RUNS else 1]).any(axis=0)) + 1

    def compare(piece: Ints) -> tuple[Floats, Ints]:
        distance, index = rmsd.nearest(sample, rmsd.Centred.read(traj, atoms, piece))
        return distance, piece[index]

    found = map_tasks(compare, np.split(others, cuts), progress.span(0.05, 1))
    distances, nearest = (np.stack(column, axis=1) for column in zip(*found, strict=True))
    block, piece_run, late = labels[:, np.append(0, cuts)]

    related = _related(pool, places, run, n_blocks)
    closest = np.where(related[:, block], np.inf, distances).argmin(axis=1)
    run_starts = np.array(traj.run_bounds)[:, 0]
    numbers = np.searchsorted(run_starts, pool.starts, "right") - 1
    several = n_runs > 1 and len(run_starts) <= MOST_RUNS
    is_late = (elapsed >= LATE) & (n_runs <= MOST_RUNS)
    shapes = rmsd.cross(sample[even_sample(len(sample), _LANDMARKS, centred=True)], sample)
    slowest = np.quantile([inefficiency(row, _bounds(run)) for row in shapes], 0.75)
    return HeldOut(
        frames=frames,
        neighbours=nearest[np.arange(len(frames)), closest],
        by_block=np.where(related, np.nan, _least(distances, block, n_blocks)),
        runs=numbers[run],
        by_run=_least(distances, numbers[piece_run], len(run_starts)) if several else None,
        to_early=np.where(is_late, _least(distances, late, 1)[:, 0], np.nan),
        typical_rmsd=float(np.median(rmsd.condensed(sample[even_sample(len(sample), 200)]))),
        n_effective=float(len(frames) / slowest),
        n_frames=n,
        step=step,
    )


def _related(pool: Pool, places: Ints, run: Ints, n_blocks: int) -> Bools:
    """(places, blocks): whether a block is too close in time to stand for another run."""
    blocks = np.arange(n_blocks)
    own, first, last = (
        (at * n_blocks // len(pool))[:, None]
        for at in (places, pool.edges[run], pool.edges[run + 1] - 1)
    )
    own_run = (first <= blocks) & (blocks <= last)
    dominant = own_run.mean(axis=1, keepdims=True) > 2 / 3
    return own_run & (~dominant | (abs(blocks - own) <= 1))


def _least(distances: Floats, groups: Ints, count: int) -> Floats:
    """(rows, count): the least of each row among the columns of each group."""
    return np.stack(
        [distances[:, groups == k].min(axis=1, initial=np.inf) for k in range(count)], 1
    )


def _bounds(runs: Ints) -> Runs:
    cuts = (np.flatnonzero(np.diff(runs)) + 1).tolist()
    # Very many runs have too few sampled frames each to show a correlation, so count as one series.
    return tuple(pairwise([0, *(cuts if len(cuts) < MOST_RUNS else []), len(runs)]))
