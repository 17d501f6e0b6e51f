"""An ensemble from tables of measurements, predictions and populations."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from mdwidgets.analysis.codegen import short_call
from mdwidgets.analysis.ensemble import checks, kinds
from mdwidgets.analysis.ensemble.measurements.rows import Measurements, named_residues, protons_note
from mdwidgets.analysis.ensemble.sources import states
from mdwidgets.analysis.ensemble.sources.energies import prior_source, read_populations
from mdwidgets.analysis.ensemble.sources.origin import Draft, Origin, arguments, file_argument
from mdwidgets.analysis.ensemble.sources.predictions import SHEETS, Predictions, read_predictions
from mdwidgets.analysis.ensemble.sources.states import PerState
from mdwidgets.io.tables.table import sheet_keys


def from_tables(measurements: Any, predictions: Any, options: dict[str, Any]) -> Draft:
    """See `Ensemble.from_tables`, whose other arguments are `options`."""
    given = {"predictions": file_argument(predictions), **arguments(options)}
    code = short_call("Ensemble.from_tables", file_argument(measurements), **given)
    origin, prior = Origin(), prior_source(options)
    measured = origin.measurements(measurements, options["averaging"])
    first = measured.tables[0]
    workbook = first.path and not (first.separator or measured.rows[0].format)
    sheets = sheet_keys(first.path) if first.path and workbook else set()
    if predictions is None and sheets & {*SHEETS}:
        predictions = first.path
    if prior is None and sheets & {*states.PRIOR}:
        prior = first.path
    own = len(origin.files)
    predicted = read_predictions(predictions, measured, options["offset"], origin)
    if (name := options["name"]) is None:
        files = origin.files[own:] or origin.files
        name = Path(files[0].removesuffix(".zip").removesuffix(".gz")).stem if files else "ensemble"
    return assemble(measured, predicted, prior, options["macrostates"], origin, name, code)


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
        populations, beside = read_populations(prior, origin)
        groups = beside or groups
    if macrostates is not None:
        groups = states.read_macrostates(macrostates, origin)
    fields, count = observables(measured, predicted, origin), len(predicted)
    if populations is None:
        populations = PerState(np.ones(count), None, "prior")
        if all(row.format == "BME" for row in measured.rows):
            origin.notes.append("All frames start out equal, as in BME.")
        else:
            origin.warnings.append(
                "No prior populations were given, so all states start out equal. Give prior= to "
                "use the simulation's populations, or to say that equal ones are meant."
            )
    if len(populations.values) != count == len(fields["measured"]):
        shares = np.asarray(populations.values)
        checks.check_shapes(shares, fields["predictions"], fields["measured"])
    names = predicted.names
    if names is None and populations.names:
        names = replace(populations, values=populations.names).arranged([""] * count, False)
    order, named = names or list(map(str, range(count))), names is not None
    return origin.draft(
        code,
        **fields,
        prior=populations.arranged(order, named),
        macrostates=groups and groups.arranged(order, named),
        name=name,
        state_names=names,
    )


def observables(measured: Measurements, predicted: Predictions, origin: Origin) -> dict[str, Any]:
    """The fields of an ensemble that have an entry for each observable."""
    measured.require_some("Give predictions for them.")
    units = measured.units()
    rows = list(map(measured.joined, units))
    columns = (np.column_stack([predicted.values[at] for at in unit]) for unit in units)
    values = np.column_stack(list(map(measured.pooled, units, columns)))
    fields = measured.fields(rows, origin.notes, kinds.COUPLING_ERROR)
    if any(fields["r6"]):
        origin.notes.append("Distances are averaged over the states as r⁻⁶.")
    if pooled := [row for row, unit in zip(rows, units, strict=True) if unit[1:]]:
        origin.notes.append(protons_note(pooled))
    origin.inputs["measurements"] = measured.record()
    return fields | named_residues(rows) | {"predictions": values}
