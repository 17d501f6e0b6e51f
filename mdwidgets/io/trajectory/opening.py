"""From a `LoadSpec` to a `Dataset`: the steps of loading, in the order in which they run."""

import threading
from collections import OrderedDict
from contextlib import suppress
from dataclasses import replace

import numpy as np

from mdwidgets.arrays import Ints
from mdwidgets.errors import DataError, FileError, TopologyError
from mdwidgets.io.formats.base import Chunk, Reader
from mdwidgets.io.formats.files import SourceFile
from mdwidgets.io.formats.kinds import WITH_BOTH, kind_of, topology_hint
from mdwidgets.io.formats.readers import READERS, open_reader
from mdwidgets.io.system import sharing
from mdwidgets.io.system.geometry import some_atoms
from mdwidgets.io.system.model import find_system
from mdwidgets.io.system.residue_names import CAPS
from mdwidgets.io.system.survey import Survey
from mdwidgets.io.system.topology import TopologyTable, tidy
from mdwidgets.io.system.topology_files import TopologyFile, name_columns, read_topology
from mdwidgets.io.trajectory.dataset import FARTHEST, Dataset
from mdwidgets.io.trajectory.joining import Joiner
from mdwidgets.io.trajectory.sources import LoadedReader, Source
from mdwidgets.io.trajectory.spec import LoadSpec
from mdwidgets.io.trajectory.timeline import Timeline
from mdwidgets.text import counted

_revived: OrderedDict[tuple[str, ...], Dataset] = OrderedDict()
_revived_lock = threading.Lock()


def open_dataset(spec: LoadSpec) -> Dataset:
    """Read the topology, an index of each source, and a few frames."""
    options = spec.options

    # 1. The atoms.
    top = _tidied(_topology(spec.topology or spec.sources[0], spec), spec)
    if not top.columns.atoms:
        raise TopologyError("The topology has no atoms.")

    # 2. A reader for each source, and where it has those atoms.
    readers, warnings, topology = [], list[str](), None
    for source in spec.sources:
        if isinstance(source, SourceFile):
            kind = kind_of(source)
            topology = None if kind in READERS else topology or top.columns.to_mdtraj()
            source = open_reader(source, kind, topology, top.angles)
        _check_frames(source, options.drop_partial, warnings)
        warnings += source.warnings
        readers.append(source)
    top, sources, by_name = _matched(readers, spec, top, warnings)

    # 3. Their order, runs and times.
    joiner = Joiner(sources, options)
    timeline = Timeline(spec.pieces or joiner.pieces, readers, joiner.clocks, options.timestep)

    # 4. The residues and chains, from a few frames.
    frames, samples = _samples(sources, timeline)
    system = find_system(top.columns, samples, top.structure)

    # 5. What looks wrong, and what is to be repaired.
    names = spec.topology.name if isinstance(spec.topology, SourceFile) else ""
    repair = None if isinstance(readers[0], LoadedReader) else options.make_whole
    survey = Survey(system, frames, samples, top, None if by_name else names, repair)
    notes = [*top.notes, *joiner.notes, *timeline.notes, *system.notes, *survey.notes]
    warnings += joiner.warnings + survey.warnings
    return Dataset(spec, system, survey, sources, timeline, notes, warnings)


def revive(spec: LoadSpec, key: str) -> Dataset:
    """The dataset of an unpickled trajectory. A process opens its files once, not once a task."""
    parts = [source.dataset for source in spec.sources if isinstance(source, LoadedReader)]
    if not all(own.on_disk for own in [part.spec for part in parts] or [spec]):
        return open_dataset(spec)
    files = [file for file in (*spec.sources, spec.topology) if isinstance(file, SourceFile)]
    place = (key, *(str(file.path) for file in files), *(f for part in parts for f in part.files))
    with _revived_lock:
        if place not in _revived:
            for file in files:
                file.check()
            _revived[place] = open_dataset(spec)
        _revived.move_to_end(place)
        if len(_revived) > 16:
            _revived.popitem(last=False)
        return _revived[place]


def _topology(top: SourceFile | Reader | TopologyTable, spec: LoadSpec) -> TopologyFile:
    if isinstance(top, LoadedReader):
        return TopologyFile(top.dataset.system.columns)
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


def _tidied(top: TopologyFile, spec: LoadSpec) -> TopologyFile:
    if not spec.options.tidy_topology or isinstance(spec.sources[0], LoadedReader):
        return top
    columns, notes = tidy(top.columns)
    return replace(top, columns=columns, notes=top.notes + notes)


def _matched(
    readers: list[Reader], spec: LoadSpec, top: TopologyFile, warnings: list[str]
) -> tuple[TopologyFile, list[Source], bool]:
    """The atoms that all sources have, each source's map, and whether all went by name."""
    own = spec.topology or spec.sources[0]
    files = [s for s in spec.sources if isinstance(s, SourceFile) and s is not own]
    compared = any(kind_of(file) in WITH_BOTH for file in files)
    first = name_columns(own, kind_of(own)) if compared and isinstance(own, SourceFile) else None
    known: dict[object, tuple[TopologyFile, Ints] | None] = {}
    everything = np.arange(len(top.columns.atoms))
    found = []
    for source, reader in zip(spec.sources, readers, strict=True):
        key: object = source
        if isinstance(source, LoadedReader):
            key = source.dataset
        elif isinstance(source, SourceFile) and source is not own and spec.atoms is None:
            key = name_columns(source, kind_of(source)) or source
        if source is own or key == first:
            known[key] = top, everything
        elif key not in known:
            known[key] = _places(source, reader, spec, top, warnings)
        found.append(known[key])
    named = [entry for entry in known.values() if entry]
    shared = everything[np.all([everything >= 0, *(places >= 0 for _, places in named)], axis=0)]
    if not len(shared):
        raise TopologyError("No atom occurs in all of these sources. Load them one by one.")
    sources = []
    for reader, entry in zip(readers, found, strict=True):
        file, places = entry or (top, everything)
        stored = _atom_map(reader, spec, file)
        places = places[shared] if stored is None else stored[places[shared]]
        whole = len(places) == reader.n_atoms and (np.diff(places) > 0).all()
        sources.append(Source(reader, None if whole else places))
    if any(file is not top for file, _ in named):
        sides = [(top.columns, shared), *((f.columns, places[shared]) for f, places in named)]
        notes, doubts = sharing.account(sides)
        warnings += doubts
        structure = top.structure and some_atoms(top.structure, shared)
        columns = top.columns.only(shared.tolist())
        top = replace(top, columns=columns, structure=structure, notes=top.notes + notes)
    return top, sources, all(found)


def _places(
    source: SourceFile | Reader,
    reader: Reader,
    spec: LoadSpec,
    top: TopologyFile,
    warnings: list[str],
) -> tuple[TopologyFile, Ints] | None:
    """A source's own topology and where it has each atom of `top`, if its names are to count."""
    has_names = isinstance(source, SourceFile) and kind_of(source) in WITH_BOTH
    if not (has_names or isinstance(source, LoadedReader)) or spec.atoms is not None:
        return None
    # A topology that the user gave may rename atoms, but only its order can be overruled.
    given = spec.topology is not None
    if given and reader.n_atoms not in (len(top.columns.atoms), top.n_listed):
        return None
    try:
        other = _tidied(_topology(source, spec), spec)
        everything = np.arange(len(top.columns.atoms))
        if other.kept == top.kept and sharing.same_atoms(top.columns, other.columns):
            return top, everything
        places = sharing.places_in(other.columns, top.columns, reader.name)
    except (TopologyError, FileError):
        if given:
            return None
        raise
    if given and (places.warnings or (places.atoms < 0).any()):
        return None
    warnings += places.warnings
    if given and other.kept is None and np.array_equal(places.atoms, everything):
        return top, everything
    return other, places.atoms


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


def _samples(sources: list[Source], timeline: Timeline) -> tuple[Ints, Chunk]:
    """All atoms of a few frames from end to end, and of the first pieces' starts, if sound."""

    def read(frame: int) -> Chunk:
        piece, index = timeline.place(frame)
        source = sources[piece.source]
        try:
            xyz, boxes = source.read(np.array([index]))
        finally:  # a change of the file explains any failure
            source.reader.check()
        return Chunk(np.where(abs(xyz) < FARTHEST, xyz, np.nan), boxes)

    count = min(5, 1 + 10**6 // sources[0].n_atoms)
    # Not `even_sample`, which rounds otherwise: saved results' warnings name these frames.
    spread = np.linspace(0, timeline.n_frames - 1, count).astype(np.int64)
    found = {}
    for frame in np.union1d(spread, timeline.edges[:-1][: 4 * count]).tolist():
        with suppress(FileError, DataError):  # damage is reported when its frame is wanted
            found[frame] = read(frame)
    sound = {frame: chunk for frame, chunk in found.items() if not np.isnan(chunk.xyz).any()}
    kept = sound or found or {0: read(0)}
    return np.array(list(kept)), Chunk.joined(kept.values())
