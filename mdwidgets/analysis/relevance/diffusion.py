"""Diffusion maps of frames and of clusters, in bounded time and memory.

Up to `LANDMARKS` points are embedded exactly. With more, evenly spaced landmarks are, and
Nyström's formula places the rest from their distances to those.
"""

from dataclasses import dataclass

import numpy as np

from mdwidgets.analysis.relevance.curve import IDENTICAL
from mdwidgets.analysis.relevance.tree import LINKAGES
from mdwidgets.io.archive import record
from mdwidgets.kernels.linkage import CENTROID, COMPLETE, SINGLE, WARD
from mdwidgets.kernels.relevance import cut, pool_distances
from mdwidgets.kernels.rmsd import Ints
from mdwidgets.kernels.superpose import Doubles, Floats
from mdwidgets.runtime.parallel import checkpoint, stop_flag

LANDMARKS = 1000

_DENSE = 150  # below this a dense solver is quicker than Lanczos iteration
_BLOCK = 1024
_TRAPPED = 1e-3  # a walk that takes a thousand steps to cross a gap does not cross it


@record("relevance.diffusion_map")
@dataclass(frozen=True, eq=False)
class DiffusionMap:
    """The first two non-trivial diffusion coordinates of some points.

    Attributes
    ----------
    coordinates
        (points, 2), each scaled to [−1, 1]. NaN where there are too few distinct points.
    width
        The kernel's ε: the 0.1 quantile of the distances.
    disconnected
        Whether some points lie so far from the rest that the first coordinate marks them alone.
    """

    coordinates: Floats
    width: float
    disconnected: bool


def landmarks(count: int) -> Ints:
    """Which of `count` points are embedded exactly."""
    return np.linspace(0, count - 1, min(count, LANDMARKS)).round().astype(np.int64)


def embed(distances: Floats) -> DiffusionMap:
    """The map of some points, from their distances to the `landmarks`, (points, landmarks)."""
    count, marks = len(distances), landmarks(len(distances))
    coordinates = np.full((count, 2), np.nan, np.float32)
    among = distances[marks]
    pairs = among[np.tri(len(marks), k=-1, dtype=bool)]
    if not (pairs >= IDENTICAL).any():
        return DiffusionMap(coordinates, 0.0, False)
    width = float(np.quantile(pairs, 0.1))
    if width < IDENTICAL:
        width = float(np.quantile(pairs[pairs >= IDENTICAL], 0.1))
    values, vectors = _leading_modes(among, width)
    if count > len(marks):
        vectors = np.concatenate(
            [_extend(distances[at : at + _BLOCK], width, vectors) for at in range(0, count, _BLOCK)]
        )
    for axis, vector in enumerate(vectors.T):
        if values[axis] > 1e-6 and np.ptp(vector) > 0:
            scaled = 2 * (vector - vector.min()) / np.ptp(vector) - 1
            coordinates[:, axis] = scaled if np.median(scaled) <= 0 else -scaled
    return DiffusionMap(coordinates, width, bool(values[0] > 1 - _TRAPPED))


def _leading_modes(distances: Floats, width: float) -> tuple[Doubles, Doubles]:
    """Two eigenvalues, and right eigenvectors, of the kernel with its rows normalised."""
    from scipy.linalg import eigh
    from scipy.sparse.linalg import ArpackError, LinearOperator, eigsh

    n = len(distances)
    kernel = np.square(distances, dtype=np.float64)
    kernel *= -0.5 / width**2
    np.exp(np.maximum(kernel, -300, out=kernel), out=kernel)  # denormal numbers are slow
    root = np.sqrt(kernel.sum(axis=1))
    # This symmetric form has the same eigenvalues. Taking its known first eigenvector out
    # keeps that from mixing with the next ones when the points are disconnected.
    trivial = root / np.sqrt((root * root).sum())

    def product(vector: Doubles) -> Doubles:
        checkpoint()
        # einsum stays off BLAS, whose threads would compete with the tasks'.
        walked = np.einsum("ij,j->i", kernel, vector / root) / root
        return walked - trivial * (trivial * vector).sum()

    def dense() -> tuple[Doubles, Doubles]:
        symmetric = kernel / np.outer(root, root) - np.outer(trivial, trivial)
        return eigh(symmetric, subset_by_index=(n - 2, n - 1))

    if n < _DENSE:
        values, vectors = dense()
    else:
        start = np.random.default_rng(0).normal(size=n)
        operator = LinearOperator((n, n), product, dtype=np.float64)
        try:
            values, vectors = eigsh(operator, 2, which="LA", v0=start, tol=1e-9, maxiter=30)
        except ArpackError:  # many eigenvalues crowd together at 1
            values, vectors = dense()
    order = np.argsort(-values)
    return values[order], vectors[:, order] / root[:, None]


def _extend(distances: Floats, width: float, vectors: Doubles) -> Doubles:
    """One step of the walk from each point to the landmarks: λ times its coordinates."""
    checkpoint()
    kernel = np.square(distances)
    kernel -= kernel.min(axis=1, keepdims=True)  # or a distant point's whole row would vanish
    kernel *= np.float32(-0.5 / width**2)
    np.exp(np.maximum(kernel, -60, out=kernel), out=kernel)
    steps = [np.einsum("ij,j->i", kernel, v.astype(np.float32)) for v in vectors.T]
    return np.transpose(steps).astype(np.float64) / kernel.sum(axis=1, keepdims=True)


def cluster_distances(matrix: Floats, tree: Doubles, linkage: str, labels: Ints) -> Floats:
    """The linkage's own distance from each cluster of a cut to the landmark clusters, (K, L).

    Each of the seven recursions has a closed form in the distances between frames, so the
    merges need not be replayed.
    """
    sizes = np.bincount(labels)
    method, marks = LINKAGES.index(linkage), landmarks(len(sizes))
    if method in (SINGLE, COMPLETE):
        shares = np.ones(len(labels))
    elif linkage in ("weighted", "median"):
        shares = 0.5 ** cut(np.array(tree), len(sizes))[1]
    else:
        shares = 1 / sizes[labels]
    columns = np.full(len(sizes), -1, np.int64)
    columns[marks] = np.arange(len(marks))
    order = np.argsort(labels, kind="stable")
    out, mirrored, within = pool_distances(
        matrix, method, np.array(labels), order, shares, columns, stop_flag()
    )
    checkpoint()
    {SINGLE: np.minimum, COMPLETE: np.maximum}.get(method, np.add)(out, mirrored.T, out=out)
    if method >= CENTROID:
        spread, counts = within.astype(np.float32), sizes.astype(np.float32)
        out -= spread[:, None]
        out -= spread[marks]
        if method == WARD:
            out /= 0.5 / counts[:, None] + 0.5 / counts[marks]
        np.sqrt(np.maximum(out, 0, out=out), out=out)
    out[marks, np.arange(len(marks))] = 0
    return out
