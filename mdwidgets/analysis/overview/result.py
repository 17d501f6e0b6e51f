"""The overview's result."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from mdwidgets.analysis import uncertainty
from mdwidgets.analysis.codegen import needed_variable, script
from mdwidgets.analysis.overview.equilibration import agreement
from mdwidgets.analysis.overview.finding import describe
from mdwidgets.analysis.result import Result
from mdwidgets.analysis.uncertainty import Estimate
from mdwidgets.arrays import Bytes, Doubles, Floats, Frozen, Ints, Strings
from mdwidgets.checks import check_choice, check_int
from mdwidgets.io import Trajectory
from mdwidgets.io.archive import record
from mdwidgets.io.tables.csv_out import Table
from mdwidgets.io.trajectory.description import trajectory_code
from mdwidgets.quoting import Code

SERIES = ("rmsd", "radius_of_gyration", "native_contacts")


@record("overview.landscape")
@dataclass(frozen=True, eq=False)
class Landscape(Frozen):
    """The frames on their first two principal components.

    Attributes
    ----------
    points
        (frames, 2). Cartesian ones are divided by √atoms, so that a distance is an RMSD in Å.
    explained
        (2,): each component's share of the variance of all frames.
    """

    points: Floats
    explained: Doubles


@record("overview.result")
@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class OverviewResult(Result):
    """What happened in each run.

    Attributes
    ----------
    series
        (frames,) each: ``"rmsd"`` and ``"radius_of_gyration"`` in Å, and ``"native_contacts"``
        from 0 to 1, which is NaN if the reference has no contacts.
    weights
        (frames,): the trajectory's, or None.
    run_bounds
        The (start, stop) frames of each run.
    no_series
        Why the frames are no time series, as a clause; empty if they are one.
    reference_name, reference_frame
        What the reference is called; its frame, or None if it came from elsewhere.
    typical_frame
        A typical frame of the most populated region.
    n_contacts
        The pairs of atoms that touch in the reference.
    equilibration
        (runs,): the frames to drop from the start of each. They have not been dropped.
    verdicts
        For each run after that cut: ``"steady"``, ``"too short"`` with under ten effective
        samples, ``"drifting"`` if no cut helps, or ``"no time series"``.
    effective_samples
        (runs,): the fewest independent samples in any series after the cut, or NaN.
    start_spread
        The largest RMSD in Å between the first frames of the runs as they were loaded, before
        any cut. NaN for one run.
    residue_index, residue_numbers, residue_labels, residue_chains
        (residues,): those that ``select`` touches, by their index in the topology, the user's
        number, a label such as ``TYR2``, and their chain's name.
    rmsf
        (residues,): in Å, over each residue's selected atoms, about the mean of all frames.
    run_rmsf, half_rmsf
        (runs, residues) and (2, residues): about the mean of each run; and of the runs' first
        and second halves.
    secondary_structure
        (secondary_frames, secondary_residues): by DSSP, 0 for coil, 1 for helix, 2 for strand.
    secondary_frames, secondary_residues
        The frames of that sample, and the places among the residues of those with a backbone.
    pca, dihedral_pca
        The `Landscape` of the selected atoms, and that of the sines and cosines of φ and ψ, or
        None without a backbone.
    """

    function: ClassVar[str] = "overview"
    citation: ClassVar[str] = (
        "Native contacts: Best, Hummer and Eaton, PNAS 110, 17874 (2013). "
        "DSSP: Kabsch and Sander, Biopolymers 22, 2577 (1983), as in MDTraj. "
        "Intervals: Grossfield et al., LiveCoMS 1, 5067 (2018)."
    )

    series: Mapping[str, Floats]
    weights: Doubles | None
    run_bounds: tuple[tuple[int, int], ...]
    no_series: str
    reference_name: str
    reference_frame: int | None
    typical_frame: int
    n_contacts: int
    equilibration: Ints
    verdicts: tuple[str, ...]
    effective_samples: Doubles
    start_spread: float
    residue_index: Ints
    residue_numbers: Ints
    residue_labels: Strings
    residue_chains: Strings
    rmsf: Doubles
    run_rmsf: Doubles
    half_rmsf: Doubles
    secondary_structure: Bytes
    secondary_frames: Ints
    secondary_residues: Ints
    pca: Landscape
    dihedral_pca: Landscape | None

    @property
    def finding(self) -> str:
        """Whether the runs have settled and agree, and the three means."""
        return self._finding

    @property
    def measured(self) -> tuple[str, ...]:
        """The names of the series that have values."""
        return SERIES if self.n_contacts else SERIES[:2]

    @property
    def reference_label(self) -> str:
        """The reference in words, such as ``a typical structure (frame 812)``."""
        name = self.reference_name
        if self.settings["reference"] is None:
            return f"a typical structure ({name})"
        return f"the reference ({name})" if self.reference_frame is None else name

    @property
    def same_start(self) -> bool:
        """Whether the runs begin closer together than two frames of one run usually lie.

        If so, their agreement does not show that the results are independent of the start.
        """
        return bool(self.start_spread < np.sqrt(2 * np.nanmean(self.run_rmsf**2)))

    def mean(self, name: str, run: int | None = None) -> Estimate:
        """The mean of a series over all frames, or over one `run`, counted from 0.

        Returns
        -------
        Estimate
            In the series' unit. Its interval allows for the slow motions that the PCA shows.
        """
        name = check_choice("name", name, SERIES)
        if run is not None:
            run = check_int("run", run, 0, len(self.run_bounds) - 1)
        if (name, run) not in self._means:
            self._means[name, run] = self._mean(name, run)
        return self._means[name, run]

    def runs_agree(self, name: str | None = None) -> bool | None:
        """Whether the runs' means of a series, or of all three, differ by no more than chance.

        Returns
        -------
        bool or None
            None for one run, for frames that are no time series, or for runs too short to tell.
        """
        names = self.measured if name is None else [check_choice("name", name, SERIES)]
        verdicts = [self._agreements.get(each) for each in names]
        return False if False in verdicts else None if None in verdicts else True

    def equilibrated(self) -> Trajectory:
        """The trajectory without the suggested cut.

        Returns
        -------
        Trajectory
            A view, for this or any other analysis.
        """
        traj = self.open_trajectory()
        return without_starts(traj, self.equilibration) if self.equilibration.any() else traj

    def table(self) -> Table:
        """For each frame: its run, counted from 0, its time in ps, the series and components."""
        sizes = [stop - start for start, stop in self.run_bounds]
        columns: dict[str, Any] = {"frame": np.arange(sum(sizes))}
        columns["run"] = np.repeat(np.arange(len(sizes)), sizes)
        columns |= {"time_ps": self.time, "weight": self.weights}
        columns |= {name: self.series[name] for name in self.measured}
        for prefix, landscape in (("pc", self.pca), ("dihedral_pc", self.dihedral_pca)):
            if landscape is not None:
                columns |= {f"{prefix}{k + 1}": landscape.points[:, k] for k in range(2)}
        return {name: values for name, values in columns.items() if values is not None}

    def residue_table(self) -> Table:
        """For each residue: its RMSF in Å, and its shares of helix and strand."""
        helix, strand = self.secondary_shares()
        names = {"residue": self.residue_labels, "number": self.residue_numbers}
        return {**names, "rmsf": self.rmsf, "helix": helix, "strand": strand}

    def secondary_shares(self) -> Doubles:
        """(2, residues): the share of helix and of strand, NaN without a backbone."""
        shares = np.full((2, len(self.rmsf)), np.nan)
        weights = None if self.weights is None else self.weights[self.secondary_frames]
        if weights is not None and not weights.any():
            weights = None
        for k in range(2 if len(self.secondary_residues) else 0):
            own = self.secondary_structure == k + 1
            shares[k, self.secondary_residues] = np.average(own, 0, weights)
        return shares

    def python_code(self) -> str:
        """A script that reproduces this result. A trajectory in memory is ``traj``."""
        settings, own = dict(self.settings), self.inputs["trajectory"]
        if isinstance(settings["reference"], Mapping) and (other := self.inputs.get("reference")):
            code = trajectory_code(other)
            if not needed_variable(code) or other["files"] == own["files"]:
                settings["reference"] = Code(code)
        return script(self.function, "traj", trajectory_code(own), settings)

    @cached_property
    def _finding(self) -> str:
        return describe(self)

    @cached_property
    def _means(self) -> dict[tuple[str, int | None], Estimate]:
        return {}

    @cached_property
    def _agreements(self) -> dict[str, bool | None]:
        names = () if self.no_series or len(self.run_bounds) < 2 else self.measured
        return {name: agreement(self.series[name], self.run_bounds) for name in names}

    def _mean(self, name: str, run: int | None) -> Estimate:
        part = slice(None) if run is None else slice(*self.run_bounds[run])
        values = self.series[name][part].astype(float)
        weights = None if self.weights is None else self.weights[part]
        if name not in self.measured or (weights is not None and not weights.any()):
            return Estimate(np.nan)
        if self.no_series:
            return Estimate(float(np.average(values, weights=weights)))
        slow = np.hstack([each.points[part] for each in (self.pca, self.dihedral_pca) if each])
        runs = self.run_bounds if run is None else [(0, len(values))]
        found = uncertainty.mean(values, runs, follows=slow)
        verdicts = self.verdicts if run is None else self.verdicts[run : run + 1]
        # Another series may show that a run is too short. Many runs do not make up for a drift.
        if verdicts == ("too short",) or verdicts.count("drifting") > len(verdicts) / 2:
            return Estimate(found.value, n_effective=found.n_effective)
        if name == "native_contacts" and found.determined:
            return Estimate(found.value, max(found.low, 0), min(found.high, 1), found.n_effective)
        return found


def without_starts(traj: Trajectory, cuts: Any) -> Trajectory:
    """A view of `traj` without the first ``cuts[k]`` frames of each run k."""
    kept = kept_frames(traj.run_bounds, cuts)
    return traj.take(range(kept[0], len(traj)) if kept[0] + len(kept) == len(traj) else kept)


def kept_frames(runs: Any, cuts: Any) -> Ints:
    """The frames that are left of `runs`, which are (start, stop) pairs."""
    return np.concatenate([np.arange(a + cut, b) for (a, b), cut in zip(runs, cuts, strict=True)])
