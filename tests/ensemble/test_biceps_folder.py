import copyreg
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import mdwidgets as mdw
from mdwidgets.errors import DataError, FileError
from mdwidgets.io.tables.biceps_pickle import read_pickled_table

STATES = 12  # more than ten, so that the order of names is not that of numbers


def distances(state):
    return pd.DataFrame(
        {
            "exp": [2.5, 2.5, 5.0],
            "model": np.array([2.0, 3.0, 4.0]) + state,
            "restraint_index": [1, 1, 2],
            "atom_index1": [10, 10, 12],
            "res1": "TYR2",
            "atom_name1": ["H", "H", "HA"],
            "res2": "GLY1",
            "atom_name2": ["HA2", "HA3", "HA2"],
        }
    )


@pytest.fixture
def folder(tmp_path):
    (inner := tmp_path / "NOE").mkdir()
    for state in range(STATES):
        distances(state).to_pickle(inner / f"{state}.noe")
    pd.Series(np.arange(STATES, dtype=float), name="k-means 12").to_csv(tmp_path / "msm_pops.csv")
    return inner


def test_states_sort_as_numbers_and_groups_share_a_weight(folder):
    ensemble = mdw.Ensemble.open(folder.parent)
    assert ensemble.predictions[:, 0].tolist() == list(range(2, 2 + STATES))
    assert ensemble.prior == pytest.approx(np.arange(STATES) / 66)
    assert ensemble.weights.tolist() == [0.5, 0.5, 1]
    assert ensemble.labels[1] == "TYR2 H–GLY1 HA3"
    assert eval(ensemble.python_code()).identity == ensemble.identity
    assert len(ensemble.input_files()) == STATES + 1


@pytest.mark.parametrize("protocol", [3, 4, 5])
@pytest.mark.parametrize("text", [object, "str"])
def test_columns_equal_what_pandas_wrote(tmp_path, protocol, text):
    frame = distances(0).astype({"res1": text, "atom_name1": text})
    frame = frame[["exp", "res1", "model", "atom_name1", "atom_index1", "restraint_index"]].copy()
    frame.to_pickle(path := tmp_path / "0.noe", protocol=protocol)
    assert {k: v.tolist() for k, v in read_pickled_table(path).items()} == frame.to_dict("list")


def test_text_kept_by_arrow():
    # distances(0).to_pickle(), as pandas 3 writes it where PyArrow is installed.
    columns = read_pickled_table(Path(__file__).with_name("synthetic-arrow.noe"))
    assert {k: v.tolist() for k, v in columns.items()} == distances(0).to_dict("list")


def test_the_layout_of_early_pandas(tmp_path):
    frame = distances(0).astype(dict.fromkeys(distances(0).columns[4:], object))

    class Early(pickle.Pickler):
        def reducer_override(self, value):
            if type(value).__name__ != "BlockManager":
                return NotImplemented
            blocks = [{"values": b.values, "mgr_locs": b.mgr_locs.indexer} for b in value.blocks]
            state = (value.axes, [], [], {"0.14.1": {"axes": value.axes, "blocks": blocks}})
            return copyreg.__newobj__, (type(value),), state

    with (path := tmp_path / "0.noe").open("wb") as file:
        Early(file, 4).dump(frame)
    expected = pd.read_pickle(path).to_dict("list")
    assert {k: v.tolist() for k, v in read_pickled_table(path).items()} == expected


def test_a_pickle_that_would_run_code_is_refused(folder):
    class MakesFile:
        def __reduce__(self):
            return open, (str(folder / "ran"), "w")

    for content in (MakesFile(), distances(0).assign(res1=[MakesFile()] * 3)):
        (folder / "3.noe").write_bytes(pickle.dumps(content))
        with pytest.raises(FileError, match=r"3\.noe was not opened: it asks for '_?io\.open'"):
            mdw.Ensemble.from_biceps_folder(folder)
    assert not (folder / "ran").exists()


def test_names_are_allowed_one_by_one_and_not_by_library(folder):
    for function in (pd.read_pickle, np.load):
        (folder / "0.noe").write_bytes(pickle.dumps(function))
        with pytest.raises(FileError, match="was not opened"):
            read_pickled_table(folder / "0.noe")


def test_damaged_pickles_are_read_or_refused_but_never_crash(folder):
    path, rng = folder / "0.noe", np.random.default_rng(0)
    whole = path.read_bytes()
    for content in (b"", whole[:-1], b"exp,model\n1,2\n", pickle.dumps([1])):
        path.write_bytes(content)
        with pytest.raises(FileError, match="damaged"):
            read_pickled_table(path)
    refused = 0
    for _ in range(300):
        damaged = bytearray(whole)
        damaged[rng.integers(len(whole))] = rng.integers(256)
        path.write_bytes(damaged)
        try:
            read_pickled_table(path)
        except FileError:
            refused += 1
    assert refused > 150


@pytest.mark.parametrize(
    ("frame", "message"),
    [
        (distances(0).assign(model=[1, np.nan, 1]), r"4\.noe, row 1: 'model' is nan"),
        (distances(0).assign(exp=[2.5, 2.5, 4]), r"4\.noe, row 2: 'exp' is 4.0, but 5.0"),
        (distances(0).assign(atom_name2=["HA3", "HA2", "HA2"]), r"4\.noe, row 0: 'atom_name2'"),
        (distances(0)[:2], r"4\.noe has 2 rows"),
        (distances(0).drop(columns="model"), "no column of numbers called 'model'"),
    ],
)
def test_a_state_that_differs_is_named(folder, frame, message):
    frame.to_pickle(folder / "4.noe")
    with pytest.raises(DataError, match=message):
        mdw.Ensemble.open(folder)


def test_missing_and_ambiguous_files(folder):
    (folder.parent / "other_pops.csv").write_text("1\n")
    with pytest.raises(FileError, match="Choose one with prior="):
        mdw.Ensemble.open(folder)
    assert mdw.Ensemble.from_biceps_folder(folder, np.ones(STATES)).prior[0] == 1 / STATES
    with pytest.raises(FileError, match="one state of a BICePs folder"):
        mdw.Ensemble.open(folder / "0.noe")
    (folder / "7.noe").unlink()
    with pytest.raises(FileError, match=r"has no 7\.noe"):
        mdw.Ensemble.open(folder)


def test_the_authors_folder(data, tmp_path):
    source = data / "chignolin-nmr" / "native" / "AMBER99SB-ildn" / "nclusters_5"
    ensemble = mdw.Ensemble.open(source)
    table = pd.read_csv(data / "chignolin-nmr" / "observables.csv")
    assert ensemble.measured.tolist() == table.value.tolist()
    assert ensemble.weights.tolist() == table.weight.tolist()
    assert ensemble.types == tuple(table.type)
    assert (ensemble.name, ensemble.macrostates.tolist()) == ("AMBER99SB-ildn", [0, 1, 2, 2, 1])
    own = pd.read_pickle(source / "CS_J_NOE_Bax2007" / "3.noe")
    assert ensemble.predictions[3, 19:].tolist() == own.model.tolist()

    (tmp_path / "states").mkdir()
    for file in source.glob("CS_J_NOE_Bax2007/*"):
        (tmp_path / "states" / file.name).write_bytes(file.read_bytes())
    (tmp_path / "energies.csv").write_bytes(next(source.glob("*_energies.csv")).read_bytes())
    assert mdw.Ensemble.open(tmp_path).prior == pytest.approx(ensemble.prior, abs=2e-4)
