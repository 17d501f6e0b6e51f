"""The controls that only the reduction has."""

import math
from pathlib import Path
from typing import Any

import ipywidgets as widgets
import numpy as np

from mdwidgets.analysis.reduction import ReductionResult
from mdwidgets.analysis.reduction.result import rounded_up
from mdwidgets.analysis.reduction.tuning import default_keep
from mdwidgets.arrays import Floats
from mdwidgets.plots.colors import GREY, ORANGE
from mdwidgets.widgets import controls
from mdwidgets.widgets.parts import set_visible, styled

_BINS = 70
_WIDTH, _READOUT = 260, 56
# The histogram must lie exactly over the slider's track, so the readout's width is fixed.
_STYLE = (
    f"<style>.mdw .mdw-threshold .widget-readout {{ flex: 0 0 {_READOUT}px; min-width: 0; "
    "margin: 0; padding: 0; }</style>"
)


def method_menu(owner: Any) -> widgets.Dropdown:
    """The choice of method, in which None is the first."""
    menu = widgets.Dropdown(
        options={"Segments": "segments", "Cover": "cover"}, description="Method"
    )
    menu.binding = controls.Binding(
        owner, "method", menu, write=lambda value: setattr(menu, "value", value or "segments")
    )
    return styled(menu, "mdw-method")


class ThresholdControl:
    """A slider under the histogram of scores between consecutive frames, which sets its range."""

    def __init__(self, owner: Any) -> None:
        self._owner, self._digits = owner, 3
        self._held_d0: float | None = None
        owner.observe(self._release_d0, "threshold")
        # The digits that a drag should give follow the scores.
        self.slider = controls.slider(
            owner, "threshold", "", 0.001, 1, width=_WIDTH, rounding=self._taken
        )
        self.histogram = styled(
            widgets.HTML(layout={"height": "17px", "margin": "0 2px -11px"}), "mdw-successive"
        )
        self.histogram.tooltip = "Scores between consecutive frames; orange passes the filter"
        self._label = widgets.Label("Threshold", tooltip=self.slider.tooltip)
        self._scaled_for: Any = None
        self.box = controls.automatic(owner, "threshold", self.slider)
        tick = self.box.children[1]
        self.box.children = [self._label, widgets.VBox([self.histogram, self.slider]), tick]
        self.box.layout.align_items = "flex-end"
        self.box.layout.margin = "0 0 4px"  # the track lines up with its neighbours'

    def show(self, result: ReductionResult) -> None:
        """Draw a result's scores and threshold."""
        if result.threshold is None:
            return
        slider, by_tm, scores = self.slider, result.metric == "tm", result.successive_scores
        self._label.value = "Threshold" if by_tm else "Threshold (Å)"
        slider.binding.show(self._owner.threshold or result.threshold)
        # The range holds still while the user drags, and moves only when the scores do.
        if self._scaled_for != (key := (result.metric, scores.tobytes())):
            self._scaled_for = key
            low, high, self._digits = _slider_range(scores, result.threshold, by_tm)
            slider.min, slider.max = min(low, slider.value), max(high, slider.value)
            slider.readout_format = f".{self._digits}f"
        counts, edges = np.histogram(scores, _BINS, (slider.min, slider.max))
        centres = (edges[1:] + edges[:-1]) / 2
        passes = centres < result.threshold if by_tm else centres > result.threshold
        bars = "".join(
            f'<rect x="{k}" y="{1 - height:.3f}" width="1" height="{height:.3f}" '
            f'fill="{ORANGE if passes[k] else GREY}"/>'
            for k, height in enumerate(np.maximum(counts / max(counts.max(), 1), 0.06))
            if counts[k]
        )
        self.histogram.value = (
            f'{_STYLE}<svg viewBox="0 0 {_BINS} 1" preserveAspectRatio="none" height="17" '
            f'width="{_WIDTH - _READOUT - 16}" shape-rendering="crispEdges" '
            f'style="display:block;margin-left:8px">{bars}</svg>'
        )

    def hold_d0(self) -> None:
        """Keep the d0 of the scores on show: a given threshold would bring the standard one."""
        owner, result = self._owner, self._owner.result
        if result is not None and result.d0_chosen and owner.d0 is None and owner.metric == "tm":
            owner.d0 = self._held_d0 = result.d0

    def _release_d0(self, _: Any) -> None:
        if self._owner.threshold is None:
            if self._owner.d0 == self._held_d0:
                self._owner.d0 = None
            self._held_d0 = None

    def _taken(self, value: float) -> float:
        """The threshold that the user means by this place on the slider."""
        self.hold_d0()
        return round(value, self._digits) or value


class AmountControl:
    """How many frames to keep: a target fraction, a number from each segment, or a radius."""

    def __init__(self, owner: Any) -> None:
        self._owner = owner
        self.mode = widgets.Dropdown(
            options=["in all", "per segment"],
            tooltip="Aim for a fraction of all frames, or keep a number from each segment",
        )
        self.keep = controls.slider(
            owner, "keep", "Keep", 0.001, 1, log=True, readout=".1%", width=190
        )
        self.count = controls.slider(owner, "per_segment", "Keep", 1, 50, integer=True, width=190)
        self.radius = controls.slider(owner, "radius", "Radius (Å)", 0.2, 10, log=True, width=260)
        styled(self.mode, "mdw-amount")
        self.box = styled(
            widgets.HBox([self.keep, self.count, self.mode, self.radius]), "mdw-group"
        )
        self._follow()
        owner.observe(self._follow, ["per_segment", "method"])
        self.mode.observe(self._chosen, "value")

    def show(self, result: ReductionResult) -> None:
        """Put each slider whose setting is open at the value in use."""
        owner = self._owner
        if owner.per_segment is None:
            self.count.binding.show(result.per_segment)
        if owner.keep is None:
            default = default_keep(len(result.reference_scores))
            self.keep.binding.show(
                result.fraction if owner.per_segment or owner.radius else default
            )
        if owner.radius is None and result.method == "cover":
            self.radius.binding.show(rounded_up(result.radius))

    def _follow(self, _: Any = None) -> None:
        by_count = self._owner.per_segment is not None
        self.mode.index = int(by_count)
        set_visible(self.keep, not by_count)
        set_visible(self.count, by_count)
        set_visible(self.mode, self._owner.method != "cover")
        set_visible(self.radius, self._owner.method == "cover")

    def _chosen(self, _: Any) -> None:
        owner = self._owner
        if self.mode.index and owner.per_segment is None:
            # The segments stay as they are, so that switching by itself changes little.
            with owner.hold_trait_notifications():
                if owner.result is not None:
                    owner.segment_length = owner.result.segment_length
                owner.per_segment = self.count.value
        elif not self.mode.index and owner.per_segment is not None:
            owner.keep = float(f"{self.keep.value:.3g}")


def _slider_range(scores: Floats, threshold: float, by_tm: bool) -> tuple[float, float, int]:
    """Round ends, and the decimals, that suit the scores: a protein's may all lie above 0.99."""
    values = np.append(scores, threshold).astype(float)
    distances = 1 - values if by_tm else values
    reach = max(5 * np.median(distances), np.quantile(distances, 0.99), 2 * distances[-1], 1e-3)
    power = 10.0 ** math.floor(math.log10(reach))
    reach = power * next(factor for factor in (1, 2, 4, 10) if power * factor >= reach)
    reach = min(reach, 1) if by_tm else reach
    digits = max(2, 2 - math.floor(math.log10(max(distances[-1], reach / 100))))
    low, high = (max(1 - reach, 0.01), 1.0) if by_tm else (reach / 100, reach)
    return low, high, digits


def parse_reference(text: str, current: Any) -> Any:
    """A frame number, the name of a file, or None for no text."""
    if text == show_reference(current):
        return current
    try:
        return int(text.replace(",", ""))
    except ValueError:
        return text.strip() or None


def show_reference(value: Any) -> str:
    """A reference in a few characters."""
    if value is None:
        return ""
    return Path(str(value)).name if isinstance(value, int | str) else "(coordinates)"
