"""Amino acids, chains and selections, whatever the names."""

import mdtraj as md
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import mdwidgets as mdw
from mdwidgets.errors import SelectionError
from tests.io.making import (
    ROUNDING,
    dimer,
    pdb_lines,
    save,
    solvated,
    with_residues,
    write_lines,
    write_prmtop,
    write_psf,
)
from tests.oracles import load_reference

pytestmark = pytest.mark.filterwarnings("error::mdwidgets.AnalysisWarning")

TOPOLOGIES = {"pdb": save, "gro": save, "psf": write_psf, "prmtop": write_prmtop, "memory": None}


def through(kind, source, folder, **options):
    """`source`, with its topology passed through a file of this kind."""
    if kind == "memory":
        return mdw.load(source, **options)
    return mdw.load(source, TOPOLOGIES[kind](source[0], folder / f"top.{kind}"), **options)


def with_both_dihedrals(table):
    return int(((table.previous_c >= 0) & (table.next_n >= 0)).sum())


@pytest.mark.parametrize("kind", TOPOLOGIES)
@pytest.mark.parametrize("only_ca", [False, True])
def test_force_field_names_and_a_calcium_ion(kind, only_ca, plain, tmp_path):
    protein = plain.atom_slice(plain.topology.select("name CA" if only_ca else "all"))
    source = with_residues(protein, [("CA", [("CA", "Ca")]), ("CAL", [("CA", "Ca")])], 12.0)
    for n, name in {
        0: "NGLY",
        2: "ASH",
        4: "GLH",
        5: "HISE",
        6: "CYS2",
        7: "MSE",
        8: "XYZ",
    }.items():
        source.topology.residue(n).name = name[: 3 if kind == "pdb" else 4]
    if only_ca and kind == "prmtop":
        kind = "psf"  # the synthetic prmtop's bonds need more atoms
    traj = through(kind, source, tmp_path)
    assert_array_equal(traj.select("ca"), protein.topology.select("name CA"))
    assert_array_equal(traj.select("protein and name CA"), traj.select("ca"))
    assert_array_equal(traj.select("heavy"), protein.topology.select("element != H"))
    assert traj.topology.atom(protein.n_atoms).element.symbol == "Ca"
    assert traj.residues.has_backbone != only_ca
    assert (traj.residues.next_ca >= 0).sum() == 9
    assert any("XYZ" in note for note in traj.notes)


def test_named_selections_match_mdtraj(plain):
    traj, select = mdw.load(solvated(plain)), plain.topology.select
    assert_array_equal(traj.select("CA"), select("name CA"))
    assert_array_equal(traj.select("cb"), select("name CB or (resname GLY and name CA)"))
    assert_array_equal(np.sort(traj.select("backbone")), select("backbone"))
    for text in ("sidechain", "resname TRP and mass > 2", "name =~ 'C[AB]'", "resSeq 2 to 4"):
        assert_array_equal(traj.select(text), select(text))
    assert len(traj.select("water")) == 36
    assert traj.select([9, 2, 5]).tolist() == [9, 2, 5]


@pytest.mark.parametrize(
    ("select", "message"),
    [
        ("resname XXX", r"matches 0 atoms.*138 atoms and 10 amino acids.*GLY \(3\)"),
        ("name CA and resname THR", "matches 2 atoms, but at least 3"),
        ([], "matches 0 atoms"),
        ("name CA and", "Could not understand"),
        ("calpha", "Could not understand"),
        ("", "Could not understand"),
        ("name", "Could not understand"),
        ([0, 1, 138], "no atom 138"),
        ([0, 1, -1], "no atom -1"),
        ([0, 1, 1], "twice"),
        ([0.0, 1.0, 2.0], "select must be"),
        (None, "select must be"),
    ],
)
def test_bad_selections(select, message, chignolin):
    with pytest.raises(SelectionError, match=message):
        chignolin.select(select)


@pytest.mark.parametrize("kind", TOPOLOGIES)
def test_chains_and_gaps_are_found_by_distance(kind, plain, tmp_path):
    pair = dimer(plain[:3])
    source = pair.atom_slice(pair.topology.select("not resid 4"))
    for number, residue in enumerate(source.topology.residues, 1):
        # Numbers run on over the gap and between the chains, and jump within a chain.
        residue.resSeq = number + 50 * (number > 15)
    table = through(kind, source, tmp_path).residues
    assert np.flatnonzero(table.next_n < 0).tolist() == [3, 8, 18]
    assert np.flatnonzero(table.previous_c < 0).tolist() == [0, 4, 9]
    assert table.chain[8] != table.chain[9] == table.chain[18]
    assert len(set(table.label)) == 19


def test_a_gap_does_not_end_a_chain_but_restarting_numbers_do(plain, tmp_path):
    pair = dimer(plain[:3])
    traj = through("gro", pair.atom_slice(pair.topology.select("not resid 4")), tmp_path)
    assert traj.residues.chain.tolist() == [0] * 9 + [1] * 10
    assert traj.residues.label[[0, 9]].tolist() == ["A:GLY1", "B:GLY1"]
    assert any("A:PRO4–A:THR6" in note for note in traj.notes)


def test_neighbours_give_mdtraj_dihedrals_paired_by_residue(plain):
    table = mdw.load(plain).residues
    phi = np.stack([table.previous_c, table.n, table.ca, table.c], axis=1)
    psi = np.stack([table.n, table.ca, table.c, table.next_n], axis=1)
    assert_array_equal(phi[1:], md.compute_phi(plain)[0])
    assert_array_equal(psi[:-1], md.compute_psi(plain)[0])
    assert with_both_dihedrals(table) == 8


@pytest.mark.parametrize("methyl", ["CH3", "CA"])
def test_caps_are_neighbours_but_not_amino_acids(methyl, plain):
    keep = "(resid 0 and name CA C O) or resid 1 to 8 or (resid 9 and name N H CA)"
    source = plain.atom_slice(plain.topology.select(keep))
    methyls = source.topology.select("name CA")[[0, -1]]
    for atom, name in zip(map(source.topology.atom, methyls), ("ACE", "NME"), strict=True):
        atom.name, atom.residue.name = methyl, name
    table = mdw.load(source).residues
    assert len(table) == with_both_dihedrals(table) == 8
    assert [table.previous_ca[0], table.next_ca[-1]] == methyls.tolist()


def test_published_counts(data):
    cage, capped = (load_reference(data, name).residues for name in ("trpcage-1l2y", "fs-peptide"))
    assert (len(cage), with_both_dihedrals(cage)) == (20, 18)
    assert (len(capped), with_both_dihedrals(capped)) == (21, 21)
    assert (load_reference(data, "adk-transition").residues.o >= 0).all()


@pytest.mark.parametrize("kind", ["pdb", "gro"])
def test_hydrogens_listed_last(kind, plain, tmp_path):
    order = np.argsort([a.element.symbol == "H" for a in plain.topology.atoms], kind="stable")
    lines = save(plain[0], tmp_path / f"top.{kind}").read_text().splitlines()
    first = next(n for n, line in enumerate(lines) if "GLY" in line)
    lines[first : first + 138] = [lines[first + atom] for atom in order]
    top = tmp_path / f"top.{kind}"
    top.write_text("\n".join([*lines, ""]))
    xtc = save(md.Trajectory(plain.xyz[:, order], None, plain.time), tmp_path / "run.xtc")
    traj = mdw.load(xtc, top)
    assert traj.topology.n_residues == len(traj.residues) == 10
    assert_allclose(traj.coordinates(), mdw.load(plain).coordinates(), atol=1e-4)
    names = [str(plain.topology.atom(atom)) for atom in order]
    for topology in (traj.topology, traj.topology.copy(), traj.to_mdtraj()[:2].topology):
        assert list(map(str, topology.atoms)) == names
    assert len(traj.select("resSeq 1")) == 9
    assert mdw.load(xtc, top, tidy_topology=False).topology.n_residues == 20


def test_alternate_locations(plain, tmp_path):
    lines = []
    for line in pdb_lines(plain, tmp_path):
        if line[22:26] == "   2" and line[12:16].strip() in ("CA", "CB"):
            lines += [f"{line[:16]}A{line[17:]}", f"{line[:16]}B{line[17:30]}  99.000{line[38:]}"]
        elif line[22:26] == "   3" and line[12:16] == " CB ":  # two kinds of residue at one site
            lines += [f"{line[:16]}A{line[17:]}", f"{line[:12]} OG BSER{line[20:]}"]
        else:
            lines.append(line)
    path = write_lines(tmp_path / "sites.pdb", lines)
    traj = mdw.load(path)
    assert_allclose(traj.coordinates("all"), 10 * plain.xyz[:1], atol=ROUNDING)
    assert len(traj.residues) == 10 and any("alternate" in note for note in traj.notes)
    assert len(mdw.load(save(plain, tmp_path / "run.xtc"), path)) == 38
    assert mdw.load(path, tidy_topology=False).n_atoms == 141


def test_insertion_codes(plain, tmp_path):
    codes = {5: "5A", 6: "5B", 7: "5C"}  # THR 5A and THR 5C share a name as well
    lines = [
        f"{line[:22]}{codes[n]:>5}{line[27:]}" if (n := int(line[22:26]) - 1) in codes else line
        for line in pdb_lines(plain, tmp_path)
    ]
    for top in (
        write_lines(tmp_path / "a.pdb", lines),
        write_psf(plain, tmp_path / "a.psf", codes),
    ):
        traj = mdw.load(plain, top)
        assert traj.residues.label[4:8].tolist() == ["GLU5", "THR5A", "GLY5B", "THR5C"]
        assert with_both_dihedrals(traj.residues) == 8
    traj[0].write(tmp_path / "again.pdb")
    assert_array_equal(mdw.load(tmp_path / "again.pdb").residues.label, traj.residues.label)


def test_neighbours_with_one_name_and_number_in_a_gro_file(plain, tmp_path):
    source = plain[:]
    source.topology.residue(6).name, source.topology.residue(6).resSeq = "THR", 6
    table = through("gro", source, tmp_path).residues
    assert table.label[5:7].tolist() == ["THR6", "THR6#2"]


def test_heavy_atoms_with_repartitioned_masses(plain, tmp_path):
    top = write_psf(plain, tmp_path / "a.psf", masses={"H": 4.032, "C": 8.987})
    assert_array_equal(mdw.load(plain, top).select("heavy"), plain.topology.select("element != H"))


@pytest.mark.parametrize("kind", ["pdb", "gro"])
def test_martini_beads(kind, plain, tmp_path):
    source = plain.atom_slice(plain.topology.select("name CA CB"))
    for atom in source.topology.atoms:
        atom.name = {"CA": "BB", "CB": "SC1"}[atom.name]
    traj = through(kind, with_residues(source, [("W", [("W", "O")])] * 3, 15.0), tmp_path)
    assert_allclose(traj.coordinates(), mdw.load(plain).coordinates())
    assert not traj.residues.has_backbone and len(traj.select("heavy")) == 17
    for select in ("backbone", "cb"):
        with pytest.raises(SelectionError, match=r"coarse-grained.*Use 'ca'"):
            traj.select(select)


def test_a_cofactor_with_backbone_names_is_no_amino_acid(plain):
    atoms = [(name, name[0]) for name in ["N", "CA", "C", "O", *(f"C{n}" for n in range(20))]]
    assert len(mdw.load(with_residues(plain, [("SAM", atoms)], 20.0)).residues) == 10
