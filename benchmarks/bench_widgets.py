"""What a user waits for: the import, the first picture, and a slider.

A picture counts as drawn when the plot's data has been set in the kernel.
"""

import os
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import mdwidgets as mdw
from benchmarks import systems
from benchmarks.harness import Row, best_time, duration, main

EXAMPLE = "mdw.examples.chignolin()"
WIDGETS = {
    "OverviewWidget": EXAMPLE,
    "GoodTuringWidget": EXAMPLE,
    "FoldingDegreeWidget": EXAMPLE,
    "RelevanceWidget": EXAMPLE,
    "ReductionWidget": EXAMPLE,
    "BicepsWidget": "mdw.examples.chignolin_ensemble()",
}
FIRST_PICTURE = """
import mdwidgets as mdw
w = mdw.{}({})
while w.result is None or w._stale:
    assert not w._status.error, w._status.error
    time.sleep(0.005)
"""


def in_new_python(code: str) -> float:
    """Seconds that a new interpreter takes over `code`."""
    ending = "print(time.perf_counter() - t, flush=True)\nos._exit(0)"
    script = f"import os, time\nt = time.perf_counter()\n{code}\n{ending}"
    with tempfile.TemporaryDirectory() as cache:
        env = os.environ | {"MDWIDGETS_CACHE": cache}
        return float(subprocess.check_output([sys.executable, "-c", script], env=env))


def redraw_time(widget: object, name: str, value: object) -> float:
    """From a trait's change until the open plot has its new data."""
    drawn, moments = threading.Event(), []

    def note(change: object) -> None:
        if not change.new:
            moments.append(time.perf_counter())
            drawn.set()

    widget.observe(note, "_stale")
    start = time.perf_counter()
    setattr(widget, name, value)
    widget.wait()
    drawn.wait()
    widget.unobserve(note, "_stale")
    return moments[0] - start


def sliders(traj: object, size: str, cases: dict) -> Iterator[Row]:
    for kind, (name, values, target) in cases.items():
        widget = getattr(mdw, kind)(traj)
        widget.wait()
        times = [redraw_time(widget, name, value) for value in values]
        start = time.perf_counter()
        widget._panel.shown[0].click(widget._panel.shown[0]._x.high / 2, 0.3)
        click = time.perf_counter() - start
        widget.close()
        note = f"Slowest of {len(values)} new values; median {duration(np.median(times))}"
        yield Row(
            f"{kind}, new `{name}`, {size}",
            max(times),
            target=target,
            note=f"{note}; a click {duration(click)}",
        )


def selecting() -> Iterator[Row]:
    """From a new selection until its scene is on its way to the browser."""
    run, top = systems.large_complex(500)
    widget = mdw.GoodTuringWidget(mdw.load(run, top=top))
    widget.wait()
    starts = iter(range(1, 400, 10))
    for name, count, target in (("a click", 1, "100 ms"), ("eight frames", 8, "300 ms")):

        def select(count: int = count) -> None:
            widget.selected_frames = list(next(starts) + np.arange(count))

        slowest = max(best_time(select, 1) for _ in range(5))
        note = "Slowest of 5" + (
            "; four are drawn, as a scene holds 40,000 atoms" if count > 1 else ""
        )
        yield Row(f"The complex, {name}", slowest, target=target, note=note)
    widget.close()


def run() -> Iterator[Row]:
    for code in (
        "import mdwidgets",
        "from mdwidgets import good_turing",
        "from mdwidgets import Explorer",
    ):
        yield Row(f"`{code}`", min(in_new_python(code) for _ in range(3)))
    for kind, data in WIDGETS.items():
        code = FIRST_PICTURE.format(kind, data)
        warm, note = min(in_new_python(code) for _ in range(2)), "With imports and reading"
        yield Row(f"{kind}, first picture of the example", warm, note=note)

    example, quick = mdw.examples.chignolin(), "200 ms"
    cases = {
        "GoodTuringWidget": ("stride", (5, 6, 8, 13, 25, 60, 90, 300), quick),
        "FoldingDegreeWidget": ("tolerance", (0.3, 0.5, 0.8, 1.3, 2.0), quick),
        "RelevanceWidget": ("n_clusters", (3, 8, 40, 300, 2000), quick),
        "ReductionWidget": ("threshold", (0.2, 0.3, 0.4, 0.5, 0.6), ""),
    }
    yield from sliders(example, "the example", cases)
    yield from selecting()

    with tempfile.TemporaryDirectory() as folder:
        path, top = Path(folder) / "long.xtc", Path(folder) / "top.pdb"
        example.write(top, [0], "backbone")
        example.write(path, None, "backbone")
        path.write_bytes(path.read_bytes() * 100)
        traj = mdw.load(path, top=top, timestep=15, runs="continuous", drop_overlap=False)
        cases = {name: (*case[:2], "") for name, case in cases.items()}
        # Good-Turing and the reduction have this size in their own benchmarks.
        del cases["GoodTuringWidget"], cases["ReductionWidget"]
        yield from sliders(traj, f"{len(traj):,} frames (the example's, repeated)", cases)


if __name__ == "__main__":
    main(run)
