"""Structures as states: the models in a file, or in a folder of files."""

from pathlib import Path

import numpy as np

from mdwidgets.errors import quiet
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


def read_models(
    files: list[Path], progress: Progress, warnings: list[str]
) -> tuple[Trajectory, list[str]]:
    """Every model as a frame, on the atoms that all the files have, and the models' names."""
    import mdtraj

    parts = []
    for file in files:
        progress(len(parts) / len(files))
        with quiet():
            parts.append(load(file))
    names = []
    stems = [file.name.removesuffix(".gz").rpartition(".")[0] for file in files]
    for file, stem, part in zip(files, stems, parts, strict=True):
        stem = stem if stems.count(stem) == 1 else file.name
        names += [f"{stem} {n + 1}" for n in range(len(part))] if len(part) > 1 else [stem]
    warnings += [message for part in parts for message in part.warnings]
    if len(parts) == 1:
        return parts[0], names
    topology = parts[0].topology
    atoms = np.array([atom.index for atom in topology.atoms if not atom.residue.is_water])
    places = np.full((len(parts), len(atoms)), -1)
    for own, file, part in zip(places, files, parts, strict=True):
        match = match_atoms(topology, atoms, part.topology, file.name)
        own[match.kept] = match.other
    shared = (places >= 0).all(axis=0)
    if not shared.all():
        poorest = files[int((places < 0).sum(axis=1).argmax())]
        warnings.append(
            f"The models were matched by sequence and atom name, and share {shared.sum():,} of "
            f"the {counted(len(atoms), 'atom')} of {files[0].name}. {poorest.name} lacks most."
        )
    xyz = [part.coordinates("all")[:, own[shared]] for own, part in zip(places, parts, strict=True)]
    with quiet():
        joined = load(mdtraj.Trajectory(np.concatenate(xyz) / 10, topology.subset(atoms[shared])))
    return joined, names
