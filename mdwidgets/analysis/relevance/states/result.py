"""The result of `metastable_states`."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from string import ascii_uppercase
from typing import Any, ClassVar, Self

import numpy as np

from mdwidgets.analysis.relevance.partition import TRAJECTORY, Partition
from mdwidgets.analysis.relevance.settings import SETTINGS
from mdwidgets.analysis.relevance.states import describe, finding
from mdwidgets.analysis.relevance.states.kinetics import Chain
from mdwidgets.analysis.relevance.states.microstates import Microstates
from mdwidgets.analysis.relevance.states.profile import Profile
from mdwidgets.analysis.result import Result
from mdwidgets.analysis.uncertainty import Estimate
from mdwidgets.arrays import Doubles, Ints
from mdwidgets.checks import check_int
from mdwidgets.errors import DataError, SettingError
from mdwidgets.io.archive import record
from mdwidgets.io.atomic import PathLike, check_writable
from mdwidgets.io.tables.csv_out import Table
from mdwidgets.quoting import call
from mdwidgets.runtime.progress import ProgressCallback
from mdwidgets.text import listed

_FAITHFUL = 0.8  # of the frames must lie in their cluster's state, for clusters to take its name


@record("relevance.states")
@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class StatesResult(Result):
    """A few states, numbered from 0: the largest first, or stages in the order of time.

    Attributes
    ----------
    kind
        ``"states"`` if the runs move back and forth between them, ``"stages"`` if they drift
        through them, or ``"clusters"`` if the frames have no kinetics and were cut by geometry.
    estimates
        Each state's share of the frames with its 95% interval, as an `Estimate`.
    run_visits
        (runs, states): how often each run visited each state. None for clusters.
    transitions
        (states, states): the moves from one state to another. None for clusters.
    natural_n_states
        The number of states that the data suggest.
    why_no_series
        Why the frames are no time series, or empty if they are one.
    timestep
        The time between frames in ps. If it is None, times are in frames.
    microstates, groups
        The small clusters that the states are joined from, and the state of each, (K,).
    chain
        The Markov chain between the microstates, or None if the frames are no time series.
    profile, reference_rmsd
        What the microstates look like; and their mean RMSD to a reference (K,) in Å, or None.
    """

    function: ClassVar[str] = "metastable_states"
    citation: ClassVar[str] = (
        "Deuflhard and Weber (2005), Linear Algebra Appl. 398, 161, doi:10.1016/j.laa.2004.10.026"
    )

    kind: str
    estimates: tuple[Estimate, ...]
    run_visits: Ints | None
    transitions: Ints | None
    natural_n_states: int
    why_no_series: str
    timestep: float | None
    microstates: Microstates
    groups: Ints
    chain: Chain | None
    profile: Profile
    reference_rmsd: Doubles | None

    @property
    def n_states(self) -> int:
        """The number of states."""
        return len(self.estimates)

    @cached_property
    def labels(self) -> Ints:
        """(frames,): the state of every frame of the trajectory."""
        labels = self.groups[self.microstates.labels]
        labels.flags.writeable = False
        return labels

    @property
    def names(self) -> tuple[str, ...]:
        """The names that were given, and for the other states A, B, C, …"""
        given = [*(self.settings["names"] or ()), *[""] * self.n_states]
        taken = {name.casefold() for name in given}
        letters = (c + "′" if c.casefold() in taken else c for c in ascii_uppercase)
        return tuple(name or c for name, c in zip(given[: self.n_states], letters, strict=False))

    @property
    def shares(self) -> Doubles:
        """(states,): each one's share of the frames, or of their weight."""
        return np.array([each.value for each in self.estimates])

    @property
    def populations(self) -> Doubles:
        """(states,): `shares`, but NaN for stages, whose shares only say when the run stopped."""
        return np.full(self.n_states, np.nan) if self.kind == "stages" else self.shares

    @property
    def intervals(self) -> Doubles:
        """(states, 2): the 95% interval of each population, or NaN where it is not determined."""
        return np.array([(each.low, each.high) for each in self.estimates])

    @property
    def run_populations(self) -> Doubles:
        """(runs, states): each state's share of each run's frames."""
        shares = self.microstates.shares @ np.eye(self.n_states)[self.groups]
        totals = shares.sum(axis=1, keepdims=True)
        return shares / np.where(totals, totals, np.nan)

    @property
    def visits(self) -> Ints | None:
        """(states,): `run_visits` over all runs. None for clusters."""
        return None if self.run_visits is None else self.run_visits.sum(axis=0)

    @property
    def lifetimes(self) -> Doubles:
        """(states,): the time in each state over the times it was left, in ps; a rough figure.

        It is NaN for a state that was never left, and for clusters.
        """
        exits = np.zeros(self.n_states) if self.transitions is None else self.transitions.sum(1)
        time = self.shares * len(self.microstates.labels) * (self.timestep or 1)
        return time / np.where(exits, exits, np.nan)

    @property
    def lag(self) -> int | None:
        """The lag that was given or chosen, in frames. None if the frames are no time series."""
        return None if self.chain is None else self.chain.lag

    @property
    def timescales(self) -> Doubles:
        """(processes,): the implied timescales at that lag in ps, the slowest first.

        Where the states were told by their geometry, only those between them mean anything.
        """
        return np.zeros(0) if self.chain is None else self.chain.timescales * (self.timestep or 1)

    @property
    def medoids(self) -> Ints:
        """(states,): a central frame of each."""
        return self.microstates.medoids[self._centres]

    @property
    def radius_of_gyration(self) -> Doubles:
        """(states,): the mean over the measured atoms, from a sample of frames, in Å."""
        return self._mixes @ self.profile.radius

    @property
    def rmsd(self) -> Doubles:
        """(states,): the mean RMSD to the reference, or else to the first state's medoid, in Å."""
        first = self.microstates.distances[self._centres[0]]
        return self._mixes @ (first if self.reference_rmsd is None else self.reference_rmsd)

    @cached_property
    def descriptions(self) -> tuple[str, ...]:
        """For each state: secondary structure, size, RMSD, and the residues that set it apart."""
        profile, mixes, found = self.profile, self._mixes, []
        given = self.reference_rmsd is not None
        origin = "the reference" if given else self.names[0]
        for state, (radius, rmsd) in enumerate(
            zip(self.radius_of_gyration, self.rmsd, strict=True)
        ):
            pair = [state, 0 if state else min(1, self.n_states - 1)]
            apart = describe.distinctive_residues(profile, mixes[pair], self._centres[pair])
            other = f" from {self.names[pair[1]]}" if given or not state else ""
            words = [
                describe.secondary_structure(profile, mixes[state]),
                "" if profile.fitted else f"Rg {radius:.1f} Å",
                f"{rmsd:.1f} Å from {origin}" if given or state else "",
                f"differs{other} at {', '.join(apart)}" if apart and self.n_states > 1 else "",
            ]
            found.append(" · ".join(filter(None, words)))
        return tuple(found)

    @property
    def finding(self) -> str:
        if self.n_states == 1:
            kinetic = self.kind != "clusters"
            return finding.of_one_state(self.natural_n_states, kinetic, self.why_no_series)
        if self.run_visits is None or self.transitions is None:
            return finding.of_clusters(self.names, self.estimates, self.why_no_series)
        if self.kind == "stages":
            return finding.of_stages(self.names, self.transitions, len(self.run_visits))
        return finding.of_states(self.names, self.estimates, self.run_visits, self.run_populations)

    def index(self, state: int | str) -> int:
        """The number of a state, given its name or its number."""
        if not isinstance(state, str):
            return check_int("state", state, 0, self.n_states - 1)
        if state not in self.names:
            raise SettingError(f"No state is called {state!r}. There are {listed(self.names, 26)}.")
        return self.names.index(state)

    def members(self, state: int | str) -> Ints:
        """(members,): the frames of one state."""
        return np.flatnonzero(self.labels == self.index(state))

    def difference(self, a: int | str, b: int | str) -> describe.Difference:
        """How far each residue moves and turns between two states."""
        pair = [self.index(a), self.index(b)]
        return describe.difference(self.profile, self._mixes[pair], self._centres[pair])

    def renamed(self, names: Sequence[str] | None) -> Self:
        """The same states with these names, in order. An empty one leaves a state its letter."""
        given = list(SETTINGS["names"].checked("names", names) or ())
        if len(given) > self.n_states:
            raise SettingError(
                f"There are {len(given)} names for {self.n_states} states. Give fewer names, or "
                f"n_states={len(given)}."
            )
        return replace(self, settings={**self.settings, "names": given if any(given) else None})

    def partition(self, most: int = 36) -> Partition:
        """All frames in at most `most` clusters, each within one state, for `Ensemble`.

        The states are their macrostates. There are never fewer clusters than states.
        """
        micro, most, best = self.microstates, check_int("most", most), self.groups
        for k in range(2, min(most, len(micro)) + 1):
            parts = np.unique(self.groups * k + micro.branches(k), return_inverse=True)[1]
            if parts.max() >= most:
                break
            best = parts
        weights = np.bincount(best, micro.weights)
        best = np.argsort(order := np.argsort(-weights, kind="stable"))[best]
        centres = micro.centres(best)
        clusters = Partition(
            frames=np.arange(len(micro.labels)),
            labels=best[micro.labels],
            medoids=micro.medoids[centres],
            weights=weights[order].astype(float),
            _curve=micro.curve,
            _description=self.inputs["trajectory"],
            _files=tuple(self.input_files()),
            _source=self.source,
            _code=call(f"{self._code}.partition", most),
        )
        return self._with_macrostates(clusters, self.groups[centres])

    def grouped(self, partition: Partition) -> Partition:
        """Other clusters of the same trajectory, each in the state that has most of its frames.

        Clusters that are too coarse to tell the states apart get no macrostates.
        """
        self._require_frames_of(partition._description)
        votes = np.zeros((partition.n_clusters, self.n_states))
        np.add.at(votes, (partition.labels, self.labels[partition.frames]), 1)
        if votes.max(axis=1).sum() < _FAITHFUL * votes.sum():
            return partition
        coded = replace(partition, _code=f"{self._code}.grouped({partition._code})")
        return self._with_macrostates(coded, votes.argmax(axis=1))

    def write(
        self,
        path: PathLike,
        state: int | str | None = None,
        *,
        select: Any = "all",
        progress: ProgressCallback | None = None,
    ) -> None:
        """Write all of one state's frames, or else the medoids, as `Trajectory.write` does."""
        frames = self.medoids if state is None else self.members(state)
        check_writable(path, self.input_files())
        self.open_trajectory().write(path, frames, select, progress)

    def table(self) -> Table:
        """A row for each state. With several runs, a column gives its share of each."""
        columns: dict[str, Any] = {
            "state": np.arange(self.n_states),
            "name": list(self.names),
            "share": self.shares,
            "population": self.populations,
            "low": self.intervals[:, 0],
            "high": self.intervals[:, 1],
        }
        if self.visits is not None:
            unit = "frames" if self.timestep is None else "ps"
            columns |= {"visits": self.visits, f"lifetime_{unit}": self.lifetimes}
        columns |= {
            "medoid": self.medoids,
            "radius_of_gyration": self.radius_of_gyration,
            "rmsd": self.rmsd,
            "description": list(self.descriptions),
        }
        if len(by_run := self.run_populations) > 1 and not self.why_no_series:
            columns |= {f"run_{run}": shares for run, shares in enumerate(by_run, 1)}
        return columns

    def _write_frames(self, path: PathLike, progress: ProgressCallback) -> None:
        self.write(path, progress=progress)

    def _require_frames_of(self, described: Mapping[str, Any]) -> None:
        own = self.inputs["trajectory"]
        if any(own[key] != described[key] for key in ("n_atoms", "n_frames", "frames")):
            raise DataError(
                "The clusters and the states come from different frames. Make both from one "
                "trajectory."
            )

    def _with_macrostates(self, partition: Partition, states: Ints) -> Partition:
        if self.n_states == 1:
            return partition
        return replace(partition, macrostates=states, macrostate_names=self.names)

    @property
    def _code(self) -> str:
        settings = {k: v for k, v in self.settings.items() if v is not None and k != "reference"}
        return call("mdw.metastable_states", TRAJECTORY, **settings)

    @cached_property
    def _centres(self) -> Ints:
        return self.microstates.centres(self.groups)

    @cached_property
    def _mixes(self) -> Doubles:
        """(states, K): each microstate's share of each state."""
        inside = np.eye(self.n_states)[self.groups].T * (self.microstates.weights + 1e-300)
        return inside / inside.sum(axis=1, keepdims=True)
