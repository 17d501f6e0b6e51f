"""Two-dimensional maps of a set of frames: principal components, NMDS and their clusters."""

import numpy as np

from mdwidgets.arrays import Doubles, Ints
from mdwidgets.runtime.parallel import checkpoint

MOST_CLUSTERS = 10


def principal_axes(rows: Doubles, weights: Doubles) -> tuple[Doubles, Doubles, Doubles]:
    """The weighted mean (d,), the first two axes (2, d) and their shares of the variance (2,)."""
    from scipy.linalg import eigh

    weights = weights / weights.sum() if weights.any() else np.full(len(rows), 1 / len(rows))
    mean = weights @ rows
    scaled = (rows - mean) * np.sqrt(weights)[:, None]
    wide = 2 < len(rows) < rows.shape[1]  # then the frames' own Gram matrix is the smaller
    gram = scaled @ scaled.T if wide else scaled.T @ scaled
    values, vectors = eigh(gram, subset_by_index=(len(gram) - 2, len(gram) - 1))
    axes = (scaled.T @ vectors if wide else vectors).T[::-1]
    lengths = np.linalg.norm(axes, axis=1) * np.sign(axes[[0, 1], np.abs(axes).argmax(axis=1)])
    axes = axes / np.where(lengths == 0, 1, lengths)[:, None]
    return mean, axes, np.maximum(values[::-1], 0) / (np.trace(gram) or 1)


def best_clusters(points: Doubles) -> tuple[Ints, float]:
    """Complete-linkage labels with the best mean silhouette of 2 to 10 clusters, and that mean.

    Labels count from 0, from left to right. Points that cannot be split get one label and NaN.
    """
    from scipy.cluster.hierarchy import fcluster, linkage
    from scipy.spatial.distance import pdist, squareform

    best, labels = -np.inf, np.zeros(len(points), np.int64)
    distances = pdist(points)
    if len(points) < 3 or distances.max() < 1e-4:
        return labels, np.nan
    tree, square = linkage(distances, "complete"), squareform(distances)
    for k in range(2, min(MOST_CLUSTERS, len(points) - 1) + 1):
        trial = fcluster(tree, k, "maxclust") - 1
        if trial.max() and (score := silhouette(square, trial)) > best:
            best, labels = score, trial
    centres = np.bincount(labels, points[:, 0]) / np.bincount(labels)
    return np.argsort(np.argsort(centres))[labels], best if labels.any() else np.nan


def silhouette(distances: Doubles, labels: Ints) -> float:
    """The mean silhouette of labels 0, 1, …, given the square matrix of distances."""
    rows, sizes = np.arange(len(labels)), np.bincount(labels)
    totals = np.stack([distances[labels == k].sum(axis=0) for k in range(len(sizes))], axis=1)
    within = totals[rows, labels] / np.maximum(sizes[labels] - 1, 1)
    totals[rows, labels] = np.inf
    nearest = (totals / sizes).min(axis=1)
    scores = (nearest - within) / np.maximum(np.maximum(nearest, within), 1e-300)
    return float(np.where(sizes[labels] > 1, scores, 0).mean())


def nmds(distances: Doubles) -> tuple[Doubles, float]:
    """Kruskal's non-metric scaling of condensed distances: points (n, 2) and their stress-1.

    SMACOF from the classical solution. The ranks never change, so they are sorted only once.
    """
    from scipy.linalg import eigh
    from scipy.optimize import isotonic_regression
    from scipy.spatial.distance import pdist, squareform

    square = squareform(distances) ** 2
    n = len(square)
    if n < 2 or not distances.any():
        return np.zeros((n, 2)), 0.0
    gram = -0.5 * (square - square.mean(axis=0) - square.mean(axis=1)[:, None] + square.mean())
    values, vectors = eigh(gram, subset_by_index=(n - 2, n - 1))
    points = (vectors * np.sqrt(np.maximum(values, 0)))[:, ::-1]
    order, size = np.argsort(distances, kind="stable"), _norm(distances)
    fitted, previous = np.empty(len(distances)), np.inf
    for remaining in range(200, -1, -1):
        checkpoint()
        mapped = pdist(points)
        fitted[order] = isotonic_regression(mapped[order]).x
        stress = _norm(mapped - fitted) / _norm(mapped)
        if previous - stress < 2e-5 or not remaining:
            break
        previous = stress
        pulls = squareform(fitted * (size / _norm(fitted)) / np.maximum(mapped, 1e-12))
        pulled = np.einsum("ij,kj->ik", pulls, points.T.copy())
        points = (pulls.sum(axis=1)[:, None] * points - pulled) / n
    return points, stress


def _norm(values: Doubles) -> float:
    # Not through BLAS, whose threads would spin beside the tasks' own on such small sums.
    return float(np.sqrt(np.einsum("i,i", values, values)))
