import pytest
from playwright.sync_api import expect

from tests.browser.harness import PLOT, changed, ink


@pytest.mark.slow
def test_name_and_compare_states_then_choose_clusters(lab):
    lab.open(
        "import mdwidgets as mdw\nw = mdw.RelevanceWidget(mdw.examples.chignolin_replicas())\nw"
    )
    lab.settle()
    finding, legend = lab.page.locator(".mdw-finding"), lab.page.locator(".mdw-frames")
    molecule = lab.molecule()
    lab.screenshot("states")
    assert ink(lab.pixels(PLOT)) > 0.02 and ink(molecule) > 0.005
    assert lab.page.locator(".mdw").bounding_box()["height"] < 560
    expect(finding).to_contain_text("Four states")
    assert lab.python("w.stride, w.n_states, w.n_clusters") == [None] * 3  # the sliders only follow

    lab.click_plot(0.1, 0.36)
    assert lab.python("w.selected_frames[0] == w.states.medoids.tolist()[2]")
    assert changed(molecule, lab.molecule()) > 0.02
    expect(legend).to_contain_text("visits of about")
    lab.page.locator(".mdw-name input").fill("<unfolded>")
    lab.page.keyboard.press("Enter")
    expect(finding).to_contain_text("<unfolded> 19%")
    lab.click_plot(0.1, 0.86)
    expect(legend).to_contain_text("moves most")
    assert lab.python("w.selected_frames == w.states.medoids[[0, 2]].tolist()")
    lab.molecule()
    lab.screenshot("states-differences", ".mdw")

    lab.drag_slider("n_states", 4 / 7)
    lab.settle()
    assert lab.python("w.states.names") == ["A", "B", "<unfolded>", "D", "E"]
    lab.tab("Transitions")
    assert ink(lab.pixels(PLOT)) > 0.02
    lab.screenshot("states-transitions", ".mdw")

    lab.tab("Curves")
    curves = lab.pixels(PLOT)
    lab.choose("linkage", "Ward")
    lab.settle()
    assert finding.inner_text().startswith("Ward linkage")
    assert changed(curves, lab.pixels(PLOT)) > 0.01
    lab.screenshot("relevance", ".mdw")

    lab.click_plot(0.18, 0.28)
    lab.settle()
    k = lab.python("w.n_clusters")
    assert 4 <= k <= 9
    assert lab.python("w.partition.n_clusters") == k

    lab.tab("Time")
    lab.click_plot(0.1, 1 - 2.6 / (k + 0.2), part=1)
    medoid, *members = lab.python("w.selected_frames")
    assert medoid == lab.python("w.partition.medoids[2]")
    assert members and set(members) < set(lab.python("w.partition.members(2)"))
    expect(legend).to_contain_text(f"medoid: frame {medoid} · ")

    for title in ("Ranking", "Map", "Checks"):
        lab.tab(title)
        assert ink(lab.pixels(PLOT)) > 0.01
        lab.screenshot(f"relevance-{title.lower()}", ".mdw")
    assert not lab.python("bool(w._status.error)")
    assert not lab.page_errors
