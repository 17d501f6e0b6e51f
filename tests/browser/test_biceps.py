import pytest
from playwright.sync_api import expect

from tests.biceps.restraints import native_nef
from tests.browser.harness import PLOT, changed, ink


def place(lab, x, y, part=0):
    """Where values lie on a plot, as fractions of its axes. `x` and `y` are Python."""
    figure = f"w._panel.shown[{part}]"
    return lab.python(f"{figure}._x.fraction({x}), {figure}._y.fraction({y})")


def likelihood_state_distance_and_model(lab):
    lab.open(
        "import mdwidgets as mdw\n"
        "models = [mdw.examples.chignolin_ensemble(name) for name in ('ff96', 'ff99sb-ildn')]\n"
        "w = mdw.BicepsWidget(models, steps=50_000, repeats=2, panel='Populations')\nw"
    )
    lab.settle()
    student, molecule = lab.pixels(PLOT), lab.molecule()
    lab.screenshot("biceps")
    assert ink(student) > 0.02 and ink(molecule) > 0.005
    assert lab.page.locator(".mdw").bounding_box()["height"] < 530

    state = lab.python("w.posterior.populations.argsort()[-2]")
    lab.click_plot(
        *place(lab, f"models[0].prior[{state}]", f"w.posterior.populations[{state}]"),
    )
    assert lab.python("w.selected_state") == state
    assert lab.python(f"w.selected_frames[0] == models[0].medoids[{state}]")
    assert changed(molecule, lab.molecule()) > 0.02

    lab.choose("likelihood", "Single replica")
    lab.until("w.result.settings['likelihood'] == 'single'")
    lab.settle()
    assert lab.python("w.posterior.macrostate_table()['posterior'][2]") < 0.01  # never unfolded
    assert changed(student, lab.pixels(PLOT)) > 0.005
    lab.choose("likelihood", "Student")
    lab.settle()

    lab.tab("Fit")
    row = lab.python("(w.posterior.predictions - models[0].measured).argmax()")
    lab.click_plot(*place(lab, f"models[0].measured[{row}]", f"w.posterior.predictions[{row}]"))
    expect(lab.page.locator(".mdw-caption")).to_contain_text("(an outlier)")
    measured = lab.molecule()
    lab.screenshot("biceps-distance", ".mdw")
    lab.python(run="w.selected_observable = None")
    assert changed(measured, lab.molecule()) > 0.001

    lab.tab("Ranking")
    second = lab.python("w.result.table()['model'].index('ff99sb-ildn')")
    lab.click_plot(*place(lab, 0, second))
    assert lab.python("w.model, w.trajectory is models[1].trajectory") == ["ff99sb-ildn", True]
    expect(lab.page.locator(".mdw-frames")).to_contain_text("ff99sb-ildn")
    lab.screenshot("biceps-ranking", ".mdw")


def tabs_with_no_structures(lab):
    lab.rerun("w.close()\nw = mdw.BicepsWidget(mdw.examples.three_state_toy(), steps=20_000)\nw")
    lab.settle()
    assert not lab.page.locator(".mdw-viewer").is_visible()
    lab.click_plot(0.85, 0.5)
    expect(lab.page.locator(".mdw-caption")).to_contain_text("State C: prior 0.46")
    lab.screenshot("biceps-toy", ".mdw")
    for title in ("Macrostates", "Fit", "Traces", "Mixing"):
        lab.tab(title)
        assert ink(lab.pixels(PLOT)) > 0.01
        lab.screenshot(f"biceps-toy-{title.lower()}", ".mdw")
    assert not lab.page.locator(".mdw-error").count()


def drop_a_nef_file_on_the_experiment_tab(lab):
    lab.rerun(
        "w.close()\n"
        "frames = mdw.examples.chignolin()[::10]\n"
        "frames.write('run.xtc'), frames[:1].write('top.pdb')\n"
        "w = mdw.Explorer(mdw.load('run.xtc', top='top.pdb'), tab='biceps')\n"
        "w._carried['biceps'] = {'steps': 20_000, 'repeats': 2}\nw"
    )
    lab.page.locator(".mdw-canvas canvas").wait_for()
    lab.page.wait_for_function("() => document.querySelector('.mdw-canvas').mdwDrops")
    lab.screenshot("biceps-asking", ".mdw")
    files = lab.page.evaluate_handle(
        """(text) => {
          const transfer = new DataTransfer();
          transfer.items.add(new File([text], "synthetic.nef"));
          return transfer;
        }""",
        native_nef(shift=20),
    )
    lab.page.locator(".mdw-slot").dispatch_event("drop", {"dataTransfer": files})
    finding = lab.page.locator(".mdw-finding")
    expect(finding).to_contain_text("r⁻⁶ averaging, bounds")
    lab.settle()
    expect(lab.page.locator(".mdw-offset input")).to_have_attribute("placeholder", "auto: -20")

    lab.tab("Violations")
    after = lab.molecule()
    lab.choose("violations", "Before")
    expect(lab.page.locator(".mdw-frames")).to_contain_text("before reweighting")
    assert changed(after, lab.molecule()) > 0.002 and ink(lab.pixels(PLOT)) > 0.02
    lab.screenshot("biceps-violations", ".mdw")
    lab.choose("averaging", "Linear")
    expect(finding).to_contain_text("linear averaging, bounds")


@pytest.mark.slow
def test_models_a_toy_and_a_dropped_file(lab):
    likelihood_state_distance_and_model(lab)
    tabs_with_no_structures(lab)
    drop_a_nef_file_on_the_experiment_tab(lab)
    assert not lab.page_errors
