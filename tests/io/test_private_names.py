"""What we use of MDTraj and MDAnalysis beyond their public names, so that a change fails here."""

import MDAnalysis as mda
import mdtraj as md
import pytest
from mdtraj.core.selection import parse_selection

from tests.io.making import save


@pytest.mark.filterwarnings("ignore")
def test_the_netcdf_writer_has_a_handle_with_attributes(tmp_path):
    with md.formats.NetCDFTrajectoryFile(str(tmp_path / "run.nc"), "w") as file:
        file._handle.program = "another"
    assert b"another" in (tmp_path / "run.nc").read_bytes()


def test_a_selection_compiles_to_a_function_of_an_atom(plain):
    test = parse_selection("protein and name CA").expr
    assert sum(bool(test(atom)) for atom in plain.topology.atoms) == 10


def test_readers_are_registered_by_suffix():
    assert {".h5", ".dtr", ".rst7"} <= md.formats.registry.FormatRegistry.fileobjects.keys()


@pytest.mark.filterwarnings("ignore")
def test_a_universes_reader_keeps_the_time_step_it_was_given(plain, top, tmp_path):
    universe = mda.Universe(str(top), str(save(plain, tmp_path / "run.dcd")), dt=4.0)
    assert universe.trajectory._kwargs["dt"] == 4
