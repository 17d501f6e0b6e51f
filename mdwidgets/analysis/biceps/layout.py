"""An ensemble and its likelihood, laid out for the kernels."""

import numpy as np
from numpy.typing import NDArray

from mdwidgets.analysis.biceps.marginal import integrated
from mdwidgets.analysis.biceps.settings import LIKELIHOODS, Posterior
from mdwidgets.analysis.ensemble.ensemble import Ensemble
from mdwidgets.arrays import Bools, Doubles, Floats
from mdwidgets.errors import DataError
from mdwidgets.kernels.biceps_energy import Model
from mdwidgets.kernels.simd import LANES
from mdwidgets.runtime.resources import require_memory

_LARGEST_DEVIATION = 1e15  # in units of σ, so that sums of squares fit in float32
_DISTANCES = (1e-4, 1e4)  # whose −6th powers fit in float32


def rows_by_type(ensemble: Ensemble) -> list[NDArray[np.intp]]:
    """The observables of each type, in the order of `Ensemble.type_names`."""
    rows: dict[str, list[int]] = {}
    for row, name in enumerate(ensemble.types):
        rows.setdefault(name, []).append(row)
    return [np.array(each) for each in rows.values()]


def is_distance(ensemble: Ensemble) -> Bools:
    """(J,) whether an observable is a distance."""
    units = ensemble.units
    return ensemble.r6 | np.array([units[name] == "Å" for name in ensemble.types])


def levelled_prior(ensemble: Ensemble) -> Doubles | None:
    """The prior with every populated macrostate made equally likely, if there are several."""
    if ensemble.macrostates is None:
        return None
    mass = np.bincount(ensemble.macrostates, ensemble.prior)
    if (groups := np.count_nonzero(mass)) < 2:
        return None
    return ensemble.prior / np.where(mass > 0, mass, 1)[ensemble.macrostates] / groups


def factor_limits(ensemble: Ensemble, calibrate: tuple[str, ...]) -> Doubles:
    """(types, 2): the range of each γ, which is 1 unless its type is calibrated.

    It is a factor of ten either side of the power of ten nearest the data's own scale. So it
    suits any units, and its width, on which the score depends, is the same for every model.
    """
    limits = np.ones((len(ensemble.type_names), 2))
    for kind, rows in enumerate(rows_by_type(ensemble)):
        if ensemble.type_names[kind] in calibrate:
            ours = np.sqrt(ensemble.prior @ ensemble.predictions[:, rows] ** 2).mean()
            theirs = np.abs(ensemble.measured[rows]).mean()
            if not (ours > 0 and 1e-20 < theirs / ours < 1e20):
                raise DataError(
                    f"No factor brings the predictions of {ensemble.type_names[kind]!r} to its "
                    "measurements, as one or the other is all zero. Leave it out of calibrate."
                )
            limits[kind] = 10.0 ** (np.round(np.log10(theirs / ours)) + np.array([-1, 1]))
    return limits


def padded_width(ensemble: Ensemble) -> int:
    """The number of columns in the kernels' layout."""
    return sum(_padded(len(rows)) for rows in rows_by_type(ensemble))


def pack(ensemble: Ensemble, posterior: Posterior) -> Model:
    """The kernels' view of the states whose prior is above zero."""
    kept, groups = np.flatnonzero(ensemble.prior), rows_by_type(ensemble)
    starts = np.cumsum([0, *(_padded(len(rows)) for rows in groups)], dtype=np.int64)
    require_memory(
        len(kept) * (4 * int(starts[-1]) + 24 * max(map(len, groups))),
        f"Sampling {len(kept):,} states with {ensemble.n_observables:,} observables",
        "Use fewer states or observables.",
    )
    deviations, bounds = aligned(len(kept), starts[-1]), aligned(2, starts[-1])
    weights, present, r6, gaps = aligned(4, starts[-1])
    distinct, gap_counts = aligned(2, starts[-1]), np.zeros(len(groups), np.int64)
    fixed = dict(posterior.sigma)
    limits = np.array(
        [(fixed[t],) * 2 if t in fixed else posterior.sigma_range for t in ensemble.type_names]
    )
    own = np.ones_like(ensemble.weights) if posterior.likelihood == "gaussian" else ensemble.weights
    shares = own if posterior.likelihood in ("single", "student") else np.ones_like(own)
    calibrated = np.array([name in posterior.calibrate for name in ensemble.type_names])
    levels = np.empty((len(kept), len(groups)))
    ends, widths = _intervals(ensemble, posterior.sigma_range[1])
    for kind, (rows, start) in enumerate(zip(groups, starts, strict=False)):
        # A row whose σ is ρ times its type's is the same as that row divided by ρ. These ρ
        # multiply to 1, so the division leaves the density's normalisation as it was.
        rho = np.ones(len(rows))
        if posterior.relative_errors and ensemble.errors is not None:
            logs = np.log(ensemble.errors[rows])
            rho = np.exp(logs - np.average(logs, weights=shares[rows]))
        inverse = ensemble.r6[rows]
        origin = np.where(inverse | calibrated[kind], 0.0, ensemble.measured[rows])
        block = ensemble.predictions[np.ix_(kept, rows)]
        _require_near(ensemble, rows, block, own[rows] / rho**2, limits[kind, 0])
        levels[:, kind] = np.abs(block).mean(axis=1)
        block -= origin
        block /= rho
        block[:, inverse] = block[:, inverse].clip(*_DISTANCES) ** -6.0
        columns = slice(start, start + len(rows))
        deviations[:, columns] = block / posterior.replicas
        bounds[:, columns], gaps[columns] = (ends[:, rows] - origin) / rho, widths[rows] / rho
        weights[columns], present[columns], r6[columns] = own[rows], 1, inverse
        if gaps[columns].any():
            values, which = np.unique(gaps[columns], return_inverse=True)
            gap_counts[kind] = len(values)
            distinct[:, start : start + len(values)] = values, np.bincount(which, shares[rows])

    levelled = levelled_prior(ensemble)
    priors = np.column_stack([ensemble.prior, ensemble.prior if levelled is None else levelled])
    model = Model(
        likelihood=LIKELIHOODS.index(posterior.likelihood),
        sem=posterior.sem,
        normalised=posterior.normalised,
        nonlinear=bool(calibrated.any() or ensemble.r6.any() or ensemble.bounded.any()),
        replicas=posterior.replicas,
        deviations=deviations,
        weights=weights,
        present=present,
        starts=starts,
        counts=np.array([len(rows) for rows in groups], np.int64),
        sizes=np.array([shares[rows].sum() for rows in groups]),
        limits=limits**2,
        surprise=-np.log(priors[kept]),
        r6=r6,
        bounds=bounds,
        gaps=gaps,
        distinct_gaps=distinct,
        gap_counts=gap_counts,
        any_r6=np.array([ensemble.r6[rows].any() for rows in groups]),
        calibrated=np.flatnonzero(calibrated).astype(np.int64),
        factor_limits=factor_limits(ensemble, posterior.calibrate),
        magnitudes=np.array([np.mean(ensemble.measured[rows] ** 2) for rows in groups]),
        levels=np.ascontiguousarray((levels + 1e-6 * levels.max(axis=0))[:, calibrated]),
        integrated=np.zeros(len(groups), bool),
        tables=np.zeros((0, 0), np.float32),
        table_numbers=np.zeros(0, np.float32),
    )
    # With `sem` an integral would depend on the replicas' variance too, so σ is sampled.
    return integrated(model) if posterior.likelihood == "gaussian" and not posterior.sem else model


def aligned(rows: int, columns: int) -> Floats:
    """Zeros that start on a cache line, so that no vector straddles two."""
    room = np.zeros(rows * columns + 16, np.float32)
    skip = -room.ctypes.data % 64 // 4
    return room[skip : skip + rows * columns].reshape(rows, columns)


def _intervals(ensemble: Ensemble, widest: float) -> tuple[Doubles, Doubles]:
    """The ends (2, J) between which a row has no residual, and the width that normalises it.

    A distance's interval starts at zero. Any other open one counts as `widest` wide.
    """
    floor = np.where(is_distance(ensemble), np.fmin(ensemble.upper, 0.0), -np.inf)
    lower = np.where(np.isnan(ensemble.lower), floor, ensemble.lower)
    upper = np.where(np.isnan(ensemble.upper), np.inf, ensemble.upper)
    ends = np.where(ensemble.bounded, [lower, upper], ensemble.measured)
    return ends, np.nan_to_num(ends[1] - ends[0], posinf=widest)


def _require_near(
    ensemble: Ensemble, rows: NDArray[np.intp], block: Doubles, weights: Doubles, sigma: float
) -> None:
    measured = ensemble.measured[rows]
    worst = np.maximum(block.max(axis=0) - measured, measured - block.min(axis=0))
    far = worst * np.sqrt(np.maximum(weights, 1)) > _LARGEST_DEVIATION * min(sigma, 1)
    if far.any():
        raise DataError(
            f"Observable {ensemble.labels[rows[far.argmax()]]} is predicted up to "
            f"{worst[far.argmax()]:.3g} from its measurement, too far to compute with a σ of "
            f"{sigma:g}. Check its value and weight, or change its units."
        )


def _padded(count: int) -> int:
    return -(-count // LANES) * LANES
