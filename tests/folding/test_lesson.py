"""The lesson's code runs, and what its text says is true of the example."""

import re
from pathlib import Path

import nbformat
import numpy as np
import pytest

ROOT = Path(__file__).parents[2]


def snippets(text):
    return re.findall(r"```python\n(.*?)```", text, re.DOTALL)


@pytest.fixture(scope="module")
def lesson():
    """The variables after every cell and every answer has run."""
    scope = {}
    for cell in nbformat.read(ROOT / "notebooks/2-folding-degree.ipynb", 4).cells:
        for code in [cell.source] if cell.cell_type == "code" else snippets(cell.source):
            exec(code, scope)
    yield scope
    scope["w"].close()


def test_the_first_picture(lesson):
    r, rmsd = lesson["w"].wait(), lesson["rmsd"]
    assert r.finding == lesson["result"].finding
    assert "".join(r.structure.dssp) == "CEETTTTEEC"
    assert rmsd[r.structure.frame] < 1
    assert [s.name for s in r.segments] == ["2-3", "4-7", "8-9"]
    a, b, c = ((rmsd[r.frames_at(basin.name)] < 1.5).mean() for basin in r.surface.basins)
    assert a < 0.1 and 0.3 < b < 0.7 and 0.85 < c < 0.9
    assert "to B+C" in r.finding


def test_what_each_residue_does(lesson):
    r = lesson["result"]
    curled, spread = (r.values > 5).mean(axis=0), r.values.std(axis=0)
    assert curled[3:6].min() > 0.88 and curled[1:3].max() < 0.01
    assert np.isnan(spread[[0, 9]]).all()
    assert r.labels[1 + np.argsort(-spread[1:9])[:2]].tolist() == ["GLY7", "THR8"]
    assert spread[6:8] == pytest.approx([2.0, 1.7], abs=0.05)
    mirrored = [r.sample.values[side * r.sample.phi[:, 6] > 0, 6] for side in (1, -1)]
    assert all((own > 5).sum() > 100 for own in mirrored)


def test_the_tolerance_halves_the_barrier_and_resolves_no_order(lesson):
    tight, usual, loose = (lesson["result"].revise(tolerance=width) for width in (0.5, 1, 2))
    assert loose.barrier.value < tight.barrier.value / 2 and loose.barrier.high < tight.barrier.low
    assert all(len(r.order) == 1 and "8-9" in r.order[0] for r in (tight, usual, loose))


def test_the_replicas_agree(lesson):
    pooled, table = lesson["pooled"], lesson["pooled"].basin_table()
    for run in ("run 1", "run 2", "run 3"):
        assert (table["population_low"] < table[run]).all()
        assert (table[run] < table["population_high"]).all()
    assert lesson["result"].barrier.text() == "0.6 (0.3–1.0)"
    assert pooled.barrier.value == pytest.approx(0.4, abs=0.05) and len(pooled.order) == 1


def test_the_answers(lesson):
    r, other = lesson["result"], lesson["other"]
    assert r.segment(4, 6).mean() == pytest.approx(0.39, abs=0.005)
    assert lesson["helix"].mean() < 0.1
    assert len(r.revise(segments="2-9").surface.basins) == 1
    curled = [(own.values[:, 7] > 5).mean() for own in (other, r)]
    assert curled == pytest.approx([0.84, 0.18], abs=0.005)
    assert r.structure.values[7] < 3
    match = [own.segment(8, 9, "per_residue").mean() for own in (r, other)]
    assert match == pytest.approx([0.53, 0.29], abs=0.005)


def test_the_manuals_example_runs(monkeypatch):
    import mdwidgets as mdw

    opened = []
    monkeypatch.setattr(mdw, "FoldingDegreeWidget", opened.append)
    exec(snippets((ROOT / "docs/folding-degree.md").read_text(encoding="utf-8"))[0], {})
    assert [s.name for s in opened[0].segments] == ["4-6", "7-8"]
