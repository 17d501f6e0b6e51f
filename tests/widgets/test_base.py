"""What every widget does, through GoodTuringWidget."""

import os
import shutil
import subprocess
import sys
import threading
from pathlib import Path

import ipywidgets
import mdtraj as md
import numpy as np
import pandas as pd
import pytest
from traitlets import TraitError

import mdwidgets as mdw
from mdwidgets.analysis import rmsd
from tests.oracles import kabsch_matrix

pytestmark = pytest.mark.filterwarnings("ignore::mdwidgets.AnalysisWarning")


@pytest.fixture
def widget(chignolin):
    made = mdw.GoodTuringWidget(chignolin[:2000], stride=20, panel="Curve")
    made.wait()
    yield made
    made.close()


def stale(widget):
    return "mdw-stale" in widget._shell.stage._dom_classes


def test_controls_and_traits_follow_each_other(widget):
    widget._stride.value = 31.4
    assert widget.wait().stride == widget.stride == 31
    widget.stride = None
    assert widget.wait().stride == widget._stride.value and widget.stride is None
    widget._stride.value *= 1 + 1e-7  # the browser's echo of a value, rounded its own way
    assert widget.stride is None
    widget.threshold = 0.777
    assert widget._threshold.value == 0.777 and "0.777 Å" in widget._shell.finding.value


@pytest.mark.parametrize(
    ("name", "value"),
    [
        *[("stride", 0), ("stride", 1.5), ("method", "x"), ("select", 3), ("panel", "x")],
        *[("selected_frames", [2000]), ("selected_frames", [-1]), ("selected_frames", [0.5])],
        *[("threshold", float("nan")), ("overlays", [3])],
        *[("selected_residues", [11]), ("selected_residues", "B:2"), ("selected_residues", [2.5])],
    ],
)
def test_a_bad_value_is_refused_and_the_old_one_stays(widget, name, value):
    before = getattr(widget, name)
    with pytest.raises(mdw.InputError) as caught:
        setattr(widget, name, value)
    assert isinstance(caught.value, TraitError) and getattr(widget, name) == before


def test_an_error_shows_and_the_last_good_result_stays(widget):
    good, widget.select = widget.result, "name <b>"
    with pytest.raises(mdw.InputError):
        widget.wait()
    assert widget.result is good and stale(widget)
    assert "&lt;b&gt;" in widget._status.notices.value
    widget.select = "heavy"
    assert widget.wait() is not good and not stale(widget) and not widget._status.error


def test_going_back_to_a_value_computes_nothing(widget, monkeypatch):
    widget.stride = 21
    widget.wait()
    monkeypatch.delattr(rmsd, "kernels")
    widget.stride = 20
    assert widget.wait().stride == 20


def test_cancel_keeps_the_result_and_it_can_run_again(widget):
    with widget._host.lock:
        widget.stride = 2
        widget.cancel()
    with pytest.raises(mdw.Cancelled):
        widget.wait()
    assert widget.result.stride == 20 and stale(widget)
    widget._status._resume.click()
    assert widget.wait().stride == 2


def test_rapid_changes_never_show_a_stale_result_under_workqueue():
    script = """
import random, time
import mdwidgets as mdw
traj, shown = mdw.examples.chignolin()[:3000], []
pair = [mdw.GoodTuringWidget(traj, stride=9) for _ in range(2)]
for w in pair:
    w.wait()
    w.observe(lambda c: shown.append(c.new.stride == c.owner.stride), "result")
random.seed(0)
for _ in range(120):
    w = random.choice(pair)
    with w._host.lock:  # so that the observer cannot see the trait before the request is made
        w.stride = random.randint(1, 40)
    time.sleep(random.choice([0, 0, 0.002, 0.04]))
assert all(w.wait().stride == w.stride for w in pair) and shown and all(shown)
"""
    env = os.environ | {"NUMBA_THREADING_LAYER": "workqueue"}
    subprocess.run([sys.executable, "-c", script], env=env, check=True)


def test_a_second_process_compiles_nothing_and_imports_no_jupyter(widget):
    script = """
import sys
from numba.core import event
import mdwidgets as mdw
with event.install_recorder("numba:compile") as recorder:
    mdw.good_turing(mdw.examples.chignolin()[:2000], stride=20)
assert not recorder.buffer, recorder.buffer[0][1].data
mdw.folding_degree, mdw.resolution_relevance, mdw.reduce_trajectory, mdw.biceps
assert not {"ipywidgets", "IPython", "bqplot", "nglview", "traitlets"} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", script], check=True)


def test_selection_runs_between_plot_view_and_python(widget):
    curves, figure, viewer = widget.result.curves, widget._panel.shown[0], widget._host.viewer
    figure.click(curves.distances[130], curves.probabilities[130])
    assert widget.selected_frames == viewer.frames == [curves.frames[130], curves.neighbours[130]]
    viewer.slider.value = 77
    assert widget.selected_frames == [77]
    assert figure._rings.x == pytest.approx(curves.distances[curves.frames == 77])
    assert "frame 77 · 1.17 ns · chignolin-ff96.xtc" in viewer.labels.value
    widget.selected_frames = range(500)
    assert len(viewer.canvas._scene["models"]) == 8 and "8 of 500" in viewer.labels.value


def test_residues_and_colours_reach_the_view(widget):
    viewer, traj = widget._host.viewer, widget.trajectory
    widget.selected_frames, widget.selected_residues = [5, 900], np.array([2, 9])
    lit, heavy = viewer.canvas._scene["lit"], traj.select("heavy")
    assert sorted(lit["labels"].values()) == ["TRP9", "TYR2"]
    assert {traj.topology.atom(atom).residue.resSeq for atom in heavy[lit["atoms"]]} == {2, 9}
    viewer.canvas.on_pick(0, True)
    viewer.canvas.on_pick(lit["atoms"][0], True)
    assert widget.selected_residues == [9, 1]

    viewer.coloring.value = "displacement"
    pair = traj.to_mdtraj([5, 900], "ca")
    moved = np.linalg.norm(np.diff(pair.superpose(pair).xyz, axis=0)[0], axis=1)
    painted = np.array(viewer.canvas._scene["models"][0]["colors"])
    green = painted[np.searchsorted(heavy, traj.select("ca"))] >> 8 & 255  # rises along plasma
    assert green.argmax() == moved.argmax() and "from frame 900" in viewer.labels.value


def test_a_result_gives_its_figure_and_its_table(widget, tmp_path):
    result = widget.result
    assert result.to_dataframe().equals(pd.DataFrame(result.table()))
    (axes,) = result.plot("Curve").axes
    assert "RMSD" in axes.get_xlabel() and any(len(line.get_xdata()) > 50 for line in axes.lines)
    result.plot().savefig(tmp_path / "main.pdf")
    assert (tmp_path / "main.pdf").read_bytes().startswith(b"%PDF")
    assert "data:image/png" in result._repr_html_()
    with pytest.raises(mdw.InputError, match="Curve"):
        result.plot("curv")
    tabs = widget._panel.tabs
    assert "Runs" not in tabs.buttons.options + tabs.menu.options and "Lags" in tabs.menu.options
    widget.panel = "Runs"  # which one run cannot fill, but which scripts may ask for
    assert not widget._status.error


def test_exports(widget, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    widget.selected_frames = [5, 900]
    menu = widget._shell.tools.children[1]
    for choice in (*menu.options[1:], "Table (CSV)"):
        menu.value = choice
        widget._exporter.wait()
    names = {
        f"good-turing{end}" for end in (".csv", "-2.csv", ".png", ".svg", ".npz", "-frames.pdb")
    }
    assert {path.name for path in tmp_path.iterdir()} == names
    table = pd.read_csv("good-turing.csv")
    np.testing.assert_allclose(table.rmsd_angstrom, widget.result.curves.distances, rtol=1e-6)
    pdb = md.load("good-turing-frames.pdb")
    a, b = 10 * pdb.xyz[:, pdb.top.select("name CA")]
    expected = kabsch_matrix(widget.trajectory.coordinates("ca", [5, 900]))[0, 1]
    assert np.sqrt(((a - b) ** 2).sum(axis=1).mean()) == pytest.approx(expected, abs=2e-3)
    exec(widget.python_code(), scope := {})
    assert scope["result"].finding == widget.result.finding


def test_a_saved_result_opens_with_or_without_its_trajectory(chignolin, tmp_path, monkeypatch):
    (old := tmp_path / "old").mkdir()
    chignolin.write(old / "run.xtc", range(300))
    chignolin.write(old / "top.pdb", [0])
    result = mdw.good_turing(mdw.load(old / "run.xtc", top=old / "top.pdb"), 7, select="cb")
    result.save(saved := tmp_path / "r.npz")
    with pytest.raises(mdw.InputError, match="an input"):
        result.save(old / "run.xtc")
    monkeypatch.delattr("mdwidgets.widgets.good_turing.widget.good_turing")

    here = mdw.GoodTuringWidget(saved)
    assert (here.wait().finding, here.stride, here.select) == (result.finding, 7, "cb")
    assert here._host.viewer.frames

    new = Path(shutil.move(old, tmp_path / "new"))
    away = mdw.GoodTuringWidget(saved)
    assert away.trajectory is None and away._panel.shown
    assert "run.xtc" in away._status.notices.value
    moved = mdw.load(new / "run.xtc", top=new / "top.pdb")
    assert mdw.GoodTuringWidget(saved, trajectory=moved)._host.viewer.frames
    with pytest.raises(mdw.InputError, match="not the trajectory"):
        mdw.GoodTuringWidget(saved, trajectory=chignolin)


def test_overlays_are_analysed_alike(widget):
    other = mdw.examples.chignolin("ff99sb-ildn")[:1000]
    widget.overlays = {"other": other}
    widget.wait()
    assert widget._compared["other"].finding == mdw.good_turing(other, 20).finding
    assert "other" in widget._panel.shown[0]._legend.value


@pytest.mark.parametrize(
    "name", ["GoodTuringWidget", "FoldingDegreeWidget", "RelevanceWidget", "ReductionWidget"]
)
def test_close_frees_every_widget_and_thread(chignolin, name):
    kind, alive = getattr(mdw, name), ipywidgets.widgets.widget._instances
    before, threads = set(alive), set(threading.enumerate())
    made = kind(chignolin[:600])
    made.wait()
    for title in made._panels():
        made.panel = title
        assert not made._status.error
    made._recompute()
    made.close()
    assert [alive[key] for key in set(alive) - before] == []
    assert set(threading.enumerate()) <= threads
    with pytest.raises(mdw.InputError, match="no setting 'strid'"):
        kind(chignolin, strid=3)
