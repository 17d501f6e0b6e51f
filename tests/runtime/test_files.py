import csv
import json

import numpy as np
import pytest

import mdwidgets as mdw
from mdwidgets.io.archive import read_archive, write_archive
from mdwidgets.io.atomic import atomic_path
from mdwidgets.io.tables.csv_out import write_csv


def test_a_failed_write_leaves_the_old_file_and_nothing_else(tmp_path):
    (path := tmp_path / "kept.txt").write_text("old")
    with pytest.raises(KeyboardInterrupt), atomic_path(path) as temporary:
        temporary.write_text("half")
        raise KeyboardInterrupt
    assert list(tmp_path.iterdir()) == [path] and path.read_text() == "old"


def test_an_input_is_protected_under_another_name(tmp_path):
    (source := tmp_path / "run.xtc").write_text("frames")
    (link := tmp_path / "link.csv").symlink_to(source)
    with pytest.raises(mdw.InputError, match="an input"):
        write_csv(link, {"a": [1]}, protect=[source])


def test_text_stays_text_in_csv(tmp_path):
    write_csv(tmp_path / "t.csv", {"=x": ["=1+1", 'a,"b"\nc'], "n": np.array([-1.5, np.nan])})
    with (tmp_path / "t.csv").open(newline="") as file:
        assert list(csv.reader(file)) == [["'=x", "n"], ["'=1+1", "-1.5"], ['a,"b"\nc', ""]]


def test_plain_values_come_back_as_they_were(tmp_path):
    content = {"array": ("x", [1, 2.5, None, True], {"float": float("inf")})}
    write_archive(tmp_path / "plain", content)
    assert read_archive(tmp_path / "plain", print) == content


def manifest(**changes):
    fields = {"format": "mdwidgets", "version": 1, "written_by": "0.1.0", "content": None} | changes
    return np.frombuffer(json.dumps(fields).encode(), np.uint8)


@pytest.mark.parametrize(
    ("arrays", "cause"),
    [
        ({"x": np.zeros(3)}, "not a file saved by mdwidgets"),
        ({"manifest": manifest(version=99, written_by="9.0")}, "Upgrade to 9.0"),
        ({"manifest": manifest(content={"record": "os.system", "fields": {}})}, "does not know"),
        ({"manifest": manifest(content={"array": "x"}), "x": np.array([{}])}, "pickle"),
        (None, "damaged"),
    ],
)
def test_a_foreign_newer_or_damaged_file_is_explained(arrays, cause, tmp_path):
    np.savez(path := tmp_path / "r.npz", **(arrays or {"manifest": manifest()}))
    if arrays is None:
        path.write_bytes(path.read_bytes()[:-30])
    with pytest.raises(mdw.InputError, match=cause):
        mdw.load_result(path)
