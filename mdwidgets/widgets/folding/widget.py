"""What folds, in what order, over which barrier?"""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import traitlets

from mdwidgets.analysis.folding import FoldingResult, folding_degree
from mdwidgets.analysis.folding.backbone import find_backbone
from mdwidgets.analysis.folding.settings import check_weights, same_degrees
from mdwidgets.analysis.folding.surface import Basin
from mdwidgets.checks import Setting, check_int
from mdwidgets.errors import InputError, SelectionError, SettingError
from mdwidgets.plots.folding import PANELS, angles, basins, energy
from mdwidgets.plots.folding.shared import DEGREE, rows_of, typical_first
from mdwidgets.plots.links import Click
from mdwidgets.plots.spec import Panels, Plot
from mdwidgets.runtime.progress import ProgressCallback
from mdwidgets.widgets.base import AnalysisWidget
from mdwidgets.widgets.folding.controls import Controls
from mdwidgets.widgets.scene import Decoration
from mdwidgets.widgets.traits import InvalidSetting, SettingTrait

HELP = """
<p><b>Folding degree.</b> One number for each residue, from its backbone dihedrals: about 2.7 in a
strand and 7.3 in a helix or turn. It colours the 3D view and the <b>Residues</b> map.</p>
<p><b>Segments.</b> A segment's variable is 1 where its residues' degrees match the reference, and
falls as they stray: a residue that is one <b>tolerance</b> away scores a half. The first segments
are the helices, strands and loops of the main structured state; <b>More</b> lets you change it.
Type others as <code>2-9, B:12-15</code>, or clear the box to get the proposal back.</p>
<p><b>Free energy.</b> Dark is often visited, and blank was never visited. Letters mark the basins,
from least to most formed. The <b>path</b> joins two of them over the lowest saddle (◆). Its
barrier belongs to these two variables and this tolerance: it is no rate, and a basin may mix
structures that differ elsewhere: <b>Basins</b> says how far each lies from the reference.
<b>Compare</b> shows what other tolerances and references make of the same frames.</p>
<p><b>Intervals.</b> Brackets hold 95% intervals, from resampling stretches of the runs. An order is
stated only if nearly all those draws agree. A+B are basins that only a shallow rim parts.</p>
<p><b>Ramachandran, Helicity, DSSP.</b> What the degree can and cannot tell apart. It depends on
cosines alone, so left-handed and right-handed turns look the same.</p>
"""


def _residue(name: str, value: Any) -> int | str:
    return value if isinstance(value, str) else check_int(name, value, -(10**9))


def _states(name: str, value: Any) -> Any:
    labels = np.asarray(getattr(value, "labels", None))
    if labels.ndim != 1 or labels.dtype.kind not in "iu" or not len(getattr(value, "names", ())):
        raise SettingError(
            f"{name} must be None, or a result with labels and names such as metastable_states "
            f"gives, not {value!r:.80}."
        )
    return value


class FoldingDegreeWidget(AnalysisWidget, method="folding"):
    """Folding degrees, segment variables and their free energy, linked to frames in 3D.

    Every argument of `folding_degree` is a trait of the same name. New `segments` clear `axes`,
    and new segments, axes or references clear `ends`.

    Attributes
    ----------
    weights
        One for each frame, or None. The reweighted free energy is shown beside the original.
    residue
        The number or label of the residue on the Ramachandran map. None takes the most varied.
    states
        None, or a result with ``labels`` (frames,) for the same trajectory and ``names``, whose
        states then colour the surface. It is not saved.
    """

    residue = SettingTrait(None, Setting(_residue, "Whose angles are on the map"), recompute=False)

    states = SettingTrait(None, Setting(_states, "States that colour the surface"), recompute=False)

    axes: Any
    ends: Any
    reference: Any

    _help = HELP

    _saved: FoldingResult | None = None
    _picked: Basin | None = None

    def play_path(self) -> None:
        """Play the path in the 3D view, as one real frame from each of its steps."""
        self._play(self._shown().path_frames())

    def _shows(self, result: Any) -> bool:
        return isinstance(result, FoldingResult)

    def _settings_of(self, result: FoldingResult) -> dict[str, Any]:
        self._saved = result
        return super()._settings_of(result)

    def _state(self) -> dict[str, Any]:
        return {name: value for name, value in super()._state().items() if name != "states"}

    def _controls(self) -> tuple[list[Any], list[Any]]:
        self._own = Controls(self)
        self.observe(self._forget_places, ["segments", "axes", "reference", "structure"])
        self.observe(self._follow_residue, "residue")
        return self._own.main, self._own.more

    def _follow_residue(self, _: Any) -> None:
        if self.result is not None:
            self._own.show_residue(self.result)

    def _forget_places(self, change: Any) -> None:
        self.ends = None
        if change.name == "segments":
            self.axes = None

    def _compute(self, settings: dict[str, Any], progress: ProgressCallback) -> FoldingResult:
        known = (r for r in (self.result, self._saved) if r and same_degrees(r.settings, settings))
        if (earlier := next(known, None)) is not None:
            result = earlier.revise(**settings, progress=progress)
        else:
            result = folding_degree(self._required_trajectory(), **settings, progress=progress)
        _ = result.intervals  # resampled now, rather than under the lock while it is drawn
        return result

    def _result_arrived(self, result: FoldingResult) -> None:
        self._picked = None
        self._own.follow(result)

    def _panels(self) -> Panels:
        return {
            **PANELS,
            "Free energy": lambda r: energy.free_energy(r, self.states),
            "Ramachandran": lambda r: angles.ramachandran(r, self._column(r)),
        }

    def _column(self, result: FoldingResult) -> int:
        columns = _columns_named(result, self.residue)
        return int(columns[0]) if len(columns) == 1 else angles.most_variable_residue(result)

    def _first_frames(self, result: FoldingResult) -> Sequence[int]:
        if result.structure.frame is not None:
            return [result.structure.frame]
        return typical_first(result, result.frames_at(result.surface.basins[-1].position))[
            :1
        ].tolist()

    def _decorate(self, result: FoldingResult, frames: list[int], hint: str = "") -> Decoration:
        def values(place: int) -> Any:
            return self._degrees_of(result, frames[place])

        names = [_basin_label(result, frames[0])]
        return Decoration(names, residue_values=values, scale=DEGREE, ghosts=True, note=hint)

    def _degrees_of(self, result: FoldingResult, frame: int) -> Any:
        row, skipped = divmod(frame, result.settings["stride"])
        if not skipped:
            return result.values[row]
        traj = self._required_trajectory()
        backbone = find_backbone(traj)
        xyz = traj.coordinates(backbone.atoms, [frame])
        return backbone.degrees(xyz, result.settings["method"], [frame])[0][0]

    def _clicked(self, plot: Plot, click: Click) -> None:
        result = self.result
        landscape = energy.landscapes(result).get(plot.name)
        basin = landscape and energy.basin_at(landscape, click)
        super()._clicked(plot, click)
        if plot.name == "tiles":
            self._use_tile(result, *basins.tile_at(result, click))
        elif plot.name == "map":
            column = int(np.clip(round(click.y), 0, len(result.labels) - 1))
            if np.isfinite(result.values[0, column]):
                self.residue = str(result.labels[column])
        elif basin and self._picked not in (None, basin):
            start, self._picked = self._picked, None
            self.ends = (start.position, basin.position)  # type: ignore[union-attr]
        elif basin and len(landscape.surface.basins) > 1:  # type: ignore[union-attr]
            self._picked, frames = basin, self.selected_frames
            self._select(frames, self._decorate(result, frames, "Now click the path's other end."))

    def _use_tile(self, result: FoldingResult, reference: str, tolerance: float) -> None:
        if self.axes is None and reference != self.reference and not result.stays_folded:
            # Under another reference, other segments may vary most.
            with suppress(InputError):
                self.axes = [result.segments[axis].name for axis in result.axes]
        self.reference, self.tolerance, self.ends = reference, tolerance, None
        self.panel = "Free energy"

    @traitlets.validate("segments", "axes", "residue", "weights", "states")
    def _check_against_the_data(self, proposal: Any) -> Any:
        """Refuse at once what is known not to fit, so that the trait keeps its last good value."""
        name, value = proposal["trait"].name, proposal["value"]
        result: Any = self.result or self._saved
        try:
            if value is not None and name in ("weights", "states"):
                known = self.trajectory
                frames = len(known) if known else result.inputs["trajectory"]["n_frames"]
                if name == "weights":
                    check_weights(value, frames)
                elif len(value.labels) != frames:
                    raise SettingError(
                        f"states has labels for {len(value.labels):,} frames, and the trajectory "
                        f"has {frames:,}. Find the states of the same trajectory."
                    )
            elif value is not None and result is not None:
                if name != "residue":
                    result.degrees.numbering.parse(value)
                elif len(_columns_named(result, value)) != 1:
                    example = result.labels[angles.most_variable_residue(result)]
                    raise SelectionError(
                        f"residue must name one residue that has a degree, such as '{example}', "
                        f"not {value!r}."
                    )
        except InputError as error:
            raise InvalidSetting(str(error)) from None
        return value


def _columns_named(result: FoldingResult, residue: int | str | None) -> Any:
    names = result.labels if isinstance(residue, str) else result.residues
    return np.flatnonzero((names == residue) & np.isfinite(result.values[0]))


def _basin_label(result: FoldingResult, frame: int) -> str:
    """A frame's place on the surface, in a word or two."""
    if frame == result.structure.frame:
        return "Typical" if result.settings["structure"] is None else "Reference"
    if frame % result.settings["stride"]:
        return ""
    surface, path = result.surface, result.path
    cell = surface.cell(result.variables[list(result.axes), rows_of(result, frame)])
    if path is not None and cell == path.cells[path.saddle]:
        return "Saddle"
    region = surface.regions.flat[cell]
    return f"Basin {surface.basins[region].name}" if region >= 0 else ""
