import csv
import io
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import mdwidgets as mdw
from mdwidgets.errors import DataError, FileError
from mdwidgets.io.tables.numbers import parse_number
from mdwidgets.io.tables.table import read_table

pytestmark = pytest.mark.filterwarnings("error::mdwidgets.AnalysisWarning")

MEASURED = "label,type,value,error\nturn é,noe,3.25,0.5\nend,noe,12.5,1\nphi,J,-6.4,0.36\n"
PREDICTED = "state,phi,turn é,end\na,8.25,2.75,4.5\nb,6,9.5,1234.5\n"
PRIOR = "state,population,macrostate\nb,0.75,unfolded\na,0.25,folded\n"
VALUES = [[2.75, 4.5, 8.25], [9.5, 1234.5, 6]]


def write(folder, **tables):
    for name, content in tables.items():
        data = content if isinstance(content, bytes) else content.encode()
        (folder / f"{name}.csv").write_bytes(data)
    return [folder / f"{name}.csv" for name in tables]


def read(folder, measured=MEASURED, predicted=PREDICTED, prior=PRIOR):
    files = write(folder, measurements=measured, predictions=predicted, prior=prior)
    return mdw.Ensemble.from_tables(*files)


def check(ensemble):
    assert ensemble.measured.tolist() == [3.25, 12.5, -6.4]
    assert ensemble.predictions.tolist() == VALUES
    assert ensemble.prior.tolist() == [0.25, 0.75]
    assert ensemble.errors.tolist() == [0.5, 1, 0.36]
    assert ensemble.types == ("noe", "noe", "J")
    assert ensemble.macrostates.tolist() == [0, 1]
    assert ensemble.labels[0].casefold() == "turn é"


def rewritten(text, change=str, **dialect):
    rows = [list(map(change, row)) for row in csv.reader(io.StringIO(text))]
    csv.writer(out := io.StringIO(), **dialect).writerows(rows)
    return out.getvalue()


def commas(cell):
    return cell.replace(".", ",")


FORMS = {
    "plain": str,
    **{
        name: lambda text, name=name: text.encode(name)
        for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
    },
    "decomposed": lambda text: text.replace("é", "e\u0301"),
    "tabs": lambda text: text.replace(",", "\t"),
    "semicolons": lambda text: rewritten(text, commas, delimiter=";"),
    "tabs and decimal commas": lambda text: rewritten(text, commas, delimiter="\t"),
    "quoted decimal commas": lambda text: rewritten(text, commas),
    "spaces": lambda text: rewritten(text, delimiter=" "),
    "declared separator": lambda text: "sep=:\n" + text.replace(",", ":"),
    "padded": lambda text: text.replace(",", " ,\u00a0"),
    "old Mac lines": lambda text: text.replace("\n", "\r"),
    "blank lines": lambda text: "\n" + text.replace("\n", "\n\n,,\n"),
    "titles": lambda text: "Table 2, run 5\nTemperature,300\nValue\n\n" + text,
    "comments": lambda text: '# a "remark\n' + text.replace("\n", "\n# 1,2,3\n"),
    "commented header": lambda text: "# " + text,
    "footer": lambda text: text + "\nSource: our own runs\n",
    "total": lambda text: text + "Total,1\n",
    "repeated header": lambda text: text + text.partition("\n")[0],
    "row of units": lambda text: text.replace("\n", "\n,-,-\n", 1),
    "upper case": str.upper,
    "minus sign": lambda text: text.replace("-", "−"),
    "margin": lambda text: "".join(",," + line + ",,\n" for line in text.splitlines()),
    "markdown": lambda text: "".join(f"| {r.replace(',', ' | ')} |\n" for r in text.splitlines()),
    "thousands": lambda text: text.replace("1234.5", '"1,234.5"'),
    "percent": lambda text: text.replace("0.75", "75%").replace("0.25", "25 %"),
}


@pytest.mark.parametrize("form", FORMS)
def test_tables_as_people_save_them(tmp_path, form):
    check(read(tmp_path, *map(FORMS[form], (MEASURED, PREDICTED, PRIOR))))


def test_one_workbook(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Read me first"])
    for name, text in (("Prior", PRIOR), ("Measurements", MEASURED), ("PREDICTIONS", PREDICTED)):
        sheet = book.create_sheet(name)
        sheet.append(["Chignolin, 2024"])
        for row in csv.reader(io.StringIO(text)):
            sheet.append([None, *(parse_number(cell) or cell for cell in row)])
    book.save(path := tmp_path / "All.XLSX")
    check(ensemble := mdw.Ensemble.open(path))
    check(eval(ensemble.python_code()))


def test_an_excel_97_workbook():
    # The three tables above, a sheet each, and a sheet in which Excel made a date of "3.5".
    check(mdw.Ensemble.open(path := Path(__file__).with_name("synthetic.xls")))
    with pytest.raises(DataError, match="row 2: column 'shift' holds 'a date'"):
        read_table(path, "shifts", str.isalpha, ["dates"]).numbers(0)


def test_a_folder_of_tables_and_data_frames(tmp_path):
    files = write(tmp_path, Measurements=MEASURED, predictions=PREDICTED, populations=PRIOR)
    check(ensemble := mdw.Ensemble.open(tmp_path))
    assert ensemble.input_files() == list(map(str, files))
    check(eval(ensemble.python_code()))
    check(in_memory := mdw.Ensemble.from_tables(*(pd.read_csv(f, index_col=0) for f in files)))
    assert in_memory.python_code() == "ensemble"


@pytest.mark.parametrize(
    "predicted",
    [
        "2.75,4.5,8.25\n9.5,1234.5,6\n",
        "2.75 4.5 8.25\n9.5   1234.5 6\n",
        "2,75 4,5 8,25\n9,5 1234,5 6\n",
        "A title\n2.75;4.5;8.25\n9.5;1234.5;6\n",
        pd.DataFrame(VALUES).to_csv(),
        pd.DataFrame(VALUES).to_csv(index=False),
        "state,10,20,30\na,2.75,4.5,8.25\nb,9.5,1234.5,6\n",
        "2.75 4.5 8.25\n# 1 2 3\n9.5 1234.5 6\n",
        '"turn é" "end" "phi"\n"1" 2.75 4.5 8.25\n"2" 9.5 1234.5 6\n',
        "Turn_É,unused,END (Å),phi\n2.75,0,4.5,8.25\n9.5,0,1234.5,6\n",
        "observable,a,b\nphi,8.25,6\nend,4.5,1234.5\nturn é,2.75,9.5\n",
    ],
)
def test_layouts_of_predictions(tmp_path, predicted):
    assert read(tmp_path, predicted=predicted, prior="1\n3\n").predictions.tolist() == VALUES


@pytest.mark.parametrize(
    "prior",
    [
        "0.25\n0.75",
        "0,25\n0,75\n",
        "p\n0,25\n0,75",
        "0,1\n1,3\n",
        "1;3\n0;1\n",
        ",0\n0,1\n1,3\n",
        "b,3\na,1\n",
        "State A,1\nState B,3\n",
        "2.5e-1\n7.5D-1\n",
        "0.25,0.75\n",
    ],
)
def test_layouts_of_the_prior(tmp_path, prior):
    assert read(tmp_path, prior=prior).prior.tolist() == [0.25, 0.75]


def test_a_sorted_data_frame_keeps_its_states():
    prior = pd.DataFrame({"prior": [1, 3]}).sort_values("prior", ascending=False)
    ensemble = mdw.Ensemble.from_tables({"value": [1, 2, 3]}, VALUES, prior)
    assert ensemble.prior.tolist() == [0.25, 0.75]


def test_one_table_with_a_column_for_each_state(tmp_path):
    (path,) = write(tmp_path, all=",open,shut,Measured\n0,2,3,2.5\n1,4,5,4.5\n2,6,7,6.5\n")
    with pytest.warns(mdw.AnalysisWarning, match="No prior"):
        ensemble = mdw.Ensemble.open(path)
    assert ensemble.predictions.tolist() == [[2, 4, 6], [3, 5, 7]]
    assert mdw.Ensemble.from_tables(path, prior={"shut": 3, "open": 1}).prior[1] == 0.75


def test_groups_units_and_usual_errors(tmp_path):
    measured = (
        "type,value,unit,group,res1,atom1\n"
        "noe,0.25,nm,7,,\nNOE,2.5,Å,7,,\nJ,6,Hz,7,,\ncs,4.1,ppm,,TYR2,Hα\n"
    )
    ensemble = read(tmp_path, measured, "2,2,2,2\n3,3,3,3\n")
    assert ensemble.measured.tolist() == [2.5, 2.5, 6, 4.1]
    assert ensemble.weights.tolist() == [0.5, 0.5, 1, 1]
    assert ensemble.errors.tolist() == [1, 1, 0.36, 0.1081]
    for measured in ("Distance [nm]\n0.3\n0.4\n", "type,value\n,nm\nnoe,0.3\nnoe,0.4\n"):
        assert read(tmp_path, measured, "2,2\n3,3\n").measured.tolist() == [3, 4]


def test_an_unclosed_quote_does_not_swallow_rows(tmp_path):
    with pytest.raises(FileError, match="quoted cell on line 2"):
        read(tmp_path, MEASURED.replace("turn", '"turn').replace("end", 'end"'))


def test_bounds_are_not_mistaken_for_states(tmp_path):
    (path,) = write(tmp_path, noes="value (Honda),lower,upper\n3,2,4\n4,3,5\n")
    with pytest.raises(DataError, match="no predictions"):
        mdw.Ensemble.open(path)


def test_three_decimals_after_a_comma_are_never_guessed_silently(tmp_path):
    assert read(tmp_path, prior="state;prior\na;1,000\nb;3,000").prior[0] == 0.25
    with pytest.warns(mdw.AnalysisWarning, match="line 2: the comma in 1,500"):
        assert read(tmp_path, prior="state\tprior\na\t1,500\nb\t4,500").prior[0] == 0.25
    with pytest.raises(DataError, match="line 2: 1,500 could be 1500"):
        read(tmp_path, prior='state,count\na,"1,500"\nb,500')


@pytest.mark.parametrize("prior", ["state;count\na;1.250\nb;375", "1.250\n375\n"])
def test_nor_are_points_that_may_set_off_thousands(tmp_path, prior):
    with pytest.warns(mdw.AnalysisWarning) as caught:
        read(tmp_path, prior=prior)
    assert "the point in 1.250" in str(caught[0].message)


def test_any_mixture_of_tabs_and_spaces(tmp_path):
    rng = np.random.default_rng(0)

    def mixed(text):
        cells = text.replace("turn é", "turn_é").split(",")
        blanks = rng.choice(["\t", " ", "   ", " \t", "\t\t"], len(cells))
        return "".join(cell + blank for cell, blank in zip(cells, blanks, strict=True))

    expected = read(tmp_path).identity
    for _ in range(30):
        assert read(tmp_path, *map(mixed, (MEASURED, PREDICTED, PRIOR))).identity == expected


def test_residue_numbers_as_pandas_writes_them_beside_gaps(tmp_path):
    (path,) = write(tmp_path, m="type,value,res1,res2,atom1,atom2\nnoe,3,2,9.0,H,H\nJ,8,3,,,\n")
    assert mdw.read_measurements(path)["res2"][0] == "9"


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"measured": MEASURED.replace("12.5", "n/a")}, r"ts\.csv, line 3: column 'value' holds"),
        ({"measured": MEASURED.replace("12.5", "12,5")}, "line 3 has 5 cells under 4"),
        ({"measured": MEASURED.replace("12.5", "1_2")}, "line 3"),
        ({"measured": MEASURED.replace("J,-6.4,0.36", "")}, "line 4: the type is empty"),
        ({"measured": MEASURED.replace("0.36", "0")}, "line 4: the error is 0"),
        ({"measured": MEASURED.replace("value", "height")}, "called 'value' or 'measured'"),
        ({"measured": MEASURED.replace("error", "exp")}, "'value' and 'exp' mean the same"),
        ({"measured": "type,value\n"}, "no rows"),
        ({"measured": "\n\n"}, "is empty"),
        ({"predicted": PREDICTED.replace("end", "tail")}, r"line 3 \(end\) has no column"),
        ({"predicted": PREDICTED.replace("9.5", "NaN")}, "line 3: column 'turn é' holds 'NaN'"),
        ({"predicted": PREDICTED.replace(",1234.5", "")}, "line 3: column 'end' is empty"),
        ({"predicted": PREDICTED.replace("b,", "a,")}, "line 3: state 'a' is listed twice"),
        ({"predicted": "2.5,3.5\n3.5,4.5\n"}, "2 columns of predictions"),
        ({"predicted": "x2.5,3.5,y\n3.5,4.5,5\n4,4,4\n5,5,5\n"}, "line 1: column 1 holds 'x2.5'"),
        ({"measured": "id,value\n1,3,25\n2,4,5\n"}, "line 2 has 3 cells"),
        ({"prior": PRIOR.replace("0.25", "-0.25")}, r"prior\.csv, line 3: the prior is -0.25"),
        ({"prior": PRIOR.replace("b,", "c,")}, "has state 'c'"),
        ({"prior": "x,1\ny,3\n"}, "has state 'x'"),
        ({"prior": "1\n2\n3\n"}, "has 3 values"),
        ({"prior": "state,free energy\na,0\nb,1.5\n"}, "holds energies"),
    ],
)
def test_mistakes_name_the_file_and_line(tmp_path, tables, message):
    with pytest.raises(DataError, match=message):
        read(tmp_path, **tables)


@pytest.mark.parametrize("content", [bytes(range(256)), b"PK\x03\x04cut", b"\xd0\xcf\x11\xe0cut"])
def test_files_that_are_no_tables(tmp_path, content):
    with pytest.raises(FileError, match="is not a"):
        read(tmp_path, content)
    with pytest.raises(FileError, match="does not exist"):
        mdw.Ensemble.open(tmp_path / "absent.csv")


@settings(max_examples=150, deadline=None, derandomize=True, database=None)
@given(st.floats(allow_nan=False, allow_infinity=False))
def test_numbers_survive_either_decimal_mark(value):
    assert parse_number(repr(value)) == value
    assert parse_number(commas(repr(value))) == value
    assert parse_number(f"{value:,.4f}") == float(f"{value:.4f}")


@pytest.mark.parametrize("separator", ",;\t ")
@pytest.mark.parametrize("shape", [(1, 1), (1, 4), (4, 1), (2, 2), (30, 7)])
def test_matrices_of_any_shape_come_back_exactly(tmp_path, separator, shape):
    values = np.random.default_rng(sum(shape)).normal(0, 10, shape)
    np.savetxt(path := tmp_path / "f.txt", values, delimiter=separator, header="from a predictor")
    ensemble = mdw.Ensemble.from_tables({"value": values[0]}, path, np.ones(len(values)))
    np.testing.assert_array_equal(ensemble.predictions, values)


def test_damaged_tables_are_read_or_refused_but_never_crash(tmp_path):
    rng, refused = np.random.default_rng(0), 0
    for _ in range(120):
        tables = [MEASURED, PREDICTED, PRIOR]
        text = list(tables[which := rng.integers(3)])
        for _ in range(rng.integers(1, 5)):
            at = rng.integers(len(text) + 1)
            text[at : at + rng.integers(12)] = str(
                rng.choice(list(',;\n\t"# .-1e'))
            ) * rng.integers(3)
        tables[which] = "".join(text)
        try:
            with mdw.errors.quiet():
                assert np.isfinite(read(tmp_path, *tables).predictions).all()
        except mdw.InputError:
            refused += 1
    assert 40 < refused < 120
