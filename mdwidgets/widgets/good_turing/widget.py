"""Have I simulated long enough?"""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import ipywidgets as widgets
import numpy as np
import traitlets

from mdwidgets.analysis.good_turing import GoodTuringResult, good_turing
from mdwidgets.analysis.good_turing.compute import FEWEST_FRAMES
from mdwidgets.analysis.rmsd import Centred, paired
from mdwidgets.checks import Setting, check_flag, number
from mdwidgets.errors import InputError
from mdwidgets.io import as_trajectory
from mdwidgets.plots import good_turing as plots
from mdwidgets.plots.links import Click
from mdwidgets.plots.spec import Panels, Plot
from mdwidgets.runtime.progress import Progress, ProgressCallback
from mdwidgets.widgets import controls
from mdwidgets.widgets.base import AnalysisWidget
from mdwidgets.widgets.parts import styled
from mdwidgets.widgets.scene import Decoration
from mdwidgets.widgets.traits import InvalidSetting, SettingTrait

HELP = """
<p><b>Curve.</b> Its height at <i>x</i> is the chance that the next independent structure lies more
than <i>x</i> Å from every one seen. A curve that falls early means little is left to find. Each
thin line starts from another first frame, and the furthest right end is the doubling RMSD.</p>
<p><b>Lags.</b> The stride must be long enough for frames to be independent, which is where this
curve turns level. Too short a stride makes any run look converged.</p>
<p><b>Split half.</b> The first half's prediction, tested on the second half. Trust the curve when
the gap is below about 0.2.</p>
<p>No analysis can reveal a state that the run never came near.</p>
"""


class GoodTuringWidget(AnalysisWidget, method="good_turing"):
    """Good-Turing curves of a trajectory, linked to its frames in 3D.

    The traits `stride`, `select`, `method`, `classical`, `rule`, `start` and `stop` are the
    arguments of `good_turing`. `threshold` and `log_scale` only change the picture.

    Attributes
    ----------
    overlays
        Other trajectories or results to draw on the main plot, as a list or a dict by name.
        Trajectories are analysed with this widget's settings, over all their frames.
    """

    threshold = SettingTrait(
        1.0,
        Setting(number(above=False), "Read off the chance of a structure at least this new"),
        recompute=False,
    )
    log_scale = SettingTrait(False, Setting(check_flag, "Show the rare tail"), recompute=False)
    overlays = traitlets.Any({})

    _name = "good-turing"
    _help = HELP

    def __init__(
        self, traj: Any, stride: int | None = None, *, overlays: Any = None, **settings: Any
    ) -> None:
        self._others = _named(overlays)  # the first computation starts before the trait is set
        self._pending = {k: v for k, v in self._others.items() if isinstance(v, GoodTuringResult)}
        self._compared: dict[str, GoodTuringResult] = {}
        if stride is not None:  # otherwise a saved result's own stride holds
            settings["stride"] = stride
        super().__init__(traj, **settings)
        self.overlays = self._others
        self.observe(self._compare_again, "overlays")
        if len(self._pending) < len(self._others) and not self._worker.busy:
            self._compare_again()

    def _controls(self) -> tuple[list[Any], list[Any]]:
        frames = self.trajectory.n_frames if self.trajectory else 1000
        self._stride = controls.slider(
            self, "stride", "Stride", 1, max(2, frames // 10), log=True, integer=True, width=250
        )
        self._threshold = controls.slider(self, "threshold", "Threshold (Å)", 0, 1, step=0.01)
        methods = {"Nearest neighbour": "nearest", "Classical (2014)": "classical"}
        rules = {"Checked": "checked", "Paper": "paper", "Pieces": "segmentation", "Fit": "diode"}
        main = [
            controls.automatic(self, "stride", self._stride),
            self._threshold,
            controls.dropdown(self, "select", "Atoms", controls.SELECTIONS),
            controls.checkbox(self, "log_scale", "Log"),
        ]
        more = [
            self._frame_range(frames),
            controls.dropdown(self, "method", "Method", methods),
            controls.checkbox(self, "classical", "Classical overlay"),
            controls.dropdown(self, "rule", "Auto rule", rules),
        ]
        return main, more

    def _frame_range(self, frames: int) -> Any:
        control = widgets.IntRangeSlider(
            description="Frames",
            max=frames,
            tooltip="Analyse these frames only, for instance to leave out equilibration",
            layout={"width": "320px"},
        )

        controls.Binding(
            self,
            ("start", "stop"),
            control,
            read=lambda ends: (ends[0], None if ends[1] == frames else ends[1]),
            write=lambda ends: setattr(control, "value", sorted((ends[0], ends[1] or frames))),
        )
        return styled(control, "mdw-range")

    def _compute(self, settings: dict[str, Any], progress: ProgressCallback) -> Any:
        others, report = self._others, Progress(progress)
        share = 1 / (1 + len(others))
        if self.trajectory is None and self.result and settings == self.result.settings:
            result = self.result  # a saved one, getting new overlays
        else:
            traj = self._required_trajectory()
            result = good_turing(traj, **settings, progress=report.span(0, share))
        compared = {}
        for k, (name, other) in enumerate(others.items(), 1):
            if not isinstance(other, GoodTuringResult):
                whole: Any = settings | {"start": 0, "stop": None}
                try:
                    other = good_turing(other, **whole, progress=report.span(k * share, 1))
                except InputError as error:
                    raise type(error)(f"Overlay {name}: {error}") from None
            compared[name] = other
        self._pending = compared
        return result

    def _state(self) -> dict[str, Any]:
        return super()._state() | {"overlays": self._compared}

    def _result_arrived(self, result: GoodTuringResult) -> None:
        self._compared = self._pending
        if self.stride is None:
            self._stride.binding.show(result.stride)
        self._threshold.max = max(self.threshold, np.ceil(2 * result.doubling_rmsd) / 2, 0.5)

    def _panels(self) -> Panels:
        options = {"log": self.log_scale, "threshold": self.threshold, "overlays": self._compared}
        return {**plots.PANELS, "Curve": partial(plots.curve, **options)}

    def _finding(self, result: GoodTuringResult) -> str:
        chance, floor = result.probability(self.threshold), 1 / result.n_independent
        amount = (
            f"{float(f'{100 * chance:.2g}'):g}%" if chance >= floor else f"under {100 * floor:.2g}%"
        )
        return (
            f"{result.finding} The chance that the next one is more than {self.threshold:g} Å "
            f"from them all is {amount}."
        )

    def _first_frames(self, result: GoodTuringResult) -> Sequence[int]:
        rarest = result.curves.distances.argmax()
        return [result.curves.frames[rarest], result.curves.neighbours[rarest]]

    def _decorate(self, result: GoodTuringResult, frames: list[int]) -> Decoration:
        if len(frames) != 2 or self.trajectory is None:
            return Decoration()
        pair = Centred.read(self.trajectory, result.settings["select"], frames)
        near = result.nearest.neighbours[result.nearest.frames == frames[0]]
        kind = "A frame and its nearest neighbour, " if frames[1] in near else ""
        return Decoration(note=f"{kind}{paired(pair[:1], pair[1:])[0]:.2f} Å apart")

    def _clicked(self, plot: Plot, click: Click) -> None:
        if plot.name == "stride":
            longest = self.result.nearest.frames.max() // FEWEST_FRAMES
            self.stride = int(np.clip(round(click.x), 1, max(1, longest)))
        else:
            super()._clicked(plot, click)

    def _compare_again(self, _: Any = None) -> None:
        self._others = self.overlays
        self._recompute()

    @traitlets.validate("overlays")
    def _check_overlays(self, proposal: Any) -> dict[str, Any]:
        try:
            return _named(proposal["value"])
        except InputError as error:
            raise InvalidSetting(f"overlays: {error}") from None


def _named(overlays: Any) -> dict[str, Any]:
    if isinstance(overlays, Mapping):
        given = list(overlays.items())
    else:
        items = overlays if isinstance(overlays, list | tuple) else [overlays]
        given = [(None, item) for item in items if item is not None]
    named: dict[str, Any] = {}
    for name, item in given:
        other = item if isinstance(item, GoodTuringResult) else as_trajectory(item)
        label = other.name if name is None else str(name)
        named[f"{label} ({len(named) + 2})" if label in named else label] = other
    return named
