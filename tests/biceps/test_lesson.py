"""Every claim of the lesson, checked by running its own cells and answers."""

import json
import re
from pathlib import Path

import numpy as np
import pytest

import mdwidgets as mdw

pytestmark = pytest.mark.filterwarnings("ignore:.*Sampling is poor")

LESSON = Path(__file__).parents[2] / "notebooks" / "5-biceps.ipynb"


@pytest.fixture(scope="module")
def lesson():
    names = {}
    for cell in json.loads(LESSON.read_text(encoding="utf-8"))["cells"]:
        text = "".join(cell["source"])
        answers = re.findall(r"```python\n(.*?)```", text, re.DOTALL)
        for code in [text] if cell["cell_type"] == "code" else answers:
            exec(code.replace("mdw.BicepsWidget(study)", ""), names)
    yield names
    names["w"].close()
    names["both"].close()


def test_the_toy(lesson):
    w, toy = lesson["w"], lesson["toy"]
    student = w.wait()
    assert toy.prior[0] == pytest.approx(0.13)
    assert student.populations[0] > 0.6
    np.testing.assert_allclose(student.uniform_populations, student.populations, atol=0.005)
    assert 0.25 < student.outliers.mean() < 0.35
    assert (toy.measured > student.predictions)[student.outliers].all()
    w.likelihood = "gaussian_sp"
    assert w.wait().populations[2] == pytest.approx(0.5, abs=0.01)
    assert toy.predictions.mean(axis=1).argmax() == 2
    w.likelihood = "single"
    assert w.wait().populations[1] > 0.999


def test_the_trap(lesson):
    np.testing.assert_allclose(lesson["six"].populations, [4 / 6, 0, 2 / 6], atol=4e-4)
    assert lesson["six"].population_errors.max() < 4e-4
    assert "steps of 1/6" in lesson["six"].finding
    assert lesson["shares"][False] > 0.8
    assert lesson["shares"][True] == pytest.approx(0.25, abs=0.005)


def test_the_force_fields(lesson):
    ranking, result = lesson["both"].wait(), lesson["result"]
    assert [model.n_states for model in lesson["models"]] == [30, 30]
    assert (ranking.best, ranking.warnings) == ("ff96", ())
    assert ranking.relative.max() == pytest.approx(21, abs=1)
    table = result.macrostate_table()
    assert table["macrostate"] == ("folded", "misfolded", "unfolded")
    assert table["prior"][0] == pytest.approx(0.28, abs=0.005)
    np.testing.assert_allclose(table["posterior"], [0.6, 0.15, 0.25], atol=0.03)


def test_the_exercises(lesson):
    result, never = lesson["result"], lesson["never"]
    labels = np.array(result.ensemble.labels)[result.outliers].tolist()
    assert labels == ["TYR2 H–PRO4 HA", "ASP3 HA–THR6 HA", "GLY7 H–TRP9 HA"]
    assert tuple(labels) == mdw.examples.chignolin_truth()["outliers"]
    assert (result.ensemble.measured[result.outliers] == 3).all()
    assert (result.predictions[result.outliers] > 6).all()

    assert never.macrostate_table()["posterior"][1] > 0.8
    assert never.macrostate_table()["error"][1] < 0.01
    assert not never.warnings
    assert never.score.total - result.score.total == pytest.approx(8, abs=0.6)

    totals = lesson["study"].totals
    assert (totals[0] < totals[1]).all()
    assert (totals[:, 0] - totals[:, 2] > 40).all()

    couplings = lesson["couplings"]
    assert couplings.best == "ff96"
    assert couplings.results["ff96"].ensemble.n_observables == 6
    assert couplings.results["ff96"].macrostate_table()["posterior"][0] > 0.7

    assert lesson["check"].improvement.value == pytest.approx(0.2, abs=0.02)
    assert lesson["check"].improvement.low > 0
