"""All runs as one slim bar under every tab: coloured by state, and showing the selection."""

import base64
from collections.abc import Callable, Sequence
from typing import Any

import anywidget
import numpy as np
import traitlets

from mdwidgets.analysis.sampling import FrameTimes
from mdwidgets.arrays import Ints, stretches
from mdwidgets.plots import colors
from mdwidgets.plots.readout import frame_words
from mdwidgets.widgets.marks import png
from mdwidgets.widgets.parts import resource

_COLUMNS, _ROWS = 500, 16
_MOST_RUNS = 60


class Timeline(anywidget.AnyWidget):
    """Its traits are what ``timeline.js`` draws. Places on it are fractions of all frames."""

    _esm = resource("explorer/timeline.js")
    picture = traitlets.Unicode().tag(sync=True)
    runs = traitlets.List[Any]().tag(sync=True)
    legend = traitlets.List[Any]().tag(sync=True)
    marks = traitlets.List[Any]().tag(sync=True)

    def __init__(self, on_select: Callable[[range], None]) -> None:
        super().__init__()
        self._on_select = on_select
        self._times: FrameTimes | None = None
        self._labels, self._names = np.zeros(0, np.int64), list[str]()
        self.on_msg(self._asked)

    def draw(self, times: FrameTimes, labels: Ints, names: Sequence[str]) -> None:
        """Show each frame's state among `names`, or -1 if it is cut. With no names, show runs."""
        self._times, self._labels, self._names = times, labels, list(names)
        n, starts = len(labels), np.array(times.run_starts)
        paints = [colors.category(state) for state in range(len(names))]
        if not names:
            paints = [colors.run_color(run) for run in range(8)]
            runs = np.searchsorted(starts, np.arange(n), "right") - 1
            labels = np.where(labels < 0, -1, runs % 8)
        # Each column stacks the states' shares of its frames, so that a brief visit still shows.
        columns, kinds = min(n, _COLUMNS), len(paints) + 1
        cells = np.arange(n) * columns // n * kinds + labels % kinds
        tops = np.bincount(cells, minlength=columns * kinds).reshape(columns, kinds).cumsum(axis=1)
        heights = (np.arange(_ROWS)[::-1, None, None] + 0.5) / _ROWS
        palette = colors.to_rgba([*paints, colors.GREY]).copy()
        palette[:, 3] = [255 if names else 110] * len(paints) + [40]
        pixels = palette[(heights > tops / tops[:, -1:]).sum(axis=2)]
        with self.hold_sync():
            self.picture = "data:image/png;base64," + base64.b64encode(png(pixels)).decode()
            self.runs = (starts / n).tolist() if len(starts) <= _MOST_RUNS else []
            self.legend = [list(entry) for entry in zip(names, paints, strict=False)]

    def mark(self, frames: Sequence[int]) -> None:
        """Mark the selected frames."""
        n = max(1, len(self._labels))
        columns = min(n, 2 * _COLUMNS)
        held = np.unique(np.asarray(frames, np.int64) * columns // n)
        starts, ends = stretches(held)
        self.marks = (np.column_stack([starts, ends + 1]) / columns).tolist()

    def _asked(self, _: Any, request: dict[str, Any], buffers: Any) -> None:
        words, n = "", len(self._labels)
        if n:
            first, last = sorted(int(np.clip(at * n, 0, n - 1)) for at in request["span"])
            if request["select"]:
                self._on_select(range(first, last + 1))
            words = frame_words(first, self._times)
            if first < last:
                words += f" to {frame_words(last, self._times)}"
            elif (state := self._labels[first]) < 0 or self._names:
                words += f" · {'cut' if state < 0 else self._names[state]}"
        self.send({"words": words})
