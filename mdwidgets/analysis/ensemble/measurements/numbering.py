"""Line up the residues that a file names with another numbering of the same sequence."""

from collections import defaultdict
from collections.abc import Mapping, Sequence

import numpy as np

from mdwidgets.arrays import Bools, Ints

Place = tuple[str, int]
"""A residue's chain and number."""

_MISFIT = np.log(0.02)  # the chance of a mutation or a typing error
_MARGIN = np.log(20)


def line_up(
    fits: Mapping[Place, Bools], chains: Sequence[str], numbers: Ints, offset: int | None
) -> dict[Place, Place]:
    """The chain and the offset for each residue of a file.

    `fits` says which residues of the other side, with these `chains` and `numbers`, each could
    be. An offset is scored by how unlikely its agreement would be by chance, so that a rare
    residue says more than an atom called HA. One other than 0 must clearly beat all the rest.
    Given an `offset`, only the chains are chosen. Residues past the end of a chain may go on in
    another, as where the second half of a dimer counts from 101.
    """
    owners = np.asarray(chains)
    free = {chain: np.flatnonzero(owners == chain) for chain in dict.fromkeys(chains)}
    by_chain = defaultdict(list)
    for place in fits:
        by_chain[place[0]].append(place)
    found: dict[Place, Place] = {}
    for name in sorted(by_chain, key=lambda name: name not in free):
        left = by_chain[name]
        while left and (best := _best(left, fits, free, numbers, offset)):
            held = set(numbers[free.pop(best[0])].tolist())
            for place in left:
                if place[1] + best[1] in held or place not in found:
                    found[place] = best
            left = [place for place in left if place[1] + best[1] not in held]
            if len(by_chain) > 1:
                break  # the other chains have names of their own
    return found


def _best(
    places: list[Place],
    fits: Mapping[Place, Bools],
    free: Mapping[str, Ints],
    numbers: Ints,
    given: int | None,
) -> Place | None:
    """The chain and offset that suit some residues, if any does."""
    own, agree = np.array([place[1] for place in places]), np.array([fits[p] for p in places])
    chance = agree.mean(axis=1, keepdims=True)
    gains = np.where(agree, -np.log(np.maximum(chance, 1e-9)), np.where(chance > 0, _MISFIT, 0))
    options = []
    for order, (chain, columns) in enumerate(free.items()):
        offsets, which = np.unique(numbers[columns] - own[:, None], return_inverse=True)
        scores = np.bincount(which.ravel(), gains[:, columns].ravel())
        scores -= np.where(offsets == 0, 0, np.log(len(offsets)))  # one of many is lucky
        plain = offsets == (given or 0)
        top, rival = np.sort(np.append(scores, [0, 0]))[[-1, -2]]
        if given is None and top > max(rival, 0) + _MARGIN:
            plain = scores == top
        if plain.any():
            rank = (round(float(scores[plain][0]), 6), chain == places[0][0], -order)
            options.append((rank, chain, int(offsets[plain][0])))
    if not options:
        return None
    # A chain of the same name wins unless another fits clearly better.
    best = max(options, key=lambda each: (each[0][0] + _MARGIN * each[0][1], each[0][2]))
    return best[1:]
