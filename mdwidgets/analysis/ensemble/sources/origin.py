"""Where an ensemble came from: its files, what was assumed, and the call that makes it again."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from mdwidgets.errors import FileError
from mdwidgets.io.tables.files import existing_file
from mdwidgets.io.tables.table import TextTable, is_path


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

    def table(self, table: TextTable) -> TextTable:
        """Keep a table, whose notes may still grow, and return it."""
        self.tables.append(table)
        self.files += filter(None, [table.path])
        return table

    def draft(self, code: str | None, **fields: Any) -> Draft:
        """The ensemble's `fields`, with this origin."""
        notes = [*(note for table in self.tables for note in table.notes), *self.notes]
        new = [*(text for table in self.tables for text in table.warnings), *self.warnings]
        inputs: dict[str, Any] = {"files": [{"path": path} for path in dict.fromkeys(self.files)]}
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
    """`source`, with a path made absolute so that generated code runs from any folder."""
    return str(Path(source).expanduser().absolute()) if is_path(source) else source
