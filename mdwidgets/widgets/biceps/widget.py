"""Does it agree with experiment?"""

import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import traitlets

from mdwidgets.analysis.biceps import (
    BicepsResult,
    BicepsScore,
    Ensemble,
    Ranking,
    ScoreConvergence,
    biceps,
    rank_models,
)
from mdwidgets.analysis.biceps import settings as rules
from mdwidgets.analysis.biceps.ranking import comparable_jobs
from mdwidgets.analysis.biceps.sampling import is_sampled
from mdwidgets.analysis.result import load_result
from mdwidgets.checks import Setting, check_int, whole
from mdwidgets.errors import DataError, FileError, InputError, SettingError
from mdwidgets.io import Trajectory, as_trajectory, matches, reopen
from mdwidgets.io.atomic import PathLike
from mdwidgets.io.tables.csv_out import Table
from mdwidgets.plots import biceps as plots
from mdwidgets.plots.biceps.parts import Chooser
from mdwidgets.plots.biceps.populations import state_frames, state_name, states_of
from mdwidgets.plots.links import Click
from mdwidgets.plots.spec import Panels, Plot
from mdwidgets.runtime.progress import Progress, ProgressCallback
from mdwidgets.widgets.base import AnalysisWidget
from mdwidgets.widgets.biceps import inputs
from mdwidgets.widgets.scene import Decoration
from mdwidgets.widgets.traits import InvalidSetting, SettingTrait

_FIRST_ESTIMATE, _REFINEMENT = 4_000, 7


def _as_given(name: str, value: Any) -> Any:
    return value


class BicepsWidget(AnalysisWidget, method="biceps"):
    """Reweight an ensemble against experiment, or rank several, with the states in 3D.

    The first argument is an `Ensemble`, a list of them or a dict by name, a path that
    `Ensemble.open` reads, or any BICePs result. The traits `likelihood`, `replicas`, `seed`,
    `steps`, `repeats`, `types`, `sigma`, `sigma_range`, `normalised` and `sem` are the arguments
    of `biceps`. Quick estimates are shown first, and `wait` waits for the full run.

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
    """

    likelihood: Any
    steps: Any
    types: Any
    sigma: Any
    model = SettingTrait(
        None, Setting(_as_given, "The model that the plots follow"), recompute=False
    )
    selected_state = SettingTrait(None, Setting(whole(0), ""), recompute=False)
    selected_observable = SettingTrait(None, Setting(whole(0), ""), recompute=False)
    rung = SettingTrait(None, Setting(whole(0), ""), recompute=False)

    _name = "biceps"
    _help = inputs.HELP

    def __init__(self, ensemble: Any, *headline: Any, **settings: Any) -> None:
        self._models: dict[str, Ensemble] = {}
        self._opened: dict[str, Trajectory | None] = {}
        self._kind: type = ScoreConvergence
        if settings.get("likelihood", "") is None:  # which leaves it to the default, or the result
            del settings["likelihood"]
        super().__init__(ensemble, *(h for h in headline if h is not None), **settings)

    @property
    def posterior(self) -> BicepsResult:
        """The result of `model`, with its `populations` and `frame_weights`."""
        self._require_models()
        return plots.posterior_of(self._shown(), self._chosen)

    def close(self) -> None:
        """Stop computing, and free the threads, files, cache and 3D view."""
        alone = self._ready and not self._host.shared
        super().close()
        for trajectory in filter(None, self._opened.values() if alone else ()):
            trajectory.close()

    # Taking the input

    def _read(self, path: PathLike) -> Any:
        with suppress(FileError):
            return load_result(path)
        return Ensemble.open(path)

    def _adopt(self, data: Any) -> None:
        opened = Ensemble.open(data) if isinstance(data, str | os.PathLike) else data
        self._models = rules.named_models(opened)
        self._kind = Ranking if len(self._models) > 1 else BicepsResult

    def _adopt_result(self, result: Any, trajectory: Any) -> None:
        if isinstance(result, Ranking):
            self._models = {name: each.ensemble for name, each in result.results.items()}
            self._kind = Ranking
        elif isinstance(result, BicepsResult | BicepsScore):
            self._adopt(plots.posterior_of(result).ensemble)
        else:
            super()._adopt_result(result, None)
        if trajectory is not None:
            given, refusal = as_trajectory(trajectory), FileError("This result has no trajectory.")
            for name, ensemble in self._models.items():
                if described := ensemble.inputs.get("trajectory"):
                    try:
                        same = matches(described, given)
                        self._opened[name] = given if same else reopen(described, given)
                    except FileError as error:  # it may be another model's
                        refusal = error
            if not self._opened:
                raise refusal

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
        super()._start(saved, settings, host)

    def _settings_of(self, result: Any) -> dict[str, Any]:
        settings = super()._settings_of(result) if self._models else {}
        if settings.get("likelihood") == "single":
            del settings["replicas"]  # its one replica should not carry over to the others
        return settings

    def _open_trajectory(self) -> None:
        name, self._missing = self._chosen, ""
        if name not in self._opened and self._models and self._ensemble.frames is not None:
            held, described = self._ensemble.trajectory, self._ensemble.inputs["trajectory"]
            try:
                self._opened[name] = held or reopen(described, folders=self._folders)
            except InputError as error:
                self._missing = f"{error} To see frames, pass it as trajectory=."
        self.trajectory = self._opened.get(name)

    @property
    def _chosen(self) -> str:
        return str(self.model or next(iter(self._models), ""))

    @property
    def _ensemble(self) -> Ensemble:
        self._require_models()
        return self._models[self._chosen]

    def _require_models(self) -> None:
        if not self._models:
            raise DataError(
                "A convergence study holds only scores. Open the widget on an Ensemble."
            )

    # Computing and drawing

    def _controls(self) -> tuple[list[Any], list[Any]]:
        if not self._models:
            return [], []
        shared = set.intersection(*(set(each.types) for each in self._models.values()))
        types = [name for name in self._ensemble.type_names if name in shared]
        return inputs.build(self, list(self._models), types)

    def _settings(self) -> dict[str, Any]:
        """The settings in effect, so that traits which give a saved result count as its own."""
        settings = super()._settings()
        settings["normalised"] &= self.likelihood == "student"
        if self.likelihood == "single":
            settings["replicas"] = 1
        if self.sigma is not None:
            used = self.types or [name for each in self._models.values() for name in each.types]
            fixed = self.sigma if isinstance(self.sigma, dict) else dict.fromkeys(used, self.sigma)
            settings["sigma"] = {name: fixed[name] for name in fixed if name in used} or None
        return settings

    def _compute(self, settings: dict[str, Any], progress: ProgressCallback) -> Iterator[Any]:
        self._require_models()
        lengths = [settings["steps"]]
        plain = {name: settings[name] for name in settings.keys() - {"compare", "folds"}}
        if not all(map(is_sampled, comparable_jobs(self._models, **plain).values())):
            rising = (_FIRST_ESTIMATE * _REFINEMENT**power for power in range(12))
            lengths[:0] = [steps for steps in rising if 4 * steps <= settings["steps"]]
        ends = np.cumsum([0, *lengths]) / sum(lengths)
        for steps, start, stop in zip(lengths, ends, ends[1:], strict=False):
            options, report = settings | {"steps": steps}, Progress(progress).span(start, stop)
            if self._kind is Ranking:
                yield rank_models(self._models, **options, progress=report)
            else:
                yield biceps(self._ensemble, **options, progress=report)

    def _panels(self) -> Panels:
        row = self._shown_row()
        return plots.panels(self._kind, self._chosen, self.selected_state, row, self.rung)

    def _finding(self, result: Any) -> str:
        text, steps = result.finding, result.settings["steps"]
        if isinstance(result, Ranking) and self.panel != "Ranking":
            text = f"{self._chosen}: {self.posterior.finding}"
        rough = self._models and steps < self.steps
        return f"Quick estimate from {steps:,} steps. {text}" if rough else str(text)

    def _table(self, result: Any) -> Table:
        if self.panel in ("Ranking", "Convergence"):
            return super()._table(result)
        if self.panel == "Macrostates" and self._ensemble.macrostates is not None:
            return self.posterior.macrostate_table()
        return self.posterior.observable_table() if self.panel == "Fit" else self.posterior.table()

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

    @traitlets.validate("types", "sigma", "model", "selected_state", "selected_observable")
    def _check_against_models(self, proposal: Any) -> Any:
        name, value = proposal["trait"].name, proposal["value"]
        try:
            return None if value is None else self._fitting(name, value)
        except InputError as error:
            raise InvalidSetting(str(error)) from None

    def _fitting(self, name: str, value: Any) -> Any:
        ensemble = self._ensemble
        if name == "types":
            return ensemble.subset(value).type_names
        if name == "sigma":
            fixed = rules.fixed_sigmas(value, ensemble)
            return (fixed or None) if isinstance(value, Mapping) else float(value)
        if name == "model":
            if not (isinstance(value, str) and value in self._models):
                raise SettingError(f"model must be one of {list(self._models)}, not {value!r}.")
            return value
        count = ensemble.n_states if name == "selected_state" else ensemble.n_observables
        return check_int(name, value, 0, count - 1)
