"""One writer for each way of storing frames. They take blocks of frames, and write no box."""

import shutil
import struct
import tempfile
from collections.abc import Iterator
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np

from mdwidgets.arrays import Doubles, Floats
from mdwidgets.errors import SettingError
from mdwidgets.io.formats.dcd import AKMA
from mdwidgets.io.formats.library import suppress_library_output
from mdwidgets.io.formats.pdb import PdbTemplate

Blocks = Iterator[tuple[Floats, Doubles | None]]
"""Coordinates (frames, atoms, 3) in Å, and their times (frames,) in ps or None."""


def write_with_mdtraj(path: Path, kind: str, blocks: Blocks) -> None:
    """Write XTC, TRR or NetCDF."""
    from mdtraj import formats

    if not str(path).isascii():  # which its compiled writers cannot open
        with tempfile.TemporaryDirectory(prefix="mdwidgets-") as folder:
            write_with_mdtraj(Path(folder, f"output.{kind}"), kind, blocks)
            shutil.copyfile(Path(folder, f"output.{kind}"), path)
        return
    path.touch()  # so that a folder without permission gives the system's own message
    writer = {"xtc": "XTC", "trr": "TRR", "nc": "NetCDF"}[kind]
    with suppress_library_output():
        handle = getattr(formats, f"{writer}TrajectoryFile")(str(path), "w")
    try:
        for xyz, time in blocks:
            stamps = np.zeros(len(xyz), np.float32) if time is None else time.astype(np.float32)
            with suppress_library_output():
                if kind == "nc":
                    handle.write(xyz, time=stamps)
                else:
                    handle.write(xyz / 10, time=stamps, step=np.zeros(len(xyz), np.int32))
    except RuntimeError as error:
        raise OSError(str(error)) from error
    finally:
        with suppress_library_output():
            if kind == "nc":  # its times are real, unlike those that MDTraj makes up
                handle._handle.program = "mdwidgets"
            handle.close()


def write_dcd(
    path: Path, blocks: Blocks, n_frames: int, n_atoms: int, clock: tuple[float, float] | None
) -> None:
    """`clock` is the first time and the time step in ps, which MDTraj's writer leaves out."""
    first, interval, delta = 0, 1, 1.0  # which readers take for "unknown"
    if clock:
        start = Fraction(clock[0] / clock[1]).limit_denominator(1000)
        first, interval = start.numerator, start.denominator
        delta = clock[1] / interval / AKMA
    last = first + interval * (n_frames - 1)
    first, last = (number if abs(number) < 2**31 else 0 for number in (first, last))
    control = struct.pack(
        "<4s9if10i", b"CORD", n_frames, first, interval, last, *[0] * 5, delta, *[0] * 9, 24
    )
    title = struct.pack("<i80s", 1, b"Written by mdwidgets".ljust(80))
    with path.open("wb") as stream:
        for record in (control, title, struct.pack("<i", n_atoms)):
            length = struct.pack("<i", len(record))
            stream.write(length + record + length)
        for xyz, _ in blocks:
            records = np.full((len(xyz), 3, n_atoms + 2), 4 * n_atoms, "<i4")
            records.view("<f4")[:, :, 1:-1] = xyz.transpose(0, 2, 1)
            stream.write(records.data)


def pdb_models(topology: Any, blocks: Blocks) -> Iterator[str]:
    """The text of a PDB file with the atoms of an MDTraj topology."""
    template = PdbTemplate(topology)
    yield from (template.model(n, *frame) for n, frame in enumerate(_frames(blocks), 1))
    yield "END\n"


def gro_frames(atoms: list[tuple[str, str, int]], blocks: Blocks) -> Iterator[str]:
    """The text of a GRO file. An atom is its name, and its residue's name and number."""
    starts = [
        f"{number % 100000:5d}{residue:<5.5}{name:>5.5}{serial % 100000:5d}"
        for serial, (name, residue, number) in enumerate(atoms, 1)
    ]
    lines = _template(starts, "%8.3f")
    for xyz, time in _frames(blocks):
        if not abs(xyz).max() < 9999:
            raise SettingError("These coordinates do not fit the GRO format. Write XTC or DCD.")
        body = lines % tuple((xyz.ravel() / 10).tolist())
        yield f"{_title(time)}\n{len(xyz)}\n{body}{'   0.00000' * 3}\n"


def xyz_frames(elements: list[str], blocks: Blocks) -> Iterator[str]:
    """The text of an XYZ file."""
    lines = _template(elements, " %.3f")
    for xyz, time in _frames(blocks):
        yield f"{len(xyz)}\n{_title(time)}\n" + lines % tuple(xyz.ravel().tolist())


def _frames(blocks: Blocks) -> Iterator[tuple[Floats, float | None]]:
    for xyz, time in blocks:
        yield from zip(xyz, [None] * len(xyz) if time is None else time.tolist(), strict=True)


def _template(starts: list[str], number: str) -> str:
    return "".join(f"{' '.join(s.splitlines()).replace('%', '%%')}{number * 3}\n" for s in starts)


def _title(time: float | None) -> str:
    return "mdwidgets" if time is None else f"mdwidgets t= {time:.5f}"
