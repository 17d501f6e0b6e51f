"""The reference structure, and the segment variables that are scored against it."""

import numbers
import os
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import groupby
from operator import itemgetter
from pathlib import Path
from typing import Any

import numpy as np

from mdwidgets.analysis.folding.backbone import Backbone, find_backbone
from mdwidgets.analysis.folding.sample import CATEGORIES, DsspSample, take_sample
from mdwidgets.analysis.folding.segments import Segment
from mdwidgets.analysis.folding.typical import among, main_state
from mdwidgets.analysis.rmsd import Centred, paired, superpose
from mdwidgets.arrays import Bools, Floats, Ints, Strings
from mdwidgets.checks import check_int
from mdwidgets.errors import SelectionError, SettingError, TopologyError
from mdwidgets.io import Trajectory, as_trajectory
from mdwidgets.io.archive import record
from mdwidgets.io.system.matching import match_atoms
from mdwidgets.kernels.folding_scores import mean_scores
from mdwidgets.runtime.parallel import map_tasks
from mdwidgets.runtime.progress import Progress
from mdwidgets.runtime.stages import stage
from mdwidgets.text import counted, listed

_SCORES_A_TASK = 2**20
_MOST_MUTATED = 0.3


@record("folding.structure")
@dataclass(frozen=True, eq=False)
class Structure:
    """The reference structure.

    Attributes
    ----------
    name
        What to call it.
    frame
        Its frame in the trajectory, or the frame most like it; None if it came from elsewhere.
    values, dssp
        (residues,): its folding degrees, NaN where it has none, and its DSSP 4 letters.
    rmsd
        (sampled frames,): the Cα RMSD of each frame of the result's ``sample`` to it, in Å. None
        with under three residues, and in a file of release 0.1.0.
    """

    name: str
    frame: int | None
    values: Floats
    dssp: Strings
    rmsd: Floats | None = None


def plain_structure(structure: Any) -> int | str | dict[str, Any] | None:
    """A reference as plain data: a frame number, a file that stands alone, or else its degrees."""
    if structure is None or isinstance(structure, dict):
        return structure
    if isinstance(structure, numbers.Integral) and not isinstance(structure, bool):
        return int(structure)
    if isinstance(structure, numbers.Number):
        raise SettingError(f"The reference frame must be a whole number, not {structure!r}.")
    if isinstance(structure, str | os.PathLike):
        return str(Path(structure).expanduser().absolute())
    other = as_trajectory(structure)
    place = other.locate(0)
    if place.file is not None and place.index == 0 and not other.describe()["topology"]:
        return place.file
    return _measured(other)


def find_structure(
    structure: Any, traj: Trajectory, backbone: Backbone, sample: DsspSample, method: str
) -> tuple[Structure, tuple[str, ...]]:
    """The reference structure that `plain_structure` gave, and any warnings about it."""
    ca: Any = sample.ca
    if structure is None:
        rows, values, dssp = main_state(sample)
        name = f"the main {'structured ' if among(dssp, 'HGIE').any() else ''}state"
        middle = ca[rows[0]]
        if len(middle) >= 3:  # of many frames, since any one of them has its own thermal noise
            middle = np.median(superpose(ca[rows], middle), axis=0)
        return Structure(name, int(sample.frames[rows[0]]), values, dssp, _rmsd(ca, middle)), ()
    if isinstance(structure, int):
        frame = check_int("The reference frame", structure, -len(traj), len(traj) - 1) % len(traj)
        one: Any = _examined(traj, backbone, method, frame)
        name = f"frame {traj.source_of([frame])[0]}"
        return Structure(name, frame, one.values[0], one.dssp[0], _rmsd(ca, one.ca[0])), ()
    known = _measured(as_trajectory(structure)) if isinstance(structure, str) else structure
    if not known.keys() >= {"name", "sequence", "dssp", "block", "full"}:
        raise SettingError("structure must be a frame number, a file or a trajectory.")
    rows, warnings = _matched(traj, known)
    # The entry that is appended serves the residues that the reference lacks, whose row is −1.
    values = np.array([*known[method], None], np.float32)[rows]
    dssp, rmsd = np.array([*known["dssp"], "C"])[rows], None
    if "ca" in known:
        places = np.array(known["ca"].split(), float).reshape(-1, 3)
        rmsd = _rmsd(ca[:, rows >= 0], places[rows[rows >= 0]])
    return Structure(known["name"], None, values, dssp, rmsd), warnings


def _rmsd(frames: Floats, reference: Any) -> Floats | None:
    if len(reference) < 3:
        return None
    return paired(Centred.of(frames), Centred.of(np.broadcast_to(reference, frames.shape)))


def _measured(other: Trajectory) -> dict[str, Any]:
    """All that is needed of the first frame of another trajectory, as plain data."""
    backbone, index = find_backbone(other, "The reference structure"), other.source_frames[0]
    ones: Any = {method: _examined(other, backbone, method, 0) for method in ("block", "full")}
    return {
        "name": f"frame {index} of {other.name}" if index else other.name,
        "sequence": " ".join(other.residues.name),
        "numbers": other.residues.number.tolist(),
        "chains": other.residues.chain_id.tolist(),
        "ca": " ".join(f"{x:.2f}" for x in ones["block"].ca.ravel()),
        "dssp": "".join(ones["block"].dssp[0]),
        **{k: [float(str(x)) if x == x else None for x in v.values[0]] for k, v in ones.items()},
    }


def _matched(traj: Trajectory, known: dict[str, Any]) -> tuple[Ints, tuple[str, ...]]:
    """Each residue's row in the reference, or −1, and what the two do not share."""
    import mdtraj as md

    own, names, other = traj.residues, known["sequence"].split(), md.Topology()
    numbers, chains = known.get("numbers", own.number), known.get("chains", own.chain_id)
    for chain_id, members in groupby(zip(names, numbers, chains, strict=False), itemgetter(2)):
        chain = other.add_chain(str(chain_id))
        for name, number, _ in members:
            other.add_atom("CA", md.element.carbon, other.add_residue(name, chain, int(number)))
    match = match_atoms(traj.topology, own.ca[own.ca >= 0], other, minimum=0)
    rows = match.residues[own.index]
    shared = np.count_nonzero(rows >= 0)
    if match.mutations > _MOST_MUTATED * shared or not shared:
        raise TopologyError(
            f"The reference structure has another sequence: {counted(len(names), 'amino acid')} "
            f"({listed(names, 4)}), where the trajectory has {len(own):,} "
            f"({listed(own.label.tolist(), 4)}). Give a structure of the same protein, or the "
            "number of a frame."
        )
    warnings = []
    if shared < len(own):
        warnings.append(
            f"The reference structure lacks {listed(own.label[rows < 0].tolist())}, so the "
            f"{shared:,} residues that both have are used."
        )
    if match.mutations:
        warnings.append(
            f"The reference structure has another amino acid at {match.mutations:,} of the "
            "residues. Their backbones are compared all the same."
        )
    return rows, tuple(warnings)


def _examined(traj: Trajectory, backbone: Backbone, method: str, frame: int) -> DsspSample:
    return stage(
        ("folding.structure", traj.identity, method, frame),
        lambda: take_sample(traj, backbone, method, np.array([frame]), Progress()),
    )


def segment_variables(
    values: Floats,
    segments: tuple[Segment, ...],
    structure: Structure,
    scoring: Mapping[str, Any],
    progress: Progress,
) -> Floats:
    """(segments, frames): each segment's mean score against its reference.

    `scoring` has the settings ``reference`` and, unless usual, ``tolerance`` and ``exponents``.
    """
    reference, tolerance = scoring["reference"], scoring.get("tolerance")
    usable = usable_columns(values, structure, reference)
    targets = []
    for segment in segments:
        columns = segment.start + np.flatnonzero(usable[segment.start : segment.stop])
        if not len(columns):
            raise SelectionError(
                f"The reference structure has no folding degree in segment {segment.name}. "
                "Widen the segment, or use a reference without a terminus or gap there."
            )
        centres, widths = _targets(structure, reference, columns)
        targets.append((columns, centres, widths if tolerance is None else widths * 0 + tolerance))
    out = np.empty((len(segments), len(values)), np.float32)
    size = max(1, _SCORES_A_TASK // sum(len(columns) for columns, _, _ in targets))
    m, n = map(float, scoring.get("exponents", (2, 4)))

    def score(start: int) -> None:
        block = values[start : start + size]
        block.flags.writeable = False  # as in a result, so that one compiled kernel serves
        for row, target in enumerate(targets):
            mean_scores(block, *target, m, n, out[row, start : start + size])

    map_tasks(score, range(0, len(values), size), progress)
    return out


def usable_columns(values: Floats, structure: Structure, reference: str) -> Bools:
    """The residues that have a degree, and a reference value to compare it with."""
    return np.isfinite(values[0]) & (np.isfinite(structure.values) | (reference == "helix"))


def _targets(structure: Structure, reference: str, columns: Any) -> tuple[Any, Any]:
    """Each residue's reference value and usual tolerance."""
    if reference in ("helix", "category"):
        letters = "H" * len(columns) if reference == "helix" else structure.dssp[columns]
        table = np.array([CATEGORIES[letter][1:] for letter in letters])
        return table[:, 0].copy(), table[:, 1].copy()
    own, ones = structure.values[columns].astype(np.float64), np.ones(len(columns))
    return own if reference == "per_residue" else own.mean() * ones, ones
