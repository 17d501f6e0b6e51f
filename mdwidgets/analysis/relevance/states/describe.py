"""A few words on what each state is, and on what differs between two."""

from dataclasses import dataclass

import numpy as np

from mdwidgets.analysis.relevance.states.profile import Profile
from mdwidgets.arrays import Doubles, Frozen, Ints, Strings
from mdwidgets.text import listed

_SHORT_CHAIN = 30  # residues; a longer one has too many helices and strands to list
_TURNED = 1.0  # between mean points on the unit circle, which is a turn of 60°
_NAMED = 3
_PLURALS = {"helix": "helices", "strand": "strands"}


@dataclass(frozen=True, eq=False)
class Difference(Frozen):
    """What differs between two states, for each residue that has measured atoms.

    Attributes
    ----------
    residues
        (residues,): their labels.
    displacement
        (residues,): how far apart each lies in the two superposed medoids, in Å.
    turn
        (residues,): the larger change in its mean φ or ψ, in degrees. It is NaN without a
        backbone, and where both angles wander too much in a state to have a mean.
    """

    residues: Strings
    displacement: Doubles
    turn: Doubles

    def text(self) -> str:
        """The residues that move and turn most."""
        far = int(self.displacement.argmax())
        words = f"{self.residues[far]} moves most, by {self.displacement[far]:.1f} Å"
        if turned := _largest(self.residues, self.turn, 60):
            words += f"; the backbone turns at {listed(turned)}"
        return words


def difference(profile: Profile, mix: Doubles, centres: Ints) -> Difference:
    """Between two states, given as weights of the microstates (2, K) and their central ones."""
    torsions = np.tensordot(mix, profile.torsions, 1)
    means = torsions[..., :2] + 1j * torsions[..., 2:]
    turns = np.abs(np.angle(means[0] * means[1].conj(), deg=True))
    turns[~(np.abs(means).min(axis=0) > 0.5)] = np.nan
    return Difference(profile.residues, profile.displacement(*centres), np.fmax(*turns.T))


def secondary_structure(profile: Profile, mix: Doubles) -> str:
    """Helices and strands, for a state given as weights of the microstates (K,)."""
    if profile.fitted or np.isnan(profile.helix).all():
        return ""
    kinds = {"helix": mix @ profile.helix, "strand": mix @ profile.strand}
    if len(profile.residues) > _SHORT_CHAIN:
        shares = {kind: np.nanmean(share) for kind, share in kinds.items()}
        found = [f"{share:.0%} {kind}" for kind, share in shares.items() if share >= 0.02]
    else:
        places = {kind: _ranges(profile.numbers[share >= 0.5]) for kind, share in kinds.items()}
        found = [
            f"{_PLURALS[kind] if ranges[1:] else kind} {', '.join(ranges)}"
            for kind, ranges in places.items()
            if ranges
        ]
    return ", ".join(found) or "coil"


def distinctive_residues(profile: Profile, mixes: Doubles, centres: Ints) -> list[str]:
    """Those whose backbone differs between two states, or else that lie furthest apart."""
    if len(profile.residues) == 1:
        return []
    change = np.tensordot(mixes[0] - mixes[1], profile.torsions, 1)
    turned = np.fmax(*np.hypot(change[:, :2], change[:, 2:]).T)
    # In a folded protein, a flip in a floppy loop is seldom what the RMSD has seen.
    if len(profile.residues) <= _SHORT_CHAIN and not profile.fitted and (turned >= _TURNED).any():
        return _largest(profile.residues, turned, _TURNED)
    moved = profile.displacement(*centres)
    return _largest(profile.residues, moved, 0.8 * moved.max())


def _largest(residues: Strings, values: Doubles, least: float) -> list[str]:
    top = np.sort(np.argsort(-values, kind="stable")[:_NAMED])
    return residues[top[values[top] >= least]].tolist()


def _ranges(numbers: Ints) -> list[str]:
    stretches = np.split(numbers, np.flatnonzero(np.diff(numbers) != 1) + 1)
    return [f"{s[0]}–{s[-1]}" if len(s) > 1 else str(s[0]) for s in stretches if len(s)]
