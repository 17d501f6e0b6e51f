"""Covering, and an RMSD with a separate fit, against brute force in float64."""

import mdtraj as md
import numpy as np
import pytest

import mdwidgets as mdw
from mdwidgets.analysis.reduction import cover, nearest
from mdwidgets.arrays import even_sample
from tests.oracles import kabsch_matrix, load_reference, synthetic_frames
from tests.reduction.plain import fitted_rmsds, stable_run, trajectory

pytestmark = pytest.mark.usefixtures("small_maps")


def covered(traj, **settings):
    return mdw.reduce_trajectory(traj, method="cover", checks=False, **settings)


@pytest.fixture
def bounded(monkeypatch):
    """Every bound that a million frames would meet, brought down to a few hundred."""
    for name, value in (("ALL_PAIRS", 0), ("CANDIDATES", 6), ("PIVOTS", 4)):
        monkeypatch.setattr(nearest, name, value)
    monkeypatch.setattr(cover, "POOL", 8)
    monkeypatch.setattr(cover, "MEMBERS", 4)


@pytest.mark.parametrize("seed", range(4))
def test_no_frame_lies_outside_the_radius(seed, request):
    rng = np.random.default_rng(seed)
    xyz = synthetic_frames(int(rng.integers(100, 200)), int(rng.integers(4, 45)), seed)
    xyz = xyz[rng.integers(len(xyz), size=len(xyz))] if seed % 4 > 1 else xyz  # repeats, no order
    if seed % 2:
        request.getfixturevalue("bounded")
    radius, keep = rng.uniform(0.7, 1.3), rng.uniform(0.03, 0.2)
    by_radius, by_count = (
        covered(trajectory(xyz), radius=radius),
        covered(trajectory(xyz), keep=keep),
    )
    assert by_radius.radius <= radius and len(by_count.frames) == round(keep * len(xyz))
    for result in (by_radius, by_count):
        matrix = kabsch_matrix(xyz[result.frames], xyz)
        rows = np.searchsorted(result.frames, result.representative_of)
        own = matrix[rows, np.arange(len(xyz))]
        assert own.max() <= result.radius < matrix.min(axis=0).max() + 1e-3
        assert seed % 2 or np.allclose(own, matrix.min(axis=0), atol=1e-3)
        assert np.all(np.diff(result.frames) > 0)
        np.testing.assert_array_equal(result.representative_of[result.frames], result.frames)
        np.testing.assert_allclose(result.weights, np.bincount(rows) / len(xyz))


def test_frames_are_added_furthest_first(monkeypatch):
    monkeypatch.setattr(cover, "MOVES", 0)
    monkeypatch.setattr(cover, "POOL", 10)
    xyz = synthetic_frames(300, 12)
    kept = even_sample(300, 10, centred=True).tolist()
    far = kabsch_matrix(xyz[kept], xyz).min(axis=0)
    for _ in range(10):
        kept.append(far.argmax())
        far = np.minimum(far, kabsch_matrix(xyz[kept[-1:]], xyz)[0])
    assert covered(trajectory(xyz), keep=20 / 300).frames.tolist() == sorted(kept)


@pytest.mark.parametrize("name", ["chignolin", "glu7", "pentapeptide", "beta-peptide"])
def test_it_beats_an_even_stride_on_real_runs(name, chignolin, data):
    traj = chignolin if name == "chignolin" else load_reference(data, name)
    result, atoms = covered(traj, keep=0.02), traj.to_mdtraj(select="ca")
    atoms.center_coordinates()
    ours, stride = (
        10 * np.min([md.rmsd(atoms, atoms, frame, precentered=True) for frame in kept], axis=0)
        for kept in (result.frames, result.stride_frames)
    )
    assert ours.max() == pytest.approx(result.radius, abs=0.01)
    assert ours.max() <= 0.8 * stride.max() and ours.mean() <= stride.mean()


def test_a_radius_spends_few_frames_and_keeps_a_single_odd_one():
    result = mdw.reduce_trajectory(trajectory(stable_run(3000, 20, [1234])), radius=1.5)
    assert len(result.frames) == 2 and result.weights[result.frames == 1234] == 1 / 3000
    assert (result.method, result.metric, result.threshold) == ("cover", "rmsd", None)
    assert "as well" not in result.finding


def test_weights_draw_a_kept_frame_to_where_they_are(chignolin):
    weights = np.where(np.arange(200) == 17, 1e6, 1)
    assert 17 not in covered(chignolin[:200], radius=20).frames
    assert covered(chignolin.take(range(200), weights), radius=20).frames.tolist() == [17]


def test_identical_frames_and_tiny_trajectories():
    with pytest.warns(mdw.AnalysisWarning, match="hardly differ"):
        assert covered(trajectory(stable_run(100, 12, [], noise=0)), keep=0.2).radius == 0
    for frames in (1, 2, 3):
        traj = trajectory(synthetic_frames(frames, 5))
        assert len(covered(traj).frames) == 1
        assert len(covered(traj, keep=1).frames) == len(covered(traj, radius=0.01).frames) == frames


def test_threads_and_workers_do_not_change_a_cover(chignolin, client):
    with mdw.use_threads(1):
        alone = covered(chignolin[::12])
    for other in (covered(chignolin[::12]), covered(chignolin[::12], client=client)):
        np.testing.assert_array_equal(other.representative_of, alone.representative_of)


@pytest.mark.parametrize("settings", [{"radius": 1.0}, {"metric": "rmsd", "threshold": 1.0}])
def test_a_fit_shows_a_rigid_ligand_that_changes_site(settings):
    xyz = stable_run(300, 40, [], noise=0.1)
    xyz[200:203, 36:] += (0, 6, 0)
    traj, ligand, protein = trajectory(xyz), range(36, 40), range(36)
    assert mdw.reduce_trajectory(traj, select=ligand, **settings).reference_scores.max() < 0.5
    result = mdw.reduce_trajectory(traj, select=ligand, fit=protein, reference=0, **settings)
    matrix = fitted_rmsds(xyz[:, :36], xyz[:, 36:], [0, *result.frames])
    assert np.isin(result.representative_of[200:203], [200, 201, 202]).all()
    np.testing.assert_allclose(result.reference_scores, matrix[0], atol=1e-3)
    coverage = result.fidelity.coverage["reduced"]
    np.testing.assert_allclose(coverage.distances, matrix[1:].min(axis=0), atol=1e-3)
    assert np.ptp(result.fidelity.pca["original"].points[:, 0]) == pytest.approx(12, abs=1)
    names = {"traj": traj}
    exec(result.python_code(), names)
    assert names["result"].finding == result.finding


def test_a_reference_in_another_order_with_atoms_missing(chignolin):
    traj = chignolin[:200]
    whole = traj.to_mdtraj([7], "mass > 2 and resSeq 2 to 9")
    topology, order = md.Topology(), []
    chain = topology.add_chain()
    for old in whole.topology.residues:
        residue = topology.add_residue(old.name, chain, old.resSeq + 100)
        for atom in reversed(list(old.atoms)):
            topology.add_atom(atom.name, atom.element, residue)
            order.append(atom.index)
    reference = md.Trajectory(whole.xyz[:, order], topology)
    with pytest.warns(mdw.AnalysisWarning, match="lacks"):
        result = mdw.reduce_trajectory(
            traj, radius=3, select="heavy", fit="ca", reference=reference
        )
    shared = (traj.coordinates(f"{name} and resSeq 2 to 9") for name in ("name CA", "mass > 2"))
    np.testing.assert_allclose(result.reference_scores, fitted_rmsds(*shared, [7])[0], atol=1e-3)
    again = mdw.reduce_trajectory(traj, **result.settings)
    np.testing.assert_array_equal(again.reference_scores, result.reference_scores)
