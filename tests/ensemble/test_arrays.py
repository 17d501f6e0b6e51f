import dataclasses
import pickle

import numpy as np
import pandas as pd
import pytest

import mdwidgets as mdw
from mdwidgets.errors import DataError, FileError, SettingError

GOOD = {
    "prior": [2, 0, 6],
    "predictions": [[2.0, 8.0, 3.0], [3.0, 7.0, 4.0], [6.0, 4.0, 5.0]],
    "measured": [3.0, 7.5, 4.0],
    "types": ["noe", "J", "NOE"],
    "labels": ["near", "phi", "far"],
}


def make(**changes):
    return mdw.Ensemble(**GOOD | changes)


def test_input_is_copied_scaled_and_frozen():
    predictions = np.array(GOOD["predictions"])
    ensemble = make(predictions=predictions)
    predictions[0, 0] = 99
    assert ensemble.predictions[0, 0] == 2
    assert ensemble.prior.tolist() == [0.25, 0, 0.75]
    assert ensemble.types == ("noe", "J", "noe")
    assert ensemble.units == {"noe": "Å", "J": "Hz"}
    assert ensemble.errors is None
    with pytest.raises(ValueError, match="read-only"):
        ensemble.prior[0] = 1
    with pytest.raises(dataclasses.FrozenInstanceError):
        ensemble.name = "other"


def test_a_state_with_zero_prior_keeps_its_place_and_gets_zero_population():
    with mdw.errors.quiet():
        populations = mdw.biceps(make(), steps=2000).populations
    assert populations[1] == 0
    assert populations.sum() == pytest.approx(1)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"prior": [1, -0.1, 1]}, "prior is -0.1 in row 1"),
        ({"prior": [1, 1, np.nan]}, "prior is NaN in row 2"),
        ({"prior": [0, 0, 0]}, "zero for every state"),
        ({"prior": [1, 1]}, "State 2 is the first with no prior"),
        ({"prior": [1, "x", 1]}, "row 1 holds 'x'"),
        ({"prior": [1, 1j, 1]}, "complex"),
        ({"prior": "prior.csv"}, "from_tables"),
        ({"prior": []}, "not be empty"),
        ({"prior": np.ma.masked_equal([1, 5, 1], 5)}, "NaN in row 1"),
        ({"measured": [3, None, 4]}, r"measured is NaN in row 1 \(phi\)"),
        ({"measured": [3, 7, 4, 1]}, "Observable 3 is the first with no predictions"),
        ({"predictions": [[2, 8, 3], [3, 7, np.inf], [6, 4, 5]]}, r"2 \(far\) is inf in row 1"),
        ({"predictions": [[2, 8, 3], [3, 7], [6, 4, 5]]}, "row 1 has shape"),
        ({"predictions": [1, 2, 3]}, "states, observables"),
        ({"prior": [1, 1], "predictions": np.ones((3, 2))}, "Transpose"),
        ({"weights": [1, 0, 1]}, r"weights is 0 in row 1 \(phi\)"),
        ({"errors": [1, 1, -1]}, r"errors is -1 in row 2 \(far\)"),
        ({"errors": [1, 1]}, "errors has 2 values"),
        ({"types": ["noe", None, "J"]}, "types is missing in row 1"),
        ({"labels": ["a"]}, "labels has 1 value,"),
        ({"macrostates": [0, np.nan, 1]}, "macrostates is missing in row 1"),
        ({"macrostates": [0, 2, 1], "macrostate_names": ["F", "U"]}, "'2' in row 1"),
    ],
)
def test_bad_input_names_the_row(changes, message):
    with pytest.raises(DataError, match=message):
        make(**changes)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"measured": [3, 0.5, 0.4]}, r"measured distance in row 2 \(far\) is 0.4\. .*nanometres"),
        ({"predictions": np.array(GOOD["predictions"]) / 10}, r"predicted distance in row 0"),
    ],
)
def test_distances_in_nanometres_warn(changes, message):
    with pytest.warns(mdw.AnalysisWarning, match=message):
        assert len(make(**changes).warnings) == 1


def test_macrostates_by_name_or_number():
    named = make(macrostates=pd.Series(["unfolded", "folded", "Folded"]))
    assert (named.macrostates.tolist(), named.macrostate_names) == (
        [1, 0, 0],
        ("folded", "unfolded"),
    )
    assert make(macrostates=[10, 2, 10.0]).macrostate_names == ("2", "10")
    assert make(macrostates=[1, 1, 0], macrostate_names="UF").macrostate_names == ("U", "F")


def test_subset_keeps_the_rows_of_its_types():
    ensemble = make(errors=[1, 2, 3], weights=[4, 5, 6])
    part = ensemble.subset("NOE")
    assert part.labels == ("near", "far")
    assert part.errors.tolist() == [1, 3]
    assert part.weights.tolist() == [4, 6]
    assert part.predictions.tolist() == [[2, 3], [3, 4], [6, 5]]
    assert eval(part.python_code(), {"ensemble": ensemble}).identity == part.identity
    with pytest.raises(SettingError, match="'noe' and 'J'"):
        ensemble.subset(["cs"])


def test_identity_follows_every_number_and_no_name():
    changes = [{}, {"prior": [1, 1, 1]}, {"measured": [3, 7, 4]}, {"weights": 2}, {"errors": 2}]
    changes += [{"types": "x"}, {"macrostates": [0, 1, 1]}, {"predictions": np.ones((3, 3))}]
    assert len({make(**change).identity for change in changes}) == len(changes)
    assert make(name="other", labels=None).identity == make().identity


def test_saving_and_pickling_keep_everything(tmp_path):
    ensemble = make(prior=np.random.default_rng(0).random(3), macrostates=list("bab"), errors=0.5)
    ensemble.save(path := tmp_path / "it's.npz")
    opened = mdw.Ensemble.open(path)
    for copy in (opened, pickle.loads(pickle.dumps(ensemble)), eval(opened.python_code())):
        assert copy.identity == ensemble.identity
        assert (copy.labels, copy.macrostate_names) == (ensemble.labels, ("a", "b"))
    with pytest.raises(FileError, match="is an input"):
        opened.save(path)


def test_code_is_dropped_when_the_numbers_change():
    toy = mdw.examples.three_state_toy(3)
    assert eval(toy.python_code()).identity == toy.identity
    assert dataclasses.replace(toy, prior=[1, 1, 1]).python_code() == "ensemble"


def test_names_stay_text_in_html():
    assert "<script>" not in make(name="<script>", types="<script>")._repr_html_()


def test_npz_of_arrays(tmp_path):
    np.savez(path := tmp_path / "model.npz", **GOOD)
    assert mdw.Ensemble.open(path).identity == make().identity
    np.savez(path, **GOOD | {"prior": [1, -1, 1]})
    with pytest.raises(DataError, match=r"model\.npz: prior is -1 in row 1"):
        mdw.Ensemble.open(path)
    np.savez(path, **GOOD | {"labels": np.array(GOOD["labels"], object)})
    with pytest.raises(FileError, match="Python objects"):
        mdw.Ensemble.open(path)
    np.savez(path, prior=[1], predictions=[[1]])
    with pytest.raises(FileError, match="no array called 'measured'"):
        mdw.Ensemble.open(path)
    path.write_bytes(path.read_bytes()[:100])
    with pytest.raises(FileError, match="damaged"):
        mdw.Ensemble.open(path)


def test_published_arrays_find_their_measurements(data):
    ensemble = mdw.Ensemble.open(data / "chignolin-nmr" / "AMBER99SB-ildn.npz")
    residuals = (ensemble.prior @ ensemble.predictions - ensemble.measured) / ensemble.errors
    assert np.mean(residuals**2) == pytest.approx(2.69, abs=0.01)
    assert ensemble.prior[ensemble.macrostates == 0].sum() == pytest.approx(0.226, abs=1e-3)
    assert ensemble.weights.sum() == 139


def bounded():
    limits = {"lower": [1.8, None, 5.0, None], "upper": [4.0, 3.0, np.inf, None]}
    predictions = [[2.0, 2.5, 4.0, 8.0], [6.0, 7.0, 9.0, 4.0]]
    types, errors = ["noe", "noe", "noe", "J"], [1, 2, 4, 7]
    return mdw.Ensemble(
        [1, 3], predictions, [3, 3, 5, 7], types, errors=errors, r6=[1, 1, 0, 0], **limits
    )


def test_states_mix_in_r6_where_asked():
    wanted = [(0.25 / a**6 + 0.75 / b**6) ** (-1 / 6) for a, b in ((2, 6), (2.5, 7))] + [7.75, 5]
    ensemble = bounded()
    assert ensemble.average([1, 3]) == pytest.approx(wanted)
    assert ensemble.average(np.eye(2)) == pytest.approx(ensemble.predictions)


def test_residuals_vanish_within_bounds():
    ensemble = bounded()
    found = ensemble.residuals([[3.9, 0.1, 99, 7], [1.3, 3.5, 4, 5]])
    assert found == pytest.approx(np.array([[0, 0, 0, 0], [-0.5, 0.5, -1, -2]]))
    assert ensemble.relative_errors == pytest.approx([0.5, 1, 2, 1])


def test_bounds_and_mixing_are_saved_and_enter_the_identity(tmp_path):
    whole = bounded()
    whole.save(tmp_path / "e.npz")
    assert mdw.Ensemble.open(tmp_path / "e.npz").identity == whole.identity
    assert whole.subset("noe").r6.tolist() == [True, True, False]
    for change in ({"r6": False}, {"upper": None}, {"lower": None}):
        assert dataclasses.replace(whole, **change).identity != whole.identity


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"lower": [1, 5], "upper": [2, 4]}, "lower is 5 in row 1.*above its upper"),
        ({"upper": [1, 2, 3]}, "upper has 3 values"),
        ({"r6": "noe"}, "True or False"),
        ({"r6": True}, "is -2 in row 1.*distances"),
    ],
)
def test_bad_bounds_and_mixing(options, message):
    with pytest.raises(mdw.InputError, match=message):
        mdw.Ensemble([1], [[2.0, -2.0]], [3, 3], **options)
