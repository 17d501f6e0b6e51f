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
    assert first.d0 == 5 and np.mean(first.successive_scores < 0.8) < 0.02
    low = mdw.reduce_trajectory(lesson["traj"], threshold=0.8, d0=5, checks=False)
    assert 200 < len(low.survivors) < 300


def test_the_worst_case_is_what_beats_the_stride(lesson):
    result, cover = lesson["result"], lesson["cover"]
    stride = result.fidelity.coverage["stride"]
    assert (round(stride.worst), round(result.radius)) == (4, 3) and cover.radius < 1.7
    assert all(stride.mean < 1.1 * r.fidelity.coverage["reduced"].mean for r in (result, cover))


def test_the_planted_event_survives(lesson):
    story, event = lesson["story"], lesson["event"]
    assert story.fraction < 0.021
    assert np.isin(event, story.frames).any() and not np.isin(event, story.stride_frames).any()


def test_counting_is_biased_and_the_weights_mend_it(lesson):
    result, unfolded = lesson["result"], lesson["unfolded"]
    assert unfolded[result.frames].mean() / unfolded.mean() == pytest.approx(1.25, abs=0.07)
    assert unfolded[lesson["cover"].frames].mean() > 2 * unfolded.mean()
    assert result.weights @ unfolded[result.frames] == pytest.approx(unfolded.mean(), abs=0.015)


def test_the_answers(lesson):
    traj, native, folded = lesson["traj"], lesson["native"], lesson["folded"]
    assert np.mean(mdw.tm_scores(traj, native)[folded] < 0.5) == pytest.approx(0.5, abs=0.03)
    assert mdw.tm_scores(traj, native, d0=2)[folded].min() > 0.5
    assert lesson["trapped"].mean() == pytest.approx(0.14, abs=0.01)
    assert round(lesson["r"].weights[lesson["trapped"]].sum(), 2) == 0.39
    assert [len(one.frames) for one in lesson["covers"]] == pytest.approx([70, 190], rel=0.1)
    assert all(one.fidelity.coverage["stride"].worst > 4 for one in lesson["covers"])
