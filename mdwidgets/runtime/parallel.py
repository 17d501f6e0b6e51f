"""Run independent tasks on threads or on a Dask cluster, with progress and cancelling.

Kernels are serial and release the GIL, and all threading happens here. Numba's own threading
layers are never started, so its ``workqueue`` layer cannot abort the process.
"""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextvars import ContextVar, copy_context
from functools import partial
from itertools import islice
from typing import Any, TypeVar

import numpy as np

from mdwidgets.arrays import Bytes
from mdwidgets.errors import Cancelled
from mdwidgets.runtime.cluster import stream_on_cluster
from mdwidgets.runtime.progress import POLL_SECONDS, ProgressCallback
from mdwidgets.runtime.resources import n_threads

T = TypeVar("T")
R = TypeVar("R")

_stop: ContextVar[Bytes | None] = ContextVar("stop", default=None)


def map_tasks(
    function: Callable[[T], R],
    tasks: Iterable[T],
    progress: ProgressCallback | None = None,
    client: Any = None,
) -> list[R]:
    """Apply `function` to every task and return the results in order. See `stream_tasks`."""
    return list(stream_tasks(function, tasks, progress, client))


def stream_tasks(
    function: Callable[[T], R],
    tasks: Iterable[T],
    progress: ProgressCallback | None = None,
    client: Any = None,
) -> Iterator[R]:
    """Yield ``function(task)`` in order, with only a few results in memory at a time.

    Parameters
    ----------
    function
        With a `client` it must pickle and must return what it computes: a module's function or
        a ``functools.partial`` of one. A task that runs for more than a tenth of a second should
        call `checkpoint`, or have its kernel poll `stop_flag`.
    tasks
        Their division must not depend on the thread count, so that results do not either.
    progress
        Called on the caller's thread, about every 50 ms or more often. What it raises stops
        the tasks.
    client
        A ``dask.distributed.Client``, or None for threads. A call from within a task is serial.
    """
    todo = list(tasks)
    report = progress or (lambda fraction, label: None)
    if client is not None:
        yield from stream_on_cluster(partial(run_task, function), todo, report, client)
    elif _stop.get() is not None:
        for done, task in enumerate(todo):
            checkpoint()
            report(done / len(todo), "")
            yield function(task)
    else:
        yield from _stream_on_threads(function, todo, report)
    report(1.0, "")


def stop_flag() -> Bytes:
    """A one-element array that turns non-zero when the running task should give up."""
    flag = _stop.get()
    return np.zeros(1, np.uint8) if flag is None else flag


def checkpoint() -> None:
    """Inside a task, raise `Cancelled` if its results are no longer wanted."""
    flag = _stop.get()
    if flag is not None and flag[0]:
        raise Cancelled


def check_cancelled(fraction: float = 0.0, label: str = "") -> None:
    """`checkpoint` as a progress callback, for long steps inside a task."""
    checkpoint()


def run_task(function: Callable[[T], R], task: T, flag: Bytes) -> R:
    """Run one task with `flag` as its `stop_flag`."""
    token = _stop.set(flag)
    try:
        checkpoint()
        result = function(task)
        checkpoint()  # a kernel that saw the flag has left its output unfinished
        return result
    finally:
        _stop.reset(token)


def _stream_on_threads(
    function: Callable[[T], R], tasks: list[T], report: ProgressCallback
) -> Iterator[R]:
    threads = n_threads()
    flag = np.zeros(1, np.uint8)
    report(0.0, "")
    # A pool for each call leaves no thread behind, and costs about 0.1 ms.
    with ThreadPoolExecutor(threads, thread_name_prefix="mdwidgets-task") as pool:
        futures = (pool.submit(copy_context().run, run_task, function, t, flag) for t in tasks)
        try:
            running = deque(islice(futures, 4 * threads))
            for done in range(len(tasks)):
                while not wait([running[0]], POLL_SECONDS).done:
                    report(done / len(tasks), "")
                running.extend(islice(futures, 1))
                yield running.popleft().result()
                report((done + 1) / len(tasks), "")
        finally:
            flag[0] = 1
