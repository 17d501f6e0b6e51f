import mdtraj as md
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import mdwidgets as mdw
from mdwidgets.kernels import tm
from mdwidgets.kernels.reduction import filter_segments
from tests.oracles import ca_trajectory, load_reference, random_chain, synthetic_frames
from tests.reduction.plain import search, stable_run, tmtools_score, trajectory


@pytest.mark.parametrize(
    ("name", "step", "below", "above"),
    [("trpcage-1l2y", 1, 0.6, 0.7), ("fs-peptide", 1, 0.15, 0.2), ("adk-transition", 16, 0.7, 0.9)],
)
def test_agrees_with_tmtools_on_published_structures(data, name, step, below, above):
    traj = load_reference(data, name)[::step]
    xyz = traj.coordinates()
    expected = np.array([tmtools_score(frame, xyz[0]) for frame in xyz])
    assert expected.min() < below and expected[1:].max() > above
    slack = tm.SLACK if xyz.shape[1] >= tm.LONG_CHAIN else 0
    np.testing.assert_allclose(mdw.tm_scores(traj), expected, atol=2e-4 + slack)


def hinged(chain, cut, rng):
    """The chain with noise, and with its start turned and shifted by anything up to a lot."""
    moved = chain + rng.normal(0, rng.uniform(0.1, 1.5), chain.shape)
    turn = Rotation.from_rotvec(rng.normal(size=3) * rng.uniform(0, 0.4))
    moved[:cut] = turn.apply(moved[:cut] - moved[cut]) + moved[cut] + rng.normal(0, 1, 3)
    return moved


@pytest.mark.parametrize(("residues", "frames"), [(100, 600), (250, 200), (1070, 16)])
def test_the_shortcut_stays_by_the_full_search(residues, frames):
    rng = np.random.default_rng(residues)
    chain, d0 = random_chain(rng, residues), tm.standard_d0(residues)
    cuts = rng.integers(residues // 20, residues // 2 + 1, frames)
    xyz = np.float32([chain, *(hinged(chain, cut, rng) for cut in cuts)])
    pairs, stop = (np.zeros(frames, np.int64), 1 + np.arange(frames)), np.zeros(1, np.uint8)
    work = tm.workspace(residues)
    quick = tm.tm_pairs(xyz, *pairs, d0, work, stop)
    full = tm.tm_pairs(xyz, *pairs, d0, work._replace(shortcut=False), stop)
    assert full.min() < tm.ONE_PEAK and full.max() > 0.95 and (quick != full).mean() > 0.3
    np.testing.assert_allclose(quick, full, atol=tm.SLACK + 1e-4)
    for threshold in np.quantile(quick, [0.2, 0.5, 0.8]) + 1e-5:  # the filter stops early
        both = xyz[np.transpose(pairs)[:40].ravel()]
        edges = np.arange(0, len(both) + 1, 2)
        survives = filter_segments(both, edges, float(threshold), 0, d0, work, stop)
        np.testing.assert_array_equal(survives[1::2], quick[:40] < threshold)


def test_alike_frames_of_a_long_chain_need_no_search():
    xyz, work = np.float32(stable_run(2, 1070, [], noise=0.7)), tm.workspace(1070)
    pair = np.array([0]), np.array([1])
    (score,) = tm.tm_pairs(xyz, *pair, tm.standard_d0(1070), work, np.zeros(1, np.uint8))
    assert score == pytest.approx(tmtools_score(*xyz), abs=2e-4)
    assert not work.sets.any()


def test_agrees_with_tmtools_on_folding_chignolin(chignolin):
    traj, native = chignolin[::10], mdw.examples.chignolin_native()
    folded = native.coordinates()[0]
    expected = np.array([tmtools_score(frame, folded) for frame in traj.coordinates()])
    assert expected.min() < 0.25 and expected.max() > 0.6
    np.testing.assert_allclose(mdw.tm_scores(traj, native), expected, atol=2e-4)


@pytest.mark.parametrize("residues", [4, 5, 8, 9, 16, 17, 21, 22, 24, 25, 48, 49, 80, 170])
def test_agrees_with_tmtools_at_any_length(residues):
    rng = np.random.default_rng(residues)
    unrelated = [random_chain(rng, residues) for _ in range(2 if residues > 60 else 20)]
    traj = trajectory(np.concatenate([synthetic_frames(200, residues)[::70], unrelated]))
    xyz = traj.coordinates()
    expected = [tmtools_score(frame, xyz[0]) for frame in xyz]
    np.testing.assert_allclose(mdw.tm_scores(traj), expected, atol=2e-3)


@pytest.mark.parametrize(("residues", "d0"), [(3, 1.0), (12, 2.0), (18, 6.0), (18, 11.0)])
def test_a_chosen_d0_sets_the_score_and_the_cut_off(residues, d0):
    rng = np.random.default_rng(1)
    xyz = [random_chain(rng, residues) for _ in range(6)]
    expected = [search(frame, xyz[0], d0) for frame in xyz]
    np.testing.assert_allclose(mdw.tm_scores(trajectory(xyz), d0=d0), expected, atol=2e-4)


def test_a_hinge_scores_as_its_larger_domain_and_not_as_the_rmsd_fit():
    chain = random_chain(np.random.default_rng(2), 60)
    moved = chain.copy()
    moved[40:] += 300
    with pytest.warns(mdw.AnalysisWarning, match="split"):
        assert mdw.tm_scores(trajectory([chain, moved]))[1] == pytest.approx(2 / 3, abs=1e-3)


def test_rigid_motions_score_one_and_a_mirror_image_does_not():
    chain = random_chain(np.random.default_rng(3), 30)
    half_turns = Rotation.from_rotvec(np.pi * np.vstack([np.eye(3), [0.6, 0.8, 0]]))
    turns = Rotation.concatenate([half_turns, Rotation.random(20, 0)])
    scores = mdw.tm_scores(trajectory([chain, *(t.apply(chain) + 500 for t in turns), -chain]))
    np.testing.assert_allclose(scores[:-1], 1, atol=1e-5)
    assert scores[-1] < 0.5 and scores.max() <= 1


@pytest.mark.parametrize("wobble", [0, 1e-3, 0.05, 1])
def test_straight_and_flat_chains_match_their_turned_copies(wobble):
    chain = np.outer(3.8 * np.arange(12), [1, 0, 0])
    chain[::2, 1] += wobble
    copies = [chain, chain * (-1, -1, 1), *(t.apply(chain) for t in Rotation.random(20, 0))]
    np.testing.assert_allclose(mdw.tm_scores(trajectory(copies)), 1, atol=2e-3)


def test_collapsed_and_exploded_frames_get_a_finite_score():
    chain = random_chain(np.random.default_rng(4), 12)
    xyz = np.float32([0 * chain, 0 * chain + 1, chain, 1e9 * chain])
    pairs, stop = np.indices((4, 4)).reshape(2, -1), np.zeros(1, np.uint8)
    scores = tm.tm_pairs(xyz, *pairs, 0.5, tm.workspace(12), stop).reshape(4, 4)
    assert scores[0, 1] == 1 and 0 < scores[0, 2] < 0.3 and 0 <= scores[2, 3] < 0.3


def test_a_score_is_symmetric_and_forgets_the_pair_before():
    traj = trajectory([random_chain(np.random.default_rng(k), 40) for k in range(12)])
    scores = np.array([mdw.tm_scores(traj, k) for k in range(12)])
    np.testing.assert_allclose(scores, scores.T, atol=1e-4)
    np.testing.assert_array_equal(mdw.tm_scores(traj[::-1], 11)[::-1], scores[0])


@pytest.mark.parametrize("residues", [3, 20, 214, 3000])
def test_the_workspace_is_within_its_stated_size(residues):
    size = sum(array.nbytes for array in tm.workspace(residues)[1:])
    assert size <= tm.workspace_bytes(residues) + 20_000


def test_every_form_of_reference_gives_the_same_scores(chignolin, tmp_path):
    traj = chignolin[:50]
    expected = mdw.tm_scores(traj, 49)
    traj.write(tmp_path / "ca.pdb", [49], "ca")
    forms = (-1, np.int32(49), traj[49:], traj.to_mdtraj([49]), traj.coordinates()[49])
    for reference in (*forms, tmp_path / "ca.pdb"):
        np.testing.assert_allclose(mdw.tm_scores(traj, reference), expected, atol=2e-3)


def test_a_selection_applies_to_the_reference_too(chignolin, tmp_path):
    traj, middle = chignolin[:50], "resSeq 3 to 8"
    expected = mdw.tm_scores(trajectory(traj.coordinates()[:, 2:8]), 7)
    traj.write(tmp_path / "ca.pdb", [7], "ca")
    traj.write(tmp_path / "part.pdb", [7], middle)
    for select in (middle, traj.select("ca")[2:8]):
        for reference in (traj[7:8], tmp_path / "ca.pdb", tmp_path / "part.pdb"):
            scores = mdw.tm_scores(traj, reference, select=select)
            np.testing.assert_allclose(scores, expected, atol=2e-3)


def test_an_mdtraj_trajectory_is_left_unchanged():
    source = ca_trajectory(synthetic_frames(5, 12))
    before = source.xyz.copy()
    mdw.tm_scores(source, source[0])
    np.testing.assert_array_equal(source.xyz, before)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"reference": 20}, "from -20 to 19"),
        ({"reference": 1.5}, "whole number"),
        ({"reference": np.zeros((9, 3))}, r"needs \(10, 3\)"),
        ({"reference": np.full((10, 3), np.nan)}, "not all finite"),
        ({"reference": [None] * 8 + [[0, 0, 1]] * 2}, "lacks the atoms to superpose on"),
        ({"reference": ["a", "b"]}, "frame number"),
        ({"reference": "absent.pdb"}, "absent.pdb"),
        ({"d0": 0}, "d0"),
        ({"d0": float("nan")}, "d0"),
        ({"select": "resSeq 1 to 2"}, "at least 3 residues"),
    ],
)
def test_bad_input_is_named(chignolin, arguments, message):
    with pytest.raises(mdw.InputError, match=message):
        mdw.tm_scores(chignolin[:20], **arguments)


def test_a_reference_of_another_molecule_is_refused(chignolin):
    with pytest.raises(mdw.InputError, match=r"12 residues.*10 residues.*same molecule"):
        mdw.tm_scores(chignolin[:5], ca_trajectory(synthetic_frames(1, 12)))


def test_a_reference_without_its_ends_is_scored_on_what_it_has(data):
    traj, middle = load_reference(data, "adk-transition")[::20], "resSeq 31 to 200"
    with pytest.warns(mdw.AnalysisWarning, match="lacks 44 of the 214"):
        scores = mdw.tm_scores(traj, traj.to_mdtraj([4], middle))
    np.testing.assert_allclose(scores, mdw.tm_scores(traj, 4, select=middle), atol=1e-5)


def test_doubtful_references_warn(chignolin):
    with pytest.warns(mdw.AnalysisWarning, match="3 frames, and the first was used"):
        assert mdw.tm_scores(chignolin[:5], chignolin[2:5]).argmax() == 2
    with pytest.warns(mdw.AnalysisWarning, match="another sequence"):
        mdw.tm_scores(chignolin[:5], ca_trajectory(synthetic_frames(1, 10)))


def test_several_chains_count_as_one_body_with_a_warning():
    xyz = synthetic_frames(6, 16)
    dimer = ca_trajectory(xyz[:, :8]).stack(ca_trajectory(xyz[:, 8:]))
    assert isinstance(dimer, md.Trajectory) and dimer.n_chains == 2
    with pytest.warns(mdw.AnalysisWarning, match="2 chains.*name CA and chainid 0"):
        both = mdw.tm_scores(dimer)
    np.testing.assert_allclose(both, mdw.tm_scores(trajectory(xyz)), atol=1e-5)
    first = mdw.tm_scores(dimer, select="name CA and chainid 0")
    np.testing.assert_allclose(first, mdw.tm_scores(trajectory(xyz[:, :8])), atol=1e-5)
