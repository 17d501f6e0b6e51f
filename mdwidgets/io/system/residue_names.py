"""The names of amino acids, nucleotides and solvent, and what force fields call their variants."""

import re

CALCIUM = frozenset({"CA", "CAL", "CA2", "CA2+", "CA+2", "CA++", "CA+", "CAION", "ION", "C0"})
CAPS = frozenset({"ACE", "FOR", "NME", "NMA", "NAC", "NH2", "NHE", "NHH", "CT3"})
WATER = re.compile(
    r"HOH|H2O|OH2|HHO|OHH|DOD|SOL|WAT|TIP.?|T[345][PE].?|SPC.?|OPC3?|SWM.|WT4|[PST]?W[FN]?"
)
"""Matches the whole name of a water model, with Martini's and SIRAH's beads."""

ION = re.compile(r"(LI|NA|K|RB|CS|MG|CA|ZN|F|CL|BR|I|SOD|POT|CLA|CAL|CES|ION|NAW|CLW|KW)[-+0-9]*")
_NUCLEOTIDE = re.compile(r"[DR]?([ACGTU])[35N]?|(ADE|CYT|GUA|THY|URA)")

_THREE_LETTERS = "ALA CYS ASP GLU PHE GLY HIS ILE LYS LEU MET ASN PRO GLN ARG SER THR VAL TRP TYR"
BY_LETTER = dict(zip("ACDEFGHIKLMNPQRSTVWY", _THREE_LETTERS.split(), strict=True))

_VARIANTS = {
    "HIS": "HID HIE HIP HSD HSE HSP HSH HISA HISB HISD HISE HISH HISP HIS1 HIS2",
    "CYS": "CYX CYM CYN CYS1 CYS2 CYSH CYSS",
    "ASP": "ASH ASPH ASPP",
    "GLU": "GLH GLUH GLUP",
    "LYS": "LYN LYP LSN LYSH LYSN",
    "ARG": "ARN ARGN",
    "ASN": "ASN1",
    "MET": "MSE",
}
_STANDARD = {
    variant: name
    for name in BY_LETTER.values()
    for variant in [name, *_VARIANTS.get(name, "").split()]
}


def standard_name(name: str) -> str:
    """``HIS`` for ``HIE``, or for Amber's terminal ``NHIS``. Other names are only capitalised."""
    name = name.upper()
    return _STANDARD.get(name) or (name[:1] in "NC" and _STANDARD.get(name[1:])) or name


def base_name(name: str) -> str | None:
    """``A`` for the nucleotide ``DA``, ``RA5`` or ``ADE``, and None for any other residue."""
    found = _NUCLEOTIDE.fullmatch(name.upper())
    return (found[1] or found[2][0]) if found else None
