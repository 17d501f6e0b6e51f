"""Atoms of two sources are paired by sequence and name."""

import mdtraj as md
import numpy as np
import pytest

import mdwidgets as mdw
from mdwidgets.io.system.matching import match_atoms
from mdwidgets.io.system.residue_names import BY_LETTER
from mdwidgets.io.trajectory.reference import matched_structure

LETTERS = list(BY_LETTER)


def chains(*sequences, names="ABCD", first=1):
    """A Cα topology. A dash is a residue that is missing, and keeps its number."""
    top = md.Topology()
    for name, sequence in zip(names, sequences, strict=False):
        chain = top.add_chain(name)
        for number, letter in enumerate(sequence, first):
            if letter != "-":
                residue = top.add_residue(BY_LETTER[letter], chain, number)
                top.add_atom("CA", md.element.carbon, residue)
    return top


def partners(own, other, atoms=None):
    match = match_atoms(own, np.arange(own.n_atoms) if atoms is None else atoms, other)
    return dict(zip(match.own.tolist(), match.other.tolist(), strict=True))


@pytest.mark.parametrize("seed", range(12))
def test_a_crystal_structure_with_gaps_and_other_numbers(seed):
    rng = np.random.default_rng(seed)
    sequence = rng.choice(LETTERS, 90)
    present = np.ones(90, bool)
    present[: rng.integers(8)] = present[90 - rng.integers(8) :] = False
    for start in (25, 55):
        present[start : start + rng.integers(1, 15)] = False
    crystal = chains("".join(rng.choice(LETTERS, 70)), np.where(present, sequence, "-"), first=17)
    expected = dict(zip(np.flatnonzero(present), range(70, 160), strict=False))
    assert partners(chains(sequence), crystal) == expected


def test_copies_of_a_chain_go_by_name_then_order():
    one = "MKDESGLVTRAYW"
    dimer = chains(one, one)
    assert partners(dimer, chains(one, one, names="BA"))[0] == 13
    assert partners(dimer, chains("-" + one[1:], one, names="XY"))[1] == 0
    assert partners(dimer, chains(one), np.arange(13, 26))[13] == 0
    assert partners(chains(one + one), dimer) == {n: n for n in range(26)}


def test_a_repeat_is_placed_by_the_selection_or_the_numbers():
    assert min(partners(chains("A" * 20), chains("---" + "A" * 10))) == 3
    assert min(partners(chains("A" * 20), chains("A" * 5), np.arange(9, 14))) == 9
    assert len(partners(chains("A" * 20), chains("A" * 20, first=2))) == 20


def test_mutants_are_paired_with_a_warning_and_strangers_refused():
    own = chains("GYDPETGTWG")
    match = match_atoms(own, np.arange(10), chains("YYDPETGTWY"))
    assert match.other.tolist() == list(range(10))
    assert match.mutations == 2
    assert "TYR1 meets GLY1" in match.warnings[0]
    with pytest.raises(mdw.InputError, match=r"shares 0 of the 10 atoms.*same molecule"):
        match_atoms(own, np.arange(10), chains("NLYIQWLKDGGPSSGRPPPS"))


def test_another_order_other_names_and_missing_atoms():
    traj = mdw.examples.chignolin()[:1]
    heavy = traj.select("heavy")
    atoms = [a for a in map(traj.topology.atom, heavy) if a.residue.index and a.name != "OH"]
    atoms.sort(key=lambda atom: (atom.residue.index, atom.name))
    other = traj.to_mdtraj(select=[atom.index for atom in atoms])
    for atom in other.top.atoms:
        atom.name = {"OXT": "OT2"}.get(atom.name, atom.name)
        atom.residue.resSeq = 100 + atom.residue.index
    found = matched_structure(other, traj, heavy)
    assert found.match.own.tolist() == sorted(atom.index for atom in atoms)
    assert np.array_equal(heavy[found.match.kept], found.match.own)
    assert np.allclose(found.xyz, traj.coordinates(found.match.own)[0], atol=1e-4)
    assert found.rows.tolist() == list(range(-1, 9))
    assert "lacks 5 of the 77 selected atoms (GLY1" in found.warnings[0]
    assert "OH of TYR2" in found.warnings[0]


def test_hydrogens_and_ligands_under_other_names():
    def system(serine, ligand, waters):
        top = md.Topology()
        chain = top.add_chain()
        for name, atoms in [("SER", serine), (ligand, "C1 C2 O1")] + [("HOH", "O")] * waters:
            residue = top.add_residue(name, chain)
            for atom in atoms.split():
                top.add_atom(atom, md.element.carbon, residue)
        return top

    own, other = system("N H CA HB2 HB3 HG", "LIG", 2), system("HG1 HB1 HB2 CA HN N", "UNL", 3)
    assert partners(own, other) == {0: 5, 1: 4, 2: 3, 3: 2, 4: 1, 5: 0, 6: 6, 7: 7, 8: 8}
