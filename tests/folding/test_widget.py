"""The figures, and the widget without a browser."""

from types import SimpleNamespace

import numpy as np
import pytest

import mdwidgets as mdw
from benchmarks.bench_folding import helix_coil
from mdwidgets.plots.colors import category, run_color
from mdwidgets.plots.folding import PANELS
from mdwidgets.plots.links import Click
from mdwidgets.plots.spec import Band, Heatmap, Line, Plot, Points, Text, parts
from mdwidgets.plots.static import save_figure
from mdwidgets.plots.thin import thin_map
from tests.oracles import ca_trajectory, load_reference, synthetic_frames


@pytest.fixture
def show():
    opened = []

    def make(*arguments, **settings):
        opened.append(widget := mdw.FoldingDegreeWidget(*arguments, **settings))
        widget.wait()
        return widget

    yield make
    for widget in opened:
        widget.close()


def click(widget, x, y, part=0):
    widget._panel.shown[part].click(x, y)


def visit_everything(widget):
    for title in PANELS:
        widget.panel = title
        for figure in widget._panel.shown:
            x, y = figure._x, figure._y
            figure.click((x.low + x.high) / 2, y.low + 0.3 * (y.high - y.low))
            link = figure.plot.link
            if link and link.brush:
                assert len(link.brush((x.low, x.high), (y.low, y.high)))
            if figure.plot.readout:
                assert figure.plot.readout(Click(x.low, y.low, None))
            assert not widget._status.error, title


@pytest.mark.parametrize(
    "case",
    [
        lambda: (helix_coil(1, 3), {}),
        lambda: (helix_coil(2, 5), {"reference": "helix"}),
        lambda: (helix_coil(900, 12), {"segments": "2-11", "weights": np.arange(900) % 3}),
        lambda: (mdw.load(helix_coil(900, 12)).take([5, 6, 7, 300, 899], [1, 0, 2, 3, 4]), {}),
        lambda: (helix_coil(700, 9).stack(helix_coil(700, 40, 1)), {"stride": 3}),
    ],
    ids=["one frame", "two frames", "one axis", "weighted and uneven", "two chains"],
)
def test_every_tab_draws_and_answers_clicks(show, case):
    traj, settings = case()
    visit_everything(show(traj, **settings))


def test_a_protein_opens_with_a_map_of_its_segments(show, data):
    w = show(load_reference(data, "adk-transition"), panel="Segments")
    (picture,) = w._panel.shown[0].plot.marks
    np.testing.assert_array_equal(picture.values, w.result.variables)
    visit_everything(w)


def test_a_saved_result_is_drawn_and_revised_without_its_trajectory(show, tmp_path):
    weights = np.linspace(0, 1, 2000)
    settings = {"segments": "2-5, 6-9", "tolerance": 0.8, "bins": 14, "structure": 3}
    made = mdw.folding_degree(helix_coil(2000, 10), weights=weights, **settings)
    made.save(tmp_path / "r.npz")
    for title, panel in PANELS.items():
        save_figure(panel(mdw.load_result(tmp_path / "r.npz")), tmp_path / f"{title}.svg")
    assert "Reweighted" in (tmp_path / "Free energy.svg").read_text()
    w = show(tmp_path / "r.npz")
    assert {name: getattr(w, name) for name in settings} == settings
    assert w.result.finding == made.finding
    w.tolerance = 0.4
    assert w.wait().finding == made.revise(tolerance=0.4).finding
    w.method = "full"
    with pytest.raises(mdw.InputError, match="needs the trajectory"):
        w.wait()


def test_a_result_reopens_with_the_widgets_state_and_no_new_work(show, chignolin, tmp_path):
    settings = {"structure": chignolin.to_mdtraj([620]), "weights": np.arange(10_000.0)}
    w = show(chignolin, stride=2, axes=[(4, 6), (7, 7)], residue=8, **settings)
    w.ends = [basin.position for basin in w.result.surface.basins[::-1][:2]]
    w.wait().save(tmp_path / "r.npz")
    saved = mdw.load_result(tmp_path / "r.npz")
    again = show(saved, **w._state())
    assert again.result is saved
    assert (again.axes, again.residue, again.ends) == ("4-6, 7", 8, w.ends)


def test_one_odd_frame_in_many_stays_on_the_map_and_in_the_lanes():
    traj = mdw.load(helix_coil(300, 10))
    degrees = mdw.folding_degree(traj).values[:, 1:-1]
    frames = np.resize(np.flatnonzero(degrees.max(axis=1) < 5), 200_000)
    frames[123_456] = degrees.min(axis=1).argmax()
    r = mdw.folding_degree(traj.take(frames), reference="helix", segments="2-9")
    (picture,) = (mark for mark in PANELS["Residues"](r).marks if isinstance(mark, Heatmap))
    drawn = thin_map(picture.values)
    at = 123_456 * drawn.shape[1] // 200_000
    np.testing.assert_array_equal(drawn[:, at], r.values[123_456])
    assert np.nanmax(np.delete(drawn, at, axis=1)) < 5
    (band,) = (mark for mark in PANELS["Segments"](r).marks if isinstance(mark, Band))
    assert band.high.max() == r.variables.max()


def test_a_new_tolerance_reuses_the_degrees_and_keeps_the_axes(show, chignolin):
    w = show(chignolin := chignolin[::2])
    first = w.result
    w.tolerance = 0.5
    assert w.wait().values is first.values
    assert w.result.axes == first.axes
    assert w.result.finding == mdw.folding_degree(chignolin, tolerance=0.5).finding
    w.stride = 2
    assert len(w.wait().values) == 2500
    w.stride = 1
    assert w.wait().values is first.values


def test_two_basins_give_a_path_and_other_clicks_only_give_frames(show, chignolin):
    w = show(chignolin)
    surface = w.result.surface
    click(w, *surface.basin("C").position)
    assert sorted(w.selected_frames) == w.result.frames_at(surface.basin("C").position).tolist()
    click(w, 0.3, 0.6)
    assert w.ends is None
    click(w, *surface.basin("B").position)
    assert w.wait().landscape.ends == ("C", "B")
    path = w.result.path
    click(w, path.distance[path.saddle], path.energy.max(), part=1)
    assert sorted(w.selected_frames) == w.result.frames_at(path.points[path.saddle]).tolist()
    assert "Saddle" in w._host.viewer.labels.value
    w.play_path()
    w._host.viewer.slider.value = 3
    assert w.selected_frames == [w.result.path_frames()[3]]
    w.segments = "4-6, 7-8"
    assert w.ends is None


def test_the_axis_menus_choose_a_surface_or_a_curve(show, chignolin):
    w = show(chignolin, stride=5)
    x, y = w._own._axes
    assert (x.value, y.value) == ("4-7", "8-9")
    x.value = "2-3"
    assert w.wait().axes == (0, 2)
    y.value = "none"
    assert w.wait().surface.energy.ndim == 1
    w.segments = [(2, 5), (6, 9)]
    assert [s.name for s in w.wait().segments] == [x.value, y.value] == ["2-5", "6-9"]


def test_weights_add_a_second_surface_whose_clicks_skip_weightless_frames(show, chignolin):
    w = show(chignolin)
    original = w.result.surface.energy
    w.weights = np.arange(10_000) % 2
    np.testing.assert_array_equal(w.wait().surface.energy, original)
    assert [plot.title for plot in parts(w._content()) if isinstance(plot, Plot)] == [
        "Original",
        "Reweighted",
    ]
    click(w, 0.5, 0.5, part=1)
    assert w.selected_frames and all(frame % 2 for frame in w.selected_frames)
    w.weights = None
    assert w.wait().reweighted is None


def test_a_frame_that_the_stride_skips_is_coloured_by_its_own_degrees(show, chignolin):
    w = show(chignolin, stride=100, selected_frames=[651])
    w.wait()
    exact = show(chignolin[651:652], selected_frames=[0])
    colors = [own._host.viewer.canvas._scene["models"][0]["colors"] for own in (w, exact)]
    assert colors[0] == colors[1]
    assert len(set(colors[0])) > 5


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("tolerance", 0),
        ("segments", "5-50"),
        ("axes", "B:2-3"),
        ("exponents", (4, 4)),
        ("weights", [1, 2]),
        ("weights", 3),
        ("residue", 1),
        ("states", "A"),
        ("states", SimpleNamespace(labels=np.zeros(7, int), names=("A",))),
    ],
)
def test_a_bad_value_is_refused_and_the_trait_keeps_its_own(show, chignolin, name, value):
    w = show(chignolin[:100])
    before = getattr(w, name)
    with pytest.raises(mdw.InputError):
        setattr(w, name, value)
    assert getattr(w, name) == before


def test_bad_input_is_raised_by_wait(show, chignolin):
    with pytest.raises(mdw.InputError, match="Cα-only"):
        show(ca_trajectory(synthetic_frames(20, 10)))
    with pytest.raises(mdw.InputError, match="another sequence"):
        show(chignolin, structure=helix_coil(1, 10))


def test_the_python_call_reproduces_the_result(show, chignolin):
    structure = chignolin.to_mdtraj([620])
    w = show(chignolin, stride=4, structure=structure, weights=np.arange(10_000), ends=("B", "A"))
    scope = {}
    exec(w.python_code(), scope)
    assert scope["result"].finding == w.result.finding
    np.testing.assert_array_equal(scope["result"].variables, w.result.variables)


def test_states_colour_the_surface_and_are_not_saved(show, chignolin):
    traj = chignolin[::4]
    w, states = show(traj, stride=2), mdw.metastable_states(traj, 2).renamed(["Folded", ""])
    result = w.result
    w.states = states
    assert w.wait() is result and "states" not in w._state()
    marks = [mark for mark in w._panel.shown[0].plot.marks if isinstance(mark, Points)]
    dots, legend = marks[0], {mark.label: mark.color for mark in marks if mark.label}
    assert legend == {"Folded": category(0), "State B": category(1)}
    x, y = result.variables[list(result.axes)]
    state_at = dict(zip(zip(x, y, strict=True), states.labels[::2], strict=True))
    assert [dots.color[k] for k in dots.index] == [
        category(state_at[point]) for point in zip(dots.x, dots.y, strict=True)
    ]
    w.axes = "8-9"
    w.wait()
    assert "Folded" in [getattr(mark, "label", "") for mark in w._panel.shown[0].plot.marks]
    w.states = None
    assert "Folded" not in [getattr(mark, "label", "") for mark in w._panel.shown[0].plot.marks]


def test_each_compared_surface_is_what_a_click_on_it_gives(show, chignolin):
    w = show(chignolin, stride=2, panel="Compare")
    marks = w._panel.shown[0].plot.marks
    tiles = [mark for mark in marks if isinstance(mark, Heatmap)]
    titles = [mark.text[0] for mark in marks if isinstance(mark, Text) and mark.offset == (0, 8)]
    assert len(tiles) == len(titles) == 6
    click(w, np.mean(tiles[2].x), np.mean(tiles[2].y))
    r = w.wait()
    assert (w.reference, w.tolerance, w.panel) == ("segment_mean", 0.5, "Free energy")
    np.testing.assert_array_equal(tiles[2].values, r.surface.energy.T)
    w = show(chignolin, stride=2, panel="Compare", ends=("B", "A"))
    click(w, np.mean(tiles[1].x), np.mean(tiles[1].y))
    assert w.wait().barrier.text() == titles[1]


def test_runs_have_their_own_colours_and_times():
    runs = [helix_coil(300, 10, seed) for seed in range(2)]
    plot = PANELS["Segments"](mdw.folding_degree(mdw.load(runs, runs="independent")))
    assert plot.x.label == "Time in each run (ns)"
    assert plot.x.runs == pytest.approx(np.array([(0, 0), (3, 0)]))
    first, second = [mark for mark in plot.marks if isinstance(mark, Line)][:2]
    assert (first.color, second.color) == (run_color(0), run_color(1))
    assert first.x.max() < 3 <= second.x.min() + 0.01


def test_zooming_in_time_shows_single_frames():
    r = mdw.folding_degree(mdw.load([helix_coil(1500, 8, k) for k in (0, 1)], runs="independent"))
    span = (14.895, 15.095)  # ns, across the start of the second run
    (picture,) = PANELS["Residues"](r).detail(span, 500)
    np.testing.assert_array_equal(picture.values.T, r.values[1489:1511])
    lanes = PANELS["Segments"](r)
    first, second = [mark for mark in lanes.detail(span, 500) if isinstance(mark, Line)][:2]
    np.testing.assert_allclose(first.y, r.variables[0, 1489:1500])
    np.testing.assert_allclose(second.y, r.variables[0, 1500:1511])
    assert lanes.detail(lanes.x.limits, 500) is lanes.marks
    assert lanes.detail((99, 100), 500)
