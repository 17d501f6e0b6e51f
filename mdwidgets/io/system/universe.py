"""MDAnalysis's universes and atom groups, and the TPR files that it reads."""

from __future__ import annotations

import sys
import threading
from typing import Any
from uuid import uuid4

import numpy as np

from mdwidgets.arrays import Ints, even_sample
from mdwidgets.errors import DataError, SelectionError, TopologyError
from mdwidgets.io.formats.base import Chunk, Reader, box_vectors
from mdwidgets.io.formats.files import SourceFile
from mdwidgets.io.formats.kinds import absolute
from mdwidgets.io.formats.library import calling_library, readable_name, suppress_library_output
from mdwidgets.io.formats.memory import MemoryReader
from mdwidgets.io.formats.stamps import Stamps
from mdwidgets.io.system.topology import TopologyTable

_READ_DIRECTLY = ("XTCReader", "TRRReader", "DCDReader", "NCDFReader", "PDBReader")


def as_atom_group(source: object) -> Any:
    """The atoms of a Universe or of one of its groups, or None for anything else."""
    if (library := sys.modules.get("MDAnalysis")) is None:
        return None
    groups = library.core.groups
    if isinstance(source, groups.UpdatingAtomGroup):
        raise SelectionError("An updating selection changes from frame to frame. Use a fixed one.")
    return source.atoms if isinstance(source, library.Universe | groups.GroupBase) else None


def columns_of(atoms: Any) -> TopologyTable:
    """The topology of an atom group."""
    if not (hasattr(atoms, "names") and hasattr(atoms, "resnames")):
        raise TopologyError(
            "The Universe has no atom or residue names. Build it with a topology file."
        )

    def column(name: str, default: object = "") -> list[Any]:
        return getattr(atoms, name).tolist() if hasattr(atoms, name) else [default] * len(atoms)

    columns = TopologyTable([], [], [])
    chains = [
        str(c).strip() or s for c, s in zip(column("chainIDs"), column("segids"), strict=True)
    ]
    labels = zip(
        column("resnames"), column("resids", 1), column("icodes"), column("segids"), strict=True
    )
    places: dict[int, int] = {}
    last = None
    for name, element, residue, chain, label in zip(
        atoms.names, column("elements"), atoms.resindices.tolist(), chains, labels, strict=True
    ):
        if residue not in places:
            if chain != last:
                last = chain
                # These are MDAnalysis's stand-ins for a chain without a name.
                unnamed = chain == "SYSTEM" or chain.startswith("seg_")
                columns.chains.append("" if unnamed else chain)
            places[residue] = len(columns.residues)
            columns.residues.append((*label, len(columns.chains) - 1))
        symbol = element.capitalize() or name.lstrip("0123456789")[:1].upper()
        columns.atoms.append((str(name), symbol, places[residue]))
    if hasattr(atoms, "bonds"):
        new = np.full(len(atoms.universe.atoms), -1)
        new[atoms.indices] = np.arange(len(atoms))
        pairs = new[atoms.bonds.indices.reshape(-1, 2)]
        columns.bonds.extend(pairs[(pairs >= 0).all(axis=1)].tolist())
    return columns


def columns_from_tpr(file: SourceFile) -> TopologyTable:
    """The topology in a GROMACS run input file."""
    try:
        import MDAnalysis
    except ImportError:
        raise TopologyError(
            f"Reading {file.name} needs MDAnalysis: pip install 'MDAnalysis>=2.8'. "
            "Or give the run's .gro or .pdb file as top."
        ) from None
    with calling_library(file, "TPR"), readable_name(file, "tpr") as name:
        topology = MDAnalysis.topology.TPRParser.TPRParser(name).parse()
        return columns_of(MDAnalysis.Universe(topology, to_guess=()).atoms)


def sources_of(universe: Any) -> tuple[list[SourceFile | Reader], float | None]:
    """Where a Universe's frames come from, and any time step that the user gave it.

    Common formats are read directly, which is faster and gets every repair.
    """
    if not hasattr(universe, "trajectory"):
        raise DataError("The Universe has no coordinates. Build it with a trajectory file.")
    trajectory = universe.trajectory
    parts = getattr(trajectory, "readers", [trajectory])
    chosen = getattr(parts[0], "_kwargs", {}).get("dt")
    if len(trajectory) == 1:  # whose positions the user may have changed
        step = trajectory.ts
        cell = step.dimensions
        box = None if cell is None else box_vectors(cell[:3], cell[3:])
        return [MemoryReader(step.positions[None], 1, box, None)], None
    if not any(reader.transformations for reader in (trajectory, *parts)):
        if type(trajectory).__name__ == "MemoryReader":
            return [_snapshot(trajectory)], None
        if all(type(part).__name__ in _READ_DIRECTLY for part in parts):
            return [SourceFile(absolute(part.filename)) for part in parts], chosen
    return [UniverseReader(trajectory)], chosen


class UniverseReader(Reader):
    """Any other MDAnalysis reader, with its transformations."""

    def __init__(self, trajectory: Any) -> None:
        self._lock = threading.Lock()
        self._key = uuid4().hex  # transformations are code, which has no fingerprint
        names = getattr(trajectory, "filenames", [trajectory.filename])
        self.watched = tuple(SourceFile(absolute(n)) for n in names if isinstance(n, str))
        self.n_frames, self.n_atoms = len(trajectory), trajectory.n_atoms
        with suppress_library_output():
            # Transformations refer to the user's own atoms, so they do not work on a copy.
            self._trajectory = trajectory if trajectory.transformations else trajectory.copy()
            self.stamps, self.converted = self._even_times(), True

    @property
    def key(self) -> str:
        return self._key

    def read(self, frames: Ints, atoms: Ints) -> Chunk:
        out = Chunk.empty(len(frames), len(atoms))
        with self._lock, suppress_library_output():
            current = self._trajectory.ts.frame
            for row, frame in enumerate(frames.tolist()):
                try:
                    step = self._trajectory[frame]
                except (OSError, EOFError, ValueError, StopIteration) as error:
                    raise self.damage(frame) from error
                out.xyz[row] = step.positions[atoms]
                if step.dimensions is not None:
                    out.boxes[row] = box_vectors(step.dimensions[:3], step.dimensions[3:])
            self._trajectory[current]
        return out

    def seconds_per_frame(self, atoms: Ints) -> float:
        return 1e-4 + 1e-6 * self.n_atoms

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_lock": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state, _lock=threading.Lock())

    def _even_times(self) -> Stamps | None:
        """Times from a few frames, if those lie on one line."""
        current = self._trajectory.ts.frame
        frames = even_sample(self.n_frames, 5)
        times = np.array([self._trajectory[int(frame)].time for frame in frames], float)
        self._trajectory[current]
        step = (times[-1] - times[0]) / max(1, self.n_frames - 1)
        even = step > 0 and np.allclose(times, times[0] + step * frames, rtol=1e-6)
        return Stamps.even(times[0], float(f"{step:.6g}"), self.n_frames) if even else None


def _snapshot(trajectory: Any) -> MemoryReader:
    cells = trajectory.dimensions_array
    xyz = trajectory.get_array().transpose([trajectory.stored_order.index(a) for a in "fac"])
    times = trajectory.ts.dt * np.arange(len(xyz), dtype=float)
    reader = MemoryReader(xyz, 1, box_vectors(cells[:, :3], cells[:, 3:]), times)
    reader.converted = True
    return reader
