"""The result of a Good-Turing analysis."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mdwidgets.analysis.good_turing import wording
from mdwidgets.analysis.good_turing.curves import Curves, Novelty
from mdwidgets.analysis.good_turing.forecast import FLOOR, LEAST_TIMES, Decay, suitable_threshold
from mdwidgets.analysis.good_turing.held_out import MOST_RUNS, HeldOut
from mdwidgets.analysis.good_turing.lags import LagCurve
from mdwidgets.analysis.good_turing.settings import TARGET
from mdwidgets.analysis.good_turing.split import SplitHalf
from mdwidgets.analysis.result import Result
from mdwidgets.analysis.sampling import FrameTimes
from mdwidgets.analysis.uncertainty import Estimate
from mdwidgets.arrays import Bools, Doubles, Floats, Ints
from mdwidgets.checks import check_float
from mdwidgets.errors import DataError, SettingError
from mdwidgets.io.archive import record
from mdwidgets.io.tables.csv_out import Table

_NOT_SAVED = "release 0.1.0 did not save what it takes. Run good_turing on the trajectory again"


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
    name, timestep
        The trajectory's name, and its time between frames in ps or None.
    held_out
        The distances behind the forecast, with the data's ``n_effective`` independent samples.
    no_forecast
        Why `held_out` is None, as a clause to follow "because"; otherwise empty.
    stride
        That of the paper's curve, whether given or chosen.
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
    novelty, rmsd_map
        How new each frame was when it came, and the RMSD matrix of a few hundred frames.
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
    held_out: HeldOut | None = None
    no_forecast: str = _NOT_SAVED

    @property
    def threshold(self) -> float:
        """The RMSD in Å beyond which the finding calls a frame new, whether given or chosen."""
        if (given := self.settings.get("threshold")) is not None:
            return float(given)
        if self.held_out is None:
            typical = float(np.median(self.rmsd_map.values))
            return suitable_threshold(typical, self.nearest.distances)
        return suitable_threshold(self.held_out.typical_rmsd, self.held_out.distances)

    @property
    def target(self) -> float:
        """The share of new frames that the finding aims at."""
        return float(self.settings.get("target", TARGET))

    @property
    def meets_target(self) -> bool | None:
        """Whether the forecast at `threshold` is within `target`; None if that is not resolved.

        A run that is `still_evolving` never meets it.
        """
        if self.held_out is None:
            return None
        if self.still_evolving:
            return False
        now = self.forecast(self.threshold)
        return True if now.high <= self.target else False if now.low > self.target else None

    def forecast(self, x: float, times: float = 1) -> Estimate:
        """The share of a new run that would lie over `x` Å from all the frames.

        Parameters
        ----------
        x
            An RMSD in Å.
        times
            Suppose that there were so many times as much data; at least 0.05.

        Returns
        -------
        Estimate
            From 0 to 1, for the average new run. It is not extended below 0.01, so read that as
            "under 1%". With few independent samples there is no interval, and with `no_forecast`
            the value is NaN too.
        """
        decay, times = self._decay(x), check_float("times", times, LEAST_TIMES, above=False)
        return Estimate(math.nan) if decay is None else decay.at(times)

    def needed(self, x: float, probability: float) -> Estimate:
        """How many times as much data it takes for `forecast` at `x` Å to fall to `probability`.

        Returns
        -------
        Estimate
            Below 1 if that is reached already, and infinite if no end is in sight. It is NaN for
            a probability under 0.01, and where `forecast` is.
        """
        decay, share = self._decay(x), check_float("probability", probability, high=1)
        return Estimate(math.nan) if decay is None or share < FLOOR else decay.reaching(share)

    def left_out(self, x: float) -> Doubles:
        """(runs,): the share of each run that lies over `x` Å from all the others.

        It is NaN for a run that was not analysed.
        """
        own, within = self._within_runs(x)
        return _run_means(own, (within & ~own).sum(axis=1, keepdims=True) == 0)[:, 0]

    def run_coverage(self, x: float) -> Doubles:
        """(runs, runs): the share of run i within `x` Å of run j; NaN as in `left_out`."""
        own, within = self._within_runs(x)
        return np.where(own.any(axis=0), _run_means(own, within | own), np.nan)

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
        """The paper's doubling RMSD in Å: the largest distance of any curve, and so no bound."""
        return float(self.curves.distances.max())

    @property
    def still_evolving(self) -> bool:
        """Whether the lag curve has no plateau."""
        return self.lags is not None and self.lags.still_evolving

    def probability(self, x: ArrayLike) -> Any:
        """The chance that the next independent structure is over `x` Å from a strided sample.

        This is the paper's curve. All the frames leave less unseen: see `forecast`.

        Returns
        -------
        float, or ndarray in the shape of `x`
            The mean over offsets.
        """
        return self.curves.by_offset(_distances(x)).mean(axis=0)[()]

    def spread(self, x: ArrayLike) -> Any:
        """The standard deviation of `probability` between offsets."""
        return self.curves.by_offset(_distances(x)).std(axis=0)[()]

    @property
    def answer(self) -> str:
        """The `finding` without the paper's statistics."""
        x = self.threshold
        if (held := self.held_out) is None:
            chance = float(self.probability(x))
            return wording.no_forecast_text(self.no_forecast, x, chance, self.n_independent)
        now = self.forecast(x)
        sentences = [wording.forecast_text(now, x, held)]
        if self.still_evolving:
            sentences += ["The run is still evolving, so no time can be named."]
        elif now.determined:
            length = self.timestep and self.timestep * held.n_frames
            needed = self.needed(x, self.target)
            sentences += [wording.effort_text(now, self.target, needed, length)]
        if held.by_run is not None:
            sentences += [wording.left_out_text(self.left_out(x))]
        if held.step > 1:
            sentences += [f"One frame in {held.step:,} was compared, so the share errs high."]
        return " ".join(sentences)

    @property
    def finding(self) -> str:
        paper = (
            f"The paper's doubling RMSD, one extreme value at stride {self.stride:,}, is "
            f"{self.doubling_rmsd:.2f} Å."
        )
        order = (paper, self.answer) if self.no_forecast == _NOT_SAVED else (self.answer, paper)
        return " ".join(order)

    def table(self) -> Table:
        curves = self.curves
        return {
            "offset": np.repeat(curves.offsets, np.diff(curves.bounds)),
            "rmsd_angstrom": curves.distances,
            "probability": curves.probabilities,
            "frame": curves.frames,
            "nearest_frame": curves.neighbours,
        }

    def _decay(self, x: float) -> Decay | None:
        x = check_float("x", x, above=False)
        if self.no_forecast == _NOT_SAVED:
            raise DataError(f"There is no forecast, because {_NOT_SAVED}.")
        return None if self.held_out is None else Decay.of(self.held_out, x)

    def _within_runs(self, x: float) -> tuple[Bools, Bools]:
        """(sample, runs): whether a frame is of a run, and whether it is within `x` Å of it."""
        if (held := self.held_out) is None:
            raise DataError(f"Runs cannot be compared, because {self.no_forecast}.")
        if held.by_run is None:
            raise DataError(
                f"Comparing runs takes 2 to {MOST_RUNS} of them. Load them with "
                "mdw.load(files, top, runs='independent')."
            )
        own = held.runs[:, None] == np.arange(held.by_run.shape[1])
        return own, held.by_run <= check_float("x", x, above=False)


def _run_means(own: Bools, values: Bools) -> Doubles:
    with np.errstate(invalid="ignore"):
        return own.T.astype(float) @ values / own.sum(axis=0)[:, None]


def _distances(x: ArrayLike) -> Doubles:
    values = np.asarray(x)
    if values.dtype.kind not in "iuf" or np.isnan(values).any():
        raise SettingError(f"Give an RMSD in Å, or an array of them, not {x!r:.60}.")
    return values.astype(float)
