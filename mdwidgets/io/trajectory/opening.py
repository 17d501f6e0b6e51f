"""From a `LoadSpec` to a `Dataset`: the steps of loading, in the order in which they run."""

import threading
from collections import OrderedDict
from contextlib import suppress

import numpy as np

from mdwidgets.arrays import Ints
from mdwidgets.errors import DataError, FileError, TopologyError
from mdwidgets.io.formats.base import Chunk, Reader
from mdwidgets.io.formats.files import SourceFile
from mdwidgets.io.formats.kinds import WITH_BOTH, kind_of, topology_hint
from mdwidgets.io.formats.readers import open_reader
from mdwidgets.io.system import survey
from mdwidgets.io.system.residues import CAPS
from mdwidgets.io.system.topology import TopologyTable, tidy
from mdwidgets.io.system.topology_files import TopologyFile, read_topology
from mdwidgets.io.trajectory.dataset import FARTHEST, Dataset, Source
from mdwidgets.io.trajectory.joining import Joiner
from mdwidgets.io.trajectory.spec import LoadSpec
from mdwidgets.io.trajectory.timeline import Timeline
from mdwidgets.text import counted

_revived: OrderedDict[tuple[str, ...], Dataset] = OrderedDict()
_revived_lock = threading.Lock()


def open_dataset(spec: LoadSpec) -> Dataset:
    """Read the topology, an index of each source, and a few frames."""
    options = spec.options

    # 1. The atoms.
    top = _topology(spec)
    columns, tidied = tidy(top.columns) if options.tidy_topology else (top.columns, [])
    if not columns.atoms:
        raise TopologyError("The topology has no atoms.")
    topology = columns.to_mdtraj()

    # 2. A reader for each source, which must have frames of those atoms.
    sources, warnings = [], list[str]()
    for source in spec.sources:
        if isinstance(source, SourceFile):
            source = open_reader(source, kind_of(source), topology, top.angles)
        _check_frames(source, options.drop_partial, warnings)
        warnings += source.warnings
        sources.append(Source(source, _atom_map(source, spec, top)))

    # 3. Their order, runs and times.
    readers = [source.reader for source in sources]
    joiner = Joiner(readers, options)
    timeline = Timeline(spec.pieces or joiner.pieces, readers, joiner.clocks, options.timestep)
    warnings += joiner.warnings

    # 4. The residues and chains, from a few frames.
    frames, samples = _samples(sources, timeline, topology.n_atoms)
    system = survey.find_system(topology, samples, top.structure)
    notes = [*top.notes, *tidied, *joiner.notes, *timeline.notes, *survey.assumptions(system)]

    # 5. The molecules to make whole, unless the topology is another system's.
    molecules, found = None, dict[str, str]()
    if isinstance(spec.topology, SourceFile) and survey.implausible(system.residues, samples):
        warnings.append(
            f"Most backbone bonds have impossible lengths, so {spec.topology.name} "
            "probably lists other atoms than the trajectory, or the same in another order."
        )
    else:
        molecules, found = survey.find_molecules(system, frames, samples, options.make_whole)
    return Dataset(spec, columns, system, molecules, sources, timeline, notes, warnings, found)


def revive(spec: LoadSpec, key: str) -> Dataset:
    """The dataset of an unpickled trajectory. A process opens its files once, not once a task."""
    if not spec.on_disk:
        return open_dataset(spec)
    files = [file for file in (*spec.sources, spec.topology) if isinstance(file, SourceFile)]
    place = (key, *(str(file.path) for file in files))
    with _revived_lock:
        if place not in _revived:
            for file in files:
                file.check()
            _revived[place] = open_dataset(spec)
        _revived.move_to_end(place)
        if len(_revived) > 16:
            _revived.popitem(last=False)
        return _revived[place]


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


def _samples(sources: list[Source], timeline: Timeline, n_atoms: int) -> tuple[Ints, Chunk]:
    """All atoms of a few frames from end to end, and of the first pieces' starts, if sound."""

    def read(frame: int) -> Chunk:
        piece, index = timeline.place(frame)
        source = sources[piece.source]
        atoms, order = source.stored(np.arange(n_atoms))
        try:
            xyz, boxes = source.reader.read(np.array([index]), atoms)
        finally:  # a change of the file explains any failure
            source.reader.check()
        xyz = np.where(abs(xyz) < FARTHEST, xyz, np.nan)
        return Chunk(xyz if order is None else xyz.take(order, axis=1), boxes)

    count = min(5, 1 + 10**6 // n_atoms)
    # Not `even_sample`, which rounds otherwise: saved results' warnings name these frames.
    spread = np.linspace(0, timeline.n_frames - 1, count).astype(np.int64)
    found = {}
    for frame in np.union1d(spread, timeline.edges[:-1][: 4 * count]).tolist():
        with suppress(FileError):  # damage is reported when its frame is wanted
            found[frame] = read(frame)
    sound = {frame: chunk for frame, chunk in found.items() if not np.isnan(chunk.xyz).any()}
    kept = sound or found or {0: read(0)}
    return np.array(list(kept)), Chunk.joined(kept.values())
