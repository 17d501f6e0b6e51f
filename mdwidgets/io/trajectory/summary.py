"""The short account of a trajectory that a notebook or a terminal shows."""

from html import escape
from pathlib import Path

from mdwidgets.arrays import Doubles
from mdwidgets.io.system.residues import ResidueTable
from mdwidgets.io.trajectory.dataset import Dataset
from mdwidgets.text import counted, format_time, listed

Rows = list[tuple[str, str]]


def rows(
    dataset: Dataset, runs: list[int], ends: Doubles | None, timestep: float | None, weighted: bool
) -> Rows:
    """Headings and texts for a view, from the length and the first and last time of each run."""
    frames = f"{sum(runs):,}"
    if sum(runs) != dataset.timeline.n_frames:
        frames += f" of {dataset.timeline.n_frames:,}"
    lengths = listed([f"{length:,}" for length in runs])
    table, topology = dataset.system.residues, dataset.system.topology
    residues = counted(len(table), "amino acid")
    if len(table) and not table.has_backbone:
        residues += ", without backbone atoms"
    if others := topology.n_residues - len(table):
        residues += f", and {counted(others, 'other residue')}"
    return [
        ("Files", listed([Path(file).name for file in dataset.files]) or "none (in memory)"),
        ("Frames", f"{frames}, weighted" if weighted else frames),
        ("Runs", "1" if len(runs) == 1 else f"{len(runs):,}, of {lengths} frames"),
        ("Time step", _timing(sum(runs), ends, timestep)),
        ("Chains", _chains(table)),
        ("Residues", residues),
        ("Atoms", f"{topology.n_atoms:,}"),
        *(("Note", note) for note in dataset.notes),
        *(("Warning", warning) for warning in dataset.warnings),
    ]


def as_text(name: str, rows: Rows) -> str:
    """The summary as plain lines."""
    lines = [f"  {heading + ':':<11}{text}" for heading, text in rows]
    return "\n".join([f"Trajectory {name}", *lines])


def as_html(name: str, rows: Rows) -> str:
    """The summary as a table, in which the user's names stay text."""
    cell = 'style="text-align:left;vertical-align:top;padding:2px 10px"'
    body = "".join(
        f"<tr><th {cell}>{heading}</th><td {cell}>{escape(text)}</td></tr>"
        for heading, text in rows
    )
    return (
        '<div class="tex2jax_ignore mathjax_ignore">'
        f'<b>Trajectory {escape(name)}</b><table style="margin-left:0">{body}</table></div>'
    )


def _timing(n_frames: int, ends: Doubles | None, timestep: float | None) -> str:
    if ends is None:
        return "unknown; axes count frames"
    if n_frames == 1:
        return f"one frame, at {format_time(ends[0], 6)}"
    step = "uneven" if timestep is None else format_time(timestep, 6)
    return f"{step}, spanning {format_time(abs(ends[1::2] - ends[::2]).sum(), 6)}"


def _chains(table: ResidueTable) -> str:
    spans = []
    for chain in dict.fromkeys(table.chain.tolist()):
        numbers, name = (column[table.chain == chain] for column in (table.number, table.chain_id))
        spans.append(f"{name[0]} (residues {numbers[0]} to {numbers[-1]})")
    return listed(spans) or "no protein"
