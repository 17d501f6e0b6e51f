"""DSSP against MDTraj's, on real structures and on the same shaken at random."""

from pathlib import Path

import mdtraj as md
import numpy as np
import pytest
from MDAnalysisTests import datafiles

import mdwidgets as mdw
from mdwidgets.analysis.secondary import COIL, HELIX, STRAND, Dssp

pytestmark = pytest.mark.filterwarnings("ignore::mdwidgets.AnalysisWarning")


def both(traj, shaken):
    """Our letters and MDTraj's, which is given a chain for each unbroken stretch."""
    dssp, table = Dssp(traj.residues), traj.residues
    xyz = traj.coordinates(dssp.atoms)
    noise = np.random.default_rng(0).normal(0, 0.35, (shaken, *xyz.shape[1:]))
    xyz = np.float32([*xyz, *xyz[0] + noise])
    topology = md.Topology()
    for row in dssp.rows:
        if row == dssp.rows[0] or table.previous_c[row] < 0:
            chain = topology.add_chain()
        residue = topology.add_residue("PRO" if table.name[row] == "PRO" else "ALA", chain)
        for name in ("N", "CA", "C", "O")[: 3 + (table.o[row] >= 0)]:
            topology.add_atom(name, md.element.get_by_symbol(name[0]), residue)
    theirs = md.compute_dssp(md.Trajectory(xyz / 10, topology), simplified=False)
    return dssp.letters(xyz), np.where(np.isin(theirs, [" ", "NA"]), "C", theirs)


def test_every_letter_agrees_on_crystal_structures():
    seen = set()
    for path in [*sorted(Path(datafiles.DSSP).glob("*.pdb.gz"))[:8], datafiles.PDB_full]:
        ours, theirs = both(mdw.load(path), 10)
        assert np.count_nonzero(ours != theirs) <= ours.size // 2000  # rounding at a cutoff
        seen |= set(ours.ravel().tolist())
    assert seen == set("CHBEGITS")


def test_a_folding_hairpin_agrees_in_letters_and_kinds(chignolin):
    ours, theirs = both(chignolin, 0)
    assert np.count_nonzero(ours != theirs) <= 5
    dssp = Dssp(chignolin.residues)
    simple = md.compute_dssp(chignolin[::20].to_mdtraj())
    expected = np.select([simple == "H", simple == "E"], [HELIX, STRAND], COIL)
    assert np.array_equal(dssp.kinds(chignolin[::20].coordinates(dssp.atoms)), expected)


def test_a_residue_without_its_oxygen_is_coil_and_spoils_no_other_stretch():
    whole = mdw.load(datafiles.PDB_small)
    helical = int(np.flatnonzero(both(whole, 0)[0][0] == "H")[5])
    atoms = np.setdiff1d(whole.select("protein"), whole.residues.o[helical])
    before, after = both(whole, 0)[0][0], both(mdw.load(whole.to_mdtraj(None, atoms)), 0)[0][0]
    far = np.abs(np.arange(len(before)) - helical) > 5
    assert after[helical] == "C" and np.array_equal(before[far], after[far])
