import os
import signal
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import mdwidgets as mdw
from benchmarks.harness import ca_trajectory, synthetic_frames
from mdwidgets.cli import COMMANDS, main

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
    assert stopped.value.code == 0 and "`" not in text and "--client" not in text
    assert "  Default:" not in text  # a default with no description before it


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["good-turing", "absent.xtc", "--top", "top.pdb"], "absent.xtc"),
        (["good-turing", *FILES, "--stride", "x"], "invalid int"),
        (["good-turing", *FILES, "--stride", "399"], "leaves too few"),
        (["good-turing", *FILES, "-o", "nowhere/x"], "does not exist"),
        (["good-turing", *FILES, "--threads", "0"], "threads"),
        (["reduce-trajectory", *FILES, "--write", "run.xtc"], "exists"),
        (["reduce-trajectory", *FILES, "--write", "run.xtc", "--force"], "an input"),
        (["folding-degree", *FILES, "--tolerance", "0"], "tolerance"),
        (["biceps", "top.pdb"], "top.pdb"),
        (["frobnicate"], "invalid choice"),
    ],
)
def test_bad_input_gives_one_line_and_no_files(words, cause, traj, capsys, tmp_path):
    assert main([*words, "--quiet"]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert line.startswith("mdwidgets: error: ") and cause in line
    assert sorted(path.name for path in tmp_path.iterdir()) == ["run.xtc", "top.pdb"]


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
