"""Rank linkages and selections by their multi-scale relevance."""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from mdwidgets.analysis.relevance import baselines
from mdwidgets.analysis.relevance.baselines import Baseline
from mdwidgets.analysis.relevance.curve import Curve, curve_of, linkage_name, warnings_about
from mdwidgets.analysis.relevance.sample import ClusteredFrames
from mdwidgets.analysis.relevance.settings import SETTINGS
from mdwidgets.analysis.relevance.tree import LINKAGES
from mdwidgets.analysis.result import Result
from mdwidgets.analysis.rmsd import Atoms, quick_stride
from mdwidgets.analysis.sampling import FrameTimes
from mdwidgets.checks import check_settings
from mdwidgets.errors import SelectionError, SettingError
from mdwidgets.io import Trajectory, as_trajectory
from mdwidgets.io.archive import record
from mdwidgets.io.tables.csv_out import Table
from mdwidgets.kernels.linkage_forest import MOST_POOLED
from mdwidgets.runtime.parallel import map_tasks
from mdwidgets.runtime.progress import Progress, ProgressCallback
from mdwidgets.runtime.resources import memory_budget, n_threads
from mdwidgets.text import listed


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class CurvesResult(Result):
    """Curves of the same M frames, with the three that depend on M alone.

    Attributes
    ----------
    curves
        One for each linkage and selection, the largest MSR first.
    random, lower_bound, upper_bound
        The curve of random labels, and the bounds on the best possible curve.
    stride
        The stride that was given or chosen.
    """

    citation: ClassVar[str] = (
        "Mele, Covino and Potestio (2022), Soft Matter 18, 7064, doi:10.1039/d2sm00636g"
    )

    curves: tuple[Curve, ...]
    random: Baseline
    lower_bound: Baseline
    upper_bound: Baseline
    stride: int

    @property
    def random_msr(self) -> float:
        """The area under the curve of random labels."""
        return self.random.msr

    def ranking(self) -> Table:
        """A row for each of `curves`, ready for ``pandas.DataFrame``."""
        msr = np.array([curve.msr for curve in self.curves])
        return {
            "rank": np.arange(1, len(msr) + 1),
            "linkage": [curve.linkage for curve in self.curves],
            "select": [str(curve.select) for curve in self.curves],
            "msr": msr,
            "relative_msr": msr / self.random_msr - 1,
            "best_n_clusters": np.array([curve.best_n_clusters for curve in self.curves]),
            "monotone": np.array([curve.monotone for curve in self.curves]),
            "mean_rmsd": np.array([curve.mean_rmsd for curve in self.curves]),
            "ties_with_best": msr[0] - msr < self.tie_margin,
        }

    @property
    def tie_margin(self) -> float:
        """The difference in MSR that another sample of as many frames could reverse."""
        # Twice its scatter between independent runs of a peptide, at 100 to 1,700 frames.
        return max(0.004, 0.16 / len(self.curves[0].resolution) ** 0.5)

    def _tied_with(self, curve: Curve) -> list[Curve]:
        close = (each for each in self.curves if abs(each.msr - curve.msr) < self.tie_margin)
        return [each for each in close if each is not curve]

    def _called(self, curves: Sequence[Curve]) -> str:
        alike = all(each.select == self.curves[0].select for each in self.curves)
        return listed([linkage_name(each.linkage) if alike else each.name for each in curves], 4)

    def _place(self, curve: Curve) -> str:
        """Its rank in words. Only a curve that is clearly higher counts as ahead."""
        ahead = sum(each.msr - curve.msr >= self.tie_margin for each in self.curves)
        place = f"{ahead + 1} of {len(self.curves)}"
        tied = self._tied_with(curve)
        return f"ties with {self._called(tied)} for rank {place}" if tied else f"ranks {place}"

    def _against_random(self, curve: Curve) -> str:
        gain = curve.msr / self.random_msr - 1
        side = "above" if gain >= 0 else "below"
        return f"{curve.msr:.3f}, {abs(gain):.0%} {side} random labels"


def upgrade(fields: dict[str, Any]) -> None:
    """Give a `CurvesResult` of format 1 its timeline. A ranking was saved without times."""
    if "timeline" not in fields:
        described = fields["inputs"]["trajectory"]
        frames = range(0, described["n_frames"], fields["stride"])
        fields["timeline"] = FrameTimes.recovered(described, frames, fields.pop("time", None))


@record("relevance.comparison", upgrade)
@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class LinkageComparison(CurvesResult):
    """What `compare_linkages` returns. `table` is the ranking."""

    function: ClassVar[str] = "compare_linkages"

    @property
    def finding(self) -> str:
        best, worst = self.curves[0], self.curves[-1]
        text = f"The largest MSR is that of {best.name}: {self._against_random(best)}."
        if tied := self._tied_with(best):
            text = (
                f"No linkage wins: {self._called([best, *tied])} tie, within the "
                f"{self.tie_margin:.3f} by which another sample could differ. {text}"
            )
        if worst is not best:
            text += f" The smallest is that of {worst.name}: {self._against_random(worst)}."
        return text

    def table(self) -> Table:
        return self.ranking()

    def _repr_html_(self) -> str:
        import pandas as pd

        rows = pd.DataFrame(self.table()).to_html(index=False, float_format="{:.3f}".format)
        return f'{super()._repr_html_()}<div class="tex2jax_ignore">{rows}</div>'


def compare_linkages(
    traj: Any,
    linkages: Sequence[str] = LINKAGES,
    selections: Sequence[Any] | None = None,
    stride: int | None = 1,
    *,
    fit: Any = None,
    progress: ProgressCallback | None = None,
    client: Any = None,
) -> LinkageComparison:
    """Cluster with every linkage on every selection, and rank them by multi-scale relevance.

    Parameters
    ----------
    traj, stride, fit, progress, client
        As for `resolution_relevance`. One RMSD matrix is in memory at a time.
    linkages
        Any of SciPy's seven.
    selections
        A list of selections. The default is those of ``"ca"``, ``"cb"`` and ``"heavy"`` that
        the topology has and that differ.

    Returns
    -------
    LinkageComparison
        A curve for each linkage and selection, the largest MSR first.

    Examples
    --------
    >>> import mdwidgets as mdw
    >>> ranking = mdw.compare_linkages(mdw.examples.chignolin(), stride=20).table()
    >>> ranking["linkage"][-1]
    'single'
    """
    given = check_settings(SETTINGS, locals())
    traj, names = as_trajectory(traj), list(given["linkages"])
    wanted = usual_selections(traj) if selections is None else given["selections"]
    if not names or not wanted:
        raise SettingError("Give at least one linkage and one selection to compare.")
    fit = given["fit"]
    atoms = max(len(Atoms.of(traj, select, fit)) for select in wanted)
    stride = given["stride"] or quick_stride(len(traj), atoms)
    samples = distinct(ClusteredFrames.of(traj, select, fit, stride, client) for select in wanted)
    for sample in samples:
        sample.require_memory(names)
    curves = trace_curves(samples, names, Progress(progress))
    warnings = [*traj.warnings, *warnings_about(curves[0])]
    if traj.weights is not None:
        warnings.append("The curves count every frame once, and ignore the trajectory's weights.")
    return LinkageComparison(
        curves=curves,
        **shared_fields(samples[0]),
        settings={
            "linkages": names,
            "selections": [s.select for s in samples],
            "stride": stride,
            "fit": samples[0].fit,
        },
        warnings=tuple(warnings),
    ).announced()


def trace_curves(
    samples: list[ClusteredFrames],
    linkages: list[str],
    report: Progress,
    known: Curve | None = None,
) -> tuple[Curve, ...]:
    """Every sample's curve under every linkage, the largest MSR first.

    `known` is the first sample's under the first linkage, if that has been traced already. Its
    caller still needs the matrix, which is otherwise let go.
    """
    curves = [known] if known else []
    for number, sample in enumerate(samples):
        part = report.span(number / len(samples), (number + 1) / len(samples))
        curves += _trace(sample, linkages[1:] if known and not number else linkages, part)
        if known is None:
            sample.release()
    return tuple(sorted(curves, key=lambda curve: -curve.msr))


def _trace(sample: ClusteredFrames, linkages: list[str], report: Progress) -> list[Curve]:
    if linkages:
        sample.matrix(report.span(0, 0.2))
    report, count = report.span(0.2, 1, "Comparing linkages"), len(linkages)
    # Side by side only if every tree could take the most that any can.
    if min(n_threads(), count) * 8 * MOST_POOLED * len(sample) ** 2 < memory_budget():
        return map_tasks(lambda name: curve_of(sample, name, Progress()), linkages, report)
    return [
        curve_of(sample, name, report.span(number / count, (number + 1) / count))
        for number, name in enumerate(linkages)
    ]


def shared_fields(sample: ClusteredFrames) -> dict[str, Any]:
    """The fields of a `CurvesResult` that depend on the frames alone."""
    return {
        "random": baselines.random_baseline(len(sample)),
        "lower_bound": baselines.lower_bound(len(sample)),
        "upper_bound": baselines.upper_bound(len(sample)),
        "stride": sample.stride,
        "timeline": FrameTimes.of(sample.traj),
        "inputs": {"trajectory": sample.traj.describe()},
        "source": sample.traj,
    }


def usual_selections(traj: Trajectory) -> list[Any]:
    """Those of the paper's three selections that a topology has."""
    found = []
    for select in ("ca", "cb", "heavy"):
        with suppress(SelectionError):
            traj.select(select)
            found.append(select)
    return found or ["ca"]


def distinct(samples: Iterable[ClusteredFrames]) -> list[ClusteredFrames]:
    """The first of the samples with each set of atoms."""
    kept: dict[tuple[bytes, bytes], ClusteredFrames] = {}
    for sample in samples:
        kept.setdefault(sample.atoms.key, sample)
    return list(kept.values())
