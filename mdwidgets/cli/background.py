"""Compile the kernels in other processes while the user is still reading."""

import os
import subprocess
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import psutil

from mdwidgets.cli.warmup import WARMUPS
from mdwidgets.runtime.resources import available_memory, n_threads, use_threads

_WORKER_BYTES = 600e6
_RESERVED_BYTES = 800e6  # for the server and a notebook
_FIRST_TICKET = ord("A")  # a letter each, since Windows interprets control characters


def worker_count() -> int:
    """Two where there are cores and memory for them, and none where memory is short."""
    affordable = int((available_memory() - _RESERVED_BYTES) // _WORKER_BYTES)
    return max(0, min(2, n_threads(), affordable))


@contextmanager
def compiling_in_background() -> Iterator[list[subprocess.Popen[bytes]]]:
    """Run the warm-ups in order. The workers end with the block, or with this process."""
    # Each worker takes the next byte from one pipe, so neither idles while there is work.
    tickets, supply = os.pipe()
    os.write(supply, bytes(range(_FIRST_TICKET, _FIRST_TICKET + len(WARMUPS))))
    os.close(supply)
    workers = []
    try:
        with suppress(OSError):  # without them, a notebook compiles what it needs
            for _ in range(worker_count()):
                worker = subprocess.Popen(
                    [sys.executable, "-P", "-m", "mdwidgets.cli.background", str(os.getpid())],
                    stdin=tickets,
                    stdout=subprocess.DEVNULL,
                    stderr=subprocess.DEVNULL,
                    start_new_session=True,  # Ctrl+C only makes Jupyter ask whether to stop
                )
                workers.append(worker)
        yield workers
    finally:
        os.close(tickets)
        for worker in workers:
            worker.kill()
            worker.wait()


def _end_with(parent: int) -> None:
    """A killed parent cannot stop its workers, so they watch it."""
    with suppress(psutil.Error):
        process = psutil.Process(parent)
        while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
            time.sleep(0.2)
    os._exit(0)


def _work(parent: int) -> None:
    threading.Thread(target=_end_with, args=[parent], daemon=True).start()
    if hasattr(os, "nice"):  # what the user is waiting for comes first
        os.nice(10)
    from mdwidgets.kernels import cache

    if cache.folder() is None:
        return
    warmups = list(WARMUPS.values())
    while ticket := os.read(0, 1):
        # A fault shows where the user runs that method, and in `mdwidgets doctor`.
        with suppress(Exception), use_threads(1):
            warmups[ticket[0] - _FIRST_TICKET]()


if __name__ == "__main__":
    _work(int(sys.argv[1]))
