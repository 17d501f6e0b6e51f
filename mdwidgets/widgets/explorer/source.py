"""The frames that one of the Explorer's tabs analyses."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from mdwidgets.arrays import Doubles, Ints
from mdwidgets.io import Trajectory


@dataclass(frozen=True, eq=False)
class Source:
    """A tab's input: the Explorer's whole trajectory, or a `ReductionResult` of it."""

    whole: Trajectory | None
    reduction: Any = None

    @cached_property
    def trajectory(self) -> Trajectory | None:
        """What the tab's widget is given."""
        if self.whole is None or self.reduction is None:
            return self.whole
        return self.whole.take(self.reduction.frames, self.reduction.weights)

    @property
    def remark(self) -> str:
        """Says so if the input is reduced."""
        if self.reduction is None:
            return ""
        return f"On the {len(self.reduction.frames):,} weighted frames of the reduction."

    def to_whole(self, frames: Sequence[int]) -> list[int]:
        """The tab's frames, as frames of the whole trajectory."""
        if self.reduction is None:
            return list(frames)
        return self.reduction.frames[np.array(frames, np.int64)].tolist()

    def from_whole(self, frames: Sequence[int]) -> list[int]:
        """Frames of the whole trajectory, as the tab's frames that stand for them."""
        if self.reduction is None:
            return list(frames)
        return list(dict.fromkeys(self._owners[np.array(frames, np.int64)].tolist()))

    def weights_to_whole(self, weights: Doubles) -> Doubles:
        """Share each kept frame's weight among the frames that it stands for."""
        if self.reduction is None:
            return weights
        own = None if self.whole is None else self.whole.weights
        totals = np.bincount(self._owners, own)
        return (weights / np.where(totals, totals, 1))[self._owners] * (1 if own is None else own)

    def weights_from_whole(self, weights: Doubles) -> Doubles:
        """Give each kept frame the weight of all that it stands for."""
        if self.reduction is None:
            return weights
        return np.bincount(self._owners, weights).astype(float)

    @cached_property
    def _owners(self) -> Ints:
        assert self.reduction is not None
        return np.searchsorted(self.reduction.frames, self.reduction.representative_of)
