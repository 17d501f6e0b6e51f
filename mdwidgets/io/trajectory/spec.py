"""Everything that a trajectory is made from. It is small, so it is what gets pickled."""

from __future__ import annotations

import hashlib
from dataclasses import dataclass
from typing import Any, NamedTuple

from mdwidgets.checks import Setting, check_flag, check_settings, number, one_of
from mdwidgets.io.formats.base import Reader
from mdwidgets.io.formats.files import SourceFile
from mdwidgets.io.system.topology import TopologyTable
from mdwidgets.io.trajectory.frames import check_frames


def _check_slice(name: str, value: Any) -> int:
    check_frames(slice(*(value if part == name else None for part in ("start", "stop", "step"))), 1)
    return int(value)


def _slicing(text: str) -> Setting:
    return Setting(_check_slice, text, optional=True, option={"help": text})


SETTINGS: dict[str, Setting] = {
    "start": _slicing(
        "The first frame to read, counted from 0. A negative one counts from the end."
    ),
    "stop": _slicing("Read up to this frame, without it. A negative one counts from the end."),
    "step": _slicing("Read every so many frames."),
    "timestep": Setting(number(), "The time between frames in ps", optional=True),
    "runs": Setting(one_of(("auto", "continuous", "independent")), "How the files are related"),
    "make_whole": Setting(check_flag, "Make molecules whole across the periodic box"),
    "drop_overlap": Setting(check_flag, "Leave out the frames that a restart repeats"),
    "drop_partial": Setting(check_flag, "Leave out a last frame that is cut off"),
    "sort_files": Setting(check_flag, "Put parts in order"),
    "tidy_topology": Setting(check_flag, "Repair alternate locations, residues and elements"),
}


@dataclass(frozen=True)
class Options:
    """The settings of `load` that decide the frames, which a saved result records."""

    timestep: float | None = None
    runs: str = "auto"
    make_whole: bool = True
    drop_overlap: bool = True
    drop_partial: bool = True
    sort_files: bool = True
    tidy_topology: bool = True

    def __post_init__(self) -> None:
        vars(self).update(check_settings(SETTINGS, vars(self)))


class Piece(NamedTuple):
    """Frames `start` to `stop` of a source, their run, and what is added to their times."""

    source: int
    start: int
    stop: int
    run: int = 0
    shift: float = 0.0


@dataclass(frozen=True, eq=False)
class LoadSpec:
    """The sources in the order given, the topology, and how to read them.

    Attributes
    ----------
    topology
        None if the first source has its own.
    atoms
        Which of the sources' atoms the topology describes, if not all.
    pieces
        How the sources were joined, when that is to be repeated rather than inferred.
    """

    sources: tuple[SourceFile | Reader, ...]
    topology: SourceFile | TopologyTable | None
    options: Options
    atoms: tuple[int, ...] | None = None
    pieces: tuple[Piece, ...] | None = None

    @property
    def on_disk(self) -> bool:
        """Whether all frames come from files that can be opened again."""
        return all(isinstance(source, SourceFile) for source in self.sources)

    def key(self) -> str:
        """Equal for specs that give the same frames. The places of the files do not count."""
        top = self.topology
        parts = (
            [source.key for source in self.sources],
            top.key if isinstance(top, SourceFile) else top and top.fingerprint,
            self.options,
            self.atoms,
        )
        return hashlib.sha256(repr(parts).encode()).hexdigest()[:32]
