"""The cores and memory that this process may really use."""

import gc
import math
import os
from bisect import bisect_left
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import psutil
from numpy.typing import NDArray

from mdwidgets.checks import check_int
from mdwidgets.errors import SettingError, TooLargeError
from mdwidgets.text import format_bytes

BLOCK_BYTES = 2**22
"""What a task works on at a time: it stays in the processor's cache, and is cancelled promptly."""

_ALWAYS_FITS = 2**24

Sliceable = TypeVar("Sliceable", range, NDArray[Any])

CGROUP_ROOT = Path("/sys/fs/cgroup")
OWN_CGROUPS = Path("/proc/self/cgroup")

_threads: ContextVar[int | None] = ContextVar("threads", default=None)


def n_threads() -> int:
    """Threads to compute on: `use_threads`, else the environment, else every usable core."""
    if chosen := _threads.get():
        return chosen
    for name in ("MDWIDGETS_THREADS", "NUMBA_NUM_THREADS"):
        if text := os.environ.get(name, "").strip():
            return check_int(name, int(text) if text.isdigit() else text)
    return usable_cores()


def chosen_threads() -> int | None:
    """The count of the `use_threads` block that is open in this thread, if there is one."""
    return _threads.get()


@contextmanager
def use_threads(count: int) -> Iterator[None]:
    """Compute on `count` threads inside a ``with`` block. Results do not depend on it.

    A widget made inside the block keeps the count for its later work.
    """
    token = _threads.set(check_int("The number of threads", count))
    try:
        yield
    finally:
        _threads.reset(token)


@cache
def usable_cores() -> int:
    """Cores allowed by the affinity mask and by any container or batch-job quota."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    limits = [cores or 1]
    for folder in _cgroups("cpu"):
        quota = _numbers(folder / "cpu.max") or (
            _numbers(folder / "cpu.cfs_quota_us") + _numbers(folder / "cpu.cfs_period_us")
        )
        if len(quota) == 2 and quota[0] > 0:
            limits.append(math.ceil(quota[0] / quota[1]))
    return min(limits)


def available_memory() -> int:
    """Bytes that can still be allocated under the machine's, container's and user's limits."""
    process = psutil.Process()
    used = process.memory_info()
    room = [psutil.virtual_memory().available]
    for folder in _cgroups("memory"):
        limit = _numbers(folder / "memory.max") or _numbers(folder / "memory.limit_in_bytes")
        if limit:
            room.append(limit[0] - _anonymous_memory(folder, used.rss))
    if hasattr(psutil, "RLIMIT_AS"):
        for kind, taken in ((psutil.RLIMIT_AS, used.vms), (psutil.RLIMIT_DATA, used.rss)):
            if (soft := process.rlimit(kind)[0]) != psutil.RLIM_INFINITY:
                room.append(soft - taken)
    # JupyterHub and Binder announce their limit in MEM_LIMIT.
    if (announced := os.environ.get("MEM_LIMIT", "")).isdigit():
        room.append(int(announced) - used.rss)
    if chosen := size_from_environment("MDWIDGETS_MEMORY"):
        room.append(chosen - used.rss)
    return max(0, min(room))


def memory_budget() -> int:
    """Bytes that one step may take: most of what is available, leaving room for the rest."""
    return int(0.8 * available_memory())


def require_memory(needed: float, what: str, remedy: str) -> None:
    """Raise `TooLargeError` unless `needed` bytes fit in the budget."""
    if needed > _ALWAYS_FITS and needed > (budget := memory_budget()):
        raise TooLargeError(
            f"{what} needs {format_bytes(needed)}, but only {format_bytes(budget)} of memory "
            f"is free for it. {remedy}"
        )


def require_stride(stride: int, needed: Callable[[int], float], what: str) -> None:
    """Raise `TooLargeError` unless ``needed(stride)`` bytes fit, naming the least stride that does.

    `needed` must not grow with the stride.
    """
    if needed(stride) > _ALWAYS_FITS:
        room = max(0.9 * memory_budget(), _ALWAYS_FITS)  # with a margin for memory's drift
        fits = bisect_left(range(2**31), True, stride, key=lambda at: needed(at) <= room)
        require_memory(needed(stride), what, f"Use stride={fits} or more.")


def in_blocks(items: Sliceable, bytes_each: float) -> list[Sliceable]:
    """`items` in stretches of about `BLOCK_BYTES`, whatever the machine and its threads."""
    size = max(1, int(BLOCK_BYTES / bytes_each))
    return [items[start : start + size] for start in range(0, len(items), size)]


@contextmanager
def collector_paused() -> Iterator[None]:
    """For work that makes millions of objects, whose search takes up to a third of its time."""
    if running := gc.isenabled():
        gc.disable()
    try:
        yield
    finally:
        if running:
            gc.enable()


def size_from_environment(name: str) -> int | None:
    """Read a size such as ``500M`` or ``2GB`` from an environment variable, in bytes."""
    text = os.environ.get(name, "").strip()
    if not text:
        return None
    digits = text.upper().removesuffix("B").removesuffix("I")
    power = "KMGT".find(digits[-1:] or "?") + 1
    with suppress(ValueError, OverflowError):
        if (size := int(float(digits[:-1] if power else digits) * 1024**power)) >= 0:
            return size
    raise SettingError(f"{name} must be a size such as 500M or 2G, not {text!r}.")


def _cgroups(controller: str) -> Iterator[Path]:
    """This process's control group and its ancestors, any of which may hold the limit."""
    try:
        lines = OWN_CGROUPS.read_text().splitlines()
    except OSError:
        return
    for line in lines:
        _, controllers, path = line.split(":", 2)
        if not controllers or controller in controllers.split(","):
            root = CGROUP_ROOT / controller if controllers else CGROUP_ROOT
            own = Path(path.lstrip("/"))
            yield from (root / part for part in (own, *own.parents))


def _numbers(path: Path) -> list[int]:
    try:
        return [int(word) for word in path.read_text().split()]
    except (OSError, ValueError):  # absent, or "max"
        return []


def _anonymous_memory(folder: Path, fallback: int) -> int:
    """A group's usage without the page cache, which the system gives back on demand."""
    with suppress(OSError, ValueError, KeyError):
        stat = dict(line.split() for line in (folder / "memory.stat").read_text().splitlines())
        return int(stat.get("anon") or stat["total_rss"])
    return fallback
