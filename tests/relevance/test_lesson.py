"""Every claim of notebooks/3-clustering.ipynb."""

import mdtraj as md
import numpy as np
import pytest

import mdwidgets as mdw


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


def test_the_two_largest_clusters_are_native_and_a_near_miss(ward, rmsd):
    six = ward.partition(6)
    assert six.weights[:2] == pytest.approx([1 / 3, 1 / 3], abs=0.05)
    near, far = sorted(rmsd[six.medoids[:2]])
    assert near < 1 and 1.5 < far < 2
    assert 200 <= ward.best_n_clusters < 1000


def test_shuffled_labels_explain_little(ward, rmsd):
    best = ward.partition()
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


def test_skipped_frames_barely_move_the_populations(ward):
    six = ward.partition(6)
    assert np.abs(np.bincount(six.assign()) / 10_000 - six.weights).max() < 0.01
