"""A reduced trajectory, with what each of its frames stands for."""

import math
from contextlib import nullcontext
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from mdwidgets.analysis.reduction.fidelity import Coverage, Fidelity
from mdwidgets.analysis.reduction.measure import Measure
from mdwidgets.analysis.reduction.nearest import assign
from mdwidgets.analysis.result import Result
from mdwidgets.analysis.sampling import FrameTimes
from mdwidgets.arrays import Doubles, Floats, Ints, even_sample
from mdwidgets.checks import check_flag
from mdwidgets.errors import quiet
from mdwidgets.io import Trajectory
from mdwidgets.io.archive import record
from mdwidgets.io.atomic import PathLike, atomic_path, check_writable
from mdwidgets.io.tables.csv_out import Table, write_csv
from mdwidgets.runtime.progress import Progress, ProgressCallback
from mdwidgets.text import counted

AS_WELL = 1.1
"""A distance up to this many times another is no worse for any practical purpose."""


def rounded_up(radius: float) -> float:
    """A radius to 0.01 Å that still holds."""
    return math.ceil(radius * 100 - 1e-9) / 100


def _upgrade(fields: dict[str, Any]) -> None:
    timeline = fields["timeline"]
    if timeline.run_starts == (0,):  # which is also what a timeline of format 1 opens with
        runs = FrameTimes.recovered(fields["inputs"]["trajectory"], [0], None).run_starts
        fields["timeline"] = replace(timeline, run_starts=runs)


@record("reduction.result", _upgrade)
@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class ReductionResult(Result):
    """What `reduce_trajectory` returns: n frames that stand for the trajectory's N.

    A score is a TM-score or an RMSD in Å, as `metric` says.

    Attributes
    ----------
    frames : (n,)
        The frames kept, in their original order.
    weights : (n,)
        The share of the original frames, or of their weight, that each stands for.
    times : (n,) or None
        In ps, as `time` gives them.
    files, file_frames : (n,)
        Each frame's file (None if in memory) and its place in that file.
    representative_of : (N,)
        For each original frame, the nearest kept frame, which stands for it.
    survivors : (survivors,)
        The frames that passed the filter, among which `frames` were chosen. A cover has no
        filter, and these are its `frames`.
    method, metric, d0, segment_length, threshold, per_segment
        The settings used, whether given or chosen. `d0` is None for RMSD, and the last three are
        None for a cover.
    d0_chosen
        Whether `d0` was chosen to suit a short chain, in place of the standard one.
    worst_rmsd
        `radius` before rounding up, in Å. None in a result saved by 0.1.0, whose representatives
        are those of each segment, and whose stride's are the nearest in time.
    reference_scores : (N,)
        Each frame's score against the reference.
    reference_label
        The reference's name.
    successive_scores : (pairs,)
        Scores between consecutive frames, up to 10,000 from across the trajectory.
    fidelity
        The checks, or None if they were turned off.
    """

    function: ClassVar[str] = "reduce_trajectory"
    citation: ClassVar[str] = (
        "Garreta, Martinez and Moreno, A fast parallel algorithm to reduce protein folding "
        "trajectories (manuscript). TM-score: Zhang and Skolnick, Proteins 57, 702 (2004)."
    )

    frames: Ints
    weights: Doubles
    times: Doubles | None
    files: tuple[str | None, ...]
    file_frames: Ints
    representative_of: NDArray[Any]
    survivors: Ints
    metric: str
    d0: float | None
    segment_length: int | None
    threshold: float | None
    per_segment: int | None
    reference_scores: Floats
    reference_label: str
    successive_scores: Floats
    timeline: FrameTimes
    fidelity: Fidelity | None = None
    method: str = "segments"
    d0_chosen: bool = False
    worst_rmsd: float | None = None

    @property
    def fraction(self) -> float:
        """The share of the frames that was kept."""
        return len(self.frames) / len(self.representative_of)

    @property
    def stride_frames(self) -> Ints:
        """(n,): the control, as many frames as were kept, evenly spaced."""
        return even_sample(len(self.representative_of), len(self.frames), centred=True)

    @cached_property
    def trajectory(self) -> Trajectory:
        """The kept frames as a lazy trajectory with `weights`, for any other analysis."""
        return self.open_trajectory().take(self.frames, self.weights)

    @cached_property
    def radius(self) -> float:
        """No frame is further than this from a kept one, in Å of RMSD on the atoms compared.

        A result saved by 0.1.0 needs its trajectory for this.
        """
        worst = self.worst_rmsd
        if worst is None:
            traj = self.open_trajectory()
            measure = Measure.of(traj, self.settings["select"], self.metric, self.d0)
            worst = float(assign(measure, self.frames, Progress(), None).rmsds.max())
        return math.ceil(worst * 1e4 + 0.1) / 1e4 if worst else 0.0

    @property
    def finding(self) -> str:
        kept, total = len(self.frames), len(self.representative_of)
        text = f"{counted(kept, 'frame')} ({100 * self.fraction:.3g}%)"
        text += f" {'stands' if kept == 1 else 'stand'} for all {total:,}"
        if kept == total:
            return f"{text}."
        if self.worst_rmsd is not None:
            text += f", none of which is over {rounded_up(self.radius):.2f} Å RMSD from a kept one"
        sentences = [f"{text}."]
        if self.fidelity is not None:
            coverage = self.fidelity.coverage
            sentences += self._against_stride(coverage["reduced"], coverage["stride"])
        if self.d0_chosen:
            sentences.append(
                f"The TM-score's d0 is {self.d0:g} Å, chosen to suit this short chain."
            )
        return " ".join(sentences)

    def table(self) -> Table:
        """A row for each kept frame. ``stands_for`` lists original frames, as ``0..12 40``."""
        table: dict[str, Any] = {"frame": self.frames}
        if not np.array_equal(self.timeline.frames, self.timeline.source_frames):
            table["source_frame"] = self.timeline.source_of(self.frames)
        if len(starts := self.timeline.run_starts) > 1:
            table["run"] = np.searchsorted(starts, self.frames, "right") - 1
        score = "tm_score_to_reference" if self.metric == "tm" else "rmsd_to_reference_angstrom"
        return table | {
            "time_ps": np.full(len(self.frames), np.nan) if self.times is None else self.times,
            "file": self.files,
            "file_frame": self.file_frames,
            "weight": self.weights,
            score: self.reference_scores[self.frames],
            "stands_for": self._stretches(),
        }

    def write(
        self, path: PathLike, *, table: bool = True, progress: ProgressCallback | None = None
    ) -> None:
        """Write the kept frames with all their atoms, whole or not at all, never over an input.

        Parameters
        ----------
        path
            Its suffix chooses the format, such as ``.xtc``, ``.dcd`` or ``.pdb``.
        table
            Also write `table` beside it, as ``reduced.xtc.csv`` for ``reduced.xtc``. No
            trajectory format holds weights, so without it they are lost.
        """
        inputs = self.input_files()
        target = check_writable(path, inputs)
        if not check_flag("table", table or False):
            self.trajectory.write(target, progress=progress)
            return
        # The table takes its name last, so it never describes frames that were not written.
        with atomic_path(target.with_name(f"{target.name}.csv"), inputs) as temporary:
            write_csv(temporary, self.table())
            # A DCD file loses uneven times, which is nothing to warn of when the table has them.
            with quiet() if target.suffix.lower() == ".dcd" else nullcontext():
                self.trajectory.write(target, progress=progress)

    def _against_stride(self, own: Coverage, stride: Coverage) -> list[str]:
        values = np.array([own.mean, own.worst, stride.mean, stride.worst])
        digits = 2 if own.worst > 0.2 else 3 if own.worst > 0.02 else 4
        shown = values if self.metric == "rmsd" else 1 - values
        mean, worst, stride_mean, stride_worst = (f"{value:.{digits}f}" for value in shown)
        if self.metric == "rmsd":
            unit, text = " Å", f"A frame is {mean} Å from its representative on average"
        else:
            unit, text = "", f"A frame's TM-score to its representative is {mean} on average"
        if self.worst_rmsd is None:
            return [
                f"{text} and {worst}{unit} at worst; an even stride, matched by time and so at a "
                f"disadvantage, gives {stride_mean} and {stride_worst}{unit}."
            ]
        if self.metric == "rmsd":  # the worst case has just been given
            text += f"; an even stride gives {stride_mean} Å, and {stride_worst} Å at worst."
        else:
            text += f" and {worst} at worst; an even stride gives {stride_mean} and {stride_worst}."
        ours, theirs = values[:2] + 1e-5, values[2:] + 1e-5  # which is below any real distance
        if (theirs <= AS_WELL * ours).all():
            advice = "" if self.method == "cover" else "; covering may lower the worst case"
            return [text, f"The stride does as well here{advice}."]
        if ours[1] > AS_WELL * theirs[1]:
            return [text, "The stride keeps the worst frame better."]
        if ours[0] > AS_WELL * theirs[0]:
            return [text, "The stride keeps the average frame better."]
        return [text]

    def _write_frames(self, path: PathLike, progress: ProgressCallback) -> None:
        self.write(path, table=False, progress=progress)

    def _stretches(self) -> list[str]:
        standing = self.representative_of
        starts = np.append(0, np.flatnonzero(standing[1:] != standing[:-1]) + 1)
        lasts = np.append(starts[1:], len(standing)) - 1
        rows = np.searchsorted(self.frames, standing[starts])
        order = np.argsort(rows, kind="stable")
        return [
            " ".join(
                str(first) if first == last else f"{first}..{last}"
                for first, last in zip(starts[own].tolist(), lasts[own].tolist(), strict=True)
            )
            for own in np.split(order, np.cumsum(np.bincount(rows))[:-1])
        ]
