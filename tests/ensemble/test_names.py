import mdtraj as md
import numpy as np
import pytest

import mdwidgets as mdw
from mdwidgets.analysis.ensemble.forward.hydrogens import ResidueAtoms
from mdwidgets.errors import SelectionError

pytestmark = pytest.mark.filterwarnings("error::mdwidgets.AnalysisWarning")

ATOMS = {
    "ALA": "CB HA HB1 HB2 HB3",
    "GLY": "HA2 HA3",
    "SER": "CB OG HA HB2 HB3 HG",
    "THR": "CB CG2 HB HG1 HG21 HG22 HG23",
    "VAL": "CB CG1 CG2 HB HG11 HG12 HG13 HG21 HG22 HG23",
    "ILE": "CB CG1 CG2 CD1 HB HG12 HG13 HG21 HG22 HG23 HD11 HD12 HD13",
    "TYR": "CB CD1 CD2 HB2 HB3 HD1 HD2 HE1 HE2 HH",
    "ASN": "CB ND2 HB2 HB3 HD21 HD22",
}


def residue(kind, names=None):
    listed = f"N CA C H {ATOMS[kind]}" if names is None else names
    return ResidueAtoms(kind, {name: at for at, name in enumerate(listed.split())})


@pytest.mark.parametrize(
    ("kind", "spellings", "meant"),
    [
        ("ALA", "H HN", "H"),
        ("ALA", "HB1 1HB", "HB1"),
        ("ALA", "MB QB HB HB* HB# HB% HB+", "HB1 HB2 HB3"),
        ("GLY", "QA HA HA* HAX HA2/HA3 HA2/3 HA2|HA1", "HA2 HA3"),
        ("SER", "HB2 1HB", "HB2"),
        ("SER", "HB3 HB1 2HB", "HB3"),
        ("SER", "HG HG1", "HG"),
        ("THR", "MG QG2 HG2 HG2* HG*", "HG21 HG22 HG23"),
        ("VAL", "MG1 QG1 HG1#", "HG11 HG12 HG13"),
        ("VAL", "QQG QG HG*", "HG11 HG12 HG13 HG21 HG22 HG23"),
        ("ILE", "QG QG1 HG1*", "HG12 HG13"),
        ("ILE", "MG QG2", "HG21 HG22 HG23"),
        ("ILE", "MD QD1 HD* HD1*", "HD11 HD12 HD13"),
        ("ILE", "HG11 HG13", "HG13"),
        ("TYR", "HD1", "HD1"),
        ("TYR", "QD HD* HD%", "HD1 HD2"),
        ("TYR", "QR", "HD1 HD2 HE1 HE2"),
        ("ASN", "HD21 1HD2", "HD21"),
        ("ASN", "QD QD2 HD2*", "HD21 HD22"),
        ("TYR", "MB QZ HZ HB4 HB2/HZ Q * (", ""),
    ],
)
def test_spellings_in_the_table(kind, spellings, meant):
    for spelling in spellings.split():
        assert residue(kind).names(spelling) == meant.split(), spelling


def test_spellings_in_the_topology():
    charmm = residue("ILE", "N HN CA CB CG1 HG11 HG12 CD HD1 HD2 HD3")
    assert [charmm.index[name] for name in ("H", "HG13", "HG12", "HD12")] == [1, 5, 6, 9]
    amber = residue("SER", "N H1 H2 H3 CA CB 2HB 3HB")
    assert [amber.index[name] for name in ("H", "HB2", "HB3")] == [1, 6, 7]
    assert amber.names("2HB", counts_from_one=False) == ["HB2"]


def atoms_of(traj, table, **options):
    table = {"distance": [3.0], **table}
    return mdw.Ensemble.from_trajectory(traj, [0] * len(traj), table, **options).atoms


@pytest.mark.parametrize(
    "table",
    [
        *({"res1": r, "atom1": "Hα"} for r in (2, 2.0, "Tyr 2", "Y2", "tyr-2", "2TYR", "A:TYR2")),
        {"Residue 1": 2, "Resname 1": "tyr", "Atom name 1": "ha", "Chain": "a"},
        {"atom1": "TYR2:HA"},
        {"atom1": "2.HA"},
    ],
)
def test_spellings_of_a_residue(table):
    native = mdw.examples.chignolin_native()
    expected = tuple(native.topology.select("name HA and residue 2 9"))
    assert atoms_of(native, table | {"res2": 9, "atom2": "HA"}) == (expected,)


def test_chains_and_offsets():
    one = mdw.examples.chignolin_native().to_mdtraj()
    other = one[:]
    other.xyz += 3
    both = one.stack(other)
    table = {"res1": "TYR12", "atom1": "HA", "res2": "TRP19", "atom2": "HA"}
    ((a, b),) = atoms_of(one, table, residue_offset=-10)
    with pytest.raises(SelectionError, match="Add a column 'chain'"):
        atoms_of(both, table, residue_offset=-10)
    first, second = dict.fromkeys(mdw.load(both).residues.chain_id)
    chains = {"chain1": first, "chain2": second}
    assert atoms_of(both, table | chains, residue_offset=-10) == ((a, b + one.n_atoms),)


def test_swapped_methylenes_warn_and_can_be_told_apart_by_geometry():
    native = mdw.examples.chignolin_native()
    two, three = (native.topology.select(f"residue 2 and name HB{k}").item() for k in "23")
    table = {"res1": 2, "atom1": "HB2", "res2": 9, "atom2": "HA"}
    with pytest.warns(mdw.AnalysisWarning, match=r"other way round from IUPAC \(TYR2 HB\)"):
        assert atoms_of(native, table)[0][0] == two
    assert atoms_of(native, table, stereo="names")[0][0] == two
    assert atoms_of(native, table, stereo="geometry")[0][0] == three


@pytest.mark.parametrize("entry", ["trpcage-1l2y/1l2y.pdb", "chignolin-1uao/1UAO.pdb"])
def test_no_methylene_of_a_deposited_structure_counts_as_swapped(data, entry):
    structure = md.load_frame(data / "trajectories" / entry, 0)
    checked = 0
    for each in structure.top.residues:
        own = ResidueAtoms(each.name, {atom.name: atom.index for atom in each.atoms})
        for stem in own.methylenes:
            assert not own.is_swapped(stem, structure.xyz[0])
            assert own.is_swapped(stem, -structure.xyz[0])
            checked += 1
    assert checked > 10


def test_glycines_phases_follow_its_real_protons(data):
    structure = md.load(data / "trajectories" / "chignolin-1uao" / "1UAO.pdb")
    table = {"J": 5, "residue": [7, 7, 3], "atom": ["HA2", "HA3", "HA"]}
    ensemble = mdw.Ensemble.from_trajectory(
        structure, range(len(structure)), table, karplus=(0, 1, 0)
    )
    corners = [
        [structure.top.select(f"residue {r} and name {n}").item() for n in ("H", "N", "CA", name)]
        for r, name in zip(table["residue"], table["atom"], strict=True)
    ]
    assert ensemble.predictions == pytest.approx(
        np.cos(md.compute_dihedrals(structure, corners)), abs=0.15
    )


def test_the_real_measurements_fit_the_structure_solved_from_them(data):
    import pandas as pd

    table = pd.read_csv(data / "chignolin-nmr" / "observables.csv").query("type != 'cs'")
    solved = mdw.load(data / "trajectories" / "chignolin-1uao" / "1UAO.pdb")
    ensemble = mdw.Ensemble.from_trajectory(solved, [0] * len(solved), table)
    assert ensemble.weights.tolist() == table.weight.tolist()
    assert np.corrcoef(ensemble.predictions[0, 6:], ensemble.measured[6:])[0, 1] > 0.7
