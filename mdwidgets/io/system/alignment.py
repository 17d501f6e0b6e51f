"""Pair the residues of two sets of chains by their sequences."""

from __future__ import annotations

from functools import cache
from itertools import product
from typing import NamedTuple

import numpy as np

_SAME, _OTHER, _GAP, _LONGER = 10, -4, 25, 1  # scores, and the costs of opening and extending
_LONG = 20  # so many identical residues are no chance, however long the chains


class Link(NamedTuple):
    """A residue of a chain: its standard name, its number, and whether it is asked for."""

    name: str
    number: int
    wanted: bool


class Strand(NamedTuple):
    """A chain, or what is left of one, with its residues' indices in the topology."""

    name: str
    residues: tuple[int, ...]
    links: tuple[Link, ...]
    whole: bool = True

    def cut(self, span: slice) -> Strand:
        """A part of it."""
        return Strand(self.name, self.residues[span], self.links[span], False)


class _Alignment(NamedTuple):
    pairs: list[tuple[int, int]]
    identical: int


def pair_strands(own: list[Strand], other: list[Strand]) -> dict[int, int]:
    """For each residue of `own` that has one, its counterpart in `other`.

    The most alike chains are paired first. Copies of one chain go by name if both sides use the
    same names, and otherwise in order. The ends that stay free may pair with further chains,
    since one side may have cut a chain that the other has in one piece.
    """
    align = cache(_align)
    names = [{strand.name for strand in side} for side in (own, other)]
    by_name = names[0] <= names[1] or names[1] <= names[0]
    found: dict[int, int] = {}
    while True:
        options = [
            (a, b, alignment)
            for a, b in product(own, other)
            if (a.whole or b.whole) and _convincing(a, b, alignment := align(a.links, b.links))
        ]
        if not options:
            return found
        best = max((option[2] for option in options), key=lambda one: one.identical)
        share = best.identical / len(best.pairs) - 0.02
        a, b, (pairs, _) = min(
            (o for o in options if o[2].identical >= max(0.7 * best[1], share * len(o[2].pairs))),
            key=lambda o: (not (by_name and o[0].name == o[1].name), o[0].residues, o[1].residues),
        )
        found |= {a.residues[i]: b.residues[j] for i, j in pairs}
        own = _without(own, a, pairs[0][0], pairs[-1][0])
        other = _without(other, b, pairs[0][1], pairs[-1][1])


def _without(strands: list[Strand], used: Strand, first: int, last: int) -> list[Strand]:
    ends = (used.cut(slice(first)), used.cut(slice(last + 1, None)))
    return [s for s in strands if s is not used] + [end for end in ends if len(end.links) > 2]


def _convincing(a: Strand, b: Strand, alignment: _Alignment) -> bool:
    pairs, identical = alignment
    shorter = min(len(a.links), len(b.links))
    if not (a.whole and b.whole):
        return identical >= max(0.9 * len(pairs), min(0.9 * shorter, _LONG))
    if identical >= _LONG:
        return identical >= 0.35 * len(pairs)
    return identical >= max(0.5 * shorter, min(shorter, 3))


def _align(a: tuple[Link, ...], b: tuple[Link, ...]) -> _Alignment:
    """Gotoh's alignment, with gaps free at the ends and wherever a side's numbers jump.

    Ties, as in a repeat, go to the residues that are asked for, and then to equal numbers.
    """
    if [link.name for link in a] == [link.name for link in b]:
        return _Alignment([(n, n) for n in range(len(a))], len(a))
    codes = np.unique([link.name for link in a + b], return_inverse=True)[1]
    names, numbers = codes[len(a) :], np.array([link.number for link in b])
    unit = 3 * len(a) + 1  # more than all the bonuses that break ties
    (opening, longer), (down_opening, down_longer) = (unit * _gap_costs(side) for side in (a, b))
    columns = np.arange(len(b) + 1)
    # For each cell: whether it is best reached from above, whether that gap opened just there,
    # and the column at which a gap along its row began.
    from_above, opened = np.ones((2, len(a) + 1, len(columns)), bool)
    began = np.zeros(from_above.shape, np.int32)
    best, down = np.zeros(len(columns), np.int64), np.full(len(columns), -(2**50))
    for i, link in enumerate(a, 1):
        opened[i] = best - down_opening >= down - down_longer
        down = np.maximum(best - down_opening, down - down_longer)
        gain = unit * np.where(names == codes[i - 1], _SAME, _OTHER)
        diagonal = best[:-1] + gain + 2 * link.wanted + (numbers == link.number)
        from_above[i, 1:] = down[1:] > diagonal
        best = np.maximum(down, np.append(down[0], diagonal))
        rising = best + longer[i] * columns
        peak = np.maximum.accumulate(rising)
        across = peak - longer[i] * columns - opening[i]
        starts = np.maximum.accumulate(np.where(rising == peak, columns, 0))
        began[i] = np.where(across > best, starts, columns)
        best = np.maximum(best, across)
    pairs, i, j = [], len(a), len(b)
    while i and (j := int(began[i, j])):
        if from_above[i, j]:
            while not opened[i, j]:
                i -= 1
        else:
            j -= 1
            pairs.append((i - 1, j))
        i -= 1
    return _Alignment(pairs[::-1], sum(a[i].name == b[j].name for i, j in pairs))


def _gap_costs(links: tuple[Link, ...]) -> np.ndarray:
    """(2, residues + 1): what it costs to open and to extend a gap before each residue."""
    joined = np.diff([link.number for link in links]) <= 1
    return np.outer([_GAP, _LONGER], np.concatenate([[0], joined, [0]]))
