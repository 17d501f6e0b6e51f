"""Where an ensemble came from: its files, what was assumed, and the call that makes it again."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from mdwidgets.analysis.ensemble.ensemble import Ensemble
from mdwidgets.errors import FileError, warn
from mdwidgets.io.tables.files import existing_file
from mdwidgets.io.tables.table import TextTable, is_path


@dataclass
class Origin:
    """Gathers what the readers find, and makes the ensemble that records it."""

    files: list[str] = field(default_factory=list)
    tables: list[TextTable] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def table(self, table: TextTable) -> TextTable:
        """Keep a table, whose notes may still grow, and return it."""
        self.tables.append(table)
        self.files += filter(None, [table.path])
        return table

    def ensemble(self, code: str | None, *arrays: Any, **fields: Any) -> Ensemble:
        """``Ensemble(*arrays, **fields)`` with this origin. Issues the warnings gathered."""
        notes = [*(note for table in self.tables for note in table.notes), *self.notes]
        doubts = [*(doubt for table in self.tables for doubt in table.warnings), *self.warnings]
        inputs = {"files": [{"path": path} for path in dict.fromkeys(self.files)]}
        if (traj := fields.get("trajectory")) is not None:
            inputs["trajectory"] = traj.describe()
            notes, inherited = [*traj.notes, *notes], traj.warnings
        else:
            inherited = ()
        ensemble = Ensemble(
            *arrays,
            **fields,
            notes=tuple(dict.fromkeys(notes)),
            warnings=tuple(dict.fromkeys([*inherited, *doubts])),
            inputs=inputs,
        )
        for doubt in dict.fromkeys(doubts):
            warn(doubt)
        return ensemble._made_by(code)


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
    """`source`, with a path made absolute so that generated code runs from any folder."""
    return str(Path(source).expanduser().absolute()) if is_path(source) else source
