"""The settings that every BICePs function shares, checked once."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, TypedDict

import numpy as np

from mdwidgets.analysis.ensemble.ensemble import Ensemble
from mdwidgets.checks import Setting, check_flag, check_float, check_settings, one_of, whole
from mdwidgets.errors import DataError, SettingError
from mdwidgets.text import listed

LIKELIHOODS = ("single", "gaussian_sp", "good_bad", "student", "gaussian")
"""In the order of the kernels' codes."""

LIKELIHOOD_NAMES = {
    "student": "Student",
    "good_bad": "Good-Bad",
    "gaussian_sp": "Gaussian",
    "gaussian": "Gaussian, σ each",
    "single": "Single replica",
}

SHAPES = {"good_bad": "φ", "student": "β"}

STEPS, MIN_STEPS = 200_000, 1_000
REPEATS, REPLICAS = 4, 8
MAX_REPLICAS = 1024
SIGMA_RANGE = (0.001, 100.0)

# The kernels square these in float32.
_SIGMA_LEAST, _SIGMA_MOST = 1e-12, 1e12


class Options(TypedDict, total=False):
    """The keyword-only settings of `biceps`."""

    steps: int
    repeats: int
    types: str | Iterable[str] | None
    sigma: float | Mapping[str, float] | None
    sigma_range: tuple[float, float]
    normalised: bool
    sem: bool
    calibrate: str | Iterable[str] | None
    relative_errors: bool


@dataclass(frozen=True)
class Posterior:
    """The settings that define what is sampled. `sigma` pairs types with their fixed σ."""

    likelihood: str
    replicas: int
    sigma: tuple[tuple[str, float], ...]
    sigma_range: tuple[float, float]
    normalised: bool
    sem: bool
    calibrate: tuple[str, ...]
    relative_errors: bool


@dataclass(frozen=True)
class Job:
    """An ensemble, cut down to the chosen types, and how to sample it."""

    ensemble: Ensemble
    posterior: Posterior
    seed: int
    steps: int
    repeats: int
    types: tuple[str, ...] | None

    @property
    def key(self) -> tuple[Any, ...]:
        """All that the samples depend on."""
        return self.ensemble.identity, self.posterior, self.seed, self.steps, self.repeats

    def settings(self) -> dict[str, Any]:
        """The keyword arguments that give this job."""
        return {
            "likelihood": self.posterior.likelihood,
            "replicas": self.posterior.replicas,
            "seed": self.seed,
            "steps": self.steps,
            "repeats": self.repeats,
            "types": self.types and list(self.types),
            "sigma": dict(self.posterior.sigma) or None,
            "sigma_range": self.posterior.sigma_range,
            "normalised": self.posterior.normalised,
            "sem": self.posterior.sem,
            "calibrate": list(self.posterior.calibrate) or None,
            "relative_errors": self.posterior.relative_errors,
        }


def make_job(
    ensemble: Ensemble,
    likelihood: str,
    replicas: int,
    seed: int,
    *,
    steps: int = STEPS,
    repeats: int = REPEATS,
    types: str | Iterable[str] | None = None,
    sigma: float | Mapping[str, float] | None = None,
    sigma_range: tuple[float, float] = SIGMA_RANGE,
    normalised: bool = False,
    sem: bool = False,
    calibrate: str | Iterable[str] | None = None,
    relative_errors: bool = False,
) -> Job:
    """Check the arguments of `biceps`."""
    given = check_settings(SETTINGS, locals())
    chosen, likelihood = _checked(ensemble).subset(given["types"]), given["likelihood"]
    if given["normalised"] and likelihood != "student":
        raise SettingError(f"normalised applies to likelihood='student', not to {likelihood!r}.")
    if given["relative_errors"] and ensemble.errors is None:
        raise SettingError(
            "relative_errors needs an error for every measurement. Add a column called error, "
            "or give Ensemble its errors."
        )
    fixed = fixed_sigmas(given["sigma"], ensemble)
    scaled = types_named("calibrate", given["calibrate"] or (), ensemble)
    posterior = Posterior(
        likelihood,
        1 if likelihood == "single" else given["replicas"],
        tuple((name, fixed[name]) for name in chosen.type_names if name in fixed),
        given["sigma_range"],
        given["normalised"],
        given["sem"],
        tuple(name for name in chosen.type_names if name in scaled),
        given["relative_errors"],
    )
    used = None if types is None else chosen.type_names
    return Job(chosen, posterior, given["seed"], given["steps"], given["repeats"], used)


def named_models(models: Any) -> dict[str, Ensemble]:
    """One ensemble, several, or a mapping of them, by distinct names."""
    if isinstance(models, Mapping):
        pairs = [(str(name), _checked(each)) for name, each in models.items()]
    else:
        several = isinstance(models, Iterable) and not isinstance(models, str | np.ndarray)
        pairs = [(each.name, each) for each in map(_checked, models if several else [models])]
    if not pairs:
        raise DataError("No model was given. Give a list of Ensembles, or a dict of them by name.")
    named: dict[str, Ensemble] = {}
    for name, ensemble in pairs:
        unique, count = name, 1
        while unique in named:
            count += 1
            unique = f"{name} ({count})"
        named[unique] = ensemble
    return named


def _checked(ensemble: Any) -> Ensemble:
    if not isinstance(ensemble, Ensemble):
        raise DataError(
            f"BICePs takes an mdw.Ensemble, not a {type(ensemble).__name__}. Make one from arrays, "
            "or with Ensemble.open() or Ensemble.from_trajectory(); compare several with "
            "mdw.rank_models()."
        )
    return ensemble


def types_named(setting: str, names: Iterable[Any], ensemble: Ensemble) -> tuple[str, ...]:
    """The ensemble's types that some names address. ``"cs"`` is every type of shift."""
    found: list[str] = []
    for name in names:
        if not (own := ensemble.types_called(name)):
            choices = listed([repr(each) for each in ensemble.type_names], 12)
            raise SettingError(f"{setting} names the type {name!r}, but the types are {choices}.")
        found += own
    return tuple(name for name in ensemble.type_names if name in found)


def fixed_sigmas(sigma: Any, ensemble: Ensemble) -> dict[str, float]:
    """The σ that a checked `sigma` fixes for each type. One nucleus overrides ``"cs"``."""
    if not isinstance(sigma, Mapping):
        return {} if sigma is None else dict.fromkeys(ensemble.type_names, sigma)
    groups = [(types_named("sigma", [name], ensemble), value) for name, value in sigma.items()]
    groups.sort(key=lambda group: -len(group[0]))
    return {name: value for names, value in groups for name in names}


def sigma(text: str) -> float | dict[str, float]:
    """Read one number, or ``type=number`` pairs with commas between."""
    if "=" not in text:
        return float(text)
    pairs = (part.rpartition("=") for part in text.split(",") if part.strip())
    return {name.strip(): float(value) for name, _, value in pairs}


def _check_one_sigma(name: str, value: object) -> float:
    return check_float(name, value, _SIGMA_LEAST, _SIGMA_MOST, above=False)


def _check_sigma(name: str, value: Any) -> float | dict[str, float]:
    if isinstance(value, Mapping):
        return {str(k): _check_one_sigma(f"{name}[{k!r}]", each) for k, each in value.items()}
    return _check_one_sigma(name, value)


def _check_sigma_range(name: str, limits: Any) -> tuple[float, float]:
    if isinstance(limits, tuple | list | np.ndarray) and len(limits) == 2:
        low, high = (_check_one_sigma(f"Each end of {name}", limit) for limit in limits)
        if low < high:
            return low, high
    raise SettingError(f"{name} must be (least, greatest), not {limits!r}. To fix σ, give sigma.")


def _check_types(name: str, value: Any) -> tuple[Any, ...]:
    """One type or several. Whether they exist depends on the ensemble."""
    return tuple(value) if isinstance(value, Iterable) and not isinstance(value, str) else (value,)


_TYPES = {"nargs": "+", "metavar": "TYPE"}

SETTINGS: dict[str, Setting] = {
    "likelihood": Setting(one_of(LIKELIHOODS), "The model of the errors"),
    "replicas": Setting(whole(1, MAX_REPLICAS), "States averaged at a time"),
    "seed": Setting(whole(0), "The seed of the random numbers"),
    "steps": Setting(whole(MIN_STEPS, 10**12), "Moves on each rung"),
    "repeats": Setting(whole(2, 1000), "Independent runs, for the error bars"),
    "types": Setting(_check_types, "The types of observable to use", optional=True, option=_TYPES),
    "sigma": Setting(
        _check_sigma,
        "A fixed σ, such as 0.7 or noe=0.5, J=0.4",
        optional=True,
        option={
            "type": sigma,
            "metavar": "X|TYPE=X,…",
            "help": "A fixed σ in the observables' units: one for all, or one for each of some "
            "types, as in noe=0.5,J=1.",
        },
    ),
    "sigma_range": Setting(
        _check_sigma_range,
        "The limits of σ",
        option={"type": float, "nargs": 2, "metavar": ("LOW", "HIGH")},
    ),
    "normalised": Setting(check_flag, "Make Student a true t density"),
    "sem": Setting(check_flag, "Add the standard error of the replicas' mean to σ"),
    "calibrate": Setting(
        _check_types, "Infer a scale factor γ for these types", optional=True, option=_TYPES
    ),
    "relative_errors": Setting(check_flag, "Make each row's σ proportional to its stated error"),
    "compare": Setting(check_flag, "Also run the other likelihoods, which takes longer"),
    "folds": Setting(
        whole(2, 1000), "Cross-validate: leave out this many groups in turn", optional=True
    ),
}
