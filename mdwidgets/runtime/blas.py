"""Keep BLAS on one thread while an analysis runs.

After each product its idle threads spin for tens of milliseconds, on the cores that the
analysis's own tasks need. The limit may be the whole process's, and only the thread that set it
can lift it, so of analyses that overlap only the first sets one.
"""

import sys
import threading
from collections.abc import Callable
from functools import cache, wraps
from typing import Any, ParamSpec, TypeVar

from threadpoolctl import ThreadpoolController

P = ParamSpec("P")
R = TypeVar("R")

_limiting = threading.Lock()


def serial_blas(function: Callable[P, R]) -> Callable[P, R]:
    """Decorate a function that does its own threading."""

    @wraps(function)
    def limited(*args: P.args, **options: P.kwargs) -> R:
        if not _limiting.acquire(blocking=False):
            return function(*args, **options)
        try:
            with _libraries("scipy.linalg" in sys.modules).limit(limits=1):
                return function(*args, **options)
        finally:
            _limiting.release()

    return limited


@cache
def _libraries(with_scipy: bool) -> Any:
    """Searching is slow, so it is done again only once SciPy has brought its own copy."""
    return ThreadpoolController().select(user_api="blas")
