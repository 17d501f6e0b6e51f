"""The three-state toy model of Raddi, Marshall, Ge and Voelz, with synthetic measurements."""

import numpy as np

from mdwidgets.analysis.codegen import short_call
from mdwidgets.analysis.ensemble.ensemble import Ensemble
from mdwidgets.checks import check_int

TRUE_POPULATIONS = (0.65, 0.15, 0.20)
PRIOR = (0.13, 0.41, 0.46)

_MEANS = (3.0, 4.5, 6.0)
_OBSERVABLES = 500
_OUTLIER_SHARE = 0.3


def three_state_toy(seed: int = 0) -> Ensemble:
    """Three states, a wrong prior, and 500 synthetic measurements of which 30% are outliers.

    The true populations are (0.65, 0.15, 0.20) and the prior is (0.13, 0.41, 0.46). States A, B
    and C predict values drawn from normals of mean 3, 4.5 and 6 and width 1. A measurement is
    the true average plus noise uniform on [0, 0.5], and an outlier is a further 3 to 5 too high.
    """
    seed = check_int("seed", seed, 0)
    rng = np.random.default_rng(seed)
    predictions = rng.normal(np.array(_MEANS)[:, None], 1.0, (len(_MEANS), _OBSERVABLES))
    noise = rng.uniform(0, 0.5, _OBSERVABLES)
    shifts = rng.uniform(3, 5, _OBSERVABLES) * (rng.random(_OBSERVABLES) < _OUTLIER_SHARE)
    note = f"The measurements are synthetic. The true populations are {TRUE_POPULATIONS}."
    return Ensemble(
        PRIOR,
        predictions,
        np.array(TRUE_POPULATIONS) @ predictions + noise + shifts,
        macrostates=list("ABC"),
        state_names=["A", "B", "C"],
        name="three-state toy",
        notes=(note,),
    )._made_by(short_call("examples.three_state_toy", seed=seed))
