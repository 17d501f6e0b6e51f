"""A structure from elsewhere, with its atoms matched to a trajectory's."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from mdwidgets.arrays import Floats, Ints
from mdwidgets.io.system.matching import Match, match_atoms
from mdwidgets.io.trajectory.loading import as_trajectory
from mdwidgets.io.trajectory.view import Trajectory
from mdwidgets.quoting import call


@dataclass(frozen=True, eq=False)
class MatchedStructure:
    """One frame of another source.

    Attributes
    ----------
    structure, label
        That frame, and what to call it.
    path
        Its file, if ``load(path)`` begins with this frame. Otherwise a script needs `xyz`.
    match
        The shared atoms. Read the trajectory's with ``match.own``.
    xyz
        (shared, 3): their coordinates in the structure, in Å.
    rows
        (amino acids,): for each row of the trajectory's `residues`, the structure's row, or -1.
    warnings
        The structure's own, and those of the match.
    """

    structure: Trajectory
    label: str
    path: str | None
    match: Match
    xyz: Floats
    rows: Ints
    warnings: tuple[str, ...]


def matched_structure(
    source: Any, traj: Trajectory, atoms: Ints, minimum: int = 3
) -> MatchedStructure:
    """The first frame of whatever `load` takes, and where it has these `atoms` of `traj`."""
    other = as_trajectory(source)
    first = other.take([0], None if other.weights is None else [1])
    name = f"The reference {other.name}" if other.files else "The reference"
    match = match_atoms(traj.topology, atoms, other.topology, name, minimum)
    xyz = first.coordinates(match.other)[0]
    warnings = [*other.warnings, *match.warnings]
    if len(other) > 1:
        warnings.append(
            f"The reference has {len(other):,} frames, and the first was used. To choose "
            "another, pass a slice such as reference[5:6]."
        )
    place = first.locate(0)
    alone = place.index == 0 and other.root.python_code() == call("mdw.load", place.file)
    frame = "" if len(other.root) == 1 else f", frame {first.source_frames[0]:,}"
    rows = np.full(other.topology.n_residues + 1, -1)  # the last serves an index of -1
    rows[other.residues.index] = np.arange(len(other.residues))
    return MatchedStructure(
        first,
        other.name + frame,
        place.file if alone else None,
        match,
        xyz,
        rows[match.residues[traj.residues.index]],
        tuple(warnings),
    )
