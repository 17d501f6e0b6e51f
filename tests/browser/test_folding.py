from tests.browser.harness import PLOT, changed, ink

OPEN = """import numpy as np
import mdwidgets as mdw
w = mdw.FoldingDegreeWidget(mdw.examples.chignolin(), temperature=330)
w"""


def click_basin(lab, name):
    point, edges = lab.python(f"w.result.surface.basin({name!r}).position, w.result.surface.edges")
    lab.click_plot(
        *((x - own[0]) / (own[-1] - own[0]) for x, own in zip(point, edges, strict=True))
    )


def test_tolerance_basins_path_and_map(lab):
    lab.open(OPEN)
    lab.settle()
    surface, molecule = lab.pixels(PLOT), lab.molecule()
    lab.screenshot("folding")
    assert ink(surface) > 0.1 and ink(molecule) > 0.005
    assert lab.page.locator(".mdw").bounding_box()["height"] < 530
    assert "Folding degree" in lab.page.locator(".mdw-frames").inner_text()

    click_basin(lab, "B")
    assert lab.python("set(w.selected_frames) <= set(w.result.frames_at('B'))")
    assert "Basin B" in lab.page.locator(".mdw-frames").inner_text()
    assert changed(molecule, lab.molecule()) > 0.02
    lab.screenshot("folding-basin", ".mdw")
    click_basin(lab, "A")
    lab.settle()
    assert lab.python("w.result.landscape.ends") == ["B", "A"]
    assert "from B" in lab.page.locator(".mdw-finding").inner_text()

    lab.python(run="degrees, barrier = w.result.values, w.result.path.barrier")
    surface = lab.pixels(PLOT)
    lab.drag_slider("tolerance", 0.2)
    lab.settle()
    assert 0.6 < lab.python("w.result.settings['tolerance']") == lab.python("w.tolerance") < 0.8
    assert lab.python("w.result.values is degrees and w.result.path.barrier != barrier")
    assert changed(surface, lab.pixels(PLOT)) > 0.02

    lab.press("Play path")
    lab.until("w.selected_frames == [w.result.path_frames()[-1]]")

    lab.tab("Residues")
    lab.click_plot(0.5, 0.75)
    assert abs(lab.python("w.selected_frames[0]") - 5000) < 100
    lab.tab("Ramachandran")
    assert "THR8" in lab.page.locator(".mdw-legend").first.inner_text()

    box = lab.page.locator(".mdw-segments input")
    box.fill("4-6, 7-80")
    box.press("Enter")
    assert "outside the chain" in lab.page.locator(".mdw-error").inner_text()
    box.fill("4-6, 7-8")
    box.press("Enter")
    lab.until("[s.name for s in w.wait().segments] == ['4-6', '7-8']")

    lab.python(run="w.panel, w.weights = 'Free energy', w.result.variables[1] ** 2")
    lab.settle()
    assert lab.page.locator(f"{PLOT} .bqplot").count() == 2
    assert "Reweighted" in lab.page.locator(PLOT).inner_text()
    lab.screenshot("folding-reweighted", ".mdw")
    assert not lab.page_errors
