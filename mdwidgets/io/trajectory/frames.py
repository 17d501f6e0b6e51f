"""Sets of frame numbers. Evenly spaced ones stay a ``range``, which takes no memory."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mdwidgets.arrays import Doubles, Ints
from mdwidgets.errors import DataError, SelectionError

Frames = range | Ints
FramesLike = int | slice | range | Sequence[int] | NDArray[Any] | None


def check_frames(frames: FramesLike, count: int) -> Frames:
    """`frames` as numbers from 0 to `count` - 1. Negative ones count from the end."""
    if frames is None:
        return range(count)
    if isinstance(frames, slice):
        try:
            return range(count)[frames]
        except (TypeError, ValueError):
            raise SelectionError(
                f"A slice of frames takes whole numbers and a step other than 0, not {frames!r}."
            ) from None
    if isinstance(frames, range) and (
        not frames or (0 <= frames[0] < count and 0 <= frames[-1] < count)
    ):
        return frames
    try:
        numbers = np.atleast_1d(np.asarray(frames))
    except (TypeError, ValueError):
        numbers = np.array([None])
    if numbers.dtype == bool and numbers.shape == (count,):
        return np.flatnonzero(numbers)
    if numbers.ndim != 1 or (numbers.size and numbers.dtype.kind not in "iu"):
        raise SelectionError(
            f"Frames are given as a slice or as whole numbers, not as {frames!r:.80}."
        )
    if numbers.size == 0:
        return range(0)
    low, high = int(numbers.min()), int(numbers.max())
    if low < -count or high >= count:
        raise SelectionError(
            f"There is no frame {high if high >= count else low:,}: "
            f"the trajectory has frames 0 to {count - 1:,}."
        )
    numbers = numbers.astype(np.int64, copy=False)
    return numbers % count if low < 0 else numbers


def as_array(frames: Frames) -> Ints:
    """The numbers as a contiguous array, which may be `frames` itself."""
    if isinstance(frames, range):
        return np.arange(frames.start, frames.stop, frames.step, dtype=np.int64)
    return np.ascontiguousarray(frames)


def pick(frames: Frames, positions: Frames) -> Frames:
    """``frames[positions]``, for positions that `check_frames` has passed."""
    if not isinstance(frames, range):
        return frames[as_array(positions)]
    if not isinstance(positions, range):
        return frames.start + frames.step * positions
    start = frames.start + frames.step * positions.start
    step = frames.step * positions.step if len(positions) > 1 else 1
    return range(start, start + step * len(positions), step)


def check_weights(weights: ArrayLike, count: int) -> Doubles:
    """A weight for each of `count` frames, scaled to sum to 1."""
    try:
        shares = np.array(weights, np.float64)
    except (TypeError, ValueError):
        raise DataError(f"weights must be numbers, not {weights!r:.80}.") from None
    if shares.shape != (count,):
        raise DataError(f"Give one weight for each of the {count:,} frames, not {shares.shape}.")
    total = shares.sum()
    if not (np.isfinite(total) and total > 0 and shares.min() >= 0):
        raise DataError("weights must be finite and not negative, and at least one above zero.")
    # Scaling twice would change the last digits, and with them the identity of a reopened view.
    return shares if abs(total - 1) < 1e-12 else shares / total
