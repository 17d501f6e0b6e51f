"""Any file of measurements, as the documented table."""

from typing import TYPE_CHECKING, Any

from mdwidgets.analysis.ensemble.measurements import table as measurements

if TYPE_CHECKING:
    import pandas


def read_measurements(source: Any) -> "pandas.DataFrame":
    """Read a table of measurements.

    Returns
    -------
    pandas.DataFrame
        A row for each measurement, with distances in Å.
    """
    import pandas

    read = measurements.read_measurements(source)
    columns = {"type": read.types, "label": read.labels, "value": read.values}
    return pandas.DataFrame(columns | {"weight": read.weights, "error": read.errors})
