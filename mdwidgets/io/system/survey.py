"""What a few frames tell of a system: its chains, its molecules, and what looks wrong."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from mdwidgets.arrays import Bools, Bytes, Floats, Ints
from mdwidgets.io.formats.base import Chunk
from mdwidgets.io.system.molecules import SIDE_CHAIN_REACH, Molecules, separations
from mdwidgets.io.system.residues import PEPTIDE_BOND, ResidueTable, find_residues
from mdwidgets.io.system.selection import System
from mdwidgets.kernels.periodic import MOVED, STRETCHED
from mdwidgets.text import counted, listed

if TYPE_CHECKING:
    import mdtraj

_TORN = 10.0  # Å between bonded Cα atoms, far beyond any strain


def find_system(topology: mdtraj.Topology, samples: Chunk, structure: Chunk | None) -> System:
    """Residues are bonded if they are so in any sample, or in the topology's own structure.

    One frame would not do: a molecule that is torn apart would pass for several chains.
    """
    evidence = samples if structure is None else Chunk.joined([samples, structure])

    def distance(a: int, b: int) -> float:
        apart = float(separations(Chunk(evidence.xyz[:1], evidence.boxes[:1]), a, b)[0, 0])
        return apart if apart <= PEPTIDE_BOND else np.fmin.reduce(separations(evidence, a, b)[:, 0])

    return System(topology, find_residues(topology, distance))


def assumptions(system: System) -> list[str]:
    """Notes on how the residues and chains were read."""
    table, topology, notes = system.residues, system.topology, []
    unusual = [topology.residue(index) for index in table.index.tolist()]
    if names := sorted({residue.name for residue in unusual if not residue.is_protein}):
        notes.append(f"Recognised {listed(names)} as amino acids by their atoms.")
    gaps = np.flatnonzero((table.next_ca[:-1] != table.ca[1:]) & (np.diff(table.chain) == 0))
    if len(gaps):
        places = listed([f"{table.label[n]}–{table.label[n + 1]}" for n in gaps], 4)
        notes.append(f"Found {counted(len(gaps), 'break')} in the chain, at {places}.")
    named = {topology.residue(index).chain.index for index in table.index.tolist()}
    if len(table) and table.chain[-1] + 1 > len(named):
        notes.append(f"Told {table.chain[-1] + 1:,} chains apart by the distances between them.")
    return notes


def implausible(table: ResidueTable, samples: Chunk) -> bool:
    """Whether most N–Cα bonds are far from a bond's length, as with another system's topology."""
    present = table.n >= 0
    lengths = separations(samples, table.n[present], table.ca[present])
    lengths = lengths[np.isfinite(lengths)]
    return bool(len(lengths)) and (np.abs(lengths - 1.47) > 0.4).mean() > 0.3


def find_molecules(
    system: System, frames: Ints, samples: Chunk, make_whole: bool
) -> tuple[Molecules | None, dict[str, str]]:
    """The molecules to make whole, if there is a box, and the `repair_messages` of the samples."""
    boxed = np.flatnonzero(samples.boxes.any(axis=1))
    if len(boxed) and make_whole:
        molecules = Molecules(system, Chunk(*(array[boxed[:1]] for array in samples)))
        repair = molecules.repair(molecules.polymer_atoms)
        outcomes = repair.apply(Chunk(samples.xyz.take(repair.atoms, axis=1), samples.boxes))
        return molecules, repair_messages(outcomes, frames)
    if (torn := _torn(system.residues, samples.xyz)).any():
        reason = "make_whole is off" if len(boxed) else "the file has no box to repair it with"
        return None, {"torn": _torn_message(int(frames[torn][0]), reason)}
    return None, {}


def repair_messages(outcomes: Bytes, frames: Ints) -> dict[str, str]:
    """A note if atoms were ``"moved"``, and a warning if a molecule stays ``"torn"``."""
    seen, messages = np.bitwise_or.reduce(outcomes), {}
    if seen & MOVED:
        messages["moved"] = (
            "Made molecules whole across the periodic box, and kept chains together "
            "(make_whole=False turns this off)."
        )
    if seen & STRETCHED:
        messages["torn"] = _torn_message(
            int(frames[outcomes & STRETCHED != 0][0]),
            "its box does not repair it, as happens when frames are fitted before they are "
            "made whole",
        )
    return messages


def _torn_message(frame: int, reason: str) -> str:
    return (
        f"A molecule is split in frame {frame:,}, and perhaps in others, and {reason}. Results "
        "for such frames are wrong. Use the original trajectory, or make it whole before fitting "
        "(gmx trjconv -pbc mol, or cpptraj's autoimage)."
    )


def _torn(table: ResidueTable, xyz: Floats) -> Bools:
    """Which frames hold a chain that is sound in most places and far apart in some."""
    bonded = table.next_ca >= 0
    steps = np.linalg.norm(xyz[:, table.ca[bonded]] - xyz[:, table.next_ca[bonded]], axis=2)
    found = (steps > _TORN).any(axis=1) & (3 * (abs(steps - 3.7) < 0.7).sum(axis=1) > bonded.sum())
    for atoms in (table.n, table.c):
        reach = np.linalg.norm(xyz[:, atoms[atoms >= 0]] - xyz[:, table.ca[atoms >= 0]], axis=2)
        found |= (reach > SIDE_CHAIN_REACH).any(axis=1) & (
            2 * (reach < 2).sum(axis=1) > reach.shape[1]
        )
    return found
