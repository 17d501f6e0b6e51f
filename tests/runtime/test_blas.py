import threading

import numpy as np  # noqa: F401  (which loads the library)
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from mdwidgets.runtime.blas import serial_blas


def threads():
    own = [entry for entry in threadpool_info() if "numpy" in entry["filepath"]]
    return {entry["num_threads"] for entry in own if entry.get("threading_layer") == "pthreads"}


def test_no_limit_is_left_behind_by_analyses_that_overlap_or_fail():
    if not threads():
        pytest.skip("this NumPy does not bring its own OpenBLAS")
    started, release = threading.Event(), threading.Event()

    @serial_blas
    def slow():
        started.set()
        release.wait()

    @serial_blas
    def failing():
        other.start()
        started.wait()
        raise KeyError(threads())

    other = threading.Thread(target=slow)
    with threadpool_limits(3, "blas"):
        with pytest.raises(KeyError, match=r"\{1\}"):
            failing()
        release.set()
        other.join()
        assert threads() == {3}
