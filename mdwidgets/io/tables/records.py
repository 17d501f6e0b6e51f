"""What the readers of other programs' files share: their rows become the documented table."""

import math
import re
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from mdwidgets.errors import DataError
from mdwidgets.io.tables.files import Row
from mdwidgets.io.tables.table import TextTable

_FIELDS = ("type", "label", "value", "lower", "upper", "error", "precision", "group", "protons")
_ATOM_FIELDS = ("chain", "resname", "res", "atom")
_PLAIN_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eEdD][-+]?\d+)?", re.ASCII)


class Atom(NamedTuple):
    """An atom as a file names it. Any part but the last two may be empty."""

    chain: str
    residue_name: str
    number: str
    name: str


class Records:
    """Collects one file's measurements, and those of its entries that are of no use here."""

    def __init__(self, file: Path, format_name: str) -> None:
        atoms = [f"{field}{place}" for place in "1234" for field in _ATOM_FIELDS]
        self._table = TextTable(file.name, ["format", *_FIELDS, *atoms], [], str(file), " ")
        self._format = format_name
        self.notes, self.warnings = self._table.notes, self._table.warnings

    def add(self, line: int, atoms: Iterable[Atom] = (), **fields: str | float | None) -> None:
        """Add a row. `fields` are columns of the documented table."""
        values = (fields.get(name) for name in _FIELDS)
        cells = [self._format, *("" if value is None else str(value) for value in values)]
        self._table.rows.append(Row(line, cells + [part for atom in atoms for part in atom]))

    def leave_out(self, line: int, what: str) -> None:
        """Count an entry that gives no row. `what` goes on from "Left out: 3", in the plural."""
        self._table.left_out.setdefault(what, []).append(line)

    def ignore_weight(self, weight: float) -> None:
        """Say that weights are unused. They scale forces, and are no measure of error."""
        note = f"The weights in {self._table.source} were not used: every restraint counts once."
        if weight not in (0, 1) and note not in self.notes:
            self.notes.append(note)

    def error(self, line: int, fault: str) -> DataError:
        """The error for a line that cannot be read."""
        return DataError(f"{self._table.source}, line {line}: {fault}")

    def number(self, line: int, text: str, what: str) -> float:
        """`text` as a finite number, in the one form that these programs read."""
        plain = _PLAIN_NUMBER.fullmatch(text)
        if plain and math.isfinite(value := float(text.lower().replace("d", "e"))):
            return value
        raise self.error(line, f"{what} is {text!r:.40}, where a number such as 3.5 is needed.")

    def table(self) -> TextTable:
        """The rows so far, of which there must be some."""
        table = self._table
        if not table.rows:
            others = "".join(f" It has {len(n):,} {what}." for what, n in table.left_out.items())
            raise DataError(
                f"{table.source} has no distances, shifts or couplings.{others} Give a file of "
                "distance restraints."
            )
        return table
