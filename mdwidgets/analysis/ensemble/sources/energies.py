"""A prior from the states' energies."""

import re
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from mdwidgets.analysis.ensemble import checks
from mdwidgets.analysis.ensemble.settings import ENERGY_UNITS
from mdwidgets.analysis.ensemble.sources import states
from mdwidgets.analysis.ensemble.sources.origin import Origin, is_table
from mdwidgets.errors import DataError, SettingError
from mdwidgets.io.tables.files import read_text
from mdwidgets.io.tables.table import TextTable, key, read_table, split_unit
from mdwidgets.text import counted, listed

_BOLTZMANN = 1.380649e-23
_SPELLINGS = {
    "kT": r"k_?b?t|reduced",
    "kcal/mol": r"kcal\w*",
    "kJ/mol": r"kj(_?mol)?",
    "hartree": r"hartrees?|e_?h",
    "eV": r"ev",
    "J": r"joules?|(?<=[(\[])j(?=[)\]])",
}
_HEADING = re.compile(r"(free)?energ.*|(d|δ|delta)?[egfu](kt|kcalmol|kjmol)?")


@dataclass(frozen=True)
class Energies:
    """Energies in any form that a prior may have, their unit or None, and the temperature in K."""

    source: Any
    unit: str | None
    temperature: float


def prior_source(options: dict[str, Any]) -> Any:
    """The option ``prior``, or the `Energies` that stand in for it, or None."""
    if options.get("energies") is None:
        if options.get("energy_unit"):
            raise SettingError("energy_unit is the unit of energies. Give those as energies=.")
        return options.get("prior")
    if options.get("prior") is not None:
        raise SettingError("prior and energies say the same thing. Give one of them.")
    return Energies(options["energies"], options["energy_unit"], options["temperature"])


def read_populations(source: Any, origin: Origin) -> tuple[states.PerState, states.PerState | None]:
    """Like `states.read_prior`, but `source` may be `Energies`."""
    if not isinstance(source, Energies):
        return states.read_prior(source, origin)
    stated, groups = None, None
    if is_table(source.source) and not states.is_by_state(source.source):
        table = origin.table(read_table(source.source, "energies", _is_heading, ("energies",)))
        named = [at for at, name in enumerate(table.names) if _is_energy(name)]
        column = named[0] if len(named) == 1 else states.value_column(table, "energy")
        given = states.PerState(
            table.numbers(column), states.state_names(table, {column}), table.source
        )
        stated, groups = _stated_unit(table, column), states.macrostate_column(table, column)
    else:
        given = states.in_memory("energies", source.source, origin)
    values = checks.numbers("energies", given.values)
    names = given.names or list(map(str, range(len(values))))
    checks.require("energies", values, True, names, "Give every state a finite energy.")
    if (unit := source.unit or stated) is None:
        units = listed([repr(name) for name in ENERGY_UNITS], 9).replace(" and ", " or ")
        raise DataError(f"The unit of {given.source} is not stated. Give energy_unit={units}.")
    if stated not in (None, unit):
        origin.warnings.append(f"{given.source} says {stated}, but was read in {unit}, as asked.")
    size = ENERGY_UNITS[unit]
    reduced = (values - values.min()) * (size / (_BOLTZMANN * source.temperature) if size else 1)
    heat = f" at {source.temperature:g} K" if size else ""
    origin.notes.append(f"The prior is the Boltzmann weights{heat} of {given.source}, in {unit}.")
    if len(values) > 1 and (np.sort(reduced)[1] > 50 or 0 < reduced.max() < 0.01):
        origin.warnings.append(
            f"The energies of the {counted(len(values), 'state')} span {reduced.max():.3g} kT, so "
            f"{'one has all' if reduced.max() > 1 else 'they have equal shares'} of the prior. "
            f"Check that they are in {unit}."
        )
    return replace(given, values=np.exp(-reduced)), groups


def _is_energy(name: str) -> bool:
    return bool(_HEADING.fullmatch(key(split_unit(name)[0]))) or "energ" in key(name)


def _is_heading(cell: str) -> bool:
    return key(cell) in (*states.STATE, *states.MACROSTATE) or bool(
        _HEADING.fullmatch(key(split_unit(cell)[0]))
    )


def _stated_unit(table: TextTable, column: int) -> str | None:
    """The one unit in the column's heading, or else in the lines above the values."""
    lines = (read_text(Path(table.path)) or "").split("\n") if table.path else []
    for text in (table.names[column], " ".join(lines[: table.rows[0].line - 1])):
        found = [
            unit
            for unit, form in _SPELLINGS.items()
            if re.search(rf"(?<![a-z])({form})(?![a-z])", text, re.I)
        ]
        if len(found) == 1:
            return found[0]
    return None
