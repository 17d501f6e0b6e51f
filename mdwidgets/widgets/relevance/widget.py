"""Which states are there?"""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import traitlets

from mdwidgets.analysis.relevance import (
    LINKAGES,
    LinkageComparison,
    Partition,
    RelevanceResult,
    StatesResult,
    resolution_relevance,
)
from mdwidgets.analysis.relevance.compute import cut_again
from mdwidgets.analysis.relevance.curve import check_cutoff
from mdwidgets.analysis.relevance.settings import SETTINGS
from mdwidgets.analysis.relevance.tree import IN_ANGSTROM
from mdwidgets.analysis.rmsd import Atoms, quick_stride
from mdwidgets.checks import check_int
from mdwidgets.errors import InputError
from mdwidgets.plots import colors
from mdwidgets.plots.links import Click, closest
from mdwidgets.plots.relevance import COMPARISON_PANELS, PANELS, STATE_PANELS
from mdwidgets.plots.relevance import states as state_plots
from mdwidgets.plots.relevance.clusters import showcase
from mdwidgets.plots.relevance.curves import ranked_linkages
from mdwidgets.plots.spec import Content, Note, Panels, Plot, parts
from mdwidgets.runtime.progress import Progress, ProgressCallback
from mdwidgets.text import counted
from mdwidgets.widgets.base import AnalysisWidget
from mdwidgets.widgets.relevance.controls import Controls
from mdwidgets.widgets.relevance.states import OWN_SETTINGS, StateKeeper, look_of, look_of_pair
from mdwidgets.widgets.scene import MOST_MODELS, Decoration
from mdwidgets.widgets.traits import InvalidSetting, SettingTrait

_CUT = ("n_clusters", "cutoff")
_SNAP_PIXELS = 7
_STATE_TABS = ("States", "Transitions")
_NO_PARTITIONS = "This saved result holds no partitions. Change the atoms or the stride to cluster."
_NO_STATES = "This result was saved without states. Finding them takes its trajectory."


class RelevanceWidget(AnalysisWidget, method="relevance"):
    """See the states that the runs stay in, and choose clusters by resolution and relevance.

    The traits are the arguments of `resolution_relevance`, except that `stride` starts at None,
    which chooses one, and `compare` at all seven linkages. `n_clusters` and `cutoff` replace
    each other; with both None the partition is the most relevant one. `n_states`, `lag` and
    `reference` are those of `metastable_states`.

    Attributes
    ----------
    states
        The metastable states, with the names that they were given, or None before the first.

    Examples
    --------
    >>> import mdwidgets as mdw
    >>> widget = mdw.RelevanceWidget(mdw.examples.chignolin(), linkage="ward", stride=20)
    >>> widget.n_clusters = 4
    >>> widget.partition.n_clusters
    4
    >>> widget.close()
    """

    stride = SettingTrait(None, SETTINGS["stride"])
    compare = SettingTrait(LINKAGES, SETTINGS["compare"])
    n_states = SettingTrait(None, SETTINGS["n_states"])
    lag = SettingTrait(None, SETTINGS["lag"])
    reference = SettingTrait(None, SETTINGS["reference"])
    states = traitlets.Any(read_only=True)
    linkage: Any
    select: Any
    fit: Any
    n_clusters: Any
    cutoff: Any

    _name = "clusters"
    _help = (
        "<p>A <b>state</b> is a group of structures that the run stays in for long, and leaves "
        "seldom. States are joined from Ward's clusters, whichever linkage the other tabs show. "
        "A <b>visit</b> counts once the run reaches a state's core. Lifetimes are rough: this is "
        "no validated Markov model. A run that never returns has <b>stages</b>, whose shares "
        "only say when it was stopped.</p>"
        "<p>Each point of a curve is one cut of the tree. <b>Resolution</b> says how finely it "
        "divides the frames, and <b>relevance</b> how varied the clusters' sizes are. The peak "
        "is the most informative cut. It often has hundreds of clusters: it is a compact stand-in "
        "for the trajectory, not a count of metastable states.</p>"
        "<p><b>MSR</b> is the area under a curve. A linkage that suits the data beats random "
        "labels, and comes near the grey band of the best possible curves.</p>"
        "<p>Relevance sees only sizes, so random labels score well too. <b>Checks</b> and "
        "<b>Coordinates</b> tell them apart: good clusters keep the variance between them, and "
        "their diffusion map agrees with that of the frames.</p>"
    )

    _last: tuple[dict[str, Any], Any] | None = None
    """The last complete result, with its settings apart from the cut."""
    _computed = False
    """Whether that result was computed here, so that the cache holds its stages."""
    _picked: tuple[int, ...] = (0,)
    """The state that is shown, or the two that are compared, the later click first."""
    _armed = False
    """Whether a click chose that one state, so that a click on another compares them."""

    def __init__(self, traj: Any, linkage: str | None = None, **settings: Any) -> None:
        if linkage is not None:
            settings["linkage"] = linkage
        self._keeper = StateKeeper()
        self._states_first = all(settings.get(name) is None for name in _CUT)
        super().__init__(traj, **settings)
        self.observe(self._find_missing_states, "panel")

    @property
    def partition(self) -> Partition:
        """The chosen partition. It waits for the result to match the settings."""
        result = self.wait()
        if not isinstance(result, RelevanceResult):
            raise InputError(_NO_PARTITIONS)
        return result.partition()

    def show_cluster(self, cluster: int) -> None:
        """Select a cluster's medoid and some of its members, as a click on it does."""
        self._select(showcase(self.partition, check_int("cluster", cluster, 0)))

    def show_state(self, state: int | str, against: int | str | None = None) -> None:
        """Show a state by name or number, as a click does, or what differs from another."""
        self.wait()
        states = self._required_states()
        self._show_states(*(states.index(each) for each in (state, against) if each is not None))

    def rename_state(self, state: int | str, name: str) -> None:
        """Name a state. Under other settings it keeps the name if it keeps most of its frames."""
        self.wait()
        self._rename(self._required_states().index(state), name)
        self.wait()

    def _controls(self) -> tuple[list[Any], list[Any]]:
        self._inputs = Controls(self)
        return self._inputs.main, self._inputs.more

    def _compute(self, settings: dict[str, Any], progress: ProgressCallback) -> Iterator[Any]:
        report, rest = Progress(progress), _apart_from_cut(settings)
        before, last = self._last or ({}, None)
        asked = {name: value for name, value in settings.items() if name not in OWN_SETTINGS}
        cut = [settings[name] for name in _CUT]
        only_states = rest == before and isinstance(last, StatesResult) and cut == [None, None]
        if only_states and (states := self._keeper.known(settings)):
            yield states
            return
        if rest == before and isinstance(last, RelevanceResult):
            result = cut_again(last, *cut)
            wanted = self.panel in _STATE_TABS and self.trajectory is not None
            if self.states or wanted or any(settings[name] is not None for name in OWN_SETTINGS):
                states = self._keeper.known(settings) or self._keeper.find(
                    replace(result, source=self._required_trajectory()), settings, report
                )
                result = result.with_states(states)
            yield result
            mapped = cut == [last.settings[name] for name in _CUT]
            if mapped or not (self._computed and self._matrix_is_kept()):  # too much for one more
                return
            steps: list[dict[str, Any]] = [{}]
        else:
            # The states and the main curve, then the ranking, then the checks.
            alone: dict[str, Any] = {"compare": (), "compare_selections": ()}
            ranked = self._computed and all(
                rest[name] == before[name] for name in ("select", "fit", "stride", *alone)
            )
            steps = [{**alone, "checks": False}, {"checks": False}, {}][ranked:]
            if not self._matrix_is_kept():
                steps = [{}]
        for done, step in enumerate(steps):
            span = report.span(done / len(steps), (done + 1) / len(steps))
            traj, share = self._required_trajectory(), 1 if self._keeper.known(settings) else 0.5
            result = resolution_relevance(traj, **asked | step, progress=span.span(0, share))
            result = result.with_states(self._keeper.find(result, settings, span.span(share, 1)))
            if not step:
                self._last, self._computed = (rest, result), True
            yield result

    def _matrix_is_kept(self) -> bool:
        """Whether the cache has room for the RMSD matrix, and as much again for the rest."""
        return 4 * self._frames_clustered() ** 2 <= self._host.cache.budget

    def _frames_clustered(self) -> int:
        traj = self._required_trajectory()
        stride = self.stride or quick_stride(len(traj), len(Atoms.of(traj, self.select, self.fit)))
        return len(range(0, len(traj), stride))

    def _panels(self) -> Panels:
        def of_states(title: str, result: Any) -> Content:
            if (states := _states_of(result)) is None:
                return Note(_NO_STATES)
            first, second = parts(STATE_PANELS[title](states))
            if len(self._picked) == 2:
                second = state_plots.differences(states, (self._picked[1], self._picked[0]))
            return [first, second]

        def of_clusters(title: str, result: Any) -> Content:
            ranking = title in COMPARISON_PANELS and not isinstance(result, StatesResult)
            drawn = isinstance(result, RelevanceResult) or ranking
            return PANELS[title](result) if drawn else Note(_NO_PARTITIONS)

        states = {title: partial(of_states, title) for title in _STATE_TABS}
        clusters = {title: partial(of_clusters, title) for title in PANELS}
        return states | clusters

    def _start(self, saved: Any, settings: dict[str, Any], host: Any) -> None:
        if not self._states_first or (saved is not None and _states_of(saved) is None):
            settings["panel"] = settings.get("panel") or "Curves"
        super()._start(saved, settings, host)

    def _settings_of(self, result: Any) -> dict[str, Any]:
        states = _states_of(result)
        own = {name: states.settings[name] for name in OWN_SETTINGS} if states else {}
        if isinstance(result, StatesResult | RelevanceResult):
            # A result saved before its checks arrived must not turn them off for good.
            return super()._settings_of(result) | own | {"checks": True, "validate": True}
        return {
            "linkage": result.curves[0].linkage,
            "select": result.curves[0].select,
            "fit": result.curves[0].fit,
            "stride": result.stride,
            "compare": result.settings["linkages"],
            "compare_selections": result.settings["selections"],
        }

    def _state(self) -> dict[str, Any]:
        state = super()._state()
        if not isinstance(self.reference, int | str | None):  # a structure is saved as it was used
            state["reference"] = self.states.settings["reference"] if self.states else None
        return state

    def _result_arrived(self, result: Any) -> None:
        states, shown = _states_of(result), self.states
        if isinstance(result, RelevanceResult):
            self._inputs.follow(result)
        if (
            self._last is None
            and not self._worker.busy
            and not isinstance(result, LinkageComparison)
        ):
            saved = self._saved_settings(result)
            self._last = (_apart_from_cut(saved), result)
            if states is not None:
                self._keeper.adopt(states, saved)
        if states is not None:
            if shown is None or shown.groups is not states.groups:
                if self.trajectory is not None and self._shows_a_state():
                    self._untouched = True  # its frames may now lie in several
                self._picked, self._armed = (0,), False
            self._inputs.show_state(states, self._picked[0])
        self.set_trait("states", states)

    def _saved_settings(self, result: Any) -> dict[str, Any]:
        """All the settings as they were for a saved result, whatever has been given since."""
        traits = self.traits(recompute=True)
        saved = {name: trait.default_value for name, trait in traits.items()} | self._settings_of(
            result
        )
        return {
            name: None if value is None else traits[name].validate(self, value)
            for name, value in saved.items()
        }

    def _finding(self, result: Any) -> str:
        if not isinstance(result, RelevanceResult):
            return str(result.finding)
        text = result._of_curve
        if (states := result.states) and self.panel in _STATE_TABS:
            text, stride = states.finding, states.microstates.stride
            if stride > 1:
                text += f" Found on {len(states.labels[::stride]):,} frames (stride {stride:,}), and counted on all."
        return text if self.stride else text.replace("(stride", "(automatic stride", 1)

    def _first_frames(self, result: Any) -> Sequence[int]:
        if self.states and self.panel in _STATE_TABS:
            return state_plots.showcase(self.states, self._picked[0])
        return showcase(result.partition(), 0) if isinstance(result, RelevanceResult) else [0]

    def _decorate(self, result: Any, frames: list[int]) -> Decoration:
        if self.states and self.panel in _STATE_TABS and len(frames) <= MOST_MODELS:
            if self._picked[1:] and frames == self.states.medoids[list(self._picked)].tolist():
                pair = self._picked[0], self._picked[1]
                return look_of_pair(self.states, pair, len(self._required_trajectory().residues))
            return look_of(self.states, frames)
        if not isinstance(result, RelevanceResult) or len(frames) > MOST_MODELS:
            return Decoration()
        partition = result.partition()
        at = closest(partition.frames, frames)
        labels, clustered = partition.labels[at], partition.frames[at] == frames
        first = labels[0]
        if clustered.all() and (labels == first).all() and frames[0] == partition.medoids[first]:
            size, weight = partition.sizes[first], partition.weights[first]
            return Decoration(
                names=["medoid"],
                colors=[colors.category(first)] * len(frames),
                ghosts=True,
                note=f"Cluster {first}: {counted(int(size), 'frame')}, {weight:.1%}",
            )
        return Decoration(
            names=[
                f"cluster {c}" if known else "" for c, known in zip(labels, clustered, strict=True)
            ]
        )

    def _clicked(self, plot: Plot, click: Click) -> None:
        result = self.result
        if plot.name in state_plots.PICKS and plot.link and plot.link.pick:
            frames = plot.link.pick(click)
            state, shown = int(self.states.labels[frames[0]]), self._picked[0]
            if self._armed and state != shown:
                self._show_states(state, shown)
            else:
                self._show_states(state, frames=frames)
        elif plot.name == "ranking":
            names = ranked_linkages(result)
            self.linkage = names[int(np.clip(round(-click.y), 0, len(names) - 1))]
        elif plot.name == "curves" and isinstance(result, RelevanceResult):
            self._choose(_clicked_cut(result, click))
        elif plot.name == "against K":
            self._choose(int(np.clip(round(click.x), 1, len(result.frames))))
        else:
            super()._clicked(plot, click)

    def _show_states(self, *picked: int, frames: Any = None) -> None:
        """Show one state in 3D, or two with what differs between them."""
        with self._host.lock:
            picked, before = tuple(dict.fromkeys(picked)), self._picked
            self._picked, self._armed = picked, len(picked) == 1
            self._inputs.show_state(self.states, picked[0])
            if self.panel not in _STATE_TABS:
                self.panel = _STATE_TABS[0]
            elif picked[1:] or before[1:]:
                self._redraw()
            if picked[1:]:
                frames = self.states.medoids[list(picked)]
            self._select(state_plots.showcase(self.states, picked[0]) if frames is None else frames)

    def _shows_a_state(self) -> bool:
        """Whether the selection is one that a click on a state made."""
        states, frames = self.states, self.selected_frames
        return bool(
            states
            and frames[1:]
            and self.panel in _STATE_TABS
            and frames[0] == states.medoids[self._picked[0]]
        )

    def _required_states(self) -> StatesResult:
        if self.states is None:
            raise InputError(_NO_STATES if self.result else "There are no states yet.")
        return self.states

    def _rename(self, state: int, name: str) -> None:
        with self._host.lock:
            self._keeper.rename(self._required_states(), state, name)
            self._recompute()

    def _export_state(self) -> None:
        states, state = self._required_states(), self._picked[0]
        traj, name = self._required_trajectory(), re.sub(r"[^\w-]+", "-", states.names[state])
        self._export(
            f"state-{name[:40]}.xtc",
            lambda path, progress: traj.write(path, states.members(state), progress=progress),
        )

    def _find_missing_states(self, change: Any) -> None:
        missing = change.new in _STATE_TABS and self.states is None and self.result is not None
        if missing and self.trajectory is not None and not self._worker.busy:
            self._recompute()

    def _choose(self, k: int | None) -> None:
        with self.hold_trait_notifications():
            self.cutoff, self.n_clusters = None, k

    @traitlets.validate("cutoff")
    def _check_cutoff(self, proposal: Any) -> float | None:
        if self._ready and proposal["value"] is not None:
            try:
                check_cutoff(proposal["value"], self.linkage)
            except InputError as error:
                raise InvalidSetting(str(error)) from None
        return proposal["value"]

    @traitlets.observe(*_CUT, "linkage", "stride")
    def _keep_cut_possible(self, change: Any) -> None:
        if change.name in _CUT:
            if change.new is not None:
                setattr(self, _CUT[change.name == _CUT[0]], None)
        elif self._ready:
            if self.linkage not in IN_ANGSTROM:
                self.cutoff = None
            if change.name == "stride" and self.n_clusters:
                with suppress(InputError):  # the computation reports it
                    self.n_clusters = min(self.n_clusters, self._frames_clustered())


def _apart_from_cut(settings: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in settings.items() if name not in (*_CUT, *OWN_SETTINGS)}


def _states_of(result: Any) -> StatesResult | None:
    return result if isinstance(result, StatesResult) else getattr(result, "states", None)


def _clicked_cut(result: RelevanceResult, click: Click) -> int | None:
    """The K nearest a click on the curve. The two marks attract it, and the peak is None."""
    here = np.ravel(click.to_screen(click.x, click.y))
    for k, meaning in ((result.best_n_clusters, None), (result.zipf_n_clusters,) * 2):
        there = np.ravel(click.to_screen(result.resolution[k - 1], result.relevance[k - 1]))
        if np.hypot(*(here - there)) <= _SNAP_PIXELS:
            return meaning
    return 1 + (click.nearest(result.resolution, result.relevance) or 0)
