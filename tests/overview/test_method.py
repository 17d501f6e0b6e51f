"""The overview's numbers, against MDTraj, MDAnalysis and plain float64."""

import warnings

import mdtraj as md
import numpy as np
import pytest
from scipy.spatial.distance import pdist, squareform

import mdwidgets as mdw
from mdwidgets.cli import main
from mdwidgets.plots.overview import PANELS
from mdwidgets.runtime.resources import use_threads
from tests.oracles import ca_trajectory, load_reference, synthetic_frames

pytestmark = pytest.mark.filterwarnings("ignore::mdwidgets.AnalysisWarning")


def fitted(xyz, target, fit=slice(None)):
    """Kabsch's superposition in float64."""
    xyz, target = np.asarray(xyz, float), np.asarray(target, float)
    xyz, centre = xyz - xyz[:, fit].mean(axis=1, keepdims=True), target[fit].mean(axis=0)
    u, _, vt = np.linalg.svd(xyz[:, fit].transpose(0, 2, 1) @ (target[fit] - centre))
    u[:, :, 2] *= np.sign(np.linalg.det(u @ vt))[:, None]
    return xyz @ u @ vt + centre


def on_the_mean(xyz, fit=slice(None)):
    xyz = fitted(xyz, xyz[0], fit)
    for _ in range(6):
        xyz = fitted(xyz, xyz.mean(axis=0), fit)
    return xyz


def assert_same_components(landscape, rows, scale=1.0):
    rows = rows - rows.mean(axis=0)
    left, sizes, _ = np.linalg.svd(rows, full_matrices=False)
    expected = scale * left[:, :2] * sizes[:2]
    expected *= np.sign((expected * landscape.points).sum(axis=0))
    np.testing.assert_allclose(landscape.points, expected, atol=0.02 * expected.std())
    np.testing.assert_allclose(landscape.explained, sizes[:2] ** 2 / (sizes @ sizes), atol=2e-3)


@pytest.fixture(scope="module")
def lysozyme(data):
    """Loaded from the file in which it is split across the box."""
    return load_reference(data, "lysozyme-1am7")


@pytest.fixture(scope="module", params=["chignolin", "lysozyme"])
def case(request):
    traj = request.getfixturevalue(request.param)
    traj = traj[:: max(1, len(traj) // 400)]
    return mdw.overview(traj, 20), traj.to_mdtraj()


def test_rmsd_size_and_dssp_match_mdtraj(case):
    result, peer = case
    ca = peer.atom_slice(peer.topology.select("name CA"))
    np.testing.assert_allclose(result.series["rmsd"], 10 * md.rmsd(ca, ca, 20), atol=0.01)
    heavy = peer.atom_slice(peer.topology.select("element != H"))
    masses = np.array([atom.element.mass for atom in heavy.topology.atoms])
    # MDTraj's own radius is about the centre of geometry. The inertia tensor's trace is 2 M Rg².
    size = np.sqrt(np.trace(md.compute_inertia_tensor(heavy), 0, 1, 2) / (2 * masses.sum()))
    np.testing.assert_allclose(result.series["radius_of_gyration"], 10 * size, rtol=1e-4)
    letters = md.compute_dssp(peer[result.secondary_frames])
    assert (np.array(list("CHE"))[result.secondary_structure] == letters).mean() > 0.999
    assert result.secondary_structure.any()


def test_contacts_follow_best_hummer_and_eaton(case):
    result, peer = case
    heavy = peer.atom_slice(peer.topology.select("element != H"))
    residues = np.array([atom.residue.index for atom in heavy.topology.atoms])
    near = squareform(pdist(heavy.xyz[20])) < 0.45
    pairs = np.argwhere(near & (residues - residues[:, None] > 3))
    r = md.compute_distances(heavy, pairs).astype(float)
    expected = np.mean(1 / (1 + np.exp(50 * (r - 1.8 * r[20]))), axis=1)
    assert result.n_contacts == len(pairs) > 20
    np.testing.assert_allclose(result.series["native_contacts"], expected, atol=1e-4)


def test_both_landscapes_are_the_principal_components(case):
    result, peer = case
    ca = on_the_mean(10 * peer.xyz[:, peer.topology.select("name CA")])
    assert_same_components(result.pca, ca.reshape(len(ca), -1), ca.shape[1] ** -0.5)
    angles = np.hstack([md.compute_phi(peer)[1], md.compute_psi(peer)[1]]).astype(float)
    assert_same_components(result.dihedral_pca, np.hstack([np.cos(angles), np.sin(angles)]))


def test_a_split_protein_matches_mdanalysis_on_the_whole_one(data, lysozyme):
    folder = data / "trajectories/lysozyme-1am7"
    with warnings.catch_warnings(action="ignore"):
        import MDAnalysis
        from MDAnalysis.analysis import align, rms

        whole = md.load(folder / "1am7_corrected.xtc", top=folder / "1am7_protein.pdb")
        universe = MDAnalysis.Universe(folder / "1am7_protein.pdb", 10 * whole.xyz)
        rmsd = rms.RMSD(universe, select="name CA").run().results.rmsd[:, 2]
        heavy = universe.atoms[whole.topology.select("element != H")]
        size = [heavy.radius_of_gyration() for _ in universe.trajectory]
        mean = align.AverageStructure(universe, select="name CA").run().results.universe
        align.AlignTraj(universe, mean, select="name CA", in_memory=True).run()
        rmsf = rms.RMSF(universe.select_atoms("name CA")).run().results.rmsf
    result = mdw.overview(lysozyme, 0)
    np.testing.assert_allclose(result.series["rmsd"], rmsd, atol=0.005)
    np.testing.assert_allclose(result.series["radius_of_gyration"], size, atol=0.005)
    np.testing.assert_allclose(result.rmsf, rmsf, atol=0.005)
    assert result.residue_labels.tolist() == lysozyme.residues.label.tolist()


def test_fit_measures_a_loop_where_the_rest_leaves_it(lysozyme):
    ca = lysozyme.select("ca")
    core, loop = np.arange(100), np.arange(125, 140)
    result = mdw.overview(lysozyme, 3, ca[loop], fit=ca[core])
    xyz = lysozyme.coordinates(ca)
    moved = fitted(xyz, xyz[3], core)[:, loop] - xyz[3, loop]
    np.testing.assert_allclose(result.series["rmsd"], np.sqrt(3 * (moved**2).mean((1, 2))), 0, 1e-3)
    rmsf = np.sqrt(on_the_mean(xyz, core)[:, loop].var(axis=0).sum(axis=1))
    np.testing.assert_allclose(result.rmsf, rmsf, atol=1e-3)
    assert result.rmsf.mean() > 1.2 * mdw.overview(lysozyme, 3, ca[loop]).rmsf.mean()


def test_a_ligand_that_leaves_loses_its_contacts(lysozyme):
    protein = lysozyme.to_mdtraj(None, "heavy")
    topology = protein.topology.copy()
    ligand = topology.add_residue("LIG", topology.add_chain(), 900)
    for name in ("C1", "C2", "C3"):
        topology.add_atom(name, md.element.carbon, ligand)
    bound = protein.xyz[:, 600:603] + 0.05
    bound[30:] += 6.0
    both = md.Trajectory(np.hstack([protein.xyz, bound]), topology, protein.time)
    result = mdw.overview(both, 0, "resname LIG", fit="ca")
    contacts, rmsd = result.series["native_contacts"], result.series["rmsd"]
    assert contacts[:30].min() > 0.6 and contacts[30:].max() < 0.01
    assert rmsd[:30].max() < 3 and rmsd[30:].min() > 90
    assert result.residue_labels.tolist() == ["LIG 900"] and result.dihedral_pca is None
    assert all(describe(result) for describe in PANELS.values())


def test_the_solvent_s_topology_is_not_built(chignolin, monkeypatch):
    monkeypatch.setattr(mdw.Trajectory, "topology", property(lambda _: pytest.fail("built")))
    assert mdw.overview(chignolin[:50]).residue_labels[1] == "TYR2"


def test_weights_count_as_repeated_frames(chignolin):
    frames, counts = np.arange(0, 10_000, 50), np.random.default_rng(0).integers(0, 4, 200)
    weighted = mdw.overview(chignolin.take(frames, counts), mdw.examples.chignolin_native())
    plain = mdw.overview(chignolin.take(frames.repeat(counts)), mdw.examples.chignolin_native())
    np.testing.assert_allclose(weighted.rmsf, plain.rmsf, atol=0.01)
    np.testing.assert_allclose(weighted.secondary_shares(), plain.secondary_shares(), atol=1e-6)
    np.testing.assert_allclose(weighted.pca.explained, plain.pca.explained, atol=0.005)
    for name in weighted.measured:
        assert weighted.mean(name).value == pytest.approx(plain.mean(name).value)
        assert not weighted.mean(name).determined


def test_the_default_reference_is_typical_and_not_called_native(chignolin):
    result = mdw.overview(chignolin[::5])
    native = mdw.overview(chignolin[::5], mdw.examples.chignolin_native())
    assert native.series["rmsd"][result.reference_frame] < 1.5 < native.series["rmsd"][0]
    assert "native" not in result.finding and "of the native contacts" in native.finding
    np.testing.assert_array_equal(result.rmsf, native.rmsf)


def test_a_deposited_reference_is_matched_by_name(data, chignolin):
    path = data / "trajectories/chignolin-1uao/1UAO.pdb"
    with pytest.warns(mdw.AnalysisWarning, match="18 frames"):
        result = mdw.overview(chignolin[7700:7800], path)
    deposited = mdw.load(path).coordinates("ca", [0])[0]
    moved = fitted(chignolin.coordinates("ca", slice(7700, 7800)), deposited) - deposited
    np.testing.assert_allclose(result.series["rmsd"], np.sqrt(3 * (moved**2).mean((1, 2))), 0, 1e-3)


def test_it_streams_and_blocks_threads_and_a_cluster_change_nothing(chignolin, client, monkeypatch):
    traj = chignolin[::2]
    whole, reads, read = mdw.overview(traj), [], mdw.Trajectory.coordinates
    monkeypatch.setattr("mdwidgets.runtime.resources.BLOCK_BYTES", 2**18)
    remote = mdw.overview(traj, client=client)

    def counted(*arguments, **options):
        reads.append(len(xyz := read(*arguments, **options)))
        return xyz

    monkeypatch.setattr(mdw.Trajectory, "coordinates", counted)
    with use_threads(1):
        pieces = mdw.overview(traj)
    sample, largest_block = sorted(reads)[:-3:-1]
    assert sample <= 2000 and largest_block < 300 and sum(reads) < len(traj) + 2100
    for other in (pieces, remote):
        np.testing.assert_allclose(other.rmsf, whole.rmsf, 1e-4)
        for name, column in whole.table().items():
            np.testing.assert_allclose(other.table()[name], column, atol=1e-4)


@pytest.mark.parametrize("kind", ["two frames", "rigid", "beads", "one atom", "shuffled"])
def test_odd_input_gives_a_result_that_draws_and_reopens(kind, chignolin, tmp_path):
    traj, settings = {
        "two frames": (chignolin[:2], {}),
        "rigid": (ca_trajectory(synthetic_frames(1, 30).repeat(50, axis=0)), {}),
        "beads": (ca_trajectory(synthetic_frames(50, 30)), {}),
        "one atom": (chignolin[:9], {"select": [10], "fit": "ca"}),
        "shuffled": (mdw.examples.chignolin_replicas().take(np.arange(90) * 9973 % 23_000), {}),
    }[kind]
    result = mdw.overview(traj, **settings)
    assert not result.mean("rmsd").determined and not result.equilibration.any()
    assert np.isfinite(result.rmsf).all() and "nan" not in result.finding
    result.save(tmp_path / "r.npz")
    again = mdw.load_result(tmp_path / "r.npz")
    assert again.finding == result.finding and all(draw(again) for draw in PANELS.values())


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"reference": 100}, "reference frame"),
        ({"reference": 1.5}, "frame number, a structure or its file"),
        ({"reference": "missing.pdb"}, "missing.pdb"),
        ({"select": "resname LIG"}, "LIG"),
        ({"fit": [0, 1]}, "3 atoms"),
    ],
)
def test_bad_settings_name_their_cause(chignolin, settings, message):
    with pytest.raises(mdw.InputError, match=message):
        mdw.overview(chignolin[:100], **settings)


def test_the_command_gives_the_function_s_answer(chignolin, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    chignolin.write("run.xtc", slice(None, None, 50))
    chignolin.write("native.pdb", [7761])
    assert main(["overview", "run.xtc", "--top", "native.pdb", "--reference", "native.pdb"]) == 0
    result = mdw.overview(mdw.load("run.xtc", top="native.pdb"), "native.pdb")
    assert capsys.readouterr().out.strip() == result.finding
    table = np.genfromtxt("overview.csv", delimiter=",", names=True, encoding="utf-8-sig")
    np.testing.assert_allclose(table["native_contacts"], result.series["native_contacts"], 1e-5)
    script = {}
    exec(mdw.load_result("overview.npz").python_code(), script)
    assert script["result"].finding == result.finding and (tmp_path / "overview.png").exists()
