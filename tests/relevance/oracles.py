"""The method's definitions, written plainly in float64."""

from collections import Counter

import numpy as np
from scipy.spatial.distance import squareform


def labels_by_merging(tree):
    """K and the labels, from K = M down to 1."""
    n = len(tree) + 1
    labels = np.arange(n)
    yield n, labels
    for step, row in enumerate(tree):
        labels = np.where((labels == row[0]) | (labels == row[1]), n + step, labels)
        yield n - 1 - step, labels


def entropies_of(labels):
    n = len(labels)
    k, m = np.array(list(Counter(Counter(labels.tolist()).values()).items())).T
    p = k * m / n
    return -(p * np.log(k / n)).sum() / np.log(n), -(p * np.log(p)).sum() / np.log(n)


def replayed_distances(matrix, tree, linkage, labels):
    """Lance and Williams' recursion, merge by merge, until the clusters are those of `labels`."""
    d, n = squareform(matrix).astype(float), len(labels)
    size, home = np.ones(n), list(range(n))
    for row in tree[: n - len(set(labels))]:
        i, j = home[int(row[0])], home[int(row[1])]
        a, b, ab, p, q = d[i], d[j], d[i, j], size[i], size[j]
        merged = {
            "single": np.minimum(a, b),
            "complete": np.maximum(a, b),
            "average": (p * a + q * b) / (p + q),
            "weighted": (a + b) / 2,
            "centroid": (p * a**2 + q * b**2) / (p + q) - p * q * ab**2 / (p + q) ** 2,
            "median": a**2 / 2 + b**2 / 2 - ab**2 / 4,
            "ward": ((p + size) * a**2 + (q + size) * b**2 - size * ab**2) / (p + q + size),
        }[linkage]
        if linkage in ("centroid", "median", "ward"):
            merged = np.sqrt(np.abs(merged))
        d[i], d[:, i], size[i], size[j] = merged, merged, p + q, 0
        home.append(i)
    alive = np.flatnonzero(size)
    alive = alive[np.argsort(labels[alive])]
    return squareform(d[np.ix_(alive, alive)], checks=False)


def diffusion_coordinates(distances, quantile=0.1):
    kernel = np.exp(-0.5 * (squareform(distances) / np.quantile(distances, quantile)) ** 2)
    values, vectors = np.linalg.eig(kernel.astype(float) / kernel.sum(axis=1, keepdims=True))
    return vectors[:, np.argsort(-values.real)[1:3]].real


def agreement(a, b):
    """|Pearson r| of each pair of columns."""
    return np.array([abs(np.corrcoef(x, y)[0, 1]) for x, y in zip(a.T, b.T, strict=True)])
