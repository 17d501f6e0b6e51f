"""Which frames tell the story?"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import ipywidgets as widgets
import numpy as np
import traitlets

from mdwidgets.analysis.reduction import ReductionResult, reduce_trajectory
from mdwidgets.analysis.reduction.compute import reduce
from mdwidgets.analysis.reduction.measure import Measure
from mdwidgets.analysis.reduction.reference import read_reference
from mdwidgets.analysis.reduction.settings import (
    AMOUNTS,
    OF_SEGMENTS,
    SETTINGS,
    check_threshold,
    check_together,
    metric_of,
)
from mdwidgets.checks import check_settings
from mdwidgets.errors import InputError, SelectionError, warn
from mdwidgets.plots.colors import BLUE, ORANGE
from mdwidgets.plots.links import Click
from mdwidgets.plots.reduction import PANELS
from mdwidgets.plots.spec import Panels, Plot
from mdwidgets.runtime.progress import Progress, ProgressCallback
from mdwidgets.text import counted
from mdwidgets.widgets import controls
from mdwidgets.widgets.base import AnalysisWidget
from mdwidgets.widgets.parts import set_visible, styled
from mdwidgets.widgets.reduction.controls import (
    AmountControl,
    ThresholdControl,
    method_menu,
    parse_reference,
    show_reference,
)
from mdwidgets.widgets.scene import Decoration
from mdwidgets.widgets.traits import InvalidSetting

_NEED_CHECKS = ("PCA", "NMDS", "Coverage", "Summary")


class ReductionWidget(AnalysisWidget, method="reduction"):
    """Reduce a trajectory by `reduce_trajectory`, and see what the reduction kept.

    The traits are that function's settings, and those left as None are chosen from the data.
    The newest setting wins: each of `keep`, `per_segment` and `radius` clears the others, a
    `method` clears the settings that it does not have, and a setting brings its method. A new
    `metric` clears `threshold`, whose unit it changes. A `fit` brings RMSD, and the TM-score
    clears it.

    Examples
    --------
    >>> widget = mdw.ReductionWidget(traj, keep=0.02)  # doctest: +SKIP
    >>> widget.wait().write("reduced.xtc")  # doctest: +SKIP
    """

    threshold: Any
    segment_length: Any
    metric: Any
    d0: Any
    reference: Any
    select: Any
    method: Any
    radius: Any
    fit: Any

    _name = "reduction"
    _help = """
<p><b>Segments</b> cuts the run into pieces. In each, a frame <b>survives</b> if it is unlike the
last survivor, and the most central survivors are kept. <b>Cover</b> chooses over the whole run, so
that no frame is further than the <b>radius</b> from a kept one. It usually has the better worst
case, while segments keep frames from every stretch of time.</p>
<p>Every frame's <b>representative</b> is the nearest kept frame, which carries the weight of all
that it stands for: use those weights in any average.</p>
<p>The histogram over the threshold shows how much consecutive frames differ. A threshold inside
it lets mere jitter through; one far to its side lets only large changes through.</p>
<p>The reduction kept the story if <b>Before and after</b> has the original's peaks and dips, and
<b>PCA</b> and <b>NMDS</b> fill the same regions. <b>Coverage</b> is each frame's distance to its
representative. An <b>even stride</b> of the same size, judged by the same rule, is the control.</p>
<p>A TM-score of 0.5 means "the same fold" only for proteins. A short chain gets a larger d0, under
More, which suits its motions. Dragging the threshold holds that d0.</p>"""

    _threshold_metric = "tm"
    _played = False
    _saved_reference: Any = None

    def __init__(self, traj: Any, *headline: Any, **settings: Any) -> None:
        check_together(settings)
        super().__init__(traj, *headline, **_in_order(settings))

    def play(self) -> None:
        """Play the reduced trajectory in the 3D view."""
        self._play(self._shown().frames)
        self._played = True

    def _controls(self) -> tuple[list[Any], list[Any]]:
        self._threshold, self._amount = ThresholdControl(self), AmountControl(self)
        self._length = controls.slider(
            self, "segment_length", "Segment", 10, 2000, log=True, integer=True, width=190
        )
        self._d0 = controls.slider(self, "d0", "d0 (Å)", 0.5, 10, step=0.1, readout=".1f")
        self._d0_box = controls.automatic(self, "d0", self._d0)
        formats = widgets.Dropdown(options=["xtc", "dcd", "pdb"], tooltip="The format to save in")
        save = controls.button(
            self,
            "Save as",
            "Write the kept frames with all atoms, and a table of their weights, as new files",
            lambda: self._save(formats.value),
        )
        self._reference = controls.text(
            self,
            "reference",
            "Reference",
            parse=lambda text: parse_reference(text, self.reference),
            show=show_reference,
            width=200,
        )
        metric = controls.dropdown(self, "metric", "Metric", {"TM-score": "tm", "RMSD": "rmsd"})
        length = controls.automatic(self, "segment_length", self._length)
        self._of_segments = [self._threshold.box, metric, length]
        self._show_method()
        self.observe(self._show_method, ["method", "metric"])
        fit = controls.text(
            self,
            "fit",
            "Fit on",
            parse=lambda text: text.strip() or None,
            show=lambda value: "" if value is None else str(value),
        )
        fit.placeholder = "the same atoms"
        always = [
            method_menu(self),
            self._threshold.box,
            self._amount.box,
            metric,
            length,
            self._reference,
            controls.button(self, "Play reduced", "Play the kept frames in 3D", self.play),
            styled(widgets.HBox([save, formats]), "mdw-group"),
        ]
        more = [
            controls.atoms_menu(self),
            controls.text(self, "select", "Selection"),
            fit,
            self._d0_box,
            controls.button(
                self, "Selected frame as reference", "Score all frames against it", self._refer
            ),
        ]
        return always, more

    def _show_method(self, _: Any = None) -> None:
        for control in self._of_segments:
            set_visible(control, self.method != "cover")
        set_visible(self._d0_box, metric_of(self._settings()) == "tm")

    def _compute(self, settings: dict[str, Any], progress: ProgressCallback) -> Iterator[Any]:
        traj, report = self._required_trajectory(), Progress(progress)
        if settings["checks"] and settings["validate"] and self.panel not in _NEED_CHECKS:
            given = check_settings(SETTINGS, settings | {"checks": False})
            first = reduce(traj, given, report.span(0, 0.5), quick=True)
            yield replace(first, settings={**first.settings, "checks": True})  # they are to come
        # What was just done is cached, so this call starts where that one stopped.
        yield reduce_trajectory(traj, **settings, progress=report)

    def _panels(self) -> Panels:
        return PANELS

    def _settings_of(self, result: Any) -> dict[str, Any]:
        # A result saved before its checks arrived must not turn them off for good.
        return _in_order(super()._settings_of(result) | {"checks": True})

    def _result_arrived(self, result: ReductionResult) -> None:
        self._threshold.show(result)
        self._amount.show(result)
        self._length.binding.show(self.segment_length or result.segment_length)
        self._d0.binding.show(self.d0 or result.d0)
        automatic = result.settings["reference"] is None
        self._reference.placeholder = result.reference_label if automatic else "auto"

    def _first_frames(self, result: ReductionResult) -> list[int]:
        """The heaviest frame, but the same one for as long as that is kept."""
        if len(self.selected_frames) == 1 and self.selected_frames[0] in result.frames:
            return self.selected_frames
        return [int(result.frames[result.weights.argmax()])]

    def _decorate(self, result: ReductionResult, frames: list[int]) -> Decoration:
        frame, standing = frames[0], int(result.representative_of[frames[0]])
        weight = result.weights[np.searchsorted(result.frames, standing)]
        if frames == [standing]:
            count = counted(int(np.count_nonzero(result.representative_of == frame)), "frame")
            note = f"Stands for {count}, with weight {weight:.2%}."
            return Decoration(["kept"], [BLUE], note=note)
        if frames != [frame, standing]:
            return Decoration()
        note = "A survivor" if frame in result.survivors else "A filtered frame"
        note = "A covered frame" if result.method == "cover" else note
        if result.fidelity is not None:
            far = float(result.fidelity.coverage["reduced"].distances[frame])
            note += f": TM-score {1 - far:.3f}" if result.metric == "tm" else f": RMSD {far:.2f} Å"
        return Decoration(["", "kept"], [ORANGE, BLUE], note=note)

    def _clicked(self, plot: Plot, click: Click) -> None:
        if plot.name == "threshold":
            top = 1.0 if self.metric == "tm" else np.inf
            self._threshold.hold_d0()
            self.threshold = round(float(np.clip(click.x, 1e-3, top)), 4)
        elif plot.name == "radius":
            self.radius = round(max(float(click.x), 0.01), 2)
        else:
            super()._clicked(plot, click)

    def _refer(self) -> None:
        if not self.selected_frames:
            raise SelectionError("No frame is selected. Click one in a plot first.")
        self.reference = self.selected_frames[0]

    def _save(self, suffix: str) -> None:
        result, traj = self._shown(), self._required_trajectory()
        if result.source is None:
            result = replace(result, source=traj)
        self._export(f"reduced.{suffix}", lambda path, step: result.write(path, progress=step))

    @traitlets.validate("threshold")
    def _check_threshold(self, proposal: Any) -> Any:
        try:
            check_threshold(proposal["value"], self.metric)
        except InputError as error:
            raise InvalidSetting(str(error)) from None
        self._threshold_metric = self.metric
        return proposal["value"]

    @traitlets.validate("reference")
    def _check_reference(self, proposal: Any) -> Any:
        """Refuse an unusable reference at once, and turn a structure into plain data."""
        if self.trajectory is None or (self.result is None and self._is_saved(proposal["value"])):
            return proposal["value"]
        try:
            metric = metric_of(self._settings())
            measure = Measure.of(self.trajectory, self.select, metric, None, self.fit)
            reference = read_reference(proposal["value"], measure)
        except InputError as error:
            raise InvalidSetting(str(error)) from None
        if isinstance(reference.setting, list):  # bare coordinates will not carry these along
            for message in reference.warnings:
                warn(message)
        return reference.setting

    def _adopt_result(self, result: Any, trajectory: Any) -> None:
        super()._adopt_result(result, trajectory)
        self._saved_reference = result.settings["reference"]

    def _is_saved(self, reference: Any) -> bool:
        """A saved result still opens when its reference's file has gone."""
        return isinstance(reference, int | str | list) and reference == self._saved_reference

    @traitlets.observe("metric")
    def _clear_threshold(self, _: Any) -> None:
        if self._threshold_metric != self.metric:
            self.threshold = None

    @traitlets.observe("metric", "method", "fit")
    def _fit_needs_rmsd(self, change: Any) -> None:
        if self.fit is not None and metric_of(self._settings()) == "tm":
            if change.name == "metric":
                self.fit = None
            else:
                self.metric = "rmsd"

    @traitlets.observe("method", "keep", "radius", *OF_SEGMENTS)
    def _clear_contradictions(self, change: Any) -> None:
        name, value = change.name, getattr(self, change.name)
        if value is None and name != "method":
            return
        changes: dict[str, Any] = dict.fromkeys(AMOUNTS if name in AMOUNTS else ())
        if name == "radius" or value == "cover":
            changes |= dict.fromkeys(OF_SEGMENTS) | {"method": "cover"}
        elif name != "keep":
            changes |= {"radius": None} | ({"method": None} if self.method == "cover" else {})
        with self.hold_trait_notifications():  # or a job would start between two of these
            for other in changes.keys() - {name}:
                setattr(self, other, changes[other])

    @traitlets.observe("result")
    def _follow_result(self, change: Any) -> None:
        """Move a frame onto its new representative, and the player onto the new frames."""
        frames, old, new = self.selected_frames, change.old, change.new
        if (
            old is None
            or not frames
            or np.array_equal(old.representative_of, new.representative_of)
        ):
            return
        if len(frames) == 2 and old.representative_of[frames[0]] == frames[1]:
            self.selected_frames = [frames[0], int(new.representative_of[frames[0]])]
        elif self._played and self._host.viewer.player.playing and frames[0] in old.frames:
            self.play()


def _in_order(settings: dict[str, Any]) -> dict[str, Any]:
    """With first those that the threshold and the reference are checked against."""
    first = ("metric", "method", "radius", "fit", "select")
    return {name: settings[name] for name in (*first, *settings) if name in settings}
