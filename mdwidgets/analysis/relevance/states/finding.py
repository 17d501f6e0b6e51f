"""The answer to "Which states are there?" in words."""

from collections.abc import Sequence

import numpy as np

from mdwidgets.analysis.uncertainty import Estimate
from mdwidgets.arrays import Doubles, Ints
from mdwidgets.text import listed, percent

_NUMBERS = ("One", "Two", "Three", "Four", "Five", "Six", "Seven", "Eight", "Nine", "Ten")
_FORGETFUL = "the frames are too far apart in time to show how the run moves"


def of_one_state(natural: int, has_kinetics: bool, why_no_series: str) -> str:
    """When all the frames are in one state."""
    if natural > 1:
        return f"One state, as asked. Left to the data, there are {natural}."
    if has_kinetics:
        return (
            "One state: no barrier shows in what was visited. A longer run may find others, and "
            "so may a selection of only the part that interests you."
        )
    cause = why_no_series or _FORGETFUL
    return (
        "One state: halves of the frames agree on no division of them. Only geometry could be "
        f"used, because {cause}."
    )


def of_stages(names: Sequence[str], moves: Ints, n_runs: int) -> str:
    """When the runs drift, or never meet."""
    if not moves.any():
        return (
            f"{_counted(len(names), 'stage')}, and no run passes from one to another. Their "
            "populations are unknown until the runs are long enough to do so."
        )
    runs = "the run drifts" if n_runs == 1 else "the runs drift"
    returns = "hardly a" if np.tril(moves).any() else "no"
    return (
        f"{_counted(len(names), 'stage')}: {runs} through {listed(names, 8)} with {returns} "
        "return. Populations are unknown until the stages are left and reached again many times."
    )


def of_clusters(names: Sequence[str], shares: Sequence[Estimate], why_no_series: str) -> str:
    """When the frames were cut by geometry."""
    cause = why_no_series or _FORGETFUL
    return (
        f"{_counted(len(names), 'cluster')}: {_listed(names, shares)}. They were cut by geometry, "
        f"and have no lifetimes, because {cause}."
    )


def of_states(
    names: Sequence[str], shares: Sequence[Estimate], run_visits: Ints, by_run: Doubles
) -> str:
    """When the runs move back and forth between states."""
    visits, count = run_visits.sum(axis=0), _counted(len(names), "state")
    if not shares[0].determined:
        return (
            f"{count}, whose populations are unresolved. They hold {_listed(names, shares)} of "
            "these frames, but exchange too seldom: that takes longer runs, or more of them."
        )
    # An interval would lend a single visit a weight that it does not have.
    shown = [Estimate(s.value) if v < 2 else s for s, v in zip(shares, visits, strict=True)]
    text = f"{count}: {_listed(names, shown)}."
    if once := [name for name, v in zip(names, visits, strict=True) if v < 2]:
        verb = "was visited once, so its share is"
        verb = "were visited once each, so their shares are" if once[1:] else verb
        text += f" {listed(once)} {verb} unknown."
    alone = ((run_visits > 0).sum(axis=0) == 1) & (visits > 1)
    if len(run_visits) > 1 and alone.any():
        text += (
            f" Only one run reaches {listed([names[at] for at in np.flatnonzero(alone).tolist()])}."
        )
    if (gaps := np.ptp(by_run, axis=0)).max() > 0.2:
        own = by_run[:, (widest := int(gaps.argmax()))]
        text += (
            f" The runs differ most on {names[widest]}, from {own.min():.0%} to {own.max():.0%}."
        )
    return text


def _counted(count: int, noun: str) -> str:
    return f"{_NUMBERS[count - 1] if count <= len(_NUMBERS) else count} {noun}s"


def _listed(names: Sequence[str], shares: Sequence[Estimate]) -> str:
    words = (share.text("%") if share.determined else percent(share.value) for share in shares)
    return listed([f"{name} {share}" for name, share in zip(names, words, strict=True)], 8)
