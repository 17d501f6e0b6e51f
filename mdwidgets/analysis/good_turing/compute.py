"""`good_turing`: measure the forecast, choose the stride, and make the paper's curves."""

from bisect import bisect
from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np

from mdwidgets.analysis import rmsd
from mdwidgets.analysis.good_turing import held_out, split
from mdwidgets.analysis.good_turing.curves import classical_curves, nearest_curves
from mdwidgets.analysis.good_turing.lags import LagCurve, lag_curve
from mdwidgets.analysis.good_turing.pool import Pool
from mdwidgets.analysis.good_turing.result import GoodTuringResult, RmsdMap
from mdwidgets.analysis.good_turing.settings import SETTINGS, TARGET
from mdwidgets.analysis.good_turing.split import ENOUGH_FRAMES, GOOD_GAP, LARGE_GAP, SplitHalf
from mdwidgets.analysis.good_turing.warnings import about_the_halves, about_the_run
from mdwidgets.analysis.ordering import UNORDERED, why_no_series
from mdwidgets.analysis.sampling import FrameTimes, require_frames
from mdwidgets.arrays import stride_for
from mdwidgets.checks import check_int, check_settings
from mdwidgets.errors import DataError
from mdwidgets.io import Trajectory, as_trajectory
from mdwidgets.runtime.blas import serial_blas
from mdwidgets.runtime.progress import Progress, ProgressCallback
from mdwidgets.runtime.resources import n_threads, require_stride
from mdwidgets.runtime.stages import stage

FEWEST_FRAMES = 3
MOST_OFFSETS = 80
_QUICK_FRAMES, _QUICK_WORK = 50_000, 2e9  # to read, and as pairs times (atoms + 15)
_MAP_FRAMES = 200
_GAP_NOISE = 0.05
_BYTES_A_POINT = 130  # of the curves and the novelty, while they are sorted


@serial_blas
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
    fit: Any = None,
    threshold: float | None = None,
    target: float = TARGET,
) -> GoodTuringResult:
    """Forecast how much of a new run would be new, and how much more simulation lowers that.

    Parameters
    ----------
    traj
        A trajectory from `load`, or an ``mdtraj.Trajectory``.
    stride
        Frames between independent structures, for the paper's curve. None chooses it by `rule`.
        The forecast does not depend on it.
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
    fit
        Superpose on these atoms instead, and measure `select` where that leaves it.
    threshold
        The RMSD in Å beyond which the finding calls a frame new. None suits it to the system.
    target
        The share of new frames that the finding aims at, from 0.01 to 1.

    Returns
    -------
    GoodTuringResult
        With distances in Å, and strides and lags in frames.

    Examples
    --------
    >>> import mdwidgets as mdw
    >>> result = mdw.good_turing(mdw.examples.chignolin())
    >>> result.forecast(1.0).value > result.forecast(1.0, times=3).value
    True
    """
    traj = as_trajectory(traj)
    atoms, classical = rmsd.Atoms.of(traj, select, fit), classical or False
    select = select if isinstance(select, str) else atoms.measured
    fit = fit if fit is None or isinstance(fit, str) else traj.select(fit)
    settings = check_settings(SETTINGS, locals())
    stride, rule, span = settings["stride"], settings["rule"], _span(traj, start, stop)
    trees = settings["classical"] or settings["method"] == "classical"
    if stride is not None:
        _require_room(len(span), stride, len(atoms), trees)
    report, key = Progress(progress), ("good_turing", traj.identity, atoms.key, span)

    pool, no_forecast = _pool(traj, atoms, span)
    work: Any = partial(held_out.hold_out, traj, atoms, pool, report.span(0, 0.15, "Forecast"))
    held = None if no_forecast else stage((*key, "held out"), work)
    view, measuring = traj[span.start : span.stop], report.span(0.15, 0.25, "Lag curve")
    lags = stage((*key, "lags"), partial(lag_curve, view, atoms, measuring, client))
    rungs = split.ladder(len(span), len(atoms))

    @cache
    def check(at: int) -> SplitHalf | None:
        done = bisect(rungs, at - 1) / (len(rungs) + 1)
        checking = report.span(0.25, 0.4, "Split-half check").span(
            done, done + 1 / (len(rungs) + 1)
        )
        work = partial(split.split_half, traj, atoms, pool, at, checking, client)
        return stage((*key, "split", at), work)

    def gap(at: int) -> float:
        return np.nan if (found := check(at)) is None else found.gap

    gaps = {rung: gap(rung) for rung in rungs}
    if stride is None:
        stride = _automatic(rule, lags, len(span), rungs, gap)
        _require_room(len(span), stride, len(atoms), trees)
    gaps = {at: value for at, value in sorted((gaps | {stride: gap(stride)}).items()) if value >= 0}

    measuring = report.span(0.4, 0.6 if trees else 1, "Nearest neighbours")
    work = partial(nearest_curves, traj, atoms, pool, stride, MOST_OFFSETS, measuring, client)
    nearest, novelty = stage((*key, "nearest", stride), work)
    measuring = report.span(0.6, 1, "Complete-linkage trees")
    work = partial(classical_curves, traj, atoms, pool, stride, nearest, measuring, client)
    better = _better_stride(stride, gaps)
    warnings = [*about_the_run(lags, held)]
    if lags is None and settings["stride"] is None:
        warnings += [
            "The run is too short to choose a stride, so every frame counts as independent."
        ]
    if (independent := len(span[::stride])) < ENOUGH_FRAMES or (halves := check(stride)) is None:
        warnings += [
            f"Only {independent} independent frames remain, so the paper's curve cannot resolve "
            f"probabilities below {1 / independent:.0%}. Simulate for longer."
        ]
    elif no_forecast != UNORDERED:  # or there is no first half and no second
        warnings += about_the_halves(len(span), stride, halves, gaps, better, held)
    if traj.weights is not None:
        warnings += [
            "Good-Turing needs evenly spaced frames and ignores their weights. "
            "Run it on the original trajectory."
        ]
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
        held_out=held,
        no_forecast=no_forecast,
        settings=settings,
        inputs={"trajectory": traj.describe()},
        warnings=(*traj.warnings, *warnings),
        timeline=stage((*key, "times"), partial(FrameTimes.of, traj)),
        source=traj,
    ).announced()


def is_slow(result: GoodTuringResult, traj: Trajectory, stride: int) -> bool:
    """Whether the curves at another stride take long enough for `first_curve` to be worth it."""
    atoms = rmsd.Atoms.of(traj, result.settings["select"], result.settings.get("fit"))
    n = len(_span(traj, result.settings["start"], result.settings["stop"]))
    work = (n / stride) ** 2 * min(stride, MOST_OFFSETS) * (len(atoms) + 15) / 2
    return stride > 2 and (n > _QUICK_FRAMES or work > _QUICK_WORK)


def first_curve(
    earlier: GoodTuringResult, traj: Trajectory, stride: int, progress: Progress
) -> GoodTuringResult:
    """`earlier` at another stride, from one offset and unchecked: to show while the rest come."""
    settings = earlier.settings
    atoms = rmsd.Atoms.of(traj, settings["select"], settings.get("fit"))
    span = _span(traj, settings["start"], settings["stop"])
    _require_room(len(span), stride, len(atoms), trees=False)
    pool = _pool(traj, atoms, span)[0]
    nearest, novelty = nearest_curves(traj, atoms, pool, stride, 1, progress, None)
    return replace(
        earlier,
        stride=stride,
        nearest=nearest,
        novelty=novelty,
        split_half=None,
        better_stride=None,
        settings={**settings, "stride": stride},
        warnings=("A first look: the curve has one offset, and is not checked yet.",),
    )


def _pool(traj: Trajectory, atoms: rmsd.Atoms, span: range) -> tuple[Pool, str]:
    """The frames to analyse, and why they allow no forecast if they do not."""

    def make() -> tuple[Pool, str]:
        why = why_no_series(traj[span.start : span.stop], atoms.indices)
        pool = Pool.whole(span) if why == UNORDERED else Pool.of(traj, atoms.indices, span)
        if not why and len(span) < held_out.FEWEST_FRAMES:
            why = f"there are only {len(span)} frames, and it takes {held_out.FEWEST_FRAMES}"
        return pool, why

    return stage(("good_turing", traj.identity, atoms.key, span, "pool"), make)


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


def _rmsd_map(traj: Trajectory, atoms: rmsd.Atoms, span: range) -> RmsdMap:
    frames = np.array(span[:: stride_for(len(span), _MAP_FRAMES)])
    centred = rmsd.Centred.read(traj, atoms, frames)
    return RmsdMap(frames, traj.time_of(frames), rmsd.cross(centred, centred))
