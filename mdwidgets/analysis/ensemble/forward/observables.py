"""Turn each measurement into rows of the ensemble, and say how each row is predicted."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from mdwidgets.analysis.ensemble import kinds
from mdwidgets.analysis.ensemble.forward.geometry import Geometry
from mdwidgets.analysis.ensemble.forward.sites import MissingResidueError, SiteFinder
from mdwidgets.analysis.ensemble.measurements.names import Site
from mdwidgets.analysis.ensemble.measurements.rows import Measurement, Measurements
from mdwidgets.arrays import Doubles
from mdwidgets.errors import DataError, InputError, SelectionError
from mdwidgets.io.tables.table import TextTable
from mdwidgets.text import counted

Atoms = tuple[int, ...]

_MOST_MISFITS = 0.25
"""If more of a file's measurements contradict the topology, it is of something else."""


@dataclass(frozen=True)
class Observable:
    """A row of the ensemble, made from the rows `unit` of the measurements.

    It has `pairs` if it is a distance and `phase` if it is a coupling. With neither, the user
    predicts it.
    """

    unit: tuple[int, ...]
    measurement: Measurement
    atoms: Atoms = ()
    pairs: tuple[Atoms, ...] = ()
    phase: float | None = None


@dataclass
class Plan:
    """The ensemble's rows, and the distinct distances and couplings that they need."""

    rows: list[Observable]
    measured: Measurements
    pairs: dict[Atoms, int] = field(init=False)
    pools: dict[tuple[Atoms, ...], int] = field(init=False)
    couplings: dict[tuple[Atoms, float], int] = field(init=False)

    def __post_init__(self) -> None:
        pairs = dict.fromkeys(pair for row in self.rows for pair in row.pairs)
        pools = dict.fromkeys(r.pairs for r in self.rows if r.pairs[1:] and not self.measured.r6)
        angles = dict.fromkeys((r.atoms, r.phase) for r in self.rows if r.phase is not None)
        self.pairs = {pair: column for column, pair in enumerate(pairs)}
        self.pools = {pool: column for column, pool in enumerate(pools, len(pairs))}
        self.couplings = {a: column for column, a in enumerate(angles, len(pairs) + len(pools))}

    def geometry(self, karplus: tuple[float, ...]) -> Geometry:
        """What to compute in each frame."""
        return Geometry(
            tuple(self.pairs),
            -6 if self.measured.r6 else 1,
            tuple(tuple(self.pairs[pair] for pair in pool) for pool in self.pools),
            tuple(atoms for atoms, _ in self.couplings),
            tuple(phase for _, phase in self.couplings),
            karplus,
        )

    def predictions(self, means: Doubles, supplied: dict[int, Doubles]) -> Doubles:
        """(states, rows), from the states' means of `geometry` and of the user's own values."""

        def column(row: Observable) -> Doubles:
            if row.phase is not None:
                return means[:, self.couplings[row.atoms, row.phase]]
            if not row.pairs:
                own = np.column_stack([supplied[at] for at in row.unit])
                return self.measured.pooled(row.unit, own)
            count = 1 if row.measurement.summed else len(row.pairs)
            if row.pairs in self.pools:
                return means[:, self.pools[row.pairs]] * count ** (1 / 6)
            total = means[:, [self.pairs[pair] for pair in row.pairs]].sum(axis=1)
            return (total / count) ** (-1 / 6) if self.measured.r6 else total

        return np.column_stack([column(row) for row in self.rows])

    def atoms(self, means: Doubles) -> tuple[Atoms, ...]:
        """Each row's atoms. Of several pairs, the one that contributes most."""
        totals = np.nansum(means, axis=0) * (1 if self.measured.r6 else -1)
        strength = {pair: totals[column] for pair, column in self.pairs.items()}
        return tuple(max(r.pairs, key=strength.__getitem__, default=r.atoms) for r in self.rows)


def make_plan(
    measured: Measurements, finders: Mapping[TextTable, SiteFinder], supplied: Collection[int]
) -> Plan:
    """The rows for the measurements. `supplied` lists those that the user predicts."""
    rows: list[Observable] = []
    misfits: list[InputError] = []
    absent: list[InputError] = []
    fitting = 0
    for unit in measured.units():
        first = measured.rows[unit[0]]
        own = all(at in supplied for at in unit)
        if first.format and not own and first.kind not in (kinds.NOE, kinds.COUPLING):
            what = "shifts" if first.kind == kinds.SHIFT else "of other kinds"
            measured.leave_out(unit, f"{what} that have no prediction in per_frame")
            continue
        joined = measured.joined(unit)
        try:
            rows += _observables(measured, Observable(tuple(unit), joined), finders, own)
            fitting += 1
        except (SelectionError, DataError) as error:
            if not first.format:
                raise
            if isinstance(error, MissingResidueError):
                absent.append(error)
                measured.leave_out(unit, "on residues that the trajectory lacks")
            elif isinstance(error, SelectionError) and first.kind == kinds.NOE:
                misfits.append(error)
                measured.leave_out(unit, "whose residue or atom is another in the trajectory")
            else:
                measured.leave_out(unit, "that are no distance or 3J(HN,HA) that can be computed")
    if len(misfits) > _MOST_MISFITS * (len(misfits) + fitting) or (absent and not rows):
        faults = misfits or absent
        raise SelectionError(
            f"{measured.source} does not fit this trajectory in "
            f"{counted(len(faults), 'measurement')}. The first is {faults[0]}"
        )
    measured.require_some("Give distances or couplings, or a predictor's values as per_frame=.")
    for faults in filter(None, (misfits, absent)):
        measured.tables[0].warnings.append(
            f"The trajectory lacks the atoms of {counted(len(faults), 'measurement')}, left out "
            f"for that reason. The first is {faults[0]}"
        )
    return Plan(rows, measured)


def needs_predictor(measured: Measurements) -> list[int]:
    """The rows that are neither distances nor couplings."""
    computed = (kinds.NOE, kinds.COUPLING)
    return [at for at, row in enumerate(measured.rows) if row.kind not in computed]


def _observables(
    measured: Measurements, row: Observable, finders: Mapping[TextTable, SiteFinder], supplied: bool
) -> list[Observable]:
    blamed = first = row.measurement
    finder, sites = finders[first.table], first.sites
    if first.format and sites and not first.given_label:  # as the user knows the residues
        label = replace(first, sites=tuple(map(finder.renumbered, sites))).label
        more = f" (or {len(row.unit) - 1:,} more)" if row.unit[1:] else ""
        row = replace(row, measurement=replace(first, given_label=label + more))
    try:
        if supplied:
            return [replace(row, atoms=_atoms_if_known(finder, sites))]
        if first.kind == kinds.COUPLING:
            return [_coupling(row, finder, sites)]
        if first.kind != kinds.NOE:
            raise DataError(
                f"only NOEs and 3J(HN,HA) couplings are computed here, and its type is "
                f"{first.type!r}. Give your own predictor's values as per_frame=, in a column "
                f"called {first.label!r}, or remove the row."
            )
        pairs: list[tuple[Atoms, str]] = []
        for at in row.unit:
            blamed = measured.rows[at]
            pairs += _pairs(finder, blamed.sites)
        if not pairs:
            raise DataError("both ends are the same atom. Correct one of them.")
    except (SelectionError, DataError) as error:
        raise type(error)(f"{blamed.where}: {error}") from None
    if first.summed:  # assignments may overlap, as HBx and HBy do
        pairs = list({frozenset(pair): (pair, names) for pair, names in pairs}.values())
    if measured.is_pooled(first) or len(pairs) == 1:
        return [replace(row, pairs=tuple(pair for pair, _ in pairs))]
    part = replace(first, weight=first.weight / len(pairs))
    return [
        Observable(row.unit, replace(part, given_label=f"{first.label} ({names})"), (), (pair,))
        for pair, names in pairs
    ]


def _atoms_if_known(finder: SiteFinder, sites: tuple[Site, ...]) -> Atoms:
    """The user's own predictions need no atoms, so a trajectory may well lack them."""
    try:
        return tuple(finder.any_atom(site) for site in sites)
    except SelectionError:
        return ()


def _pairs(finder: SiteFinder, sites: tuple[Site, ...]) -> list[tuple[Atoms, str]]:
    """Each pair of atoms between two sites, with the names that tell it from the others."""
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
    return list(pairs.values())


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
