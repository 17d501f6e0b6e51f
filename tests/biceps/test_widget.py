import csv
import shutil
import threading
from dataclasses import replace

import numpy as np
import pytest

import mdwidgets as mdw
from mdwidgets.analysis.biceps import score_convergence
from mdwidgets.errors import FileError, SettingError
from mdwidgets.plots.biceps import panels
from mdwidgets.plots.static import render
from tests.biceps.exact import small

pytestmark = pytest.mark.filterwarnings("ignore::mdwidgets.AnalysisWarning")

QUICK = {"steps": 3000, "repeats": 2}


@pytest.fixture(scope="module")
def models():
    return [mdw.examples.chignolin_ensemble(name) for name in ("ff96", "ff99sb-ildn")]


@pytest.fixture
def opened():
    widgets = []

    def open_widget(*arguments, **settings):
        widgets.append(mdw.BicepsWidget(*arguments, **settings))
        widgets[-1].wait()
        return widgets[-1]

    yield open_widget
    for widget in widgets:
        assert not widget._status.error
        widget.close()


def control(widget, name):
    every = (each for row in widget._shell._controls for each in row.children)
    return next(each for each in every if f"mdw-{name}" in each._dom_classes)


def test_estimates_refine_to_what_the_function_gives(opened):
    w, seen = opened(small(), **QUICK), []
    w.observe(lambda change: seen.append((change.new, w._shell.finding.value)), "result")
    w.steps = 120_000
    final = w.wait()
    assert [result.settings["steps"] for result, _ in seen] == [4000, 28_000, 120_000]
    assert [text.startswith("Quick estimate") for _, text in seen] == [True, True, False]
    assert final.score.total == mdw.biceps_score(small(), steps=120_000, repeats=2).total

    w.steps = 3000
    w.wait()
    seen.clear()
    w.steps = 120_000
    w.wait()
    assert len(seen) == 1


def test_cancel_keeps_the_estimate(opened):
    w, arrived = opened(small(), **QUICK), threading.Event()
    w.observe(lambda _: arrived.set(), "result")
    w.steps = 10**10
    assert arrived.wait(60)
    w.cancel()
    with pytest.raises(mdw.Cancelled):
        w.wait()
    assert "Quick estimate" in w._shell.finding.value


def test_states_and_frames_follow_each_other(opened, models):
    ensemble = models[0]
    w = opened(ensemble, **QUICK)
    assert w.selected_state == w.result.populations.argmax()
    w.selected_state = 7
    own = ensemble.frames[ensemble.frame_states == 7]
    assert w.selected_frames[0] == ensemble.medoids[7]
    assert sorted(w.selected_frames) == own.tolist()
    w.selected_frames = [ensemble.medoids[20]]
    assert (w.selected_state, len(w.selected_frames)) == (20, 1)
    w.selected_frames = ensemble.medoids[:2]
    assert w.selected_state is None

    weights = w.result.frame_weights
    assert weights.shape == (len(w.trajectory),)
    assert weights[own].sum() == pytest.approx(w.result.populations[7])
    assert opened(ensemble, selected_state=7, **QUICK).selected_frames[0] == ensemble.medoids[7]


def test_a_clicked_observable_keeps_its_identity_among_types(opened, models):
    ensemble = models[0]
    w = opened(ensemble, types="j", panel="Fit", **QUICK)
    w._panel.shown[0].click(w.result.ensemble.measured[2], w.result.predictions[2])
    assert ensemble.labels[w.selected_observable] == w.result.ensemble.labels[2]
    assert not w._decoration().distances
    w.selected_observable = row = ensemble.types.index("noe")
    w.types = None
    w.wait()
    assert w._decoration().distances == [ensemble.atoms[row]]


def test_choosing_a_model_changes_the_view_and_computes_nothing(opened, models):
    w = opened(models, **QUICK)
    ranking = w.result
    w._panel.shown[0].click(0, ranking.table()["model"].index("ff99sb-ildn"))
    assert w.wait() is ranking
    assert w.posterior is ranking.results["ff99sb-ildn"]
    assert w._host.viewer.scenes.traj is models[1].trajectory
    assert w.selected_frames[0] == models[1].medoids[w.posterior.populations.argmax()]


@pytest.mark.parametrize("function", [mdw.biceps, mdw.biceps_score, mdw.rank_models])
def test_a_saved_result_opens_without_sampling(opened, models, tmp_path, monkeypatch, function):
    given = models if function is mdw.rank_models else models[0]
    result = function(given, "single", types="noe", sigma={"noe": 0.5}, **QUICK)
    result.save(tmp_path / "saved.npz")
    with monkeypatch.context() as patch:
        patch.setattr("mdwidgets.analysis.biceps.posteriors.sample", None)
        w = opened(tmp_path / "saved.npz")
        assert w.result.finding == result.finding
        assert w._host.viewer.frames
    w.likelihood = "student"
    expected = result.settings | {"likelihood": "student", "replicas": 8}
    assert w.wait().settings == expected | {"compare": False, "folds": None}


def test_a_widgets_state_reopens_its_result_without_sampling(opened, models, monkeypatch):
    chosen = {"replicas": 4, "normalised": True, "sigma": 0.5, "model": "ff99sb-ildn"}
    w = opened(models, "single", selected_state=3, panel="Fit", **chosen, **QUICK)
    monkeypatch.setattr("mdwidgets.analysis.biceps.posteriors.sample", None)
    again = opened(w.result, **w._state())
    assert again.result is w.result
    assert again._state() == w._state()


def test_a_result_outlives_its_trajectory(opened, chignolin, tmp_path):
    chignolin[::100].write(tmp_path / "run.xtc")
    chignolin[:1].write(tmp_path / "top.pdb")
    traj = mdw.load(tmp_path / "run.xtc", top=tmp_path / "top.pdb")
    ensemble = mdw.Ensemble.from_trajectory(
        traj, np.arange(100) % 4, mdw.examples.chignolin_measurements()
    )
    mdw.biceps(ensemble, **QUICK).save(tmp_path / "saved.npz")
    shutil.move(tmp_path / "run.xtc", tmp_path / "moved.xtc")
    w = opened(tmp_path / "saved.npz", replicas=2, selected_state=1)
    assert w.trajectory is None
    assert "trajectory=" in w._status.notices.value
    moved = mdw.load(tmp_path / "moved.xtc", top=tmp_path / "top.pdb")
    assert opened(tmp_path / "saved.npz", trajectory=moved).selected_frames
    with pytest.raises(FileError):
        mdw.BicepsWidget(tmp_path / "saved.npz", trajectory=chignolin)


def test_other_first_arguments(opened, tmp_path):
    small().save(tmp_path / "ensemble.npz")
    assert opened(tmp_path / "ensemble.npz", **QUICK).result.populations.shape == (3,)
    study = score_convergence([small(), small(prior=[1, 1, 1])], counts=[1, 2], **QUICK)
    assert len(opened(study)._panel.shown) == 2
    with pytest.raises(mdw.InputError, match="Ensemble"):
        mdw.BicepsWidget(mdw.examples.chignolin())


def test_exports(opened, models, tmp_path):
    w = opened({"it's": models[0], "b": models[1]}, "good_bad", types="J", **QUICK)
    scope = {}
    exec(w.python_code(), scope)
    assert scope["result"].totals.tolist() == w.result.totals.tolist()
    firsts = {"Ranking": "rank", "Populations": "state", "Fit": "observable"}
    for w.panel, first in (firsts | {"Macrostates": "macrostate"}).items():
        w.export_table(tmp_path / "table.csv")
        with (tmp_path / "table.csv").open(encoding="utf-8") as file:
            assert next(csv.reader(file))[0] == first

    alone = mdw.biceps_score(small(), sigma=0.3, **QUICK)
    exec(alone.python_code(), scope := {"ensemble": small()})
    assert scope["result"].total == alone.total


def test_bad_values_are_refused(opened):
    w = opened(small(), **QUICK)
    bad = {"likelihood": "x", "replicas": 0, "types": "noe", "sigma": -1, "sigma_range": (2, 1)}
    for name, value in (
        bad | {"model": "x", "selected_state": 3, "selected_observable": 4}
    ).items():
        before = getattr(w, name)
        with pytest.raises(SettingError, match=name):
            setattr(w, name, value)
        assert getattr(w, name) == before
    w.normalised, w.likelihood = True, "good_bad"
    assert not w.wait().settings["normalised"]


def test_typing_a_sigma(opened):
    w = opened(small(types=list("aabb")), **QUICK)
    box = control(w, "sigma")
    for box.value, expected in {"0.5": 0.5, "A=1, b = 2": {"a": 1, "b": 2}, " ": None}.items():
        assert w.sigma == expected
    box.value = "wide"
    assert "not a number" in w._status.error
    box.value = "1"
    assert w.wait().settings["sigma"] == {"a": 1, "b": 1}


def awkward():
    rng, text = np.random.default_rng(0), "<b>$x$</b>"
    many = mdw.Ensemble(
        np.r_[0, rng.random(39)],
        rng.normal(size=(40, 30)),
        rng.normal(size=30),
        types=[f"{text}{k % 10}" for k in range(30)],
        macrostates=np.arange(40) % 20,
    )
    yield mdw.Ensemble([1], [[2.0]], [2.0]), {"likelihood": "gaussian_sp", "sigma": 1}
    yield many, {}
    yield replace(many, macrostates=None, macrostate_names=None), {"likelihood": "gaussian"}
    yield small(macrostates=[text, "b", "b"], state_names=[text, "b", "c"]), {"steps": 1000}


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize(("ensemble", "settings"), list(awkward()))
def test_every_tab_draws_awkward_ensembles(opened, ensemble, settings):
    w = opened(ensemble, selected_state=0, selected_observable=0, **QUICK | settings)
    for title in w._panels():
        w.panel = title
        assert not w._status.error
        assert all("<b>$" not in figure._legend.value for figure in w._panel.shown)


def test_every_tab_exports(models):
    noes = [model.subset("noe") for model in models]
    ranking = mdw.rank_models(noes, compare=True, folds=2, steps=1000, repeats=2)
    for describe in panels(type(ranking), state=1, observable=1).values():
        assert render(describe(ranking), "svg").count(b"<path") > 10
