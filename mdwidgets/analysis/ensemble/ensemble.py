"""The input of BICePs: states, their prior populations and predictions, and measurements."""

from __future__ import annotations

import hashlib
import json
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from html import escape
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mdwidgets.analysis.ensemble import checks
from mdwidgets.analysis.ensemble.constructors import Constructors
from mdwidgets.analysis.ensemble.kinds import SHIFT, UNITS, kind_of
from mdwidgets.analysis.result import paths_in
from mdwidgets.arrays import Bools, Doubles, Frozen, Ints, freeze
from mdwidgets.errors import DataError, FileError, SettingError, quiet, warn
from mdwidgets.io.archive import TRANSIENT, record, write_archive
from mdwidgets.quoting import literal
from mdwidgets.text import counted, listed

if TYPE_CHECKING:
    from mdwidgets.io import Trajectory
    from mdwidgets.io.atomic import PathLike

_BY_OBSERVABLE = (
    *("measured", "types", "weights", "errors", "labels"),
    *("lower", "upper", "r6", "atoms", "residues"),
)
_NO_ORIGIN: dict[str, Any] = {
    **dict.fromkeys(("notes", "warnings", "residue_labels", "residue_numbers"), ()),
    **dict.fromkeys(("frames", "frame_states", "medoids", "atoms", "residues")),
    **dict.fromkeys(("trajectory", "_given")),
}


@record("biceps.ensemble")
@dataclass(frozen=True, eq=False, repr=False, init=False)
class Ensemble(Constructors, Frozen):
    """S states with prior populations, and J observables predicted for each and measured.

    The input is copied and checked, and the ensemble never changes. `from_tables`,
    `from_trajectory`, `from_biceps_folder` and `open` make one from files.

    Parameters
    ----------
    prior
        (S,) populations or counts, scaled to sum to 1. A state with zero keeps its place.
    predictions
        (S, J) each observable's mean in each state. Distances are in Å.
    measured
        (J,) the measurements, in the predictions' units.
    types
        (J,) free text such as ``"noe"``, ``"J"`` or ``"cs"``. Each type has its own
        uncertainty. By default all are ``"data"``.
    weights
        (J,) 1 by default, and 1/n for each of n rows that share one measurement.
    errors
        (J,) the expected error of each prediction, for reduced χ² and `relative_errors`.
    labels
        (J,) the observables' names. By default, their row numbers.
    macrostates
        (S,) a name or number for each state's macrostate, kept as indices into
        `macrostate_names`.
    name, state_names, macrostate_names
        Names for plots and tables.
    lower, upper
        (J,) bounds, NaN where there is none. A row with either is met by any prediction within
        them, and its `measured` is only shown.
    r6
        (J,) whether a row is a distance that mixes across states as ⟨r⁻⁶⟩^(−1/6). By default
        every row mixes linearly. One value stands for all rows.

    Attributes
    ----------
    notes, warnings
        What was assumed, and the text of each `AnalysisWarning`.
    inputs
        The files that were read, each under a key ``path``, and the trajectory's description.
        ``inputs["measurements"]`` has the rows ``used``, the lines ``left_out`` and the ``offset``.
    trajectory
        The trajectory behind the states. None without one, and after saving: see
        `open_trajectory`.
    frames, frame_states
        The frames that belong to a state, and the state of each. None without a trajectory.
    medoids
        (S,) a central frame of each state, or -1 if it has none. None without a trajectory.
    atoms
        For each observable, its atoms' indices: two for a distance, four for a dihedral, one
        for a shift, none if unknown. None without a trajectory.
    residues
        (J, 2) the residues at the two ends of each observable, as places in `residue_labels`:
        the same twice for a shift or a coupling, -1 if unknown. None if no row names any.
    residue_labels, residue_numbers
        (R,) in the order of the sequence. With a trajectory they start with ``traj.residues``.

    Examples
    --------
    >>> Ensemble([3, 1], [[2.5, 8.0], [6.0, 4.0]], [3.0, 7.5], types=["noe", "J"]).prior
    array([0.75, 0.25])
    """

    prior: Doubles
    predictions: Doubles
    measured: Doubles
    types: tuple[str, ...]
    weights: Doubles
    errors: Doubles | None
    labels: tuple[str, ...]
    macrostates: Ints | None
    name: str
    state_names: tuple[str, ...]
    macrostate_names: tuple[str, ...]
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    inputs: Mapping[str, Any]
    frames: Ints | None
    frame_states: NDArray[np.int32] | None
    medoids: Ints | None
    atoms: tuple[tuple[int, ...], ...] | None
    lower: Doubles
    upper: Doubles
    r6: Bools
    residues: Ints | None
    residue_labels: tuple[str, ...]
    residue_numbers: tuple[int, ...]
    trajectory: Trajectory | None = field(default=None, metadata=TRANSIENT)
    _given: tuple[Any, dict[str, Any]] | None = field(default=None, metadata=TRANSIENT)

    def __init__(
        self,
        prior: ArrayLike,
        predictions: ArrayLike,
        measured: ArrayLike,
        types: Iterable[str] | None = None,
        weights: ArrayLike | None = None,
        errors: ArrayLike | None = None,
        labels: Iterable[str] | None = None,
        macrostates: ArrayLike | None = None,
        *,
        name: str = "ensemble",
        state_names: Iterable[str] | None = None,
        macrostate_names: Iterable[str] | None = None,
        lower: ArrayLike | None = None,
        upper: ArrayLike | None = None,
        r6: ArrayLike = False,
        **origin: Any,
    ) -> None:
        # `origin` is what the readers add, and what a saved ensemble brings back.
        values: dict[str, Any] = {**_NO_ORIGIN, "inputs": {}, **origin, **checks.arrays(locals())}
        labels = values["labels"]
        if values["residues"] is not None and len(values["residues"]) != len(labels):
            values["residues"] = None  # dataclasses.replace has changed the rows
        if unknown := values.keys() - {each.name for each in fields(self)}:
            raise TypeError(f"Ensemble() got an unexpected keyword argument {min(unknown)!r}")
        found = checks.unit_warnings(
            values["predictions"], values["measured"], values["types"], labels
        )
        if not values["inputs"]:  # a reader has looked at its own prior
            found += checks.prior_warnings(checks.numbers("prior", prior), "prior")
        new = [message for message in found if message not in values["warnings"]]
        values["warnings"] = (*values["warnings"], *new)
        self.__dict__.update(values)
        freeze(self)
        for message in new:
            warn(message)

    @property
    def n_states(self) -> int:
        """S, the number of states."""
        return len(self.prior)

    @property
    def n_observables(self) -> int:
        """J, the number of observables."""
        return len(self.measured)

    @property
    def type_names(self) -> tuple[str, ...]:
        """The distinct types, in the order in which they first appear."""
        return tuple(dict.fromkeys(self.types))

    @property
    def units(self) -> dict[str, str]:
        """Each type's unit: Å, Hz or ppm, or empty for a type that the package does not know."""
        return {name: UNITS.get(kind_of(name) or "", "") for name in self.type_names}

    @property
    def bounded(self) -> Bools:
        """(J,) whether a row has a lower or an upper bound."""
        return ~(np.isnan(self.lower) & np.isnan(self.upper))

    @property
    def relative_errors(self) -> Doubles | None:
        """(J,) `errors` over the geometric mean of those of the same type, or None without any."""
        if self.errors is None:
            return None
        logs, kinds = np.log(self.errors), np.unique(self.types, return_inverse=True)[1]
        return np.exp(logs - (np.bincount(kinds, logs) / np.bincount(kinds))[kinds])

    def average(self, populations: ArrayLike) -> Doubles:
        """The predictions of a mixture of the states, in r⁻⁶ for the rows of `r6`.

        Parameters
        ----------
        populations
            (S,), or (K, S) for K mixtures. Each is scaled to sum to 1.

        Returns
        -------
        ndarray
            (J,) or (K, J), in the predictions' units.

        Examples
        --------
        >>> Ensemble([1, 3], [[2.0], [9.0]], [3.0], r6=True).average([1, 3]).round(2)
        array([2.52])
        """
        shares = checks.mixtures(populations, self.state_names)
        mixed = shares @ self.predictions
        if self.r6.any():
            mixed[..., self.r6] = (shares @ self.predictions[:, self.r6] ** -6.0) ** (-1 / 6)
        return mixed

    def residuals(self, predicted: ArrayLike) -> Doubles:
        """How far predictions (..., J) lie above their measurements, or outside their bounds.

        Returns
        -------
        ndarray
            (..., J): zero within bounds, and negative below a lower one.
        """
        values = np.asarray(predicted, np.float64)
        if values.shape[-1:] != self.measured.shape:
            raise DataError(
                f"predicted has shape {values.shape}, but the ensemble has "
                f"{counted(self.n_observables, 'observable')}. Give one value for each."
            )
        nearest = np.fmin(np.fmax(values, self.lower), self.upper)
        return values - np.where(self.bounded, nearest, self.measured)

    def types_called(self, name: str) -> tuple[str, ...]:
        """The type of that name in any letter case; else, for ``"cs"``, every type of shift."""
        wanted = str(name).casefold()
        if exact := tuple(each for each in self.type_names if each.casefold() == wanted):
            return exact
        return tuple(each for each in self.type_names if kind_of(each) == SHIFT == wanted)

    @cached_property
    def identity(self) -> str:
        """A key for caches, equal only for equal numbers and types. Names do not enter it."""
        digest = hashlib.blake2b(json.dumps([self.n_states, self.types]).encode(), digest_size=16)
        numbers = (self.prior, self.predictions, self.measured, self.weights)
        for array in (*numbers, self.errors, self.macrostates):
            digest.update(b"-" if array is None else b"+" + array.tobytes())
        if self.bounded.any() or self.r6.any():  # so that older files keep their identity
            digest.update(self.lower.tobytes() + self.upper.tobytes() + self.r6.tobytes())
        return digest.hexdigest()

    def subset(self, types: str | Iterable[str] | None) -> Ensemble:
        """The same states with only the observables of some types. None keeps all."""
        if types is None:
            return self
        asked = (
            list(types) if isinstance(types, Iterable) and not isinstance(types, str) else [types]
        )
        if not asked or not all(map(self.types_called, asked)):
            choices = listed([repr(name) for name in self.type_names], 12)
            raise SettingError(f"types must name one or more of {choices}, not {types!r}.")
        kept = sorted({each for name in asked for each in self.types_called(name)})
        rows = [row for row, name in enumerate(self.types) if name in kept]
        if len(rows) == self.n_observables:
            return self
        return self._rows(rows)._made_by(f"{self.python_code()}.subset({literal(kept)})")

    def frame_weights(self, populations: ArrayLike) -> Doubles:
        """One weight for each frame of the trajectory, which gives the states `populations`.

        Within a state, frames keep their relative weights. A frame in no state gets zero.
        ``traj.take(None, weights)`` is the reweighted trajectory.
        """
        if self.frames is None or self.frame_states is None:
            raise DataError("These states have no frames. Use Ensemble.from_trajectory().")
        shares = checks.populations(
            "populations", checks.numbers("populations", populations), self.state_names
        )
        described = self.inputs["trajectory"]
        before = described["weights"]
        before = np.ones(len(self.frames)) if before is None else np.asarray(before)[self.frames]
        totals = np.bincount(self.frame_states, before, self.n_states)
        rule = "That state has no frames to carry it."
        checks.require("populations", shares, (totals > 0) | (shares == 0), self.state_names, rule)
        weights = np.zeros(described["n_frames"])
        weights[self.frames] = before * (shares / np.where(totals, totals, 1))[self.frame_states]
        return weights

    def open_trajectory(self) -> Trajectory:
        """`trajectory`, reopened from its files if need be. Raises `FileError` if it cannot be."""
        from mdwidgets.io import reopen

        if self.trajectory is not None:
            return self.trajectory
        if not self.inputs.get("trajectory"):
            raise FileError("This ensemble was not made from a trajectory.")
        return reopen(self.inputs["trajectory"])

    def input_files(self) -> list[str]:
        """The files that were read, which no output may replace."""
        return list(dict.fromkeys(paths_in(self.inputs)))

    def save(self, path: PathLike) -> None:
        """Write everything but the coordinates to one versioned ``.npz`` file, for `open`."""
        write_archive(path, self, self.input_files())

    def python_code(self) -> str:
        """An expression that recreates this, after ``import mdwidgets as mdw``.

        An ensemble made from data in memory is called ``ensemble``.
        """
        # The identity tells whether the numbers were since changed with dataclasses.replace.
        code, identity = self.inputs.get("code", ("", ""))
        return code if identity == self.identity else "ensemble"

    def _rows(self, rows: Any) -> Ensemble:
        """The same states with only some observables, given by their numbers."""
        changes: dict[str, Any] = {"predictions": self.predictions[:, rows]}
        for name in _BY_OBSERVABLE:
            if (values := getattr(self, name)) is not None:
                listing = isinstance(values, tuple)
                changes[name] = tuple(values[row] for row in rows) if listing else values[rows]
        with quiet():  # its warnings were issued for the whole
            return replace(self, **changes)

    def _summary(self) -> str:
        types = ", ".join(f"{count:,} {name}" for name, count in Counter(self.types).items())
        sizes = f"{counted(self.n_states, 'state')}, {counted(self.n_observables, 'observable')}"
        return f"{sizes} ({types})"

    def __repr__(self) -> str:
        return f"<Ensemble {self.name!r}: {self._summary()}>"

    def _repr_html_(self) -> str:
        items = "".join(f"<li>{escape(line)}</li>" for line in (*self.warnings, *self.notes))
        title = f"<b>{escape(self.name)}</b>: {escape(self._summary())}"
        return f'<div class="tex2jax_ignore"><p>{title}</p><ul>{items}</ul></div>'
