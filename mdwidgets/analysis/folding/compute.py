"""`folding_degree`: from a trajectory to a `FoldingResult`."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mdwidgets.analysis.folding.backbone import Backbone, find_backbone
from mdwidgets.analysis.folding.degrees import read_degrees, require_room
from mdwidgets.analysis.folding.energy import check_weights
from mdwidgets.analysis.folding.landscape import Landscape, survey
from mdwidgets.analysis.folding.reference import (
    Structure,
    find_structure,
    segment_variables,
    usable_columns,
)
from mdwidgets.analysis.folding.result import Degrees, FoldingResult
from mdwidgets.analysis.folding.sample import DsspSample, take_sample, usual_sample_size
from mdwidgets.analysis.folding.segments import Numbering, Segment, SegmentsLike
from mdwidgets.analysis.folding.settings import check_settings, same_degrees
from mdwidgets.analysis.folding.surface import Place
from mdwidgets.errors import DataError
from mdwidgets.io import Trajectory, as_trajectory
from mdwidgets.runtime.progress import Progress, ProgressCallback
from mdwidgets.runtime.stages import stage
from mdwidgets.text import listed


def folding_degree(
    traj: Any,
    method: str = "block",
    *,
    stride: int = 1,
    segments: SegmentsLike | None = None,
    reference: str = "per_residue",
    structure: Any = None,
    tolerance: float | None = None,
    exponents: Sequence[float] = (2, 4),
    axes: SegmentsLike | None = None,
    temperature: float = 300.0,
    bins: int | None = None,
    smoothing: float = 1.0,
    ends: Sequence[Place] | None = None,
    weights: ArrayLike | None = None,
    dssp_frames: int | None = None,
    progress: ProgressCallback | None = None,
    client: Any = None,
) -> FoldingResult:
    """How much secondary structure has formed, where, in what order and over which barrier.

    Parameters
    ----------
    traj
        A trajectory with backbone atoms. Its own weights, if any, weight the free energy.
    method
        ``"block"`` takes each residue's degree from its own four dihedrals, and ``"full"`` from
        the matrix of the whole chain.
    stride
        Use every so many frames.
    segments
        Residue ranges, such as ``"2-9, B:12-15"`` or ``[(2, 9), (12, 15)]``. None proposes them
        from the reference structure's secondary structure.
    reference
        What a residue's degree is compared with: its own in the reference structure
        (``"per_residue"``), the segment's mean there (``"segment_mean"``), the published mean of
        its DSSP category there (``"category"``), or that of an α-helix (``"helix"``).
    structure
        The reference structure: a frame number, or a file or trajectory of the same sequence,
        whose first frame is used. None takes a typical frame among the most structured.
    tolerance
        The difference in degree at which a residue scores m/n. None is 1, or the published
        deviation for ``"category"`` and ``"helix"``.
    exponents
        (m, n) in the score (1 − zᵐ) / (1 − zⁿ), with 0 < m < n.
    axes
        The one or two ranges that span the surface. None takes the two segments that vary most.
    temperature, bins, smoothing
        As for `free_energy`.
    ends
        The two basins that the path joins, each by name or by a point in it. None takes the
        least and the most formed.
    weights
        One for each frame of `traj`, in place of its own, for a second, ``reweighted`` surface.
    dssp_frames
        How many evenly spaced frames are given to DSSP, whatever the stride. None is up to 2,000.
    progress, client
        A callback that may cancel, and a Dask client to spread the frames over.

    Examples
    --------
    >>> import mdwidgets as mdw
    >>> r = mdw.folding_degree(mdw.examples.chignolin(), temperature=330)
    >>> r.values.shape, r.segment(4, 7, reference="per_residue").shape
    ((10000, 10), (10000,))
    """
    settings = check_settings(
        {
            "method": method,
            "stride": stride,
            "segments": segments,
            "reference": reference,
            "structure": structure,
            "tolerance": tolerance,
            "exponents": exponents,
            "axes": axes,
            "temperature": temperature,
            "bins": bins,
            "smoothing": smoothing,
            "ends": ends,
            "weights": weights,
            "dssp_frames": dssp_frames,
        }
    )
    traj, report = as_trajectory(traj), Progress(progress)
    method, stride = settings["method"], settings["stride"]
    backbone = stage(("folding.backbone", traj.identity), lambda: find_backbone(traj))
    _check_weights(settings, len(traj))
    size = min(len(traj), settings["dssp_frames"] or usual_sample_size(len(backbone.phi)))
    frames = np.linspace(0, len(traj) - 1, size).round().astype(np.int64)
    sample = stage(
        ("folding.sample", traj.identity, method, size),
        lambda: take_sample(traj, backbone, method, frames, report.span(0, 0.1, "DSSP")),
    )
    found = find_structure(settings["structure"], traj, backbone, sample, method)
    # The segments are checked now, so that a slip does not cost a pass over the trajectory.
    numbering = Numbering(traj.residues.number, traj.residues.chain_id, backbone.defined)
    columns = len(backbone.phi) + len(_segments(numbering, sample, found, settings)) + 3

    def measure() -> Degrees:
        require_room(traj, stride, columns)
        reading = report.span(0.1, 0.9, "Folding degrees")
        return _measure(traj, backbone, method, stride, reading, client)

    degrees = stage(("folding.degrees", traj.identity, method, stride), measure)
    inputs = {"trajectory": traj.describe()}
    if isinstance(settings["structure"], str):
        inputs["structure"] = {"path": settings["structure"]}
    result = _assemble(degrees, sample, found, settings, inputs, traj, report.span(0.9, 1))
    return replace(result, warnings=traj.warnings + _warnings(result)).announced()


def revise(
    result: FoldingResult, changes: Mapping[str, Any], progress: ProgressCallback | None
) -> FoldingResult:
    """See `FoldingResult.revise`."""
    settings = check_settings({**result.settings, **changes})
    if not same_degrees(result.settings, settings):
        return folding_degree(result.open_trajectory(), **settings, progress=progress)
    _check_weights(settings, result.inputs["trajectory"]["n_frames"])
    parts = (result.degrees, result.sample, result.structure, settings, result.inputs)
    revised = _assemble(*parts, result.source, Progress(progress))
    inherited = tuple(text for text in result.warnings if text not in _warnings(result))
    return replace(revised, warnings=inherited + _warnings(revised)).announced()


def _check_weights(settings: dict[str, Any], frames: int) -> None:
    if settings["weights"] is not None:
        settings["weights"] = check_weights(settings["weights"], frames)
        _strided(settings["weights"], settings["stride"])


def _strided(weights: Any, stride: int) -> Any:
    if weights is not None and not weights[::stride].any():
        raise DataError(f"Every frame that stride={stride} keeps has zero weight. Use stride=1.")
    return None if weights is None else weights[::stride]


def _measure(
    traj: Trajectory, backbone: Backbone, method: str, stride: int, progress: Progress, client: Any
) -> Degrees:
    weights = _strided(traj.weights, stride)
    values, overall, alpha = read_degrees(traj, backbone, method, stride, progress, client)
    start, step = traj.time_of([0]), traj.timestep
    if start is not None and step is not None and len(traj.run_bounds) == 1:
        clock: Any = (float(start[0]), step * stride)
    else:
        clock = traj.time_of(slice(None, None, stride))
    return Degrees(
        values=values,
        global_degree=overall,
        namd_alpha=alpha,
        residues=traj.residues.number,
        labels=traj.residues.label,
        chains=traj.residues.chain_id,
        weights=None if weights is None else weights / weights.sum(),
        clock=clock,
    )


def _segments(
    numbering: Numbering, sample: DsspSample, structure: Structure, settings: Mapping[str, Any]
) -> tuple[Segment, ...]:
    """The segments asked for or proposed, and any axis that is not among them."""
    if settings["segments"] is None:
        usable = usable_columns(sample.values, structure, settings["reference"])
        segments = numbering.propose(structure.dssp, usable)
    else:
        segments = numbering.parse(settings["segments"])
    axes = () if settings["axes"] is None else numbering.parse(settings["axes"])
    return tuple(dict.fromkeys(segments + axes))


def _assemble(
    degrees: Degrees,
    sample: DsspSample,
    structure: Structure,
    settings: Mapping[str, Any],
    inputs: Mapping[str, Any],
    source: Trajectory | None,
    progress: Progress,
) -> FoldingResult:
    segments = _segments(degrees.numbering, sample, structure, settings)
    reference, scoring = settings["reference"], progress.span(0, 0.5, "Segment variables")
    variables = segment_variables(
        degrees.values,
        segments,
        structure,
        reference,
        settings["tolerance"],
        settings["exponents"],
        scoring,
    )
    if settings["axes"] is None:
        axes = _most_varied(sample, segments, structure, reference)
    else:
        axes = tuple(map(segments.index, degrees.numbering.parse(settings["axes"])))
    surveying = progress.span(0.5, 1, "Free energy")
    landscape = survey(variables, axes, degrees.weights, settings, surveying.span(0, 0.5))
    reweighted: Landscape | None = None
    if settings["weights"] is not None:
        weights = settings["weights"][:: settings["stride"]]
        reweighted = survey(variables, axes, weights, settings, surveying.span(0.5, 1), landscape)
    progress(1.0)
    return FoldingResult(
        settings=settings,
        inputs=inputs,
        source=source,
        degrees=degrees,
        sample=sample,
        structure=structure,
        segments=segments,
        variables=variables,
        axes=axes,
        landscape=landscape,
        reweighted=reweighted,
    )


def _most_varied(
    sample: DsspSample, segments: tuple[Segment, ...], structure: Structure, reference: str
) -> tuple[int, ...]:
    """Judged at the usual tolerance, so that the axes stay put while the tolerance moves."""
    scores = segment_variables(
        sample.values, segments, structure, reference, None, (2, 4), Progress()
    )
    # Weighted by length, or else the shortest segments would win by their noise alone.
    spread = scores.var(axis=1) * [segment.stop - segment.start for segment in segments]
    return tuple(sorted(np.argsort(-spread, kind="stable")[:2].tolist()))


def _warnings(result: FoldingResult) -> tuple[str, ...]:
    doubts = []
    usable = usable_columns(result.values, result.structure, result.settings["reference"])
    if len(lost := result.labels[np.isfinite(result.values[0]) & ~usable]):
        doubts.append(
            f"The reference structure has a terminus or gap at {listed(lost.tolist())}, so the "
            "segment variables leave those residues out."
        )
    if result.reweighted is not None:
        left = result.reweighted.surface.effective_frames
        if left < min(100, result.surface.effective_frames / 10):
            doubts.append(
                f"The weights leave only {left:.0f} effective frames, so the reweighted free "
                "energy is unreliable."
            )
    return tuple(doubts)
