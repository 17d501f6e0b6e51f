"""Metastable states against planted ones, deeptime, and real runs."""

import mdtraj as md
import numpy as np
import pytest
from scipy.signal import lfilter

import mdwidgets as mdw
from mdwidgets.analysis.relevance.states import compute, kinetics
from mdwidgets.analysis.relevance.states.compute import join_again
from mdwidgets.cli import main
from mdwidgets.errors import Cancelled, DataError, SettingError
from mdwidgets.plots.layout import scales
from mdwidgets.plots.relevance import STATE_PANELS
from mdwidgets.plots.spec import Plot, parts
from tests.oracles import ca_trajectory

pytestmark = pytest.mark.filterwarnings("error::mdwidgets.AnalysisWarning")

SHAPES = np.cumsum(np.random.default_rng(0).normal(0, 2.2, (4, 12, 3)), axis=1)


def route(n, seed=0, stay=40):
    """A synthetic path among three states, the first the largest, and the stays on it."""
    rng = np.random.default_rng(seed)
    stays = np.cumsum(rng.integers(1, 3, n)) % 3
    lengths = 8 + rng.geometric(np.array([0.5, 1, 2])[stays] / stay)
    return np.repeat(stays, lengths)[:n]


def along(path, seed=0):
    noise = np.random.default_rng(seed).normal(0, 0.3, (len(path), 12, 3))
    return ca_trajectory(np.float32(SHAPES[path] + noise))


def one_well(n, memory, seed):
    rng = np.random.default_rng(seed)
    modes = rng.normal(0, 0.5, (6, 12, 3)) / np.arange(1, 7)[:, None, None]
    kept = memory ** np.arange(1, 7) ** 2
    steps = [lfilter([np.sqrt(1 - r * r)], [1, -r], rng.normal(size=n + 200))[200:] for r in kept]
    return ca_trajectory(np.float32(SHAPES[0] + np.tensordot(np.transpose(steps), modes, 1)))


def wandering(path, seed):
    """A synthetic folded protein, which moves slowly in 45 directions about each state's shape."""
    rng = np.random.default_rng(seed)
    rest, shifts = np.cumsum(rng.normal(0, 2.2, (70, 3)), axis=0), rng.normal(0, 0.7, (3, 70, 3))
    steps = lfilter([0.3], [1, -0.95], rng.normal(size=(len(path) + 100, 45)), axis=0)[100:]
    motion = np.tensordot(steps, rng.normal(0, 0.085, (45, 70, 3)), 1)
    return ca_trajectory(np.float32(rest + shifts[path] + motion))


def independent(folder, *runs):
    runs[0][0].save(folder / "top.pdb")
    for number, run in enumerate(runs):
        run.time *= 10  # times that count the frames would be taken for none
        run.save(folder / f"run{number}.xtc")
    return mdw.load(sorted(folder.glob("run*.xtc")), folder / "top.pdb", runs="independent")


@pytest.fixture
def example(example_states):
    return example_states


@pytest.mark.parametrize("seed", range(3))
def test_planted_states_are_found_with_their_visits_and_lifetimes(seed):
    path = route(3000, seed)
    states = mdw.metastable_states(along(path, seed), stride=6)
    rank = np.argsort(np.argsort(-np.bincount(path)))
    truth = rank[path]
    np.testing.assert_array_equal(states.labels, truth)
    np.testing.assert_allclose(states.populations, np.bincount(truth) / len(truth))
    stays = truth[np.diff(truth, prepend=-1) != 0]
    np.testing.assert_array_equal(states.visits, np.bincount(stays))
    np.testing.assert_allclose(states.lifetimes, np.bincount(truth) / np.bincount(stays[:-1]))
    np.testing.assert_array_equal(truth[states.medoids], [0, 1, 2])
    assert (states.intervals.T[0] < states.populations).all()
    assert (states.intervals.T[1] > states.populations).all()


def test_thinning_a_long_run_keeps_its_populations_and_about_its_intervals(example, monkeypatch):
    monkeypatch.setattr(compute, "_INTERVAL_FRAMES", 1500)
    thinned = join_again(example, None)
    np.testing.assert_allclose(thinned.populations, np.bincount(example.labels) / 10_000)
    np.testing.assert_allclose(thinned.intervals, example.intervals, atol=0.02)


def test_zooming_in_on_time_shows_every_frames_state(example):
    plot, times = parts(STATE_PANELS["States"](example))[1], example.source.time / 1000
    first = int(np.flatnonzero(np.diff(example.labels))[20]) - 50
    bars = plot.detail((times[first], times[first + 100]), 300)[-1]
    middles = times[first : first + 100, None] + 0.007
    inside = (bars.base < middles) & (middles < bars.value)
    np.testing.assert_array_equal(inside @ (bars.position + 1), example.labels[first:][:100] + 1)


def test_flicker_at_a_border_is_no_visit():
    states, core = (
        np.array([0, 0, 1, 0, 1, 1, 1, 0, 1, 0]),
        np.array([1, 0, 0, 0, 0, 1, 1, 0, 1, 1]),
    )
    visits, moves = kinetics.count_visits(states, core > 0, [(0, 9), (9, 10)], 2)
    assert (visits.tolist(), moves.tolist()) == ([[1, 1], [1, 0]], [[0, 1], [0, 0]])


def test_chignolin_has_native_misfolded_and_unfolded_states(example, chignolin):
    assert example.populations == pytest.approx([0.44, 0.39, 0.14, 0.03], abs=0.015)
    assert example.timescales[:5] / 15 == pytest.approx([225, 156, 98, 55, 35], rel=0.1)
    ca = chignolin.to_mdtraj(select="ca")
    rmsd = 10 * md.rmsd(ca, mdw.examples.chignolin_native().to_mdtraj(select="ca"))
    assert (example.labels[rmsd < 1.5] == 1).mean() > 0.9
    sizes = np.bincount(example.labels)
    assert example.rmsd == pytest.approx(np.bincount(example.labels, rmsd) / sizes, abs=0.15)
    radius = np.bincount(example.labels, 10 * md.compute_rg(ca)) / sizes
    assert example.radius_of_gyration == pytest.approx(radius, abs=0.1)
    assert example.descriptions[1].startswith("strands 2–3, 8–9 ·")
    assert example.descriptions[1].endswith("from the reference · differs from A at GLY7")
    assert "turns at GLY7" in example.difference("A", "B").text()
    assert "D was visited once, so its share is unknown" in example.finding


def test_timescales_and_states_agree_with_deeptime(example):
    from deeptime.markov import TransitionCountEstimator, pcca
    from deeptime.markov.msm import MarkovStateModel

    micro = example.microstates.labels.astype(int)
    counts = TransitionCountEstimator(5, "sliding").fit_fetch(micro).count_matrix
    counts += counts.T.copy()
    matrix = counts / counts.sum(axis=1, keepdims=True)
    theirs = MarkovStateModel(matrix, lagtime=5).timescales(5)
    np.testing.assert_allclose(example.chain.timescales[:5], theirs, rtol=1e-4)
    both = np.zeros((4, 4))
    np.add.at(both, (pcca(matrix, 4).assignments[micro], example.labels), 1)
    assert sorted(both.argmax(axis=1)) == [0, 1, 2, 3]
    assert both.max(axis=1).sum() > 0.97 * len(micro)


def test_a_pentapeptide_has_the_published_five_states(data):
    """Wehmeyer et al., LiveCoMS 1, 5965 (2019), from 25 runs, of which these are ten."""
    folder = data / "trajectories/pentapeptide"
    files = sorted(folder.glob("*.xtc")) + sorted(data.glob("pentapeptide-replicas/*.xtc"))
    traj = mdw.load(files, folder / "pentapeptide-impl-solv.pdb", runs="independent")
    states = mdw.metastable_states(traj, select="backbone")
    low, high = states.intervals.T
    published = np.array([0.940, 0.021, 0.021, 0.014, 0.004])
    assert states.n_states == 5 and ((low < published) & (published < high)).all()
    np.testing.assert_allclose(states.run_populations.mean(axis=0), states.populations)


@pytest.mark.parametrize("memory", [0, 0.9, 0.97])
@pytest.mark.parametrize("seed", range(3))
def test_one_well_is_one_state_however_slowly_it_is_crossed(memory, seed):
    states = mdw.metastable_states(one_well(3000, memory, seed), stride=6)
    assert states.populations.tolist() == [1] and states.finding.startswith("One state")


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize(
    ("stays", "kind"),
    [
        ([0] * 10, "states"),
        ([0, 1, 0, 2, 0, 1, 0, 2, 1, 0], "states"),
        ([0] * 7 + [1] * 3, "stages"),
    ],
)
def test_a_protein_that_never_repeats_a_structure_has_only_its_planted_states(stays, kind, seed):
    path = np.repeat(stays, 100)
    states = mdw.metastable_states(wandering(path, seed), stride=3)
    assert states.kind == kind
    np.testing.assert_array_equal(states.labels, path)


def test_slices_of_a_well_are_called_arbitrary():
    with pytest.warns(mdw.AnalysisWarning, match="No barrier"):
        forced = mdw.metastable_states(one_well(3000, 0.97, 0), 2, stride=6)
    assert forced.n_states == 2 and not join_again(forced, None).warnings


def test_a_drift_has_stages_in_the_order_of_time_and_no_populations():
    mix = np.linspace(0, 1, 400)[:, None, None]
    noise = np.random.default_rng(0).normal(0, 0.1, (400, 12, 3))
    states = mdw.metastable_states(ca_trajectory(SHAPES[0] * mix + SHAPES[1] * (1 - mix) + noise))
    assert states.kind == "stages" and states.n_states > 1 and "%" not in states.finding
    assert np.isnan(states.populations).all() and np.isnan(states.intervals).all()
    assert (np.diff(states.medoids) > 0).all() and (states.visits == 1).all()


def test_no_transition_is_counted_from_one_run_to_the_next(tmp_path):
    runs = [along(np.full(150, state), seed) for seed, state in enumerate([0, 1, 0, 1])]
    states = mdw.metastable_states(independent(tmp_path, *runs))
    assert states.n_states == 2 and not states.transitions.any()
    assert "no run passes" in states.finding and np.isnan(states.populations).all()
    np.testing.assert_array_equal(np.abs(np.diff(states.run_populations, axis=0)), 1)


def test_short_runs_that_cross_both_ways_have_populations(tmp_path):
    runs = [along(np.repeat([run % 2, 1 - run % 2], 40), run) for run in range(12)]
    states = mdw.metastable_states(independent(tmp_path, *runs))
    assert states.transitions.tolist() == [[0, 6], [6, 0]]
    assert states.populations.tolist() == [0.5, 0.5]


def test_the_lag_follows_how_often_frames_were_saved():
    path = route(1500, stay=8)
    coarse = mdw.metastable_states(along(path), stride=3)
    # Each frame held for 40 steps, as if it had been saved 40 times as often.
    labels = np.repeat(coarse.microstates.labels, 40)
    fine = kinetics.chain_of(labels, [(0, len(labels))], None)
    assert coarse.lag < 5 < fine.lag and coarse.n_states == 3


def test_frames_in_no_order_are_cut_by_geometry_and_keep_their_weights():
    path, rng = route(400), np.random.default_rng(0)
    order, weights = rng.permutation(400), rng.random(400)
    for given in (None, weights):
        states = mdw.metastable_states(mdw.load(along(path)).take(order, given))
        shares = np.bincount(path[order], given)
        np.testing.assert_allclose(states.populations, np.sort(shares)[::-1] / shares.sum())
        assert states.kind == "clusters" and states.visits is states.lag is None
        assert np.isnan(states.lifetimes).all() and np.isnan(states.intervals).all()


def test_a_ligands_poses_need_a_fit_on_the_protein():
    from scipy.spatial.transform import Rotation

    path, rng = route(600, stay=15) % 2, np.random.default_rng(0)
    xyz = np.tile(SHAPES[0], (600, 1, 1)) + rng.normal(0, 0.1, (600, 12, 3))
    xyz[path == 1, 8:] += [5, 0, 0]
    traj = ca_trajectory(np.float32(xyz @ Rotation.random(600, 0).as_matrix()))
    atoms = {"select": [8, 9, 10, 11], "fit": range(8)}
    assert mdw.metastable_states(traj, select=atoms["select"]).n_states == 1
    result = mdw.resolution_relevance(traj, "ward", 3, **atoms, width_quantile=0.9)
    states = mdw.metastable_states(result)
    for labels in (states.labels, result.partition(2).assign()):
        np.testing.assert_array_equal(labels, path)
    assert states.difference(0, 1).displacement == pytest.approx(5, abs=0.5)
    assert result.validation.between[1] == pytest.approx(4 * 25 * path[::3].var(), rel=0.05)
    ranked = mdw.compare_linkages(traj, ["ward"], [atoms["select"]], 3, fit=atoms["fit"])
    np.testing.assert_array_equal(ranked.curves[0].tree, result.tree)


def test_clusters_for_biceps_lie_within_the_states(example, chignolin):
    clusters = example.partition()
    assert 24 <= clusters.n_clusters <= 36 and clusters.macrostate_names == example.names
    np.testing.assert_array_equal(clusters.macrostates[clusters.labels], example.labels)
    np.testing.assert_allclose(clusters.weights, np.bincount(clusters.labels) / len(chignolin))
    np.testing.assert_array_equal(clusters.labels[clusters.medoids], range(clusters.n_clusters))
    tree = mdw.resolution_relevance(chignolin, "ward", 20, checks=False)
    assert example.grouped(tree.partition(2)).macrostates is None
    fine = example.grouped(tree.partition(40))
    assert (fine.macrostates[fine.labels] == example.labels[::20]).mean() > 0.85
    with pytest.raises(DataError, match="different frames"):
        example.grouped(mdw.resolution_relevance(chignolin[::50], checks=False).partition())


def test_names_and_a_reference_are_saved_and_scripted(chignolin, tmp_path):
    traj, names = chignolin[::20], ["", 'it\'s "native"', "a"]
    structure = chignolin.to_mdtraj([7761], "resSeq 2 to 10")
    with pytest.warns(mdw.AnalysisWarning, match="lacks"):
        states = mdw.metastable_states(traj, 3, reference=structure, names=names)
    assert states.names == ("A′", *names[1:])
    states.save(tmp_path / "states.npz")
    exec(states.python_code(), space := {})
    for again in (mdw.load_result(tmp_path / "states.npz"), space["result"]):
        np.testing.assert_equal(dict(again.table()), dict(states.table()))
        assert again.finding == states.finding
    states.write(tmp_path / "one.xtc", names[1], select="ca")
    with md.open(str(tmp_path / "one.xtc")) as file:
        np.testing.assert_allclose(file.read()[1], traj.time[states.labels == 1])


def test_the_command_gives_the_same_states(tmp_path, capsys):
    traj = independent(tmp_path, along(route(300, stay=10)))
    files = [str(tmp_path / "run0.xtc"), "--top", str(tmp_path / "top.pdb")]
    options = ["--n-states", "2", "--names", "x", "y", "-o", str(tmp_path / "out")]
    assert main(["metastable-states", *files, *options]) == 0
    expected = mdw.metastable_states(traj, 2, names=["x", "y"])
    assert expected.finding in " ".join(capsys.readouterr().out.split())
    np.testing.assert_array_equal(mdw.load_result(tmp_path / "out.npz").labels, expected.labels)


def test_dask_changes_nothing_and_progress_can_cancel(chignolin, client):
    traj, seen = chignolin[::10], []
    here = mdw.metastable_states(traj, stride=4, progress=lambda done, _: seen.append(done))
    there = mdw.metastable_states(traj, stride=4, client=client)
    np.testing.assert_array_equal(here.labels, there.labels)
    assert seen == sorted(seen) and seen[-1] == 1

    def cancel(done, label):
        if label == "Assigning frames":
            raise Cancelled

    with pytest.raises(Cancelled):
        mdw.metastable_states(traj, stride=4, progress=cancel)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"n_states": 0}, "from 1 to 26"),
        ({"n_states": 20}, "only 12 clusters"),
        ({"lag": 60}, "at most 49"),
        ({"names": "open"}, "a list"),
        ({"names": ["x", "X"]}, "both be called"),
        ({"names": ["a\nb"]}, "one line"),
        ({"n_states": 1, "names": ["a", "b"]}, "2 names for 1"),
        ({"reference": 100}, "from -100 to 99"),
    ],
)
def test_a_bad_setting_is_named(settings, words):
    with pytest.raises(SettingError, match=words):
        mdw.metastable_states(along(route(100)), **settings)


@pytest.mark.parametrize("frames", [range(0, 10_000, 20), range(400), [900, 0, 1], [5] * 9])
def test_every_panel_has_finite_axes_for_any_number_of_states(chignolin, frames):
    found = mdw.metastable_states(chignolin.take(frames))
    for n in {1, None, len(found.microstates) if len(found.microstates) < 26 else 26}:
        states = join_again(found, n)
        assert len(states.descriptions) == states.n_states == len(set(states.labels))
        for part in (part for draw in STATE_PANELS.values() for part in parts(draw(states))):
            if isinstance(part, Plot):
                assert all(0 < abs(s.high - s.low) < np.inf for s in scales(part))


def test_quick_hops_are_counted_among_slower_motions_within_the_states():
    path = np.repeat(np.arange(60) % 2, np.random.default_rng(0).integers(10, 40, 60))
    rng = np.random.default_rng(1)
    drift = lfilter([0.14], [1, -0.99], rng.normal(size=(len(path), 10)), axis=0)
    motion = np.tensordot(drift, rng.normal(0, 0.1, (10, 12, 3)), 1)
    states = mdw.metastable_states(ca_trajectory(np.float32(SHAPES[path] + motion)))
    assert states.visits.tolist() == [30, 30]
