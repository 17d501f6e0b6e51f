"""`free_energy`: the surface of any one or two variables, as a result of its own."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from mdwidgets.analysis.correlation import check_runs
from mdwidgets.analysis.folding.finding import height, share, undetermined
from mdwidgets.analysis.folding.intervals import UNKNOWN_WEIGHTS, Intervals, assess
from mdwidgets.analysis.folding.landscape import survey
from mdwidgets.analysis.folding.settings import SETTINGS, check_weights
from mdwidgets.analysis.folding.surface import CITATION, FreeEnergy
from mdwidgets.analysis.result import Result
from mdwidgets.arrays import Floats
from mdwidgets.checks import check_settings
from mdwidgets.errors import DataError
from mdwidgets.io.archive import record
from mdwidgets.io.tables.csv_out import Table
from mdwidgets.quoting import Code, call
from mdwidgets.runtime.progress import Progress, ProgressCallback
from mdwidgets.text import listed


@record("folding.free_energy")
@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class FreeEnergyResult(Result, FreeEnergy):
    """What `free_energy` returns: a `FreeEnergy` that can be told, drawn and saved.

    Attributes
    ----------
    ends
        The first and the last of the basins that hold 5% or more. Empty if there is only one.
    intervals
        The basins' ``populations``, and the ``barrier`` between the `ends` in kcal/mol.
    """

    function: ClassVar[str] = "free_energy"
    citation: ClassVar[str] = CITATION

    ends: tuple[str, ...]
    intervals: Intervals

    @property
    def finding(self) -> str:
        """The basins, their shares and the barrier."""
        if not self.ends:
            return "The surface has one basin, so there is no barrier."
        found, route = self.intervals, "from {} to {}".format(*self.ends)
        shares = [
            f"{b.name} {share(p)}" for b, p in zip(self.basins, found.populations, strict=True)
        ]
        between = f"No sampled path leads {route}."
        if found.barrier is not None:
            between = f"The barrier {route} is {height(found.barrier)}."
        basins = f"The surface has {len(shares)} basins: {listed(shares)}."
        return f"{basins} {between} {undetermined(found)}".rstrip()

    def table(self) -> Table:
        """A row for each sampled bin: its centre, free energy, probability and basin."""
        cells = np.flatnonzero(np.isfinite(self.energy))
        names = np.array([*(basin.name for basin in self.basins), ""])
        return {
            **dict(zip("xy", self.centres(cells).T, strict=False)),
            "free_energy_kcal_mol": self.energy.flat[cells],
            "probability": self.probability.flat[cells],
            "basin": names[self.regions.flat[cells]],
        }

    def python_code(self) -> str:
        """A script that reproduces this result from the arrays that were given."""
        names, settings = list("xy"[: len(self.edges)]), dict(self.settings)
        variables = [Code(name) for name in names]
        if settings["weights"] is not None:
            names.append("weights")
            settings["weights"] = Code("weights")
        analysis = call("mdw.free_energy", *variables, **settings)
        note = f"# {listed(names)}: as given to free_energy, one number a frame."
        return f"import mdwidgets as mdw\n\n{note}\nresult = {analysis}"


def free_energy(
    x: ArrayLike,
    y: ArrayLike | None = None,
    *,
    weights: ArrayLike | None = None,
    bins: int | None = None,
    temperature: float = 300.0,
    smoothing: float = 1.0,
    limits: Sequence[tuple[float, float]] | None = None,
    progress: ProgressCallback | None = None,
    runs: Any = None,
) -> FreeEnergyResult:
    """F = −kT ln(p / p_max), in kcal/mol, along one variable or over two.

    Parameters
    ----------
    x, y
        (frames,), in the order of time, such as `FoldingResult.segment` returns.
    weights
        (frames,), not negative. A frame of zero weight counts as unsampled.
    bins
        Along each axis. None is 25, whatever the number of frames.
    temperature
        In K.
    smoothing
        The standard deviation, in bins, of a Gaussian that blurs the histogram. Zero turns it
        off. An empty bin stays undefined either way.
    limits
        (low, high) for each variable, which must hold all its values. None fits them.
    progress
        A callback that may cancel.
    runs
        The (start, stop) of each independent run, as in ``traj.run_bounds``, for the intervals.

    Returns
    -------
    FreeEnergyResult
        With ``energy``, (bins,) or (bins, bins) in kcal/mol, its ``basins`` and a ``path`` method.

    Examples
    --------
    >>> surface = free_energy([0.1, 0.1, 0.9], bins=2, smoothing=0)
    >>> surface.energy.round(3)
    array([0.   , 0.413])
    """
    settings = check_settings(SETTINGS, locals())
    series = [_as_series(variable) for variable in ([x] if y is None else [x, y])]
    frames = len(series[0])
    if len(series[-1]) != frames:
        raise DataError(f"x has {frames:,} values and y {len(series[-1]):,}. Give one a frame.")
    if weights is not None:
        check_weights(weights, frames)
    variables, axes, bounds = np.stack(series), (0, 1)[: len(series)], check_runs(runs, frames)
    settings |= {"limits": limits, "runs": None if runs is None else bounds}
    landscape = survey(variables, axes, settings["weights"], settings, Progress(progress))
    surface, no_series = landscape.surface, "" if weights is None else UNKNOWN_WEIGHTS
    if limits is not None:
        settings["limits"] = [(float(edges[0]), float(edges[-1])) for edges in surface.edges]
    return FreeEnergyResult(
        **vars(surface),
        settings=settings,
        inputs={},
        ends=landscape.ends,
        intervals=assess(landscape, variables, axes, bounds, settings["smoothing"], no_series),
    )


def _as_series(variable: Any) -> Floats:
    try:
        series = np.asarray(variable, np.float32)
    except (TypeError, ValueError):
        raise DataError(f"A variable must be numbers, not {variable!r:.80}.") from None
    if series.ndim != 1 or not len(series):
        raise DataError(f"A variable needs one number a frame, not an array of {series.shape}.")
    return series
