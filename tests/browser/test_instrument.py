"""The overview, hover, zoom, resizing, residue picking, playing and saved outputs."""

import re

import nbformat
import numpy as np
import pytest
from playwright.sync_api import expect

from tests.browser.harness import MOLECULE, PLOT, changed, ink, wait_until

OPEN = """import mdwidgets as mdw
traj = mdw.examples.chignolin_replicas()
w = mdw.Explorer(traj, tab="overview")
o = w["overview"]
figure = lambda: o._panel.shown[0]
w"""


def view(lab):
    return np.array(lab.python("[[s.low, s.high] for s in (figure()._x, figure()._y)]"))


def area(lab):
    lab.quiet()
    return lab.page.locator(".mdw-parts .plotarea_background").first.bounding_box()


def assert_ticks_are_right(lab):
    wanted = "[t for f in o._panel.shown for a in f.figure.axes for t in a.tick_labels.values()]"
    lab.quiet()
    drawn = lab.page.locator(".mdw-parts .tick text").all_text_contents()
    assert sorted(drawn) == sorted(lab.python(wanted))


def hover_and_zoom(lab):
    page, whole = lab.page, view(lab)
    page.mouse.move(*lab.on_plot(0.5, 0.5))
    expect(tip := page.locator(".mdw-tools .mdw-tip")).to_contain_text("run 2")
    text = tip.text_content()
    frame = int(re.search(r"frame (\d+)", text)[1])
    rmsd = lab.python(f"float(o.result.series['rmsd'][{frame}])")
    assert f"{rmsd:.4g}" in text
    lab.screenshot("instrument-hover", keep_pointer=True)

    before = lab.python("w.selected_frames")
    lab.drag_plot((0.5, 0.5), (0.55, 0.5))
    close = view(lab)
    np.testing.assert_allclose(close[0], whole[0, 0] + np.diff(whole[0]) * [0.5, 0.55], rtol=0.01)
    assert (close[1] == whole[1]).all() and lab.python("w.selected_frames") == before
    # Every frame in view is drawn now, which only the full data allow.
    drawn = "max(len(getattr(m, 'x', [])) for m in figure().figure.marks)"
    assert lab.python(drawn) >= 0.049 * lab.python("len(traj)")
    assert_ticks_are_right(lab)
    lab.screenshot("instrument-zoomed")
    lab.drag_plot((0.7, 0.5), (0.2, 0.5))
    np.testing.assert_allclose(view(lab)[0], close[0] + np.diff(close[0]) / 2, rtol=0.01)
    lab.press("Reset the zoom")
    lab.quiet()
    assert (view(lab) == whole).all()

    page.mouse.move(*lab.on_plot(0.5, 0.5))
    page.keyboard.down("Control")
    page.mouse.wheel(0, -100)
    page.keyboard.up("Control")
    lab.until("figure().is_zoomed")
    top, zoomed = area(lab)["y"], view(lab)
    page.mouse.wheel(0, -60)
    wait_until(lambda: area(lab)["y"] > top, "the page scrolls")
    assert (view(lab) == zoomed).all()


def pick_residues(lab):
    for title in ("Radius of gyration", "Contacts", "RMSF"):
        lab.tab(title)
        assert_ticks_are_right(lab)
    plain = lab.molecule()
    lab.click_plot(lab.python("float(figure()._x.fraction(9))"), 0.5)
    assert lab.python("w.selected_residues") == [9]
    expect(lab.page.locator(".mdw-canvas")).to_have_attribute("data-residues", "TRP9")
    lit = lab.molecule()
    assert changed(plain, lit) > 0.005
    lab.screenshot("instrument-residue")

    rows, columns = np.nonzero((lit[..., 0] > 170) & (lit[..., 1] < 75) & (lit[..., 2] > 130))
    k = np.hypot(rows - rows.mean(), columns - columns.mean()).argmin()
    lab.python(run="w.selected_residues = [1, 9]")
    lab.molecule()
    box = lab.page.locator(MOLECULE).bounding_box()
    lab.page.mouse.click(box["x"] + int(columns[k]), box["y"] + int(rows[k]))
    lab.until("o.selected_residues == [9]")
    assert lab.python("sorted(set(figure()._bands.x[:4].tolist()))") == [8.5, 9.5]
    lab.page.mouse.click(box["x"] + 8, box["y"] + box["height"] - 8)
    lab.until("w.selected_residues == []")


def use_the_timeline(lab):
    page, n = lab.page, lab.python("len(traj)")
    track = page.locator(".mdw-track")
    track.scroll_into_view_if_needed()
    box = track.bounding_box()
    start, end = ((box["x"] + f * box["width"], box["y"] + 8) for f in (0.2, 0.3))
    lab.drag(start, end)
    ends = lab.python("[w.selected_frames[0], w.selected_frames[-1]]")
    np.testing.assert_allclose(ends, [0.2 * n, 0.3 * n], atol=n / 300)
    page.mouse.click(*end)
    lab.until("len(w.selected_frames) == 1")
    lab.quiet()
    assert abs(page.locator(".mdw-span:visible").bounding_box()["x"] - end[0]) < 3


def play_and_restyle(lab):
    page, before = lab.page, lab.molecule()
    (first,) = lab.python("w.selected_frames")
    lab.choose("speed", "30/s")
    lab.quiet()
    page.locator(".mdw-player .widget-play button").first.click()
    page.wait_for_function(f"document.querySelector('.mdw-canvas').dataset.frames > {first + 20}")
    page.locator(".mdw-player .widget-play button").first.click()
    lab.until("not w._host.viewer.player.playing")
    after = lab.molecule()
    assert changed(before, after) > 0.01
    (last,) = lab.python("w.selected_frames")
    assert last == int(page.locator(".mdw-canvas").get_attribute("data-frames")) > first + 20

    page.locator(".mdw-view-toggle").click()
    lab.choose("style", "Spheres")
    lab.choose("coloring", "Displacement")
    expect(page.locator(".mdw-frames")).to_contain_text("Displacement from frame 0")
    assert ink(lab.molecule()) > 1.5 * ink(after)
    lab.screenshot("instrument-menu")
    with page.expect_download() as download:
        lab.press("Save PNG")
    assert download.value.path().read_bytes().startswith(b"\x89PNG")
    lab.choose("style", "Automatic")
    lab.choose("coloring", "The method's value")
    page.locator(".mdw-view-toggle").click()


def resize(lab):
    page, small = lab.page, area(lab)
    notebook = page.locator(".jp-WindowedPanel-outer").bounding_box()
    assert page.locator(".mdw").bounding_box()["height"] <= notebook["height"]
    lab.press("Maximise")
    wait_until(lambda: area(lab)["height"] > small["height"] + 100, "the plot is maximised")
    lab.screenshot("instrument-maximised")
    lab.press("Maximise")
    page.wait_for_function("!document.fullscreenElement")
    page.set_viewport_size({"width": 1920, "height": 1080})
    wait_until(lambda: area(lab)["height"] >= 450, "the plot has grown")
    lab.tab("Landscapes")
    sizes = [area(lab)[side] for side in ("width", "height")]
    np.testing.assert_allclose(lab.python("figure()._size"), sizes, atol=5)
    assert abs(sizes[0] - sizes[1]) < 5 and sizes[0] > 400
    lab.screenshot("instrument-large")


def header_panels_cut_and_reference(lab):
    molecule = lab.molecule()
    lab.screenshot("overview")
    assert ink(molecule) > 0.005
    expect(lab.page.locator(".mdw-frames")).to_contain_text("RMSF (Å)")
    header = lab.page.locator(".mdw-loaded")
    expect(header.get_by_text("Time step")).to_be_hidden()
    header.get_by_text("23,332 frames in 3 runs").click()
    expect(header.get_by_text("Time step")).to_be_visible()
    lab.screenshot("overview-header", ".mdw")
    header.locator("summary").click()

    before = lab.pixels(PLOT)
    for title in ("Secondary structure", "Landscapes"):
        lab.tab(title)
        picture = lab.pixels(PLOT)
        assert ink(picture) > 0.02 and changed(before, picture) > 0.02
        lab.screenshot(f"overview-{title.split()[0].lower()}", ".mdw")
        before = picture
    lab.click_plot(0.8, 0.5)
    [frame] = lab.python("w.selected_frames")
    assert lab.python(f"w['overview'].result.series['rmsd'][{frame}]") > 2
    assert changed(molecule, lab.molecule()) > 0.02

    lab.tab("RMSD")
    cut = lab.python("w['overview'].result.equilibration")
    lab.press("Apply the cut to every tab")
    lab.until("any(w.cut)")
    lab.settle()
    assert lab.python("w.cut, len(w['overview'].result.series['rmsd'])") == [cut, 23_332 - sum(cut)]
    expect(lab.page.locator(".mdw-actions")).to_contain_text("Without the first")
    lab.screenshot("overview-cut", ".mdw")
    lab.press("Undo the cut")
    lab.until("not any(w.cut)")
    lab.settle()

    lab.press("Use selected frame")
    lab.settle()
    assert lab.python("w['overview'].result.reference_frame") == frame
    assert not lab.page.locator(".mdw-error").count()


def test_the_explorer_as_an_instrument(lab):
    lab.open(OPEN).settle()
    for step in (hover_and_zoom, pick_residues, use_the_timeline, play_and_restyle, resize):
        step(lab)
    lab.page.set_viewport_size({"width": 1366, "height": 768})
    lab.python(run="o.panel, w.selected_frames = 'RMSD', [o.result.typical_frame]")
    header_panels_cut_and_reference(lab)
    assert not lab.page_errors and not lab.console_errors

    answer = lab.python("w.answers['overview']")
    outputs = "jupyterapp.shell.currentWidget.model.toJSON().cells[0].outputs"
    kept = f"(words) => JSON.stringify({outputs}.at(-1)).includes(words)"
    lab.page.wait_for_function(kept, arg=answer)
    lab.command("docmanager:save")
    book = nbformat.read(lab.server.folder / lab.notebook, 4)
    saved = book.cells[0].outputs[-1].data
    assert answer in saved["text/html"] and saved["image/png"].startswith("iVBOR")
    assert (
        lab.page.locator(".mdw").count() == 1 and not lab.page.locator(".jp-OutputArea img").count()
    )


@pytest.mark.slow
def test_plots_follow_the_kernel_after_the_page_is_reloaded(lab):
    lab.open(OPEN).settle()
    lab.command("docmanager:save")
    lab.visit(f"lab/workspaces/{lab.notebook[:-6]}/tree/{lab.notebook}")
    lab.page.locator(".mdw-tools button").first.wait_for(state="attached")
    for title in ("RMSF", "Landscapes", "RMSD"):
        lab.tab(title)
        assert_ticks_are_right(lab)
    assert not lab.page_errors
