"""One model of the system serves the summary, selections, topology and written files."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import mdwidgets as mdw
from mdwidgets.errors import FileError, SelectionError
from mdwidgets.io.trajectory.view import system_of
from tests.io.making import built, dimer, helix, save, solvated, with_residues, write_psf

pytestmark = pytest.mark.filterwarnings("error::mdwidgets.AnalysisWarning")


def moving(xyz):
    return xyz + np.random.default_rng(0).normal(0, 0.1, (6, *xyz.shape))


def test_chains_found_by_distance_are_the_same_everywhere(plain, tmp_path):
    traj = mdw.load(save(solvated(dimer(plain[:2])), tmp_path / "pair.gro"))
    second = traj.residues.ca[traj.residues.chain_id == "B"]
    for text in ("name CA and chainid 1", "name CA and chain B", "name CA and not chain A"):
        assert_array_equal(traj.select(text), second)
    assert "A (residues 1 to 10) and B (residues 1 to 10)" in repr(traj)
    assert "Solvent:   12 HOH" in repr(traj)
    traj.write(tmp_path / "out.pdb")
    for topology in (traj.to_mdtraj().topology, mdw.load(tmp_path / "out.pdb").topology):
        assert [(c.chain_id, c.n_residues) for c in topology.chains][:2] == [("A", 10), ("B", 10)]
        assert all(a.residue.chain is b.residue.chain for a, b in topology.bonds)
    with pytest.raises(SelectionError, match="chains are A and B"):
        traj.select("chain C")


def test_free_amino_acids_and_virtual_sites_are_not_the_protein(plain, tmp_path):
    free = plain.atom_slice(plain.topology.select("resSeq 5"))
    free.xyz, free.topology.residue(0).resSeq = free.xyz + 3, 101
    system = solvated(plain.stack(free))
    system.topology.atom(1).name = "MN1"  # a hydrogen becomes a dummy mass
    traj = mdw.load(save(system[:2], tmp_path / "run.gro"))
    assert len(traj.residues) == 10 and len(traj.select("heavy")) == 77
    assert len(traj.select("protein")) == 137 and "Ligands:   GLU" in repr(traj)
    assert len(system_of(traj).solute()) == 77 + 9


@pytest.mark.parametrize(
    ("residues", "scale", "anchor"),
    [
        ([("A", ["P", "O5'", "C4'", "O3'"])] * 8, 1.6, "C4'"),
        ([("DT", ["BB1", "BB2", "BB3"])] * 8, 1.4, "BB1"),
        ([(letter, [letter]) for letter in "MKDESGLW"], 1, None),
        ([("MON", ["B"])] * 8, 1.2, "B"),
    ],
)
def test_other_polymers_work_with_the_default_selection(residues, scale, anchor):
    steps = 0.8 * np.arange(len(residues[0][1]))[:, None]
    traj = mdw.load(built([residues], moving((scale * helix(8)[:, None] + steps).reshape(-1, 3))))
    names = [traj.topology.atom(atom).name for atom in traj.select()]
    assert names == [anchor or name for name, _ in residues]
    assert 0 < mdw.rmsd_matrix(traj).max() < 0.5


def test_primes_and_names_that_start_with_a_digit(plain):
    traj = mdw.load(with_residues(plain, [("1AB", [("C4'", "C"), ("2H5''", "H"), ("O1", "O")])], 9))
    assert len(traj.select("name CA or resname 1AB")) == 13
    assert traj.select("name C4' 2H5''", minimum=1).tolist() == [138, 139]


def test_resid_warns_only_where_it_differs_from_the_files_numbers(plain):
    with pytest.warns(mdw.AnalysisWarning, match="ASP3 to GLU5.*resSeq"):
        mdw.load(plain).select("resid 2 to 4")
    from_zero = plain[:]
    for residue in from_zero.topology.residues:
        residue.resSeq -= 1
    assert len(mdw.load(from_zero).select("resid 2 to 4 and name CA")) == 3


PSF_DIALECTS = {
    "no segment": lambda text: text.replace(" PROA ", "      "),
    "numeric segment": lambda text: text.replace(" PROA ", " 1    "),
    "numeric types": lambda text: text.replace(" CT ", " 22 "),
    "no bonds": lambda text: text.partition("       1 !NBOND")[0],
    "no title": lambda text: "PSF EXT CMAP XPLOR\n\n" + text[text.index("     138") :],
    "no blank lines": lambda text: text.replace("\n\n", "\n"),
    "a title with marks": lambda text: text.replace("synthetic", "all 138 !NATOM\n\n"),
    "more columns": lambda text: text.replace("           0\n", "    0   0.0   -0.301140E-02\n"),
}


@pytest.mark.parametrize("dialect", PSF_DIALECTS)
def test_psf_dialects(dialect, plain, tmp_path):
    path = write_psf(plain, tmp_path / "top.psf")
    path.write_text(PSF_DIALECTS[dialect](path.read_text()))
    topology = mdw.load(plain, path).topology
    assert list(map(str, topology.atoms)) == list(map(str, plain.topology.atoms))
    assert topology.n_bonds == (dialect != "no bonds")


def test_a_psf_that_is_cut_short(plain, tmp_path):
    path = write_psf(plain, tmp_path / "top.psf")
    path.write_text("\n".join(path.read_text().splitlines()[:50]))
    with pytest.raises(FileError, match="announces 138 atoms"):
        mdw.load(plain, path)
