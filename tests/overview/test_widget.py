import mdtraj as md
import numpy as np
import pytest

import mdwidgets as mdw
from mdwidgets.plots.overview import PANELS
from mdwidgets.plots.overview.landscapes import COLORINGS
from mdwidgets.plots.report.paragraph import methods_paragraph
from mdwidgets.plots.spec import Bars, Line
from mdwidgets.widgets.controls import atoms_menu
from tests.io.making import with_residues

pytestmark = pytest.mark.filterwarnings("ignore::mdwidgets.AnalysisWarning")


@pytest.fixture
def widget():
    opened = mdw.OverviewWidget(mdw.examples.chignolin_replicas()[::40])
    opened.wait()
    yield opened
    opened.close()


def test_every_panel_draws_and_the_structure_is_painted_with_the_rmsf(widget, tmp_path):
    result = widget.result
    assert widget.selected_frames == [result.typical_frame]
    np.testing.assert_array_equal(widget._decoration().residue_values(0), result.rmsf)
    for title in PANELS:
        widget.panel = title
        assert not widget._status.error
    widget.panel = "Landscapes"
    for widget.color in COLORINGS:
        assert len(widget._panel.shown) == 2 and not widget._status.error
    assert widget.result is result
    widget.panel = "RMSF"
    widget.export_table(tmp_path / "rmsf.csv")
    assert len((tmp_path / "rmsf.csv").read_text(encoding="utf-8").splitlines()) == 11


def test_runs_are_told_apart_in_real_time(widget):
    course, distribution = PANELS["RMSD"](widget.result)
    assert course.x.label == "Time in each run (ns)" and len(course.x.runs) == 3
    colors = [mark.color for mark in course.marks if isinstance(mark, Line)]
    assert len(set(colors)) == 3 and [mark.color for mark in distribution.marks] == colors
    for curve in distribution.marks:
        assert np.trapezoid(curve.x, curve.y) == pytest.approx(1, abs=0.05)
    history, _ = PANELS["Secondary structure"](widget.result)
    [strand] = (mark for mark in history.marks if isinstance(mark, Bars) and mark.label == "Strand")
    painted = (strand.value - strand.base).sum() / np.ptp(history.x.limits)
    assert painted == pytest.approx(widget.result.secondary_shares()[1].sum(), 0.02)


def test_the_reference_is_a_selected_frame_a_file_or_typical_again(widget, tmp_path):
    first = widget.result
    widget.selected_frames = [9]
    widget._refer()
    assert widget.wait().series["rmsd"][9] < 0.01 and widget._reference.value == "9"
    mdw.examples.chignolin_native().write(tmp_path / "native.pdb")
    widget._reference.value = str(tmp_path / "native.pdb")
    assert "the reference (native)" in widget.wait().finding
    widget._reference.value = "9999"
    with pytest.raises(mdw.InputError, match="reference frame"):
        widget.wait()
    widget._reference.value = ""
    assert widget.wait().finding == first.finding


def test_states_must_be_of_the_same_frames_and_are_not_saved(widget):
    states = mdw.metastable_states(widget.trajectory)
    widget.panel, widget.states = "Landscapes", states
    points = widget._content()[0].marks[0]
    assert np.bincount(points.index).tolist() == np.bincount(states.labels).tolist()
    assert "states" not in widget._state()
    with pytest.raises(mdw.InputError, match="states must be"):
        widget.states = mdw.metastable_states(widget.trajectory[::2])


@pytest.fixture
def strand():
    """A synthetic RNA whose last nucleotide moves."""
    names = ["P", "O5'", "C5'", "C4'", "C3'", "O3'"]
    empty = md.Trajectory(np.zeros((40, 0, 3)), md.Topology())
    strand = with_residues(empty, [("A", [(name, name[0]) for name in names])] * 12, 0.0)
    strand.xyz[:, -6:] += np.random.default_rng(0).normal(0, 0.02, (40, 1, 3))
    return strand


def test_a_nucleic_acids_findings_name_its_own_atoms_after_saving_too(strand, tmp_path):
    mdw.resolution_relevance(strand).save(tmp_path / "rna.npz")
    result = mdw.load_result(tmp_path / "rna.npz")
    for text in (result.finding, methods_paragraph([result], "")[0]):
        assert "C4′" in text and "Cα" not in text


def test_a_nucleic_acid_is_painted_too_and_its_menu_names_no_amino_acids_atoms(strand):
    widget = mdw.OverviewWidget(strand)
    rmsf = widget.wait().rmsf
    (model,) = widget._host.viewer.canvas._scene["models"]
    expected = widget._decoration().scale.hex(rmsf.repeat(6))
    assert [f"#{code:06x}" for code in model["colors"]] == list(expected)
    assert len(set(expected)) > 1 and "Cα" not in atoms_menu(widget)._options_labels
    widget.close()
