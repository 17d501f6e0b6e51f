"""The result of `folding_degree`."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from mdwidgets.analysis.correlation import Runs
from mdwidgets.analysis.folding import finding as words
from mdwidgets.analysis.folding import tables
from mdwidgets.analysis.folding.backbone import find_backbone
from mdwidgets.analysis.folding.degrees import Degrees, read_degrees, runs_among_rows, upgrade
from mdwidgets.analysis.folding.histogram import basin_labels
from mdwidgets.analysis.folding.intervals import Intervals, assess, regression
from mdwidgets.analysis.folding.landscape import Landscape, rows_along, rows_in, sides
from mdwidgets.analysis.folding.reference import Structure, segment_variables
from mdwidgets.analysis.folding.sample import DsspSample
from mdwidgets.analysis.folding.segments import Segment
from mdwidgets.analysis.folding.settings import SETTINGS, same_degrees
from mdwidgets.analysis.folding.steps import (
    analyse,
    asks_what_changes,
    changing_stretches,
    check_reweighting,
    score,
    warnings_of,
)
from mdwidgets.analysis.folding.surface import CITATION, EnergyPath, FreeEnergy, Place
from mdwidgets.analysis.folding.typical import SWITCH, stays_folded, switching
from mdwidgets.analysis.result import Result
from mdwidgets.analysis.uncertainty import Estimate, populations
from mdwidgets.arrays import Doubles, Floats, Ints, Strings
from mdwidgets.checks import check_flag, check_settings
from mdwidgets.errors import DataError, SelectionError, SettingError
from mdwidgets.io.archive import record
from mdwidgets.io.tables.csv_out import Table
from mdwidgets.quoting import Code
from mdwidgets.runtime.progress import Progress, ProgressCallback

_MOST_PRINTED_WEIGHTS = 20_000


@record("folding.result", upgrade)
@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class FoldingResult(Result):
    """Folding degrees, the segment variables made from them, and their free energy.

    Attributes
    ----------
    degrees, structure
        What was measured in every frame; the reference structure, with its degrees and letters.
    segments, variables
        The residue ranges, and their variables as (segments, frames), from 0 to 1.
    axes
        Which one or two of them span the surface.
    landscape, reweighted
        The surface with its path, and the same under the ``weights`` setting, if there is one.
    sample
        The frames that were given to DSSP, with their dihedrals.
    """

    function: ClassVar[str] = "folding_degree"
    citation: ClassVar[str] = CITATION

    degrees: Degrees
    sample: DsspSample
    structure: Structure
    segments: tuple[Segment, ...]
    variables: Floats
    axes: tuple[int, ...]
    landscape: Landscape
    reweighted: Landscape | None

    @property
    def values(self) -> Floats:
        """(frames, residues): each amino acid's folding degree, NaN where it has none."""
        return self.degrees.values

    @property
    def residues(self) -> Ints:
        """(residues,): each column's number in the user's file."""
        return self.degrees.residues

    @property
    def labels(self) -> Strings:
        """(residues,): each column's unique label, such as ``B:GLY52``."""
        return self.degrees.labels

    @property
    def global_degree(self) -> Floats:
        """(frames,): the mean of the full matrix's diagonal, over all chains, by either method."""
        return self.degrees.global_degree

    @property
    def frames(self) -> Ints:
        """(frames,): each row's frame in the trajectory."""
        return np.arange(len(self.values)) * self.settings["stride"]

    @property
    def surface(self) -> FreeEnergy:
        """The free energy over the `axes`, under the trajectory's own weights."""
        return self.landscape.surface

    @property
    def path(self) -> EnergyPath | None:
        """The minimum energy path between the two ``ends``, or None if there is none."""
        return self.landscape.path

    @property
    def order(self) -> list[list[str]]:
        """The segments that change between the two ``ends``, earliest first.

        Those in one list go together, or their order is not resolved.
        """
        return [[self.segments[k].name for k in group] for group in self.intervals.order]

    @property
    def barrier(self) -> Estimate | None:
        """From the start of `path` to its highest point, in kcal/mol. None if there is no path."""
        return self.intervals.barrier

    @property
    def populations(self) -> dict[str, Estimate]:
        """Each basin's share of the frames, by its name."""
        names = (basin.name for basin in self.surface.basins)
        return dict(zip(names, self.intervals.populations, strict=True))

    @cached_property
    def intervals(self) -> Intervals:
        """All that resampling the runs says about `landscape`."""
        smoothing, no_series = self.settings["smoothing"], self.degrees.no_series
        return assess(self.landscape, self.variables, self.axes, self._runs, smoothing, no_series)

    @property
    def changes(self) -> Doubles:
        """(residues,): the share of the frames in which each is far from its median degree.

        That is 2.3 or more, half way from a strand to a helix. NaN where it has no degree.
        """
        return self._switching[1].copy()

    @property
    def stays_folded(self) -> bool:
        """Whether nearly all frames keep the helices and strands of `structure`."""
        return stays_folded(self.sample, self.structure.values, self.structure.dssp)

    @cached_property
    def helical_content(self) -> Floats:
        """(frames,): the variable of all residues against the helix, at its usual tolerance."""
        return self._score(Segment("", 0, len(self.residues)), {"reference": "helix"})

    @property
    def finding(self) -> str:
        """What folds, in what order and over which barrier."""
        landscape, found = self.landscape, self.intervals
        told = [
            words.transition(landscape, found, [s.name for s in self.segments], self.axes),
            words.ends(landscape, found, self._rmsd_in(sides(landscape))[1], self.structure.name),
            words.undetermined(found, order=bool(landscape.ends) and len(self.segments) > 1),
        ]
        if self.settings["axes"] is None and asks_what_changes(
            self.sample, self.structure, self.settings
        ):
            stretches = changing_stretches(self.degrees.numbering, self.changes)
            told = [
                words.folded(stretches, self._most_changing() if stretches else None),
                told[0] if stretches and found.parted else "",
                words.undetermined(found) if stretches else "",
            ]
        elif self.settings["reference"] == "helix":
            told[0] = f"Against an α-helix, r{told[0][1:]}"
        if self.reweighted is not None:
            told.append(words.reweighting(landscape, self.reweighted))
        return " ".join(filter(None, told))

    def segment(
        self,
        first: int,
        last: int,
        reference: str = "helix",
        tolerance: float | None = None,
        *,
        chain: str | None = None,
        exponents: Sequence[float] = (2, 4),
    ) -> Floats:
        """(frames,): the variable of the residues numbered `first` to `last`, inclusive.

        The options are those of `folding_degree`. All references but the helix use `structure`.
        """
        segment = self.degrees.numbering.find(first, last, chain)
        return self._score(segment, check_settings(SETTINGS, locals()))

    def namd_alpha(
        self,
        first: int | None = None,
        last: int | None = None,
        *,
        chain: str | None = None,
        progress: ProgressCallback | None = None,
    ) -> Floats:
        """(frames,): NAMD's ``alpha`` variable, of all residues or of a range of five or more.

        A range is measured on the trajectory afresh. Without one, a chain that is too short
        gives NaN.
        """
        if first is None and last is None and chain is None:
            return self.degrees.namd_alpha
        segment = self.degrees.numbering.find(first, last, chain)
        traj = self.open_trajectory()
        backbone = find_backbone(traj).with_helix_terms(segment.start, segment.stop)
        if not len(backbone.bonds):
            raise SelectionError(
                f"NAMD's alpha needs five bonded residues in a row, with their O atoms, and "
                f"segment {segment.name} has none. Widen it."
            )
        return read_degrees(traj, backbone, "full", self.settings["stride"], Progress(progress))[2]

    def helicity_fit(self) -> dict[str, Estimate]:
        """The line of `helical_content` on `namd_alpha`: its ``slope``, ``intercept`` and ``R``.

        Raises `DataError` if either is missing or never changes.
        """
        x, y = self.namd_alpha(), self.helical_content
        if not (np.ptp(x) > 0 and np.ptp(y) > 0):
            raise DataError(
                "The two helical contents can be compared only over several frames of a chain "
                "with five bonded residues and their O atoms."
            )
        return regression(x, y, self._runs, self.degrees.no_series)

    def revise(
        self, *, progress: ProgressCallback | None = None, **changes: Any
    ) -> "FoldingResult":
        """This result with other settings of `folding_degree`, and no new dihedrals if possible.

        Only ``method``, ``stride``, ``structure`` and ``dssp_frames`` need the trajectory.
        """
        if unknown := sorted(changes.keys() - self.settings.keys()):
            raise SettingError(f"There is no setting {unknown[0]}. Use {', '.join(self.settings)}.")
        settings = check_settings(SETTINGS, {**self.settings, **changes})
        if not same_degrees(self.settings, settings):
            fields = analyse(self.open_trajectory(), settings, Progress(progress))
            return replace(self, **fields).announced()
        timeline: Any = self.timeline
        check_reweighting(settings, timeline.n_frames)
        fields = score(
            self.degrees, self.sample, self.structure, timeline, settings, Progress(progress)
        )
        outdated = warnings_of(vars(self))
        kept = tuple(text for text in self.warnings if text not in outdated)
        return replace(self, **fields, warnings=kept + warnings_of(fields)).announced()

    def frames_at(self, place: Place, *, reweighted: bool = False) -> Ints:
        """The frames in a basin, given its name, or in the surface's bin at a point."""
        landscape, weights = self._side(reweighted)
        surface = landscape.surface
        cells: Any = surface.cell(place)
        if isinstance(place, str):
            cells = np.flatnonzero(surface.regions == surface.regions.flat[cells])
        return rows_in(self._series(), surface, cells, weights) * self.settings["stride"]

    def path_frames(self, *, reweighted: bool = False) -> Ints:
        """A real frame for each step of the path, each as like the one before as can be found."""
        landscape, weights = self._side(reweighted)
        if landscape.path is None:
            raise DataError("There is no path: the surface has one basin, or its basins lie apart.")
        rows = rows_along(self.values, self._series(), landscape.surface, landscape.path, weights)
        return rows * self.settings["stride"]

    def basin_table(self) -> Table:
        """A row for each basin: its population with the interval, and in each of several runs.

        The ``rmsd`` columns are the quartiles, over `sample`, of the Cα RMSD to `structure` in Å.
        """
        table = tables.by_basin(self.populations, self._rmsd_in(range(len(self.surface.basins))))
        if not 1 < len(self._runs) <= len(self.values) / 2:
            return table
        timeline: Any = self.timeline
        bounds = -(-np.array(timeline.run_bounds) // self.settings["stride"])
        weights = self.degrees.weights
        return {**table, **tables.by_run(self._series(), self.surface, weights, bounds)}

    def category_table(self) -> Table:
        """The degree in each DSSP category, over `sample`, beside the published values."""
        return tables.by_category(self.sample)

    def table(self) -> Table:
        """A row for each frame: its global measures, segment variables and residue degrees."""
        time = self.time
        return {
            "frame": self.frames,
            **({} if time is None else {"time_ps": time}),
            **({} if self.degrees.weights is None else {"weight": self.degrees.weights}),
            "global_degree": self.global_degree,
            "helical_content": self.helical_content,
            "namd_alpha": self.namd_alpha(),
            **{f"segment {s.name}": v for s, v in zip(self.segments, self.variables, strict=True)},
            **dict(zip(self.labels.tolist(), self.values.T, strict=True)),
        }

    def python_code(self) -> str:
        weights = self.settings["weights"]
        if weights is None or len(weights) <= _MOST_PRINTED_WEIGHTS:
            return super().python_code()
        saved = Code("mdw.load_result('folding.npz').settings['weights']")
        code = Result.python_code(replace(self, settings={**self.settings, "weights": saved}))
        return f"# The weights are too many to print: save this result as folding.npz.\n{code}"

    @property
    def _runs(self) -> Runs:
        return runs_among_rows(self.timeline, self.settings["stride"])  # type: ignore[arg-type]

    @cached_property
    def _switching(self) -> tuple[Floats, Doubles]:
        return switching(self.values, self.degrees.weights, self._runs)

    def _most_changing(self) -> tuple[str, Estimate]:
        median, shares = self._switching
        column = int(np.nanargmax(shares))
        share = Estimate(float(shares[column]))
        if not self.intervals.why_not:
            changed = np.abs(self.values[:, column] - median[column]) > SWITCH
            share = populations(changed.astype(np.int64), 2, self._runs)[1]
        return str(self.labels[column]), share

    def _rmsd_in(self, groups: Any) -> Doubles:
        """(3, groups): the quartiles of the RMSD of the sampled frames in groups of basins."""
        sample, structure = self.sample, self.structure
        if structure.rmsd is None:
            return np.full((3, len(groups)), np.nan)
        axes = tuple(self.segments[k] for k in self.axes)
        series = segment_variables(sample.values, axes, structure, self.settings, Progress())
        labels = basin_labels(list(series), self.surface)
        return tables.quartiles_in(groups, labels, structure.rmsd, sample.weights)

    def _score(self, segment: Segment, scoring: dict[str, Any]) -> Floats:
        return segment_variables(self.values, (segment,), self.structure, scoring, Progress())[0]

    def _series(self) -> list[Floats]:
        return [self.variables[axis] for axis in self.axes]

    def _side(self, reweighted: bool) -> tuple[Landscape, Doubles | None]:
        if not check_flag("reweighted", reweighted or False):
            return self.landscape, self.degrees.weights
        if self.reweighted is None:
            raise SettingError("This result is not reweighted. Give folding_degree some weights.")
        return self.reweighted, self.settings["weights"][:: self.settings["stride"]]
