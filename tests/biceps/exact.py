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


def energy(likelihood, rows, measured, weights, sigma, shape, normalised=False, sem=False, **nmr):
    """E of one type, from the replicas' predictions `rows`.

    `sigma`, `shape` and `gamma` broadcast against each other, and end in an axis of observables.
    `lower` and `upper` are infinite on an open side, and `rho` is each row's relative σ.
    """
    r6, gamma, rho = nmr.get("r6", False), nmr.get("gamma", 1.0), nmr.get("rho", 1.0)
    lower, upper = nmr.get("lower", measured), nmr.get("upper", measured)
    power = np.where(r6, -6.0, 1.0)
    terms = rows**power
    mean = gamma * terms.mean(axis=0) ** (1 / power)
    slope = np.where(r6, mean / (6 * terms.mean(axis=0)), gamma)
    variance = (sigma * rho) ** 2 + (slope**2 * terms.var(axis=0) / len(rows) if sem else 0)
    miss = np.maximum(lower - mean, 0) + np.maximum(mean - upper, 0)
    x = (1 if likelihood == "gaussian" else weights) * miss**2 / (2 * variance)
    shares = weights if likelihood in ("single", "student") else np.ones(len(measured))
    c = np.mean(0.5 * np.log(2 * np.pi * variance / rho**2), axis=-1)
    base = shares.sum() * c + (shares * np.log(rho)).sum()
    peak, b = 1 / np.sqrt(2 * np.pi * variance), shape[..., 0]
    if likelihood == "good_bad":
        mixture = np.logaddexp(np.log(0.5) - x, -np.log(2 * shape) - x / shape**2)
        own, peak = np.log(b) - mixture.sum(axis=-1), peak * (0.5 + 0.5 / shape)
    elif likelihood == "student":
        k = gammaln(b - 0.5) - gammaln(b) if normalised else gammaln(b / 2) - gammaln((b + 1) / 2)
        tails = b * np.log1p(x / shape).sum(axis=-1)
        own = weights.sum() * (0.5 * np.log(b) + k) + tails + np.log(b)
        peak = peak / np.sqrt(shape) / np.exp(k)[..., None]
    else:
        own = x.sum(axis=-1)
    width = np.where(np.isinf(upper - lower), 100, upper - lower)
    return base + own + (shares * np.log1p(width * peak)).sum(axis=-1)


def nmr_terms(ensemble, rows, likelihood, relative_errors=False):
    """`energy`'s keywords for the `rows` of one type."""
    low, high, r6 = ensemble.lower[rows], ensemble.upper[rows], ensemble.r6[rows]
    point, distance = np.isnan(low) & np.isnan(high), r6 | (ensemble.types[rows[0]] == "noe")
    low = np.where(np.isnan(low), np.where(distance, 0, -np.inf), low)
    high = np.where(np.isnan(high), np.inf, high)
    low, high = (np.where(point, ensemble.measured[rows], end) for end in (low, high))
    rho = np.ones(len(rows))
    if relative_errors:
        shares = ensemble.weights[rows] if likelihood in ("single", "student") else rho
        rho = ensemble.errors[rows] / np.prod(ensemble.errors[rows] ** (shares / shares.sum()))
    return {"r6": r6, "lower": low, "upper": high, "rho": rho}


def posterior(
    ensemble,
    likelihood,
    replicas,
    sigma=None,
    points=200,
    sigma_range=(1e-3, 100),
    calibrate=None,
    relative_errors=False,
    **options,
):
    """The populations, those from a uniform prior, the ξ leg and the total score."""
    sigmas = np.exp(midpoints(*np.log(sigma_range), points)) if sigma is None else [sigma]
    shapes, log_measure = np.ones(1), np.zeros(1)
    if likelihood in ("good_bad", "student"):
        edges = 1 + np.r_[0, np.geomspace(1e-4, 99, 24 if calibrate else 60)]
        shapes, log_measure = (edges[1:] + edges[:-1]) / 2, np.log(np.diff(edges) / 99)
    grid = np.array(sigmas)[:, None, None], shapes[None, :, None]
    types = np.array(ensemble.types)

    def log_evidence(states, name):
        """Of one type, over its σ and shape, and last its γ."""
        rows = np.flatnonzero(types == name)
        nmr = nmr_terms(ensemble, rows, likelihood, relative_errors)
        gammas = 10 ** midpoints(-1, 1, 160) if name == calibrate else np.ones(1)
        logs = np.zeros(len(gammas))
        for j in np.arange(len(rows))[:, None] if likelihood == "gaussian" else [slice(None)]:
            data = ensemble.predictions[np.ix_(states, rows[j])], ensemble.measured[rows[j]]
            own = {key: value[j] for key, value in nmr.items()}
            own["gamma"] = gammas[:, None, None, None]
            e = energy(likelihood, *data, ensemble.weights[rows[j]], *grid, **options, **own)
            logs += logsumexp(log_measure - replicas * e, axis=(1, 2)) - np.log(len(sigmas))
        return logsumexp(logs) - np.log(len(gammas))

    kept, counts, log_weights = np.flatnonzero(ensemble.prior), [], []
    for states in combinations_with_replacement(kept, replicas):
        counts.append(np.bincount(states, minlength=ensemble.n_states))
        weight = gammaln(replicas + 1) - gammaln(counts[-1] + 1).sum()
        weight += sum(log_evidence(states, name) for name in set(types))
        log_weights.append(weight)
    counts, found = np.array(counts), []
    for log_prior in (np.log(ensemble.prior[kept]), np.full(len(kept), -np.log(len(kept)))):
        weights = log_weights + counts[:, kept] @ log_prior
        evidence = logsumexp(weights)
        found.append((np.exp(weights - evidence) @ counts / replicas, -evidence / replicas))
    return found[0][0], found[1][0], found[1][1], found[0][1]


def midpoints(low, high, count):
    return low + (np.arange(count) + 0.5) * (high - low) / count
