"""Coordinates from PDB, GRO, XYZ, Amber's mdcrd and LAMMPS dumps."""

import re
from collections.abc import Iterator
from typing import IO

import numpy as np
from numpy.typing import ArrayLike

from mdwidgets.arrays import Doubles, Ints, even_sample
from mdwidgets.errors import TopologyError
from mdwidgets.io.formats.base import box_vectors, exchange_warnings
from mdwidgets.io.formats.files import SourceFile
from mdwidgets.io.formats.plain_text import PlainText, one_byte_each
from mdwidgets.io.formats.text import (
    Frame,
    TextReader,
    fixed_columns,
    fixed_numbers,
    skip_lines,
    title_time,
)

ATOM_RECORDS = (b"ATOM ", b"HETATM")
_EXCHANGE_LINES = (b"REMD", b"HREMD", b"RXSGLD")
_OPEN_SIDE = 1e4  # Å: a box so long that nothing crosses it


class PdbReader(TextReader):
    """Models end at ENDMDL or END. One without a CRYST1 record has the first model's box."""

    format = "PDB"
    _first_box: ArrayLike | None = None

    def split(self, stream: IO[bytes]) -> Iterator[tuple[int, float]]:
        start = position = stream.tell()
        time, has_atoms = np.nan, False
        for line in stream:
            position += len(line)
            if line.startswith(ATOM_RECORDS):
                if not has_atoms:
                    yield start, time
                has_atoms = True
            elif has_atoms and line.startswith((b"END", b"MODEL")):
                start = position if line.startswith(b"END") else position - len(line)
                time, has_atoms = np.nan, False
            elif line.startswith(b"TITLE") and b"t=" in line:
                time = title_time(line)

    def count_atoms(self, lines: list[bytes]) -> int:
        return sum(line.startswith(ATOM_RECORDS) for line in lines)

    def parse(self, lines: list[bytes], atoms: Ints) -> Frame:
        records = [line for line in lines if line.startswith(ATOM_RECORDS)]
        if len(records) != self.n_atoms:
            raise ValueError(f"a model has {len(records):,} atoms, not {self.n_atoms:,}")
        box = pdb_box(lines[: lines.index(records[0])])
        if self._first_box is None:
            self._first_box = 0 if box is None else box
        xyz = fixed_columns([one_byte_each(records[atom]) for atom in atoms.tolist()], 30, 8)
        return xyz, self._first_box if box is None else box

    def ends_whole(self, line: bytes, model: bytes) -> bool:
        return True  # `parse` has seen every column that matters

    def is_closed(self, lines: list[bytes]) -> bool:
        return any(line.startswith((b"END", b"TER", b"CONECT")) for line in lines[-2:])


class XyzReader(TextReader):
    """Each frame is a count, a title, and a line for each atom."""

    format = "XYZ"
    _count_line, _extra_lines = 0, 0

    def split(self, stream: IO[bytes]) -> Iterator[tuple[int, float]]:
        while True:
            start, head = stream.tell(), [stream.readline(), stream.readline()]
            if not b"".join(head).strip():
                return
            count = head[self._count_line].strip()
            yield start, title_time(head[1 - self._count_line])
            if not count.isdigit():
                return
            skip_lines(stream, min(int(count), 2**31) + self._extra_lines)

    def count_atoms(self, lines: list[bytes]) -> int:
        count = int(lines[self._count_line])
        if len(lines) < 2 + count + self._extra_lines:
            raise ValueError(f"it announces {count:,} atoms but has {len(lines):,} lines")
        return count

    def parse(self, lines: list[bytes], atoms: Ints) -> Frame:
        rows = [line.split()[1:4] for line in self._atom_lines(lines, atoms)]
        return np.array(rows, np.float64).reshape(len(atoms), 3), 0

    def _atom_lines(self, lines: list[bytes], atoms: Ints) -> list[bytes]:
        if self.count_atoms(lines) != self.n_atoms:
            raise ValueError("the number of atoms changes")
        return [one_byte_each(lines[2 + atom]) for atom in atoms.tolist()]


class GroReader(XyzReader):
    """The same, but with the title first, columns of any one width, and a box. In nm."""

    format = "GRO"
    _count_line, _extra_lines = 1, 1

    def parse(self, lines: list[bytes], atoms: Ints) -> Frame:
        rows = self._atom_lines(lines, atoms)
        width = 8
        for row in rows:
            points = [at for at, byte in enumerate(row[20:]) if byte == ord(".")]
            if len(points) >= 3 and b"n" not in row[20:].lower():  # not nan or inf
                width = points[1] - points[0]
                break
        line = lines[2 + self.n_atoms].rstrip()
        touching = any(word.count(b".") > 1 for word in line.split())
        words = re.findall(rb"-?[0-9]+\.[0-9]{5}", line) if touching else line.split()
        box = list(map(float, words))
        if len(box) not in (3, 9):
            raise ValueError("the line after the atoms is not a box")
        vectors = np.array(box + [0] * 6)[[0, 3, 4, 5, 1, 6, 7, 8, 2]]
        return 10 * fixed_columns(rows, 20, width), 10 * vectors


class MdcrdReader(TextReader):
    """Ten numbers a line. The file holds neither the number of atoms nor the box's angles."""

    format = "an Amber mdcrd trajectory"

    def __init__(self, file: SourceFile, n_atoms: int, angles: ArrayLike | None) -> None:
        self.n_atoms, self._angles = n_atoms, (90, 90, 90) if angles is None else angles
        self._rows = -(-3 * n_atoms // 10)
        text = PlainText(file)
        with text.opened() as stream:
            stream.readline()
            start = stream.tell()
            self._heads = int(stream.readline().startswith(_EXCHANGE_LINES))
            if not self._heads:
                stream.seek(start)
            lines = [stream.readline() for _ in range(self._rows + 1)]
            widths = [0 if x.startswith(_EXCHANGE_LINES) else len(x.rstrip()) for x in lines]
            self._has_box = n_atoms > 2 and 0 < widths[-1] < 80
            expected = [80] * (self._rows - 1) + [8 * (3 * n_atoms - 10 * (self._rows - 1))]
            if widths[:-1] != expected or (self._has_box and widths[-1] > 48):
                while widths[-1] == 80:
                    widths.append(len(stream.readline().rstrip()))
                self._refuse(file, widths)
        text.close()
        super().__init__(file)
        if self._heads:  # "REMD", the replica, exchange and step, and then its target in K
            heads = [self.lines(int(n))[0].split() for n in even_sample(self.n_frames, 100)]
            targets = [
                float(words[-1]) for words in heads if words[-1].replace(b".", b"", 1).isdigit()
            ]
            if heads[0][0] == b"REMD":
                self.warnings += exchange_warnings(file.name, targets)

    def split(self, stream: IO[bytes]) -> Iterator[tuple[int, float]]:
        stream.readline()
        while (start := stream.tell()) and stream.readline().strip():
            yield start, np.nan
            skip_lines(stream, self._heads + self._rows - 1 + self._has_box)

    def count_atoms(self, lines: list[bytes]) -> int:
        return self.n_atoms

    def parse(self, lines: list[bytes], atoms: Ints) -> Frame:
        lines = lines[self._heads :]
        text = b"".join([line.rstrip() for line in lines[: self._rows]])
        wanted = np.frombuffer(text, "S24").reshape(self.n_atoms)[atoms]
        xyz = fixed_numbers(wanted.tobytes(), 8).reshape(-1, 3)
        if not self._has_box:
            return xyz, 0
        line = lines[self._rows].rstrip()
        cell = np.array(line.split(), float) if len(line) % 8 else fixed_numbers(line, 8)
        if len(cell) not in (3, 6):
            raise ValueError("the line after the atoms is not a box")
        return xyz, box_vectors(cell[:3], cell[3:] if len(cell) == 6 else self._angles)[0]

    def _refuse(self, file: SourceFile, widths: list[int]) -> None:
        short = next(row for row, width in enumerate(widths) if width != 80)
        count = (80 * short + widths[short]) // 24
        raise TopologyError(
            f"The topology has {self.n_atoms:,} atoms, but the lines of {file.name} suggest "
            f"{count:,}. One of them may have been stripped of solvent, or the file is not an "
            "Amber mdcrd trajectory. Give the topology that matches it."
        )


class LammpsReader(TextReader):
    """A dump with atoms in any order, as plain, unwrapped or scaled coordinates, in Å."""

    format = "a LAMMPS dump"

    def split(self, stream: IO[bytes]) -> Iterator[tuple[int, float]]:
        start, count = stream.tell(), 0
        while line := stream.readline():
            if start >= 0 and line.strip():
                yield start, np.nan
                start = -1
            if line.startswith(b"ITEM: NUMBER OF ATOMS"):
                count = int(stream.readline().strip() or 0)
            elif line.startswith(b"ITEM: ATOMS"):
                skip_lines(stream, min(count, 2**31))
                start = stream.tell()

    def count_atoms(self, lines: list[bytes]) -> int:
        count = int(lines[_item(lines, b"NUMBER OF ATOMS") + 1])
        if count > len(lines):
            raise ValueError(f"it announces {count:,} atoms but has {len(lines):,} lines")
        return count

    def parse(self, lines: list[bytes], atoms: Ints) -> Frame:
        at = _item(lines, b"ATOMS")
        names = lines[at].decode("latin-1").split()[2:]
        style = next((s for s in ("", "u", "s", "su") if f"x{s}" in names), "")
        rows = [line.split() for line in lines[at + 1 : at + 1 + self.n_atoms]]
        if not len(rows) == self.count_atoms(lines) == self.n_atoms or len(rows[-1]) < len(names):
            raise ValueError("atoms are missing")
        if "id" in names:
            column = names.index("id")
            rows.sort(key=lambda row: int(row[column]))
        columns = [names.index(axis + style) for axis in "xyz"]
        xyz = np.array([[rows[atom][c] for c in columns] for atom in atoms.tolist()], np.float64)
        at = _item(lines, b"BOX BOUNDS")
        origin, box = _lammps_box(lines[at], lines[at + 1 : at + 4])
        xyz = origin + xyz @ box if "s" in style else xyz
        sides = [word for word in lines[at].split() if re.fullmatch(b"[pfsm]{2}", word)]
        closed = np.array([word != b"pp" for word in sides] if len(sides) == 3 else [False] * 3)
        box[closed] = _OPEN_SIDE * np.eye(3)[closed]
        return xyz, 0 if closed.all() else box.ravel()

    def seconds_per_frame(self, atoms: Ints) -> float:
        return 1e-4 + 1e-6 * (self.n_atoms + len(atoms))


def pdb_box(lines: list[bytes]) -> ArrayLike | None:
    """The box of the last CRYST1 record, if there is one that can be read."""
    for line in reversed(lines):
        if line.startswith(b"CRYST1"):
            try:
                lengths = [float(line[at : at + 9]) for at in (6, 15, 24)]
                return box_vectors(lengths, [float(line[at : at + 7]) for at in (33, 40, 47)])[0]
            except ValueError:
                return None
    return None


def _lammps_box(title: bytes, rows: list[bytes]) -> tuple[Doubles, Doubles]:
    """The origin (3,) and the vectors (3, 3), which are given outright or as bounds and tilts."""
    if b"abc" in title:
        table = np.array([line.split() for line in rows], float).reshape(3, 4)
        return table[:, 3], table[:, :3]
    bounds = np.array([[*line.split(), b"0"][:3] for line in rows], float)
    xy, xz, yz = bounds[:, 2]
    low = bounds[:, 0] - [min(0, xy, xz, xy + xz), min(0, yz), 0]
    high = bounds[:, 1] - [max(0, xy, xz, xy + xz), max(0, yz), 0]
    return low, np.diag(high - low) + np.array([[0, 0, 0], [xy, 0, 0], [xz, yz, 0]])


def _item(lines: list[bytes], name: bytes) -> int:
    for at, line in enumerate(lines[:20]):
        if line.startswith(b"ITEM: " + name):
            return at
    raise ValueError(f"ITEM: {name.decode()} is missing")
