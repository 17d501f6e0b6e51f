"""Write trajectories a block at a time, and copy them into MDTraj's own class."""

from __future__ import annotations

import shutil
import struct
import tempfile
from collections.abc import Iterable, Iterator
from fractions import Fraction
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from mdwidgets.arrays import Doubles, Floats
from mdwidgets.errors import FileError, SettingError, warn
from mdwidgets.io.atomic import PathLike, atomic_path
from mdwidgets.io.formats.dcd import AKMA
from mdwidgets.io.formats.files import SourceFile
from mdwidgets.io.formats.kinds import kind_by_name
from mdwidgets.io.formats.library import suppress_library_output
from mdwidgets.io.formats.pdb import PdbTemplate
from mdwidgets.io.formats.readers import open_reader
from mdwidgets.io.system.selection import Selection
from mdwidgets.io.system.topology import TopologyTable
from mdwidgets.runtime.progress import Progress, ProgressCallback

if TYPE_CHECKING:
    import mdtraj

    from mdwidgets.io.trajectory.view import Trajectory

FORMATS = ("xtc", "trr", "dcd", "nc", "pdb", "gro", "xyz")

Blocks = Iterator[tuple[Floats, Doubles | None]]


def to_mdtraj(traj: Trajectory, columns: TopologyTable, select: Selection) -> mdtraj.Trajectory:
    """All the frames of `traj`, whose topology is `columns`."""
    import mdtraj as md

    atoms = traj.select(select, minimum=1)
    xyz = traj.coordinates(atoms)
    xyz /= 10
    return md.Trajectory(xyz, columns.subset(atoms.tolist()).to_mdtraj(), time=traj.time)


def write(
    traj: Trajectory,
    columns: TopologyTable,
    select: Selection,
    path: PathLike,
    protect: Iterable[PathLike],
    progress: ProgressCallback | None,
) -> None:
    """Write all the frames of `traj`, without a box."""
    kind = kind_by_name(Path(path))
    if kind not in FORMATS or Path(path).suffix.lower() in (".gz", ".bz2", ".xz"):
        raise SettingError(
            f"Cannot write {Path(path).name}. End the name in .{', .'.join(FORMATS[:-1])} "
            f"or .{FORMATS[-1]}."
        )
    atoms = traj.select(select, minimum=1)
    part = columns.subset(atoms.tolist())
    blocks = _blocks(traj, atoms, 2**15 if kind in ("pdb", "gro", "xyz") else 2**18, progress)
    with atomic_path(path, protect) as temporary:
        if kind == "dcd":
            _write_dcd(temporary, blocks, traj, len(atoms))
        elif kind in ("pdb", "gro", "xyz"):
            with temporary.open("w", encoding="ascii", errors="replace", newline="\n") as stream:
                stream.writelines(_text(kind, part, blocks))
        else:
            _write_with_mdtraj(temporary, kind, blocks)
            # MDTraj's writers do not notice a full disk when they close the file.
            if open_reader(SourceFile(temporary), kind, part, None).n_frames != len(traj):
                raise FileError(f"Could not write all of {path}. Check the disk's free space.")


def _blocks(traj: Trajectory, atoms: Any, size: int, progress: ProgressCallback | None) -> Blocks:
    report, step = Progress(progress, label="Writing"), max(1, size // len(atoms))
    for start in range(0, len(traj), step):
        report(start / len(traj))
        frames = slice(start, start + step)
        yield traj.coordinates(atoms, frames), traj.time_of(frames)
    report(1.0)


def _write_with_mdtraj(path: Path, kind: str, blocks: Blocks) -> None:
    from mdtraj import formats

    if not str(path).isascii():  # which its compiled writers cannot open
        with tempfile.TemporaryDirectory(prefix="mdwidgets-") as folder:
            _write_with_mdtraj(Path(folder, f"output.{kind}"), kind, blocks)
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


def _write_dcd(path: Path, blocks: Blocks, traj: Trajectory, n_atoms: int) -> None:
    """MDTraj's writer leaves the time step out of the header."""
    first, interval, delta = 0, 1, 1.0  # which readers take for "unknown"
    time = traj.time_of([0, -1])
    if time is not None and len(traj.run_bounds) == 1 and (traj.timestep or len(traj) == 1):
        step = traj.timestep or abs(time[0]) or 1.0
        start = Fraction(time[0] / step).limit_denominator(1000)
        first, interval, delta = start.numerator, start.denominator, step / start.denominator / AKMA
    elif time is not None:
        warn("A DCD file holds only evenly spaced times, so these are lost. XTC would keep them.")
    last = first + interval * (len(traj) - 1)
    first, last = (number if abs(number) < 2**31 else 0 for number in (first, last))
    control = struct.pack(
        "<4s9if10i", b"CORD", len(traj), first, interval, last, *[0] * 5, delta, *[0] * 9, 24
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


def _text(kind: str, part: TopologyTable, blocks: Blocks) -> Iterator[str]:
    frames = (
        (frame, None if time is None else float(time[n]))
        for xyz, time in blocks
        for n, frame in enumerate(xyz)
    )
    if kind == "pdb":
        template = PdbTemplate(part.to_mdtraj())
        yield from (template.model(n, *frame) for n, frame in enumerate(frames, 1))
        yield "END\n"
        return
    starts = [
        f"{part.residues[residue][1] % 100000:5d}{part.residues[residue][0]:<5.5}{name:>5.5}"
        f"{serial % 100000:5d}"
        if kind == "gro"
        else symbol
        for serial, (name, symbol, residue) in enumerate(part.atoms, 1)
    ]
    numbers = "%10.5f" * 3 if kind == "gro" else " %.3f" * 3
    lines = "".join(
        f"{' '.join(start.splitlines()).replace('%', '%%')}{numbers}\n" for start in starts
    )
    for xyz, time in frames:
        title = "mdwidgets" if time is None else f"mdwidgets t= {time:.5f}"
        if kind == "xyz":
            yield f"{len(xyz)}\n{title}\n" + lines % tuple(xyz.ravel().tolist())
        elif abs(xyz).max() < 9999:
            body = lines % tuple((xyz.ravel() / 10).tolist())
            yield f"{title}\n{len(xyz)}\n{body}{'   0.00000' * 3}\n"
        else:
            raise SettingError("These coordinates do not fit the GRO format. Write XTC or DCD.")
