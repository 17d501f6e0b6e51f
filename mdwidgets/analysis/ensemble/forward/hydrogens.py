"""Atom names in one residue: the common hydrogen namings, pseudo-atoms and wildcards.

The table's names and the topology's are both brought to IUPAC's, and then compared.
"""

import re
from collections.abc import Iterable, Mapping

import numpy as np

from mdwidgets.analysis.ensemble.measurements.names import digit_last
from mdwidgets.arrays import Floats

_EVERYWHERE = {"HN": "H", "HT1": "H", "HT2": "H2", "HT3": "H3", "OT1": "O", "OC1": "O"}
_BY_RESIDUE = {
    "ILE": {"CD": "CD1", "HD1": "HD11", "HD2": "HD12", "HD3": "HD13"},
    "SER": {"HG1": "HG"},
    "CYS": {"HG1": "HG"},
}
_CHAIN = {  # a methylene's neighbour towards the backbone, and the names of the one beyond
    "HA": ("N", ["C"]),
    "HB": ("CA", ["CG", "OG", "SG"]),
    "HG": ("CB", ["CD", "SD", "SE"]),
    "HG1": ("CB", ["CD1"]),
    "HD": ("CG", ["CE", "NE", "N"]),
    "HE": ("CD", ["NZ"]),
}


class ResidueAtoms:
    """One residue's atom indices by IUPAC name. `kind` is its standard three-letter name."""

    def __init__(self, kind: str, atoms: Mapping[str, int]) -> None:
        self.kind = kind
        self.index = {self._synonym(digit_last(name.upper())): at for name, at in atoms.items()}
        if "H" not in self.index and {"H1", "N", "CA"} <= self.index.keys():
            self.index["H"] = self.index.pop("H1")
        self.methylenes = [
            stem
            for stem in _CHAIN
            if "C" + stem[1:] in self.index
            and stem + "2" in self.index
            and (stem + "1" in self.index) != (stem + "3" in self.index)
        ]
        for stem in self.methylenes:
            if stem + "1" in self.index:
                self.index[stem + "3"] = self.index.pop(stem + "1")

    def names(self, name: str, counts_from_one: bool = True) -> list[str]:
        """The IUPAC names of the atoms that `name` stands for, which may be none.

        `counts_from_one` tells whether the table's methylenes are 1HB and 2HB, or 2HB and 3HB.
        """
        if len(parts := re.split(r" ?[/|,&] ?", name)) > 1:
            # In HB2/3 the second name is only its last digit.
            parts = [parts[0][:-1] + part if part.isdecimal() else part for part in parts]
            found = [self.names(part, counts_from_one) for part in parts]
            return list(dict.fromkeys(n for each in found for n in each)) if all(found) else []
        plain = self._synonym(digit_last(name))
        stem, digit = plain[:-1], plain[-1:]
        if stem in self.methylenes and digit in "123":
            if name[0].isdigit() and counts_from_one:
                return [stem + {"1": "2", "2": "3"}.get(digit, digit)]
            return [stem + ("2" if digit == "2" else "3")]
        for spelling in (plain, plain.replace("*", "'"), plain.replace('"', "''")):
            if spelling in self.index:
                return [spelling]
        return ["H"] if plain == "H1" and "H" in self.index else self._group(plain)

    def is_swapped(self, stem: str, xyz: Floats) -> bool:
        """Whether a methylene's protons 2 and 3 sit in each other's IUPAC places in `xyz`."""
        inner, outer = _CHAIN[stem]
        beyond = next((name for name in outer if name in self.index), None)
        if inner not in self.index or beyond is None:
            return False
        names = ("C" + stem[1:], inner, beyond, stem + "2", stem + "3")
        carbon, before, after, two, three = (xyz[self.index[name]] for name in names)
        return bool(np.cross(before - carbon, after - carbon) @ (two - three) > 0)

    def _synonym(self, name: str) -> str:
        return _BY_RESIDUE.get(self.kind, {}).get(name) or _EVERYWHERE.get(name, name)

    def _group(self, name: str) -> list[str]:
        if name == "QR":
            return self._matching("H[DEZ][12]?") if self.kind in ("PHE", "TYR") else []
        if pseudo := re.fullmatch(r"(Q{1,2}|M)([ABGDEZH]\d?)", name):
            found = self._matching(rf"H{pseudo[2]}\d+")
            methyls = [n for n in found if len(self._matching(rf"{n[:-1]}[123]")) == 3]
            if pseudo[1] == "M" or self.kind == "THR":
                return methyls
            # Isoleucine's QG is its methylene; its methyl is MG or QG2.
            return self._matching("HG1[23]") if (self.kind, name) == ("ILE", "QG") else found
        if wild := re.fullmatch(r"(H[ABGDEZH]\d?)([*#%+XY]{0,2})", name):
            found = self._matching(rf"{wild[1]}\d*")
            hydroxyl = self.kind == "THR" and wild[1] == "HG"
            return [n for n in found if n != "HG1"] if hydroxyl else found
        if re.fullmatch(r"H[NT]?[*#%+]", name):
            return self._matching("H[23]?")
        wild = re.fullmatch(r"([A-Z][A-Z\d]'?)[*#%+XY]{1,2}", name)  # as in CD% or H5'#
        return self._matching(rf"{wild[1]}[\d']*") if wild else []

    def _matching(self, pattern: str) -> list[str]:
        return sorted(name for name in self.index if re.fullmatch(pattern, name))


def counts_from_one(names: Iterable[tuple[ResidueAtoms, str]]) -> bool:
    """False for a table that calls methylene protons 2HB and 3HB, as Amber's files do."""
    return not any(
        name[0] == "3" and digit_last(name)[:-1] in residue.methylenes for residue, name in names
    )
