import pytest
from playwright.sync_api import expect

from mdwidgets.methods import METHODS
from tests.browser.harness import PLOT, Lab, Server, changed, ink, wait_until

OPEN = "import mdwidgets as mdw\nw = mdw.Explorer(mdw.examples.chignolin()[::5], tab='overview')\nw"


def go(lab, name):
    lab.page.locator(".mdw-methods button", has_text=METHODS[name].title).last.click()
    lab.until(f"w.tab == {name!r}")
    lab.settle()


def hand_over(lab, label, name):
    lab.press(label)
    lab.until(f"w.tab == {name!r}")
    lab.settle()


def assert_draws(lab):
    assert ink(lab.molecule()) > 0.005 and ink(lab.pixels(PLOT)) > 0.01
    assert not lab.page.locator(".mdw-error").count()


def test_the_four_hand_overs_then_save_and_restore(lab):
    lab.open("import mdwidgets as mdw\nw = mdw.Explorer()\nw")
    lab.page.get_by_text("Try an example").wait_for()
    lab.screenshot("explorer-start")
    lab.press("Chignolin, ff96")
    lab.until("w.answers")
    lab.settle()
    expect(lab.page.locator(".mdw-track")).to_be_visible()
    assert_draws(lab)

    hand_over(lab, "Cluster at this stride", "relevance")
    assert lab.python("w['relevance'].result.stride == w['good_turing'].result.stride > 1")
    go(lab, "reduction")
    hand_over(lab, "Cluster these frames", "relevance")
    assert lab.python("len(w['relevance'].result.frames) == len(w['reduction'].result.frames)")
    hand_over(lab, "Use clusters as BICePs states", "biceps")
    assert lab.python(
        "w['biceps'].posterior.ensemble.n_states == w['relevance'].states.partition().n_clusters"
    )
    hand_over(lab, "Reweight the free energy", "folding")
    assert lab.page.locator(f"{PLOT} .bqplot").count() >= 2
    # The browser sends sliders' values back; none may be taken for the user's.
    assert (
        lab.python("w['good_turing'].stride, w['reduction'].keep, w['folding'].tolerance")
        == [None] * 3
    )
    go(lab, "overview")
    strip = lab.page.locator(".mdw-strip").inner_text()
    assert all(answer in strip for answer in lab.python("list(w.answers.values())"))
    assert "?" not in strip

    heights = {}
    lab.theme("Dark")
    for name in METHODS:
        go(lab, name)
        assert_draws(lab)
        heights[name] = lab.page.locator(".mdw").bounding_box()["height"]
        lab.screenshot(f"explorer-{name}-dark")
    lab.theme("Light")

    lab.page.locator(".mdw-actions select").select_option(label="Session (NPZ)")
    lab.page.locator(".mdw-actions a", has_text="Download").wait_for()
    before, picture = lab.python("w.answers, w.tab, w.selected_frames"), lab.pixels(PLOT)
    lab.rerun("w.close()\nw = mdw.Explorer.load('session.npz')\nw")
    lab.settle()
    assert lab.python("w.answers, w.tab, w.selected_frames") == before
    assert changed(picture, lab.pixels(PLOT)) < 0.02
    assert_draws(lab)
    assert max(heights.values()) < 640, heights  # the notebook's


def test_reruns_leak_neither_threads_nor_webgl_contexts(lab):
    # nglview comes first here, which its version 4.0.1 makes a case of its own.
    first = "import threading, nglview\nimport mdwidgets as mdw\n"
    first += "traj = mdw.examples.chignolin()[:400]\n"
    lab.open(first + "mdw.GoodTuringWidget(traj)", "w = mdw.Explorer(traj)\nw")
    lab.settle()
    lab.until("not any(t.name.startswith('mdwidgets') for t in threading.enumerate())")
    threads = lab.python("threading.active_count()")
    assert_draws(lab)
    contexts = lab.page.evaluate("mdwLiveContexts()")
    for _ in range(3):
        lab.page.evaluate("jupyterapp.shell.currentWidget.content.activeCellIndex = 1")
        lab.command("notebook:run-cell")
        lab.python(run="w.wait()")
        lab.page.locator(".mdw:has(.mdw-methods) .mdw-canvas[data-frames]").wait_for()
    lab.settle()
    assert_draws(lab)
    assert lab.python("threading.active_count()") <= threads
    assert lab.page.evaluate("mdwLiveContexts()") == contexts >= 2
    assert ink(lab.pixels(".mdw:not(:has(.mdw-methods)) .mdw-canvas canvas")) > 0.005


@pytest.mark.parametrize("front_end", ["notebook", "voila"])
@pytest.mark.slow
def test_the_explorer_draws_in_other_front_ends(browser, tmp_path, front_end):
    server = Server(tmp_path, [front_end])
    try:
        page, name = Lab(browser, server), server.write_notebook([OPEN])
        if front_end == "voila":
            page.page.goto(f"{server.url}/voila/render/{name}?token={server.token}")
        else:
            page.visit(f"notebooks/{name}")
            page.run_all()
        molecule = page.molecule()
        assert_draws(page)
        canvas = page.page.locator(".mdw-canvas")
        shown = canvas.get_attribute("data-frames")
        page.click_plot(0.15, 0.6)
        expect(canvas).not_to_have_attribute("data-frames", shown)
        assert changed(molecule, page.molecule()) > 0.02
        page.screenshot(f"explorer-{front_end}")
        # Voilà's own page asks a CDN for icon fonts, and works without them.
        assert all(url.endswith(".css") and front_end == "voila" for url in page.outside)
        page.page.close()
    finally:
        server.stop()


def test_the_lab_command_opens_the_explorer_on_files(browser, chignolin, tmp_path):
    chignolin.write(tmp_path / "my 'run'.xtc", slice(0, 500))
    chignolin.write(tmp_path / "top.pdb", [0])
    server = Server(tmp_path, ["mdwidgets", "lab", "my 'run'.xtc", "--top", "top.pdb"])
    try:
        page = Lab(browser, server)
        wait_until(lambda: "The Explorer is ready" in server.log.read_text(), "ready")
        assert page.page.request.get(f"{server.url}/api/contents").status == 403  # no token
        page.visit("")
        assert_draws(page)
        assert page.python("len(explorer.trajectory)") == 500
        assert (tmp_path / "mdwidgets-workshop/0-tour.ipynb").exists() and not page.outside
        page.screenshot("explorer-from-command")
        page.close()
    finally:
        server.stop()
