"""The kinds of observable that the package knows, and their units and typical errors."""

import re

NOE, COUPLING, SHIFT = "noe", "J", "cs"

UNITS = {NOE: "Å", COUPLING: "Hz", SHIFT: "ppm"}

NOE_ERROR = 1.0
"""The error in Å that reduced χ² allows a distance."""

COUPLING_ERROR = 0.36
"""The same in Hz for a coupling: that of the default Karplus set."""

SHIFT_ERRORS = {"H": 0.2351, "HN": 0.2351, "HA": 0.1081}
"""SHIFTX2's errors in ppm, for amide and α protons."""

_SPELLINGS = {
    NOE: re.compile(r"(noe|roe)s?(distances?)?|distances?"),
    COUPLING: re.compile(r"3?j(hnha|hnhα)?(couplings?)?|(scalar)?couplings?"),
    SHIFT: re.compile(r"cs(h|hn|ha|n|c|ca|cb)?|(chemical)?shifts?"),
}


def kind_of(type_name: str) -> str | None:
    """`NOE`, `COUPLING` or `SHIFT` if free text such as ``3J(HN,HA)`` spells one, else None."""
    letters = re.sub(r"[\W_]", "", type_name.casefold().replace("³", "3"))
    return next((kind for kind, form in _SPELLINGS.items() if form.fullmatch(letters)), None)
