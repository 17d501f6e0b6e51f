"""The widget's tabs on the states, and their hand-over to BICePs."""

import mdtraj as md
import numpy as np
import pytest

import mdwidgets as mdw
from mdwidgets.analysis.relevance.states import compute
from mdwidgets.errors import SettingError, quiet
from mdwidgets.widgets.explorer import handovers

QUICK = {"compare": (), "checks": False, "stride": 10}


@pytest.fixture
def widget(chignolin):
    opened = mdw.RelevanceWidget(chignolin[::2], **QUICK)
    opened.wait(120)
    yield opened
    opened.close()


def test_the_slider_and_the_linkage_find_no_microstates_again(widget, monkeypatch):
    expected, first = mdw.metastable_states(widget.trajectory, 2, stride=10), widget.states
    assert first.n_states == widget._inputs._states.value == 4 and widget.n_states is None
    monkeypatch.delattr(compute, "find_microstates")
    widget.linkage, widget.n_clusters = "complete", 7
    assert widget.wait().states is widget.states is first
    widget._inputs._states.value = 2
    assert widget.wait().finding.startswith(expected.finding)
    np.testing.assert_array_equal(widget.states.labels, expected.labels)


def test_one_click_shows_a_state_and_a_second_what_differs(widget):
    states = widget.states
    widget._panel.shown[1].click(60.0, 2)
    assert widget.selected_frames[0] == states.medoids[2] and widget._decoration().ghosts
    assert set(states.labels[widget.selected_frames]) == {2}
    widget._panel.shown[0].click(10, 0)
    assert widget.selected_frames == states.medoids[[0, 2]].tolist()
    pair = widget.trajectory.to_mdtraj(widget.selected_frames, "ca")
    apart = 10 * np.linalg.norm(np.diff(pair.superpose(pair).xyz, axis=0)[0], axis=1)
    np.testing.assert_allclose(widget._panel.shown[1].plot.marks[0].value, apart, atol=0.01)
    widget._panel.shown[0].click(10, 1)
    assert widget._panel.shown[1].plot.name == "states in time"
    widget.n_states = 2
    widget.wait()
    assert widget.selected_frames[0] == widget.states.medoids[0]


def test_a_name_lasts_as_long_as_its_state(widget, tmp_path, monkeypatch):
    widget.show_state("B")
    widget._inputs._name.value = "<native>"
    widget.wait()
    widget.rename_state(3, "trap")
    with pytest.raises(SettingError, match="both be called"):
        widget.rename_state(0, "Trap")
    for n, names in ((2, ("A", "trap")), (None, ("A", "<native>", "C", "trap"))):
        widget.n_states = n
        assert widget.wait().states.names == names
    widget.select = "backbone"
    assert "<native>" in widget.wait().states.names
    assert "&lt;native&gt;" in widget._shell.finding.value
    with quiet():
        exec(widget.python_code(), space := {})
    assert space["result"].finding == widget.result.finding

    monkeypatch.chdir(tmp_path)
    widget.show_state("<native>")
    widget._export_state()
    widget._exporter.wait()
    with md.open(str(next(tmp_path.glob("state-*native*.xtc")))) as file:
        assert len(file) == len(widget.states.members("<native>"))


@pytest.mark.parametrize("part", ["result", "states"])
def test_saved_states_are_joined_again_without_the_trajectory(chignolin, tmp_path, part):
    first = mdw.RelevanceWidget(chignolin[::20].to_mdtraj(), compare=(), checks=False, reference=3)
    first.rename_state(1, "native")
    getattr(first, part).save(tmp_path / "saved.npz")
    again = mdw.RelevanceWidget(tmp_path / "saved.npz")
    assert again.trajectory is None and again.states.finding == first.states.finding
    for widget in (first, again):
        widget.n_states = 3
        widget.rename_state(0, "rest")
    np.testing.assert_equal(dict(again.states.table()), dict(first.states.table()))
    assert again.states.names[:2] == ("rest", "native")
    for widget in (first, again):
        widget.close()


def test_a_result_without_states_opens_on_its_curve_and_finds_them_when_asked(chignolin):
    widget = mdw.RelevanceWidget(mdw.resolution_relevance(chignolin[::20], checks=False))
    assert (widget.panel, widget.states) == ("Curves", None)
    widget.panel = "States"
    assert widget.wait().states.n_states == 4
    widget.close()


def test_the_default_hand_over_recovers_the_synthetic_truth(chignolin):
    explorer = mdw.Explorer(chignolin, tab="relevance")
    clusters = explorer["relevance"]
    clusters.compare, clusters.checks = (), False
    clusters.rename_state("B", "native")
    explorer.use_clusters()
    explorer["biceps"].wait()
    posterior = explorer["biceps"].posterior
    ensemble = posterior.ensemble
    assert 24 <= ensemble.n_states <= 48
    assert ensemble.macrostate_names == ("A", "native", "C", "D") and "native" in posterior.finding
    prior = np.bincount(ensemble.macrostates, ensemble.prior)
    np.testing.assert_allclose(prior, clusters.states.populations)
    native = mdw.examples.chignolin_native().to_mdtraj(select="ca")
    folded = md.rmsd(chignolin.to_mdtraj(select="ca"), native) < 0.15
    truth = mdw.examples.chignolin_truth()["populations"]["folded"]
    assert posterior.frame_weights[folded].sum() == pytest.approx(truth, abs=0.1)
    by_state = np.bincount(ensemble.macrostates, posterior.populations)
    assert by_state[1] == pytest.approx(truth, abs=0.1)
    explorer.close()
    # The prior and the data favour sets of replicas that differ in five states. A ladder that
    # reaches the posterior only from the uniform prior gives scores 0.4 apart, and warns with
    # most seeds. This one warns with about one in six.
    with quiet():
        results = [posterior, *(mdw.biceps(ensemble, seed=seed) for seed in range(1, 6))]
    assert np.ptp([result.score.total for result in results]) < 0.15
    assert sum(bool(result.warnings) for result in results) <= 3


@pytest.mark.parametrize("cut", [{}, {"n_clusters": 25}, {"cutoff": 0.9}])
def test_a_given_cut_is_handed_over_and_every_hand_over_has_its_script(chignolin, cut):
    explorer = mdw.Explorer(chignolin[::25], tab="relevance")
    clusters, handed = explorer["relevance"], []
    for name, value in {"compare": (), "checks": False, "linkage": "complete", **cut}.items():
        setattr(clusters, name, value)
    explorer._measurement_table = mdw.examples.chignolin_measurements
    explorer._install = lambda name, ensemble, source, **_: handed.append(ensemble)
    handovers.clusters(explorer, lambda *_: None)
    expected = clusters.partition if cut else clusters.states.partition()
    with quiet():
        again = eval(handed[0].python_code(), {"mdw": mdw})
    for ensemble in (handed[0], again):
        np.testing.assert_array_equal(ensemble.frame_states, expected.labels)
        assert ensemble.macrostate_names == clusters.states.names
    explorer.close()


def test_a_comparison_is_no_part_of_the_report(widget):
    widget.show_state("A", against="B")
    assert widget._panel.content[1].name == "differences"
    assert widget._guest.panels()["States"](widget.result)[1].name == "states in time"


def test_with_one_state_no_empty_panel_is_opened_or_offered(chignolin):
    explorer = mdw.Explorer(chignolin[::50], tab="relevance")
    explorer["relevance"].n_states = 1
    explorer.wait()
    assert "Transitions" not in explorer["relevance"]._panel.tabs.buttons.options
    explorer.tab = "biceps"
    assert explorer["biceps"].panel == "Populations"
    explorer.close()
