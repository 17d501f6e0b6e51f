"""Other programs' own files, from MDAnalysisTests, against what MDAnalysis reads in them."""

from importlib.util import find_spec
from pathlib import Path

import MDAnalysis as mda
import mdtraj as md
import numpy as np
import pytest
from MDAnalysis.lib.distances import minimize_vectors
from numpy.testing import assert_allclose, assert_array_equal

import mdwidgets as mdw
from mdwidgets.io.formats.files import SourceFile
from mdwidgets.io.system.topology import TopologyTable
from mdwidgets.io.system.topology_files import read_topology

pytestmark = [
    pytest.mark.filterwarnings("ignore:::MDAnalysis"),
    pytest.mark.filterwarnings("ignore:::mdtraj"),
    pytest.mark.filterwarnings("error::mdwidgets.AnalysisWarning"),
]

DATA = Path(find_spec("MDAnalysisTests").origin).parent / "data"

# The topology, the frames, and the length of each chain.
FILES = [
    ("adk.psf", "adk_dims.dcd", [214]),
    ("adk_oplsaa.gro", "adk_oplsaa.xtc", [214]),
    ("cobrotoxin.pdb", "cobrotoxin.trr", [62]),
    ("1hvr.pdb", None, [99, 99]),
    ("nmr_neopetrosiamide.pdb", None, [28]),
    ("analysis/1k5i_c36.psf.gz", "analysis/1k5i_c36.pdb.gz", [23]),
    ("tip125_tric_C36.psf", "tip125_tric_C36.dcd", []),
    ("watdyn.psf", "watdyn.dcd", []),
    ("SiN_tric_namd.psf", "SiN_tric_namd.dcd", []),
    ("Amber/ache.prmtop", "Amber/ache.mdcrd", [14]),
    ("Amber/bala.prmtop", "Amber/bala.ncdf", [3]),
    ("Amber/ace_tip3p.parm7", "Amber/ace_tip3p.nc", []),
    ("Amber/tz2.truncoct.parm7.bz2", "Amber/tz2.truncoct.nc", [12]),
    ("martini_dppc_chol_bilayer.gro", None, []),
    ("2r9r-1b.psf", "2r9r-1b.xyz", None),
]


@pytest.mark.parametrize(("top", "run", "lengths"), FILES)
def test_atoms_coordinates_and_repairs(top, run, lengths):
    files = [str(DATA / name) for name in (top, run) if name]
    universe, traj = mda.Universe(*files, to_guess=()), mdw.load(*files[::-1])
    assert (len(traj), traj.n_atoms) == (len(universe.trajectory), len(universe.atoms))
    residues = [atom.residue for atom in traj.topology.atoms]
    assert_array_equal([residue.resSeq for residue in residues], universe.atoms.resids)
    chains = traj._dataset.system.chains
    assert lengths is None or [len(chain.residues) for chain in chains] == lengths
    if len(traj.residues):
        assert set(universe.select_atoms("protein and name CA").indices) <= set(traj.select("ca"))

    step, xyz = universe.trajectory[-1], traj.coordinates("all", -1)[0]
    moves = xyz - step.positions
    if step.dimensions is not None:
        moves = minimize_vectors(moves, step.dimensions)
    assert abs(moves).max() < 2e-3  # nothing but whole box vectors
    if traj.time is not None and len(traj) > 1:
        assert_allclose(traj.timestep, universe.trajectory.dt, rtol=1e-4)
    bonds = np.array([(a.index, b.index) for a, b in traj.topology.bonds], int).reshape(-1, 2)
    if lengths:
        assert np.linalg.norm(xyz[bonds[:, 0]] - xyz[bonds[:, 1]], axis=1).max(initial=0) < 2.5


@pytest.mark.parametrize("name", ["residwrap.gro", "4E43.pdb", "watdyn.psf", "two_water_gro.gro"])
def test_copying_waters_gives_what_parsing_them_would(name):
    found = read_topology(SourceFile(DATA / name), name[-3:], True).columns
    expected = TopologyTable.of(md.load_topology(str(DATA / name)))
    assert (found.atoms, found.residues) == (expected.atoms, expected.residues)
    assert sorted(found.bonds) == sorted(expected.bonds)
