"""Where an ensemble came from: its files, what was assumed, and the call that makes it again."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from mdwidgets.analysis.ensemble.measurements.rows import Measurements
from mdwidgets.analysis.ensemble.measurements.table import read_measurements
from mdwidgets.analysis.ensemble.settings import DEFAULTS
from mdwidgets.errors import FileError
from mdwidgets.io.tables.files import existing_file
from mdwidgets.io.tables.table import TextTable, is_path

_FILES = ("prior", "energies", "macrostates", "per_frame")


@dataclass(frozen=True, eq=False)
class Draft:
    """The arguments of `Ensemble`, the call that makes it again, and the warnings yet to issue.

    `source` names the file to blame, if the arrays have not been checked.
    """

    fields: dict[str, Any]
    code: str | None
    warnings: list[str]
    source: str = ""


@dataclass
class Origin:
    """Gathers what the readers find, for the ensemble that records it."""

    files: list[str] = field(default_factory=list)
    tables: list[TextTable] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    inputs: dict[str, Any] = field(default_factory=dict)

    def table(self, table: TextTable) -> TextTable:
        """Keep a table, whose notes may still grow, and return it."""
        self.tables.append(table)
        self.files += filter(None, [table.path])
        return table

    def measurements(self, source: Any, averaging: str | None) -> Measurements:
        """Read measurements, and keep their tables."""
        measured = read_measurements(source, averaging)
        for table in measured.tables:
            self.table(table)
        return measured

    def remarks(self) -> dict[str, list[str]]:
        """The notes and warnings so far."""
        return {
            "notes": [*(note for table in self.tables for note in table.notes), *self.notes],
            "warnings": [
                *(text for table in self.tables for text in table.warnings),
                *self.warnings,
            ],
        }

    def include_states(self, other: "Origin") -> None:
        """Take over what was found about the states, which holds for other measurements too."""
        self.inputs["states"] = remarks = other.remarks()
        self.files += other.files
        self.notes += remarks["notes"]
        self.warnings += remarks["warnings"]

    def draft(self, code: str | None, **fields: Any) -> Draft:
        """The ensemble's `fields`, with this origin."""
        notes, new = self.remarks().values()
        inputs = self.inputs | {"files": [{"path": path} for path in dict.fromkeys(self.files)]}
        issued = ()
        if (traj := fields.get("trajectory")) is not None:
            inputs["trajectory"] = traj.describe()
            notes, issued = [*traj.notes, *notes], traj.warnings
        fields["notes"] = tuple(dict.fromkeys(notes))
        fields["warnings"] = tuple(dict.fromkeys([*issued, *new]))
        return Draft(fields | {"inputs": inputs}, code, list(dict.fromkeys(new)))


def is_table(source: Any) -> bool:
    """Whether `source` is for `read_table`, rather than an array or a ``.npy`` file."""
    if is_path(source):
        return Path(source).suffix.lower() != ".npy"
    return isinstance(source, Mapping) or hasattr(source, "columns")


def read_array(source: Any, origin: Origin) -> Any:
    """A ``.npy`` file mapped into memory, or `source` itself if it is no path."""
    if not is_path(source):
        return source
    origin.files.append(str(file := existing_file(source)))
    try:
        return np.lib.format.open_memmap(file, "r")
    except (OSError, ValueError, SyntaxError) as error:
        raise FileError(
            f"{file} is not an array of numbers, or is damaged ({error}). "
            "Write it again with numpy.save."
        ) from error


def file_argument(source: Any) -> Any:
    """`source`, with paths made absolute so that generated code runs from any folder."""
    if isinstance(source, list | tuple) and source and all(map(_exists, source)):
        return list(map(file_argument, source))
    if isinstance(source, Mapping) and source and all(map(_exists, source.values())):
        return {name: file_argument(path) for name, path in source.items()}
    return str(Path(source).expanduser().absolute()) if is_path(source) else source


def arguments(options: Mapping[str, Any]) -> dict[str, Any]:
    """The options that differ from their defaults, as generated code gives them."""
    return {
        name: file_argument(value) if name in _FILES else value
        for name, value in options.items()
        if value is not None and not (np.isscalar(value) and value == DEFAULTS[name])
    }


def _exists(source: Any) -> bool:
    """Tells a file from a name, such as a macrostate's, on which pathlib may raise."""
    return is_path(source) and os.path.isfile(os.path.expanduser(source))  # noqa: PTH111, PTH113
