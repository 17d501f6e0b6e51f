"""The TM-score of two conformations of one chain, by the search of Zhang and Skolnick.

The search superposes on every fragment of a few lengths, then again and again on the residues
that land within a cut-off. Starts run side by side in vector lanes. They soon meet on the same
sets of residues, and a set leads to the same scores whoever found it, so each is fitted once.

That costs the square of the length, so alike frames of a long chain take a shortcut. The start
from the whole chain gives a floor under the search's score. Climbing from there to the top of
the score's peak gives a ceiling, as a high score has one peak. The search runs only if the two
are far apart, and then only until it comes within `SLACK` of the ceiling.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mdwidgets.arrays import Bytes, Floats, Ints
from mdwidgets.kernels.compiling import compiled, inlined, kernel
from mdwidgets.kernels.simd import LANES, bits, load, maximum, splat, store
from mdwidgets.kernels.tm_fit import TERMS, WORD, fit, refit, score, select, sum_sets, sum_weighted

ROUNDS = 20
LONG_CHAIN = 100
"""Residues from which the shortcut is tried."""
ONE_PEAK = 0.8
"""The least score that is taken for the only peak. Two equal domains give two below 0.75."""
SLACK = 0.001
"""How far the shortcut may be from the search."""


class Workspace(NamedTuple):
    """Scratch arrays for one thread and one chain length."""

    shortcut: bool
    lengths: Ints  # of the fragments, longest first
    offsets: Ints  # each length's first column in `sums`, then the number of starts
    terms: Floats
    sums: Floats
    squares: Floats
    found: Floats
    spare: Floats
    sets: Floats  # every distinct set so far, a column each, in order of discovery
    rounds: NDArray[np.int32]  # the round in which each set is fitted
    slots: NDArray[np.int32]  # each set's place in `table`
    table: NDArray[np.int32]  # open hash table of columns of `sets`; -1 is empty


def standard_d0(residues: int) -> float:
    """The distance scale in Å that makes the score of unrelated folds independent of length."""
    return 0.5 if residues <= 21 else 1.24 * (residues - 15) ** (1 / 3) - 1.8


def workspace_bytes(residues: int) -> int:
    """An upper bound on the size of a `workspace`."""
    return 4 * 5 * residues * ROUNDS * (residues // WORD + 7)


def workspace(residues: int) -> Workspace:
    """Allocate what `tm_score` needs."""
    # Like the TMscore program, halve at most four times before going to fragments of four.
    lengths = [residues >> k for k in range(5) if residues >> k > 4] + [min(4, residues)]
    offsets = np.cumsum([0] + [residues - length + 1 for length in lengths], dtype=np.int64)
    starts, words = int(offsets[-1]), -(-residues // WORD)
    capacity = starts * ROUNDS + LANES
    terms = _aligned(TERMS, residues + LANES)
    terms[0, :residues] = 1
    return Workspace(
        residues >= LONG_CHAIN,
        np.array(lengths, np.int64),
        offsets,
        terms,
        _aligned(TERMS, starts + 2 * LANES),
        _aligned(residues, LANES),
        _aligned(words, LANES),
        np.zeros(LANES, np.float32),
        _aligned(words, capacity),
        np.zeros(capacity, np.int32),
        np.zeros(capacity, np.int32),
        np.full(2 << capacity.bit_length(), -1, np.int32),
    )


@kernel
def tm_pairs(
    xyz: Floats,
    first: Ints,
    second: Ints,
    d0: float,
    work: Workspace,
    stop: Bytes,
) -> Floats:
    """The TM-score of frame ``first[k]`` to frame ``second[k]`` of `xyz`, for every k."""
    scores = np.ones(len(first), np.float32)
    for k in range(len(first)):
        if stop[0]:
            break
        if first[k] != second[k]:
            scores[k] = tm_score(xyz, first[k], second[k], d0, np.inf, work)
    return scores


# Nothing is allocated here, so the workspace's arrays need no counting of references.
@compiled(_nrt=False)
def tm_score(xyz: Any, i: int, j: int, d0: float, enough: float, work: Workspace) -> float:
    """The TM-score of frames `i` and `j`, or any score on the way that reaches `enough`."""
    n, starts = xyz.shape[1], work.offsets[-1]
    _fill_terms(xyz, i, j, work.terms)
    cutoff = min(max(d0, 4.5), 8.0)
    if work.shortcut:
        floor, ceiling = _bounds(work, n, d0, cutoff)
        if ceiling - floor <= 2 * SLACK:
            return min(max(floor, ceiling - SLACK), 1.0)
        if floor >= enough:
            return floor
        enough = min(enough, ceiling - SLACK)
    _sum_fragments(work, n)
    best = splat(0.0)
    goal = splat(enough * n + 1e-6 * n)  # the margin keeps rounding from deciding differently
    started = fitted = known = 0
    while started < starts or fitted < known:
        fragments = started < starts
        if fragments:
            column, lanes = started, min(LANES, starts - started)
            started += lanes
        else:
            column, lanes = 0, min(LANES, known - fitted)
            for word in range(work.sets.shape[0]):
                for lane in range(lanes, LANES):  # idle lanes repeat the first
                    work.sets[word, fitted + lane] = work.sets[word, fitted]
            sum_sets(work.sets, fitted, work.terms, n, work.sums)
        best = maximum(score(fit(work.sums, column), work.terms, n, d0, work.squares), best)
        if bits(best >= goal):
            break
        select(work.squares, n, cutoff - 1 if fragments else cutoff + 1, work.found, work.spare)
        for lane in range(lanes):
            next_round = 1 if fragments else work.rounds[fitted + lane] + 1
            if next_round <= ROUNDS and _is_new(work, lane, known):
                work.rounds[known] = next_round
                known += 1
        if not fragments:
            fitted += lanes
    for column in range(known):
        work.table[work.slots[column]] = -1
    store(work.spare, 0, best)
    top = 0.0
    for lane in range(LANES):
        top = max(top, work.spare[lane])
    return min(top / n, 1.0)


@compiled(_nrt=False)
def _bounds(work: Workspace, n: int, d0: float, cutoff: float) -> tuple[float, float]:
    """A floor and a ceiling for the search's score. The ceiling is infinite if in doubt."""
    terms, weights, sums = work.terms, work.squares, work.sums
    sum_weighted(terms, terms, n, sums)  # the first row of terms is a weight of 1
    floor = last = 0.0
    for turn in range(ROUNDS + 1):
        now = refit(terms, n, d0, cutoff + 1 if turn else cutoff - 1, weights, sums)
        floor = max(floor, now)
        if sums[0, 0] < 3:  # the search would widen its cut-off
            return floor, np.inf
        if now == last:
            break
        last = now
    last = 0.0
    for _ in range(ROUNDS):
        now = refit(terms, n, d0, 0.0, weights, sums)
        if now - last < SLACK / 100:
            return floor, now if now >= max(ONE_PEAK, floor - SLACK / 100) else np.inf
        last = now
    return floor, np.inf


@inlined
def _fill_terms(xyz: Any, i: int, j: int, terms: Any) -> None:
    n, row = xyz.shape[1], terms.shape[1]
    for axis in range(3):
        # Any point of the chain will do as an origin that keeps float32 sums small.
        x, y = xyz[i, n // 2, axis], xyz[j, n // 2, axis]
        for residue in range(n):
            terms[1 + axis, residue] = xyz[i, residue, axis] - x
            terms[4 + axis, residue] = xyz[j, residue, axis] - y
    for start in range(0, n, LANES):
        for a in range(3):
            for b in range(3):
                product = load(terms, (1 + a) * row + start) * load(terms, (4 + b) * row + start)
                store(terms, (7 + 3 * a + b) * row + start, product)


@inlined
def _sum_fragments(work: Workspace, n: int) -> None:
    """Fill a column of `sums` for every fragment, and the idle lanes after them."""
    terms, sums = work.terms, work.sums
    for level in range(len(work.lengths)):
        length = work.lengths[level]
        for start in range(0, n - length + 1, LANES):
            for term in range(0, TERMS, 4):
                at, row = term * terms.shape[1] + start, terms.shape[1]
                a = b = c = d = splat(0.0)
                for position in range(at, at + length):
                    a, b = a + load(terms, position), b + load(terms, position + row)
                    c, d = c + load(terms, position + 2 * row), d + load(terms, position + 3 * row)
                at, row = term * sums.shape[1] + work.offsets[level] + start, sums.shape[1]
                store(sums, at, a)
                store(sums, at + row, b)
                store(sums, at + 2 * row, c)
                store(sums, at + 3 * row, d)
    for term in range(TERMS):
        store(sums, term * sums.shape[1] + work.offsets[-1], splat(sums[term, 0]))


@inlined
def _is_new(work: Workspace, lane: int, known: int) -> bool:
    """Enter the set that a lane found as column `known`, unless it has been seen before."""
    found, sets, table = work.found, work.sets, work.table
    words, mask = found.shape[0], len(table) - 1
    key: Any = 0
    for word in range(words):
        key = (key + np.int32(found[word, lane])) * 0x2545F4914F6CDD1D
    slot = (key >> 36) & mask
    while table[slot] >= 0:
        word = 0
        while word < words and sets[word, table[slot]] == found[word, lane]:
            word += 1
        if word == words:
            return False
        slot = (slot + 1) & mask
    table[slot], work.slots[known] = known, slot
    for word in range(words):
        sets[word, known] = found[word, lane]
    return True


def _aligned(rows: int, columns: int) -> Floats:
    """Zeros whose rows start on a vector's boundary."""
    columns += -columns % LANES
    block = np.zeros(rows * columns + LANES, np.float32)
    skip = -(block.ctypes.data // 4) % LANES
    return block[skip : skip + rows * columns].reshape(rows, columns)
