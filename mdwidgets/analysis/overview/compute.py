"""The overview, from trajectory to result."""

from typing import Any

import numpy as np

from mdwidgets.analysis.ordering import UNORDERED, why_no_series
from mdwidgets.analysis.overview.equilibration import judge_run
from mdwidgets.analysis.overview.layout import Layout, find_layout
from mdwidgets.analysis.overview.measure import measure
from mdwidgets.analysis.overview.reference import prepare, read_structure
from mdwidgets.analysis.overview.result import SERIES, Landscape, OverviewResult
from mdwidgets.analysis.overview.sample import survey
from mdwidgets.analysis.overview.settings import SETTINGS
from mdwidgets.analysis.rmsd import Atoms, Centred, cross
from mdwidgets.analysis.sampling import FrameTimes, require_frames
from mdwidgets.arrays import Doubles, Floats, even_sample
from mdwidgets.checks import check_settings
from mdwidgets.io import Trajectory, as_trajectory
from mdwidgets.io.trajectory.view import system_of
from mdwidgets.runtime.blas import serial_blas
from mdwidgets.runtime.progress import Progress, ProgressCallback
from mdwidgets.runtime.stages import stage


@serial_blas
def overview(
    traj: Any,
    reference: Any = None,
    select: Any = "ca",
    *,
    fit: Any = None,
    progress: ProgressCallback | None = None,
    client: Any = None,
) -> OverviewResult:
    """RMSD, radius of gyration, contacts, RMSF, secondary structure and PCA, in one pass.

    It also suggests how much of each run to drop as equilibration, and drops nothing itself.

    Parameters
    ----------
    traj
        A trajectory from `load`, of one run or several, or an ``mdtraj.Trajectory``.
    reference
        The structure for the RMSD and the native contacts: a frame number, a file or a
        trajectory's first frame. None takes a typical frame of the most populated region.
    select
        The atoms of the RMSD, the RMSF and the PCA: ``"ca"``, ``"cb"``, ``"backbone"``,
        ``"heavy"``, an MDTraj selection or atom indices. The rest is measured on their residues.
    fit
        Superpose on these atoms instead, to follow a ligand or a loop.
    progress
        Called with the fraction done and a label. Raise `Cancelled` in it to stop.
    client
        A ``dask.distributed.Client`` to spread the frames over.

    Returns
    -------
    OverviewResult
        Three series (frames,), the RMSF (residues,) in Å, and the cut of each run in frames.

    Examples
    --------
    >>> import mdwidgets as mdw
    >>> result = mdw.overview(mdw.examples.chignolin())
    >>> result.series["rmsd"].shape, result.rmsf.shape, result.equilibration.shape
    ((10000,), (10,), (1,))
    >>> result.mean("radius_of_gyration").determined
    True
    """
    settings = check_settings(SETTINGS, locals())
    traj, report = as_trajectory(traj), Progress(progress)
    require_frames(len(traj), 1, 2, "an overview")
    compared = Atoms.of(traj, settings["select"], settings["fit"])
    key = (traj.identity, compared.key)
    layout = stage(("overview.layout", *key), lambda: find_layout(traj, compared))

    given = settings["reference"]
    if given is not None:  # first, so that a wrong one is refused at once
        structure = read_structure(given, traj, layout.atoms)
        settings["reference"] = structure.setting
    sampling = report.span(0, 0.15, "Sampling frames")
    sample = stage(("overview.sample", *key), lambda: survey(traj, layout, sampling))
    if given is None:
        structure = read_structure(sample.typical, traj, layout.atoms)
    target = prepare(structure, traj, layout)

    no_series = why_no_series(traj, compared.indices)
    runs = traj.run_bounds
    if no_series == UNORDERED and len(runs) > len(traj) / 4:  # shuffled, so no runs are left
        runs = ((0, len(traj)),)
    reading = report.span(0.15, 0.98, "Measuring frames")
    found = stage(
        ("overview.pass", *key, structure.atoms.tobytes(), structure.xyz.tobytes()),
        lambda: measure(traj, layout, sample, target, runs, reading, client),
    )
    present = found.columns[: 3 if len(target.pairs) else 2]
    cuts, verdicts, samples = zip(
        *(
            (0, "no time series", np.nan) if no_series else judge_run(list(present[:, start:stop]))
            for start, stop in runs
        ),
        strict=True,
    )
    variances, weights = found.variances((0, 1)), traj.weights
    result = OverviewResult(
        settings=settings,
        inputs={"trajectory": traj.describe(), **structure.inputs},
        warnings=tuple(dict.fromkeys([*traj.warnings, *structure.warnings])),
        timeline=FrameTimes.of(traj),
        source=traj,
        series=dict(zip(SERIES, found.columns[:3], strict=True)),
        weights=weights,
        run_bounds=runs,
        no_series=no_series,
        reference_name=structure.name,
        reference_frame=structure.frame,
        typical_frame=sample.typical,
        n_contacts=len(target.pairs),
        equilibration=np.array(cuts, np.int64),
        verdicts=verdicts,
        effective_samples=np.array(samples),
        start_spread=_start_spread(traj, compared),
        **_residues(traj, layout),
        rmsf=_by_residue(variances, layout),
        run_rmsf=_by_residue(found.variances(1), layout),
        half_rmsf=_by_residue(found.variances(0), layout),
        secondary_frames=sample.dssp_frames,
        secondary_residues=np.searchsorted(layout.residues, traj.residues.index[layout.rows]),
        secondary_structure=sample.secondary,
        pca=_landscape(found.columns[3:5], weights, variances.sum(), len(layout.owners) ** -0.5),
        dihedral_pca=_landscape(found.columns[5:], weights, found.dihedral_variance)
        if len(layout.quartets)
        else None,
    )
    report(1.0)
    return result.announced()


def _start_spread(traj: Trajectory, compared: Atoms) -> float:
    starts = np.array(traj.root.run_bounds)[:, 0]
    own = traj.source_of([start for start, _ in traj.run_bounds])
    starts = starts[np.unique(np.searchsorted(starts, own, "right") - 1)]
    if len(starts) < 2:
        return np.nan
    first = Centred.read(traj.root, compared, starts[even_sample(len(starts), 100)])
    return float(cross(first, first).max())


def _by_residue(variances: Doubles, layout: Layout) -> Doubles:
    """The RMSF (..., residues), from the variances of the measured atoms' x, y and z."""
    owners = np.repeat(layout.owners, 3)
    sums = np.apply_along_axis(lambda row: np.bincount(owners, row), -1, variances)
    return np.sqrt(sums / np.bincount(layout.owners))


def _residues(traj: Trajectory, layout: Layout) -> dict[str, Any]:
    system = system_of(traj)
    atoms = layout.compared.measured[np.unique(layout.owners, return_index=True)[1]]
    rows = [system.columns.residues[k] for k in layout.residues.tolist()]
    return {
        "residue_index": layout.residues,
        "residue_numbers": np.array([row[1] for row in rows], np.int64),
        "residue_labels": np.array(system.residue_labels(atoms), str),
        "residue_chains": np.array([system.columns.chains[r[4]] or str(r[4] + 1) for r in rows]),
    }


def _landscape(rows: Floats, weights: Doubles | None, total: float, scale: float = 1) -> Landscape:
    points = rows.T.astype(float)
    variances = np.average((points - np.average(points, 0, weights)) ** 2, 0, weights)
    shares = np.minimum(variances / total, 1) if total > 1e-6 else np.zeros(2)
    return Landscape((scale * points).astype(np.float32), shares)
