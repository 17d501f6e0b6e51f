"""The names of amino acids and nucleotides, and what force fields call their variants."""

import re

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
