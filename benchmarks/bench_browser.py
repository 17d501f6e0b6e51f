"""In Chromium: from a slider's move to the plot's last change, and the rate of playing.

WebGL is emulated on the same two cores as the kernel, so a graphics card can only do better.
"""

import tempfile
from collections.abc import Iterator

import numpy as np

from benchmarks import systems
from benchmarks.harness import Row, duration, main
from tests.browser.harness import Lab, Server, chromium

SLIDERS = {
    "GoodTuringWidget": ("threshold", "stride"),
    "FoldingDegreeWidget": ("tolerance",),
    "RelevanceWidget": ("n_states",),
    "ReductionWidget": ("threshold",),
}
PLACES = (0.3, 0.45, 0.6, 0.38, 0.52)

# Times run from a press on the track. Fading a stale plot is no change of the plot itself.
WATCH = """() => {
  window.marks?.observers.forEach((observer) => observer.disconnect());
  window.marks = { observers: [] };
  const start = (event) => { marks.start = event.timeStamp; };
  addEventListener("mousedown", start, { once: true, capture: true });
  for (const [name, part] of [["plot", ".mdw-parts"], ["page", ".mdw"]]) {
    const observer = new MutationObserver(() => { marks[name] = performance.now(); });
    const all = { subtree: true, childList: true, attributes: true, characterData: true };
    observer.observe(document.querySelector(part), all);
    marks.observers.push(observer);
  }
}"""
# Counts the animation frames in which the molecule has moved on.
PLAYED = """async (seconds) => {
  const view = document.querySelector(".mdw-canvas"), end = performance.now() + 1000 * seconds;
  let steps = 0, last = view.dataset.frames;
  while (performance.now() < end) {
    await new Promise(requestAnimationFrame);
    steps += view.dataset.frames !== last;
    last = view.dataset.frames;
  }
  return steps;
}"""


def latencies(lab: Lab, name: str) -> np.ndarray:
    """(places, 2): seconds until the plot's last change, and until the page's."""
    found = []
    for place in PLACES:
        lab.python(run="w._snapshot.update()")  # not in the midst of the next move
        track = lab.page.locator(f".mdw-{name} .noUi-base").last.bounding_box()
        lab.page.mouse.move(track["x"] + place * track["width"], track["y"] + track["height"] / 2)
        lab.page.evaluate(WATCH)
        lab.page.mouse.down()
        lab.page.mouse.up()
        lab.page.wait_for_timeout(1200)  # asking the kernel would take from its time
        lab.settle()
        marks = lab.page.evaluate("[marks.plot - marks.start, marks.page - marks.start]")
        if marks[0] > 0:  # a slider with few values may not have moved
            found.append(marks)
    return np.array(found) / 1000


def run() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder, chromium() as browser:
        server = Server(folder)
        try:
            for kind, names in SLIDERS.items():
                lab = Lab(browser, server)
                lab.open(f"import mdwidgets as mdw\nw = mdw.{kind}(mdw.examples.chignolin())\nw")
                lab.settle()
                for name in names:
                    if name == "stride":
                        lab.tab("Curve")
                    times = latencies(lab, name)
                    plot, page = np.median(times, axis=0)
                    note = f"Slowest {duration(times[:, 0].max())}; all else by {duration(page)}"
                    yield Row(f"{kind}, `{name}`", plot, target="150 ms", note=note)
                lab.close()

            run, top = map(str, systems.solvated(500))
            lab = Lab(browser, server)
            lab.open(
                f"import mdwidgets as mdw\nw = mdw.OverviewWidget(mdw.load({run!r}, {top!r}))\nw"
            )
            lab.settle()
            lab.python(run="w.selected_frames = [0]; w._snapshot.update()")
            lab.choose("speed", "30/s")
            lab.molecule()
            lab.page.locator(".mdw-player .widget-play button").first.click()
            rate = lab.page.evaluate(PLAYED, 6) / 6
            case = "A step of the player, 214 residues in water"
            yield Row(
                case, 1 / rate, target="50 ms", note=f"{rate:.0f} frames a second, of 30 asked for"
            )
            lab.close()
        finally:
            server.stop()


if __name__ == "__main__":
    main(run)
