import numpy as np
import pytest

from mdwidgets.analysis.sampling import FrameTimes
from mdwidgets.plots import html
from mdwidgets.plots.colors import ColorScale
from mdwidgets.plots.layout import scales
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
from mdwidgets.plots.thin import LINE_POINTS, MAP_CELLS, cloud_pixels, thin_line, thin_map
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
    assert cells.shape == (1, MAP_CELLS) and sorted(cells[abs(cells) > 20]) == sorted(y[spikes])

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
