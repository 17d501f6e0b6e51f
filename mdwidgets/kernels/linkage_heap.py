"""A binary heap of the names 0 … n − 1, ordered by values that may change."""

import numpy as np

from mdwidgets.arrays import Doubles, Ints
from mdwidgets.kernels.compiling import kernel

NAME, PLACE = range(2)
"""A heap is an array (2, n): the name at each place, and the place of each name."""


@kernel
def heap_of(values: Doubles) -> Ints:
    """A heap of all of `values`. The smallest is ``heap[NAME, 0]``."""
    heap = np.empty((2, len(values)), np.int64)
    for name in range(len(values)):
        heap[NAME, name] = heap[PLACE, name] = name
    for place in range(len(values) // 2 - 1, -1, -1):
        _sink(heap, len(values), values, place)
    return heap


@kernel
def pop(heap: Ints, size: int, values: Doubles) -> None:
    """Remove the smallest of the heap's `size` entries."""
    _swap(heap, np.int64(0), size - 1)
    _sink(heap, size - 1, values, np.int64(0))


@kernel
def settle(heap: Ints, size: int, values: Doubles, name: int) -> None:
    """Restore the order after ``values[name]`` has changed."""
    place = heap[PLACE, name]
    while place and values[heap[NAME, (place - 1) // 2]] > values[name]:
        _swap(heap, place, (place - 1) // 2)
        place = (place - 1) // 2
    _sink(heap, size, values, place)


@kernel
def _sink(heap: Ints, size: int, values: Doubles, place: int) -> None:
    while 2 * place + 1 < size:
        child = 2 * place + 1
        if child + 1 < size and values[heap[NAME, child + 1]] < values[heap[NAME, child]]:
            child += 1
        if values[heap[NAME, place]] <= values[heap[NAME, child]]:
            return
        _swap(heap, place, child)
        place = child


@kernel
def _swap(heap: Ints, a: int, b: int) -> None:
    heap[NAME, a], heap[NAME, b] = heap[NAME, b], heap[NAME, a]
    heap[PLACE, heap[NAME, a]], heap[PLACE, heap[NAME, b]] = a, b
