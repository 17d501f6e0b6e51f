"""One pass over all frames, a block at a time."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from mdwidgets.analysis.correlation import Runs
from mdwidgets.analysis.overview.layout import Layout
from mdwidgets.analysis.overview.reference import Reference
from mdwidgets.analysis.overview.sample import Components, Fitting, Survey
from mdwidgets.analysis.rmsd import cross
from mdwidgets.arrays import Doubles, Floats
from mdwidgets.io import Trajectory
from mdwidgets.kernels.overview import contact_fractions, dihedral_features, gyration
from mdwidgets.runtime.parallel import stream_tasks
from mdwidgets.runtime.progress import Progress
from mdwidgets.runtime.resources import in_blocks


@dataclass(frozen=True, eq=False)
class Measured:
    """What the pass gives.

    Attributes
    ----------
    columns
        (7, frames): RMSD, radius of gyration, contacts, and two of each kind of component.
    sums
        (runs, 2 halves, features): the deviations, times their frames' weights.
    squares
        The same for their squares.
    totals
        (runs, 2 halves): the weights.
    dihedral_variance
        The summed variance of the sines and cosines.
    """

    columns: Floats
    sums: Doubles
    squares: Doubles
    totals: Doubles
    dihedral_variance: float

    def variances(self, axis: int | tuple[int, int]) -> Doubles:
        """(..., features) in Å², with runs (`axis` 0), halves (1) or both pooled."""
        total = self.totals.sum(axis)[..., None]
        with np.errstate(invalid="ignore"):  # a part may have no weight
            means = self.sums.sum(axis) / total
            return np.maximum(self.squares.sum(axis) / total - means**2, 0)


def measure(
    traj: Trajectory,
    layout: Layout,
    survey: Survey,
    reference: Reference,
    runs: Runs,
    progress: Progress,
    client: Any,
) -> Measured:
    """Measure every frame."""
    tasks = [
        ((run, half), block)
        for run, (start, stop) in enumerate(runs)
        for half, ends in enumerate([(start, (start + stop) // 2), ((start + stop) // 2, stop)])
        for block in in_blocks(range(*ends), 12 * len(layout.atoms))
    ]
    work = partial(
        _block, traj, layout, survey.fitting, survey.cartesian, survey.dihedral, reference
    )
    columns, totals = np.empty((7, len(traj)), np.float32), np.zeros((len(runs), 2))
    sums, squares = np.zeros((2, len(runs), 2, len(survey.cartesian.mean)))
    angles = np.zeros(len(survey.dihedral.mean))
    done = stream_tasks(work, [block for _, block in tasks], progress, client)
    for found, (part, block) in zip(done, tasks, strict=True):
        columns[:, block.start : block.stop] = found[0]
        sums[part] += found[1]
        squares[part] += found[2]
        totals[part] += found[3]
        angles += found[4]
    spread = len(layout.quartets) - float(((angles / totals.sum()) ** 2).sum())
    return Measured(columns, sums, squares, totals, spread)


def _block(
    traj: Trajectory,
    layout: Layout,
    fitting: Fitting,
    cartesian: Components,
    dihedral: Components,
    reference: Reference,
    frames: range,
) -> tuple[Any, ...]:
    xyz = traj.coordinates(layout.atoms, frames)
    compared = reference.compared.centred(xyz.take(layout.places(reference.compared.indices), 1))
    deviations, angles = fitting.deviations(xyz), dihedral_features(xyz, layout.quartets)
    columns = np.full((7, len(frames)), np.nan, np.float32)
    columns[0] = cross(reference.centred, compared)[0]
    columns[1] = gyration(xyz, layout.shares)
    if len(reference.pairs):
        columns[2] = contact_fractions(xyz, reference.pairs, reference.midpoints)
    columns[3:5], columns[5:] = cartesian.project(deviations).T, dihedral.project(angles).T
    own = None if traj.weights is None else traj.weights[frames.start : frames.stop]
    weights = np.ones(len(frames), np.float32) if own is None else own.astype(np.float32)
    sums, squares = weights @ deviations, weights @ deviations**2
    return columns, sums, squares, weights.sum(dtype=float), weights @ angles
