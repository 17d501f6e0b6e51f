"""The two steps to a result: measuring the frames, and scoring what was measured.

Each returns fields of a `FoldingResult`, whose `revise` repeats the second alone if it can.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from mdwidgets.analysis.folding.backbone import find_backbone
from mdwidgets.analysis.folding.degrees import Degrees, measure, runs_among_rows
from mdwidgets.analysis.folding.landscape import Landscape, survey
from mdwidgets.analysis.folding.reference import (
    Structure,
    find_structure,
    segment_variables,
    usable_columns,
)
from mdwidgets.analysis.folding.sample import (
    DsspSample,
    sample_of_runs,
    take_sample,
    usual_sample_size,
)
from mdwidgets.analysis.folding.segments import Numbering, Segment
from mdwidgets.analysis.folding.settings import check_weights
from mdwidgets.analysis.folding.typical import LEAST_CHANGING, stays_folded, switching
from mdwidgets.analysis.sampling import FrameTimes, strided_weights
from mdwidgets.arrays import Doubles, stride_for
from mdwidgets.io import Trajectory
from mdwidgets.runtime.progress import Progress
from mdwidgets.runtime.stages import stage
from mdwidgets.text import listed

_QUICK_BYTES = 10**8


def analyse(
    traj: Trajectory, settings: Mapping[str, Any], report: Progress, client: Any = None
) -> dict[str, Any]:
    """All the fields, from the coordinates."""
    method = settings["method"]
    backbone = stage(("folding.backbone", traj.identity), lambda: find_backbone(traj))
    size = min(len(traj), settings["dssp_frames"] or usual_sample_size(len(backbone.phi)))
    frames = sample_of_runs(traj.run_bounds, size)
    sample = stage(
        ("folding.sample", traj.identity, method, size),
        lambda: take_sample(traj, backbone, method, frames, report.span(0, 0.1, "DSSP")),
    )
    structure, unshared = find_structure(settings["structure"], traj, backbone, sample, method)
    # Segments and weights are checked now, so that a slip does not cost a pass over the frames.
    numbering = Numbering(traj.residues.number, traj.residues.chain_id, backbone.defined)
    row_bytes = 4 * (len(backbone.phi) + len(_segments(numbering, sample, structure, settings)) + 3)
    stride = settings["stride"] or stride_for(len(traj), _QUICK_BYTES // row_bytes)
    settings = {**settings, "stride": stride}
    check_reweighting(settings, len(traj))
    timeline, reading = FrameTimes.of(traj), report.span(0.1, 0.9, "Folding degrees")
    degrees = stage(
        ("folding.degrees", traj.identity, method, stride),
        lambda: measure(traj, timeline, backbone, method, stride, row_bytes, reading, client),
    )
    inputs = {"trajectory": traj.describe()}
    if isinstance(settings["structure"], str):
        inputs["structure"] = {"path": settings["structure"]}
    scored = score(degrees, sample, structure, timeline, settings, report.span(0.9, 1))
    return scored | {
        "inputs": inputs,
        "source": traj,
        "timeline": timeline,
        "warnings": traj.warnings + backbone.warnings + unshared + warnings_of(scored),
    }


def check_reweighting(settings: Mapping[str, Any], frames: int) -> None:
    """Raise `DataError` unless the ``weights`` suit so many frames, and the stride."""
    if settings["weights"] is not None:
        strided_weights(check_weights(settings["weights"], frames), settings["stride"])


def score(
    degrees: Degrees,
    sample: DsspSample,
    structure: Structure,
    timeline: FrameTimes,
    settings: Mapping[str, Any],
    progress: Progress,
) -> dict[str, Any]:
    """The segments, their variables and their landscapes, with what they were made from."""
    segments = _segments(degrees.numbering, sample, structure, settings)
    reference, scoring = settings["reference"], progress.span(0, 0.5, "Segment variables")
    changing: tuple[Segment, ...] = ()
    if asks_what_changes(sample, structure, settings):
        runs = runs_among_rows(timeline, settings["stride"])
        shares = switching(degrees.values, degrees.weights, runs)[1]
        usable = usable_columns(degrees.values, structure, reference)
        changing = changing_stretches(degrees.numbering, np.where(usable, shares, 0))
        segments = tuple(sorted({*segments, *changing}, key=lambda s: (s.start, s.stop)))
    variables = segment_variables(degrees.values, segments, structure, settings, scoring)
    if changing and settings["axes"] is None:
        axes = tuple(sorted(map(segments.index, changing[:2])))
    elif settings["axes"] is None:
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
    return {
        "settings": settings,
        "degrees": degrees,
        "sample": sample,
        "structure": structure,
        "segments": segments,
        "variables": variables,
        "axes": axes,
        "landscape": landscape,
        "reweighted": reweighted,
    }


def asks_what_changes(
    sample: DsspSample, structure: Structure, settings: Mapping[str, Any]
) -> bool:
    """Whether the protein stays folded, and the user has not said which segments matter."""
    free = settings["segments"] is None and settings["reference"] != "helix"
    return free and stays_folded(sample, structure.values, structure.dssp)


def changing_stretches(numbering: Numbering, shares: Doubles) -> tuple[Segment, ...]:
    """The stretches whose residues change in some `shares` of the frames, the busiest first."""
    stretches = numbering.stretches(shares >= LEAST_CHANGING)
    return tuple(sorted(stretches, key=lambda s: -np.nansum(shares[s.start : s.stop])))


def warnings_of(fields: Mapping[str, Any]) -> tuple[str, ...]:
    """The warnings that go with what `score` returned."""
    degrees, warnings = fields["degrees"], []
    usable = usable_columns(degrees.values, fields["structure"], fields["settings"]["reference"])
    if len(lost := degrees.labels[degrees.numbering.defined & ~usable]):
        warnings.append(
            f"The reference structure has a terminus or gap at {listed(lost.tolist())}, so the "
            "segment variables leave those residues out."
        )
    if fields["reweighted"] is not None:
        left = fields["reweighted"].surface.effective_frames
        if left < min(100, fields["landscape"].surface.effective_frames / 10):
            warnings.append(
                f"The weights leave only {left:.0f} effective frames, so the reweighted free "
                "energy is unreliable."
            )
    return tuple(warnings)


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


def _most_varied(
    sample: DsspSample, segments: tuple[Segment, ...], structure: Structure, reference: str
) -> tuple[int, ...]:
    """Judged at the usual tolerance, so that the axes stay put while the tolerance moves."""
    scores = segment_variables(
        sample.values, segments, structure, {"reference": reference}, Progress()
    )
    # Weighted by length, or else the shortest segments would win by their noise alone.
    spread = scores.var(axis=1) * [segment.stop - segment.start for segment in segments]
    return tuple(sorted(np.argsort(-spread, kind="stable")[:2].tolist()))
