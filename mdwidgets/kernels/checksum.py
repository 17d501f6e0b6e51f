"""A checksum that runs at the speed of memory, for telling arrays apart."""

import hashlib

import numpy as np
from numpy.typing import NDArray

from mdwidgets.arrays import Floats
from mdwidgets.kernels.raw_bytes import lean_kernel

_HALF = 512
# Saved results hold these checksums, so the keys never change.
_KEYS = np.frombuffer(hashlib.shake_128(b"mdwidgets").digest(8 * _HALF), "<u4").astype(np.uint32)


def checksum(values: Floats) -> bytes:
    """Bytes that stand for a contiguous array, 500 times shorter. Not proof against forgery."""
    words = values.reshape(-1).view(np.uint32)
    sums = np.empty(len(words) // len(_KEYS), np.uint64)
    whole = len(sums) * len(_KEYS)
    _block_sums(words[:whole].reshape(-1, 2, _HALF), _KEYS.reshape(2, _HALF), sums)
    return sums.tobytes() + words[whole:].tobytes()


@lean_kernel
def _block_sums(
    blocks: NDArray[np.uint32], keys: NDArray[np.uint32], sums: NDArray[np.uint64]
) -> None:
    """The NH hash of each block (Black, Halevi, Krawczyk, Krovetz and Rogaway's UMAC)."""
    for block in range(len(sums)):
        total = np.uint64(0)
        for i in range(_HALF):
            a = np.uint32(blocks[block, 0, i] + keys[0, i])
            b = np.uint32(blocks[block, 1, i] + keys[1, i])
            total += np.uint64(a) * np.uint64(b)
        sums[block] = total
