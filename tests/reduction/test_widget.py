import shutil
from pathlib import Path

import numpy as np
import pytest

import mdwidgets as mdw
from mdwidgets.analysis.reduction import segments
from mdwidgets.analysis.result import read_saved
from mdwidgets.examples.trajectories import DATA
from mdwidgets.plots.colors import run_color
from mdwidgets.plots.reduction import EMPTY, MAIN, PANELS
from mdwidgets.plots.spec import Line, Note, Plot, parts
from mdwidgets.plots.static import save_figure
from tests.oracles import ca_trajectory, kabsch_matrix, load_reference, synthetic_frames
from tests.reduction.plain import independent_runs, stable_run, trajectory

V1 = Path(__file__).parents[1] / "formats" / "v1"


@pytest.fixture
def make(small_maps):
    made = []

    def widget(*arguments, **settings):
        made.append(mdw.ReductionWidget(*arguments, **settings))
        made[-1].wait()
        return made[-1]

    yield widget
    for one in made:
        one.close()


@pytest.fixture
def widget(make, chignolin):
    return make(chignolin[:1000])


def test_it_shows_what_the_function_returns_and_the_call_that_does(widget, chignolin):
    widget.threshold, widget.segment_length, widget.per_segment = 0.5, 100, 3
    expected = mdw.reduce_trajectory(chignolin[:1000], 100, 0.5, 3)
    assert widget.wait().finding == expected.finding
    names = {}
    exec(widget.python_code(), names)
    np.testing.assert_array_equal(names["result"].frames, expected.frames)


def test_the_main_plot_comes_before_the_checks_and_nothing_is_done_twice(widget, monkeypatch):
    seen = []
    widget.observe(lambda change: seen.append(change.new), "result")
    widget.threshold = 0.5
    widget.wait()
    assert [result.fidelity is not None for result in seen] == [False, True]
    unchecked = mdw.reduce_trajectory(widget.trajectory[:50], checks=False)
    assert [EMPTY["Coverage"](result) for result in (*seen, unchecked)] == [False, False, True]
    monkeypatch.setattr(segments, "filter_segments", None)
    monkeypatch.setattr(segments, "choose_medoids", None)
    widget.threshold, widget.reference = None, 5
    assert widget.wait().reference_scores.argmax() == 5


def test_keep_and_per_segment_replace_each_other(widget, chignolin):
    widget.per_segment = 2
    assert len(widget.wait().frames) == 20 and widget._amount.mode.value == "per segment"
    widget.keep = 0.1
    assert widget.per_segment is None and widget.wait().fraction == pytest.approx(0.1, rel=0.03)
    before = widget.result
    widget._amount.mode.value = "per segment"
    assert (widget.keep, widget.per_segment) == (None, before.per_segment)
    assert widget.wait().segment_length == before.segment_length
    widget._amount.mode.value = "in all"
    assert widget.per_segment is None and widget.keep == pytest.approx(0.1, rel=0.05)
    with pytest.raises(mdw.InputError, match="Give one"):
        mdw.ReductionWidget(chignolin, keep=0.1, per_segment=2)


def test_a_threshold_belongs_to_its_metric(make, chignolin):
    widget = make(chignolin[:500], threshold=1.5, metric="rmsd")
    assert widget.result.threshold == widget._threshold.slider.value == 1.5
    widget.metric = "tm"
    assert widget.threshold is None
    assert widget.wait().threshold == widget._threshold.slider.value
    assert widget._threshold.slider.max == 1
    with pytest.raises(mdw.InputError, match="at most 1"):
        widget.threshold = 1.5
    with widget.hold_trait_notifications():
        widget.threshold, widget.metric = 2.0, "rmsd"
    assert widget.wait().threshold == 2


def test_the_slider_resolves_a_proteins_scores(make, data):
    widget = make(load_reference(data, "adk-transition"))
    slider = widget._threshold.slider
    assert 0.9 < slider.min < widget.result.threshold < slider.max == 1
    assert widget._threshold.histogram.value.count("<rect") > 2
    slider.value = 0.99
    assert widget.wait().threshold == 0.99


def test_references_are_checked_at_once_and_kept_as_plain_data(widget, chignolin):
    widget.reference = mdw.examples.chignolin_native()
    assert widget.reference == str(DATA / "chignolin.pdb")
    widget.reference = chignolin.to_mdtraj([12])
    assert widget.wait().reference_scores.argmax() == 12
    for bad in (1000, "absent.pdb", ca_trajectory(synthetic_frames(1, 12))):
        with pytest.raises(mdw.InputError):
            widget.reference = bad
    widget.selected_frames = [77]
    widget._refer()
    assert widget.wait().reference_label == "frame 77"
    widget._reference.value = ""
    assert widget.reference is None
    assert widget.wait().reference_label in widget._reference.placeholder


def test_a_click_shows_a_frame_on_its_representative_and_follows_it(widget):
    result, figure = widget.result, widget._panel.shown[0]
    x = figure.plot.marks[0].x
    kept = int(result.frames[3])
    figure.click(x[kept + 1], result.reference_scores[kept] + 0.003)
    assert widget.selected_frames == [kept]
    frame = next(f for f in result.reference_scores.argsort() if f not in result.survivors)
    figure.click(x[frame], result.reference_scores[frame])
    assert widget.selected_frames == [frame, result.representative_of[frame]]
    score = mdw.tm_scores(widget.trajectory, int(result.representative_of[frame]), d0=result.d0)[
        frame
    ]
    assert f"TM-score {score:.3f}" in widget._host.viewer.labels.value
    widget.keep = 0.3
    standing = widget.wait().representative_of[frame]
    assert standing != result.representative_of[frame]
    assert widget.selected_frames == list(dict.fromkeys([frame, standing]))


def test_a_click_on_the_histogram_sets_the_threshold(widget):
    widget.panel = "Threshold"
    d0 = widget.result.d0
    widget._panel.shown[0].click(0.9, 3)
    assert (widget.wait().threshold, widget.result.d0) == (0.9, d0)
    widget.method = "cover"
    widget.wait()
    widget._panel.shown[0].click(1.2, 3)
    assert widget.wait().radius <= widget.radius == 1.2


def test_dragging_the_threshold_holds_the_d0_that_it_was_seen_with(widget):
    d0 = widget.result.d0
    widget._threshold.slider.value = 0.9
    assert widget.wait().d0 == widget.d0 == d0 > 0.5
    widget.threshold = None
    assert widget.d0 is None
    widget.threshold = 0.5
    assert widget.wait().d0 == 0.5


def test_the_newest_setting_decides_the_method(widget, make, tmp_path):
    widget.threshold, widget.per_segment, widget.radius = 0.5, 3, 1.5
    assert (widget.method, widget.threshold, widget.per_segment) == ("cover", None, None)
    widget.wait().save(tmp_path / "cover.npz")
    assert widget._amount.keep.value == pytest.approx(widget.result.fraction)
    saved = make(tmp_path / "cover.npz")
    assert saved.radius == 1.5 and saved.result.finding == widget.result.finding
    for title in PANELS:
        saved.panel = title
        assert not saved._status.error and not isinstance(saved._content(), Note)
    widget.keep = 0.05
    assert (widget.radius, widget.wait().method, len(widget.result.frames)) == (None, "cover", 50)
    assert widget._amount.radius.value == pytest.approx(widget.result.radius + 0.005, abs=0.005)
    widget.segment_length = 100
    assert (widget.wait().method, widget.keep) == ("segments", 0.05)


def test_a_fit_and_the_tm_score_replace_each_other(make, chignolin):
    widget = make(chignolin[:200], threshold=1.5, select="resid 8 and name CZ2", fit="ca")
    assert (widget.result.metric, widget.result.threshold) == ("rmsd", 1.5)
    widget.select, widget.metric = "ca", "tm"
    assert (widget.fit, widget.wait().metric) == (None, "tm")
    widget.method, widget.fit = "cover", "backbone"
    assert make(widget.wait()).metric == widget.metric == "tm"
    widget.method = "segments"
    assert (widget.wait().metric, widget.result.settings["fit"]) == ("rmsd", "backbone")
    with pytest.raises(mdw.InputError, match="metric='rmsd'"):
        mdw.ReductionWidget(chignolin, metric="tm", fit="backbone")


def test_a_result_of_the_first_release_owns_up_to_its_control_and_finds_its_radius():
    result = read_saved(V1 / "session.npz").tabs["reduction"].result
    assert "matched by time" in result.finding and "none of which" not in result.finding
    xyz = result.open_trajectory().coordinates()
    worst = kabsch_matrix(xyz[result.frames], xyz).min(axis=0).max()
    assert result.radius == pytest.approx(worst, abs=1e-3)


def test_the_player_runs_through_the_kept_frames_even_as_they_change(widget):
    widget.play()
    player = widget._host.viewer.player
    player.value = 4
    assert player.playing and widget.selected_frames == [widget.result.frames[4]]
    widget.keep = 0.1
    frames = widget.wait().frames
    player.value = 50
    assert player.playing and widget.selected_frames == [frames[50]]


def test_saving_twice_makes_new_files(widget, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for _ in range(2):
        widget._save("dcd")
        widget._exporter.wait(60)
    names = {"reduced.dcd", "reduced.dcd.csv", "reduced-2.dcd", "reduced-2.dcd.csv"}
    assert {path.name for path in tmp_path.iterdir()} == names


def test_a_saved_result_opens_without_its_files_or_any_computing(make, tmp_path, monkeypatch):
    (folder := tmp_path / "gone").mkdir()
    traj = independent_runs(folder, [synthetic_frames(n, 12) for n in (200, 90)])
    native = shutil.copy(folder / "top.pdb", tmp_path / "native.pdb")
    result = mdw.reduce_trajectory(traj, threshold=1.2, metric="rmsd", reference=native)
    result.save(tmp_path / "saved.npz")
    monkeypatch.setattr("mdwidgets.widgets.reduction.widget.reduce_trajectory", None)
    native.unlink()
    assert make(tmp_path / "saved.npz").trajectory is not None
    state = make(result)._state()
    assert make(mdw.load_result(tmp_path / "saved.npz"), **state).result.finding == result.finding
    shutil.rmtree(folder)
    widget = make(tmp_path / "saved.npz")
    assert widget.result.finding == result.finding and widget.threshold == 1.2
    for title in PANELS:
        widget.panel = title
        assert not isinstance(widget._content(), Note)


def test_thinning_a_long_run_keeps_a_one_frame_spike(make):
    xyz = stable_run(1000, 8, [999])
    frames = np.arange(30_000) % 999
    frames[23_457] = 999
    widget = make(trajectory(xyz).take(frames), keep=0.001, metric="rmsd", reference=0)
    spike = widget.result.reference_scores[23_457]
    drawn = widget._panel.shown[0].figure.marks[0]
    assert len(drawn.y) < 5000 and np.nanmax(drawn.y) == spike > 2
    widget._panel.shown[0].click(23_400, spike)
    assert widget.selected_frames == [23_457]


@pytest.mark.parametrize("frames", [1, 2, 60])
def test_every_panel_draws_for_any_length(frames, tmp_path):
    result = mdw.reduce_trajectory(trajectory(synthetic_frames(frames, 12)))
    for title, panel in PANELS.items():
        content = panel(result)
        assert all(part.x.label for part in parts(content) if isinstance(part, Plot))
        if frames == 1 and title in MAIN:
            save_figure(content, tmp_path / f"{title}.svg")
            assert (tmp_path / f"{title}.svg").stat().st_size > 500


def test_the_axis_shows_original_times_or_numbers(chignolin, tmp_path):
    def axis(traj):
        plot = PANELS["Story"](mdw.reduce_trajectory(traj, checks=False))
        return plot.x.label, plot.marks[0].x

    label, x = axis(chignolin[100:1000:3])
    assert label == "Time (ns)"
    np.testing.assert_allclose(x, chignolin.time[100:1000:3] / 1000)


def test_plots_against_time_tell_runs_apart(small_maps, tmp_path):
    traj = independent_runs(tmp_path, [synthetic_frames(60, 9, seed) for seed in (0, 1)])
    result = mdw.reduce_trajectory(traj[::2])
    story = PANELS["Story"](result)
    assert [mark.color for mark in story.marks[:2]] == [run_color(0), run_color(1)]
    for plot in (PANELS["Before and after"](result), PANELS["Coverage"](result)[1]):
        lines = [mark for mark in plot.marks if isinstance(mark, Line)]
        assert len(plot.x.runs) == 2 and {np.isnan(line.y).sum() for line in lines} == {1}
    np.testing.assert_array_equal(result.table()["run"], result.frames >= 30)


def test_zooming_into_the_coverage_reaches_single_frames(widget):
    widget.panel = "Coverage"
    far, figure = widget.wait().fidelity.coverage["reduced"].distances, widget._panel.shown[1]
    assert len(figure._in_view.marks[1].x) < len(far) / 2
    figure.zoom((0.5, 0.5 + 40 / len(far)), (0, 1))
    x, y = (
        np.asarray(values) for values in (figure._in_view.marks[1].x, figure._in_view.marks[1].y)
    )
    figure.click(x[20], y[20])
    frame = widget.selected_frames[0]
    np.testing.assert_array_equal(y[10:30], far[frame - 10 : frame + 10])
