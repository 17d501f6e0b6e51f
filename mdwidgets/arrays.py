"""Read-only arrays."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np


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
