"""The frames of several runs as one sequence, which is the same however the runs were listed."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from mdwidgets.arrays import Doubles, Ints
from mdwidgets.io import Trajectory

Sample = range | Ints
"""Frames. A range is quicker to read and to send to a cluster."""


def numbered(sample: Sample) -> Ints:
    """A sample as an array."""
    return (
        np.arange(sample.start, sample.stop, sample.step) if isinstance(sample, range) else sample
    )


@dataclass(frozen=True, eq=False)
class Pool:
    """Runs end to end. Run k has the places ``edges[k]:edges[k + 1]``, from frame ``starts[k]``."""

    starts: Ints
    edges: Ints

    @classmethod
    def whole(cls, span: range) -> Self:
        """The frames `span` as one run."""
        return cls(np.array([span.start]), np.array([0, len(span)]))

    @classmethod
    def of(cls, traj: Trajectory, atoms: Ints, span: range) -> Self:
        """The runs within `span`, sorted by their lengths and then by their coordinates."""
        bounds = np.clip(traj.run_bounds, span.start, span.stop)
        starts, stops = bounds[bounds[:, 1] > bounds[:, 0]].T
        if len(starts) == 1:
            return cls.whole(span)
        # Replicas may start alike, but they do not end alike.
        ends = traj.coordinates(atoms[:8], stops - 1).reshape(len(stops), -1)
        order = np.lexsort([*ends.T, stops - starts])
        return cls(starts[order], np.append(0, np.cumsum((stops - starts)[order])))

    def __len__(self) -> int:
        return int(self.edges[-1])

    def locate(self, places: Ints) -> tuple[Ints, Ints, Doubles]:
        """The frame at each place, its run in the pool, and the share of that run before it."""
        run = np.searchsorted(self.edges, places, "right") - 1
        within = places - self.edges[run]
        return self.starts[run] + within, run, within / np.diff(self.edges)[run]

    def sample(self, offset: int, stride: int) -> Sample:
        """Every `stride`-th frame, early ones first, as if the runs advanced side by side."""
        if len(self.starts) == 1:
            return range(self.starts[0] + offset, self.starts[0] + len(self), stride)
        frames, _, elapsed = self.locate(np.arange(offset, len(self), stride))
        return frames[np.argsort(elapsed, kind="stable")]
