"""Have I simulated long enough?"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import ipywidgets as widgets
import numpy as np
import traitlets

from mdwidgets.analysis.good_turing import GoodTuringResult, good_turing
from mdwidgets.analysis.good_turing.compute import FEWEST_FRAMES, first_curve, is_slow
from mdwidgets.analysis.good_turing.settings import SETTINGS, TARGET
from mdwidgets.analysis.rmsd import Atoms, Centred, paired
from mdwidgets.checks import Setting, check_flag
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
<p><b>Forecast.</b> A frame is <i>new</i> if it lies further than the threshold from every frame
seen. The left plot gives the share of another run that would be new, and how more simulation lowers
it. The right plot shows what another threshold would give.</p>
<p><b>Runs.</b> Each run is left out in turn. A tall bar, or a pale row, is a run that went where
the others did not.</p>
<p><b>Curve.</b> The published method: the chance that the next independent structure lies more than
<i>x</i> Å from a sample of one frame in <i>stride</i>. It is higher than the forecast, which counts
all frames. Its furthest right end, the doubling RMSD, is one extreme value and no bound.</p>
<p><b>Lags.</b> The stride must be long enough for frames to be independent, which is where this
curve turns level. Too short a stride makes any curve look converged.</p>
<p><b>Split half.</b> The first half's prediction, tested on the second half. Trust the curve when
the gap is below about 0.2.</p>
<p>No analysis can reveal a state that the run never came near.</p>
"""


class _Threshold(SettingTrait):
    """Takes None for automatic, but reads as the number in use, which programs compute with."""

    def get(self, owner: Any, cls: Any = None) -> Any:
        given = super().get(owner, cls)
        return owner._automatic_threshold if given is None else given


class GoodTuringWidget(AnalysisWidget, method="good_turing"):
    """How much of a new run would be new, linked to the frames in 3D.

    Each argument of `good_turing` is a trait. `threshold` and `target` need no trajectory, and
    `threshold` reads as the value in use even where it is automatic. `log_scale` changes only the
    picture.

    Attributes
    ----------
    overlays
        Other trajectories or results to draw on the forecast and the curve, as a list or a dict by
        name. Trajectories are analysed with this widget's settings, over all their frames.
    """

    threshold = _Threshold(None, SETTINGS["threshold"], recompute=False)
    target = SettingTrait(TARGET, SETTINGS["target"], recompute=False)
    log_scale = SettingTrait(False, Setting(check_flag, "Show the rare tail"), recompute=False)
    overlays = traitlets.Any({})

    _name = "good-turing"
    _help = HELP
    _automatic_threshold = 1.0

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
            self, "stride", "Stride", 1, max(2, frames // 10), log=True, integer=True, width=190
        )
        self._threshold = controls.slider(
            self, "threshold", "New over (Å)", 0, 1, step=0.01, width=225
        )
        targets = {f"{share:.0%}": share for share in (0.01, 0.02, 0.05, 0.1, 0.2)}
        methods = {"Nearest neighbour": "nearest", "Classical (2014)": "classical"}
        rules = {"Checked": "checked", "Paper": "paper", "Pieces": "segmentation", "Fit": "diode"}
        main = [
            self._threshold_group(),
            controls.dropdown(self, "target", "Target", targets),
            controls.atoms_menu(self),
            controls.automatic(self, "stride", self._stride),
        ]
        more = [
            controls.checkbox(self, "log_scale", "Log"),
            controls.text(self, "select", "Selection"),
            controls.text(
                self,
                "fit",
                "Fit on",
                parse=lambda text: text.strip() or None,
                show=lambda fit: "" if fit is None else str(fit),
            ),
            self._frame_range(frames),
            controls.dropdown(self, "method", "Method", methods),
            controls.checkbox(self, "classical", "Classical overlay"),
            controls.dropdown(self, "rule", "Auto rule", rules),
        ]
        return main, more

    def _threshold_group(self) -> Any:
        box = widgets.Checkbox(description="Auto", indent=False, tooltip="Suit it to the system")
        controls.Binding(
            self,
            "threshold",
            box,
            read=lambda ticked: None if ticked else self.threshold,
            write=lambda _: setattr(box, "value", self._question()["threshold"] is None),
        )
        return styled(
            widgets.HBox([self._threshold, styled(box, "mdw-threshold-auto")]), "mdw-group"
        )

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

    def _compute(self, settings: dict[str, Any], progress: ProgressCallback) -> Iterator[Any]:
        others, report, shown = self._others, Progress(progress), self.result
        share = 1 / (1 + len(others))
        changed = {k for k, v in settings.items() if shown is None or shown.settings.get(k) != v}
        if self.trajectory is None and not changed:
            result = shown  # a saved one, getting new overlays
        else:
            traj, stride = self._required_trajectory(), settings["stride"]
            only_stride = changed == {"stride"} and stride is not None and shown.classical is None
            if only_stride and is_slow(shown, traj, stride):
                yield first_curve(shown, traj, stride, report.span(0, 0, "First curve"))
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
        yield result

    def _question(self) -> dict[str, Any]:
        """The settings that only read a result in another way."""
        return {"threshold": self._trait_values.get("threshold"), "target": self.target}

    def _answering(self, result: GoodTuringResult) -> GoodTuringResult:
        settings = {**result.settings, **self._question()}
        return result if settings == result.settings else replace(result, settings=settings)

    def _publish(self, result: GoodTuringResult) -> None:
        with self._host.lock:
            super()._publish(self._answering(result))

    def _restyle(self, change: Any) -> None:
        with self._host.lock:
            if self.result is not None:
                self.set_trait("result", self._answering(self.result))
                self._show_threshold(self.result)
            super()._restyle(change)

    def _state(self) -> dict[str, Any]:
        return super()._state() | self._question() | {"overlays": self._compared}

    def _result_arrived(self, result: GoodTuringResult) -> None:
        self._compared = self._pending
        if self.stride is None:
            self._stride.binding.show(result.stride)
        self._show_threshold(result)

    def _show_threshold(self, result: GoodTuringResult) -> None:
        self._automatic_threshold = result.threshold
        self._threshold.binding.show(result.threshold)
        self._threshold.max = max(result.threshold, np.ceil(2 * result.doubling_rmsd) / 2, 0.5)

    def _panels(self) -> Panels:
        options = {"log": self.log_scale, "overlays": self._compared}
        return {
            **plots.PANELS,
            "Forecast": partial(plots.forecast, **options),
            "Curve": partial(plots.curve, **options),
        }

    def _first_frames(self, result: GoodTuringResult) -> Sequence[int]:
        points = result.held_out or result.curves
        rarest = points.distances.argmax()
        return [points.frames[rarest], points.neighbours[rarest]]

    def _decorate(self, result: GoodTuringResult, frames: list[int]) -> Decoration:
        if len(frames) != 2 or self.trajectory is None:
            return Decoration()
        atoms = Atoms.of(self.trajectory, result.settings["select"], result.settings.get("fit"))
        pair = Centred.read(self.trajectory, atoms, frames)
        near = any(
            frames[1] in points.neighbours[points.frames == frames[0]]
            for points in (result.nearest, result.held_out)
            if points is not None
        )
        kind = "A frame and its nearest neighbour, " if near else ""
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
