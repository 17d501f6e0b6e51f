"""The decorators of every kernel."""

from collections.abc import Callable
from typing import Any

from numba import config
from numba.core import event
from numba.core.registry import CPUDispatcher
from numba.extending import typeof_impl

from mdwidgets.kernels.cache import KernelCache
from mdwidgets.kernels.linking import callee_type
from mdwidgets.runtime.resources import collector_paused


class Kernel(CPUDispatcher):
    """What ``numba.njit`` returns, with a cache that processes share and cheaper inner calls."""

    def __init__(self, function: Any, options: dict[str, Any]) -> None:
        super().__init__(function, locals={}, targetoptions=options)
        self._cache = KernelCache(function)
        self.callee_type = callee_type(function, options)

    def compile(self, signature: Any) -> Any:
        """Load or compile one signature. If another process is compiling it, wait and load."""
        # To a listener, which tells the user, waiting for the compiler is compiling.
        details = {"dispatcher": self, "args": signature, "return_type": None}
        waiting = event.trigger_event("numba:compile", details)
        with self._cache.claim(signature, waiting), collector_paused():
            return super().compile(signature)


typeof_impl.register(Kernel)(lambda value, _: value.callee_type)


def compiled(**options: Any) -> Callable[[Any], Any]:
    """``numba.njit`` with `options`: cached, serial, and releasing the GIL."""
    usual = {"nopython": True, "nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    return lambda function: function if config.DISABLE_JIT else Kernel(function, usual | options)


kernel = compiled()

inlined = compiled(forceinline=True)
"""For a kernel's small helpers, so that vectors stay in registers."""

summing = compiled(fastmath={"reassoc", "contract"})
"""For long sums, which vectorise only if they may be reordered."""
