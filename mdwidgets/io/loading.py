"""Open trajectories."""

from pathlib import Path
from typing import Any

from mdwidgets.errors import FileError
from mdwidgets.io.dataset import Dataset
from mdwidgets.io.trajectory import Trajectory


def load(source: Any, top: Any = None) -> Trajectory:
    """Open one file, several, or an ``mdtraj.Trajectory``."""
    import mdtraj as md

    if isinstance(source, Trajectory):
        return source
    if isinstance(source, md.Trajectory):
        return Trajectory(Dataset([source], [], None))
    files = [str(Path(f).resolve()) for f in (source if isinstance(source, list) else [source])]
    top = top and str(Path(top).resolve())
    try:
        parts = [md.load(file, top=top) if top else md.load(file) for file in files]
    except (OSError, ValueError) as error:
        raise FileError(str(error)) from error
    return Trajectory(Dataset(parts, files, top))


def as_trajectory(source: Any) -> Trajectory:
    """`source` itself if it is a `Trajectory`, and otherwise ``load(source)``."""
    return load(source)
