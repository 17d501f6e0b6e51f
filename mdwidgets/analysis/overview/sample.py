"""What a bounded sample settles: a typical frame, the mean structure, components and DSSP."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse.linalg import svds

from mdwidgets.analysis.overview.layout import Layout
from mdwidgets.analysis.rmsd import cross, superpose
from mdwidgets.analysis.secondary import Dssp
from mdwidgets.arrays import Bytes, Doubles, Floats, Ints, even_sample
from mdwidgets.io import Trajectory
from mdwidgets.kernels.overview import dihedral_features
from mdwidgets.runtime.parallel import map_tasks
from mdwidgets.runtime.progress import Progress

SECONDARY = ("coil", "helix", "strand")

_CANDIDATES = 300
_REGION = 0.2  # a frame's surroundings are this share of all frames


@dataclass(frozen=True, eq=False)
class Components:
    """The first two principal `axes` (features, 2), through `mean` (features,)."""

    mean: Floats
    axes: Floats

    def project(self, features: Floats) -> Floats:
        """(frames, 2)."""
        return features @ self.axes - self.mean @ self.axes


@dataclass(frozen=True, eq=False)
class Fitting:
    """Superposes frames on `target`, which has the layout's atoms `columns`.

    `fitted` and `measured` point into those.
    """

    columns: Ints
    fitted: Ints | None
    measured: Ints | slice
    target: Floats

    def deviations(self, xyz: Floats) -> Floats:
        """(frames, 3 · measured atoms): how far in Å each lies from its place in the target."""
        moved = superpose(xyz.take(self.columns, axis=1), self.target, self.fitted)
        moved -= self.target
        return moved[:, self.measured].reshape(len(xyz), -1)


@dataclass(frozen=True, eq=False)
class Survey:
    """The outcome of the sample. `secondary` (dssp_frames, rows) indexes `SECONDARY`."""

    typical: int
    fitting: Fitting
    cartesian: Components
    dihedral: Components
    dssp_frames: Ints
    secondary: Bytes


def survey(traj: Trajectory, layout: Layout, progress: Progress) -> Survey:
    """Read the sample once, and examine it."""
    frames = even_sample(len(traj), int(np.clip(10**6 // len(layout.atoms), 100, 2000)))
    weights = np.ones(len(frames)) if traj.weights is None else traj.weights[frames]
    if not weights.any():  # all the weight lies on a few frames between these
        assert traj.weights is not None
        frames = np.union1d(frames, np.argsort(traj.weights)[-len(frames) :])
        weights = traj.weights[frames]
    weights = weights / weights.sum()
    xyz = traj.coordinates(layout.atoms, frames, progress=progress.span(0, 0.5))
    few = even_sample(len(frames), int(np.clip(40_000 // max(1, len(layout.rows)), 40, 480)))

    def cartesian() -> tuple[int, Fitting, Components]:
        row = _typical(layout, xyz, weights)
        fitting = _on_the_mean(layout, xyz, weights, row)
        return int(frames[row]), fitting, _components(fitting.deviations(xyz), weights)

    jobs: list[Callable[[], Any]] = [
        cartesian,
        lambda: _components(dihedral_features(xyz, layout.quartets), weights),
        lambda: _dssp(traj, layout, xyz[few]),
    ]
    first, dihedral, secondary = map_tasks(lambda job: job(), jobs, progress.span(0.5, 1))
    return Survey(first[0], first[1], first[2], dihedral, frames[few], secondary)


def _typical(layout: Layout, xyz: Floats, weights: Doubles) -> int:
    """The row whose surroundings are tightest. A medoid could lie between two states."""
    count = min(len(xyz), _CANDIDATES)
    rows = np.cumsum(weights).searchsorted((np.arange(count) + 0.5) / count)
    compared = layout.compared
    frames = compared.centred(xyz.take(layout.places(compared.indices), axis=1)[rows])
    nearest = np.sort(cross(frames, frames), axis=1)[:, : max(2, round(_REGION * count))]
    return int(rows[nearest.mean(axis=1).argmin()])


def _on_the_mean(layout: Layout, xyz: Floats, weights: Doubles, row: int) -> Fitting:
    """Fit on the mean structure, so that RMSF and PCA do not depend on the reference."""
    measured, fitted = layout.compared.measured, layout.compared.fitted
    atoms = layout.compared.indices
    columns = layout.places(atoms)
    fit = None if fitted is None else np.searchsorted(atoms, fitted)
    own = xyz.take(columns, axis=1)
    target = own[row] - own[row].mean(axis=0)
    for _ in range(2):
        target = np.tensordot(weights.astype(np.float32), superpose(own, target, fit), 1)
    places = slice(None) if fitted is None else np.searchsorted(atoms, measured)
    return Fitting(columns, fit, places, target)


def _components(features: Floats, weights: Doubles) -> Components:
    mean = weights.astype(np.float32) @ features
    scaled = (features - mean) * np.sqrt(weights, dtype=np.float32)[:, None]
    axes = np.zeros((2, features.shape[1]), np.float32)
    if scaled.any():
        if min(scaled.shape) <= 60:
            axes[:] = np.linalg.svd(scaled, full_matrices=False)[2][:2]
        else:
            start = np.random.default_rng(0).normal(size=min(scaled.shape)).astype(np.float32)
            _, sizes, found = svds(scaled, 2, tol=1e-2, v0=start, return_singular_vectors="vh")
            axes[:] = found[np.argsort(-sizes)]
        # A sign is arbitrary. This choice puts the main basin on the left and at the bottom.
        axes[weights @ ((features - mean) @ axes.T) ** 3 < 0] *= -1
    return Components(mean, np.ascontiguousarray(axes.T))


def _dssp(traj: Trajectory, layout: Layout, xyz: Floats) -> Bytes:
    dssp = Dssp(traj.residues, layout.rows)
    return dssp.kinds(xyz.take(layout.places(dssp.atoms), axis=1))
