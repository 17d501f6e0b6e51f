import mdtraj as md
import pytest
from playwright.sync_api import expect

from mdwidgets.examples.trajectories import DATA
from tests.browser.harness import PLOT, changed, ink


@pytest.mark.slow
def test_threshold_click_play_and_save(lab):
    lab.open(
        "import mdwidgets as mdw\n"
        "traj, native = mdw.examples.chignolin(), mdw.examples.chignolin_native()\n"
        "w = mdw.ReductionWidget(traj, reference=native)\nw"
    )
    lab.settle()
    story, molecule = lab.pixels(PLOT), lab.molecule()
    lab.screenshot("reduction")
    assert ink(story) > 0.05 and ink(molecule) > 0.005
    assert lab.page.locator(".mdw").bounding_box()["height"] < 530
    histogram = lab.page.locator(".mdw-successive svg").bounding_box()
    track = lab.page.locator(".mdw-threshold .noUi-base").bounding_box()
    assert abs(histogram["x"] - track["x"]) < 3 and abs(histogram["width"] - track["width"]) < 3

    assert lab.python("w.threshold, w.segment_length, w.keep, w.d0") == [None] * 4
    survivors = lab.python("len(w.result.survivors)")
    lab.drag_slider("threshold", 0.35)
    lab.settle()
    assert 0.7 < lab.python("w.result.threshold") == lab.python("w.threshold") < 0.9
    assert lab.python("w.result.d0") == 5
    assert lab.python("len(w.result.survivors)") < survivors / 2
    assert changed(story, lab.pixels(PLOT)) > 0.01

    lab.click_plot(0.76, 0.97)
    frame, kept = lab.python("w.selected_frames")
    assert 7500 < frame < 8000 and kept == lab.python(f"w.result.representative_of[{frame}]")
    assert changed(molecule, lab.molecule()) > 0.02
    expect(lab.page.locator(".mdw-frames")).to_contain_text(f"kept: frame {kept} · ")
    lab.screenshot("reduction-click", ".mdw")

    lab.press("Play reduced")
    lab.until("w.selected_frames[0] in w.result.frames[2:]")
    lab.python(run="w._host.viewer.player.playing = False")

    lab.press("Save as")
    lab.page.get_by_text("Saved").wait_for()
    saved = md.load(lab.server.folder / "reduced.xtc", top=DATA / "chignolin.pdb")
    assert saved.n_frames == lab.python("len(w.result.frames)")

    lab.choose("metric", "RMSD")
    lab.settle()
    assert lab.python("w.result.metric, w.threshold") == ["rmsd", None]
    lab.tab("PCA")
    lab.click_plot(0.3, 0.5, part=1)
    (frame,) = lab.python("w.selected_frames")
    assert frame in lab.python("w.result.frames")
    lab.choose("amount", "per segment")
    lab.settle()
    assert lab.python("w.threshold, w.d0, w.keep, w.per_segment") == [None, None, None, 5]
    lab.screenshot("reduction-pca", ".mdw")

    lab.choose("method", "Cover")
    lab.settle()  # its result moves the handle, which the drag aims at
    lab.drag_slider("radius", 0.5)
    lab.settle()
    expect(lab.page.locator(".mdw-threshold")).to_be_hidden()
    assert 1.2 < lab.python("w.result.radius") <= lab.python("w.radius") < 1.6
    lab.tab("Coverage")
    lab.screenshot("reduction-cover", ".mdw")
    assert not lab.page_errors
