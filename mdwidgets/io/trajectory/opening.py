"""Open a spec's topology and sources, and check that they belong together."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from mdwidgets.arrays import Ints
from mdwidgets.errors import DataError, FileError, TopologyError
from mdwidgets.io.formats.base import Chunk, Reader
from mdwidgets.io.formats.files import SourceFile
from mdwidgets.io.formats.kinds import WITH_BOTH, kind_of, topology_hint
from mdwidgets.io.formats.readers import open_reader
from mdwidgets.io.system.residues import CAPS
from mdwidgets.io.system.topology import TopologyTable, tidy
from mdwidgets.io.system.topology_files import TopologyFile, read_topology
from mdwidgets.io.trajectory.spec import LoadSpec
from mdwidgets.text import counted


@dataclass
class Opened:
    """The topology and the readers.

    Attributes
    ----------
    atom_maps
        For each reader, where the topology's atoms lie among its own, if they differ.
    structure
        The topology file's own coordinates.
    """

    columns: TopologyTable
    structure: Chunk | None
    notes: list[str]
    warnings: list[str] = field(default_factory=list)
    readers: list[Reader] = field(default_factory=list)
    atom_maps: list[Ints | None] = field(default_factory=list)


def open_spec(spec: LoadSpec) -> Opened:
    """Read the topology and index the sources."""
    found = _topology(spec)
    columns, notes = tidy(found.columns) if spec.options.tidy_topology else (found.columns, [])
    if not columns.atoms:
        raise TopologyError("The topology has no atoms.")
    opened = Opened(columns, found.structure, [*found.notes, *notes])
    for source in spec.sources:
        if isinstance(source, SourceFile):
            source = open_reader(source, kind_of(source), columns, found.angles)
        _check_frames(source, spec.options.drop_partial, opened.warnings)
        opened.atom_maps.append(_atom_map(source, spec, found))
        opened.readers.append(source)
    return opened


def _topology(spec: LoadSpec) -> TopologyFile:
    top = spec.topology or spec.sources[0]
    if isinstance(top, TopologyTable):
        return TopologyFile(top)
    if isinstance(top, Reader):
        raise TopologyError("The trajectory has no topology. Give one as top.")
    kind = kind_of(top)
    if spec.topology is None and kind not in WITH_BOTH:
        raise TopologyError(
            f"{top.name} holds only coordinates. Give its topology as well, as in "
            f"mdw.load({top.name!r}, top='system.pdb'): a PDB, GRO, PSF, Amber or TPR file "
            f"with the same atoms.{topology_hint(top.path)}"
        )
    return read_topology(top, kind, spec.options.tidy_topology)


def _check_frames(reader: Reader, drop_partial: bool, warnings: list[str]) -> None:
    if not reader.n_frames:
        if reader.file is None:
            raise DataError("The trajectory has no frames.")
        raise FileError(
            f"{reader.file.path} holds no complete frame. It is cut short or damaged, or its run "
            "has only just begun. Leave it out."
        )
    if not reader.unread:
        return
    whole = counted(reader.n_frames, "frame")
    problem = (
        f"{reader.name} is damaged after {whole}, and {reader.unread:,} bytes cannot be read."
        if reader.damaged
        else f"The last frame of {reader.name} is cut off, as when a simulation is still running."
    )
    if not drop_partial:
        raise FileError(f"{problem} Leave drop_partial on to use the {whole} before it.")
    warnings.append(f"{problem} Using the {whole} before it.")


def _atom_map(reader: Reader, spec: LoadSpec, found: TopologyFile) -> Ints | None:
    own = len(found.columns.atoms)
    if spec.atoms is not None and max(spec.atoms) < reader.n_atoms:
        return np.array(spec.atoms)
    if reader.n_atoms == own:
        return None
    if found.kept is not None and reader.n_atoms == found.n_listed:
        return np.array(found.kept)
    top = spec.topology or spec.sources[0]
    raise TopologyError(
        f"{top.name if isinstance(top, SourceFile) else 'The topology'} has {own:,} atoms, but "
        f"{reader.name} has {reader.n_atoms:,}. {_likely_cause(found.columns, reader.n_atoms)}"
    )


def _likely_cause(columns: TopologyTable, stored: int) -> str:
    acids = {r for name, _, r in columns.atoms if name in ("CA", "BB")}
    acids = {r for r in acids if columns.residues[r][0].upper() != "CA"}
    caps = {r for r, residue in enumerate(columns.residues) if residue[0].upper() in CAPS}
    protein = [symbol for _, symbol, r in columns.atoms if r in acids or r in caps]
    if stored > len(columns.atoms):
        return (
            "The trajectory probably has solvent, ions or hydrogens that the topology lacks. "
            "Give the topology of the whole system, as it was simulated."
        )
    subsets = {
        len(acids): "the Cα atoms",
        sum(symbol != "H" for symbol in protein): "the protein's heavy atoms",
        len(protein): "the protein, without solvent",
    }
    if stored in subsets:
        return (
            f"The trajectory seems to hold only {subsets[stored]}. Give a topology of just those."
        )
    return (
        "The topology probably has solvent or other atoms that were left out of the trajectory, "
        "or belongs to another system. Give one with exactly the atoms that were saved."
    )
