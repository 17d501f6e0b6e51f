"""A clustering as states: each frame's state, the prior, macrostates and central frames."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from mdwidgets.analysis.ensemble import checks
from mdwidgets.analysis.ensemble.checks import first_true
from mdwidgets.analysis.ensemble.forward.geometry import Members
from mdwidgets.analysis.ensemble.sources import states
from mdwidgets.analysis.ensemble.sources.energies import read_populations
from mdwidgets.analysis.ensemble.sources.origin import Origin, is_table, read_array
from mdwidgets.analysis.relevance import Partition, RelevanceResult, StatesResult
from mdwidgets.analysis.rmsd import Centred, cross
from mdwidgets.arrays import Doubles, Ints, stride_for
from mdwidgets.errors import DataError, SelectionError
from mdwidgets.io import matches
from mdwidgets.io.tables.table import key, read_table
from mdwidgets.runtime.progress import Progress
from mdwidgets.runtime.stages import stage
from mdwidgets.text import counted

if TYPE_CHECKING:
    from mdwidgets.io import Trajectory

_CLUSTER = (*states.STATE, "label", "labels", "assignment")
_MEDOID_SAMPLE = 32
_STATES_AT_ONCE = 64


@dataclass(frozen=True, eq=False)
class States:
    """The states of a trajectory. `medoids` is None until they have been found."""

    members: Members
    names: list[str]
    prior: Doubles
    macrostates: Any
    medoids: Ints | None
    macrostate_names: tuple[str, ...] = ()


def make_states(
    traj: "Trajectory",
    clustering: Any,
    prior: Any,
    macrostates: Any,
    origin: Origin,
    *,
    assign: bool,
    progress: Progress,
    client: Any,
) -> States:
    """The states that `clustering` defines, in the order of their labels."""
    medoids = None
    if isinstance(clustering, RelevanceResult | StatesResult):
        clustering = clustering.partition()
    if isinstance(clustering, Partition):
        labels, medoids = _from_partition(traj, clustering, assign, origin, progress, client)
    else:
        labels = _read_labels(traj, clustering, origin)
    frames, numbers, names = _numbered(labels)
    if not len(frames):
        raise DataError("The clustering puts no frame in a state: every label is -1 or empty.")
    if len(frames) < len(traj) and medoids is None:
        origin.notes.append(f"{counted(len(traj) - len(frames), 'frame')} had no state.")

    populations, groups = (None, None) if prior is None else read_populations(prior, origin)
    if populations is not None and (wider := _with_empty_states(names, populations)) != names:
        place = {name: at for at, name in enumerate(wider)}
        places = np.array([place[name] for name in names], np.int32)
        numbers, names, medoids = places[numbers], wider, None
    members = Members(frames, numbers, None if traj.weights is None else traj.weights[frames])
    totals = members.totals(len(names))
    shares = totals if populations is None else _own_prior(populations, names, totals, origin)

    if macrostates is not None:
        groups = states.read_macrostates(macrostates, origin)
    chosen = None
    if groups and groups.names is None and len(names) != len(groups.values) == len(traj):
        chosen = _majority(groups.values, members, len(names))
    elif groups:
        chosen = groups.arranged(names, True)
    elif isinstance(clustering, Partition) and clustering.n_clusters == len(names):
        own = clustering.macrostates
        return States(members, names, shares, own, medoids, clustering.macrostate_names)
    return States(members, names, shares, chosen, medoids)


def thinned(members: Members, stride: int) -> Members:
    """Every `stride`-th frame of each state, so that no state is lost. Weightless ones go."""
    if members.weights is not None:
        members = members[members.weights > 0]
    if stride == 1:
        return members
    order = np.argsort(members.states, kind="stable")
    sizes = np.bincount(members.states)
    starts = np.cumsum(sizes) - sizes
    picks = [
        order[start : start + size : stride] for start, size in zip(starts, sizes, strict=True)
    ]
    return members[np.sort(np.concatenate(picks))]


def find_medoids(traj: "Trajectory", members: Members, n_states: int, progress: Progress) -> Ints:
    """Of some frames spread over each state, the one with the least mean RMSD to the others."""
    try:
        atoms = traj.select("ca")
    except SelectionError:  # a dipeptide, or no protein at all
        solute = [atom.index for atom in traj.topology.atoms if not atom.residue.is_water]
        atoms = np.array(sorted(solute)[:500] or [0])
    order = np.argsort(members.states, kind="stable")
    groups = np.split(order, np.cumsum(np.bincount(members.states, minlength=n_states))[:-1])
    samples = [members.frames[rows[:: stride_for(len(rows), _MEDOID_SAMPLE)]] for rows in groups]
    medoids = np.array([sample[0] if len(sample) else -1 for sample in samples], np.int64)
    crowded = [state for state, sample in enumerate(samples) if len(sample) > 2 and len(atoms) > 2]
    for start in range(0, len(crowded), _STATES_AT_ONCE):
        batch = crowded[start : start + _STATES_AT_ONCE]
        wanted = np.sort(np.concatenate([samples[state] for state in batch]))
        span = progress.span(start / len(crowded), (start + len(batch)) / len(crowded))
        xyz = Centred.read(traj, atoms, wanted, span)
        for state in batch:
            own = xyz[np.searchsorted(wanted, samples[state])]
            medoids[state] = samples[state][cross(own, own).sum(axis=1).argmin()]
    return medoids


def _from_partition(
    traj: "Trajectory",
    partition: Partition,
    assign: bool,
    origin: Origin,
    progress: Progress,
    client: Any,
) -> tuple[Ints, Ints]:
    if not matches(partition._description, traj):
        raise DataError(
            f"The clustering was not made from these frames of {traj.name}. Give the trajectory "
            "that was clustered, or cluster this one."
        )
    skipped = len(traj) - len(partition.frames)
    if assign and skipped:
        origin.notes.append(
            f"{counted(skipped, 'frame')} skipped by the clustering joined their nearest clusters."
        )
        curve, clustered = (
            partition._curve,
            (partition.frames.tobytes(), partition.labels.tobytes()),
        )
        labels = stage(
            ("biceps.assign", traj.identity, repr((curve.select, curve.fit)), *clustered),
            lambda: partition.assign(traj, progress=progress, client=client),
        )
    else:
        labels = np.full(len(traj), -1)
        labels[partition.frames] = partition.labels
    return labels, np.array(partition.medoids, np.int64)


def _read_labels(traj: "Trajectory", source: Any, origin: Origin) -> Any:
    if is_table(source):
        table = origin.table(read_table(source, "clustering", lambda cell: key(cell) in _CLUSTER))
        column, frame = table.find(_CLUSTER), table.find(("frame", "frames"))
        if column is None and (len(table.names) > 2 or frame == len(table.names) - 1):
            raise DataError(
                f"No column of {table.source} is called 'cluster'. Give the labels that name."
            )
        column = len(table.names) - 1 if column is None else column
        cells = table.numbers(column) if table.is_numeric(column) else np.array(table.texts(column))
        if frame is None:
            source = cells
        else:
            source = np.full(len(traj), -1 if cells.dtype.kind == "f" else "", cells.dtype)
            source[frame_numbers(table.numbers(frame), len(traj), table.source, origin)] = cells
    source = read_array(source, origin)
    if isinstance(source, list | tuple) and source and all(np.ndim(run) == 1 for run in source):
        source = np.concatenate(source)  # one array for each run, as Markov-model packages give
    try:
        labels = np.asarray(source)
    except ValueError:
        labels = np.empty(())
    if labels.ndim == 2 and labels.shape[1] == 1:
        labels = labels[:, 0]
    if labels.shape != (len(traj),):
        given = f"has shape {labels.shape}" if labels.ndim else f"is {source!r:.60}"
        raise DataError(
            f"The clustering {given}, but needs one label for each of {counted(len(traj), 'frame')}"
            ". If it was made with a stride, give the same frames: traj[::stride]."
        )
    return labels


def frame_numbers(values: Doubles, n_frames: int, source: str, origin: Origin) -> Ints:
    """A table's column of frames, checked."""
    if len(values) == n_frames and (values == np.arange(1, n_frames + 1)).all():
        origin.notes.append(f"{source} counts frames from 1.")
        return np.arange(n_frames)
    if (bad := values[~((values >= 0) & (values < n_frames) & (values == np.round(values)))]).size:
        raise DataError(
            f"{source} lists frame {bad[0]:g}, but the trajectory has frames 0 to {n_frames - 1:,}."
        )
    frames, counts = np.unique(values, return_counts=True)
    if counts.max() > 1:
        raise DataError(f"{source} lists frame {frames[counts.argmax()]:.0f} twice. Keep one row.")
    return values.astype(np.int64)


def _numbered(labels: Any) -> tuple[Ints, NDArray[np.int32], list[str]]:
    """The frames that have a state, their states counted from 0, and the states' names."""
    if labels.dtype.kind == "f":
        whole = np.isfinite(labels) & (labels == np.round(labels))
        if (frame := first_true(~whole)) is not None:
            raise DataError(
                f"The clustering gives frame {frame} the label {labels[frame]:g}. Labels are "
                "whole numbers or names, and -1 leaves a frame out."
            )
    if labels.dtype.kind in "iuf":
        frames = np.flatnonzero(labels >= 0)
        kept = labels[frames]
        distinct = np.unique(kept)
        numbers = np.searchsorted(distinct, kept)
        return frames, numbers.astype(np.int32), list(map(checks.text, distinct))
    texts = list(map(checks.text, labels))
    frames = np.flatnonzero([text not in ("", "-1") for text in texts])
    numbers, names = checks.categories([texts[frame] for frame in frames])
    return frames, numbers.astype(np.int32), list(names)


def _with_empty_states(names: list[str], prior: states.PerState) -> list[str]:
    """The states, with those that only the prior knows."""
    if prior.names is not None:
        seen = {name.casefold() for name in names}
        extra = [name for name in prior.names if name.casefold() not in seen]
        return list(checks.categories(names + extra)[1]) if len(extra) < len(prior.names) else names
    counted_from_0 = list(map(str, range(len(prior.values))))
    return counted_from_0 if set(names) < set(counted_from_0) else names


def _own_prior(
    prior: states.PerState, names: list[str], totals: Doubles, origin: Origin
) -> Doubles:
    shares = checks.populations("prior", np.array(prior.arranged(names, True, 0.0)), names)
    if prior.names is not None and len(prior.names) < len(names):
        origin.warnings.append(
            f"The prior lists {len(prior.names):,} of the {len(names):,} states. The others have "
            "zero population; list them with 0 if that is meant."
        )
    rule = "That state has no frames to predict from: give it 0, or check the states' numbering."
    checks.require("prior", shares, (totals > 0) | (shares == 0), names, rule)
    return shares


def _majority(per_frame: Any, members: Members, n_states: int) -> list[Any]:
    """For each state, the macrostate that holds most of its frames' weight."""
    values = np.asarray(per_frame)
    if values.dtype.hasobject:
        values = np.array(list(map(checks.text, values)))
    distinct, codes = np.unique(values, return_inverse=True)
    names = list(map(checks.text, distinct))
    cells = members.states.astype(np.int64) * len(names) + codes[members.frames]
    votes = np.bincount(cells, members.weights, n_states * len(names)).reshape(n_states, -1)
    return [names[winner] for winner in votes.argmax(axis=1)]
