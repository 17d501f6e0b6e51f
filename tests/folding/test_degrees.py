"""Residue and global degrees, against SciPy's matrix exponential and the published values."""

import re

import mdtraj as md
import numpy as np
import pytest
from scipy.linalg import expm

import mdwidgets as mdw
from benchmarks.bench_folding import build_backbone, by_eigensolver, helix_coil
from mdwidgets.analysis.folding.backbone import ideal_degree
from mdwidgets.errors import DataError, TooLargeError, TopologyError
from mdwidgets.kernels import folding as kernel
from tests.oracles import ca_trajectory, load_reference, synthetic_frames

METHODS = ["block", "full"]


def exp_diagonal(angles):
    size = len(angles)
    matrix = np.diag(np.cos(np.radians(angles))) + np.eye(size, k=1) + np.eye(size, k=-1)
    return np.diag(expm(matrix))


def expected(angles, method):
    """For the dihedrals ψ1, ω1, φ2, … φN, the degrees of residues 2 to N − 1."""
    if method == "full":
        diagonal = exp_diagonal(angles)
        return diagonal[2:-1:3] + diagonal[3::3]
    return [exp_diagonal(angles[k - 1 : k + 3])[1:3].sum() for k in range(2, len(angles) - 1, 3)]


def test_the_rational_function_is_the_exponential_on_the_whole_spectrum():
    x = np.linspace(-3, 3, 2001)
    terms = zip(kernel.RESIDUES, kernel.POLES, strict=True)
    fit = kernel.CONSTANT + sum((complex(*r) / (x - complex(*z))).real for r, z in terms)
    assert np.abs(fit - np.exp(x)).max() < 4e-6


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("frames", "residues"), [(1, 3), (17, 5), (35, 11), (2, 60)])
def test_any_angles_give_what_expm_gives(method, frames, residues):
    phi, psi, omega = np.random.default_rng(residues).uniform(-180, 180, (3, frames, residues))
    r = mdw.folding_degree(build_backbone(phi, psi, omega), method)
    chains = np.stack([psi[:, :-1], omega[:, :-1], phi[:, 1:]], axis=-1).reshape(frames, -1)
    assert r.values.shape == (frames, residues)
    assert np.isnan(r.values[:, [0, -1]]).all()
    np.testing.assert_allclose(r.values[:, 1:-1], [expected(a, method) for a in chains], atol=1e-4)
    np.testing.assert_allclose(r.global_degree, [exp_diagonal(a).mean() for a in chains], atol=1e-4)
    np.testing.assert_allclose(r.sample.phi[:, 1:-1], phi[:, 1:-1], atol=0.02)
    np.testing.assert_allclose(r.sample.psi[:, 1:-1], psi[:, 1:-1], atol=0.02)


@pytest.mark.parametrize(
    ("phi", "psi", "degree"), [(-64.70, -39.56, 7.3049), (0, 0, 10.5821), (180, 180, 1.6387)]
)
def test_ideal_angles(phi, psi, degree):
    r = mdw.folding_degree(build_backbone(np.full((1, 3), phi), psi))
    assert r.values[0, 1] == pytest.approx(degree, abs=1e-4)
    assert ideal_degree(phi, psi) == pytest.approx(degree, abs=1e-4)


@pytest.mark.parametrize(
    ("method", "means"),
    [("block", [7.450, 5.521, 7.270, 3.262]), ("full", [7.556, 5.617, 7.368, 3.324])],
)
def test_trp_cage(data, method, means):
    r = mdw.folding_degree(load_reference(data, "trpcage-1l2y"), method)
    segments = [(2, 9), (10, 11), (12, 15), (16, 19)]
    found = [r.values[0, (r.residues >= a) & (r.residues <= b)].mean() for a, b in segments]
    assert found == pytest.approx(means, abs=5e-4)


def test_the_methods_differ_by_up_to_three_per_cent_on_trp_cage(data):
    traj = load_reference(data, "trpcage-1l2y")[:1]
    block, full = (mdw.folding_degree(traj, method).values for method in METHODS)
    assert np.nanmax(np.abs(block / full - 1)) == pytest.approx(0.029, abs=0.001)


@pytest.mark.parametrize("method", METHODS)
def test_chignolin_against_mdtraj_and_an_eigensolver(chignolin, method):
    r = mdw.folding_degree(chignolin, method, stride=37)
    peer = by_eigensolver(chignolin[::37].to_mdtraj(), method)
    np.testing.assert_allclose(r.values[:, 1:-1], peer, atol=1e-4)
    assert r.residues.tolist() == list(range(1, 11))
    assert r.frames.tolist() == list(range(0, 10_000, 37))
    np.testing.assert_allclose(r.time, chignolin.time[::37])


@pytest.mark.parametrize("method", METHODS)
def test_no_dihedral_spans_a_gap_or_joins_two_chains(method):
    whole = helix_coil(5, 16)
    pieces = [whole.atom_slice(range(4 * a, 4 * b)) for a, b in [(0, 6), (8, 16)]]
    gapped = whole.atom_slice([*range(24), *range(32, 64)])
    apart = [mdw.folding_degree(piece, method) for piece in pieces]
    for joined in (gapped, pieces[0].stack(pieces[1])):
        r = mdw.folding_degree(joined, method)
        np.testing.assert_array_equal(r.values, np.hstack([part.values for part in apart]))
        mean = (15 * apart[0].global_degree + 21 * apart[1].global_degree) / 36
        np.testing.assert_allclose(r.global_degree, mean, rtol=1e-6)


def test_a_missing_backbone_atom_costs_only_the_residues_that_need_it():
    whole = helix_coil(3, 12)
    r = mdw.folding_degree(whole.atom_slice(np.delete(np.arange(48), 20)))  # residue 6 has no N
    assert r.residues[np.isnan(r.values[0])].tolist() == [1, 5, 6, 12]
    known = np.isfinite(r.values)
    np.testing.assert_array_equal(r.values[known], mdw.folding_degree(whole).values[known])


@pytest.mark.parametrize("method", METHODS)
def test_caps_give_the_terminal_residues_a_degree(data, method):
    traj = load_reference(data, "fs-peptide")[:2]
    table, r = traj.residues, mdw.folding_degree(traj, method)
    inner = np.stack([table.n, table.ca, table.c], axis=1).ravel()
    path = [table.previous_ca[0], table.previous_c[0], *inner, table.next_n[-1], table.next_ca[-1]]
    quartets = np.lib.stride_tricks.sliding_window_view(path, 4)
    for values, angles in zip(
        r.values, md.compute_dihedrals(traj.to_mdtraj(), quartets), strict=True
    ):
        angles = np.degrees(angles)
        if method == "full":
            wanted = exp_diagonal(angles)[1:].reshape(21, 3)[:, :2].sum(axis=1)
        else:
            wanted = [exp_diagonal(angles[k : k + 4])[1:3].sum() for k in range(0, 63, 3)]
        np.testing.assert_allclose(values, wanted, atol=1e-4)


def test_a_cyclic_peptide_has_no_ends():
    ring, turn = helix_coil(1, 6), np.linspace(0, 2 * np.pi, 18, endpoint=False)
    path = np.delete(np.arange(24), np.s_[3::4])
    ring.xyz[0, path] = 0.35 * np.column_stack([np.cos(turn), np.sin(turn), 0 * turn])
    ring.xyz[0, path] += np.random.default_rng(0).normal(0, 0.025, (18, 3))
    quartets = path[(np.arange(18)[:, None] + np.arange(-1, 3)) % 18]  # φ1, ψ1, ω1, φ2, …
    beside = np.roll(np.eye(18), 1, axis=0)
    diagonal = np.diag(
        expm(np.diag(np.cos(md.compute_dihedrals(ring, quartets)[0])) + beside + beside.T)
    )
    r = mdw.folding_degree(ring, "full")
    np.testing.assert_allclose(r.values[0], diagonal[::3] + diagonal[1::3], atol=1e-4)
    assert r.global_degree[0] == pytest.approx(diagonal.mean(), abs=1e-4)


def test_namd_alpha_follows_its_definition():
    traj = helix_coil(200, 12)
    r, xyz = mdw.folding_degree(traj), 10.0 * traj.xyz.reshape(200, 12, 4, 3).astype(float)

    def alpha(x):
        u, v = x[:, :-2, 1] - x[:, 1:-1, 1], x[:, 2:, 1] - x[:, 1:-1, 1]
        theta = np.degrees(np.arctan2(np.linalg.norm(np.cross(u, v), axis=2), (u * v).sum(axis=2)))
        d = np.linalg.norm(x[:, :-4, 3] - x[:, 4:, 0], axis=2) / 3.3
        return (
            (1 / (1 + ((theta - 88) / 15) ** 2)).mean(1) + ((1 - d**6) / (1 - d**8)).mean(1)
        ) / 2

    np.testing.assert_allclose(r.namd_alpha(), alpha(xyz), atol=1e-5)
    np.testing.assert_allclose(r.namd_alpha(3, 9), alpha(xyz[:, 2:9]), atol=1e-5)
    with pytest.raises(mdw.InputError, match="five bonded residues"):
        r.namd_alpha(3, 6)
    assert np.isnan(mdw.folding_degree(helix_coil(3, 4)).namd_alpha()).all()


def test_the_two_helical_contents_agree_on_a_synthetic_deca_alanine():
    r = mdw.folding_degree(helix_coil(2000, 10))
    assert np.corrcoef(r.helical_content, r.namd_alpha())[0, 1] > 0.9
    np.testing.assert_array_equal(r.helical_content, r.segment(1, 10))


def test_the_two_helical_contents_agree_less_well_on_a_real_heptamer(data):
    r = mdw.folding_degree(load_reference(data, "glu7"))
    assert np.corrcoef(r.helical_content, r.namd_alpha())[0, 1] == pytest.approx(0.75, abs=0.01)


def test_blocks_threads_and_a_cluster_change_nothing(chignolin, client, monkeypatch):
    with mdw.use_threads(1):
        usual = mdw.folding_degree(chignolin, "full", stride=3)
    monkeypatch.setattr("mdwidgets.runtime.resources.BLOCK_BYTES", 16_000)
    for options in ({}, {"client": client}):
        with mdw.use_threads(3):
            r = mdw.folding_degree(chignolin, "full", stride=3, **options)
        for name, column in usual.table().items():
            np.testing.assert_array_equal(r.table()[name], column)
        assert r.finding == usual.finding


def test_progress_rises_to_one_and_can_cancel(chignolin):
    seen = []
    mdw.folding_degree(chignolin, progress=lambda done, label: seen.append(done))
    assert np.diff(seen).min() > -1e-9
    assert seen[-1] == pytest.approx(1)

    def cancel(done, label):
        if label == "Folding degrees":
            raise mdw.Cancelled

    with pytest.raises(mdw.Cancelled):
        mdw.folding_degree(chignolin, progress=cancel)


def test_a_table_too_large_is_refused_with_a_stride_that_fits(monkeypatch):
    long = mdw.load(helix_coil(100, 10)).take(np.arange(600_000) % 100)
    monkeypatch.setattr("mdwidgets.runtime.resources.available_memory", lambda: 25 * 10**6)
    with pytest.raises(TooLargeError, match="Use stride=") as refusal:
        mdw.folding_degree(long)
    stride = int(re.search(r"stride=(\d+)", str(refusal.value))[1])
    assert stride <= 3
    assert len(mdw.folding_degree(long, stride=stride).values) == 600_000 // stride


def test_models_without_dihedrals_are_refused():
    with pytest.raises(TopologyError, match=r"Cα-only.*N, CA and C"):
        mdw.folding_degree(ca_trajectory(synthetic_frames(5, 10)))
    with pytest.raises(TopologyError, match="three amino acids in a row"):
        mdw.folding_degree(helix_coil(5, 2))


def test_a_collapsed_frame_is_named():
    traj = helix_coil(40, 6)
    traj.xyz[21, 9] = traj.xyz[21, 8]
    with pytest.raises(DataError, match="frame 21 "):
        mdw.folding_degree(traj, stride=3, dssp_frames=2)


def test_an_automatic_stride_bounds_the_result(chignolin, monkeypatch, tmp_path):
    monkeypatch.setattr("mdwidgets.analysis.folding.steps._QUICK_BYTES", 10**5)
    r = mdw.folding_degree(chignolin, stride=None, dssp_frames=50)
    assert 5e4 < r.values.nbytes + r.variables.nbytes < 1e5
    r.save(tmp_path / "r.npz")
    step = chignolin.timestep * r.settings["stride"]
    assert mdw.load_result(tmp_path / "r.npz").degrees.clock == pytest.approx((r.time[0], step))
