import pytest
from playwright.sync_api import expect

from tests.browser.harness import PLOT, changed, ink


def forecast_and_runs(lab):
    lab.open(
        "import mdwidgets as mdw\nw = mdw.GoodTuringWidget(mdw.examples.chignolin_replicas())\nw"
    )
    lab.settle()
    forecast, automatic = lab.pixels(PLOT), lab.python("w.threshold")
    lab.screenshot("good-turing-replicas")
    assert ink(forecast) > 0.02
    expect(lab.page.locator(".mdw")).to_contain_text(f"of a new run would lie over {automatic:g} Å")

    lab.tab("Runs")
    lab.screenshot("good-turing-runs", ".mdw")
    lab.click_plot(0.15, 0.85, part=1)  # the frames of run 3 that run 1 does not cover
    start, frames = lab.python("w.trajectory.run_bounds[2][0], w.selected_frames")
    assert len(frames) > 100 and min(frames) >= start

    lab.tab("Forecast")
    lab.drag_slider("threshold", 0.4)
    lab.choose("target", "2%")
    lab.settle()
    chosen = lab.python("w.result.threshold")
    assert chosen > 1.5 * automatic and lab.python("w.result.target") == 0.02
    expect(lab.page.locator(".mdw")).to_contain_text(f"over {chosen:g} Å")
    assert changed(forecast, lab.pixels(PLOT)) > 0.02
    lab.page.locator(".mdw-threshold-auto input").click()
    lab.until(f"w.result.threshold == {automatic}")


def slider_click_brush_and_player(lab):
    lab.rerun("w.close()\nw = mdw.GoodTuringWidget(mdw.examples.chignolin())\nw")
    lab.settle()
    lab.screenshot("good-turing")
    assert lab.page.locator(".mdw").bounding_box()["height"] < 530
    lab.tab("Curve")
    curve, molecule = lab.pixels(PLOT), lab.molecule()
    assert ink(curve) > 0.02 and ink(molecule) > 0.005

    automatic, first = lab.python("w.result.stride, w.selected_frames")
    lab.drag_slider("stride", 0.4)
    lab.settle()
    assert 5 < lab.python("w.result.stride") == lab.python("w.stride") < automatic / 4
    assert changed(curve, lab.pixels(PLOT)) > 0.02

    lab.click_plot(0.2, 0.6)
    frame, neighbour = lab.python("w.selected_frames")
    assert lab.python(f"w.result.nearest.neighbours[w.result.nearest.frames == {frame}]") == [
        neighbour
    ]
    another = changed(molecule, lab.molecule())
    assert another > 0.02
    expect(lab.page.locator(".mdw-frames")).to_contain_text(f"frame {frame} · ")
    lab.python(run=f"w.selected_frames = {first}")
    assert changed(molecule, lab.molecule()) < another / 3  # what is left is antialiasing

    lab.tab("Lags")
    lab.screenshot("good-turing-lags", ".mdw")
    lab.click_plot(0.05, 0.5)
    lab.settle()
    assert 110 < lab.python("w.result.stride") < 130

    lab.tab("Split half")
    lab.screenshot("good-turing-split", ".mdw")
    lab.tab("RMSD map")
    lab.click_plot(0.25, 0.75)
    a, b = lab.python("w.selected_frames")
    assert abs(a - 2500) < 100 and abs(b - 7500) < 100
    lab.screenshot("good-turing-map", ".mdw")

    lab.tab("Novelty")
    lab.press("Brush")
    lab.drag_plot((0.5, 0.02), (0.6, 0.9))
    brushed = lab.python("w.selected_frames")
    assert len(brushed) > 300 and min(brushed) > 4800 and max(brushed) < 6300
    lab.screenshot("good-turing-novelty", ".mdw")
    lab.press("Brush")

    marked = lab.pixels(PLOT)
    lab.drag_slider("player", 0.9)
    (stepped,) = lab.python("w.selected_frames")
    assert 8700 < stepped < 9300 and changed(marked, lab.pixels(PLOT)) > 0.001

    lab.python(run="w.stride = 9000")
    expect(lab.page.locator(".mdw-error")).to_contain_text("leaves 2 of")
    assert lab.python("w.result.stride") < 130

    lab.python(
        run="w.stride, w.panel, w.log_scale, w.classical = 50, 'Forecast', True, True\n"
        "w.overlays = [mdw.examples.chignolin('ff99sb-ildn')]"
    )
    lab.settle()
    lab.press("More")
    lab.theme("Dark")
    assert lab.molecule()[5, 5].max() < 80
    lab.screenshot("good-turing-dark")
    lab.theme("Light")


def cancel_a_long_run(lab):
    lab.rerun(
        "import numpy as np\nw.close()\n"
        "long = mdw.examples.chignolin().take(np.arange(600_000) % 10_000)\n"
        "w = mdw.GoodTuringWidget(long, stride=5000)\nw"
    )
    lab.settle()
    fresh = lab.pixels(PLOT)
    lab.python(run="w.stride = 1")  # 1.8e11 pairs
    lab.page.locator(".mdw-status .progress").wait_for()
    assert changed(fresh, lab.pixels(PLOT)) > 0.01  # it looks stale
    lab.screenshot("good-turing-busy", ".mdw")
    lab.press("Cancel")
    lab.page.get_by_text("Cancelled.").wait_for()
    assert lab.python("w.result.stride, w._worker.busy") == [5000, False]


@pytest.mark.slow
def test_the_forecast_the_curve_and_cancelling(lab):
    for step in (forecast_and_runs, slider_click_brush_and_player, cancel_a_long_run):
        step(lab)
    assert not lab.page_errors
