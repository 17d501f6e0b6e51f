import numpy as np
import pytest

from mdwidgets.kernels.simd import LANES, from_lanes, to_lanes


@pytest.mark.parametrize("count", [1, LANES - 1, LANES])
@pytest.mark.parametrize("size", [1, LANES, 3 * LANES + 2])
def test_rows_go_into_lanes_and_back(count, size):
    rows = np.random.default_rng(size).random((count, size), np.float32)
    panel, back = np.full(size * LANES + 1, -1, np.float32), np.full((count + 1, size), -1, "f4")
    to_lanes(rows, panel)
    padded = rows[np.minimum(np.arange(LANES), count - 1)]
    np.testing.assert_array_equal(panel, [*padded.T.ravel(), -1])
    from_lanes(panel, back[:count])
    np.testing.assert_array_equal(back, [*rows, [-1] * size])
