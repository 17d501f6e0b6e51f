"""BICePs in float64 by enumeration and quadrature, sharing no code with the package."""

from itertools import combinations_with_replacement

import numpy as np
from scipy.special import gammaln, logsumexp

import mdwidgets as mdw


def small(**changes):
    """Three states and four observables: few enough configurations to list."""
    arguments = {
        "prior": [0.2, 0.5, 0.3],
        "predictions": [[2, 3, 4, 5], [3, 5, 3, 6], [6, 4, 7, 3]],
        "measured": [3.1, 3.5, 4.9, 7.0],
    }
    return mdw.Ensemble(**arguments | changes)


def energy(likelihood, rows, measured, weights, sigma, shape, normalised=False, sem=False):
    """E of one type, from the replicas' predictions `rows`.

    `sigma` and `shape` broadcast against each other, and end in an axis of observables.
    """
    mean = rows.mean(axis=0)
    variance = sigma**2 + (((rows - mean) ** 2).sum(axis=0) / len(rows) ** 2 if sem else 0)
    c = np.mean(0.5 * np.log(2 * np.pi * variance), axis=-1)
    x = (1 if likelihood == "gaussian" else weights) * (mean - measured) ** 2 / (2 * variance)
    if likelihood == "single":
        return weights.sum() * c + x.sum(axis=-1)
    if likelihood in ("gaussian_sp", "gaussian"):
        return len(measured) * c + x.sum(axis=-1)
    b = shape[..., 0]
    if likelihood == "good_bad":
        mixture = np.logaddexp(np.log(0.5) - x, -np.log(2 * shape) - x / shape**2)
        return len(measured) * c - mixture.sum(axis=-1) + np.log(b)
    k = gammaln(b - 0.5) - gammaln(b) if normalised else gammaln(b / 2) - gammaln((b + 1) / 2)
    tails = b * np.log1p(x / shape).sum(axis=-1)
    return weights.sum() * (c + 0.5 * np.log(b) + k) + tails + np.log(b)


def posterior(ensemble, likelihood, replicas, sigma=None, points=200, **options):
    """The populations, those from a uniform prior, the ξ leg and the total score."""
    sigmas = np.exp(midpoints(np.log(1e-3), np.log(100), points)) if sigma is None else [sigma]
    shapes, log_measure = np.ones(1), np.zeros(1)
    if likelihood in ("good_bad", "student"):
        edges = 1 + np.r_[0, np.geomspace(1e-4, 99, 60)]
        shapes, log_measure = (edges[1:] + edges[:-1]) / 2, np.log(np.diff(edges) / 99)
    grid = np.array(sigmas)[:, None, None], shapes[None, :, None]
    types = np.array(ensemble.types)
    groups = [np.flatnonzero(types == name) for name in set(types)]
    if likelihood == "gaussian":
        groups = np.arange(len(types))[:, None]

    kept, counts, log_weights = np.flatnonzero(ensemble.prior), [], []
    for states in combinations_with_replacement(kept, replicas):
        counts.append(np.bincount(states, minlength=ensemble.n_states))
        weight = gammaln(replicas + 1) - gammaln(counts[-1] + 1).sum()
        for j in groups:
            data = ensemble.predictions[np.ix_(states, j)], ensemble.measured[j]
            e = energy(likelihood, *data, ensemble.weights[j], *grid, **options)
            weight += logsumexp(log_measure - replicas * e) - np.log(len(sigmas))
        log_weights.append(weight)
    counts, found = np.array(counts), []
    for log_prior in (np.log(ensemble.prior[kept]), np.full(len(kept), -np.log(len(kept)))):
        weights = log_weights + counts[:, kept] @ log_prior
        evidence = logsumexp(weights)
        found.append((np.exp(weights - evidence) @ counts / replicas, -evidence / replicas))
    return found[0][0], found[1][0], found[1][1], found[0][1]


def midpoints(low, high, count):
    return low + (np.arange(count) + 0.5) * (high - low) / count
