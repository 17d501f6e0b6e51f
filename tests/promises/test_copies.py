"""A result is the same after copying or pickling, and a newer release's file is named as such."""

import copy
import dataclasses
import json
import pickle
from pathlib import Path

import numpy as np
import pytest

import mdwidgets as mdw
from mdwidgets.analysis.result import read_saved
from mdwidgets.analysis.session import pack_measurements, unpack_measurements
from mdwidgets.io.tables.table import read_table

V1 = Path(__file__).parents[1] / "formats" / "v1"
COPIES = [copy.copy, copy.deepcopy, lambda value: pickle.loads(pickle.dumps(value))]
MAKERS = {
    "good_turing": mdw.good_turing,
    "folding": mdw.folding_degree,
    "relevance": mdw.resolution_relevance,
    "partition": lambda traj: mdw.resolution_relevance(traj).partition(3),
    "reduction": lambda traj: mdw.reduce_trajectory(traj, keep=0.2),
    "free_energy": lambda traj: mdw.free_energy(traj.coordinates()[:, 0, 0]),
    "ensemble": lambda _: mdw.examples.three_state_toy(),
    "biceps": lambda _: mdw.biceps(mdw.examples.three_state_toy(), steps=1000),
}


def arrays_in(value):
    if isinstance(value, np.ndarray):
        yield value
    elif dataclasses.is_dataclass(value):
        yield from arrays_in([getattr(value, field.name) for field in dataclasses.fields(value)])
    elif isinstance(value, dict | list | tuple):
        for item in value.values() if isinstance(value, dict) else value:
            yield from arrays_in(item)


@pytest.mark.filterwarnings("ignore::mdwidgets.AnalysisWarning")
@pytest.mark.parametrize("in_memory", [False, True])
@pytest.mark.parametrize("name", MAKERS)
def test_a_copy_is_equal_and_still_frozen(chignolin, name, in_memory):
    traj = mdw.load(chignolin[::50].to_mdtraj(), step=2) if in_memory else chignolin[::100]
    original = MAKERS[name](traj)
    for make_copy in COPIES:
        twin = make_copy(make_copy(original))
        assert repr(twin) == repr(original)
        if hasattr(original, "python_code"):
            assert twin.python_code() == original.python_code()
        for own, other in zip(arrays_in(original), arrays_in(twin), strict=True):
            np.testing.assert_array_equal(own, other)
            assert not other.flags.writeable
        if getattr(original, "source", None) is not None:
            assert twin.source.describe() == traj.describe()
            assert twin.source.identity == traj.identity


@pytest.mark.parametrize("make_copy", COPIES)
@pytest.mark.filterwarnings("ignore::mdwidgets.AnalysisWarning")
def test_a_copy_needs_no_files(chignolin, tmp_path, make_copy):
    chignolin[:300:10].write(tmp_path / "run.pdb")
    result = mdw.good_turing(mdw.load(tmp_path / "run.pdb").take(np.arange(30)), 1)
    stored = pickle.dumps(result)
    (tmp_path / "run.pdb").unlink()
    twin = make_copy(pickle.loads(stored))
    assert twin.finding == result.finding and not twin.source.source_frames.flags.writeable


def rewritten(name, folder, change, release="99.0"):
    arrays = dict(np.load(V1 / name))
    manifest = json.loads(arrays["manifest"].tobytes())
    manifest["written_by"] = release
    change(manifest["content"])
    arrays["manifest"] = np.frombuffer(json.dumps(manifest).encode(), np.uint8)
    np.savez(folder / name, **arrays)
    return folder / name


@pytest.mark.parametrize(
    "change",
    [
        lambda content: content["fields"].update(added=1),
        lambda content: content["fields"]["nearest"]["fields"].update(added=1),
        lambda content: content.update(record="new_method.result"),
        lambda content: content["fields"].update(name={"new_kind": 1}),
    ],
)
def test_a_newer_file_names_the_release_to_upgrade_to(tmp_path, change):
    with pytest.raises(mdw.InputError, match=r"Upgrade to 99\.0") as caught:
        mdw.load_result(rewritten("good-turing.npz", tmp_path, change))
    assert "damaged" not in str(caught.value)


def test_a_newer_file_that_can_be_read_opens_with_a_warning(tmp_path):
    with pytest.warns(mdw.AnalysisWarning, match=r"saved by mdwidgets 99\.0"):
        result = mdw.load_result(rewritten("good-turing.npz", tmp_path, lambda _: None))
    assert result.finding == read_saved(V1 / "good-turing.npz").finding


@pytest.mark.filterwarnings("ignore::mdwidgets.AnalysisWarning")
@pytest.mark.parametrize("part", ["tab", "setting"])
def test_a_newer_session_is_not_called_damaged(tmp_path, part):
    def change(content):
        tabs = content["fields"]["tabs"]["dict"]
        if part == "tab":
            tabs["added"] = tabs["folding"]
        else:
            tabs["folding"]["fields"]["state"]["dict"]["added"] = 1

    with pytest.raises(mdw.InputError, match=f"a {part}, 'added'.*Upgrade"):
        mdw.Explorer.load(rewritten("session.npz", tmp_path, change))


def test_a_saved_table_of_measurements_keeps_the_labels_in_its_index():
    table = mdw.examples.chignolin_measurements()
    table.index = [f"row {number}" for number in range(len(table))]
    saved = unpack_measurements(pack_measurements(table))
    assert read_table(saved, "table", bool).rows == read_table(table, "table", bool).rows
