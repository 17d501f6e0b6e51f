"""Diffusion maps of frames and of clusters, in bounded time and memory.

With a narrow kernel the leading coordinates hang on a few rare frames, so a small set of
landmarks gives a different map. Up to `MOST_POINTS` points are therefore embedded exactly.
"""

from dataclasses import dataclass

import numpy as np

from mdwidgets.analysis.relevance.curve import IDENTICAL
from mdwidgets.analysis.relevance.tree import LINKAGES
from mdwidgets.analysis.rmsd import Centred, condensed, cross
from mdwidgets.arrays import Doubles, Floats, Ints, even_sample
from mdwidgets.io.archive import record
from mdwidgets.kernels import relevance as kernels
from mdwidgets.runtime.parallel import checkpoint, map_tasks, stop_flag
from mdwidgets.runtime.progress import Progress
from mdwidgets.runtime.resources import in_blocks, require_memory

MOST_POINTS = 10_000

_DENSE = 100  # below this a dense solver is quicker than Lanczos iteration
_FLOOR = -80.0  # of the kernel's exponent, since denormal numbers are slow


@record("relevance.diffusion_map")
@dataclass(frozen=True, eq=False)
class DiffusionMap:
    """The first two non-trivial diffusion coordinates of some points.

    Attributes
    ----------
    coordinates
        (points, 2), each scaled to [−1, 1]. NaN where there are too few distinct points, or
        more clusters than can be embedded.
    width
        The kernel's ε, a quantile of the distances, in Å.
    disconnected
        Whether a coordinate only sets a few outliers apart, or the points fall into three or
        more groups that the kernel does not join.
    """

    coordinates: Floats
    width: float
    disconnected: bool


def embed(distances: Floats, n: int, quantile: float) -> DiffusionMap:
    """The map of `n` points from their condensed distances. It runs as one task."""
    return _scaled(*_modes(distances, n, quantile))


def map_frames(matrix: Floats, frames: Centred, quantile: float, report: Progress) -> DiffusionMap:
    """The map of frames. Past `MOST_POINTS`, Nyström's formula extends that of as many."""
    n = len(frames)
    if n <= MOST_POINTS:
        return map_tasks(lambda d: embed(d, n, quantile), [matrix], report)[0]
    marks = frames[even_sample(n, MOST_POINTS)]
    values, vectors, width = map_tasks(
        lambda points: _modes(condensed(points), MOST_POINTS, quantile),
        [marks],
        report.span(0, 0.5),
    )[0]
    if not width:
        return no_map(n)

    def extend(block: range) -> Doubles:
        """One step of the walk to the landmarks, which gives λ times the coordinates."""
        kernel = np.square(cross(frames[block.start : block.stop], marks))
        kernel -= kernel.min(axis=1, keepdims=True)  # or a distant frame's whole row would vanish
        _gaussian(kernel, width)
        steps = [np.einsum("ij,j->i", kernel, v.astype(np.float32)) for v in vectors.T]
        return np.transpose(steps) / kernel.sum(axis=1, keepdims=True, dtype=np.float64)

    extended = map_tasks(extend, in_blocks(range(n), 4 * MOST_POINTS), report.span(0.5, 1))
    return _scaled(values, np.concatenate(extended), width)


def no_map(n: int) -> DiffusionMap:
    """What stands for the map of `n` points that cannot be embedded."""
    return DiffusionMap(np.full((n, 2), np.nan, np.float32), 0.0, False)


def cluster_distances(matrix: Floats, tree: Doubles, linkage: str, labels: Ints) -> Floats:
    """The linkage's own distances between the clusters of a cut of its tree, condensed."""
    sizes = np.bincount(labels)
    _require_matrices(2, len(sizes))
    shares: Doubles
    if linkage in ("single", "complete"):
        shares = np.ones(len(labels))
    elif linkage in ("weighted", "median"):
        shares = 0.5 ** kernels.cut(np.array(tree), len(sizes))[1]
    else:
        shares = 1 / sizes[labels]
    order, method = np.argsort(labels, kind="stable"), LINKAGES.index(linkage)
    out = kernels.cluster_distances(matrix, method, np.array(labels), order, shares, stop_flag())
    checkpoint()
    return out


def _modes(distances: Floats, n: int, quantile: float) -> tuple[Doubles, Doubles, float]:
    """Two eigenvalues and right eigenvectors of the row-normalised kernel, and its width."""
    _require_matrices(1, n)
    kernel, width = np.empty_like(distances), _width(distances, quantile)
    if not width:
        return np.zeros(2), np.zeros((n, 2)), 0.0
    for block, out in zip(in_blocks(distances, 8), in_blocks(kernel, 8), strict=True):
        _gaussian(np.square(block, out=out), width)
    root = np.sqrt(kernels.symmetric_product(kernel, np.ones(n)))
    values, vectors = _leading_pair(kernel, root)
    order = np.argsort(-values)
    return values[order], vectors[:, order] / root[:, None], width


def _leading_pair(kernel: Floats, root: Doubles) -> tuple[Doubles, Doubles]:
    """Eigenpairs of the walk's symmetric form, whose trivial eigenvector is `root`."""
    from scipy.linalg import eigh
    from scipy.sparse.linalg import ArpackError, LinearOperator, eigsh
    from scipy.spatial.distance import squareform

    n = len(root)
    # Taken out, so that it cannot mix with the next ones when the points are disconnected.
    trivial = root / np.sqrt((root * root).sum())
    if n < _DENSE:
        symmetric = (squareform(kernel) + np.eye(n)) / np.outer(root, root)
        return eigh(symmetric - np.outer(trivial, trivial), subset_by_index=(n - 2, n - 1))

    def product(vector: Doubles) -> Doubles:
        checkpoint()
        walked = kernels.symmetric_product(kernel, vector / root) / root
        return walked - trivial * (trivial * vector).sum()

    operator = LinearOperator((n, n), product, dtype=np.float64)
    start = np.random.default_rng(0).normal(size=n)
    for tolerance in (1e-6, 1e-3):  # the second for when many eigenvalues crowd together at 1
        try:
            return eigsh(operator, 2, which="LA", v0=start, ncv=24, tol=tolerance, maxiter=25)
        except ArpackError:
            continue
    return np.zeros(2), np.zeros((n, 2))


def _width(distances: Floats, quantile: float) -> float:
    """A quantile of the distances. If that is 0, of those that are not; 0 if all are."""
    width = _quantile(distances, quantile)
    if width < IDENTICAL:
        width = _quantile(distances[distances >= IDENTICAL], quantile)
    return width


def _quantile(values: Floats, quantile: float) -> float:
    """NumPy's quantile. A sample brackets it, which spares one long copy and partial sort."""
    if len(values) <= 2**18:
        return float(np.quantile(values, quantile)) if len(values) else 0.0
    sample = values[np.random.default_rng(0).integers(len(values), size=2**16)]
    low, high = np.quantile(sample, np.clip([quantile - 0.01, quantile + 0.01], 0, 1))
    place, near = quantile * (len(values) - 1), []
    for block in in_blocks(values, 8):  # each value, and its masks
        checkpoint()
        above = block >= np.float32(low)
        place -= len(block) - np.count_nonzero(above)
        near.append(block[above & (block <= np.float32(high))])
    inside = np.concatenate(near)
    if 0 <= place < len(inside) - 1:
        return float(np.quantile(inside, place / (len(inside) - 1)))
    return float(np.quantile(values, quantile))


def _gaussian(squares: Floats, width: float) -> None:
    checkpoint()
    squares *= np.float32(-0.5 / width**2)
    np.exp(np.maximum(squares, _FLOOR, out=squares), out=squares)


def _scaled(values: Doubles, vectors: Doubles, width: float) -> DiffusionMap:
    n = len(vectors)
    coordinates = np.full((n, 2), np.nan, np.float32)
    disconnected = values[1] > 1 - 1e-6
    for axis, vector in enumerate(vectors.T):
        if values[axis] > 1e-6 and np.ptp(vector) > 0:
            scaled = 2 * (vector - vector.min()) / np.ptp(vector) - 1
            coordinates[:, axis] = scaled if np.median(scaled) <= 0 else -scaled
            # Outliers: a hundredth of the points, which the walk seldom leaves, make the variance.
            squares = np.sort(np.square(scaled - scaled.mean()))
            few = squares[-max(1, n // 100) :].sum() > 0.8 * squares.sum()
            disconnected |= few and values[axis] > 0.9
    return DiffusionMap(coordinates, width, bool(disconnected))


def _require_matrices(count: int, n: int) -> None:
    require_memory(
        count * 2 * n * n,
        f"The diffusion map of {n:,} points",
        "Use a larger stride, or checks=False.",
    )
