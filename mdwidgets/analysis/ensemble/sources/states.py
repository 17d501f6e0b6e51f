"""Tables with a row for each state: predictions, prior populations and macrostates."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from mdwidgets.analysis.ensemble import checks
from mdwidgets.analysis.ensemble.checks import first_true
from mdwidgets.analysis.ensemble.sources.origin import Origin, is_table, read_array
from mdwidgets.arrays import Doubles
from mdwidgets.errors import DataError
from mdwidgets.io.tables.numbers import is_missing
from mdwidgets.io.tables.table import TextTable, key, read_table, split_unit
from mdwidgets.text import counted, listed

STATE = ("state", "states", "cluster", "microstate", "conformer")
COUNTER = ("index", "id", "no", "nr", "number", "row", "column", "unnamed0")
PRIOR = (
    *("prior", "priors", "priorpopulation", "population", "populations", "pop", "pops"),
    *("probability", "fraction", "count", "counts", "weight", "weights"),
)
MACROSTATE = ("macrostate", "macrostates", "macro", "assignment", "assignments")

_ENERGY = re.compile("energ|joule|kcal|kjmol|hartree")


@dataclass(frozen=True, eq=False)
class PerState:
    """One value for each state, and the states' names if the source gave them."""

    values: Sequence[Any] | Doubles
    names: list[str] | None
    source: str

    def arranged(self, states: Sequence[str], named: bool, absent: Any = None) -> list[Any]:
        """The values in the order of `states`: by name if both sides have names, else as listed.

        `absent` stands in for a named state that has no value. Without it that is an error.
        """
        values, names = list(self.values), self.names
        if names is None or not named or _are_unrelated(names, states):
            checks.check_length(self.source, values, len(states), "state")
            if names and all(map(str.isdecimal, names)):
                values = [values[at] for at in np.argsort([int(name) for name in names])]
            return values
        by_name, wanted = dict(zip(map(_fold, names), values, strict=True)), {*map(_fold, states)}
        unknown = [name for name in names if _fold(name) not in wanted]
        lacking = [state for state in states if _fold(state) not in by_name]
        if unknown or (lacking and absent is None):
            fault = f"has state {unknown[0]!r}" if unknown else f"has no state {lacking[0]!r}"
            raise DataError(
                f"{self.source} {fault}, but the states are {listed(states)}. "
                "Name and number them alike."
            )
        return [by_name.get(_fold(state), absent) for state in states]


def read_prior(source: Any, origin: Origin) -> tuple[PerState, PerState | None]:
    """Populations, and macrostates if the same table has them."""
    if not is_table(source) or is_by_state(source):
        given = in_memory("prior", source, origin)
        values = checks.numbers("prior", given.values)
        origin.warnings += checks.prior_warnings(values, "prior")
        return PerState(values, given.names, "prior"), None
    table = origin.table(read_table(source, "prior", _is_heading, PRIOR))
    column = find_prior(table)
    if column is None and len(table) == 1 and all(map(table.is_numeric, range(len(table.names)))):
        row = np.concatenate([table.numbers(at) for at in range(len(table.names))])
        named = len(row) > 1 and all(table.names)
        origin.warnings += checks.prior_warnings(row, table.source, unlabelled=True)
        return PerState(row, table.names if named else None, table.source), None
    if unlabelled := column is None:
        column = value_column(table, "prior")
        if _ENERGY.search(key(table.names[column])):
            raise DataError(
                f"{table.source} holds energies ({table.names[column]!r}), not populations. "
                "Give it as energies=."
            )
    assert column is not None
    prior = prior_column(table, column)
    if unlabelled:
        doubts = checks.prior_warnings(np.asarray(prior.values), table.source, unlabelled=True)
        if not doubts and _ENERGY.search(key(table.source)):
            doubts = [f"{table.source} was read as populations. Give energies as energies=."]
        origin.warnings += doubts
    return prior, macrostate_column(table, column)


def read_macrostates(source: Any, origin: Origin) -> PerState:
    """Each state's macrostate."""
    if not is_table(source) or is_by_state(source):
        return in_memory("macrostates", source, origin)
    table = origin.table(read_table(source, "macrostates", _is_heading, MACROSTATE))
    column = table.find(MACROSTATE)
    return _texts(table, value_column(table, "macrostate") if column is None else column)


def find_prior(table: TextTable) -> int | None:
    """The column of populations. One called prior wins, since others may be posterior ones."""
    column = table.find(("prior",))
    return table.find(PRIOR) if column is None else column


def prior_column(table: TextTable, column: int) -> PerState:
    """A column of populations."""
    values = table.numbers(column)
    if (row := first_true(values < 0)) is not None:
        raise DataError(
            f"{table.where(row)}: the prior is {values[row]:g}. Populations cannot be negative; "
            "give free energies as energies=."
        )
    return PerState(values, state_names(table, {column}), table.source)


def macrostate_column(table: TextTable, *taken: int) -> PerState | None:
    """The column called macrostate, if there is one."""
    column = table.find(MACROSTATE)
    return None if column is None else _texts(table, column, *taken)


def name_column(table: TextTable, taken: Collection[int]) -> int | None:
    """The column that names the rows: by its heading, or a first one of text or without heading."""
    for keys in (STATE, COUNTER):
        if (column := table.find(keys)) is not None and column not in taken:
            return column
    if 0 in taken or key(table.names[0]) in (*MACROSTATE, *PRIOR):
        return None
    cells = table.texts(0)
    counting = all(map(str.isdecimal, cells)) and len(set(cells)) == len(cells)
    unnamed = not table.names[0] and (any(table.names) or counting)
    return 0 if unnamed or not table.is_numeric(0) else None


def state_names(table: TextTable, taken: Collection[int]) -> list[str] | None:
    """The rows' names, if they have any. `taken` lists the columns that hold something else."""
    if (column := name_column(table, taken)) is None:
        return None
    names, seen = [name.removesuffix(".0") for name in table.texts(column)], set()
    for row, name in enumerate(names):
        if not name or _fold(name) in seen:
            fault = f"state {name!r} is listed twice" if name else "the state has no name"
            raise DataError(f"{table.where(row)}: {fault}. Give each state one named row.")
        seen.add(_fold(name))
    return names


def _fold(name: str) -> str:
    """A state's name for comparing, in which ``State 3`` is ``3``."""
    return re.sub(r"^(?:micro)?(?:state|cluster)[ _]?(?=\d)|^state[ _]", "", name.casefold())


def _are_unrelated(first: Sequence[str], second: Sequence[str]) -> bool:
    """Whether one side only numbers the states that the other names."""
    return all(_fold(n).isdecimal() for n in first) != all(_fold(n).isdecimal() for n in second)


def _is_heading(cell: str) -> bool:
    return key(split_unit(cell)[0]) in (*STATE, *PRIOR, *MACROSTATE)


def is_by_state(source: Any) -> bool:
    return isinstance(source, Mapping) and all(map(np.isscalar, source.values()))


def in_memory(name: str, source: Any, origin: Origin) -> PerState:
    """Values from a sequence, a dict or pandas Series by state, or a ``.npy`` file."""
    if hasattr(source, "items"):
        names, values = [checks.text(state) for state, _ in source.items()], dict(source).values()
        if len({*map(_fold, names)}) < len(names):
            raise DataError(f"{name} lists a state twice. Give each state one value.")
        numbered = not isinstance(source, Mapping) and names == list(map(str, range(len(names))))
        return PerState(list(values), None if numbered else names, name)
    array = read_array(source, origin)
    if isinstance(array, str) or not hasattr(array, "__len__") or getattr(array, "ndim", 1) < 1:
        raise DataError(f"{name} must be a file, or one value for each state, not {source!r:.60}.")
    return PerState(array, None, name)


def value_column(table: TextTable, what: str) -> int:
    """The one column that neither names nor counts the states."""
    columns = set(range(len(table.names)))
    columns -= {table.find(STATE)}
    if len(columns) > 1:
        columns -= {name_column(table, ()), table.find(MACROSTATE)}
    if len(columns) != 1:
        raise DataError(
            f"{table.source} has {counted(len(table.names), 'column')}, and none is called "
            f"{what!r}. Give each state a row, under the headings 'state' and {what!r}."
        )
    return columns.pop()


def _texts(table: TextTable, column: int, *taken: int) -> PerState:
    cells = table.texts(column)
    for row, cell in enumerate(cells):
        if is_missing(cell):
            raise DataError(f"{table.where(row)}: the macrostate is missing. Give every state one.")
    values = [cell.removesuffix(".0") for cell in cells]
    return PerState(values, state_names(table, {column, *taken}), table.source)
