"""Threads, clusters, progress, cancelling, caching and memory."""

import numpy as np
import pytest

import mdwidgets as mdw
from mdwidgets.analysis.biceps import chains
from mdwidgets.errors import TooLargeError
from mdwidgets.runtime.stages import StageCache
from tests.biceps.exact import small

pytestmark = pytest.mark.filterwarnings("ignore::mdwidgets.AnalysisWarning")

QUICK = {"steps": 3000, "repeats": 3}
MODELS = {"a": small(macrostates=[0, 1, 1]), "b": small(prior=[3, 0, 1])}


def numbers(ranking):
    populations = [result.repeat_populations.ravel() for result in ranking.results.values()]
    return np.concatenate([ranking.totals, ranking.errors, *populations]).tolist()


def test_the_seed_alone_fixes_the_result(client):
    with mdw.use_threads(1):
        expected = numbers(mdw.rank_models(MODELS, **QUICK))
    with mdw.use_threads(5):
        assert numbers(mdw.rank_models(MODELS, **QUICK)) == expected
    assert numbers(mdw.rank_models(MODELS, client=client, **QUICK)) == expected
    assert numbers(mdw.rank_models(MODELS, seed=1, **QUICK)) != expected


def test_progress_rises_to_one():
    seen = []
    mdw.rank_models(MODELS, progress=lambda done, label: seen.append(done), **QUICK)
    assert seen == sorted(seen)
    assert (seen[0], seen[-1]) == (0, 1)


def test_an_endless_run_reports_progress_and_can_be_cancelled():
    def stop(done, label):
        if label == "Sampling" and done > 0.0495 + 1e-9:
            raise mdw.Cancelled

    with pytest.raises(mdw.Cancelled):
        mdw.biceps(small(), steps=10**10, progress=stop)


def test_cancelling_frees_a_clusters_workers(client):
    calls = iter(range(10))

    def stop(done, label):
        if label == "Sampling" and next(calls, None) is None:
            raise mdw.Cancelled

    with pytest.raises(mdw.Cancelled):
        mdw.biceps(small(), steps=10**10, progress=stop, client=client)
    assert mdw.biceps(small(), client=client, **QUICK).populations.sum() == pytest.approx(1)


def test_a_cache_samples_each_model_once(monkeypatch):
    runs, run_chains = [], chains.run_chains
    monkeypatch.setattr(chains, "run_chains", lambda *a: runs.append(1) or run_chains(*a))
    with StageCache().active():
        alone = mdw.biceps(MODELS["b"], **QUICK)
        ranking = mdw.rank_models(MODELS, **QUICK)
        mdw.biceps_score(MODELS["a"], **QUICK)
        assert len(runs) == 2 * 3
        mdw.biceps(MODELS["b"], sem=True, **QUICK)
        assert len(runs) == 3 * 3
    assert ranking.results["b"].score.total == alone.score.total


def test_too_much_is_refused_at_once(monkeypatch):
    monkeypatch.setenv("MDWIDGETS_MEMORY", "4G")
    wide = mdw.Ensemble([1, 1], np.ones((2, 5000)), np.zeros(5000))
    with pytest.raises(TooLargeError, match="fewer repeats"):
        mdw.biceps(wide, "gaussian", repeats=1000)
