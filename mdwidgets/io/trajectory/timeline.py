"""Where each frame of the joined sources lies, in the files and in time."""

from collections.abc import Sequence

import numpy as np

from mdwidgets.arrays import Doubles
from mdwidgets.io.formats.base import Reader
from mdwidgets.io.formats.stamps import STAMP_BYTES, Stamps, simplest
from mdwidgets.io.trajectory.frames import Frames, as_array
from mdwidgets.io.trajectory.spec import Piece
from mdwidgets.runtime.resources import in_blocks
from mdwidgets.text import format_time, listed

_REMEDY = "so axes count frames. Pass timestep= (in ps) for real times."


class Timeline:
    """The pieces laid end to end.

    Attributes
    ----------
    edges
        The frame at which each piece starts, and then the number of frames.
    timestep
        The one time step of all runs in ps, if there is one.
    """

    def __init__(
        self,
        pieces: Sequence[Piece],
        readers: list[Reader],
        clocks: list[Stamps | None],
        timestep: float | None,
    ) -> None:
        self.pieces = tuple(pieces)
        self.edges = np.cumsum([0, *(piece.stop - piece.start for piece in pieces)])
        self.n_frames = int(self.edges[-1])
        is_first = np.diff([piece.run for piece in pieces], prepend=-1) != 0
        self.run_starts: list[int] = self.edges[:-1][is_first].tolist()
        self.notes: list[str] = []
        self.timestep = timestep
        self._stamps = self._joined(clocks)
        if timestep is not None:
            self._stamps = self._evenly(np.zeros(len(self.run_starts)), timestep)
            self.notes.append(f"Times follow the time step given, {format_time(timestep, 6)}.")
        elif self._stamps is None:
            self._explain_absence(readers, clocks)
        else:
            self._find_timestep(self._stamps)
            self._check_for_frame_numbers(readers)

    def time_of(self, frames: Frames) -> Doubles | None:
        """The times of some frames, in ps."""
        if self._stamps is None:
            return None
        times = np.empty(len(frames))
        for block in in_blocks(range(len(frames)), STAMP_BYTES):
            span = slice(block.start, block.stop)
            times[span] = self._stamps.at(as_array(frames[span]))
        return times

    def place(self, frame: int) -> tuple[Piece, int]:
        """A frame's piece, and its number in that piece's source."""
        n = int(np.searchsorted(self.edges, frame, "right")) - 1
        return self.pieces[n], self.pieces[n].start + frame - int(self.edges[n])

    def _joined(self, clocks: list[Stamps | None]) -> Stamps | None:
        columns, quantum = [], 0.0
        for edge, piece in zip(self.edges, self.pieces, strict=False):
            if (clock := clocks[piece.source]) is None:
                return None
            first, start, step = clock.cut(piece.start, piece.stop)
            columns.append((first + edge, start + piece.shift, step))
            quantum = max(quantum, clock.quantum)
        first, start, step = map(np.concatenate, zip(*columns, strict=True))
        stamps = Stamps(first, start, step, self.n_frames, quantum)
        snapshots = self.n_frames == len(self.pieces)
        return None if snapshots and set(stamps.restarts()) - set(self.run_starts) else stamps

    def _evenly(self, starts: Doubles, step: float) -> Stamps:
        return Stamps(np.array(self.run_starts), starts, np.full(len(starts), step), self.n_frames)

    def _find_timestep(self, stamps: Stamps) -> None:
        """If one time step explains every stamp, the times become exactly even."""
        firsts = np.array(self.run_starts)
        lengths = np.diff(firsts, append=self.n_frames)
        if (longest := int(lengths.max())) < 2:
            return
        start, end = stamps.at(firsts[lengths.argmax()] + np.array([0, longest - 1]))
        mean, error = (end - start) / (longest - 1), stamps.error(end) / (longest - 1)
        corners = np.concatenate([stamps.first, stamps.first + stamps.counts - 1])
        given = stamps.at(corners)
        for step in (simplest(mean, error / 2), stamps.step[stamps.counts.argmax()], mean):
            even = self._evenly(stamps.at(firsts), float(step))
            slack = 2 * stamps.error(given) + 1e-3 * step
            if step > 0 and (np.abs(even.at(corners) - given) <= slack).all():
                self.timestep, self._stamps = float(step), even
                return

    def _check_for_frame_numbers(self, readers: list[Reader]) -> None:
        assert self._stamps is not None
        converted = [reader.converted for reader in readers if reader.n_frames > 1]
        if converted and all(converted) and self.timestep == 1 and 0 in self._stamps.start:
            self.timestep = self._stamps = None
            self.notes.append(f"The time stamps are only the frame numbers 0, 1, 2, …, {_REMEDY}")

    def _explain_absence(self, readers: list[Reader], clocks: list[Stamps | None]) -> None:
        if self.n_frames == 1:
            return
        bad = [reader for reader, clock in zip(readers, clocks, strict=True) if clock is None]
        names = listed([reader.name for reader in bad or readers], 3)
        if any(reader.stamps for reader in bad or readers):
            self.notes.append(f"The time stamps of {names} do not advance steadily, {_REMEDY}")
        else:
            self.notes.append(f"No times are recorded in {names}, {_REMEDY}")
