from playwright.sync_api import expect

from tests.browser.harness import PLOT, changed, ink

OPEN = """import mdwidgets as mdw
w = mdw.Explorer(mdw.examples.chignolin_replicas(), tab="overview")
w"""


def test_the_header_every_panel_a_new_reference_and_the_cut(lab):
    lab.open(OPEN)
    lab.settle()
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
    for title in ("Radius of gyration", "Contacts", "RMSF", "Secondary structure", "Landscapes"):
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
    assert not lab.page.locator(".mdw-error").count() and not lab.page_errors
