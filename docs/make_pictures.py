"""Draw the pictures in ``docs/images`` from the bundled runs: ``python -m docs.make_pictures``."""

import tempfile
from pathlib import Path

from PIL import Image

import mdwidgets as mdw
from mdwidgets.methods import METHODS
from tests.browser.harness import Lab, Server, chromium

FOLDER = Path(__file__).with_name("images")
EXPLORER = """import mdwidgets as mdw
from mdwidgets.methods import METHODS
w = mdw.Explorer(mdw.examples.chignolin_replicas(), tab="relevance")
for name in METHODS:
    w[name].wait()
w.tab = "relevance"
w"""


def figures() -> None:
    explorer = mdw.Explorer(mdw.examples.chignolin_replicas())
    found = {name: explorer[name].wait() for name in METHODS}
    for page, result, panel in (
        ("overview", found["overview"], "RMSD"),
        ("good-turing", found["good_turing"], "Forecast"),
        ("folding-degree", found["folding"], "Free energy"),
        ("states", explorer["relevance"].states, "States"),
        ("resolution-relevance", found["relevance"], "Curves"),
        ("reduction", found["reduction"], "Story"),
        ("biceps", found["biceps"], "Macrostates"),
    ):
        result.plot(panel).savefig(FOLDER / f"{page}.png", dpi=110)
    explorer.close()


def screenshot() -> None:
    with tempfile.TemporaryDirectory() as folder, chromium() as browser:
        server = Server(folder)
        try:
            lab = Lab(browser, server)
            lab.page.set_viewport_size({"width": 1600, "height": 860})
            lab.open(EXPLORER).settle()
            lab.molecule()
            lab.page.locator(".mdw").screenshot(path=FOLDER / "explorer.png")
            lab.close()
        finally:
            server.stop()


if __name__ == "__main__":
    figures()
    screenshot()
    for path in FOLDER.glob("*.png"):  # a palette makes them a third of the size
        Image.open(path).convert("RGB").quantize(255, Image.Quantize.MAXCOVERAGE).save(path)
