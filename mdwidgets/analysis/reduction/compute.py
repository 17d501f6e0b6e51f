"""The reduction from end to end."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from mdwidgets.analysis.reduction import segments, tuning
from mdwidgets.analysis.reduction.cover import cover
from mdwidgets.analysis.reduction.fidelity import check_fidelity
from mdwidgets.analysis.reduction.measure import Measure
from mdwidgets.analysis.reduction.nearest import Assignment, assigned
from mdwidgets.analysis.reduction.origins import locate_all
from mdwidgets.analysis.reduction.reference import read_reference
from mdwidgets.analysis.reduction.result import ReductionResult
from mdwidgets.analysis.reduction.scores import reference_scores, successive_scores
from mdwidgets.analysis.reduction.settings import (
    SETTINGS,
    check_threshold,
    check_together,
    method_of,
    metric_of,
)
from mdwidgets.analysis.sampling import FrameTimes
from mdwidgets.arrays import Ints
from mdwidgets.checks import check_settings
from mdwidgets.io import Trajectory, as_trajectory
from mdwidgets.kernels.tm import standard_d0
from mdwidgets.runtime.blas import serial_blas
from mdwidgets.runtime.progress import Progress, ProgressCallback
from mdwidgets.runtime.resources import memory_budget, require_memory
from mdwidgets.text import counted

LENGTH_FOR_FIXED_COUNT = 100


def reduce_trajectory(
    traj: Any,
    segment_length: int | None = None,
    threshold: float | None = None,
    per_segment: int | None = None,
    keep: float | None = None,
    *,
    metric: str = "tm",
    d0: float | None = None,
    reference: Any = None,
    select: Any = "ca",
    checks: bool = True,
    validate: bool = True,
    method: str | None = None,
    radius: float | None = None,
    fit: Any = None,
    progress: ProgressCallback | None = None,
    client: Any = None,
) -> ReductionResult:
    """Keep a few real frames, in order, that stand for all the rest.

    By default the trajectory is cut into segments. In each, a frame survives if it is unlike the
    last survivor, and the survivors' medoids are kept. ``method="cover"`` chooses over the whole
    run instead, so that no frame is far from a kept one. Either way each frame then goes to the
    nearest kept one. Settings left as None are chosen from the data.

    Parameters
    ----------
    traj
        A trajectory from `load`, or an ``mdtraj.Trajectory``, which is left unchanged.
    segment_length
        Frames in a segment. The default is about 5 / `keep`, or 100 if `per_segment` is given.
    threshold
        A frame survives if its TM-score to the last survivor is below this, or its RMSD in Å
        above it. The default lets about ten frames through for each one kept.
    per_segment
        The most frames to keep from a segment. Give this or `keep`.
    keep
        The fraction of the frames to aim for. The default is 0.02, raised for fewer than 1,000
        frames to keep 20 of them, or at most a quarter.
    metric
        ``"tm"`` or ``"rmsd"``. Covering always goes by RMSD.
    d0
        The TM-score's distance scale in Å. The default is the standard one for the chain's
        length, except under 50 residues with no `threshold`: then 3 to 5 Å, to suit the motions.
    reference
        A frame number, a structure or its file, or coordinates in Å. It serves the checks and
        plots, and has no say in which frames are kept. The default is a typical frame: the medoid
        of an even sample. A structure's atoms are matched by sequence and name.
    select
        The atoms to compare. TM-score uses the Cα of a selection with several atoms a residue.
    checks
        Compute coverage, PCA and NMDS, beside an even stride of the same size.
    validate
        Another name for `checks`. Either one turns them off.
    method
        ``"segments"``, the published method, or ``"cover"``. The default is segments, unless
        `radius` is given.
    radius
        Cover the run so that no frame is further than this RMSD in Å from a kept one. Give this
        or `keep`.
    fit
        Superpose on these atoms, and measure the RMSD of `select` where that leaves it: say,
        a ligand in its protein. The TM-score finds its own superposition, and takes none.
    progress
        Called with the fraction done and a label. Raise `Cancelled` in it to stop.
    client
        A ``dask.distributed.Client`` to spread the frames over.

    Returns
    -------
    ReductionResult
        The kept frames, their weights, and what each stands for.

    Examples
    --------
    >>> import mdwidgets as mdw
    >>> result = mdw.reduce_trajectory(mdw.examples.chignolin(), keep=0.02)
    >>> len(result.trajectory)
    200
    >>> mdw.reduce_trajectory(mdw.examples.chignolin(), radius=2.0, checks=False).radius <= 2.0
    True
    """
    return reduce(traj, check_settings(SETTINGS, locals()), Progress(progress), client)


@serial_blas
def reduce(
    traj: Any, given: dict[str, Any], report: Progress, client: Any = None, *, quick: bool = False
) -> ReductionResult:
    """`reduce_trajectory` with checked settings.

    A `quick` result has the same frames, but gives each of the others to its nearest by RMSD.
    """
    check_together(given)
    check_threshold(given["threshold"], given["metric"])
    checks = given.pop("validate") and given["checks"]
    traj, method = as_trajectory(traj), method_of(given)
    measure = _measure(traj, given)
    target = read_reference(given["reference"], measure)
    frame_bytes = 64 if method == "cover" else 44 if checks else 32
    require_memory(
        frame_bytes * len(traj),
        f"Reducing {len(traj):,} frames",
        f"Pass traj[::{2 + frame_bytes * len(traj) // max(memory_budget(), 1)}].",
    )

    main = report.span(0, 0.75 if checks else 1)
    scores = reference_scores(target, main.span(0, 0.09, "Scoring frames"), client)
    successive = successive_scores(measure, main.span(0.09, 0.1, "Scoring frames"))
    choose = _by_cover if method == "cover" else partial(_by_segments, quick=quick)
    frames, found, used = choose(measure, given, main.span(0.1, 1), client)
    fidelity = None
    if checks:
        step = report.span(0.75, 1, "Checking the reduction")
        fidelity = check_fidelity(measure, frames, found, target, scores, step, client)
    files, file_frames = locate_all(traj, frames)
    warnings = (*traj.warnings, *measure.warnings, *target.warnings)
    if (
        given["d0"] is None
        and measure.d0 == 0.5
        and len(successive)
        and np.median(successive) < 0.25
    ):
        warnings += (
            f"Even consecutive frames have a median TM-score of {np.median(successive):.2f}, "
            "hardly above unrelated structures, because d0 is only 0.5 Å on a chain this short. "
            "Real events may be lost in that noise. Set a larger d0, or use RMSD.",
        )
    missed = _missed_target(
        given, used["per_segment"], len(frames), len(used["survivors"]), len(traj)
    )
    selections = {
        name: atoms if atoms is None or isinstance(atoms, str) else list(atoms)
        for name, atoms in (("select", given["select"]), ("fit", given["fit"]))
    }
    report(1.0)
    return ReductionResult(
        settings=given | selections | {"reference": target.setting, "checks": checks},
        inputs={"trajectory": traj.describe(), **target.inputs},
        source=traj,
        warnings=(*warnings, *missed),
        frames=frames,
        weights=found.shares(frames, traj.weights),
        times=traj.time_of(frames),
        files=files,
        file_frames=file_frames,
        representative_of=found.representatives,
        worst_rmsd=float(found.rmsds.max()),
        method=method,
        metric=measure.metric,
        d0=measure.d0,
        **used,
        reference_scores=scores,
        reference_label=target.label,
        successive_scores=successive,
        timeline=FrameTimes.of(traj),
        fidelity=fidelity,
        d0_chosen=given["d0"] is None and measure.d0 not in (None, standard_d0(len(measure.atoms))),
    ).announced()


def _measure(traj: Trajectory, given: dict[str, Any]) -> Measure:
    metric = metric_of(given)
    measure = Measure.of(traj, given["select"], metric, given["d0"], given["fit"])
    if metric == "tm" and given["d0"] is None and given["threshold"] is None:
        return replace(measure, d0=tuning.suited_d0(measure) or measure.d0)
    return measure


def _by_cover(
    measure: Measure, given: dict[str, Any], report: Progress, client: Any
) -> tuple[Ints, Assignment, dict[str, Any]]:
    """The kept frames, what they stand for, and the result's fields that depend on the method."""
    total, radius = len(measure.traj), given["radius"]
    count = None if radius else max(1, round((given["keep"] or tuning.default_keep(total)) * total))
    frames, found = cover(measure, count, radius, report.span(0, 1, "Covering the run"), client)
    used = {"segment_length": None, "threshold": None, "per_segment": None, "survivors": frames}
    return frames, found, used


def _by_segments(
    measure: Measure, given: dict[str, Any], report: Progress, client: Any, quick: bool
) -> tuple[Ints, Assignment, dict[str, Any]]:
    """As `_by_cover`."""
    length, threshold, k, survivors = _filter(measure, given, report.span(0, 0.2), client)
    step = report.span(0.2, 0.6, "Choosing medoids")
    frames = segments.medoids_of(measure, length, threshold, k, survivors, step, client)
    judge = replace(measure, d0=None) if quick else measure
    found = assigned(judge, frames, report.span(0.6, 1, "Finding representatives"), client)
    used = {"segment_length": length, "threshold": threshold, "per_segment": k}
    return frames, found, used | {"survivors": survivors}


def _filter(
    measure: Measure, given: dict[str, Any], report: Progress, client: Any
) -> tuple[int, float, int, Ints]:
    """Fill in the open settings and filter: segment length, threshold, k and the survivors."""
    traj, threshold, k = measure.traj, given["threshold"], given["per_segment"]
    keep = given["keep"] or tuning.default_keep(len(traj))
    length = given["segment_length"] or (
        LENGTH_FOR_FIXED_COUNT if k else tuning.default_length(traj, keep)
    )
    segments.require_segment_memory(measure, length)
    edges = segments.partition(traj, length)
    report = report.span(0, 1, "Filtering frames")
    passed: dict[float, Ints] = {}

    def count(threshold: float, step: Progress) -> Ints:
        if threshold not in passed:
            passed[threshold] = segments.survivors_of(measure, length, threshold, step, client)
        return np.diff(np.searchsorted(passed[threshold], edges))

    sample = tuning.TrialSegments(measure, length)
    if threshold is None and k is None:
        threshold, k = tuning.reach_target(sample, keep, count, report)
    elif threshold is None:
        share = min(1.0, k * (len(edges) - 1) / len(traj))
        threshold, report = sample.first_threshold(share, report.span(0, 0.3)), report.span(0.3, 1)
    counts = count(threshold, report)
    return length, threshold, k or tuning.closest_cap(counts, keep * len(traj)), passed[threshold]


def _missed_target(
    given: dict[str, Any], k: int | None, kept: int, survivors: int, total: int
) -> list[str]:
    goal = max(1, round((given["keep"] or 0) * total))
    if not given["keep"] or abs(kept - goal) <= max(1, 0.1 * goal):
        return []
    if kept < goal and kept == survivors and given["threshold"] is None:
        cause = "The other frames hardly differ from these."
    elif kept < goal and kept == survivors:
        cause = "No more pass the filter: loosen the threshold, or leave it to be chosen."
    elif k == 1 and kept > goal:
        cause = "Every segment and every run keeps at least one frame: use longer segments."
    else:
        cause = "Segments keep whole frames: use longer ones, or leave the threshold to be chosen."
    return [
        f"The target was {counted(goal, 'frame')} ({100 * given['keep']:.3g}%), and "
        f"{kept:,} {'was' if kept == 1 else 'were'} kept. {cause}"
    ]
