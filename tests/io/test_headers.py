"""A header is believed as far as its writer meant it. All files here are synthetic."""

import struct

import MDAnalysis
import numpy as np
import pytest
from numpy.testing import assert_allclose

import mdwidgets as mdw
from mdwidgets.io.formats.files import SourceFile
from mdwidgets.io.formats.kinds import find_files, kind_of
from mdwidgets.io.formats.readers import open_reader
from tests.io.making import boxed, save, write_dcd

pytestmark = pytest.mark.filterwarnings("error::mdwidgets.AnalysisWarning")

OCTAHEDRON = [[80, 0, 0], [-80 / 3, 75.4247, 0], [-80 / 3, -37.7124, 65.3197]]


def stored(path, topology=None):
    """The reader, and all its frames as they are in the file."""
    reader = open_reader(file := SourceFile(path), kind_of(file), topology, None)
    return reader, *reader.read(np.arange(reader.n_frames), np.arange(reader.n_atoms))


def dcd(path, xyz, title, version, **header):
    data = bytearray(write_dcd(path, xyz, **header).read_bytes())
    data[84:88], data[100:180] = struct.pack("<i", version), title.ljust(80)
    path.write_bytes(data)
    return path


@pytest.mark.parametrize(
    ("title", "femtoseconds", "interval", "step"),
    [
        (b"Cpptraj Generated dcd file.", 1, 1, None),
        (b"Cpptraj generated dcd file.", 0.04888821, 1, None),
        (b"a title of the user's", 1, 1, None),
        (b"Cpptraj Generated dcd file.", 2, 5000, 10),
        (b"REMARKS CREATED BY NAMD", 1, 1, 0.001),
        (b"Created by OpenMM", 1000, 1, 1),
    ],
)
def test_a_converters_default_is_no_time_step(
    title, femtoseconds, interval, step, plain, top, tmp_path
):
    header = {"femtoseconds": femtoseconds, "interval": interval, "start": 1}
    path = dcd(tmp_path / "a.dcd", 10 * plain.xyz[:3], title, 35, **header)
    assert mdw.load(path, top).timestep == step


@pytest.mark.filterwarnings("ignore:::MDAnalysis")
@pytest.mark.parametrize(
    ("kind", "every", "options", "step"),
    [
        *((kind, 1, {}, None) for kind in ("dcd", "xtc", "trr", "ncdf")),
        *((kind, 3, {}, None) for kind in ("dcd", "xtc", "trr")),
        ("dcd", 1, {"nsavc": 50}, None),
        ("dcd", 1, {"dt": 20}, 20),
    ],
)
def test_mdanalysis_knows_no_times_unless_told(kind, every, options, step, plain, top, tmp_path):
    universe = MDAnalysis.Universe(str(top), 10 * plain.xyz[:9], to_guess=())
    with MDAnalysis.Writer(str(path := tmp_path / f"a.{kind}"), 138, **options) as writer:
        for _ in universe.trajectory[::every]:
            writer.write(universe)
    assert mdw.load(path, top).timestep == step


def test_our_own_step_of_one_picosecond_survives(plain, tmp_path):
    traj = mdw.load(plain, timestep=1)
    for kind in ("dcd", "xtc", "nc", "gro"):
        traj.write(path := tmp_path / f"a.{kind}")
        assert mdw.load(path, plain.topology).timestep == 1
    assert {len(line) for line in path.read_text().splitlines()[2:140]} == {44}


@pytest.mark.parametrize(
    ("title", "version", "cell", "box"),
    [
        (b"Cpptraj", 21, (80, 80, 80, *[109.4712206] * 3), OCTAHEDRON),
        (b"Cpptraj", 21, (200, 210, 220, 90, 90, 90), np.diag([200, 210, 220])),
        (b"Cpptraj", 21, (80, -1 / 3, 80, -1 / 3, -1 / 3, 80), OCTAHEDRON),
        (b"REMARKS", 24, (80, -1 / 3, 80, -1 / 3, -1 / 3, 80), OCTAHEDRON),
        (b"REMARKS", 24, (50, 90, 60, 90, 90, 70), np.diag([50, 60, 70])),
        (b"* CHARMM", 46, (50, 0.5, 60, 0, 0, 70), [[50, 0.5, 0], [0.5, 60, 0], [0, 0, 70]]),
        (b"* CHARMM", 24, (50, 9, 60, 0, 0, 70), [[50, 9, 0], [9, 60, 0], [0, 0, 70]]),
    ],
)
def test_each_program_orders_a_dcd_cell_in_its_way(title, version, cell, box, plain, tmp_path):
    path = dcd(tmp_path / "a.dcd", 10 * plain.xyz[:1], title, version, cells=cell)
    assert_allclose(stored(path)[2].reshape(3, 3), box, atol=1e-3)


def test_a_dcd_title_that_is_longer_than_it_says(plain, top, tmp_path):
    data = write_dcd(path := tmp_path / "a.dcd", 10 * plain.xyz[:4]).read_bytes()
    path.write_bytes(data[:96] + struct.pack("<i", 2) + bytes(80) + data[100:])
    assert_allclose(mdw.load(path, top).coordinates("all"), 10 * plain.xyz[:4])


def netcdf(path, form, variables, restart=False):
    """`variables` maps each name to its values, units and scale factor."""
    import netCDF4

    with netCDF4.Dataset(path, "w", format=form) as file:
        file.Conventions, file.program = "AMBERRESTART" if restart else "AMBER", "pmemd"
        for name, size in (("frame", None), ("138", 138), ("3", 3), ("2", 2)):
            file.createDimension(name, size)
        for name, (values, units, scale) in variables.items():
            axes = [] if restart else ["frame"]
            axes += map(str, np.shape(values)[len(axes) :])
            variable = file.createVariable(name, "f8", axes)
            variable[...] = np.asarray(values) / scale
            variable.units, variable.scale_factor = units, scale
    return path


@pytest.mark.parametrize("form", ["NETCDF3_64BIT_OFFSET", "NETCDF4", "restart"])
def test_netcdf_units_and_scale_factors(form, plain, tmp_path):
    variables = {
        "coordinates": (plain.xyz[:3], "nanometers", 0.5),
        "time": ([4000, 6000, 8000], "femtosecond", 2.0),
        "cell_lengths": ([[8, 8, 8]] * 3, "nm", 4.0),
        "cell_angles": (np.full((3, 3), np.arccos(-1 / 3)), "radian", 0.1),
    }
    if restart := form == "restart":
        variables = {name: (values[0], *rest) for name, (values, *rest) in variables.items()}
    path = netcdf(tmp_path / "a.nc", "NETCDF3_CLASSIC" if restart else form, variables, restart)
    reader, xyz, boxes = stored(path)
    assert_allclose(xyz, 10 * plain.xyz[: len(xyz)], atol=1e-5)
    assert_allclose(boxes[-1].reshape(3, 3), OCTAHEDRON, atol=1e-3)
    assert_allclose(reader.stamps.at(np.arange(len(xyz))), [4] if restart else [4, 6, 8])


@pytest.mark.parametrize("form", ["NETCDF3_64BIT_OFFSET", "NETCDF4"])
def test_netcdf_in_reduced_units_and_from_replica_exchange(form, plain, top, tmp_path):
    def load(**variables):
        xyz = {"coordinates": (10 * plain.xyz[:3], "angstrom", 1.0)}
        return mdw.load(netcdf(tmp_path / f"{min(variables)}.nc", form, xyz | variables), top)

    assert load(time=([0, 5, 10], "lj", 1.0), temp0=([300] * 3, "kelvin", 1.0)).time is None
    with pytest.raises(mdw.InputError, match="'lj', which is no unit"):
        load(coordinates=(plain.xyz[:3], "lj", 1.0))
    with pytest.warns(mdw.AnalysisWarning, match="between 300 and 410 K"):
        load(temp0=([300, 410, 350], "kelvin", 1.0))
    with pytest.warns(mdw.AnalysisWarning, match="between Hamiltonians"):
        load(remd_indices=([[1, 1], [1, 2], [1, 2]], "", 1.0))


@pytest.mark.parametrize("box", [False, True])
def test_replica_exchange_lines_in_an_mdcrd(box, plain, top, tmp_path):
    path = save(boxed(plain[:3]) if box else plain[:3], tmp_path / "a.mdcrd")
    title, *rows = path.read_text().splitlines()
    for n, kelvin in ((2, 320), (1, 310), (0, 300)):
        rows.insert(n * (42 + box), f"REMD  {1:8d} {n:8d} {500 * n:8d} {kelvin:8.2f}")
    path.write_text("\n".join([title, *rows, ""]))
    with pytest.warns(mdw.AnalysisWarning, match="between 300 and 320 K"):
        traj = mdw.load(path, top)
    assert_allclose(traj.coordinates("all"), 10 * plain.xyz[:3], atol=1e-3)


def test_desmonds_folder_by_any_of_its_names(plain, top, tmp_path):
    save(boxed(plain[:3]), tmp_path / "job.dtr").rename(tmp_path / "job_trj")
    for name in ("job_trj", "job_trj/clickme.dtr", "*_trj"):
        traj = mdw.load(tmp_path / name, top)
        assert_allclose(traj.coordinates("all"), 10 * plain.xyz[:3], atol=1e-3)
        assert len(mdw.io.reopen(traj.describe())) == 3


def test_a_name_without_a_number_comes_first(tmp_path):
    names = ["a/prod.dcd", "a/prod2.dcd", "a/prod10.dcd", "a/prod_2.dcd", "a2/prod.dcd"]
    for name in names:
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).touch()
    assert find_files(tmp_path / "*/*.dcd") == [tmp_path / name for name in names]


@pytest.mark.parametrize(
    ("bounds", "box"),
    [
        ("abc origin pp pp pp\n40 1 0 2\n5 30 0 2\n0 0 20 2", [[40, 1, 0], [5, 30, 0], [0, 0, 20]]),
        ("xy xz yz pp pp pp\n2 47 5\n2 32 0\n2 22 0", [[40, 0, 0], [5, 30, 0], [0, 0, 20]]),
        ("pp pp fs\n2 47\n2 32\n2 22", np.diag([45, 30, 1e4])),
        ("ff ss fm\n2 47\n2 32\n2 22", np.zeros((3, 3))),
    ],
)
def test_lammps_boxes(bounds, box, tmp_path):
    text = "ITEM: TIMESTEP\n0\nITEM: NUMBER OF ATOMS\n1\nITEM: BOX BOUNDS "
    (path := tmp_path / "a.lammpstrj").write_text(f"{text}{bounds}\nITEM: ATOMS xs ys zs\n1 1 1\n")
    _, xyz, boxes = stored(path)
    assert_allclose(boxes.reshape(3, 3), box)
    assert_allclose(xyz[0, 0, [0, 2]], [47, 22])


def test_trr_frames_need_not_be_alike(plain, tmp_path):
    with (path := tmp_path / "a.trr").open("wb") as stream:
        for n, (width, box) in enumerate([(4, 9), (8, 9), (4, 9), (4, 0)]):
            sizes = (0, 0, box * width, 0, 0, 0, 0, 414 * width, 0, 0, 138, 50 * n, 0)
            stream.write(struct.pack(">3i12s13i", 1993, 13, 12, b"GMX_trn_file", *sizes))
            numbers = np.r_[n, 0, 7 * np.eye(3).ravel()[:box], plain.xyz[n].ravel()]
            stream.write(numbers.astype(f">f{width}").tobytes())
    _, xyz, boxes = stored(path)
    assert_allclose(xyz, 10 * plain.xyz[:4], atol=1e-5)
    assert boxes[:, 0].tolist() == [70, 70, 70, 0]


def test_a_gro_box_whose_numbers_touch(tmp_path):
    atom = "    1ALA     CA    1   0.100   0.200   0.300"
    (path := tmp_path / "a.gro").write_text(f"title\n1\n{atom}\n 999.000001000.000002000.00000\n")
    assert_allclose(stored(path)[2][0, ::4], [9990, 10_000, 20_000])


@pytest.mark.parametrize("kind", ["pdb", "gro", "xyz"])
def test_a_whole_frame_of_other_atoms_is_not_called_damaged(kind, plain, top, tmp_path):
    whole, part = (
        save(boxed(traj), tmp_path / f"{n}.{kind}").read_bytes()
        for n, traj in enumerate([plain[0], plain[0].atom_slice(range(100))])
    )
    (path := tmp_path / f"last.{kind}").write_bytes(whole + part)
    with pytest.warns(mdw.AnalysisWarning, match="has 100 atoms, and the first 138"):
        assert len(mdw.load(path, top)) == 1
    (path := tmp_path / f"middle.{kind}").write_bytes(whole + part + whole)
    with pytest.raises(mdw.InputError, match="has 100 atoms, and the first 138"):
        mdw.load(path, top).coordinates()
