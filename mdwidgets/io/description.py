"""Reopen a trajectory from its description."""

from collections.abc import Mapping
from typing import Any

from mdwidgets.errors import FileError
from mdwidgets.io.loading import load
from mdwidgets.io.trajectory import Trajectory


def reopen(description: Mapping[str, Any]) -> Trajectory:
    """The trajectory that `Trajectory.describe` described."""
    if not description["files"]:
        raise FileError("The trajectory was in memory, not in a file.")
    top = description["topology"]
    root = load([file["path"] for file in description["files"]], top and top["path"])
    frames = description["frames"]
    if isinstance(frames, Mapping):
        frames = range(frames["start"], frames["stop"], frames["step"])
    return root.take(frames, description["weights"])


def matches(description: Mapping[str, Any], traj: Trajectory) -> bool:
    """Whether `traj` holds the frames described."""
    own = traj.describe()
    return all(own[key] == description[key] for key in ("fingerprint", "frames"))


def python_code(description: Mapping[str, Any]) -> str:
    """An expression that recreates the trajectory."""
    files, top = [file["path"] for file in description["files"]], description["topology"]
    return f"mdw.load({files!r}, top={top and top['path']!r})" if files else "traj"
