"""Does it agree with experiment?"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from mdwidgets.analysis.biceps import (
    BicepsResult,
    CrossValidation,
    Ranking,
    biceps,
    rank_models,
)
from mdwidgets.analysis.biceps.cross_validation import validation_finding, validation_table
from mdwidgets.analysis.biceps.ranking import comparable_jobs
from mdwidgets.analysis.biceps.sampling import is_sampled
from mdwidgets.analysis.biceps.studies import variant_table
from mdwidgets.checks import Setting, one_of, whole
from mdwidgets.errors import InputError
from mdwidgets.io.tables.csv_out import Table
from mdwidgets.plots import biceps as plots
from mdwidgets.plots.biceps.parts import Chooser
from mdwidgets.plots.biceps.populations import state_frames, state_name, states_of
from mdwidgets.plots.links import Click
from mdwidgets.plots.spec import Panels, Plot
from mdwidgets.runtime.progress import Progress, ProgressCallback
from mdwidgets.widgets import controls
from mdwidgets.widgets.biceps import inputs
from mdwidgets.widgets.biceps.form import MeasurementForm
from mdwidgets.widgets.biceps.models import ModelHolder
from mdwidgets.widgets.biceps.scenes import violation_look
from mdwidgets.widgets.parts import set_visible
from mdwidgets.widgets.scene import Decoration
from mdwidgets.widgets.traits import SettingTrait

_FIRST_ESTIMATE, _REFINEMENT = 4_000, 7


def _as_given(name: str, value: Any) -> Any:
    return value


class BicepsWidget(ModelHolder, method="biceps"):
    """Reweight an ensemble against experiment, or rank several, with the states in 3D.

    The first argument is an `Ensemble`, a list of them or a dict by name, a path that
    `Ensemble.open` reads, or any BICePs result. The arguments of `biceps` are its traits. Quick
    estimates are shown first, and `wait` waits for the full run.

    Attributes
    ----------
    result
        A `BicepsResult` for one ensemble, and a `Ranking` for several.
    model
        The name of the model that the plots and the 3D view follow.
    selected_state, selected_observable
        An index into that model's states, or its observables, or None.
    rung
        The rung whose energy is traced. None is the posterior's.
    violations
        Whether the Violations tab draws those ``"before"`` or ``"after"`` reweighting in 3D.
    """

    likelihood: Any
    steps: Any
    types: Any
    sigma: Any
    calibrate: Any
    relative_errors: Any
    model = SettingTrait(
        None, Setting(_as_given, "The model that the plots follow"), recompute=False
    )
    selected_state = SettingTrait(None, Setting(whole(0), ""), recompute=False)
    selected_observable = SettingTrait(None, Setting(whole(0), ""), recompute=False)
    rung = SettingTrait(None, Setting(whole(0), ""), recompute=False)
    violations = SettingTrait(
        "after", Setting(one_of(("before", "after")), "The violations drawn in 3D"), recompute=False
    )

    _name = "biceps"
    _help = inputs.HELP

    def __init__(self, ensemble: Any, *headline: Any, **settings: Any) -> None:
        self._models, self._opened = {}, {}
        self._menus: list[Any] = []
        self._form: MeasurementForm | None = None
        self._pending: tuple[Any, dict[str, Any]] | None = None
        if settings.get("likelihood", "") is None:  # which leaves it to the default, or the result
            del settings["likelihood"]
        super().__init__(ensemble, *(h for h in headline if h is not None), **settings)

    @property
    def posterior(self) -> BicepsResult:
        """The result of `model`, with its `populations` and `frame_weights`."""
        self._require_models()
        return plots.posterior_of(self._shown(), self._chosen)

    def use_measurements(self, measurements: Any = None, **options: Any) -> None:
        """Compare the same states with other measurements, as when a file is dropped here.

        The arguments are those of `Ensemble.with_measurements`. It needs the trajectory, and
        works in the background: `wait` returns the new result.
        """
        self._required_trajectory()
        with self._host.lock:
            self.selected_observable = None
            if measurements is not None:  # these name the old ones' types
                self.types = self.sigma = self.calibrate = None
            self._pending = measurements, options
            self._recompute()

    def _start(self, saved: Any, settings: dict[str, Any], host: Any) -> None:
        self.model = settings.pop("model", None) or next(iter(self._models), None)
        self._open_trajectory()
        self.observe(self._follow_model, "model")
        state = settings.get("selected_state")
        if state is not None and "selected_frames" not in settings:
            self.selected_state = state
            settings["selected_frames"] = self._frames_of(self.selected_state)
        self.observe(self._follow_state, "selected_state")
        self.observe(self._follow_frames, "selected_frames")
        if isinstance(saved, CrossValidation):
            settings.setdefault("panel", "Validation")
        if host is None and self.trajectory is not None:  # the Explorer has a form of its own
            self._form = MeasurementForm(self, lambda got, how: self.use_measurements(got, **how))
        super()._start(saved, settings, host)
        if self._form is not None:
            self._form.take_drops(self._host.viewer.canvas)
        self.observe(lambda _: self._show_selection(), "panel")

    # Computing and drawing

    def _controls(self) -> tuple[list[Any], list[Any]]:
        if not self._models:
            return [], []
        self._menus = inputs.type_menus(self, self._shared_types)
        main, more = inputs.build(self, list(self._models), self._menus)
        sides = {"After": "after", "Before": "before"}
        main.append(side := controls.dropdown(self, "violations", "In 3D", sides))

        def offer_side(_: Any = None) -> None:
            set_visible(side, self.panel == "Violations" and self.trajectory is not None)

        offer_side()
        self.observe(offer_side, "panel")
        if self._form is not None:
            self._form.show(self._ensemble)
            self._form.box.layout.width, self._form.box.layout.order = "100%", "1"
            # With several models, their menu takes the toggle's room.
            (more if len(self._models) > 1 else main).extend([self._form.toggle, self._form.box])
        return main, more

    def _settings(self) -> dict[str, Any]:
        """The settings in effect, so that traits which give a saved result count as its own."""
        settings = super()._settings()
        settings["normalised"] &= self.likelihood == "student"
        if self.likelihood == "single":
            settings["replicas"] = 1
        if self.calibrate and self.types:
            settings["calibrate"] = tuple(t for t in self.calibrate if t in self.types) or None
        if self.sigma is not None:
            used = self.types or [name for each in self._models.values() for name in each.types]
            fixed = self.sigma if isinstance(self.sigma, dict) else dict.fromkeys(used, self.sigma)
            settings["sigma"] = {name: fixed[name] for name in fixed if name in used} or None
        return settings

    def _compute(self, settings: dict[str, Any], progress: ProgressCallback) -> Iterator[Any]:
        self._require_models()
        progress = self._take_measurements(progress)
        plain = {name: settings[name] for name in settings.keys() - {"compare", "folds"}}
        stages = [plain]
        if not all(map(is_sampled, comparable_jobs(self._models, **plain).values())):
            rising = (_FIRST_ESTIMATE * _REFINEMENT**power for power in range(12))
            stages[:0] = [plain | {"steps": n} for n in rising if 4 * n <= settings["steps"]]
        costs = [stage["steps"] for stage in stages]
        if further := 6 * settings["compare"] + (settings["folds"] or 0):
            stages, costs = [*stages, settings], [*costs, further * settings["steps"]]
        ends = np.cumsum([0, *costs]) / sum(costs)
        for options, start, stop in zip(stages, ends, ends[1:], strict=False):
            report = Progress(progress).span(start, stop)
            if self._kind is Ranking:
                yield rank_models(self._models, **options, progress=report)
            else:
                yield biceps(self._ensemble, **options, progress=report)

    def _take_measurements(self, progress: ProgressCallback) -> ProgressCallback:
        """Remake the models if that was asked for, and return the progress that is left."""
        if (asked := self._pending) is None:
            return progress
        report = Progress(progress).span(0, 0.2)
        try:
            models = {
                name: replace(
                    each, trajectory=self._opened.get(name) or each.trajectory
                ).with_measurements(asked[0], progress=report, **asked[1])
                for name, each in self._models.items()
            }
        except InputError:
            if self._pending is asked:
                self._pending = None
            raise
        with self._host.lock:
            self._worker.check()
            self._models, self._pending = models, None
            self._menus[0].binding.show(self.types)
            self._menus[1].binding.show(self.calibrate)
            if self._form is not None:
                self._form.show(self._ensemble)
        return Progress(progress).span(0.2, 1)

    def _panels(self) -> Panels:
        row = self._shown_row()
        return plots.panels(self._kind, self._chosen, self.selected_state, row, self.rung)

    def _finding(self, result: Any) -> str:
        text, steps = result.finding, result.settings["steps"]
        if isinstance(result, Ranking) and self.panel not in ("Ranking", "Grid"):
            text = f"{self._chosen}: {self._posterior_finding()}"
        elif isinstance(result, BicepsResult | CrossValidation):
            text = self._posterior_finding()
        rough = self._models and steps < self.steps
        return f"Quick estimate from {steps:,} steps. {text}" if rough else str(text)

    def _posterior_finding(self) -> str:
        posterior = self.posterior
        validated = self.panel == "Validation" and posterior.left_out is not None
        return validation_finding(posterior) if validated else posterior.finding

    def _table(self, result: Any) -> Table:
        if self.panel in ("Ranking", "Convergence"):
            return super()._table(result)
        if self.panel == "Macrostates" and self._ensemble.macrostates is not None:
            return self.posterior.macrostate_table()
        if self.panel == "Validation" and self.posterior.left_out is not None:
            return validation_table(self.posterior)
        if self.panel in ("Grid", "Likelihoods") and self.posterior.variants:
            results = (
                result.results if isinstance(result, Ranking) else {self._chosen: self.posterior}
            )
            return variant_table(results)
        by_row = self.panel in ("Fit", "Violations")
        return self.posterior.observable_table() if by_row else self.posterior.table()

    # Selecting

    def _rows(self) -> list[int]:
        """The model's observables that the result used."""
        used = set(self.posterior.ensemble.types)
        return [row for row, name in enumerate(self._ensemble.types) if name in used]

    def _shown_row(self) -> int | None:
        if self.result is None or self.selected_observable is None:
            return None
        rows = self._rows()
        return rows.index(self.selected_observable) if self.selected_observable in rows else None

    def _frames_of(self, state: int) -> list[int]:
        return [] if self.trajectory is None else state_frames(self._ensemble, state)

    def _first_frames(self, result: Any) -> Sequence[int]:
        return self._frames_of(int(self.posterior.populations.argmax()))

    def _decorate(self, result: Any, frames: list[int]) -> Decoration:
        ensemble, state, row = self._ensemble, self.selected_state, self.selected_observable
        if self.panel == "Violations" and row is None and self.trajectory is not None:
            return violation_look(self.posterior, self.violations, len(self.trajectory.residues))
        central = ensemble.medoids is not None and frames[0] in ensemble.medoids
        pairs = [] if row is None or ensemble.atoms is None else [ensemble.atoms[row]]
        note = "" if state is None else state_name(ensemble, state)
        return Decoration(
            names=["medoid"] * central,
            ghosts=state is not None,
            distances=[(atoms[0], atoms[1]) for atoms in pairs if len(atoms) == 2],
            note=note if row is None else f"{note} · {ensemble.labels[row]}".lstrip(" ·"),
        )

    def _clicked(self, plot: Plot, click: Click) -> None:
        choose = plot.link.choose if isinstance(plot.link, Chooser) else None
        if choose is None or (index := choose(click)) is None:
            return
        with self._host.lock:
            if plot.name == "state":
                self.selected_observable = None
                self.selected_state = index
                if self.trajectory is not None:
                    self._select(self._frames_of(index))
            elif plot.name == "observable":
                self.selected_observable = self._rows()[index]
                if self.trajectory is not None:  # one frame, so that nothing hides the distance
                    self._select((self.selected_frames or self._first_frames(self.result))[:1])
            elif plot.name == "model":
                self.model = self.result.names[index]
            else:
                self.rung = index

    def _follow_model(self, _: Any) -> None:
        with self._host.lock, self._reporting():
            self.selected_state = self.selected_observable = None
            self.selected_frames = []
            self._open_trajectory()
            self._untouched = True
            if self.result is not None:
                self._status.warn([*filter(None, [self._missing]), *self.result.warnings])
                self._select(self._first_frames(self.result))

    def _follow_state(self, _: Any) -> None:
        state = self.selected_state
        if self._ready and state is not None and self._selected_states() != [state]:
            self._select(self._frames_of(state))

    def _follow_frames(self, _: Any) -> None:
        if self._models and self.selected_frames:
            states = self._selected_states()
            self.selected_state = states[0] if len(states) == 1 else None

    def _selected_states(self) -> list[int]:
        return states_of(self._ensemble, np.array(self.selected_frames, np.int64)).tolist()
