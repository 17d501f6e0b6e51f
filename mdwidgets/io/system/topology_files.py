"""Read topologies with MDTraj's parsers, from clean text, and restore what they leave out."""

from __future__ import annotations

import re
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from mdwidgets.errors import TopologyError
from mdwidgets.io.formats.base import Chunk, no_boxes, not_format
from mdwidgets.io.formats.files import SourceFile
from mdwidgets.io.formats.foreign import load_with_mdtraj
from mdwidgets.io.formats.library import calling_library, readable_name
from mdwidgets.io.formats.memory import boxes_of
from mdwidgets.io.formats.plain_text import PlainText, one_byte_each, read_text
from mdwidgets.io.formats.text_formats import ATOM_RECORDS, pdb_box
from mdwidgets.io.system.topology import TopologyTable
from mdwidgets.io.system.universe import columns_from_tpr
from mdwidgets.text import counted


@dataclass(frozen=True)
class TopologyFile:
    """What a topology file holds.

    Attributes
    ----------
    structure
        Its own coordinates, if it has any.
    angles
        Its box's angles, which an mdcrd trajectory lacks.
    kept, n_listed
        If alternate locations were dropped: which atoms remain, and of how many.
    """

    columns: TopologyTable
    structure: Chunk | None = None
    angles: list[float] | None = None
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
        return TopologyFile(columns_from_tpr(file))
    if kind in _TEXT_READERS:
        with calling_library(file, kind.upper()):
            return _TEXT_READERS[kind](file, one_site)
    if kind in ("h5", "lh5", "gsd"):
        with calling_library(file, kind.upper()), readable_name(file, kind) as name:
            topology = md.load_topology(name)
        if topology is None:
            raise TopologyError(f"{file.name} holds no topology. Give one as top.")
        return TopologyFile(TopologyTable.of(topology))
    return _with_structure(load_with_mdtraj(file, kind))


def _with_structure(traj: Any) -> TopologyFile:
    boxes = boxes_of(traj)
    structure = Chunk(10 * traj.xyz[:1], no_boxes(1) if boxes is None else boxes[:1])
    angles = None if boxes is None else traj.unitcell_angles[0].tolist()
    return TopologyFile(TopologyTable.of(traj.topology), structure, angles)


def _pdb(file: SourceFile, one_site: bool) -> TopologyFile:
    import mdtraj as md

    lines, records = _first_model(file), []
    if not any(line.startswith(ATOM_RECORDS) for line in lines):
        raise not_format(file, "PDB", "it has no ATOM records")
    text, kept = [], []
    sites: set[bytes] = set()
    variants: dict[bytes, bytes] = {}
    for line in lines:
        if line.startswith(ATOM_RECORDS):
            records.append(line)
            if one_site and line[16:17] != b" ":
                residue = line[21:27] + line[72:76]
                other_variant = variants.setdefault(residue, line[17:21]) != line[17:21]
                if other_variant or residue + line[12:16] in sites:
                    continue
                sites.add(residue + line[12:16])
            kept.append(len(records) - 1)
            text.append(line[:16] + b" " + line[17:78].ljust(63))  # MDTraj trips on odd charges
        elif line.startswith(b"CONECT") or (line.startswith(b"TER") and kept):
            text += [line] if records else []
        elif line.startswith(b"CRYST1") and pdb_box([line]) is not None:
            text.append(line)
    with readable_name(file, "pdb", b"\n".join([*text, b""])) as name:
        found = _with_structure(md.load_pdb(name, no_boxchk=True))
    residues = found.columns.residues
    for (*_, place), record in zip(found.columns.atoms, kept, strict=True):
        if code := records[record][26:27].decode().strip():
            residues[place] = (*residues[place][:2], code, *residues[place][3:])
    if len(kept) == len(records):
        return found
    note = (
        f"Kept the first of each atom's alternate locations, and left out "
        f"{counted(len(records) - len(kept), 'other')} (tidy_topology=False turns this off)."
    )
    return replace(found, kept=kept, n_listed=len(records), notes=[note])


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

    with PlainText(file).opened() as stream:
        _title, count = stream.readline(), int(stream.readline())
        lines = [
            one_byte_each(line.rstrip()) for _, line in zip(range(count + 1), stream, strict=False)
        ]
    if len(lines) <= count:
        raise not_format(file, "GRO", f"it announces {count:,} atoms but ends before its box")
    text = b"\n".join([b"title", b"%d" % count, *lines, b""])
    with readable_name(file, "gro", text) as name, md.formats.GroTrajectoryFile(name) as handle:
        try:
            return _with_structure(handle.read_as_traj(n_frames=1))
        except Exception:  # which is what MDTraj raises; the names are enough for a topology
            return TopologyFile(TopologyTable.of(handle.topology))


def _psf(file: SourceFile, one_site: bool) -> TopologyFile:
    import mdtraj as md

    lines = [line.rstrip() for line in read_text(file).lstrip().splitlines()]
    first = 1 + next((at for at, line in enumerate(lines) if b"!NATOM" in line), -1)
    if not first:
        raise not_format(file, "PSF", "it has no !NATOM section")
    # MDTraj cannot read a residue number such as 52A, so it is given plain stand-ins.
    numbers: dict[bytes, int] = {}
    for at in range(first, first + int(lines[first - 1].split()[0])):
        words = lines[at].split()
        words[2] = b"%d" % numbers.setdefault(words[2], len(numbers))
        lines[at] = b" ".join(words)
    with readable_name(file, "psf", b"\n".join([*lines, b"", b""])) as name:
        columns = TopologyTable.of(md.load_psf(name))
    given = [re.split(r"(?<=\d)(?=\D)", number.decode(), maxsplit=1) for number in numbers]
    for place, (residue, stand_in, _, segment, chain) in enumerate(columns.residues):
        number, *code = given[stand_in]
        columns.residues[place] = (residue, int(number), "".join(code), segment, chain)
        columns.chains[chain] = segment
    return TopologyFile(columns)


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
