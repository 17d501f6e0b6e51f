"""What the reduction's figures share: axes, colours and links to frames."""

from collections.abc import Callable
from functools import wraps
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mdwidgets.analysis.reduction import ReductionResult
from mdwidgets.analysis.reduction.fidelity import Fidelity
from mdwidgets.arrays import Doubles, Ints
from mdwidgets.plots.colors import BLUE, GREY, PINK
from mdwidgets.plots.links import Click, Link, Span
from mdwidgets.plots.series import join, timeline
from mdwidgets.plots.spec import Axis, Content, Note

TITLES = {"original": "Original", "reduced": "Reduced", "stride": "Even stride"}
COLORS = {"original": GREY, "reduced": BLUE, "stride": PINK}

_SNAP_PIXELS = 4


def checked(draw: Callable[[ReductionResult, Fidelity], Content]) -> Callable[..., Content]:
    """Make a panel of a function that needs the fidelity checks."""

    @wraps(draw)
    def panel(result: ReductionResult) -> Content:
        if result.fidelity is None:
            return Note("The checks have not been computed for this result.")
        return draw(result, result.fidelity)

    return panel


def frame_sets(result: ReductionResult) -> dict[str, Ints]:
    """The three sets of frames that the checks compare."""
    everything = np.arange(len(result.reference_scores))
    return {"original": everything, "reduced": result.frames, "stride": result.stride_frames}


def positions(result: ReductionResult) -> tuple[Doubles, Axis]:
    """Every frame's place along the time axis."""
    known, frames = result.timeline, np.arange(len(result.reference_scores), dtype=float)
    if (np.diff(known.source_frames) < 0).any():
        return frames, Axis("Position in the selection", integer=True)
    return timeline(frames, known)


def score_axis(result: ReductionResult) -> Axis:
    """The axis of scores against the reference."""
    label = result.reference_label
    label = label if len(label) <= 22 else "the reference"
    if result.metric == "rmsd":
        return Axis(f"RMSD to {label} (Å)")
    unusual = result.d0_chosen or result.settings["d0"] is not None
    return Axis(f"TM-score to {label}" + (f" (d0 {result.d0:g} Å)" if unusual else ""))


def by_run(
    result: ReductionResult, frames: Ints, x: ArrayLike, y: ArrayLike
) -> tuple[Doubles, Doubles]:
    """The coordinates of one line through increasing `frames`, broken between runs."""
    cuts = np.unique(np.searchsorted(frames, result.timeline.run_starts))
    cuts = cuts[(cuts > 0) & (cuts < len(frames))]
    return join(np.split(np.asarray(x), cuts)), join(np.split(np.asarray(y), cuts))


def frame_link(
    result: ReductionResult,
    frames: Ints,
    x: NDArray[Any],
    y: NDArray[Any],
    snap: Ints | None = None,
) -> Link:
    """Point i is ``frames[i]``, in increasing order. A click adds the frame's representative.

    A click on one of the points `snap` takes that one, however crowded its surroundings are.
    """

    def pick(click: Click) -> list[int]:
        at = None
        if snap is not None and (marker := click.nearest(x[snap], y[snap])) is not None:
            (u, v), (u0, v0) = (
                click.to_screen(x[snap[marker]], y[snap[marker]]),
                click.to_screen(click.x, click.y),
            )
            at = snap[marker] if np.hypot(u - u0, v - v0) <= _SNAP_PIXELS else None
        frame = int(frames[(click.nearest(x, y) or 0) if at is None else at])
        return [frame, int(result.representative_of[frame])]

    def brush(across: Span, up: Span) -> Ints:
        return frames[(x >= across[0]) & (x <= across[1]) & (y >= up[0]) & (y <= up[1])]

    def locate(selected: Ints) -> tuple[ArrayLike, ArrayLike]:
        # A frame that is not among the points gets no mark: its neighbour in time may lie anywhere.
        at = np.minimum(np.searchsorted(frames, selected), len(frames) - 1)
        at = at[frames[at] == selected]
        return x[at], y[at]

    return Link(pick, brush, locate)
