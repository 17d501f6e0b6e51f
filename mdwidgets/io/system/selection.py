"""Turn a name, an MDTraj selection string or a list of indices into atoms."""

from __future__ import annotations

import re
import threading
from collections import Counter
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from mdwidgets.arrays import Ints
from mdwidgets.errors import SelectionError
from mdwidgets.io.system.residues import CAPS, ResidueTable
from mdwidgets.text import counted, listed

if TYPE_CHECKING:
    import mdtraj

Selection = str | Sequence[int] | NDArray[Any]

NAMED = ("ca", "cb", "backbone", "heavy", "all")

_parser_lock = threading.Lock()  # MDTraj's one parser is not safe to share


class System:
    """A topology with its amino acids, which answers selections and remembers the answers."""

    def __init__(self, topology: mdtraj.Topology, residues: ResidueTable) -> None:
        self.topology = topology
        self.residues = residues
        self._known: dict[str, Ints] = {}

    def select(self, select: Selection, minimum: int) -> Ints:
        """A new array of at least `minimum` atom indices."""
        if not isinstance(select, str):
            atoms = check_indices(select, self.topology.n_atoms)
        elif (known := self._known.get(select)) is not None:
            atoms = known.copy()
        else:
            name = select.strip().lower()
            found = self._named(name) if name in NAMED else self._parsed(select)
            atoms = np.array(found, np.int64)
            if len(self._known) > 32:
                self._known = {}
            self._known[select] = atoms.copy()
        if len(atoms) < minimum:
            shown = repr(select) if isinstance(select, str) else str(atoms.tolist())
            raise SelectionError(
                f"The selection {shown} matches {counted(len(atoms), 'atom')}, but at least "
                f"{minimum} {'is' if minimum == 1 else 'are'} needed. {self.contents()}"
            )
        return atoms

    def contents(self) -> str:
        """What there is to select, for messages."""
        residues = Counter(residue.name for residue in self.topology.residues)
        atoms = Counter(atom.name for atom in self.topology.atoms)
        return (
            f"The topology has {counted(self.topology.n_atoms, 'atom')} and "
            f"{counted(len(self.residues), 'amino acid')}. Its residues are "
            f"{listed([f'{name} ({count:,})' for name, count in residues.most_common()], 12)}, "
            f"and its atoms are named {listed([name for name, _ in atoms.most_common()], 12)}."
        )

    def protein_residues(self) -> list[Any]:
        """The topology's amino acids and caps."""
        acids = set(self.residues.index.tolist())
        return [r for r in self.topology.residues if r.index in acids or r.name.upper() in CAPS]

    def _named(self, name: str) -> Any:
        table = self.residues
        if name == "all":
            return np.arange(self.topology.n_atoms)
        if name == "ca":
            return table.ca
        if name == "heavy":
            # A molecule without amino acids, such as an RNA, still has heavy atoms.
            residues = self.protein_residues() or [
                r for r in self.topology.residues if r.n_atoms > 1 and not r.is_water
            ]
            return sorted(a.index for r in residues for a in r.atoms if self._is_heavy(a))
        if name == "cb" and (table.has_backbone or not len(table) or (table.cb >= 0).any()):
            return np.where(table.cb >= 0, table.cb, table.ca)
        if name == "backbone" and (table.has_backbone or not len(table)):
            atoms = np.stack([table.n, table.ca, table.c, table.o], axis=1)
            return atoms[atoms >= 0]
        raise SelectionError(
            f"The selection {name!r} needs atoms that this Cα-only or coarse-grained model does "
            "not have. Use 'ca', which takes one Cα atom or BB bead from each residue."
        )

    def _is_heavy(self, atom: Any) -> bool:
        number = getattr(atom.element, "atomic_number", 0)
        if number == 0 and self.residues.has_backbone:
            # No element: a virtual site, unless it is named like a heavy atom.
            return atom.name[:1].upper() in "CNOSP"
        return number != 1

    def _parsed(self, text: str) -> list[int]:
        try:
            with _parser_lock:
                return _evaluate(text, self)
        except Exception as error:  # the parser and the comparisons raise many kinds
            raise SelectionError(
                f"Could not understand the selection {text!r:.200}. Use "
                f"{', '.join(map(repr, NAMED))}, atom indices, or MDTraj's selection language, "
                "as in 'name CA and resSeq 2 to 9'."
            ) from error


def _evaluate(text: str, system: System) -> list[int]:
    from mdtraj.core.selection import parse_selection

    test = parse_selection(text).expr
    protein = {residue.index for residue in system.protein_residues()}
    chosen = []
    for atom in system.topology.atoms:
        answer = test(_Atom(atom, atom.residue.index in protein))
        if not (answer is None or isinstance(answer, bool | np.bool_ | re.Match)):
            raise ValueError("not a condition")  # a bare 'name' would match everything
        if answer:
            chosen.append(atom.index)
    return sorted(chosen)


class _Residue:
    """A residue as MDTraj's selection language sees it, with ``protein`` decided by atoms."""

    def __init__(self, original: Any, is_protein: bool) -> None:
        self._original = original
        self.is_protein = is_protein

    def __getattr__(self, name: str) -> Any:
        return getattr(self._original, name)


class _Atom(_Residue):
    """The same for an atom, whose ``backbone`` and ``sidechain`` follow from that."""

    @property
    def residue(self) -> _Residue:
        return _Residue(self._original.residue, self.is_protein)

    @property
    def is_backbone(self) -> bool:
        return self.is_protein and self.name in ("N", "CA", "C", "O", "BB")

    @property
    def is_sidechain(self) -> bool:
        return self.is_protein and not self.is_backbone and self.name not in ("H", "HA")


def check_indices(select: object, n_atoms: int) -> Ints:
    """A new array of distinct atom indices, from indices or a mask."""
    try:
        atoms = np.asarray(select)
    except (TypeError, ValueError):
        atoms = np.array(None)
    if atoms.dtype == bool and atoms.shape == (n_atoms,):
        return np.flatnonzero(atoms)
    if atoms.ndim != 1 or (atoms.size and atoms.dtype.kind not in "iu"):
        raise SelectionError(
            f"select must be one of {', '.join(map(repr, NAMED))}, an MDTraj selection string "
            f"or a list of atom indices, not {select!r:.80}."
        )
    if (outside := atoms[(atoms < 0) | (atoms >= n_atoms)]).size:
        raise SelectionError(
            f"There is no atom {outside[0]}: atom indices run from 0 to {n_atoms - 1:,}."
        )
    ordered = np.sort(atoms, kind="stable")  # linear if they are in order already
    if (repeated := ordered[1:][ordered[1:] == ordered[:-1]]).size:
        raise SelectionError(f"Atom {repeated[0]} is selected twice. List each atom once.")
    return atoms.astype(np.int64)
