"""The Explorer: a tab for each method, one selection, one cache and one 3D view."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, Self

import ipywidgets as widgets

from mdwidgets.analysis import session as sessions
from mdwidgets.checks import check_choice
from mdwidgets.errors import SettingError
from mdwidgets.io import Trajectory, as_trajectory
from mdwidgets.io.atomic import PathLike, check_writable
from mdwidgets.methods import METHODS
from mdwidgets.plots.html import escape
from mdwidgets.runtime.progress import ProgressCallback
from mdwidgets.widgets import controls, exports
from mdwidgets.widgets.biceps.form import PROMPT, MeasurementForm
from mdwidgets.widgets.explorer import cutting, handovers
from mdwidgets.widgets.explorer.chooser import Chooser
from mdwidgets.widgets.explorer.keeping import Keeping
from mdwidgets.widgets.explorer.tabbed import Tabbed
from mdwidgets.widgets.parts import set_visible, styled


class Explorer(Keeping):
    """All the analyses of one trajectory. A tab computes when it is first opened.

    Parameters
    ----------
    traj
        A trajectory. Without one, the Explorer offers the examples, a file chooser and an upload.
    measurements
        A file or table for BICePs, as for `Ensemble.from_trajectory`. The bundled chignolin runs
        come with synthetic ones; otherwise the tab asks for a file.
    tab, selected_frames
        Their starting values. ``tab="overview"`` is the place to start with new runs.

    Attributes
    ----------
    tab
        The open tab: "overview", "good_turing", "folding", "relevance", "reduction" or "biceps".
        ``explorer[name]`` is that tab's widget, with all its traits.
    selected_frames
        Frames of `traj`, shared by all tabs, including after a cut and on a reduction.
    selected_residues
        Residues by their numbers, or as ``"B:52"``, shared by all tabs.

    Examples
    --------
    >>> import mdwidgets as mdw
    >>> explorer = mdw.Explorer(mdw.examples.chignolin())
    >>> explorer.use_stride()
    >>> explorer["relevance"].stride == explorer["good_turing"].result.stride
    True
    >>> explorer.close()
    """

    def __init__(
        self,
        traj: Any = None,
        *,
        measurements: Any = None,
        tab: str = "good_turing",
        selected_frames: Any = None,
    ) -> None:
        self.trajectory = None if traj is None else as_trajectory(traj)
        super().__init__()
        self._measurements, self._description = measurements, dict[str, Any]()
        self._buttons = {
            b: controls.button(self, b.label, b.tooltip, partial(self._hand_over, b.step))
            for b in handovers.BUTTONS
        }
        self._cutting = controls.button(
            self,
            "Apply the cut to every tab",
            "Leave out the grey stretch at the start of each run. It can be undone",
            partial(self._hand_over, cutting.suggested),
        )
        self._undoing = controls.button(
            self,
            "Undo the cut",
            "Bring back the start of each run, in every tab",
            partial(self._hand_over, partial(cutting.apply, None)),
        )
        self._asking = widgets.HTML(PROMPT)
        self._spare.append(self._asking)
        self._form = MeasurementForm(
            self, lambda table, options: self._hand_over(partial(self._measure, table, options))
        )
        self._form.take_drops(self._host.viewer.canvas)
        self._remark = styled(widgets.HTML(), "mdw-caption")
        files = {
            "Session (NPZ)": partial(self._export, "session.npz", lambda path, _: self._save(path)),
            "Report (HTML)": partial(self._export, "report.html", self._report),
        }
        menu = exports.menu("Save all", files, "Write a new file into the working folder")
        buttons = [*self._buttons.values(), self._form.toggle, self._cutting]
        self._lay_out([*buttons, self._remark, self._undoing, menu])
        self._page.form.children = [self._form.box]
        try:
            self.selected_frames = selected_frames
            self.tab = tab
        except BaseException:
            self.close()
            raise
        if self.trajectory is None:
            self._spare.append((chooser := Chooser(self, self._choose)).box)
            self._chooser = chooser
            self._page.set_started(False)
            self._page.show(chooser.box)
            self._refresh()
        else:
            self._begin(self.trajectory)

    def __getitem__(self, name: str) -> Any:
        """A tab's widget, which starts computing if it had not been opened."""
        name = check_choice("The tab", name, METHODS)
        if name == "biceps" and name not in self._widgets:
            if not (self._worker.busy and self.tab == name):
                self._submit(partial(handovers.clusters, self))
            self._worker.wait()
        return self._opened(name)

    __iter__ = None

    @property
    def cut(self) -> tuple[int, ...]:
        """The frames that every tab leaves out at the start of each run. See `use_cut`."""
        if self._cut is not None:
            return self._cut.frames
        return (0,) * len(self.trajectory.run_bounds) if self.trajectory else ()

    def use_cut(self, frames: Any = None) -> None:
        """Leave the start of each run out of every tab, as equilibration.

        `frames` is one number for all runs, or one for each; 0 undoes the cut. None takes what the
        overview suggests. The tabs keep their settings, and compute again in the background.
        """
        step: handovers.Step = cutting.suggested
        if frames is not None:
            step = partial(cutting.apply, cutting.checked_cut(frames, self._required_trajectory()))
        self._hand_over(step, wait=True)

    def use_stride(self) -> None:
        """Make Good-Turing's stride the clustering's.

        Like the other hand-overs, it waits for the giving tab, then opens the receiving one,
        which computes in the background.
        """
        self._hand_over(handovers.stride, wait=True)

    def use_reduced(self, tab: str = "folding") -> None:
        """Make the reduced trajectory, with its weights, the input of "folding" or "relevance"."""
        self._hand_over(partial(handovers.reduced, _taking_weights(tab)), wait=True)

    def use_original(self, tab: str = "folding") -> None:
        """Undo `use_reduced`."""
        self._hand_over(partial(handovers.original, _taking_weights(tab)), wait=True)

    def use_clusters(self, measurements: Any = None, **options: Any) -> None:
        """Make clusters the states of BICePs, and their weights its prior.

        They are a few dozen, grouped into the states, unless `n_clusters` or `cutoff` is set.
        `options` are those of `Ensemble.from_trajectory`, such as `averaging`, `stereo`, `offset`
        and `per_frame`. They last until other `measurements` are given.
        """
        options = self._reading | options if measurements is None else options
        self._hand_over(partial(self._measure, measurements, options), wait=True)

    def use_weights(self) -> None:
        """Show the folding free energy under BICePs' weights, beside the original."""
        self._hand_over(handovers.weights, wait=True)

    def save(self, path: PathLike) -> None:
        """Write the settings, selection and results to one file, once all tabs have finished."""
        check_writable(path, self._input_files())
        self._settle()
        self._save(path)

    def report(self, path: PathLike) -> None:
        """Write one self-contained HTML page on the overview and the tabs that were computed."""
        check_writable(path, self._input_files())
        self._settle()
        self._report(path, None)

    @classmethod
    def load(cls, path: PathLike, trajectory: Any = None) -> Self:
        """Reopen what `save` wrote, without recomputing.

        If the trajectory has moved, pass it as `trajectory`. If it is gone or has changed, the
        results open without the 3D view, and a warning says why.
        """
        saved = sessions.read_session(path, trajectory)
        explorer = cls()
        try:
            explorer._restore(*saved)
        except BaseException:
            explorer.close()
            raise
        return explorer

    def _choose(self, opening: Callable[[], Trajectory | Path]) -> None:
        def task(progress: ProgressCallback) -> None:
            progress(0.0, "Opening")
            chosen = opening()
            progress(1.0, "")
            if isinstance(chosen, Path):
                self._restore(*sessions.read_session(chosen, None))
            else:
                self._begin(chosen)

        self._submit(task)

    def _first_visit(self, name: str) -> None:
        if self.trajectory is None:
            if self._description:
                self._page.say("This tab was not computed, and the trajectory is not at hand.")
        elif name != "biceps":
            self._opened(name)
        elif self._measurement_table() is None:
            self._ask_for_measurements()
        else:
            self._page.say(
                "Clustering the frames, and predicting the measurements for each cluster…"
            )
            self._submit(partial(self._measure, None, self._reading, self))

    def _ask_for_measurements(self) -> None:
        self._page.show(self._asking)
        self._form.toggle.value = True

    def _measure(
        self, table: Any, options: dict[str, Any], _: Tabbed, progress: ProgressCallback
    ) -> str:
        """The clusters' hand-over with a new table or options, which are kept only if they work."""
        before = self._measurements, self._reading
        self._measurements = before[0] if table is None else table
        self._reading = {name: value for name, value in options.items() if value is not None}
        try:
            return handovers.clusters(self, progress)
        except Exception:
            self._measurements, self._reading = before
            if self.tab == "biceps" and "biceps" not in self._widgets:
                self._ask_for_measurements()
            raise

    def _restore(self, session: sessions.Session, traj: Trajectory | None, missing: str) -> None:
        super()._restore(session, traj, missing)
        self._reading = {k: v for k, v in self._form.values().items() if v is not None}

    def _hand_over(self, step: handovers.Step, wait: bool = False) -> None:
        if step is handovers.clusters and self._measurement_table() is None:
            self.tab = "biceps"  # which asks for the table
            return
        self._submit(lambda progress: setattr(self, "tab", step(self, progress)))
        if wait:
            try:
                self._worker.wait()
            finally:
                self._worker.forget()

    def _refresh(self, _: Any = None) -> None:
        super()._refresh()
        reduced = self._source(self.tab).reduction is not None
        for offer, button in self._buttons.items():
            fitting = offer.on == self.tab and (reduced or not offer.only_if_reduced)
            set_visible(button, fitting and self.trajectory is not None)
        overview = self._guests.get("overview") if self.tab == "overview" else None
        result = None if overview is None or overview.stale() else overview.widget.result
        at_hand = self.trajectory is not None
        set_visible(self._cutting, at_hand and result is not None and result.equilibration.any())
        set_visible(self._undoing, at_hand and self._cut is not None)
        self._form.offer(self.tab == "biceps" and self.trajectory is not None)
        if "biceps" in self._widgets:
            self._form.show(self._widgets["biceps"]._ensemble)
        self._remark.value = escape(self._remarks(self.tab))
        self._page.describe(self.trajectory)


def _taking_weights(tab: str) -> str:
    if tab == "good_turing":
        raise SettingError(
            "Good-Turing needs evenly spaced frames, so it cannot use a reduction. "
            "Choose 'folding' or 'relevance'."
        )
    return check_choice("tab", tab, handovers.TAKE_WEIGHTS)
