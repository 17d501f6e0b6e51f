"""The life cycle of every widget and of the Explorer: start, work, report, cancel and close."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any

import ipywidgets as widgets
import traitlets
from IPython.display import display

from mdwidgets.errors import Cancelled, FileError, InputError, quiet
from mdwidgets.io import Trajectory
from mdwidgets.plots.spec import Content
from mdwidgets.runtime.progress import ProgressCallback
from mdwidgets.widgets import exports
from mdwidgets.widgets.host import Host
from mdwidgets.widgets.parts import close_all
from mdwidgets.widgets.scene import residue_labels
from mdwidgets.widgets.snapshot import Snapshot, unattended
from mdwidgets.widgets.status import Status
from mdwidgets.widgets.traits import Selection, frame_list, residue_list
from mdwidgets.widgets.worker import Job, Worker


class LiveWidget(widgets.VBox):
    """Computes on one background thread and writes files on another, under one status line."""

    selected_frames = Selection()
    selected_residues = Selection()

    trajectory: Trajectory | None = None
    _ready = False
    _missing = ""
    """Why there is no trajectory, and what to do about it."""

    def cancel(self) -> None:
        """Stop computing or exporting. The results so far stay."""
        self._worker.cancel()
        self._exporter.cancel()

    def close(self) -> None:
        """Stop computing, and free the threads, files, cache and 3D view."""
        if self._ready:
            with self._host.lock:
                self._ready = False
                self.cancel()
            self._worker.close()
            self._exporter.close()
            self._status.finish()
            self._snapshot.close()
            self._release()
        if getattr(self, "comm", None) is not None:
            held = [self.children, self.layout]
            super().close()
            close_all(held)

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: run this cell to use it>"

    def _ipython_display_(self) -> None:
        display(self._repr_mimebundle_(), raw=True)
        if self._ready:
            self._snapshot.display()
            if unattended():
                with suppress(Exception):  # the widget shows it
                    self.wait()

    def wait(self, timeout: float | None = None) -> Any:
        """Block until what is shown matches the settings."""
        raise NotImplementedError

    def _waited(self) -> None:
        """The last step of `wait`. A notebook that runs unattended may end at any moment."""
        if unattended():
            self._snapshot.update()

    def _described(self) -> tuple[list[str], Content]:
        """The findings on show, and the open panel."""
        raise NotImplementedError

    def _release(self) -> None:
        """Free what the subclass holds. No work is running."""
        raise NotImplementedError

    def _resume(self) -> None:
        """Start again what was cancelled."""
        raise NotImplementedError

    def _can_resume(self) -> bool:
        return True

    def _run_in(self, host: Host) -> None:
        self._host, self._message = host, ""
        self._snapshot = Snapshot(self._described)
        self.observe(lambda change: host.viewer.light(change.new), "selected_residues")
        self._status = Status(self.cancel, self._resume)
        self._worker = Worker(host.lock, self._finished, host.threads)
        self._exporter = Worker(host.lock, self._exported, host.threads)

    def _submit(
        self, task: Callable[[ProgressCallback], object], worker: Worker | None = None
    ) -> None:
        """Run `task` in the background in place of the last one, with the host's cache.

        Its progress callback raises `Cancelled` once it is no longer wanted.
        """

        def work(job: Job) -> None:
            def progress(fraction: float, label: str = "") -> None:
                job.check()
                self._status.advance(fraction, label)

            with quiet(), self._host.cache.active():
                task(progress)

        with self._host.lock:
            self._status.start()
            (worker or self._worker).submit(work)

    def _export(self, name: str, write: Callable[[Path, ProgressCallback], object]) -> None:
        """Run ``write(path, progress)`` in the background, for a new file called like `name`."""

        def task(progress: ProgressCallback) -> None:
            write(path := exports.free_name(name), progress)
            self._message = exports.saved_message(path)

        with self._host.lock:
            if self._exporter.busy:
                self._status.fail(InputError("Another file is still being written. Try again."))
            else:
                self._submit(task, self._exporter)

    def _finished(self, job: Job) -> None:
        stopped = isinstance(job.error, Cancelled)
        self._status.finish("Cancelled." if stopped else "", stopped and self._can_resume())
        if job.error is not None and not stopped:
            self._status.fail(job.error)

    def _exported(self, job: Job) -> None:
        self._status.finish("" if job.error else self._message)
        if not isinstance(job.error, Cancelled | None):
            self._status.fail(job.error)

    def _required_trajectory(self) -> Trajectory:
        if self.trajectory is None:
            raise FileError(f"This needs the trajectory. {self._missing}")
        return self.trajectory

    @contextmanager
    def _reporting(self) -> Iterator[None]:
        """Show errors in the widget: Jupyter hides those of a callback."""
        try:
            yield
        except Exception as error:
            self._status.fail(error)

    @contextmanager
    def _guarded(self) -> Iterator[None]:
        """Keep the worker from drawing meanwhile, and show errors in the widget."""
        with self._host.lock, self._reporting():
            yield

    @traitlets.validate("selected_frames")
    def _check_frames(self, proposal: Any) -> list[int]:
        return frame_list(proposal["value"], self.trajectory.n_frames if self.trajectory else None)

    @traitlets.validate("selected_residues")
    def _check_residues(self, proposal: Any) -> list[int | str]:
        labels = None if self.trajectory is None else partial(residue_labels, self.trajectory)
        return residue_list(proposal["value"], labels)
