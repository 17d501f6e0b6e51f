"""The lesson's own code, and each claim that its text makes."""

import json
import re
from pathlib import Path

import mdtraj as md
import numpy as np
import pytest

import mdwidgets as mdw
from mdwidgets.analysis import rmsd

pytestmark = pytest.mark.filterwarnings("ignore::mdwidgets.AnalysisWarning")

LESSON = Path(__file__).parents[2] / "notebooks" / "1-good-turing.ipynb"


def percent(share):
    return round(100 * float(share))


def test_the_lesson_tells_the_truth():
    names = {}
    for cell in json.loads(LESSON.read_text())["cells"]:
        text = "".join(cell["source"])
        is_code = cell["cell_type"] == "code"
        for code in [text] if is_code else re.findall(r"```python\n(.*?)```", text, re.S):
            exec(code, names)
    widget, traj = names["w"], names["traj"]
    result = widget.wait()
    widget.overlays, widget.stride = {}, 50
    strided = widget.wait()
    widget.close()

    assert result.finding.startswith("12% (5–24%)") and result.threshold == 0.7
    assert (percent(result.forecast(1)), percent(result.probability(1))) == (5, 27)
    held, native = result.held_out, mdw.examples.chignolin_native().to_mdtraj(select="ca")
    away = 10 * md.rmsd(traj.to_mdtraj(held.frames[held.distances.argsort()], "ca"), native)
    assert np.median(away[:600]) < 2 and np.median(away[-100:]) > 3
    new, late = strided.novelty, strided.novelty.frames > 2000
    assert round(new.times[late][new.distances[late].argmax()] / 1000) == 106
    assert "late discovery" in result.warnings[0] and percent(strided.probability(1)) == 17

    trapped = names["trapped"]
    assert trapped.meets_target and trapped.forecast(1).value < 0.01 and not trapped.warnings

    replicas, half = names["replicas"], names["half"]
    _, second, third = replicas.run_coverage(1)[:, 0]
    assert second > 0.95 and (percent(third), percent(replicas.left_out(1)[2])) == (70, 18)
    assert half.finding.startswith("3% (0–13%)") and "different structures" in half.warnings[0]
    frames = rmsd.Centred.read(traj, "ca", None)
    assert percent((rmsd.nearest(frames[5000:], frames[:5000])[0] > 1).mean()) == 14
    assert percent(names["heavy"].forecast(1)) == 36
