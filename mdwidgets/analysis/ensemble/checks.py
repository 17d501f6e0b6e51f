"""Checks of an ensemble's arrays. Each returns a copy, and each error names the row."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from mdwidgets.analysis.ensemble.kinds import NOE, kind_of
from mdwidgets.arrays import Bools, Doubles, Ints
from mdwidgets.errors import DataError
from mdwidgets.text import counted, listed

SHORTEST_DISTANCE = 1.0
"""In Å. Two protons on one carbon are 1.75 Å apart, and an NOE reaches 0.6 nm."""

LARGEST_VALUE = 1e100
"""Squared residuals of larger values would overflow."""


def arrays(given: Mapping[str, Any]) -> dict[str, Any]:
    """The arguments of `Ensemble`, checked and completed."""
    prior, measured = numbers("prior", given["prior"]), numbers("measured", given["measured"])
    predictions = numbers("predictions", given["predictions"], 2)
    check_shapes(prior, predictions, measured)
    states = texts("state_names", given["state_names"], len(prior), "state")
    labels = texts("labels", given["labels"], len(measured), "observable")
    types = type_names(given["types"], len(measured))
    require("measured", measured, True, labels, "Give a value, or leave out the row.")
    check_predictions(predictions, states, labels)
    lower, upper = bounds(given["lower"], given["upper"], labels)
    weights, errors, macrostates = given["weights"], given["errors"], given["macrostates"]
    groups: tuple[str, ...] = ()
    if macrostates is not None:
        macrostates, groups = macrostate_numbers(macrostates, given["macrostate_names"], len(prior))
    return {
        "prior": populations("prior", prior, states),
        "predictions": predictions,
        "measured": measured,
        "types": types,
        "weights": positive("weights", 1.0 if weights is None else weights, labels),
        "errors": None if errors is None else positive("errors", errors, labels),
        "labels": labels,
        "macrostates": macrostates,
        "name": str(given["name"]),
        "state_names": states,
        "macrostate_names": groups,
        "lower": lower,
        "upper": upper,
        "r6": r6_flags(given["r6"], predictions, labels),
    }


def numbers(name: str, values: Any, ndim: int = 1) -> Doubles:
    """`values` as a new float64 array with `ndim` axes. Masked entries become NaN."""
    if isinstance(values, str) or hasattr(values, "__fspath__"):
        raise DataError(f"{name} must be numbers. To read files, use Ensemble.from_tables().")
    try:
        if np.iscomplexobj(values):
            if np.imag(values).any():
                raise DataError(f"{name} holds complex numbers. Give real ones.")
            values = np.real(values)
        if isinstance(values, np.ma.MaskedArray):
            values = np.ma.filled(values.astype(np.float64), np.nan)
        array = np.array(values, np.float64, order="C")
    except DataError:
        raise
    except (TypeError, ValueError, OverflowError) as error:
        raise DataError(f"{name} must be numbers: {_first_fault(values) or error}.") from None
    if ndim == 1 and array.ndim == 2 and 1 in array.shape:
        array = array.ravel()
    if array.ndim != ndim or not array.size:
        wanted = "(states, observables)" if ndim == 2 else "one axis"
        raise DataError(f"{name} must have {wanted} and not be empty; its shape is {array.shape}.")
    return array


def check_shapes(prior: Doubles, predictions: Doubles, measured: Doubles) -> None:
    """Raise unless `predictions` is (states, observables)."""
    wanted = (len(prior), len(measured))
    if predictions.shape == wanted:
        return
    if predictions.shape == wanted[::-1]:
        remedy = "Transpose it: predictions.T."
    else:
        axis = int(predictions.shape[0] == wanted[0])
        first = min(predictions.shape[axis], wanted[axis])
        lacking = "predictions" if first < wanted[axis] else ("prior", "measurement")[axis]
        remedy = f"{('State', 'Observable')[axis]} {first} is the first with no {lacking}."
    raise DataError(
        f"predictions has shape {predictions.shape}, but prior has {counted(wanted[0], 'state')} "
        f"and measured has {counted(wanted[1], 'observable')}, so it must be {wanted}. {remedy}"
    )


def check_length(name: str, values: Sequence[Any] | Doubles, count: int, each: str) -> None:
    """Raise unless there is one of `values` for each state or observable."""
    if len(values) != count:
        raise DataError(
            f"{name} has {counted(len(values), 'value')}, but the ensemble has "
            f"{counted(count, each)}. Give one for each."
        )


def first_true(flags: Any) -> int | None:
    """The place of the first flag that is set, or None."""
    return int(np.argmax(flags)) if np.any(flags) else None


def row_name(row: int, names: Sequence[str]) -> str:
    """``row 3``, with its name where that says more."""
    return f"row {row}" + ("" if names[row] == str(row) else f" ({names[row]})")


def require(name: str, values: Doubles, good: Any, names: Sequence[str], rule: str) -> None:
    """Raise for the first of `values` that is not finite or not `good`."""
    bad = np.flatnonzero(~((np.abs(values) < LARGEST_VALUE) & good))
    if bad.size:
        others = f" (and {counted(bad.size - 1, 'other row')})" if bad.size > 1 else ""
        value = "NaN" if np.isnan(values[bad[0]]) else f"{values[bad[0]]:g}"
        raise DataError(f"{name} is {value} in {row_name(int(bad[0]), names)}{others}. {rule}")


def populations(name: str, values: Doubles, states: Sequence[str]) -> Doubles:
    """`values` scaled to sum to 1."""
    check_length(name, values, len(states), "state")
    rule = "Populations must be finite and not negative; free energies go in as energies=."
    require(name, values, values >= 0, states, rule)
    if not (total := values.sum()) > 0:
        raise DataError(f"{name} is zero for every state. At least one must be populated.")
    # Scaling twice would change the last digits, and so the identity of a saved ensemble.
    return values if abs(total - 1) < 1e-12 else values / total


def mixtures(values: Any, states: Sequence[str]) -> Doubles:
    """Populations (states,) or (mixtures, states), each scaled to sum to 1."""
    if np.ndim(values) < 2:
        return populations("populations", numbers("populations", values), states)
    rows = numbers("populations", values, 2)
    return np.array([populations("populations", row, states) for row in rows])


def bounds(lower: Any, upper: Any, labels: Sequence[str]) -> tuple[Doubles, Doubles]:
    """Each observable's bounds, with NaN for None or an infinite one."""

    def side(name: str, values: Any, open_end: float) -> Doubles:
        array = numbers(name, [values] * len(labels) if np.ndim(values) == 0 else values)
        if (absent := np.isnan(array) | (array == open_end)).all():
            return np.full(len(labels), np.nan)
        check_length(name, array, len(labels), "observable")
        require(name, np.where(absent, 0, array), True, labels, "Give NaN for no bound.")
        return np.where(absent, np.nan, array)

    low, high = side("lower", lower, -np.inf), side("upper", upper, np.inf)
    rule = "That is above its upper bound: swap or correct them."
    require("lower", np.nan_to_num(low), ~(low > high), labels, rule)
    return low, high


def r6_flags(values: Any, predictions: Doubles, labels: Sequence[str]) -> Bools:
    """Whether each observable mixes as r⁻⁶, for which its predictions must be distances."""
    flags = np.array([values] * len(labels) if np.ndim(values) == 0 else values)
    if flags.ndim != 1 or flags.dtype.kind not in "biuf" or not np.isin(flags, (0, 1)).all():
        raise DataError(f"r6 must be True or False, for all rows or for each, not {values!r:.60}.")
    if not flags.any():
        return np.zeros(len(labels), bool)
    check_length("r6", flags, len(labels), "observable")
    least, rule = predictions.min(axis=0), "Only distances, above zero, can mix as r⁻⁶."
    require("The least prediction", least, (least > 1e-6) | (flags == 0), labels, rule)
    return flags.astype(bool)


def check_predictions(predictions: Doubles, states: Sequence[str], labels: Sequence[str]) -> None:
    """Raise for the first prediction that is not finite."""
    bad = ~(np.abs(predictions) < LARGEST_VALUE)
    if bad.any():
        state, column = divmod(int(bad.argmax()), len(labels))
        require(
            f"The prediction of {row_name(column, labels).replace('row', 'observable', 1)}",
            predictions[:, column],
            True,
            states,
            f"Predict it for state {states[state]}, or leave out that state or observable.",
        )


def positive(name: str, values: Any, labels: Sequence[str]) -> Doubles:
    """A number above zero for each observable. A single number stands for all."""
    array = numbers(name, [values] * len(labels) if np.isscalar(values) else values)
    check_length(name, array, len(labels), "observable")
    require(name, array, array > 0, labels, "Give a number above zero, or leave out the row.")
    return array


def texts(name: str, values: Any, count: int, each: str) -> tuple[str, ...]:
    """A piece of text for each state or observable. None stands for their numbers."""
    if values is None:
        return tuple(map(str, range(count)))
    if isinstance(values, str | bytes) or not hasattr(values, "__iter__"):
        values = [values]
    items = list(values)
    check_length(name, items, count, each)
    result = tuple(map(text, items))
    if "" in result:
        raise DataError(f"{name} is missing in row {result.index('')}. Give one for every {each}.")
    return result


def text(value: Any) -> str:
    """A name as text: empty if missing, and ``3`` for 3.0."""
    if isinstance(value, bytes):
        value = value.decode(errors="replace")
    if isinstance(value, float | np.floating):
        return "" if np.isnan(value) else str(int(value) if value.is_integer() else value)
    return "" if value is None or type(value).__name__ == "NAType" else str(value).strip()


def type_names(types: Any, count: int) -> tuple[str, ...]:
    """Each observable's type."""
    if types is None or isinstance(types, str):
        types = ["data" if types is None else types] * count
    return one_spelling(texts("types", types, count, "observable"))


def one_spelling(names: Sequence[str]) -> tuple[str, ...]:
    """Names that differ only in letter case or a closing full stop, each as first spelled."""
    spellings: dict[str, str] = {}
    return tuple(spellings.setdefault(name.casefold().rstrip("."), name) for name in names)


def categories(values: Sequence[str]) -> tuple[Ints, tuple[str, ...]]:
    """Each value's place among the distinct values, and those: numbers first, in order."""
    names = sorted(sorted(set(values)), key=_number_first)
    place = {name: index for index, name in enumerate(names)}
    return np.array([place[value] for value in values], np.int64), tuple(names)


def macrostate_numbers(macrostates: Any, names: Any, count: int) -> tuple[Ints, tuple[str, ...]]:
    """Each state's macrostate as an index into the names, and the names."""
    values = texts("macrostates", macrostates, count, "state")
    if names is None or not len(names):
        return categories(one_spelling(values))
    names = texts("macrostate_names", list(names), len(names), "macrostate")
    if len(set(names)) < len(names):
        raise DataError(f"macrostate_names repeats a name: {listed(names)}.")
    numbered = np.asarray(macrostates).dtype.kind in "iuf"
    place = {str(index) if numbered else name: index for index, name in enumerate(names)}
    for row, value in enumerate(values):
        if value not in place:
            raise DataError(
                f"macrostates is {value!r} in row {row}, which is none of macrostate_names "
                f"({listed(names)}). Give one of them, or its number from 0."
            )
    return np.array([place[value] for value in values], np.int64), names


def unit_warnings(
    predictions: Doubles, measured: Doubles, types: Sequence[str], labels: Sequence[str]
) -> list[str]:
    """Warnings about distances that are too short to be in Å."""
    distances = [name for name in set(types) if kind_of(name) == NOE]
    is_distance = np.isin(types, distances)
    warnings = []
    for what, values in (("measured", measured), ("shortest predicted", predictions.min(axis=0))):
        short = np.flatnonzero(is_distance & (values < SHORTEST_DISTANCE))
        if short.size:
            others = f", and {short.size - 1:,} more are as short" if short.size > 1 else ""
            cause = "That looks like nanometres, but distances must be in Å: multiply by 10."
            if values[short[0]] <= 0:
                cause = "A distance is above zero: check the value and its type."
            warnings.append(
                f"The {what} distance in {row_name(int(short[0]), labels)} is "
                f"{values[short[0]]:.3g}{others}. {cause}"
            )
    return warnings


def prior_warnings(values: Doubles, source: str, *, unlabelled: bool = False) -> list[str]:
    """A warning about numbers that are neither fractions, percentages nor counts.

    Numbers below 1 may be a part of a larger set, so they pass unless their file is `unlabelled`.
    """
    total, largest = values.sum(), values.max()
    whole = (values == np.round(values)).all() or min(abs(total - 1), abs(total / 100 - 1)) < 0.02
    if whole or largest == values.min() or largest == 1 or (largest < 1 and not unlabelled):
        return []
    return [
        f"The numbers in {source} do not look like populations: they run from {values.min():.3g} "
        f"to {largest:.3g} and sum to {total:.4g}. If they are energies, give them as energies=, "
        "with their unit. If they are weights, scale them to sum to 1."
    ]


def _number_first(name: str) -> tuple[bool, int, str]:
    number = name.removeprefix("-").isdecimal()
    return not number, int(name) if number else 0, name.casefold()


def _first_fault(values: Any) -> str:
    """Which row of a nested sequence kept it from being an array of numbers."""
    if not isinstance(values, list | tuple) and not hasattr(values, "__array__"):
        return f"it is a {type(values).__name__}"
    rows = values if isinstance(values, list | tuple) else np.atleast_1d(np.asarray(values))
    first = None
    for place, row in enumerate(rows):
        try:
            shape = np.array(row, np.float64).shape
        except (TypeError, ValueError, OverflowError):
            return f"row {place} holds {row!r:.60}"
        if shape != (first := shape if first is None else first):
            return f"row {place} has shape {shape}, but row 0 has {first}"
    return ""
