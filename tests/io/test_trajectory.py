"""Views, objects from other libraries, the summary, and writing."""

import pickle
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import MDAnalysis as mda
import mdtraj as md
import numpy as np
import pytest
from MDAnalysis.transformations import translate
from numpy.testing import assert_allclose, assert_array_equal

import mdwidgets as mdw
from mdwidgets.errors import DataError, FileError, SelectionError, SettingError, TooLargeError
from mdwidgets.io import as_trajectory, reopen
from mdwidgets.io.formats.pdb import pdb_text
from mdwidgets.io.trajectory.writing import FORMATS
from tests.io.making import ROUNDING, boxed, save, shape_error, solvated, wrapped

pytestmark = [
    pytest.mark.filterwarnings("ignore:::MDAnalysis"),
    pytest.mark.filterwarnings("error::mdwidgets.AnalysisWarning"),
]


@pytest.mark.parametrize("seed", range(20))
def test_views_of_views_follow_numpy(seed, plain):
    rng = np.random.default_rng(seed)
    root = mdw.load(plain)
    traj, numbers = root, np.arange(38)
    for _ in range(3):
        n = len(numbers)
        choices = [slice(rng.integers(n), None, rng.choice([-2, 1, 3])), rng.integers(-n, n, 7)]
        frames = choices[rng.integers(2)]
        traj, numbers = traj[frames], numbers[frames]
    for view in (traj, pickle.loads(pickle.dumps(traj))):
        assert_array_equal(view.source_frames, numbers)
        assert_array_equal(view.time, plain.time[numbers])
        assert_array_equal(view.coordinates("all"), 10 * plain.xyz[numbers])
        assert view.locate(-1).index == numbers[-1] and view.identity == traj.identity
    assert traj.root is root is as_trajectory(root)


def test_weights_and_uneven_views(chignolin):
    view = chignolin.take([10, 20, 50], weights=[2, 1, 1])
    assert view.weights.tolist() == [0.5, 0.25, 0.25] and view[1:].weights.tolist() == [0.5, 0.5]
    assert view.timestep is None and view[:2].timestep == 150 and chignolin[::4].timestep == 60
    assert len({view.identity, chignolin.take([10, 20, 50]).identity, chignolin.identity}) == 3
    for weights in ([1, 2], [1, -1, 1], [0, 0, 0], [1, np.nan, 1], "abc"):
        with pytest.raises(DataError, match="weight"):
            chignolin.take([10, 20, 50], weights)


def test_start_stop_and_step(plain):
    assert mdw.load(plain, start=4, stop=-4, step=10).source_frames.tolist() == [4, 14, 24]


@pytest.mark.parametrize(
    "frames", [10_000, [-10_001], [0.5], "all", slice(5, 5), slice(0, 9, 0), slice(0.5, 2), [[1]]]
)
def test_bad_frames(frames, chignolin):
    with pytest.raises(SelectionError, match=r"(?i)frame"):
        chignolin[frames]


def test_a_read_that_cannot_fit_is_refused(chignolin, monkeypatch):
    monkeypatch.setenv("MDWIDGETS_MEMORY", "1M")
    with pytest.raises(TooLargeError, match="stride"):
        chignolin.coordinates("all", np.zeros(10**6, int))


def test_a_matrix_that_cannot_fit_is_refused_with_a_stride(chignolin, monkeypatch):
    monkeypatch.setattr("mdwidgets.runtime.resources.available_memory", lambda: 50 * 2**20)
    with pytest.raises(TooLargeError, match=r"stride\D+\d"):
        mdw.rmsd_matrix(chignolin)


def test_progress_reaches_the_end_and_can_cancel(chignolin):
    seen = []
    chignolin.coordinates("all", progress=lambda done, label: seen.append(done))
    assert seen == sorted(seen) and seen[-1] == 1

    def cancel(done, label):
        raise mdw.Cancelled

    with pytest.raises(mdw.Cancelled):
        chignolin.coordinates("all", progress=cancel)


def test_reads_are_fresh_and_safe_from_many_threads():
    traj = mdw.examples.chignolin()
    expected = 10 * md.load(traj.files[0], top=traj.topology).xyz

    def read(seed):
        rng = np.random.default_rng(seed)
        frames, atoms = rng.integers(10_000, size=3000), traj.select(["ca", "heavy"][seed % 2])
        xyz = traj.coordinates(atoms, frames)
        error = np.abs(xyz - expected[frames][:, atoms]).max()
        xyz[:] = 0
        if seed % 5 == 0:
            traj.close()
        return error

    with ThreadPoolExecutor(6) as pool:
        assert max(pool.map(read, range(24))) < 1e-5


@pytest.mark.parametrize("kind", ["xtc", "dcd"])
def test_memory_follows_the_selection(kind, plain, tmp_path, cache):
    system = boxed(solvated(plain[np.arange(300) % 38], 2000))
    system.time = np.arange(300.0)
    traj = mdw.load(save(system, tmp_path / f"run.{kind}"), system.topology)
    traj.coordinates("ca", [0])
    tracemalloc.start()
    with mdw.use_threads(1):
        traj.coordinates("ca")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < system.xyz.nbytes / 8


def test_the_users_mdtraj_object_never_changes_and_is_not_followed(plain):
    own = wrapped(plain)
    before, names = own.xyz.copy(), list(map(str, own.topology.atoms))
    traj = mdw.load(own)
    first = traj.coordinates("all")
    mdw.rmsd_matrix(own)
    assert_array_equal(own.xyz, before)
    assert list(map(str, own.topology.atoms)) == names
    own.center_coordinates()
    assert_array_equal(traj.coordinates("all"), first)
    assert traj.identity != mdw.load(own).identity


@pytest.mark.parametrize("kind", ["xtc", "dcd", "pdb", "memory", "moved"])
def test_universes_and_atom_groups(kind, plain, top, tmp_path):
    suffix = kind if kind in ("dcd", "pdb") else "xtc"
    path = save(wrapped(plain[:9]), tmp_path / f"run.{suffix}")
    universe = mda.Universe(str(top), str(path), in_memory=kind == "memory")
    if kind == "moved":
        universe.trajectory.add_transformations(translate([100, 0, 0]))
    universe.trajectory[4]
    traj = mdw.load(universe)
    assert shape_error(traj.coordinates("all"), 10 * plain.xyz[:9]) < 2 * ROUNDING
    assert (traj.coordinates()[..., 0].mean() > 60) == (kind == "moved")
    assert traj.timestep == (None if kind in ("dcd", "pdb") else 10)
    group = universe.select_atoms("backbone and resid 3:8")
    part = pickle.loads(pickle.dumps(mdw.load(group)))
    assert part.residues.number.tolist() == [3, 4, 5, 6, 7, 8]
    assert shape_error(part.coordinates("all"), 10 * plain.xyz[:9, group.indices]) < 2 * ROUNDING
    assert universe.trajectory.ts.frame == 4
    if kind == "xtc":
        assert_array_equal(reopen(part.describe()).coordinates("all"), part.coordinates("all"))


def test_a_structure_keeps_the_users_edits_and_other_readers_stay_lazy(plain, top, tmp_path):
    universe = mda.Universe(str(top))
    universe.atoms.translate([5, 0, 0])
    assert_array_equal(mdw.load(universe).coordinates("all")[0], universe.atoms.positions)
    traj = mdw.load(mda.Universe(str(top), str(save(plain, tmp_path / "run.xyz"))))
    assert_allclose(traj.coordinates("all", [9, 2]), 10 * plain.xyz[[9, 2]], atol=1e-3)
    assert traj.time is None
    save(plain[:2], tmp_path / "run.xyz")
    with pytest.raises(FileError, match="has changed"):
        traj.coordinates()


def test_atom_groups_keep_their_order_and_may_not_be_empty(plain, top, tmp_path):
    universe = mda.Universe(str(top), str(save(plain, tmp_path / "run.dcd")), dt=4.0)
    traj = mdw.load(universe.atoms[[50, 4, 11]])
    assert_allclose(traj.coordinates("all"), 10 * plain.xyz[:, [50, 4, 11]], atol=1e-5)
    assert traj.timestep == 4
    with pytest.raises(SelectionError, match="empty"):
        mdw.load(universe.select_atoms("name XX"))


def test_the_summary_tells_everything_and_escapes_names(plain, top, tmp_path):
    save(wrapped(plain[:20]), tmp_path / "<img src=x>&1.xtc")
    save(wrapped(plain[18:]), tmp_path / "<img src=x>&2.xtc")
    traj = mdw.load(tmp_path / "*.xtc", top)[2:]
    page = traj._repr_html_()
    assert "<img" not in page and "&lt;img src=x&gt;&amp;2.xtc" in page
    for text in (page, repr(traj)):
        for fact in ("36 of 38", "10 ps", "A (residues 1 to 10)", "10 amino acids", "whole"):
            assert fact in text
        assert "2 frames that a restart repeats" in text and "parts of one run" in text


@pytest.mark.parametrize("kind", FORMATS)
def test_written_files_keep_coordinates_and_times(kind, chignolin, tmp_path):
    folder = tmp_path / "résultats"
    folder.mkdir()
    view, path = chignolin[7:40:3], folder / f"out.{kind.upper()}"
    view.write(path, select="heavy")
    expected = view.to_mdtraj(select="heavy")
    again = mdw.load(path, expected.topology)
    assert_allclose(again.time, view.time)
    assert_allclose(again.coordinates("all"), view.coordinates("heavy"), atol=1e-3)
    theirs = md.load(str(path.rename(tmp_path / f"out.{kind}")), top=expected.topology)
    assert_allclose(theirs.xyz, expected.xyz, atol=1e-4)
    if kind == "dcd":
        with pytest.warns(mdw.AnalysisWarning, match="evenly spaced"):
            chignolin.write(path, [3, 4, 9000])
        assert mdw.load(path, chignolin).time is None
    else:
        chignolin.write(path, [3, 4, 9000])
        assert mdw.load(path, chignolin).time.tolist() == [60, 75, 135_015]


@pytest.mark.parametrize("kind", FORMATS)
def test_writing_invents_no_times(kind, plain, tmp_path):
    mdw.load(md.Trajectory(plain.xyz[:4], plain.topology)).write(tmp_path / f"out.{kind}")
    assert mdw.load(tmp_path / f"out.{kind}", plain).time is None


def test_writing_never_replaces_an_input_or_leaves_a_part(plain, tmp_path):
    paths = save(plain, tmp_path / "run.xtc"), save(plain[0], tmp_path / "top.pdb")
    traj = mdw.load(*paths)
    for path in paths:
        with pytest.raises(FileError, match="is an input"):
            traj[:3].write(path)
    with pytest.raises(SettingError, match=r"\.xtc"):
        traj.write(tmp_path / "out.txt")

    def cancel_at_the_end(done, label):
        if done == 1:
            raise mdw.Cancelled

    for kind in FORMATS:
        with pytest.raises(mdw.Cancelled):
            traj.write(tmp_path / f"out.{kind}", progress=cancel_at_the_end)
    assert set(tmp_path.iterdir()) == set(paths)


def test_pdb_text_keeps_its_columns_whatever_the_names(plain, tmp_path):
    topology = plain.topology.copy()
    topology.residue(0).name, topology.residue(1).resSeq = "%s\né", 123_456
    for shift in (0, -2000):
        xyz = 10 * plain.xyz[:2, :30] + shift
        (tmp_path / "a.pdb").write_text(pdb_text(topology, xyz, range(30)))
        assert_allclose(10 * md.load(str(tmp_path / "a.pdb")).xyz, xyz, atol=0.006)
    assert "MODEL" not in pdb_text(topology, plain.xyz[0])
