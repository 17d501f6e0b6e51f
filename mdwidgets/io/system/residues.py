"""Find the amino acids by their atoms, and the chains by their geometry."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from string import ascii_uppercase

import numpy as np

from mdwidgets.arrays import Frozen, Ints, Strings
from mdwidgets.io.system.residue_names import BY_LETTER, CALCIUM, CAPS, standard_name
from mdwidgets.io.system.topology import Residue

Distance = Callable[[int, int], float]
"""The distance in Å between two atoms, by index."""

PEPTIDE_BOND = 2.2
"""The longest C–N distance in Å that counts as a bond. One missing residue leaves 3 or more."""

BEAD_BOND = 5.0
"""The same for neighbouring Cα atoms or backbone beads, which lie about 3.8 Å apart."""

_APART = 8.0  # Å between beads that no strain or coarse mapping explains
_OXYGENS = ("O", "OC1", "OT1", "O1", "OCT1", "OC2", "OXT")
_TERMINAL_OXYGENS = ("OXT", "OC2", "OT2", "O2", "OCT2")
_METHYLS = ("CH3", "CA", "CAY", "CAT")


@dataclass(frozen=True, eq=False, repr=False)
class ResidueTable(Frozen):
    """The amino acids in chain order, as read-only arrays of shape (residues,).

    Attributes
    ----------
    index
        The residue's index in the topology.
    number, name, label
        Its number and name in the user's file, and a unique label such as ``B:GLY52A``.
    chain, chain_id
        Its chain, counted from 0, and that chain's unique name. A gap does not end a chain.
    n, ca, c, o, cb
        Atom indices, or -1. In a Martini model `ca` is the BB bead.
    previous_c, next_n, previous_ca, next_ca
        Atoms of the bonded neighbours, or -1 at a terminus or break. A cap counts as a
        neighbour, with its methyl carbon as Cα.
    """

    index: Ints
    number: Ints
    name: Strings
    label: Strings
    chain: Ints
    chain_id: Strings
    n: Ints
    ca: Ints
    c: Ints
    o: Ints
    cb: Ints
    previous_c: Ints
    next_n: Ints
    previous_ca: Ints
    next_ca: Ints

    @property
    def has_backbone(self) -> bool:
        """Whether N and C atoms are there: false for Cα-only and coarse-grained models."""
        return bool(((self.n >= 0) & (self.c >= 0)).any())

    def __len__(self) -> int:
        return len(self.index)

    def __repr__(self) -> str:
        return f"<ResidueTable of {len(self):,} amino acids>"


class _Unit:
    """An amino acid or a cap, while the table is being made."""

    def __init__(self, residue: Residue, chain_name: str) -> None:
        self.residue, self.chain_name, self.find = residue, chain_name, residue.find
        self.is_cap = residue.name.upper() in CAPS
        self.n, self.c = self.find("N"), self.find("C")
        self.ca = self.find("CA", "BB", "BAS") if self.n >= 0 else self.find("BB", "CA", "BAS")
        if self.is_cap:
            self.ca = self.find(*_METHYLS)
            if self.n >= 0:  # MDTraj calls the methyl carbon of NME "C"
                self.ca, self.c = self.find(*_METHYLS, "C"), -1
        elif self.ca < 0:
            self.ca = residue.atoms[0]
        self.previous: _Unit | None = None
        self.next: _Unit | None = None

    @property
    def complete(self) -> bool:
        return min(self.n, self.ca, self.c) >= 0

    @property
    def alone(self) -> bool:
        """Whether it is bonded to no amino acid."""
        return all(other is None or other.is_cap for other in (self.previous, self.next))


def find_residues(
    residues: list[Residue], chain_names: list[str], distance: Distance, other_polymer: bool
) -> tuple[ResidueTable, list[Residue]]:
    """The table of the protein, and the free amino acids, which are no part of it.

    `distance` decides which neighbours are bonded. If nothing is bonded and there is no
    `other_polymer`, single amino acids are what was simulated.
    """
    units = _amino_acids_and_caps(residues, chain_names)
    _link(units, distance)
    acids = [unit for unit in units if not unit.is_cap]
    if any(unit.next for unit in acids):
        acids = [unit for unit in acids if not _is_cofactor(unit)]
    free: dict[_Unit, None] = {}
    if other_polymer or not all(unit.alone for unit in acids):
        free = _free(acids, distance)
        acids = [unit for unit in acids if unit not in free]
    chains, chain_ids = _chains(acids, distance, set(chain_names))

    def column(value: Callable[[_Unit], int]) -> Ints:
        return np.array([value(unit) for unit in acids], np.int64)

    table = ResidueTable(
        index=column(lambda u: u.residue.place),
        number=column(lambda u: u.residue.number),
        name=np.array([unit.residue.name for unit in acids], str),
        label=np.array(_labels(acids, chain_ids), str),
        chain=np.array(chains, np.int64),
        chain_id=np.array(chain_ids, str),
        n=column(lambda u: u.n),
        ca=column(lambda u: u.ca),
        c=column(lambda u: u.c),
        o=column(lambda u: u.find(*_OXYGENS)),
        cb=column(lambda u: u.find("CB")),
        # CHARMM's caps are atoms of the terminal residues themselves.
        previous_c=column(lambda u: u.previous.c if u.previous else u.find("CY")),
        next_n=column(lambda u: u.next.n if u.next else u.find("NT")),
        previous_ca=column(lambda u: u.previous.ca if u.previous else u.find("CAY")),
        next_ca=column(lambda u: u.next.ca if u.next else u.find("CAT")),
    )
    return table, [unit.residue for unit in free]


def name_chains(given: list[str], reserved: set[str], taken: list[str]) -> list[str]:
    """Unique names for more chains. Those without one get a letter that is not `reserved`."""
    spare = (letter for letter in ascii_uppercase if letter not in reserved and letter not in taken)
    names = [name or next(spare, str(n)) for n, name in enumerate(given, len(taken) + 1)]
    return _unique([*taken, *names], "")[len(taken) :]


def _amino_acids_and_caps(residues: list[Residue], chain_names: list[str]) -> list[_Unit]:
    # Models of disordered proteins name each bead by a letter, as potassium and RNA also do.
    letters = {r.name for r in residues if len(r.atoms) == 1 and r.name in BY_LETTER}
    if len(letters - set("ACGTKWFI")) < 2:
        letters = set()

    def is_named(residue: Residue) -> bool:
        return residue.name in letters or standard_name(residue.name) in BY_LETTER.values()

    candidates = [
        _Unit(residue, chain_names[residue.chain])
        for residue in residues
        if residue.name.upper() in CAPS
        or not {"CA", "BB", "BAS"}.isdisjoint(residue.names)
        or (len(residue.atoms) == 1 and is_named(residue))
    ]
    atomistic = any(unit.complete for unit in candidates)

    def belongs(unit: _Unit) -> bool:
        if unit.is_cap or unit.complete:
            return True
        if unit.residue.name.upper() in CALCIUM:
            return False
        if unit.find("CA", "BB", "BAS") < 0:  # a bead, whatever its name
            return not atomistic
        return (
            is_named(unit.residue)
            or not atomistic
            or len(unit.residue.atoms) == 1
            or max(unit.n, unit.c) >= 0
        )

    return [unit for unit in candidates if belongs(unit)]


def _link(units: list[_Unit], distance: Distance) -> None:
    def bonded(a: _Unit, b: _Unit) -> bool:
        if a.c >= 0 and b.n >= 0:
            return distance(a.c, b.n) <= PEPTIDE_BOND
        # Beads of different chains can touch as closely as neighbours do.
        return (
            a.residue.chain == b.residue.chain
            and 0 <= b.residue.number - a.residue.number <= 1
            and not (a.is_cap and a.n >= 0)
            and min(a.ca, b.ca) >= 0
            and distance(a.ca, b.ca) <= BEAD_BOND
        )

    first = 0
    for place, unit in enumerate(units):
        if place + 1 < len(units) and bonded(unit, units[place + 1]):
            unit.next, units[place + 1].previous = units[place + 1], unit
            continue
        head = units[first]
        if place - first > 1 and unit.complete and head.complete and bonded(unit, head):
            unit.next, head.previous = head, unit  # a cyclic peptide
        first = place + 1


def _is_cofactor(unit: _Unit) -> bool:
    """Ligands such as S-adenosylmethionine have N, CA and C, but are large and stand alone."""
    names = unit.residue.names
    heavy = (not name.lstrip("0123456789").startswith("H") for name in names)
    is_ion = names == ["K"] == [unit.residue.name]
    return not (unit.previous or unit.next) and (sum(heavy) > 16 or is_ion)


def _free(acids: list[_Unit], distance: Distance) -> dict[_Unit, None]:
    """Ligands and osmolytes. A residue that stands between two gaps of a chain is not one."""
    free: dict[_Unit, None] = {}
    following: dict[_Unit, _Unit | None] = {}
    after = None
    for unit in reversed(acids):
        following[unit], after = after, after if unit.alone else unit
    before = None
    for unit in acids:
        # With its atoms out of place, nothing is known of a residue's bonds.
        if unit.alone and unit.complete and distance(unit.ca, unit.c) <= PEPTIDE_BOND:
            ahead = following[unit]
            ended = unit.find(*_TERMINAL_OXYGENS) >= 0 or unit.next is not None
            if not (
                (before and _continues(before, unit, 20 if ended else 200))
                or (ahead and not ended and _continues(unit, ahead, 200))
            ):
                free[unit] = None
                continue
        before = unit
    return free


def _continues(before: _Unit, unit: _Unit, longest_gap: int) -> bool:
    """Whether a residue follows another after a gap."""
    return (
        before.residue.chain == unit.residue.chain
        and unit.residue.number - before.residue.number <= longest_gap
        and not _starts_chain(before, unit)
    )


def _chains(
    acids: list[_Unit], distance: Distance, reserved: set[str]
) -> tuple[list[int], list[str]]:
    """Each residue's chain number and chain name."""
    chains: list[int] = []
    given: list[str] = []
    # Beads are loosely bonded, so their distance tells only in a model that is otherwise sound.
    sound = sum(unit.next is not None for unit in acids) >= 0.85 * len(acids)
    for before, unit in zip([None, *acids], acids, strict=False):
        if (
            before is None
            or _starts_chain(before, unit)
            or (
                sound
                and not (unit.chain_name or unit.previous)
                and unit.residue.number - before.residue.number <= 1
                and distance(before.ca, unit.ca) > _APART
            )
        ):
            given.append(unit.chain_name)
        chains.append(len(given) - 1)
    names = name_chains(given, reserved, [])
    return chains, [names[chain] for chain in chains]


def _starts_chain(before: _Unit, unit: _Unit) -> bool:
    if before.chain_name != unit.chain_name:
        return True
    if before.next is unit:
        return False
    if before.next or unit.previous or before.find(*_TERMINAL_OXYGENS) >= 0:
        return True
    step = unit.residue.number - before.residue.number
    if unit.chain_name:
        return step < 0
    # With no names to go by, a jump in the numbers marks a gap, and anything else a new chain.
    return before.residue.chain != unit.residue.chain or step < 0 or (step <= 1 and unit.complete)


def _labels(acids: list[_Unit], chain_ids: list[str]) -> list[str]:
    several = len(set(chain_ids)) > 1
    labels = [
        f"{chain + ':' if several else ''}{unit.residue.name}"
        f"{'-' if unit.residue.name[-1:].isdigit() else ''}{unit.residue.number}"
        f"{unit.residue.code}"
        for unit, chain in zip(acids, chain_ids, strict=True)
    ]
    return _unique(labels, "#")


def _unique(names: list[str], mark: str) -> list[str]:
    """Number the second and later uses of a name."""
    taken, uses = set(names), Counter[str]()
    result = []
    for name in names:
        uses[name] += 1
        if uses[name] > 1:
            while f"{name}{mark}{uses[name]}" in taken:
                uses[name] += 1
            name = f"{name}{mark}{uses[name]}"
            taken.add(name)
        result.append(name)
    return result
