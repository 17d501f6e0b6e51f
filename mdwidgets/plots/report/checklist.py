"""Answer the convergence items of a journal's checklist from the results at hand."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from mdwidgets.analysis.overview.finding import NOUNS, cut_text
from mdwidgets.analysis.uncertainty import FEWEST_SAMPLES
from mdwidgets.text import counted, format_time, listed

SOURCE = (
    "Reliability and reproducibility checklist for molecular dynamics simulations, "
    "Communications Biology 6, 268 (2023), doi:10.1038/s42003-023-04653-0"
)
MET, PARTLY, NOT_MET, UNKNOWN = "Met", "Partly met", "Not met", "Not checked"

_ITEMS = (
    "The measured properties have equilibrated",
    "Equilibration is set apart from production, and the data analysed are stated",
    "There are at least three independent runs, with statistics",
    "The results do not depend on the starting structure",
)


@dataclass(frozen=True)
class Item:
    """What the journal asks, whether that is met, and the evidence or what would meet it."""

    demand: str
    verdict: str
    evidence: str


def checklist(results: Mapping[str, Any], cut: str) -> list[Item]:
    """The four items, from results by their function's name and a sentence on any cut."""
    if (overview := results.get("overview")) is None:
        answers = [(UNKNOWN, "This needs the Overview tab, and the trajectory.")] * len(_ITEMS)
    elif overview.no_series:
        answers = [(NOT_MET, f"This cannot be shown, because {overview.no_series}.")] * len(_ITEMS)
    else:
        answers = [
            _equilibrated(overview, results.get("good_turing"), results.get("metastable_states")),
            _production(overview, cut),
            _replicas(overview),
            _independent(overview, results.get("good_turing"), results.get("metastable_states")),
        ]
    return [Item(demand, *answer) for demand, answer in zip(_ITEMS, answers, strict=True)]


def amount(overview: Any) -> str:
    """How much was analysed, such as ``15,000 frames of 3 runs (3 µs in all)``."""
    bounds = np.array(overview.run_bounds)
    words = f"{counted(int(bounds[-1, 1]), 'frame')} of {counted(len(bounds), 'run')}"
    if overview.no_series or (times := overview.timeline.time_of(bounds - (0, 1))) is None:
        return words
    return f"{words} ({format_time(float(np.diff(times).sum()), 3)} in all)"


def _runs(chosen: Any) -> str:
    """The runs that are marked True, counted from 1."""
    if len(chosen) == 1 or np.all(chosen):
        return "the run" if len(chosen) == 1 else "every run"
    names = [str(run + 1) for run in np.flatnonzero(chosen)]
    return f"run{'s' if names[1:] else ''} {listed(names)}"


def _equilibrated(overview: Any, sampling: Any, states: Any) -> tuple[str, str]:
    verdicts, series = np.array(overview.verdicts), listed([NOUNS[n] for n in overview.measured])
    if (drifting := verdicts == "drifting").any():
        return NOT_MET, f"The structure still drifts after half of {_runs(drifting)}. Run longer."
    if (short := verdicts == "too short").any():
        return NOT_MET, (
            f"The {series} hold under {FEWEST_SAMPLES} independent samples in {_runs(short)}, "
            "which is too few to tell a steady run from a slow drift. Run longer."
        )
    if overview.equilibration.any():
        return NOT_MET, f"The {series} are steady only after a start that has not been cut."
    steady = (
        f"The {series} show no drift, over at least {overview.effective_samples.min():,.0f} "
        "independent samples a run."
    )
    if states is not None and states.kind == "stages":
        return PARTLY, f"{steady} But the structure passes through stages, and does not return."
    if sampling is not None and sampling.still_evolving:
        return PARTLY, f"{steady} But the Good–Turing analysis finds the structure still changing."
    return MET, steady


def _production(overview: Any, cut: str) -> tuple[str, str]:
    used = f"The analysis used {amount(overview)}. {cut or 'No frame was left out here.'}"
    if overview.equilibration.any():
        longest = cut_text(overview, int(overview.equilibration.argmax()))
        return NOT_MET, (
            f"{used} The start of {_runs(overview.equilibration > 0)}, up to {longest}, is unlike "
            "the rest. Apply the cut on the Overview tab, and write the report again."
        )
    if any(verdict != "steady" for verdict in overview.verdicts):
        return PARTLY, f"{used} The data do not show where production begins."
    return MET, f"{used} No {'further ' if cut else ''}cut is needed."


def _replicas(overview: Any) -> tuple[str, str]:
    if (n := len(overview.run_bounds)) < 3:
        return NOT_MET, (
            f"There {'is 1 run' if n == 1 else 'are 2 runs'}. Add {3 - n} more from new "
            "velocities, and load them together with runs='independent'."
        )
    if missing := [NOUNS[name] for name in overview.measured if not overview.mean(name).determined]:
        return (
            PARTLY,
            f"There are {n} runs, but too short for an interval on the {listed(missing)}.",
        )
    rmsd, size = (overview.mean(name).text("Å") for name in ("rmsd", "radius_of_gyration"))
    return MET, (
        f"There are {n} runs. With 95% intervals, the mean RMSD is {rmsd} and the radius of "
        f"gyration {size}."
    )


def _independent(overview: Any, sampling: Any, states: Any) -> tuple[str, str]:
    if len(overview.run_bounds) == 1:
        return NOT_MET, "One run cannot show this. Add runs from other starting structures."
    more = _shared(sampling, states)
    if differing := [NOUNS[n] for n in overview.measured if overview.runs_agree(n) is False]:
        return NOT_MET, f"The runs differ in {listed(differing)} by more than chance. {more}"
    if overview.runs_agree() is None:
        return NOT_MET, f"The runs are too short to show whether they agree. {more}"
    apart = f"their first saved frames lie up to {overview.start_spread:.1f} Å apart"
    if overview.same_start:
        return PARTLY, (
            f"The runs agree, but start alike: {apart}. Add a run from another structure. {more}"
        )
    if any(verdict != "steady" for verdict in overview.verdicts):
        return (
            PARTLY,
            f"The runs agree, and {apart}, but they are too short for a firm test. {more}",
        )
    return PARTLY if _lone_states(states) else MET, f"The runs agree, and {apart}. {more}"


def _lone_states(states: Any) -> list[str]:
    """The states that only one run reached."""
    if states is None or states.run_visits is None:
        return []
    reached = (states.run_visits > 0).sum(axis=0)
    return [name for name, runs in zip(states.names, reached, strict=True) if runs < 2]


def _shared(sampling: Any, states: Any) -> str:
    """What the runs have seen of each other's structures."""
    said = []
    if sampling is not None and sampling.held_out and sampling.held_out.by_run is not None:
        most = np.nanmax(sampling.left_out(x := sampling.threshold))
        said.append(
            f"At most {np.ceil(100 * most):.0f}% of a run lies over {x:g} Å from the others."
        )
    if lone := _lone_states(states):
        said.append(f"Only one run reached state{'s' if lone[1:] else ''} {listed(lone)}.")
    return " ".join(said)
