"""Everything that a trajectory is made from. It is small, so it is what gets pickled."""

from __future__ import annotations

import hashlib
from dataclasses import dataclass, fields
from typing import NamedTuple

from mdwidgets.checks import Setting, check_choice, check_flag, check_float
from mdwidgets.io.formats.base import Reader
from mdwidgets.io.formats.files import SourceFile
from mdwidgets.io.system.topology import TopologyTable

RUNS = ("auto", "continuous", "independent")


@dataclass(frozen=True)
class Options:
    """The keyword arguments of `load`, which documents them."""

    timestep: float | None = None
    runs: str = "auto"
    make_whole: bool = True
    drop_overlap: bool = True
    drop_partial: bool = True
    sort_files: bool = True
    tidy_topology: bool = True

    def __post_init__(self) -> None:
        object.__setattr__(self, "runs", check_choice("runs", self.runs, RUNS))
        if self.timestep is not None:
            object.__setattr__(self, "timestep", check_float("timestep", self.timestep))
        for option in fields(self)[2:]:
            value = check_flag(option.name, getattr(self, option.name))
            object.__setattr__(self, option.name, value)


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


SETTINGS: dict[str, Setting] = {}
