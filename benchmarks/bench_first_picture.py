"""A new installation: the wait for each tab of the tour under `mdwidgets lab`, and all compiling.

The server is real. A new interpreter stands in for the notebook's kernel, and there is no browser.
``python -m benchmarks.bench_first_picture SECONDS`` changes the time spent reading.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

from benchmarks.harness import Row, duration, main

READING = 30.0

# Each tab is opened as soon as the last is finished, which is sooner than anyone would.
TOUR = """
import json, time
start, waits = time.perf_counter(), {}
import mdwidgets as mdw
from mdwidgets.methods import METHODS

explorer = mdw.Explorer(mdw.examples.chignolin())
for name, tab in METHODS.items():
    explorer.tab = name
    widget = explorer[name]
    while widget.result is None or widget._stale:
        assert not widget._status.error, widget._status.error
        time.sleep(0.005)
    waits[tab.title] = time.perf_counter() - start
    widget.wait()
    start = time.perf_counter()
explorer.close()
print(json.dumps(waits))
"""
WARM_UP = """
import time, warnings
from mdwidgets.cli.warmup import WARMUPS
warnings.simplefilter("ignore")
for warmup in WARMUPS.values():
    warmup()
print(time.process_time())
"""


def new_installation(folder: str) -> dict[str, str]:
    """An environment with empty caches and no Jupyter settings."""
    names = ["NUMBA_CACHE_DIR", "MDWIDGETS_CACHE"]
    names += [f"JUPYTER_{kind}_DIR" for kind in ("CONFIG", "DATA", "RUNTIME")]
    return os.environ | {name: str(Path(folder, name)) for name in names}


def printed(code: str, env: dict[str, str]) -> object:
    return json.loads(subprocess.check_output([sys.executable, "-P", "-c", code], env=env))


def run() -> Iterator[Row]:
    reading = float(sys.argv[1]) if sys.argv[1:] else READING
    with tempfile.TemporaryDirectory() as folder:
        env = new_installation(folder)
        command = [sys.executable, "-m", "mdwidgets", "lab", f"--dir={folder}", "--no-browser"]
        silent = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        with subprocess.Popen([*command, "--port=0"], env=env, **silent) as server:
            try:
                time.sleep(reading)
                first = printed(TOUR, env)
                assert server.poll() is None, "the server did not start"
            finally:
                server.terminate()
        later = printed(TOUR, env | {"MDWIDGETS_CACHE": str(Path(folder, "empty"))})
    for title, wait in first.items():
        case = f"{title} tab, after reading for {reading:g} s"
        yield Row(case, wait, target="5 s", note=f"{duration(later[title])} in a second session")
    with tempfile.TemporaryDirectory() as folder:
        env = new_installation(folder)
        cold, warm = printed(WARM_UP, env), printed(WARM_UP, env)
    note = f"Processor time of the warm-ups, less the {duration(warm)} that they take once compiled"
    yield Row("Compiling every kernel", cold - warm, note=note)


if __name__ == "__main__":
    main(run)
