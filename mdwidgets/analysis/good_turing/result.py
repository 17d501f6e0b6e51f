"""The result of a Good-Turing analysis."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mdwidgets.analysis.good_turing.curves import Curves, Novelty
from mdwidgets.analysis.good_turing.lags import LagCurve
from mdwidgets.analysis.good_turing.split import SplitHalf
from mdwidgets.analysis.result import Result
from mdwidgets.analysis.sampling import FrameTimes
from mdwidgets.arrays import Doubles, Floats, Ints
from mdwidgets.errors import SettingError
from mdwidgets.io.archive import record
from mdwidgets.io.tables.csv_out import Table
from mdwidgets.text import format_time


@record("good_turing.map")
@dataclass(frozen=True, eq=False)
class RmsdMap:
    """The RMSD `values` (n, n) in Å between some even `frames` (n,), with their `times` in ps."""

    frames: Ints
    times: Doubles | None
    values: Floats


def _upgrade(fields: dict[str, Any]) -> None:
    """Give a result of format 1 its timeline."""
    if fields.get("timeline") is None:
        parts = fields["rmsd_map"], fields["novelty"]
        frames = np.concatenate([part.frames for part in parts])
        times = None if parts[0].times is None else np.concatenate([part.times for part in parts])
        fields["timeline"] = FrameTimes.recovered(fields["inputs"]["trajectory"], frames, times)


@record("good_turing.result", _upgrade)
@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class GoodTuringResult(Result):
    """What `good_turing` found. Distances are in Å, and strides and lags in frames.

    Attributes
    ----------
    stride
        The stride in use, whether given or chosen.
    nearest, classical
        The nearest-neighbour curves, and the dendrogram's if they were asked for.
    lags
        The lag curve with its pieces and fit; None for a very short trajectory.
    split_half
        The check of the prediction at `stride`; None if that leaves too few frames.
    gap_strides, gaps
        The check's largest gap in probability at a range of strides.
    better_stride
        One with a clearly smaller gap, if the gap at `stride` is large.
    """

    function = "good_turing"
    citation = (
        "Tsampazi and Glykos, Quantifying the uncertainty of molecular dynamics simulations: "
        "Good-Turing statistics revisited; Koukos and Glykos 2014, doi:10.1021/ci4005817"
    )

    name: str
    stride: int
    timestep: float | None
    nearest: Curves
    classical: Curves | None
    novelty: Novelty
    lags: LagCurve | None
    split_half: SplitHalf | None
    gap_strides: Ints
    gaps: Doubles
    better_stride: int | None
    rmsd_map: RmsdMap

    @property
    def curves(self) -> Curves:
        """The curves of the chosen method."""
        classical = self.settings["method"] == "classical"
        return self.classical if classical and self.classical else self.nearest

    @property
    def n_independent(self) -> int:
        """The frames in the first offset's sample."""
        return int(self.nearest.bounds[1])

    @property
    def doubling_rmsd(self) -> float:
        """The most novel structure to expect from twice the simulation, over all offsets."""
        return float(self.curves.distances.max())

    @property
    def still_evolving(self) -> bool:
        """Whether the lag curve has no plateau."""
        return self.lags is not None and self.lags.still_evolving

    def probability(self, x: ArrayLike) -> Any:
        """The chance that the next independent structure is over `x` Å from all those seen.

        It is the mean over offsets: a float for a number, and an array for an array.
        """
        return self.curves.by_offset(_distances(x)).mean(axis=0)[()]

    def spread(self, x: ArrayLike) -> Any:
        """The standard deviation of `probability` between offsets."""
        return self.curves.by_offset(_distances(x)).std(axis=0)[()]

    @property
    def finding(self) -> str:
        lead = "Still evolving, so doubling" if self.still_evolving else "Doubling"
        reach = "at least" if self.still_evolving else "up to"
        apart = f", {format_time(self.stride * self.timestep, 3)} apart" if self.timestep else ""
        return (
            f"{lead} the run should bring structures {reach} {self.doubling_rmsd:.2f} Å from any "
            f"seen so far. This rests on {self.n_independent:,} frames at "
            f"{'the automatic ' * (self.settings['stride'] is None)}stride {self.stride:,}{apart}."
        )

    def table(self) -> Table:
        curves = self.curves
        return {
            "offset": np.repeat(curves.offsets, np.diff(curves.bounds)),
            "rmsd_angstrom": curves.distances,
            "probability": curves.probabilities,
            "frame": curves.frames,
            "nearest_frame": curves.neighbours,
        }


def _distances(x: ArrayLike) -> Doubles:
    values = np.asarray(x)
    if values.dtype.kind not in "iuf" or np.isnan(values).any():
        raise SettingError(f"Give an RMSD in Å, or an array of them, not {x!r:.60}.")
    return values.astype(float)
