from playwright.sync_api import expect

from tests.browser.harness import PLOT, changed, ink


def test_change_the_linkage_and_click_a_cluster(lab):
    lab.open("import mdwidgets as mdw\nw = mdw.RelevanceWidget(mdw.examples.chignolin())\nw")
    lab.settle()
    curves, molecule = lab.pixels(PLOT), lab.molecule()
    lab.screenshot("relevance")
    assert ink(curves) > 0.02 and ink(molecule) > 0.005
    assert lab.page.locator(".mdw").bounding_box()["height"] < 530
    expect(lab.page.locator(".mdw-finding")).to_contain_text("automatic stride 2")

    assert lab.python("w.stride, w.n_clusters") == [None, None]  # the sliders only follow

    lab.choose("linkage", "Ward")
    lab.settle()
    assert lab.python("w.result.linkage") == "ward"
    assert lab.page.locator(".mdw-finding").inner_text().startswith("Ward linkage")
    assert changed(curves, lab.pixels(PLOT)) > 0.01

    lab.click_plot(0.18, 0.28)
    lab.settle()
    k = lab.python("w.n_clusters")
    assert 4 <= k <= 9
    assert lab.python("w.partition.n_clusters") == k

    lab.tab("Time")
    molecule = lab.molecule()
    lab.click_plot(0.1, 1 - 2.6 / (k + 0.2), part=1)
    medoid, *members = lab.python("w.selected_frames")
    assert medoid == lab.python("w.partition.medoids[2]")
    assert members and set(members) < set(lab.python("w.partition.members(2)"))
    assert changed(molecule, lab.molecule()) > 0.02
    expect(lab.page.locator(".mdw-frames")).to_contain_text(f"medoid: frame {medoid} · ")

    for title in ("Ranking", "Map", "Tree", "Checks"):
        lab.tab(title)
        assert ink(lab.pixels(PLOT)) > 0.01
        lab.screenshot(f"relevance-{title.lower()}", ".mdw")
    assert not lab.python("bool(w._status.error)")
    assert not lab.page_errors
