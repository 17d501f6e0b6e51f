"""Times, restart parts and independent runs."""

import mdtraj as md
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import mdwidgets as mdw
from mdwidgets.errors import SettingError
from mdwidgets.io import Location
from mdwidgets.io.formats.stamps import Stamps
from tests.io.making import FORMATS, ROUNDING, TIMED, boxed, retimed, save, write_dcd

pytestmark = pytest.mark.filterwarnings("error::mdwidgets.AnalysisWarning")


def assert_holds(traj, plain, frames=slice(None)):
    assert_allclose(traj.coordinates("all"), 10 * plain.xyz[frames], atol=ROUNDING)


@pytest.mark.parametrize("kind", FORMATS)
def test_times_are_real_or_absent(kind, plain, top, tmp_path):
    path = save(boxed(plain[:6]), tmp_path / f"run.{kind}")
    traj = mdw.load(path, top)
    if kind in TIMED:
        assert traj.time.tolist() == [100, 110, 120, 130, 140, 150] and traj.timestep == 10
    else:
        assert traj.time is traj.timestep is traj.time_of([0]) is None
        assert any("timestep=" in note for note in traj.notes)
    assert mdw.load(path, top, timestep=2.5)[1::2].time.tolist() == [2.5, 7.5, 12.5]


@pytest.mark.parametrize("kind", TIMED)
@pytest.mark.parametrize("stamps", [np.zeros(8), np.arange(8), np.arange(8) // 3])
def test_zeros_frame_numbers_and_ties_are_not_times(kind, stamps, plain, top, tmp_path):
    traj = mdw.load(save(retimed(plain[:8], stamps), tmp_path / f"run.{kind}"), top)
    assert traj.time is None and traj.run_bounds == ((0, 8),)


def test_frame_numbers_in_an_mdtraj_object_are_not_times(plain):
    assert mdw.load(md.Trajectory(plain.xyz, plain.topology)).time is None
    assert mdw.load(retimed(plain, np.arange(38))).timestep == 1


def test_one_picosecond_from_a_simulation_is_a_time(plain, top, tmp_path):
    with md.formats.XTCTrajectoryFile(str(tmp_path / "run.xtc"), "w") as file:
        file.write(plain.xyz, time=np.arange(38.0), step=500 * np.arange(38))
    assert mdw.load(tmp_path / "run.xtc", top).timestep == 1


def test_dcd_time_comes_from_its_header(plain, top, tmp_path):
    for n, (start, frames) in enumerate([(5000, slice(0, 20)), (90000, slice(17, 38))]):
        write_dcd(tmp_path / f"{n}.dcd", 10 * plain.xyz[frames], start=start, interval=5000)
    traj = mdw.load(tmp_path / "?.dcd", top)
    assert traj.time.tolist() == list(range(10, 390, 10))
    assert_holds(traj, plain)


@pytest.mark.parametrize(("start", "step"), [(0, 0.1), (0.3, 0.002), (5e6, 0.25), (4e9, 200)])
def test_float32_stamps_give_the_exact_time_step(start, step):
    exact = start + step * np.arange(200_000)
    stamps = Stamps.of(exact.astype(np.float32))
    assert stamps.step.tolist() == [step] and not stamps.restarts()
    assert_allclose(stamps.at(np.arange(200_000)), exact, rtol=1e-7)


@pytest.mark.parametrize("seed", range(10))
def test_any_stamps_come_back_within_their_rounding(seed):
    rng = np.random.default_rng(seed)
    times = np.cumsum(rng.choice([-7.0, 0, 0.1, 2, 2, 2, 2, 500], 300)).astype(np.float32)
    assert_allclose(Stamps.of(times).at(np.arange(300)), times, rtol=5e-7, atol=1e-5)


@pytest.mark.parametrize("overlap", [0, 1, 4])
def test_parts_whose_neighbouring_frames_share_a_rounded_stamp(overlap, plain, top, tmp_path):
    source = retimed(plain, 2e7 + 1.0 * np.arange(38))  # float32 counts in twos here
    save(source[:21], tmp_path / "a1.xtc")
    save(source[21 - overlap :], tmp_path / "a2.xtc")
    traj = mdw.load(tmp_path / "a?.xtc", top)
    assert_holds(traj, plain)
    assert traj.timestep == 1 and len(traj.run_bounds) == 1


@pytest.mark.parametrize("kind", TIMED)
def test_a_clock_that_restarts_in_one_file(kind, plain, top, tmp_path):
    path = save(retimed(plain[:10], 5 * (np.arange(10) % 6)), tmp_path / f"run.{kind}")
    with pytest.warns(mdw.AnalysisWarning, match="restarts or repeats at frame 6"):
        traj = mdw.load(path, top)
    assert traj.time is None and len(traj) == 10
    assert mdw.load(path, top, timestep=5).time.tolist() == list(range(0, 50, 5))
    assert mdw.load(path, top, runs="continuous").time.tolist() == list(range(0, 50, 5))
    assert mdw.load(path, top, runs="independent").run_bounds == ((0, 6), (6, 10))


def test_stamps_rounded_to_whole_numbers_lose_no_frame(plain, top, tmp_path):
    path = save(retimed(plain, np.round(0.8 * np.arange(38))), tmp_path / "run.xtc")
    with pytest.warns(mdw.AnalysisWarning, match="timestep="):
        traj = mdw.load(path, top)
    assert traj.time is None and len(traj) == 38


def test_overlapping_parts_that_were_concatenated(plain, top, tmp_path):
    traj = mdw.load(save(plain[np.r_[0:15, 14:30, 25:38]], tmp_path / "all.xtc"), top)
    assert_holds(traj, plain)
    assert traj.timestep == 10 and traj.locate(37).index == 43


@pytest.mark.parametrize("kind", FORMATS)
def test_restart_parts_become_one_run_in_natural_order(kind, plain, top, tmp_path):
    spans = {1: slice(0, 10), 2: slice(9, 20), 9: slice(20, 31), 10: slice(24, 38)}
    paths = [save(boxed(plain[s]), tmp_path / f"md.part{n}.{kind}") for n, s in spans.items()]
    for source in (tmp_path / f"*.{kind}", sorted(paths), paths[::-1]):
        traj = mdw.load(source, top)
        assert traj.run_bounds == ((0, 38),) and traj.files == tuple(map(str, paths))
    assert_holds(traj, plain)
    assert traj.timestep == (10 if kind in TIMED else None)
    assert traj[::2].locate(13) == Location(str(paths[3]), 2, 0)
    assert any("8 frames that a restart repeats" in note for note in traj.notes)


def test_joining_can_be_turned_off(plain, top, tmp_path):
    late, early = save(plain[15:], tmp_path / "a.xtc"), save(plain[:20], tmp_path / "b.xtc")
    assert_holds(mdw.load([late, early], top), plain)
    assert_holds(mdw.load([late, early], top, drop_overlap=False), plain, np.r_[0:20, 15:38])
    assert mdw.load([late, early], top, sort_files=False).run_bounds == ((0, 23), (23, 43))
    assert mdw.load([early, late], top, runs="independent").run_bounds == ((0, 20), (20, 43))


@pytest.mark.parametrize("kind", FORMATS)
def test_independent_runs_stay_distinct_even_from_one_structure(kind, plain, top, tmp_path):
    frames = np.r_[0:5, 0, 10:14, 20:23]
    for n, span in enumerate([frames[:5], frames[5:10], frames[10:]]):
        save(boxed(retimed(plain[span], 5 * np.arange(len(span)))), tmp_path / f"rep{n}.{kind}")
    traj = mdw.load(tmp_path / "rep*", top)
    assert traj.run_bounds == ((0, 5), (5, 10), (10, 13))
    assert_holds(traj, plain, frames)
    assert traj[3::2].run_bounds == ((0, 1), (1, 4), (4, 5))
    assert traj.take([12, 0, 1, 6]).run_bounds == ((0, 1), (1, 3), (3, 4))
    assert (traj.locate(-1).index, traj.locate(-1).run) == (2, 2)
    joined = mdw.load(tmp_path / "rep*", top, runs="continuous")
    assert joined.run_bounds == ((0, 13),)
    if kind in TIMED:
        assert traj.time[4:7].tolist() == [20, 0, 5] and traj.timestep == 5
        assert joined.time.tolist() == list(range(0, 65, 5))


@pytest.mark.parametrize("names", ["rep{run}_{part}.xtc", "stage{part}_{run}.xtc"])
def test_several_runs_each_in_parts(names, plain, top, tmp_path):
    for run in (0, 1):
        source = retimed(plain[19 * run : 19 * run + 19], 10 * np.arange(19))
        save(source[:10], tmp_path / names.format(run=run, part=1))
        save(source[9:], tmp_path / names.format(run=run, part=2))
    traj = mdw.load(tmp_path / "*.xtc", top)
    assert traj.run_bounds == ((0, 19), (19, 38))
    assert_holds(traj, plain)


def test_a_restart_that_resets_its_clock(plain, top, tmp_path):
    for n, span in enumerate([slice(0, 12), slice(11, 30), slice(27, 38)]):
        save(retimed(plain[span], 10 * np.arange(len(plain[span]))), tmp_path / f"{n}.xtc")
    traj = mdw.load(tmp_path / "*.xtc", top)
    assert_holds(traj, plain)
    assert traj.time.tolist() == list(range(0, 380, 10))


def test_a_restart_that_diverges_replaces_the_earlier_frames(plain, top, tmp_path):
    crashed = plain[:25]
    crashed.xyz[20:] += 0.02
    paths = [save(crashed, tmp_path / "a.xtc"), save(plain[20:], tmp_path / "b.xtc")]
    assert_holds(mdw.load(paths, top), plain)


def test_replicas_cut_at_different_times_lose_no_frames(plain, top, tmp_path):
    other = retimed(plain[19:], plain.time[3:22])
    paths = [save(plain[:19], tmp_path / "a.xtc"), save(other, tmp_path / "b.xtc")]
    with pytest.warns(mdw.AnalysisWarning, match="does not continue it"):
        assert mdw.load(paths, top).run_bounds == ((0, 19), (19, 38))


def test_a_part_that_crashed_early_adds_nothing(plain, top, tmp_path):
    for n, span in enumerate([slice(0, 20), slice(15, 17), slice(15, 38)]):
        save(plain[span], tmp_path / f"{n}.xtc")
    assert_holds(mdw.load(tmp_path / "*.xtc", top), plain)


def test_a_missing_part_and_a_repeated_file_are_doubted(plain, top, tmp_path):
    paths = [save(plain[:10], tmp_path / "a.xtc"), save(plain[20:], tmp_path / "c.xtc")]
    with pytest.warns(mdw.AnalysisWarning, match="110 ps after.*may be missing"):
        traj = mdw.load(paths, top)
    assert traj.timestep is None and traj[10:].timestep == 10
    assert_array_equal(traj.time, plain.time[np.r_[0:10, 20:38]])
    with pytest.warns(mdw.AnalysisWarning, match="count twice"):
        mdw.load([paths[0], paths[0]], top)


@pytest.mark.parametrize("kind", ["pdb", "gro", "rst7"])
def test_a_folder_of_snapshots_is_one_run(kind, plain, top, tmp_path):
    for n in range(12):
        save(plain[n], tmp_path / f"frame{n}.{kind}")
    traj = mdw.load(tmp_path / "frame*", top)
    assert traj.run_bounds == ((0, 12),) and traj.timestep == (None if kind == "pdb" else 10)
    assert_holds(traj, plain, slice(12))


def test_parts_in_different_formats(plain, top, tmp_path):
    paths = [save(plain[:20], tmp_path / "a.xtc"), save(plain[18:], tmp_path / "b.nc")]
    assert_holds(mdw.load(paths, top), plain)


@pytest.mark.parametrize(
    "options", [{"timestep": 0}, {"timestep": "2"}, {"runs": "parts"}, {"make_whole": "no"}]
)
def test_bad_options(options, plain):
    with pytest.raises(SettingError, match=next(iter(options))):
        mdw.load(plain, **options)


def test_an_unnumbered_part_stays_first(plain, top, tmp_path):
    names = ["prod.dcd", "prod2.dcd", "prod3.dcd", "prod10.dcd"]
    paths = [save(plain[3 * n : 3 * n + 3], tmp_path / name) for n, name in enumerate(names)]
    for source in (paths, sorted(paths), tmp_path / "prod*.dcd"):
        assert mdw.load(source, top, runs="continuous").files == tuple(map(str, paths))
