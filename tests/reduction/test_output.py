import csv
import shutil

import mdtraj as md
import numpy as np
import pytest

import mdwidgets as mdw
from mdwidgets.examples.trajectories import DATA

pytestmark = pytest.mark.usefixtures("small_maps")


@pytest.fixture
def files(chignolin, tmp_path):
    """Two runs of 130 and 70 frames, their topology and a reference."""
    chignolin[:130].write(tmp_path / "a.xtc")
    chignolin[:700:10].write(tmp_path / "b.xtc")
    for name in ("top.pdb", "native.pdb"):
        shutil.copy(DATA / "chignolin.pdb", tmp_path / name)
    return tmp_path


@pytest.fixture
def traj(files):
    return mdw.load([files / "a.xtc", files / "b.xtc"], top=files / "top.pdb")


@pytest.fixture
def result(traj, files):
    return mdw.reduce_trajectory(traj, 50, 0.5, 3, reference=files / "native.pdb")


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.is_file()}


@pytest.mark.parametrize("suffix", ["xtc", "dcd", "pdb"])
def test_writes_all_atoms_and_a_table_that_leads_back_to_the_files(result, files, suffix):
    result.write(files / f"reduced.{suffix}")
    written = md.load(files / f"reduced.{suffix}", top=files / "top.pdb")
    with (files / f"reduced.{suffix}.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert (written.n_frames, written.n_atoms) == (len(rows), 138) == (len(result.frames), 138)
    assert {row["file"] for row in rows} == {str(files / "a.xtc"), str(files / "b.xtc")}
    standing = np.full(200, -1)
    for row, frame in zip(rows, written, strict=True):
        original = md.load_frame(row["file"], int(row["file_frame"]), top=written.topology)
        np.testing.assert_allclose(frame.xyz, original.xyz, atol=1e-3)
        assert float(row["time_ps"]) == original.time[0]
        for stretch in row["stands_for"].split():
            first, _, last = stretch.partition("..")
            standing[int(first) : int(last or first) + 1] = int(row["frame"])
        assert float(row["weight"]) == pytest.approx(np.mean(standing == int(row["frame"])))
    np.testing.assert_array_equal(standing, result.representative_of)


def test_any_view_knows_its_frames_origins(traj):
    for view in (traj[::-3], traj[5::7], traj.take([150, 3, 3, 199, 129, 130, 0])):
        result = mdw.reduce_trajectory(view, 4, 0.9, 3, checks=False)
        places = [view.locate(frame) for frame in result.frames]
        assert list(result.files) == [place.file for place in places]
        assert result.file_frames.tolist() == [place.index for place in places]
        everything = np.arange(len(view))
        np.testing.assert_allclose(result.timeline.time_of(everything), view.time)
        np.testing.assert_array_equal(result.timeline.source_of(everything), view.source_frames)


def test_the_reduced_trajectory_feeds_other_analyses(result, traj):
    reduced = result.trajectory
    np.testing.assert_array_equal(
        reduced.coordinates("all"), traj.coordinates("all", result.frames)
    )
    np.testing.assert_array_equal(reduced.weights, result.weights)
    np.testing.assert_array_equal(reduced.time, result.times)
    assert mdw.rmsd_matrix(reduced).size == len(reduced) * (len(reduced) - 1) // 2


def test_a_saved_result_reopens_and_its_settings_reproduce_it(result, traj, files):
    result.save(files / "result.npz")
    loaded = mdw.load_result(files / "result.npz")
    assert loaded.finding == result.finding
    assert loaded.fidelity.nmds["stride"].points.shape[1] == 2
    np.testing.assert_array_equal(loaded.trajectory.coordinates(), result.trajectory.coordinates())
    assert mdw.reduce_trajectory(traj, **loaded.settings).finding == result.finding


def test_settings_reproduce_a_reference_that_was_never_a_file(traj):
    result = mdw.reduce_trajectory(traj, reference=traj.to_mdtraj([9]), checks=False)
    again = mdw.reduce_trajectory(traj, **result.settings)
    np.testing.assert_array_equal(again.reference_scores, result.reference_scores)


def test_inputs_are_never_overwritten(result, files):
    (files / "link.xtc").symlink_to(files / "b.xtc")
    (files / "out.xtc.csv").symlink_to(files / "native.pdb")
    before = contents(files)
    for name in ("a.xtc", "top.pdb", "native.pdb", "link.xtc", "out.xtc"):
        with pytest.raises(mdw.InputError, match="input"):
            result.write(files / name)
    assert contents(files) == before


def test_a_failed_or_cancelled_save_leaves_the_folder_as_it_was(result, files):
    def cancel(done, label):
        raise mdw.Cancelled

    result.write(files / "old.xtc", table=False)
    before = contents(files)
    assert "old.xtc.csv" not in before
    for name in ("old.xtc", "new.xtc"):
        with pytest.raises(mdw.Cancelled):
            result.write(files / name, progress=cancel)
    for name in ("reduced.docx", "absent/reduced.xtc"):
        with pytest.raises(mdw.InputError):
            result.write(files / name)
    assert contents(files) == before
