"""Residues and atoms as people spell them, without a topology to check them against."""

import re
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from mdwidgets.analysis.ensemble import kinds
from mdwidgets.io.system.residue_names import BY_LETTER, base_name, standard_name

_NAME_FIRST = re.compile(
    r"(?:(?P<name>[A-Z][A-Z0-9]*?)[+_.-]?)??(?P<number>-?\d{1,9})(?P<code>[A-Z]?)"
)
_NUMBER_FIRST = re.compile(r"(?P<number>-?\d{1,9})[_.-]?(?P<name>[A-Z]{3,4})(?P<code>)")

_GAP = r"[\s_.:@/,;–—()-]"
_KIND_WORD = re.compile(
    rf"(?<![^\W_])(?:(?P<J>3?J(?:{_GAP}*HN?{_GAP}*HA)?)|NOE|CS|SHIFT|DIST(?:ANCE)?|PPM|HZ|Å)(?![^\W_])"
)
_THREE = "|".join(BY_LETTER.values()) + "|HI[DEP]|HS[DEP]|CY[XM]"
_RESIDUE = (
    rf"(?:(?P<chain>[A-Z]):)?(?:(?P<name>[A-Z]{{3}}|[A-Z]){_GAP}?)?(?P<number>\d{{1,9}})(?!\d)"
    rf"(?:{_GAP}?(?P<after>{_THREE}))?"
)
_ATOM = r"(?P<atom>[123]?[HCNOQM][A-Z]{0,2}\d{0,2}['*#%+XY]{0,2})"
_SITE_FORMS = [
    re.compile(rf"{_GAP}*{form}(?:{_GAP}+|$)")
    for form in (
        f"{_RESIDUE}{_GAP}*{_ATOM}",
        f"{_ATOM}{_GAP}+{_RESIDUE}",
        r"(?P<atom>[HCN][A-Z]?)(?P<number>\d{1,9})",
    )
]
_RESIDUE_ALONE = re.compile(rf"{_GAP}*{_RESIDUE}{_GAP}*")
_SYNONYMS = {"HN": "H", "CO": "C", "C'": "C", "THR HG": "HG2", "THR MG": "HG2", "ILE MG": "HG2"}
_SYNONYMS |= {"ILE QG": "HG1", "ILE CD": "CD1", "ILE HD": "HD1", "SER HG1": "HG"}
_METHYLENES = {
    "HA1": "GLY",
    "HB1": "ARG ASN ASP CYS GLN GLU HIS LEU LYS MET PHE PRO SER TRP TYR",
    "HG1": "ARG GLN GLU LYS MET PRO",
    "HG11": "ILE",
    "HD1": "ARG LYS PRO",
    "HE1": "LYS",
}


class Residue(NamedTuple):
    """The parts of ``B:GLY52A``. All but the number may be empty."""

    chain: str
    number: int
    code: str
    name: str


@dataclass(frozen=True)
class Site:
    """An atom, or a group of equivalent protons, as the table names it."""

    residue: str
    atom: str
    chain: str = ""

    @classmethod
    def of(cls, chain: str, name: str, number: str, atom: str) -> "Site":
        """The site with these parts, of which only the number is needed."""
        joint = "_" if name and (name[-1].isdigit() or number.startswith("-")) else ""
        return cls(upper(name + joint + number).replace(" ", ""), upper(atom), chain)

    @property
    def place(self) -> str:
        """The residue, with its chain if one was given."""
        return f"{self.chain}:{self.residue}" if self.chain else self.residue

    @cached_property
    def parts(self) -> Residue | None:
        """The residue's parts, or None if it has no number."""
        chain, _, text = self.residue.rpartition(":")
        if not (found := _NAME_FIRST.fullmatch(text) or _NUMBER_FIRST.fullmatch(text)):
            return None
        number, name = int(found["number"]), found["name"] or ""
        return Residue(self.chain or chain, number, found["code"], name)

    def __str__(self) -> str:
        return f"{self.place} {self.atom}".strip()


def upper(name: str) -> str:
    """Upper case, with Latin letters for the Greek ones in names such as Hα."""
    return name.upper().translate(str.maketrans("ΑΒΓΔΕΖΗ′’″", "ABGDEZH''\""))


def digit_last(name: str) -> str:
    """``HB1`` for the old PDB's ``1HB``."""
    return name[1:] + name[0] if re.match(r"\d[HD]", name) else name


def amino_acid(name: str) -> str:
    """The three-letter name for any of a residue's names, one letter included."""
    return BY_LETTER.get(name) or standard_name(name)


def same_residue(first: str, second: str) -> bool:
    """Whether two names can be one residue's. An empty one can be any."""
    if not (first and second) or amino_acid(first) == amino_acid(second):
        return True
    return base_name(first) is not None and base_name(first) == base_name(second)


def plain_atom(name: str, residue: str) -> str:
    """One spelling for an atom: IUPAC's, and for a group such as QB or HB* the bare ``HB``."""
    kind, name = amino_acid(residue), digit_last(name)
    if kind in _METHYLENES.get(name, "").split():
        return name[:-1] + "3"
    if f"{kind} {name}" not in _SYNONYMS:
        name = re.sub(r"^(?:QQ?|M)(?=[ABGDEZH])", "H", re.sub(r"(?<=.)[*#%+XY]+$", "", name))
    return _SYNONYMS.get(f"{kind} {name}") or _SYNONYMS.get(name, name)


def sites_in(heading: str) -> tuple[tuple[Site, ...], bool]:
    """The sites that a heading such as ``Y2.HA-W9.HN`` spells, if any, and whether it says J."""
    text = upper(heading.replace("³", "3"))
    coupling = any(word["J"] for word in _KIND_WORD.finditer(text))
    text = _KIND_WORD.sub(" ", text).strip()
    found = [alone] if coupling and (alone := _RESIDUE_ALONE.fullmatch(text)) else []
    at = len(text) if found else 0
    while at < len(text):
        match = next(filter(None, (form.match(text, at) for form in _SITE_FORMS)), None)
        if match is None:
            return (), coupling
        found.append(match)
        at = match.end()
    parts = ({"chain": "", "name": "", "after": "", "atom": ""} | m.groupdict("") for m in found)
    sites = (Site.of(p["chain"], p["name"] or p["after"], p["number"], p["atom"]) for p in parts)
    return tuple(sites), coupling


def default_label(type_name: str, sites: tuple[Site, ...]) -> str:
    """``TYR2 HA`` for a shift, ``TYR2 HA–ASP3 H`` for a distance, ``TYR2 J`` for a coupling."""
    if sites and kinds.kind_of(type_name) == kinds.COUPLING:
        atoms = [site.atom for site in sites if site.atom]
        if atoms == ["C", "N", "CA", "C"] or set(atoms) <= {"H", "HN", "N", "CA", "HA"}:
            return f"{sites[-1].place} J"
        return f"{'–'.join(map(str, sites))} J"
    return "–".join(map(str, sites))
