"""The decorators of every kernel."""

import hashlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from numba import njit

_SOURCES = hashlib.sha256(
    b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
).hexdigest()


def compiled(**options: Any) -> Callable[[Any], Any]:
    """``numba.njit`` with `options`: cached, serial, and releasing the GIL."""

    def decorate(function: Any) -> Any:
        dispatcher = njit(**{"cache": True, "nogil": True, "error_model": "numpy"} | options)(
            function
        )
        # Numba checks only the file that defines a kernel. After an upgrade that changed one of
        # its callees it would run the old code, so tie the cache to all the kernels' files.
        with suppress(AttributeError):  # there is no cache under NUMBA_DISABLE_JIT
            index = dispatcher._cache._cache_file
            index._source_stamp = (index._source_stamp, _SOURCES)
        return dispatcher

    return decorate


kernel = compiled()

inlined = compiled(forceinline=True)
"""For a kernel's small helpers, so that vectors stay in registers."""

summing = compiled(fastmath={"reassoc", "contract"})
"""For long sums, which vectorise only if they may be reordered."""
