"""The BICePs widget's controls and its help."""

import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import ipywidgets as widgets

from mdwidgets.analysis.biceps import settings
from mdwidgets.errors import SettingError
from mdwidgets.widgets import controls
from mdwidgets.widgets.parts import set_visible, styled

HELP = """
<p><b>The idea.</b> A few replicas each sit in one state. BICePs keeps the sets whose average
matches the measurements and which the prior finds likely, and learns the size of the errors, σ,
as it goes. A state's posterior population is its share of the replicas, so populations gather
near multiples of 1 / replicas: try more replicas before you trust the digits.</p>
<p><b>Populations.</b> A point above the dashed line gained weight. Where the posterior matches
that from a uniform prior, the data decide and the simulation does not. The intervals on bars
include those steps.</p>
<p><b>Fit.</b> Outliers stay far from the diagonal after reweighting. The Student and Good-Bad
likelihoods tolerate them, and the Gaussian ones bend the populations to suit them.</p>
<p><b>Violations.</b> How far the <i>averaged</i> distances lie outside their bounds. One
structure may well break a bound that the ensemble keeps.</p>
<p><b>Compare likelihoods</b> and <b>Cross-validate</b>, under More, test the answer: does it
survive another model of the errors, and does it predict measurements that it did not see?</p>
<p><b>Score.</b> Lower is better. Compare scores only at the same observables, likelihood and
replicas. <b>Traces</b>, <b>Mixing</b> and <b>Overlap</b> show whether there were enough steps.</p>
<p>Reweighting cannot add a state that the simulation never visited.</p>
"""


def build(owner: Any, models: Sequence[str], menus: Sequence[Any]) -> tuple[list[Any], list[Any]]:
    """The main controls and the folded ones. `menus` are the `type_menus`."""
    steps = {"20k": 20_000, "50k": 50_000, "200k": 200_000, "1M": 10**6, "5M": 5 * 10**6}
    likelihoods = {label: name for name, label in settings.LIKELIHOOD_NAMES.items()}
    replicas = controls.slider(owner, "replicas", "Replicas", 1, 32, integer=True, width=170)
    normalised = controls.checkbox(owner, "normalised", "Normalised")
    folds = {"No": None, "2 folds": 2, "5 folds": 5, "10 folds": 10}
    main = [
        controls.dropdown(owner, "likelihood", "Likelihood", likelihoods),
        replicas,
        controls.dropdown(owner, "steps", "Steps", steps),
        menus[0],
    ]
    if len(models) > 1:
        main.append(controls.dropdown(owner, "model", "Model", {name: name for name in models}))
        main[-1].layout.max_width = "190px"
    sigma = controls.text(owner, "sigma", "Fixed σ", parse=_read_sigma, show=_show_sigma, width=180)
    sigma.placeholder = "inferred"
    more = [
        controls.checkbox(owner, "compare", "Compare likelihoods"),
        controls.dropdown(owner, "folds", "Cross-validate", folds),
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
        menus[1],
        controls.checkbox(owner, "relative_errors", "Stated errors"),
        controls.dropdown(owner, "repeats", "Repeats", {str(n): n for n in (2, 4, 8, 16)}),
        controls.text(owner, "seed", "Seed", parse=_whole, width=100),
    ]

    def grey_out(_: Any = None) -> None:
        replicas.disabled = owner.likelihood == "single"
        normalised.disabled = owner.likelihood != "student"

    def open_study(change: Any) -> None:
        if change.new:
            compared = "Grid" if len(models) > 1 else "Likelihoods"
            owner.panel = "Validation" if change.name == "folds" else compared

    grey_out()
    owner.observe(grey_out, "likelihood")
    owner.observe(open_study, ["compare", "folds"])
    return main, more


def type_menus(owner: Any, present: Callable[[], Sequence[str]]) -> list[Any]:
    """The menus of `types` and `calibrate`. Writing a value also renews their choices."""

    def subsets() -> dict[str, Any]:
        types = present()
        options: dict[str, Any] = {"All": None} | {f"Only {name}": (name,) for name in types}
        if 2 < len(types) <= 8:
            options |= {f"All but {name}": tuple(t for t in types if t != name) for name in types}
        return options

    def menu(name: str, label: str, choices: Callable[[], dict[str, Any]]) -> Any:
        control = styled(widgets.Dropdown(description=label), f"mdw-{name}")

        def write(value: Any) -> None:
            options = choices()
            if value not in options.values():
                options[", ".join(value)[:40]] = value
            if tuple(options.items()) != control.options:
                control.options = tuple(options.items())
            control.index = list(options.values()).index(value)
            set_visible(control, name != "types" or len(present()) > 1)

        control.binding = controls.Binding(owner, name, control, write=write)
        return control

    return [
        menu("types", "Data", subsets),
        menu("calibrate", "Calibrate", lambda: {"None": None} | {t: (t,) for t in present()}),
    ]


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
