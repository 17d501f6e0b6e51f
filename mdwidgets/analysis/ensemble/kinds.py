"""The kinds of observable that the package knows, and their units and typical errors."""

import re
from functools import lru_cache

NOE, COUPLING, SHIFT = "noe", "J", "cs"

UNITS = {NOE: "Å", COUPLING: "Hz", SHIFT: "ppm"}

NOE_ERROR = 1.0
"""The error in Å that reduced χ² allows a distance."""

COUPLING_ERROR = 0.36
"""The same in Hz for a coupling: that of the default Karplus set."""

SHIFT_ERRORS = {"H": 0.2351, "HA": 0.1081, "N": 1.1169, "CA": 0.4412, "CB": 0.5163, "C": 0.5330}
SHIFT_ERRORS |= {"Hside": 0.1723, "Cside": 0.9754, "Nside": 1.1169}
"""SHIFTX2's errors in ppm, by `nucleus`. Side chains' nitrogens take the backbone's."""

_SPELLINGS = {
    NOE: re.compile(r"(noe|roe)s?(distances?)?|distances?"),
    COUPLING: re.compile(r"3?j(hnha|hnhα)?(couplings?)?|(scalar)?couplings?"),
    SHIFT: re.compile(r"cs(h|hn|ha|n|c|ca|cb|[hcn]side)?|(chemical)?shifts?"),
}


@lru_cache(maxsize=256)
def kind_of(type_name: str) -> str | None:
    """`NOE`, `COUPLING` or `SHIFT` if free text such as ``3J(HN,HA)`` spells one, else None."""
    letters = re.sub(r"[\W_]", "", type_name.casefold().replace("³", "3"))
    return next((kind for kind, form in _SPELLINGS.items() if form.fullmatch(letters)), None)


def nucleus(atom: str) -> str:
    """H, HA, N, CA, CB or C; or Hside, Cside or Nside; or empty for any other atom."""
    atom = {"HN": "H", "CO": "C", "C'": "C", "QA": "HA"}.get(atom, atom).lstrip("123")
    if atom in SHIFT_ERRORS or re.fullmatch(r"HA[123XY*#%+]", atom):
        return atom[:2]
    element = "H" if atom[:1] in ("Q", "M") else atom[:1]
    return f"{element}side" if element in ("H", "C", "N") else ""
