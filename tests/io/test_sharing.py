"""Sources that name their atoms are joined by name."""

import pickle

import MDAnalysis as mda
import mdtraj as md
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import mdwidgets as mdw
from mdwidgets.errors import FileError, SettingError, TopologyError
from mdwidgets.io import matches, reopen
from tests.io.making import built, helix, pdb_lines, save, solvated, wrapped, write_lines

pytestmark = [
    pytest.mark.filterwarnings("ignore:::MDAnalysis"),
    pytest.mark.filterwarnings("error::mdwidgets.AnalysisWarning"),
]


@pytest.fixture
def replicas(plain, tmp_path):
    runs = [wrapped(solvated(plain[:9], 20)), wrapped(solvated(plain[20:], 21), "octahedron")]
    return [
        mdw.load(save(run, tmp_path / f"{n}.xtc"), save(run[0], tmp_path / f"{n}.gro"))
        for n, run in enumerate(runs)
    ]


def test_replicas_with_their_own_water(replicas):
    first, second = replicas[0], replicas[1][3::2]
    traj = mdw.load([first, second], runs="independent")
    expected = np.concatenate([part.coordinates("protein") for part in (first, second)])
    assert traj.run_bounds == ((0, 9), (9, 17)) and traj.n_atoms == 138
    assert_array_equal(traj.time, [*first.time, *second.time])
    assert traj.locate(10) == mdw.io.Location(second.files[0], 5, 1)
    assert any("138 atoms they share, without HOH" in note for note in traj.notes)
    for again in (
        traj,
        pickle.loads(pickle.dumps(traj)),
        reopen(traj.describe()),
        eval(traj.python_code(), {"mdw": mdw}),
    ):
        assert_array_equal(again.coordinates("all"), expected)
        assert matches(traj.describe(), again)
    assert len(pickle.dumps(traj)) < 4000
    assert not matches(traj.describe(), mdw.load([first, replicas[1][2:-1:2]], runs="independent"))


def test_a_joined_trajectory_watches_and_protects_its_files(replicas, plain, tmp_path):
    traj = mdw.load(replicas, runs="independent")
    mdw.overview(traj).save(tmp_path / "result.npz")
    assert matches(traj.describe(), mdw.load_result(tmp_path / "result.npz").open_trajectory())
    with pytest.raises(FileError, match="is an input"):
        traj.write(tmp_path / "1.gro")
    before = traj.identity
    save(plain[:2], tmp_path / "1.xtc")
    with pytest.raises(FileError, match="has changed"):
        traj.coordinates()
    assert traj.identity != before


def test_runs_within_parts_stay_runs_and_parts_may_continue(plain):
    whole = mdw.load(plain)
    assert mdw.load([whole[:20], whole[18:]]).run_bounds == ((0, 38),)
    two = mdw.load([whole[:5], whole[5:9]], runs="independent")
    assert mdw.load([two, whole[9:]]).run_bounds == ((0, 5), (5, 9), (9, 38))
    with pytest.raises(SettingError, match="Weighted"):
        mdw.load([whole, whole.take([0, 1], [1, 2])])


def test_objects_of_other_libraries_go_by_name(plain, top):
    heavy = plain.atom_slice(plain.topology.select("element != H"))
    with pytest.warns(mdw.AnalysisWarning, match="differ in more than their solvent.*H of GLY1"):
        traj = mdw.load([plain[:2], heavy[5:7], mda.Universe(str(top))], runs="independent")
    assert_allclose(traj.coordinates("all"), 10 * heavy.xyz[[0, 1, 5, 6, 0]], atol=1e-3)
    with pytest.raises(TopologyError, match="shares 0"):
        mdw.load([plain, built([[("TRP", ["CA"])] * 30], helix(30)[None])])


@pytest.mark.parametrize("given", [False, True])
def test_models_in_another_order(given, plain, top, tmp_path):
    (tmp_path / "models").mkdir()
    for n in range(4):
        lines = pdb_lines(plain[n], tmp_path)
        if n % 2:  # by name, and in the last file with hydrogens last
            lines.sort(key=lambda line: (n == 3 and line[77] == "H", int(line[22:26]), line[12:16]))
        write_lines(tmp_path / "models" / f"{n}.pdb", lines)
    traj = mdw.load(tmp_path / "models" / "*.pdb", top if given else None)
    assert_allclose(traj.coordinates("all"), 10 * plain.xyz[:4], atol=1e-3)
    assert any("by name" in note for note in traj.notes)
    assert_allclose(mdw.load(traj.files[1], top).coordinates("all"), traj.coordinates("all", 1))


def test_a_mutant_shares_its_main_chain(plain):
    mutant = plain.atom_slice(plain.topology.select("not resSeq 9 or backbone"))
    mutant.topology.residue(8).name = "GLY"
    with pytest.warns(mdw.AnalysisWarning) as said:
        traj = mdw.load([mdw.load(plain), mdw.load(mutant)], runs="independent")
    assert any("another sequence" in str(warning.message) for warning in said)
    assert isinstance(traj.topology, md.Topology) and traj.n_atoms == mutant.n_atoms
    assert_array_equal(*np.split(traj.coordinates("all"), 2))
