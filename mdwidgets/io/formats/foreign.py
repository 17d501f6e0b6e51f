"""The formats that MDTraj reads for us: HDF5, Desmond, GSD, mmCIF, restart files and others."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np

from mdwidgets.arrays import Doubles, Ints, stride_for
from mdwidgets.io.formats.base import Chunk, Reader, box_vectors, no_boxes
from mdwidgets.io.formats.files import SourceFile
from mdwidgets.io.formats.library import calling_library, readable_name
from mdwidgets.io.formats.memory import MemoryReader, boxes_of
from mdwidgets.io.formats.netcdf import EXCHANGED, by_converter, replica_warnings, unit_of
from mdwidgets.io.formats.stamps import Stamps

if TYPE_CHECKING:
    import mdtraj

SEEKABLE = ("h5", "lh5", "nc4", "dtr", "stk", "gsd")

_TIMED = ("rst7", "ncrst", "xml")


class SeekingReader(Reader):
    """Reads counted blocks and never passes a stride, which MDTraj's readers mishandle."""

    slow = True
    file: SourceFile

    def __init__(self, file: SourceFile, kind: str) -> None:
        self.file, self._kind = file, kind
        self.converted = True
        with self._opened() as handle:
            self.n_frames = len(handle["coordinates"] if kind == "nc4" else handle)
            self.n_atoms = self._block(handle, 0, 1).xyz.shape[1] if self.n_frames else 0
            if kind in ("dtr", "stk"):
                self.stamps = Stamps.of(handle.get_times())
            elif kind == "h5" and "time" in handle.root:
                self.stamps = Stamps.of(handle.root.time[: self.n_frames])
            elif kind == "nc4" and self.n_frames:
                self._describe_netcdf(handle)

    def read(self, frames: Ints, atoms: Ints) -> Chunk:
        out = Chunk.empty(len(frames), len(atoms))
        longest = max(1, 2**19 // self.n_atoms)
        cuts = (np.diff(frames) > 1 + 2000 // self.n_atoms) | (np.diff(frames // longest) != 0)
        with self._opened() as handle:
            for a, b in pairwise([0, *(np.flatnonzero(cuts) + 1).tolist(), len(frames)]):
                rows = frames[a:b] - frames[a]
                block = self._block(handle, int(frames[a]), int(rows[-1]) + 1)
                out.xyz[a:b], out.boxes[a:b] = block.xyz[np.ix_(rows, atoms)], block.boxes[rows]
        return out

    def seconds_per_frame(self, atoms: Ints) -> float:
        return (2e-4 if self._kind == "gsd" else 2e-6) + 5e-8 * self.n_atoms

    @contextmanager
    def _opened(self) -> Iterator[Any]:
        import mdtraj as md

        suffix = "nc" if self._kind == "nc4" else self._kind
        with (
            calling_library(self.file, suffix.upper(), chatty=suffix in ("dtr", "stk")),
            readable_name(self.file, suffix) as name,
        ):
            if suffix == "gsd":
                import gsd.hoomd

                handle = gsd.hoomd.open(name, "r")
            elif suffix == "nc":
                import netCDF4

                handle = netCDF4.Dataset(name)
            else:
                handle = md.formats.registry.FormatRegistry.fileobjects[f".{suffix}"](name)
            with handle:
                yield handle

    def _block(self, handle: Any, start: int, count: int) -> Chunk:
        if self._kind == "gsd":
            return _gsd_block([handle[frame] for frame in range(start, start + count)])
        if self._kind == "nc4":
            xyz, *cell = (
                self._variable(handle, name, slice(start, start + count))
                for name in ("coordinates", "cell_lengths", "cell_angles")
                if name in handle.variables
            )
            boxes = box_vectors(*cell) if len(cell) == 2 else no_boxes(count)
            return Chunk(xyz.astype(np.float32), boxes)
        handle.seek(start)
        topology = [] if self._kind in ("h5", "lh5") else [None]
        traj = handle.read_as_traj(*topology, n_frames=count)
        found = boxes_of(traj)
        return Chunk(10 * traj.xyz, no_boxes(count) if found is None else found)

    def _describe_netcdf(self, handle: Any) -> None:
        self.converted = by_converter(str(getattr(handle, "program", "mdtraj")))
        if "time" in handle.variables:
            self.stamps = Stamps.of(self._variable(handle, "time", slice(None)))
        some = slice(None, None, stride_for(self.n_frames, 500))
        found = {n: self._variable(handle, n, some) for n in EXCHANGED if n in handle.variables}
        self.warnings = replica_warnings(self.file.name, found)

    def _variable(self, handle: Any, name: str, frames: slice) -> Doubles:
        """In Å, ps or degrees. The library applies scale factors, but not units."""
        unit = unit_of(self.file, name, str(getattr(handle[name], "units", "")))
        return np.ma.filled(handle[name][frames].astype(np.float64), np.nan) * unit


def read_whole(file: SourceFile, kind: str, topology: mdtraj.Topology) -> MemoryReader:
    """A format that holds few frames and cannot be read in parts."""
    reader = MemoryReader.from_mdtraj(load_with_mdtraj(file, kind, topology), file)
    if kind not in _TIMED:
        reader.stamps = None
    return reader


def load_with_mdtraj(
    file: SourceFile, kind: str, topology: mdtraj.Topology | None = None
) -> mdtraj.Trajectory:
    """The whole file."""
    import mdtraj as md

    with calling_library(file, kind.upper()), readable_name(file, kind) as name:
        if kind in ("rst7", "ncrst"):  # without a topology, so that we check the atom count
            with md.formats.registry.FormatRegistry.fileobjects[f".{kind}"](name) as handle:
                xyz, time, lengths, angles = handle.read()
            cell = (None, None) if lengths is None else (lengths / 10, angles)
            return md.Trajectory(np.asarray(xyz) / 10, None, time, *cell)
        return md.load(name, top=topology) if kind == "xml" else md.load(name)


def _gsd_block(frames: list[Any]) -> Chunk:
    """HOOMD's lengths have no unit. Like MDTraj, take them for nanometres."""
    boxes = [
        (x, 0, 0, xy * y, y, 0, xz * z, yz * z, z)
        for x, y, z, xy, xz, yz in (frame.configuration.box for frame in frames)
    ]
    xyz = [frame.particles.position for frame in frames]
    return Chunk(10 * np.array(xyz, np.float32), 10 * np.array(boxes, np.float32))
