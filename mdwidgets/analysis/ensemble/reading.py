"""Any file of measurements, as the documented table."""

from typing import TYPE_CHECKING, Any

import numpy as np

from mdwidgets.analysis.codegen import short_call, signed
from mdwidgets.analysis.ensemble import kinds
from mdwidgets.analysis.ensemble.measurements import table as measurements
from mdwidgets.analysis.ensemble.measurements.rows import Measurement
from mdwidgets.analysis.ensemble.sources.origin import file_argument
from mdwidgets.errors import warn

if TYPE_CHECKING:
    import pandas

_COLUMNS = (
    *("type", "label", "value", "lower", "upper", "error", "precision", "weight", "group"),
    *(f"{part}{place}" for place in "1234" for part in ("chain", "res", "atom")),
    *("protons", "format", "source"),
)


def read_measurements(source: Any) -> "pandas.DataFrame":
    """Read measurements into a table, to look at or to edit before making an `Ensemble`.

    Parameters
    ----------
    source
        A NEF, NMR-STAR, X-PLOR or CNS (``.tbl``, ``.mr``), CYANA (``.upl``, ``.lol``) or BME file,
        a BICePs folder, a CSV or Excel table, a DataFrame, or a list of these.

    Returns
    -------
    pandas.DataFrame
        A row for each measurement, or for each assignment of an ambiguous one, which share a
        ``group``. Distances are in Å, couplings in Hz and shifts in ppm. ``type`` and ``value``
        are always there; ``lower``, ``upper``, ``error``, ``res1``, ``atom1`` and the other
        columns only if some row has one. ``attrs["notes"]`` says what was left out and why.

    Examples
    --------
    >>> read_measurements({"res1": [2], "atom1": "HA", "res2": 9, "atom2": "H", "upper (nm)": 0.5})
      type  value  upper res1 atom1 res2 atom2 protons
    0  noe    5.0    5.0    2    HA    9     H     sum
    """
    import pandas

    read = measurements.read_measurements(source)
    groups: dict[tuple[int, str], list[Measurement]] = {}
    for row in read.rows:
        if row.group:
            groups.setdefault((id(row.table), row.group), []).append(row)
    shared = (rows for rows in groups.values() if len(rows) > 1)
    numbers = {id(row): (n, len(rows)) for n, rows in enumerate(shared, 1) for row in rows}
    cells = [_cells(row, read.r6, *numbers.get(id(row), (None, 1))) for row in read.rows]
    table = pandas.DataFrame(cells, columns=_COLUMNS).dropna(axis=1, how="all")
    if "group" in table:
        table["group"] = table["group"].astype("Int64")
    notes = [note for each in read.tables for note in each.notes]
    table.attrs["notes"] = list(dict.fromkeys([*notes, *read.report("read")]))
    for message in (message for each in read.tables for message in each.warnings):
        warn(message)
    code = short_call("read_measurements", file_argument(source))
    return signed(table, code) if code else table


def _cells(row: Measurement, r6: bool, group: int | None, size: int) -> dict[str, Any]:
    cells = {name: getattr(row, name) for name in _COLUMNS[:7]} | {"label": row.given_label}
    cells |= {"group": group, "format": row.format}
    if not np.isclose(row.weight, 1 / size):
        cells["weight"] = row.weight
    if r6 and row.kind == kinds.NOE and row.sites:
        cells["protons"] = "sum" if row.summed else "mean"
    if measurements.SYNTHETIC in row.table.notes:
        cells["source"] = "synthetic"
    for place, site in enumerate(row.sites, 1):
        cells |= {f"chain{place}": site.chain, f"res{place}": site.residue}
        cells[f"atom{place}"] = site.atom
    return {name: value for name, value in cells.items() if value != ""}
