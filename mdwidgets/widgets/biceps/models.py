"""The ensembles behind the BICePs widget, and their trajectories."""

import os
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import traitlets

from mdwidgets.analysis.biceps import (
    BicepsResult,
    BicepsScore,
    CrossValidation,
    Ensemble,
    Ranking,
    ScoreConvergence,
)
from mdwidgets.analysis.biceps import settings as rules
from mdwidgets.analysis.result import load_result
from mdwidgets.checks import check_int
from mdwidgets.errors import DataError, FileError, InputError, SettingError
from mdwidgets.io import Trajectory, as_trajectory, matches, reopen
from mdwidgets.io.atomic import PathLike
from mdwidgets.plots import biceps as plots
from mdwidgets.widgets.base import AnalysisWidget
from mdwidgets.widgets.traits import InvalidSetting


class ModelHolder(AnalysisWidget):
    """Takes ensembles or a result, and checks the traits that refer to them."""

    model: Any
    _models: dict[str, Ensemble]
    _opened: dict[str, Trajectory | None]
    _kind: type = ScoreConvergence

    def close(self) -> None:
        """Stop computing, and free the threads, files, cache and 3D view."""
        alone = self._ready and not self._host.shared
        super().close()
        for trajectory in filter(None, self._opened.values() if alone else ()):
            trajectory.close()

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
        elif isinstance(result, BicepsResult | BicepsScore | CrossValidation):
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

    def _shared_types(self) -> list[str]:
        shared = set.intersection(*(set(each.types) for each in self._models.values()))
        return [name for name in self._ensemble.type_names if name in shared]

    @traitlets.validate(
        "types", "calibrate", "sigma", "model", "selected_state", "selected_observable"
    )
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
        if name == "calibrate":
            return rules.types_named(name, value, ensemble) or None
        if name == "sigma":
            fixed = rules.fixed_sigmas(value, ensemble)
            return (fixed or None) if isinstance(value, Mapping) else float(value)
        if name == "model":
            if not (isinstance(value, str) and value in self._models):
                raise SettingError(f"model must be one of {list(self._models)}, not {value!r}.")
            return value
        count = ensemble.n_states if name == "selected_state" else ensemble.n_observables
        return check_int(name, value, 0, count - 1)
