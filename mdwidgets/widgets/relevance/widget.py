"""Which states are there?"""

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
from mdwidgets.plots.relevance import COMPARISON_PANELS, PANELS
from mdwidgets.plots.relevance.clusters import showcase
from mdwidgets.plots.relevance.curves import ranked_linkages
from mdwidgets.plots.spec import Content, Note, Panels, Plot
from mdwidgets.runtime.progress import Progress, ProgressCallback
from mdwidgets.text import counted
from mdwidgets.widgets.relevance.controls import Controls
from mdwidgets.widgets.relevance.state_tabs import STATE_TABS, StateTabs, states_of
from mdwidgets.widgets.relevance.states import OWN_SETTINGS
from mdwidgets.widgets.scene import MOST_MODELS, Decoration
from mdwidgets.widgets.traits import InvalidSetting, SettingTrait

_CUT = ("n_clusters", "cutoff")
_SNAP_PIXELS = 7
_NO_PARTITIONS = "This saved result holds no partitions. Change the atoms or the stride to cluster."


class RelevanceWidget(StateTabs, method="relevance"):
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

    def __init__(self, traj: Any, linkage: str | None = None, **settings: Any) -> None:
        if linkage is not None:
            settings["linkage"] = linkage
        self._states_first = all(settings.get(name) is None for name in _CUT)
        super().__init__(traj, **settings)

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
            wanted = self.panel in STATE_TABS and self.trajectory is not None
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
        def of_clusters(title: str, result: Any) -> Content:
            ranking = title in COMPARISON_PANELS and not isinstance(result, StatesResult)
            drawn = isinstance(result, RelevanceResult) or ranking
            return PANELS[title](result) if drawn else Note(_NO_PARTITIONS)

        return {**super()._panels(), **{title: partial(of_clusters, title) for title in PANELS}}

    def _start(self, saved: Any, settings: dict[str, Any], host: Any) -> None:
        if not self._states_first or (saved is not None and states_of(saved) is None):
            settings["panel"] = settings.get("panel") or "Curves"
        super()._start(saved, settings, host)

    def _settings_of(self, result: Any) -> dict[str, Any]:
        states = states_of(result)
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

    def _result_arrived(self, result: Any) -> None:
        if isinstance(result, RelevanceResult):
            self._inputs.follow(result)
        if (
            self._last is None
            and not self._worker.busy
            and not isinstance(result, LinkageComparison)
        ):
            saved = self._saved_settings(result)
            self._last = (_apart_from_cut(saved), result)
            if states := states_of(result):
                self._keeper.adopt(states, saved)
        super()._result_arrived(result)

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
        if (states := result.states) and self.panel in STATE_TABS:
            text, stride = states.finding, states.microstates.stride
            if stride > 1:
                found_on = len(states.labels[::stride])
                text += f" Found on {found_on:,} frames (stride {stride:,}), and counted on all."
        return text if self.stride else text.replace("(stride", "(automatic stride", 1)

    def _first_frames(self, result: Any) -> Sequence[int]:
        if self.states and self.panel in STATE_TABS:
            return super()._first_frames(result)
        return showcase(result.partition(), 0) if isinstance(result, RelevanceResult) else [0]

    def _decorate(self, result: Any, frames: list[int]) -> Decoration:
        if self.panel in STATE_TABS:
            return super()._decorate(result, frames)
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
        if plot.name == "ranking":
            names = ranked_linkages(result)
            self.linkage = names[int(np.clip(round(-click.y), 0, len(names) - 1))]
        elif plot.name == "curves" and isinstance(result, RelevanceResult):
            self._choose(_clicked_cut(result, click))
        elif plot.name == "against K":
            self._choose(int(np.clip(round(click.x), 1, len(result.frames))))
        else:
            super()._clicked(plot, click)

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


def _clicked_cut(result: RelevanceResult, click: Click) -> int | None:
    """The K nearest a click on the curve. The two marks attract it, and the peak is None."""
    here = np.ravel(click.to_screen(click.x, click.y))
    for k, meaning in ((result.best_n_clusters, None), (result.zipf_n_clusters,) * 2):
        there = np.ravel(click.to_screen(result.resolution[k - 1], result.relevance[k - 1]))
        if np.hypot(*(here - there)) <= _SNAP_PIXELS:
            return meaning
    return 1 + (click.nearest(result.resolution, result.relevance) or 0)
