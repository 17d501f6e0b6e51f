"""Arguments and life cycles mean the same in every method."""

import numpy as np
import pytest

import mdwidgets as mdw
from mdwidgets.runtime import parallel


@pytest.fixture(scope="module")
def short(chignolin):
    return chignolin[::100]


@pytest.mark.parametrize(
    "call",
    [
        lambda traj, value: mdw.good_turing(traj, classical=value),
        lambda traj, value: mdw.resolution_relevance(traj, validate=value),
        lambda traj, value: mdw.reduce_trajectory(traj, checks=value),
        lambda traj, value: mdw.load(traj.to_mdtraj(), make_whole=value),
        lambda traj, value: mdw.folding_degree(traj).frames_at("A", reweighted=value),
        lambda traj, value: mdw.biceps(mdw.examples.three_state_toy(), sem=value),
        lambda traj, value: mdw.examples.chignolin_nmr(shifts=value, url=""),
        lambda traj, value: mdw.GoodTuringWidget(traj, classical=value),
    ],
)
def test_a_word_is_no_boolean(short, call):
    with pytest.raises(mdw.InputError, match="True or False, not 'no'"):
        call(short, "no")


@pytest.mark.parametrize("value", [1, np.True_, np.int8(1)])
def test_one_is_true(short, value):
    assert mdw.good_turing(short, 2, classical=value).settings["classical"] is True


@pytest.mark.parametrize("call", [mdw.rmsd_matrix, mdw.resolution_relevance])
def test_a_narrow_integer_does_not_overflow_the_memory_check(chignolin, monkeypatch, call):
    monkeypatch.setenv("MDWIDGETS_MEMORY", "2G")
    with pytest.raises(mdw.InputError, match="stride="):
        call(chignolin.take(np.arange(50_000) % 10_000), stride=np.int32(1))


@pytest.mark.parametrize("name", ["ASPH", "ASH", "ASPP", "CASP"])
def test_every_method_knows_the_same_protonation_states(short, name):
    reference = short.to_mdtraj([0])
    reference.topology.residue(2).name = name
    assert mdw.folding_degree(short, structure=reference).structure.frame is None
    assert "sequence" not in str(mdw.reduce_trajectory(short, reference=reference).warnings)


def test_wait_after_close_gives_only_a_result_that_matches(short):
    widget = mdw.GoodTuringWidget(short, stride=2)
    result = widget.wait()
    widget.close()
    assert widget.wait() is result
    widget.stride = 5
    with pytest.raises(mdw.Cancelled, match="closed"):
        widget.wait()


def test_wait_after_closing_on_a_failure_gives_no_stale_result(short):
    explorer = mdw.Explorer(short)
    explorer.wait()
    explorer["good_turing"].stride = 90
    explorer.close()
    with pytest.raises(mdw.Cancelled, match="closed"):
        explorer.wait()


def test_use_threads_reaches_widgets_and_stays_with_them(short, monkeypatch):
    seen, real = set(), parallel.n_threads
    monkeypatch.setenv("MDWIDGETS_THREADS", "2")
    monkeypatch.setattr(parallel, "n_threads", lambda: seen.add(real()) or real())
    with mdw.use_threads(1):
        explorer = mdw.Explorer(short)
    explorer["folding"].wait()
    explorer.wait()
    assert seen == {1}
    with mdw.use_threads(3):
        explorer["good_turing"].stride = 4
    explorer.wait()
    assert seen == {1, 3}
    explorer.close()
