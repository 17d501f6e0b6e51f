"""Drop the start of each run from every tab, or bring it back."""

from typing import Any

import numpy as np

from mdwidgets.analysis.session import Cut
from mdwidgets.checks import check_int
from mdwidgets.errors import SettingError
from mdwidgets.io import Trajectory
from mdwidgets.methods import METHODS
from mdwidgets.runtime.progress import ProgressCallback
from mdwidgets.widgets.explorer import handovers
from mdwidgets.widgets.explorer.source import Source
from mdwidgets.widgets.explorer.tabbed import Tabbed
from mdwidgets.widgets.host import Guest

_COUNT_FRAMES = ("start", "stop", "weights", "states")
_NAME_A_FRAME = ("reference", "structure")


def checked_cut(frames: Any, traj: Trajectory) -> Cut | None:
    """From one number of frames for all runs, or one for each. None if nothing is dropped."""
    runs = traj.run_bounds
    counts = list(frames) if np.iterable(frames) and not isinstance(frames, str) else None
    if counts is not None and len(counts) != len(runs):
        raise SettingError(
            f"Give one number of frames to cut, or one for each of the {len(runs):,} runs, "
            f"not {frames!r:.80}."
        )
    counts = [
        check_int(f"The cut of run {k + 1}", counts[k] if counts else frames, 0, stop - start - 1)
        for k, (start, stop) in enumerate(runs)
    ]
    return Cut(tuple(counts), runs) if any(counts) else None


def suggested(explorer: Tabbed, progress: ProgressCallback) -> str:
    """Apply the overview's cut, on top of any that the overview itself already has."""
    more = explorer._await("overview", progress).result.equilibration
    if not more.any():
        return explorer.tab
    total = more + (0 if explorer._cut is None else np.array(explorer._cut.frames))
    return apply(checked_cut(total, explorer._required_trajectory()), explorer, progress)


def apply(cut: Cut | None, explorer: Tabbed, progress: ProgressCallback) -> str:
    """Compute the open tabs again on the frames that `cut` leaves, with their hand-overs."""
    after = Source(explorer._required_trajectory(), cut=cut)
    with explorer._host.lock:
        progress(0.0, "")
        if cut == explorer._cut:
            return explorer.tab
        guests = dict(explorer._guests)
        sources = {name: explorer._source(name) for name in guests}
        for name, guest in guests.items():
            explorer._carried[name] = _settings(name, guest, sources[name], after)
        # All at once, so that no tab is left on the old frames if what follows is cancelled.
        explorer._cut, explorer._host.guest = cut, None
        explorer._guests.clear()
        explorer._host.sources.clear()
        explorer._page.say("Computing this tab on the new frames…")
        explorer._refresh()
    for guest in guests.values():
        guest.widget.close()
    reduced = [name for name in handovers.TAKE_WEIGHTS if sources.get(name, after).reduction]
    for name in guests:
        if name != "biceps" and name not in reduced:
            explorer._opened(name)
    for name in reduced:
        handovers.reduced(name, explorer, progress)
    if "biceps" in guests:
        handovers.clusters(explorer, progress)
    return explorer.tab


def _settings(name: str, guest: Guest, before: Source, after: Source) -> dict[str, Any]:
    """A tab's settings, such that they mean the same on the other frames."""
    widget = guest.widget
    if METHODS[name].takes == "ensemble":
        return {key: getattr(widget, key) for key in METHODS[name].portable}
    settings = guest.state() | {k: getattr(widget, k) for k in widget.trait_names(setting=True)}
    for key in _NAME_A_FRAME:
        if isinstance(settings.get(key), int) and after.whole is not None:
            [frame] = before.to_whole([settings[key] % len(widget.trajectory)])
            own = [] if before.reduction else after.from_whole([frame])
            settings[key] = own[0] if own else after.whole.take(range(frame, frame + 1))
    return {key: value for key, value in settings.items() if key not in _COUNT_FRAMES}
