"""Decide from a few frames whether to repair, and put into words what a repair comes across."""

from __future__ import annotations

from itertools import product

import numpy as np

from mdwidgets.arrays import Bytes, Floats, Ints
from mdwidgets.io.formats.base import Chunk
from mdwidgets.io.system import bond_checks
from mdwidgets.io.system.geometry import as_stored, close_pairs, real_boxes, separations
from mdwidgets.io.system.model import System
from mdwidgets.io.system.molecules import Molecules, Repair
from mdwidgets.io.system.topology_files import TopologyFile
from mdwidgets.kernels.periodic import MOVED, STRETCHED, TORN

_REMEDY = (
    "Use the original trajectory, or make it whole before fitting (gmx trjconv -pbc mol, or "
    "cpptraj's autoimage)."
)
_FITTED = "its box does not repair it, as happens when frames are fitted before they are made whole"


class Survey:
    """What the sample frames showed, and how each selection is therefore to be read.

    Parameters
    ----------
    frames, samples
        Some frames' numbers, and all their atoms.
    names
        Who named the atoms: the name of a separate topology file, ``""`` for a topology in memory,
        or None if the coordinates name their own.
    make_whole
        None if the frames were checked and repaired when they were first loaded.

    Attributes
    ----------
    found
        Messages by kind, to which reading adds. All but ``"moved"`` are warnings.
    """

    def __init__(
        self,
        system: System,
        frames: Ints,
        samples: Chunk,
        top: TopologyFile,
        names: str | None,
        make_whole: bool | None,
    ) -> None:
        self._system, self._samples = system, samples
        self.notes, self.warnings, self.found = list[str](), list[str](), dict[str, str]()
        self._molecules, self._periodic = None, False
        if make_whole is None:
            return
        problem, hopeless = bond_checks.wrong_unit(system, samples, top.structure), True
        if problem is None and names is not None:
            problem, hopeless = bond_checks.wrong_order(system, samples, top.structure, names)
        if problem:
            self.warnings.append(problem)
            if hopeless:
                return
        evidence = samples if top.structure is None else Chunk.joined([samples, top.structure])
        self._molecules = molecules = Molecules(system, evidence)
        chains = np.flatnonzero(molecules.forest.in_chains)
        self._cause = "make_whole is off"
        if not real_boxes(samples.boxes).any():
            self._cause = "the file has no box to repair it with"
        elif make_whole:
            doubt = self._not_periodic(molecules, chains, top.crystal)
            self._periodic, self._cause = not doubt, doubt or _FITTED
        if not (self._periodic or self._has_regular_steps(molecules)):
            self._molecules = None
            return
        table = system.residues
        named = np.concatenate([table.n, table.c, table.o, table.cb])
        repair = (
            molecules.repair(chains)
            if self._periodic
            else molecules.check(chains, named[named >= 0])
        )
        xyz, outcomes = repair.trial(samples)
        self.note(repair, outcomes, frames, xyz[:, repair.atoms])
        if "torn" not in self.found and (
            jump := self._jump(molecules, chains, frames, xyz, evidence)
        ):
            self.warnings.append(jump)

    def repair(self, atoms: Ints) -> Repair | None:
        """How to repair or check these atoms, if at all."""
        if self._molecules is None:
            return None
        return self._molecules.repair(atoms) if self._periodic else self._molecules.check(atoms)

    def note(self, repair: Repair, outcomes: Bytes, frames: Ints, xyz: Floats) -> list[str]:
        """Record what happened to some frames of ``repair.atoms``, and return the new warnings."""
        seen, new = np.bitwise_or.reduce(outcomes), {}
        if seen & MOVED:
            self.found["moved"] = (
                "Made molecules whole across the periodic box, and kept chains and ligands "
                "together (make_whole=False turns this off)."
            )
        if seen & TORN and "torn" not in self.found:
            new["torn"] = (
                f"A molecule is split in frame {frames[outcomes & TORN != 0][0]:,}, and perhaps in "
                f"others, and {self._cause}. Results for such frames are wrong. {_REMEDY}"
            )
        elif seen & STRETCHED and not self.found.keys() & {"torn", "broken"}:
            row = np.flatnonzero(outcomes & STRETCHED)[0]
            first, second, length = repair.longest(xyz[row])
            new["broken"] = (
                f"The chain is broken in frame {frames[row]:,}, and perhaps in others: "
                f"{self._system.label(first)} and {self._system.label(second)} lie {length:.1f} Å "
                "apart there, though they are bonded elsewhere. Look at such frames, and leave "
                "them out if they are faulty."
            )
        return [text for kind, text in new.items() if self.found.setdefault(kind, text) is text]

    def _has_regular_steps(self, molecules: Molecules) -> bool:
        """Whether a good part of the chains' links have one length, so that others stand out."""
        ends = molecules.check(self._system.spine)
        steps = separations(as_stored(self._samples), *ends.atoms[ends.links // 3].T).ravel()
        if not len(bonded := steps[steps < 8]):
            return False
        usual = np.median(bonded)
        return bool(3 * (abs(bonded - usual) < 0.1 * usual).sum() > len(steps))

    def _not_periodic(self, molecules: Molecules, chains: Ints, crystal: Floats | None) -> str:
        """Why the cell cannot be used, if so. A cell that mends a bond is always believed."""
        system, samples = self._system, self._samples
        repair = molecules.repair(chains)
        if (repair.only_whole().trial(samples)[1] & (MOVED | TORN) == MOVED).any():
            return ""
        if np.allclose(samples.boxes, 20 * np.eye(3).ravel(), atol=1e-3) and not system.water.any():
            doubt = "its cell is the 2 nm cube that OpenMM stores for a run without a box"
        elif self._is_crystal(crystal):
            doubt = "its cell is a crystal's"
        elif self._overlaps(repair.trial(samples)[0]):
            doubt = "it overlaps its periodic images, so it was fitted or its cell is not periodic"
        else:
            return ""
        everything = molecules.repair(np.arange(len(system.owner)))
        outcomes = repair.trial(samples)[1] & TORN | everything.only_whole().trial(samples)[1]
        if np.bitwise_or.reduce(outcomes) & (MOVED | TORN) == MOVED:
            return ""
        if (everything.trial(samples)[1] & MOVED).any():
            self.notes.append(f"Moved nothing in this system, since {doubt}.")
        return doubt

    def _is_crystal(self, crystal: Floats | None) -> bool:
        system, boxes = self._system, self._samples.boxes
        if crystal is not None and np.allclose(boxes, crystal, atol=0.01):
            return True
        # X-rays do not see hydrogens, and no simulation has waters without them.
        waters = np.bincount(system.owner[system.water])
        bare = waters.max() == 1 if len(waters) else system.heavy.all()
        return len(boxes) == 1 and system.residues.has_backbone and bool(bare)

    def _overlaps(self, xyz: Floats) -> bool:
        """Whether atoms collide through the box more than they do within it."""
        system, boxes = self._system, self._samples.boxes
        waters = np.flatnonzero(system.water)
        waters = waters[np.unique(system.owner[waters], return_index=True)[1]]
        # The first frame is usually the one that the others were fitted to.
        trials = [*((row, system.spine, 3.0, 2) for row in range(len(xyz))), (-1, waters, 2.0, 10)]
        for row, atoms, cutoff, allowed in trials:
            a, b = atoms[close_pairs(xyz[row, atoms], boxes[row], cutoff)].T
            across = np.linalg.norm(xyz[row, a] - xyz[row, b], axis=1) > 2 * cutoff
            if across.sum() > allowed + (~across).sum():
                return True
        return False

    def _jump(
        self, molecules: Molecules, chains: Ints, frames: Ints, repaired: Floats, evidence: Chunk
    ) -> str | None:
        """A warning if a chain has left its partner without turning, as only a jump would."""
        spine, piece, boxes = self._system.spine, molecules.forest.piece, self._samples.boxes
        if molecules.forest.n_stretches < 2:
            return None
        known = [*repaired, *evidence.xyz[len(repaired) :]]
        found = (spine[close_pairs(xyz[spine], np.zeros(9, np.float32), 8.0)] for xyz in known)
        between = [pairs[np.diff(piece[pairs]).ravel() != 0] for pairs in found]
        bound, contacts = max(zip(known, between, strict=True), key=lambda one: len(one[1]))
        lost = separations(as_stored(Chunk(repaired, boxes)), *contacts.T) > 20
        if not lost.any():
            return None
        stored = (
            molecules.repair(chains).only_whole().trial(self._samples)[0]
            if self._periodic
            else repaired
        )
        for row in range(len(repaired)):
            partners, counts = np.unique(piece[contacts[lost[row]]], axis=0, return_counts=True)
            for pair in partners[counts >= 10]:
                own, other = (spine[piece[spine] == n] for n in pair)
                length = _translation(bound, stored[row], own, other)
                steps = np.array(list(product((-1, 0, 1), repeat=3))) @ boxes[row].reshape(3, 3)
                if length > 20 and (
                    not steps.any() or (abs(np.linalg.norm(steps, axis=1) - length) < 3).any()
                ):
                    return (
                        f"The chain from {self._system.label(other[0])} on has left its partner by "
                        f"{length:.0f} Å in frame {frames[row]:,} without turning. It has probably "
                        f"jumped across the box, and {self._cause}. Results for such frames are "
                        f"wrong. {_REMEDY}"
                    )
        return None


def _translation(before: Floats, after: Floats, fixed: Ints, moving: Ints) -> float:
    """How far some atoms moved relative to others, or 0 if they did not move as one."""
    from scipy.linalg import orthogonal_procrustes

    before, after = (xyz - xyz[fixed].mean(axis=0) for xyz in (before, after))
    turn = orthogonal_procrustes(after[fixed], before[fixed], check_finite=False)[0]
    change = after[moving] @ turn - before[moving]
    rigid = change.var(axis=0).sum() < min(16, 0.1 * before[moving].var(axis=0).sum())
    return float(np.linalg.norm(change.mean(axis=0))) if rigid else 0.0
