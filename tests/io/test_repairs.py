"""A repair never makes things worse: seeded systems, cells that are not periodic, and checks."""

from itertools import product

import mdtraj as md
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.distance import cdist
from scipy.spatial.transform import Rotation

import mdwidgets as mdw
from mdwidgets.io.formats.base import Chunk, box_vectors
from mdwidgets.io.system.geometry import separations
from tests.io.making import BOXES, boxed, built, dimer, helix, save, shape_error, solvated, wrapped

pytestmark = pytest.mark.filterwarnings("error::mdwidgets.AnalysisWarning")

FRAMES = 4
IMAGES = np.array(list(product(range(-3, 4), repeat=3)))


def zigzag(atoms):
    return np.stack([1.25 * np.arange(atoms), 0.8 * (np.arange(atoms) % 2), np.zeros(atoms)], 1)


def molecule(kind, size):
    """Its residues as (name, atom names), and its coordinates in Å."""
    if kind == "protein":
        return [("ALA", ["CA"])] * size, helix(size)
    if kind == "dna":
        xyz = np.stack([1.4 * helix(size) + step for step in (0, 1.5, 2.5)], axis=1)
        return [("DA", ["BB1", "BB2", "BB3"])] * size, xyz.reshape(-1, 3)
    if kind == "beads":
        return [("MON", ["B"])] * size, 1.2 * helix(size)
    if kind == "polyether":
        return [("PEG", ["C1", "H1", "O1", "C2"])] * (size // 2), np.insert(
            (chain := zigzag(size // 2 * 3)),
            range(1, len(chain), 3),
            chain[::3] + np.array([0, 0, 1.1]),
            0,
        )
    return [("LIG", [f"C{n}" for n in range(size // 2)])], zigzag(size // 2)


def in_contact(rng, kinds):
    """In each frame every molecule touches another one, somewhere else."""
    parts = [molecule(kind, rng.integers(8, 30)) for kind in kinds]
    frames = []
    for _ in range(FRAMES):
        placed = []
        for kind, (_, xyz) in zip(kinds, parts, strict=True):
            xyz = Rotation.random(random_state=rng).apply(xyz)
            if placed:  # bring it in from afar, towards an atom of an earlier one
                way = Rotation.random(random_state=rng).apply([1.0, 0, 0])
                others = np.concatenate(placed)
                xyz += rng.choice(others) - xyz[0] + 150 * way
                while (gap := cdist(xyz, others).min()) > (4.0 if kind == "ligand" else 4.6):
                    xyz -= max(0.2, gap - 5) * way
            placed.append(xyz)
        frames.append(np.concatenate(placed))
    return built([residues for residues, _ in parts], np.array(frames))


def holding(system, angles, margin):
    """The system in a box of this shape that keeps it `margin` Å from its images."""
    shape = box_vectors([1, 1, 1], angles).reshape(3, 3).astype(float)
    inverse = np.linalg.inv(shape)
    spans = np.ptp(10 * system.xyz @ inverse, axis=1).max(axis=0)
    edges = spans + margin * np.linalg.norm(inverse, axis=0)
    edges = np.maximum(edges, 0.75 * edges.max())  # as skewed as programs allow, and no more
    own = system[:]
    own.unitcell_lengths = np.tile(edges / 10, (len(own), 1))
    own.unitcell_angles = np.tile(angles, (len(own), 1))
    return own


@pytest.mark.parametrize("seed", range(40))
def test_a_system_in_contact_comes_back_as_built(seed):
    rng = np.random.default_rng(seed)
    chains = rng.choice(["protein", "dna", "beads"], rng.integers(0, 5)).tolist()
    kinds = chains + rng.choice(["ligand", "polyether"], rng.integers(1, 4)).tolist()
    system = holding(in_contact(rng, kinds), list(BOXES.values())[seed % 5][1], margin=12)
    intact = mdw.load(system)
    assert_array_equal(intact.coordinates("all"), 10 * system.xyz)
    assert not any("whole" in note for note in intact.notes)

    box, stored = system.unitcell_vectors.astype(float), system[:]
    if seed % 2:  # atom by atom
        stored.xyz = (system.xyz @ np.linalg.inv(box) + rng.random((FRAMES, 1, 3))) % 1 @ box
    else:  # molecule by molecule
        owners = [atom.residue.chain.index for atom in system.topology.atoms]
        stored.xyz = system.xyz + (rng.integers(-2, 3, (FRAMES, len(kinds), 3)) @ box)[:, owners]
    traj = mdw.load(stored)
    xyz = traj.coordinates("all")
    assert shape_error(xyz, 10 * system.xyz) < 1e-2
    some = rng.permutation(system.n_atoms)[:3]
    assert_allclose(traj.coordinates(some), xyz[:, some], atol=1e-4)


@pytest.mark.parametrize("shape", BOXES)
@pytest.mark.parametrize("kind", ["protein", "ligand"])
def test_a_free_molecule_takes_the_nearest_image(kind, shape):
    rng = np.random.default_rng(0)
    (host, fixed), (guest, free) = molecule("protein", 20), molecule(kind, 10)
    turned = (free @ Rotation.random(30, random_state=0).as_matrix()) + rng.normal(
        0, 99, (30, 1, 3)
    )
    system = boxed(built([host, guest], np.hstack([np.tile(fixed, (30, 1, 1)), turned])), shape)
    system.unitcell_lengths = 3 * system.unitcell_lengths
    steps = IMAGES @ (10 * system.unitcell_vectors[0])
    for xyz in mdw.load(system).coordinates("all"):
        gaps = cdist((xyz[20:] + steps[:, None]).reshape(-1, 3), xyz[:20])
        assert cdist(xyz[20:], xyz[:20]).min() == pytest.approx(gaps.min(), abs=1e-3)


@pytest.mark.parametrize("shape", BOXES)
def test_nearest_images_equal_a_search_of_all(shape):
    box = box_vectors(*BOXES[shape])
    xyz = np.random.default_rng(0).uniform(-30, 30, (1, 201, 3)).astype(np.float32)
    vectors = (xyz[0, 1:] - xyz[0, 0])[:, None] + IMAGES @ box.reshape(3, 3)
    found = separations(Chunk(xyz, box), 0, np.arange(1, 201))[0]
    assert_allclose(found, np.linalg.norm(vectors, axis=2).min(axis=1), atol=1e-4)


def test_a_broad_interface_beats_a_grazing_one_in_every_frame():
    first, second = helix(40), helix(40) + np.array([0, 9, 0])
    second[:, 1] += 0.9 * np.clip(second[:, 0] - 35, 0, None)
    system = built([[("ALA", ["CA"])] * 40] * 2, np.tile(np.vstack([first, second]), (2, 1, 1)))
    edge = (second[:, 1].max() - first[:, 1].min() + 5.5) / 10
    system.unitcell_vectors = np.tile(np.diag([9, edge, 6]), (2, 1, 1))
    stored = system[:]
    stored.xyz[0, 40:, 1] -= edge
    assert shape_error(mdw.load(stored).coordinates(), 10 * system.xyz) < 1e-3


def test_many_ions_and_lipids_each_go_to_the_protein(plain):
    rng = np.random.default_rng(0)
    ions = built([[("NA", ["NA"])] * 20], rng.uniform(-60, 60, (3, 20, 3)))
    lipids = [zigzag(20) + rng.uniform(-60, 60, (3, 1, 3)) for _ in range(15)]
    names = [f"C{n}" for n in range(20)]
    system = plain[:3].stack(ions).stack(built([[("LIP", names)] * 15], np.hstack(lipids)))
    xyz = mdw.load(wrapped(system)).coordinates("all")
    assert shape_error(xyz[:, 158:].reshape(-1, 20, 3), zigzag(20)) < 1e-3
    ca = xyz[0, plain.topology.select("name CA")]
    gaps = [cdist(ion + 36 * IMAGES, ca).min() for ion in xyz[0, 138:158]]
    assert (cdist(xyz[0, 138:158], ca).min(axis=1) < np.maximum(gaps, 10) + 1e-3).all()


def test_a_sheet_that_spans_the_box_stays_as_it_is():
    grid = np.array(list(product(np.arange(0.5, 36, 1.5), np.arange(0.5, 36, 1.5), [9.0])))
    grid = grid + np.random.default_rng(0).normal(0, 0.05, (2, *grid.shape))
    sheet = boxed(built([[("GRA", [f"C{n}" for n in range(576)])]], grid))
    assert_array_equal(mdw.load(sheet).coordinates("all"), 10 * sheet.xyz)


def with_far_ligand(protein):
    residues, xyz = molecule("ligand", 12)
    return protein.stack(built([residues], np.tile(xyz + 70, (len(protein), 1, 1))))


def test_openmms_placeholder_moves_nothing(plain):
    system = with_far_ligand(plain[:3])
    system.unitcell_vectors = np.tile(2 * np.eye(3), (3, 1, 1))
    traj = mdw.load(system)
    assert_array_equal(traj.coordinates("all"), 10 * system.xyz)
    assert any("Moved nothing" in note and "OpenMM" in note for note in traj.notes)


def test_a_crystals_cell_moves_nothing(plain, tmp_path):
    system = boxed(with_far_ligand(plain[:3]), "brick")
    top = save(system[0], tmp_path / "top.pdb")
    run = save(system, tmp_path / "run.dcd")
    assert shape_error(mdw.load(run, top).coordinates("all"), 10 * system.xyz) > 30
    top.write_text(top.read_text().replace("P 1        ", "P 21 21 21 "))
    for traj in (mdw.load(top), mdw.load(run, top)):
        assert shape_error(traj.coordinates("all"), 10 * system.xyz[: len(traj)]) < 1e-3
        assert any("crystal" in note for note in traj.notes)


def test_fitted_solvent_shows_that_the_cell_no_longer_applies(plain):
    grid = np.array(list(product(np.arange(1.5, 36, 3), repeat=3))) + 100
    water = built([[("HOH", ["O"])] * len(grid)], np.tile(grid, (2, 1, 1)))
    system = boxed(with_far_ligand(plain[:2]).stack(water))
    assert shape_error(mdw.load(system).coordinates("all"), 10 * system.xyz) > 30
    system.xyz[1] = Rotation.from_rotvec([0.3, 0.5, 0.2]).apply(system.xyz[1])
    traj = mdw.load(system)
    assert_array_equal(traj.coordinates("all"), 10 * system.xyz)
    assert any("fitted" in note for note in traj.notes)


@pytest.mark.parametrize("has_box", [False, True])
def test_a_chain_that_jumped_before_fitting_is_reported(has_box):
    xyz = np.tile(np.vstack([helix(30), helix(30) + np.array([0, 9, 0])]), (3, 1, 1))
    xyz[2, 30:, 2] += 90
    xyz[2] = Rotation.from_rotvec([0.4, 0.3, 0]).apply(xyz[2])
    system = built([[("ALA", ["CA"])] * 30] * 2, xyz)
    if has_box:
        system.unitcell_vectors = np.tile(9 * np.eye(3), (3, 1, 1))
    with pytest.warns(
        mdw.AnalysisWarning, match="frame 2.*jumped.*" + ("no box", "fitted")[has_box]
    ):
        mdw.load(system)


def test_a_chain_that_breaks_in_one_frame_is_reported_when_read(plain):
    system = plain[:]
    c, n = plain.topology.select("(name C and resSeq 5) or (name N and resSeq 6)")
    system.xyz[5, n:] += 3 * (system.xyz[5, n] - system.xyz[5, c])
    traj = mdw.load(system)
    with pytest.warns(mdw.AnalysisWarning, match="broken in frame 5.*GLU5 and THR6"):
        assert_array_equal(traj.coordinates("all"), 10 * system.xyz)


@pytest.mark.parametrize("select", ["all", "name CA"])
@pytest.mark.parametrize(("factor", "cause"), [(0.1, "taken for Å"), (10, "taken for nanometres")])
def test_a_wrong_unit_warns_and_is_not_rescaled(factor, cause, select, plain, tmp_path):
    system = plain.atom_slice(plain.topology.select(select))
    run = save(md.Trajectory(factor * system.xyz, system.topology), tmp_path / "run.dcd")
    with pytest.warns(mdw.AnalysisWarning, match=cause):
        traj = mdw.load(run, save(system[0], tmp_path / "top.pdb"))
    assert_allclose(traj.coordinates("all"), 10 * factor * system.xyz, rtol=1e-5)


@pytest.mark.parametrize("top", ["pdb", "gro", "memory"])
@pytest.mark.parametrize("swapped", [("C", "O"), ("CB", "CG"), ("H", "HA")])
def test_another_order_within_residues_warns(swapped, top, plain, tmp_path):
    order = np.arange(138)
    for residue in plain.topology.residues:
        pair = [atom.index for atom in residue.atoms if atom.name in swapped]
        order[pair] = pair[::-1]
    run = save(md.Trajectory(plain.xyz[:, order], plain.topology), tmp_path / "run.dcd")
    top = plain.topology if top == "memory" else save(plain[0], tmp_path / f"top.{top}")
    with pytest.warns(mdw.AnalysisWarning, match="another order"):
        mdw.load(run, top)


@pytest.mark.parametrize("select", ["all", slice(130, 4500)])
def test_long_stretches_of_a_dcd_file(select, plain, tmp_path, monkeypatch):
    monkeypatch.setattr("mdwidgets.io.trajectory.dataset.BLOCK_BYTES", 2**17)
    monkeypatch.setattr("mdwidgets.io.trajectory.blocks._FILL_BYTES", 0)
    monkeypatch.setattr("mdwidgets.io.formats.dcd._CACHED_ATOMS", 1001)
    system = wrapped(solvated(dimer(plain[:6]), 1500), "octahedron")
    path = save(system, tmp_path / "run.dcd")
    atoms = np.arange(system.n_atoms)[slice(None) if select == "all" else select]
    with pytest.warns(mdw.AnalysisWarning, match="make_whole is off"):
        raw = mdw.load(path, system, make_whole=False)
    assert_allclose(raw.coordinates(atoms), 10 * system.xyz[:, atoms], atol=1e-4)
    assert_array_equal(raw.coordinates(atoms, [5, 0, 2]), raw.coordinates(atoms)[[5, 0, 2]])
    expected = mdw.load(system).coordinates(atoms)
    assert_allclose(mdw.load(path, system).coordinates(atoms), expected, atol=1e-3)
