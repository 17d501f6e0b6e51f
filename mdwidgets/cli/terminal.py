"""A progress bar, and stopping cleanly on Ctrl-C or a batch system's signal."""

import os
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from tqdm import tqdm

from mdwidgets.errors import Cancelled
from mdwidgets.runtime.progress import ProgressCallback

_GRACE_SECONDS = 1.0


@contextmanager
def watched(show: bool, may_abandon: bool) -> Iterator[ProgressCallback]:
    """Yield a progress callback that draws a bar, and cancels once a signal has come.

    With `may_abandon`, work that cannot be interrupted, such as compiling, is left behind after a
    second. That is only for steps that write no output.
    """
    stopping = threading.Event()
    abandon = threading.Timer(_GRACE_SECONDS, _exit)

    def stop(*_: Any) -> None:
        if may_abandon and not stopping.is_set():
            abandon.start()
        stopping.set()

    def report(fraction: float, label: str) -> None:
        if stopping.is_set():
            raise Cancelled
        bar.set_description_str(label or bar.desc, refresh=False)
        bar.update(max(0.0, fraction - bar.n))

    # A flag, since KeyboardInterrupt is lost if it lands in one of the compiler's callbacks.
    signals = (signal.SIGINT, signal.SIGTERM)
    on_main = threading.current_thread() is threading.main_thread()
    before = {number: signal.signal(number, stop) for number in signals if on_main}
    terminal = sys.stderr.isatty()
    bar = tqdm(
        total=1.0,
        disable=not show,
        leave=False,
        miniters=0,
        delay=0.3,
        mininterval=0.1 if terminal else 5,  # a log file gets a line now and then
        bar_format="{desc} {percentage:3.0f}%|{bar}| {elapsed}",
    )
    try:
        yield report
        report(1.0, "")
    finally:
        bar.close()
        abandon.cancel()
        for number, handler in before.items():
            signal.signal(number, handler)


def _exit() -> None:
    print("\nmdwidgets: stopped", file=sys.stderr, flush=True)
    os._exit(130)
