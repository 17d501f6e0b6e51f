"""The opened files behind a trajectory and all its views."""

from __future__ import annotations

import threading
from collections import OrderedDict
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

import numpy as np

from mdwidgets.arrays import Bytes, Floats, Ints
from mdwidgets.errors import DataError, FileError, warn
from mdwidgets.io.formats.base import Chunk
from mdwidgets.io.formats.files import SourceFile
from mdwidgets.io.formats.kinds import stem
from mdwidgets.io.system import survey
from mdwidgets.io.system.molecules import Molecules, Repair
from mdwidgets.io.trajectory import blocks
from mdwidgets.io.trajectory.frames import Frames, as_array
from mdwidgets.io.trajectory.joining import Joiner
from mdwidgets.io.trajectory.opening import open_spec
from mdwidgets.io.trajectory.spec import LoadSpec
from mdwidgets.io.trajectory.timeline import Timeline
from mdwidgets.kernels.periodic import MOVED, STRETCHED
from mdwidgets.runtime.parallel import checkpoint, map_tasks
from mdwidgets.runtime.progress import Progress, ProgressCallback

FARTHEST = 1e7
"""A coordinate beyond this many Å comes from a run that blew up, like one that is not a number."""

_CHUNK_BYTES, _CHUNK_SECONDS = 2**22, 0.02
_SAMPLES = 5

# glibc returns freed memory to the system, to be faulted in again for the next chunk, unless it
# has seen a larger block freed. This one is never touched, so it costs nothing.
np.empty(6 * _CHUNK_BYTES, np.uint8)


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

    def frames_at_a_time(self) -> int:
        """Few enough to stay in the processor's cache, and to be cancelled promptly."""
        slowest = max((reader for reader, _ in self.sources), key=lambda reader: reader.seconds)
        most = min(_CHUNK_BYTES / (12 * len(self.atoms) + 36), _CHUNK_SECONDS / slowest.seconds)
        return max(int(most), slowest.least_frames)


class Dataset:
    """Reads, joins and repairs the sources of a spec."""

    def __init__(self, spec: LoadSpec) -> None:
        self.spec = spec
        opened = open_spec(spec)
        self._readers, self._atom_maps = opened.readers, opened.atom_maps
        self.columns, self.n_atoms = opened.columns, len(opened.columns.atoms)
        joiner = Joiner(self._readers, spec.options)
        self.timeline = Timeline(
            spec.pieces or joiner.pieces, self._readers, joiner.clocks, spec.options.timestep
        )
        self.n_frames = self.timeline.n_frames
        self._notes = [*opened.notes, *joiner.notes, *self.timeline.notes]
        self._warnings = [*opened.warnings, *joiner.warnings]
        self._found: dict[str, str] = {}  # what reading has come across, by kind
        self._plans: OrderedDict[bytes, _Plan] = OrderedDict()
        self._lock = threading.RLock()
        self._key = ""
        self._watched = [f for r in self._readers for f in ((r.file,) if r.file else r.watched)]
        used = [
            self._readers[n].file for n in dict.fromkeys(p.source for p in self.timeline.pieces)
        ]
        self.files = tuple(str(file.path) for file in used if file)
        top = [spec.topology] if isinstance(spec.topology, SourceFile) else []
        self.input_files = [str(file.path) for file in (*self._watched, *top)]
        self.name = stem(Path(self.files[0])) if self.files else "in memory"
        self.name += f" +{len(self.files) - 1}" if len(self.files) > 1 else ""
        self._molecules: Molecules | None = None
        self._survey(opened.structure)
        self._check(range(len(self._readers)))

    @property
    def notes(self) -> tuple[str, ...]:
        """What was repaired or assumed, so far."""
        return (*self._notes, *filter(None, [self._found.get("moved")]))

    @property
    def warnings(self) -> tuple[str, ...]:
        """The doubts, so far."""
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
        return self.key + "".join({file.state() for file in self._watched} & {"changed", "gone"})

    def locate(self, frame: int) -> tuple[str | None, int, int]:
        """A frame's file, its place there, and its run."""
        piece, index = self.timeline.place(frame)
        file = self._readers[piece.source].file
        return str(file.path) if file else None, index, piece.run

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
            xyz = self._whole(plan, as_array(frames[span]), dense)
            target[span if rows is None else rows[span]] = xyz

        map_tasks(fill, range(0, len(frames), step), progress)
        return out

    def close(self) -> None:
        """Free temporary files and cached frames."""
        for reader in self._readers:
            reader.close()
            if reader.slow:
                blocks.forget(reader)

    def _whole(self, plan: _Plan, frames: Ints, dense: bool) -> Floats:
        chunk = self._stored(plan, frames, dense)
        if not _sound(chunk.xyz):
            bad = next(int(f) for f, xyz in zip(frames, chunk.xyz, strict=True) if not _sound(xyz))
            raise self._blown_up(plan, bad)
        if plan.repair:
            self._note_outcomes(plan.repair.apply(chunk), frames)
        return chunk.xyz if plan.columns is None else chunk.xyz.take(plan.columns, axis=1)

    def _stored(self, plan: _Plan, frames: Ints, dense: bool = False) -> Chunk:
        """Frames in ascending order, as the files hold them."""
        parts, sources = [], []
        try:
            for source, own in self._by_piece(frames):
                sources.append(source)
                reader, order = plan.sources[source]
                xyz, boxes = reader.read(own, dense)
                parts.append(Chunk(xyz if order is None else xyz.take(order, axis=1), boxes))
        finally:  # afterwards, to catch a change during the read and to explain any failure
            self._check(sources)
        return (
            parts[0] if len(parts) == 1 else Chunk(*map(np.concatenate, zip(*parts, strict=True)))
        )

    def _by_piece(self, frames: Ints) -> Iterator[tuple[int, Ints]]:
        edges, pieces = self.timeline.edges, self.timeline.pieces
        for n, (a, b) in enumerate(pairwise(np.searchsorted(frames, edges).tolist())):
            if b > a:
                yield pieces[n].source, frames[a:b] + (pieces[n].start - edges[n])

    def _plan(self, selected: Ints, repaired: bool = True) -> _Plan:
        with self._lock:
            key = selected.tobytes()
            if repaired and key in self._plans:
                self._plans.move_to_end(key)
                return self._plans[key]
            repair = self._molecules.repair(selected) if self._molecules and repaired else None
            atoms = repair.atoms if repair else np.sort(selected)
            sources = []
            for reader, atom_map in zip(self._readers, self._atom_maps, strict=True):
                own = atoms if atom_map is None else atom_map[atoms]
                sources.append(
                    (blocks.BlockReader(reader, np.sort(own)), _order(np.sort(own), own))
                )
            plan = _Plan(atoms, _order(atoms, selected), repair, sources)
            if repaired:
                self._plans[key] = plan
                if len(self._plans) > 8:
                    self._plans.popitem(last=False)
            return plan

    def _survey(self, structure: Chunk | None) -> None:
        frames, samples = self._samples()
        self.system = survey.find_system(self.columns.to_mdtraj(), samples, structure)
        self._notes += survey.assumptions(self.system)
        table = self.system.residues
        if isinstance(self.spec.topology, SourceFile) and survey.implausible(table, samples):
            self._warnings.append(
                f"Most backbone bonds have impossible lengths, so {self.spec.topology.name} "
                "probably lists other atoms than the trajectory, or the same in another order."
            )
            return
        boxed = np.flatnonzero(samples.boxes.any(axis=1))
        if len(boxed) and self.spec.options.make_whole:
            first = slice(boxed[0], boxed[0] + 1)
            self._molecules = Molecules(self.system, Chunk(*(a[first].copy() for a in samples)))
            repair = self._molecules.repair(self._molecules.polymer_atoms)
            outcomes = repair.apply(Chunk(samples.xyz.take(repair.atoms, axis=1), samples.boxes))
            self._note_outcomes(outcomes, frames, announce=False)
        elif (torn := survey.torn(table, samples.xyz)).any():
            self._found["torn"] = _torn_message(
                int(frames[torn][0]),
                "make_whole is off" if len(boxed) else "the file has no box to repair it with",
            )

    def _samples(self) -> tuple[Ints, Chunk]:
        """All atoms of a few frames from end to end, and of the first pieces' starts, if sound."""
        count = min(_SAMPLES, 1 + 10**6 // self.n_atoms)
        spread = np.linspace(0, self.n_frames - 1, count).astype(np.int64)
        plan = self._plan(np.arange(self.n_atoms), repaired=False)
        sound = {}
        for frame in np.union1d(spread, self.timeline.edges[:-1][: 4 * count]).tolist():
            with suppress(FileError):  # damage is reported when its frame is wanted
                chunk = self._stored(plan, np.array([frame]))
                sound[frame] = Chunk(
                    np.where(abs(chunk.xyz) < FARTHEST, chunk.xyz, np.nan), chunk.boxes
                )
        sound = {f: chunk for f, chunk in sound.items() if _sound(chunk.xyz)} or sound
        if not sound:
            self._stored(plan, np.array([0]))
        return np.array(list(sound)), Chunk(*map(np.concatenate, zip(*sound.values(), strict=True)))

    def _note_outcomes(self, outcomes: Bytes, frames: Ints, announce: bool = True) -> None:
        seen = np.bitwise_or.reduce(outcomes)
        if seen & MOVED:
            self._found["moved"] = (
                "Made molecules whole across the periodic box, and kept chains together "
                "(make_whole=False turns this off)."
            )
        if seen & STRETCHED and "torn" not in self._found:
            message = _torn_message(
                int(frames[outcomes & STRETCHED != 0][0]),
                "its box does not repair it, as happens when frames are fitted before they are "
                "made whole",
            )
            if self._found.setdefault("torn", message) is message and announce:
                warn(message)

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
    return bool(xyz.max() < FARTHEST and xyz.min() > -FARTHEST)


def _order(ascending: Ints, wanted: Ints) -> Ints | None:
    """Where the wanted atoms lie among the ascending ones, or None if they are the same."""
    return None if np.array_equal(ascending, wanted) else np.searchsorted(ascending, wanted)


def _torn_message(frame: int, reason: str) -> str:
    return (
        f"A molecule is split in frame {frame:,}, and perhaps in others, and {reason}. Results "
        "for such frames are wrong. Use the original trajectory, or make it whole before fitting "
        "(gmx trjconv -pbc mol, or cpptraj's autoimage)."
    )


_revived: OrderedDict[tuple[str, ...], Dataset] = OrderedDict()
_revived_lock = threading.Lock()


def revive(spec: LoadSpec, key: str) -> Dataset:
    """The dataset of an unpickled trajectory. A process opens its files once, not once a task."""
    if not spec.on_disk:
        return Dataset(spec)
    files = [file for file in (*spec.sources, spec.topology) if isinstance(file, SourceFile)]
    place = (key, *(str(file.path) for file in files))
    with _revived_lock:
        if place not in _revived:
            for file in files:
                file.check()
            _revived[place] = Dataset(spec)
        _revived.move_to_end(place)
        if len(_revived) > 16:
            _revived.popitem(last=False)
        return _revived[place]
