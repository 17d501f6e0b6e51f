"""What each residue does: its RMSF, and its secondary structure against time."""

from dataclasses import replace
from typing import Any

import numpy as np

from mdwidgets.analysis.overview import OverviewResult
from mdwidgets.analysis.overview.sample import SECONDARY
from mdwidgets.arrays import Doubles
from mdwidgets.plots.colors import GREY, HELIX, INK, STRAND, ColorScale, run_color
from mdwidgets.plots.links import Click, closest, time_link
from mdwidgets.plots.series import join, timeline
from mdwidgets.plots.spec import Axis, Bars, Content, Line, Mark, Note, Plot, Points, Rule, Text

_MOST_CURVES = 12


def rmsf(result: OverviewResult) -> Plot:
    """The RMSF of all frames, over that of each run or of the halves of one."""
    x, across, stretches = _residue_axis(result)

    def line(values: Doubles, color: str, label: str, **style: Any) -> Line:
        points = (join(each[part] for part in stretches) for each in (x, values))
        return Line(next(points), next(points), color, label, **style)

    marks: list[Mark] = [Rule(x=at, dashed=False) for at in _chain_borders(result, x)]
    n_runs = len(result.run_bounds)
    if 1 < n_runs <= _MOST_CURVES:
        marks += [
            line(own, run_color(run), f"run {run + 1}" if n_runs <= 6 else "", width=1.1)
            for run, own in enumerate(result.run_rmsf)
        ]
    elif not result.no_series:
        first, second = result.half_rmsf
        marks.append(line(first, GREY, "First half", width=1.1, dashed=True))
        marks.append(line(second, GREY, "Second half", width=1.1))
    marks.append(line(result.rmsf, INK, "All frames"))
    if len(x) <= 60:
        colors = rmsf_scale(result).hex(result.rmsf)
        marks.append(Points(x, result.rmsf, colors, size=8))
    peaks = _peaks(result.rmsf)
    names = result.residue_labels[peaks].tolist()
    marks.append(Text(x[peaks], result.rmsf[peaks], names, INK, "middle", (0, 11)))
    shown = np.concatenate([mark.y for mark in marks if isinstance(mark, Line)])
    return Plot(
        across,
        Axis("RMSF (Å)", (0.0, 1.12 * float(np.nanmax(shown)) or 1.0)),
        marks,
        caption="About the mean structure. The 3D view is coloured by it.",
    )


def rmsf_scale(result: OverviewResult) -> ColorScale:
    """Blue for rigid and red for mobile. A few loose ends do not use up the scale."""
    low, high = np.quantile(result.rmsf, [0, 0.95])
    return ColorScale("RMSF (Å)", round(float(low), 1), round(float(high) + 0.05, 1), "coolwarm")


def secondary_structure(result: OverviewResult) -> Content:
    """Helix and strand against time, and each residue's share of them."""
    if not len(result.secondary_residues):
        return Note("Secondary structure needs the N, Cα, C and O atoms of amino acids.")
    y, up, _ = _residue_axis(result)
    rows, frames = y[result.secondary_residues], result.secondary_frames
    up = replace(up, limits=(rows[0] - 0.5, rows[-1] + 0.5))
    x, across = timeline(frames, result.timeline)
    edges = np.concatenate([x[:1], (x[:-1] + x[1:]) / 2, x[-1:]])
    for border, _ in across.runs[1:]:  # no frame's cell reaches into another run
        edges[min(int(np.searchsorted(x, border)), len(x) - 1)] = border
    history: list[Mark] = []
    shares: list[Mark] = []
    base = np.zeros(len(rows))
    for code, (name, color) in enumerate([("Helix", HELIX), ("Strand", STRAND)], 1):
        steps = np.diff(np.equal(result.secondary_structure.T, code).astype(np.int8), 1, 1, 0, 0)
        (row, start), (_, stop) = np.nonzero(steps > 0), np.nonzero(steps < 0)
        style: Any = {"width": 1.0, "horizontal": True}
        if len(row):
            history.append(Bars(rows[row], edges[stop], color, name, base=edges[start], **style))
        top = base + result.secondary_shares()[code - 1, result.secondary_residues]
        shares.append(Bars(rows, top, color, base=base, **style))
        base = top
    if not history:
        return Note(f"DSSP finds no helix or strand in the {len(frames):,} frames examined.")
    history += [Rule(y=at, dashed=False) for at in _chain_borders(result, y)]
    everything = np.arange(len(result.series["rmsd"]))

    def readout(at: Click) -> list[str]:
        column = closest(rows, [at.y])[0]
        code = result.secondary_structure[closest(x, [at.x])[0], column]
        residue = result.residue_labels[result.secondary_residues[column]]
        return [f"{residue}: {SECONDARY[code]}"]

    main = Plot(
        replace(across, limits=(edges[0], edges[-1])),
        up,
        history,
        caption=f"DSSP of {len(frames):,} frames. The rest is coil.",
        link=time_link(everything, timeline(everything, result.timeline)[0]),
        readout=readout,
        share=2.7,
    )
    ticks = {0.0: "0", 0.5: "0.5", 1.0: "1"}
    return main, Plot(Axis("Share", (0.0, 1.0), ticks=ticks), replace(up, label=""), shares)


def _residue_axis(result: OverviewResult) -> tuple[Doubles, Axis, list[slice]]:
    """Each residue's position, the axis, and the unbroken stretches. Chains lie end to end."""
    numbers, chains = result.residue_numbers, result.residue_chains
    steps, new = np.diff(numbers), chains[1:] != chains[:-1]
    breaks = [0, *(np.flatnonzero(new | (steps > 1) | (steps < 0)) + 1).tolist(), len(numbers)]
    stretches = list(map(slice, breaks[:-1], breaks[1:]))
    in_order = not new.any() and (steps > 0).all() and steps.sum() < 3 * len(numbers)
    positions = (numbers if in_order else np.arange(len(numbers))).astype(float)
    axis = Axis("Residue", integer=True, residues=(positions, result.residue_labels.tolist()))
    return positions, axis, stretches


def _chain_borders(result: OverviewResult, positions: Doubles) -> list[float]:
    chains = result.residue_chains
    borders = (positions[1:][chains[1:] != chains[:-1]] - 0.5).tolist()
    return borders if len(borders) < 30 else []


def _peaks(values: Doubles) -> list[int]:
    """The highest residues that are far enough apart to be named."""
    peaks: list[int] = []
    for k in np.argsort(-values).tolist():
        around = values[max(0, k - 1) : k + 2]
        if values[k] == around.max() and all(abs(k - p) > len(values) / 9 for p in peaks):
            peaks.append(k)
        if len(peaks) == 3:
            break
    return peaks
