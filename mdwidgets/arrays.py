"""The array aliases, read-only arrays, and even samples."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float32]
Doubles = NDArray[np.float64]
Ints = NDArray[np.int64]
Unsigned = NDArray[np.uint32]
"""For indices in kernels, where numba would check a signed one for a negative value."""
Bytes = NDArray[np.uint8]
Bools = NDArray[np.bool_]
Strings = NDArray[np.str_]


def even_sample(total: int, count: int, *, centred: bool = False) -> Ints:
    """At most `count` evenly spaced numbers of ``range(total)``, from the first to the last.

    If `centred`, each lies in the middle of the stretch that it stands for.

    Examples
    --------
    >>> even_sample(10, 4).tolist(), even_sample(10, 2, centred=True).tolist()
    ([0, 3, 6, 9], [2, 7])
    """
    count = min(total, count)
    if centred:
        return (2 * np.arange(count, dtype=np.int64) + 1) * total // (2 * count)
    return np.linspace(0, total - 1, count).round().astype(np.int64)


def stride_for(total: int, most: int) -> int:
    """The least stride that leaves at most `most` of `total` items."""
    return max(1, -(-total // most))


def stretches(numbers: NDArray[Any]) -> tuple[NDArray[Any], NDArray[Any]]:
    """The first and the last of each stretch of consecutive values among increasing `numbers`."""
    return numbers[~np.isin(numbers - 1, numbers)], numbers[~np.isin(numbers + 1, numbers)]


class Frozen:
    """A dataclass whose arrays are read-only, also in a copy and after pickling."""

    def __post_init__(self) -> None:
        freeze(self)

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        freeze(self)

    def __getstate__(self) -> dict[str, Any]:
        # What a cached property holds is left behind, to be made again.
        return {f.name: getattr(self, f.name) for f in dataclasses.fields(self)}  # type: ignore[arg-type]


def freeze(value: Any) -> None:
    """Make every array in a record read-only, so that cached stages can be shared safely."""
    if isinstance(value, np.ndarray):
        value.flags.writeable = False
    elif dataclasses.is_dataclass(value):
        freeze([getattr(value, f.name) for f in dataclasses.fields(value) if not f.metadata])
    elif isinstance(value, Mapping):
        freeze(list(value.values()))
    elif isinstance(value, tuple | list) and not is_numbers(value):
        for item in value:
            freeze(item)


def is_numbers(items: Any) -> bool:
    """Spots a long list of frames or weights, which is not worth walking through."""
    return len(items) > 100 and isinstance(items[0], int | float)
