"""The short account of a trajectory that a notebook or a terminal shows."""

from __future__ import annotations

from html import escape
from pathlib import Path
from typing import TYPE_CHECKING

from mdwidgets.text import counted, format_time, listed

if TYPE_CHECKING:
    from mdwidgets.io.trajectory.view import Trajectory


def as_text(traj: Trajectory) -> str:
    """The summary as plain lines."""
    lines = [f"  {heading + ':':<11}{text}" for heading, text in _rows(traj)]
    return "\n".join([f"Trajectory {traj.name}", *lines])


def as_html(traj: Trajectory) -> str:
    """The summary as a table, in which the user's names stay text."""
    cell = 'style="text-align:left;vertical-align:top;padding:2px 10px"'
    rows = "".join(
        f"<tr><th {cell}>{heading}</th><td {cell}>{escape(text)}</td></tr>"
        for heading, text in _rows(traj)
    )
    return (
        '<div class="tex2jax_ignore mathjax_ignore">'
        f'<b>Trajectory {escape(traj.name)}</b><table style="margin-left:0">{rows}</table></div>'
    )


def _rows(traj: Trajectory) -> list[tuple[str, str]]:
    frames = f"{len(traj):,}"
    if len(traj) != len(traj.root):
        frames += f" of {len(traj.root):,}"
    if traj.weights is not None:
        frames += ", weighted"
    runs = [f"{stop - start:,}" for start, stop in traj.run_bounds]
    table = traj.residues
    model = "" if table.has_backbone or not len(table) else ", without backbone atoms"
    return [
        ("Files", listed([Path(file).name for file in traj.files]) or "none (in memory)"),
        ("Frames", frames),
        ("Runs", "1" if len(runs) == 1 else f"{len(runs):,}, of {listed(runs)} frames"),
        ("Time step", _timing(traj)),
        ("Chains", _chains(traj)),
        ("Residues", f"{counted(len(table), 'amino acid')}{model}{_others(traj)}"),
        ("Atoms", f"{traj.n_atoms:,}"),
        *(("Note", note) for note in traj.notes),
        *(("Warning", warning) for warning in traj.warnings),
    ]


def _timing(traj: Trajectory) -> str:
    ends = traj.time_of([frame for a, b in traj.run_bounds for frame in (a, b - 1)])
    if ends is None:
        return "unknown; axes count frames"
    if len(traj) == 1:
        return f"one frame, at {format_time(ends[0], 6)}"
    step = "uneven" if traj.timestep is None else format_time(traj.timestep, 6)
    return f"{step}, spanning {format_time(abs(ends[1::2] - ends[::2]).sum(), 6)}"


def _chains(traj: Trajectory) -> str:
    table = traj.residues
    spans = []
    for chain in dict.fromkeys(table.chain.tolist()):
        numbers, name = (column[table.chain == chain] for column in (table.number, table.chain_id))
        spans.append(f"{name[0]} (residues {numbers[0]} to {numbers[-1]})")
    return listed(spans) or "no protein"


def _others(traj: Trajectory) -> str:
    count = traj.topology.n_residues - len(traj.residues)
    return f", and {counted(count, 'other residue')}" if count else ""
