"""`folding_degree`: from a trajectory to a `FoldingResult`."""

from collections.abc import Sequence
from typing import Any

from numpy.typing import ArrayLike

from mdwidgets.analysis.folding.result import FoldingResult
from mdwidgets.analysis.folding.segments import SegmentsLike
from mdwidgets.analysis.folding.settings import SETTINGS
from mdwidgets.analysis.folding.steps import analyse
from mdwidgets.analysis.folding.surface import Place
from mdwidgets.checks import check_settings
from mdwidgets.io import as_trajectory
from mdwidgets.runtime.blas import serial_blas
from mdwidgets.runtime.progress import Progress, ProgressCallback


@serial_blas
def folding_degree(
    traj: Any,
    method: str = "block",
    *,
    stride: int | None = 1,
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
        Use every so many frames. None chooses one that keeps the result under 100 MB.
    segments
        Residue ranges, such as ``"2-9, B:12-15"`` or ``[(2, 9), (12, 15)]``. None proposes them
        from the reference structure's secondary structure, and adds the stretches that change in
        a protein that stays folded.
    reference
        What a residue's degree is compared with: its own in the reference structure
        (``"per_residue"``), the segment's mean there (``"segment_mean"``), the published mean of
        its DSSP category there (``"category"``), or that of an α-helix (``"helix"``).
    structure
        The reference structure: a frame number, or a file or trajectory of the same protein,
        whose first frame is used. None takes the medians of the most populated structured state.
    tolerance
        The difference in degree at which a residue scores m/n. None is 1, or the published
        deviation for ``"category"`` and ``"helix"``.
    exponents
        (m, n) in the score (1 − zᵐ) / (1 − zⁿ), with 0 < m < n.
    axes
        The one or two ranges that span the surface. None takes the two segments that vary most.
    temperature, smoothing
        As for `free_energy`.
    bins
        Along each axis, over the sampled range. None is 25 from 0 to 1, for any number of frames.
    ends
        The two basins that the path joins, each by name or by a point in it. None takes the
        least and the most formed.
    weights
        One for each frame of `traj`, in place of its own, for a second, ``reweighted`` surface.
    dssp_frames
        How many evenly spaced frames are given to DSSP, whatever the stride. None is up to 2,000.
    progress, client
        A callback that may cancel, and a Dask client to spread the frames over.

    Returns
    -------
    FoldingResult
        With ``values`` (frames, residues), the segments' ``variables`` from 0 to 1, and their
        free energy ``surface``, ``path`` and ``barrier`` in kcal/mol.

    Examples
    --------
    >>> import mdwidgets as mdw
    >>> r = mdw.folding_degree(mdw.examples.chignolin(), temperature=330)
    >>> r.values.shape, r.segment(4, 7, reference="per_residue").shape
    ((10000, 10), (10000,))
    """
    settings = check_settings(SETTINGS, locals())
    fields = analyse(as_trajectory(traj), settings, Progress(progress), client)
    return FoldingResult(**fields).announced()
