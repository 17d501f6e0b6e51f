"""An ensemble from a trajectory, a clustering and a table of measurements."""

import hashlib
from typing import Any

import numpy as np

from mdwidgets.analysis.codegen import needed_variable, short_call
from mdwidgets.analysis.ensemble.forward import geometry as forward
from mdwidgets.analysis.ensemble.forward.observables import make_plan
from mdwidgets.analysis.ensemble.forward.sites import SiteFinder
from mdwidgets.analysis.ensemble.measurements.table import complete_errors, read_measurements
from mdwidgets.analysis.ensemble.settings import SETTINGS
from mdwidgets.analysis.ensemble.sources import clustering as clusters
from mdwidgets.analysis.ensemble.sources.origin import Draft, Origin, file_argument
from mdwidgets.analysis.ensemble.sources.per_frame import PerFrame, read_per_frame
from mdwidgets.analysis.relevance import Partition, RelevanceResult
from mdwidgets.arrays import Doubles
from mdwidgets.checks import check_settings
from mdwidgets.io import Trajectory, as_trajectory
from mdwidgets.io.trajectory.description import trajectory_code
from mdwidgets.quoting import Code, call
from mdwidgets.runtime.progress import Progress, ProgressCallback
from mdwidgets.runtime.resources import require_memory
from mdwidgets.runtime.stages import stage
from mdwidgets.text import counted

POWERS = {"linear": 1, "r6": -6}

_DEFAULTS = {"averaging": "linear", "karplus": "Bax2007", "residue_offset": 0, "stride": 1}
_DEFAULTS |= {"assign": True}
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
    traj, origin, report = as_trajectory(traj), Origin(), Progress(progress)
    options = options | check_settings(SETTINGS, options | {"assign": options["assign"] or False})
    power, stride = POWERS[options["averaging"]], options["stride"]
    offset, stereo = options["residue_offset"], options["stereo"]
    *karplus, coupling_error = forward.karplus_set(options["karplus"])
    require_memory(
        _BYTES_A_FRAME * len(traj),
        f"Keeping a state for each of {len(traj):,} frames",
        "Cluster a part of the trajectory, such as traj[::10], and give that.",
    )

    # Mistakes in the tables are found before any long work.
    measured = read_measurements(measurements)
    origin.table(measured.table)
    own = PerFrame({})
    if options["per_frame"] is not None:
        span = report.span(0, 0.1, "Reading predictions")
        own = read_per_frame(options["per_frame"], measured, len(traj), origin, span)
    finder = SiteFinder(traj, [site for row in measured.sites for site in row], offset, stereo)
    plan = make_plan(measured, finder, own.columns, power)
    notes, warnings = finder.remarks()
    origin.notes += notes
    origin.warnings += warnings

    states = clusters.make_states(
        traj,
        clustering,
        options["prior"],
        options["macrostates"],
        origin,
        assign=options["assign"],
        progress=report.span(0.1, 0.3, "Assigning frames"),
        client=client,
    )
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
    if power != 1 and plan.pairs:
        origin.notes.append(
            "Distances are r⁻⁶ averages over frames, states and equivalent protons."
        )
    source, labels = [row.source for row in plan.rows], [row.label for row in plan.rows]
    code = trajectory_call(traj, clustering, measurements, options)
    return origin.draft(
        None if code and needed_variable(code) else code,
        prior=states.prior,
        predictions=predictions,
        measured=measured.values[source],
        types=[measured.types[row] for row in source],
        weights=[row.weight for row in plan.rows],
        errors=complete_errors(
            measured.expected_errors(coupling_error)[source], labels, origin.notes
        ),
        labels=labels,
        macrostates=states.macrostates,
        name=traj.name if options["name"] is None else options["name"],
        state_names=states.names,
        frames=members.frames,
        frame_states=members.states,
        medoids=medoids,
        r6=[power != 1 and bool(row.pairs) for row in plan.rows],
        **finder.located(plan.atoms(means)),
        trajectory=traj,
    )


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
    chosen = {
        name: file_argument(value) if name in ("prior", "macrostates", "per_frame") else value
        for name, value in options.items()
        if not (isinstance(value, str | int) and value == _DEFAULTS.get(name))
    }
    if isinstance(clustering, RelevanceResult):
        clustering = clustering.partition()
    if isinstance(clustering, Partition):
        clustering = _partition_code(clustering, traj)
    sources = map(file_argument, (clustering, measurements))
    return short_call("Ensemble.from_trajectory", Code(traj.python_code()), *sources, **chosen)


def _partition_code(partition: Partition, traj: Trajectory) -> Code:
    # The frames are those of `traj`, but the weights that ordered the clusters may be others.
    clustered = trajectory_code(traj.describe() | {"weights": partition._description["weights"]})
    curve, stride = partition._curve, partition.frames[1] - partition.frames[0]
    options = {"linkage": curve.linkage, "stride": stride, "select": curve.select}
    result = call("mdw.resolution_relevance", Code(clustered), **options, validate=False)
    return Code(call(f"{result}.partition", partition.n_clusters))
