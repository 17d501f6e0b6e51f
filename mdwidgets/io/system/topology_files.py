"""Read topologies with MDTraj's parsers, from clean text, and restore what they leave out."""

from __future__ import annotations

import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import islice, pairwise
from typing import Any

import numpy as np

from mdwidgets.arrays import Floats
from mdwidgets.errors import FileError, TopologyError
from mdwidgets.io.formats.base import Chunk, no_boxes, not_format
from mdwidgets.io.formats.files import SourceFile
from mdwidgets.io.formats.foreign import load_with_mdtraj
from mdwidgets.io.formats.library import calling_library, readable_name
from mdwidgets.io.formats.memory import boxes_of
from mdwidgets.io.formats.plain_text import PlainText, one_byte_each, read_text
from mdwidgets.io.formats.text import fixed_columns
from mdwidgets.io.formats.text_formats import ATOM_RECORDS, GroReader, pdb_box
from mdwidgets.io.system.residue_names import WATER
from mdwidgets.io.system.topology import TopologyTable
from mdwidgets.io.system.universe import columns_from_tpr
from mdwidgets.text import counted

_PSF_NUMBER = re.compile(rb"(-?[0-9]+)([A-Za-z]?)")


@dataclass(frozen=True)
class TopologyFile:
    """What a topology file holds.

    Attributes
    ----------
    structure
        Its own coordinates, if it has any.
    angles
        Its box's angles, which an mdcrd trajectory lacks.
    crystal
        (9,): its cell, if it says that this is a crystal's.
    kept, n_listed
        If alternate locations were dropped: which atoms remain, and of how many.
    """

    columns: TopologyTable
    structure: Chunk | None = None
    angles: list[float] | None = None
    crystal: Floats | None = None
    kept: list[int] | None = None
    n_listed: int = 0
    notes: list[str] = field(default_factory=list)


def read_topology(file: SourceFile, kind: str, one_site: bool) -> TopologyFile:
    """Read a file of a kind that has a topology. `one_site` drops alternate locations."""
    import mdtraj as md

    if kind == "gromacs-top":
        raise TopologyError(
            f"{file.name} is a GROMACS force-field topology, which cannot be used here. "
            "Give the run's .gro, .pdb or .tpr file as top."
        )
    if kind == "tpr":
        note = (
            f"The residues of {file.name} are numbered from 1 on through all chains. For the "
            "numbers that they had before, give the run's .gro or .pdb file as top."
        )
        return TopologyFile(columns_from_tpr(file), notes=[note])
    if kind in _TEXT_READERS:
        with calling_library(file, kind.upper()):
            return _TEXT_READERS[kind](file, one_site)
    if kind in ("h5", "lh5", "gsd"):
        with calling_library(file, kind.upper()), readable_name(file, kind) as name:
            topology = md.load_topology(name)
        if topology is None:
            raise TopologyError(f"{file.name} holds no topology. Give one as top.")
        return TopologyFile(TopologyTable.of(topology))
    traj = load_with_mdtraj(file, kind)
    boxes = boxes_of(traj)
    return _with_structure(TopologyTable.of(traj.topology), 10 * traj.xyz[0], boxes)


def name_columns(file: SourceFile, kind: str) -> bytes | None:
    """The text that names a PDB or GRO file's atoms. Files that share it need no second parsing."""
    if kind not in ("pdb", "gro"):
        return None
    with calling_library(file, kind.upper()):
        if kind == "gro":
            return b"".join(line[5:15] for line in _gro_lines(file)[:-1])
        return b"".join(row[12:21] for row in _first_model(file) if row.startswith(ATOM_RECORDS))


def _with_structure(columns: TopologyTable, xyz: Any, box: Any) -> TopologyFile:
    boxes = no_boxes(1) if box is None else np.array(box, np.float32).reshape(-1, 9)[:1]
    angles, vectors = None, boxes.reshape(3, 3).astype(float)
    if (lengths := np.linalg.norm(vectors, axis=1)).all():
        cosines = (vectors @ vectors.T / np.outer(lengths, lengths))[[1, 0, 0], [2, 2, 1]]
        angles = np.degrees(np.arccos(cosines.clip(-1, 1))).tolist()
    return TopologyFile(columns, Chunk(np.array(xyz, np.float32)[None], boxes), angles)


def _parsed_once(
    rows: list[tuple[bytes, bytes, bytes]], parse: Callable[[list[int]], TopologyTable]
) -> TopologyTable:
    """Parse only the first of each run of like waters, which are most of a file, and copy it.

    A row is an atom's residue number, its residue's name, and all else that tells it from others.
    `parse` makes the table of some rows.
    """
    numbers, names, details = zip(*rows, strict=True)
    waters = {name for name in set(names) if WATER.fullmatch(name.decode("latin-1").strip())}
    starts = [
        n for n in range(1, len(rows)) if numbers[n] != numbers[n - 1] or names[n] != names[n - 1]
    ]
    spans, copies, last = list(pairwise([0, *starts, len(rows)])), set(), None
    for a, b in spans:
        kind = (names[a], details[a:b])
        if kind == last and names[a] in waters and b - a < 7 and numbers[a].strip().isdigit():
            copies.add(a)
        last = kind
    kept = [n for a, b in spans if a not in copies for n in range(a, b)]
    few = parse(kept)
    if not copies:
        return few
    full, own, done = TopologyTable([], [], few.chains), {}, 0
    full.bonds.extend((kept[a], kept[b]) for a, b in few.bonds)
    inner: dict[int, list[tuple[int, int]]] = {}
    for a, b in few.bonds:
        if few.atoms[a][2] == few.atoms[b][2]:
            inner.setdefault(few.atoms[a][2], []).append((a, b))
    for a, b in spans:
        if a in copies:
            first = done - (b - a)
            name, _, *rest = few.residues[few.atoms[first][2]]
            full.atoms.extend([(*atom[:2], len(full.residues)) for atom in few.atoms[first:done]])
            full.residues.append((name, int(numbers[a]), *rest))
            for i, j in inner.get(few.atoms[first][2], ()):
                full.bonds.append((i - first + a, j - first + a))
            continue
        for name, symbol, residue in few.atoms[done : done + b - a]:
            if residue not in own:
                own[residue] = len(full.residues)
                full.residues.append(few.residues[residue])
            full.atoms.append((name, symbol, own[residue]))
        done += b - a
    return full


def _pdb(file: SourceFile, one_site: bool) -> TopologyFile:
    import mdtraj as md

    lines = _first_model(file)
    if not any(line.startswith(ATOM_RECORDS) for line in lines):
        raise not_format(file, "PDB", "it has no ATOM records")
    records, kept, ended, n_listed = [], [], set(), 0
    sites: set[bytes] = set()
    variants: dict[bytes, bytes] = {}
    for line in lines:
        if line.startswith(ATOM_RECORDS):
            n_listed += 1
            if one_site and line[16:17] != b" ":
                residue = line[21:27] + line[72:76]
                other_variant = variants.setdefault(residue, line[17:21]) != line[17:21]
                if other_variant or residue + line[12:16] in sites:
                    continue
                sites.add(residue + line[12:16])
            kept.append(n_listed - 1)
            records.append(line[:16] + b" " + line[17:78].ljust(63))  # MDTraj trips on odd charges
        elif line.startswith(b"TER") and records:
            ended.add(len(records) - 1)

    def parse(rows: list[int]) -> TopologyTable:
        text = [records[n] + (b"\nTER" if n in ended else b"") for n in rows]
        text += [line for line in lines if line.startswith(b"CONECT")]
        with readable_name(file, "pdb", b"\n".join([*text, b""])) as name:
            columns = TopologyTable.of(md.load_pdb(name, no_boxchk=True).topology)
        for (*_, place), row in zip(columns.atoms, rows, strict=True):
            if code := records[row][26:27].decode().strip():
                residue = columns.residues[place]
                columns.residues[place] = (*residue[:2], code, *residue[3:])
        return columns

    rows = [
        (r[22:27], r[17:21], r[12:16] + r[21:22] + r[72:78] + (b"TER" if n in ended else b""))
        for n, r in enumerate(records)
    ]
    cell = [line for line in lines if line.startswith(b"CRYST1")][:1]
    found = _with_structure(_parsed_once(rows, parse), fixed_columns(records, 30, 8), pdb_box(cell))
    symmetric = any(line[55:66].replace(b" ", b"") not in (b"", b"P1") for line in cell)
    if symmetric or any(line.startswith(b"EXPDTA") and b"DIFFRACTION" in line for line in lines):
        found = replace(found, crystal=found.structure and found.structure.boxes[0])
    if len(kept) == n_listed:
        return found
    note = (
        f"Kept the first of each atom's alternate locations, and left out "
        f"{counted(n_listed - len(kept), 'other')} (tidy_topology=False turns this off)."
    )
    return replace(found, kept=kept, n_listed=n_listed, notes=[note])


def _first_model(file: SourceFile) -> list[bytes]:
    lines, has_atoms = [], False
    with PlainText(file).opened() as stream:
        for line in stream:
            if has_atoms and line.startswith((b"END", b"MODEL")):
                break
            has_atoms = has_atoms or line.startswith(ATOM_RECORDS)
            lines.append(one_byte_each(line.rstrip(b"\r\n")))
    return lines


def _gro(file: SourceFile, one_site: bool) -> TopologyFile:
    import mdtraj as md

    *lines, box = _gro_lines(file)

    def parse(rows: list[int]) -> TopologyTable:
        # MDTraj wants a serial number, which some programs replace by stars.
        text = [b"title", b"%d" % len(rows), *(lines[n][:15] + b"    1" for n in rows), box, b""]
        with (
            readable_name(file, "gro", b"\n".join(text)) as name,
            md.formats.GroTrajectoryFile(name) as handle,
        ):
            return TopologyTable.of(handle.topology)

    if not lines:
        return TopologyFile(TopologyTable([], [], []))
    columns = _parsed_once([(line[:5], line[5:10], line[10:15]) for line in lines], parse)
    with suppress(FileError):  # the names are enough for a topology
        xyz, boxes = GroReader(file).read(np.array([0]), np.arange(len(lines)))
        return _with_structure(columns, xyz[0], boxes)
    return TopologyFile(columns)


def _gro_lines(file: SourceFile) -> list[bytes]:
    """The first frame's atoms and box."""
    with PlainText(file).opened() as stream:
        _title, count = stream.readline(), int(stream.readline())
        lines = [one_byte_each(line.rstrip()) for line in islice(stream, count + 1)]
    if len(lines) <= count:
        raise not_format(file, "GRO", f"it announces {count:,} atoms but ends before its box")
    return lines


def _psf(file: SourceFile, one_site: bool) -> TopologyFile:
    import mdtraj as md

    text = read_text(file)
    if not (found := re.search(rb"^ *([0-9]+) *!NATOM.*\n", text, re.MULTILINE)):
        raise not_format(file, "PSF", "it has no !NATOM section")
    count, rest = int(found[1]), text[found.end() :]
    atoms = [_psf_atom(line) for line in islice(filter(bytes.strip, rest.splitlines()), count)]
    if len(atoms) < count:
        raise not_format(file, "PSF", f"it announces {count:,} atoms but has {len(atoms):,}")
    if not atoms:
        return TopologyFile(TopologyTable([], [], []))

    def parse(rows: list[int]) -> TopologyTable:
        # MDTraj reads neither a number such as 52A nor an empty segment, so it gets stand-ins.
        places: dict[tuple[bytes, ...], int] = {}
        text = [b"PSF", b"", b"%d !NATOM" % len(rows)]
        for serial, row in enumerate(rows, 1):
            segment, number, code, residue, name, mass = atoms[row]
            place = places.setdefault((segment, number, code), len(places))
            text.append(b"%d S%s %d %s %s X 0 %s" % (serial, segment, place, residue, name, mass))
        with readable_name(file, "psf", b"\n".join([*text, b"\n0 !NBOND\n\n\n"])) as path:
            columns = TopologyTable.of(md.load_psf(path))
        given = [[part.decode() for part in place] for place in places]
        for place, (residue, stand_in, _, _, chain) in enumerate(columns.residues):
            label, own, insertion = given[stand_in]
            columns.residues[place] = (residue, int(own), insertion, label, chain)
            columns.chains[chain] = label
        return columns

    columns = _parsed_once([(a[1] + a[2], a[3], a[0] + b" " + a[4]) for a in atoms], parse)
    if found := re.search(rb"^ *([0-9]+) *!NBOND.*\n([0-9\s]*)", rest, re.MULTILINE):
        ends = np.array(found[2].split()[: 2 * int(found[1])], np.int64) - 1
        if len(ends) < 2 * int(found[1]) or not ((ends >= 0) & (ends < count)).all():
            raise not_format(file, "PSF", "its bonds are cut short or name atoms that it lacks")
        columns.bonds.extend(map(tuple, np.sort(ends.reshape(-1, 2)).tolist()))
    return TopologyFile(columns)


def _psf_atom(line: bytes) -> tuple[bytes, ...]:
    """The segment, residue number, insertion code, residue name, atom name and mass."""
    words = line.split()
    # The charge and the mass tell how many columns come before, as any of those may be blank.
    for charge in (6, 5, 4):
        if charge + 1 < len(words) and b"." in words[charge] and b"." in words[charge + 1]:
            break
    else:
        charge = 6
    head = words[1:charge]
    if charge < 6 and not (_PSF_NUMBER.fullmatch(head[1]) and len(head) > 3):
        head.insert(0, b"")
    if len(words) <= charge + 1 or len(head) < 4 or not (number := _PSF_NUMBER.fullmatch(head[1])):
        raise ValueError(f"this is not an atom's line: {line.strip().decode('latin-1'):.80}")
    return head[0], number[1], number[2], head[2], head[3], words[charge + 1]


def _prmtop(file: SourceFile, one_site: bool) -> TopologyFile:
    import mdtraj as md

    text = read_text(file).lstrip()
    if re.search(rb"[\0-\x08\x0e-\x1f]", text):  # which would shift its columns unnoticed
        raise not_format(file, "an Amber topology", "it holds control characters")
    with readable_name(file, "prmtop", text) as name:
        columns = TopologyTable.of(md.load_prmtop(name))
    # Amber counts residues from 1, and MDTraj from 0.
    residues = [(name, n, *rest) for n, (name, _, *rest) in enumerate(columns.residues, 1)]
    angles = None
    if box := re.search(rb"%FLAG BOX_DIMENSIONS\s+(?:%.*\n)+\s*(\S+)", text):
        beta = float(box[1])
        angles = [60.0, 90.0, 60.0] if np.isclose(beta, 60) else [beta] * 3
    return TopologyFile(replace(columns, residues=residues), angles=angles)


_TEXT_READERS = {"pdb": _pdb, "gro": _gro, "psf": _psf, "prmtop": _prmtop}
