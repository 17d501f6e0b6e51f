"""Settings mean the same however they are given."""

from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest

import mdwidgets as mdw
from mdwidgets.analysis.relevance.comparison import upgrade

pytestmark = pytest.mark.usefixtures("small_maps")


@pytest.fixture(scope="module")
def short():
    return mdw.examples.chignolin()[::100]


@pytest.mark.parametrize("name", ["checks", "validate"])
def test_either_spelling_turns_the_checks_off(short, name):
    assert mdw.reduce_trajectory(short, metric="rmsd", **{name: False}).fidelity is None
    assert mdw.resolution_relevance(short, **{name: False}).validation is None
    for kind, field in ((mdw.ReductionWidget, "fidelity"), (mdw.RelevanceWidget, "validation")):
        widget = kind(short, **{name: False})
        try:
            assert widget.has_trait(name) and getattr(widget.wait(), field) is None
            setattr(widget, name, True)
            assert getattr(widget.wait(), field) is not None
        finally:
            widget.close()


@pytest.mark.parametrize(("metric", "threshold"), [("tm", 0.7), ("rmsd", 1.5)])
def test_the_threshold_comes_second(short, metric, threshold):
    widget = mdw.ReductionWidget(short, threshold, metric=metric, checks=False)
    try:
        assert widget.threshold == widget.wait().threshold == threshold
    finally:
        widget.close()


def test_a_timeline_saved_without_runs_regains_them(short, tmp_path):
    short[:40].write(tmp_path / "a.pdb")
    short[40:].write(tmp_path / "b.pdb")
    traj = mdw.load([tmp_path / "a.pdb", tmp_path / "b.pdb"], runs="independent")
    result = mdw.reduce_trajectory(traj, metric="rmsd", checks=False)
    replace(result, timeline=replace(result.timeline, run_starts=(0,))).save(tmp_path / "r.npz")
    assert mdw.load_result(tmp_path / "r.npz").timeline.run_starts == (0, 40)


def test_a_result_without_checks_does_not_turn_a_widgets_off(short):
    for kind, function, field, change in (
        (mdw.ReductionWidget, mdw.reduce_trajectory, "fidelity", {"metric": "rmsd"}),
        (mdw.RelevanceWidget, mdw.resolution_relevance, "validation", {"linkage": "ward"}),
    ):
        with closing(kind(function(short, checks=False), **change)) as widget:
            assert getattr(widget.wait(), field) is not None


def test_a_ranking_has_times_and_an_old_one_its_frames(short, tmp_path):
    ranking = mdw.compare_linkages(short, "Ward", "ca", np.int8(1))
    assert ranking.settings == {
        "linkages": ["ward"],
        "selections": ["ca"],
        "stride": 1,
        "fit": None,
    }
    np.testing.assert_allclose(ranking.time, short.time)
    fields = {"inputs": ranking.inputs, "stride": 7}
    upgrade(fields)
    np.testing.assert_array_equal(fields["timeline"].source_of(range(100)), short.source_frames)


def test_the_matrix_chooses_a_stride(monkeypatch):
    monkeypatch.setattr("mdwidgets.analysis.rmsd._QUICK_FRAMES", 50)
    traj = mdw.examples.chignolin()[:120]
    assert np.array_equal(mdw.rmsd_matrix(traj, stride=None), mdw.rmsd_matrix(traj, stride=3))
