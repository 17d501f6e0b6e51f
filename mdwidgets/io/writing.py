"""Write trajectories."""

from pathlib import Path
from typing import Any

from mdwidgets.io.atomic import atomic_path


def to_mdtraj(traj: Any, frames: Any, select: Any) -> Any:
    import mdtraj as md

    atoms = traj.select(select, minimum=1)
    xyz = traj.coordinates(atoms, frames) / 10
    return md.Trajectory(xyz, traj.topology.subset(atoms), time=traj.time_of(frames))


def write(traj: Any, path: Any, select: Any, protect: Any, progress: Any) -> None:
    with atomic_path(Path(path), protect) as temporary:
        to_mdtraj(traj, None, select).save(str(temporary))
