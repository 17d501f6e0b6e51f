"""Every format gives the coordinates that were written, or says what is wrong."""

import bz2
import codecs
import gzip
import os
import re
import struct
import sys

import mdtraj as md
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import mdwidgets as mdw
from mdwidgets.errors import DataError, FileError, InputError, SettingError, TopologyError, quiet
from tests.io.making import (
    FORMATS,
    ROUNDING,
    boxed,
    save,
    solvated,
    write_dcd,
    write_prmtop,
    write_psf,
)
from tests.oracles import REFERENCE_TRAJECTORIES, ca_trajectory, load_reference

pytestmark = pytest.mark.filterwarnings("error::mdwidgets.AnalysisWarning")


@pytest.fixture(scope="module")
def files(plain, tmp_path_factory):
    folder = tmp_path_factory.mktemp("formats")
    kinds = (*FORMATS, "dtr", "gsd")
    return {kind: save(boxed(plain), folder / f"run.{kind}") for kind in kinds}


@pytest.mark.parametrize("kind", [*FORMATS, "dtr", "gsd"])
def test_any_frames_and_atoms_equal_the_plain_array_without_chatter(kind, files, plain, top, capfd):
    traj = mdw.load(files[kind], top)
    rng = np.random.default_rng(1)
    assert len(traj) == 38
    for frames in (slice(None), slice(5, None, 7), slice(None, None, -3), rng.integers(38, size=9)):
        atoms = rng.permutation(138)[: rng.integers(1, 139)]
        xyz = traj.coordinates(atoms, frames)
        assert xyz.dtype == np.float32 and xyz.flags.c_contiguous and xyz.flags.writeable
        assert_allclose(xyz, 10 * plain.xyz[frames][:, atoms], atol=ROUNDING)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("seed", range(24))
def test_any_split_into_files_slice_and_selection_equals_the_plain_array(
    seed, plain, top, tmp_path
):
    rng = np.random.default_rng(seed)
    kind, source = FORMATS[seed % len(FORMATS)], boxed(plain[:20])
    cuts = [0, *np.sort(rng.choice(np.arange(5, 20, 4), rng.integers(4), replace=False)), 20]
    for n in range(len(cuts) - 1):
        overlap = rng.integers(4) if n else 0
        save(source[cuts[n] - overlap : cuts[n + 1]], tmp_path / f"md.part{8 + n}.{kind}")
    view = slice(rng.integers(8), rng.integers(12, 24), rng.integers(1, 4))
    traj = mdw.load(tmp_path / f"md.part*.{kind}", top)[view]
    select = ["ca", "backbone", "heavy", "all", "resSeq 3 to 5"][rng.integers(5)]
    assert traj.run_bounds == ((0, len(source[view])),)
    expected = 10 * source.xyz[view][:, traj.select(select)]
    assert_allclose(traj.coordinates(select), expected, atol=ROUNDING)


@pytest.mark.parametrize("kind", ["rst7", "ncrst", "cif"])
def test_single_structures(kind, plain, top, tmp_path):
    path = save(boxed(plain[3]), tmp_path / f"one.{kind}")
    for name in [path, *([path.with_suffix(".RST")] if "rst" in kind else [])]:
        name.write_bytes(path.read_bytes())
        traj = mdw.load(name, None if kind == "cif" else top)
        assert_allclose(traj.coordinates("all"), 10 * plain.xyz[3:4], atol=ROUNDING)


@pytest.mark.parametrize("kind", ["pdb", "gro", "h5", "pdb.gz", "gsd"])
def test_files_that_hold_their_own_topology(kind, files):
    assert mdw.load(files[kind]).coordinates("all").shape == (38, 138, 3)


@pytest.mark.parametrize("name", REFERENCE_TRAJECTORIES)
def test_reference_trajectories_match_mdtraj(name, data):
    traj = load_reference(data, name)
    raw, theirs = traj, md.load(list(traj.files), top=traj.topology)
    if name == "lysozyme-1am7":
        with pytest.warns(mdw.AnalysisWarning, match="make_whole is off"):
            raw = mdw.load(list(traj.files), traj.topology, make_whole=False)
    assert_allclose(raw.coordinates("all"), 10 * theirs.xyz, atol=2e-5)
    steps = {"glu7": 500, "beta-peptide": 10, "pentapeptide": 100, "adk-transition": 1}
    assert traj.timestep == (steps | {"lysozyme-1am7": 100}).get(name)
    assert len(traj.run_bounds) == len(traj.files)


@pytest.mark.parametrize("seed", range(30))
def test_xtc_decoder_matches_mdtraj_at_any_size_and_scale(seed, tmp_path):
    rng = np.random.default_rng(seed)
    atoms = [1, 9, 10, 11, 57, 700][seed % 6]
    spread = [0.02, 1.0, 300.0, 9e3, 4e4][seed % 5]  # the widest need over 64 bits an atom
    centres = rng.uniform(-spread, spread, (5, atoms, 3))
    xyz = centres[:, np.sort(rng.integers(atoms, size=atoms)) // rng.integers(1, 12)]
    xyz += rng.normal(size=xyz.shape) * rng.choice([0.003, 0.1, 1.0])
    path = save(ca_trajectory(10 * xyz), tmp_path / "random.xtc")
    topology = ca_trajectory(xyz[:1]).topology
    with quiet():
        traj = mdw.load(path, topology)
    expected = 10 * md.load(str(path), top=topology).xyz
    assert_allclose(traj.coordinates("all"), expected, rtol=3e-7)
    for last in rng.integers(atoms, size=3):  # decoding stops at the last atom wanted
        assert_allclose(traj.coordinates([last], [4, 1]), expected[[4, 1]][:, [last]], rtol=3e-7)
    for share in (0.05, 0.5):  # and steps over the others
        some = np.union1d(np.flatnonzero(rng.random(atoms) < share), [atoms // 2])
        assert_allclose(traj.coordinates(some), expected[:, some], rtol=3e-7)


@pytest.mark.parametrize("kind", ["xtc", "trr", "dcd", "nc", "pdb", "gro", "lammpstrj", "mdcrd"])
def test_random_damage_gives_finite_numbers_or_an_input_error(kind, plain, tmp_path):
    source = boxed(plain[:4])
    sound = save(source, tmp_path / f"sound.{kind}").read_bytes()
    rng, refused = np.random.default_rng(0), 0
    for trial in range(150 if kind == "xtc" else 30):
        content = np.frombuffer(sound, np.uint8).copy()
        reach = len(content) if trial % 2 else 700
        content[rng.integers(reach, size=4)] = rng.integers(256, size=4)
        path = tmp_path / f"{trial}.{kind}"
        path.write_bytes(content.tobytes()[: None if trial % 5 else rng.integers(1, reach)])
        try:
            with quiet():
                assert np.isfinite(mdw.load(path, source.topology).coordinates("all")).all()
        except InputError:
            refused += 1
    assert refused


@pytest.mark.parametrize(
    "kind", ["xtc", "trr", "dcd", "nc", "pdb", "gro", "xyz", "mdcrd", "lammpstrj"]
)
@pytest.mark.parametrize("missing", [0.01, 0.5, 0.95])
def test_a_last_frame_that_is_cut_off_is_left_out(kind, missing, files, plain, top, tmp_path):
    content = files[kind].read_bytes()
    if kind == "pdb":
        content = content[: content.rindex(b"TER")]
    path = tmp_path / f"running.{kind}"
    path.write_bytes(content[: -int(missing * len(content) / 39)])
    with pytest.warns(mdw.AnalysisWarning, match="cut off.*37 frames"):
        traj = mdw.load(path, top)
    assert len(traj.warnings) == 1
    assert_allclose(traj.coordinates("all"), 10 * plain.xyz[:37], atol=ROUNDING)
    with pytest.raises(FileError, match="cut off"):
        mdw.load(path, top, drop_partial=False)


@pytest.mark.parametrize("kind", ["xyz", "gro", "lammpstrj"])
def test_a_missing_line_end_is_told_from_a_cut_number(kind, files, top, tmp_path):
    path, content = tmp_path / f"run.{kind}", files[kind].read_bytes().rstrip()
    path.write_bytes(content)
    assert len(mdw.load(path, top)) == 38
    path.write_bytes(content[:-2])
    with pytest.warns(mdw.AnalysisWarning, match="cut off"):
        assert len(mdw.load(path, top)) == 37


def test_a_cut_gzip_file_gives_its_whole_frames(files, plain, top, tmp_path):
    path = tmp_path / "run.pdb.gz"
    path.write_bytes(files["pdb.gz"].read_bytes()[:-9000])
    with pytest.warns(mdw.AnalysisWarning, match="cut off"):
        traj = mdw.load(path, top)
    assert 20 < len(traj) < 38
    assert_allclose(traj.coordinates("all"), 10 * plain.xyz[: len(traj)], atol=ROUNDING)


def test_frames_appended_after_a_crash_are_reported_not_misread(files, plain, top, tmp_path):
    content = files["xtc"].read_bytes()
    (tmp_path / "run.xtc").write_bytes(content[:-200] + content)
    with pytest.warns(mdw.AnalysisWarning, match="damaged after 37 frames"):
        traj = mdw.load(tmp_path / "run.xtc", top)
    assert_allclose(traj.coordinates("all"), 10 * plain.xyz[:37], atol=ROUNDING)


@pytest.mark.parametrize("kind", [kind for kind in FORMATS if "gz" not in kind])
@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_a_run_that_blew_up_names_its_first_bad_frame(kind, plain, top, tmp_path):
    broken = boxed(plain[:32])
    marker = 77.777  # MDTraj's text writers refuse NaN, so it is edited in
    broken.xyz[21:] = np.nan if kind in ("xtc", "trr", "dcd", "nc", "h5") else marker
    path = save(broken, tmp_path / f"run.{kind}")
    if np.isfinite(broken.xyz).all():
        text = re.sub(rb"77\.?7\.?77\d*", lambda m: b"nan".rjust(len(m[0])), path.read_bytes())
        path.write_bytes(text.replace(b"     nan", b"********") if kind == "mdcrd" else text)
    traj = mdw.load(path, top)
    for frames in (None, slice(0, None, 10), [31]):
        with pytest.raises(DataError, match=r"Frame 21 .*traj\[:21\]"):
            traj.coordinates("ca", frames)
    assert_allclose(traj[:21].coordinates("all"), 10 * plain.xyz[:21], atol=ROUNDING)


@pytest.mark.parametrize("kind", [*FORMATS, "rst7"])
def test_a_topology_with_or_without_solvent_names_both_counts(kind, plain, top, tmp_path):
    wet = boxed(solvated(plain[: 1 if kind == "rst7" else 3]))
    with pytest.raises(TopologyError, match=r"138 atoms.*174.*solvent"):
        mdw.load(save(wet, tmp_path / f"wet.{kind}"), top)
    with pytest.raises(TopologyError, match=r"174 atoms.*138.*solvent"):
        dry = save(boxed(plain[: len(wet)]), tmp_path / f"dry.{kind}")
        mdw.load(dry, save(wet[0], tmp_path / "wet.gro"))


def test_a_topology_with_the_same_count_but_another_order_is_doubted(files, plain, tmp_path):
    text = save(plain[0], tmp_path / "top.pdb").read_text().splitlines()
    atoms = [line for line in text if line.startswith("ATOM")]
    (tmp_path / "top.pdb").write_text("\n".join(sorted(atoms, key=lambda line: -int(line[22:26]))))
    with pytest.warns(mdw.AnalysisWarning, match="impossible lengths"):
        mdw.load(files["xtc"], tmp_path / "top.pdb")


@pytest.mark.parametrize("kind", FORMATS)
def test_accents_spaces_brackets_and_capitals_in_names(kind, files, plain, top, tmp_path):
    folder = tmp_path / "données [1] (é)"
    folder.mkdir()
    path, own_top = folder / f"Läuf [a] 100%.{kind.upper()}", folder / "système.PDB"
    path.write_bytes(files[kind].read_bytes())
    own_top.write_bytes(top.read_bytes())
    for name in (path, str(path), folder / f"L*.{kind.upper()}"):
        traj = mdw.load(name, own_top)
        assert_allclose(traj.coordinates("all", [5]), 10 * plain.xyz[5:6], atol=ROUNDING)


RESAVED = {
    "crlf": lambda text: text.replace(b"\n", b"\r\n"),
    "cr": lambda text: text.replace(b"\n", b"\r"),
    "bom": lambda text: codecs.BOM_UTF8 + text,
    "utf16": lambda text: text.replace(b"\n", b"\r\n").decode().encode("utf-16"),
    "gz": lambda text: gzip.compress(codecs.BOM_UTF8 + text.replace(b"\n", b"\r\n")),
    "nbsp": lambda text: text.replace(b"GLY ", "GLY\N{NO-BREAK SPACE}".encode()),
    "bz2": bz2.compress,
}


@pytest.mark.parametrize("change", RESAVED)
@pytest.mark.parametrize("kind", ["pdb", "gro", "psf", "prmtop", "cif"])
def test_resaved_text_topologies_read_like_clean_ones(kind, change, files, plain, tmp_path):
    clean = tmp_path / f"clean.{kind}"
    {"psf": write_psf, "prmtop": write_prmtop}.get(kind, save)(plain[0], clean)
    text = clean.read_bytes()
    if kind == "pdb":  # so that the mark comes right before an atom
        text = text[text.index(b"ATOM") :]
    path = tmp_path / (f"top.{kind}" + (f".{change}" if change in ("gz", "bz2") else ""))
    path.write_bytes(RESAVED[change](text))
    traj = mdw.load(files["xtc"], path)
    assert list(map(str, traj.topology.atoms)) == list(map(str, plain.topology.atoms))
    if kind in ("pdb", "gro", "cif"):
        assert_allclose(mdw.load(path).coordinates("all"), 10 * plain.xyz[:1], atol=ROUNDING)


@pytest.mark.parametrize("change", ["crlf", "bom", "gz"])
@pytest.mark.parametrize("kind", ["gro", "xyz", "mdcrd", "lammpstrj"])
def test_resaved_text_trajectories(kind, change, files, top, tmp_path):
    path = tmp_path / (f"run.{kind}" + ".gz" * (change == "gz"))
    path.write_bytes(RESAVED[change](files[kind].read_bytes()))
    traj = mdw.load(path, top)
    traj.close()
    assert_array_equal(traj.coordinates("all"), mdw.load(files[kind], top).coordinates("all"))


def test_formats_are_told_by_content_where_names_mislead(files, plain, tmp_path):
    (tmp_path / "run.mdcrd").write_bytes(files["nc"].read_bytes())
    traj = mdw.load(tmp_path / "run.mdcrd", write_prmtop(plain, tmp_path / "amber.top"))
    assert traj.timestep == 10
    assert traj.residues.number.tolist() == list(range(1, 11))


def test_a_tpr_topology_comes_from_mdanalysis(files, plain, tmp_path, monkeypatch):
    from MDAnalysis.topology import PSFParser, TPRParser

    monkeypatch.setattr(TPRParser, "TPRParser", PSFParser.PSFParser)  # only GROMACS writes TPR
    traj = mdw.load(files["xtc"], write_psf(plain, tmp_path / "tópol.TPR"))
    assert_array_equal(traj.select("heavy"), plain.topology.select("element != H"))
    assert traj.residues.label[-1] == "GLY10"


def test_swapped_arguments_load(files, top):
    assert len(mdw.load(top, files["xtc"])) == 38


def test_the_wrong_kind_of_file_says_which_to_give(files, plain, top, tmp_path, monkeypatch):
    def written(name, content):
        (tmp_path / name).write_bytes(content)
        return tmp_path / name

    xtc = written("run.xtc", files["xtc"].read_bytes())
    psf = write_psf(plain, tmp_path / "system.psf")
    cases = [
        ((xtc,), TopologyError, "only coordinates.*folder has bad.gro"),
        ((xtc, files["dcd"]), TopologyError, "cannot be the topology"),
        ((psf,), FileError, "is a topology"),
        (
            (xtc, written("topol.top", b'#include "ff.itp"\n')),
            TopologyError,
            r"\.gro, \.pdb or \.tpr",
        ),
        ((xtc, written("bad.tpr", b"nothing of the kind")), FileError, "could not be read as TPR"),
        ((xtc, written("bad.pdb", b"<html>404</html>")), FileError, "no ATOM records"),
        ((xtc, written("bad.gro", b"a\nb\n")), FileError, "could not be read as GRO"),
        ((xtc, written("bad.parm7", b"%FLAG A\nN   \0CA")), FileError, "control characters"),
        ((xtc, 3), TopologyError, "not int"),
        ((tmp_path / "absent.xtc", top), FileError, "does not exist"),
        ((xtc, tmp_path / "absent.pdb"), FileError, "does not exist"),
        ((tmp_path / "absent*.xtc", top), FileError, "No file matches"),
        ((written("empty.xtc", b""), top), FileError, "is empty"),
        ((written("text.xtc", b"not binary" * 50), top), FileError, "could not be read as XTC"),
        ((written("text.dcd", b"not binary" * 50), top), FileError, "could not be read as DCD"),
        ((written("text.h5", b"not binary" * 50), top), FileError, "could not be read as H5"),
        ((written("start.xtc", xtc.read_bytes()[:200]), top), FileError, "no complete frame"),
        ((written("run.xtc.gz", gzip.compress(b"x")), top), FileError, "Unpack it"),
        ((written("notes.docx", b"PK"), top), FileError, "not known"),
        ((written("c.crd", b"* title\n*\n  138\n"), top), FileError, "CHARMM"),
        ((written("l.xtc", b"version https://git-lfs"), top), FileError, "git lfs pull"),
        ((tmp_path, top), FileError, "a folder"),
        (([], top), FileError, "list of files is empty"),
        ((np.zeros((2, 3, 3)),), SettingError, "not ndarray"),
        ((None,), SettingError, "not NoneType"),
        ((plain[:0],), DataError, "no frames"),
        ((md.Trajectory(plain.xyz, None),), TopologyError, "no topology"),
    ]
    for arguments, error, message in cases:
        with pytest.raises(error, match=message):
            mdw.load(*arguments)
    monkeypatch.setitem(sys.modules, "MDAnalysis", None)
    with pytest.raises(TopologyError, match=r"pip install .MDAnalysis"):
        mdw.load(xtc, tmp_path / "bad.tpr")


def test_a_file_without_permission(files, top, monkeypatch):
    def refuse(path):
        raise PermissionError(13, "Permission denied")

    monkeypatch.setattr(
        "mdwidgets.io.formats.files.FileIO", refuse
    )  # the superuser may read anything
    with pytest.raises(FileError, match="Permission denied"):
        mdw.load(files["xtc"], top)


@pytest.mark.parametrize(("order", "marker"), [("<", "i"), (">", "i"), ("<", "q"), (">", "q")])
@pytest.mark.parametrize("free", [None, list(range(20, 100, 3))])
def test_dcd_variants(order, marker, free, plain, top, tmp_path):
    xyz = 10 * plain.xyz[:5]
    if free:
        fixed = np.setdiff1d(np.arange(138), free)
        xyz[:, fixed] = xyz[0, fixed]
    cells = [90, 0, 90, 0, 0, 90]
    path = write_dcd(tmp_path / "a.dcd", xyz, order=order, marker=marker, free=free, cells=cells)
    traj = mdw.load(path, plain.topology)
    for atoms, frames in [(range(138), [0, 1, 4]), ([0, 1], [2, 3]), ([23, 5], [0])]:
        assert_array_equal(traj.coordinates(list(atoms), frames), xyz[frames][:, atoms])


def test_double_precision_trr_with_frames_of_velocities_only(plain, top, tmp_path):
    def frame(n, has_positions):
        sizes = [0, 0, 72, 0, 0, 0, 0, 138 * 24 * has_positions, 138 * 24, 0]
        head = struct.pack(
            ">3i12s13i2d", 1993, 13, 12, b"GMX_trn_file", *sizes, 138, 50 * n, 0, n, 0
        )
        blocks = [9 * np.eye(3), *[plain.xyz[n]] * has_positions, np.ones((138, 3))]
        return head + b"".join(block.astype(">f8").tobytes() for block in blocks)

    (tmp_path / "run.trr").write_bytes(b"".join(frame(n, n % 3 == 1) for n in range(9)))
    traj = mdw.load(tmp_path / "run.trr", top)
    assert traj.time.tolist() == [1, 4, 7]
    assert_allclose(traj.coordinates("all"), 10 * plain.xyz[1:9:3], atol=1e-5)


def test_lammps_dumps_in_scaled_coordinates_and_any_order(plain, top, tmp_path):
    scaled = (10 * plain.xyz[0] + 30) / 60
    rows = [f"{n + 1} 1 {x:.7f} {y:.7f} {z:.7f}" for n, (x, y, z) in enumerate(scaled)]
    head = "ITEM: TIMESTEP\n0\nITEM: NUMBER OF ATOMS\n138\nITEM: BOX BOUNDS pp pp pp\n"
    text = head + "-30 30\n" * 3 + "ITEM: ATOMS id type xs ys zs\n" + "\n".join(rows[::-1]) + "\n"
    (tmp_path / "run.lammpstrj").write_text(text)
    xyz = mdw.load(tmp_path / "run.lammpstrj", top).coordinates("all")
    assert_allclose(xyz, 10 * plain.xyz[:1], atol=1e-4)


def test_netcdf_in_its_hdf5_form(plain, top, tmp_path):
    import netCDF4

    with netCDF4.Dataset(tmp_path / "run.nc", "w", format="NETCDF4") as file:
        for name, size in [("frame", None), ("atom", 138), ("spatial", 3)]:
            file.createDimension(name, size)
        file.createVariable("coordinates", "f4", ("frame", "atom", "spatial"))[:] = 10 * plain.xyz
        file.createVariable("time", "f4", ("frame",))[:] = plain.time
    traj = mdw.load(tmp_path / "run.nc", top)
    assert traj.timestep == 10
    assert_allclose(traj.coordinates("all", [30, 2]), 10 * plain.xyz[[30, 2]], atol=1e-5)


def test_reading_without_pread_as_on_windows(files, plain, top, monkeypatch):
    monkeypatch.delattr(os, "pread")
    xyz = mdw.load(files["dcd"], top).coordinates("all", [3, 30])
    assert_allclose(xyz, 10 * plain.xyz[[3, 30]], atol=1e-5)


def test_silencing_c_output_keeps_what_python_writes(capfd):
    import ctypes

    from mdwidgets.io.formats.library import suppress_library_output

    libc = ctypes.CDLL(None)
    with suppress_library_output(chatty=True):
        libc.puts(b"chatter")
        os.write(1, b"another thread's line\n")
    libc.puts(b"later")
    libc.fflush(None)
    printed = capfd.readouterr().out
    assert "chatter" not in printed and "another thread's line\n" in printed and "later" in printed
