"""Turn each measurement into rows of the ensemble, and say how each row is predicted."""

from collections.abc import Collection
from dataclasses import dataclass, field, replace

import numpy as np

from mdwidgets.analysis.ensemble import kinds
from mdwidgets.analysis.ensemble.forward.geometry import Geometry
from mdwidgets.analysis.ensemble.forward.sites import SiteFinder
from mdwidgets.analysis.ensemble.measurements.table import Measurements, Site
from mdwidgets.arrays import Doubles
from mdwidgets.errors import DataError, SelectionError

Atoms = tuple[int, ...]


@dataclass(frozen=True)
class Observable:
    """A row of the ensemble, made from row `source` of the table.

    It has `pairs` if it is a distance and `phase` if it is a coupling. With neither, the user
    predicts it.
    """

    source: int
    label: str
    weight: float
    atoms: Atoms = ()
    pairs: tuple[Atoms, ...] = ()
    phase: float | None = None


@dataclass
class Plan:
    """The ensemble's rows, and the distinct distances and couplings that they need."""

    rows: list[Observable]
    power: int
    pairs: dict[Atoms, int] = field(init=False)
    couplings: dict[tuple[Atoms, float], int] = field(init=False)

    def __post_init__(self) -> None:
        pairs = dict.fromkeys(pair for row in self.rows for pair in row.pairs)
        angles = dict.fromkeys((r.atoms, r.phase) for r in self.rows if r.phase is not None)
        self.pairs = {pair: column for column, pair in enumerate(pairs)}
        self.couplings = {angle: column for column, angle in enumerate(angles, len(pairs))}

    def geometry(self, karplus: tuple[float, ...]) -> Geometry:
        """What to compute in each frame."""
        atoms, phases = (tuple(each[part] for each in self.couplings) for part in (0, 1))
        return Geometry(tuple(self.pairs), self.power, atoms, phases, karplus)  # type: ignore[arg-type]

    def predictions(self, means: Doubles, supplied: dict[int, Doubles]) -> Doubles:
        """(states, rows), from the states' means of `geometry` and of the user's own values."""

        def column(row: Observable) -> Doubles:
            if row.pairs:
                own = means[:, [self.pairs[pair] for pair in row.pairs]]
                return own.mean(axis=1) ** (1 / self.power)
            if row.phase is not None:
                return means[:, self.couplings[row.atoms, row.phase]]
            return supplied[row.source]

        return np.column_stack([column(row) for row in self.rows])

    def atoms(self, means: Doubles) -> tuple[Atoms, ...]:
        """Each row's atoms. Of several pairs, the one that contributes most to r⁻⁶."""

        def strength(pair: Atoms) -> float:
            return float(np.nansum(means[:, self.pairs[pair]]))

        return tuple(max(row.pairs, key=strength) if row.pairs else row.atoms for row in self.rows)


def make_plan(
    measured: Measurements, finder: SiteFinder, supplied: Collection[int], power: int
) -> Plan:
    """The rows for a table. `supplied` lists its rows that the user predicts."""
    rows = []
    for source, sites in enumerate(measured.sites):
        row = Observable(source, measured.labels[source], float(measured.weights[source]))
        kind = kinds.kind_of(measured.types[source])
        try:
            if source in supplied:
                rows.append(replace(row, atoms=_atoms_if_known(finder, sites)))
            elif kind == kinds.NOE:
                rows += _distances(row, finder, sites, power)
            elif kind == kinds.COUPLING:
                rows.append(_coupling(row, finder, sites))
            else:
                raise DataError(
                    f"only NOEs and 3J(HN,HA) couplings are computed here, and its type is "
                    f"{measured.types[source]!r}. Give your own predictor's values as per_frame=, "
                    f"in a column called {row.label!r}, or remove the row."
                )
        except (SelectionError, DataError) as error:
            raise type(error)(f"{measured.where(source)}: {error}") from None
    return Plan(rows if power == 1 else _merge_groups(rows, measured), power)


def needs_predictor(measured: Measurements) -> list[int]:
    """The rows that are neither distances nor couplings."""
    computed = (kinds.NOE, kinds.COUPLING)
    return [row for row, name in enumerate(measured.types) if kinds.kind_of(name) not in computed]


def _atoms_if_known(finder: SiteFinder, sites: tuple[Site, ...]) -> Atoms:
    """The user's own predictions need no atoms, so a trajectory may well lack them."""
    try:
        return tuple(finder.any_atom(site) for site in sites)
    except SelectionError:
        return ()


def _distances(
    row: Observable, finder: SiteFinder, sites: tuple[Site, ...], power: int
) -> list[Observable]:
    if len(sites) != 2:
        raise DataError(
            f"a distance needs two atoms, and the row names {len(sites)}. "
            "Give them in columns res1, atom1, res2 and atom2."
        )
    first, second = (finder.atoms(site) for site in sites)
    pairs: dict[frozenset[int], tuple[Atoms, str]] = {}
    for name_a, a in first.items():
        for name_b, b in second.items():
            varying = [name for name, end in ((name_a, first), (name_b, second)) if len(end) > 1]
            if a != b:
                pairs.setdefault(frozenset((a, b)), ((a, b), "–".join(varying)))
    if not pairs:
        raise DataError("both ends are the same atom. Correct one of them.")
    if power != 1 or len(pairs) == 1:
        return [replace(row, pairs=tuple(pair for pair, _ in pairs.values()))]
    return [
        replace(row, label=f"{row.label} ({names})", weight=row.weight / len(pairs), pairs=(pair,))
        for pair, names in pairs.values()
    ]


def _coupling(row: Observable, finder: SiteFinder, sites: tuple[Site, ...]) -> Observable:
    if not sites:
        raise DataError("a coupling needs its residue. Give it in a column res1.")
    residue, table = finder.residue(sites[-1]), finder.traj.residues
    label, place = finder.label(residue), finder.places.get(residue.index)
    corners = (table.previous_c, table.n, table.ca, table.c)
    phi = () if place is None else tuple(int(corner[place]) for corner in corners)
    if min(phi, default=-1) < 0:
        raise SelectionError(
            f"{label} has no φ, which takes its N, CA and C and the C of the residue before. "
            "Remove the row, or use a trajectory with those atoms."
        )
    kind, names = finder.names(residue).kind, [site.atom for site in sites if site.atom]
    if kind == "PRO":
        raise DataError(f"{label} has no amide proton, so no 3J(HN,HA). Remove the row.")
    alphas = {"HA": -60.0} | ({"HA2": -60.0, "HA3": 60.0, "HA1": 60.0} if kind == "GLY" else {})
    alike = all(finder.residue(site) is residue for site in sites)
    protons = alike and set(names) <= {"H", "HN", "N", "CA", *alphas}
    protons = protons and (len(names) != 2 or not {"N", "CA"} & set(names))
    if not protons and (len(names) != 4 or _atoms_if_known(finder, sites) not in (phi, phi[::-1])):
        raise DataError(
            "only 3J(HN,HA) is computed here. Name its residue alone, its H and HA, or the four "
            "atoms of φ; or give your own values as per_frame=."
        )
    named = [name for name in names if name in alphas and name != "HA"]
    if kind == "GLY" and not named:
        finder.notes.append(f"The coupling of {label} is that to HA2. Name HA3 for the other.")
    return replace(row, atoms=phi, phase=alphas[named[0] if named else "HA"])


def _merge_groups(rows: list[Observable], measured: Measurements) -> list[Observable]:
    """Under r⁻⁶, the distances of a group are one observable."""
    merged: dict[object, Observable] = {}
    for row in rows:
        group = measured.groups[row.source] if row.pairs else ""
        first = merged.setdefault(group or row.source, row)
        if first is row:
            continue
        if measured.values[first.source] != measured.values[row.source]:
            raise DataError(
                f"{measured.where(row.source)} shares a group with {first.label} but not its "
                "value. Give a group one value, or separate the rows."
            )
        merged[group] = replace(
            first, pairs=first.pairs + row.pairs, weight=first.weight + row.weight
        )
    return list(merged.values())
