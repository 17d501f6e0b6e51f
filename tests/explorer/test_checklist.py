"""The report's checklist, on synthetic runs whose right verdicts are known."""

import mdtraj
import numpy as np
import pytest
from scipy.signal import lfilter

import mdwidgets as mdw
from mdwidgets.errors import quiet
from mdwidgets.plots.report.checklist import MET, NOT_MET, PARTLY, UNKNOWN, checklist
from mdwidgets.plots.report.paragraph import methods_paragraph


@pytest.fixture(scope="module")
def overview_of(chignolin):
    """Runs that swell and shrink about one structure, each from its own start and level."""
    top = chignolin.topology.subset(chignolin.select("ca"))
    shape = chignolin.coordinates("ca", [100])[0]

    def make(starts, levels=None, frames=1500, memory=0.7):
        rng, runs = np.random.default_rng(5), []
        for start, level in zip(starts, levels or [0] * len(starts), strict=True):
            kicks = rng.normal(0, 0.03 * np.sqrt(1 - memory**2), frames)
            kicks[0] = 0
            size = 1 + level + lfilter([1], [1, -memory], kicks) + start(np.arange(frames))
            xyz = (shape - shape.mean(0)) * size[:, None, None] / 10
            runs.append(mdw.load(mdtraj.Trajectory(xyz, top, time=10.0 * np.arange(frames))))
        return mdw.overview(mdw.load(runs, runs="independent") if runs[1:] else runs[0])

    def quietly(*arguments, **options):
        with quiet():
            return make(*arguments, **options)

    return quietly


def at(size, frames=1):
    return lambda t: size * (t < frames)


def verdicts(overview, cut=""):
    return [item.verdict for item in checklist({"overview": overview}, cut)]


def test_steady_runs_from_different_starts_meet_every_item(overview_of):
    assert verdicts(overview_of([at(0.08), at(0), at(-0.08)])) == [MET] * 4


def test_each_shortcoming_fails_its_own_item(overview_of):
    assert verdicts(overview_of([at(0)])) == [MET, MET, NOT_MET, NOT_MET]
    assert verdicts(overview_of([at(0)] * 3)) == [MET, MET, MET, PARTLY]
    assert verdicts(overview_of([at(0)] * 3, levels=[0, 0, 0.1]))[3] == NOT_MET
    assert verdicts(overview_of([at(0)] * 3, frames=40, memory=0.99))[0] == NOT_MET
    assert verdicts(overview_of([lambda t: t / 3000]))[:2] == [NOT_MET, PARTLY]
    assert [item.verdict for item in checklist({}, "")] == [UNKNOWN] * 4


def test_a_start_counts_against_the_run_until_it_is_cut(overview_of):
    whole = overview_of([at(0.3, 200)])
    assert verdicts(whole)[:2] == [NOT_MET, NOT_MET]
    with quiet():
        rest = mdw.overview(whole.equilibrated())
    assert verdicts(rest, "Cut.")[:2] == [MET, MET]
    text, references = methods_paragraph([rest], "Cut.")
    assert f"{len(rest.series['rmsd']):,} frames of 1 run" in text and " Cut. " in text
    assert "[1]" in text and references == [rest.citation]
