"""Predictions that were made elsewhere, each paired with its measurement."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from mdwidgets.analysis.ensemble import checks
from mdwidgets.analysis.ensemble.measurements import pairing
from mdwidgets.analysis.ensemble.measurements.names import sites_in
from mdwidgets.analysis.ensemble.measurements.rows import Measurements
from mdwidgets.analysis.ensemble.measurements.table import COLUMNS, are_several
from mdwidgets.analysis.ensemble.sources import states
from mdwidgets.analysis.ensemble.sources.origin import Origin, is_table, read_array
from mdwidgets.analysis.ensemble.sources.states import PerState
from mdwidgets.arrays import Doubles
from mdwidgets.errors import DataError
from mdwidgets.io.tables import bme
from mdwidgets.io.tables.layout import is_counting
from mdwidgets.io.tables.shifts import read_shifts
from mdwidgets.io.tables.table import TextTable, key, read_table, split_unit
from mdwidgets.runtime.progress import Progress
from mdwidgets.text import counted, listed

SHEETS = ("predictions", "predicted")

_NO_STATE = re.compile("|".join(["", *states.COUNTER, "(lower|upper|atomindex).*", "min|max"]))


@dataclass(frozen=True, eq=False)
class Predictions:
    """For rows of the measurements, their values (states,); and what else is said of the states."""

    values: dict[int, Doubles]
    names: list[str] | None = None
    prior: PerState | None = None
    macrostates: PerState | None = None

    def __len__(self) -> int:
        return len(next(iter(self.values.values())))


def recogniser(labels: list[str], *others: str) -> Callable[[str], bool]:
    """Recognises the observables' labels, any residue and atom, and other keys as headings."""
    known = {*map(key, labels), *others} - {""}
    return lambda cell: (
        key(cell) in known or key(split_unit(cell)[0]) in known or bool(sites_in(cell)[0])
    )


def read_predictions(
    source: Any, measured: Measurements, offset: int | None, origin: Origin
) -> Predictions:
    """Read one source for all the measurements, or one for each of their files."""
    tables = measured.tables
    if source is None:
        beside = [table.path and bme.calculation_beside(Path(table.path)) for table in tables]
        if not (all(beside) and all(row.format == "BME" for row in measured.rows)):
            return _beside_measurements(measured, origin)
        source = beside
        origin.notes.append(f"The predictions came from {listed([file.name for file in source])}.")
    reader = Reader(measured, list(range(len(measured.rows))), offset, origin)
    if (shifts := reader.shifts(source)) is not None:
        return shifts
    if not are_several(source):
        return reader.read(source)
    if len(source) != len(tables):
        raise DataError(
            f"There are {counted(len(source), 'table')} of predictions for "
            f"{counted(len(tables), 'table')} of measurements. Give one for each, or one for all."
        )
    parts = []
    for own, table in zip(source, tables, strict=True):
        rows = [at for at, row in enumerate(measured.rows) if row.table is table]
        reader = Reader(measured, rows, offset, origin)
        parts.append(reader.shifts(own) or reader.read(own))
        names = [part.names for part in parts if part.names]
        if len(parts[-1]) != len(parts[0]) or any(each != names[0] for each in names):
            raise DataError(
                f"The predictions for {table.source} are of other states than those for "
                f"{tables[0].source}. List the same states in the same order."
            )
    return Predictions(
        {row: values for part in parts for row, values in part.values.items()},
        *(
            next(filter(None, (getattr(part, name) for part in parts)), None)
            for name in ("names", "prior", "macrostates")
        ),
    )


@dataclass(frozen=True, eq=False)
class Reader:
    """Finds the predictions for some `rows` of the measurements."""

    measured: Measurements
    rows: list[int]
    offset: int | None
    origin: Origin

    def shifts(self, source: Any) -> Predictions | None:
        """A shift predictor's output, in which each structure is a state. None for other data."""
        if (shifts := read_shifts(source, Progress(None))) is None:
            return None
        self.origin.files += shifts.files
        wanted = [self.measured.rows[at] for at in self.rows]
        found = pairing.match_shifts(shifts, wanted, self.offset, self.origin.notes)
        values = self._complete(found, lambda at: shifts.values[:, at], shifts.source, "shift")
        return Predictions(values, shifts.names)

    def read(self, source: Any) -> Predictions:
        """A table or an array."""
        if not is_table(source):
            return self.array(read_array(source, self.origin), "predictions")
        labels = [self.measured.rows[at].label for at in self.rows]
        recognise = recogniser(labels, *states.STATE, *states.PRIOR, *states.MACROSTATE)
        table = self.origin.table(read_table(source, "predictions", recognise, SHEETS))
        across = self._named(table.names)
        if not table.is_numeric(0) or key(table.names[0]) in COLUMNS["label"]:
            down = self._named(table.texts(0))
            if len(down) > len(across):
                return self._by_column(table, down)
        return self._by_row(table, across or self._in_order(table))

    def array(self, array: Any, source: str, headings: Sequence[str] = ()) -> Predictions:
        """Values (states, observables), in the measurements' order unless `headings` name them."""
        values = checks.numbers("predictions", array, 2)
        if found := self._named(headings):
            return Predictions(self._complete(found, lambda at: values[:, at], source, "column"))
        if values.shape[1] != len(self.rows):
            count = values.shape[len(values) == len(self.rows)]
            checks.check_shapes(np.ones(count), values, np.ones(len(self.rows)))
        self.origin.warnings += pairing.position_warnings(source, headings)
        return Predictions(dict(zip(self.rows, values.T, strict=True)))

    def _named(self, headings: Sequence[str]) -> pairing.Found:
        wanted = [self.measured.rows[at] for at in self.rows]
        found = pairing.match_headings(headings, wanted, self.offset, self.origin.notes)
        # Row numbers stand in for absent labels, and say nothing of which column is which.
        return found if any(wanted[at].label != str(wanted[at].row) for at in found) else {}

    def _complete(
        self, found: pairing.Found, column: Callable[[int], Doubles], source: str, part: str
    ) -> dict[int, Doubles]:
        """The values of each row. Only a program's file may have rows without any."""
        measured, own = self.measured, set(self.rows)
        places = {self.rows[at]: columns for at, columns in found.items()}
        lacking = [u for u in measured.units() if u[0] in own and not places.keys() >= {*u}]
        if plain := [unit for unit in lacking if not measured.rows[unit[0]].format]:
            first = measured.rows[next(at for at in plain[0] if at not in places)]
            others = f", nor have {len(plain) - 1:,} more" if plain[1:] else ""
            raise DataError(
                f"{first.where} has no {part} of that name in {source}{others}. Spell the labels "
                "alike in both, or remove the row."
            )
        if not places:
            raise DataError(
                f"{source} predicts none of the measurements in {measured.source}. Check the "
                "sequence; if the residues are numbered differently, give offset=."
            )
        for unit in lacking:
            measured.leave_out(unit, f"that have no prediction in {source}")
        self.origin.notes += pairing.merge_shifts(measured, places)
        return {row: np.mean(list(map(column, at)), axis=0) for row, at in places.items()}

    def _in_order(self, table: TextTable) -> pairing.Found:
        wanted, first = len(self.rows), self.measured.rows[self.rows[0]]
        others = {states.find_prior(table), table.find(states.MACROSTATE)}
        if self._has_frame_labels(table):
            others.add(0)
        elif any(table.names) or len(table.names) != wanted:
            others.add(states.name_column(table, ()))
        elif len(table) > 2 and is_counting(table.texts(0)):
            self.origin.warnings.append(
                f"The first column of {table.source} counts its rows, yet was taken as the "
                f"prediction of {first.where}. Check that no column is missing."
            )
        columns = [at for at in range(len(table.names)) if at not in others]
        if len(columns) != wanted:
            raise DataError(
                f"{table.source} has {counted(len(columns), 'column')} of predictions, but "
                f"{first.table.source} has {counted(wanted, 'measurement')}. Give a row for each "
                "state and a column for each measurement, headed by its label."
            )
        headings = [table.names[at] for at in columns]
        self.origin.warnings += pairing.position_warnings(table.source, headings)
        return {row: (at,) for row, at in enumerate(columns)}

    def _has_frame_labels(self, table: TextTable) -> bool:
        """Whether this is BME's calculation file, which starts each line with a label."""
        if self.measured.rows[self.rows[0]].format != "BME" or any(table.names):
            return False
        return len(table.names) > len(self.rows) or all(map(str.isdecimal, table.texts(0)))

    def _by_row(self, table: TextTable, found: pairing.Found) -> Predictions:
        columns = {at for places in found.values() for at in places}
        values = self._complete(found, table.numbers, table.source, "column")
        if self._has_frame_labels(table):  # they start again where runs were joined
            labels = table.texts(0)
            return Predictions(values, labels if len(set(labels)) == len(labels) else None)
        prior = states.find_prior(table)
        used = {*columns, prior, table.find(states.MACROSTATE), states.name_column(table, columns)}
        if unused := [repr(name) for at, name in enumerate(table.names) if at not in used]:
            self.origin.notes.append(f"{table.source}: no measurement matches {listed(unused)}.")
        macrostates = states.macrostate_column(table, *columns)
        return Predictions(
            values,
            states.state_names(table, columns),
            None
            if prior is None
            else PerState(states.prior_column(table, prior).values, None, "prior"),
            macrostates and PerState(macrostates.values, None, "macrostates"),
        )

    def _by_column(self, table: TextTable, found: pairing.Found) -> Predictions:
        """A table with a column for each state, and perhaps a row of populations."""
        values = np.array([table.numbers(at) for at in range(1, len(table.names))], ndmin=2)
        if not values.size:
            raise DataError(f"{table.source} has no predictions. Give a column for each state.")
        used = {at for places in found.values() for at in places}
        first = enumerate(table.texts(0))
        prior = [row for row, cell in first if key(cell) in states.PRIOR and row not in used]
        return Predictions(
            self._complete(found, lambda at: values[:, at], table.source, "row"),
            table.names[1:] if all(table.names[1:]) else None,
            PerState(values[:, prior[0]], None, "prior") if prior else None,
        )


def _beside_measurements(measured: Measurements, origin: Origin) -> Predictions:
    """Predictions in the measurements' own table, as a column for each state."""
    table = measured.tables[0]
    spare = [at for at in measured.spare_columns if not _NO_STATE.fullmatch(key(table.names[at]))]
    called_state = [at for at in spare if key(table.names[at]).startswith(states.STATE)]
    columns = called_state or [at for at in spare if table.is_numeric(at)]
    if len(columns) < 2 or measured.tables[1:]:
        raise DataError(
            f"{measured.source} has measurements but no predictions. Give a table of predictions "
            "or structures, add a column for each state, or compute them with "
            "Ensemble.from_trajectory()."
        )
    names = [table.names[at] for at in columns]
    if not called_state:
        origin.notes.append(f"The states are the columns {listed(list(map(repr, names)))}.")
    values = np.array([table.numbers(at) for at in columns])
    return Predictions({at: values[:, row.row] for at, row in enumerate(measured.rows)}, names)
