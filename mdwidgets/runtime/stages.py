"""A cache of the stages of an analysis, each keyed by the settings that it depends on.

Analyses wrap their costly steps in `stage`. Called from a script that does nothing. A widget
makes its `StageCache` active and calls the very same function, which then reuses what it can.
"""

import dataclasses
import sys
import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

import numpy as np

from mdwidgets.runtime.resources import available_memory

T = TypeVar("T")

_active: ContextVar["StageCache | None"] = ContextVar("stage_cache", default=None)


def stage(key: Hashable, compute: Callable[[], T]) -> T:
    """The active cache's value for `key`, computed if need be. Never change it in place.

    The key names the stage and all that it depends on, ``traj.identity`` included. `compute`
    must return its warnings rather than issue them, since it may not run.
    """
    cache = _active.get()
    return compute() if cache is None else cache.get(key, compute)


class StageCache:
    """Keeps the most recently used stages within `budget` bytes."""

    def __init__(self, budget: int | None = None) -> None:
        self.budget = min(available_memory() // 4, 4 * 2**30) if budget is None else budget
        self.size = 0
        self._entries: OrderedDict[Hashable, tuple[Any, int]] = OrderedDict()
        self._lock = threading.Lock()

    @contextmanager
    def active(self) -> Iterator[None]:
        """Make `stage` use this cache, in this thread and the tasks that it starts."""
        token = _active.set(self)
        try:
            yield
        finally:
            _active.reset(token)

    def get(self, key: Hashable, compute: Callable[[], T]) -> T:
        """The value kept for `key`, or else what `compute` returns."""
        with self._lock:
            if key in self._entries:
                self._entries.move_to_end(key)
                return self._entries[key][0]
        value = compute()
        size = _size(value)
        with self._lock:
            if size <= self.budget and key not in self._entries:
                self._entries[key] = (value, size)
                self.size += size
                while self.size > self.budget:
                    self.size -= self._entries.popitem(last=False)[1][1]
        return value

    def clear(self) -> None:
        """Forget every stage."""
        with self._lock:
            self._entries.clear()
            self.size = 0


def _size(value: Any) -> int:
    if isinstance(value, np.ndarray):
        return value.nbytes + 128
    if dataclasses.is_dataclass(value):
        return sum(_size(getattr(value, field.name)) for field in dataclasses.fields(value))
    if isinstance(value, Mapping):
        return sum(map(_size, value.values()))
    if isinstance(value, tuple | list):
        return sum(map(_size, value))
    return sys.getsizeof(value)
