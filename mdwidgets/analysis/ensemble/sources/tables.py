"""An ensemble from tables of measurements, predictions and populations."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from mdwidgets.analysis.codegen import short_call
from mdwidgets.analysis.ensemble import checks
from mdwidgets.analysis.ensemble.measurements.table import (
    COLUMNS,
    Measurements,
    complete_errors,
    read_measurements,
)
from mdwidgets.analysis.ensemble.sources import states
from mdwidgets.analysis.ensemble.sources.origin import (
    Draft,
    Origin,
    file_argument,
    is_table,
    read_array,
)
from mdwidgets.analysis.ensemble.sources.states import PerState
from mdwidgets.arrays import Doubles
from mdwidgets.errors import DataError
from mdwidgets.io.tables.table import TextTable, key, read_table, sheet_keys, split_unit
from mdwidgets.text import counted, listed

SHEETS = ("predictions", "predicted")

_NO_STATE = re.compile("|".join(["", *states.COUNTER, "(lower|upper|atomindex).*", "min|max"]))


@dataclass(frozen=True, eq=False)
class Predictions:
    """Values (states, observables), and whatever else their table said of the states."""

    values: Doubles
    names: list[str] | None = None
    prior: PerState | None = None
    macrostates: PerState | None = None


def from_tables(
    measurements: Any, predictions: Any, prior: Any, macrostates: Any, name: str | None
) -> Draft:
    """See `Ensemble.from_tables`."""
    sources = {"predictions": predictions, "prior": prior, "macrostates": macrostates}
    sources = {role: file_argument(source) for role, source in sources.items()}
    code = short_call("Ensemble.from_tables", file_argument(measurements), **sources, name=name)
    origin = Origin()
    measured = read_measurements(measurements)
    path = origin.table(measured.table).path
    sheets = sheet_keys(path) if path and (predictions is None or prior is None) else set()
    if predictions is None and sheets & {*SHEETS}:
        predictions = path
    if prior is None and sheets & {*states.PRIOR}:
        prior = path
    predicted = _read_predictions(predictions, measured, origin)
    if name is None:
        name = (
            Path(origin.files[min(1, len(origin.files) - 1)]).stem if origin.files else "ensemble"
        )
    return assemble(measured, predicted, prior, macrostates, origin, name, code)


def assemble(
    measured: Measurements,
    predicted: Predictions,
    prior: Any,
    macrostates: Any,
    origin: Origin,
    name: str,
    code: str | None,
) -> Draft:
    """The ensemble, with the prior and macrostates read and put in the predictions' order."""
    populations, groups = predicted.prior, predicted.macrostates
    if prior is not None:
        populations, beside = states.read_prior(prior, origin)
        groups = beside or groups
    if macrostates is not None:
        groups = states.read_macrostates(macrostates, origin)
    count = len(predicted.values)
    if populations is None:
        populations = PerState(np.ones(count), None, "prior")
        origin.warnings.append(
            "No prior populations were given, so all states start out equal. Give prior= to use "
            "the simulation's populations, or to say that equal ones are meant."
        )
    if len(populations.values) != count == len(measured.values):
        checks.check_shapes(np.asarray(populations.values), predicted.values, measured.values)
    names = predicted.names
    if names is None and populations.names:
        names = replace(populations, values=populations.names).arranged([""] * count, False)
    order, named = names or list(map(str, range(count))), names is not None
    return origin.draft(
        code,
        prior=populations.arranged(order, named),
        predictions=predicted.values,
        measured=measured.values,
        types=measured.types,
        weights=measured.weights,
        errors=complete_errors(measured.expected_errors(), measured.labels, origin.notes),
        labels=measured.labels,
        macrostates=groups and groups.arranged(order, named),
        name=name,
        state_names=names,
    )


def recogniser(labels: list[str], *others: str) -> Callable[[str], bool]:
    """Recognises the observables' labels, and some other keys, as headings."""
    known = {*map(key, labels), *others} - {""}
    return lambda cell: key(cell) in known or key(split_unit(cell)[0]) in known


def _read_predictions(source: Any, measured: Measurements, origin: Origin) -> Predictions:
    if source is None:
        return _beside_measurements(measured, origin)
    if not is_table(source):
        return Predictions(checks.numbers("predictions", read_array(source, origin), 2))
    recognise = recogniser(measured.labels, *states.STATE, *states.PRIOR, *states.MACROSTATE)
    table = origin.table(read_table(source, "predictions", recognise, SHEETS))
    # Row numbers stand in for absent labels, and say nothing of which column is which.
    labelled = [row for row, label in enumerate(measured.labels) if label != str(row)]
    across = states.match_labels(table.names, measured.labels)
    matched = sum(across[row] is not None for row in labelled)
    if not table.is_numeric(0) or key(table.names[0]) in COLUMNS["label"]:
        down = states.match_labels(table.texts(0), measured.labels)
        if sum(down[row] is not None for row in labelled) > matched:
            return _by_column(table, _complete(down, measured, table, "row"))
    if matched:
        return _by_row(table, _complete(across, measured, table, "column"), origin)
    return _by_row(table, _columns_in_order(table, measured, bool(labelled), origin), origin)


def _complete(
    places: list[int | None], measured: Measurements, table: TextTable, part: str
) -> list[int]:
    if None in places:
        others = places.count(None) - 1
        raise DataError(
            f"{measured.where(places.index(None))} has no {part} of that name in {table.source}"
            f"{f', nor have {others:,} more' if others else ''}. Spell the labels alike in both."
        )
    return [at for at in places if at is not None]


def _columns_in_order(
    table: TextTable, measured: Measurements, labelled: bool, origin: Origin
) -> list[int]:
    wanted = len(measured.labels)
    others = {states.find_prior(table), table.find(states.MACROSTATE)}
    if any(table.names) or len(table.names) != wanted:
        others.add(states.name_column(table, ()))
    columns = [at for at in range(len(table.names)) if at not in others]
    if len(columns) != wanted:
        raise DataError(
            f"{table.source} has {counted(len(columns), 'column')} of predictions, but "
            f"{measured.table.source} has {counted(wanted, 'measurement')}. Give a row for each "
            "state and a column for each measurement, headed by its label."
        )
    if labelled and any(table.names[at] for at in columns):
        origin.notes.append(
            f"No heading in {table.source} is a measurement's label, so they were paired in order."
        )
    return columns


def _by_row(table: TextTable, columns: list[int], origin: Origin) -> Predictions:
    prior = states.find_prior(table)
    used = {*columns, prior, table.find(states.MACROSTATE), states.name_column(table, columns)}
    if unused := [repr(name) for at, name in enumerate(table.names) if at not in used]:
        origin.notes.append(f"{table.source}: no measurement matches {listed(unused)}.")
    macrostates = states.macrostate_column(table, *columns)
    return Predictions(
        np.column_stack([table.numbers(column) for column in columns]),
        states.state_names(table, columns),
        None
        if prior is None
        else PerState(states.prior_column(table, prior).values, None, "prior"),
        macrostates and PerState(macrostates.values, None, "macrostates"),
    )


def _by_column(table: TextTable, rows: list[int]) -> Predictions:
    """A table with a column for each state, and perhaps a row of populations."""
    columns = range(1, len(table.names))
    values = np.array([table.numbers(column) for column in columns], ndmin=2)
    if not values.size:
        raise DataError(f"{table.source} has no predictions. Give a column for each state.")
    first = table.texts(0)
    prior = [row for row, cell in enumerate(first) if key(cell) in states.PRIOR and row not in rows]
    return Predictions(
        values[:, rows],
        table.names[1:] if all(table.names[1:]) else None,
        PerState(values[:, prior[0]], None, "prior") if prior else None,
    )


def _beside_measurements(measured: Measurements, origin: Origin) -> Predictions:
    """Predictions in the measurements' own table, as a column for each state."""
    table = measured.table
    spare = [at for at in measured.spare_columns if not _NO_STATE.fullmatch(key(table.names[at]))]
    called_state = [at for at in spare if key(table.names[at]).startswith(states.STATE)]
    columns = called_state or [at for at in spare if table.is_numeric(at)]
    if len(columns) < 2:
        raise DataError(
            f"{table.source} has measurements but no predictions. Add a column for each state, "
            "give a table of predictions, or compute them with Ensemble.from_trajectory()."
        )
    names = [table.names[at] for at in columns]
    if not called_state:
        origin.notes.append(f"The states are the columns {listed(list(map(repr, names)))}.")
    return Predictions(np.array([table.numbers(at) for at in columns]), names)
