"""The widget and its plots, without a browser."""

import numpy as np
import pytest

import mdwidgets as mdw
from mdwidgets.analysis.relevance import LINKAGES, curve, sample
from mdwidgets.errors import FileError, SettingError, TooLargeError, quiet
from mdwidgets.plots.layout import scales
from mdwidgets.plots.relevance import COMPARISON_PANELS, PANELS
from mdwidgets.plots.spec import Plot, parts
from mdwidgets.plots.static import render
from tests.oracles import ca_trajectory, synthetic_frames


@pytest.fixture
def opened():
    widgets = []

    def open_widget(*arguments, **settings):
        widgets.append(mdw.RelevanceWidget(*arguments, **settings))
        widgets[-1].wait(120)
        return widgets[-1]

    yield open_widget
    for widget in widgets:
        widget.close()


@pytest.fixture
def widget(opened, chignolin):
    return opened(chignolin, stride=40)


def click(widget, panel, x, y, part=0):
    widget.panel = panel
    widget._panel.shown[part].click(x, y)
    return widget.wait()


def counted(monkeypatch, module, name):
    calls, original = [], getattr(module, name)
    monkeypatch.setattr(module, name, lambda *a: calls.append(a) or original(*a))
    return calls


def test_it_opens_on_the_most_relevant_partition(widget):
    result = widget.result
    assert (
        widget.partition.n_clusters
        == result.best_n_clusters
        == round(widget._inputs._clusters.value)
    )
    assert sorted(c.linkage for c in result.curves) == sorted(LINKAGES)
    assert widget.selected_frames[0] == widget.states.medoids[0] and widget.panel == "States"
    assert result.validation is not None


def test_new_settings_reuse_the_matrix_and_the_trees(widget, chignolin, monkeypatch):
    matrices = counted(monkeypatch, sample, "condensed")
    trees = counted(monkeypatch, curve, "build_tree")
    widget.linkage = "ward"
    widget.wait()
    widget.n_clusters = 11
    result = widget.wait()
    assert (len(matrices), len(trees)) == (0, 0)
    with quiet():
        expected = mdw.resolution_relevance(chignolin, "ward", 40, n_clusters=11)
    np.testing.assert_equal(dict(result.table()), dict(expected.table()))
    del matrices[:], trees[:]
    widget.select = "cb"
    widget.wait()
    assert (len(matrices), len(trees)) == (1, 7)


def test_the_main_curve_comes_first(widget):
    seen = []
    widget.observe(lambda c: seen.append((len(c.new.curves), bool(c.new.validation))), "result")
    widget.stride = 50
    widget.wait()
    assert seen == [(1, False), (7, False), (7, True)]


def test_a_cutoff_and_a_number_of_clusters_replace_each_other(widget):
    widget.n_clusters = 200
    widget.cutoff = 2.0
    assert widget.n_clusters is None
    assert widget.partition.n_clusters == 1 + (widget.result.tree[:, 2] > 2).sum()
    widget.linkage = "ward"
    assert widget.cutoff is None
    with pytest.raises(SettingError, match="no cut-off"):
        widget.cutoff = 1.0
    widget.n_clusters = 200
    widget.stride = 100
    assert widget.partition.n_clusters == widget.n_clusters == 100
    widget.n_clusters = 101
    with pytest.raises(SettingError, match="1 to 100"):
        widget.wait()


def test_controls_set_the_traits(widget):
    boxes = widget._inputs.more[-1].children
    boxes[1].value, boxes[-1].value = False, True
    widget._inputs._cutoff.value = "1.5"
    assert (widget.compare, widget.cutoff) == (LINKAGES[1:], 1.5)
    assert len(widget.wait().curves) == 18
    widget._inputs._clusters.value = 12
    assert (widget.n_clusters, widget.cutoff, widget._inputs._cutoff.value) == (12, None, "")
    widget.stride = 200
    assert len(widget.partition.frames) == 50
    assert 10**widget._inputs._clusters.max == pytest.approx(50)


def test_clicks_set_k_and_the_linkage(widget):
    result = widget.result
    assert click(widget, "Curves", result.resolution[4], result.relevance[4]).chosen_n_clusters == 5
    best = result.best_n_clusters - 1
    click(widget, "Curves", result.resolution[best] + 0.005, result.relevance[best])
    assert widget.n_clusters is None
    assert click(widget, "Checks", 30.2, 0.5, part=1).chosen_n_clusters == 30
    assert click(widget, "Ranking", 0, -6).linkage == result.curves[-1].linkage == "single"


def test_a_click_on_a_cluster_shows_its_medoid_and_members(widget):
    widget.n_clusters = 5
    partition, result = widget.partition, widget.result

    def check(cluster, partition=partition):
        assert widget.selected_frames[0] == partition.medoids[cluster]
        assert set(widget.selected_frames) <= set(partition.members(cluster))
        assert len(widget.selected_frames) >= min(6, partition.sizes[cluster])

    at = np.flatnonzero(partition.labels == 1)[3]
    click(widget, "Map", *result.validation.frame_map.coordinates[at])
    check(1)
    assert widget._decoration().ghosts
    click(widget, "Time", 1.0, 3, part=1)
    check(2)
    click(widget, "Time", result.time[at] / 1000, 2)
    check(1)
    widget.show_cluster(0)
    check(0)
    click(widget, "Tree", 3, 0.5)
    branches = result.partition(20)
    branch = branches.medoids.tolist().index(widget.selected_frames[0])
    check(branch, branches)
    assert widget._panel.shown[0].plot.x.ticks[3] == str(branches.sizes[branch])
    widget.selected_frames = [partition.frames[at], 1]
    assert widget._decoration().names == ["cluster 1", ""]


def test_a_saved_result_is_explored_without_its_trajectory(opened, tmp_path, monkeypatch):
    with quiet():
        result = mdw.resolution_relevance(ca_trajectory(synthetic_frames(150, 6)), "ward")
    result.save(tmp_path / "saved.npz")
    trees = counted(monkeypatch, curve, "build_tree")
    widget = opened(tmp_path / "saved.npz")
    widget.n_clusters = 8
    np.testing.assert_array_equal(widget.partition.medoids, result.partition(8).medoids)
    for panel in PANELS:
        widget.panel = panel
        assert widget._panel.shown
    assert opened(tmp_path / "saved.npz", n_clusters=3).partition.n_clusters == 3
    assert not trees
    widget.linkage = "average"
    with pytest.raises(FileError, match="needs the trajectory"):
        widget.wait()


@pytest.mark.parametrize(
    "settings",
    [{"compare_selections": ["ca", "cb"]}, {"cutoff": 1.5, "select": [4, 11, 32, 44, 58]}],
)
def test_a_saved_state_reopens_without_recomputing(opened, chignolin, settings, monkeypatch):
    first = opened(chignolin[::80], **settings)
    trees = counted(monkeypatch, curve, "build_tree")
    again = opened(first.result, **first._state())
    assert again.result is first.result
    again.n_clusters = 4
    assert again.partition.n_clusters == 4
    assert not trees


def test_a_ranking_opens_too(opened, chignolin):
    ranking = mdw.compare_linkages(chignolin, stride=80)
    widget = opened(ranking, panel="Ranking")
    assert widget.result is ranking
    assert len(widget._panel.shown) == 2
    widget.n_clusters = 3
    assert widget.wait().curve.name == ranking.curves[0].name
    for draw in COMPARISON_PANELS.values():
        assert render(draw(ranking), dpi=30).startswith(b"\x89PNG")


def test_many_frames_get_a_stride_that_is_named(opened, monkeypatch):
    assert sample.quick_stride(10**6, 10) == 200
    assert sample.quick_stride(10**6, 5000) == 500
    monkeypatch.setattr("mdwidgets.analysis.rmsd._QUICK_FRAMES", 200)
    xyz = np.random.default_rng(0).standard_normal((10**5, 4, 3), np.float32)
    widget = opened(ca_trajectory(xyz + synthetic_frames(1, 4)))
    assert "200 frames (automatic stride 500)" in widget._shell.finding.value
    widget.stride = 1
    with pytest.raises(TooLargeError, match="stride="):
        widget.wait()


@pytest.mark.parametrize("frames", [range(0, 10_000, 80), [0, 1, 900], [5] * 9])
def test_every_panel_has_finite_axes_for_every_cut(chignolin, frames):
    for k in (1, 2, None, len(frames)):
        with quiet():
            result = mdw.resolution_relevance(chignolin.take(frames), "median", n_clusters=k)
        for draw in PANELS.values():
            for part in parts(draw(result)):
                if isinstance(part, Plot):
                    assert all(0 < abs(s.high - s.low) < np.inf for s in scales(part))


def test_every_panel_is_exported(widget, tmp_path):
    for panel in ("States", *PANELS):
        widget.panel = panel
        widget.export_figure(tmp_path / "figure.svg")
        assert widget._panel.shown[0].plot.x.label in (tmp_path / "figure.svg").read_text()
