"""An ensemble from a trajectory, a clustering and a table of measurements."""

import hashlib
from collections.abc import Callable
from typing import Any

import numpy as np

from mdwidgets.analysis.codegen import needed_variable, short_call
from mdwidgets.analysis.ensemble.forward import geometry as forward
from mdwidgets.analysis.ensemble.forward.observables import make_plan
from mdwidgets.analysis.ensemble.forward.sites import SiteFinder, located
from mdwidgets.analysis.ensemble.measurements.rows import protons_note
from mdwidgets.analysis.ensemble.settings import FORWARD
from mdwidgets.analysis.ensemble.sources import clustering as clusters
from mdwidgets.analysis.ensemble.sources.energies import prior_source
from mdwidgets.analysis.ensemble.sources.origin import Draft, Origin, arguments, file_argument
from mdwidgets.analysis.ensemble.sources.per_frame import PerFrame, read_per_frame
from mdwidgets.analysis.relevance import Partition, RelevanceResult, StatesResult
from mdwidgets.arrays import Doubles
from mdwidgets.io import Trajectory, as_trajectory
from mdwidgets.quoting import Code
from mdwidgets.runtime.progress import Progress, ProgressCallback
from mdwidgets.runtime.resources import require_memory
from mdwidgets.runtime.stages import stage
from mdwidgets.text import counted

_BYTES_A_FRAME = 40


def from_trajectory(
    traj: Any,
    clustering: Any,
    measurements: Any,
    options: dict[str, Any],
    progress: ProgressCallback | None,
    client: Any,
) -> Draft:
    """See `Ensemble.from_trajectory`, whose other keyword arguments are `options`."""
    traj, origin, prior = as_trajectory(traj), Origin(), prior_source(options)
    require_memory(
        _BYTES_A_FRAME * len(traj),
        f"Keeping a state for each of {len(traj):,} frames",
        "Cluster a part of the trajectory, such as traj[::10], and give that.",
    )
    if isinstance(clustering, RelevanceResult | StatesResult):
        clustering = clustering.partition()

    def make_states(span: Progress) -> clusters.States:
        own, groups, assign = Origin(), options["macrostates"], options["assign"]
        states = clusters.make_states(
            traj, clustering, prior, groups, own, assign=assign, progress=span, client=client
        )
        origin.include_states(own)
        return states

    fields = predict(traj, make_states, measurements, options, origin, Progress(progress), client)
    code = trajectory_call(traj, clustering, measurements, options)
    return origin.draft(None if code and needed_variable(code) else code, **fields)


def predict(
    traj: Trajectory,
    make_states: Callable[[Progress], clusters.States],
    measurements: Any,
    options: dict[str, Any],
    origin: Origin,
    report: Progress,
    client: Any,
) -> dict[str, Any]:
    """The fields of an ensemble. Mistakes in the tables are found before the states are made."""
    *karplus, coupling_error = forward.karplus_set(options["karplus"])
    measured, stride = origin.measurements(measurements, options["averaging"]), options["stride"]
    finders = {
        table: SiteFinder(traj, rows, options["offset"], options["stereo"])
        for table in measured.tables
        if (rows := [row for row in measured.rows if row.table is table])
    }
    own = PerFrame({})
    if options["per_frame"] is not None:
        span = report.span(0, 0.1, "Reading predictions")
        own = read_per_frame(options["per_frame"], measured, finders, len(traj), origin, span)
    plan = make_plan(measured, finders, own.columns)
    for notes, warnings in map(SiteFinder.remarks, finders.values()):
        origin.notes += notes
        origin.warnings += warnings

    states = make_states(report.span(0.1, 0.3, "Assigning frames"))
    count, members = len(states.names), states.members
    require_memory(
        40 * count * len(plan.rows),
        f"Predicting {len(plan.rows):,} observables in {count:,} states",
        "Use fewer clusters.",
    )
    supplied = (
        own.means(states, measured, report.span(0.3, 0.35, "Averaging")) if own.columns else {}
    )
    digest = hashlib.blake2b(members.frames.data)
    digest.update(members.states.data)
    key, geometry = (traj.identity, digest.hexdigest(), count), plan.geometry(tuple(karplus))
    means: Doubles = np.empty((count, 0))
    if len(geometry):
        span = report.span(0.35, 0.95, "Predicting observables")
        means = stage(
            ("biceps.predictions", *key, geometry, stride),
            lambda: forward.state_means(
                traj, geometry, clusters.thinned(members, stride), count, span, client
            ),
        )
    if (medoids := states.medoids) is None:
        last = report.span(0.95, 1, "Finding medoids")
        medoids = stage(
            ("biceps.medoids", *key), lambda: clusters.find_medoids(traj, members, count, last)
        )
    report(1.0)

    predictions = plan.predictions(means, supplied)
    _fill_empty_states(predictions, states, origin)
    rows = [row.measurement for row in plan.rows]
    fields = measured.fields(rows, origin.notes, coupling_error)
    if any(fields["r6"]):
        origin.notes.append("Distances are r⁻⁶ averages over frames and states.")
    if pooled := [row.measurement for row in plan.rows if row.pairs[1:] or row.unit[1:]]:
        origin.notes.append(protons_note(pooled))
    chosen = {
        name: file_argument(options[name]) if name == "per_frame" else options[name]
        for name in FORWARD
    }
    origin.inputs["measurements"] = measured.record() | {
        "offset": next(iter(finders.values())).offset
    }
    origin.inputs["options"] = _saved(chosen, karplus)
    return fields | {
        "prior": states.prior,
        "predictions": predictions,
        "macrostates": states.macrostates,
        "macrostate_names": states.macrostate_names,
        "name": traj.name if options["name"] is None else options["name"],
        "state_names": states.names,
        "frames": members.frames,
        "frame_states": members.states,
        "medoids": medoids,
        **located(traj, plan.atoms(means)),
        "trajectory": traj,
        "_given": (file_argument(measurements), chosen),
    }


def _saved(options: dict[str, Any], karplus: list[float]) -> dict[str, Any]:
    """The options as plain data. True stands for predictions that are in no file."""
    source, name = options["per_frame"], options["karplus"]
    paths = source if isinstance(source, list) else [source]
    named = source is None or all(isinstance(path, str) for path in paths)
    return options | {
        "per_frame": source if named else True,
        "karplus": name if isinstance(name, str) else karplus,
    }


def _fill_empty_states(predictions: Any, states: clusters.States, origin: Origin) -> None:
    """A state with no frames keeps its place. Its prior is zero, so any finite value serves."""
    empty = np.isnan(predictions) & (states.prior == 0)[:, None]
    if empty.any():
        filled = states.prior > 0
        mean = np.average(predictions[filled], axis=0, weights=states.prior[filled])
        np.copyto(predictions, mean, where=empty)
        origin.notes.append(
            f"{counted(int(empty.any(axis=1).sum()), 'state')} with zero prior had no frames to "
            "predict from, and got the prior's average predictions."
        )


def trajectory_call(
    traj: Trajectory, clustering: Any, measurements: Any, options: dict[str, Any]
) -> str | None:
    """The call of `Ensemble.from_trajectory`, or None if an argument is bulky data."""
    if isinstance(clustering, Partition):
        clustering = Code(clustering._python_code(traj))
    sources, chosen = map(file_argument, (clustering, measurements)), arguments(options)
    return short_call("Ensemble.from_trajectory", Code(traj.python_code()), *sources, **chosen)
