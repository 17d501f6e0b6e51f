"""An Explorer's settings, selection and results as one saved file."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mdwidgets.analysis.result import Result, read_saved
from mdwidgets.errors import FileError, InputError, warn
from mdwidgets.io import Trajectory, reopen
from mdwidgets.io.archive import record
from mdwidgets.io.atomic import PathLike


@record("explorer.tab")
@dataclass(frozen=True, eq=False)
class SavedTab:
    """A tab's traits, its result if it had one, and the reduction that it analysed, if any.

    `current` says that the result was complete and matched the traits.
    """

    state: Mapping[str, Any]
    result: Result | None
    reduction: Any
    current: bool


@record("explorer.cut")
@dataclass(frozen=True)
class Cut:
    """The `frames` dropped from the start of each of the `runs`, which are (start, stop) pairs."""

    frames: tuple[int, ...]
    runs: tuple[tuple[int, int], ...]


@record("explorer.session")
@dataclass(frozen=True, eq=False)
class Session:
    """`trajectory` is a description. `measurements` is as `pack_measurements` gives it."""

    trajectory: Mapping[str, Any]
    tab: str
    selected_frames: Any
    tabs: Mapping[str, SavedTab]
    measurements: Mapping[str, Any] | None
    cut: Cut | None = None


def read_session(path: PathLike, moved: Any) -> tuple[Session, Trajectory | None, str]:
    """The session, its trajectory if that can be had, and otherwise the reason why not."""
    session = read_saved(path)
    if not isinstance(session, Session):
        raise FileError(
            f"{path} was not saved by an Explorer. Open a single result with mdw.load_result(), "
            "or give its file to that method's widget."
        )
    try:
        return session, reopen(session.trajectory, moved, folders=[Path(path).parent]), ""
    except InputError as error:
        if moved is not None:
            raise
        reason = f"{error} The results are shown without it; Explorer.load takes trajectory=."
    warn(reason)
    return session, None, reason


def pack_measurements(table: Any) -> dict[str, Any] | None:
    """A table of measurements in a form that can be saved."""
    if table is None:
        return None
    if isinstance(table, str | Path):
        return {"path": str(Path(table).expanduser().resolve())}
    if isinstance(table, list | tuple) and all(
        isinstance(part, str | Path) or hasattr(part, "columns") for part in table
    ):
        return {"parts": [pack_measurements(part) for part in table]}
    import pandas

    frame = pandas.DataFrame(table)
    index = frame.index
    if index.name is not None or (index.is_unique and list(index) != list(range(len(index)))):
        frame = frame.reset_index(names=index.name or "", allow_duplicates=True)  # the rows' labels
    frame = frame.astype(object)
    frame = frame.where(frame.notna(), None).rename(columns=str)
    return {"columns": frame.to_dict("list")}


def unpack_measurements(packed: Mapping[str, Any] | None) -> Any:
    """The reverse of `pack_measurements`."""
    if packed and "parts" in packed:
        return [unpack_measurements(part) for part in packed["parts"]]
    return packed and (packed.get("path") or packed["columns"])
