"""Structures as states: the models in a file, or in a folder of files."""

from pathlib import Path
from typing import Any

import numpy as np

from mdwidgets.analysis.ensemble.forward.geometry import Members
from mdwidgets.analysis.ensemble.sources.clustering import States
from mdwidgets.analysis.ensemble.sources.energies import prior_source, read_populations
from mdwidgets.analysis.ensemble.sources.origin import Draft, Origin
from mdwidgets.analysis.ensemble.sources.trajectory import predict
from mdwidgets.errors import DataError, quiet
from mdwidgets.io import Trajectory, load
from mdwidgets.io.formats.kinds import natural_key
from mdwidgets.io.system.matching import match_atoms
from mdwidgets.io.tables.biceps_folder import entries
from mdwidgets.runtime.progress import Progress
from mdwidgets.text import counted

_SUFFIXES = (".pdb", ".ent", ".cif", ".mmcif", ".pdbx", ".gro", ".mol2")


def model_files(path: Path) -> list[Path]:
    """The structure files in a folder, in the order of their numbers, or the one that `path` is."""
    files = entries(path) if path.is_dir() else [path]
    found = [f for f in files if f.name.lower().removesuffix(".gz").endswith(_SUFFIXES)]
    return sorted(found, key=natural_key)


def from_models(
    place: Path,
    files: list[Path],
    measurements: Any,
    options: dict[str, Any],
    progress: Progress,
    code: str | None,
) -> Draft:
    """An ensemble in which each model in `files` is a state."""
    if measurements is None:
        raise DataError(f"{place.name} holds structures. Give measurements= to compare them with.")
    origin, own = Origin(), Origin(list(map(str, files)))
    traj, names = _read_models(files, progress.span(0, 0.5, "Reading models"), own)
    shares, groups = np.ones(len(names)), None
    if (prior := prior_source(options)) is None:
        own.notes.append(f"Each of the {counted(len(names), 'model')} is a state of equal prior.")
    else:
        populations, beside = read_populations(prior, own)
        shares = np.array(populations.arranged(names, True))
        groups = beside and beside.arranged(names, True)
    origin.include_states(own)
    frames = np.arange(len(names))
    states = States(Members(frames, frames.astype(np.int32), None), names, shares, groups, frames)
    options = options | {"name": place.resolve().name if place.is_dir() else place.stem}
    span = progress.span(0.5, 1)
    fields = predict(traj, lambda _: states, measurements, options, origin, span, None)
    return origin.draft(code, **fields)


def _read_models(
    files: list[Path], progress: Progress, origin: Origin
) -> tuple[Trajectory, list[str]]:
    """Every model as a frame, on the atoms that all the files have, and the models' names."""
    import mdtraj

    parts: list[Trajectory] = []
    for file in files:
        progress(len(parts) / len(files))
        with quiet():
            parts.append(load(file))
    names = []
    stems = [file.name.removesuffix(".gz").rpartition(".")[0] for file in files]
    for file, stem, part in zip(files, stems, parts, strict=True):
        stem = stem if stems.count(stem) == 1 else file.name
        names += [f"{stem} {n + 1}" for n in range(len(part))] if len(part) > 1 else [stem]
    origin.warnings += [message for part in parts for message in part.warnings]
    if len(parts) == 1:
        return parts[0], names
    topology = parts[0].topology
    atoms = np.array([atom.index for atom in topology.atoms if not atom.residue.is_water])
    places = np.full((len(parts), len(atoms)), -1)
    for own, file, part in zip(places, files, parts, strict=True):
        match = match_atoms(topology, atoms, part.topology, file.name)
        own[match.kept] = match.other
        origin.warnings += match.warnings if match.mutations else ()
    shared = (places >= 0).all(axis=0)
    if (places == atoms).all() and len({part.topology.n_atoms for part in parts}) == 1:
        with quiet():  # so that a saved result can open them again
            return load(files, runs="independent", drop_overlap=False, sort_files=False), names
    if not shared.all():
        poorest = files[int((places < 0).sum(axis=1).argmax())]
        origin.warnings.append(
            f"The models were matched by sequence and atom name, and share {shared.sum():,} of "
            f"the {counted(len(atoms), 'atom')} of {files[0].name}. {poorest.name} lacks most."
        )
    else:
        origin.notes.append("The models list their atoms differently, and were matched by name.")
    xyz = [part.coordinates("all")[:, own[shared]] for own, part in zip(places, parts, strict=True)]
    with quiet():
        joined = load(mdtraj.Trajectory(np.concatenate(xyz) / 10, topology.subset(atoms[shared])))
    return joined, names
