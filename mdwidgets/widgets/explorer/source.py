"""The frames that one of the Explorer's tabs analyses."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from mdwidgets.analysis.overview.result import kept_frames, without_starts
from mdwidgets.analysis.session import Cut
from mdwidgets.arrays import Doubles, Ints
from mdwidgets.io import Trajectory
from mdwidgets.text import counted, listed


@dataclass(frozen=True, eq=False)
class Source:
    """A tab's input: the Explorer's trajectory after any `cut`, or a `ReductionResult` of that."""

    whole: Trajectory | None
    reduction: Any = None
    cut: Cut | None = None

    @cached_property
    def trajectory(self) -> Trajectory | None:
        """What the tab's widget is given."""
        traj = self.whole
        if traj is not None and self.cut is not None:
            traj = without_starts(traj, self.cut.frames)
        if traj is None or self.reduction is None:
            return traj
        return traj.take(self.reduction.frames, self.reduction.weights)

    @property
    def remark(self) -> str:
        """Says so if the input is cut or reduced."""
        words = []
        if self.cut is not None and len(counts := self.cut.frames) == 1:
            words.append(f"Without the first {counted(counts[0], 'frame')}.")
        elif self.cut is not None:
            cuts = [f"{counted(n, 'frame')} of run {k}" for k, n in enumerate(counts, 1) if n]
            same = [f"{counted(counts[0], 'frame')} of each run"] if len({*counts}) == 1 else []
            words.append(f"Without the first {listed(same or cuts, 4)}.")
        if self.reduction is not None:
            words.append(f"On the {len(self.reduction.frames):,} weighted frames of the reduction.")
        return " ".join(words)

    def to_whole(self, frames: Sequence[int]) -> list[int]:
        """The tab's frames, as frames of the whole trajectory."""
        own = np.array(frames, np.int64)
        own = own if self.reduction is None else self.reduction.frames[own]
        return (own if self._kept is None else self._kept[own]).tolist()

    def from_whole(self, frames: Sequence[int]) -> list[int]:
        """Frames of the whole trajectory, as the tab's frames that stand for those not cut."""
        own = np.array(frames, np.int64)
        if self._kept is not None:
            own = np.searchsorted(self._kept, own[np.isin(own, self._kept)])
        if self.reduction is None:
            return own.tolist()
        return list(dict.fromkeys(self._owners[own].tolist()))

    def labels_to_whole(self, labels: Ints | None) -> Ints:
        """Give each frame the label of the tab's frame that stands for it, or -1 if it is cut."""
        assert self.whole is not None
        whole = np.full(len(self.whole), -1)
        if labels is not None and self.reduction is not None:
            labels = labels[self._owners]
        whole[slice(None) if self._kept is None else self._kept] = 0 if labels is None else labels
        return whole

    def weights_to_whole(self, weights: Doubles) -> Doubles:
        """Share each frame's weight among the frames that it stands for. Those cut get none."""
        if self.reduction is not None:
            own = None if self.whole is None else self.whole.weights
            own = own if own is None or self._kept is None else own[self._kept]
            totals = np.bincount(self._owners, own)
            weights = (weights / np.where(totals, totals, 1))[self._owners]
            weights = weights if own is None else weights * own
        return weights if self._kept is None else np.bincount(self._kept, weights).astype(float)

    def weights_from_whole(self, weights: Doubles) -> Doubles:
        """Give each of the tab's frames the weight of all that it stands for."""
        weights = weights if self._kept is None else weights[self._kept]
        if self.reduction is None:
            return weights
        return np.bincount(self._owners, weights).astype(float)

    @cached_property
    def _kept(self) -> Ints | None:
        return None if self.cut is None else kept_frames(self.cut.runs, self.cut.frames)

    @cached_property
    def _owners(self) -> Ints:
        assert self.reduction is not None
        return np.searchsorted(self.reduction.frames, self.reduction.representative_of)
