"""Read frames from the opened files behind a trajectory and all its views."""

from __future__ import annotations

import threading
from collections import OrderedDict
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

import numpy as np

from mdwidgets.arrays import Floats, Ints
from mdwidgets.errors import DataError, warn
from mdwidgets.io.formats.base import Chunk
from mdwidgets.io.formats.files import SourceFile
from mdwidgets.io.formats.kinds import stem
from mdwidgets.io.system.model import System
from mdwidgets.io.system.molecules import Repair
from mdwidgets.io.system.selection import Selector
from mdwidgets.io.system.survey import Survey
from mdwidgets.io.trajectory import blocks
from mdwidgets.io.trajectory.frames import Frames, as_array
from mdwidgets.io.trajectory.sources import LoadedReader, Source, order_of
from mdwidgets.io.trajectory.spec import LoadSpec
from mdwidgets.io.trajectory.timeline import Timeline
from mdwidgets.runtime.parallel import checkpoint, map_tasks
from mdwidgets.runtime.progress import Progress, ProgressCallback
from mdwidgets.runtime.resources import BLOCK_BYTES

FARTHEST = 1e7
"""A coordinate beyond this many Å comes from a run that blew up, like one that is not a number."""

_CHUNK_SECONDS = 0.02

# glibc returns freed memory to the system, to be faulted in again for the next chunk, unless it
# has seen a larger block freed. This one is never touched, so it costs nothing.
np.empty(6 * BLOCK_BYTES, np.uint8)


@dataclass(frozen=True, eq=False)
class _Plan:
    """How to read one selection.

    `atoms` are read and repaired, and `columns` then picks the selection out of them. Each
    source has a block reader, and an order that takes its atoms to `atoms`.
    """

    atoms: Ints
    columns: Ints | None
    repair: Repair | None
    sources: list[tuple[blocks.BlockReader, Ints | None]]

    @property
    def is_plain(self) -> bool:
        """Whether the atoms that are read are those wanted, in their order."""
        return self.columns is None and all(order is None for _, order in self.sources)

    def frames_at_a_time(self) -> int:
        """Few enough to stay in the processor's cache, and to be cancelled promptly."""
        slowest = max((reader for reader, _ in self.sources), key=lambda reader: reader.seconds)
        most = min(BLOCK_BYTES / (12 * len(self.atoms) + 36), _CHUNK_SECONDS / slowest.seconds)
        return max(int(most), slowest.least_frames)


class Dataset:
    """Reads whole, finite frames from the sources that `open_dataset` has opened and joined."""

    def __init__(
        self,
        spec: LoadSpec,
        system: System,
        survey: Survey,
        sources: list[Source],
        timeline: Timeline,
        notes: list[str],
        warnings: list[str],
    ) -> None:
        self.spec, self.system, self.timeline = spec, system, timeline
        self.selector = Selector(system)
        self._survey, self._sources = survey, sources
        self._readers = [source.reader for source in sources]
        self._notes, self._warnings = notes, warnings
        self._found = survey.found  # what reading has come across, by kind
        self._plans: OrderedDict[bytes, _Plan] = OrderedDict()
        self._lock = threading.RLock()
        self._key = ""
        self._watched = [f for r in self._readers for f in ((r.file,) if r.file else r.watched)]
        used = [self._readers[n] for n in dict.fromkeys(p.source for p in self.timeline.pieces)]
        self._parts: list[Dataset] = [r.dataset for r in used if isinstance(r, LoadedReader)]
        self.files: tuple[str, ...] = tuple(str(r.file.path) for r in used if r.file)
        top = [spec.topology] if isinstance(spec.topology, SourceFile) else []
        self.input_files = [str(file.path) for file in (*self._watched, *top)]
        for part in self._parts:
            self.files = tuple(dict.fromkeys(self.files + part.files))
            self.input_files += part.input_files
        self.name = stem(Path(self.files[0])) if self.files else "in memory"
        self.name += f" +{len(self.files) - 1}" if len(self.files) > 1 else ""
        self._check(range(len(self._readers)))

    @property
    def notes(self) -> tuple[str, ...]:
        """What was repaired or assumed, so far."""
        inherited = (note for part in self._parts for note in part.notes)
        own = (*self._notes, *filter(None, [self._found.get("moved")]))
        return tuple(dict.fromkeys((*inherited, *own)))

    @property
    def warnings(self) -> tuple[str, ...]:
        """The warnings, so far."""
        inherited = (f"In {part.name}: {text}" for part in self._parts for text in part.warnings)
        return (*self.own_warnings, *dict.fromkeys(inherited))

    @property
    def own_warnings(self) -> tuple[str, ...]:
        """The same without those of the loaded trajectories that it joins."""
        self._look_for_growth(self._watched)
        found = [text for kind, text in list(self._found.items()) if kind != "moved"]
        return (*self._warnings, *found)

    @property
    def key(self) -> str:
        """Names the content as it was opened."""
        self._key = self._key or f"{self.spec.key()}{self.timeline.pieces}"
        return self._key

    @property
    def identity(self) -> str:
        """`key`, for as long as the files still hold that content."""
        lost = {file.state() for file in self._watched} & {"changed", "gone"}
        return "".join([self.key, *lost, *(part.identity for part in self._parts)])

    def locate(self, frame: int) -> tuple[str | None, int, int]:
        """A frame's file, its place there, and its run."""
        piece, index = self.timeline.place(frame)
        if isinstance(reader := self._readers[piece.source], LoadedReader):
            place = reader.trajectory.locate(index)
            return place.file, place.index, piece.run
        return str(reader.file.path) if reader.file else None, index, piece.run

    def seconds_per_frame(self, atoms: Ints) -> float:
        """The readers' rough cost."""
        return max(reader.seconds for reader, _ in self._plan(atoms).sources)

    def read(self, atoms: Ints, frames: Frames, progress: ProgressCallback | None) -> Floats:
        """Whole, finite coordinates."""
        plan, rows = self._plan(atoms), None
        backwards = isinstance(frames, range) and frames.step < 0
        if backwards:
            frames = frames[::-1]
        elif not isinstance(frames, range) and (frames[1:] < frames[:-1]).any():
            rows = np.argsort(frames, kind="stable")
            frames = frames[rows]
        step = plan.frames_at_a_time()
        if 0 < len(frames) <= step and rows is None and not backwards:
            checkpoint()
            xyz = self._whole(plan, as_array(frames), dense=False)
            Progress(progress)(1.0)
            return xyz
        out = np.empty((len(frames), len(atoms), 3), np.float32)
        target = out[::-1] if backwards else out
        dense = len(frames) > step and isinstance(frames, range) and frames.step <= 2

        def fill(start: int) -> None:
            span = slice(start, start + step)
            room = out[span] if rows is None and not backwards and plan.is_plain else None
            xyz = self._whole(plan, as_array(frames[span]), dense, room)
            if not np.may_share_memory(xyz, out):
                target[span if rows is None else rows[span]] = xyz

        map_tasks(fill, range(0, len(frames), step), progress)
        return out

    def close(self) -> None:
        """Free temporary files and cached frames."""
        for reader in self._readers:
            reader.close()
            if reader.slow:
                blocks.forget(reader)

    def _whole(self, plan: _Plan, frames: Ints, dense: bool, room: Floats | None = None) -> Floats:
        chunk = self._stored(plan, frames, dense, room)
        if not _sound(chunk.xyz):
            bad = next(int(f) for f, xyz in zip(frames, chunk.xyz, strict=True) if not _sound(xyz))
            raise self._blown_up(plan, bad)
        if plan.repair and (outcomes := plan.repair.apply(chunk)).any():
            for message in self._survey.note(plan.repair, outcomes, frames, chunk.xyz):
                warn(message)
        return chunk.xyz if plan.columns is None else chunk.xyz.take(plan.columns, axis=1)

    def _stored(
        self, plan: _Plan, frames: Ints, dense: bool = False, room: Floats | None = None
    ) -> Chunk:
        """Frames in ascending order, as the files hold them."""
        parts, sources = [], []
        try:
            for source, own in self._by_piece(frames):
                sources.append(source)
                reader, order = plan.sources[source]
                xyz, boxes = reader.read(own, dense, room if len(own) == len(frames) else None)
                parts.append(Chunk(xyz if order is None else xyz.take(order, axis=1), boxes))
        finally:  # afterwards, to catch a change during the read and to explain any failure
            self._check(sources)
        return parts[0] if len(parts) == 1 else Chunk.joined(parts)

    def _by_piece(self, frames: Ints) -> Iterator[tuple[int, Ints]]:
        edges, pieces = self.timeline.edges, self.timeline.pieces
        for n, (a, b) in enumerate(pairwise(np.searchsorted(frames, edges).tolist())):
            if b > a:
                yield pieces[n].source, frames[a:b] + (pieces[n].start - edges[n])

    def _plan(self, selected: Ints) -> _Plan:
        with self._lock:
            if (key := selected.tobytes()) not in self._plans:
                repair = self._survey.repair(selected)
                atoms = repair.atoms if repair else np.sort(selected)
                sources = []
                for source in self._sources:
                    stored, order = source.stored(atoms)
                    sources.append((blocks.BlockReader(source.reader, stored), order))
                self._plans[key] = _Plan(atoms, order_of(atoms, selected), repair, sources)
            self._plans.move_to_end(key)
            if len(self._plans) > 8:
                self._plans.popitem(last=False)
            return self._plans[key]

    def _check(self, sources: range | list[int]) -> None:
        for source in sources:
            self._readers[source].check()
        self._look_for_growth([f for n in sources if (f := self._readers[n].file) and f.grown])

    def _look_for_growth(self, files: list[SourceFile]) -> None:
        for file in files:
            if "grown" not in self._found and file.state() == "grown":
                self._found["grown"] = (
                    f"{file.name} has grown since it was loaded. Only the frames that it had then "
                    "are used; load it again for the new ones."
                )
                warn(self._found["grown"])

    def _blown_up(self, plan: _Plan, bad: int) -> DataError:
        """A strided read may have jumped over the frames where the trouble began."""
        good, jump = -1, 1
        while bad - good > 1:
            frame = max(bad - jump, (good + bad) // 2)
            if _sound(self._stored(plan, np.array([frame])).xyz):
                good = frame
            else:
                bad, jump = frame, 2 * jump
        file, index, _ = self.locate(bad)
        place = f" (frame {index:,} of {Path(file).name})" if file else ""
        return DataError(
            f"Frame {bad:,}{place if index != bad or len(self.files) > 1 else ''} has coordinates "
            "that are not finite, or absurdly large: the run probably blew up there. "
            + (f"Use the frames before it, as traj[:{bad}]." if bad else "Leave it out.")
        )


def _sound(xyz: Floats) -> bool:
    with np.errstate(all="ignore"):
        if np.dot(flat := xyz.ravel(), flat) < FARTHEST**2:  # which nearly always settles it
            return True
    return bool(xyz.max() < FARTHEST and xyz.min() > -FARTHEST)
