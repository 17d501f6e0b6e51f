"""Every claim of notebooks/3-clustering.ipynb."""

import mdtraj as md
import numpy as np
import pytest

import mdwidgets as mdw
from mdwidgets.analysis.relevance.states.compute import join_again


@pytest.fixture(scope="module")
def ward(chignolin):
    return mdw.resolution_relevance(chignolin, "ward", stride=2, checks=False)


@pytest.fixture(scope="module")
def ca(chignolin):
    return chignolin.to_mdtraj(select="ca")


@pytest.fixture(scope="module")
def rmsd(ca):
    return 10 * md.rmsd(ca, mdw.examples.chignolin_native().to_mdtraj(select="ca"))


def test_ward_leads_and_single_linkage_chains(chignolin):
    table = mdw.compare_linkages(chignolin, selections=["ca"], stride=None).table()
    assert (table["linkage"][0], table["linkage"][-1]) == ("ward", "single")
    assert table["relative_msr"][-1] < -0.3
    single = mdw.resolution_relevance(chignolin, "single", stride=None, checks=False)
    assert single.stride == 2
    assert single.partition(6).weights[0] > 0.99


def test_the_two_hairpins_and_the_trap(example_states):
    states, (low, high) = example_states, example_states.intervals.T
    assert states.n_states == 4 and states.rmsd.argmin() == 1 and round(states.rmsd[1], 1) == 1.4
    assert [words[:16] for words in states.descriptions[:2]] == [
        "strands 2–3, 7–8",
        "strands 2–3, 8–9",
    ]
    assert states.difference(0, 1).text().endswith("turns at GLY7")
    assert low[0] < states.populations[1] and states.populations[0] < high[1]
    assert states.visits[3] == 1 and round(100 * states.populations[3]) == 3
    assert join_again(states, 3).labels[states.medoids].tolist() == [0, 1, 0, 2]


def test_other_runs_have_less_of_the_misfolded_hairpin():
    states = mdw.metastable_states(mdw.examples.chignolin_replicas())
    assert states.populations == pytest.approx([0.43, 0.28, 0.19, 0.10], abs=0.01)
    assert states.descriptions[0].startswith("strands 2–3, 8–9")
    native, misfolded = states.run_populations.T[:2]
    assert [round(100 * end) for end in (native.min(), native.max())] == [38, 51]
    assert misfolded[0] > native[0] and misfolded[1:].max() < 0.2


def test_shuffled_labels_explain_little(ward, rmsd):
    best = ward.partition()
    assert 200 <= best.n_clusters < 1000
    distance, explained = rmsd[best.frames], []
    for labels in (best.labels, np.random.default_rng(0).permutation(best.labels)):
        means = np.bincount(labels, distance) / np.bincount(labels)
        explained.append(means[labels].var() / distance.var())
    assert explained[0] > 0.95 and explained[1] < 0.15


def test_the_best_k_grows_with_the_sample(chignolin):
    few, many = (mdw.resolution_relevance(chignolin, stride=s, checks=False) for s in (10, 2))
    assert many.best_n_clusters > 2 * few.best_n_clusters


def test_medoids_need_their_weights(ward, ca):
    best, radius = ward.partition(), 10 * md.compute_rg(ca)
    assert round(radius.mean(), 1) == 5.3
    assert best.weights @ radius[best.medoids] == pytest.approx(radius.mean(), abs=0.02)
    assert radius[best.medoids].mean() > radius.mean() + 0.2


def test_the_linkage_matters_more_than_the_atoms(chignolin):
    table = mdw.compare_linkages(chignolin, ["ward", "complete", "single"], stride=5).table()
    single = np.array(table["linkage"]) == "single"
    assert table["relative_msr"][~single].min() > 0.1
    assert table["relative_msr"][single].max() < -0.2


def test_a_short_run_has_two_stages(chignolin):
    assert mdw.metastable_states(chignolin[:300]).finding.startswith("Two stages")
