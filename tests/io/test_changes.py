"""Files that grow, change, move or vanish; descriptions; pickles."""

import json
import os
import pickle
import shutil

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import mdwidgets as mdw
from mdwidgets.errors import FileError
from mdwidgets.io import matches, reopen
from mdwidgets.runtime.parallel import map_tasks
from tests.io.making import ROUNDING, boxed, retimed, save, wrapped

pytestmark = pytest.mark.filterwarnings("error::mdwidgets.AnalysisWarning")

GROWING = ("xtc", "trr", "dcd", "nc", "gro", "xyz", "mdcrd", "lammpstrj")


def saved(traj):
    return json.loads(json.dumps(traj.describe()))


def assert_same(a, b):
    assert_array_equal(a.coordinates("all"), b.coordinates("all"))
    for name in ("time", "weights", "source_frames", "run_bounds"):
        assert_array_equal(getattr(a, name), getattr(b, name))


@pytest.mark.parametrize("kind", GROWING)
def test_a_growing_file_keeps_its_frames_and_says_so(kind, plain, top, tmp_path):
    longer = save(boxed(plain[:9]), tmp_path / f"longer.{kind}").read_bytes()
    path = save(boxed(plain[:5]), tmp_path / f"run.{kind}")
    traj = mdw.load(path, top)
    identity, description = traj.identity, saved(traj)
    if kind in ("dcd", "nc"):  # only the frame count changes in the header
        count = slice(8, 12) if kind == "dcd" else slice(4, 8)
        content = bytearray(path.read_bytes())
        content[count] = longer[count]
        longer = content + longer[len(content) :]
    path.write_bytes(longer)
    with pytest.warns(mdw.AnalysisWarning, match="has grown"):
        assert_allclose(traj.coordinates("all"), 10 * plain.xyz[:5], atol=ROUNDING)
    assert traj.identity == identity and "has grown" in traj.warnings[0]
    assert_same(reopen(description), traj)
    fresh = mdw.load(path, top)
    assert len(fresh) == 9 and fresh.identity != identity


@pytest.mark.parametrize("kind", ["xtc", "dcd", "nc", "pdb", "pdb.gz", "h5"])
@pytest.mark.parametrize("event", ["rewritten", "shortened", "deleted"])
def test_a_file_that_changes_never_gives_stale_frames(kind, event, plain, top, tmp_path):
    path = save(plain[:5], tmp_path / f"run.{kind}")
    traj = mdw.load(path, top)
    traj.coordinates()
    identity, description, pickled = traj.identity, saved(traj), pickle.dumps(traj[1:])
    if event == "rewritten":
        save(plain[5:10], path)
    elif event == "shortened":
        os.truncate(path, 500)
    else:
        path.unlink()
    assert traj.identity != identity
    message = "moved or deleted" if event == "deleted" else "has changed"
    for use in (traj, pickle.loads(pickled)):
        for select in ("ca", "heavy"):  # cached and not
            with pytest.raises(FileError, match=message):
                use.coordinates(select)
    with pytest.raises(FileError, match=message):
        reopen(description)
    assert "Frames" in repr(traj)
    if event == "rewritten":
        assert_allclose(mdw.load(path, top).coordinates("all"), 10 * plain.xyz[5:10], atol=ROUNDING)


def test_an_edit_between_the_sampled_bytes_is_caught_by_its_date(chignolin, tmp_path, cache):
    path = shutil.copy(chignolin.files[0], tmp_path / "run.xtc")
    traj = mdw.load(path, chignolin)
    before = traj.coordinates()
    with path.open("r+b") as file:
        file.seek(50_000)
        file.write(b"\x55")
    os.utime(path, ns=(0, path.stat().st_mtime_ns + 10**9))
    with pytest.raises(FileError, match="has changed"):
        traj.coordinates()
    assert mdw.load(path, chignolin).identity != traj.identity
    assert len(before) == 10_000


def test_touching_a_small_file_changes_nothing(plain, top, tmp_path):
    traj = mdw.load(save(plain, tmp_path / "run.xtc"), top)
    identity = traj.identity
    os.utime(traj.files[0], (1, 1))
    assert traj.identity == identity and len(traj.coordinates()) == 38


@pytest.fixture
def project(plain, top, tmp_path):
    """Two runs, of which the first is split across its box and in overlapping parts."""
    folder = tmp_path / 'it\'s "here"'
    folder.mkdir()
    for name, source in {
        "a1": plain[:12],
        "a2": plain[9:20],
        "b": retimed(plain[20:], plain.time[:18]),
    }.items():
        save(wrapped(source), tmp_path / "scratch.xtc").rename(folder / f"{name}.xtc")
    shutil.copy(top, folder / "top.pdb")
    return folder


@pytest.mark.parametrize(
    "options", [{}, {"runs": "continuous", "timestep": 3, "drop_overlap": False}]
)
def test_descriptions_and_code_recreate_any_view(options, project):
    root = mdw.load(project / "*.xtc", project / "top.pdb", **options)
    views = [root, root[3:], root[:30:4], root[::-2], root.take([30, 2, 5], [1, 1, 5]), root[7]]
    for view in views:
        description = saved(view)
        for again in (reopen(description), eval(view.python_code(), {"mdw": mdw})):
            assert_same(again, view)
            assert again.identity == view.identity
        assert [matches(description, other) for other in views] == [v is view for v in views]


def test_a_copy_elsewhere_matches_and_moved_is_told_from_changed(project, plain, tmp_path):
    view = mdw.load(project / "*.xtc", project / "top.pdb")[5::2]
    description, expected = saved(view), view.coordinates()
    laptop = shutil.copytree(project, tmp_path / "laptop", copy_function=shutil.copyfile)
    shutil.rmtree(project)
    with pytest.raises(FileError, match=r"a1\.xtc has been moved"):
        reopen(description)
    assert_array_equal(reopen(description, folders=[laptop]).coordinates(), expected)
    (laptop / "b.xtc").rename(laptop / "renamed.xtc")
    moved = mdw.load(laptop / "*.xtc", laptop / "top.pdb")
    assert matches(description, moved[5::2]) and not matches(description, moved)
    otherwise = mdw.load(laptop / "*.xtc", laptop / "top.pdb", runs="independent")
    for handed in (moved, moved[5::2], otherwise):
        assert_array_equal(reopen(description, handed).coordinates(), expected)
    with pytest.raises(FileError, match="not the trajectory"):
        reopen(description, mdw.load(plain))


def test_data_in_memory_is_described_but_must_be_handed_in(plain):
    view = mdw.load(plain)[4:]
    assert view.python_code() == "mdw.load(traj).root[4:]" and view.files == ()
    with pytest.raises(FileError, match="in memory"):
        reopen(saved(view))
    assert_same(reopen(saved(view), plain[:]), view)
    assert not matches(saved(view), mdw.load(boxed(plain))[4:]) and not matches({}, view)


def test_any_change_to_data_in_memory_changes_its_identity(plain):
    rng, identities = np.random.default_rng(0), {mdw.load(plain).identity}
    for place in [0, plain.xyz.size - 1, *rng.choice(np.arange(1, 15_000), 10, replace=False)]:
        edited = plain[:]
        edited.xyz.flat[place] += 0.001
        identities.add(mdw.load(edited).identity)
    for axis in range(3):
        mirrored = plain[:]
        mirrored.xyz[..., axis] *= -1
        identities.add(mdw.load(mirrored).identity)
    assert len(identities) == 16


def test_the_first_format_of_descriptions_stays_readable():
    def example(name, size, fingerprint):
        path = f"C:\\another\\install\\{name}"
        return {"path": path, "size": size, "fingerprint": fingerprint, "example": name}

    description = {
        "format": 1,
        "name": "chignolin-ff96",
        "n_atoms": 138,
        "n_frames": 2,
        "files": [example("chignolin-ff96.xtc", 6080464, "30f91ae4b421aa1111638f64715c0f2e")],
        "topology": example("chignolin.pdb", 11209, "b96d453e1437fcfa07c562c8a9f60e62"),
        "atoms": None,
        "options": {"timestep": None, "runs": "auto", "make_whole": True},
        "pieces": [[0, 0, 10000, 0, 0.0]],
        "frames": {"start": 7761, "stop": 7763, "step": 1},
        "weights": None,
    }
    traj = reopen(description)
    assert traj.python_code() == "mdw.examples.chignolin()[7761:7763]"
    assert traj.time.tolist() == [116_430, 116_445]
    with pytest.raises(FileError, match="newer"):
        reopen(description | {"format": 2})
    with pytest.raises(FileError, match="damaged"):
        reopen(description | {"files": 3})


def test_code_for_the_examples():
    for code in ("chignolin()", "chignolin('ff99sb-ildn')[::2]", "chignolin_native()"):
        assert eval(f"mdw.examples.{code}").python_code() == f"mdw.examples.{code}"


def test_pickles_are_small_and_open_their_files_once_a_process(chignolin, monkeypatch):
    from mdwidgets.io.trajectory import opening

    pickled, opened = pickle.dumps(chignolin[100::7]), []
    assert len(pickled) < 2000
    monkeypatch.setattr(opening, "_revived", type(opening._revived)())
    original = opening.open_dataset
    monkeypatch.setattr(opening, "open_dataset", lambda r: opened.append(r) or original(r))
    for _ in range(3):
        assert_array_equal(pickle.loads(pickled).coordinates("ca", 1), chignolin[107].coordinates())
    assert len(opened) == 1


def test_dask_workers_read_their_own_frames(project, client):
    view = mdw.load(project / "*.xtc", project / "top.pdb")[3:]
    parts = map_tasks(view.coordinates, ["ca", "heavy"], client=client)
    assert all(
        np.array_equal(p, view.coordinates(s)) for p, s in zip(parts, ["ca", "heavy"], strict=True)
    )
