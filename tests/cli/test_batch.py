import os
import re
import signal
import subprocess
import sys
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
import pytest

import mdwidgets as mdw
from benchmarks.harness import ca_trajectory, synthetic_frames
from mdwidgets.cli import COMMANDS, Parser, main
from mdwidgets.cli.wording import for_shell
from mdwidgets.widgets.relevance.state_tabs import STATE_TABS

pytestmark = pytest.mark.filterwarnings("ignore::mdwidgets.AnalysisWarning")

FILES = ["run.xtc", "--top", "top.pdb"]
RUNS = {
    "good-turing": (
        "--stride 9 --select cb --classical",
        {"stride": 9, "select": "cb", "classical": True},
    ),
    "folding-degree": (
        "--segments 2-4,5-9 --exponents 2 6 --tolerance 0.8 --structure 3",
        {"segments": "2-4,5-9", "exponents": (2, 6), "tolerance": 0.8, "structure": 3},
    ),
    "resolution-relevance": (
        "--linkage ward --n_clusters 4 --stride 2 --write out.pdb",
        {"linkage": "ward", "n_clusters": 4, "stride": 2},
    ),
    "reduce-trajectory": (
        "--segment-length 50 --per-segment 2 --metric rmsd --write out.xtc",
        {"segment_length": 50, "per_segment": 2, "metric": "rmsd"},
    ),
}
WIDGETS = ("GoodTuringWidget", "FoldingDegreeWidget", "RelevanceWidget", "ReductionWidget")
PYTHON = re.compile(
    r"`|mdw\.|\w\(\)|\w\[|\[['(]|\b(None|True|False|traj|[Aa]s for)\b|slic(e|ing)"
    r"|\b(?!noe)[a-z_]+=|(?<![\w/'\"-])[a-z]+_[a-z_]+\b(?![/.]\w)"
)


@pytest.fixture
def traj(chignolin, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    chignolin.write("run.xtc", slice(None, None, 25))
    chignolin.write("top.pdb", [0])
    return mdw.load("run.xtc", top="top.pdb")


@pytest.mark.parametrize(("command", "widget"), [*zip(RUNS, WIDGETS, strict=True)])
def test_a_command_equals_its_function_and_its_widget_opens_it(
    command, widget, traj, client, capsys, monkeypatch, tmp_path
):
    words, options = RUNS[command]
    assert main([command, *FILES, *words.split(), "--scheduler", client.scheduler.address]) == 0
    expected = getattr(mdw, command.replace("-", "_"))(traj, **options)
    assert capsys.readouterr().out == expected.finding + "\n"
    table = pd.read_csv(f"{command}.csv")
    for name, column in expected.table().items():
        if np.asarray(column).dtype.kind == "f":
            np.testing.assert_allclose(table[name], column, rtol=1e-6)
    assert (tmp_path / f"{command}.png").read_bytes().startswith(b"\x89PNG")
    if "--write" in words:
        assert len(mdw.load(words.split()[-1], top="top.pdb")) in (4, len(table))

    monkeypatch.setattr(
        "mdwidgets.widgets.worker.Worker.submit", lambda *_: pytest.fail("computed")
    )
    for has_frames in (True, False):
        shown = getattr(mdw, widget)(f"{command}.npz")
        assert shown.result.finding == expected.finding
        assert bool(shown._host.viewer.frames) == has_frames
        for title in shown._panels():
            if has_frames and title in STATE_TABS:  # which finds the states that the file lacks
                continue
            shown.panel = title
            assert not shown._status.error
        shown.close()
        (tmp_path / "run.xtc").unlink(missing_ok=True)


def test_biceps_reweights_one_ensemble_and_ranks_several(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    for name, prior in (("a", [0.5, 0.5]), ("b", [0.01, 0.99])):
        mdw.Ensemble(prior, [[2.0, 8.0], [6.0, 4.0]], [3.02, 6.97], name=name).save(f"{name}.npz")
    quick = ["--likelihood", "gaussian_sp", "--replicas", "4", "--steps", "4000", "--sigma", "0.2"]
    assert main(["biceps", "a.npz", *quick, "--figure", "svg"]) == 0
    np.testing.assert_allclose(mdw.load_result("biceps.npz").populations, [0.75, 0.25], atol=0.01)
    assert main(["biceps", "b.npz", "a.npz", *quick, "-o", "ranked"]) == 0
    shown = mdw.BicepsWidget("ranked.npz")
    assert shown.result.finding.startswith("a explains the data best") and not shown._worker.busy
    shown.close()


def test_weights_come_from_a_table(traj):
    weights = np.linspace(0, 1, len(traj))
    pd.DataFrame({"frame": range(len(traj)), "Weight": weights}).to_csv(
        "w.csv", sep=";", decimal=","
    )
    assert main(["folding-degree", *FILES, "--weights", "w.csv"]) == 0
    pd.DataFrame({"frame": range(len(traj))}).to_csv("frames.csv", index=False)
    assert main(["folding-degree", *FILES, "--weights", "frames.csv", "-o", "other"]) == 2
    np.savetxt("bare.txt", weights)
    assert main(["folding-degree", *FILES, "--weights", "bare.txt", "-o", "other"]) == 0
    used = mdw.load_result("folding-degree.npz").settings["weights"]
    np.testing.assert_allclose(used / used.sum(), weights / weights.sum())


@pytest.mark.parametrize("command", COMMANDS)
def test_help_describes_every_option(command, capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "400")
    with pytest.raises(SystemExit) as stopped:
        main([command, "--help"])
    text = capsys.readouterr().out
    assert stopped.value.code == 0 and "--client" not in text
    assert not PYTHON.search(text.replace("--name=value", "").replace(": per_residue", ""))
    assert "  Default:" not in text  # a default with no description before it


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["good-turing", "absent.xtc", "--top", "top.pdb"], "absent.xtc"),
        (["good-turing", *FILES, "--stride", "x"], "invalid int"),
        (["good-turing", *FILES, "--stride", "399"], "leaves 2 of"),
        (["good-turing", *FILES, "-o", "nowhere/x"], "does not exist"),
        (["good-turing", *FILES, "--threads", "0"], "threads"),
        (["reduce-trajectory", *FILES, "--write", "run.xtc"], "exists"),
        (["reduce-trajectory", *FILES, "--write", "run.xtc", "--force"], "an input"),
        (["folding-degree", *FILES, "--tolerance", "0"], "tolerance"),
        (["biceps", "top.pdb"], "top.pdb"),
        (["good-turing", "run.xtc"], "as in run.xtc --top system.pdb:"),
        (["good-turing", "run.xtc", "--top", "run.xtc"], "as --top."),
        (["good-turing", *FILES, "--step", "0"], "--step must"),
        (["good-turing", *FILES, "--start", "400"], "0 to 399"),
        (["good-turing", *FILES, "--runs", "x"], "--runs must"),
        (["folding-degree", *FILES, "--start", "9", "--stop", "3"], "leave none"),
        (["folding-degree", *FILES, "--dssp-frames", "0"], "--dssp-frames must"),
        (
            ["resolution-relevance", *FILES, "--n-clusters", "3", "--cutoff", "1"],
            "--n-clusters or --cutoff",
        ),
        (
            ["reduce-trajectory", *FILES, "--keep", "0.1", "--per-segment", "2"],
            "--per-segment and --keep",
        ),
        (["frobnicate"], "invalid choice"),
    ],
)
def test_bad_input_gives_one_line_and_no_files(words, cause, traj, capsys, tmp_path):
    assert main([*words, "--quiet"]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert line.startswith("mdwidgets: error: ") and cause in line
    assert not PYTHON.search(line)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["run.xtc", "top.pdb"]


def test_notes_and_warnings_speak_of_flags(traj, capsys):
    traj.write("a.xtc", slice(0, 200))
    traj.write("b.xtc", slice(199, None))
    traj.write("two.pdb", [0, 1])
    words = ["b.xtc", "a.xtc", "--top", "top.pdb", "--reference", "two.pdb", "--panel", "?"]
    assert main(["reduce-trajectory", *words, "--no-checks"]) == 0
    pd.DataFrame({"name": ["x", "y"], "measured": [3, 7], "s1": [2, 8], "s2": [6, 4]}).to_csv(
        "table.csv", index=False
    )
    assert main(["biceps", "table.csv", "--steps", "1000"]) == 0
    assert main(["biceps", "reduce-trajectory.npz", "-o", "x"]) == 2
    assert main(["biceps", "table.csv", "--sigma-range", "2", "1", "-o", "x"]) == 2
    text = capsys.readouterr().err
    for remedy in ("--no-sort-files", "--no-drop-overlap", "--runs independent", "--prior"):
        assert remedy in text
    assert "only that frame" in text and "--sigma-range" in text and not PYTHON.search(text)


@pytest.mark.parametrize(
    ("message", "expected"),
    [
        ("Use stride=1,200 or more.", "Use --stride 1200 or more."),
        ("Use select='name CA and chainid 0'.", "Use --select 'name CA and chainid 0'."),
        ("Use the frames before it, as traj[:17].", "Use the frames before it, with --stop 17."),
        ("Pass traj[::4].", "Pass --step 4."),
        ("If so, give stereo='names'.", "If so, give stereo 'names' in Python."),
        ("Use a longer stride, or select fewer atoms.", None),
        ("/data/stride=5/n_clusters/n_clusters.xtc is empty.", None),
        ("stride=2 b.xtc has no column 'n_clusters'.", None),
    ],
)
def test_arguments_become_flags_and_other_text_stays(message, expected):
    parser = Parser()
    for flag in ("--stride", "--select", "--n-clusters"):
        parser.add_argument(flag)
    assert for_shell(message, parser, ["runs/stride=2 b.xtc"]) == (expected or message)


@pytest.fixture
def no_computing(monkeypatch):
    for name in (*RUNS, "biceps"):
        name = name.replace("-", "_")
        refusal = mock.create_autospec(getattr(mdw, name), side_effect=AssertionError("computed"))
        monkeypatch.setattr(mdw, name, refusal)


@pytest.mark.parametrize("link", [os.symlink, os.link])
@pytest.mark.parametrize(
    ("words", "victim"),
    [
        ("good-turing r*.xtc --top top.pdb", "run.xtc"),
        ("good-turing run.xtc --top ~/top.pdb", "top.pdb"),
        ("good-turing run.xtc --top top.pdb --scheduler w.csv", "w.csv"),
        ("folding-degree run.xtc --top top.pdb --weights ~/w.csv", "w.csv"),
        ("folding-degree run.xtc --top top.pdb --structure ref.pdb", "ref.pdb"),
        ("resolution-relevance top.pdb --top run.xtc", "run.xtc"),
        ("reduce-trajectory run.xtc --top top.pdb --reference re?.pdb", "ref.pdb"),
        ("biceps model.npz", "model.npz"),
        ("biceps model.npz --measurements w.csv", "w.csv"),
        ("biceps model.npz --energies w.csv", "w.csv"),
    ],
)
def test_no_input_is_replaced(words, victim, link, traj, no_computing, monkeypatch, capsys):
    monkeypatch.setenv("HOME", str(Path.cwd()))
    monkeypatch.setenv("USERPROFILE", str(Path.cwd()))
    traj.write("ref.pdb", [5])
    Path("w.csv").write_text("weight\n" + "1\n" * len(traj))
    mdw.Ensemble([1, 1], [[2.0], [6.0]], [3.0]).save("model.npz")
    before = Path(victim).read_bytes()
    link(victim, "out.csv")
    assert main([*words.split(), "-o", "out", "--force"]) == 2
    assert "is an input" in capsys.readouterr().err and Path(victim).read_bytes() == before


@pytest.mark.parametrize("command", [*RUNS, "biceps"])
def test_an_impossible_output_is_found_before_computing(command, traj, no_computing, capsys):
    mdw.Ensemble([1, 1], [[2.0], [6.0]], [3.0]).save("model.npz")
    Path("folder.csv").mkdir()
    Path("loop.png").symlink_to("loop.png")
    Path("twin.png").symlink_to("twin.csv")
    causes = {
        "-o missing/": "does not exist",
        "-o top.pdb/x": "does not exist",
        "-o folder": "not a regular file",
        "-o loop": "Could not write",
        "-o twin": "links to one file",
        "-o " + "x" * 300: "Could not write",
    }
    if sys.platform == "linux":
        causes["-o /proc/x"] = "Could not write"  # even for root
    if "--write" in RUNS.get(command, [""])[0]:
        causes |= {"--write x.txt": "frames.pdb", "--write missing/x.pdb": "does not exist"}
    for words, cause in causes.items():
        inputs = ["model.npz"] if command == "biceps" else FILES
        assert main([command, *inputs, *words.split(), "--force"]) == 2
        assert cause in capsys.readouterr().err, words


def test_outputs_go_into_a_folder_and_through_a_link(traj):
    Path("out").mkdir()
    Path("out/good-turing.png").symlink_to("../latest")
    assert main(["good-turing", *FILES, "--stride", "9", "-o", "out/"]) == 0
    assert {path.stem for path in Path("out").iterdir()} == {"good-turing"}
    assert Path("latest").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("start", "stop", "step"), [(100, 300, 1), (-300, 9999, 1), (101, -9, 2), (399, 0, -3)]
)
def test_good_turing_numbers_frames_as_its_function(start, stop, step, traj):
    span = ["--start", str(start), "--stop", str(stop), "--step", str(step)]
    assert main(["good-turing", *FILES, "--stride", "5", *span]) == 0
    table, frames = pd.read_csv("good-turing.csv"), np.arange(len(traj))[start:stop:step]
    sliced = mdw.good_turing(traj[start:stop:step], 5).table()
    whole = mdw.good_turing(traj, 5, start=frames[0], stop=frames[-1] + 1) if step == 1 else None
    np.testing.assert_allclose(table["rmsd_angstrom"], sliced["rmsd_angstrom"], rtol=1e-6)
    for name in ("frame", "nearest_frame"):
        np.testing.assert_array_equal(table[name], (whole.table() if whole else sliced)[name])
        in_files = table.get(f"source_{name}", table[name])
        np.testing.assert_array_equal(in_files, frames[sliced[name]])


@pytest.mark.parametrize(
    ("command", "option", "column"),
    [
        ("folding-degree", "structure", "segment 2-9"),
        ("reduce-trajectory", "reference", "tm_score_to_reference"),
    ],
)
def test_a_reference_frame_counts_among_the_frames_read(command, option, column, traj):
    own = {"segments": "2-9"} if command == "folding-degree" else {"keep": 0.1}
    words = [f"--{name}={value}" for name, value in (own | {option: 3}).items()]
    assert main([command, *FILES, "--start", "100", "--step", "2", *words]) == 0
    expected = getattr(mdw, command.replace("-", "_"))(traj[100::2], **own, **{option: 3}).table()
    table = pd.read_csv(f"{command}.csv")
    np.testing.assert_allclose(table[column], expected[column], rtol=1e-6)
    np.testing.assert_array_equal(table["frame"], expected["frame"])
    np.testing.assert_array_equal(table["source_frame"], 100 + 2 * table["frame"])


def test_auto_and_points_are_understood(traj):
    chosen = mdw.folding_degree(traj)
    point = [float(x) for x in chosen.surface.basins[0].position]
    words = ["--segments", "auto", "--axes", "auto", "--structure", "auto"]
    assert main(["folding-degree", *FILES, *words, "--ends", ",".join(map(str, point)), "A"]) == 0
    saved = mdw.load_result("folding-degree.npz")
    assert saved.structure.frame == chosen.structure.frame
    assert list(saved.settings["ends"][0]) == point


def test_a_failure_while_writing_leaves_no_output(traj, tmp_path, monkeypatch):
    def full_disk(*_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("mdwidgets.plots.static.save_figure", full_disk)
    assert main(["good-turing", *FILES]) == 2
    assert sorted(path.name for path in tmp_path.iterdir()) == ["run.xtc", "top.pdb"]


@pytest.fixture(scope="module")
def long_run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("long")
    traj = mdw.load(ca_trajectory(synthetic_frames(600_000, 4)))
    traj.write(folder / "run.dcd")
    traj.write(folder / "top.pdb", [0])
    return [str(folder / "run.dcd"), "--top", str(folder / "top.pdb")]


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
@pytest.mark.slow
def test_a_signal_stops_a_long_run_and_leaves_nothing(long_run, tmp_path, number):
    command = [sys.executable, "-m", "mdwidgets", "good-turing", *long_run, "--stride", "1"]
    with subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.PIPE) as process:
        seen = b""
        while b"%|" not in seen and process.poll() is None:  # the progress bar
            seen += process.stderr.read1()
        process.send_signal(number)
        assert b"stopped" in process.communicate()[1]
    assert process.returncode == 130 and not list(tmp_path.iterdir())


def test_work_past_a_memory_cap_is_refused_with_a_remedy(long_run, tmp_path):
    script = f"""
import re, resource, psutil, pytest
import mdwidgets as mdw
from mdwidgets.cli import main
traj = mdw.load({long_run[0]!r}, top={long_run[2]!r})
mdw.rmsd_matrix(traj, stride=2000)
cap = psutil.Process().memory_info().vms + 700 * 2**20
resource.setrlimit(resource.RLIMIT_AS, (cap, cap))
for work in (
    lambda: mdw.resolution_relevance(traj, stride=1),
    lambda: mdw.good_turing(traj, 1, method="classical"),
    lambda: mdw.rmsd_matrix(traj),
):
    with pytest.raises(mdw.InputError, match="stride") as refused:
        work()
stride = int(re.search(r"stride=(\\d+)", str(refused.value))[1])
assert mdw.rmsd_matrix(traj, stride=stride).nbytes > 300e6
with pytest.raises(mdw.InputError, match="memory"):
    mdw.reduce_trajectory(traj, segment_length=600_000, threshold=1.0, per_segment=300_000)
assert main(["resolution-relevance", *{long_run!r}, "-o", {str(tmp_path / "x")!r}]) == 2
"""
    subprocess.run(
        [sys.executable, "-c", script], env=os.environ | {"MDWIDGETS_THREADS": "2"}, check=True
    )
