"""Decide which files are parts of one run, in what order, and which frames they repeat."""

from __future__ import annotations

import re
from bisect import bisect_left
from itertools import pairwise

import numpy as np

from mdwidgets.arrays import Floats
from mdwidgets.errors import FileError
from mdwidgets.io.formats.kinds import natural_key
from mdwidgets.io.formats.stamps import Stamps
from mdwidgets.io.trajectory.sources import Source
from mdwidgets.io.trajectory.spec import Options, Piece
from mdwidgets.text import counted, format_time, listed

Run = list[Piece]

_PART = re.compile(r"(part|seg|segment|chunk|restart|cont)[-_. ]?[0-9]+", re.IGNORECASE)
_PROBE_ATOMS = 32
_SEARCH_SECONDS = 0.5  # for all files together, by the readers' own rough costs
_MAX_RESTARTS = 1000


class Joiner:
    """Joins the sources on construction.

    Attributes
    ----------
    pieces
        The frames to use, in order.
    clocks
        Each source's stamps, or None where they cannot be trusted.
    """

    def __init__(self, sources: list[Source], options: Options) -> None:
        readers = [source.reader for source in sources]
        self._sources, self._readers, self._options = sources, readers, options
        self.notes: list[str] = []
        self.warnings: list[str] = []
        self.clocks = [
            None if reader.stamps is None or reader.stamps.stalls else reader.stamps
            for reader in readers
        ]
        self._within = [self._split(source) for source in range(len(readers))]
        order = self._natural_order()
        runs, warnings = self._join(order)
        if len(runs) > 1 and (by_time := self._order_by_time(order)) != order:
            trial = self._join(by_time)
            if len(trial[0]) == 1:
                order, (runs, warnings) = by_time, trial
        self.pieces = [piece._replace(run=n) for n, run in enumerate(runs) for piece in run]
        self.warnings += warnings
        self._explain(order, len(runs))

    def _split(self, source: int) -> list[Run]:
        """A file's own runs. It has several pieces if its clock goes back."""
        reader, clock = self._readers[source], self.clocks[source]
        restarts = clock.restarts() if clock else []
        if 0 < len(restarts) <= _MAX_RESTARTS:
            runs: list[Run] = []
            for start, stop in pairwise([0, *restarts, reader.n_frames]):
                piece = Piece(source, start, stop)
                place = self._same_moment(runs[-1], piece) if runs else None
                if place and self._identical(*place, piece):
                    runs[-1] = self._overlapped(runs[-1], piece, place)
                else:
                    runs.append([piece])
            if len(runs) == 1 or self._options.runs != "auto":
                return runs
        if restarts:
            self.clocks[source] = None
            if self._options.timestep is None:
                self.warnings.append(
                    f"The clock of {reader.name} restarts or repeats at frame {restarts[0]:,}, so "
                    "its times are not used. Pass timestep= if it is one evenly spaced run, or "
                    "runs='independent' if each restart begins a new run."
                )
        return [[Piece(source, 0, reader.n_frames)]]

    def _natural_order(self) -> list[int]:
        """A list in alphabetical order was sorted by a program, which puts 10 before 2."""
        order = list(range(len(self._readers)))
        paths = [reader.file.path for reader in self._readers if reader.file]
        names = list(map(str, paths))
        if not self._options.sort_files or len(paths) < len(order):
            return order
        if names == sorted(names) or paths == sorted(paths) or self._named_as_parts(order):
            order.sort(key=lambda source: natural_key(paths[source]))
        return order

    def _order_by_time(self, order: list[int]) -> list[int]:
        if not (self._options.sort_files and all(self.clocks)):
            return order
        return sorted(order, key=lambda source: self._time(source, 0))

    def _join(self, order: list[int]) -> tuple[list[Run], list[str]]:
        runs: list[Run] = []
        warnings: list[str] = []
        for own in (run for source in order for run in self._within[source]):
            joined = None
            for n in self._candidates(runs, own[0]):
                if joined := self._continued(runs[n], own[0], warnings):
                    runs[n] = joined + [p._replace(shift=joined[-1].shift) for p in own[1:]]
                    break
            if not joined and runs and self._options.runs == "continuous":
                shift = self._shift_after(runs[-1][-1], own[0], 1)
                runs[-1] = runs[-1] + [piece._replace(shift=shift) for piece in own]
            elif not joined:
                runs.append(own)
        return runs, warnings

    def _candidates(self, runs: list[Run], piece: Piece) -> list[int]:
        """The runs that a piece may continue: the last, or any that ends when the last does."""
        if not runs or self._options.runs == "independent":
            return []
        ends = {n: (run[-1].source, run[-1].stop - 1) for n, run in list(enumerate(runs))[-64:]}
        last = len(runs) - 1
        if not (all(self.clocks) and self._starts_later(runs[last], piece)):
            return [last]
        level = [
            n for n, end in reversed(ends.items()) if self._time(*end) == self._time(*ends[last])
        ]
        return sorted(level, key=lambda n: self._distance(*ends[n], piece.source, piece.start))

    def _continued(self, run: Run, piece: Piece, warnings: list[str]) -> Run | None:
        """The run with the piece added, if that is where the piece belongs."""
        last, name = run[-1], self._readers[piece.source].name
        clock = self.clocks[piece.source]
        if clock and self.clocks[last.source] and self._starts_later(run, piece):
            piece = piece._replace(shift=last.shift)
            place = self._same_moment(run, piece)
            if place and (self._identical(*place, piece) or self._resembles(run, place, piece)):
                return self._overlapped(run, piece, place)
            gap = self._time(piece.source, piece.start) - self._time(last.source, last.stop - 1)
            step = max(clock.step[0], self._last_step(last))
            slack = clock.error(self._time(piece.source, piece.start))
            if gap > 0 or slack > step > 0:
                if step and gap > 1.5 * step + slack:
                    warnings.append(
                        f"{name} starts {format_time(gap, 6)} after the file before it ends, but "
                        f"frames are {format_time(step, 6)} apart. A part may be missing. They are "
                        "read as one run; pass runs='independent' if they are separate."
                    )
                return [*run, piece]
            if self._options.runs == "auto":
                warnings.append(
                    f"{name} overlaps the file before it in time but does not continue it. Pass "
                    "runs='continuous' or runs='independent' to say which is meant."
                )
            return None
        if all(reader.n_frames == 1 for reader in self._readers):
            return [*run, piece]  # snapshots
        if place := self._repeated_tail(run, piece):
            shift = self._shift_after(last._replace(stop=place[1] + 1), piece, 0)
            return self._overlapped(run, piece._replace(shift=shift), place)
        if self._identical(run[0].source, run[0].start, piece):
            final = piece._replace(start=piece.stop - 1)
            if self._identical(last.source, last.stop - 1, final):
                warnings.append(
                    f"{name} seems to repeat the file before it, so frames count twice."
                )
        elif not clock and self._named_as_parts([last.source, piece.source]):
            return [*run, piece]
        return None

    def _overlapped(self, run: Run, piece: Piece, place: tuple[int, int]) -> Run:
        """Join a piece whose first frame repeats `place`. The later version of a frame is kept."""
        if not self._options.drop_overlap:
            return [*run, piece]
        source, frame = place
        n = max(n for n, p in enumerate(run) if p.source == source and p.start <= frame < p.stop)
        if piece.stop - piece.start < _length(run[n:]) - (frame - run[n].start):
            return run  # the piece ends before the run does, and adds nothing
        return [p for p in (*run[:n], run[n]._replace(stop=frame), piece) if p.stop > p.start]

    def _starts_later(self, run: Run, piece: Piece) -> bool:
        first = self._on_last_clock(run)[0]
        return self._time(piece.source, piece.start) > self._time(first.source, first.start)

    def _on_last_clock(self, run: Run) -> Run:
        return [p for p in run if p.shift == run[-1].shift and self.clocks[p.source]]

    def _same_moment(self, run: Run, piece: Piece) -> tuple[int, int] | None:
        """The run's (source, frame) that has the time of the piece's first frame, or the next."""
        clock, time = self.clocks[piece.source], self._time(piece.source, piece.start)
        if clock is None or not self._starts_later(run, piece):
            return None
        slack = float(clock.error(time)) + 1e-9
        for part in self._on_last_clock(run):
            low, high = (self._first_from(part, t) for t in (time - slack, time + slack))
            if low < part.stop:
                # Where the stamps are too coarse to tell, the coordinates decide.
                for frame in range(low, min(high, low + 64)):
                    if self._identical(part.source, frame, piece):
                        return part.source, frame
                coarse = slack > self._last_step(part) > 0 and high == part.stop
                return None if coarse else (part.source, low)
        return None

    def _first_from(self, part: Piece, time: float) -> int:
        frames = range(part.start, part.stop)
        return part.start + bisect_left(frames, time, key=lambda f: self._time(part.source, f))

    def _repeated_tail(self, run: Run, piece: Piece) -> tuple[int, int] | None:
        """Without clocks: where the run's last frames are the same as the piece's first."""
        last = run[-1]
        own, other = self._sources[last.source], self._sources[piece.source]
        probe = min(_PROBE_ATOMS, own.n_atoms)
        seconds = own.reader.seconds_per_frame(own.stored(np.arange(probe))[0])
        reach = int(_SEARCH_SECONDS / len(self._readers) / seconds)
        reach = min(max(reach, 50), 50_000, piece.stop - piece.start, last.stop - last.start)
        try:
            tail = own.read(np.arange(last.stop - reach, last.stop), probe).xyz
            change = np.abs(tail - other.read(np.array([piece.start]), probe).xyz).max(axis=(1, 2))
        except FileError:
            return None
        if self._identical(run[0].source, run[0].start, piece):
            return None  # replicas start from the same structure
        for frame in (last.stop - reach + np.argsort(change, kind="stable")[:3]).tolist():
            final = piece._replace(start=piece.start + last.stop - 1 - frame)
            if self._identical(last.source, frame, piece) and self._identical(
                last.source, last.stop - 1, final
            ):
                return last.source, frame
        return None

    def _resembles(self, run: Run, place: tuple[int, int], piece: Piece) -> bool:
        """A restart from a checkpoint need not repeat the frames exactly, but starts nearby."""
        if self._options.runs == "continuous":
            return True
        source, frame = place
        start, end = self._time(run[0].source, run[0].start), run[-1].stop - 1
        if 2 * self._time(*place) < start + self._time(run[-1].source, end):
            return False  # more likely a replica with a little more equilibration cut off
        usual = self._distance(source, frame, source, max(frame - 1, 0))
        return self._distance(source, frame, piece.source, piece.start) <= 2 * usual

    def _identical(self, source: int, frame: int, piece: Piece) -> bool:
        alike = type(self._readers[source]) is type(self._readers[piece.source])
        change = self._frame(source, frame) - self._frame(piece.source, piece.start)
        return bool(np.abs(change).max() <= (1e-4 if alike else 0.011))  # XTC and GRO round to 0.01

    def _distance(self, source: int, frame: int, other: int, other_frame: int) -> float:
        """The median, which atoms that cross the box do not disturb."""
        change = self._frame(source, frame) - self._frame(other, other_frame)
        return float(np.median(np.abs(change)))

    def _frame(self, source: int, frame: int) -> Floats:
        try:
            xyz = self._sources[source].read(np.array([frame])).xyz
        except FileError:  # reported when the frame is wanted
            xyz = np.full(1, np.nan, np.float32)
        return np.where(np.isfinite(xyz), xyz, np.nan)

    def _time(self, source: int, frame: int) -> float:
        clock = self.clocks[source]
        return float(clock.at(np.array([frame]))[0]) if clock else np.nan

    def _last_step(self, piece: Piece) -> float:
        clock: Stamps | None = self.clocks[piece.source]
        return float(clock.cut(piece.start, piece.stop)[2][-1]) if clock else 0.0

    def _shift_after(self, last: Piece, piece: Piece, steps: int) -> float:
        """What makes the piece's clock start `steps` frames after the end of `last`."""
        end = self._time(last.source, last.stop - 1) + last.shift
        step = self._last_step(last) or self._last_step(piece)
        shift = end + steps * step - self._time(piece.source, piece.start)
        return shift if np.isfinite(shift) else 0.0

    def _named_as_parts(self, sources: list[int]) -> bool:
        """Whether the paths differ only in a number after a word such as "part"."""
        files = [self._readers[source].file for source in sources]
        paths = {str(file.path) for file in files if file}
        return len(paths) == len(sources) and len({_PART.sub("\0", p) for p in paths}) == 1

    def _explain(self, order: list[int], n_runs: int) -> None:
        files = counted(len(order), "file" if self._readers[0].file else "trajectory part")
        if order != sorted(order):
            names = listed([self._readers[source].name for source in order])
            self.notes.append(f"Read in the order {names} (sort_files=False turns this off).")
        if dropped := sum(reader.n_frames for reader in self._readers) - _length(self.pieces):
            self.notes.append(
                f"Left out {counted(dropped, 'frame')} that a restart repeats "
                "(drop_overlap=False turns this off)."
            )
        if self._options.runs == "auto" and len(order) > 1:
            self.notes.append(
                f"Took the {files} for parts of one run (runs='independent' overrules this)."
                if n_runs == 1
                else f"Took the {files} for {n_runs:,} independent runs, as they do not continue "
                "one another (runs='continuous' overrules this)."
            )


def _length(pieces: list[Piece]) -> int:
    return sum(piece.stop - piece.start for piece in pieces)
