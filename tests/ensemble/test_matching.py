"""Lining up sequences, pairing predictions by atom, and models. All numbers are synthetic."""

import re
from dataclasses import replace

import mdtraj as md
import numpy as np
import pandas as pd
import pytest

import mdwidgets as mdw
from mdwidgets.errors import DataError, SelectionError, SettingError, quiet

pytestmark = pytest.mark.filterwarnings("error::mdwidgets.AnalysisWarning")

SEQUENCE = ["GLY", "TYR", "ASP", "PRO", "GLU", "THR", "GLY", "THR", "TRP", "GLY"]
PAIRS = [(2, "HA", 9, "HE1"), (3, "QB", 8, "QG2"), (4, "QD", 6, "HB"), (5, "QG", 7, "QA")]
LABELS = np.arange(4) % 2


@pytest.fixture(scope="module")
def short(chignolin):
    return chignolin[::2500]


def limits(folder, shift=0, more=""):
    lines = (
        f"{i + shift} {SEQUENCE[i - 1]} {a} {j + shift} {SEQUENCE[j - 1]} {b} 5.0\n"
        for i, a, j, b in PAIRS
    )
    (file := folder / f"limits{shift}.upl").write_text("".join(lines) + more)
    return file


def made(traj, measurements, **options):
    return mdw.Ensemble.from_trajectory(traj, LABELS, measurements, **options)


@pytest.mark.parametrize("shift", [-5, 1, 40])
def test_the_offset_is_found_and_reported(tmp_path, short, shift):
    expected = made(short, limits(tmp_path))
    plain = mdw.read_measurements(file := limits(tmp_path, shift)).drop(columns="format")
    for source in (file, plain):
        ensemble = made(short, source)
        assert ensemble.identity == expected.identity
        assert ensemble.inputs["measurements"]["offset"] == -shift
        assert f"at an offset of {-shift:+d}." in " ".join(ensemble.notes)
    assert made(short, file).labels == expected.labels
    assert made(short, file, residue_offset=-shift).identity == expected.identity
    with pytest.raises(SelectionError, match=r"line 1.*give offset="):
        made(short, file, offset=0)


def test_xplor_is_lined_up_by_its_atoms_alone(tmp_path, short):
    atoms = [(2, "HH", 9, "HZ2"), (3, "HB#", 8, "HG2#"), (4, "HD#", 6, "HB"), (5, "HG#", 7, "HA1")]
    form = "assign (resid {} and name {}) (resid {} and name {}) 4 2 1\n"
    (file := tmp_path / "a.tbl").write_text(
        "".join(form.format(i + 20, a, j + 20, b) for i, a, j, b in atoms)
    )
    assert made(short, file).labels[0] == "TYR2 HH–TRP9 HZ2"


def test_a_tag_that_was_not_simulated_is_left_out_with_a_warning(tmp_path, short):
    with pytest.warns(mdw.AnalysisWarning, match=r"lacks the atoms of 1 measurement.*line 5"):
        ensemble = made(short, limits(tmp_path, 7, "2 HIS HA 3 HIS H 3.0\n"))
    assert "limits7.upl: 4 of 5 measurements were used." in ensemble.notes


def test_another_protein_is_refused(tmp_path, short):
    (file := tmp_path / "a.upl").write_text("2 LEU HA 9 PHE H 4.0\n3 VAL HA 5 LYS H 4.0\n")
    with pytest.raises(SelectionError, match="does not fit this trajectory"):
        made(short, file)


def test_a_dimer_numbered_on_from_101(tmp_path, short):
    one = short.to_mdtraj(select="all")
    dimer = one.stack(md.Trajectory(one.xyz[::-1] + 3, one.topology))
    for chain, name in zip(dimer.topology.chains, "AB", strict=True):
        chain.chain_id = name
    both = limits(tmp_path, 0, limits(tmp_path, 100).read_text())
    ensemble, alone = made(dimer, both), made(short, limits(tmp_path, 100))
    expected = np.hstack([alone.predictions, alone.predictions[::-1]])
    np.testing.assert_allclose(ensemble.predictions, expected, rtol=1e-4)
    with pytest.warns(mdw.AnalysisWarning, match="fits chain B as well as A"):
        made(dimer, limits(tmp_path))


SHIFTS = {"res": ["TYR2", "ASP3", "GLY7"], "atom": ["H", "CA", "HA2"], "shift": [8.5, 54.0, 4.0]}
VALUES = [[8.25, 53.5, 3.75], [8.75, 54.5, 4.25]]


@pytest.mark.parametrize(
    "headings",
    [
        ["Y2.HN", "D3.CA", "G7.HA2"],
        ["2_H", "3_CA", "7_HA2"],
        ["HN Tyr2", "Cα Asp3", "HA2 Gly7"],
        ["cs:2TYR-H", "cs:3ASP-CA", "cs:7GLY-HA2"],
        ["A:TYR2@H (ppm)", "A:ASP3@CA (ppm)", "A:GLY7@HA2 (ppm)"],
        ["TYR12 H", "ASP13 CA", "GLY17 HA2"],
    ],
)
def test_headings_match_by_residue_and_atom(tmp_path, short, headings):
    table = pd.DataFrame(VALUES, columns=headings).iloc[:, ::-1]
    for number, name in enumerate(SEQUENCE * ("TYR12 H" in headings), 11):
        table[f"{name}{number} N"] = 120.0
    table.to_csv(file := tmp_path / "predicted.csv", index=False)
    assert mdw.Ensemble.from_tables(SHIFTS, file, [1, 1]).predictions.tolist() == VALUES
    assert made(short, SHIFTS, per_frame=pd.concat([table] * 2)).predictions.tolist() == VALUES


def test_a_distance_matches_from_either_end():
    table = {"res1": [2, 3], "atom1": "HA", "res2": [9, 8], "atom2": "H", "value": [3.0, 4.0]}
    predicted = {"T8.HN-D3.HA": [4.5, 5.5], "W9.HN-Y2.HA": [2.5, 3.5]}
    ensemble = mdw.Ensemble.from_tables(table, predicted, [1, 1])
    assert ensemble.predictions.tolist() == [[2.5, 4.5], [3.5, 5.5]]


@pytest.mark.parametrize("measured", [SHIFTS, {"value": SHIFTS["shift"]}])
def test_pairing_named_columns_by_position_is_a_warning(measured):
    with pytest.warns(mdw.AnalysisWarning, match="'x', 'y' and 'z'.*paired by position"):
        ensemble = mdw.Ensemble.from_tables(
            measured, pd.DataFrame(VALUES, columns=[*"xyz"]), [1, 1]
        )
    assert ensemble.predictions.tolist() == VALUES


def shift_rows(values, first, amide):
    yield from ((n, residue, "C", 175.0) for n, residue in enumerate("GYDPETGTWG", first + 1))
    numbers = [2 + first, 3 + first, 7 + first]
    yield from zip(numbers, "YDG", [amide, "CA", "HA2"], values, strict=True)


def sparta(values, first=0):
    rows = [(4 + first, "P", "N", 9999), *shift_rows(values, first, "HN")]
    return (
        "REMARK synthetic, in the form of SPARTA+\n\nDATA SEQUENCE GYDPETGTWG\n\n"
        "VARS   RESID RESNAME ATOMNAME SS_SHIFT SHIFT RC_SHIFT SIGMA\n"
        "FORMAT %4d %4s %4s %9.3f %9.3f %9.3f %9.3f\n\n"
    ) + "".join(f"{n:4} {r:>4} {a:>4} 0.125 {v:9.3f} 1.500 0.250\n" for n, r, a, v in rows)


def shiftx2(values, first=0):
    rows = shift_rows(values, first, "H")
    return "NUM,RES,ATOMNAME,SHIFT\n" + "".join(",".join(map(str, row)) + "\n" for row in rows)


def outputs(folder, form, numbers, first=0):
    (folder := folder / "shifts").mkdir()
    for at, number in enumerate(numbers):
        (folder / f"frame{number}.out").write_text(form(VALUES[at % 2], first))
    return folder


@pytest.mark.parametrize("form", [sparta, shiftx2])
@pytest.mark.parametrize("first", [0, 30])
def test_predictors_output(tmp_path, short, form, first):
    folder = outputs(tmp_path, form, [8, 9, 10, 11], first)
    files = [folder / f"frame{n}.out" for n in (8, 9, 10, 11)]
    (joined := tmp_path / "all.txt").write_text("".join(file.read_text() for file in files))
    for source in (folder, folder / "*.out", files, joined, {3: files[1], 0: files[0]}):
        ensemble = made(short, SHIFTS, per_frame=source)
        assert ensemble.predictions.tolist() == VALUES
        assert eval(ensemble.python_code()).identity == ensemble.identity
    states = mdw.Ensemble.from_tables(SHIFTS, files[:2], {"frame9": 3, "frame8": 1})
    assert states.predictions.tolist() == VALUES and states.prior.tolist() == [0.25, 0.75]
    assert states.types == ("cs_H", "cs_CA", "cs_HA")


def test_predictions_of_some_frames_must_say_which(tmp_path, short):
    atoms = [(2, "H"), (3, "CA"), (7, "HA2")]
    rows = pd.MultiIndex.from_tuples(atoms, names=["resSeq", "name"])
    table = pd.DataFrame(np.transpose(VALUES), rows)
    with pytest.raises(DataError, match=r"2 structures.*4 frames"):
        made(short, SHIFTS, per_frame=table)
    table.set_axis([0, 3], axis=1).to_csv(file := tmp_path / "mdtraj.csv")
    assert made(short, SHIFTS, per_frame=file).predictions.tolist() == VALUES
    with pytest.warns(mdw.AnalysisWarning, match="taken as frames"):
        made(short, SHIFTS, per_frame=outputs(tmp_path, sparta, [0, 3]))


def test_a_deposited_list_of_shifts_follows_the_offset(short):
    table = {
        "format": "NEF",
        "res": ["TYR12", "ASP13", "ASP13", "GLY17", "TRP19", "HIS2"],
        "atom": ["H", "HBx", "HBy", "HA2", "N", "H"],
        "shift": [8.5, 2.5, 3.0, 4.0, 120, 8.0],
    }
    atoms = [(2, "H"), (3, "HB2"), (3, "HB3"), (7, "HA2")]
    rows = pd.MultiIndex.from_tuples(atoms, names=["resSeq", "name"])
    predicted = pd.DataFrame(np.repeat([[8.25], [2.0], [3.0], [3.75]], 4, axis=1), rows)
    ensemble = made(short, table, per_frame=predicted)
    assert ensemble.labels == ("TYR2 H", "ASP3 HB%", "GLY7 HA2")
    assert ensemble.measured.tolist() == [8.5, 2.75, 4]
    assert ensemble.predictions[0].tolist() == [8.25, 2.5, 3.75]
    assert "The measurements: 4 of 6 measurements were used." in ensemble.notes


@pytest.mark.parametrize("form", [sparta, shiftx2])
def test_damaged_output_is_read_or_refused_with_its_line(tmp_path, form):
    rng, file, named = np.random.default_rng(0), tmp_path / "a.out", 0
    for _ in range(60):
        text = list(form(VALUES[0]))
        at = len(text) - rng.integers(1, 36)
        text[at : at + rng.integers(4)] = str(rng.choice([*",\n x-.", ""]))
        file.write_text("".join(text))
        try:
            assert np.isfinite(mdw.Ensemble.from_tables(SHIFTS, [file], [1]).predictions).all()
        except DataError as error:
            assert re.search(r"a\.out, line \d|row \d .* has no shift", str(error))
            named += 1
    assert named > 15


def test_a_folder_of_models_is_matched_by_atom_name(tmp_path, short):
    (folder := tmp_path / "models").mkdir()
    for number, frame in zip((1, 2, 10, 11), short.to_mdtraj(select="all"), strict=True):
        frame.save(folder / f"model{number}.pdb")
    same = mdw.Ensemble.open(folder, file := limits(tmp_path))
    expected = mdw.Ensemble.from_trajectory(short, np.arange(4), file).predictions
    np.testing.assert_allclose(same.predictions, expected, atol=0.002)
    assert same.state_names == ("model1", "model2", "model10", "model11")
    same.save(tmp_path / "saved.npz")
    assert len(mdw.Ensemble.open(tmp_path / "saved.npz").open_trajectory()) == 4

    lines = [line for line in (folder / "model2.pdb").read_text().split("\n") if line[:4] == "ATOM"]
    lines.sort(key=lambda line: (int(line[22:26]), line[12:16]))
    renumbered = (f"{line[:22]}{int(line[22:26]) + 50:4}{line[26:]}\n" for line in lines)
    (folder / "model2.pdb").write_text("".join(renumbered))
    other = mdw.Ensemble.open(folder, file, energies=[0, 1, 2, 3], energy_unit="kT")
    np.testing.assert_allclose(other.predictions, same.predictions, rtol=1e-5)
    assert "matched by name" in " ".join(other.notes)
    assert eval(other.python_code()).identity == other.identity

    (folder / "model2.pdb").write_text("\n".join(line for line in lines if line[22:26] != "  10"))
    with pytest.warns(mdw.AnalysisWarning, match="model2.pdb lacks most"):
        shared = mdw.Ensemble.open(folder, file)
    np.testing.assert_allclose(shared.predictions, same.predictions, rtol=1e-5)


def test_the_same_states_against_other_measurements(tmp_path, short):
    options = {"prior": [1, 3], "macrostates": ["z", "b"], "karplus": "Pardi", "stride": 2}
    couplings = {"type": "J", "res": [3, 5], "value": [8.0, 6.0]}
    first = made(short, file := limits(tmp_path, 3), **options)
    second = first.with_measurements(couplings)
    linear = second.with_measurements(file, averaging="linear")
    for got, table, more in (
        (second, couplings, {}),
        (second.with_measurements(stride=1), couplings, {"stride": 1}),
        (linear.with_measurements(stereo="names"), file, {"averaging": "linear"}),
        (linear.with_measurements(averaging=None), file, {}),
    ):
        assert got.identity == made(short, table, **options | more).identity
        assert eval(got.python_code()).identity == got.identity
    assert linear.python_code().count("with_measurements") == 1
    assert not any("limits3" in note for note in second.notes)
    assert replace(first, prior=[1, 1]).with_measurements(file).python_code().startswith("ensemble")
    with pytest.raises(SettingError, match="not prior"):
        first.with_measurements(prior=[1, 1])

    for ensemble in (linear, second):
        ensemble.save(tmp_path / f"{ensemble.types[0]}.npz")
    assert mdw.Ensemble.open(tmp_path / "noe.npz").with_measurements().identity == linear.identity
    with pytest.raises(DataError, match="Give them again"):
        mdw.Ensemble.open(tmp_path / "J.npz").with_measurements()


def test_metastable_states_bring_their_names(tmp_path, chignolin):
    with quiet():
        states = mdw.metastable_states(traj := chignolin[::25], 2, names=["z", "b"])
        ensemble = mdw.Ensemble.from_trajectory(traj, states, limits(tmp_path))
        assert eval(ensemble.python_code()).identity == ensemble.identity
    assert ensemble.macrostate_names == ("z", "b")
    np.testing.assert_array_equal(ensemble.macrostates[ensemble.frame_states], states.labels)
