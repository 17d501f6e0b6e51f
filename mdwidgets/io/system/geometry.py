"""Distances in a few sample frames, between the nearest images where there is a box."""

from itertools import product
from typing import Any

import numpy as np

from mdwidgets.arrays import Bools, Doubles, Floats, Ints
from mdwidgets.io.formats.base import Chunk
from mdwidgets.kernels import periodic


def separations(frames: Chunk, first: Any, second: Any) -> Doubles:
    """The distances (frames, pairs) between the nearest images of pairs of atoms."""
    pairs = np.stack(np.broadcast_arrays(first, second), axis=-1).reshape(-1, 2).astype(np.int64)
    out = np.empty((len(frames.xyz), len(pairs)))
    for xyz, box, row in zip(frames.xyz, frames.boxes, out, strict=True):
        if box.any():
            periodic.distances(xyz, box, pairs, np.empty(periodic.CELL), row)
        else:  # spares those without a box the wait for the compiler
            row[:] = np.linalg.norm(xyz[pairs[:, 0]] - xyz[pairs[:, 1]], axis=1)
    return out


def shortest(frames: Chunk, first: Any, second: Any) -> Doubles:
    """(pairs,): the least of the `separations` of each pair."""
    return np.fmin.reduce(separations(frames, first, second))


def as_stored(frames: Chunk) -> Chunk:
    """The same frames without their boxes."""
    return Chunk(frames.xyz, np.zeros_like(frames.boxes))


def some_atoms(frames: Chunk, atoms: Ints) -> Chunk:
    """A copy of some atoms."""
    return Chunk(frames.xyz.take(atoms, axis=1), frames.boxes)


def real_boxes(boxes: Floats) -> Bools:
    """(frames,): which boxes are large enough to be meant."""
    vectors = np.nan_to_num(boxes, posinf=0, neginf=0).reshape(-1, 3, 3).astype(float)
    edges = np.linalg.norm(vectors, axis=2).min(axis=1)
    return (edges >= periodic.SMALLEST_BOX) & (abs(np.linalg.det(vectors)) > 100)


def close_pairs(xyz: Floats, box: Floats, cutoff: float) -> Ints:
    """(pairs, 2): the rows of `xyz` that have images within `cutoff` Å of each other."""
    from scipy.spatial import cKDTree

    rows = np.flatnonzero(np.isfinite(xyz).all(axis=1))
    points = xyz[rows].astype(float)
    if real_boxes(box[None])[0]:
        vectors = box.reshape(3, 3).astype(float)
        inverse = np.linalg.inv(vectors)
        inside, margin = points @ inverse % 1, cutoff * np.linalg.norm(inverse, axis=0)
        images = inside + np.array(list(product((0, -1, 1), repeat=3)))[:, None]
        near = ((images > -margin) & (images < 1 + margin)).all(axis=2)
        points, rows = images[near] @ vectors, rows[near.nonzero()[1]]
    return distinct_pairs(rows[cKDTree(points).query_pairs(cutoff, output_type="ndarray")])


def distinct_pairs(pairs: Ints) -> Ints:
    """(pairs, 2): each pair of different atoms once, with the lower one first."""
    low, high = pairs.min(axis=1), pairs.max(axis=1)
    codes = np.unique((low << 32 | high)[low < high])
    return np.stack([codes >> 32, codes & 0xFFFFFFFF], axis=1)
