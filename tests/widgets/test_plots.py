import io
from dataclasses import replace

import numpy as np
import pytest
from PIL import Image

from mdwidgets.analysis.sampling import FrameTimes
from mdwidgets.plots import html
from mdwidgets.plots.colors import ColorScale
from mdwidgets.plots.layout import scales
from mdwidgets.plots.links import time_link
from mdwidgets.plots.readout import residues_in
from mdwidgets.plots.series import timeline
from mdwidgets.plots.spec import (
    Axis,
    Band,
    Bars,
    Heatmap,
    Line,
    Note,
    Plot,
    Points,
    Rule,
    TablePanel,
    Text,
)
from mdwidgets.plots.static import render
from mdwidgets.plots.thin import LINE_POINTS, cloud_pixels, thin_line, thin_map
from mdwidgets.plots.zoom import visible, zoomed
from mdwidgets.text import residues_named
from mdwidgets.widgets.panel import PanelView

HOSTILE = '<img src=x onerror="alert(1)"> $\\frac{ _a'


@pytest.mark.parametrize("seed", range(5))
def test_thinning_keeps_every_spike(seed):
    rng = np.random.default_rng(seed)
    x, y = np.arange(1e6), rng.normal(size=10**6)
    spikes = 90_000 * np.arange(10) + rng.integers(0, 50_000, 10)
    y[spikes] = [30, -30] * 5
    y[950_000:950_010] = np.nan
    kept, values = thin_line(x, y)
    assert set(spikes) <= set(kept) and len(kept) < 1.1 * LINE_POINTS and np.isnan(values).any()

    cells = thin_map(y[None])
    assert cells.shape == (1, 480) and sorted(cells[abs(cells) > 20]) == sorted(y[spikes])

    assert 30 in thin_map(y[:, None]) and len(thin_map(y[:, None])) <= 230

    cloud = Points(x, y)
    pixels = cloud_pixels(cloud, *scales(Plot(Axis(""), Axis(""), [cloud])), (500, 200))
    for band in (pixels[:30], pixels[-30:]):
        assert np.diff(band[..., 3].any(axis=0).astype(int)).clip(0).sum() == 5


def test_the_time_axis_falls_back_to_frames():
    def label(*stamps):
        frames = np.arange(len(stamps))
        times = FrameTimes(frames=frames, source_frames=frames, times=np.array(stamps))
        return timeline(frames, times)[1].label

    assert label(0.0, 3000.0) == "Time (ns)"
    assert label(0.0, 5.0, 0.0) == timeline([0, 1], None)[1].label == "Frame"


def test_log_ticks_sit_at_their_values():
    _, y = scales(Plot(Axis(""), Axis("", (0.01, 1), log=True), []))
    assert y.ticks(4) == {-2: "0.01", -1: "0.1", 0: "1"}


@pytest.mark.parametrize("log", [False, True])
def test_both_renderers_draw_every_mark_and_keep_text_as_text(log):
    marks = [
        Heatmap([[1, np.nan]], (1, 3), (1, 2), ColorScale(HOSTILE, 0, 1)),
        Line([1, 2], [0, np.inf], label=HOSTILE),
        Line([], []),
        Points([1, np.nan], [1, 2], ["#112233", "#445566"], "points"),
        Band([1, 2], [0, 1], [2, 3]),
        Bars([1, 2], [3, np.nan], ["#112233", "#445566"], "bars"),
        Rule(y=2),
        Text([1], [1], [HOSTILE]),
    ]
    plot = Plot(Axis(HOSTILE), Axis("y", log=log), marks[log:], title=HOSTILE, caption=HOSTILE)
    content = [plot, TablePanel({HOSTILE: [HOSTILE, 1.5]}), Note(HOSTILE)]
    assert render(content, "png", dpi=30).startswith(b"\x89PNG")
    assert b"<img" not in render(content, "svg")
    for markup in (html.legend(plot), html.table(content[1])):
        assert "<img" not in markup and "&lt;img" in markup

    clicks = []
    view = PanelView(lambda _, click: clicks.append((click.x, click.y)), print)
    view.draw(content)
    view.shown[0]._clicked(view.shown[0]._catcher, {"data": {"click_x": 2.0, "click_y": 1.0}})
    assert clicks == [(2, 10 if log else 1)]
    view.close()


@pytest.mark.parametrize("seed", range(20))
def test_zooming_keeps_exactly_what_is_in_view(seed):
    rng = np.random.default_rng(seed)
    x, y, cells = np.sort(rng.uniform(1, 90, 300)), rng.uniform(0, 8, 300), rng.random((8, 90))
    marks = [Heatmap(cells, (0, 90), (0, 8), ColorScale("v", 0, 1)), Points(x, y), Line(x, y)]
    whole = scales(Plot(Axis("x"), Axis("y"), marks))
    across, up = (zoomed(s, *np.sort(rng.uniform(-0.3, 1.3, 2)) * s.high) for s in whole)
    assert 0 <= across.low < across.high <= 90 + 1e-9 and 0 <= up.low < up.high <= 8 + 1e-9
    part, points, line = (visible(mark, across, up) for mark in marks)
    within = (x >= across.low) & (x <= across.high)
    assert points.x.tolist() == x[within & (y >= up.low) & (y <= up.high)].tolist()
    drawn = line.x[np.isfinite(line.y)]
    assert set(x[within]) <= set(drawn) and len(drawn) <= within.sum() + 2
    (left, right), (low, high) = np.round([part.x, part.y]).astype(int)
    assert (part.values == cells[low:high, left:right]).all()
    assert 0 <= across.low - left < 1 and -1e-9 <= right - across.high < 1


def test_the_pointer_reads_out_values_frames_runs_and_residues():
    times = FrameTimes(
        frames=np.array([0, 49, 50, 99]),
        source_frames=np.array([0, 49, 50, 99]),
        times=np.array([0, 490, 0, 490.0]),
        run_starts=(0, 50),
    )
    frames, labels = np.arange(100), ["A:GLY7", "A:TRP8", "B:GLY7"]
    x, across = timeline(frames, times)
    cells = Heatmap(np.arange(300).reshape(3, 100), (-5, 995), (-0.5, 2.5), ColorScale("v", 0, 1))
    up = Axis("Residue", residues=([0, 1, 2], labels))
    view = PanelView(print, print)
    view.draw(Plot(across, up, [cells], link=time_link(frames, x)), times=times)
    lines = view.shown[0].hover(0.605, 0.9, times)["lines"]
    assert lines == ["v: 260", "B:GLY7", "frame 60 · run 2 · 100 ps"]
    assert residues_in(view.shown[0].plot, (0, 0), (0.7, 1.6)) == labels[1:]
    assert residues_named(labels, [7]) == [0, 2] and residues_named(labels, ["B:7"]) == [2]

    view.draw(
        Plot(Axis("x"), Axis("y"), [Bars([1, 2], [3, 5], label="b"), Points([1], [4], label="p")])
    )
    figure = view.shown[0]
    for (u, v), words in (((2, 1), ["b", "x: 2", "y: 5"]), ((1, 4.02), ["p", "x: 1", "y: 4"])):
        assert figure.hover(figure._x.fraction(u), figure._y.fraction(v), None)["lines"] == words
    lanes = Axis("y", ticks={0: "0", 0.5: "lower", 1: "1", 1.2: "0", 1.7: "upper", 2.2: "1"})
    view.draw(Plot(Axis("x"), lanes, [Line([0, 1], [0.25, 0.25]), Line([0, 1], [2.1, 2.1])]))
    assert view.shown[0].hover(0, 1, None)["lines"] == ["x: 0", "y: upper, 0.9"]
    view.close()


def test_dots_stay_round_and_maps_square_in_any_room():
    rng, view = np.random.default_rng(0), PanelView(print, print)
    x, y = np.append(rng.random((2, 2000)), [[5], [5]], axis=1)
    view.draw(Plot(Axis("x", (0, 10)), Axis("y", (0, 10)), [Points(x, y)]))
    (figure,) = view.shown
    figure.resize((1200, 400, 2))
    alpha = np.array(Image.open(io.BytesIO(figure.figure.marks[0].image.value)))[..., 3]
    assert alpha.shape[::-1] == tuple(2 * side for side in figure._size)
    rows, columns = np.nonzero(alpha[: int(0.7 * len(alpha))])
    assert np.ptp(rows) == np.ptp(columns) == 12
    view.draw(replace(figure.plot, square=True))
    margin = figure.figure.fig_margin
    assert 1200 - margin["left"] - margin["right"] == pytest.approx(
        400 - margin["top"] - margin["bottom"], abs=1
    )
    view.close()
