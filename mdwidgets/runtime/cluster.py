"""The Dask side of `stream_tasks`."""

import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from itertools import islice
from typing import Any, TypeVar
from uuid import uuid4

import numpy as np

from mdwidgets.arrays import Bytes
from mdwidgets.errors import SettingError, quiet
from mdwidgets.runtime.progress import POLL_SECONDS, ProgressCallback

T = TypeVar("T")
R = TypeVar("R")


def stream_on_cluster(
    function: Callable[[T, Bytes], R], tasks: list[T], report: ProgressCallback, client: Any
) -> Iterator[R]:
    """Yield ``function(task, stop_flag)`` in order from a cluster's workers."""
    if not (hasattr(client, "submit") and hasattr(client, "nthreads")):
        raise SettingError(f"client must be a dask.distributed.Client, not {client!r}.")
    if client.status != "running":
        raise SettingError("The Dask client is closed. Connect a new one, or leave client out.")
    job = f"mdwidgets-{uuid4().hex}"
    # A task, unlike scattered data, is rebuilt by the scheduler when its worker dies.
    shared = client.submit(_Holder(function), key=f"{job}-function")
    futures = (
        client.submit(_run, shared, _Holder(task), key=f"{job}-{number}")
        for number, task in enumerate(tasks)
    )
    running: deque[Any] = deque()
    try:
        for done in range(len(tasks)):
            if done % 64 == 0:  # workers of a batch queue come and go
                window = 8 * max(4, sum(client.nthreads().values()))
            running.extend(islice(futures, max(0, window - len(running))))
            report(done / len(tasks), "")
            while not _finishes_soon(running[0]):
                report(done / len(tasks), "")
            yield running.popleft().result()
    finally:
        if running and client.status == "running":
            client.cancel([*running, shared])


class _Holder:
    """Hides a value from Dask, which would search tuples and lists for tasks of its own."""

    def __init__(self, value: Any) -> None:
        self.value = value

    def __call__(self) -> "_Holder":
        return self


def _finishes_soon(future: Any) -> bool:
    deadline = time.monotonic() + POLL_SECONDS
    while not future.done() and time.monotonic() < deadline:
        time.sleep(0.002)
    return bool(future.done())


def _run(function: _Holder, task: _Holder) -> Any:
    from distributed import get_worker

    worker = get_worker()
    flag, finished = np.zeros(1, np.uint8), threading.Event()
    state = worker.state.tasks.get(worker.get_current_task())
    watcher = threading.Thread(target=_watch, args=(state, flag, finished), daemon=True)
    watcher.start()
    try:
        with quiet():
            return function.value(task.value, flag)
    finally:
        finished.set()
        watcher.join()


def _watch(state: Any, flag: Bytes, finished: threading.Event) -> None:
    """Dask cannot interrupt a running task, so pass its cancellation on to the kernel."""
    while not finished.wait(POLL_SECONDS):
        if getattr(state, "state", None) == "cancelled":
            flag[0] = 1
