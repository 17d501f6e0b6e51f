"""The notebooks run, and what the tour and the lessons that belong to no method say is true."""

import re
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

from mdwidgets.cli import main
from mdwidgets.cli.lab import bundled_notebooks

pytestmark = pytest.mark.filterwarnings("ignore::mdwidgets.AnalysisWarning")

SETTLE = """
from mdwidgets.widgets.base import AnalysisWidget as _Widget
import ipywidgets as _ipywidgets
for _w in list(_ipywidgets.widgets.widget._instances.values()):
    if isinstance(_w, _Widget):
        _w.wait()
        assert not _w._status.error, _w._status.error
"""

CLAIMS = {
    "0-tour": """
from mdwidgets.methods import METHODS
found = {name: explorer[name].wait() for name in METHODS}
assert not any(result.warnings for result in (*found.values(), states))
mean, sampling = found["overview"].mean("rmsd"), found["good_turing"]
assert [round(x, 1) for x in (mean.low, mean.value, mean.high)] == [1.5, 2.4, 3.3]
assert set(found["overview"].rmsf.argsort()[-2:]) == {0, 9}
assert 0.07 < sampling.forecast(1.0).value < 0.13 and sampling.left_out(1.0).argmax() == 2
assert found["folding"].barrier.high < 1 and len(found["folding"].order) < 2
for shown in (states, explorer["relevance"].states):
    a, b, c, d = shown.descriptions
    assert "strands" in a and "strands" in b and "GLY7" in b and "helix" in c and "coil" in d
    assert abs(shown.populations[0] - 0.4) < 0.05
    assert abs(shown.intervals[0] - [0.2, 0.6]).max() < 0.07
    assert shown.run_populations[2, 3] > 5 * shown.run_populations[:2, 3].max()
assert states.labels[7761] == 0  # the native frame
assert 460 < len(found["reduction"].frames) < 480
explorer["biceps"].replicas = 12
posterior = explorer["biceps"].wait()
assert not posterior.warnings
assert "raise state A" in posterior.finding and posterior.frame_weights @ (shown.labels == 0) > 0.5
misses = abs(posterior.predictions - posterior.ensemble.measured)
odd = {label for label, miss in zip(posterior.ensemble.labels, misses) if miss > 2}
assert odd == set(mdw.examples.chignolin_truth()["outliers"])
""",
    "8-replicas": """
first, _, third = (size[a:b] for a, b in traj.run_bounds)
assert third.mean() - first.mean() > 10 * naive and 0.005 < naive < 0.015
assert mdw.estimate(third).low < mdw.estimate(first).high and 50 < pooled.n_effective < 70
assert w.result.equilibration.nonzero()[0].tolist() == [1]
assert 0.8 < (tenth.high - tenth.low) / (every.high - every.low) < 1.2
assert round(100 * share.value) == 16 and share.low < 0.1 and share.high > 0.2
assert round(100 * early.value) == 50 and not early.determined
assert trapped.verdicts == ("drifting",) and not trapped.mean("rmsd").determined
""",
    "6-your-own-data": """
assert (len(traj), len(naive), len(traj.run_bounds), twins) == (3000, 3200, 1, 400)
assert mdw.good_turing(traj, stride=1).curves.distances.min() > 0.01
assert (Path(traj.locate(2500).file).name, traj.locate(2500).index) == ("part10.xtc", 500)
assert (len(example.select("heavy")), example.n_atoms) == (77, 138)
assert not traj.warnings and cut.warnings and both.run_bounds == ((0, 500), (500, 1000))
assert explorer["overview"].wait().series["radius_of_gyration"].max() < 10
assert abs(sizes["repaired"] - sizes["the original"]) < 0.005
assert sizes["as stored"] > 5 * sizes["repaired"] and own < 0.5 and against > 2
""",
    "7-capstone": """
good, trapped = (mdw.overview(traj, reference=native) for traj in runs.values())
assert "agree within" in good.finding and good.mean("rmsd").determined
assert trapped.verdicts == ("drifting",) and not trapped.mean("rmsd").determined
hairpin = mdw.overview(runs["ff96"], reference=native).series["rmsd"]
assert hairpin[states["ff96"].medoids].argmin() == 0
assert trapped.series["rmsd"][states["ff99sb-ildn"].medoids].argmin() == 2
assert [round(10 * s.populations[k]) for s, k in zip(states.values(), (0, 2))] == [4, 1]
assert all("coil" in text for text in states["ff99sb-ildn"].descriptions[:2])
assert "unresolved" in states["ff99sb-ildn"].finding
def totals(ranking):
    assert max(each.score.error for each in ranking.results.values()) < 0.08
    return [each.score.total for each in ranking.results.values()]
first, second = totals(w.result)
lead, scatter = second - first, max(totals(control)) - min(totals(control))
assert 20 < lead < 22 and 4 < scatter < 5.3 and early_score - second > 30
by_couplings = [each.score.total for each in couplings.results.values()]
assert 0 < by_couplings[1] - by_couplings[0] < lead / 2
for likelihood in ("single", "gaussian_sp", "good_bad", "gaussian"):
    scores = [mdw.biceps_score(e, likelihood, steps=8000).total for e in ensembles.values()]
    assert scores[0] < scores[1]
best = w.result.results["ff96"]
outliers = {label for label, odd in zip(best.ensemble.labels, best.outliers) if odd}
assert set(mdw.examples.chignolin_truth()["outliers"]) == outliers
assert round(100 * shares["prior"][0]) == 42 and abs(shares["posterior"][0] - 0.53) < 0.02
assert shares["low"][0] < 0.6 < shares["high"][0]
""",
}


NOTEBOOKS = [
    pytest.param(path, id=path.stem, marks=[pytest.mark.slow] if path.stem[0] in "13467" else [])
    for path in bundled_notebooks()
]


@pytest.mark.parametrize("path", NOTEBOOKS)
def test_a_notebook_runs_and_is_kept_without_outputs(path, tmp_path):
    book = nbformat.read(path, 4)
    assert not any(cell.get("outputs") or cell.get("execution_count") for cell in book.cells)
    text = "\n".join(cell.source for cell in book.cells if cell.cell_type == "markdown")
    assert all((path.parent / name).exists() for name in re.findall(r"\(([\w-]+\.ipynb)\)", text))
    if path.stem != "0-tour":
        assert all(part in text for part in ("The idea", "Things to try", "trap", "<details>"))
    if path.stem in ("2-folding-degree", "5-biceps"):  # their methods' tests run every cell
        return
    # The methods' own tests run the answers of the other lessons.
    answers = re.findall(r"```python\n(.*?)```", text, re.S) if path.stem in CLAIMS else []
    extra = [*answers, SETTLE, CLAIMS.get(path.stem, "")]
    book.cells += [nbformat.v4.new_code_cell(code) for code in extra]
    NotebookClient(book, timeout=600, resources={"metadata": {"path": tmp_path}}).execute()
    # Each widget leaves a picture for readers who have no kernel.
    for cell in book.cells:
        shown = [output.get("data", {}) for output in cell.get("outputs", [])]
        if any("run this cell to use it" in data.get("text/plain", "") for data in shown):
            assert any("<img" in data.get("text/html", "") for data in shown), cell.source


def test_lab_never_replaces_the_users_edits(tmp_path, chignolin, monkeypatch):
    monkeypatch.chdir(tmp_path)
    chignolin.write("run.pdb", range(5))
    command, folder = ["lab", "run.pdb", "--no-launch"], Path("mdwidgets-workshop")
    assert main(command) == main(command) == 0
    assert len(list(folder.iterdir())) == len(bundled_notebooks()) + 1 == 10
    for name in ("0-tour.ipynb", "explore.ipynb"):
        (folder / name).write_text("mine")
    (folder / "7-capstone.ipynb").unlink()
    assert main(command) == 0
    assert (folder / "0-tour.ipynb").read_text() == (folder / "explore.ipynb").read_text() == "mine"
    assert (folder / "7-capstone.ipynb").exists() and (folder / "explore-2.ipynb").exists()


def test_doctor_names_a_bad_version_and_its_remedy(capsys, monkeypatch):
    assert main(["doctor", "--no-compile"]) == 0
    monkeypatch.setattr(
        "mdwidgets.cli.doctor._version",
        {"nglview": "4.0.1", "ipykernel": "7.0.1", "bqplot-gl": "0.1"}.get,
    )
    assert main(["doctor", "--no-compile"]) == 1
    text = capsys.readouterr().out
    assert "PROBLEM nglview" not in text
    assert "PROBLEM ipykernel 7.0.1" in text and "pip uninstall bqplot-gl" in text
