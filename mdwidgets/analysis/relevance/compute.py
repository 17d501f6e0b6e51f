"""The whole method for one linkage."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from mdwidgets.analysis.relevance.comparison import distinct, shared_fields, trace_curves
from mdwidgets.analysis.relevance.curve import (
    Curve,
    check_cut,
    curve_of,
    medoids_of,
    warnings_about,
)
from mdwidgets.analysis.relevance.result import RelevanceResult
from mdwidgets.analysis.relevance.sample import ClusteredFrames
from mdwidgets.analysis.relevance.settings import SETTINGS
from mdwidgets.analysis.relevance.validation import Validation, check_others, validate_tree
from mdwidgets.checks import check_settings
from mdwidgets.io import as_trajectory
from mdwidgets.runtime.blas import serial_blas
from mdwidgets.runtime.progress import Progress, ProgressCallback


@serial_blas
def resolution_relevance(
    traj: Any,
    linkage: str = "average",
    stride: int | None = 1,
    *,
    select: Any = "ca",
    fit: Any = None,
    n_clusters: int | None = None,
    cutoff: float | None = None,
    compare: Sequence[str] = (),
    compare_selections: Sequence[Any] = (),
    checks: bool = True,
    validate: bool = True,
    width_quantile: float = 0.1,
    progress: ProgressCallback | None = None,
    client: Any = None,
) -> RelevanceResult:
    """Cluster frames by RMSD, and find the number of clusters that is most informative.

    Parameters
    ----------
    traj
        A trajectory from `load`, or an ``mdtraj.Trajectory``.
    linkage
        ``"single"``, ``"complete"``, ``"average"``, ``"weighted"``, ``"centroid"``,
        ``"median"`` or ``"ward"``, as SciPy defines them.
    stride
        Cluster frames 0, stride, 2·stride, … None chooses one that takes a few seconds.
    select
        ``"ca"``, ``"cb"`` (Cα for glycine), ``"heavy"``, an MDTraj selection or atom indices.
    fit
        Atoms to superpose on, if not those of `select`: for a ligand's poses, the protein's.
    n_clusters, cutoff
        The partition that the result gives by default: a number of clusters, or a height in Å
        for the first four linkages. With neither, it is the most relevant one.
    compare, compare_selections
        Further linkages and selections, whose curves are ranked beside this one.
    checks
        Whether to add the covariance split and the diffusion maps.
    validate
        Another name for `checks`. Either one turns them off.
    width_quantile
        The quantile of the distances that is the diffusion kernel's width. The paper uses 0.1.
    progress
        Called with the fraction done and a label. Raise `Cancelled` in it to stop.
    client
        A ``dask.distributed.Client`` to spread the RMSD tiles over.

    Returns
    -------
    RelevanceResult
        The tree, its curve over every number of clusters, and the partitions.

    Examples
    --------
    >>> import mdwidgets as mdw
    >>> result = mdw.resolution_relevance(mdw.examples.chignolin(), "average", stride=10)
    >>> result.msr > result.random_msr
    True
    >>> result.partition(5).medoids.shape
    (5,)
    """
    given = check_settings(SETTINGS, locals())
    traj, linkage, quantile = as_trajectory(traj), given["linkage"], given["width_quantile"]
    checks = given.pop("checks") and given["validate"]
    sample = ClusteredFrames.of(traj, given["select"], given["fit"], given["stride"], client)
    n_clusters, cutoff = check_cut(given["n_clusters"], given["cutoff"], linkage, len(sample))
    linkages = list(dict.fromkeys([linkage, *given["compare"]]))
    others = [
        ClusteredFrames.of(traj, each, sample.fit, sample.stride, client)
        for each in given["compare_selections"]
    ]
    samples = distinct([sample, *others])
    weights = sample.weights
    for each in samples:
        each.require_memory(linkages)

    report = Progress(progress)
    own = report.span(0, 1 / (1 + 0.3 * (len(linkages) * len(samples) - 1)))
    curve = curve_of(sample, linkage, own.span(0, 0.45))
    chosen = curve.chosen(n_clusters, cutoff)
    medoids = medoids_of(sample, curve, own.span(0.45, 0.55))
    validation = (
        validate_tree(sample, curve, chosen, quantile, own.span(0.55, 1)) if checks else None
    )
    rest = report.span(own.stop, 1)
    curves = trace_curves([sample], linkages, rest.span(0, 0.5 / len(samples)), known=curve)
    if validation is not None:
        rivals = [each for each in curves if each is not curve]
        span = rest.span(0.5 / len(samples), 1 / len(samples), "Checking the other linkages")
        validation = replace(
            validation, others=check_others(sample, rivals, validation, quantile, span)
        )
    sample.release()
    curves += trace_curves(samples[1:], linkages, rest.span(1 / len(samples), 1))
    return RelevanceResult(
        curves=tuple(sorted(curves, key=lambda each: -each.msr)),
        **shared_fields(sample),
        frames=np.arange(0, len(traj), sample.stride),
        frame_weights=weights,
        chosen_n_clusters=chosen,
        node_medoids=medoids * sample.stride,
        validation=validation,
        settings=given
        | {
            "select": sample.select,
            "fit": sample.fit,
            "compare": list(given["compare"]),
            "compare_selections": [each.select for each in others],
            "validate": checks,
        },
        warnings=(*traj.warnings, *_warnings(curve, validation, weights is not None)),
    ).announced()


def cut_again(
    result: RelevanceResult, n_clusters: int | None, cutoff: float | None
) -> RelevanceResult:
    """The same result with another partition chosen. It needs no trajectory, and adds no map."""
    n_clusters, cutoff = check_cut(n_clusters, cutoff, result.linkage, len(result.frames))
    return replace(
        result,
        chosen_n_clusters=result.curve.chosen(n_clusters, cutoff),
        settings={**result.settings, "n_clusters": n_clusters, "cutoff": cutoff},
    )


def _warnings(curve: Curve, validation: Validation | None, weighted: bool) -> list[str]:
    warnings = warnings_about(curve)
    if weighted:
        warnings.append(
            "The tree and the curve count every frame once. The trajectory's weights enter "
            "only the clusters' weights and medoids."
        )
    if validation is None or curve.n_distinct == 1:
        return warnings
    best = int(np.searchsorted(validation.n_clusters, curve.best_n_clusters))
    if validation.frame_map.disconnected:
        warnings.append(
            "Outlying frames disconnect the diffusion map, so its correlations say little. "
            "A larger width_quantile or a smaller stride may join them."
        )
    elif validation.cluster_maps[best].disconnected:
        warnings.append(
            f"Outlying clusters disconnect the diffusion map at K = {curve.best_n_clusters:,}, so "
            "its correlation says little. A larger width_quantile may join them."
        )
    return warnings
