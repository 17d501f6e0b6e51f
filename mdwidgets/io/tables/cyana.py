"""CYANA's and DYANA's upper (``.upl``) and lower (``.lol``) distance limits."""

import re
from pathlib import Path

from mdwidgets.io.tables.records import Atom, Records
from mdwidgets.io.tables.table import TextTable

LINE = re.compile(r"^[ \t]*(?:[A-Z]?-?\d+[ \t]+[A-Za-z]\S*[ \t]+[A-Z]\S*[ \t]+){2}\d+\.\d", re.M)

_NUMBER = re.compile(r"([A-Za-z]?)(-?\d{1,9})")
_FORM = "A line is a residue's number, its name and an atom, the same again, and the limit."


def read_cyana(text: str, file: Path, bound: str) -> TextTable:
    """The limits in `text`, each as a `bound`: ``"upper"`` or ``"lower"``.

    A limit of 0 makes its line a further assignment of the restraint above.
    """
    records = Records(file, "CYANA")
    residue: list[str] = []
    limit, group, skipped = 0.0, 0, False
    for line, content in enumerate(text.split("\n"), 1):
        words = content.partition("#")[0].split()
        if not words:
            continue
        if len(words) == 2 and _NUMBER.fullmatch(words[0]):  # DIANA names a residue only once
            residue = words
            continue
        if residue and len(words) in (5, 6):
            words = residue + words
        if len(words) not in (7, 8):
            raise records.error(line, f"{content.strip()!r:.60} is not a distance limit. {_FORM}")
        atoms = [_atom(records, line, *words[at : at + 3]) for at in (0, 3)]
        value = records.number(line, words[6], "the limit")
        weight = records.number(line, words[7], "the weight") if words[7:] else 1
        records.ignore_weight(weight)
        if value < 0 or not (value or limit or bound == "lower"):
            raise records.error(line, f"the limit is {value:g}. Give a distance above zero.")
        if value or not limit:
            limit, group, skipped = value, line, not (weight and value)
            if skipped:
                records.leave_out(line, "with a weight or a limit of zero")
        if not skipped:
            records.add(line, atoms, type="noe", group=group, **{bound: limit})
    return records.table()


def _atom(records: Records, line: int, number: str, residue: str, name: str) -> Atom:
    parts = _NUMBER.fullmatch(number)
    if not (parts and residue[0].isalpha() and any(map(str.isalpha, name))):
        raise records.error(line, f"'{number} {residue} {name}' is not an atom. {_FORM}")
    # Charges, cis prolines and the other tautomer of histidine have names of their own.
    residue = residue.upper().rstrip("+-")
    residue = {"CPRO": "PRO", "HIST": "HIS"}.get(residue, residue)
    if (residue, name.upper()) == ("ILE", "HD1"):  # the methyl, which is one proton to CHARMM
        name = "HD1%"
    return Atom(parts[1], residue, parts[2], name)
