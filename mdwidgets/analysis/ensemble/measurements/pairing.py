"""Find each measurement's prediction: by its label, or by residue and atom in any spelling."""

import re
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from mdwidgets.analysis.ensemble import kinds
from mdwidgets.analysis.ensemble.measurements.names import (
    Residue,
    Site,
    default_label,
    plain_atom,
    same_residue,
    sites_in,
)
from mdwidgets.analysis.ensemble.measurements.numbering import line_up
from mdwidgets.analysis.ensemble.measurements.rows import Measurement, Measurements
from mdwidgets.errors import DataError
from mdwidgets.io.tables.shifts import Shifts
from mdwidgets.io.tables.table import key, split_unit
from mdwidgets.text import counted, listed

Column = tuple[tuple[Site, ...], bool]
"""The sites of a prediction, and whether it is a coupling."""

Found = dict[int, tuple[int, ...]]
"""For rows of the measurements, the columns whose mean predicts each."""

Key = tuple[tuple[int, str], ...]

_FORMS: tuple[Callable[[str], str], ...] = (
    *(str, str.casefold, key),
    lambda name: key(split_unit(name)[0]),
)


def match_labels(headings: Sequence[str], labels: Sequence[str]) -> list[int | None]:
    """For each label, the heading that spells it, whatever its case and punctuation."""
    for form in _FORMS:
        own, wanted = list(map(form, headings)), list(map(form, labels))
        known = set(wanted)
        if [name for name in own if name in known] == wanted:  # repeated labels included
            return [at for at, name in enumerate(own) if name in known]
    places: list[int | None] = [None] * len(labels)
    for form in _FORMS:
        index = defaultdict(list)
        for at, name in enumerate(headings):
            index[form(name)].append(at)
        claimed = set(places)
        for row, label in enumerate(labels):
            found = [at for at in index.get(form(label), []) if at not in claimed]
            if places[row] is None and found and form(label):
                if len(found) > 1:
                    raise DataError(
                        f"{counted(len(found), 'column')} match the label {label!r}. "
                        "Give each observable its own label."
                    )
                places[row] = found[0]
    return places


def match_headings(
    headings: Sequence[str], rows: Sequence[Measurement], offset: int | None, notes: list[str]
) -> Found:
    """The columns whose mean predicts each row, for the rows that have any."""
    by_label = match_labels(headings, [row.label for row in rows])
    found = {row: (at,) for row, at in enumerate(by_label) if at is not None}
    # Labels made of residue numbers mean other residues under an offset.
    if len(found) == len(rows) and not offset:
        return dict(found)
    given = {row: at for row, at in found.items() if rows[row].given_label or not offset}
    return match_sites(list(map(sites_in, headings)), rows, offset, notes) | given


def match_sites(
    columns: Sequence[Column], rows: Sequence[Measurement], offset: int | None, notes: list[str]
) -> Found:
    """Like `match_headings`, by residue and atom alone. A missing `offset` is looked for."""
    wanted = [
        (row.sites or sites_in(row.given_label)[0], row.kind == kinds.COUPLING) for row in rows
    ]
    names = {parts[:2]: parts.name for parts in _residues(columns)}
    own = {parts[:2]: parts.name for parts in _residues(wanted)}
    if not (names and own):
        return {}
    kinds_of, codes = np.unique(list(names.values()), return_inverse=True)
    by_name = {n: np.array([same_residue(n, k) for k in kinds_of])[codes] for n in {*own.values()}}
    chains, numbers = zip(*names, strict=True)
    moves = line_up({at: by_name[n] for at, n in own.items()}, chains, np.array(numbers), offset)
    moves = {at: moves.get(at, (chains[0], offset or 0)) for at in own}
    for shift in sorted({shift for _, shift in moves.values()} - {0}):
        notes.append(f"The predictions number the residues {shift:+} from the measurements.")
    targets = {at: (chain, at[1] + shift) for at, (chain, shift) in moves.items()}
    targets = {
        at: to for at, to in targets.items() if to in names and same_residue(own[at], names[to])
    }
    places = {place: number for number, place in enumerate(names)}
    kind = {places[to]: own[at] for at, to in targets.items()} | {
        places[to]: name for to, name in names.items() if name
    }

    def key_of(column: Column, place: Callable[[Residue], int | None]) -> Key | None:
        sites, coupling = column
        if coupling and default_label(kinds.COUPLING, sites) == f"{sites and sites[-1].place} J":
            sites = (replace(sites[-1], atom=""),)
        atoms = []
        for site in sites:
            if not site.parts or (at := place(site.parts)) is None:
                return None
            atoms.append((at, plain_atom(site.atom, kind.get(at, "")) + ("J" if coupling else "")))
        return tuple(sorted(atoms)) or None

    index = defaultdict(list)
    for at, column in enumerate(columns):
        index[key_of(column, lambda parts: places[parts[:2]])].append(at)
    found = {}
    for at, column in enumerate(wanted):
        spelled = key_of(column, lambda parts: places.get(targets.get(parts[:2])))  # type: ignore[arg-type]
        if spelled and len(index.get(spelled, ())) > 1:
            raise DataError(
                f"{counted(len(index[spelled]), 'prediction')} are for the atoms of "
                f"{rows[at].where}. Keep one, or add their chains."
            )
        if spelled and (own_columns := index.get(spelled) or _equivalent(spelled, index)):
            found[at] = tuple(own_columns)
    return found


def match_shifts(
    shifts: Shifts, rows: Sequence[Measurement], offset: int | None, notes: list[str]
) -> Found:
    """Like `match_sites`, for the atoms that a predictor gives in every structure."""
    complete = np.isnan(shifts.values).sum(axis=0) == 0
    sites = [(Site.of(*atom),) for atom in shifts.atoms]
    columns = [(own if known else (), False) for own, known in zip(sites, complete, strict=True)]
    return match_sites(columns, rows, offset, notes)


def position_warnings(source: str, headings: Sequence[str]) -> list[str]:
    """A warning if columns that were paired by position have names."""
    names = [repr(name) for name in headings if name and not name.isdecimal()]
    if not names or len(headings) == 1:
        return []
    return [
        f"No measurement matches the columns {listed(names, 3)} of {source}, so they were paired "
        "by position. Check the order, or use these names as the measurements' labels."
    ]


def merge_shifts(measured: Measurements, found: Found) -> list[str]:
    """Average the shifts of a program's file that have one prediction, and say so."""
    sharing = defaultdict(list)
    for at, columns in found.items():
        row = measured.rows[at]
        if row.format and row.kind == kinds.SHIFT and row.sites:
            sharing[id(row.table), row.sites[0].place, columns].append(at)
    groups = [rows for rows in sharing.values() if len(rows) > 1]
    for rows in groups:
        atom = measured.rows[rows[0]].sites[0].atom
        measured.merge(rows, re.sub(r"[\dXY]%?$", "%", atom))
    if not groups:
        return []
    return [
        f"For {counted(len(groups), 'group')} of atoms that are equivalent or not assigned "
        "stereospecifically, the mean shift is compared with the mean prediction."
    ]


def _residues(columns: Sequence[Column]) -> list[Residue]:
    """The residues that columns name, those with a name last."""
    found = (site.parts for sites, _ in columns for site in sites if site.parts)
    return sorted(found, key=lambda parts: bool(parts.name))


def _equivalent(spelled: Key, index: dict[Key | None, list[int]]) -> list[int]:
    """For a shift, the predictions of a group's atoms, or that of the group that holds its atom."""
    (place, atom), *others = spelled
    if others or not re.fullmatch(r"[HCN][ABGDEZH]\d*", atom):
        return []
    endings = [*"123", *(first + second for first in "12" for second in "123")]
    members = [at for ending in endings for at in index.get(((place, atom + ending),), [])]
    return members or (index.get(((place, atom[:-1]),), []) if atom[-1].isdigit() else [])
