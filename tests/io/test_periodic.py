"""Molecules come out whole, and intact ones are left alone."""

import mdtraj as md
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.transform import Rotation

import mdwidgets as mdw
from tests.io.making import (
    BOXED,
    BOXES,
    ROUNDING,
    boxed,
    dimer,
    largest_rmsd,
    save,
    shape_error,
    solvated,
    with_residues,
    wrapped,
    write_dcd,
    write_prmtop,
)
from tests.oracles import ca_trajectory

pytestmark = pytest.mark.filterwarnings("error::mdwidgets.AnalysisWarning")


def fitted(traj):
    """Each frame turned as a fit would turn it, while its box stays."""
    turned = traj[:]
    turned.xyz = traj.xyz @ Rotation.random(len(traj), random_state=0).as_matrix()
    return turned


@pytest.mark.parametrize("shape", BOXES)
@pytest.mark.parametrize("kind", BOXED)
def test_a_split_protein_is_made_whole(kind, shape, plain, tmp_path):
    split = wrapped(plain[:5], shape)
    assert shape_error(10 * split.xyz, 10 * plain.xyz[:5]) > 15
    traj = mdw.load(save(split, tmp_path / f"run.{kind}"), save(split[0], tmp_path / "top.gro"))
    assert shape_error(traj.coordinates("all"), 10 * plain.xyz[:5]) < 2 * ROUNDING
    assert any("whole" in note for note in traj.notes)
    assert traj.residues.chain.max() == 0


def test_mdcrd_takes_its_box_angles_from_the_topology(plain, tmp_path):
    split = wrapped(plain[:5], "octahedron")
    with md.formats.MDCRDTrajectoryFile(str(tmp_path / "run.mdcrd"), mode="w") as file:
        file.write(10 * split.xyz, 10 * split.unitcell_lengths)
    traj = mdw.load(tmp_path / "run.mdcrd", write_prmtop(plain, tmp_path / "a.parm7", 109.4712))
    assert shape_error(traj.coordinates("all"), 10 * plain.xyz[:5]) < ROUNDING


def test_dcd_boxes_as_angles_and_as_charmm_matrices(plain, top, tmp_path):
    centred = 10 * (plain.xyz - plain.xyz.mean(axis=1, keepdims=True))
    box = np.array([[40, -8, -6], [-8, 40, -7], [-6, -7, 40.0]])
    cases = {
        (40, -8, 40, -6, -7, 40): centred @ np.linalg.inv(box) % 1 @ box,
        (38, 112, 43, 100, 75, 47): 10 * wrapped(plain, "triclinic").xyz,
    }
    for cells, xyz in cases.items():
        traj = mdw.load(write_dcd(tmp_path / f"{cells[0]}.dcd", xyz, cells=cells), top)
        assert shape_error(traj.coordinates("all"), centred) < 1e-3


def test_each_model_of_a_pdb_file_has_its_own_box(plain, tmp_path):
    texts = [
        save(wrapped(plain[n], shape), tmp_path / "one.pdb").read_text().partition("ENDMDL")[0]
        for n, shape in enumerate(BOXES)
    ]
    (tmp_path / "run.pdb").write_text("ENDMDL\n".join([*texts, ""]))
    xyz = mdw.load(tmp_path / "run.pdb").coordinates("all")
    assert shape_error(xyz, 10 * plain.xyz[: len(BOXES)]) < ROUNDING


@pytest.mark.parametrize("shape", BOXES)
def test_ca_only_files_and_sparse_selections(shape, plain):
    ca = plain.topology.select("name CA")
    traj = mdw.load(wrapped(plain.atom_slice(ca), shape))
    assert shape_error(traj.coordinates(), 10 * plain.xyz[:, ca]) < 1e-3
    full = mdw.load(wrapped(plain, shape))
    assert_array_equal(full.coordinates([137, 2, 70]), full.coordinates("all")[:, [137, 2, 70]])


def test_a_chain_longer_than_half_the_box_keeps_its_ends_apart():
    rod = np.zeros((2, 30, 3))
    rod[..., 0] = 3.8 * np.arange(30)
    ends = mdw.load(wrapped(ca_trajectory(rod))).coordinates([0, 29])
    assert_allclose(ends[:, 1] - ends[:, 0], [[29 * 3.8, 0, 0]] * 2, atol=1e-3)


@pytest.mark.parametrize("shape", BOXES)
@pytest.mark.parametrize("kind", ["xtc", "dcd", "gro"])
def test_a_chain_that_jumps_is_kept_with_its_partner(kind, shape, plain, tmp_path):
    pair = dimer(plain[:8])
    jumping = boxed(pair, shape)
    jumping.unitcell_lengths = 1.4 * jumping.unitcell_lengths
    jumps = np.random.default_rng(0).integers(-1, 2, (8, 1, 3))
    jumping.xyz[:, 138:] += jumps @ jumping.unitcell_vectors
    top = save(jumping[0], tmp_path / "top.gro")
    traj = mdw.load(save(jumping, tmp_path / f"run.{kind}"), top)
    assert shape_error(traj.coordinates("all"), 10 * pair.xyz) < 2 * ROUNDING


def test_chains_end_to_end_whose_centres_are_over_half_a_box_apart():
    rods = np.zeros((3, 40, 3))
    rods[..., 0] = 3.8 * np.arange(40)
    rods[:, 20:, 0] += 3  # a contact, not a bond
    source = ca_trajectory(rods)
    source.unitcell_vectors = np.tile(np.diag([17.5, 4, 4]), (3, 1, 1))
    source.xyz[1, 20:, 0] -= 17.5
    source.xyz[2, 10:, 1] += 4
    assert shape_error(mdw.load(source).coordinates(), rods) < 1e-3


def test_chains_that_change_partners(plain):
    one = plain[[0, 0]]
    pair = dimer(one)
    pair.xyz[1, 138:] = 2 * one.xyz[1] - pair.xyz[1, 138:]  # now on the other side
    source = boxed(pair, "brick")
    source.unitcell_lengths = np.array([[4.8, 5, 5]] * 2)
    source.xyz[1, 138:, 0] += 4.8
    assert shape_error(mdw.load(source).coordinates("all"), 10 * pair.xyz) < 1e-3


def test_solvent_and_ligands_are_whole_and_a_bound_ligand_stays(plain):
    ligand = [("LIG", [(f"C{n}", "C") for n in range(5)])]
    centred = plain[:4].center_coordinates()
    system = solvated(with_residues(centred, ligand, -3.0), 20)
    xyz = mdw.load(wrapped(system, "dodecahedron")).coordinates("all")
    assert shape_error(xyz[:, :143], 10 * system.xyz[:, :143]) < 1e-3
    waters = [array[:, 143:].reshape(-1, 3, 3) for array in (xyz, 10 * system.xyz)]
    assert shape_error(*waters) < 1e-3


@pytest.mark.parametrize("shape", BOXES)
@pytest.mark.parametrize("sites", [2, 3, 4, 5])
def test_every_water_that_a_face_of_the_box_cuts_is_mended(shape, sites, plain):
    rng, water = np.random.default_rng(sites), ("HOH", [(f"O{n}", "O") for n in range(sites)])
    system = with_residues(plain[:3], [water] * 41, 2.0)
    corners = rng.choice([0, 0, 0.3], (3, 41, 1, 3)) @ boxed(system, shape).unitcell_vectors[0]
    places = corners + rng.uniform(-0.06, 0.06, (3, 41, sites, 3))
    split, box = boxed(system, shape), boxed(system, shape).unitcell_vectors[0].astype(float)
    split.xyz[:, 138:] = (places @ np.linalg.inv(box) % 1 @ box).reshape(3, -1, 3)
    found = mdw.load(split).coordinates("all")[:, 138:].reshape(-1, sites, 3)
    assert shape_error(found, 10 * places.reshape(found.shape)) < 1e-3


def test_nucleic_acids_are_made_whole():
    names = ["P", "O5'", "C5'", "C4'", "C3'", "O3'"]
    empty = md.Trajectory(np.zeros((2, 0, 3)), md.Topology())
    strand = with_residues(empty, [("A", [(name, name[0]) for name in names])] * 12, 0.0)
    assert shape_error(mdw.load(wrapped(strand)).coordinates("heavy"), 10 * strand.xyz) < 1e-3


@pytest.mark.parametrize("shape", BOXES)
def test_fitted_intact_frames_are_left_alone(shape, plain):
    for system in (plain, dimer(plain)):  # the dimer overlaps its own images in these boxes
        source = fitted(boxed(system, shape))
        traj = mdw.load(source)
        assert_array_equal(traj.coordinates("all"), 10 * source.xyz)
        assert not traj.notes


@pytest.mark.parametrize("select", ["all", "name CA"])
def test_split_and_then_fitted_is_beyond_repair_and_says_so(select, plain):
    source = fitted(wrapped(plain.atom_slice(plain.topology.select(select))))
    with pytest.warns(mdw.AnalysisWarning, match="split in frame 0.*fitted"):
        assert mdw.load(source).warnings


def test_damage_in_a_frame_that_was_not_sampled_is_reported_when_read(plain):
    source = boxed(plain)
    source.xyz[5] = fitted(wrapped(plain)).xyz[5]
    traj = mdw.load(source)
    with pytest.warns(mdw.AnalysisWarning, match="split in frame 5"):
        traj.coordinates()
    assert len(traj.warnings) == 1


def test_split_without_a_box_says_so(plain, top, tmp_path):
    with pytest.warns(mdw.AnalysisWarning, match="no box"):
        mdw.load(save(wrapped(plain), tmp_path / "run.xyz"), top)


def test_the_repair_can_be_turned_off(plain):
    split = wrapped(plain)
    with pytest.warns(mdw.AnalysisWarning, match="make_whole is off"):
        traj = mdw.load(split, make_whole=False)
    assert_array_equal(traj.coordinates("all"), 10 * split.xyz)
    assert traj.identity != mdw.load(split).identity


def test_published_cases(data):
    folder = data / "trajectories"
    with pytest.warns(UserWarning, match="CRYST1"):
        cage = md.load(str(folder / "trpcage-1l2y" / "1l2y.pdb"))
    for shape in BOXES:
        assert largest_rmsd(mdw.load(wrapped(cage, shape))) == pytest.approx(1.35, abs=0.005)
    split, whole = (
        mdw.load(
            folder / f"lysozyme-1am7/1am7_{name}.xtc", folder / "lysozyme-1am7/1am7_protein.pdb"
        )
        for name in ("uncorrected", "corrected")
    )
    assert largest_rmsd(split) == pytest.approx(largest_rmsd(whole), abs=0.01)
    assert largest_rmsd(split) == pytest.approx(1.7, abs=0.05)
