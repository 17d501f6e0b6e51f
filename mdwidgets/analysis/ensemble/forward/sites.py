"""Find the residues and atoms that a table of measurements names."""

from collections import defaultdict
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from mdwidgets.analysis.ensemble.forward.hydrogens import ResidueAtoms, counts_from_one
from mdwidgets.analysis.ensemble.measurements.names import Site, digit_last, same_residue
from mdwidgets.analysis.ensemble.measurements.numbering import Place, line_up
from mdwidgets.analysis.ensemble.measurements.rows import Measurement
from mdwidgets.arrays import Bools, Floats
from mdwidgets.errors import SelectionError
from mdwidgets.io.system.residue_names import standard_name
from mdwidgets.text import counted, listed

if TYPE_CHECKING:
    from mdwidgets.io import Trajectory


class MissingResidueError(SelectionError):
    """The trajectory has no residue of that number."""


class SiteFinder:
    """Resolves the sites of one table's rows in a topology. Its errors do not yet name the row.

    `offset` and `stereo` are as for `Ensemble.from_trajectory`.
    """

    def __init__(
        self, traj: "Trajectory", rows: list[Measurement], offset: int | None, stereo: str | None
    ) -> None:
        # The programs' formats define their names by IUPAC's rules.
        self.strict = not any(row.format for row in rows)
        self.traj, self.stereo = traj, stereo or (None if self.strict else "geometry")
        self.places = {int(index): place for place, index in enumerate(traj.residues.index)}
        self._solute = [residue for residue in traj.topology.residues if not residue.is_water]
        self._numbered = defaultdict(list)
        for residue in self._solute:
            self._numbered[residue.resSeq].append(residue)
        self.notes: list[str] = []
        self.warnings: list[str] = []
        self._atoms: dict[int, ResidueAtoms] = {}
        self._found: dict[str, Any] = {}
        self._swapped: dict[str, None] = {}
        self._renamed: dict[str, None] = {}
        sites = list(dict.fromkeys(site for row in rows for site in row.sites))
        self.offset, self._from_one = offset or 0, True
        self._moves: dict[Place, Place] = {}
        if not self.strict or (offset is None and not all(map(self._only, sites))):
            self._line_up(sites, offset, rows[0].table.source)
        old = [(self._only(site), site.atom) for site in sites if site.atom.startswith("3")]
        self._from_one = counts_from_one((self.names(r), atom) for r, atom in old if r)

    def residue(self, site: Site) -> Any:
        """The MDTraj residue that a site is in."""
        if site.place not in self._found:
            self._found[site.place] = self._residue(site)
        return self._found[site.place]

    def has(self, site: Site) -> bool:
        """Whether the trajectory has a site's residue."""
        return self._only(site) is not None

    def renumbered(self, site: Site) -> Site:
        """A site with its residue as the trajectory has it, or as it is if there is none."""
        if (residue := self._only(site)) is None:
            return site
        chain = self._chain(residue) if self._has_chains else ""
        number = f"{residue.resSeq}{getattr(residue, 'insertion_code', '')}"
        return Site.of(chain, residue.name, number, site.atom)

    def atoms(self, site: Site) -> dict[str, int]:
        """The indices of the atom or equivalent protons at a site, by IUPAC name."""
        residue = self.residue(site)
        own, names = self.names(residue), self._resolve(residue, site)
        stem = names[0][:-1]
        if len(names) > 1 or stem not in own.methylenes:
            return {name: own.index[name] for name in names}
        if digit_last(site.atom) != names[0] and self.strict:
            self._renamed[f"{site.atom} as {names[0]}"] = None
        name = names[0]
        if self.stereo != "names" and own.is_swapped(stem, self.first_frame):
            self._swapped[f"{self.label(residue)} {stem}"] = None
            if self.stereo == "geometry":
                name = stem + {"2": "3", "3": "2"}[name[-1]]
        return {names[0]: own.index[name]}

    def any_atom(self, site: Site) -> int:
        """The index of a site's first atom, where it does not matter which proton is which."""
        residue = self.residue(site)
        return self.names(residue).index[self._resolve(residue, site)[0]]

    def names(self, residue: Any) -> ResidueAtoms:
        """A residue's atoms by IUPAC name."""
        if residue.index not in self._atoms:
            atoms = {atom.name: atom.index for atom in residue.atoms}
            self._atoms[residue.index] = ResidueAtoms(standard_name(residue.name), atoms)
        return self._atoms[residue.index]

    def label(self, residue: Any) -> str:
        """A residue's name in the rest of the package."""
        place = self.places.get(residue.index)
        return str(residue if place is None else self.traj.residues.label[place])

    @cached_property
    def first_frame(self) -> Floats:
        """All atoms of frame 0, (atoms, 3)."""
        return self.traj.coordinates("all", [0])[0]

    def remarks(self) -> tuple[list[str], list[str]]:
        """Notes and warnings about the names resolved so far."""
        notes, warnings = list(self.notes), list(self.warnings)
        if self._renamed:
            notes.append(f"Methylene protons were renamed, reading {listed([*self._renamed])}.")
        if not self._swapped:
            return notes, warnings
        fact = (
            f"The topology numbers the protons of {counted(len(self._swapped), 'methylene')} the "
            f"other way round from IUPAC ({listed([*self._swapped], 4)})"
        )
        if self.stereo == "geometry":
            return [*notes, f"{fact}, so they were told apart by geometry."], warnings
        return notes, [
            *warnings,
            f"{fact}. If the table's assignments are stereospecific, give stereo='geometry'; "
            "to keep the topology's names, give stereo='names'.",
        ]

    def _line_up(self, sites: list[Site], offset: int | None, source: str) -> None:
        """Find each residue's chain and offset, by its name or else by its atoms' names."""
        wanted: dict[Place, tuple[str, set[str]]] = {}
        for site in sites:
            if parts := site.parts:
                atoms = wanted.setdefault(parts[:2], (parts.name, set()))[1]
                atoms.update([] if parts.name or not site.atom else [site.atom])
        if not (wanted and self._solute):
            return
        shapes = defaultdict(list)  # residues with the same name and atoms fit the same sites
        for at, residue in enumerate(self._solute):
            shapes[residue.name, *(atom.name for atom in residue.atoms)].append(at)

        def fits(name: str, atoms: set[str]) -> Bools:
            found = np.zeros(len(self._solute), bool)
            for members in shapes.values():
                residue = self._solute[members[0]]
                own = self.names(residue).names
                found[members] = same_residue(name, residue.name) and all(map(own, atoms))
            return found

        chains = list(map(self._chain, self._solute))
        numbers = np.array([residue.resSeq for residue in self._solute])
        moves = line_up({at: fits(*each) for at, each in wanted.items()}, chains, numbers, offset)
        found = list(dict.fromkeys((at[0], *move) for at, move in moves.items()))
        self._found.clear()
        if self.strict:  # a plain table names its own chains, and must fit whole
            self.offset = found[0][2] if found else 0
            if not all(map(self._only, sites)):
                self.offset = 0
                self._found.clear()
                return
            found = [("", "", self.offset)]
        elif found:
            self._moves, self.offset = moves, found[0][2]
        for own, chain, shift in found:
            part = f"Chain {own} of {source}" if own and self._has_chains else source
            target = f"chain {chain} of " if chain and self._has_chains else ""
            self.notes.append(
                f"{part} lines up with {target}the trajectory at an offset of {shift:+d}."
                if shift
                else f"{part} is numbered like {target}the trajectory (offset 0)."
            )
        self._warn_of_copies(found, chains, source)

    def _warn_of_copies(
        self, found: list[tuple[str, str, int]], chains: list[str], source: str
    ) -> None:
        sequences = defaultdict(list)
        for chain, residue in zip(chains, self._solute, strict=True):
            sequences[chain].append(standard_name(residue.name))
        used = [chain for _, chain, _ in found if chain in sequences]
        spare = [c for c in sequences if c not in used and sequences[c] in map(sequences.get, used)]
        if spare:
            self.warnings.append(
                f"{source} fits chain {listed(spare)} as well as {listed(used)}, and was applied "
                "only to the latter. For another, set chain1 and chain2 in the table that "
                "mdw.read_measurements gives."
            )

    def _residue(self, site: Site) -> Any:
        if not (parts := site.parts):
            text = site.residue.rpartition(":")[2]
            fault = f"{text!r} is not a residue" if text else f"{site.atom} has no residue"
            raise SelectionError(f"{fault}. Give its number, as in 2, TYR2 or A:TYR2.")
        chain, offset = self._moves.get(parts[:2], (parts.chain, self.offset))
        number = parts.number + offset
        same = self._numbered.get(number, [])
        same = [r for r in same if getattr(r, "insertion_code", "").upper() == parts.code]
        found = [residue for residue in same if self._is_in(residue, chain)]
        if not (found or self.strict) and parts.name:  # a ligand may have a chain of its own
            found = [r for r in same if r.index not in self.places and r.name == parts.name]
        named = [residue for residue in found if same_residue(parts.name, residue.name)]
        named = [residue for residue in named if residue.index in self.places] or named
        if len(named) > 1:
            several = listed([self.label(residue) for residue in named])
            raise SelectionError(f"{site.place} could be {several}. Add a column 'chain'.")
        if named:
            return named[0]
        labels = self.traj.residues.label
        span = f", whose amino acids are {labels[0]} to {labels[-1]}" if len(labels) else ""
        rest = f"in the trajectory{span}. If the table is numbered differently, give offset=."
        if not found:
            what = f"residue {site.place}" if site.place.isdecimal() else site.place
            moved = f" (number {number}, at the offset of {offset:+d})" if offset else ""
            raise MissingResidueError(f"there is no {what}{moved} {rest}")
        held = listed([self.label(residue) for residue in found])
        raise SelectionError(f"residue {number} is {held}, not {parts.name}, {rest}")

    def _resolve(self, residue: Any, site: Site) -> list[str]:
        own = self.names(residue)
        if not (names := own.names(site.atom, self._from_one)):
            protons = [name for name in own.index if name.startswith("H")]
            if site.atom[:1] in ("H", "Q", "M", "1", "2", "3") and not protons:
                remedy = "It has no hydrogens: use an all-atom trajectory, or add them."
            else:
                alike = [n for n in own.index if n.startswith(site.atom[:1] or "?")]
                remedy = f"It has {listed(alike or protons or list(own.index), 16)}."
            fault = f"has no atom {site.atom!r}" if site.atom else "needs an atom's name"
            raise SelectionError(f"{self.label(residue)} {fault}. {remedy}")
        return names

    def _only(self, site: Site) -> Any:
        try:
            return self.residue(site)
        except SelectionError:
            return None  # raised again when its row is reached

    def _chain(self, residue: Any) -> str:
        if (place := self.places.get(residue.index)) is not None:
            return str(self.traj.residues.chain_id[place])
        return (residue.chain.chain_id or "").strip() or f"#{residue.chain.index}"

    @cached_property
    def _has_chains(self) -> bool:
        polymer = [r for r in self._solute if r.index in self.places] or self._solute
        return len(set(map(self._chain, polymer))) > 1

    def _is_in(self, residue: Any, chain: str) -> bool:
        if chain in self.traj.residues.chain_id:  # chains a and A can both exist
            return self._chain(residue) == chain
        return not chain or self._chain(residue).upper() == chain.upper()


def located(traj: "Trajectory", atoms: tuple[tuple[int, ...], ...]) -> dict[str, Any]:
    """The fields of an ensemble that say where observables with these atoms lie."""
    topology, table = traj.topology, traj.residues
    labels = dict(zip(table.index.tolist(), table.label.tolist(), strict=True))
    # A dihedral belongs to the residue of its middle atoms.
    ends = [own[1:3] if len(own) == 4 else own[:1] + own[-1:] for own in atoms]
    owners = [[topology.atom(atom).residue.index for atom in pair] for pair in ends]
    for index in sorted({index for pair in owners for index in pair} - labels.keys()):
        labels[index] = str(topology.residue(index))
    places = {index: place for place, index in enumerate(labels)}
    return {
        "atoms": atoms,
        "residues": np.array([[places[at] for at in pair] or [-1, -1] for pair in owners]),
        "residue_labels": tuple(labels.values()),
        "residue_numbers": tuple(int(topology.residue(index).resSeq) for index in labels),
    }
