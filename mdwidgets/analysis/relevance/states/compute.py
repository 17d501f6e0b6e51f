"""Join Ward's clusters into a few states, by how the runs move between them."""

from collections.abc import Mapping, Sequence
from dataclasses import fields, replace
from typing import Any

import numpy as np

from mdwidgets.analysis import uncertainty
from mdwidgets.analysis.correlation import Runs
from mdwidgets.analysis.ordering import why_no_series
from mdwidgets.analysis.relevance.result import RelevanceResult
from mdwidgets.analysis.relevance.sample import ClusteredFrames
from mdwidgets.analysis.relevance.settings import SETTINGS
from mdwidgets.analysis.relevance.states.chance import supported
from mdwidgets.analysis.relevance.states.geometry import agreed_count
from mdwidgets.analysis.relevance.states.kinetics import (
    Chain,
    count_visits,
    drifts,
    stay_lengths,
)
from mdwidgets.analysis.relevance.states.microstates import Microstates, find_microstates
from mdwidgets.analysis.relevance.states.profile import profile_of, typical_frames
from mdwidgets.analysis.relevance.states.reference import measure_from
from mdwidgets.analysis.relevance.states.result import StatesResult
from mdwidgets.analysis.rmsd import Atoms, quick_stride
from mdwidgets.analysis.sampling import FrameTimes
from mdwidgets.arrays import Ints, stride_for
from mdwidgets.checks import check_settings
from mdwidgets.errors import SettingError
from mdwidgets.io import as_trajectory
from mdwidgets.runtime.blas import serial_blas
from mdwidgets.runtime.progress import Progress, ProgressCallback

_INTERVAL_FRAMES = 100_000
_BLURRED = (
    "No barrier divides some of these states, so their borders are arbitrary. Leave n_states "
    "to be chosen, to see those that the data support."
)


@serial_blas
def metastable_states(
    traj: Any,
    n_states: int | None = None,
    select: Any = "ca",
    lag: int | None = None,
    *,
    fit: Any = None,
    stride: int | None = None,
    reference: Any = None,
    names: Sequence[str] | None = None,
    progress: ProgressCallback | None = None,
    client: Any = None,
) -> StatesResult:
    """Find the few states that the runs stay in, with their populations, visits and lifetimes.

    Ward's clusters are joined by how the runs move between them (PCCA+). A drifting run gives
    stages, with no populations, and frames in no order are cut by geometry. This is a summary,
    and no validated Markov model.

    Parameters
    ----------
    traj
        A trajectory, or a result of `resolution_relevance`, which brings its `select`, `fit`
        and `stride`.
    n_states
        The number of states. None chooses it at a gap in the slow timescales.
    select, fit
        As for `resolution_relevance`.
    lag
        The frames between the two ends of a counted transition. None is 5, or what suits frames
        that were saved much more or less often than the states change.
    stride
        Build the tree from every n-th frame; all the frames get a state. None keeps at most 5,000.
    reference
        A frame number or a structure, to describe each state by its RMSD from. It has no say in
        the states. None is the first state's medoid.
    names
        The states' names, in order. None gives A, B, C, …
    progress
        Called with the fraction done and a label. Raise `Cancelled` in it to stop.
    client
        A ``dask.distributed.Client`` to spread the RMSD tiles and the assignment over.

    Returns
    -------
    StatesResult
        Each frame's state, and each state's population, interval, visits, lifetime and medoid.

    Examples
    --------
    >>> import mdwidgets as mdw
    >>> states = mdw.metastable_states(mdw.examples.chignolin(), stride=10)
    >>> states.names, states.labels.shape
    (('A', 'B', 'C', 'D'), (10000,))
    """
    given = check_settings(SETTINGS, locals())
    if isinstance(traj, RelevanceResult):
        traj, given = traj.open_trajectory(), given | _taken_from(traj, given)
    traj, report = as_trajectory(traj), Progress(progress)
    sample = ClusteredFrames.of(traj, given["select"], given["fit"], given["stride"], client)
    sample.require_memory(["ward"])
    if reference is not None:  # refused before the long work
        measure_from(reference, traj, sample.atoms, np.zeros((1, 1), np.int64))
    micro = sample.stage(
        ("microstates", repr((sample.select, sample.fit))),
        lambda: find_microstates(sample, report.span(0, 0.85)),
    )
    runs, why_not = traj.run_bounds, why_no_series(traj, sample.atoms.indices)
    frames, chain, natural = sample.centred(report.span(0.85, 0.9)), None, 1
    if not why_not:
        chain, natural = supported(micro, frames, runs, given["lag"])
    if chain is not None and (natural > 1 or chain.remembers):
        groups, core = chain.states(natural)
        moves = count_visits(groups[micro.labels], core[micro.labels], runs, natural)[1]
        kind = "stages" if drifts(chain, moves, runs) else "states"
    else:
        kind, natural = "clusters", agreed_count(frames, micro.curve.tree, len(micro))
    describing = report.span(0.9, 1, "Describing the states")
    profile = sample.stage("profile", lambda: profile_of(traj, sample.atoms, micro, describing))
    found = {
        "settings": given | {"select": sample.select, "fit": sample.fit, "stride": sample.stride},
        "inputs": {"trajectory": traj.describe()},
        "warnings": traj.warnings,
        "timeline": FrameTimes.of(traj),
        "source": traj,
        "kind": kind,
        "natural_n_states": natural,
        "why_no_series": why_not,
        "timestep": traj.timestep,
        "microstates": micro,
        "chain": chain,
        "profile": profile,
        "reference_rmsd": None,
    }
    if reference is not None:
        known = measure_from(reference, traj, sample.atoms, typical_frames(traj, micro))
        found["settings"] |= {"reference": known.setting}
        found["inputs"] |= known.inputs
        found |= {"reference_rmsd": known.rmsd, "warnings": (*traj.warnings, *known.warnings)}
    report(1.0)
    return _joined(found, given["n_states"]).renamed(given["names"]).announced()


def join_again(result: StatesResult, n_states: int | None) -> StatesResult:
    """The same microstates in another number of states, unnamed. It needs no trajectory."""
    return _joined({field.name: getattr(result, field.name) for field in fields(result)}, n_states)


def _taken_from(result: RelevanceResult, given: Mapping[str, Any]) -> dict[str, Any]:
    if (given["select"], given["fit"], given["stride"]) != ("ca", None, None):
        raise SettingError(
            "A result brings its own select, fit and stride. To use others, give the trajectory."
        )
    traj, curve = result.open_trajectory(), result.curve
    quick = quick_stride(len(traj), len(Atoms.of(traj, curve.select, curve.fit)))
    return {"select": curve.select, "fit": curve.fit, "stride": max(result.stride, quick)}


def _joined(found: dict[str, Any], n_states: int | None) -> StatesResult:
    """The result, given the fields that do not depend on the number of states."""
    micro: Microstates = found["microstates"]
    kind, chain, runs = found["kind"], found["chain"], found["timeline"].run_bounds
    n = n_states or found["natural_n_states"]
    if n > len(micro):
        raise SettingError(
            f"These frames fall into only {len(micro)} clusters, too few for {n} states. Ask for "
            "fewer, or use a smaller stride."
        )
    groups, visits, moves = _grouped(micro, None if kind == "clusters" else chain, kind, n, runs)
    shares = np.bincount(groups, micro.weights)
    shares = shares / shares.sum()
    estimates = tuple(uncertainty.Estimate(float(share)) for share in shares)
    if kind != "stages" and chain is not None:
        estimates = _with_intervals(groups, micro, runs)
    warnings = [message for message in found["warnings"] if message != _BLURRED]
    if kind == "states" and n > (natural := found["natural_n_states"]):
        warnings += [_BLURRED] if natural == 1 or not chain.is_sharp(n) else []
    joined: dict[str, Any] = {
        "settings": {**found["settings"], "n_states": n_states, "names": None},
        "warnings": tuple(warnings),
        "groups": groups,
        "estimates": estimates,
        "run_visits": visits,
        "transitions": moves,
    }
    return StatesResult(**found | joined)


def _with_intervals(
    groups: Ints, micro: Microstates, runs: Runs
) -> tuple[uncertainty.Estimate, ...]:
    """Very many frames are thinned to count their independent samples, which is cautious."""
    shares = np.bincount(groups, np.bincount(micro.labels)) / len(micro.labels)
    step = stride_for(len(micro.labels), _INTERVAL_FRAMES)
    thinned = [(a, b) for a, b in (-(-np.array(runs) // step)).tolist() if b > a]
    found = uncertainty.populations(groups[micro.labels[::step]], len(shares), thinned)
    return tuple(
        uncertainty.proportion(share, each.n_effective)
        if each.determined
        else replace(each, value=share)
        for share, each in zip(shares.tolist(), found, strict=True)
    )


def _grouped(
    micro: Microstates, chain: Chain | None, kind: str, n: int, runs: Runs
) -> tuple[Ints, Ints | None, Ints | None]:
    """Each microstate's state in their final order, the visits by run, and the moves."""
    groups, core = (micro.branches(n), None) if chain is None else chain.states(n)
    if kind == "stages":
        states = groups[micro.labels]
        ages = np.concatenate([np.arange(stop - start) for start, stop in runs])
        order = np.argsort(np.bincount(states, ages) / np.bincount(states), kind="stable")
    else:
        order = np.argsort(-np.bincount(groups, micro.weights), kind="stable")
    groups = np.argsort(order)[groups]
    if chain is None or core is None:
        return groups, None, None
    states, settled = groups[micro.labels], core[micro.labels]
    if kind == "states" and n > 1:
        # Slow motion within a state can keep a whole visit out of its core.
        settled |= stay_lengths(states, runs) >= max(2, chain.lag, chain.timescales[n - 2] / 4)
    return groups, *count_visits(states, settled, runs, n)
