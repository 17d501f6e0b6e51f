"""Measurements once they are read: which make one observable, and which were left out."""

import math
import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from mdwidgets.analysis.ensemble import kinds
from mdwidgets.analysis.ensemble.measurements.names import Residue, Site, default_label
from mdwidgets.arrays import Doubles
from mdwidgets.errors import DataError
from mdwidgets.io.tables.table import TextTable
from mdwidgets.text import counted, listed


@dataclass(frozen=True)
class Measurement:
    """Row `row` of `table`. Distances are in Å, and a number that was not given is NaN.

    `format` names the program whose file it came from. Such files hold more than a simulation
    can use, so their rows may be left out, where those of a plain table raise an error. `summed`
    tells whether equivalent protons add up in r⁻⁶, rather than average.
    """

    table: TextTable
    row: int
    type: str
    given_label: str
    value: float
    lower: float
    upper: float
    weight: float
    error: float
    precision: float
    group: str
    sites: tuple[Site, ...]
    format: str
    summed: bool

    @property
    def kind(self) -> str | None:
        """See `kinds.kind_of`."""
        return kinds.kind_of(self.type)

    @property
    def bounded(self) -> bool:
        """Whether it has either bound."""
        return not (math.isnan(self.lower) and math.isnan(self.upper))

    @property
    def label(self) -> str:
        """The given label; else its atoms; else its row."""
        return self.given_label or default_label(self.type, self.sites) or str(self.row)

    @property
    def where(self) -> str:
        """Its place and label, for messages."""
        label = "" if self.label == str(self.row) else f" ({self.label})"
        return self.table.where(self.row) + label

    def expected_error(self, coupling_error: float) -> float:
        """`error`, or else the usual one for its kind, or NaN."""
        if not math.isnan(self.error):
            return self.error
        if self.kind == kinds.SHIFT and self.sites:
            return kinds.SHIFT_ERRORS.get(kinds.nucleus(self.sites[0].atom), math.nan)
        usual = {kinds.NOE: kinds.NOE_ERROR, kinds.COUPLING: coupling_error}
        return usual.get(self.kind or "", math.nan)


@dataclass(eq=False)
class Measurements:
    """The rows of one or more tables, and what becomes of each.

    `r6` tells whether distances are averaged as r⁻⁶. `spare_columns` are those of the first table
    that mean nothing here. `dropped` holds the rows that were left out, and `merged` those that
    another row now stands for.
    """

    rows: list[Measurement]
    tables: list[TextTable]
    spare_columns: list[int]
    r6: bool
    dropped: set[int] = field(default_factory=set)
    merged: set[int] = field(default_factory=set)

    @property
    def labels(self) -> list[str]:
        """Each row's label."""
        return [row.label for row in self.rows]

    @property
    def source(self) -> str:
        """The tables' names."""
        return listed([table.source for table in self.tables])

    def is_pooled(self, row: Measurement) -> bool:
        """Whether all the pairs of a distance and of its group make one observable."""
        return row.kind == kinds.NOE and (self.r6 or row.bounded or bool(row.format))

    def units(self) -> list[list[int]]:
        """The rows of each measurement that is still in use: several for an ambiguous distance."""
        found = defaultdict(list)
        for at, row in enumerate(self.rows):
            if at not in self.dropped and at not in self.merged:
                grouped = row.group and self.is_pooled(row)
                found[(id(row.table), row.group) if grouped else at].append(at)
        return list(found.values())

    def joined(self, unit: Sequence[int]) -> Measurement:
        """The one measurement that the rows of a unit share."""
        first, *others = (self.rows[at] for at in unit)
        for other in others:
            numbers = [(row.value, row.lower, row.upper) for row in (first, other)]
            if not np.array_equal(numbers[0], numbers[1], equal_nan=True):
                raise DataError(
                    f"{other.where} shares a group with {first.label} but not its value. Give a "
                    "group one value, or separate the rows."
                )
        return replace(first, weight=math.fsum(row.weight for row in (first, *others)))

    def pooled(self, unit: Sequence[int], distances: Doubles) -> Doubles:
        """(states,): the one distance of a unit, from those of its rows, (states, rows)."""
        if len(unit) == 1:
            return distances[:, 0]
        if (distances <= 0).any():
            raise DataError(f"{self.rows[unit[0]].where}: a predicted distance is not above zero.")
        total = (distances**-6.0).sum(axis=1) / (1 if self.rows[unit[0]].summed else len(unit))
        return total ** (-1 / 6)

    def leave_out(self, unit: Sequence[int], what: str) -> None:
        """Go on without a measurement. `what` goes on from "Left out: 3", in the plural."""
        row = self.rows[unit[0]]
        row.table.left_out.setdefault(what, []).append(row.table.rows[row.row].line)
        self.dropped.update(unit)

    def merge(self, rows: Sequence[int], atom: str) -> None:
        """Let the mean of some shifts stand for them all, as the shift of `atom`."""
        first = self.rows[rows[0]]
        value = float(np.mean([self.rows[at].value for at in rows]))
        site = replace(first.sites[0], atom=atom)
        self.rows[rows[0]] = replace(first, value=value, sites=(site,), given_label="")
        self.merged.update(rows[1:])

    def used(self, table: TextTable | None = None) -> int:
        """How many measurements are in use, of one table or of all."""
        firsts = [*(unit[0] for unit in self.units()), *self.merged]
        return sum(table in (None, self.rows[at].table) for at in firsts)

    def report(self, verb: str = "used") -> list[str]:
        """For each table, how many of its measurements are in use, and which are not and why."""
        notes = []
        for table in self.tables:
            used, name = self.used(table), re.sub("^the ", "The ", table.source)
            total = used + sum(map(len, table.left_out.values()))
            share = f"{used:,} of {total:,}" if used < total else f"all {total:,}"
            noun = "measurements were" if total > 1 else "measurement was"
            notes.append(f"{name}: {share if total > 1 else used} {noun} {verb}.")
            notes += [
                f"Left out of {table.source}: {len(lines):,} {what} ({_lines(table, lines)})."
                for what, lines in table.left_out.items()
            ]
        return notes

    def require_some(self, remedy: str) -> None:
        """Raise if every measurement was left out."""
        if not self.units():
            raise DataError(f"{' '.join(self.report())} {remedy}")

    def fields(
        self, rows: Sequence[Measurement], notes: list[str], coupling_error: float
    ) -> dict[str, Any]:
        """What an `Ensemble` needs to know of these observables. Adds to `notes`."""
        notes += self.report()
        errors = np.array([row.expected_error(coupling_error) for row in rows])
        labels = [row.label for row in rows]
        if (unknown := np.isnan(errors)).any() and not unknown.all():
            lacking = listed([labels[at] for at in np.flatnonzero(unknown)], 3)
            notes.append(
                f"No errors are kept, because {lacking} had none. Add a column 'error' to get "
                "reduced χ²."
            )
        if bounded := sum(row.bounded for row in rows):
            notes.append(f"Any value within its bounds fits {counted(bounded, 'measurement')}.")
        return {
            "measured": [row.value for row in rows],
            "types": [row.type for row in rows],
            "weights": [row.weight for row in rows],
            "errors": None if unknown.any() else errors,
            "labels": labels,
            "lower": [row.lower for row in rows],
            "upper": [row.upper for row in rows],
            "r6": [self.r6 and row.kind == kinds.NOE for row in rows],
        }

    def record(self) -> dict[str, Any]:
        """What ``ensemble.inputs`` keeps of the measurements."""
        left_out: dict[str, list[int]] = {}
        for table in self.tables:
            left_out |= {f"{table.source}: {what}": n for what, n in table.left_out.items()}
        record: dict[str, Any] = {"used": self.used(), "left_out": left_out}
        if all(paths := [table.path for table in self.tables]):
            record |= {"sources": paths} | ({} if paths[1:] else {"path": paths[0]})
        return record


def protons_note(rows: Sequence[Measurement]) -> str:
    """How the pairs of these pooled distances were combined."""
    verbs = " or ".join(sorted({"summed" if row.summed else "averaged" for row in rows}))
    note = f"Equivalent protons and ambiguous assignments were {verbs} in r⁻⁶."
    if floating := sum(any(re.search("[XY]%?$", s.atom) for s in row.sites) for row in rows):
        note += (
            f" In {counted(floating, 'distance')}, a name without a stereospecific assignment, "
            "such as HBx, stands for both partners."
        )
    return note


def named_residues(rows: Sequence[Measurement]) -> dict[str, Any]:
    """The fields of an ensemble that say which residues its observables name."""
    ends = [
        row.sites[1:3] if len(row.sites) == 4 else row.sites[:1] + row.sites[-1:] for row in rows
    ]
    known: dict[tuple[str, int, str], Residue] = {}
    for parts in (site.parts for pair in ends for site in pair):
        if parts and (parts.name or parts[:3] not in known):
            known[parts[:3]] = parts
    if not known:
        return {}
    places = {key: place for place, key in enumerate(sorted(known))}
    pairs = [[places[s.parts[:3]] if s.parts else -1 for s in pair] or [-1, -1] for pair in ends]
    chains = len({chain for chain, _, _ in known}) > 1
    residues = [known[key] for key in places]
    sites = (
        Site.of(r.chain if chains else "", r.name, f"{r.number}{r.code}", "") for r in residues
    )
    return {
        "residues": np.array(pairs),
        "residue_labels": tuple(map(str, sites)),
        "residue_numbers": tuple(residue.number for residue in residues),
    }


def _lines(table: TextTable, lines: list[int]) -> str:
    word = "line" if table.separator else "row"
    if len(lines) > 5:
        return f"{word}s {lines[0]}, {lines[1]}, {lines[2]}, … {lines[-1]}"
    return f"{word}{'s' if lines[1:] else ''} {listed(list(map(str, lines)))}"
