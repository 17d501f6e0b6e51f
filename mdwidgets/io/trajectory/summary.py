"""The short account of a trajectory that a notebook or a terminal shows."""

from collections import Counter
from html import escape
from pathlib import Path

import numpy as np

from mdwidgets.arrays import Bools, Doubles
from mdwidgets.io.system.chains import AMINO_ACID
from mdwidgets.io.system.model import System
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
    system = dataset.system
    others = {"Ligands": system.ligands, "Solvent": ~system.polymer() & ~system.ligands}
    return [
        ("Files", listed([Path(file).name for file in dataset.files]) or "none (in memory)"),
        ("Frames", f"{frames}, weighted" if weighted else frames),
        ("Runs", "1" if len(runs) == 1 else f"{len(runs):,}, of {lengths} frames"),
        ("Time step", _timing(sum(runs), ends, timestep)),
        ("Chains", _chains(system)),
        ("Residues", _residues(system)),
        *((name, _kinds(system, atoms)) for name, atoms in others.items() if atoms.any()),
        ("Atoms", f"{len(system.owner):,}"),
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


def _chains(system: System) -> str:
    spans = []
    for chain in system.chains:
        first, last = (system.columns.residues[chain.residues[end]][1] for end in (0, -1))
        units = "residue" if chain.kind == AMINO_ACID else chain.kind
        spans.append(f"{chain.name} ({units}s {first} to {last})")
    return listed(spans) or "no protein"


def _residues(system: System) -> str:
    counts = Counter[str]()
    for chain in system.chains:
        counts[chain.kind] += len(chain.residues)
    text = listed([counted(n, kind) for kind, n in counts.items()]) or "0 amino acids"
    if len(system.residues) and not system.residues.has_backbone:
        text += ", without backbone atoms"
    if others := len(system.columns.residues) - counts.total():
        text += f", and {counted(others, 'other residue')}"
    return text


def _kinds(system: System, atoms: Bools) -> str:
    residues = np.unique(system.owner[atoms]).tolist()
    names = Counter(system.columns.residues[residue][0] for residue in residues).most_common()
    return listed([name if count == 1 else f"{count:,} {name}" for name, count in names])
