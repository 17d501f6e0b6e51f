import os
import subprocess
import sys

import mdtraj as md
import numpy as np
import pytest
from scipy.spatial.distance import squareform
from scipy.spatial.transform import Rotation

import mdwidgets as mdw
from mdwidgets.analysis import rmsd
from mdwidgets.analysis.rmsd import Centred
from tests.oracles import ca_trajectory, kabsch_matrix, random_chain, synthetic_frames


def tumble(xyz, rng, shift=50):
    turns = Rotation.random(len(xyz), random_state=rng).as_matrix()
    return (xyz @ turns + rng.uniform(-shift, shift, (len(xyz), 1, 3))).astype(np.float32)


def shapes(kind, atoms, rng, frames=40):
    """Variants of one shape, from nearly identical to far apart."""
    noise = rng.normal(size=(frames, atoms, 3)) * np.geomspace(1e-5, 5, frames)[:, None, None]
    chain = random_chain(rng, atoms)
    line = np.outer(3.8 * np.arange(atoms), [1, 0, 0])
    ball = rng.normal(size=(atoms, 3))
    ball = 10 * np.linalg.svd(ball - ball.mean(axis=0), full_matrices=False)[0] * atoms**0.5
    mirror = np.where(np.arange(frames)[:, None, None] % 2, [1, 1, -1], 1)
    return {
        "similar": chain + noise,
        "unrelated": np.array([random_chain(rng, atoms) for _ in range(frames)]),
        "identical": chain + 0 * noise,
        "planar": (chain + noise) * [1, 1, 0],
        "straight": line + noise * [1, 0, 0],
        "nearly straight": line + noise,
        "mirrored": (chain + noise) * mirror,
        "mirrored ball": (ball + noise) * mirror,  # a triple root
        "collapsed": noise * (np.arange(frames) % 3 > 0)[:, None, None],
    }[kind]


KINDS = [
    *("similar", "unrelated", "identical", "planar", "straight", "nearly straight"),
    *("mirrored", "mirrored ball", "collapsed"),
]


@pytest.mark.parametrize("atoms", [3, 4, 10, 32, 33, 214, 3000])
@pytest.mark.parametrize("kind", KINDS)
def test_every_pair_is_within_a_thousandth_of_kabsch(kind, atoms):
    rng = np.random.default_rng(atoms)
    xyz = tumble(shapes(kind, atoms, rng, 20 if atoms > 1000 else 60), rng)
    found = squareform(rmsd.condensed(Centred.of(xyz)))
    assert np.abs(found - kabsch_matrix(xyz)).max() < 1e-3


def fitted_matrix(xyz, n_fit):
    """In float64 by SVD: fit on the first atoms, and measure the rest."""
    xyz = xyz - xyz[:, :n_fit].mean(axis=1, keepdims=True, dtype=float)
    u, _, vt = np.linalg.svd(np.einsum("ikp,jkq->ijpq", xyz[:, :n_fit], xyz[:, :n_fit]))
    u[..., 2] *= np.linalg.det(u @ vt)[..., None]
    moved = xyz[:, None, n_fit:] @ (u @ vt)
    return np.sqrt(((moved - xyz[None, :, n_fit:]) ** 2).sum(axis=3).mean(axis=2))


@pytest.mark.parametrize(("n_fit", "others"), [(3, 1), (10, 10), (214, 30), (1000, 200)])
@pytest.mark.parametrize("kind", ["similar", "unrelated", "identical", "planar", "mirrored"])
def test_fitting_on_some_atoms_and_measuring_others_is_as_exact(kind, n_fit, others):
    rng = np.random.default_rng(n_fit)
    xyz = tumble(shapes(kind, n_fit + others, rng, 40), rng)
    frames, full = Centred.of(xyz, n_fit), fitted_matrix(xyz, n_fit)
    assert np.abs(squareform(rmsd.condensed(frames)) - full).max() < 1e-3
    assert np.abs(rmsd.paired(frames[1:], frames[:-1]) - np.diag(full, 1)).max() < 1e-3
    moved = frames.onto(frames[7:])
    assert (
        np.abs(np.sqrt(((moved - moved[7]) ** 2).sum(axis=2).mean(axis=1)) - full[7]).max() < 1e-3
    )


def test_fit_may_share_atoms_with_select_and_needs_three(chignolin):
    fit, select = [40, 4, 25, 60], [60, 100]
    found = squareform(mdw.rmsd_matrix(chignolin, select, 500, fit=fit))
    xyz = chignolin.coordinates("all", slice(None, None, 500))[:, fit + select]
    np.testing.assert_allclose(found, fitted_matrix(xyz, 4), atol=1e-3)
    with pytest.raises(mdw.InputError, match="Fit on more atoms"):
        mdw.rmsd_matrix(chignolin, fit=[1, 2])


@pytest.mark.parametrize(("atoms", "n_fit"), [(50, 0), (200, 0), (50, 20)])
def test_copies_of_a_frame_are_exactly_zero_apart(atoms, n_fit):
    xyz = np.repeat(synthetic_frames(1, atoms), 20, axis=0)
    assert not rmsd.condensed(Centred.of(xyz, n_fit)).any()


@pytest.mark.parametrize(("n", "atoms"), [(2, 7), (15, 70), (17, 7), (257, 70), (300, 7)])
def test_every_reduction_agrees_with_the_full_matrix(n, atoms, monkeypatch):
    monkeypatch.setattr(rmsd, "_COLUMNS", 112)
    xyz = synthetic_frames(n, atoms, seed=n)
    xyz[n // 2] = xyz[0]
    frames, full = Centred.of(xyz), kabsch_matrix(xyz)
    close = {"atol": 1e-3, "rtol": 0}
    np.testing.assert_allclose(rmsd.cross(frames, frames[1:]), full[:, 1:], **close)
    np.testing.assert_allclose(rmsd.paired(frames[1:], frames[:-1]), np.diag(full, 1), **close)
    lags = [np.diag(full, lag).max(initial=0) for lag in range(1, 301)]
    np.testing.assert_allclose(rmsd.lag_maxima(frames, 300), lags, **close)

    distance, index = rmsd.nearest(frames, frames[: n // 2])
    np.testing.assert_allclose(distance, full[:, : n // 2].min(axis=1), **close)
    np.testing.assert_allclose(full[np.arange(n), index], distance, **close)

    found = rmsd.neighbours(frames)
    np.fill_diagonal(full, np.inf)
    np.testing.assert_allclose(found.distance, full.min(axis=1), **close)
    np.testing.assert_allclose(full[np.arange(n), found.index], found.distance, **close)
    earlier = [full[i, :i].min(initial=np.inf) for i in range(n)]
    np.testing.assert_allclose(found.earlier_distance, earlier, **close)
    np.testing.assert_allclose(full[np.arange(n), found.earlier_index], earlier, **close)


@pytest.mark.parametrize("kind", KINDS)
def test_superposition_attains_the_rmsd(kind):
    rng = np.random.default_rng(1)
    xyz = tumble(shapes(kind, 12, rng), rng)
    moved = rmsd.superpose(xyz, xyz[3], fit=np.arange(2, 10))
    left = np.sqrt(((moved - xyz[3])[:, 2:10] ** 2).sum(axis=2).mean(axis=1))
    np.testing.assert_allclose(left, kabsch_matrix(xyz[3:4, 2:10], xyz[:, 2:10])[0], atol=1e-3)


def test_the_matrix_matches_mdtraj_and_ignores_threads_and_workers(chignolin, client):
    with mdw.use_threads(1):
        found = mdw.rmsd_matrix(chignolin, stride=4)
    with mdw.use_threads(3):
        assert np.array_equal(found, mdw.rmsd_matrix(chignolin, stride=4))
    assert np.array_equal(found, mdw.rmsd_matrix(chignolin, stride=4, client=client))
    peer = chignolin.to_mdtraj(slice(None, None, 4), "ca")
    np.testing.assert_allclose(found[:2499], 10 * md.rmsd(peer, peer, 0)[1:], atol=5e-3)


def test_the_users_trajectory_is_left_alone():
    traj = ca_trajectory(synthetic_frames(9, 5) + 30)
    before = traj.xyz.copy()
    mdw.rmsd_matrix(traj)
    assert np.array_equal(traj.xyz, before)


@pytest.mark.parametrize("stride", [0, -1, 2.5, "3", True, 10_000])
def test_a_bad_stride_is_explained(chignolin, stride):
    with pytest.raises(mdw.InputError, match="stride"):
        mdw.rmsd_matrix(chignolin, stride=stride)


@pytest.mark.skipif(os.uname().machine != "x86_64", reason="names an x86 processor")
@pytest.mark.slow
def test_narrow_vectors_without_fused_products_are_as_accurate(tmp_path):
    script = """
import numpy as np
from tests.rmsd.test_rmsd import *
from mdwidgets.kernels.simd import LANES
assert LANES == 4
for kind in KINDS:
    test_every_pair_is_within_a_thousandth_of_kabsch(kind, 32)
    test_every_pair_is_within_a_thousandth_of_kabsch(kind, 214)
"""
    generic = {"NUMBA_CPU_NAME": "generic", "NUMBA_CACHE_DIR": str(tmp_path)}
    subprocess.run([sys.executable, "-c", script], env=os.environ | generic, check=True)
