"""Segments: reading them from residue numbers, and proposing them from secondary structure."""

import numbers
import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import Any

import numpy as np

from mdwidgets.arrays import Bools, Ints, Strings
from mdwidgets.errors import SelectionError
from mdwidgets.io.archive import record
from mdwidgets.text import listed

SegmentsLike = str | Sequence[str | Sequence[Any]]

MOST_WITH_LOOPS = 6
"""A proposal that would have more segments than this leaves out the loops."""

_RANGE = re.compile(r"(?:([^:]+):)?\s*(-?\d{1,9})(?:\s*(?:-|–|\.\.|to)\s*(-?\d{1,9}))?")
_KINDS = dict.fromkeys("HGI", "helix") | dict.fromkeys("EB", "strand")


@record("folding.segment")
@dataclass(frozen=True)
class Segment:
    """A range of residues, such as ``2-9`` or ``B:2-9``: columns `start` to `stop` of a table."""

    name: str
    start: int
    stop: int

    @property
    def phrase(self) -> str:
        """Such as ``residues 2-9`` or ``residue 42``."""
        return f"residue{'s' if self.stop - self.start > 1 else ''} {self.name}"


@dataclass(frozen=True, eq=False)
class Numbering:
    """Each column's residue number and chain name, and whether it has a degree."""

    numbers: Ints
    chains: Strings
    defined: Bools

    def find(self, first: Any, last: Any, chain: str | None = None) -> Segment:
        """The residues numbered `first` to `last`, inclusive."""
        if not all(isinstance(n, numbers.Integral) and n is not True for n in (first, last)):
            raise SelectionError(f"A segment needs two residue numbers, not {first!r}, {last!r}.")
        name = range_name(first, last, chain)
        if first > last:
            raise SelectionError(f"Segment {name} runs backwards. Give the lower number first.")
        spans = self._spans()
        if chain is not None and (not isinstance(chain, str) or chain not in spans):
            raise SelectionError(f"There is no chain {chain!r}. {self._contents()}")
        holders = [
            own
            for own, (low, high) in spans.items()
            if chain in (None, own) and low <= first and last <= high
        ]
        if not holders:
            raise SelectionError(f"Segment {name} reaches outside the chain. {self._contents()}")
        if len(holders) > 1:
            raise SelectionError(
                f"Segment {name} is ambiguous: chains {listed(holders)} have those residues. Name "
                f"the chain, as in '{holders[0]}:{name}' or chain={holders[0]!r}."
            )
        inside = (self.chains == holders[0]) & (self.numbers >= first) & (self.numbers <= last)
        columns = np.flatnonzero(inside)
        if not self.defined[columns].any():
            raise SelectionError(
                f"No residue of segment {name} has a folding degree: a terminus, a gap and the "
                "residues beside a gap have none. Widen the segment."
            )
        if columns[-1] - columns[0] >= len(columns):
            raise SelectionError(
                f"Residues {name} are not consecutive in the file. Split the segment, or renumber."
            )
        name = range_name(first, last, holders[0] if len(spans) > 1 else None)
        return Segment(name, int(columns[0]), int(columns[-1]) + 1)

    def parse(self, segments: SegmentsLike) -> tuple[Segment, ...]:
        """Segments from text such as ``"2-9, B:12-15"``, or from a list of texts or ranges."""
        return tuple(dict.fromkeys(self.find(*parts) for parts in split_segments(segments)))

    def propose(self, dssp: Strings, usable: Bools) -> tuple[Segment, ...]:
        """The helices and strands of a structure, and in a short chain the loops between them."""
        runs = []
        kinds = np.where(usable, [_KINDS.get(letter, "loop") for letter in dssp], "")
        for (kind, _), group in groupby(range(len(kinds)), lambda k: (kinds[k], self.chains[k])):
            if kind:
                runs.append((kind, list(group)))
        chosen = [columns for _, columns in runs if len(columns) > 1]
        if len(chosen) > MOST_WITH_LOOPS:
            chosen = [run for kind, run in runs if kind != "loop" and len(run) > 2] or chosen
        chosen = chosen or [columns for _, columns in runs]
        if len(chosen) == 1 and len(only := chosen[0]) > 1:  # two halves can show an order
            chosen = [only[: len(only) // 2], only[len(only) // 2 :]]
        return tuple(dict.fromkeys(map(self._covering, chosen)))

    def stretches(self, chosen: Bools) -> tuple[Segment, ...]:
        """The chosen columns as segments, which reach across one column that is not chosen."""
        columns = np.flatnonzero(chosen)
        chains = self.chains[columns]
        cuts = 1 + np.flatnonzero((np.diff(columns) > 2) | (chains[1:] != chains[:-1]))
        return tuple(self._covering(own.tolist()) for own in np.split(columns, cuts) if len(own))

    def _covering(self, columns: list[int]) -> Segment:
        own, chain = self.numbers[columns], str(self.chains[columns[0]])
        try:
            return self.find(int(own.min()), int(own.max()), chain)
        except SelectionError:  # numbers out of order cannot name the range, but can label it
            return Segment(f"{chain}:{own[0]}…{own[-1]}", columns[0], columns[-1] + 1)

    def _spans(self) -> dict[str, tuple[int, int]]:
        own = {c: self.numbers[self.chains == c] for c in dict.fromkeys(self.chains.tolist())}
        return {chain: (int(found.min()), int(found.max())) for chain, found in own.items()}

    def _contents(self) -> str:
        spans = self._spans()
        ranges = [
            f"{low} to {high}" + (f" in chain {chain}" if len(spans) > 1 else "")
            for chain, (low, high) in spans.items()
        ]
        return f"The residues are numbered {listed(ranges)}."


def range_name(first: int, last: int, chain: str | None) -> str:
    """``2-9``, ``B:2-9``, or ``7`` for a single residue."""
    return (f"{chain}:" if chain else "") + (f"{first}" if first == last else f"{first}-{last}")


def split_segments(segments: Any) -> list[tuple[Any, Any, str | None]]:
    """The (first, last, chain) of each segment, whether or not such residues exist."""
    if isinstance(segments, np.ndarray):
        segments = segments.tolist()
    items = re.split("[,;]", segments.strip(" ,;")) if isinstance(segments, str) else segments
    if not isinstance(items, Sequence) or not items:
        items = [segments]
    elif not isinstance(items[-1], Sequence):  # one bare (first, last)
        items = [items]
    found: list[tuple[Any, Any, str | None]] = []
    for item in items:
        match item:
            case str() if text := _RANGE.fullmatch(item.strip()):
                found.append((int(text[2]), int(text[3] or text[2]), text[1] and text[1].strip()))
            case (numbers.Integral() as first, numbers.Integral() as last):
                found.append((first, last, None))
            case (str() as chain, numbers.Integral() as first, numbers.Integral() as last):
                found.append((first, last, chain))
            case _:
                raise SelectionError(
                    f"Could not read {item!r:.80} as a segment. Give residue ranges, as in "
                    "'2-9, 12-15', 'B:2-9' or [(2, 9), (12, 15)]."
                )
    return found
