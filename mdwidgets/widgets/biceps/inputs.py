"""The BICePs widget's controls and its help."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

from mdwidgets.analysis.biceps import settings
from mdwidgets.errors import SettingError
from mdwidgets.widgets import controls

HELP = """
<p><b>The idea.</b> A few replicas each sit in one state. BICePs keeps the sets whose average
matches the measurements and which the prior finds likely, and learns the size of the errors, σ,
as it goes. A state's posterior population is its share of the replicas, so populations gather
near multiples of 1 / replicas: try more replicas before you trust the digits.</p>
<p><b>Populations.</b> A point above the dashed line gained weight. Where the posterior matches
that from a uniform prior, the data decide and the simulation does not. Error bars are sampling
error only.</p>
<p><b>Fit.</b> Outliers stay far from the diagonal after reweighting. The Student and Good-Bad
likelihoods tolerate them, and the Gaussian ones bend the populations to suit them.</p>
<p><b>Score.</b> Lower is better. Compare scores only at the same observables, likelihood and
replicas. <b>Traces</b>, <b>Mixing</b> and <b>Overlap</b> show whether there were enough steps.</p>
<p>Reweighting cannot add a state that the simulation never visited.</p>
"""

LIKELIHOOD_NAMES = {
    "Student": "student",
    "Good-Bad": "good_bad",
    "Gaussian": "gaussian_sp",
    "Gaussian, σ each": "gaussian",
    "Single replica": "single",
}


def build(owner: Any, models: Sequence[str], types: Sequence[str]) -> tuple[list[Any], list[Any]]:
    """The main controls and the folded ones."""
    steps = {"20k": 20_000, "50k": 50_000, "200k": 200_000, "1M": 10**6, "5M": 5 * 10**6}
    subsets: dict[str, Any] = {"All": None} | {f"Only {name}": (name,) for name in types}
    if 2 < len(types) <= 8:
        subsets |= {f"All but {name}": tuple(t for t in types if t != name) for name in types}
    replicas = controls.slider(owner, "replicas", "Replicas", 1, 32, integer=True, width=170)
    normalised = controls.checkbox(owner, "normalised", "Normalised")
    main = [
        controls.dropdown(owner, "likelihood", "Likelihood", LIKELIHOOD_NAMES),
        replicas,
        controls.dropdown(owner, "steps", "Steps", steps),
    ]
    if len(types) > 1:
        main.append(controls.dropdown(owner, "types", "Data", subsets))
    if len(models) > 1:
        main.append(controls.dropdown(owner, "model", "Model", {name: name for name in models}))
        main[-1].layout.max_width = "190px"
    sigma = controls.text(owner, "sigma", "Fixed σ", parse=_read_sigma, show=_show_sigma, width=180)
    sigma.placeholder = "inferred"
    more = [
        sigma,
        controls.text(
            owner,
            "sigma_range",
            "σ range",
            parse=lambda text: tuple(map(_number, re.split(r"[\s,;]+", text.strip()))),
            show=lambda ends: f"{ends[0]:g}, {ends[1]:g}",
            width=160,
        ),
        controls.checkbox(owner, "sem", "Replica error"),
        normalised,
        controls.dropdown(owner, "repeats", "Repeats", {str(n): n for n in (2, 4, 8, 16)}),
        controls.text(owner, "seed", "Seed", parse=_whole, width=100),
    ]

    def grey_out(_: Any = None) -> None:
        replicas.disabled = owner.likelihood == "single"
        normalised.disabled = owner.likelihood != "student"

    grey_out()
    owner.observe(grey_out, "likelihood")
    return main, more


def _number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise SettingError(f"{text.strip()!r} is not a number. Write one such as 0.5.") from None


def _whole(text: str) -> Any:
    return int(text) if text.strip().isdecimal() else text


def _read_sigma(text: str) -> float | dict[str, float] | None:
    """Nothing, ``0.7``, or ``noe=0.5, J=0.4``."""
    try:
        return settings.sigma(text) if text.strip() else None
    except ValueError:
        raise SettingError(
            f"{text.strip()!r} is not a number. Write one such as 0.5, or noe=0.5, J=0.4."
        ) from None


def _show_sigma(sigma: Any) -> str:
    if isinstance(sigma, Mapping):
        return ", ".join(f"{name}={value:g}" for name, value in sigma.items())
    return "" if sigma is None else f"{sigma:g}"
