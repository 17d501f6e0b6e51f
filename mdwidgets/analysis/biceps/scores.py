"""The score and its legs, and the outcome of the same model under another likelihood."""

from dataclasses import dataclass

from mdwidgets.arrays import Doubles, Frozen
from mdwidgets.io.archive import record


@record("biceps.variant")
@dataclass(frozen=True, eq=False, kw_only=True)
class Variant(Frozen):
    """The outcome with one likelihood, on all the data or on one type.

    Attributes
    ----------
    likelihood, data
        `data` is a type's name, or empty for all.
    score, error
        In nats a replica. They compare only with other models' in the same variant.
    reduced_chi2, warnings
        As in `BicepsResult`.
    populations
        (3, rows of `BicepsResult.summary_table`): the posterior, and its interval's two ends.
    """

    likelihood: str
    data: str
    score: float
    error: float
    reduced_chi2: float | None
    populations: Doubles
    warnings: tuple[str, ...]


@record("biceps.score")
@dataclass(frozen=True, eq=False, kw_only=True)
class Score:
    """The BICePs score, in nats for each replica. Lower is better.

    Attributes
    ----------
    total, error
        The sum of the two legs, and its standard error over the repeats.
    xi_leg, xi_error
        The cost of bringing in the data under a uniform prior: how well the states can fit.
    lambda_leg, lambda_error
        The cost of then bringing in the prior: negative if it is better than a uniform one.
    macrostate_leg, macrostate_error
        The λ leg from a prior in which the macrostates are equally likely, rather than the
        states. It judges only the macrostates' balance. None without two macrostates.
    """

    total: float
    error: float
    xi_leg: float
    xi_error: float
    lambda_leg: float
    lambda_error: float
    macrostate_leg: float | None
    macrostate_error: float | None
