"""Background work in which the newest request wins."""

import threading
from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import dataclass

from mdwidgets.errors import Cancelled
from mdwidgets.runtime.resources import chosen_threads, use_threads


@dataclass(eq=False)
class Job:
    """One request. `work` receives the job, and should call `check` often."""

    work: Callable[["Job"], None]
    threads: int | None = None
    cancelled: bool = False
    error: Exception | None = None

    def check(self) -> None:
        """Raise `Cancelled` if the job was cancelled or replaced."""
        if self.cancelled:
            raise Cancelled("The computation was cancelled.")


class Worker:
    """Runs one job at a time, on a thread that exists only while there is work.

    Jobs are replaced under `lock`. One that holds it and passes `Job.check` is therefore the
    newest, and stays so until it lets go: that is how a stale result is never shown.
    `finished` is called under the lock, for the newest job only. A job computes on the threads
    that `use_threads` allowed where it was submitted, or else on `threads`.
    """

    def __init__(
        self, lock: threading.RLock, finished: Callable[[Job], None], threads: int | None = None
    ) -> None:
        self._threads = threads
        self._changed = threading.Condition(lock)
        self._finished = finished
        self._newest: Job | None = None
        self._running: Job | None = None
        self._thread: threading.Thread | None = None

    @property
    def busy(self) -> bool:
        """Whether a job is running or waiting."""
        return self._thread is not None

    def submit(self, work: Callable[[Job], None]) -> None:
        """Cancel what is running, and run `work` next."""
        with self._changed:
            self.cancel()
            self._newest = Job(work, chosen_threads() or self._threads)
            if self._thread is None:
                self._thread = threading.Thread(target=self._run, name="mdwidgets", daemon=True)
                self._thread.start()

    def cancel(self) -> None:
        """Ask the newest job to stop."""
        with self._changed:
            if self._newest is not None:
                self._newest.cancelled = True

    def check(self) -> None:
        """In a job, raise `Cancelled` if it was cancelled or replaced."""
        if self._running is not None:
            self._running.check()

    def wait(self, timeout: float | None = None) -> None:
        """Block until the newest job has ended, and raise what it raised."""
        if (error := self.join(timeout)) is not None:
            raise error

    def join(self, timeout: float | None = None) -> Exception | None:
        """Block until the newest job has ended, and return what it raised."""
        with self._changed:
            thread = self._thread
            if thread is threading.current_thread():
                raise RuntimeError("wait() cannot be called from an observer of the result.")
            if not self._changed.wait_for(lambda: self._thread is None, timeout):
                raise TimeoutError(f"Still computing after {timeout} s.")
            error = self._newest.error if self._newest else None
        if thread is not None:
            thread.join()
        return error

    def forget(self) -> None:
        """Drop a finished job, so that its error is not raised a second time."""
        with self._changed:
            if not self.busy:
                self._newest = None

    def close(self) -> None:
        """Cancel, and give the thread a moment to end. One that is compiling ends later."""
        with self._changed:
            self.cancel()
            thread, self._newest = self._thread, None
        if thread is not None and thread is not threading.current_thread():
            thread.join(5)

    def _run(self) -> None:
        job = None
        while True:
            with self._changed:
                if self._newest is None or self._newest is job:
                    self._thread = self._running = None
                    self._changed.notify_all()
                    if job is not None and self._newest is job:
                        self._finished(job)
                    return
                job = self._running = self._newest
            try:
                job.check()
                with use_threads(job.threads) if job.threads else nullcontext():
                    job.work(job)
            except Exception as error:
                job.error = error
