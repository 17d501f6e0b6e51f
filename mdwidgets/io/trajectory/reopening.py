"""Find the trajectory that a description stands for."""

from collections.abc import Iterable
from dataclasses import asdict
from pathlib import Path
from typing import Any

from mdwidgets.errors import FileError, InputError, quiet
from mdwidgets.io.archive import newer_release_error
from mdwidgets.io.atomic import PathLike
from mdwidgets.io.formats.files import SourceFile
from mdwidgets.io.formats.kinds import absolute
from mdwidgets.io.system.topology import TopologyTable
from mdwidgets.io.trajectory.description import EXAMPLES, FORMAT, Description, frames_of
from mdwidgets.io.trajectory.loading import as_trajectory
from mdwidgets.io.trajectory.opening import open_dataset
from mdwidgets.io.trajectory.sources import LoadedReader, content_of
from mdwidgets.io.trajectory.spec import LoadSpec, Options, Piece
from mdwidgets.io.trajectory.view import Trajectory


def reopen(
    description: Description, source: Any = None, *, folders: Iterable[PathLike] = ()
) -> Trajectory:
    """The trajectory that `Trajectory.describe` described, with the same runs, repairs and view.

    Files that have grown since are read as far as they went then.

    Parameters
    ----------
    source
        The same data loaded anew, for when the files have moved or it was in memory. It may be
        the whole trajectory: the view is applied to it.
    folders
        Where else to look for files of the same names.

    Returns
    -------
    Trajectory

    Raises
    ------
    FileError
        If a file has moved or changed, saying which.
    """
    try:
        if description["format"] > FORMAT or description["options"].keys() - asdict(Options()):
            raise newer_release_error("The saved trajectory", "a setting")
        handed = None if source is None else as_trajectory(source).root
        if handed is not None and content_of(handed.describe()) == content_of(description):
            root = handed
        else:
            places = [Path(folder) for folder in folders]
            known = [Path(file) for file in handed._dataset.input_files] if handed else None
            root = _reopened(description, places, known)
        return _viewed(root, description)
    except InputError:
        raise
    except (LookupError, TypeError, ValueError) as error:
        raise FileError(
            f"The saved description of the trajectory is damaged ({error!r})."
        ) from error


def matches(description: Description, traj: Trajectory) -> bool:
    """Whether `traj` has exactly the atoms and frames described, wherever its files now are.

    Returns
    -------
    bool
    """
    own = traj.describe()
    try:
        frames, described = frames_of(own), frames_of(description)
        same = frames == described if type(frames) is type(described) else [*frames] == [*described]
        return same and content_of(own) == content_of(description)
    except (LookupError, TypeError, ValueError):
        return False


def _viewed(root: Trajectory, description: Description) -> Trajectory:
    frames = frames_of(description)
    if frames == range(len(root)) and description["weights"] is None:
        return root
    return root.take(frames, description["weights"])


def _reopened(
    description: Description, folders: list[Path], known: list[Path] | None
) -> Trajectory:
    if not all("path" in record or "trajectory" in record for record in description["files"]):
        raise FileError(
            "The trajectory was in memory, not in a file, so it cannot be reopened. Pass it in."
            if known is None
            else "This is not the trajectory that was analysed, which was in memory."
        )
    sources = tuple(
        LoadedReader(_viewed(_reopened(part, folders, known), part))
        if (part := record.get("trajectory"))
        else _find(record, folders, known)
        for record in description["files"]
    )
    top = description["topology"]
    if top is not None:
        elsewhere = [*folders, *(path.parent for path in known or ())]
        top = (
            _find(top, elsewhere, known, True) if "path" in top else TopologyTable(**top["columns"])
        )
    atoms = description["atoms"] and tuple(description["atoms"])
    pieces = tuple(Piece(*piece) for piece in description["pieces"])
    spec = LoadSpec(sources, top, Options(**description["options"]), atoms, pieces)
    with quiet():  # the result has these warnings already
        return Trajectory(open_dataset(spec))


def _find(
    record: Description, folders: list[Path], known: list[Path] | None, is_topology: bool = False
) -> SourceFile:
    """The recorded file. If the user has handed files in, it must be one of those."""
    path = Path(record["path"])
    name = record["path"].replace("\\", "/").rpartition("/")[2]  # it may come from another system
    places = [*([EXAMPLES / name] if "example" in record else []), path]
    places += [absolute(folder) / name for folder in folders]
    if known is not None:
        places = sorted(known, key=lambda place: place.name != name) + (
            places if is_topology else []
        )
    for place in filter(Path.exists, places):
        try:
            file = SourceFile(place, record["size"])
        except FileError:
            continue
        if file.fingerprint == record["fingerprint"]:
            return file
    if known is not None:
        raise FileError(
            f"This is not the trajectory that was analysed: none of its files has the content of "
            f"{name}. Load the same files, or compute the result again."
        )
    if changed := next(filter(Path.exists, places), None):
        raise FileError(
            f"{changed} has changed since this result was computed. Restore the file, or compute "
            "the result again."
        )
    raise FileError(
        f"{path} has been moved or deleted, or is on another computer. Load the trajectory from "
        "where it is now, and pass it in."
    )
