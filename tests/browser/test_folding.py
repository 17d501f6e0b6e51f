import pytest
from playwright.sync_api import expect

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


@pytest.mark.slow
def test_tolerance_basins_path_and_map(lab):
    lab.open(OPEN)
    lab.settle()
    surface, molecule = lab.pixels(PLOT), lab.molecule()
    lab.screenshot("folding")
    assert ink(surface) > 0.1 and ink(molecule) > 0.005
    assert lab.page.locator(".mdw").bounding_box()["height"] < 530
    expect(lab.page.locator(".mdw-frames")).to_contain_text("Folding degree")

    click_basin(lab, "B")
    assert lab.python("set(w.selected_frames) <= set(w.result.frames_at('B'))")
    expect(lab.page.locator(".mdw-frames")).to_contain_text("Basin B")
    assert changed(molecule, lab.molecule()) > 0.02
    lab.screenshot("folding-basin", ".mdw")
    click_basin(lab, "A")
    lab.settle()
    assert lab.python("w.result.landscape.ends") == ["B", "A"]
    expect(lab.page.locator(".mdw-finding")).to_contain_text("leads from B")

    lab.python(run="degrees, barrier = w.result.values, w.result.path.barrier")
    surface = lab.pixels(PLOT)
    lab.drag_slider("tolerance", 0.2)
    lab.settle()
    assert 0.6 < lab.python("w.result.settings['tolerance']") == lab.python("w.tolerance") < 0.8
    assert lab.python("w.result.values is degrees and w.result.path.barrier != barrier")
    assert changed(surface, lab.pixels(PLOT)) > 0.02

    lab.press("Play path")
    lab.until("w.selected_frames == [w.result.path_frames()[-1]]")

    lab.tab("Basins")
    expect(lab.page.locator(PLOT)).to_contain_text("95% interval")
    lab.tab("Compare")
    lab.screenshot("folding-compare", ".mdw")
    lab.click_plot(0.17, 0.7)
    lab.until("(w.tolerance, w.panel) == (1, 'Free energy')")
    lab.settle()

    surface = lab.pixels(PLOT)
    lab.python(run="w.states = mdw.metastable_states(w.trajectory)")
    expect(lab.page.locator(".mdw-legend").first).to_contain_text("State A")
    assert changed(surface, lab.pixels(PLOT)) > 0.05
    lab.screenshot("folding-states", ".mdw")
    lab.python(run="w.states = None")

    lab.tab("Residues")
    lab.click_plot(0.5, 0.75)
    assert abs(lab.python("w.selected_frames[0]") - 5000) < 100
    lab.tab("Ramachandran")
    expect(lab.page.locator(".mdw-legend").first).to_contain_text("THR8")

    box = lab.page.locator(".mdw-segments input")
    box.fill("4-6, 7-80")
    box.press("Enter")
    expect(lab.page.locator(".mdw-error")).to_contain_text("outside the chain")
    box.fill("4-6, 7-8")
    box.press("Enter")
    lab.until("[s.name for s in w.wait().segments] == ['4-6', '7-8']")

    lab.python(run="w.panel, w.weights = 'Free energy', w.result.variables[1] ** 2")
    lab.settle()
    expect(lab.page.locator(f"{PLOT} .bqplot")).to_have_count(2)
    expect(lab.page.locator(PLOT)).to_contain_text("Reweighted")
    lab.screenshot("folding-reweighted", ".mdw")
    assert not lab.page_errors
