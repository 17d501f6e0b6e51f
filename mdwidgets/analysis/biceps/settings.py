"""The settings that every BICePs function shares, checked once."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, TypedDict

import numpy as np

from mdwidgets.analysis.ensemble.ensemble import Ensemble
from mdwidgets.checks import Setting, check_choice, check_flag, check_float, check_int
from mdwidgets.errors import DataError, SettingError
from mdwidgets.text import listed

LIKELIHOODS = ("single", "gaussian_sp", "good_bad", "student", "gaussian")
"""In the order of the kernels' codes."""

SHAPES = {"good_bad": "φ", "student": "β"}

STEPS, MIN_STEPS = 200_000, 1_000
REPEATS = 4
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


@dataclass(frozen=True)
class Posterior:
    """The settings that define what is sampled. `sigma` pairs types with their fixed σ."""

    likelihood: str
    replicas: int
    sigma: tuple[tuple[str, float], ...]
    sigma_range: tuple[float, float]
    normalised: bool
    sem: bool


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
) -> Job:
    """Check the arguments of `biceps`."""
    chosen = _checked(ensemble).subset(types)
    likelihood = check_choice("likelihood", likelihood, LIKELIHOODS)
    replicas = check_int("replicas", replicas, 1, MAX_REPLICAS)
    if check_flag("normalised", normalised) and likelihood != "student":
        raise SettingError(f"normalised applies to likelihood='student', not to {likelihood!r}.")
    fixed = fixed_sigmas(sigma, ensemble.type_names)
    posterior = Posterior(
        likelihood,
        1 if likelihood == "single" else replicas,
        tuple((name, fixed[name]) for name in chosen.type_names if name in fixed),
        check_sigma_range(sigma_range),
        bool(normalised),
        check_flag("sem", sem),
    )
    return Job(
        chosen,
        posterior,
        check_int("seed", seed, 0),
        check_int("steps", steps, MIN_STEPS, 10**12),
        check_int("repeats", repeats, 2, 1000),
        None if types is None else chosen.type_names,
    )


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


def _sigma(name: str, value: object) -> float:
    return check_float(name, value, _SIGMA_LEAST, _SIGMA_MOST, above=False)


def fixed_sigmas(sigma: Any, names: tuple[str, ...]) -> dict[str, float]:
    """The σ that `sigma` fixes for each of the types `names`."""
    if sigma is None:
        return {}
    if not isinstance(sigma, Mapping):
        return dict.fromkeys(names, _sigma("sigma", sigma))
    known, fixed = {name.casefold(): name for name in names}, {}
    for name, value in sigma.items():
        if str(name).casefold() not in known:
            choices = listed([repr(each) for each in names], 12)
            raise SettingError(f"sigma names the type {name!r}, but the types are {choices}.")
        fixed[known[str(name).casefold()]] = _sigma(f"sigma[{name!r}]", value)
    return fixed


def check_sigma_range(limits: Any) -> tuple[float, float]:
    """The least and the greatest σ, or `SettingError`."""
    if isinstance(limits, tuple | list | np.ndarray) and len(limits) == 2:
        low, high = (_sigma("Each end of sigma_range", limit) for limit in limits)
        if low < high:
            return low, high
    raise SettingError(
        f"sigma_range must be (least, greatest), not {limits!r}. To fix σ, give sigma."
    )


SETTINGS: dict[str, Setting] = {}
