"""Trajectories as plain values, which saved results keep and every later release must read.

A description has these keys:

``format``
    1.
``name``, ``n_frames``, ``n_atoms``
    Of the view, for display.
``files``
    A record for each source in the order given: ``path``, ``size`` and ``fingerprint``, and for
    a bundled file its name as ``example``. Data in memory has only a fingerprint.
``topology``
    Such a record, or ``fingerprint`` and ``columns``, or None if the first file has its own.
``atoms``
    The indices in the files of the topology's atoms, or None for all.
``options``, ``pieces``
    The options of `load`, and how the files were joined (see `Piece`).
``frames``, ``weights``
    The view: ``start``, ``stop`` and ``step`` or a list of frames, and a list or None.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import asdict, fields
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mdwidgets.errors import FileError, InputError, quiet
from mdwidgets.io.archive import newer_release_error
from mdwidgets.io.files import SourceFile
from mdwidgets.io.formats import absolute
from mdwidgets.io.loading import as_trajectory, open_trajectory
from mdwidgets.io.recipe import Options, Piece, Recipe
from mdwidgets.io.topology import Columns

if TYPE_CHECKING:
    from mdwidgets.io.atomic import PathLike
    from mdwidgets.io.dataset import Dataset
    from mdwidgets.io.trajectory import Trajectory

FORMAT = 1
EXAMPLES = Path(__file__).resolve().parents[1] / "examples" / "data"

_EXAMPLE_CALLS = {
    ("chignolin-ff96.xtc", "chignolin.pdb"): "chignolin()",
    ("chignolin-ff99sb-ildn.xtc", "chignolin.pdb"): "chignolin('ff99sb-ildn')",
    ("chignolin.pdb",): "chignolin_native()",
}

Description = Mapping[str, Any]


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

    Raises
    ------
    FileError
        If a file has moved or changed, saying which.
    """
    try:
        if description["format"] > FORMAT or description["options"].keys() - asdict(Options()):
            raise newer_release_error("The saved trajectory", "a setting")
        handed = None if source is None else as_trajectory(source).root
        if handed is not None and _content(handed.describe()) == _content(description):
            root = handed
        else:
            places = [Path(folder) for folder in folders]
            known = [Path(file) for file in handed._dataset.input_files] if handed else None
            root = _reopened(description, places, known)
        frames = _frames(description)
        if frames == range(len(root)) and description["weights"] is None:
            return root
        return root.take(frames, description["weights"])
    except InputError:
        raise
    except (LookupError, TypeError, ValueError) as error:
        raise FileError(
            f"The saved description of the trajectory is damaged ({error!r})."
        ) from error


def matches(description: Description, traj: Trajectory) -> bool:
    """Whether `traj` has exactly the atoms and frames described, wherever its files now are."""
    own = traj.describe()
    try:
        frames, described = _frames(own), _frames(description)
        same = frames == described if type(frames) is type(described) else [*frames] == [*described]
        return same and _content(own) == _content(description)
    except (LookupError, TypeError, ValueError):
        return False


def python_code(description: Description) -> str:
    """An expression that recreates the trajectory described. Data in memory is called ``traj``."""
    code, frames = _root_code(description), _frames(description)
    if description["weights"] is not None:
        return f"{code}.take({frames!r}, weights={list(map(float, description['weights']))!r})"
    if not isinstance(frames, range) or frames.step < 0:
        return f"{code}.take({frames!r})"
    total = sum(stop - start for _, start, stop, *_ in description["pieces"])
    stop = "" if frames[-1] + frames.step >= total else frames[-1] + 1
    view = f"{frames.start or ''}:{stop}" + (f":{frames.step}" if frames.step > 1 else "")
    return code if view == ":" else f"{code}[{view}]"


def describe(dataset: Dataset) -> dict[str, Any]:
    """The part of a description that all views share."""
    recipe, top = dataset.recipe, dataset.recipe.topology
    topology = _record(top) if isinstance(top, SourceFile) else None
    if isinstance(top, Columns):
        topology = {"fingerprint": top.fingerprint}
        if recipe.on_disk:
            tables = {f.name: getattr(top, f.name) for f in fields(top)}
            topology["columns"] = {
                name: [row if isinstance(row, str) else list(row) for row in rows]
                for name, rows in tables.items()
            }
    return {
        "format": FORMAT,
        "name": dataset.name,
        "n_atoms": dataset.n_atoms,
        "files": [
            _record(source) if isinstance(source, SourceFile) else {"fingerprint": source.key}
            for source in recipe.sources
        ],
        "topology": topology,
        "atoms": None if recipe.atoms is None else list(recipe.atoms),
        "options": asdict(recipe.options),
        "pieces": [list(piece) for piece in dataset.timeline.pieces],
    }


def _record(file: SourceFile) -> dict[str, Any]:
    record = {"path": str(file.path), "size": file.size, "fingerprint": file.fingerprint}
    return record | {"example": file.name} if file.path.parent == EXAMPLES else record


def _frames(description: Description) -> range | list[int]:
    frames = description["frames"]
    if isinstance(frames, Mapping):
        return range(frames["start"], frames["stop"], frames["step"])
    return list(map(int, frames))


def _content(description: Description) -> tuple[Any, ...]:
    """What decides the coordinates, times and runs, apart from the view."""
    files, options = description["files"], Options(**description["options"])
    return (
        [(files[source]["fingerprint"], *rest) for source, *rest in description["pieces"]],
        description["topology"] and description["topology"]["fingerprint"],
        description["atoms"] and list(description["atoms"]),
        (options.timestep, options.make_whole, options.tidy_topology),
    )


def _reopened(
    description: Description, folders: list[Path], known: list[Path] | None
) -> Trajectory:
    if not all("path" in record for record in description["files"]):
        raise FileError(
            "The trajectory was in memory, not in a file, so it cannot be reopened. Pass it in."
            if known is None
            else "This is not the trajectory that was analysed, which was in memory."
        )
    sources = tuple(_find(record, folders, known) for record in description["files"])
    top = description["topology"]
    if top is not None:
        elsewhere = [*folders, *(path.parent for path in known or ())]
        top = _find(top, elsewhere, known, True) if "path" in top else Columns(**top["columns"])
    atoms = description["atoms"] and tuple(description["atoms"])
    pieces = tuple(Piece(*piece) for piece in description["pieces"])
    with quiet():  # the result has these warnings already
        return open_trajectory(
            Recipe(sources, top, Options(**description["options"]), atoms, pieces)
        )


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


def _root_code(description: Description) -> str:
    files, top = description["files"], description["topology"]
    records = [*files, *filter(None, [top])]
    if not all("path" in record for record in records):
        return "traj"
    chosen, usual = asdict(Options(**description["options"])), asdict(Options())
    options = [f"{name}={value!r}" for name, value in chosen.items() if value != usual[name]]
    if not options and (call := _EXAMPLE_CALLS.get(tuple(r.get("example") for r in records))):
        return f"mdw.examples.{call}"
    paths = [str(record["path"]) for record in files]
    arguments = [repr(paths if paths[1:] else paths[0])]
    arguments += [f"top={str(top['path'])!r}"] if top else []
    return f"mdw.load({', '.join(arguments + options)})"
