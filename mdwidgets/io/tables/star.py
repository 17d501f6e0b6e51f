"""NEF and NMR-STAR 3: distances, shifts and couplings, parsed by pynmrstar."""

import re
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from string import ascii_uppercase

from mdwidgets.errors import FileError
from mdwidgets.io.tables.records import Atom, Records
from mdwidgets.io.tables.table import TextTable

SAVEFRAME = re.compile(r"^\s*save_\S+\s+(?:#.*\s+)*(?:_\w|loop_)", re.I | re.M)

Entry = tuple[int, dict[str, str]]
"""A loop's row: its line, and its values by tag in lower case, without the null ones."""

# Each of our names, and the tags that may hold it, NEF's first.
_TAGS = {
    "chain": ("chain_code", "entity_assembly_id"),
    "residue_name": ("residue_name", "comp_id"),
    "number": ("sequence_code", "comp_index_id", "seq_id"),
    "name": ("atom_name", "atom_id"),
    "value": ("target_value", "value", "target_val", "distance_val", "val"),
    "lower": ("lower_limit", "distance_lower_bound_val", "val_min"),
    "upper": ("upper_limit", "distance_upper_bound_val", "val_max"),
    "error": ("target_value_uncertainty", "value_uncertainty", "target_val_uncertainty", "val_err"),
    "weight": ("weight",),
    "id": ("restraint_id", "id"),
}
_OTHERS = {
    **dict.fromkeys(("nef_dihedral_restraint", "torsion_angle_constraint"), "on dihedral angles"),
    **dict.fromkeys(("nef_rdc_restraint", "rdc_constraint", "rdc"), "on dipolar couplings"),
    "dist_constraint_value": "distances in NMR-STAR's older form, a tree",
}
_NO_VALUE = "without a value, or without assigned atoms"


def read_star(text: str, file: Path) -> TextTable:
    """The measurements in all the lists of an entry."""
    records = Records(file, "NEF" if re.search(r"^\s*_nef_", text, re.I | re.M) else "NMR-STAR")
    shifts: set[Atom] = set()
    for place, (category, entries) in enumerate(_loops(text, file)):
        if category in ("nef_distance_restraint", "gen_dist_constraint", "distance_constraint"):
            for name, members in _restraints(entries).items():
                _distance(records, f"{place}.{name}", members)
        elif category in ("nef_chemical_shift", "atom_chem_shift"):
            shifts |= _shifts(records, entries, shifts)
        elif category == "coupling_constant":
            for entry in entries:
                _coupling(records, entry)
        elif category in _OTHERS:
            for members in _restraints(entries).values():
                records.leave_out(members[0][0], _OTHERS[category])
    return records.table()


def _loops(text: str, file: Path) -> Iterator[tuple[str, list[Entry]]]:
    try:
        import pynmrstar
    except ImportError:
        raise FileError(
            f"Reading {file.name} needs pynmrstar. Run: pip install pynmrstar. On ARM Linux that "
            "takes a C compiler."
        ) from None

    try:
        # A list that was cut out of an entry has no heading.
        headed = re.search(r"^\s*data_", text, re.I | re.M)
        entry = pynmrstar.Entry.from_string(text if headed else f"data_cut {text}")
    except (ValueError, KeyError, IndexError, AttributeError) as error:
        line = getattr(error, "line_number", None)
        raise FileError(
            f"{file.name}{f', line {line}' if line else ''}: this is not valid NEF or NMR-STAR 3. "
            f"{getattr(error, 'message', error)!s:.300} Correct it, or export the file again."
        ) from None
    lines, at = [line.strip().lower() for line in text.split("\n")], 0
    for loop in (loop for frame in entry for loop in frame.loops if loop.category and loop.data):
        category, tags = loop.category.lower(), [tag.lower() for tag in loop.tags]
        at, numbers = _lines_of(lines, at, f"{category}.{tags[-1]}", len(loop.data))
        rows = (zip(tags, row, strict=True) for row in loop.data)
        values = ({tag: str(v) for tag, v in row if v not in (".", "?", None)} for row in rows)
        yield category[1:], list(zip(numbers, values, strict=True))


def _lines_of(lines: list[str], start: int, last_tag: str, count: int) -> tuple[int, list[int]]:
    """Where a loop ends, and each row's line, which pynmrstar does not keep.

    Rows that are not one to a line all get the line on which the values start.
    """
    later = range(start, len(lines))
    tag = next(
        (at for at in later if last_tag in lines[at] and last_tag in lines[at].split()), start
    )
    stop = next((at for at in range(tag, len(lines)) if lines[at].endswith("stop_")), tag)
    filled = [at + 1 for at in range(tag + 1, stop) if lines[at][:1] not in ("", "#")]
    return stop, filled if len(filled) == count else [(filled or [tag + 1])[0]] * count


def _get(values: dict[str, str], name: str, suffix: str = "") -> str:
    return next((values[tag + suffix] for tag in _TAGS[name] if tag + suffix in values), "")


def _numbers(records: Records, entry: Entry, *names: str) -> dict[str, float]:
    line, values = entry
    given = {name: text for name in names if (text := _get(values, name))}
    found = {name: records.number(line, text, f"the {name}") for name, text in given.items()}
    return {name: value for name, value in found.items() if value or name != "error"}


def _atoms(values: dict[str, str], *suffixes: str) -> list[Atom]:
    """A row's atoms, or none if one of them is not assigned."""
    atoms = [Atom(*(_get(values, name, suffix) for name in Atom._fields)) for suffix in suffixes]
    if not all(
        re.fullmatch(r"-?\d+[A-Za-z]?", a.number) and a.name and "@" not in a.name for a in atoms
    ):
        return []
    letters = {str(number): letter for number, letter in enumerate(ascii_uppercase, 1)}
    numbered = f"entity_assembly_id{suffixes[0]}" in values
    return [a._replace(chain=letters.get(a.chain, a.chain)) if numbered else a for a in atoms]


def _restraints(entries: list[Entry]) -> dict[str, list[Entry]]:
    """The rows by restraint. Several are the assignments of an ambiguous one."""
    found = defaultdict(list)
    for place, entry in enumerate(entries):
        found[_get(entry[1], "id") or f"row{place}"].append(entry)
    return found


def _distance(records: Records, group: str, members: list[Entry]) -> None:
    names = ("value", "lower", "upper", "error", "weight")
    first, *others = (_numbers(records, member, *names) for member in members)
    line, pairs = members[0][0], [_atoms(values, "_1", "_2") for _, values in members]
    joint = any(
        {"restraint_combination_id", "combination_id"} & values.keys()
        or values.get("member_logic_code", "").upper() == "AND"
        for _, values in members
    )
    records.ignore_weight(weight := first.pop("weight", 1))
    if weight == 0:
        records.leave_out(line, "with a weight of zero")
    elif joint and others:
        records.leave_out(line, "that join several distances with AND")
    elif not (all(pairs) and any(first.get(name) for name in names[:3])):
        records.leave_out(line, _NO_VALUE)
    elif any(other.get(name, first[name]) != first[name] for other in others for name in first):
        records.leave_out(line, "whose assignments have different limits")
    else:
        fields = first | {"value": first.get("value") or None}
        for (own_line, _), atoms in zip(members, pairs, strict=True):
            records.add(own_line, atoms, type="noe", group=group, **fields)


def _shifts(records: Records, entries: list[Entry], earlier: set[Atom]) -> set[Atom]:
    """Add a list of shifts, and return its atoms."""
    found = set()
    branches: dict[Atom, list[str]] = defaultdict(list)
    for line, values in entries:
        atoms, numbers = _atoms(values, ""), _numbers(records, (line, values), "value", "error")
        if not (atoms and "value" in numbers):
            records.leave_out(line, _NO_VALUE)
            continue
        if (atom := atoms[0]) in earlier:
            records.leave_out(line, "that repeat a shift of an earlier list")
            continue
        found.add(atom)
        # These two codes mean that geminal or ring partners may be exchanged: NEF's x and y.
        split = re.fullmatch(r"([HCN][A-Z]\d??)(\d)(\d?)", atom.name)
        if split and values.get("ambiguity_code") in ("2", "3"):
            stem, branch, proton = split.groups()
            if proton and atom.residue_name in ("ILE", "ASN", "GLN"):
                stem, branch, proton = stem + branch, proton, ""
            seen = branches[atom._replace(name=stem)]
            seen += [] if branch in seen else [branch]
            atom = atom._replace(name=stem + "xy"[branch != seen[0]] + ("%" if proton else ""))
        # The uncertainty is that of the peak's position, far below any predictor's error.
        records.add(line, [atom], type="cs", value=numbers["value"], precision=numbers.get("error"))
    return found


def _coupling(records: Records, entry: Entry) -> None:
    (line, values), numbers = entry, _numbers(records, entry, "value", "lower", "upper", "error")
    if not ((atoms := _atoms(values, "_1", "_2")) and numbers.keys() - {"error"}):
        records.leave_out(line, _NO_VALUE)
        return
    first, second = sorted(atom.name.replace("HN", "H") for atom in atoms)
    karplus = atoms[0][:3] == atoms[1][:3] and first == "H" and second.startswith("HA")
    name = "J" if karplus else f"J({first},{second})"
    records.add(line, atoms, type=name, **numbers)
