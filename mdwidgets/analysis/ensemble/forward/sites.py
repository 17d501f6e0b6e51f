"""Find the residues and atoms that a table of measurements names."""

import re
from collections import defaultdict
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from mdwidgets.analysis.ensemble.forward.hydrogens import ResidueAtoms, counts_from_one, digit_last
from mdwidgets.analysis.ensemble.measurements.table import Site
from mdwidgets.arrays import Floats
from mdwidgets.errors import SelectionError
from mdwidgets.io.system.residue_names import BY_LETTER, standard_name
from mdwidgets.text import counted, listed

if TYPE_CHECKING:
    from mdwidgets.io import Trajectory

_NAME_FIRST = re.compile(r"(?:(?P<name>[A-Z][A-Z0-9]*?)[+_.-]?)??(?P<number>-?\d+)(?P<code>[A-Z]?)")
_NUMBER_FIRST = re.compile(r"(?P<number>-?\d+)[_.-]?(?P<name>[A-Z]{3,4})(?P<code>)")


class SiteFinder:
    """Resolves sites in a trajectory's topology. Its errors do not yet name the row.

    `offset` is added to the table's residue numbers, and `stereo` is as for
    `Ensemble.from_trajectory`.
    """

    def __init__(
        self, traj: "Trajectory", sites: list[Site], offset: int, stereo: str | None
    ) -> None:
        self.traj, self.offset, self.stereo = traj, offset, stereo
        self.places = {int(index): place for place, index in enumerate(traj.residues.index)}
        self._numbered = defaultdict(list)
        for residue in traj.topology.residues:
            if not residue.is_water:
                self._numbered[residue.resSeq].append(residue)
        self.notes: list[str] = []
        self._atoms: dict[int, ResidueAtoms] = {}
        self._swapped: dict[str, None] = {}
        self._renamed: dict[str, None] = {}
        old = [site for site in sites if site.atom.startswith("3")]
        known = [(self._only(site), site.atom) for site in old]
        self._from_one = counts_from_one((self.names(r), atom) for r, atom in known if r)

    def residue(self, site: Site) -> Any:
        """The MDTraj residue that a site is in."""
        chain, _, text = site.residue.rpartition(":")
        parts = _NAME_FIRST.fullmatch(text) or _NUMBER_FIRST.fullmatch(text)
        if not parts:
            fault = f"{text!r} is not a residue" if text else f"{site.atom} has no residue"
            raise SelectionError(f"{fault}. Give its number, as in 2, TYR2 or A:TYR2.")
        number, name = int(parts["number"]) + self.offset, parts["name"] or ""
        found = [
            residue
            for residue in self._numbered.get(number, [])
            if self._is_in(residue, site.chain or chain)
            and getattr(residue, "insertion_code", "").upper() == parts["code"]
        ]
        named = [residue for residue in found if not name or _is_called(residue, name)]
        named = [residue for residue in named if residue.index in self.places] or named
        if len(named) > 1:
            several = listed([self.label(residue) for residue in named])
            raise SelectionError(f"{site.place} could be {several}. Add a column 'chain'.")
        if not named:
            held = listed([self.label(residue) for residue in found])
            labels = self.traj.residues.label
            span = f", whose amino acids are {labels[0]} to {labels[-1]}" if len(labels) else ""
            fault = (
                f"residue {number} is {held}, not {name}," if found else f"there is no {site.place}"
            )
            raise SelectionError(
                f"{fault} in the trajectory{span}. If the table is numbered differently, "
                "give residue_offset=."
            )
        return named[0]

    def atoms(self, site: Site) -> dict[str, int]:
        """The indices of the atom or equivalent protons at a site, by IUPAC name."""
        residue = self.residue(site)
        own, names = self.names(residue), self._resolve(residue, site)
        stem = names[0][:-1]
        if len(names) > 1 or stem not in own.methylenes:
            return {name: own.index[name] for name in names}
        if digit_last(site.atom) != names[0]:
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

    def located(self, atoms: tuple[tuple[int, ...], ...]) -> dict[str, Any]:
        """The fields of an ensemble that say where observables with these atoms lie."""
        topology, places = self.traj.topology, dict(self.places)
        # A dihedral belongs to the residue of its middle atoms.
        ends = [own[1:3] if len(own) == 4 else own[:1] + own[-1:] for own in atoms]
        owners = [[topology.atom(atom).residue.index for atom in pair] for pair in ends]
        for index in sorted({index for pair in owners for index in pair} - places.keys()):
            places[index] = len(places)
        residues = [topology.residue(index) for index in places]
        return {
            "atoms": atoms,
            "residues": np.array([[places[at] for at in pair] or [-1, -1] for pair in owners]),
            "residue_labels": tuple(map(self.label, residues)),
            "residue_numbers": tuple(int(residue.resSeq) for residue in residues),
        }

    @cached_property
    def first_frame(self) -> Floats:
        """All atoms of frame 0, (atoms, 3)."""
        return self.traj.coordinates("all", [0])[0]

    def remarks(self) -> tuple[list[str], list[str]]:
        """Notes and warnings about the names resolved so far."""
        notes = list(self.notes)
        if self._renamed:
            notes.append(f"Methylene protons were renamed, reading {listed([*self._renamed])}.")
        if not self._swapped:
            return notes, []
        fact = (
            f"The topology numbers the protons of {counted(len(self._swapped), 'methylene')} the "
            f"other way round from IUPAC ({listed([*self._swapped], 4)})"
        )
        if self.stereo == "geometry":
            return [*notes, f"{fact}, so they were told apart by geometry."], []
        return notes, [
            f"{fact}. If the table's assignments are stereospecific, give stereo='geometry'; "
            "to keep the topology's names, give stereo='names'."
        ]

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

    def _is_in(self, residue: Any, chain: str) -> bool:
        place = self.places.get(residue.index)
        own = residue.chain.chain_id if place is None else self.traj.residues.chain_id[place]
        if chain in self.traj.residues.chain_id:  # chains a and A can both exist
            return bool(own == chain)
        return not chain or (own or "").upper() == chain.upper()


def _is_called(residue: Any, name: str) -> bool:
    return standard_name(residue.name) in (standard_name(name), BY_LETTER.get(name))
