"""`good_turing`: choose the stride, measure the curves, and say what is doubtful."""

from bisect import bisect
from collections.abc import Callable, Iterator
from functools import cache, partial
from typing import Any

import numpy as np

from mdwidgets.analysis import rmsd
from mdwidgets.analysis.good_turing import split
from mdwidgets.analysis.good_turing.curves import classical_curves, nearest_curves
from mdwidgets.analysis.good_turing.lags import LagCurve, lag_curve
from mdwidgets.analysis.good_turing.result import GoodTuringResult, RmsdMap
from mdwidgets.analysis.good_turing.settings import SETTINGS
from mdwidgets.analysis.good_turing.split import ENOUGH_FRAMES, GOOD_GAP, LARGE_GAP, SplitHalf
from mdwidgets.analysis.sampling import FrameTimes, require_frames
from mdwidgets.arrays import Ints, stride_for
from mdwidgets.checks import check_int, check_settings
from mdwidgets.errors import DataError
from mdwidgets.io import Trajectory, as_trajectory
from mdwidgets.runtime.progress import Progress, ProgressCallback
from mdwidgets.runtime.resources import n_threads, require_stride
from mdwidgets.runtime.stages import stage

FEWEST_FRAMES = 3
MOST_OFFSETS = 80
_MAP_FRAMES = 200
_GAP_NOISE = 0.05
_BYTES_A_POINT = 130  # of the curves and the novelty, while they are sorted


def good_turing(
    traj: Any,
    stride: int | None = None,
    *,
    select: Any = "ca",
    method: str = "nearest",
    classical: bool = False,
    rule: str = "checked",
    start: int = 0,
    stop: int | None = None,
    progress: ProgressCallback | None = None,
    client: Any = None,
) -> GoodTuringResult:
    """Estimate how likely a longer simulation is to find structures that this one has not.

    Parameters
    ----------
    traj
        A trajectory from `load`, or an ``mdtraj.Trajectory``.
    stride
        Frames between independent structures. None chooses it by `rule`.
    select
        The atoms of the RMSD: ``"ca"``, ``"cb"``, ``"backbone"``, ``"heavy"``, an MDTraj
        selection or atom indices.
    method
        ``"nearest"`` needs memory linear in the frames. ``"classical"`` counts the singletons of
        a complete-linkage tree, which needs each offset's matrix.
    classical
        Compute the classical curves too, for comparison.
    rule
        ``"paper"`` reads the stride from the lag curve, by ``"segmentation"`` or by ``"diode"``
        fit as the curve's shape demands. ``"checked"`` starts there, keeps at least 30 frames,
        and lengthens the stride while that clearly improves the split-half check.
    start, stop
        Analyse frames `start` to ``stop - 1`` only. Results keep the numbering of `traj`.
    progress
        Called with the fraction done and a label. Raise `Cancelled` in it to stop.
    client
        A ``dask.distributed.Client`` to spread the offsets over.

    Returns
    -------
    GoodTuringResult
        With distances in Å, and strides and lags in frames.

    Examples
    --------
    >>> import mdwidgets as mdw
    >>> result = mdw.good_turing(mdw.examples.chignolin(), stride=50)
    >>> bool(result.probability(0.5) > result.probability(1.5))
    True
    """
    traj = as_trajectory(traj)
    atoms, classical = traj.select(select), classical or False
    select = select if isinstance(select, str) else atoms
    settings = check_settings(SETTINGS, locals())
    stride, rule, span = settings["stride"], settings["rule"], _span(traj, start, stop)
    trees = settings["classical"] or settings["method"] == "classical"
    if stride is not None:
        _require_room(len(span), stride, len(atoms), trees)
    report, key = Progress(progress), ("good_turing", traj.identity, atoms.tobytes(), span)

    view, measuring = traj[span.start : span.stop], report.span(0, 0.15, "Lag curve")
    lags = stage((*key, "lags"), partial(lag_curve, view, atoms, measuring, client))
    rungs = split.ladder(len(span), len(atoms))

    @cache
    def check(at: int) -> SplitHalf | None:
        done = bisect(rungs, at - 1) / (len(rungs) + 1)
        checking = report.span(0.15, 0.3, "Split-half check").span(
            done, done + 1 / (len(rungs) + 1)
        )
        work = partial(split.split_half, traj, atoms, span, at, checking, client)
        return stage((*key, "split", at), work)

    def gap(at: int) -> float:
        return np.nan if (found := check(at)) is None else found.gap

    gaps = {rung: gap(rung) for rung in rungs}
    if stride is None:
        stride = _automatic(rule, lags, len(span), rungs, gap)
        _require_room(len(span), stride, len(atoms), trees)
    gaps = {at: value for at, value in sorted((gaps | {stride: gap(stride)}).items()) if value >= 0}

    samples = split.subsamples(span, stride, MOST_OFFSETS)
    measuring = report.span(0.3, 0.5 if trees else 1, "Nearest neighbours")
    work: Any = partial(nearest_curves, traj, atoms, samples, measuring, client)
    nearest, novelty = stage((*key, "nearest", stride), work)
    measuring = report.span(0.5, 1, "Complete-linkage trees")
    work = partial(classical_curves, traj, atoms, nearest, samples, measuring, client)
    better = _better_stride(stride, gaps)
    warnings = tuple(_warnings(traj, settings, len(samples[0]), lags, check(stride), better, gaps))
    return GoodTuringResult(
        name=traj.name,
        stride=stride,
        timestep=traj.timestep,
        nearest=nearest,
        classical=stage((*key, "classical", stride), work) if trees else None,
        novelty=novelty,
        lags=lags,
        split_half=check(stride),
        gap_strides=np.array(list(gaps), np.int64),
        gaps=np.array(list(gaps.values())),
        better_stride=better,
        rmsd_map=stage((*key, "map"), partial(_rmsd_map, traj, atoms, span)),
        settings=settings,
        inputs={"trajectory": traj.describe()},
        warnings=(*traj.warnings, *warnings),
        timeline=stage((*key, "times"), partial(FrameTimes.of, traj)),
        source=traj,
    ).announced()


def _span(traj: Trajectory, start: int, stop: int | None) -> range:
    first = check_int("start", start, 0, traj.n_frames - 1)
    span = range(
        first, traj.n_frames if stop is None else check_int("stop", stop, 1, traj.n_frames)
    )
    if len(span) < FEWEST_FRAMES <= traj.n_frames:
        raise DataError(
            f"Too few frames: Good-Turing needs at least {FEWEST_FRAMES}, and frames {span.start} "
            f"to {span.stop} are {len(span)}. Widen the range."
        )
    require_frames(len(span), 1, FEWEST_FRAMES, "Good-Turing")
    return span


def _require_room(n_frames: int, stride: int, atoms: int, trees: bool) -> None:
    require_frames(n_frames, stride, FEWEST_FRAMES, "a curve")

    def needed(at: int) -> float:
        at_once = min(n_threads(), at)
        frame_bytes = (12 * atoms + 24) * at_once + _BYTES_A_POINT * min(at, MOST_OFFSETS)
        return n_frames / at * frame_bytes

    require_stride(stride, needed, f"Stride {stride:,}")
    if trees:
        rmsd.require_matrix_memory(n_frames, stride, atoms, 12 * min(n_threads(), MOST_OFFSETS))


def _automatic(
    rule: str, lags: LagCurve | None, n_frames: int, rungs: list[int], gap: Callable[[int], float]
) -> int:
    if lags is None:
        return 1
    if rule == "segmentation":
        return lags.segmentation_stride
    if rule == "diode":
        return lags.diode_stride or lags.segmentation_stride
    if rule == "paper":
        return lags.paper_stride
    first = min(lags.paper_stride, max(1, n_frames // ENOUGH_FRAMES))
    return _shortest_good({at: gap(at) for at in (first, *(r for r in rungs if r > first))})


def _shortest_good(gaps: dict[int, float]) -> int:
    """The shortest stride whose gap is small, or else about as small as any."""
    enough = max(GOOD_GAP, min(gaps.values()) + _GAP_NOISE)
    return min(at for at, gap in gaps.items() if gap <= enough)


def _better_stride(stride: int, gaps: dict[int, float]) -> int | None:
    if gaps.get(stride, 0) <= LARGE_GAP:
        return None
    best = _shortest_good({at: gap for at, gap in gaps.items() if at >= stride})
    return best if gaps[best] < gaps[stride] - _GAP_NOISE else None


def _warnings(
    traj: Trajectory,
    settings: dict[str, Any],
    independent: int,
    lags: LagCurve | None,
    check: SplitHalf | None,
    better: int | None,
    gaps: dict[int, float],
) -> Iterator[str]:
    if lags is not None and lags.still_evolving:
        yield (
            f"The trajectory is still evolving: the lag curve has no plateau (a3 = "
            f"{lags.diode[3]:.2f}), so the curve understates what a longer run would find."
        )
    if lags is None and settings["stride"] is None:
        yield "The run is too short to choose a stride, so every frame counts as independent."
    if independent < ENOUGH_FRAMES:
        yield (
            f"Only {independent} independent frames remain, so probabilities below "
            f"{1 / independent:.0%} cannot be resolved. Simulate for longer."
        )
    if check is not None and check.gap > LARGE_GAP and independent >= ENOUGH_FRAMES:
        advice = "A longer stride does not help: the halves visit different structures."
        yield (
            f"The first half {'under' if check.optimistic else 'over'}estimates the second half's "
            f"novelty by up to {check.gap:.2f} in probability. "
            + (f"At stride {better:,} that gap is {gaps[better]:.2f}." if better else advice)
        )
    if traj.weights is not None:
        yield (
            "Good-Turing needs evenly spaced frames and ignores their weights. "
            "Run it on the original trajectory."
        )


def _rmsd_map(traj: Trajectory, atoms: Ints, span: range) -> RmsdMap:
    frames = np.array(span[:: stride_for(len(span), _MAP_FRAMES)])
    centred = rmsd.Centred.read(traj, atoms, frames)
    return RmsdMap(frames, traj.time_of(frames), rmsd.cross(centred, centred))
