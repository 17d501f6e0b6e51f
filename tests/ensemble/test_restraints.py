"""The files of NMR programs. The samples written here are synthetic."""

import gzip
import re
import sys

import mdtraj as md
import numpy as np
import pandas as pd
import pytest

import mdwidgets as mdw
from mdwidgets.errors import DataError, FileError, quiet
from tests.biceps.restraints import native_nef

pytestmark = pytest.mark.filterwarnings("error::mdwidgets.AnalysisWarning")


def saveframe(category, loop, tags, rows):
    heading = "".join(f"_{loop}.{tag}\n" for tag in tags.split())
    return (
        f"save_{category}_1\n_{category}.sf_category {category}\n"
        f"_{category}.sf_framecode {category}_1\nloop_\n{heading}{rows}stop_\nsave_\n"
    )


def ends(tags):
    return " ".join(f"{tag}_{end}" for end in "12" for tag in tags.split())


NEF_ATOM, STAR_ATOM = "chain_code sequence_code residue_name atom_name", "Seq_ID Comp_ID Atom_ID"
SAMPLES = {
    "a.nef": "data_synthetic\n"
    + saveframe(
        "nef_distance_restraint_list",
        "nef_distance_restraint",
        f"restraint_id {ends(NEF_ATOM)} weight lower_limit upper_limit",
        "1 A 2 TYR HA A 9 TRP H 1 1.8 3.5\n2 A 3 ASP HB% A 8 THR H 1 1.8 5.25\n"
        "2 A 3 ASP HB% A 7 GLY H 1 1.8 5.25\n3 A 2 TYR H A 5 GLU H 0 1.8 4\n",
    )
    + saveframe(
        "nef_chemical_shift_list",
        "nef_chemical_shift",
        f"{NEF_ATOM} value value_uncertainty",
        "A 2 TYR HA 4.5 0.01\nA 3 ASP N 121.5 0.1\nA 3 ASP HBx 2.5 .\nA 3 ASP HBy 2.75 .\n"
        "A @7 . H 8.1 .\n",
    ),
    "a.str": "data_synthetic\n"
    + saveframe(
        "Gen_dist_constraint_list",
        "Gen_dist_constraint",
        f"ID {ends(STAR_ATOM)} Distance_lower_bound_val Distance_upper_bound_val",
        "1 2 TYR HA 9 TRP H 1.8 3.5\n2 3 ASP QB 8 THR H 1.8 5.25\n2 3 ASP QB 7 GLY H 1.8 5.25\n",
    )
    + saveframe(
        "Coupling_constant_list",
        "Coupling_constant",
        f"ID {ends(STAR_ATOM)} Val Val_err",
        "1 3 ASP H 3 ASP HA 8.25 0.5\n2 3 ASP N 3 ASP H 93.5 1\n",
    ),
    "a.tbl": """! assign (resid 1 and name HA) (resid 2 and name HN) 9 9 9
assign (resid 2 and name HA) (resid 9 and name HN) 3.0 1.2 0.5
{ a remark
  of two lines }
ASSI (segid "    " and resid 3 and name HB#)
     ((resid 8 and name HN) or (resid 7 and name HN)) 4.0 2.2 1.25
""",
    "aria.tbl": """assign (resid 2 and name HA) (resid 9 and name HN) 3.0 1.2 0.5 peak 1 volume 1e3
assign (resid 3 and name HB*) (resid 8 and name HN) 4.0 2.2 1.25 peak 2 ppm1 2.5
    or (resid 3 and name HB*) (resid 7 and name HN)
""",
    "a.mr": """*HEADER    SYNTHETIC (resid 1)
assign (resid 2 and name C) (resid 3 and name N)
       (resid 3 and name CA) (resid 3 and name C) 1 -60.0 30.0 2
assign (resid 2 and name HA) (resid 9 and name HN) 3.0 1.2 0.5
assign (resid 3 and name HB%) (name HN and (resid 8 or resid 7)) 4.0 2.2 1.25
""",
    "a.upl": """  2 TYR  HA      9 TRP  H       3.50  #peak 1
  3 ASP- QB      8 THR  H       5.25
  3 ASP- QB      7 GLY  H       0.00
""",
    "a_exp.dat": "# DATA=NOE PRIOR=GAUSS POWER=6\nnear 3.5 0.25\nfar\t5.25  0.5\n",
}
RESTRAINTS = [name for name in SAMPLES if name != "a_exp.dat"]


def write(folder, name, text=None):
    (folder / name).write_text(SAMPLES[name] if text is None else text, encoding="utf-8")
    return folder / name


@pytest.fixture(scope="module")
def short(chignolin):
    return chignolin[::500]


LABELS = np.arange(20) % 2


def inverse_sixth(traj, first, second):
    """Each frame's sum of r⁻⁶ between two of MDTraj's selections."""
    frames = traj.to_mdtraj(select="all")
    pairs = frames.topology.select_pairs(first, second)
    return ((10.0 * md.compute_distances(frames, pairs, periodic=False)) ** -6.0).sum(axis=1)


@pytest.mark.parametrize("name", RESTRAINTS)
def test_every_format_gives_the_same_restraints(tmp_path, short, name):
    ensemble = mdw.Ensemble.from_trajectory(short, LABELS, write(tmp_path, name)).subset("noe")
    totals = np.column_stack(
        [
            inverse_sixth(short, "resSeq 2 and name HA", "resSeq 9 and name H"),
            inverse_sixth(short, "resSeq 3 and name HB1 HB2 HB3", "resSeq 7 8 and name H"),
        ]
    )
    expected = [totals[state::2].mean(axis=0) ** (-1 / 6) for state in (0, 1)]
    np.testing.assert_allclose(ensemble.predictions, expected, rtol=1e-5)
    np.testing.assert_allclose(ensemble.average([1, 1]), totals.mean(axis=0) ** (-1 / 6), rtol=1e-5)
    assert ensemble.upper.tolist() == [3.5, 5.25] and ensemble.weights.tolist() == [1, 1]
    np.testing.assert_array_equal(ensemble.lower, np.nan if name == "a.upl" else 1.8)
    assert "summed in r⁻⁶" in " ".join(ensemble.notes)
    assert eval(ensemble.python_code()).identity == ensemble.identity


@pytest.mark.parametrize("name", RESTRAINTS)
def test_the_table_stands_for_its_file(tmp_path, short, name):
    table = mdw.read_measurements(file := write(tmp_path, name))
    table.to_csv(saved := tmp_path / "table.csv", index=False)
    (packed := tmp_path / f"{name}.gz").write_bytes(gzip.compress(file.read_bytes()))
    made = [
        mdw.Ensemble.from_trajectory(short, LABELS, each) for each in (file, table, saved, packed)
    ]
    assert len({each.identity for each in made}) == 1
    assert eval(made[1].python_code()).identity == made[0].identity
    pd.testing.assert_frame_equal(mdw.read_measurements(saved), table)


def test_averaging_that_is_given_wins_and_bounds_stay(tmp_path, short):
    file = write(tmp_path, "a.upl")
    ensemble = mdw.Ensemble.from_trajectory(short, LABELS, file, averaging="linear")
    total = inverse_sixth(short, "resSeq 3 and name HB1 HB2 HB3", "resSeq 7 8 and name H")
    assert ensemble.predictions[0, 1] == pytest.approx((total[::2] ** (-1 / 6)).mean(), rel=1e-5)
    assert ensemble.bounded.all() and not ensemble.r6.any()


def test_only_bounds_bring_r6_to_a_plain_table():
    def made(column, **options):
        table = {"type": "noe", column: [3.0]}
        return mdw.Ensemble.from_tables(table, [[2.0], [9.0]], [1, 3], **options)

    assert made("value").average([1, 3]) == [7.25] and not made("value").bounded.any()
    assert made("upper").average([1, 3]) == pytest.approx((2**-6 / 4 + 0.75 * 9**-6) ** (-1 / 6))
    assert made("value", averaging="r6").r6.all()
    assert made("Upper limit (Å)", averaging="linear").residuals([[2.0], [9.0]]).tolist() == [
        [0],
        [6],
    ]


def test_xplor_averages_protons_if_it_says_so(tmp_path, short):
    files = write(tmp_path, "a.tbl"), write(tmp_path, "b.tbl", "aver * R-6\n" + SAMPLES["a.tbl"])
    summed, mean = (mdw.Ensemble.from_trajectory(short, LABELS, file) for file in files)
    np.testing.assert_allclose(mean.predictions[0] / summed.predictions[0], [1, 4 ** (1 / 6)])
    assert "averaged in r⁻⁶" in " ".join(mean.notes)


def test_lower_limits_join_the_upper_ones(tmp_path, short):
    lower = write(tmp_path, "a.lol", "9 TRP H 2 TYR HA 2.0\n5 GLU H 6 THR H 2.25\n")
    ensemble = mdw.Ensemble.from_trajectory(short, LABELS, [write(tmp_path, "a.upl"), lower])
    np.testing.assert_array_equal(ensemble.lower, [2, np.nan, 2.25])
    np.testing.assert_array_equal(ensemble.upper, [3.5, 5.25, np.nan])
    with pytest.raises(FileError, match="does not say what kind of limit"):
        mdw.read_measurements(write(tmp_path, "limits.txt", SAMPLES["a.upl"]))


def test_rows_that_are_left_out_are_counted_with_their_lines(tmp_path, short):
    ensemble = mdw.Ensemble.from_trajectory(short, LABELS, write(tmp_path, "a.nef"))
    lines, record = SAMPLES["a.nef"].split("\n"), ensemble.inputs["measurements"]
    left = {why: [lines[n - 1][:9] for n in own] for why, own in record["left_out"].items()}
    assert left == {
        "a.nef: with a weight of zero": ["3 A 2 TYR"],
        "a.nef: without a value, or without assigned atoms": ["A @7 . H "],
        "a.nef: shifts that have no prediction in per_frame": ["A 2 TYR H", "A 3 ASP N"]
        + ["A 3 ASP H"] * 2,
    }
    assert "a.nef: 2 of 8 measurements were used." in ensemble.notes
    star = mdw.Ensemble.from_trajectory(short, LABELS, write(tmp_path, "a.str"))
    assert star.types == ("noe", "noe", "J") and (star.measured[2], star.errors[2]) == (8.25, 0.5)


def test_bme_pairs_its_files_in_order(tmp_path):
    noes = write(tmp_path, "a_exp.dat")
    write(tmp_path, "a_calc.dat", "0 3.0 6.5\n1 4.0 5.5\n0 5.0 4.5\n")
    far = write(tmp_path, "u_exp.dat", "# DATA=NOE BOUND=LOWER\nunseen 5.5 0.1\n")
    write(tmp_path, "u_calc.dat", "run_0 7.5\nrun_1 2.5\nrun_2 6.5\n")
    ensemble = mdw.Ensemble.from_tables([noes, far])
    assert ensemble.predictions.tolist() == [[3, 6.5, 7.5], [4, 5.5, 2.5], [5, 4.5, 6.5]]
    assert ensemble.residuals(ensemble.predictions[1]).tolist() == [0.5, 0.25, -3]
    assert ensemble.r6.all() and ensemble.errors.tolist() == [0.25, 0.5, 0.1]
    with pytest.raises(DataError, match=r"1 column of predictions, but a_exp\.dat has 2"):
        mdw.Ensemble.from_tables(noes, write(tmp_path, "short.dat", "0 3.5\n1 4.5\n2 5.5\n"))
    with pytest.raises(DataError, match="of other states"):
        mdw.Ensemble.from_tables(
            [noes, far], [tmp_path / "a_calc.dat", write(tmp_path, "b", "0 1.5")]
        )


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("a.nef", "1.8 3.5", "1.8 3,5", "line 18: the upper is '3,5'"),
        ("a.nef", "1.8 3.5", "4.8 3.5", "line 18: the lower bound, 4.8, is above"),
        ("a.nef", "1.8 3.5", "3.5", r"line \d+: this is not valid NEF"),
        ("a.tbl", "1.2 0.5", "1.2", "line 2: the statement has 2 selections and 2 numbers"),
        ("a.tbl", "ASSI", "ASI", "line 5: this selection belongs to no assign"),
        ("a.tbl", "lines }", "lines", "line 3: the comment"),
        ("a.tbl", "resid 9", "resid nine", "line 2: 'NINE' is not a residue"),
        ("a.tbl", "HN)) 4.0 2.2 1.25", "HN)", "line 6: the file ends"),
        ("aria.tbl", "    or", "    ro", "line 3"),
        ("a.upl", "5.25", "5.2x", "line 2: the limit is '5.2x'"),
        ("a.upl", "8 THR ", "8", "line 2"),
        ("a_exp.dat", " 0.25", "", "line 2"),
        ("a_exp.dat", "POWER=6", "BOUND=BOTH", "line 1: BOUND is BOTH"),
    ],
)
def test_a_mistake_is_named_with_its_line(tmp_path, name, old, new, message):
    with pytest.raises(mdw.InputError, match=message):
        mdw.read_measurements(write(tmp_path, name, SAMPLES[name].replace(old, new)))


def damaged(text, rng):
    """`text` with a few characters or words lost, repeated or mistyped."""
    parts = list(text) if rng.random() < 0.5 else re.split(r"(\s+)", text)
    for _ in range(rng.integers(1, 3)):
        at = rng.integers(len(parts))
        junk = [*"(){}!#.,-0e\n '\";_", "", "", "or", "nan", "1e999", str(rng.choice(parts))]
        parts[at : at + rng.integers(3)] = [str(rng.choice(junk))]
    return "".join(parts)


@pytest.mark.parametrize("name", SAMPLES)
def test_a_damaged_file_is_read_or_refused_with_its_line(tmp_path, name):
    rng, named = np.random.default_rng(len(name)), 0
    for _ in range(60):
        text = damaged(SAMPLES[name], rng)
        try:
            with quiet():
                assert np.isfinite(
                    mdw.read_measurements(write(tmp_path, name, text))["value"]
                ).all()
        except mdw.InputError as error:
            if line := re.search(r"line (\d+)", str(error)):
                assert 1 <= int(line[1]) <= text.count("\n") + 1
                named += 1
            else:  # nothing in it is recognised any more
                assert re.search("has no |No column|not a table", str(error)), text
    assert named >= 10


@pytest.fixture(scope="module")
def entry(data):
    return data / "nmr-files" / "nef-1pqx"


@pytest.mark.filterwarnings("ignore:Unlikely unit cell")
def test_the_deposited_restraints_favour_the_deposited_models(entry):
    models = md.load(entry / "1pqx.pdb")[:3]
    both = models + md.Trajectory(1.5 * models.xyz, models.topology)
    with quiet():  # of the swollen copy's bonds
        nef, mr = (
            mdw.Ensemble.from_trajectory(both, [0, 0, 0, 1, 1, 1], entry / name)
            for name in ("1pqx.nef", "1pqx.mr")
        )
    assert nef.n_observables == 1544
    assert (nef.lower == mr.lower).all() and (nef.upper == mr.upper).all()
    # Two programs' names for the same atoms, except that NEF's HBx may be either proton.
    floating = np.array([bool(re.search("[XY]%?(–|$)", label)) for label in nef.labels])
    np.testing.assert_allclose(nef.predictions[:, ~floating], mr.predictions[:, ~floating])
    assert (nef.predictions <= mr.predictions + 1e-9).all()
    assert f"In {floating.sum()} distances" in " ".join(nef.notes)
    for ensemble in (nef, mr):
        deposited, swollen = np.abs(ensemble.residuals(ensemble.predictions))
        assert deposited.max() < 0.5 and (swollen > 0.5).sum() > 200


@pytest.mark.parametrize(
    ("name", "counts"),
    [
        ("bmr5844.str", {"J": 60, "cs_CA": 87}),
        ("2ko1.upl", {"noe": 5263}),
        ("L22_noe.tbl", {"noe": 1555}),
    ],
)
def test_other_deposited_files(entry, name, counts):
    table = mdw.read_measurements(entry / name)
    assert table["type"].value_counts()[list(counts)].to_dict() == counts
    assert table.attrs["notes"] == [f"{name}: all {len(table):,} measurements were read."]


def test_bme_noes_before_reweighting(data):
    ensemble = mdw.Ensemble.open(data / "nmr-files" / "bme" / "NOE_exp.dat")
    misfit = ensemble.residuals(ensemble.average(ensemble.prior)) / ensemble.errors
    assert ensemble.predictions.shape == (20_000, 27)
    assert np.mean(misfit**2) == pytest.approx(3.15, abs=0.005)


def test_a_force_constant_is_no_weight(tmp_path):
    table = mdw.read_measurements(write(tmp_path, "a.upl", "2 TYR HA 9 TRP H 3.5 1.00E+01\n"))
    assert "weight" not in table and "weights in a.upl were not used" in table.attrs["notes"][0]


def test_a_missing_pynmrstar_is_named_with_its_remedy(tmp_path, monkeypatch):
    (path := tmp_path / "synthetic.nef").write_text(native_nef())
    monkeypatch.setitem(sys.modules, "pynmrstar", None)
    with pytest.raises(mdw.InputError, match="pip install pynmrstar"):
        mdw.read_measurements(path)
