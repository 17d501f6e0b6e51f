"""Turn a name, a selection string or a list of indices into atoms."""

from __future__ import annotations

import re
import threading
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mdwidgets.arrays import Ints
from mdwidgets.errors import SelectionError, warn
from mdwidgets.io.system.chains import AMINO_ACID, NUCLEOTIDE
from mdwidgets.io.system.model import System
from mdwidgets.text import counted, listed

Selection = str | Sequence[int] | NDArray[Any]

NAMED = ("ca", "cb", "backbone", "heavy", "all")

_SUGAR_PHOSPHATE = ("P", "O5'", "C5'", "C4'", "C3'", "O3'")

_TOKEN = re.compile(r"""\s*("[^"]*"|'[^']*'|&&|\|\||[=!<>]=|=~|[()<>!]|[^\s()<>=!&|]+|\S)""")
_TAKE_NAMES = ("name", "resname", "resn", "segname", "segment_id", "segid", "chain")
_TAKE_NUMBERS = ("resSeq", "residue", "resid", "resi", "index", "chainid")
_EQUALITIES = ("==", "!=", "eq", "ne")
_OPERATORS = ("and", "or", "not", "&&", "||", "!", "(", ")", "=~", "<", "<=", ">", ">=")

_parser_lock = threading.Lock()  # MDTraj's one parser is not safe to share


class Selector:
    """Answers selections, and remembers the answers."""

    def __init__(self, system: System) -> None:
        self._system = system
        self._known: dict[str, Ints] = {}

    def select(self, select: Selection, minimum: int) -> Ints:
        """A new array of at least `minimum` atom indices."""
        if isinstance(select, str):
            atoms = self._answer(select).copy()
        else:
            atoms = check_indices(select, len(self._system.owner))
        warnings = self.warnings(select)
        if len(atoms) < minimum:
            shown = repr(select) if isinstance(select, str) else str(atoms.tolist())
            raise SelectionError(
                f"The selection {shown} matches {counted(len(atoms), 'atom')}, but at least "
                f"{minimum} {'is' if minimum == 1 else 'are'} needed. "
                + " ".join([*warnings, self._contents()])
            )
        for message in warnings:
            warn(message)
        return atoms

    def warnings(self, select: object) -> list[str]:
        """A warning if ``resid``, which counts from 0, is not the file's own numbering."""
        if not isinstance(select, str) or {"resid", "resi"}.isdisjoint(_TOKEN.findall(select)):
            return []
        by_number = " ".join(
            "resSeq" if token in ("resid", "resi") else token for token in _TOKEN.findall(select)
        )
        atoms = self._answer(select)
        if np.array_equal(atoms, self._answer(by_number)):
            return []
        ends = dict.fromkeys(map(self._system.label, [*atoms[:1], *atoms[-1:]]))
        span = " to ".join(ends) or "none"
        return [
            f"resid counts residues from 0, so {select!r:.200} takes {span}. "
            "For the numbers in the file, write resSeq in its place."
        ]

    def _answer(self, text: str) -> Ints:
        if (atoms := self._known.get(text)) is None:
            name = text.strip().lower()
            atoms = np.array(self._named(name) if name in NAMED else self._parsed(text), np.int64)
            if len(self._known) > 32:
                self._known = {}
            self._known[text] = atoms
        return atoms

    def _contents(self) -> str:
        """What there is to select, for messages."""
        columns = self._system.columns
        residues = Counter(residue[0] for residue in columns.residues)
        atoms = Counter(atom[0] for atom in columns.atoms)
        remedy = " With no chain to take Cα atoms from, select 'heavy' or atoms by name."
        return (
            f"The topology has {counted(len(columns.atoms), 'atom')} and "
            f"{counted(len(self._system.residues), 'amino acid')}. Its residues are "
            f"{listed([f'{name} ({count:,})' for name, count in residues.most_common()], 12)}, "
            f"and its atoms are named {listed([name for name, _ in atoms.most_common()], 12)}."
            + (remedy if len(self._system.spine) < 3 else "")
        )

    def _named(self, name: str) -> Any:
        system, table, kind = self._system, self._system.residues, self._system.main_kind
        if name == "all":
            return np.arange(len(system.owner))
        if name == "heavy":
            if kind:
                return np.flatnonzero(system.polymer(kind) & system.heavy)
            # Without chains: all but water and ions, unless single beads are all there is.
            solute = system.heavy & ~system.water
            molecules = solute & (np.bincount(system.owner)[system.owner] > 1)
            return np.flatnonzero(molecules if molecules.any() else solute)
        if name == "ca" or not kind:
            return [atom for c in system.chains if c.kind == kind for atom in c.anchors.tolist()]
        if name == "cb" and (table.has_backbone or (table.cb >= 0).any()):
            return np.where(table.cb >= 0, table.cb, table.ca)
        if name == "backbone" and table.has_backbone:
            atoms = np.stack([table.n, table.ca, table.c, table.o], axis=1)
            return atoms[atoms >= 0]
        if name == "backbone" and kind == NUCLEOTIDE:
            names, own = system.columns.atoms, np.flatnonzero(system.polymer(kind)).tolist()
            if found := [a for a in own if names[a][0].replace("*", "'") in _SUGAR_PHOSPHATE]:
                return found
        model = "nucleic acid" if kind == NUCLEOTIDE else "Cα-only or coarse-grained model"
        raise SelectionError(
            f"The selection {name!r} needs atoms that this {model} does not have. Use 'ca', "
            "which takes one backbone atom or bead from each residue."
        )

    def _parsed(self, text: str) -> list[int]:
        plain = " ".join(self._translated(text))
        try:
            with _parser_lock:
                return _evaluate(plain, self._system)
        except Exception as error:  # the parser and the comparisons raise many kinds
            raise _not_understood(text) from error

    def _translated(self, text: str) -> Iterator[str]:
        """The words in MDTraj's language, which would read ``1AB`` as the two names 1 and AB."""
        keyword = ""
        for token in _TOKEN.findall(text):
            if token in _OPERATORS:
                keyword = ""
            elif token in (*_TAKE_NAMES, *_TAKE_NUMBERS) and keyword not in _TAKE_NAMES:
                keyword = token
                token = {"chain": "chainid", "segid": "segname"}.get(token, token)
            elif keyword in _TAKE_NUMBERS and re.fullmatch("[0-9]+[A-Za-z]", token):
                raise SelectionError(
                    f"A selection cannot tell {token} from {token[:-1]}. Give atom indices, which "
                    "traj.residues lists beside each residue's label."
                )
            elif keyword in _TAKE_NAMES and token not in (*_EQUALITIES, "to"):
                token = self._value(keyword, token, text)
            yield token

    def _value(self, keyword: str, token: str, text: str) -> str:
        columns, quoted = self._system.columns, token[0] in "'\""
        if quoted and (len(token) < 2 or token[-1] != token[0]):
            raise _not_understood(text)
        name = token[1:-1] if quoted else token
        if keyword == "chain":
            names = columns.chains if name in columns.chains else columns.letters
            if not (found := [str(n) for n, own in enumerate(names) if own == name]):
                known = listed([own for own in dict.fromkeys(columns.chains) if own], 12)
                raise SelectionError(
                    f"There is no chain {name!r:.40}. "
                    + (f"The chains are {known}." if known else "No chain has a name.")
                )
            if found[1:] and re.search(r"\bchain\s*([=!]=|eq\b|ne\b)", text):
                raise SelectionError(f"Write 'chain {name}' or 'not chain {name}'.")
            return " ".join(found)
        if quoted:
            return token
        rows = columns.atoms if keyword == "name" else columns.residues
        if ("*" in name or "?" in name) and not any(row[0] == name for row in rows):
            raise SelectionError(
                f"Nothing is named {name!r:.40}, and there are no wildcards. Use a regular "
                "expression, as in \"name =~ 'C.*'\"."
            )
        if "," in name:
            raise _not_understood(text)
        return f'"{name}"' if '"' not in name else f"'{name}'"


def _not_understood(text: str) -> SelectionError:
    return SelectionError(
        f"Could not understand the selection {text!r:.200}. Use {', '.join(map(repr, NAMED))}, "
        "atom indices, or MDTraj's selection language, as in 'name CA and resSeq 2 to 9'."
    )


def _evaluate(text: str, system: System) -> list[int]:
    from mdtraj.core.selection import parse_selection

    test = parse_selection(text).expr
    kinds = (system.polymer(AMINO_ACID), system.polymer(NUCLEOTIDE), system.water)
    protein, nucleic, water = (kind.tolist() for kind in kinds)
    virtual = system.virtual.tolist()
    chosen = []
    for atom in system.topology.atoms:
        n = atom.index
        real = not virtual[n]
        answer = test(_Atom(atom, protein[n] and real, nucleic[n] and real, water[n]))
        if not (answer is None or isinstance(answer, bool | np.bool_ | re.Match)):
            raise ValueError("not a condition")  # a bare 'name' would match everything
        if answer:
            chosen.append(n)
    return sorted(chosen)


class _Residue:
    """A residue as MDTraj's selection language sees it, with its kind decided by the model."""

    def __init__(self, original: Any, is_protein: bool, is_nucleic: bool, is_water: bool) -> None:
        self._original = original
        self.is_protein, self.is_nucleic, self.is_water = is_protein, is_nucleic, is_water

    def __getattr__(self, name: str) -> Any:
        return getattr(self._original, name)


class _Atom(_Residue):
    """The same for an atom, whose ``backbone`` and ``sidechain`` follow from that."""

    @property
    def residue(self) -> _Residue:
        return _Residue(self._original.residue, self.is_protein, self.is_nucleic, self.is_water)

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
