"""The lesson's own code, and each claim that its text makes."""

import json
import re
from pathlib import Path

import numpy as np
import pytest

import mdwidgets as mdw

LESSON = Path(__file__).parents[2] / "notebooks" / "4-reduction.ipynb"


@pytest.fixture(scope="module")
def lesson():
    names = {}
    for cell in json.loads(LESSON.read_text())["cells"]:
        text = "".join(cell["source"])
        is_code = cell["cell_type"] == "code"
        for code in [text] if is_code else re.findall(r"```python\n(.*?)```", text, re.S):
            exec(code, names)
    yield names
    names["w"].close()


def test_the_opening_picture_and_a_low_threshold(lesson):
    first = lesson["w"].wait()
    assert len(first.survivors) == pytest.approx(2000, rel=0.1)
    assert len(first.frames) == pytest.approx(200, rel=0.03)
    assert np.flatnonzero(first.reference_scores > 0.8).tolist() == [7761]
    assert np.mean(first.successive_scores < 0.3) < 0.02
    low = mdw.reduce_trajectory(lesson["traj"], threshold=0.3, checks=False)
    assert 200 < len(low.survivors) < 240


def test_coverage_beats_the_stride(lesson):
    coverage = lesson["result"].fidelity.coverage
    assert round(coverage["stride"].worst) == 6 and coverage["reduced"].worst < 4
    assert round(coverage["stride"].mean, 2) == 1.27
    assert lesson["means"][0] < 1.27 < lesson["means"][1]


def test_the_planted_event_survives(lesson):
    story, event = lesson["story"], lesson["event"]
    assert story.fraction < 0.021
    assert np.isin(event, story.frames).any() and not np.isin(event, story.stride_frames).any()


def test_counting_is_biased_and_the_weights_mend_it(lesson):
    result, unfolded = lesson["result"], lesson["unfolded"]
    assert unfolded[result.frames].mean() > 4 / 3 * unfolded.mean()
    assert result.weights @ unfolded[result.frames] == pytest.approx(unfolded.mean(), abs=0.01)


def test_the_answers(lesson):
    traj, native, folded = lesson["traj"], lesson["native"], lesson["folded"]
    assert np.mean(mdw.tm_scores(traj, native)[folded] < 0.5) == pytest.approx(0.5, abs=0.03)
    assert mdw.tm_scores(traj, native, d0=2)[folded].min() > 0.5
    assert lesson["trapped"].mean() == pytest.approx(0.14, abs=0.01)
    assert round(lesson["r"].weights[lesson["trapped"]].sum(), 2) == 0.39
