"""The overview in words."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from mdwidgets.text import counted, format_time, listed

NOUNS = {"rmsd": "RMSD", "radius_of_gyration": "radius of gyration", "native_contacts": "contacts"}
_FORMED, _LOST = 0.7, 0.3
_FEWEST_CONTACTS = 20


def describe(result: Any) -> str:
    """What the runs did and whether they have settled; then the means."""
    if result.no_series:
        rmsd, size = result.series["rmsd"], result.mean("radius_of_gyration").value
        return (
            f"The {len(rmsd):,} structures lie on average {result.mean('rmsd').value:.1f} Å from "
            f"{result.reference_label}. Their mean radius of gyration is {size:.1f} Å. Neither "
            f"equilibration nor intervals can be determined, because {result.no_series}."
        )
    n = len(result.run_bounds)
    said, settling, apart = [_course(result), _agreement(result)], _settling(result), ""
    if settling.startswith("Run"):  # of some runs only, so it has a sentence of its own
        apart, settling = f"{settling}.", ""
    said = list(filter(None, [*said, settling]))
    first = f"{'The run' if n == 1 else f'The {n:,} runs'} {_joined(said)}." if said else ""
    return " ".join(filter(None, [first, apart, _means(result), _shortage(result)]))


def cut_text(result: Any, run: int) -> str:
    """A run's suggested cut, as a time if there are times."""
    start, cut = result.run_bounds[run][0], int(result.equilibration[run])
    times = result.timeline.time_of([start, start + cut])
    return counted(cut, "frame") if times is None else format_time(times[1] - times[0], 2)


def _joined(clauses: Sequence[str]) -> str:
    return ", and ".join(filter(None, [", ".join(clauses[:-1]), clauses[-1]]))


def _verb(result: Any, one: str, several: str) -> str:
    return one if len(result.run_bounds) == 1 else several


def _course(result: Any) -> str:
    """What became of the reference's contacts, if the same can be said of every run."""
    if result.n_contacts < _FEWEST_CONTACTS:
        return ""
    given, courses = result.settings["reference"] is not None, set()
    for start, stop in result.run_bounds:
        q = result.series["native_contacts"][start:stop]
        formed = q[(q > _FORMED) | (q < _LOST)] > _FORMED
        if q.min() > 0.5 and q.mean() > _FORMED:
            courses.add("kept")
        elif (np.diff(formed.astype(int)) > 0).sum() >= 3:
            courses.add("exchanged")
        else:
            courses.add("other" if formed.any() or not given else "never")
    whole = result.settings["fit"] is None and len(result.rmsf) >= 20
    kept = " one fold" if whole else " the same contacts"
    words = {
        "kept": _verb(result, "keeps", "keep") + (" the native contacts" if given else kept),
        "exchanged": _verb(result, "loses and regains", "lose and regain")
        + (" the native contacts" if given else " one main structure"),
        "never": f"never {_verb(result, 'forms', 'form')} the native contacts",
    }
    return words.get(courses.pop(), "") if len(courses) == 1 else ""


def _agreement(result: Any) -> str:
    verdicts = {name: result.runs_agree(name) for name in result.measured}
    if differing := [NOUNS[name] for name, agree in verdicts.items() if agree is False]:
        return f"differ in {listed(differing)}"
    return "agree within their errors" if all(verdicts.values()) else ""


def _settling(result: Any) -> str:
    n, verdicts = len(result.run_bounds), np.array(result.verdicts)
    cut = np.flatnonzero(result.equilibration)

    def of(runs: Any, one: str, several: str) -> str:
        if len(runs) == n:
            return _verb(result, one, several)
        names = listed([str(run + 1) for run in runs], 4)
        return f"Run {names} {one}" if len(runs) == 1 else f"Runs {names} {several}"

    if len(drifting := np.flatnonzero(verdicts == "drifting")):
        return of(drifting, "has", "have") + " not settled by halfway, so no cut helps"
    if len(cut):
        longest = cut_text(result, int(result.equilibration.argmax()))
        amount = f"{'up to ' if len(cut) > 1 else ''}{longest}"
        # In a run of few independent samples, a slow fluctuation can pass for a start.
        verbs = ("needs", "need") if (verdicts[cut] == "steady").all() else ("may need",) * 2
        return f"{of(cut, *verbs)} {amount} cut as equilibration"
    if len(short := np.flatnonzero(verdicts == "too short")):
        return of(short, "is", "are") + " too short to show equilibration"
    return _verb(result, "needs", "need") + " no equilibration cut"


def _means(result: Any) -> str:
    means = {name: result.mean(name) for name in result.measured}
    cut = "Over all frames, the" if result.equilibration.any() else "The"

    def text(name: str, unit: str) -> str:
        if (mean := means[name]).determined:
            return str(mean.text(unit))
        return f"{mean.value:.0%}" if unit == "%" else f"{mean.value:.1f} {unit}"

    words = (
        f"{cut} mean RMSD to {result.reference_label} is {text('rmsd', 'Å')} and the radius of "
        f"gyration {text('radius_of_gyration', 'Å')}"
    )
    given = result.settings["reference"] is not None
    if result.n_contacts >= (1 if given else _FEWEST_CONTACTS):
        whose = "the native" if given else "that frame's"
        words += f", with {text('native_contacts', '%')} of {whose} contacts"
    return words + "."


def _shortage(result: Any) -> str:
    if missing := [NOUNS[name] for name in result.measured if not result.mean(name).determined]:
        which = "" if len(missing) == len(result.measured) else f" for {listed(missing)}"
        return f"Intervals{which} are not determined: they need longer runs, or more of them."
    short = [str(k) for k, verdict in enumerate(result.verdicts, 1) if verdict == "too short"]
    if not short or not (result.equilibration.any() or "drifting" in result.verdicts):
        return ""  # or the verdict has said so already
    who = f"Runs {listed(short, 4)} each hold" if short[1:] else f"Run {short[0]} holds"
    return f"{who} under ten independent samples."
